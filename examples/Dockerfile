# An image of the tutorial's folder, which holds the tarball, package.json and the scripts.
FROM node:22-bookworm-slim
WORKDIR /app
COPY package.json package-lock.json sealring-*.tgz ./
# Leave out --no-trainer if your script uses sealring/trainer.
RUN npm ci --ignore-scripts && npx sealring setup --no-trainer
# Never copy a key into an image.
COPY *.mjs ./
CMD ["node", "train.mjs"]
