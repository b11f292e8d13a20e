"""Each job's folder in the home folder, which outlives the scheduler.

The supervisor writes ``job.json`` beside the command's ``stdout`` and ``stderr``. Whoever submitted the job
keeps what they last saw of it in ``submitted.json``, since their home folder may be another.
"""

import contextlib
import json
import logging
import re
import socket
import uuid
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from afplatform.errors import AfplatformError
from afplatform.home import home_path
from afplatform.processes import has_died
from afplatform.released import check_format

logger = logging.getLogger(__name__)

Entry = dict[str, Any]
"""The fields of ``Job``, with ``updated``, ``accepted``, its supervisor's ``process`` and the streams' sizes."""

FORMAT_VERSION = 1
OWN, COPY = "job.json", "submitted.json"
STREAMS = {"output": "stdout", "messages": "stderr"}
TAIL_BYTES = 20_000
HEARTBEAT_S = 20
_SILENT_S = 6 * HEARTBEAT_S
_TEXTS = ("id", "state", "host", "started", "updated", "process", "folder", "scheduler")


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


def folder_of(identifier: str) -> Path:
    return home_path() / "jobs" / identifier


def lost(entry: Entry) -> Entry:
    cause = f"it vanished from {entry['host']}, whose worker or machine went down: submit it again"
    return entry | {"state": "lost", "cause": cause}


def streams(folder: Path, *, whole_lines: bool) -> Entry:
    """The end of each stream that is there, and the position in its file at which that text ends."""
    found: Entry = {}
    for name, file_name in STREAMS.items():
        with contextlib.suppress(OSError), (folder / file_name).open("rb") as file:
            start = file.seek(max(0, file.seek(0, 2) - TAIL_BYTES))
            tail = file.read(TAIL_BYTES)
            tail = tail[: tail.rfind(b"\n") + 1] if whole_lines else tail
            found |= {name: tail.decode(errors="replace"), f"{name}_bytes": start + len(tail)}
    return found


def write(entry: Entry, name: str) -> None:
    """Without the streams, which may name records and are not to be spread."""
    folder = folder_of(entry["id"])
    content = {"format_version": FORMAT_VERSION} | {k: v for k, v in entry.items() if k not in STREAMS}
    for each in (home_path(), folder):
        each.mkdir(mode=0o700, parents=True, exist_ok=True)
    draft = folder / f"{uuid.uuid4().hex}.partial"
    try:
        draft.write_text(json.dumps(content, indent=2), encoding="utf-8")
        draft.replace(folder / name)
    finally:
        draft.unlink(missing_ok=True)


def parse(content: bytes, place: object) -> Entry:
    try:
        entry = json.loads(content)
        check_format(f"{place} has job", entry.pop("format_version"), FORMAT_VERSION)
        if not (all(isinstance(entry[name], str) for name in _TEXTS) and isinstance(entry["command"], list)):
            raise TypeError
        return _as_of_now(entry)
    except (ValueError, TypeError, KeyError, AttributeError):
        raise AfplatformError(f"{place} is damaged: delete it") from None


def _as_of_now(entry: Entry) -> Entry:
    if entry["state"] != "running":
        return entry
    if has_died(entry["process"]):
        return lost(entry)
    silent_s = (datetime.now(UTC) - datetime.fromisoformat(entry["updated"])).total_seconds()
    if entry["host"] == socket.gethostname() or silent_s < _SILENT_S:
        return entry
    cause = (
        f"it was last seen running at {entry['updated'][:19]}Z: "
        f"ask with --scheduler {entry['scheduler']}, or see {entry['folder']} on {entry['host']}"
    )
    return entry | {"state": "unknown", "cause": cause}


def latest(accounts: Iterable[Entry]) -> Entry:
    """Of several accounts of one job, the one that knows most."""
    return max(accounts, key=lambda e: ("ended" in e, e.get("updated", ""), e["state"] == "lost"))


def read(identifier: str | None = None) -> dict[str, Entry]:
    """The jobs of this home folder, or one of them. A file that cannot be read hides no other job."""
    if identifier is not None and not re.fullmatch(r"\w+", identifier):
        return {}
    entries = {}
    for folder in (home_path() / "jobs").glob(identifier or "*"):
        accounts = []
        for path in (folder / OWN, folder / COPY):
            try:
                accounts.append(parse(path.read_bytes(), path))
            except (FileNotFoundError, NotADirectoryError):
                continue
            except (AfplatformError, OSError) as error:
                logger.warning("%s", error)
        if accounts:
            entry = latest(accounts)
            entries[folder.name] = entry | streams(folder, whole_lines=entry["state"] == "running")
    return entries
