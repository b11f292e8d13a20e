"""What a study leaves in MLflow."""

import contextlib
import json
import logging
import platform
import tempfile
from collections.abc import Mapping, Sequence
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from mlflow.entities import Dataset, DatasetInput, InputTag

from afplatform._version import __version__
from afplatform.evaluation.assessment import Assessment
from afplatform.evaluation.intervals import Estimate
from afplatform.evaluation.participants import few_events_note
from afplatform.evaluation.study import Result, Study
from afplatform.reports.page import Section
from afplatform.reports.run_files import write_study_files
from afplatform.reports.study_report import conclusion
from afplatform.tables import write_table
from afplatform.tracking.location import without_credentials
from afplatform.tracking.naming import flatten, parameters
from afplatform.tracking.registry import register
from afplatform.tracking.runs import DESCRIPTION, Run

logger = logging.getLogger(__name__)

_LIBRARIES = ("numpy", "scipy", "numba", "scikit-learn", "lightgbm", "dask", "xarray", "zarr", "mlflow")


def log_store(run: Run, address: str, snapshot: str, purpose: str) -> None:
    """The store as the run's dataset, with the snapshot as its digest."""
    store = without_credentials(address)
    run.log_parameters({"store": store, "snapshot": snapshot})
    dataset = Dataset(store.rpartition("/")[2], snapshot, "afplatform-store", json.dumps({"uri": store}))
    run.tracker.client.log_inputs(run.id, [DatasetInput(dataset, [InputTag("mlflow.data.context", purpose)])])


def publish(
    run: Run, study: Study, command: str, *, opening: Sequence[Section] = (), may_be_champion: bool = True
) -> tuple[int, bool]:
    """Log a study and register its model. Returns the version, and whether it became the first champion."""
    assessment = Assessment.of(study)
    for note in filter(None, [few_events_note(study), assessment.prevalence_note]):
        logger.warning("%s", note)
        study.notes.append(note)
    with tempfile.TemporaryDirectory() as scratch:
        write_study_files(study, assessment, Path(scratch), command, opening)
        _log_study(run, study, Path(scratch))
    log_assessment(run, assessment)
    return register(run, study, may_be_champion)


def log_assessment(run: Run, assessment: Assessment) -> None:
    """Each class's scores against the rest, and the predictive values at the prevalence that was given."""
    by_class = {f"class.{name}.": scores for name, scores in assessment.by_class.items()}
    run.log_metrics(with_intervals(by_class | {"": assessment.at_prevalence}))


def _log_study(run: Run, study: Study, folder: Path) -> None:
    """Parameters, metrics and a folder of files on the run, and a child run for each variant and design."""
    versions = {"afplatform": __version__, "python": platform.python_version()}
    for name in _LIBRARIES:
        with contextlib.suppress(PackageNotFoundError):
            versions[name] = version(name)
    run.log_parameters(parameters(study.pipeline) | {"design": study.headline.design.name})
    log_store(run, study.store, study.snapshot_id, "training")
    description = "\n\n".join([*conclusion(study), "See report.html under Artifacts."])
    run.tag(
        {DESCRIPTION: description, "pipeline": study.pipeline.name, "classes": ", ".join(study.model.classes)}
    )
    run.log_parameters({f"version.{name}": number for name, number in versions.items()})

    counts = {"records": len(study.tested), "patients": study.tested["group"].nunique()}
    counts |= {"records_excluded": len(study.excluded), "cohort_records": len(study.cohort)}
    counts |= {f"over.{name}.p": verdict.p for name, verdict in study.verdicts.items()}
    apparent = {f"training.{name}": value for name, value in study.training_metrics.items()}
    run.log_scores(_metrics(study, study.headline) | counts | apparent)
    if (curve := study.model_tables.get("out_of_bag")) is not None:
        run.log_curve("out_of_bag_error", dict(zip(curve["trees"], curve["error"], strict=True)))

    facts = {"store": without_credentials(study.store), "snapshot": study.snapshot_id}
    lists = {"parts": study.snapshot_keys, "versions": versions, "notes": study.notes}
    (folder / "snapshot.json").write_text(json.dumps(facts | lists, indent=2), encoding="utf-8")
    run.log_folder(folder)

    compared = [result for result in study.results if result.role != "baseline"]
    if len(compared) > 1 or study.headline.score.resampled:
        for result in compared:
            _log_child(run, study, result)
    if search := study.pipeline.search:
        for row in study.model_tables["search"].to_dict("records"):
            with run.child(f"candidate {row.pop('candidate')}") as child:
                child.log_parameters({key: row.pop(key) for key in search.over})
                child.tag({DESCRIPTION: "A candidate of the search. The best inner score is optimistic."})
                child.log_metrics({str(name): float(value) for name, value in row.items()})


def _log_child(parent: Run, study: Study, result: Result) -> None:
    model = study.pipeline.variant(result.name) if result.role == "variant" else study.pipeline.model
    with (
        parent.child(f"{result.name}, {result.design.name}") as child,
        tempfile.TemporaryDirectory() as scratch,
    ):
        described = {"design": result.design.name, "variant": result.name}
        child.log_parameters(flatten({"model": model.model_dump(mode="json")}) | described)
        child.tag({DESCRIPTION: f"The {result.role} {result.name} under the design {result.design.name}."})
        child.log_metrics(_metrics(study, result))
        write_table(
            result.score.splits, Path(scratch, "resamples.csv" if result.score.resampled else "folds.csv")
        )
        child.log_folder(Path(scratch))


def _metrics(study: Study, result: Result) -> dict[str, float]:
    """A result, the baselines on its splits, and its differences from them."""
    groups = {"": result.score.metrics}
    groups |= {f"baseline.{name}.": s.metrics for name, s in study.scores("baseline", result.design).items()}
    groups |= {f"over.{name}.": difference for name, difference in study.differences(result).items()}
    return with_intervals(groups)


def with_intervals(groups: Mapping[str, Mapping[str, Estimate]]) -> dict[str, float]:
    """Estimates under their group's prefix, each with ``_low`` and ``_high``."""
    return {
        f"{prefix}{name}{suffix}": number
        for prefix, estimates in groups.items()
        for name, estimate in estimates.items()
        for suffix, number in (("", estimate.value), ("_low", estimate.low), ("_high", estimate.high))
    }
