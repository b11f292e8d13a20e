"""The drift report: what has arrived, against what the champion was trained on.

A shift counts if it is both large and beyond chance.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.stats import fisher_exact, ks_2samp

from afplatform.features.table import FeatureTable
from afplatform.inference.fitted import FittedPipeline

COLUMNS = ["kind", "name", "training", "new", "distance", "p_value", "drifted"]
LEVEL = 0.01
"""The chance of a false alarm within one kind, shared out among its rows (Bonferroni)."""
_UNUSABLE = "cannot be judged"  # a released name in the drift table
_LARGE_KS_DISTANCE = 0.2
_LARGE_SHARE_CHANGE = 0.05


def drift_report(
    model: FittedPipeline,
    rows: FeatureTable,
    records: pd.DataFrame,
    earlier_label: pd.Series,
    new: np.ndarray,
) -> pd.DataFrame:
    """``rows`` are the model's features. The training data's labels are taken as they stood at the time."""
    trained = records["content_hash"].isin(model.trained_hashes).to_numpy()
    usable = rows.take(rows.problem == "")
    features = pd.DataFrame(model.inputs(usable), columns=list(model.features)).groupby(usable.record).mean()

    def patients(chosen: np.ndarray | pd.Series) -> pd.Index:
        """One record for each, since a patient's records are not independent."""
        return records[chosen].drop_duplicates("group").index

    def shares(kind: str, before: pd.Series, after: pd.Series, reference: np.ndarray) -> pd.DataFrame:
        counts = [
            values[patients(chosen & (values != ""))].value_counts().to_dict()
            for values, chosen in ((before, reference), (after, new))
        ]
        return share_drift(kind, *counts)

    usable_record = records.index.isin(features.index)
    label = records["label"].where(records["reason"] == "", "")
    # Many formats name no device, and then the format and the rate are all that tells two apart.
    rate = records["fs"].map("{:.0f} Hz".format)
    device = records["device"].where(records["device"] != "", records["format"]) + ", " + rate
    quality = pd.Series(np.where(usable_record, "usable", _UNUSABLE))
    unusable = shares("quality", quality, quality, trained | earlier_label.notna().to_numpy())
    before, after = (features.loc[patients(chosen & usable_record)] for chosen in (trained, new))
    reports = [feature_drift(before, after), shares("class", earlier_label.fillna(label), label, trained)]
    reports += [shares("device", device, device, trained), unusable[unusable["name"] == _UNUSABLE]]
    return pd.concat(reports)


def rejection_drift(rejected: tuple[int, int], read: tuple[int, int]) -> pd.DataFrame:
    """The share of files that were rejected, from the counts before this export and in it."""
    table = share_drift("files", *({"rejected": r, "read": n} for r, n in zip(rejected, read, strict=True)))
    return table[table["name"] == "rejected"]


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


def flagged(report: pd.DataFrame, level: float) -> pd.DataFrame:
    """The rows of a report that have drifted at a stricter level than its own."""
    rows = report.groupby("kind")["name"].transform("size")
    return report[report["drifted"].astype(bool) & (report["p_value"] * rows <= level)]


def _table(kind: str, rows: list[tuple[str, float, float, float, float]], large: float) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=COLUMNS[1:-1]).astype(dict.fromkeys(COLUMNS[2:-1], float))
    drifted = (table["distance"] >= large) & (table["p_value"] * len(table) <= LEVEL)
    table = table.assign(kind=kind, drifted=drifted)[COLUMNS]
    return table.sort_values("distance", ascending=False, kind="stable")
