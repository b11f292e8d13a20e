"""The table of features that a recipe gives and a model takes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


def single_precision(values: np.ndarray) -> np.ndarray:
    """The numbers as training holds them. A finite one stays finite."""
    if values.dtype == np.float32:
        return values
    largest = np.finfo(np.float32).max
    return np.where(np.isinf(values), values, np.clip(values, -largest, largest)).astype(np.float32)


@dataclass(frozen=True)
class FeatureTable:
    """Features with one row per window. A row with a ``problem`` holds NaN.

    A record without any window has one such row, so no record is ever without a row.
    """

    record: np.ndarray  # position of the row's record among those asked for; ascending
    start_s: np.ndarray
    problem: np.ndarray  # text, empty for a usable row
    values: np.ndarray

    def __len__(self) -> int:
        return len(self.record)

    @classmethod
    def failed(cls, problem: str, width: int, record: int = 0) -> "FeatureTable":
        problems = np.array([problem], dtype=object)
        return cls(np.array([record]), np.array([np.nan]), problems, np.full((1, width), np.nan))

    @classmethod
    def stack(cls, pieces: Sequence["FeatureTable"], offsets: Sequence[int]) -> "FeatureTable":
        """Put rows below one another, adding each piece's offset to its record positions."""
        return cls(
            np.concatenate([piece.record + offset for piece, offset in zip(pieces, offsets, strict=True)]),
            np.concatenate([piece.start_s for piece in pieces]),
            np.concatenate([piece.problem for piece in pieces]),
            np.concatenate([piece.values for piece in pieces]),
        )

    @classmethod
    def join(cls, sets: Sequence["FeatureTable"]) -> "FeatureTable":
        """Put several feature sets side by side. A window is usable if it is for all of them."""
        problem = sets[0].problem
        for other in sets[1:]:
            problem = np.where(problem == "", other.problem, problem)
        values = np.hstack([rows.values for rows in sets])
        values[problem != ""] = np.nan
        return cls(sets[0].record, sets[0].start_s, problem, values)

    def take(self, index: np.ndarray) -> "FeatureTable":
        return FeatureTable(self.record[index], self.start_s[index], self.problem[index], self.values[index])

    def usable_records(self, n_records: int) -> tuple[np.ndarray, np.ndarray]:
        """For each record: whether it has a usable window, and a note on the windows that are not."""
        bad = self.problem != ""
        total = np.bincount(self.record, minlength=n_records)
        lost = np.bincount(self.record[bad], minlength=n_records)
        notes = np.full(n_records, "", dtype=object)
        records, first = np.unique(self.record[bad], return_index=True)
        for record, problem in zip(records, self.problem[bad][first], strict=True):
            partly = f"{lost[record]} of {total[record]} windows left out ({problem})"
            notes[record] = problem if lost[record] == total[record] else partly
        return lost < total, notes
