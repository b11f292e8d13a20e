"""What a command would find on the machine that this runs on. Looking creates and changes nothing."""

import asyncio
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from afplatform.errors import AfplatformError, StoreError
from afplatform.folder import Address, Folder
from afplatform.home import home_path
from afplatform.store.collection import Snapshot, is_store
from afplatform.store.pseudonyms import Key, load_key
from afplatform.tracking.location import require_reachable


def can_write(path: Path) -> bool:
    """Whether a file or folder can be changed, or else be made."""
    nearest = next(each for each in (path, *path.parents) if os.path.exists(each))
    return os.access(nearest, os.W_OK) and (nearest == path or nearest.is_dir())


def existing_key() -> Key | None:
    """None where the first ingest has yet to make one."""
    wanted = os.environ.get("AFPLATFORM_KEY_FILE") or os.path.exists(home_path() / "pseudonym.key")
    return load_key() if wanted else None


def require_key_of(snapshot: Snapshot, key: Key | None) -> None:
    if key is not None:
        snapshot.check_key(key)
    elif snapshot.key_fingerprints:
        raise StoreError(
            f"the patients in {snapshot.folder.address} have pseudonyms, and {home_path()} has no key: "
            "set AFPLATFORM_KEY_FILE to the store's key"
        )


def require_ingestible(store: Address) -> None:
    folder, key = Folder(store), existing_key()
    if folder.is_local and not can_write(Path(folder.address)):
        raise StoreError(f"cannot write to {folder.address}: name a folder that the workers' user may change")
    if is_store(store):
        require_key_of(Snapshot.of(store), key)
    elif any(not name.startswith((".", "lost+found")) for name in folder.names()):
        raise StoreError(f"{folder.address} is not an afplatform store: name a store or a new folder")


def _as_a_job(forwarded: Mapping[str, str]) -> dict[str, Any]:
    """With the variables that ``submit`` forwards, which must not be set in a worker's own process."""
    settings = os.environ | forwarded
    home = Path(forwarded.get("AFPLATFORM_HOME") or home_path())
    key = Path(settings.get("AFPLATFORM_KEY_FILE") or home / "pseudonym.key").expanduser()
    found: dict[str, Any] = {"home": str(home), "home_writable": can_write(home), "key": str(key)}
    try:
        found["fingerprint"] = Key(key.read_bytes().strip()).fingerprint
    except OSError:
        found["fingerprint"] = None
    found |= {"has_mlflow_address": bool(uri := settings.get("MLFLOW_TRACKING_URI")), "mlflow_fault": None}
    try:
        require_reachable(uri or "")
    except AfplatformError as error:
        found["mlflow_fault"] = str(error)
    return found


async def as_a_job(forwarded: Mapping[str, str]) -> dict[str, Any]:
    """For a worker's event loop: the home folder, key and MLflow that a job there would have."""
    return await asyncio.to_thread(_as_a_job, forwarded)
