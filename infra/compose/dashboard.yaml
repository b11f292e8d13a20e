# Adds Dask's dashboard at http://127.0.0.1:8787: docker compose -f compose.yaml -f dashboard.yaml up -d
services:
  scheduler:
    command: [dask, scheduler, --host=0.0.0.0, --port=8786, "--dashboard-address=0.0.0.0:8787"]
    networks: [cluster, dashboard]
    ports:
      - 127.0.0.1:8787:8787

networks:
  dashboard: {}  # a port cannot be published from an internal network
