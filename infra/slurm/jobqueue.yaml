# Copy to ~/.config/dask/jobqueue.yaml and fit it to your site.
jobqueue:
  slurm:
    name: afplatform
    queue: null
    account: null
    cores: 8
    processes: 8  # as many as cores: one thread for each worker
    memory: 32GB
    walltime: "04:00:00"
    death-timeout: 120
    worker-extra-args: [--no-dashboard, --dashboard-address, "127.0.0.1:0"]
    job-script-prologue:
      - export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
      - export DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE=False  # a paused worker would never resume

afplatform:
  worker-wait: 86400  # seconds that a command waits for jobs to leave the queue
