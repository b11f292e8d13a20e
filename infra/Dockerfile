# One image for every role. From the repository's root: docker build -f infra/Dockerfile -t afplatform .
FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY afplatform afplatform
COPY pipelines pipelines
RUN python -m venv /opt/afplatform \
    && /opt/afplatform/bin/pip install --no-cache-dir -c constraints.txt ".[postgres,s3]"

FROM python:3.11-slim-bookworm
COPY --from=build /opt/afplatform /opt/afplatform
# LightGBM needs OpenMP.
RUN apt-get update && apt-get install -y --no-install-recommends libgomp1 && rm -rf /var/lib/apt/lists/*
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /tmp --shell /usr/sbin/nologin afplatform \
    && install -d -o afplatform -g afplatform -m 0750 /data /artifacts
# Workers hold no results to spill, so one that Dask paused for want of memory would never resume.
ENV PATH=/opt/afplatform/bin:$PATH \
    DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE=False \
    AFPLATFORM_HOME=/data/home \
    NUMBA_CACHE_DIR=/tmp/numba \
    MPLCONFIGDIR=/tmp/matplotlib \
    MLFLOW_DISABLE_TELEMETRY=true \
    OMP_NUM_THREADS=1 \
    OPENBLAS_NUM_THREADS=1
USER 10001:10001
WORKDIR /data
CMD ["afplatform", "--help"]
