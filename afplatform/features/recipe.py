"""The recipe that turns a recording into rows of features. Training and prediction both run this code."""

import hashlib
import json
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from afplatform.errors import UnusableRecordError, UsageError
from afplatform.features import multilead, windows
from afplatform.features.base import FeatureSet
from afplatform.features.cutting import Cutter
from afplatform.features.multilead import LeadStrips, planning_lead
from afplatform.features.registry import FEATURE_SETS
from afplatform.features.strip import Strip
from afplatform.features.table import FeatureTable
from afplatform.features.windows import SignalSpec, Window, record_windows
from afplatform.plugins import ComponentSpec, find_class
from afplatform.recording import Signals
from afplatform.released import keyed_settings, stored_name


def build_feature_set(spec: ComponentSpec, n_leads: int = 1) -> FeatureSet:
    kind: Any = find_class(spec.name, FEATURE_SETS, FeatureSet, "feature set")
    return kind.model_validate(spec.parameters, context={"n_leads": n_leads})


def stored_set_name(feature_set: FeatureSet) -> str:
    """What caches and models call it. A built-in set goes by its registry key, so its class may be renamed."""
    kind = type(feature_set)
    keys = (key for key, place in FEATURE_SETS.items() if place == f"{kind.__module__}:{kind.__name__}")
    return next(map(stored_name, keys), kind.__name__)


class Piece(NamedTuple):
    """What is computed and cached as one: a feature set, and its lead if it is computed for each of several."""

    feature_set: FeatureSet
    lead: str = ""


@dataclass(frozen=True)
class Recipe:
    """How the signal is prepared, and the feature sets that are then computed."""

    signal: SignalSpec
    sets: tuple[FeatureSet, ...]
    _kept: tuple[Piece, ...] | None = None

    def __post_init__(self) -> None:
        repeated = [name for name, count in Counter(self.columns).items() if count > 1]
        if repeated:
            raise UsageError(f"two feature sets give the column {repeated[0]!r}: remove one of them")

    @cached_property
    def pieces(self) -> tuple[Piece, ...]:
        leads = self.signal.listed or ("",)
        every = (Piece(s, lead) for s in self.sets for lead in (leads if s.reads == "lead" else ("",)))
        return tuple(every) if self._kept is None else self._kept

    def only(self, pieces: Sequence[Piece]) -> "Recipe":
        if tuple(pieces) == self.pieces:
            return self
        sets = tuple(s for s in self.sets if any(s is piece.feature_set for piece in pieces))
        return Recipe(self.signal, sets, tuple(pieces))

    def names(self, feature_set: FeatureSet, lead: str = "") -> list[str]:
        names = feature_set.names(self.signal.fs_hz, self.signal.window_samples)
        return [f"{lead}.{name}" for name in names] if lead else names

    @property
    def columns(self) -> list[str]:
        return [name for piece in self.pieces for name in self.names(*piece)]

    @cached_property
    def widths(self) -> list[int]:
        """The number of columns of each piece."""
        return [len(self.names(*piece)) for piece in self.pieces]

    def fingerprint(self, feature_set: FeatureSet, lead: str = "") -> str:
        """The cache key, which changes whenever the numbers of this piece may."""
        name, digest = stored_set_name(feature_set), feature_set.source_digest
        signal = keyed_settings(self.signal)
        if self.signal.leads:
            joint = feature_set.reads == "leads" or self.signal.any_lead
            signal["leads"] = [multilead.VERSION, signal["leads"] if joint else lead]
        own = [feature_set.model_dump(mode="json"), digest] if digest else [keyed_settings(feature_set, name)]
        facts = [windows.VERSION, signal, name, feature_set.version, *own]
        return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:20]

    def failed(self, problem: str) -> list[FeatureTable]:
        """What ``extract`` gives for one record that has no window."""
        return [FeatureTable.failed(problem, width) for width in self.widths]

    def extract(self, records: Sequence[Signals]) -> list[FeatureTable]:
        """The features of these records, for each piece."""
        per_record = []
        for signals in records:
            try:
                lead = planning_lead(signals, self.signal)
                planned = record_windows(signals, lead, self.signal)
            except UnusableRecordError as error:
                per_record.append(self.failed(str(error)))
            else:
                per_record.append(self.extract_windows(signals, lead, planned))
        return [FeatureTable.stack(pieces, range(len(records))) for pieces in zip(*per_record, strict=True)]

    def extract_windows(self, signals: Signals, lead: str, planned: Sequence[Window]) -> list[FeatureTable]:
        """The features of some windows of one record, for each piece."""
        strips = (self._strips(Cutter(signals, window, self.signal), lead) for window in planned)
        return self.compute(np.array([window.start / signals.fs for window in planned]), strips)

    def compute(
        self, start_s: np.ndarray, by_window: Iterable[list[Callable[[], Strip]]]
    ) -> list[FeatureTable]:
        """The same, given for each window what gives each piece's strip."""
        count = len(start_s)
        results = [
            FeatureTable(
                np.zeros(count, int), start_s, np.full(count, "", object), np.full((count, width), np.nan)
            )
            for width in self.widths
        ]
        for row, strips in enumerate(by_window):
            for (feature_set, _), strip, rows in zip(self.pieces, strips, results, strict=True):
                try:
                    values = np.asarray(feature_set.compute(strip()), dtype=np.float64)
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

    def _strips(self, cutter: Cutter, lead: str) -> list[Callable[[], Strip]]:
        """For each piece, what gives its strip."""
        if not self.signal.leads:
            return [cache(partial(cutter.strip, lead))] * len(self.pieces)
        strips = LeadStrips(cutter)
        return [strips.reader(feature_set.reads, own) for feature_set, own in self.pieces]
