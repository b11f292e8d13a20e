"""Checking an installation: the home folder, a store, the key, MLflow, a scheduler and its workers."""

import contextlib
import os
import shutil
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from afplatform.cluster import tasks
from afplatform.cluster.connection import Connection, join_cluster
from afplatform.cluster.health import scheduler_findings, worker_findings
from afplatform.errors import AfplatformError, StoreError
from afplatform.folder import Address
from afplatform.home import home_path
from afplatform.messages import first_few
from afplatform.store.collection import Snapshot
from afplatform.submission.surroundings import as_a_job, can_write, existing_key, require_key_of
from afplatform.tracking.health import check_mlflow
from afplatform.tracking.location import without_credentials
from afplatform.workflows.jobs import forwarded_variables

_Findings = Iterator[tuple[str, str]]
_LITTLE_SPACE = 10**9


def doctor(store: Address | None = None, *, scheduler: str | None = None) -> dict[str, Any]:
    """Check what afplatform depends on, and say what to change. Nothing is created or changed.

    Parameters
    ----------
    store : str or path, default None
        A store, to check that it opens, that the key is its own, and that workers see it.
    scheduler : str, default None
        The address of a Dask scheduler, to check it and its workers.

    Returns
    -------
    dict
        ``ok`` is False if there is a problem. Each of ``checks`` has a ``subject``, a ``status``
        ("ok", "warning", "problem" or "skipped") and a ``message``.

    Examples
    --------
    >>> import afplatform
    >>> found = afplatform.doctor("absent.zarr")
    >>> found["ok"], [check["subject"] for check in found["checks"] if check["status"] == "problem"]
    (False, ['store'])
    """
    checkup = _Checkup(store, scheduler)
    checks = []
    with checkup.exits:
        for subject in ("home", "store", "key", "mlflow", "scheduler", "workers"):
            checks += [
                {"subject": subject, "status": status, "message": without_credentials(message)}
                for status, message in _caught(getattr(checkup, subject)())
            ]
    return {"ok": all(check["status"] != "problem" for check in checks), "checks": checks}


def _caught(findings: _Findings) -> _Findings:
    try:
        yield from findings
    except (AfplatformError, OSError) as error:
        yield "problem", str(error)


def _space(path: Path) -> _Findings:
    free = shutil.disk_usage(next(each for each in (path, *path.parents) if os.path.exists(each))).free
    if free < _LITTLE_SPACE:
        yield (
            "warning" if free else "problem",
            f"the disk of {path} has {free // 10**6} MB left: free some space",
        )


class _Checkup:
    """A method for each subject. Later ones use the store and the connection that earlier ones opened."""

    def __init__(self, store: Address | None, scheduler: str | None) -> None:
        self._store, self._scheduler, self.exits = store, scheduler, contextlib.ExitStack()
        self._snapshot: Snapshot | None = None
        self._connection: Connection | None = None

    def home(self) -> _Findings:
        if not can_write(path := home_path()) or path.is_file():
            raise AfplatformError(f"cannot write to {path}: set AFPLATFORM_HOME to a folder that you can")
        yield "ok", f"{path} can be written to" if path.exists() else f"{path} will be created on first use"
        yield from _space(path)

    def store(self) -> _Findings:
        if self._store is None:
            yield "skipped", "name one with --store"
            return
        self._snapshot = snapshot = Snapshot.of(self._store)
        address = snapshot.folder.address
        if conflicts := snapshot.conflicts():
            raise StoreError(
                f"{len(conflicts)} ids in {address} have two recordings: run `afplatform verify`"
            )
        if snapshot.parts:
            yield (
                "ok",
                f"{address} holds {len(snapshot.ids)} records; `afplatform verify` checks their samples",
            )
        else:
            yield "warning", f"{address} holds no record: add some with `afplatform ingest`"
        if snapshot.folder.is_local:
            if not can_write(Path(address)):
                yield (
                    "warning",
                    f"{address} is read-only: to ingest or cache features, let this user write to it",
                )
            yield from _space(Path(address))

    def key(self) -> _Findings:
        key, snapshot = existing_key(), self._snapshot
        if snapshot is not None:
            require_key_of(snapshot, key)
        if key is None or key.path is None:
            yield "ok", f"the first ingest will create {home_path() / 'pseudonym.key'}"
            return
        yield (
            "ok",
            f"{key.path} "
            + ("is the store's key" if snapshot and snapshot.key_fingerprints else "is usable"),
        )
        if os.name == "posix" and key.path.stat().st_mode & 0o006:
            yield "warning", f"{key.path} is open to other users: run `chmod o-rw` on it"

    def mlflow(self) -> _Findings:
        yield check_mlflow()

    def scheduler(self) -> _Findings:
        if self._scheduler is None:
            yield "skipped", "name one with --scheduler; without it, commands start their own workers"
            return
        self._connection = self.exits.enter_context(join_cluster(self._scheduler))
        yield from scheduler_findings(self._connection)

    def workers(self) -> _Findings:
        if self._connection is None:
            yield "skipped", "there is no scheduler to ask"
            return
        if not (workers := self._connection.workers()):
            raise AfplatformError(
                f"there is no worker: unless the cluster adapts, start some with `dask worker {self._scheduler}`"
            )
        alike: dict[tuple[str, str], list[str]] = defaultdict(list)
        for address, finding in self._of_workers(self._connection, workers):
            alike[finding].append(address)
        unwell = {address for (status, _), names in alike.items() if status == "problem" for address in names}
        if ready := len(workers.keys() - unwell):
            yield "ok", f"{ready} of {len(workers)} can take tasks"
        for (status, text), names in alike.items():
            yield status, f"{'the worker' if len(names) == 1 else 'each of'} {first_few(names, 3)} {text}"

    def _of_workers(
        self, connection: Connection, workers: dict[str, dict[str, Any]]
    ) -> Iterator[tuple[str, tuple[str, str]]]:
        unfit, unlike = connection.compare_workers()
        fit = [address for address, fault in unfit.items() if not fault]
        for address, worker in workers.items():
            if fault := unfit.get(
                address, "does not answer: see its log, and that the scheduler can reach it"
            ):
                yield address, ("problem", fault)
            if address in unlike:
                yield address, ("warning", unlike[address])
            yield from ((address, finding) for finding in worker_findings(worker))
        if not fit:
            return
        if self._snapshot is not None:
            store = self._snapshot.folder.address
            marker = store if "://" in store else os.path.join(store, "zarr.json")
            for address, why in connection.ask_workers(tasks.why_invisible, marker, workers=fit).items():
                if why:
                    yield address, ("problem", tasks.cannot_see(store, why))
        several = len({worker["host"] for worker in workers.values()}) > 1
        for address, found in connection.ask_workers(as_a_job, forwarded_variables(), workers=fit).items():
            yield from ((address, ("warning", text)) for text in self._for_jobs(found, several))

    def _for_jobs(self, found: dict[str, Any], several_machines: bool) -> Iterator[str]:
        """What would hinder a submitted command, but none that is run from here."""
        if not found["home_writable"]:
            yield f"cannot keep submitted jobs in {found['home']}: set AFPLATFORM_HOME to a shared folder"
        if self._snapshot is not None and self._snapshot.key_fingerprints - {found["fingerprint"]}:
            yield f"lacks the store's key at {found['key']}: to submit an ingest, set AFPLATFORM_KEY_FILE"
        if found["mlflow_fault"]:
            yield f"could not log a submitted run; it {found['mlflow_fault']}"
        elif not found["has_mlflow_address"] and (several_machines or found["home"] != str(home_path())):
            yield f"would log a submitted run in its {found['home']}: set MLFLOW_TRACKING_URI to a server"
