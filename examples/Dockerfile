# An image of the tutorial's folder, which holds the tarball, package.json and the scripts.
FROM node:22-bookworm-slim
RUN apt-get update && apt-get install -y --no-install-recommends tini && rm -rf /var/lib/apt/lists/*
WORKDIR /app
COPY package.json package-lock.json sealring-*.tgz ./
# Leave out --no-trainer if your script uses sealring/trainer.
RUN npm ci --ignore-scripts && npx sealring setup --no-trainer
# Never copy a key into an image.
COPY *.mjs ./
# A container ends with its process 1. When a rank of an elastic job is killed, its witness must still tell the others,
# so tini is process 1, and a shell waits for the witness after the rank has ended.
ENTRYPOINT ["tini", "-g", "--", "sh", "-c", "trap : INT TERM; \"$@\"; status=$?; while grep -qs 'sealring-witnes[s]' /proc/[0-9]*/cmdline; do sleep 0.2; done; exit $status", "rank"]
CMD ["node", "train.mjs"]
