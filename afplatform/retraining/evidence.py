"""The champion with the data that it was made from, and its predictions beside the challenger's."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from afplatform.evaluation.annotated import record_ids
from afplatform.evaluation.cohort import has_seen
from afplatform.evaluation.selection import study_records
from afplatform.evaluation.splits import Folds
from afplatform.evaluation.study import Study
from afplatform.features.table import FeatureTable
from afplatform.inference.fitted import FittedPipeline
from afplatform.pipeline import Pipeline
from afplatform.retraining.promotion import Evidence
from afplatform.store.collection import Snapshot, origin_keys
from afplatform.store.labels import label_rows, tables_keyed_by
from afplatform.tracking.registry import load_registered, training_run
from afplatform.tracking.retrainings import snapshot_keys_of, validation_of
from afplatform.tracking.runs import Tracker


@dataclass(frozen=True, eq=False)
class Champion:
    """``validation`` has its out-of-sample predictions on the snapshot that it was trained on."""

    model: FittedPipeline
    snapshot_keys: list[str]
    validation: pd.DataFrame
    run_id: str

    @classmethod
    def load(cls, tracker: Tracker, name: str, version: int) -> "Champion":
        reference = f"{name}/{version}"
        model, run_id = load_registered(tracker, reference), training_run(tracker, reference)
        return cls(model, snapshot_keys_of(tracker, run_id), validation_of(tracker, run_id), run_id)


def as_it_stood(snapshot: Snapshot, keys: Collection[str], pipeline: Pipeline) -> pd.DataFrame:
    """``study_records`` of an earlier snapshot of this store; none if the keys are another store's."""
    if not (earlier := snapshot.as_of(keys)).parts:
        return study_records(snapshot, pipeline, strict=False).iloc[:0]
    return study_records(earlier, pipeline, strict=False)


def earlier_labels(records: pd.DataFrame, earlier: pd.DataFrame) -> pd.Series:
    """Each record's usable label in an earlier table: empty if it had none, NaN if it was not there."""
    key = ["record", "content_hash"]
    labels = earlier[key].assign(label=earlier["label"].where(earlier["reason"] == "", ""))
    return records[key].merge(labels, how="left", on=key)["label"].set_axis(records.index)


def label_deliveries(snapshot: Snapshot, records: pd.DataFrame, pipeline: Pipeline) -> pd.Series:
    """The key of the stored table that last gave each record's label; empty if none did. Later ones sort last."""
    column = pipeline.target.column if pipeline.target else "label"
    found = pd.Series("", records.index, "str")
    for keyed_by, keys in (("patient", records["patient"]), ("record", record_ids(records))):
        latest: dict[str, str] = {}
        for group in tables_keyed_by(snapshot, keyed_by):
            if column in group.attributes["columns"].values():
                cells = label_rows(snapshot.folder, group)[column]
                given = (cells != "").to_numpy()
                latest.update(zip(cells.index[given], group.by_row(origin_keys(group))[given], strict=True))
        found = keys.map(latest).astype("str").fillna(found)
    return found


@dataclass(frozen=True, eq=False)
class ChampionEvidence:
    """The champion's half of `Evidence`, which needs no challenger. ``seen`` marks the groups that it trained on."""

    records: pd.DataFrame
    probabilities: pd.DataFrame
    predicted: pd.Series
    seen: np.ndarray
    validation: pd.DataFrame
    validated: pd.DataFrame

    @classmethod
    def of(
        cls,
        snapshot: Snapshot,
        records: pd.DataFrame,
        earlier: pd.DataFrame,
        champion: Champion,
        features: FeatureTable,
        pipeline: Pipeline,
    ) -> "ChampionEvidence":
        """``earlier`` is the record table as it stood when the champion was trained."""
        labels, classes = earlier_labels(records, earlier), list(champion.model.classes)
        validation = champion.validation.assign(
            record=unguarded(champion.validation["record"], set(earlier["record"])),
            **{name: unguarded(champion.validation[name], classes) for name in ("label", "predicted")},
        )
        seen, ids = has_seen(champion.model, snapshot, records), records["record"].where(labels.notna())
        probabilities, predicted = _predictions(champion.model, records, features, seen, validation, ids)
        table = records.filter(["record", "content_hash", "onset_s", "group"]).assign(
            label=records["label"].where(records["reason"] == "", ""),
            earlier_label=labels.fillna(""),
            batch=snapshot.batches(records),
            delivery=label_deliveries(snapshot, records, pipeline),
        )
        return cls(table, probabilities, predicted, seen, validation, _by_class(validation, classes))


def gather(
    snapshot: Snapshot,
    records: pd.DataFrame,
    untouched: np.ndarray,
    old: ChampionEvidence,
    study: Study,
    features: FeatureTable,
) -> Evidence:
    """``untouched`` marks the held-out groups that nothing links to the training set."""
    seen, ids = has_seen(study.model, snapshot, records), records["record"]
    new, new_labels = _predictions(study.model, records, features, seen, study.predictions(), ids)
    table = old.records.assign(
        unseen=untouched & ~old.seen & ~seen,
        validated=~old.seen & ids.isin(study.tested["record"]) & isinstance(study.headline.design, Folds),
    )
    said = pd.DataFrame({"champion": old.predicted, "challenger": new_labels})
    return Evidence(table, old.probabilities, new, old.validation, old.validated, said)


def unguarded(cells: pd.Series, known: Collection[str]) -> pd.Series:
    """Without the apostrophe that keeps a spreadsheet from running a cell."""
    return cells.where(cells.isin(known), cells.str.removeprefix("'"))


def _by_class(table: pd.DataFrame, classes: Collection[str]) -> pd.DataFrame:
    return pd.DataFrame({name: table[f"p_{name}"].astype(float) for name in classes})


def _predictions(
    model: FittedPipeline,
    records: pd.DataFrame,
    rows: FeatureTable,
    seen: np.ndarray,
    validation: pd.DataFrame,
    ids: pd.Series,
) -> tuple[pd.DataFrame, pd.Series]:
    """The model's own probabilities and labels, and where it has seen the group those from its cross-validation."""
    own = model.predictions(rows.take(~seen[rows.record]), len(seen), model.covariates_in(records))
    validated = validation.drop_duplicates("record").set_index("record").reindex(ids[seen])
    probabilities, labels = _by_class(own, model.classes), own["label"].copy()
    probabilities.loc[seen] = _by_class(validated, model.classes).to_numpy()
    labels.loc[seen] = validated["predicted"].fillna("").to_numpy()
    return probabilities, labels


def comparison_table(evidence: Evidence, compared: pd.Index) -> pd.DataFrame:
    """Every held-out record that the models were compared on, with both predictions."""
    predictions = evidence.champion.add_prefix("champion_p_"), evidence.challenger.add_prefix("challenger_p_")
    return pd.concat(
        [evidence.records[["record", "group", "label"]], *predictions, evidence.labels], axis=1
    ).loc[compared]
