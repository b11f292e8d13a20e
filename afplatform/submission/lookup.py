"""Looking jobs up in the scheduler's registry and the history together, and following one to its end."""

import contextlib
import logging
import time
from collections.abc import Callable
from pathlib import Path

from afplatform.cluster.connection import Connection
from afplatform.cluster.progress import progress_bar
from afplatform.errors import AfplatformError, UsageError
from afplatform.home import home_path
from afplatform.submission import history, registry
from afplatform.submission.history import Entry

logger = logging.getLogger(__name__)

_POLL_S = 0.5


def _bare(address: str) -> str:
    return address.rpartition("://")[2].replace("localhost:", "127.0.0.1:")


def find(connection: Connection | None, identifier: str | None = None) -> dict[str, Entry]:
    """One job; or those of a scheduler's address, also from before a restart; or all of the home folder."""
    if connection is None:
        return history.read(identifier)
    live = registry.read(connection, identifier)  # first, since the file of a job that ends is written first
    found = {name: entry for name, entry in live.items() if entry.get("accepted", True)}
    for name, kept in history.read(identifier).items():
        if name in found:
            if found[name]["state"] == "lost" and "ended" in kept:
                found[name] = kept
        elif identifier or _bare(kept["scheduler"]) == _bare(connection.address):
            found[name] = _from_its_host(connection, kept)
        else:
            continue
        if found[name]["state"] != kept["state"] and (history.folder_of(name) / history.COPY).exists():
            with contextlib.suppress(OSError):
                history.write(found[name], history.COPY)
    return found


def _from_its_host(connection: Connection, kept: Entry) -> Entry:
    """How a job ended that neither this scheduler nor this home folder has seen end."""
    path = f"{kept['folder']}/{history.OWN}"
    if "ended" in kept or Path(path).exists() or not (content := connection.read_file(path)):
        return kept
    return history.latest([history.parse(content, path), kept])


def find_one(connection: Connection | None, identifier: str) -> Entry:
    if entry := find(connection, identifier).get(identifier):
        return entry
    if connection is None:
        raise UsageError(f"{home_path()} has no job {identifier}: give the --scheduler that it went to")
    raise UsageError(
        f"the scheduler at {connection.address} knows no job {identifier}: `afplatform jobs` lists them"
    )


def _text(connection: Connection | None, entry: Entry, stream: str, start: int) -> str | None:
    """A stream from a position on. None if that is more than the entry holds, and its file is out of reach."""
    tail = entry.get(stream, "").encode()
    end = entry.get(f"{stream}_bytes", len(tail))
    if end <= start:
        return ""
    if end - start <= min(len(tail), history.TAIL_BYTES - 4):  # the tail may begin within a character
        return tail[start - end :].decode(errors="replace")
    path = Path(entry["folder"], history.STREAMS[stream])
    try:
        content: bytes | None = path.read_bytes()
    except OSError:
        content = connection.read_file(str(path)) if connection else None
    return None if content is None else content[start:end].decode(errors="replace")


def follow(connection: Connection | None, identifier: str, *, shown: bool) -> Entry:
    """The job once it no longer runs, with its whole output. Its messages and progress are shown meanwhile."""
    told, bar = 0, _Bar()
    with contextlib.closing(bar):
        while True:
            entry = find_one(connection, identifier)
            if shown:
                bar.show(entry)
                news = _text(connection, entry, "messages", told)
                for line in (entry.get("messages", "") if news is None else news).splitlines():
                    logger.info("%s", line)
                told = max(told, entry.get("messages_bytes", len(entry.get("messages", "").encode())))
            if entry["state"] != "running":
                break
            time.sleep(_POLL_S)
    if (output := _text(connection, entry, "output", 0)) is None:
        raise AfplatformError(
            f"the job {identifier} is {entry['state']}, but its output cannot be fetched: "
            f"see {entry['folder']}/stdout on {entry['host']}"
        )
    return entry | {"output": output}


class _Bar(contextlib.ExitStack):
    """A progress bar for each stage of a job, as the command itself would show."""

    _stage: Entry | None = None
    _advance: Callable[[int], None]

    def show(self, entry: Entry) -> None:
        if not (stage := entry.get("progress")):
            return
        if self._stage is None or stage["number"] != self._stage["number"]:
            if self._stage is not None:
                self._advance(self._stage["total"] - self._stage["done"])
            self.close()
            self._advance = self.enter_context(
                progress_bar(stage["stage"], stage["total"], shown=stage["total"] > 0)
            )
            self._stage = stage | {"done": 0}
        self._advance(stage["done"] - self._stage["done"])
        self._stage = stage
        if entry["state"] != "running":
            self.close()
