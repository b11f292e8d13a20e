"""What a retraining leaves in MLflow, and what the next one reads back."""

import json
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from mlflow.entities import ViewType

from afplatform.errors import AfplatformError
from afplatform.pipeline import Pipeline
from afplatform.released import check_format
from afplatform.reports.retraining_report import drift_page
from afplatform.tables import write_table
from afplatform.tracking.champions import DECISION, decision_tags, pages
from afplatform.tracking.runs import DESCRIPTION, Run, Tracker

FORMAT_VERSION = 1
_FOLDER = "retraining"
_TAG = "afplatform.retraining"
_TEST = "afplatform.promotion_test"
_AFTERWARDS = "afplatform.recorded_afterwards"


@dataclass(frozen=True)
class Checkpoint:
    """What a retraining has dealt with. It counts only once its run has finished."""

    inputs: str  # digest of the labelled records, the pipeline and the rule
    snapshot_keys: list[str]
    rejected: list[str]  # digests of the rejected files' locations


def _runs(tracker: Tracker, name: str, status: str, most: int) -> list[Any]:
    experiment = tracker.client.get_experiment_by_name(name)
    if experiment is None:
        return []
    condition = f"tags.`{_TAG}` = 'true' and attributes.status = '{status}'"
    order = ["attributes.start_time DESC"]
    return tracker.client.search_runs([experiment.experiment_id], condition, max_results=most, order_by=order)


def close_dead_runs(tracker: Tracker, name: str) -> None:
    """For the holder of the lock: a retraining still marked as running was killed, on whichever host."""
    for run in _runs(tracker, name, "RUNNING", 100):
        inside = f"tags.`mlflow.parentRunId` = '{run.info.run_id}' and attributes.status = 'RUNNING'"
        for dead in [*tracker.client.search_runs([run.info.experiment_id], inside), run]:
            tracker.client.set_terminated(dead.info.run_id, "KILLED")


@contextmanager
def start_retraining(tracker: Tracker, pipeline: Pipeline, title: str) -> Iterator[Run]:
    with tracker.start_run(pipeline, title) as run:
        run.tag({_TAG: "true"})
        yield run


class _FailedEarlier(Exception):
    """Ends a run as failed, with its text as the error."""


def record_failure(
    tracker: Tracker, pipeline: Pipeline, title: str, during_s: tuple[float, float], cause: str
) -> str:
    """The id of a failed retraining's run. If it had not got as far as starting one, that is made now."""
    if experiment := tracker.client.get_experiment_by_name(pipeline.name):
        first, last = (int(moment * 1000) for moment in during_s)
        condition = f"tags.`{_TAG}` = 'true' and attributes.start_time >= {first}"
        condition += f" and attributes.start_time <= {last}"
        for found in tracker.client.search_runs([experiment.experiment_id], condition):
            if _AFTERWARDS not in found.data.tags and found.info.status != "FINISHED":
                tracker.client.set_tag(found.info.run_id, DECISION, "failed")
                return found.info.run_id
    with suppress(_FailedEarlier), start_retraining(tracker, pipeline, title) as run:
        run.tag({_AFTERWARDS: "true", DECISION: "failed", DESCRIPTION: _as_code([cause])})
        raise _FailedEarlier(cause)
    return run.id


@dataclass(frozen=True)
class PastRun:
    """``decision`` is that of a retraining, and empty for any other run."""

    id: str
    start_s: float
    decision: str
    metrics: dict[str, float]


def past_runs(tracker: Tracker, name: str) -> list[PastRun]:
    """The runs of a model's experiment that have ended, oldest first."""
    if (experiment := tracker.client.get_experiment_by_name(name)) is None:
        return []
    found = []
    for run in pages(tracker.client.search_runs, experiment_ids=[experiment.experiment_id]):
        if run.info.status != "RUNNING":
            decision = run.data.tags.get(DECISION, "") if run.info.status == "FINISHED" else "failed"
            decision *= _TAG in run.data.tags
            found.append(PastRun(run.info.run_id, run.info.start_time / 1000, decision, run.data.metrics))
    return sorted(found, key=lambda run: run.start_s)


@contextmanager
def downloaded(tracker: Tracker, run_id: str, name: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as scratch:
        try:
            yield Path(tracker.client.download_artifacts(run_id, name, scratch))
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise AfplatformError(
                f"cannot read {name} of the MLflow run {run_id} ({error}): restore the run's files"
            ) from error


def last_checkpoint(tracker: Tracker, name: str) -> Checkpoint | None:
    for run in _runs(tracker, name, "FINISHED", 1):
        with downloaded(tracker, run.info.run_id, f"{_FOLDER}/checkpoint.json") as path:
            content = json.loads(path.read_bytes())
            check_format(f"the last retraining of {name} has", content.pop("format_version"), FORMAT_VERSION)
            return Checkpoint(**content)
    return None


def note_test(run: Run, test: Mapping[str, Any]) -> None:
    run.tag({_TEST: json.dumps(test)})


def tests_since(tracker: Tracker, name: str, since_s: float) -> list[dict[str, Any]]:
    """What ``note_test`` noted on the retrainings that finished, deleted ones included."""
    condition = f"tags.`{_TEST}` LIKE '%' and attributes.status = 'FINISHED'"
    condition += f" and attributes.start_time > {since_s * 1000:.0f}"
    experiments = [tracker.client.get_experiment_by_name(name).experiment_id]
    runs = pages(
        tracker.client.search_runs,
        experiment_ids=experiments,
        filter_string=condition,
        run_view_type=ViewType.ALL,
    )
    return [json.loads(run.data.tags[_TEST]) for run in runs]


def snapshot_keys_of(tracker: Tracker, run_id: str) -> list[str]:
    """The parts and label tables that a study was run on."""
    with downloaded(tracker, run_id, "snapshot.json") as path:
        return list(json.loads(path.read_bytes())["parts"])


def validation_of(tracker: Tracker, run_id: str) -> pd.DataFrame:
    """A study's out-of-sample predictions, as text. Cells still have their guard against spreadsheets."""
    with downloaded(tracker, run_id, "tables/predictions.csv") as path:
        return pd.read_csv(path, dtype="str", keep_default_na=False)


def excluded_from(tracker: Tracker, run_id: str) -> pd.DataFrame:
    """The ``label`` and ``reason`` of each record that a study left out, as `validation_of` gives text."""
    with downloaded(tracker, run_id, "tables/excluded.csv") as path:
        return pd.read_csv(path, dtype="str", keep_default_na=False, usecols=["label", "reason"])


def _as_code(paragraphs: list[str]) -> str:
    """Indented, so that the UI does not read users' labels as Markdown."""
    return "\n".join(f"    {line}" for line in "\n".join(paragraphs).splitlines())[:4000]


def log_retraining(
    run: Run, result: Mapping[str, Any], checkpoint: Checkpoint, tables: Mapping[str, pd.DataFrame]
) -> None:
    """``result`` is what ``retrain --json`` prints. What needs attention is known only once the run has ended."""
    result = {key: value for key, value in result.items() if key != "attention"}
    summary = _as_code([result["decision"], *result["reasons"]])
    drifted = sorted({row["kind"] for row in result["drift"] if row["drifted"]})
    tags = {DESCRIPTION: summary, "afplatform.drift": ", ".join(drifted) or "none"}
    run.tag(decision_tags(result["decision"], result["reasons"]) | tags)
    run.log_parameters({f"rule.{key}": value for key, value in result["rule"].items()})

    metrics = {f"retraining.{key}": result[key] for key in ("new_records", "new_labels", "features_computed")}
    for title in ("held_out", "earlier_labels", "test"):
        if comparison := result[title]:
            metrics[f"{title}.patients"] = comparison["patients"]
            for role in ("champion", "challenger", "gain"):
                for suffix, key in (("", "value"), ("_low", "low"), ("_high", "high")):
                    metrics[f"{title}.{role}.{comparison['metric']}{suffix}"] = comparison[role][key]
    metrics |= {f"test.{key}": result["test"][key] for key in ("p", "level") if result["test"]}
    for row in result["drift"]:
        key = f"drift.{row['kind']}"
        metrics[key] = max(metrics.get(key, 0), row["distance"])
    run.log_metrics({name: value for name, value in metrics.items() if value is not None})

    with tempfile.TemporaryDirectory() as scratch:
        for name, content in (("decision", result), ("checkpoint", asdict(checkpoint))):
            text = json.dumps({"format_version": FORMAT_VERSION, **content}, indent=2)
            Path(scratch, f"{name}.json").write_text(text, encoding="utf-8")
        for name, table in tables.items():
            write_table(table, Path(scratch, f"{name}.csv"))
        run.log_folder(Path(scratch), _FOLDER)
    if result["challenger"] is None:  # otherwise the challenger's report opens with the same
        with tempfile.TemporaryDirectory() as scratch:
            Path(scratch, "report.html").write_text(drift_page(result), encoding="utf-8")
            run.log_folder(Path(scratch))
