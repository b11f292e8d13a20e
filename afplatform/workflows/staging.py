"""Making records readable a stretch at a time by any worker. Files are copied into a temporary store for it."""

import contextlib
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from afplatform.cluster.blocks import cut
from afplatform.cluster.pool import Cluster, Crashed
from afplatform.errors import AfplatformError, FormatError
from afplatform.formats import ReadOptions, Rejection, Source, read_pieces
from afplatform.recording import Recording, Signals
from afplatform.store.collection import Snapshot, open_folder
from afplatform.store.files import Folder
from afplatform.store.parts import Entry, Part, write_part
from afplatform.store.pseudonyms import Key
from afplatform.workflows.ingest import reading_cost_s

_PART_BYTES = 16_000_000
_PART_RECORDS = 200
_PIECE_SAMPLES = 4_000_000


class Piece(NamedTuple):
    """A row of a part, which holds a record or a stretch of one."""

    part: str
    row: int
    n_samples: int


@dataclass(frozen=True)
class Located:
    """Where a record's samples are."""

    record: str
    folder: Folder
    pieces: tuple[Piece, ...]
    fs: float
    warning: str

    @property
    def n_samples(self) -> int:
        return sum(piece.n_samples for piece in self.pieces)


class PiecedRecord:
    """The samples of a located record. Only the pieces that are asked for are opened."""

    def __init__(self, where: Located, open_part: Callable[[Folder, str], Part]) -> None:
        self._where, self._open_part = where, open_part
        self._edges = np.cumsum([0, *(piece.n_samples for piece in where.pieces)])
        self.fs, self.n_samples, self.leads = where.fs, where.n_samples, self._piece(0).leads

    def _piece(self, number: int) -> Signals:
        part, row, _ = self._where.pieces[number]
        return self._open_part(self._where.folder, part).record(row)

    def millivolts(self, index: int, start: int, stop: int) -> np.ndarray:
        touched = np.flatnonzero((self._edges[:-1] < stop) & (self._edges[1:] > start))
        stretches = [
            self._piece(number).millivolts(index, max(start - first, 0), stop - first)
            for number, first in zip(touched.tolist(), self._edges[touched].tolist(), strict=True)
        ]
        return np.concatenate([np.empty(0), *stretches])


def locate(snapshot: Snapshot) -> list[Located]:
    rows = snapshot.records[["record", "fs", "warning", *Piece._fields]].itertuples(index=False)
    return [Located(record, snapshot.folder, (Piece(*at),), fs, warning) for record, fs, warning, *at in rows]


class _Writer:
    """Writes pieces out as soon as they fill a part. ``written`` has them in the order they were added."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._waiting: list[Entry] = []
        self.written: list[Piece] = []

    def add(self, record: str, piece: Recording) -> int:
        """Returns the piece's place in ``written``."""
        place = len(self.written) + len(self._waiting)
        bare = replace(piece, patient_id=None, age_years=None, sex=None, acquired=None)
        self._waiting.append(Entry(record, bare, content_hash=""))
        if sum(entry.recording.counts.nbytes for entry in self._waiting) >= _PART_BYTES:
            self.flush()
        return place

    def flush(self) -> None:
        if self._waiting:
            part = write_part(self._folder, "000001", self._waiting, Key(b"")).rpartition("/")[2]
            self.written += [Piece(part, row, e.recording.n_samples) for row, e in enumerate(self._waiting)]
            self._waiting = []


def _copy(shared: tuple[Folder, ReadOptions, int], sources: Sequence[Source]) -> list[Located | Rejection]:
    folder, options, piece_samples = shared
    writer, copied = _Writer(folder), []
    outcomes: list[Located | Rejection] = []
    for source in sources:
        places, warnings = [], dict[str, None]()
        try:
            for piece in read_pieces(source, options, piece_samples):
                places.append(writer.add(source.record, piece))
                warnings |= dict.fromkeys(piece.warnings)
        except FormatError as error:
            outcomes.append(Rejection(source.record, source.location, str(error)))
        else:
            copied.append((source.record, places, piece.fs, "; ".join(warnings)))
    writer.flush()
    for record, places, fs, warning in copied:
        outcomes.append(Located(record, folder, tuple(writer.written[i] for i in places), fs, warning))
    return outcomes


@contextlib.contextmanager
def staged(
    sources: Sequence[Source], options: ReadOptions, cluster: Cluster, parent: Path
) -> Iterator[list[Located | Rejection]]:
    """The store lies in ``parent``, which the workers must see, and lasts as long as the block."""
    if not sources:
        yield []
        return
    try:
        scratch = tempfile.TemporaryDirectory(prefix=".afplatform-", dir=parent, ignore_cleanup_errors=True)
    except OSError as error:
        raise AfplatformError(f"cannot write to {parent}: {error.strerror}") from error
    with scratch as address:
        folder = open_folder(address, create=True)
        cluster.require_visible(sources[0].path)
        cluster.require_visible(folder.address)
        sizes = np.array([max(source.size, _PART_BYTES // _PART_RECORDS) for source in sources])
        outcomes: dict[Source, list[Located | Rejection]] = {}
        for batch, copied in cluster.map(
            _copy,
            (folder, options, _PIECE_SAMPLES),
            [sources[start:stop] for start, stop in cut(sizes, _PART_BYTES)],
            label="read",
            cost_s=reading_cost_s(sources).sum(),
            size=len,
            split=lambda batch: [[source] for source in batch],
        ):
            if isinstance(copied, Crashed):
                copied = [Rejection(source.record, source.location, copied.reason) for source in batch]
            outcomes[batch[0]] = copied
        yield [outcome for source in sources for outcome in outcomes.get(source, ())]
