"""What is amiss with a running cluster. No task is submitted, so an adaptive cluster does not grow."""

import ipaddress
import sys
from collections.abc import Iterator
from typing import Any

from dask.utils import format_bytes
from distributed.comm import get_address_host

from afplatform.cluster.connection import PYTHON, Connection, pause_explained

_LEAST_MEMORY = 2**30


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def scheduler_findings(connection: Connection) -> Iterator[tuple[str, str]]:
    """Each is ``ok`` or ``warning``, with a sentence."""

    def describe(dask_scheduler: Any) -> tuple[str, str, int, bool]:
        pages, drawn = dask_scheduler.http_server, "distributed.dashboard.scheduler" in sys.modules
        return dask_scheduler.listen_address, pages.address, pages.port, drawn

    with connection.explained():
        address, host, port, drawn = connection.client.run_on_scheduler(describe)
    dashboard = f"its dashboard is at http://{host}:{port}/status on its machine" if drawn else "no dashboard"
    yield "ok", f"{connection.address} answers, with Python {PYTHON}; {dashboard}"
    if not (address.startswith("tls:") or _is_loopback(get_address_host(address))):
        yield "warning", "whoever reaches it can run code on its workers: use TLS, or a closed network"
    if not _is_loopback(host):
        yield (
            "warning",
            (
                f"its web pages on port {port} have no login: "
                f"start it with --dashboard-address 127.0.0.1:{port}, or use a closed network"
            ),
        )


def worker_findings(worker: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """``problem`` or ``warning``, with what follows the worker's name."""
    if worker["status"] == "paused":
        yield "problem", pause_explained(worker)
    elif 0 < (worker["memory_limit"] or 0) < _LEAST_MEMORY:
        limit = format_bytes(worker["memory_limit"])
        yield "warning", f"may use only {limit} of memory: start it with --memory-limit 4GiB"
    if worker["nthreads"] > 1:
        yield (
            "warning",
            f"has {worker['nthreads']} threads, which hinder each other: use --nthreads 1 and --nworkers",
        )
    if not worker["nanny"]:
        yield "warning", "is not replaced if a record kills it: start it without --no-nanny"
