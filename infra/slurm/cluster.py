"""Keeps a Dask scheduler running here, with workers in SLURM jobs, until it is interrupted.

Queue, account and resources come from Dask's configuration (see jobqueue.yaml), and so does TLS.
"""

import argparse
import getpass
import signal
import subprocess
import time

import dask
from dask.utils import parse_timedelta
from dask_jobqueue import SLURMCluster
from distributed import Security


def has_left_queue(job_id: str | None) -> bool:
    """False also if SLURM does not answer. A job without an id is one that sbatch refused."""
    if job_id is None:
        return True
    command = ["squeue", "--noheader", "--format=%i", f"--user={getpass.getuser()}"]
    try:
        listed = subprocess.run(command, capture_output=True, text=True, timeout=60, check=True)
    except (OSError, subprocess.SubprocessError):
        return False
    return job_id not in listed.stdout.split()


def keep(cluster: SLURMCluster, jobs: int) -> None:
    """Replace each job that has lost all its workers, or has left the queue without starting any.

    Dask's adapt() does not: it looks for a job under its worker's name, and several workers add a suffix to it.
    """
    patience_s = parse_timedelta(dask.config.get("distributed.deploy.lost-worker-timeout"))
    started: set[str] = set()
    empty_since: dict[str, float] = {}
    cluster.scale(jobs=jobs)
    while True:
        time.sleep(1)
        workers = [worker["name"] for worker in list(cluster.scheduler_info["workers"].values())]
        for name in list(cluster.worker_spec):
            if any(worker == name or worker.startswith(f"{name}-") for worker in workers):
                started.add(name)
                empty_since.pop(name, None)
                continue
            empty_s = time.monotonic() - empty_since.setdefault(name, time.monotonic())
            if empty_s < (patience_s if name in started else 4 * patience_s):  # SLURM is asked seldom
                continue
            del empty_since[name]
            if name in started or has_left_queue(getattr(cluster.workers.get(name), "job_id", None)):
                started.discard(name)
                cluster.sync(cluster.scale_down, [name])
                cluster.scale(jobs=jobs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--host", required=True, help="this machine's address, as the compute nodes reach it")
    parser.add_argument("--port", type=int, default=8786)
    parser.add_argument("--jobs", type=int, default=2, help="how many SLURM jobs to keep")
    parser.add_argument("--dashboard", type=int, metavar="PORT", help="show Dask's dashboard on 127.0.0.1")
    parser.add_argument("--no-tls", action="store_true", help="let whoever reaches the port run code as you")
    arguments = parser.parse_args()
    security = Security()
    if not (security.require_encryption or arguments.no_tls):
        parser.error("set up TLS as docs/operations.md describes, or give --no-tls")

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    scheduler = {"host": arguments.host, "port": arguments.port}
    scheduler |= {"dashboard": bool(arguments.dashboard)}
    scheduler |= {"dashboard_address": f"127.0.0.1:{arguments.dashboard or 0}"}
    tls = {"security": security, "protocol": "tls://"} if security.require_encryption else {}
    with SLURMCluster(scheduler_options=scheduler, **tls) as cluster:
        print(cluster.scheduler_address, flush=True)
        try:
            keep(cluster, arguments.jobs)
        except KeyboardInterrupt:
            return


if __name__ == "__main__":
    main()
