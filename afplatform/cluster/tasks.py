"""What a worker does with a task. Work arrives as bytes, so the scheduler never has to import it."""

import asyncio
import functools
import os
import pickle
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from distributed import get_worker, secede
from distributed.utils import sync

from afplatform.errors import AfplatformError
from afplatform.folder import Folder
from afplatform.processes import has_died

STARTED = "afplatform-started"
"""The scheduler's metadata under this name has, for each task that has begun, the outcome of a rerun."""


def why_invisible(address: str) -> str | None:
    """None if this process can see a file, a folder or a URL."""
    if "://" not in address:
        return None if os.path.exists(address) else "no such file or folder"
    try:
        return None if Folder(address).exists() else "nothing is there"
    except AfplatformError as error:
        return str(error)


def cannot_see(address: str, why: str) -> str:
    return (
        f"cannot see {address} ({why}): mount it at the same path on every worker, "
        "or use a URL that all of them can reach"
    )


def invisible(worker: str, address: str, why: str) -> AfplatformError:
    return AfplatformError(f"the worker {worker} {cannot_see(address, why)}")


async def read_file(path: str) -> bytes:
    return await asyncio.to_thread(Path(path).read_bytes)


def outlast(process: str) -> None:
    """A task that takes none of its worker's threads, and ends when a process does."""
    secede()
    worker = get_worker()
    while not has_died(process) and not worker.status.name.startswith("clos"):
        time.sleep(0.5)


@functools.lru_cache(maxsize=2)
def _unpack(work: bytes, addresses: tuple[str, ...]) -> Any:
    # A worker that joined after the driver's checks could otherwise write parts to a disk of its own.
    for address in addresses:
        if why := why_invisible(address):
            raise invisible(get_worker().address, address, why)
    try:
        return pickle.loads(work)
    except (ImportError, AttributeError) as error:
        raise AfplatformError(
            f"the worker {get_worker().address} cannot load its work ({error}): "
            "install the same packages and plug-ins on every worker"
        ) from None


def _once(session: str, key: str, work: Callable[[], Any]) -> tuple[str, Any]:
    """Dask reruns the tasks of a dead worker, which lets one bad record kill a whole cluster in turn."""
    worker, place = get_worker(), [STARTED, session, key]
    if earlier := sync(worker.loop, worker.scheduler.get_metadata, keys=place, default=""):
        return earlier, None
    sync(worker.loop, worker.scheduler.set_metadata, keys=place, value="killed")
    result = work()
    sync(worker.loop, worker.scheduler.set_metadata, keys=place, value="lost")
    return "done", result


def run(session: str, key: str, addresses: list[str], work: bytes, item: bytes) -> tuple[str, Any]:
    """Gives ``done`` with the result, or ``mistake`` with the error.

    A rerun gives ``killed`` if the worker died during the task, and ``lost`` if it died holding the result.
    """
    try:
        function = _unpack(work, tuple(addresses))
        return _once(session, key, lambda: function(pickle.loads(item)))
    except AfplatformError as error:  # if raised, it would be logged on the worker with a traceback
        return "mistake", error
