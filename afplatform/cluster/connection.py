"""The connection to Dask: starting or joining a cluster, checking its workers, and streaming tasks to it."""

import contextlib
import logging
import os
import queue
import sys
import tempfile
import time
import uuid
from collections import deque
from collections.abc import Iterator
from concurrent.futures import CancelledError
from typing import Any

import dask
from dask.system import CPU_COUNT
from distributed import Client, Future, KilledWorker, LocalCluster

from afplatform._version import __version__
from afplatform.errors import AfplatformError

logger = logging.getLogger(__name__)

_CONNECT_TIMEOUT_S = 5
_TASKS_PER_THREAD = 3


class _Parcel:
    """Keeps Dask from looking inside an argument for tasks and keys."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _run(call: Any, function: Any, shared: _Parcel, item: _Parcel) -> tuple[Any, AfplatformError | None]:
    # Raised on a worker, a user's mistake would be logged there with a traceback.
    try:
        return call(function, shared.content, item.content), None
    except AfplatformError as error:
        return None, error


def _keep(parcel: _Parcel) -> _Parcel:
    return parcel


class Connection:
    def __init__(self, client: Client, address: str) -> None:
        self.client, self.address = client, address

    def _lost(self) -> AfplatformError:
        return AfplatformError(f"lost the Dask scheduler at {self.address}: restart it and run the job again")

    def wait_for_threads(self) -> int:
        """How many tasks can run at once, as soon as that is at least one."""
        patience_s = float(dask.config.get("afplatform.worker-wait", 30))
        deadline = time.monotonic() + patience_s
        while True:
            try:
                if self.client.status != "running":
                    raise self._lost()
                threads = sum(self.client.nthreads().values())
            except OSError as error:
                raise self._lost() from error
            if threads:
                return threads
            if time.monotonic() > deadline:
                raise AfplatformError(
                    f"the Dask scheduler at {self.address} has had no worker for {patience_s:g} s: start some, "
                    "or wait longer with DASK_AFPLATFORM__WORKER_WAIT (seconds)"
                )
            time.sleep(0.1)

    def require_same_release(self) -> None:
        # Sent by value, since a worker that lacks afplatform could not import it.
        def installed_version() -> str | None:
            try:
                return __import__("afplatform").__version__
            except ImportError:
                return None

        self.wait_for_threads()
        for worker, version in self.client.run(installed_version).items():
            if version != __version__:
                fault = f"has afplatform {version}" if version else "lacks afplatform"
                raise AfplatformError(f"the worker {worker} {fault}: install {__version__} on every worker")

    def require_visible(self, address: str) -> None:
        for worker, seen in self.client.run(_can_see, address).items():
            if not seen:
                raise AfplatformError(
                    f"the worker {worker} cannot see {address}: mount it at the same path on every worker, "
                    "or use a URL that all of them can reach"
                )

    def share(self, value: Any) -> Future:
        """Send a value once. Unlike scattered data, it survives the death of the workers that hold it."""
        return self.client.submit(_keep, _Parcel(value), key=f"shared-{uuid.uuid4().hex}")

    def stream(
        self, arguments: tuple[Any, ...], waiting: deque[Any], killed: Any
    ) -> Iterator[tuple[Any, Any]]:
        """Run the items of ``waiting``, which may grow meanwhile, with a few per thread in flight.

        Yields each with its result, or with ``killed`` if its worker died.
        """
        finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
        running: dict[Future, Any] = {}
        name = arguments[1].__name__.strip("_")
        threads, checked = self.wait_for_threads(), time.monotonic()
        while waiting or running:
            while waiting and len(running) < _TASKS_PER_THREAD * threads:
                item = waiting.popleft()
                future = self.client.submit(_run, *arguments, _Parcel(item), key=f"{name}-{uuid.uuid4().hex}")
                future.add_done_callback(finished.put)
                running[future] = item
            if time.monotonic() > checked + 1:
                threads, checked = self.wait_for_threads(), time.monotonic()
            try:
                future = finished.get(timeout=1)
            except queue.Empty:
                continue
            try:
                result, mistake = future.result()
            except KilledWorker:
                result, mistake = killed, None
            except CancelledError as error:
                raise self._lost() from error
            if mistake is not None:
                raise mistake
            yield running.pop(future), result


def _can_see(address: str) -> bool:
    if "://" not in address:
        return os.path.exists(address)
    import fsspec

    try:
        filesystem, path = fsspec.core.url_to_fs(address, use_listings_cache=False)
        return bool(filesystem.exists(path))
    except Exception:  # each kind of storage raises its own
        return False


_CLIENT_SETTINGS = {"distributed.admin.large-graph-warning-threshold": "4GB"}


@contextlib.contextmanager
def join_cluster(address: str) -> Iterator[Connection]:
    """Connect to a running scheduler. TLS comes from Dask's own configuration."""
    with dask.config.set(_CLIENT_SETTINGS):
        try:
            client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise AfplatformError(
                f"cannot reach the Dask scheduler at {address} ({error}): check the address and that it runs"
            ) from error
        with client:
            connection = Connection(client, address)
            connection.require_same_release()
            yield connection


@contextlib.contextmanager
def start_cluster(workers: int | None) -> Iterator[Connection]:
    """Start single-threaded worker processes that listen on loopback only."""
    # Deaths are retried by Cluster.map, which can tell the guilty task from its neighbours.
    settings = _CLIENT_SETTINGS | {"distributed.scheduler.allowed-failures": 0}
    settings["distributed.worker.profile.enabled"] = False
    with (
        dask.config.set(settings),
        _main_script_hidden(),
        tempfile.TemporaryDirectory(prefix="afplatform-workers-", ignore_cleanup_errors=True) as scratch,
        LocalCluster(
            n_workers=workers or CPU_COUNT,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
            local_directory=scratch,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        logger.debug("started %d local workers", len(cluster.workers))
        yield Connection(client, cluster.scheduler_address)


@contextlib.contextmanager
def _main_script_hidden() -> Iterator[None]:
    """Keep spawned workers from running the user's script again, which they do unless it has a main guard."""
    main = vars(sys.modules["__main__"])
    hidden: dict[str, Any] = {name: main[name] for name in ("__file__", "__spec__") if name in main}
    main.update(dict.fromkeys(hidden))
    try:
        yield
    finally:
        main.update(hidden)
