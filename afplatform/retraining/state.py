"""What retraining keeps in the store: its lock, and the ledger of training and held-out patients."""

import contextlib
import json
from collections.abc import Collection, Iterator
from pathlib import Path

import fsspec
from filelock import FileLock, Timeout

from afplatform.errors import AfplatformError, StoreError
from afplatform.folder import Folder
from afplatform.home import home
from afplatform.released import check_format
from afplatform.retraining.held_out import Ledger
from afplatform.store.claims import claim
from afplatform.store.groups import damaged
from afplatform.store.root import add_section

FORMAT_VERSION = 1
SECTION = "retraining"


class BusyError(AfplatformError):
    """Another retraining of the model holds the lock."""


@contextlib.contextmanager
def exclusive(folder: Folder, name: str) -> Iterator[None]:
    """Locks that the operating system holds, and so frees however the process ends.

    The home folder's covers any store; the store's own covers other homes and hosts that mount it.
    Upkeep stays away too, so that no champion is trained on someone who is forgotten meanwhile.
    """
    add_section(folder, SECTION, plain_files=True)
    paths = [home() / f"retraining-{name}.lock"]
    if folder.is_local:
        paths.append(Path(fsspec.core.strip_protocol(folder.address), SECTION, f"{name}.lock"))
    with contextlib.ExitStack() as held:
        for path in paths:
            try:
                held.enter_context(FileLock(path, timeout=0))
            except Timeout:
                raise BusyError(
                    f"another retraining of {name} is running and holds the lock {path}: let it finish"
                ) from None
            except OSError as error:
                raise AfplatformError(f"cannot lock {path}: {error.strerror}") from error
        with claim(folder, "retrain"):
            yield


def read_ledger(folder: Folder, name: str) -> Ledger:
    key = f"{SECTION}/{name}.sides.json"
    if (data := folder.read(key)) is None:
        return {}
    try:
        content = json.loads(data)
        check_format(f"{folder.address}/{key} has", content["format_version"], FORMAT_VERSION, StoreError)
        return {kind: dict(entries) for kind, entries in content["sides"].items()}
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise damaged(folder, key, "damaged") from error


def write_ledger(folder: Folder, name: str, ledger: Ledger) -> None:
    content = {"format_version": FORMAT_VERSION, "sides": ledger}
    folder.write_atomically(f"{SECTION}/{name}.sides.json", json.dumps(content).encode())


def forget_in_ledgers(folder: Folder, values: Collection[str]) -> None:
    """Take ids, content hashes and pseudonyms out of every model's ledger."""
    names = folder.names(SECTION)
    folder.remove_files(*(f"{SECTION}/{name}" for name in names if name.endswith(".partial")))
    for name in (name.removesuffix(".sides.json") for name in names if name.endswith(".sides.json")):
        ledger = read_ledger(folder, name)
        kept = {
            kind: {k: v for k, v in entries.items() if k not in values} for kind, entries in ledger.items()
        }
        if kept != ledger:
            write_ledger(folder, name, kept)
