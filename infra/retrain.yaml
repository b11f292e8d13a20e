# The retrainer's settings under Compose and Kubernetes. docs/retraining.md describes the keys.
pipeline: af-detection
store: /data/ecg.zarr
exports: [/exports]
labels: /exports/labels.csv
schedule: "30 2 * * *"
