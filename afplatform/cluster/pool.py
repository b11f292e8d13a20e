"""Mapping a function over items in this process, on a local cluster, or on a cluster that already runs."""

import contextlib
import functools
import os
import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self, TypeVar

from threadpoolctl import threadpool_limits

from afplatform.cluster import forking
from afplatform.cluster.blocks import Block
from afplatform.cluster.progress import progress_bar
from afplatform.errors import AfplatformError, UsageError

if TYPE_CHECKING:
    from afplatform.cluster.connection import Connection

Item = TypeVar("Item")
Result = TypeVar("Result")

_WORTH_A_CLUSTER_S = 10.0
"""Starting local workers takes about half of this, so less work is done sooner without them."""
_TRIES_ALONE = 2


@dataclass(frozen=True)
class Crashed:
    """Stands for the result of an item that killed its worker each time it ran."""

    reason = "its worker died each time it was processed (out of memory, or a crash in compiled code)"


def _call(function: Callable[[Any, Any], Any], shared: Any, item: Any) -> Any:
    # One thread everywhere, since the order of a sum, and so its last bits, depends on the number.
    with threadpool_limits(1):
        return function(shared, item)


def _size(item: object) -> int:
    return len(item) if isinstance(item, Block) else 1


def _dashboard_address() -> str | None:
    """Where the user wants the dashboard of local workers."""
    if not (wanted := os.environ.get("AFPLATFORM_DASHBOARD", "").strip()):
        return None
    parts = re.fullmatch(r"(?:([\w.-]*):)?(\d{1,5})", wanted)
    if not parts or int(parts[2]) > 65535:
        raise UsageError(f"AFPLATFORM_DASHBOARD is {wanted}: give a port such as 8787, or HOST:PORT")
    return f"{parts[1] or '127.0.0.1'}:{parts[2]}"


class Cluster:
    """Where work runs. Workers are started, or the scheduler is joined, when work first needs them.

    ``workers`` None means one per core, or none for a small job; 0 means this process.
    """

    def __init__(
        self, workers: int | None = None, scheduler: str | None = None, progress: bool = False
    ) -> None:
        if workers is not None and scheduler is not None:
            raise UsageError("give --workers for a local cluster or --scheduler for a running one, not both")
        if workers is not None and workers < 0:
            raise UsageError(f"--workers is {workers}, but must be 0 or more")
        if scheduler is not None and not scheduler.strip():
            raise UsageError("--scheduler is empty: give an address such as tcp://127.0.0.1:8786")
        self._workers, self._scheduler, self._progress = workers, scheduler, progress
        self._dashboard = _dashboard_address() if scheduler is None else None
        self._connection: Connection | None = None
        self._exits = contextlib.ExitStack()

    def __enter__(self) -> Self:
        if self._scheduler is not None:
            self._connect()  # a wrong address should fail before any work is done
        return self

    def __exit__(self, *exception: object) -> None:
        self._connection = None
        self._exits.close()

    def _connect(self) -> "Connection":
        if self._connection is not None:
            return self._connection
        if self._scheduler is None and forking.AVAILABLE:
            forking.start_fork_server()  # it does its imports while this process imports Dask
        from afplatform.cluster.connection import join_cluster
        from afplatform.cluster.local import start_cluster

        with contextlib.ExitStack() as exits:
            if self._scheduler is None:
                connection = exits.enter_context(start_cluster(self._workers, self._dashboard))
            else:
                connection = exits.enter_context(join_cluster(self._scheduler))
                connection.require_same_release()
            self._connection, self._exits = connection, exits.pop_all()
        return connection

    def require_visible(self, address: str | os.PathLike[str]) -> None:
        """Fail early if the workers of a running cluster cannot see a file, folder or store."""
        if self._scheduler is not None:
            self._connect().require_visible(os.fspath(address))

    def _runs_here(self, n_items: int, cost_s: float) -> bool:
        small = (n_items < 2 or cost_s < _WORTH_A_CLUSTER_S) and self._dashboard is None
        return self._connection is None and (self._workers == 0 or (self._workers is None and small))

    def map(
        self,
        function: Callable[[Any, Item], Result],
        shared: Any,
        items: Sequence[Item],
        *,
        label: str,
        cost_s: float,
        split: bool = True,
    ) -> Iterator[tuple[Item, Result | Crashed]]:
        """Yield each item with ``function(shared, item)``, in any order.

        ``cost_s`` estimates the CPU time of it all. A Block whose worker dies twice is cut into single
        items, which are yielded in its place. One is blamed only if it also kills workers while alone.
        """
        if not items:
            return
        with progress_bar(label, sum(map(_size, items)), shown=self._progress) as advance:
            results: Iterator[tuple[Item, Any]]
            if self._scheduler is None and self._runs_here(len(items), cost_s):
                results = ((item, _call(function, shared, item)) for item in items)
            else:
                results = self._map_on_workers(function, shared, items, label, split)
            for item, result in results:
                advance(_size(item))
                yield item, result

    def map_all(
        self, function: Callable[[Any, Item], Result], shared: Any, items: Sequence[Item], **options: Any
    ) -> Iterator[tuple[Item, Result]]:
        """As ``map``, for work of which no piece can be left out, and no block be split."""
        for item, result in self.map(function, shared, items, split=False, **options):
            if isinstance(result, Crashed):
                raise AfplatformError(f"a task of '{options['label']}' failed: {result.reason}")
            yield item, result

    def _map_on_workers(
        self, function: Callable[..., Any], shared: Any, items: Sequence[Any], label: str, split: bool
    ) -> Iterator[tuple[Any, Any]]:
        connection = self._connect()
        from afplatform.cluster.streaming import Stream

        work = functools.partial(_call, function, shared)

        def stream(queue: deque[Any]) -> Iterator[tuple[Any, Any]]:
            # Closed with the cluster at the latest, should the caller stop reading.
            results = Stream(connection, work, label).run(queue, Crashed())
            return self._exits.enter_context(contextlib.closing(results))

        waiting, suspects = deque(items), []
        # Most deaths are not the item's fault, and an ingest would write a part for each of its pieces.
        forgiven: list[Any] = []
        for item, result in stream(waiting):
            if not isinstance(result, Crashed):
                yield item, result
            elif not split or _size(item) <= 1:
                suspects.append(item)
            elif any(item is other for other in forgiven):
                waiting.extend(item.singles())
            else:
                forgiven.append(item)
                waiting.append(item)
        for item in suspects:
            for _ in range(_TRIES_ALONE):
                [(_, result)] = stream(deque([item]))
                if not isinstance(result, Crashed):
                    break
            yield item, result
