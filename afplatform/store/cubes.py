"""Cubes on disk: plain zarr that xarray opens, and that appears only when it is whole."""

import contextlib
import hashlib
import json
import os
import shutil
import uuid
import warnings
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec

from afplatform.errors import StoreError
from afplatform.folder import Address, Folder
from afplatform.store.claims import SECTION as UPKEEP
from afplatform.store.root import add_section

IDENTITY: dict[str, Any] = {"format": "afplatform-cubes", "format_version": 1}
DIMENSIONS = ("window", "frequency", "time")
_NOTES = f"{UPKEEP}/cubes"
SMALLER = "use --fmax, --step, --max-windows or a shorter --window"


def readable_size(size: float) -> str:
    unit = min(4, max(0, (len(f"{size:.0f}") - 1) // 3))
    return f"{size / 1000**unit:.3g} {('B', 'kB', 'MB', 'GB', 'TB')[unit]}"


def _holds_cubes(folder: Folder) -> bool:
    try:
        return json.loads(folder.read("zarr.json") or "")["attributes"]["format"] == IDENTITY["format"]
    except (ValueError, LookupError, TypeError):
        return False


@contextlib.contextmanager
def new_cubes(address: Address, size_bytes: int, overwrite: bool) -> Iterator[str]:
    """Gives the address to write to. On a disk that is a draft, which takes its name once it is complete.

    An object store cannot rename, so there only the ``format`` attribute, written last, marks completion.
    """
    target = Folder(address)
    if occupied := bool(target.names()):
        if not _holds_cubes(target):
            raise StoreError(
                f"{target.address} exists and holds something other than cubes: name a new folder"
            )
        if not overwrite:
            raise StoreError(f"{target.address} exists: give --overwrite to replace it")
    draft = target
    if target.is_local:
        path = Path(target.address.removeprefix("file://"))
        free = shutil.disk_usage(next(parent for parent in path.parents if parent.exists())).free
        if size_bytes > free:
            raise StoreError(
                f"the cubes need {readable_size(size_bytes)} and the disk of {path} has "
                f"{readable_size(free)} free: {SMALLER}"
            )
        draft = Folder(path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial"))
    elif occupied:
        target.discard("")
    try:
        yield draft.address
        if draft is not target:
            target.discard("")
            os.replace(draft.address, path)
    except BaseException as error:
        draft.discard("")
        if isinstance(error, OSError):
            raise StoreError(f"cannot write {target.address}: {error.strerror or error}") from error
        raise


def create_array(
    address: str, shape: tuple[int, ...], block: int, dtype: np.dtype, attributes: Mapping[str, str]
) -> None:
    zarr.create_group(address, zarr_format=3).create_array(
        "cube",
        shape=shape,
        chunks=(block, *shape[1:]),
        dtype=dtype,
        fill_value=np.nan,
        compressors=[BloscCodec(cname="lz4", clevel=1, shuffle="shuffle"), Crc32cCodec()],
        dimension_names=DIMENSIONS,
        attributes={**attributes, "coordinates": "record lead start_s note"},
    )


def write_block(address: str, first: int, values: np.ndarray) -> None:
    """A block is one chunk, so no two workers write to the same file."""
    try:
        zarr.open_array(address, path="cube", mode="r+")[first : first + len(values)] = values
    except OSError as error:
        raise StoreError(f"cannot write {address}: {error.strerror or error}") from error


def finish(address: str, coordinates: xr.Dataset) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        coordinates.to_zarr(address, mode="a", zarr_format=3, consolidated=True)


def note_cubes(store: Folder, address: Address) -> None:
    """Keep in the store where cubes of it lie, so that ``forget`` can name them. A read-only store cannot."""
    place = Folder(address).address
    with contextlib.suppress(StoreError):
        add_section(store, UPKEEP, plain_files=True)
        store.write_atomically(f"{_NOTES}/{hashlib.sha256(place.encode()).hexdigest()[:16]}", place.encode())


def cubes_with(store: Folder, records: Collection[str]) -> tuple[list[str], list[str]]:
    """Of the cubes that were noted or lie beside the store, those with any of these ids, and those unreadable."""
    places = {(note or b"").decode(errors="replace") for note in store.read_many(store.files(_NOTES))}
    if store.is_local:
        with contextlib.suppress(OSError):
            places |= set(map(str, Path(store.address.removeprefix("file://")).parent.glob("*.zarr")))
    holding, unreadable = [], []
    for place in sorted(places - {""}):
        try:
            if _holds_cubes(Folder(place)):
                ids = np.asarray(zarr.open_array(place, path="record", mode="r")[:])
                holding += [place] * (not set(ids.tolist()).isdisjoint(records))
        except (StoreError, OSError, ValueError, RuntimeError):
            unreadable.append(place)
    return holding, unreadable
