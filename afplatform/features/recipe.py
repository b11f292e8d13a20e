"""The recipe that turns a recording into rows of features. Training and prediction both run this code."""

import hashlib
import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, model_validator

from afplatform.errors import UnusableRecordError, UsageError
from afplatform.features import windows
from afplatform.features.base import FeatureSet
from afplatform.features.registry import FEATURE_SETS
from afplatform.features.windows import SignalSpec, Window, make_strip, plan_windows
from afplatform.leads import choose_lead
from afplatform.plugins import find_class
from afplatform.recording import Signals


class Choice(BaseModel):
    """A name with its parameters, written as ``name`` or as ``{name: ..., parameter: value}``."""

    model_config = ConfigDict(extra="allow", frozen=True)

    name: str

    @model_validator(mode="before")
    @classmethod
    def _from_bare_name(cls, value: Any) -> Any:
        return {"name": value} if isinstance(value, str) else value

    @property
    def parameters(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


def build_feature_set(choice: Choice) -> FeatureSet:
    return find_class(choice.name, FEATURE_SETS, FeatureSet, "feature set")(**choice.parameters)


@dataclass(frozen=True)
class Rows:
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
    def failed(cls, problem: str, width: int, record: int = 0) -> "Rows":
        problems = np.array([problem], dtype=object)
        return cls(np.array([record]), np.array([np.nan]), problems, np.full((1, width), np.nan))

    @classmethod
    def stack(cls, pieces: Sequence["Rows"], offsets: Sequence[int]) -> "Rows":
        """Put rows below one another, adding each piece's offset to its record positions."""
        return cls(
            np.concatenate([piece.record + offset for piece, offset in zip(pieces, offsets, strict=True)]),
            np.concatenate([piece.start_s for piece in pieces]),
            np.concatenate([piece.problem for piece in pieces]),
            np.concatenate([piece.values for piece in pieces]),
        )

    @classmethod
    def join(cls, sets: Sequence["Rows"]) -> "Rows":
        """Put several feature sets side by side. A window is usable if it is for all of them."""
        problem = sets[0].problem
        for other in sets[1:]:
            problem = np.where(problem == "", other.problem, problem)
        values = np.hstack([rows.values for rows in sets])
        values[problem != ""] = np.nan
        return cls(sets[0].record, sets[0].start_s, problem, values)

    def take(self, index: np.ndarray) -> "Rows":
        return Rows(self.record[index], self.start_s[index], self.problem[index], self.values[index])

    def verdicts(self, n_records: int) -> tuple[np.ndarray, np.ndarray]:
        """For each record: whether it has a usable window, and a note on the windows that are not."""
        bad = self.problem != ""
        total = np.bincount(self.record, minlength=n_records)
        lost = np.bincount(self.record[bad], minlength=n_records)
        notes = np.full(n_records, "", dtype=object)
        records, first = np.unique(self.record[bad], return_index=True)
        for record, problem in zip(records, self.problem[bad][first], strict=True):
            some = f"{lost[record]} of {total[record]} windows left out ({problem})"
            notes[record] = problem if lost[record] == total[record] else some
        return lost < total, notes


@dataclass(frozen=True)
class Recipe:
    """How the signal is prepared, and the feature sets that are then computed."""

    signal: SignalSpec
    sets: tuple[FeatureSet, ...]

    def __post_init__(self) -> None:
        repeated = [name for name, count in Counter(self.columns).items() if count > 1]
        if repeated:
            raise UsageError(f"two feature sets give the column {repeated[0]!r}: remove one of them")

    def names(self, feature_set: FeatureSet) -> list[str]:
        return feature_set.names(self.signal.fs_hz, self.signal.window_samples)

    @property
    def columns(self) -> list[str]:
        return [name for feature_set in self.sets for name in self.names(feature_set)]

    def fingerprint(self, feature_set: FeatureSet) -> str:
        """Changes whenever the numbers of this feature set may."""
        kind = type(feature_set)
        facts = [windows.VERSION, self.signal.model_dump(), kind.__name__, kind.version]
        facts.append(feature_set.model_dump(mode="json"))
        facts += filter(None, [kind.source_digest])
        return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:20]

    def extract(self, records: Sequence[Signals]) -> list[Rows]:
        """The rows of these records, for each feature set."""
        widths = [len(self.names(feature_set)) for feature_set in self.sets]
        per_record = []
        for signals in records:
            try:
                lead = choose_lead(self.signal.lead, signals.leads)
                planned = plan_windows(signals, lead, self.signal)
            except UnusableRecordError as error:
                per_record.append([Rows.failed(str(error), width) for width in widths])
            else:
                per_record.append(self.extract_windows(signals, lead, planned, widths))
        return [Rows.stack(pieces, range(len(records))) for pieces in zip(*per_record, strict=True)]

    def extract_windows(
        self, signals: Signals, lead: str, planned: Sequence[Window], widths: Sequence[int]
    ) -> list[Rows]:
        """The rows of some windows of one record, for each feature set (``widths`` counts their columns)."""
        count = len(planned)
        start_s = np.array([window.start / signals.fs for window in planned])
        results = [
            Rows(np.zeros(count, int), start_s, np.full(count, "", object), np.full((count, width), np.nan))
            for width in widths
        ]
        for row, window in enumerate(planned):
            try:
                strip = make_strip(signals, lead, window, self.signal)
            except UnusableRecordError as error:
                for rows in results:
                    rows.problem[row] = str(error)
                continue
            for feature_set, rows in zip(self.sets, results, strict=True):
                try:
                    values = np.asarray(feature_set.compute(strip), dtype=np.float64)
                except UnusableRecordError as error:
                    rows.problem[row] = str(error)
                    continue
                if values.shape != rows.values.shape[1:]:
                    raise UsageError(
                        f"the feature set {type(feature_set).__name__} gave {values.size} values "
                        f"for {rows.values.shape[1]} names"
                    )
                rows.values[row] = np.where(np.isfinite(values), values, np.nan)
        return results
