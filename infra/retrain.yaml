# The retrainer's settings under Compose and Kubernetes. docs/retraining.md describes the keys.
pipeline: af-detection
store: /data/ecg.zarr
exports: [/exports]
labels: /exports/labels.csv
schedule: "30 2 * * *"
# Addresses for notices hold secrets, so give them in the environment variable AFPLATFORM_NOTIFY.
# Under Compose they also need compose/notices.yaml.
# docs/monitoring.md describes them and these:
# attention: {no_export_days: 14}
# history: /data/history.html
# prometheus: /data/metrics/retraining.prom
# predictions: /data/predictions
