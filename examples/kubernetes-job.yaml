# Two ranks, one in each pod. They meet at the first pod, which the Service gives the name train-0.train.
apiVersion: v1
kind: Service
metadata:
  name: train
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    job-name: train
---
apiVersion: batch/v1
kind: Job
metadata:
  name: train
spec:
  completionMode: Indexed
  completions: 2
  parallelism: 2
  backoffLimit: 0
  template:
    spec:
      subdomain: train
      restartPolicy: Never
      containers:
        - name: rank
          image: example.com/train:1 # Built from the Dockerfile beside this file.
          env:
            - { name: SEALRING_RENDEZVOUS, value: "train-0.train:7300" }
            - { name: SEALRING_SIZE, value: "2" }
            - { name: SEALRING_PORT, value: "7300" }
            - { name: SEALRING_RAILS, value: "tcp" }
            - { name: SEALRING_KEY_FILE, value: "/secret/key" }
            - name: SEALRING_JOB # A pod that is left from an earlier Job cannot join this one.
              valueFrom:
                fieldRef:
                  fieldPath: metadata.labels['batch.kubernetes.io/controller-uid']
            - name: SEALRING_RANK
              valueFrom:
                fieldRef:
                  fieldPath: metadata.annotations['batch.kubernetes.io/job-completion-index']
          volumeMounts:
            - { name: key, mountPath: /secret, readOnly: true }
      volumes:
        - name: key
          secret:
            secretName: sealring-key
            defaultMode: 0400 # The default, 0644, is refused. A pod that does not run as root also needs an fsGroup.
