"""Running a study from a store to a registered model."""

import json
import os
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from afplatform.cluster.pool import Cluster
from afplatform.evaluation.assessment import Assessment
from afplatform.evaluation.cohort import Cohort
from afplatform.evaluation.intervals import Estimate
from afplatform.evaluation.samples import assemble
from afplatform.evaluation.selection import study_records
from afplatform.evaluation.study import Study
from afplatform.evaluation.training import train
from afplatform.folder import Address
from afplatform.messages import without_nan
from afplatform.pipeline import PipelineSource, built_in_pipelines, load_pipeline
from afplatform.reports.study_report import score_summary
from afplatform.settings import plain_settings
from afplatform.store.collection import Snapshot
from afplatform.tracking.location import without_credentials
from afplatform.tracking.naming import run_name
from afplatform.tracking.runs import Tracker
from afplatform.tracking.studies import publish


@dataclass(frozen=True, repr=False)
class RunResult:
    """What `run` gave. Printing it shows the headline scores.

    Attributes
    ----------
    run_id : str
        The MLflow run.
    model : str
        The name of the registered model.
    version : int
        Its version: ``load_model(f"{model}/{version}")`` loads it.
    champion : bool
        Whether this version became the champion.
    report : str
        The path or URL of the HTML report.
    records : int
        Records that were scored: the labelled ones that could be analysed, or under a fixed split its test set.
    metrics : dict
        The out-of-sample value of each metric.
    baselines : dict
        The same for each baseline.
    verdicts : dict
        For each baseline, whether the model ``beats`` it, and ``p``, corrected for the number of baselines.
    predictions : pandas.DataFrame
        A row for each scored record, by models that had not seen its patient: ``record``, ``group`` (a number
        for all that share a patient or their samples), ``label``, ``fold`` under cross-validation,
        ``predicted``, ``p_<class>`` and ``patient``.

    Examples
    --------
    >>> import afplatform
    >>> store = afplatform.example_store()
    >>> spec = {
    ...     "name": "example-result",
    ...     "signal": {"lead": "II", "fs_hz": 200, "window_s": 20},
    ...     "features": ["heart_rate"],
    ...     "model": {"steps": ["standardise", "lda"]},
    ...     "evaluation": {"folds": 3},
    ... }
    >>> afplatform.run(spec, store).predictions.columns.tolist()
    ['record', 'group', 'label', 'fold', 'predicted', 'p_af', 'p_normal', 'p_other', 'patient']
    """

    run_id: str
    model: str
    version: int
    champion: bool
    report: str
    _study: Study

    def __repr__(self) -> str:
        standing = "the champion" if self.champion else "the champion is unchanged"
        registered = f"registered {self.model}/{self.version} ({standing}); MLflow run {self.run_id}"
        return f"{score_summary(self._study)}\n{registered}\nreport: {self.report}"

    @property
    def predictions(self) -> pd.DataFrame:
        return self._study.predictions().join(self._study.cohort["patient"]).reset_index(drop=True)

    @property
    def records(self) -> int:
        return len(self._study.tested)

    @property
    def metrics(self) -> dict[str, float]:
        return _values(self._estimates)

    @cached_property
    def _estimates(self) -> dict[str, Estimate]:
        given = self._study.pipeline.evaluation.prevalence
        return self._study.headline.score.metrics | (
            Assessment.of(self._study).at_prevalence if given else {}
        )

    @property
    def baselines(self) -> dict[str, dict[str, float]]:
        return {name: _values(score.metrics) for name, score in self._study.scores("baseline").items()}

    @property
    def verdicts(self) -> dict[str, dict[str, Any]]:
        return {name: vars(verdict).copy() for name, verdict in self._study.verdicts.items()}

    def to_dict(self) -> dict[str, Any]:
        """Give what ``run --json`` prints.

        Returns
        -------
        dict
            Plain values, with None for an undefined number.
        """
        study = self._study
        main = [result for result in study.results if result.role == "model"]
        differences = study.differences(study.headline)
        score = study.headline.score
        spread = {name: score.spread(name) for name in score.metrics if score.resampled}
        return without_nan(
            {
                "run_id": self.run_id,
                "model": self.model,
                "version": self.version,
                "champion": self.champion,
                "report": self.report,
                "records": self.records,
                "patients": study.tested["group"].nunique(),
                "cohort_records": len(study.cohort),
                "excluded": len(study.excluded),
                "classes": list(study.model.classes),
                "design": study.headline.design.name,
                "metrics": self.metrics,
                "intervals": {k: [e.low, e.high] for k, e in self._estimates.items()},
                "baselines": self.baselines,
                "differences": {name: {k: vars(e) for k, e in d.items()} for name, d in differences.items()},
                "verdicts": self.verdicts,
                "above_chance": vars(study.above_chance),
                "spread": {k: [e.low, e.high] for k, e in spread.items()},
                "variants": {name: _values(score.metrics) for name, score in study.scores("variant").items()},
                "designs": {result.design.name: _values(result.score.metrics) for result in main},
                "groups": study.group_table.to_dict("records"),
                "search": study.model_tables.get("search", pd.DataFrame()).to_dict("records"),
                "training_metrics": study.training_metrics,
                "snapshot": study.snapshot_id,
                "notes": study.notes,
            }
        )


def _values(metrics: Mapping[str, Estimate]) -> dict[str, float]:
    return {name: estimate.value for name, estimate in metrics.items()}


def run(
    pipeline: PipelineSource,
    store: Address,
    *,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> RunResult:
    """Train and evaluate a pipeline, log it to MLflow and register its model.

    The model is scored on patients that it has not seen, beside simple baselines on the same splits.
    The first version of a name becomes its champion.

    Parameters
    ----------
    pipeline : str, path or dict
        A built-in pipeline's name, a YAML file, or a dict with the keys of such a file. The model is
        registered under its ``name``, which for a dict without one is "pipeline".
    store : str or path
        The store's folder or URL.
    overrides : dict, default None
        Settings to change, under dotted keys, as in ``{"evaluation.folds": 5}``.
    workers : int, default None
        Local worker processes; 0 works in this process. None is one per core, or none for a small job.
    scheduler : str, default None
        The address of a running Dask cluster to use instead, such as ``tcp://127.0.0.1:8786``.
    progress : bool, default False
        Show progress bars on stderr.

    Returns
    -------
    RunResult
        The scores, each record's prediction, and where the model and the report are.

    Examples
    --------
    >>> import afplatform
    >>> store = afplatform.example_store()
    >>> spec = {
    ...     "name": "example-run",
    ...     "signal": {"lead": "II", "fs_hz": 200, "window_s": 20},
    ...     "features": ["heart_rate"],
    ...     "model": {"steps": ["standardise", "lda"]},
    ...     "evaluation": {"folds": 3},
    ... }
    >>> result = afplatform.run(spec, store)
    >>> result.metrics["auc"] > 0.8, len(result.predictions)
    (True, 30)
    """
    spec, snapshot = load_pipeline(pipeline, overrides), Snapshot.filled(store)
    records = study_records(snapshot, spec)
    Cohort(records[records["reason"] == ""], spec)  # fails now if the labels cannot support the study
    tracker = Tracker()
    name = run_name(tracker, spec, without_credentials(snapshot.folder.address), overrides or {})
    with Cluster(workers, scheduler, progress) as cluster, tracker.start_run(spec, name) as active:
        command = _command(pipeline, snapshot.folder.address, overrides or {})
        study = train(assemble(spec, snapshot, records, cluster), cluster)
        version, champion = publish(active, study, command)
        return RunResult(active.id, spec.name, version, champion, active.locate("report.html"), study)


def _command(pipeline: PipelineSource, store: str, overrides: Mapping[str, Any]) -> str:
    if isinstance(pipeline, Mapping):
        name, overrides = "pipeline.yaml", {}  # among the run's files
    elif (name := os.fspath(pipeline)) not in built_in_pipelines():
        name = os.path.abspath(name)
    words = ["afplatform", "run", name, "--store", without_credentials(store)]
    for key, value in plain_settings(overrides).items():
        words += ["--set", f"{key}={json.dumps(value)}"]
    return shlex.join(words)
