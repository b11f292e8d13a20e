"""Keeps a Dask scheduler running here, with workers in SLURM jobs, until it is interrupted.

Queue, account and resources come from Dask's configuration (see jobqueue.yaml), and so does TLS.
"""

import argparse
import signal

from dask_jobqueue import SLURMCluster
from distributed import Security


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--host", required=True, help="this machine's address, as the compute nodes reach it")
    parser.add_argument("--port", type=int, default=8786)
    parser.add_argument("--jobs", type=int, default=2, help="how many SLURM jobs to keep")
    parser.add_argument("--no-tls", action="store_true", help="let whoever reaches the port run code as you")
    arguments = parser.parse_args()
    security = Security()
    if not (security.require_encryption or arguments.no_tls):
        parser.error("set up TLS as docs/operations.md describes, or give --no-tls")

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    scheduler = {"host": arguments.host, "port": arguments.port}
    scheduler |= {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    tls = {"security": security, "protocol": "tls://"} if security.require_encryption else {}
    with SLURMCluster(scheduler_options=scheduler, **tls) as cluster:
        # Unlike scale(), this replaces the jobs that reach their time limit.
        cluster.adapt(minimum_jobs=arguments.jobs, maximum_jobs=arguments.jobs)
        print(cluster.scheduler_address, flush=True)
        try:
            signal.pause()
        except KeyboardInterrupt:
            return


if __name__ == "__main__":
    main()
