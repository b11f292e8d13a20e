"""How a new export differs from the training data. A shift counts if it is both large and beyond chance."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.stats import fisher_exact, ks_2samp

COLUMNS = ["kind", "name", "training", "new", "distance", "p_value", "drifted"]
_LEVEL = 0.01
"""The chance of a false alarm within one kind, shared out among its rows (Bonferroni)."""
_LARGE_KS_DISTANCE = 0.2
_LARGE_SHARE_CHANGE = 0.05


def feature_drift(training: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """Each column's two medians and its Kolmogorov-Smirnov distance. Rows must be independent."""
    rows = []
    for name in training:
        before, after = training[name].to_numpy(), new[name].to_numpy()
        if len(before) and len(after):
            # A missing value ranks lowest, so a feature that can no longer be computed has drifted too.
            test = ks_2samp(*(np.where(np.isnan(x), -np.inf, x) for x in (before, after)))
            rows.append((name, _median(before), _median(after), test.statistic, test.pvalue))
    return _table("feature", rows, _LARGE_KS_DISTANCE)


def _median(values: np.ndarray) -> float:
    return np.nan if np.isnan(values).all() else float(np.nanmedian(values))


def share_drift(kind: str, training: Mapping[str, int], new: Mapping[str, int]) -> pd.DataFrame:
    """Each category's two shares, from counts, with Fisher's exact test."""
    totals, rows = (sum(training.values()), sum(new.values())), []
    for name in sorted({*training, *new}) if all(totals) else ():
        counts = training.get(name, 0), new.get(name, 0)
        before, after = np.divide(counts, totals)
        p_value = fisher_exact([counts, np.subtract(totals, counts)]).pvalue
        rows.append((name, before, after, abs(after - before), p_value))
    return _table(kind, rows, _LARGE_SHARE_CHANGE)


def _table(kind: str, rows: list[tuple[str, float, float, float, float]], large: float) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=COLUMNS[1:-1]).astype(dict.fromkeys(COLUMNS[2:-1], float))
    drifted = (table["distance"] >= large) & (table["p_value"] * len(table) <= _LEVEL)
    table = table.assign(kind=kind, drifted=drifted)[COLUMNS]
    return table.sort_values("distance", ascending=False, kind="stable")
