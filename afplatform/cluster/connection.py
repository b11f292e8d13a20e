"""The connection to Dask: joining a cluster, and checking its workers."""

import asyncio
import contextlib
import inspect
import logging
import os
import sys
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any

import dask
from dask.utils import format_bytes
from distributed import Client, Future, Security
from distributed.comm import connect
from distributed.core import send_recv
from distributed.utils import silence_logging_cmgr
from distributed.versions import VersionMismatchWarning, get_package_info

from afplatform._version import __version__
from afplatform.cluster import gate, tasks
from afplatform.errors import AfplatformError

logger = logging.getLogger(__name__)

CLIENT_SETTINGS = {"distributed.admin.large-graph-warning-threshold": "4GB"}
PYTHON = f"{sys.version_info[0]}.{sys.version_info[1]}"
ANSWER_TIMEOUT_S = 60

_CONNECT_TIMEOUT_S = 5
_GATE = inspect.getsource(gate)
_LIBRARIES = ["dask", "distributed", "numpy", "scipy", "pandas", "numba", "scikit-learn", "lightgbm", "zarr"]


def gated(*arguments: Any) -> tuple[Any, ...]:
    """A function and its arguments that call ``gate.gate`` on a worker, without sending any bytecode."""
    names = {"source": _GATE, "arguments": [PYTHON, __version__, *arguments], "module": {}}
    return eval, "exec(source, module) or module['gate'](*arguments)", names


def _python_of(versions: dict[str, Any]) -> str:
    return ".".join(versions["host"]["python"].split(".")[:2])


def pause_explained(worker: dict[str, Any]) -> str:
    """What follows the name of a worker that Dask has paused."""
    used, limit = format_bytes(worker["metrics"]["memory"]), format_bytes(worker["memory_limit"] or 0)
    return (
        f"is paused, as it uses {used} of its memory limit of {limit}: "
        "restart it with a higher one, such as --memory-limit 4GiB"
    )


class Connection:
    """``paused`` has the workers that were so when ``wait_for_threads`` last looked."""

    def __init__(self, client: Client, address: str, *, may_grow: bool = False) -> None:
        self.client, self.address, self.may_grow = client, address, may_grow
        self.needed: list[str] = []
        self.paused: set[str] = set()

    def _lost(self) -> AfplatformError:
        return AfplatformError(f"lost the Dask scheduler at {self.address}: restart it and run the job again")

    @contextlib.contextmanager
    def explained(self) -> Iterator[None]:
        """Around calls to the scheduler."""
        try:
            yield
        except Exception as error:
            if isinstance(error, OSError | CancelledError) or self.client.status != "running":
                raise self._lost() from error
            raise

    def _call(self, operation: str, **arguments: Any) -> Any:
        """One of the scheduler's own operations, which carry no code."""
        if self.client.status != "running":
            raise self._lost()
        with self.explained():
            method = getattr(self.client.scheduler, operation)
            return self.client.sync(method, callback_timeout=ANSWER_TIMEOUT_S, **arguments)

    def workers(self) -> dict[str, dict[str, Any]]:
        """Dask's description of each worker, by its address."""
        return self._call("identity", n_workers=-1)["workers"]

    def wait_for_workers(self) -> dict[str, int]:
        """The threads of each worker that takes tasks, as soon as there is one."""
        patience_s = float(dask.config.get("afplatform.worker-wait", 30))
        deadline, demand = time.monotonic() + patience_s, None
        while not (threads := self._call("ncores_running")):
            if time.monotonic() > deadline:
                # A paused worker finishes the task that it has begun, and may then have memory again.
                counts = (worker["metrics"].get("task_counts", {}) for worker in self.workers().values())
                if not any(count.get("executing") for count in counts):
                    raise self._no_worker(patience_s)
                deadline = time.monotonic() + patience_s
            with self.explained():  # an adaptive cluster starts no worker until a task waits for one
                demand = demand or self.client.submit(int, key=f"waiting-for-a-worker-{uuid.uuid4().hex}")
            time.sleep(0.1)
        return threads

    def wait_for_threads(self) -> int:
        """How many tasks can run at once, as soon as that is at least one."""
        threads = self.wait_for_workers()
        self.paused = self._call("ncores").keys() - threads.keys()
        return sum(threads.values())

    def _no_worker(self, patience_s: float) -> AfplatformError:
        fault = f"the Dask scheduler at {self.address} has had no worker"
        for address, worker in self.workers().items():
            if worker["status"] == "paused":
                return AfplatformError(
                    f"{fault} that takes tasks for {patience_s:g} s; {address} {pause_explained(worker)}"
                )
        return AfplatformError(
            f"{fault} for {patience_s:g} s: start some, or wait longer with DASK_AFPLATFORM__WORKER_WAIT (seconds)"
        )

    def ask_workers(
        self, function: Callable[..., Any], *arguments: Any, workers: list[str] | None = None
    ) -> dict[str, Any]:
        """Those that fail to answer are left out: each task repeats the checks."""
        with self.explained():
            return self.client.run(function, *arguments, workers=workers, on_error="ignore")

    def compare_workers(self) -> tuple[dict[str, str | None], dict[str, str]]:
        """Why each worker that answers cannot work for this process, if so; and how its libraries differ."""
        request = {"op": "versions", "packages": _LIBRARIES}
        found, own = self._call("broadcast", msg=request, on_error="ignore"), get_package_info(_LIBRARIES)
        unfit: dict[str, str | None] = {
            address: f"has Python {_python_of(versions)}: use Python {PYTHON} on every worker"
            for address, versions in found.items()
            if _python_of(versions) != PYTHON
        }
        if others := [address for address in found if address not in unfit]:
            unfit |= {name: fault for name, (_, fault) in self.ask_workers(*gated(), workers=others).items()}
        unlike = {}
        for address in (address for address, fault in unfit.items() if not fault):
            theirs = found[address]["packages"]
            if names := [f"{n} {theirs[n]} in place of {own[n]}" for n in _LIBRARIES if theirs[n] != own[n]]:
                unlike[address] = f"has {', '.join(names)}: install the same releases, or results may differ"
        return unfit, unlike

    def require_same_release(self) -> None:
        self.wait_for_workers()
        unfit, unlike = self.compare_workers()
        for address, fault in unfit.items():
            if fault:
                raise AfplatformError(f"the worker {address} {fault}")
        for difference, address in {text: address for address, text in unlike.items()}.items():
            logger.warning("the worker %s %s", address, difference)

    def require_visible(self, address: str) -> None:
        # An empty mount point has a store's name, but not its marker.
        marker = os.path.join(address, "zarr.json")
        place = marker if "://" not in address and os.path.exists(marker) else address
        if place in self.needed:
            return
        for worker, why in self.ask_workers(tasks.why_invisible, place).items():
            if why:
                raise tasks.invisible(worker, address, why)
        # The last are the store and the output; a long list of input files would weigh on every task.
        self.needed = [*self.needed[-3:], place]

    def occupy(self, worker: str, name: str, process: str) -> Future:
        """Keep an adaptive cluster from retiring a worker while a process beside it lives and the future is held."""
        with self.explained():
            return self.client.submit(tasks.outlast, process, key=name, workers=[worker], priority=1)

    def read_file(self, path: str) -> bytes | None:
        """From the first worker that has it."""
        for worker in (name for name, found in self.ask_workers(os.path.isfile, path).items() if found):
            for content in self.ask_workers(tasks.read_file, path, workers=[worker]).values():
                return content
        return None


async def _greet(address: str) -> str:
    """Gives the scheduler's Python. Dask's client would wait for ever on a port that accepts and says nothing."""
    attempt = connect(address, _CONNECT_TIMEOUT_S, **Security().get_connection_args("client"))
    channel = await asyncio.wait_for(attempt, _CONNECT_TIMEOUT_S + 2)
    try:
        return _python_of(await asyncio.wait_for(send_recv(channel, op="versions"), ANSWER_TIMEOUT_S))
    finally:
        await channel.close()


@contextlib.contextmanager
def join_cluster(address: str) -> Iterator[Connection]:
    """Connect to a running scheduler. TLS comes from Dask's own configuration."""
    with dask.config.set(CLIENT_SETTINGS), silence_logging_cmgr(logging.CRITICAL):
        try:
            with ThreadPoolExecutor(1) as thread:  # in a notebook, this one has an event loop already
                python = thread.submit(asyncio.run, _greet(address)).result()
            if python != PYTHON:
                raise AfplatformError(
                    f"the Dask scheduler at {address} has Python {python} and this command has {PYTHON}: "
                    "use the same for the scheduler, its workers and the command"
                )
            # Differences that matter get a sentence of their own, in place of Dask's table.
            with warnings.catch_warnings(action="ignore", category=VersionMismatchWarning):
                client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False, name="afplatform")
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            tls = address.startswith("tls:") or dask.config.get("distributed.comm.require-encryption", False)
            raise AfplatformError(
                f"cannot reach the Dask scheduler at {address} ({str(error) or 'no answer'}): "
                f"check the address{', the TLS settings' if tls else ''} and that it runs"
            ) from error
        try:
            yield Connection(client, address, may_grow=True)
        finally:
            with contextlib.suppress(OSError):
                client.close()
