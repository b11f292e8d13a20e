"""Running a study from a store to a registered model."""

import json
import os
import shlex
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from afplatform.cluster.pool import Cluster
from afplatform.learning.metrics import Estimate
from afplatform.pipeline import built_in_pipelines, load_pipeline
from afplatform.reports.study_report import answer
from afplatform.study import Study
from afplatform.tracking.location import without_credentials
from afplatform.tracking.registry import register
from afplatform.tracking.runs import Run, Tracker
from afplatform.tracking.studies import log_study
from afplatform.workflows.cohort import Cohort, study_records
from afplatform.workflows.feature_table import filled_snapshot
from afplatform.workflows.messages import without_nan
from afplatform.workflows.publishing import write_study_files
from afplatform.workflows.training import train


@dataclass(frozen=True)
class RunResult:
    """The MLflow run, the registered version, and the study's out-of-sample scores."""

    run_id: str
    model: str
    version: int
    champion: bool
    report: str
    _study: Study = field(repr=False)

    @property
    def records(self) -> int:
        """How many labelled records could be judged."""
        return len(self._study.cohort)

    @property
    def metrics(self) -> dict[str, float]:
        return _values(self._study.headline.score.metrics)

    @property
    def baselines(self) -> dict[str, dict[str, float]]:
        return {name: _values(score.metrics) for name, score in self._study.scores("baseline").items()}

    def to_dict(self) -> dict[str, Any]:
        """What ``run --json`` prints. An undefined number is None."""
        study = self._study
        main = [result for result in study.results if result.role == "model"]
        differences = study.differences(study.headline)
        return without_nan(
            {
                "run_id": self.run_id,
                "model": self.model,
                "version": self.version,
                "champion": self.champion,
                "report": self.report,
                "records": self.records,
                "patients": study.cohort["group"].nunique(),
                "excluded": len(study.excluded),
                "classes": list(study.model.classes),
                "design": study.headline.design.name,
                "metrics": self.metrics,
                "intervals": {k: [e.low, e.high] for k, e in study.headline.score.metrics.items()},
                "baselines": self.baselines,
                "differences": {name: {k: vars(e) for k, e in d.items()} for name, d in differences.items()},
                "variants": {name: _values(score.metrics) for name, score in study.scores("variant").items()},
                "designs": {result.design.name: _values(result.score.metrics) for result in main},
                "training_metrics": study.training_metrics,
                "snapshot": study.snapshot_id,
                "notes": study.notes,
            }
        )


def _values(metrics: Mapping[str, Estimate]) -> dict[str, float]:
    return {name: estimate.value for name, estimate in metrics.items()}


def run(
    pipeline: str | os.PathLike[str],
    store: str | os.PathLike[str],
    *,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> RunResult:
    """Compute features, evaluate by patient beside the baselines, fit, log to MLflow and register the model.

    ``pipeline`` is a built-in name or a YAML file; ``overrides`` has dotted keys such as ``evaluation.folds``.
    """
    spec, snapshot = load_pipeline(pipeline, overrides), filled_snapshot(store)
    records = study_records(snapshot, spec)
    Cohort(records[records["reason"] == ""], spec)  # fails now if the labels cannot support the study
    with Cluster(workers, scheduler, progress) as cluster, Tracker().start_run(spec) as active:
        command = _command(pipeline, snapshot.folder.address, overrides or {})
        return publish(active, train(spec, snapshot, records, cluster), command)


def _command(pipeline: str | os.PathLike[str], store: str, overrides: Mapping[str, Any]) -> str:
    name = os.fspath(pipeline)
    words = ["afplatform", "run", name if name in built_in_pipelines() else os.path.abspath(name)]
    words += ["--store", without_credentials(store)]
    for key, value in overrides.items():
        words += ["--set", f"{key}={json.dumps(value, default=str)}"]
    return shlex.join(words)


def publish(active: Run, study: Study, command: str = "afplatform retrain CONFIG --once") -> RunResult:
    """Log a study and register its model. The first version of a name becomes its champion."""
    with tempfile.TemporaryDirectory() as scratch:
        write_study_files(study, Path(scratch), command)
        log_study(active, study, Path(scratch), answer(study))
    version, champion = register(active, study)
    return RunResult(active.id, study.pipeline.name, version, champion, active.locate("report.html"), study)
