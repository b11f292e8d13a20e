"""Registering models and loading them back."""

import re
import tempfile
import warnings
from pathlib import Path
from typing import Any

import mlflow.artifacts
import mlflow.pyfunc
from mlflow.exceptions import MlflowException
from mlflow.models import ModelSignature
from mlflow.types import ParamSchema, ParamSpec

from afplatform._version import __version__
from afplatform.errors import AfplatformError, UsageError
from afplatform.evaluation.study import Study
from afplatform.inference.fitted import FittedPipeline
from afplatform.tracking.location import without_credentials
from afplatform.tracking.runs import Run, Tracker

CHAMPION = "champion"
MODEL_FILES = "afplatform"
_REFERENCE = re.compile(r"(?:models:/)?(?P<name>[^@/]+)(?:@(?P<alias>[\w-]+)|/(?P<version>[0-9]{1,9}))?")


def register(run: Run, study: Study, may_be_champion: bool = True) -> tuple[int, bool]:
    """Add the study's model as a version. Returns its number, and whether it became the first champion."""
    client, name = run.tracker.client, study.pipeline.name
    with tempfile.TemporaryDirectory() as scratch:
        _save_for_mlflow(study.model, Path(scratch))
        run.log_folder(Path(scratch, "model"), "model")
    try:
        client.create_registered_model(name, description=study.pipeline.description)
    except MlflowException as error:
        if error.error_code != "RESOURCE_ALREADY_EXISTS":
            raise
    metric = study.main_metric
    description = (
        f"{metric} {study.headline.score.metrics[metric]:.3f}, {study.headline.design.name}, "
        f"on {len(study.tested)} records."
    )
    version = client.create_model_version(
        name, f"{run.artifact_uri}/model", run.id, {"snapshot": study.snapshot_id}, description=description
    ).version
    first = may_be_champion and CHAMPION not in client.get_registered_model(name).aliases
    if first:
        client.set_registered_model_alias(name, CHAMPION, str(version))
    return int(version), first


def _save_for_mlflow(model: FittedPipeline, folder: Path) -> None:
    model.save(folder / MODEL_FILES)
    parameters = ParamSchema([ParamSpec("fs", "double", 0.0), ParamSpec("lead", "string", "")])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*input example")
        mlflow.pyfunc.save_model(
            str(folder / "model"),
            loader_module="afplatform.tracking.pyfunc",
            data_path=str(folder / MODEL_FILES),
            signature=ModelSignature(params=parameters),
            pip_requirements=[f"afplatform>={__version__}"],
        )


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


def load_registered(tracker: Tracker, reference: str) -> FittedPipeline:
    """Only the model's own data is read: nothing that its MLflow metadata names is imported or run."""
    version = find_version(tracker, reference)
    with tracker.explained(), tempfile.TemporaryDirectory() as scratch:
        source = f"{version.source}/data/{MODEL_FILES}"
        try:
            folder = mlflow.artifacts.download_artifacts(source, dst_path=scratch, tracking_uri=tracker.uri)
        except OSError as error:
            raise AfplatformError(f"cannot read the files of {reference} at {source}: {error}") from error
        return FittedPipeline.load(Path(folder))
