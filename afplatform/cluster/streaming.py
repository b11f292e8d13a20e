"""Streaming tasks to Dask's workers, with a bounded number in flight."""

import contextlib
import queue
import re
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator
from typing import Any, NamedTuple

import cloudpickle
import dask
from dask.utils import parse_timedelta
from distributed import Future, KilledWorker

from afplatform.cluster import tasks
from afplatform.cluster.connection import ANSWER_TIMEOUT_S, Connection, gated
from afplatform.errors import AfplatformError

_FEWEST_PER_THREAD, _MOST_PER_THREAD = 3, 100
_BLAMELESS_LOSSES = 3  # past that, it may be the result itself that kills its worker


class _Task(NamedTuple):
    key: str
    item: Any


class Stream:
    """Calls of one function. ``label`` names them on the dashboard, so it must never come from a record."""

    def __init__(self, connection: Connection, function: Callable[[Any], Any], label: str) -> None:
        self._connection, self._client = connection, connection.client
        self._name = "-".join(re.findall(r"[^\W_]+", label)) or "work"
        self._session, self._payload = uuid.uuid4().hex, cloudpickle.dumps(function)
        self._work: Future | None = None
        self._running: dict[Future, _Task] = {}
        self._finished: queue.SimpleQueue[Future] = queue.SimpleQueue()

    def run(self, waiting: deque[Any], killed: Any) -> Generator[tuple[Any, Any], None, None]:
        """Yield each item of ``waiting``, which may grow, with its result, or ``killed`` if its worker died."""
        running, lost = self._running, list[Any]()
        in_flight, checked, done = self._in_flight(0.0), time.monotonic(), 0
        try:
            while waiting or running:
                if (passed_s := time.monotonic() - checked) > 1:
                    in_flight = self._in_flight(done / passed_s)
                    waiting.extendleft(self._take_back_from_paused())
                    checked, done = time.monotonic(), 0
                with self._connection.explained():
                    while waiting and len(running) < in_flight:
                        self._submit(waiting.popleft())
                try:
                    future = self._finished.get(timeout=1)
                except queue.Empty:
                    continue
                if future not in running:
                    continue
                outcome, result = self._outcome(future)
                if outcome == "pending":
                    future.add_done_callback(self._finished.put)
                    continue
                if outcome in ("unfit", "mistake"):
                    raise result if outcome == "mistake" else AfplatformError(result)
                item, done = running.pop(future).item, done + 1
                if outcome == "lost" and sum(item is other for other in lost) < _BLAMELESS_LOSSES:
                    lost.append(item)
                    waiting.append(item)
                else:
                    yield item, result if outcome == "done" else killed
        finally:
            self._close()

    def _in_flight(self, tasks_per_s: float) -> int:
        """An adaptive cluster grows only if it sees more work than it can do in its target duration."""
        threads = self._connection.wait_for_threads()
        target_s = parse_timedelta(dask.config.get("distributed.adaptive.target-duration"))
        ahead = 3 * target_s * tasks_per_s if self._connection.may_grow else 0
        return int(min(max(_FEWEST_PER_THREAD * threads, ahead), _MOST_PER_THREAD * threads))

    def _submit(self, item: Any) -> None:
        if self._work is None or self._work.status == "error":
            # Sent once, as a task: unlike scattered data, that survives the workers that hold it.
            name = f"{self._name}-settings-{uuid.uuid4().hex}"
            self._work = self._client.submit(bytes, self._payload, key=name)
        key = uuid.uuid4().hex
        call = gated(self._session, key, self._connection.needed, self._work, cloudpickle.dumps(item))
        future = self._client.submit(*call, key=f"{self._name}-{key}")
        future.add_done_callback(self._finished.put)
        self._running[future] = _Task(key, item)

    def _take_back_from_paused(self) -> list[Any]:
        """Dask leaves a paused worker some of its tasks, which it may never begin."""
        if not (paused := self._connection.paused):
            return []
        items = []
        with self._connection.explained():
            held = {key for name, keys in self._client.processing().items() if name in paused for key in keys}
            if self._work is not None and self._work.key in held:
                held, self._work = held | {future.key for future in self._running}, None
            for future in [future for future in self._running if future.key in held]:
                place = [tasks.STARTED, self._session, self._running[future].key]
                if not self._client.get_metadata(place, ""):
                    self._client.set_metadata(place, "lost")  # should the worker resume before it hears
                    items.append(self._running.pop(future).item)
                    future.release()
        return items

    def _outcome(self, future: Future) -> tuple[str, Any]:
        if future.status == "error":
            error = future.exception()
            if isinstance(error, KilledWorker):
                return "killed", None
            raise error.with_traceback(future.traceback())
        # A result can vanish with its worker, and with the last worker gone it would be awaited for ever.
        with self._connection.explained():
            try:
                return future.result(timeout=ANSWER_TIMEOUT_S)
            except KilledWorker:
                return "killed", None
            except TimeoutError:
                return "pending", None

    def _close(self) -> None:
        for future in self._running:
            future.release()
        self._work = None
        if self._client.status == "running":
            with contextlib.suppress(Exception):
                forget = self._client.scheduler.set_metadata
                self._client.sync(forget, keys=[tasks.STARTED, self._session], value={}, callback_timeout=2)
