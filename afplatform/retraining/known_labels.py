"""Holding records outside training while their label is one that the model has never had."""

from collections.abc import Callable, Collection

import pandas as pd

from afplatform.learning.classes import meaning
from afplatform.pipeline import Pipeline
from afplatform.retraining.evidence import Champion, unguarded
from afplatform.tracking.retrainings import excluded_from
from afplatform.tracking.runs import Tracker

UNKNOWN = "unknown label"
"""The reason of such a record. Later runs read it back from a version's excluded records, so it must stay."""


def hold_unknown(
    records: pd.DataFrame,
    pipeline: Pipeline,
    accepted: Collection[str],
    latest: Champion | None,
    tracker: Tracker,
    labels_at: Callable[[list[str]], pd.Series],
) -> pd.DataFrame:
    """Known are the labels that the settings name, and those that the ``latest`` model was offered.

    The latter include a class that was too rare to train on, and leave out what was being held at the time.
    """
    studied = records["reason"] == ""
    counts = records["label"][studied].value_counts().sort_index().sort_values(ascending=False, kind="stable")
    named = {*accepted, *pipeline.relabel.values(), *(pipeline.target.classes if pipeline.target else ())}
    unknown = set(counts.index) - named
    if latest is None:
        # Nothing is new to a first model, but two spellings of one class must not become two classes.
        ranked = pd.Series(sorted(counts.index, key=lambda label: label not in named), dtype="str")
        unknown &= set(ranked[ranked.map(meaning).duplicated()])
    else:
        unknown -= set(latest.model.classes)
        if unknown and (earlier := unknown & set(labels_at(latest.snapshot_keys))):
            excluded = excluded_from(tracker, latest.run_id)
            unknown -= earlier - set(unguarded(excluded["label"][excluded["reason"] == UNKNOWN], earlier))
    if not unknown:
        return records
    held, order = studied & records["label"].isin(unknown), records["reason_order"]
    return records.assign(
        reason=records["reason"].mask(held, UNKNOWN), reason_order=order.mask(held, order.fillna(0).max() + 1)
    )
