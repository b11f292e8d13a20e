"""A store's records as blocks of about equal cost, each some rows of one part."""

import time
from collections.abc import Collection

import numpy as np

from afplatform.cluster.blocks import TASK_S, Block, cut
from afplatform.ecg.simulator import simulate
from afplatform.features.recipe import Recipe
from afplatform.folder import Folder
from afplatform.recording import ArraySignals
from afplatform.store.collection import Snapshot
from afplatform.store.parts import Part, StoredRecord

_LONGEST_TASK_S = 5.0
_ENOUGH_TASKS = 10_000


def cost_per_signal_second(recipe: Recipe) -> float:
    """CPU seconds per second of ECG, timed on a simulated record.

    This also compiles the kernels, once, before any worker needs them.
    """
    spec = recipe.signal
    duration_s = spec.window_s if spec.shortest_s is None else max(spec.shortest_s, min(spec.window_s, 30))
    signal = simulate("af", fs=spec.fs_hz, duration_s=duration_s + 1 / spec.fs_hz, seed=0).signal
    leads = spec.listed or ("ECG",)
    probe = ArraySignals(np.tile(signal, (len(leads), 1)), spec.fs_hz, leads)
    recipe.extract([probe])
    started = time.thread_time()
    recipe.extract([probe])
    return max(time.thread_time() - started, 1e-3) / duration_s


def extraction_cost_s(recipe: Recipe, duration_s: np.ndarray) -> np.ndarray:
    """The CPU time for records of these lengths, of which the windows may cover only a part."""
    covered_s = np.minimum(duration_s, (recipe.signal.max_windows or np.inf) * recipe.signal.window_s)
    return covered_s * cost_per_signal_second(recipe)


def plan_blocks(
    snapshot: Snapshot, recipe: Recipe, parts: Collection[str], block_size: int | None = None
) -> tuple[list[Block[int]], float]:
    """Blocks that cover these parts, and their estimated CPU time."""
    if not parts:
        return [], 0.0
    costs = extraction_cost_s(recipe, (snapshot.copies["n_samples"] / snapshot.copies["fs"]).to_numpy())
    by_part = {part: costs[snapshot.spans[part]] for part in parts}
    cost_s = float(sum(own.sum() for own in by_part.values()))
    # Longer tasks for a very large job: the rate at which the driver hands them out limits a large cluster.
    budget = block_size or min(max(cost_s / _ENOUGH_TASKS, TASK_S), _LONGEST_TASK_S)
    blocks = []
    for part, own in by_part.items():
        blocks += cut(range(len(own)), np.ones(len(own)) if block_size else own, budget, part)
    return blocks, cost_s


def read_block(folder: Folder, block: Block[int]) -> list[StoredRecord]:
    return list(map(Part(folder, block.group).record, block.items))
