"""AF episodes against reference annotations, by duration and by episode, as ANSI/AAMI EC57 counts them.

An episode is matched by any overlap. Time in flutter counts neither way, and nor does an episode found only there.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from afplatform.rhythms import Rhythm


def compare_episodes(rhythms: Sequence[Rhythm], found: np.ndarray) -> dict[str, float]:
    """One record's counts. ``found`` has an onset and an offset in each row."""
    spans, names = np.array([rhythm[:2] for rhythm in rhythms], float), np.array([r.name for r in rhythms])
    shared = np.minimum(spans[:, 1:], found[:, 1]) - np.maximum(spans[:, :1], found[:, 0])
    shared, lengths = shared.clip(0), spans[:, 1] - spans[:, 0]
    af, rest = names == "AFIB", ~np.isin(names, ["AFIB", "AFL"])
    true, hit, long = shared[af].sum(axis=0) > 0, shared.sum(axis=1) > 0, af & (lengths >= 30)
    return {
        "af_s": lengths[af].sum(),
        "rest_s": lengths[rest].sum(),
        "hit_s": shared[af].sum(),
        "false_s": shared[rest].sum(),
        "episodes": af.sum(),
        "episodes_hit": (af & hit).sum(),
        "long_episodes": long.sum(),
        "long_episodes_hit": (long & hit).sum(),
        "true_alarms": true.sum(),
        "false_alarms": (~true & (shared[~af & ~rest].sum(axis=0) == 0)).sum(),
    }


def interval(by_patient: pd.DataFrame, measure: Callable[[Any], Any], digits: int = 2) -> str:
    """A measure of the summed counts, with a 95% interval from resampling the patients."""
    n, counts = len(by_patient), by_patient.to_numpy(float)
    draws = np.vstack([np.ones(n), np.random.default_rng(0).multinomial(n, np.full(n, 1 / n), 2000)])
    values = measure(pd.DataFrame(draws @ counts, columns=by_patient.columns))
    low, high = values[1:].quantile([0.025, 0.975])
    return "" if np.isnan(values[0]) else f"{values[0]:.3f} ({low:.{digits}f} to {high:.{digits}f})"


def ec57_table(groups: Mapping[Any, pd.DataFrame]) -> pd.DataFrame:
    """Gross statistics for each group of records, which have ``patient``, ``unanalysed_s`` and their counts."""
    rows = {}
    for name, records in groups.items():
        own = records.groupby("patient").sum(numeric_only=True)
        total = own.sum().round().astype(int)
        rows[name] = {
            "patients": len(own),
            "hours": round((total.af_s + total.rest_s) / 3600, 1),
            "AF hours": round(total.af_s / 3600, 2),
            "unanalysed s": total.unanalysed_s,
            "Se": interval(own, lambda c: c.hit_s / c.af_s),
            "+P": interval(own, lambda c: c.hit_s / (c.hit_s + c.false_s)) if total.af_s else "",
            "% of the rest called AF": interval(own, lambda c: 100 * c.false_s / c.rest_s, 1),
            "episodes found": f"{total.episodes_hit}/{total.episodes}",
            "of 30 s or more": f"{total.long_episodes_hit}/{total.long_episodes}",
            "alarms true": f"{total.true_alarms}/{total.true_alarms + total.false_alarms}",
        }
    return pd.DataFrame(rows).T
