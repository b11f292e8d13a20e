"""A part: the samples of some records end to end, with their table."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from afplatform.folder import Folder
from afplatform.recording import Recording, content_hash, to_millivolts
from afplatform.rhythms import COLUMN, rhythms_text
from afplatform.store.groups import (
    MARKER,
    Group,
    commit_group,
    decode_chunk,
    encode_group,
    parse_group,
    read_arrays,
    read_table,
)
from afplatform.store.pseudonyms import Key
from afplatform.store.schema import (
    CHANNEL_VARIABLES,
    FILE_CODES,
    FILE_RHYTHM,
    RECORD_VARIABLES,
    counts_variable,
)

ANNOTATIONS_UNREAD = "?"
"""Ends the source stamp of a row that was copied from a part of a release that read no rhythm annotations."""
CODES_UNREAD = "!"
"""The same, for one that read no diagnoses in headers."""


@dataclass(frozen=True)
class Entry:
    """A recording on its way into a part."""

    record: str
    recording: Recording
    content_hash: str
    source_stamp: str = ""
    revision: int = 0

    @classmethod
    def of(cls, record: str, recording: Recording, source_stamp: str = "", revision: int = 0) -> "Entry":
        return cls(record, recording, content_hash(recording), source_stamp, revision)


def describe(recording: Recording, key: Key) -> dict[str, Any]:
    """What the record table says of a recording, with its patient as a pseudonym."""
    row = {name: "" if value is None else value for name, value in recording.details().items()}
    row["age"] = np.nan if recording.age_years is None else float(recording.age_years)
    row["patient"] = key.pseudonym(recording.patient_id) if recording.patient_id else ""
    row[COLUMN] = rhythms_text(recording.rhythms)
    row |= {FILE_CODES: ";".join(recording.snomed_codes), FILE_RHYTHM: recording.machine_rhythm}
    return row | {"n_samples": recording.n_samples, "fs": recording.fs, "leads": " ".join(recording.leads)}


def write_part(folder: Folder, prefix: str, entries: Sequence[Entry], key: Key, ingest: str = "") -> str:
    """Commit a new part whose name starts with ``prefix``. Returns its key in the store."""
    recordings = [entry.recording for entry in entries]
    columns: dict[str, Any] = {
        name: [getattr(entry, name) for entry in entries]
        for name in ("record", "revision", "content_hash", "source_stamp")
    }
    columns |= _channels(recordings)
    described = [describe(recording, key) for recording in recordings]
    columns |= {name: [row[name] for row in described] for name in described[0]}
    attributes = {"key_fingerprint": key.fingerprint} if any(columns["patient"]) else {}
    attributes |= {"ingest": ingest} if ingest else {}
    files = _encode_part(columns, [r.counts.ravel() for r in recordings], attributes)
    return commit_group(folder, f"parts/{prefix}", files)


def encode_rows(
    folder: Folder, selections: Sequence[tuple[Group, np.ndarray]], attributes: dict[str, Any]
) -> dict[str, bytes]:
    """A part of the rows that these masks keep of other parts. Samples are copied as the integers they are."""
    tables, records = [], list[StoredRecord]()
    for group, keep in selections:
        part, table = Part(folder, group.name), read_table(folder, group, RECORD_VARIABLES)
        if FILE_CODES not in group.arrays:
            table["source_stamp"] = table["source_stamp"] + CODES_UNREAD
        if COLUMN not in group.arrays:
            table["source_stamp"] = table["source_stamp"] + ANNOTATIONS_UNREAD
        tables.append({name: np.ma.filled(values[keep], np.nan) for name, values in table.items()})
        records += map(part.record, np.flatnonzero(keep).tolist())
    counts = [record.counts() for record in records]
    columns = {name: np.concatenate([table[name] for table in tables]) for name in RECORD_VARIABLES}
    return _encode_part(columns | _channels(records), counts, attributes)


def _channels(records: Sequence["Recording | StoredRecord"]) -> dict[str, np.ndarray]:
    return {
        "first_channel": np.cumsum([0] + [len(r.leads) for r in records[:-1]]),
        "gain": np.concatenate([r.gain for r in records]),
        "baseline": np.concatenate([r.baseline for r in records]),
    }


def _encode_part(
    columns: dict[str, Any], counts: Sequence[np.ndarray], attributes: dict[str, Any]
) -> dict[str, bytes]:
    dtype = np.result_type(*{samples.dtype for samples in counts})
    flat = [_widen(samples, dtype) for samples in counts]
    columns = columns | {"offset": np.cumsum([0] + [len(samples) for samples in flat[:-1]])}
    arrays = {name: (spec, columns[name]) for name, spec in (RECORD_VARIABLES | CHANNEL_VARIABLES).items()}
    arrays["counts"] = (counts_variable(dtype.name), flat[0] if len(flat) == 1 else np.concatenate(flat))
    return encode_group(arrays, attributes)


def _widen(counts: np.ndarray, dtype: np.dtype) -> np.ndarray:
    if counts.dtype == dtype:
        return counts
    return np.where(counts == np.iinfo(counts.dtype).min, np.iinfo(dtype).min, counts.astype(dtype))


class Part:
    """Reads the records of one part. Every chunk is checked; the last few are kept."""

    def __init__(self, folder: Folder, name: str) -> None:
        self._folder = folder
        self._group = parse_group(folder, f"parts/{name}", folder.read(f"parts/{name}/{MARKER}"))
        wanted = ["offset", "n_samples", "fs", "leads", "first_channel", "gain", "baseline"]
        self._table = read_arrays(folder, self._group, wanted)
        layout = self._group.arrays["counts"]

        @lru_cache(maxsize=16)
        def chunk(index: int) -> np.ndarray:
            key = f"parts/{name}/counts/c/{index}"
            return decode_chunk(folder, key, folder.read(key), layout)

        self._chunk = chunk

    def __len__(self) -> int:
        return len(self._table["offset"])

    def counts(self, start: int, stop: int) -> np.ndarray:
        layout = self._group.arrays["counts"]
        size = layout.chunk_length
        pieces = [
            self._chunk(index)[max(start - index * size, 0) : stop - index * size]
            for index in range(start // size, -(-stop // size))
        ]
        return np.concatenate(pieces) if pieces else np.empty(0, layout.dtype)

    def record(self, row: int) -> "StoredRecord":
        table = self._table
        leads = tuple(table["leads"][row].split())
        channels = slice(table["first_channel"][row], table["first_channel"][row] + len(leads))
        return StoredRecord(
            self,
            int(table["offset"][row]),
            int(table["n_samples"][row]),
            float(table["fs"][row]),
            leads,
            table["gain"][channels],
            table["baseline"][channels],
        )


@dataclass(frozen=True, eq=False)
class StoredRecord:
    """A record whose samples are read when they are asked for."""

    part: Part
    offset: int
    n_samples: int
    fs: float
    leads: tuple[str, ...]
    gain: np.ndarray
    baseline: np.ndarray

    def counts(self) -> np.ndarray:
        """All samples, lead after lead."""
        return self.part.counts(self.offset, self.offset + len(self.leads) * self.n_samples)

    def millivolts(self, index: int, start: int, stop: int) -> np.ndarray:
        first = self.offset + index * self.n_samples
        counts = self.part.counts(first + start, first + min(stop, self.n_samples))
        return to_millivolts(counts, self.gain[index], self.baseline[index])
