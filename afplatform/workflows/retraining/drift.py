"""The drift report: what has arrived, against what the champion was trained on."""

import numpy as np
import pandas as pd

from afplatform.features.recipe import Rows
from afplatform.learning.drift import feature_drift, share_drift
from afplatform.model import Model


def drift_report(
    model: Model, rows: Rows, records: pd.DataFrame, earlier_label: pd.Series, new: np.ndarray
) -> pd.DataFrame:
    """``rows`` are the model's features. The training data's labels are taken as they stood at the time."""
    trained = records["content_hash"].isin(model.trained_hashes).to_numpy()
    usable = rows.take(rows.problem == "")
    features = pd.DataFrame(model.inputs(usable), columns=list(model.columns)).groupby(usable.record).mean()

    def patients(chosen: np.ndarray | pd.Series) -> pd.Index:
        """One record for each, since a patient's records are not independent."""
        return records[chosen].drop_duplicates("group").index

    def shares(kind: str, before: pd.Series, after: pd.Series, reference: np.ndarray) -> pd.DataFrame:
        counts = [
            values[patients(chosen & (values != ""))].value_counts().to_dict()
            for values, chosen in ((before, reference), (after, new))
        ]
        return share_drift(kind, *counts)

    judged = records.index.isin(features.index)
    label = records["label"].where(records["reason"] == "", "")
    # Many formats name no device, and then the format and the rate are all that tells two apart.
    rate = records["fs"].map("{:.0f} Hz".format)
    device = records["device"].where(records["device"] != "", records["format"]) + ", " + rate
    quality = pd.Series(np.where(judged, "judged", "cannot be judged"))
    unjudged = shares("quality", quality, quality, trained | earlier_label.notna().to_numpy())
    return pd.concat(
        [
            feature_drift(features.loc[patients(trained & judged)], features.loc[patients(new & judged)]),
            shares("class", earlier_label.fillna(label), label, trained),
            shares("device", device, device, trained),
            unjudged[unjudged["name"] != "judged"],
        ]
    )


def rejection_drift(rejected: tuple[int, int], read: tuple[int, int]) -> pd.DataFrame:
    """The share of files that were rejected, from the counts before this export and in it."""
    table = share_drift("files", *({"rejected": r, "read": n} for r, n in zip(rejected, read, strict=True)))
    return table[table["name"] == "rejected"]
