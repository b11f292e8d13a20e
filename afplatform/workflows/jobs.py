"""Leaving a command running on a cluster, and looking it up later."""

import contextlib
import logging
import os
import secrets
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import dask

from afplatform.cluster.connection import Connection, join_cluster
from afplatform.errors import AfplatformError, UsageError
from afplatform.folder import Address
from afplatform.submission import history, lookup, registry, supervisor
from afplatform.submission.history import Entry
from afplatform.tracking.location import without_credentials

logger = logging.getLogger(__name__)

COMMANDS = ["ingest", "verify", "transform", "features", "run", "compare", "evaluate", "predict"]
COMMANDS += ["measure", "annotate", "retrain", "demo"]
_FORWARDED_PATHS = ("AFPLATFORM_HOME", "AFPLATFORM_KEY_FILE")
_PATIENCE_S = 90


@dataclass(frozen=True)
class Job:
    """A submitted command, as `submit` and `jobs` report it.

    Attributes
    ----------
    id : str
        What `jobs` takes.
    state : {"running", "finished", "failed", "cancelled", "lost", "unknown"}
        How it stands.
    command : list of str
        Its arguments, without passwords.
    host, folder : str
        The machine that runs it, and the folder there with its whole output.
    started, ended : str
        ISO 8601, in UTC. ``ended`` is None while it runs.
    exit_code : int or None
        The command's.
    cause : str or None
        Why it failed or was lost.
    run_id, tracking_uri : str or None
        Its MLflow run, once it has one.
    output, messages : str
        The last 20 kB of stdout and of stderr. After waiting, ``output`` is whole.
    progress : dict or None
        The latest ``stage``, such as "features", its ``number``, and how much of its ``total`` is ``done``.
    scheduler : str or None
        The address that it was submitted to.
    """

    id: str
    state: str
    command: list[str]
    host: str
    started: str
    ended: str | None = None
    exit_code: int | None = None
    cause: str | None = None
    run_id: str | None = None
    tracking_uri: str | None = None
    folder: str | None = None
    output: str = field(default="", repr=False)
    messages: str = field(default="", repr=False)
    progress: dict[str, Any] | None = None
    scheduler: str | None = None


def _job(entry: Entry) -> Job:
    entry = entry | {"command": list(entry["command"])}  # Dask makes a tuple of it
    return Job(**{each.name: entry[each.name] for each in fields(Job) if each.name in entry})


def forwarded_variables() -> dict[str, str]:
    """What a job gets of this process's environment."""
    paths = {
        name: os.path.abspath(os.path.expanduser(os.environ[name]))
        for name in _FORWARDED_PATHS
        if os.environ.get(name)
    }
    return paths | {name: os.environ[name] for name in ["MLFLOW_TRACKING_URI"] if os.environ.get(name)}


def submit(
    arguments: Sequence[Address], *, scheduler: str, wait: bool = False, progress: bool = False
) -> Job:
    """Leave a command running on a cluster.

    It runs on a worker's machine, in this process's current folder, with this process's
    ``MLFLOW_TRACKING_URI``, ``AFPLATFORM_HOME`` and ``AFPLATFORM_KEY_FILE`` where they are set.
    A command that fails there before it begins its work, as for a misspelt pipeline, raises its error here.
    One that has not got that far after 2 minutes (``DASK_AFPLATFORM__SUBMIT_WAIT``) is accepted with a warning.

    Parameters
    ----------
    arguments : sequence of str or path
        The command line after ``afplatform``, as in ``["run", "af-detection", "--store", store]``.
    scheduler : str
        The address of the Dask scheduler.
    wait : bool, default False
        Return only when the job has ended, however it ends. An interrupt leaves it running.
    progress : bool, default False
        While waiting, show its progress and log its messages.

    Returns
    -------
    Job
        The job, as soon as it has begun its work, or has ended.

    Examples
    --------
    >>> import afplatform
    >>> from dask.distributed import LocalCluster
    >>> cluster = LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address="127.0.0.1:0")
    >>> job = afplatform.submit(["verify", afplatform.example_store()], scheduler=cluster.scheduler_address)
    >>> job.command[0]
    'verify'
    >>> _ = afplatform.jobs(job.id, scheduler=cluster.scheduler_address, cancel=True)
    >>> cluster.close()
    """
    words, environment = _words(arguments), forwarded_variables()
    identifier, cwd = secrets.token_hex(4), os.getcwd()
    order = {
        "id": identifier,
        "arguments": words,
        "cwd": cwd,
        "environment": environment,
        "address": scheduler,
        "check_s": _check_s(),
    }
    order["command"] = [without_credentials(word.encode(errors="replace").decode()) for word in words]
    paths = [cwd, *(environment[name] for name in _FORWARDED_PATHS if name in environment)]
    with join_cluster(scheduler) as connection:
        connection.require_same_release()
        for path in (*paths, *(word.rpartition("=")[2] for word in words[1:])):
            if os.path.exists(path):
                connection.require_visible(os.path.abspath(path))
        try:
            entry = _launch(connection, order)
        except BaseException:  # nobody has the job's id, so it must not run on
            with contextlib.suppress(AfplatformError):
                registry.ask_to_cancel(connection, identifier)
            raise
        if entry["state"] == "running" and not (entry["progress"] or entry["run_id"]):
            logger.warning(
                "the job has not begun its work after %g s, so its inputs may yet prove wrong",
                order["check_s"],
            )
        try:
            history.write(entry, history.COPY)
        except OSError as error:
            logger.warning("the job runs, but is missing from this machine's history: %s", error)
        return _job(lookup.follow(connection, identifier, shown=progress) if wait else entry)


def _check_s() -> float:
    given = dask.config.get("afplatform.submit-wait", 120)
    if not isinstance(given, int | float):
        raise UsageError(f"DASK_AFPLATFORM__SUBMIT_WAIT is {given}: give a number of seconds")
    return given


def _launch(connection: Connection, order: dict[str, Any]) -> Entry:
    """The job's entry, once it is accepted."""
    worker, identifier = secrets.choice(list(connection.wait_for_workers())), order["id"]
    with connection.explained():
        process = connection.client.run(supervisor.launch, order, workers=[worker])[worker]
    if isinstance(process, OSError):
        raise AfplatformError(f"the worker {worker} cannot start the job: {process}")
    occupied = connection.occupy(worker, f"job-{identifier}", process)  # until the supervisor does so itself
    deadline = time.monotonic() + _PATIENCE_S
    while not (entry := registry.read(connection, identifier).get(identifier, {})).get("accepted"):
        if entry and entry["state"] != "running":
            error = UsageError if entry.get("exit_code") == 2 else AfplatformError
            raise error(f"the job was refused on {entry['host']}: {entry.get('cause', 'it was stopped')}")
        if (
            not entry
            and (occupied.done() or time.monotonic() > deadline)
            and not registry.read(connection, identifier)
        ):
            raise AfplatformError(f"the job did not report: see the log of the worker {worker}")
        time.sleep(0.2)
    return entry


def _words(arguments: Sequence[Address]) -> list[str]:
    if isinstance(arguments, str):
        raise UsageError('give the command as a list, as in ["run", "af-detection", "--store", store]')
    words = [str(word) for word in arguments]
    if not words or words[0] not in COMMANDS:
        raise UsageError(f"submit takes one of these commands: {', '.join(COMMANDS)}")
    if {word.partition("=")[0] for word in words} & {"--workers", "--scheduler"}:
        raise UsageError("a job runs on the cluster that it is submitted to: give it no workers of its own")
    if any("\0" in word for word in words):
        raise UsageError("an argument holds a NUL character")
    return words


def _cancel(connection: Connection, identifier: str) -> Entry:
    deadline = time.monotonic() + _PATIENCE_S
    registry.ask_to_cancel(connection, identifier)
    while (entry := lookup.find_one(connection, identifier))["state"] == "running":
        if time.monotonic() > deadline:
            raise AfplatformError(
                f"the job {identifier} has not stopped within {_PATIENCE_S} s: look on {entry['host']}"
            )
        time.sleep(0.2)
    return entry


def jobs(
    identifier: str | None = None,
    *,
    scheduler: str | None = None,
    cancel: bool = False,
    wait: bool = False,
    progress: bool = False,
) -> list[Job]:
    """Look up submitted jobs, wait for one, or cancel it.

    Parameters
    ----------
    identifier : str, default None
        One job's id. None is all jobs, or with ``wait`` the newest.
    scheduler : str, default None
        The address of the Dask scheduler. None reads only the history in the home folder.
    cancel : bool, default False
        Stop the job that is named, and wait until it has stopped.
    wait : bool, default False
        Return only when the job has ended, however it ends. An interrupt leaves it running.
    progress : bool, default False
        While waiting, show its progress and log its messages.

    Returns
    -------
    list of Job
        The oldest first.

    Examples
    --------
    >>> import afplatform
    >>> from dask.distributed import LocalCluster
    >>> cluster = LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address="127.0.0.1:0")
    >>> afplatform.jobs(scheduler=cluster.scheduler_address)
    []
    >>> cluster.close()
    """
    if cancel and (identifier is None or scheduler is None):
        raise UsageError("name the job to cancel, and its --scheduler")
    with contextlib.nullcontext() if scheduler is None else join_cluster(scheduler) as connection:
        if identifier is None:
            found = sorted(map(_job, lookup.find(connection).values()), key=lambda job: job.started)
            if not (wait and found):
                return found
            identifier = found[-1].id
        entry = lookup.find_one(connection, identifier)
        if cancel and connection:
            entry = _cancel(connection, identifier)
        return [_job(lookup.follow(connection, identifier, shown=progress) if wait else entry)]
