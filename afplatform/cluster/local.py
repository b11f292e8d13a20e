"""A Dask cluster on this machine."""

import contextlib
import logging
import os
import socket
import sys
import tempfile
from collections.abc import Iterator
from typing import Any

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster

from afplatform.cluster import forking
from afplatform.cluster.connection import CLIENT_SETTINGS, Connection
from afplatform.errors import AfplatformError

logger = logging.getLogger(__name__)

_SETTINGS: dict[str, Any] = CLIENT_SETTINGS | {
    "distributed.worker.profile.enabled": False,
    # The scheduler and the nannies run in the driver, where their frequent checks would outweigh its own work.
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.scheduler.work-stealing-interval": "1s",
    "distributed.scheduler.active-memory-manager.start": False,
    # Workers hold no results to spill, so one that paused for want of memory would never resume.
    "distributed.worker.memory.pause": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.target": False,
    # The certificates for a hospital's cluster are no concern of processes that talk over loopback.
    "distributed.comm.require-encryption": False,
}
_LOOPBACK = ("127.0.0.1", "localhost")
_FORKED = {
    "distributed.worker.multiprocessing-method": "forkserver",
    "distributed.nanny.pre-spawn-environ": {},
}


@contextlib.contextmanager
def start_cluster(workers: int | None, dashboard: str | None = None) -> Iterator[Connection]:
    """Start single-threaded worker processes that listen on loopback only. Only a dashboard imports bokeh."""
    settings = _SETTINGS | (_FORKED if forking.AVAILABLE else {})
    if dashboard:
        settings |= _dashboard_settings(dashboard := _free(dashboard))
    with (
        dask.config.set(settings),
        _main_script_hidden(),
        tempfile.TemporaryDirectory(prefix="afplatform-workers-", ignore_cleanup_errors=True) as scratch,
        LocalCluster(
            n_workers=workers or CPU_COUNT,
            threads_per_worker=1,
            host="127.0.0.1",
            protocol="tcp://",
            dashboard_address=dashboard or "127.0.0.1:0",
            worker_dashboard_address=None,  # any address would give each worker a dashboard of its own
            scheduler_kwargs={"dashboard": bool(dashboard)},
            silence_logs=logging.CRITICAL,
            local_directory=scratch,
            env=os.environ | forking.ONE_THREAD,  # the fork server's may be older
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        if dashboard:
            logger.info("Dask's dashboard is at http://%s/status until this command ends", dashboard)
        yield Connection(client, cluster.scheduler_address)


def _free(address: str) -> str:
    """The address with its port chosen, if that was 0."""
    host, _, port = address.partition(":")
    try:
        with socket.create_server((host, int(port))) as probe:
            return f"{host}:{probe.getsockname()[1]}"
    except OSError as error:
        raise AfplatformError(
            f"cannot show the dashboard on {address} ({error}): "
            "choose another port in AFPLATFORM_DASHBOARD, or 0 for any"
        ) from error


def _dashboard_settings(address: str) -> dict[str, Any]:
    host, _, port = address.partition(":")
    settings: dict[str, Any] = {"distributed.admin.system-monitor.interval": "500ms"}
    if host in _LOOPBACK:  # or any page that the browser has open could read it
        origins = "distributed.scheduler.dashboard.bokeh-application.allow_websocket_origin"
        settings[origins] = [f"{name}:{port}" for name in _LOOPBACK]
    return settings


@contextlib.contextmanager
def _main_script_hidden() -> Iterator[None]:
    """Keep new workers from running the user's script again, which they do unless it has a main guard."""
    main = vars(sys.modules["__main__"])
    hidden: dict[str, Any] = {name: main[name] for name in ("__file__", "__spec__") if name in main}
    main.update(dict.fromkeys(hidden))
    try:
        yield
    finally:
        main.update(hidden)
