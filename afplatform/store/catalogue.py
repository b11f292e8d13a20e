"""The files of an ingest, as the driver holds them: a few columns, and parcels that only workers open."""

import hashlib
import pickle
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from operator import attrgetter

import numpy as np
import pandas as pd
import pyarrow as pa

from afplatform.formats import Discovery, ReadOptions, Rejection, Source
from afplatform.recording import Recording
from afplatform.store.batches import is_binary

_PARCEL_SOURCES = 500
_as_tuple = attrgetter(*(entry.name for entry in fields(Source)))
_COLUMNS = pa.schema(
    {
        "record": pa.large_string(),
        "stamp": pa.large_string(),
        "location": pa.int64(),
        "size": pa.int64(),
        "binary": pa.bool_(),
    }
)


def source_stamp(source: Source, options: ReadOptions) -> str:
    """What the store keeps to recognise a file that need not be read again."""
    facts = f"{source.stamp} {source.location} {options.fs} {options.units}"
    if options.chosen or options.names:  # without them, the stamps that earlier releases stored still hold
        facts += f" {options.chosen} {options.names}"
    return hashlib.blake2b(facts.encode(errors="replace"), digest_size=8).hexdigest()


def text_keys(texts: Iterable[str]) -> np.ndarray:
    """A number that stands for each text, the same in every process."""
    digests = (hashlib.blake2b(text.encode(errors="surrogatepass"), digest_size=8) for text in texts)
    return np.frombuffer(b"".join(digest.digest() for digest in digests), "<i8")


@dataclass(frozen=True)
class Parcel:
    """Some sources, compressed unless they hold their samples."""

    content: bytes | Sequence[Source]

    @classmethod
    def of(cls, sources: Sequence[Source]) -> "Parcel":
        if any(source.recording for source in sources):
            return cls(sources)
        return cls(zlib.compress(pickle.dumps(list(map(_as_tuple, sources))), 1))

    def open(self, rows: Iterable[int]) -> list[Source]:
        if not isinstance(self.content, bytes):
            return [self.content[row] for row in rows]
        packed = pickle.loads(zlib.decompress(self.content))
        return [Source(*packed[row]) for row in rows]


Packed = tuple[Parcel, pa.RecordBatch]


def pack(sources: Sequence[Source], options: ReadOptions) -> list[Packed]:
    """Parcels, each with what the driver must know of its sources."""
    packed = []
    for start in range(0, len(sources), _PARCEL_SOURCES):
        own = sources[start : start + _PARCEL_SOURCES]
        columns = {
            "record": [source.record for source in own],
            "stamp": [source_stamp(source, options) for source in own],
            "location": text_keys(source.location for source in own),
            "size": [source.size for source in own],
            "binary": list(map(is_binary, own)),
        }
        packed.append((Parcel.of(own), pa.RecordBatch.from_pydict(columns, _COLUMNS)))
    return packed


@dataclass(frozen=True)
class Selection:
    """Some sources, by their parcel and their row in it. A slice takes along only what it needs.

    ``stored`` has the store's rows for those ids that it holds, indexed by position in the selection.
    """

    parcels: dict[int, Parcel]
    parcel: np.ndarray
    row: np.ndarray
    stored: pd.DataFrame | None = None

    def __len__(self) -> int:
        return len(self.row)

    def __getitem__(self, span: slice) -> "Selection":
        parcel, row, stored = self.parcel[span], self.row[span], self.stored
        parcels = {number: self.parcels[number] for number in np.unique(parcel).tolist()}
        for number, own in parcels.items():
            if not isinstance(own.content, bytes):  # samples go only to the worker that stores them
                mine, row = parcel == number, row.copy()
                parcels[number], row[mine] = Parcel(own.open(row[mine])), np.arange(mine.sum())
        if stored is not None:
            stored = stored.loc[span.start : span.stop - 1]
            stored = stored.set_axis(stored.index - span.start)
        return Selection(parcels, parcel, row, stored)

    def __iter__(self) -> Iterator[Source]:
        starts = np.flatnonzero(np.diff(self.parcel, prepend=-1))
        for start, rows in zip(starts, np.split(self.row, starts)[1:], strict=True):
            yield from self.parcels[self.parcel[start]].open(rows.tolist())


@dataclass(frozen=True)
class Catalogue:
    """A Discovery whose sources are the rows of ``table``. Of those with one id, the earlier goes first.

    The columns are ``record``, the ``source_stamp`` as ``stamp``, the ``text_keys`` of the ``location``,
    ``size``, ``binary``, and the ``parcel`` and ``row`` of the source itself.
    """

    parcels: dict[int, Parcel]
    table: pd.DataFrame
    rejected: list[Rejection] = field(default_factory=list)
    ignored: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, found: Discovery, options: ReadOptions) -> "Catalogue":
        return cls({}, _table([], 0), found.rejected, found.ignored).extended(pack(found.sources, options))

    def extended(self, packed: Sequence[Packed]) -> "Catalogue":
        if not packed:
            return self
        first = len(self.parcels)
        parcels = self.parcels | {number: parcel for number, (parcel, _) in enumerate(packed, first)}
        table = _table([columns for _, columns in packed], first)
        table = pd.concat([self.table, table], ignore_index=True) if len(self.table) else table
        return replace(self, parcels=parcels, table=table)

    def without(self, mask: pd.Series | np.ndarray) -> "Catalogue":
        return replace(self, table=self.table[~mask].reset_index(drop=True)) if mask.any() else self

    def recordings(self) -> list[Recording]:
        """Those that are in memory."""
        held = [parcel.content for parcel in self.parcels.values() if not isinstance(parcel.content, bytes)]
        return [source.recording for sources in held for source in sources if source.recording]

    def sources(self, rows: pd.DataFrame) -> Selection:
        """For some rows of ``table``."""
        return Selection(self.parcels, rows["parcel"].to_numpy(), rows["row"].to_numpy())


def _table(batches: Sequence[pa.RecordBatch], first_parcel: int) -> pd.DataFrame:
    counts = np.array([len(batch) for batch in batches], np.int64)
    parcel = np.repeat(np.arange(first_parcel, first_parcel + len(counts), dtype=np.int32), counts)
    row = (np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)).astype(np.int32)
    table = pa.Table.from_batches(batches, _COLUMNS).to_pandas(use_threads=False)
    return table.assign(parcel=parcel, row=row)
