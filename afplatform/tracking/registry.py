"""Registering models and loading them back."""

import contextlib
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mlflow.artifacts
from mlflow.exceptions import MlflowException

from afplatform.errors import AfplatformError, UsageError
from afplatform.evaluation.study import Study
from afplatform.inference.fitted import FittedPipeline
from afplatform.messages import counted
from afplatform.reports.study_report import conclusion
from afplatform.tracking.location import without_credentials
from afplatform.tracking.packaging import MODEL_FILES, save_for_mlflow
from afplatform.tracking.runs import Run, Tracker

CHAMPION = "champion"
_LONGEST_QUOTE = 300
_REFERENCE = re.compile(r"(?:models:/)?(?P<name>[^@/]+)(?:@(?P<alias>[\w-]+)|/(?P<version>[0-9]{1,9}))?")


def register(run: Run, study: Study, may_be_champion: bool = True) -> tuple[int, bool]:
    """Add the study's model as a version. Returns its number, and whether it became the first champion."""
    client, name = run.tracker.client, study.pipeline.name
    with tempfile.TemporaryDirectory() as scratch:
        run.log_folder(save_for_mlflow(study.model, Path(scratch)), "model")
    try:
        client.create_registered_model(name, description=study.pipeline.description)
    except MlflowException as error:
        if error.error_code != "RESOURCE_ALREADY_EXISTS":
            raise
    title = client.get_run(run.id).info.run_name
    description = _description(study, title)
    version = client.create_model_version(
        name, f"{run.artifact_uri}/model", run.id, {"snapshot": study.snapshot_id}, description=description
    ).version
    client.update_run(run.id, name=f"{title} (v{version}, {counted(len(study.cohort), 'record')})")
    first = may_be_champion and CHAMPION not in client.get_registered_model(name).aliases
    if first:
        client.set_registered_model_alias(name, CHAMPION, str(version))
    return int(version), first


def _description(study: Study, run_name: str) -> str:
    """Markdown. The first line is what ``afplatform models`` prints."""
    metric, signal = study.main_metric, study.pipeline.signal
    score = f"{metric} {study.headline.score.metrics[metric]:.3f}"
    covariates = ", ".join(study.model.covariates.levels)
    takes = f"{_quoted(signal.lead_title)} in mV, {signal.shortest_s or signal.window_s:g} s or longer"
    takes += f", with {_quoted(covariates)}" if covariates else ""
    cohort = f", where {_quoted(study.pipeline.where)}" if study.pipeline.where else ""
    return "\n\n".join(
        [
            f"{score}, {study.headline.design.name}, on {len(study.tested)} records.",
            f"Takes {takes}, and gives one of {_quoted(', '.join(study.model.classes))}.",
            f"From the run {_quoted(run_name)}, on the store {_quoted(without_credentials(study.store))}{cohort}.",
            " ".join(conclusion(study)[1:]),
        ]
    )


def _quoted(text: str) -> str:
    """Users' text, which the UI is not to read as Markdown."""
    return "`" + " ".join(text.replace("`", "'").split())[:_LONGEST_QUOTE] + "`"


def find_version(tracker: Tracker, reference: str) -> Any:
    """The MLflow model version that ``NAME``, ``NAME@alias`` or ``NAME/version`` stands for."""
    parts, client = _REFERENCE.fullmatch(reference), tracker.client
    if parts is None:
        raise UsageError(f"{reference!r} names no model: write NAME, NAME@alias or NAME/version")
    with tracker.explained():
        try:
            if parts["version"]:
                return client.get_model_version(parts["name"], parts["version"])
            return client.get_model_version_by_alias(parts["name"], parts["alias"] or CHAMPION)
        except MlflowException as error:
            if error.error_code not in ("RESOURCE_DOES_NOT_EXIST", "INVALID_PARAMETER_VALUE"):
                raise
            names = ", ".join(model.name for model in client.search_registered_models(max_results=20))
            remedy = (
                f"check the alias or version; it has {names}"
                if names
                else "train one with `afplatform run`, or leave --model out for the bundled one"
            )
            raise AfplatformError(
                f"there is no model {reference} in {without_credentials(tracker.uri)}: {remedy}"
            ) from None


@contextlib.contextmanager
def model_files(tracker: Tracker, version: Any, name: str = "") -> Iterator[Path]:
    """A copy of a version's own folder, or of one file in it.

    The ``source`` of a copied version names the original, which may be gone; the registry knows the files' place.
    """
    with tempfile.TemporaryDirectory() as scratch:
        with tracker.explained():
            place = tracker.client.get_model_version_download_uri(version.name, version.version)
            source = f"{place.rstrip('/')}/data/{MODEL_FILES}/{name}".rstrip("/")
            try:
                path = mlflow.artifacts.download_artifacts(
                    source, dst_path=scratch, tracking_uri=tracker.uri, registry_uri=tracker.uri
                )
            except OSError as error:
                raise AfplatformError(
                    f"cannot read the files of {version.name}/{version.version} at {source}: {error}"
                ) from error
        yield Path(path)


def load_registered(tracker: Tracker, reference: str) -> FittedPipeline:
    """Only the model's own data is read: nothing that its MLflow metadata names is imported or run."""
    with model_files(tracker, find_version(tracker, reference)) as folder:
        return FittedPipeline.load(folder)


def training_run(tracker: Tracker, reference: str) -> str:
    """The id of the run that made a version. One that was brought from another MLflow has none here."""
    if run_id := find_version(tracker, reference).run_id:
        try:
            return tracker.client.get_run(run_id).info.run_id
        except MlflowException as error:
            if error.error_code != "RESOURCE_DOES_NOT_EXIST":
                raise
    raise AfplatformError(
        f"the run that trained {reference} is not in this MLflow, so choose with `afplatform promote`"
    )
