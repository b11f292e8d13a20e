"""Making records readable a stretch at a time by any worker. Files are copied into a temporary store for it."""

import contextlib
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from afplatform.cluster.blocks import cut
from afplatform.cluster.pool import Cluster, Crashed
from afplatform.errors import AfplatformError, FormatError
from afplatform.formats import ReadOptions, Rejection, Source, read_source
from afplatform.store.collection import Snapshot, open_folder
from afplatform.store.files import Folder
from afplatform.store.parts import Entry, write_part
from afplatform.store.pseudonyms import Key
from afplatform.workflows.ingest import reading_cost_s

_PART_BYTES = 16_000_000
_PART_RECORDS = 200


@dataclass(frozen=True)
class Located:
    """Where a record's samples are."""

    record: str
    folder: Folder
    part: str
    row: int
    n_samples: int
    fs: float
    warning: str


def locate(snapshot: Snapshot) -> list[Located]:
    rows = snapshot.records[["record", "part", "row", "n_samples", "fs", "warning"]].itertuples(index=False)
    return [Located(record, snapshot.folder, *rest) for record, *rest in rows]


def _copy(shared: tuple[Folder, ReadOptions], sources: Sequence[Source]) -> list[Located | Rejection]:
    (folder, options), entries = shared, []
    outcomes: list[Located | Rejection] = []
    for source in sources:
        try:
            recording = read_source(source, options)
        except FormatError as error:
            outcomes.append(Rejection(source.record, source.location, str(error)))
        else:
            bare = replace(recording, patient_id=None, age_years=None, sex=None, acquired=None)
            entries.append(Entry(source.record, bare, content_hash=""))
    if entries:
        part = write_part(folder, "000001", entries, Key(b"")).rpartition("/")[2]
        for row, (record, copy) in enumerate((entry.record, entry.recording) for entry in entries):
            outcomes.append(
                Located(record, folder, part, row, copy.n_samples, copy.fs, "; ".join(copy.warnings))
            )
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
            (folder, options),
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
