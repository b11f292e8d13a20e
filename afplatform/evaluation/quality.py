"""Leaving unacceptable records out of a study whose pipeline says ``quality: acceptable``."""

from dataclasses import replace

import numpy as np
import pandas as pd

from afplatform.cluster.pool import Cluster
from afplatform.ecg.quality import UNACCEPTABLE
from afplatform.extraction.features import StoreFeatures, store_features
from afplatform.extraction.quality import QualityCheck
from afplatform.messages import first_few
from afplatform.pipeline import Pipeline
from afplatform.store.collection import Snapshot


def quality_check(pipeline: Pipeline, snapshot: Snapshot) -> QualityCheck:
    """Where each window of a record has a label, each has a verdict too."""
    return QualityCheck.of(snapshot, pipeline.signal.window_s if pipeline.by_window else None)


def without_unacceptable(
    features: StoreFeatures, pipeline: Pipeline, snapshot: Snapshot, records: pd.DataFrame, cluster: Cluster
) -> StoreFeatures:
    """``features``, numbered along ``records``, with the verdict as the problem of each unacceptable one's rows."""
    found = store_features(snapshot, quality_check(pipeline, snapshot), cluster, label="quality")
    # A record's verdicts lie together, as do its rows of `records`; one verdict may stand for several rows.
    begins = ~records.duplicated(["part", "row"]).to_numpy()
    stored = np.cumsum(begins) - 1
    place = np.arange(len(records)) - np.flatnonzero(begins)[stored]
    first, last = (np.searchsorted(found.table.record, stored, side) for side in ("left", "right"))
    problem = found.table.problem[np.minimum(first + place, last - 1)][features.table.record]
    table = replace(
        features.table,
        problem=np.where(problem == "", features.table.problem, problem),
        values=np.where((problem == "")[:, None], features.table.values, np.nan),
    )
    return replace(features, table=table, crashed=sorted({*features.crashed, *found.crashed}))


def are_unacceptable(records: pd.DataFrame) -> pd.Series:
    return records["reason"].str.startswith(f"{UNACCEPTABLE}: ")


def quality_notes(records: pd.DataFrame) -> list[str]:
    """Of the records that a study wanted. It counts by label, since a class that is noisier loses more."""
    if not (lost := are_unacceptable(records)).any():
        return []
    by_label = lost.groupby(records["label"]).agg(["sum", "size"])
    shares = ", ".join(f"{n} of {total} labelled {label}" for label, (n, total) in by_label.iterrows())
    named = [
        f"{r.record} ({str(r.reason).partition(': ')[2].partition(';')[0]})"
        for r in records[lost].itertuples()
    ]
    return [
        f"{len(named)} records are of {UNACCEPTABLE} and were not scored ({shares}): {first_few(named, 3)}"
    ]
