"""Runs a submitted command on a worker's machine, and tells the scheduler how it fares.

It is a process of its own and not a task. So it takes no thread from the work that the command sends back to
the cluster, keeps MLflow out of the worker, and outlives a worker that a bad record kills.

Every command checks its arguments and inputs before it works. So the command itself is the check of a job:
the job is accepted once the command begins its work, and refused if it fails before that.
"""

import contextlib
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path
from typing import Any

from afplatform.cluster.connection import Connection, join_cluster
from afplatform.errors import AfplatformError
from afplatform.home import home
from afplatform.processes import process_name
from afplatform.submission import history, registry
from afplatform.submission.history import Entry

_POLL_S = 0.5
_GRACE_S = 60
_DONE = (0, 3, 4)  # also with inputs rejected, or with something that a person should look at


def launch(order: dict[str, Any], dask_worker: Any) -> str | OSError:
    """Called in a worker's event loop, so it waits for nothing. Gives the supervisor's process name."""
    environment = os.environ | _client_credentials(dask_worker.security) | order["environment"]
    order = order | {"scheduler": dask_worker.scheduler.address, "worker": dask_worker.address}
    try:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            cwd=order["cwd"],
            env=environment,
            start_new_session=True,
        )
    except OSError as error:
        return error
    name = process_name(process.pid)
    order["process"] = name
    threading.Thread(target=process.communicate, args=[json.dumps(order).encode()], daemon=True).start()
    return name


def _client_credentials(security: Any) -> dict[str, str]:
    """A worker may have been given no certificate for clients, and then lends its own."""
    if not security.tls_worker_cert:
        return {}
    role = "client" if security.tls_client_cert else "worker"
    files = {"CA_FILE": security.tls_ca_file}
    files |= {f"CLIENT__{kind.upper()}": getattr(security, f"tls_{role}_{kind}") for kind in ("cert", "key")}
    return {f"DASK_DISTRIBUTED__COMM__TLS__{name}": path for name, path in files.items() if path}


def _read(path: Path) -> str:
    with contextlib.suppress(OSError):
        return path.read_text(encoding="utf-8")
    return ""


def _news(folder: Path, *, ended: bool = False) -> Entry:
    run_id, _, tracking_uri = _read(folder / "run").strip().partition(" ")
    news = {"run_id": run_id or None, "tracking_uri": tracking_uri or None}
    news["progress"] = json.loads(_read(folder / "progress") or "null")
    return news | history.streams(folder, whole_lines=not ended)


def _cause(code: int, messages: str) -> str:
    if code < 0:
        hint = " (out of memory?)" if code == -signal.SIGKILL else ""
        return f"its process was killed by signal {-code}{hint}"
    lines = messages.strip().splitlines() or [f"exit code {code}"]
    errors = [line[len("error: ") :] for line in lines if line.lower().startswith("error: ")]
    return (errors or lines)[-1]


def _check_store(arguments: list[str]) -> None:
    """An ingest comes to its store and the key only after it has searched the exports."""
    from afplatform.submission.surroundings import require_ingestible

    for word, following in zip(arguments, [*arguments[1:], ""], strict=True):
        if word.partition("=")[0] == "--store" and (store := word.partition("=")[2] or following):
            require_ingestible(store)


def _start(order: dict[str, Any], folder: Path) -> subprocess.Popen[bytes]:
    name, *arguments = order["arguments"]
    if name == "ingest":
        _check_store(arguments)
    folder.mkdir(parents=True, mode=0o700)
    with (folder / "stdout").open("wb") as output, (folder / "stderr").open("wb") as messages:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "afplatform", name, "--scheduler", order["scheduler"], *arguments],
            stdin=subprocess.PIPE,  # the command stops if this closes
            stdout=output,
            stderr=messages,
            env=os.environ | {"AFPLATFORM_JOB_FOLDER": str(folder)},
        )


def _stop(process: subprocess.Popen[bytes]) -> None:
    process.terminate()
    try:
        process.wait(_GRACE_S)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


def _at_work(entry: Entry) -> bool:
    return bool(entry["accepted"] or entry["progress"] or entry["run_id"])


def _report(connection: Connection, entry: Entry) -> None:
    """To the disk first, since the scheduler may be gone."""
    entry = entry | {"updated": history.now()}
    if entry["accepted"]:
        with contextlib.suppress(OSError):
            history.write(entry, history.OWN)
    registry.post(connection, entry)


def _watch(connection: Connection, entry: Entry, process: subprocess.Popen[bytes], check_s: float) -> None:
    """A command that has neither failed nor begun its work after ``check_s`` is accepted all the same."""
    folder, posted, due, cancelled = Path(entry["folder"]), None, 0.0, False
    cut_off, deadline = None, time.monotonic() + check_s
    try:
        while process.poll() is None and not (cancelled := registry.cancel_wanted(connection, entry["id"])):
            entry = entry | _news(folder)
            entry["accepted"] = _at_work(entry) or time.monotonic() > deadline
            if entry != posted or time.monotonic() > due:
                _report(connection, entry)
                posted, due = entry, time.monotonic() + history.HEARTBEAT_S
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(_POLL_S)
    except KeyboardInterrupt:
        cancelled = True
    except AfplatformError as error:
        cut_off = str(error)
        # Without a scheduler, a command that has only its results to save can still finish.
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(_GRACE_S)
    finally:
        _stop(process)
    code = process.returncode
    entry = entry | _news(folder, ended=True) | {"ended": history.now(), "exit_code": code}
    if code in _DONE:
        entry["state"] = "finished"
    elif cancelled:
        entry["state"] = "cancelled"
    else:
        entry |= {"state": "failed", "cause": cut_off or _cause(code, entry.get("messages", ""))}
    entry["accepted"] = _at_work(entry) or code in _DONE
    if not entry["accepted"]:
        shutil.rmtree(folder, ignore_errors=True)
    _report(connection, entry)


def supervise(order: dict[str, Any]) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    entry = {name: order[name] for name in ("id", "command", "process")} | {"scheduler": order["address"]}
    entry |= {"host": socket.gethostname(), "state": "running", "accepted": False, "started": history.now()}
    with join_cluster(order["scheduler"]) as connection:
        occupied = connection.occupy(order["worker"], f"job-{order['id']}", order["process"])
        try:
            _report(connection, entry)
            folder = home() / "jobs" / order["id"]
            process = _start(order, folder)
        except (AfplatformError, OSError) as error:
            _report(connection, entry | {"state": "failed", "ended": history.now(), "cause": str(error)})
        else:
            _watch(connection, entry | {"folder": str(folder)}, process, order["check_s"])
        occupied.release()


if __name__ == "__main__":
    try:
        supervise(json.load(sys.stdin))
    except AfplatformError as error:
        sys.exit(f"afplatform job: {error}")
