"""Feature sets made of named measures of a strip's beats."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import lru_cache
from typing import ClassVar

import numpy as np

from afplatform.features.base import FeatureSet
from afplatform.features.detection.beat_table import BeatTable, tabulate
from afplatform.features.detection.measures import percentiles
from afplatform.features.strip import Strip

Measures = dict[str, float]


class MeasuredSet(FeatureSet):
    """A set that names each number where it computes it, and gives a row for any strip."""

    prefix: ClassVar[str]

    @abstractmethod
    def measure(self, table: BeatTable) -> Measures:
        """The same keys in the same order for every strip, even one without beats."""

    def names(self, fs: float, n_samples: int) -> list[str]:
        return list(_names(self, fs))

    def compute(self, strip: Strip) -> np.ndarray:
        with np.errstate(all="ignore"):
            table = strip.shared("beat table", lambda: tabulate(strip.signal, strip.peaks, strip.fs))
            values = np.array(list(self.measure(table).values()), np.float64)
        return np.where(np.isfinite(values), values, np.nan)


@lru_cache(maxsize=64)
def _names(feature_set: MeasuredSet, fs: float) -> tuple[str, ...]:
    with np.errstate(all="ignore"):
        silence = tabulate(np.zeros(round(fs)), np.empty(0, np.int64), fs)
        return tuple(prefixed(feature_set.prefix, feature_set.measure(silence)))


def prefixed(prefix: str, measures: Measures) -> Measures:
    return {f"{prefix}_{name}": value for name, value in measures.items()}


def spread(name: str, values: np.ndarray, levels: Sequence[int]) -> Measures:
    """Percentiles, named like ``name_p25``."""
    return dict(zip((f"{name}_p{level}" for level in levels), percentiles(values, levels), strict=True))
