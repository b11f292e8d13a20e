"""Cutting a store's records into tasks. A task carries an address and row numbers, never samples."""

from dataclasses import dataclass

import numpy as np

from afplatform.store.files import Folder
from afplatform.store.parts import Part, StoredRecord

TASK_S = 1.0
"""The CPU time that a task aims for: long enough to hide Dask's overhead, short enough to share evenly."""


@dataclass(frozen=True)
class Block:
    """Rows ``start:stop`` of a part."""

    part: str
    start: int
    stop: int

    def __len__(self) -> int:
        return self.stop - self.start

    def singles(self) -> list["Block"]:
        return [Block(self.part, row, row + 1) for row in range(self.start, self.stop)]

    def read(self, folder: Folder) -> list[StoredRecord]:
        part = Part(folder, self.part)
        return [part.record(row) for row in range(self.start, self.stop)]


def cut(costs: np.ndarray, budget: float) -> list[tuple[int, int]]:
    """Consecutive (start, stop) ranges that each cost at most ``budget``, or hold a single item."""
    totals = np.concatenate([[0.0], np.cumsum(costs, dtype=np.float64)])
    edges = [0]
    while edges[-1] < len(costs):
        reach = int(np.searchsorted(totals, totals[edges[-1]] + budget, side="right")) - 1
        edges.append(max(reach, edges[-1] + 1))
    return [(edges[i], edges[i + 1]) for i in range(len(edges) - 1)]
