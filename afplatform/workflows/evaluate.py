"""Scoring a trained model on a labelled store."""

import logging
import os
import tempfile
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import Any

import pandas as pd

from afplatform.cluster.pool import Cluster
from afplatform.errors import AfplatformError, UsageError
from afplatform.evaluation.assessment import CLASS_COLUMNS, positive_class
from afplatform.evaluation.intervals import Estimate
from afplatform.evaluation.label_mapping import LabelMap, Targets
from afplatform.evaluation.metrics import main_metric
from afplatform.evaluation.selection import study_records
from afplatform.evaluation.validation import validate_model
from afplatform.folder import Address
from afplatform.inference.model import Model
from afplatform.messages import aligned, without_nan
from afplatform.pipeline import Pipeline
from afplatform.reports.titles import percent
from afplatform.reports.validation_report import write_validation_files
from afplatform.settings import validate
from afplatform.store.collection import Snapshot
from afplatform.tracking.runs import DESCRIPTION, Tracker
from afplatform.tracking.studies import log_assessment, log_store, with_intervals
from afplatform.workflows.predict import load_fitted

logger = logging.getLogger(__name__)


@dataclass(frozen=True, repr=False)
class Evaluation:
    """What `evaluate` gave. Printing it shows the headline scores by subgroup.

    Attributes
    ----------
    run_id, model, report : str
        The MLflow run, the model's name, and the path or URL of the HTML report.
    classes : tuple of str
        What was scored: the model's classes, joined by ``+`` where a label stands for several.
    records, excluded, seen_in_training : int
        Records scored, left out, and scored although the model had trained on them or their patient.
    metrics : dict
        The value of each metric on all scored records. With a prevalence, also ``ppv_at_prevalence`` and
        ``npv_at_prevalence``.
    subgroups : pandas.DataFrame
        A row for each ``subgroup`` and ``metric``, the subgroup ``all`` first, with ``records``, ``value``,
        ``low``, ``high``, ``patients`` and ``smallest_class``, the patients of its rarest class.
    class_scores : pandas.DataFrame
        A row for each ``label`` against the rest (of two, the positive one) and ``metric``, with ``value``,
        ``low`` and ``high``: sensitivity, specificity, predictive values, average precision, and calibration
        intercept and slope. The rows that rest on a given ``prevalence`` have it in that column.
    notes : list of str
        What a reader of the scores should know.

    Examples
    --------
    >>> import afplatform
    >>> store = afplatform.example_store()
    >>> afplatform.evaluate(store).to_dict()["records"]
    30
    """

    run_id: str
    model: str
    classes: tuple[str, ...]
    records: int
    excluded: int
    seen_in_training: int
    subgroups: pd.DataFrame
    notes: list[str]
    report: str
    class_scores: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=CLASS_COLUMNS))

    def __repr__(self) -> str:
        third = f"f1_{self.classes[1]}" if len(self.classes) == 2 else "accuracy"
        shown = [main_metric(self.metrics), "auc", third]
        rows = [("", "records", *shown)]
        for subgroup, own in self.subgroups.groupby("subgroup", sort=False):
            scores = own.set_index("metric").loc[shown, ["value", "low", "high"]].to_numpy()
            rows.append((subgroup, own["records"].iloc[0], *(f"{Estimate(*score):.3f}" for score in scores)))
        lines = [aligned(rows)]
        if len(self.classes) == 2:
            lines += [
                f"{row.metric.capitalize()} for {row.label}: {Estimate(row.value, row.low, row.high):.3f}"
                for row in self.class_scores.itertuples()
                if row.metric in ("sensitivity", "specificity")
            ]
        lines += [
            f"{row.metric[:3].upper()} of {row.label} at a prevalence of {percent(row.prevalence)}: "
            f"{Estimate(row.value, row.low, row.high):.4f}"
            for row in self.class_scores.dropna(subset="prevalence").itertuples()
        ]
        return "\n".join([*lines, f"MLflow run {self.run_id}", f"report: {self.report}"])

    @property
    def _overall(self) -> list[Any]:
        tables = (
            self.subgroups[self.subgroups["subgroup"] == "all"],
            self.class_scores.dropna(subset="prevalence"),
        )
        return [row for table in tables for row in table.itertuples()]

    @property
    def metrics(self) -> dict[str, float]:
        return {row.metric: row.value for row in self._overall}

    def to_dict(self) -> dict[str, Any]:
        """Give what ``evaluate --json`` prints.

        Returns
        -------
        dict
            Plain values, with None for an undefined number.
        """
        intervals = {row.metric: [row.low, row.high] for row in self._overall}
        content: dict[str, Any] = {"metrics": self.metrics, "intervals": intervals}
        content["subgroups"] = self.subgroups.to_dict("records")
        content["class_scores"] = self.class_scores.to_dict("records")
        return without_nan(vars(self) | content)


def evaluate(
    store: Address,
    model: Address | Model | None = None,
    *,
    mapping: LabelMap | None = None,
    where: str | None = None,
    lead: str | None = None,
    prevalence: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Evaluation:
    """Score a trained model on a labelled store, overall and by subgroup, and log it to MLflow.

    Parameters
    ----------
    store : str or path
        The store's folder or URL.
    model : str, path or Model, default None
        As for `load_model`, or a loaded model. None is the bundled AF model.
    mapping : dict, default None
        For a label, the class or list of classes that count as right, or None to leave it out. Any other
        label stands for the class of its own name.
    where : str, default None
        A condition on the records to score, as in a pipeline. None is all: the model's ``target`` and
        ``quality`` apply here, but not its ``where`` or ``per_patient``.
    lead : str, default None
        The lead to use. None is the one that the model was trained on.
    prevalence : float, default None
        The share of records, between 0 and 1, that have the positive class where the model is to be used.
        PPV and NPV are then also given for it. Of three or more classes the positive one is that named by the
        model's ``evaluation.positive``, or else AF.
    workers : int, default None
        Local worker processes; 0 works in this process. None is one per core, or none for a small job.
    scheduler : str, default None
        The address of a running Dask cluster to use instead, such as ``tcp://127.0.0.1:8786``.
    progress : bool, default False
        Show progress bars on stderr.

    Returns
    -------
    Evaluation
        The scores with their 95% intervals, and where the report is.

    Examples
    --------
    >>> import afplatform
    >>> store = afplatform.example_store()
    >>> afplatform.evaluate(store, mapping={"other": None}).metrics["auc"] > 0.9
    True
    """
    if prevalence is not None and not (isinstance(prevalence, Real) and 0 < prevalence < 1):
        raise UsageError(
            f"the prevalence is {prevalence!r}: give a share between 0 and 1, such as 0.02 for 2%"
        )
    snapshot, loaded = Snapshot.filled(store), load_fitted(model).with_lead(lead)
    trained = loaded.pipeline
    own: dict[str, Any] = {
        "where": where,
        "per_patient": None,
        "evaluation": {},
        "covariates": (),
        "baselines": (),
    }
    own |= {} if trained.target else {"relabel": {}}
    records = study_records(snapshot, validate(Pipeline, dict(trained) | own, "evaluate"))
    labels = set(records["label"][records["reason"] == ""])
    if not labels:
        raise AfplatformError(
            f"{snapshot.folder.address} has no labels: add them with `afplatform ingest --labels`"
        )
    trained_as = {old: new for old, new in trained.relabel.items() if old in labels and not trained.target}
    targets = Targets.of(labels, loaded.classes, trained_as | dict(mapping or {}))
    if prevalence and positive_class(targets.names, loaded.pipeline.evaluation.positive) is None:
        raise UsageError(
            f"a prevalence needs a positive class, and it is unclear which of {', '.join(targets.names)} that is: "
            "join the labels into two sets with --map"
        )
    name = model.name if isinstance(model, Model) else os.fspath(model or "bundled")
    about = {
        "name": f"{loaded.pipeline.name}-evaluations",
        "description": "Trained models scored on other stores.",
    }
    title = f"{name} on {snapshot.folder.address.rpartition('/')[2]}"
    chosen = {"where": where, "lead": lead, "prevalence": prevalence}
    run_name = ", ".join([title, *(f"{key}={value}" for key, value in chosen.items() if value)])
    with (
        Cluster(workers, scheduler, progress) as cluster,
        Tracker().start_run(loaded.pipeline.model_copy(update=about), run_name) as run,
        tempfile.TemporaryDirectory() as scratch,
    ):
        stands_for = {label: targets.names[k] for label, k in targets.of_label.items()}
        run.log_parameters(
            {
                "model": name,
                "lead": trained.signal.lead or " ".join(trained.signal.listed) or "any",
                "mapping": stands_for,
            }
        )
        run.log_parameters({k: v for k, v in {"prevalence": prevalence, "where": where}.items() if v})
        log_store(run, snapshot.folder.address, snapshot.id, "evaluation")
        found = validate_model(snapshot, records, loaded, targets, cluster, prevalence)
        if trained.where and not where:
            found.notes.append(
                f"the model was trained where {trained.where}, but all records are scored: "
                "give that condition to --where to score only such patients"
            )
        for note in found.notes:
            logger.warning("%s", note)
        score, cohort = write_validation_files(found, title, Path(scratch))
        run.log_folder(Path(scratch))
        counts = len(found.scored), len(found.excluded), int(found.scored["seen_in_training"].sum())
        sizes = dict(zip(("records", "records_excluded", "records_seen_in_training"), counts, strict=True))
        subgroups = found.assessment.subgroups
        run.log_scores(
            with_intervals({"" if k == "all" else f"{k}.": v for k, v in subgroups.items()}) | sizes
        )
        log_assessment(run, found.assessment)
        run.tag({DESCRIPTION: f"{score}. {cohort} See report.html under Artifacts."})
    report = run.locate("report.html")
    by_subgroup, by_class = found.assessment.subgroup_table(), found.assessment.class_table()
    return Evaluation(run.id, name, targets.names, *counts, by_subgroup, found.notes, report, by_class)
