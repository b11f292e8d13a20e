"""Features of a whole store: from the cache where it has them, from the workers where not."""

import logging
import time
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from afplatform.cluster.blocks import TASK_S, Block, cut
from afplatform.cluster.cache import FeatureCache
from afplatform.cluster.pool import Cluster, Crashed
from afplatform.ecg.simulator import simulate
from afplatform.features.recipe import Recipe, Rows
from afplatform.features.windows import SignalSpec
from afplatform.recording import ArraySignals
from afplatform.store.collection import Snapshot
from afplatform.store.files import Folder

logger = logging.getLogger(__name__)

_LONGEST_TASK_S = 5.0
_ENOUGH_TASKS = 10_000


@dataclass(frozen=True)
class StoreFeatures:
    """``rows.record`` counts along the snapshot's record table."""

    rows: Rows
    computed: int
    crashed: list[str]


def cost_per_signal_second(recipe: Recipe) -> float:
    """CPU seconds per second of ECG, timed on a simulated record.

    This also compiles the kernels, once, before any worker needs them.
    """
    spec = recipe.signal
    duration_s = spec.window_s if spec.shortest_s is None else max(spec.shortest_s, min(spec.window_s, 30))
    signal = simulate("af", fs=spec.fs_hz, duration_s=duration_s + 1 / spec.fs_hz, seed=0).signal
    probe = ArraySignals(signal[None], spec.fs_hz, ("ECG",))
    recipe.extract([probe])
    started = time.thread_time()
    recipe.extract([probe])
    return max(time.thread_time() - started, 1e-3) / duration_s


def seconds_used(duration_s: np.ndarray, spec: SignalSpec) -> np.ndarray:
    """How much of records of these lengths the windows cover."""
    return (
        duration_s if spec.max_windows is None else np.minimum(duration_s, spec.max_windows * spec.window_s)
    )


def task_budget_s(job_s: float) -> float:
    """Longer tasks for a very large job: the rate at which the driver hands them out limits a large cluster."""
    return min(max(job_s / _ENOUGH_TASKS, TASK_S), _LONGEST_TASK_S)


@dataclass(frozen=True)
class _Task:
    block: Block
    sets: tuple[int, ...]


def _extract(shared: tuple[Folder, Recipe], task: _Task) -> list[Rows]:
    folder, recipe = shared
    return Recipe(recipe.signal, tuple(recipe.sets[i] for i in task.sets)).extract(task.block.read(folder))


def plan_tasks(
    snapshot: Snapshot, recipe: Recipe, wanted: Mapping[str, tuple[int, ...]], block_size: int | None = None
) -> tuple[list[_Task], float]:
    """The tasks that compute these feature sets of these parts, and their estimated CPU time."""
    if not wanted:
        return [], 0.0
    duration_s = (snapshot.copies["n_samples"] / snapshot.copies["fs"]).to_numpy()
    costs = seconds_used(duration_s, recipe.signal) * cost_per_signal_second(recipe)
    by_part = {part: costs[snapshot.spans[part]] for part in wanted}
    cost_s = float(sum(own.sum() for own in by_part.values()))
    tasks = []
    for part, own in by_part.items():
        ranges = cut(own, task_budget_s(cost_s)) if block_size is None else cut(np.ones(len(own)), block_size)
        tasks += [_Task(Block(part, start, stop), wanted[part]) for start, stop in ranges]
    return tasks, cost_s


def store_features(
    snapshot: Snapshot,
    recipe: Recipe,
    cluster: Cluster,
    *,
    block_size: int | None = None,
    label: str = "features",
) -> StoreFeatures:
    """The recipe's rows for every record. ``block_size`` fixes the records per task, which changes no result."""
    cache = FeatureCache(snapshot.folder)
    fingerprints = [recipe.fingerprint(feature_set) for feature_set in recipe.sets]
    parts = snapshot.records["part"].unique().tolist()
    found = {part: [cache.get(fingerprint, part) for fingerprint in fingerprints] for part in parts}
    wanted = {part: tuple(i for i, rows in enumerate(sets) if rows is None) for part, sets in found.items()}
    wanted = {part: sets for part, sets in wanted.items() if sets}
    if wanted:
        cluster.require_visible(snapshot.folder.address)
    tasks, cost_s = plan_tasks(snapshot, recipe, wanted, block_size)

    spans = snapshot.spans
    done: dict[str, dict[int, list[Rows]]] = defaultdict(dict)
    remaining = {part: spans[part].stop - spans[part].start for part in wanted}
    crashed: dict[str, list[int]] = defaultdict(list)
    for task, result in cluster.map(
        _extract,
        (snapshot.folder, recipe),
        tasks,
        label=label,
        cost_s=cost_s,
        size=lambda task: len(task.block),
        split=lambda task: [_Task(single, task.sets) for single in task.block.singles()],
    ):
        part = task.block.part
        if isinstance(result, Crashed):
            crashed[part].append(task.block.start)
            result = [Rows.failed(result.reason, len(recipe.names(recipe.sets[i]))) for i in task.sets]
        done[part][task.block.start] = result
        remaining[part] -= len(task.block)
        if remaining[part] == 0:
            starts, blocks = zip(*sorted(done.pop(part).items()), strict=True)
            for i, pieces in zip(task.sets, zip(*blocks, strict=True), strict=True):
                found[part][i] = rows = Rows.stack(pieces, starts)
                if part not in crashed:  # more memory may be all that it takes next time
                    cache.put(fingerprints[i], part, rows)

    ids = snapshot.copies["record"]
    names = [ids.iloc[spans[part].start + row] for part, rows in crashed.items() for row in rows]
    for name in sorted(names):
        logger.warning("%s: %s", name, Crashed.reason)
    joined = {part: _join(found.pop(part), crashed.get(part, [])) for part in parts}
    computed = int(snapshot.records["part"].isin(list(wanted)).sum())
    logger.info(
        "%s: %d records computed, %d from the cache", label, computed, len(snapshot.records) - computed
    )
    return StoreFeatures(_in_record_order(snapshot, joined), computed, sorted(names))


def _join(sets: list[Rows | None], crashed: list[int]) -> Rows:
    """A crashed record has one row in the sets just computed, so it gets just one in the cached ones too."""
    aligned = []
    for rows in filter(None, sets):
        later_window = np.diff(rows.record, prepend=-1) == 0
        aligned.append(rows.take(~(later_window & np.isin(rows.record, crashed))) if crashed else rows)
    return Rows.join(aligned)


def _in_record_order(snapshot: Snapshot, by_part: dict[str, Rows]) -> Rows:
    """Number the rows along the record table, leaving out copies that another has superseded.

    ``by_part`` is emptied as its values are moved, since they are the largest thing that the driver holds.
    """
    records, first_copy = snapshot.records, {part: span.start for part, span in snapshot.spans.items()}
    position = np.full(len(snapshot.copies), -1)
    position[(records["part"].map(first_copy) + records["row"]).to_numpy()] = np.arange(len(records))
    record = np.concatenate([position[first_copy[part] + rows.record] for part, rows in by_part.items()])
    order = np.argsort(record, kind="stable")[np.count_nonzero(record < 0) :]
    start_s = np.concatenate([rows.start_s for rows in by_part.values()])[order]
    problem = np.concatenate([rows.problem for rows in by_part.values()])[order]

    place = np.full(len(record), -1)
    place[order] = np.arange(len(order))
    values = np.empty((len(order), next(iter(by_part.values())).values.shape[1]))
    for part in list(by_part):
        piece = by_part.pop(part).values
        own, place = place[: len(piece)], place[len(piece) :]
        values[own[own >= 0]] = piece[own >= 0]
    return Rows(record[order], start_s, problem, values)
