"""Immutable zarr groups of one-dimensional arrays: how they are committed, found and read back.

zarr encodes them. They are decoded here, because zarr reads a missing chunk as its fill value and
takes a millisecond to open each array, which a store of thousands of groups cannot afford.
"""

import contextlib
import functools
import json
import uuid
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import google_crc32c
import numcodecs
import numpy as np
import pandas as pd
import pyarrow as pa

from afplatform.errors import StoreError
from afplatform.folder import Folder

MARKER = "zarr.json"
_PENDING = "pending.json"
_CHUNK_LENGTH = 1 << 18
DELTA_WARNING = "Numcodecs codecs are not in the Zarr"


@dataclass(frozen=True)
class Variable:
    """One line of a schema. ``dtype`` is a NumPy type name, or ``string``.

    A group that lacks a ``required`` variable is damaged. Any other may be newer than the group.
    """

    dimension: str
    dtype: str
    description: str
    units: str | None = None
    delta_coded: bool = False
    required: bool = False


@dataclass(frozen=True)
class Layout:
    """What it takes to decode an array."""

    dtype: str
    length: int
    chunk_length: int
    delta_coded: bool

    @property
    def n_chunks(self) -> int:
        return -(-self.length // self.chunk_length)


class Origin(NamedTuple):
    """Consecutive rows that one ingest wrote as the group of this name."""

    name: str
    ingest: str
    rows: int


@dataclass(frozen=True)
class Group:
    """A committed group."""

    key: str
    attributes: dict[str, Any]
    arrays: dict[str, Layout]

    @property
    def name(self) -> str:
        return self.key.rpartition("/")[2]

    @property
    def section(self) -> str:
        return self.key.partition("/")[0]

    @property
    def n_rows(self) -> int:
        return (self.arrays.get("record") or self.arrays["key"]).length

    @property
    def origins(self) -> list[Origin]:
        """Where its rows come from. Only a group that upkeep wrote has others than itself."""
        if "origins" in self.attributes:
            return [Origin(*origin) for origin in self.attributes["origins"]]
        unnamed = f"{self.section}-{self.name.partition('-')[0]}"  # 0.2.0 and earlier gave ingests no id
        return [Origin(self.name, self.attributes.get("ingest", unnamed), self.n_rows)]

    def by_row(self, values: Sequence[Any]) -> np.ndarray:
        """A value for each origin, repeated for each of its rows."""
        return np.repeat(values, [origin.rows for origin in self.origins])


def encode_group(arrays: Mapping[str, tuple[Variable, Any]], attributes: dict[str, Any]) -> dict[str, bytes]:
    """The files of a zarr group, with consolidated metadata."""
    import zarr
    from zarr.codecs import BloscCodec, Crc32cCodec

    files: dict[str, Any] = {}
    memory = zarr.storage.MemoryStore(files)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", DELTA_WARNING)
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        group = zarr.create_group(memory, zarr_format=3, attributes=attributes)
        for name, (variable, values) in arrays.items():
            text = variable.dtype == "string"
            data = np.asarray(values, dtype=np.dtypes.StringDType() if text else variable.dtype)
            delta: dict[str, Any] = {"name": "numcodecs.delta", "configuration": {"dtype": data.dtype.str}}
            notes = {"description": variable.description}
            array = group.create_array(
                name,
                shape=data.shape,
                dtype=data.dtype,
                chunks=(max(1, min(len(data), _CHUNK_LENGTH)),),
                filters=[delta] if variable.delta_coded else [],
                compressors=[BloscCodec(cname="zstd", clevel=2, shuffle="shuffle"), Crc32cCodec()],
                # To plain zarr, a lost chunk of samples then reads as missing, not as zeros.
                fill_value=np.iinfo(data.dtype).min if variable.delta_coded else None,
                dimension_names=[variable.dimension],
                attributes=notes | ({"units": variable.units} if variable.units else {}),
                config={"write_empty_chunks": True},
            )
            array[:] = data
        zarr.consolidate_metadata(memory)
    return {key: buffer.to_bytes() for key, buffer in files.items()}


def encode_table(
    schema: Mapping[str, Variable], columns: Any, attributes: dict[str, Any]
) -> dict[str, bytes]:
    """``columns`` gives the values for each name of the schema."""
    return encode_group({name: (spec, columns[name]) for name, spec in schema.items()}, attributes)


def commit_group(folder: Folder, prefix: str, files: dict[str, bytes]) -> str:
    """Write a new group under a key that starts with ``prefix``, its marker last. Returns the key.

    The marker is written first under another name, which tells a group that was never finished
    from one that has lost its marker.
    """
    key = f"{prefix}-{uuid.uuid4().hex[:10]}"
    try:
        folder.write_many({f"{key}/{_PENDING}": files[MARKER]})
        folder.write_many({f"{key}/{name}": data for name, data in files.items() if name != MARKER})
    except BaseException:
        _abandon(folder, key)
        raise
    folder.move(f"{key}/{_PENDING}", f"{key}/{MARKER}")
    return key


def _abandon(folder: Folder, key: str) -> None:
    """The pending marker goes last: files without it would look like a group that has lost its marker."""
    with contextlib.suppress(StoreError):
        for name in folder.names(key):
            if name != _PENDING:
                folder.discard(f"{key}/{name}")
        # An object store may still be taking uploads that were under way, so there it stays.
        if folder.is_local and set(folder.names(key)) <= {_PENDING}:
            folder.discard(key)


def remove_group(folder: Folder, key: str) -> None:
    """Committing in reverse, so that what a kill leaves is an unfinished group and not a damaged one."""
    pending = f"{key}/{_PENDING}"
    folder.write_many({pending: b""})
    folder.remove_files(f"{key}/{MARKER}")
    if not folder.is_local:
        folder.remove_files(*(file for file in folder.files(key) if file != pending))
    for name in sorted(set(folder.names(key)) - {_PENDING}):
        folder.remove(f"{key}/{name}")
    folder.remove(key)


def damaged(folder: Folder, key: str, fault: str) -> StoreError:
    if fault == "missing":
        group = "/".join(key.split("/")[:2])
        if not (names := folder.names(group)) or _PENDING in names:
            return StoreError(
                f"{folder.address}/{group} was removed while this command was reading it, "
                "as forget, compact and undo do: run the command again"
            )
    return StoreError(f"{folder.address}/{key} is {fault}: restore it from a backup")


def parse_group(folder: Folder, key: str, marker: bytes | None) -> Group:
    if marker is None:
        raise damaged(folder, f"{key}/{MARKER}", "missing")
    try:
        metadata = json.loads(marker)
        arrays = {
            name: Layout(
                array["data_type"],
                array["shape"][0],
                array["chunk_grid"]["configuration"]["chunk_shape"][0],
                array["codecs"][0]["name"] == "numcodecs.delta",
            )
            for name, array in metadata["consolidated_metadata"]["metadata"].items()
        }
        return Group(key, metadata["attributes"], arrays)
    except (ValueError, LookupError, TypeError) as error:
        raise damaged(folder, f"{key}/{MARKER}", "damaged") from error


def find_markers(folder: Folder, section: str) -> tuple[dict[str, bytes | None], list[str]]:
    """The marker of each committed group in a section (None if lost), and the keys of unfinished groups."""
    keys = [f"{section}/{name}" for name in folder.names(section) if name[:1].isdigit()]
    markers = dict(zip(keys, folder.read_many([f"{key}/{MARKER}" for key in keys]), strict=True))
    unfinished = []
    for key in [key for key, marker in markers.items() if marker is None]:
        names = folder.names(key)
        if _PENDING not in names and names:
            markers[key] = folder.read(f"{key}/{MARKER}")  # it may have been committed meanwhile
        if _PENDING in names or not names:
            del markers[key]
            unfinished.append(key)
    return markers, unfinished


def _unpacked(folder: Folder, key: str, data: bytes | None) -> bytes:
    if data is None:
        raise damaged(folder, key, "missing")
    if len(data) <= 4 or google_crc32c.value(data[:-4]) != int.from_bytes(data[-4:], "little"):
        raise damaged(folder, key, "damaged")
    try:
        return numcodecs.blosc.decompress(data[:-4])
    except (RuntimeError, ValueError, TypeError) as error:
        raise damaged(folder, key, "damaged") from error


def _values(folder: Folder, key: str, raw: bytes, layout: Layout) -> np.ndarray:
    try:
        if layout.dtype == "string":
            values = numcodecs.VLenUTF8().decode(raw)
        else:
            values = np.frombuffer(raw, np.dtype(layout.dtype).newbyteorder("<"))
    except (RuntimeError, ValueError, TypeError) as error:
        raise damaged(folder, key, "damaged") from error
    if len(values) != layout.chunk_length:
        raise damaged(folder, key, "damaged")
    return np.cumsum(values, dtype=values.dtype) if layout.delta_coded else values


def decode_chunk(folder: Folder, key: str, data: bytes | None, layout: Layout) -> np.ndarray:
    return _values(folder, key, _unpacked(folder, key, data), layout)


def _arrow_chunk(folder: Folder, key: str, data: bytes | None, layout: Layout) -> pa.Array:
    raw, count = _unpacked(folder, key, data), layout.chunk_length
    if layout.dtype != "string":
        return pa.array(_values(folder, key, raw, layout))
    # After the count, each text follows its length. Most columns have one length, and need no look at each.
    width = int.from_bytes(raw[4:8], "little")
    if len(raw) == 4 + count * (4 + width):
        lengths = np.ndarray(count, "<u4", raw, 4, (4 + width,))
        if lengths.tobytes() == raw[4:8] * count:
            text = np.ndarray(count, f"V{width}", raw, 8, (4 + width,)).tobytes() if width else b""
            return pa.LargeStringArray.from_buffers(count, _edges(count, width), pa.py_buffer(text))
    return pa.array(_values(folder, key, raw, layout), pa.large_string())


@functools.lru_cache(maxsize=8)
def _edges(count: int, width: int) -> pa.Buffer:
    return pa.py_buffer(np.arange(count + 1, dtype=np.int64) * width)


def read_column(folder: Folder, groups: Sequence[Group], name: str, variable: Variable) -> pd.Series:
    """One variable of several groups, end to end. It is empty text or NaN for those written without it."""
    text = variable.dtype == "string"
    kind = pa.large_string() if text else pa.type_for_alias(variable.dtype)
    layouts = [group.arrays.get(name) for group in groups]
    keys = [
        [f"{group.key}/{name}/c/{i}" for i in range(layout.n_chunks if layout else 0)]
        for group, layout in zip(groups, layouts, strict=True)
    ]
    fetched, chunks = iter(folder.read_many([key for own in keys for key in own])), []
    for group, layout, own in zip(groups, layouts, keys, strict=True):
        if layout is None and variable.required:
            raise damaged(folder, f"{group.key}/{MARKER}", "damaged")
        if layout is None:
            chunks.append(pa.repeat(pa.scalar("" if text else None, kind), group.n_rows))
            continue
        for i, key in enumerate(own):
            chunk, left = (
                _arrow_chunk(folder, key, next(fetched), layout),
                layout.length - i * layout.chunk_length,
            )
            chunks.append(chunk if left >= len(chunk) else chunk.slice(0, left))
    return pa.chunked_array(chunks, kind).to_pandas()


def read_arrays(folder: Folder, group: Group, names: Sequence[str]) -> dict[str, np.ndarray]:
    """Whole arrays of a group, fetched together."""
    for name in names:
        if name not in group.arrays:
            raise damaged(folder, f"{group.key}/{MARKER}", "damaged")
    keys = {name: [f"{group.key}/{name}/c/{i}" for i in range(group.arrays[name].n_chunks)] for name in names}
    fetched = iter(folder.read_many([key for chunk_keys in keys.values() for key in chunk_keys]))
    arrays = {}
    for name, chunk_keys in keys.items():
        layout = group.arrays[name]
        chunks = [decode_chunk(folder, key, next(fetched), layout) for key in chunk_keys]
        arrays[name] = (chunks[0] if len(chunks) == 1 else np.concatenate(chunks))[: layout.length]
    return arrays


def read_table(folder: Folder, group: Group, schema: Mapping[str, Variable]) -> dict[str, np.ndarray]:
    """The variables of one dimension. One that the group was written without is empty text or a masked number."""
    arrays = read_arrays(folder, group, [k for k, v in schema.items() if v.required or k in group.arrays])
    count = len(next(iter(arrays.values())))
    for name in schema.keys() - arrays.keys():
        dtype = schema[name].dtype
        arrays[name] = np.full(count, "", object) if dtype == "string" else np.ma.masked_all(count, dtype)
    return {name: arrays[name] for name in schema}
