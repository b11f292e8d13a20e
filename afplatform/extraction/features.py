"""Features of a whole store: from the cache where it has them, from the workers where not."""

import logging
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from afplatform.cluster.blocks import Block
from afplatform.cluster.pool import Cluster, Crashed
from afplatform.extraction.blocks import plan_blocks, read_block
from afplatform.extraction.cache import FeatureCache
from afplatform.features.recipe import Recipe
from afplatform.features.table import FeatureTable, single_precision
from afplatform.folder import Folder
from afplatform.store.collection import Snapshot

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class StoreFeatures:
    """``table.record`` counts along the snapshot's record table."""

    table: FeatureTable
    computed: int
    crashed: list[str]


def _extract(
    shared: tuple[Folder, Recipe, Mapping[str, Sequence[int]]], block: Block[int]
) -> list[FeatureTable]:
    folder, recipe, wanted = shared
    return recipe.only([recipe.pieces[i] for i in wanted[block.group]]).extract(read_block(folder, block))


def store_features(
    snapshot: Snapshot,
    recipe: Recipe,
    cluster: Cluster,
    *,
    columns: Collection[str] | None = None,
    block_size: int | None = None,
    label: str = "features",
) -> StoreFeatures:
    """The recipe's rows for every record. ``block_size`` fixes the records per task, which changes no result.

    Given ``columns``, only those are kept, in the recipe's order and in float32. The cache always has all in full.
    """
    cache, chosen = FeatureCache(snapshot.folder), frozenset(columns or ())
    masks = [np.array([name in chosen for name in recipe.names(*piece)], bool) for piece in recipe.pieces]

    def kept(i: int, rows: FeatureTable | None) -> FeatureTable | None:
        if rows is None or columns is None:
            return rows
        return replace(rows, values=single_precision(rows.values[:, masks[i]]))

    fingerprints = [recipe.fingerprint(*piece) for piece in recipe.pieces]
    records = snapshot.current(["part", "row"])
    parts = records["part"].unique().tolist()
    found = {part: [kept(i, cache.get(key, part)) for i, key in enumerate(fingerprints)] for part in parts}
    wanted = {part: tuple(i for i, rows in enumerate(sets) if rows is None) for part, sets in found.items()}
    wanted = {part: sets for part, sets in wanted.items() if sets}
    if wanted:
        cluster.require_visible(snapshot.folder.address)
    blocks, cost_s = plan_blocks(snapshot, recipe, wanted, block_size)

    spans = snapshot.spans
    done: dict[str, dict[int, list[FeatureTable]]] = defaultdict(dict)
    remaining = {part: spans[part].stop - spans[part].start for part in wanted}
    crashed: dict[str, list[int]] = defaultdict(list)
    shared = snapshot.folder, recipe, wanted
    for block, result in cluster.map(_extract, shared, blocks, label=label, cost_s=cost_s):
        part = block.group
        if isinstance(result, Crashed):
            crashed[part].append(block.start)
            result = [recipe.failed(result.reason)[i] for i in wanted[part]]
        done[part][block.start] = result
        remaining[part] -= len(block)
        if remaining[part] == 0:
            starts, results = zip(*sorted(done.pop(part).items()), strict=True)
            for i, pieces in zip(wanted[part], zip(*results, strict=True), strict=True):
                rows = FeatureTable.stack(pieces, starts)
                found[part][i] = kept(i, rows)
                if part not in crashed:  # more memory may be all that it takes next time
                    cache.put(fingerprints[i], part, rows)

    ids = snapshot.column("record") if crashed else pd.Series()
    names = [ids.iloc[spans[part].start + row] for part, rows in crashed.items() for row in rows]
    for name in sorted(names):
        logger.warning("%s: %s", name, Crashed.reason)
    joined = {part: _join(found.pop(part), crashed.get(part, [])) for part in parts}
    computed = int(records["part"].isin(list(wanted)).sum())
    logger.info("%s: %d records computed, %d from the cache", label, computed, len(records) - computed)
    return StoreFeatures(_in_record_order(snapshot, joined), computed, sorted(names))


def uncached_cost(snapshot: Snapshot, recipe: Recipe) -> tuple[int, float]:
    """The records that ``store_features`` would compute, and the CPU time for that."""
    cache, lacking = FeatureCache(snapshot.folder), defaultdict(list)
    keys = [recipe.fingerprint(*piece) for piece in recipe.pieces]
    for part in snapshot.records["part"].unique():
        lacking[tuple(i for i, key in enumerate(keys) if cache.get(key, part) is None)].append(part)
    lacking.pop((), None)
    n_records, cost_s = 0, 0.0
    for pieces, parts in lacking.items():
        n_records += int(snapshot.records["part"].isin(parts).sum())
        cost_s += plan_blocks(snapshot, recipe.only([recipe.pieces[i] for i in pieces]), parts)[1]
    return n_records, cost_s


def _join(sets: list[FeatureTable | None], crashed: list[int]) -> FeatureTable:
    """A crashed record has one row in the sets just computed, so it gets just one in the cached ones too."""
    aligned = []
    for rows in filter(None, sets):
        later_window = np.diff(rows.record, prepend=-1) == 0
        aligned.append(rows.take(~(later_window & np.isin(rows.record, crashed))) if crashed else rows)
    return FeatureTable.join(aligned)


def _in_record_order(snapshot: Snapshot, by_part: dict[str, FeatureTable]) -> FeatureTable:
    """Number the rows along the record table, leaving out copies that another has superseded.

    ``by_part`` is emptied as its values are moved, since they are the largest thing that the driver holds.
    """
    first_copy = {part: span.start for part, span in snapshot.spans.items()}
    position = np.full(snapshot.n_copies, -1)
    position[snapshot.prevailing] = np.arange(len(snapshot.prevailing))
    record = np.concatenate([position[first_copy[part] + rows.record] for part, rows in by_part.items()])
    order = np.argsort(record, kind="stable")[np.count_nonzero(record < 0) :]
    start_s = np.concatenate([rows.start_s for rows in by_part.values()])[order]
    problem = np.concatenate([rows.problem for rows in by_part.values()])[order]

    place = np.full(len(record), -1)
    place[order] = np.arange(len(order))
    like = next(iter(by_part.values())).values
    values = np.empty((len(order), like.shape[1]), like.dtype)
    for part in list(by_part):
        piece = by_part.pop(part).values
        own, place = place[: len(piece)], place[len(piece) :]
        values[own[own >= 0]] = piece[own >= 0]
    return FeatureTable(record[order], start_s, problem, values)
