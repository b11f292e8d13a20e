"""Reading files on the cluster, in batches that each fill about one part."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from afplatform.cluster.blocks import TASK_S, Block, cut
from afplatform.cluster.pool import Cluster, Crashed
from afplatform.formats import Rejection, Source

Result = TypeVar("Result")

PART_BYTES = 16_000_000
PART_RECORDS = 1000


def is_binary(source: Source) -> bool:
    """All else has to be parsed, which takes far longer."""
    return bool(source.recording) or source.location.lower().endswith(".hea")


def map_sources(
    function: Callable[[Any, Block[Source]], tuple[Result, list[Rejection]]],
    shared: Any,
    sources: Sequence[Source],
    cluster: Cluster,
    rejected: list[Rejection],
    *,
    label: str,
    work_s: np.ndarray | float = 0.0,
) -> Iterator[Result]:
    """Each batch's result, in any order. What it rejects, or what kills its worker, is added to ``rejected``.

    ``work_s`` is the CPU time that each source takes once it is read.
    """
    for source in [source for source in sources if source.recording is None][:1]:
        cluster.require_visible(source.path)
    sizes, binary = np.array([s.size for s in sources]), np.array(list(map(is_binary, sources)), bool)
    plan = plan_batches(sources, sizes, binary, work_s)
    return map_batches(function, shared, plan, cluster, rejected, label=label)


def plan_batches(
    sources: Any, sizes: np.ndarray, binary: np.ndarray, work_s: np.ndarray | float = 0.0
) -> tuple[list[Block[Source]], float]:
    """Slices of ``sources``, and the CPU time for them all."""
    cost_s = np.where(binary, 4e-4 + 3e-8 * sizes, 2e-2 + 2e-7 * sizes) + work_s
    weights = np.maximum(np.maximum(sizes, PART_BYTES // PART_RECORDS), PART_BYTES * work_s / TASK_S)
    return cut(sources, weights, PART_BYTES), float(cost_s.sum())


def map_batches(
    function: Callable[[Any, Block[Source]], tuple[Result, list[Rejection]]],
    shared: Any,
    plan: tuple[list[Block[Source]], float],
    cluster: Cluster,
    rejected: list[Rejection],
    *,
    label: str,
) -> Iterator[Result]:
    """As ``map_sources``, for what ``plan_batches`` gave."""
    for batch, outcome in cluster.map(function, shared, plan[0], label=label, cost_s=plan[1]):
        if isinstance(outcome, Crashed):
            rejected += [source.rejection(outcome.reason) for source in batch.items]
        else:
            rejected += outcome[1]
            yield outcome[0]
