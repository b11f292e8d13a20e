name: afplatform

x-afplatform: &afplatform
  image: afplatform
  pull_policy: never  # the service "scheduler" builds it; several builds of one tag would collide
  init: true
  restart: unless-stopped
  read_only: true
  tmpfs: ["/tmp:exec"]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-computing: &computing
  <<: *afplatform
  environment:
    MLFLOW_TRACKING_URI: http://mlflow:5000
  networks: [cluster]
  volumes:
    - data:/data
    - ${EXPORTS:?name the folder of ECG exports in .env}:/exports:ro
    - ../retrain.yaml:/etc/afplatform/retrain.yaml:ro

services:
  postgres:
    image: postgres:15-bookworm
    user: postgres
    restart: unless-stopped
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    environment:
      POSTGRES_USER: mlflow
      POSTGRES_DB: mlflow
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a password in .env}
    networks: [database]
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=mlflow]
      interval: 5s
      retries: 24

  mlflow:
    <<: *afplatform
    command:
      - mlflow
      - server
      - --host=0.0.0.0
      - --port=5000
      - --workers=1
      - --artifacts-destination=/artifacts
      - --allowed-hosts=mlflow:5000,127.0.0.1:5000,localhost:5000,${MLFLOW_PUBLIC_HOST:-localhost:5000}
      - --cors-allowed-origins=https://${MLFLOW_PUBLIC_HOST:-localhost:5000},http://${MLFLOW_PUBLIC_HOST:-localhost:5000}
    environment:
      MLFLOW_BACKEND_STORE_URI: postgresql+psycopg2://mlflow:${POSTGRES_PASSWORD:?choose a password in .env}@postgres:5432/mlflow
      MLFLOW_SERVER_ENABLE_JOB_EXECUTION: "false"
    networks: [cluster, database, outside]
    ports:
      - ${MLFLOW_BIND:-127.0.0.1}:5000:5000
    volumes:
      - artifacts:/artifacts
    depends_on:
      postgres: {condition: service_healthy}
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:5000/health', timeout=5)"]
      interval: 10s
      start_period: 120s

  # Whoever reaches a scheduler can run code on its workers, so its port is not published.
  scheduler:
    <<: *afplatform
    pull_policy: build
    build:
      context: ../..
      dockerfile: infra/Dockerfile
    command: [dask, scheduler, --host=0.0.0.0, --port=8786, --no-dashboard, "--dashboard-address=127.0.0.1:0"]
    networks: [cluster]

  worker:
    <<: *computing
    command:
      - dask
      - worker
      - tcp://scheduler:8786
      - --nthreads=1
      # Left to itself, Dask divides the memory by the number of cores that the machine has.
      - --memory-limit=${WORKER_MEMORY:-4GiB}
      - --no-dashboard
      - --dashboard-address=127.0.0.1:0
    deploy:
      replicas: ${WORKERS:-2}
    depends_on: [scheduler]

  retrainer:
    <<: *computing
    command: [afplatform, retrain, /etc/afplatform/retrain.yaml, "--scheduler=tcp://scheduler:8786"]
    stop_grace_period: 60s
    depends_on:
      mlflow: {condition: service_healthy}
      worker: {condition: service_started}

networks:
  cluster: {internal: true}
  database: {internal: true}
  outside: {}

volumes:
  data: {}
  artifacts: {}
  database: {}
