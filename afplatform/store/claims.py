"""Keeping upkeep and other writers apart, on any storage.

Each writer leaves an empty file, and then looks at those of the others. Of two that start together at least
one sees the other. Readers leave none.
"""

import contextlib
import os
import threading
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from urllib.parse import quote, unquote

from afplatform.errors import StoreError
from afplatform.folder import Folder
from afplatform.processes import has_died, process_name
from afplatform.store.root import add_section

SECTION = "upkeep"
_WRITERS = f"{SECTION}/writers"
_SHARING = ("ingest", "retrain")
_RENEWAL_S = 20
_LAPSE_S = 300
"""The claim of a process that cannot be looked up is void once it has not been renewed for so long."""


@dataclass(frozen=True)
class Claim:
    folder: Folder
    key: str

    def check(self) -> None:
        if self.folder.read(self.key) is None:
            raise StoreError(
                f"this command stalled for over {_LAPSE_S // 60} minutes, and another has taken over "
                f"{self.folder.address}: run it again"
            )


def _namespace() -> str:
    """Containers can share a host name without seeing each other's processes."""
    with contextlib.suppress(OSError):
        return str(os.stat("/proc/self/ns/pid").st_ino)
    return "0"


@contextlib.contextmanager
def claim(folder: Folder, command: str) -> Iterator[Claim]:
    """Ingests and retrainings run side by side. Any other ``command`` needs the store to itself."""
    add_section(folder, SECTION, plain_files=True)
    process = quote(process_name(os.getpid()), safe=" ").replace(" ", "+")
    own = Claim(folder, f"{_WRITERS}/{command}+{uuid.uuid4().hex[:10]}+{_namespace()}+{process}")
    done = threading.Event()
    renewal = threading.Thread(target=_renew, args=(own, done), daemon=True)
    renewal.start()
    try:
        folder.write_many({own.key: b""})
        _require_free(own, command)
        yield own
    finally:
        done.set()
        renewal.join()
        folder.discard(own.key)


def _renew(own: Claim, done: threading.Event) -> None:
    while not done.wait(_RENEWAL_S):
        with contextlib.suppress(StoreError):
            own.check()
            own.folder.write_many({own.key: b""})


def _require_free(own: Claim, command: str) -> None:
    folder = own.folder
    for name in folder.names(_WRITERS):
        key, facts = f"{_WRITERS}/{name}", list(map(unquote, name.split("+")))
        if key == own.key or len(facts) != 6:
            continue
        other, _, namespace, host, pid, _ = facts
        here = namespace == _namespace() and host == process_name(os.getpid()).rsplit(" ", 2)[0]
        if here and has_died(" ".join(facts[3:])):
            folder.remove_files(key)
        elif command in _SHARING and other in _SHARING:
            continue
        elif not here and (folder.modified_s(own.key) or 0) - (folder.modified_s(key) or 0) > _LAPSE_S:
            folder.remove_files(key)
        else:
            lapse = "" if here else f", or if it was killed, wait {_LAPSE_S // 60} minutes"
            raise StoreError(
                f"{folder.address} is in use by `afplatform {other}` (process {pid} on {host}): "
                f"run this again when that has finished{lapse}"
            )
