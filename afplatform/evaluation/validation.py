"""External validation: the scores of a trained model on a labelled store, overall and by subgroup."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from afplatform.cluster.pool import Cluster
from afplatform.errors import AfplatformError
from afplatform.evaluation.assessment import Assessment, positive_class
from afplatform.evaluation.cohort import has_seen
from afplatform.evaluation.flow import excluded_records
from afplatform.evaluation.intervals import Measurement, Predictions
from afplatform.evaluation.label_mapping import Targets
from afplatform.evaluation.notes import low_rate_note
from afplatform.evaluation.quality import are_unacceptable, quality_notes
from afplatform.evaluation.samples import study_features
from afplatform.inference.fitted import FittedPipeline
from afplatform.learning.covariates import IMPUTED
from afplatform.messages import first_few
from afplatform.store.collection import Snapshot

_DRAWS = 1000
_SEED = 0


@dataclass(frozen=True, eq=False)
class Validation:
    """``scored`` has the store's labels and the model's classes; ``assessment`` has the targets for both."""

    model: FittedPipeline
    targets: Targets
    scored: pd.DataFrame
    excluded: pd.DataFrame  # record, label, reason, group
    assessment: Assessment
    notes: list[str]


def validate_model(
    snapshot: Snapshot,
    records: pd.DataFrame,
    model: FittedPipeline,
    targets: Targets,
    cluster: Cluster,
    prevalence: float | None = None,
) -> Validation:
    features = study_features(model.pipeline, snapshot, records, model.recipe, cluster).table
    found = model.predictions(features, len(records), model.covariates_in(records))
    reason = np.select(
        [records["reason"] != "", ~records["label"].isin(list(targets.of_label)), found["label"] == ""],
        [records["reason"], "label left out by the mapping", found["note"]],
        "",
    )
    seen = has_seen(model, snapshot, records)
    added = {"predicted": found["label"], "seen_in_training": seen, "reason": reason}
    added["wanted"] = (records["reason"] == "") & records["label"].isin(list(targets.of_label))
    table = records[["record", "group", "label", "sex", "age", "fs"]].assign(**added)
    table = table.join(found[model.probability_columns])
    scored, excluded = (
        table[reason == ""].drop(columns="wanted"),
        excluded_records(records.assign(reason=reason)),
    )
    if scored.empty:
        causes = first_few(sorted(set(excluded["reason"])), 2)
        raise AfplatformError(f"the model could classify no labelled record: {causes}")
    own = scored[model.probability_columns].to_numpy()
    codes, groups = scored["label"].map(targets.of_label).to_numpy(), scored["group"].to_numpy()
    predicted = targets.predicted(pd.Index(model.classes).get_indexer(scored["predicted"]))
    predictions = Predictions(targets.names, codes, groups, own @ targets.membership, predicted)
    unseen = ~scored["seen_in_training"].to_numpy()
    assessment = Assessment(
        records[reason == ""].drop(columns="reason").assign(label=np.array(targets.names)[codes]),
        Measurement.of(predictions, _DRAWS, _SEED),
        _SEED,
        positive_class(targets.names, model.pipeline.evaluation.positive),
        prevalence,
        further={} if unseen.all() else {"not seen in training": unseen},
    )
    notes = [*_notes(table, found, scored, model, targets), *filter(None, [assessment.prevalence_note])]
    return Validation(model, targets, scored, excluded, assessment, notes)


def _notes(
    table: pd.DataFrame, found: pd.DataFrame, scored: pd.DataFrame, model: FittedPipeline, targets: Targets
) -> list[str]:
    notes = quality_notes(table[table["wanted"]])
    if seen := scored["record"][scored["seen_in_training"]].tolist():
        notes.append(
            f"{len(seen)} of {len(scored)} records, or their patients, were in the training data, "
            f"so the overall score is optimistic: {first_few(seen, 3)}"
        )
    if lost := table["record"][table["wanted"] & (table["reason"] != "") & ~are_unacceptable(table)].tolist():
        notes.append(
            f"{len(lost)} labelled records could not be classified and were not scored: {first_few(lost, 3)}"
        )
    if imputed := int(found["note"][scored.index].str.contains(IMPUTED).sum()):
        notes.append(f"{imputed} records lack a covariate, which was imputed")
    unmatched = [name for name, row in zip(model.classes, targets.membership, strict=True) if not row.any()]
    if count := int(scored["predicted"].isin(unmatched).sum()):
        notes.append(
            f"{count} predictions count as wrong because no label stands for {' or '.join(unmatched)}; "
            "if one does, say so with --map LABEL=CLASS+CLASS"
        )
    return notes + list(filter(None, [low_rate_note(scored, model.pipeline)]))
