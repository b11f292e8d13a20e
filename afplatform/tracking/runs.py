"""Opening MLflow, and runs that always end. Nothing here touches MLflow's global state."""

import contextlib
import math
import os
import re
import signal
import threading
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlparse
from urllib.request import url2pathname

from filelock import FileLock
from mlflow import MlflowClient
from mlflow.entities import Metric, Param
from mlflow.exceptions import MlflowException
from sqlalchemy.exc import SQLAlchemyError

from afplatform._version import __version__
from afplatform.errors import AfplatformError
from afplatform.home import home
from afplatform.pipeline import Pipeline
from afplatform.processes import has_died, process_name
from afplatform.tracking.artifacts import storage_fault
from afplatform.tracking.location import is_server, require_reachable, tracking_uri, without_credentials
from afplatform.tracking.pages import file_page, headline_metrics, save_view

_PROCESS = "afplatform.process"
_LONGEST_NAME = 200
_LONGEST_PARAMETER = 6000
DESCRIPTION = "mlflow.note.content"


def _key(name: str) -> str:
    """MLflow refuses most punctuation in a name, and class names such as ``~`` end up in them."""
    return re.sub(r"[^\w. -]", lambda match: f"x{ord(match[0]):02x}", name)[:250]


def as_logged(parameters: Mapping[str, Any]) -> dict[str, str]:
    return {_key(name): str(value)[:_LONGEST_PARAMETER] for name, value in parameters.items()}


@contextlib.contextmanager
def _signals_held() -> Iterator[None]:
    """An interrupt that arrives inside the block takes effect after it."""
    held: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    handlers = {number: signal.getsignal(number) for number in numbers if callable(signal.getsignal(number))}
    for number in handlers:
        signal.signal(number, lambda received, frame: held.append(received))
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if held:
            signal.raise_signal(held[0])


class Tracker:
    """A connection to the embedded database or to a server."""

    def __init__(self) -> None:
        self.uri = tracking_uri()
        require_reachable(self.uri)
        with self.explained():
            if is_server(self.uri):
                self.client = MlflowClient(self.uri, self.uri)
            else:
                # The first use creates the tables, which two processes must not do at once.
                with FileLock(home() / "mlflow.lock"):
                    self.client = MlflowClient(self.uri, self.uri)
                    self.client.search_registered_models(max_results=1)

    @contextlib.contextmanager
    def explained(self) -> Iterator[None]:
        try:
            yield
        except (MlflowException, SQLAlchemyError) as error:
            cause, *details = str(error).strip().splitlines() or [""]
            if cause.endswith(":") and details:  # a failed download ends with its reason
                cause += f" {details[-1]}"
            if "Invalid Host header" in str(error):
                cause = "it refuses this host name; add the name to its --allowed-hosts"
            raise AfplatformError(without_credentials(f"MLflow at {self.uri} failed: {cause}")) from error
        except Exception as error:
            if (fault := storage_fault(error)) is None:
                raise
            raise AfplatformError(without_credentials(f"MLflow at {self.uri} failed: {fault}")) from error

    def _experiment(self, name: str, description: str) -> str:
        if self.client.get_experiment_by_name(name) is None:
            artifacts = None if is_server(self.uri) else (home() / "artifacts" / name).as_uri()
            try:
                tags = {DESCRIPTION: description, "mlflow.experimentKind": "custom_model_development"}
                return self.client.create_experiment(name, artifacts, tags)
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
            self._close_abandoned(experiment)
            with self._run(experiment, (name or pipeline.name)[:_LONGEST_NAME], {}) as run:
                if job := os.environ.get("AFPLATFORM_JOB_FOLDER"):
                    run.tag({"afplatform.job": Path(job).name})
                    Path(job, "run").write_text(f"{run.id} {without_credentials(self.uri)}", encoding="utf-8")
                self._require_bucket(run)
                yield run

    def _require_bucket(self, run: "Run") -> None:
        """Fail before the training rather than after it. Credentials that may only write will do."""
        if run.artifact_uri.startswith("s3:"):
            try:
                self.client.list_artifacts(run.id)
            except Exception as error:
                if "AccessDenied" not in str(error):
                    raise

    def _close_abandoned(self, experiment: str) -> None:
        """A process that is killed outright cannot end its run, so the next one does."""
        for run in self.client.search_runs([experiment], "attributes.status = 'RUNNING'"):
            if _PROCESS in run.data.tags and has_died(run.data.tags[_PROCESS]):
                self._end(run.info.run_id, "KILLED", "its process died")

    def _end(self, run_id: str, status: str, cause: str) -> None:
        self.client.set_terminated(run_id, status)
        self.client.set_tag(run_id, "afplatform.error", without_credentials(cause)[:2000])

    @contextlib.contextmanager
    def _run(self, experiment: str, name: str, tags: Mapping[str, str]) -> Iterator["Run"]:
        tags = {"afplatform.version": __version__, "mlflow.source.name": "afplatform", **tags}
        tags[_PROCESS], info = process_name(os.getpid()), None
        try:
            with _signals_held():
                info = self.client.create_run(experiment, run_name=name, tags=tags).info
            yield Run(self, info.run_id, experiment, info.artifact_uri)
            with _signals_held():
                self.client.set_terminated(info.run_id)
                info = None  # an interrupt from now on must not undo a finished run
        except BaseException as error:
            if info is not None:
                status = "FAILED" if isinstance(error, Exception) else "KILLED"
                with _signals_held(), contextlib.suppress(Exception):  # the first error is the one to report
                    require_reachable(self.uri)
                    self._end(info.run_id, status, str(error) or "interrupted")
            raise


@dataclass(frozen=True)
class Run:
    tracker: Tracker
    id: str
    experiment: str
    artifact_uri: str

    def child(self, name: str) -> contextlib.AbstractContextManager["Run"]:
        return self.tracker._run(self.experiment, name, {"mlflow.parentRunId": self.id})

    def locate(self, artifact: str) -> str:
        """Where a person finds one of the run's files: a path, or else its page in the MLflow UI."""
        if is_server(self.tracker.uri):
            return file_page(without_credentials(self.tracker.uri), self.experiment, self.id, artifact)
        address = urlparse(f"{self.artifact_uri}/{artifact}")
        return url2pathname(address.path) if address.scheme == "file" else address.geturl()

    def tag(self, tags: Mapping[str, str]) -> None:
        for name, value in tags.items():
            self.tracker.client.set_tag(self.id, name, value)

    def log_parameters(self, parameters: Mapping[str, Any]) -> None:
        entries = [Param(name, value) for name, value in as_logged(parameters).items()]
        self.tracker.client.log_batch(self.id, params=entries)

    def log_metrics(self, metrics: Mapping[str, float]) -> None:
        self._log([(_key(name), 0, value) for name, value in metrics.items()])

    def log_scores(self, metrics: Mapping[str, float]) -> None:
        """The main ones also head the list under ``headline/``, and become the experiment's columns."""
        if keys := headline_metrics(metrics):
            self._log([(f"headline/{key}", 0, metrics[key]) for key in keys])
            save_view(self.tracker.client, self.experiment, keys)
        self.log_metrics(metrics)

    def log_curve(self, name: str, points: Mapping[int, float]) -> None:
        self._log([(_key(name), step, value) for step, value in points.items()])

    def _log(self, points: list[tuple[str, int, float]]) -> None:
        now = int(time.time() * 1000)
        entries = [Metric(k, float(v), now, int(step)) for k, step, v in points if math.isfinite(v)]
        self.tracker.client.log_batch(self.id, metrics=entries)

    def log_folder(self, folder: Path, name: str | None = None) -> None:
        try:
            self.tracker.client.log_artifacts(self.id, str(folder), name)
        except OSError as error:
            raise AfplatformError(f"cannot write the run's files to {self.artifact_uri}: {error}") from error
