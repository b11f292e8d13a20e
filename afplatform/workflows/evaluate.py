"""Scoring a trained model on a labelled store."""

import logging
import os
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from afplatform.cluster.extraction import store_features
from afplatform.cluster.pool import Cluster
from afplatform.errors import AfplatformError
from afplatform.learning.label_mapping import LabelMap, Targets
from afplatform.learning.metrics import CONFIDENCE, Estimate, Scorer, main_metric
from afplatform.model import Model
from afplatform.reports.answers import calibration_figure, calibration_table, confusion_figure
from afplatform.reports.page import Section, png, render
from afplatform.reports.study_report import exclusions, headline, metric_title
from afplatform.store.collection import Snapshot
from afplatform.tracking.runs import DESCRIPTION, Run, Tracker
from afplatform.tracking.studies import log_store, with_intervals
from afplatform.workflows.cohort import has_seen, study_records
from afplatform.workflows.feature_table import filled_snapshot, low_rate_note
from afplatform.workflows.messages import some, without_nan
from afplatform.workflows.predict import load_model
from afplatform.workflows.publishing import write_run_files

logger = logging.getLogger(__name__)

_DRAWS = 1000
_NARROW = (
    "An interval without width means that a subgroup had no mistake to draw, not that its score is certain."
)
_AGE_BANDS = {
    "age under 50": (0, 50),
    "age 50 to 64": (50, 65),
    "age 65 to 79": (65, 80),
    "age 80 or more": (80, 200),
}


@dataclass(frozen=True)
class Evaluation:
    """``subgroups`` has a row per subgroup and metric, the subgroup ``all`` first."""

    run_id: str
    model: str
    classes: tuple[str, ...]
    records: int
    excluded: int
    seen_in_training: int
    subgroups: pd.DataFrame = field(repr=False)
    notes: list[str]
    report: str

    @property
    def metrics(self) -> dict[str, float]:
        overall = self.subgroups[self.subgroups["subgroup"] == "all"]
        return dict(zip(overall["metric"], overall["value"].tolist(), strict=True))

    def to_dict(self) -> dict[str, Any]:
        """What ``evaluate --json`` prints. An undefined number is None."""
        overall = self.subgroups[self.subgroups["subgroup"] == "all"]
        intervals = {row.metric: [row.low, row.high] for row in overall.itertuples()}
        content = {
            "metrics": self.metrics,
            "intervals": intervals,
            "subgroups": self.subgroups.to_dict("records"),
        }
        return without_nan(vars(self) | content)


def evaluate(
    store: str | os.PathLike[str],
    model: str | os.PathLike[str] | None = None,
    *,
    mapping: LabelMap | None = None,
    lead: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Evaluation:
    """Score a registered or the bundled model on a store's labels, overall and by sex and age; log it to MLflow.

    ``mapping`` takes a label to the class or classes that count as right for it, or to None to leave it out.
    """
    snapshot, loaded = filled_snapshot(store), load_model(model).with_lead(lead)
    records = study_records(snapshot, loaded.pipeline.model_copy(update={"relabel": {}}))
    labels = set(records["label"]) - {""}
    if not labels:
        raise AfplatformError(
            f"{snapshot.folder.address} has no labels: add them with `afplatform ingest --labels`"
        )
    trained_as = {old: new for old, new in loaded.pipeline.relabel.items() if old in labels}
    targets = Targets.of(labels, loaded.classes, trained_as | dict(mapping or {}))
    name = "bundled" if model is None else os.fspath(model)
    about = {
        "name": f"{loaded.pipeline.name}-evaluations",
        "description": "Trained models scored on other stores.",
    }
    title = f"{name} on {snapshot.folder.address.rpartition('/')[2]}"
    with (
        Cluster(workers, scheduler, progress) as cluster,
        Tracker().start_run(loaded.pipeline.model_copy(update=about), title) as run,
    ):
        table = _judge(snapshot, records, loaded, targets, cluster)
        stands_for = {label: targets.names[k] for label, k in targets.of_label.items()}
        run.log_parameters({"model": name, "lead": loaded.pipeline.signal.lead, "mapping": stands_for})
        log_store(run, snapshot.folder.address, snapshot.id, "evaluation")
        return _score(run, name, title, table, loaded, targets)


def _judge(
    snapshot: Snapshot, records: pd.DataFrame, model: Model, targets: Targets, cluster: Cluster
) -> pd.DataFrame:
    """The record table with the model's answers, and ``reason`` complete."""
    answers = model.answers(store_features(snapshot, model.recipe, cluster).rows, len(records))
    reason = np.select(
        [records["reason"] != "", ~records["label"].isin(list(targets.of_label)), answers["label"] == ""],
        [records["reason"], "label left out by the mapping", answers["note"]],
        "",
    )
    known = records[["record", "group", "label", "sex", "age", "fs"]]
    seen = has_seen(model, snapshot, records)
    added = {"predicted": answers["label"], "seen_in_training": seen, "reason": reason}
    return known.assign(**added).join(answers[[f"p_{name}" for name in model.classes]])


def _subgroups(scored: pd.DataFrame) -> dict[str, np.ndarray]:
    masks = {"all": np.ones(len(scored), bool)}
    if scored["seen_in_training"].any():
        masks["not seen in training"] = ~scored["seen_in_training"].to_numpy()
    masks |= {f"sex {sex}": (scored["sex"] == sex).to_numpy() for sex in sorted(set(scored["sex"]) - {""})}
    masks |= {
        name: scored["age"].between(*band, inclusive="left").to_numpy() for name, band in _AGE_BANDS.items()
    }
    return {name: mask for name, mask in masks.items() if mask.any()}


def _notes(table: pd.DataFrame, scored: pd.DataFrame, model: Model, targets: Targets) -> list[str]:
    notes = []
    if seen := scored["record"][scored["seen_in_training"]].tolist():
        notes.append(
            f"{len(seen)} of {len(scored)} records, or their patients, were in the training data, "
            f"so the overall score is optimistic: {some(seen, 3)}"
        )
    if lost := table["record"][
        table["label"].isin(list(targets.of_label)) & (table["reason"] != "")
    ].tolist():
        notes.append(f"{len(lost)} labelled records could not be judged and are in no score: {some(lost, 3)}")
    unmatched = [name for name, row in zip(model.classes, targets.membership, strict=True) if not row.any()]
    if count := int(scored["predicted"].isin(unmatched).sum()):
        notes.append(
            f"{count} answers count as wrong because no label stands for {' or '.join(unmatched)}; "
            "if one does, say so with --map LABEL=CLASS+CLASS"
        )
    return notes + list(filter(None, [low_rate_note(scored, model.pipeline)]))


def _flawless_note(scored: pd.DataFrame, codes: np.ndarray, right: np.ndarray, targets: Targets) -> list[str]:
    """Draws of patients without a mistake all score 1. The exact binomial limit shows how little that proves."""
    limits = []
    for k, name in enumerate(targets.names):
        if (own := codes == k).any() and right[own].all():
            patients = scored["group"][own].nunique()
            lowest = ((1 - CONFIDENCE) / 2) ** (1 / patients)
            limits.append(f"{lowest:.2f} for {name} ({patients:,} patients)")
    warning = "without a mistake in a class the intervals are too narrow: the share found could be as low as"
    return [f"{warning} {' and '.join(limits)}, and lower in a subgroup"] if limits else []


def _score(
    run: Run, name: str, title: str, table: pd.DataFrame, model: Model, targets: Targets
) -> Evaluation:
    scored, excluded = (
        table[table["reason"] == ""],
        table.loc[table["reason"] != "", ["record", "label", "reason"]],
    )
    if scored.empty:
        raise AfplatformError(
            f"the model could judge no labelled record: {some(sorted(set(excluded['reason'])), 2)}"
        )
    own = scored[[f"p_{name}" for name in model.classes]].to_numpy()
    codes, groups = scored["label"].map(targets.of_label).to_numpy(), scored["group"].to_numpy()
    probabilities, answers = own @ targets.membership, targets.answers(own)
    estimates, sizes = {}, {}
    for subgroup, mask in _subgroups(scored).items():
        scorer = Scorer(targets.names, codes[mask], probabilities[mask], answers[mask])
        draws, sizes[subgroup] = scorer.bootstrap(groups[mask], _DRAWS, seed=0), int(mask.sum())
        estimates[subgroup] = {m: Estimate.around(v, draws[m].to_numpy()) for m, v in scorer.values().items()}
    rows = [
        {"subgroup": subgroup, "records": sizes[subgroup], "metric": metric} | vars(estimate)
        for subgroup, metrics in estimates.items()
        for metric, estimate in metrics.items()
    ]
    notes, seen = _notes(table, scored, model, targets), int(scored["seen_in_training"].sum())
    notes += _flawless_note(scored, codes, answers == codes, targets)
    for note in notes:
        logger.warning("%s", note)

    calibration = calibration_table(targets.names, codes, probabilities)
    confusion = pd.crosstab(scored["label"], scored["predicted"]).reindex(
        columns=list(model.classes), fill_value=0
    )
    figures = {
        "confusion_matrix": confusion_figure(confusion, "Answers"),
        "calibration": calibration_figure(calibration),
    }
    images, metric = {name: png(figure) for name, figure in figures.items()}, main_metric(estimates["all"])
    summary = [
        headline(metric, estimates["all"][metric]),
        f"On {len(scored):,} records of {len(set(groups)):,} patients.",
    ]
    meanings = "; ".join(f"{label} stands for {targets.names[k]}" for label, k in targets.of_label.items())
    if len(targets.names) == 2:
        meanings += f". Sensitivity is the share of {targets.names[1]} that is found"
    sections = [
        Section(
            "Scores, with 95% intervals", [f"Labels: {meanings}.", _NARROW], _score_tables(estimates, sizes)
        ),
        exclusions(excluded),
        Section("Answers", figures=images),
    ]
    tables = {"subgroups": pd.DataFrame(rows), "calibration": calibration, "excluded": excluded}
    tables["predictions"] = scored.drop(columns=["reason", "fs"])
    with tempfile.TemporaryDirectory() as scratch:
        write_run_files(Path(scratch), tables, images)
        page = render(title, summary, [f"Note: {note}." for note in notes], sections)
        Path(scratch, "report.html").write_text(page, encoding="utf-8")
        run.log_folder(Path(scratch))
    counts = {"records": len(scored), "records_excluded": len(excluded), "records_seen_in_training": seen}
    run.log_metrics(with_intervals({"" if k == "all" else f"{k}.": v for k, v in estimates.items()}) | counts)
    run.tag({DESCRIPTION: " ".join([f"{summary[0]}.", summary[1], "See report.html under Artifacts."])})
    return Evaluation(
        run.id,
        name,
        targets.names,
        len(scored),
        len(excluded),
        seen,
        tables["subgroups"],
        notes,
        run.locate("report.html"),
    )


def _score_tables(estimates: dict[str, dict[str, Estimate]], sizes: dict[str, int]) -> list[pd.DataFrame]:
    overall = [[metric_title(metric), f"{estimate:.3f}"] for metric, estimate in estimates["all"].items()]
    wanted = (main_metric(estimates["all"]), "auc", "sensitivity", "specificity", "accuracy")
    shown = [metric for metric in wanted if metric in estimates["all"]]
    rows = [
        [name, sizes[name], *(f"{own[metric]:.2f}" for metric in shown)] for name, own in estimates.items()
    ]
    by_subgroup = pd.DataFrame(rows, columns=["Subgroup", "Records", *map(metric_title, shown)])
    return [pd.DataFrame(overall, columns=["", "All records"]), by_subgroup]
