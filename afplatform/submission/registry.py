"""The job registry: how submitted jobs stand now, which is kept in the scheduler's metadata."""

import time
from typing import Any
from weakref import WeakKeyDictionary

from afplatform.cluster.connection import Connection
from afplatform.submission.history import Entry, lost

_JOBS = "afplatform-jobs-2"
_JOBS_OF_0_2 = "afplatform-jobs-1"
_CANCELLED = "afplatform-cancelled"
_TRUSTED_S = 10
_last_read: WeakKeyDictionary[Connection, float] = WeakKeyDictionary()


def post(connection: Connection, entry: Entry) -> None:
    """Only a job's supervisor writes its entry, and names its own Dask client in it."""
    with connection.explained():
        connection.client.set_metadata([_JOBS, entry["id"]], entry | {"client": connection.client.id})


def read(connection: Connection, identifier: str | None = None) -> dict[str, Entry]:
    """The entry of each job, or of one. A job whose supervisor has left the scheduler too soon is ``lost``."""
    # Each function that the scheduler runs is a line in its log, so whoever polls a job seldom sends one.
    if identifier is not None and time.monotonic() < _last_read.get(connection, -_TRUSTED_S) + _TRUSTED_S:
        with connection.explained():
            keys = (_JOBS, _JOBS_OF_0_2)
            entry = next(
                filter(None, (connection.client.get_metadata([k, identifier], {}) for k in keys)), None
            )
        return {identifier: {k: v for k, v in entry.items() if k != "client"}} if entry else {}

    # Both at one instant, or a job that ends in between would look lost.
    def entries_and_clients(dask_scheduler: Any) -> tuple[dict[str, Any], list[str]]:
        known = dask_scheduler.get_metadata([_JOBS_OF_0_2], {}) | dask_scheduler.get_metadata([_JOBS], {})
        wanted = {name: entry for name, entry in known.items() if identifier in (None, name)}
        return wanted, list(dask_scheduler.clients)

    with connection.explained():
        entries, clients = connection.client.run_on_scheduler(entries_and_clients)
    for entry in entries.values():
        if entry.pop("client") not in clients and entry["state"] == "running":
            entry |= lost(entry)
    trusted = all(entry["state"] != "lost" for entry in entries.values())
    _last_read[connection] = time.monotonic() if trusted else -_TRUSTED_S
    return entries


def ask_to_cancel(connection: Connection, job: str) -> None:
    with connection.explained():
        connection.client.set_metadata([_CANCELLED, job], True)


def cancel_wanted(connection: Connection, job: str) -> bool:
    with connection.explained():
        return bool(connection.client.get_metadata([_CANCELLED, job], False))
