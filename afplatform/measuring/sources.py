"""Running a function on every record of some inputs, on the cluster, without holding a long record whole."""

from collections.abc import Callable, Iterable, Iterator
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from afplatform.cluster.blocks import TASK_S, Block, cut
from afplatform.cluster.pool import Cluster, Crashed
from afplatform.errors import FormatError, UnusableRecordError
from afplatform.folder import Folder
from afplatform.formats import ReadOptions, Rejection, Source, read_pieces
from afplatform.inference.inputs import Inputs
from afplatform.measuring.stretches import PIECE_SAMPLES
from afplatform.recording import Signals
from afplatform.store.batches import map_sources
from afplatform.store.collection import Snapshot
from afplatform.store.parts import Part

Result = TypeVar("Result")
Work = Callable[[str, Iterable[Signals]], Result]
"""Takes a record's id and its pieces."""

# CPU time, which only sizes the tasks.
_PER_LEAD_SECOND_S = 4e-4
_PER_BYTE_S = 5e-7


class Outcome(NamedTuple, Generic[Result]):
    """``result`` is None if there is a ``problem``. A ``rejected`` record could not even be read."""

    record: str
    location: str
    result: Result | None
    problem: str = ""
    warning: str = ""
    rejected: bool = False


def _attempt(work: Work[Result], record: str, location: str, pieces: Iterable[Signals]) -> Outcome[Result]:
    try:
        return Outcome(record, location, work(record, pieces))
    except UnusableRecordError as error:
        return Outcome(record, location, None, str(error))


def _noting(pieces: Iterable[Signals], warnings: dict[str, None]) -> Iterator[Signals]:
    for piece in pieces:
        warnings |= dict.fromkeys(getattr(piece, "warnings", ()))
        yield piece


def _on_sources(
    shared: tuple[Work[Result], ReadOptions], batch: Block[Source]
) -> tuple[list[Outcome[Result]], list[Rejection]]:
    (work, options), outcomes, rejected = shared, [], []
    for source in batch.items:
        warnings: dict[str, None] = {}
        pieces = _noting(read_pieces(source, options, PIECE_SAMPLES), warnings)
        try:
            outcome = _attempt(work, source.record, source.location, pieces)
        except FormatError as error:
            rejected.append(source.rejection(error))
        else:
            outcomes.append(outcome._replace(warning="; ".join(warnings)))
    return outcomes, rejected


def map_files(
    work: Work[Result], inputs: Inputs, cluster: Cluster, label: str
) -> Iterator[list[Outcome[Result]]]:
    """The outcomes of the files and of the records in memory, in batches of any order."""
    sources, rejected = inputs.found.sources, list(inputs.found.rejected)
    work_s = _PER_BYTE_S * np.array([source.size for source in sources])
    shared = work, inputs.options
    yield from map_sources(_on_sources, shared, sources, cluster, rejected, label=label, work_s=work_s)
    yield [Outcome(entry.record, entry.location, None, entry.reason, rejected=True) for entry in rejected]


def _on_stored(shared: tuple[Work[Result], Folder], block: Block[tuple[int, str]]) -> list[Outcome[Result]]:
    (work, folder), part = shared, Part(shared[1], block.group)
    return [_attempt(work, record, folder.address, [part.record(row)]) for row, record in block.items]


def map_parts(
    work: Work[Result], snapshot: Snapshot, rows: dict[str, list[int]], cluster: Cluster, label: str
) -> Iterator[tuple[str, list[Outcome[Result]]]]:
    """The outcomes of these rows of each part, in their order, as soon as the part is complete."""
    if rows:
        cluster.require_visible(snapshot.folder.address)
    blocks, total_s = [], 0.0
    for part, own in rows.items():
        table = snapshot.copies.iloc[snapshot.spans[part]].iloc[own]
        costs = _PER_LEAD_SECOND_S * table["n_samples"] / table["fs"] * (table["leads"].str.count(" ") + 3)
        blocks += cut(list(zip(own, table["record"], strict=True)), costs.to_numpy(), TASK_S, part)
        total_s += costs.sum()
    done: dict[str, dict[int, Outcome[Result]]] = {part: {} for part in rows}
    address = snapshot.folder.address
    for block, outcomes in cluster.map(
        _on_stored, (work, snapshot.folder), blocks, label=label, cost_s=total_s
    ):
        if isinstance(outcomes, Crashed):
            outcomes = [
                Outcome(name, address, None, outcomes.reason, rejected=True) for _, name in block.items
            ]
        done[block.group] |= dict(enumerate(outcomes, block.start))
        if len(done[block.group]) == len(rows[block.group]):
            yield block.group, [outcome for _, outcome in sorted(done.pop(block.group).items())]
