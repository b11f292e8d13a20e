"""The connection to Dask: joining a cluster, checking its workers, and streaming tasks to it."""

import asyncio
import contextlib
import logging
import os
import queue
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any

import cloudpickle
import dask
from distributed import Client, Future, KilledWorker, Security
from distributed.comm import connect
from distributed.utils import silence_logging_cmgr

from afplatform._version import __version__
from afplatform.cluster import tasks
from afplatform.errors import AfplatformError

CLIENT_SETTINGS = {"distributed.admin.large-graph-warning-threshold": "4GB"}

_CONNECT_TIMEOUT_S = 5
_ANSWER_TIMEOUT_S = 60
_TASKS_PER_THREAD = 3
_BLAMELESS_LOSSES = 3  # past that, it may be the result itself that kills its worker


def _gate(version: str) -> Callable[..., tuple[str, Any]]:
    """Runs a task if the worker has this release. Being a closure, it reaches workers that have none."""

    def gate(*arguments: Any, dask_worker: Any = None) -> tuple[str, Any]:
        try:
            found = getattr(__import__("afplatform"), "__version__", None)
        except ImportError:
            found = None
        if found != version:
            fault = f"has afplatform {found}" if found else "lacks afplatform"
            where = (dask_worker or __import__("distributed").get_worker()).address
            return "unfit", f"the worker {where} {fault}: install {version} on every worker"
        if not arguments:
            return "done", None
        from afplatform.cluster.tasks import run

        return run(*arguments)

    return gate


class Connection:
    def __init__(self, client: Client, address: str) -> None:
        self.client, self.address = client, address
        self._needed: list[str] = []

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

    def wait_for_threads(self) -> int:
        """How many tasks can run at once, as soon as that is at least one."""
        patience_s = float(dask.config.get("afplatform.worker-wait", 30))
        deadline = time.monotonic() + patience_s
        while True:
            if self.client.status != "running":
                raise self._lost()
            with self.explained():
                threads = sum(self.client.nthreads(callback_timeout=_ANSWER_TIMEOUT_S).values())
            if threads:
                return threads
            if time.monotonic() > deadline:
                raise AfplatformError(
                    f"the Dask scheduler at {self.address} has had no worker for {patience_s:g} s: start some, "
                    "or wait longer with DASK_AFPLATFORM__WORKER_WAIT (seconds)"
                )
            time.sleep(0.1)

    def _ask_workers(self, function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
        """Those that fail to answer are left out: each task repeats the checks."""
        with self.explained():
            return self.client.run(function, *arguments, on_error="ignore")

    def require_same_release(self) -> None:
        self.wait_for_threads()
        for outcome, fault in self._ask_workers(_gate(__version__)).values():
            if outcome == "unfit":
                raise AfplatformError(fault)

    def require_visible(self, address: str) -> None:
        # An empty mount point has a store's name, but not its marker.
        marker = os.path.join(address, "zarr.json")
        place = marker if "://" not in address and os.path.exists(marker) else address
        if place in self._needed:
            return
        for worker, why in self._ask_workers(tasks.why_invisible, place).items():
            if why:
                raise tasks.invisible(worker, address, why)
        # The last are the store and the output; a long list of input files would weigh on every task.
        self._needed = [*self._needed[-3:], place]

    def stream(
        self, function: Callable[[Any], Any], name: str, waiting: deque[Any], killed: Any
    ) -> Generator[tuple[Any, Any], None, None]:
        """Run the items of ``waiting``, which may grow meanwhile, with a few per thread in flight.

        Yields each with its result, or with ``killed`` if its worker died.
        """
        finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
        running: dict[Future, Any] = {}
        lost: list[Any] = []
        session, gate, payload = uuid.uuid4().hex, _gate(__version__), cloudpickle.dumps(function)
        work = None
        threads, checked = self.wait_for_threads(), time.monotonic()
        try:
            while waiting or running:
                with self.explained():
                    if work is None or work.status == "error":
                        # Sent once, as a task: unlike scattered data, that survives the workers that hold it.
                        work = self.client.submit(bytes, payload, key=f"shared-{uuid.uuid4().hex}")
                    while waiting and len(running) < _TASKS_PER_THREAD * threads:
                        item, key = waiting.popleft(), uuid.uuid4().hex
                        arguments = (session, key, self._needed, work, cloudpickle.dumps(item))
                        future = self.client.submit(gate, *arguments, key=f"{name}-{key}")
                        future.add_done_callback(finished.put)
                        running[future] = item
                if time.monotonic() > checked + 1:
                    threads, checked = self.wait_for_threads(), time.monotonic()
                try:
                    future = finished.get(timeout=1)
                except queue.Empty:
                    continue
                outcome, result = self._outcome(future)
                if outcome == "pending":
                    future.add_done_callback(finished.put)
                elif outcome in ("unfit", "mistake"):
                    raise result if outcome == "mistake" else AfplatformError(result)
                elif outcome == "lost" and sum(running[future] is item for item in lost) < _BLAMELESS_LOSSES:
                    lost.append(running.pop(future))
                    waiting.append(lost[-1])
                else:
                    yield running.pop(future), result if outcome == "done" else killed
        finally:
            for future in running:
                future.release()
            if self.client.status == "running":
                with contextlib.suppress(Exception):
                    forget = self.client.scheduler.set_metadata
                    self.client.sync(forget, keys=[tasks.STARTED, session], value={}, callback_timeout=2)

    def _outcome(self, future: Future) -> tuple[str, Any]:
        if future.status == "error":
            error = future.exception()
            if isinstance(error, KilledWorker):
                return "killed", None
            raise error.with_traceback(future.traceback())
        # A result can vanish with its worker, and with the last worker gone it would be awaited for ever.
        with self.explained():
            try:
                return future.result(timeout=_ANSWER_TIMEOUT_S)
            except KilledWorker:
                return "killed", None
            except TimeoutError:
                return "pending", None


async def _greet(address: str) -> None:
    """Dask's client waits for ever on a port that accepts the connection and then says nothing."""
    attempt = connect(address, _CONNECT_TIMEOUT_S, **Security().get_connection_args("client"))
    await (await asyncio.wait_for(attempt, _CONNECT_TIMEOUT_S + 2)).close()


@contextlib.contextmanager
def join_cluster(address: str) -> Iterator[Connection]:
    """Connect to a running scheduler. TLS comes from Dask's own configuration."""
    with dask.config.set(CLIENT_SETTINGS), silence_logging_cmgr(logging.CRITICAL):
        try:
            with ThreadPoolExecutor(1) as thread:  # in a notebook, this one has an event loop already
                thread.submit(asyncio.run, _greet(address)).result()
            client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False, name="afplatform")
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            tls = address.startswith("tls:") or dask.config.get("distributed.comm.require-encryption", False)
            raise AfplatformError(
                f"cannot reach the Dask scheduler at {address} ({str(error) or 'no answer'}): "
                f"check the address{', the TLS settings' if tls else ''} and that it runs"
            ) from error
        try:
            yield Connection(client, address)
        finally:
            with contextlib.suppress(OSError):
                client.close()
