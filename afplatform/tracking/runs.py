"""Opening MLflow, and runs that always end. Nothing here touches MLflow's global state."""

import contextlib
import math
import re
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import requests
from filelock import FileLock
from mlflow import MlflowClient
from mlflow.entities import Metric, Param
from mlflow.exceptions import MlflowException
from sqlalchemy.exc import SQLAlchemyError

from afplatform._version import __version__
from afplatform.errors import AfplatformError
from afplatform.home import home
from afplatform.pipeline import Pipeline
from afplatform.tracking.location import is_server, tracking_uri, without_credentials

_PROBE_TIMEOUT_S = 5
_LONGEST_PARAMETER = 6000
DESCRIPTION = "mlflow.note.content"


def _key(name: str) -> str:
    """MLflow refuses most punctuation in a name, and class names such as ``~`` end up in them."""
    return re.sub(r"[^\w. -]", lambda match: f"x{ord(match[0]):02x}", name)[:250]


class Tracker:
    """A connection to the embedded database or to a server."""

    def __init__(self) -> None:
        self.uri = tracking_uri()
        with self.explained():
            if is_server(self.uri):
                self._probe()
                self.client = MlflowClient(self.uri, self.uri)
            else:
                # The first use creates the tables, which two processes must not do at once.
                with FileLock(home() / "mlflow.lock"):
                    self.client = MlflowClient(self.uri, self.uri)
                    self.client.search_registered_models(max_results=1)

    def _probe(self) -> None:
        try:
            requests.get(f"{self.uri.rstrip('/')}/health", timeout=_PROBE_TIMEOUT_S, allow_redirects=False)
        except requests.exceptions.SSLError:
            return  # something answers, and MLflow has certificate settings of its own
        except requests.RequestException as error:
            raise AfplatformError(
                f"cannot reach the MLflow server at {without_credentials(self.uri)}: "
                "check MLFLOW_TRACKING_URI and that the server runs"
            ) from error

    @contextlib.contextmanager
    def explained(self) -> Iterator[None]:
        try:
            yield
        except (MlflowException, SQLAlchemyError) as error:
            cause = str(error).partition("\n")[0]
            raise AfplatformError(without_credentials(f"MLflow at {self.uri} failed: {cause}")) from error

    def _experiment(self, name: str, description: str) -> str:
        if self.client.get_experiment_by_name(name) is None:
            artifacts = None if is_server(self.uri) else (home() / "artifacts" / name).as_uri()
            try:
                return self.client.create_experiment(name, artifacts, {DESCRIPTION: description})
            except MlflowException as error:
                if error.error_code != "RESOURCE_ALREADY_EXISTS":
                    raise
        experiment = self.client.get_experiment_by_name(name)
        if experiment.lifecycle_stage != "active":
            raise AfplatformError(
                f"the MLflow experiment {name} was deleted: restore it, or use --set name=NEW"
            )
        return experiment.experiment_id

    @contextlib.contextmanager
    def start_run(self, pipeline: Pipeline, name: str | None = None) -> Iterator["Run"]:
        """A run in the experiment of the pipeline's name."""
        with self.explained():
            experiment = self._experiment(pipeline.name, pipeline.description)
            with self._run(
                experiment, name or f"{pipeline.name} {time.strftime('%Y-%m-%d %H:%M')}", {}
            ) as run:
                yield run

    @contextlib.contextmanager
    def _run(self, experiment: str, name: str, tags: Mapping[str, str]) -> Iterator["Run"]:
        tags = {"afplatform.version": __version__, "mlflow.source.name": "afplatform", **tags}
        info = self.client.create_run(experiment, run_name=name, tags=tags).info
        run = Run(self, info.run_id, experiment, info.artifact_uri)
        try:
            yield run
            self.client.set_terminated(run.id)
        except BaseException as error:
            with contextlib.suppress(Exception):  # the first error is the one to report
                self.client.set_terminated(run.id, "FAILED" if isinstance(error, Exception) else "KILLED")
                run.tag({"afplatform.error": without_credentials(str(error))[:2000] or "interrupted"})
            raise


@dataclass(frozen=True)
class Run:
    tracker: Tracker
    id: str
    experiment: str
    artifact_uri: str

    def child(self, name: str) -> contextlib.AbstractContextManager["Run"]:
        return self.tracker._run(self.experiment, name, {"mlflow.parentRunId": self.id})

    def tag(self, tags: Mapping[str, str]) -> None:
        for name, value in tags.items():
            self.tracker.client.set_tag(self.id, name, value)

    def log_parameters(self, parameters: Mapping[str, Any]) -> None:
        entries = [Param(_key(name), str(value)[:_LONGEST_PARAMETER]) for name, value in parameters.items()]
        self.tracker.client.log_batch(self.id, params=entries)

    def log_metrics(self, metrics: Mapping[str, float]) -> None:
        self._log([(name, 0, value) for name, value in metrics.items()])

    def log_curve(self, name: str, points: Mapping[int, float]) -> None:
        self._log([(name, step, value) for step, value in points.items()])

    def _log(self, points: list[tuple[str, int, float]]) -> None:
        now = int(time.time() * 1000)
        entries = [Metric(_key(k), float(v), now, int(step)) for k, step, v in points if math.isfinite(v)]
        self.tracker.client.log_batch(self.id, metrics=entries)

    def log_folder(self, folder: Path, name: str | None = None) -> None:
        try:
            self.tracker.client.log_artifacts(self.id, str(folder), name)
        except OSError as error:
            raise AfplatformError(f"cannot write the run's files to {self.artifact_uri}: {error}") from error
