"""The MLflow UI over the runs that afplatform logs."""

import contextlib
import logging
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence

import psutil
import requests
from mlflow.exceptions import MlflowException

from afplatform.errors import AfplatformError
from afplatform.home import home
from afplatform.tracking.health import check_mlflow
from afplatform.tracking.hosts import allowing, own_url, public_url
from afplatform.tracking.location import is_server, without_credentials
from afplatform.tracking.pages import VIEW_TAG, headline_metrics, runs_page, save_view
from afplatform.tracking.runs import Tracker

logger = logging.getLogger(__name__)

_STARTUP_S = 120


def ui(*, port: int = 5000, host: str = "127.0.0.1", url: str | Sequence[str] | None = None) -> None:
    """Serve the MLflow UI until interrupted. If the runs are on an MLflow server, say where that is.

    The link that it logs opens on the runs of the pipeline that ran last.

    Parameters
    ----------
    port : int, default 5000
        The port to listen on.
    host : str, default "127.0.0.1"
        The address to listen on. The UI has no login, so anyone who can reach it can use it.
    url : str or list of str, default None
        What people type to reach it, if that is a DNS name or a proxy: ``https://mlflow.example.org``, or a bare
        name for this port. MLflow refuses names that it has not been told of.

    Examples
    --------
    >>> import afplatform
    >>> afplatform.ui(port=5001)  # doctest: +SKIP
    >>> afplatform.ui(port=99999)  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    afplatform.errors.AfplatformError: cannot listen on 127.0.0.1:99999 (...): choose another with --port
    """
    urls = [public_url(text, port) for text in ([url] if isinstance(url, str) else url or [])]
    tracker = Tracker()
    if is_server(tracker.uri):
        address = without_credentials(tracker.uri)
        logger.info("the runs are on an MLflow server, which has the UI: %s", _link(tracker, address))
        _warn_if_refused()
        return
    with _server(tracker.uri, host, port, urls) as server:
        link = _link(tracker, urls[0] if urls else own_url(host, port))
        logger.info("the MLflow UI is at %s (Ctrl-C stops it)", link)
        if server.wait() > 0:
            raise AfplatformError("the MLflow UI stopped unexpectedly: start it again")


def _link(tracker: Tracker, address: str) -> str:
    """To the experiment of the latest run. One of an earlier release gets its view now, if we may write."""
    client, experiment, view = tracker.client, None, False
    with contextlib.suppress(MlflowException):
        found = {one.experiment_id: one for one in client.search_experiments()}
        ours, newest = "tags.`afplatform.version` LIKE '%'", ["attributes.start_time DESC"]
        for run in client.search_runs(list(found), ours, max_results=1, order_by=newest):
            experiment = run.info.experiment_id
            view = VIEW_TAG in found[experiment].tags
            scored = "metrics.records > 0"
            for study in [] if view else client.search_runs([experiment], scored, max_results=1):
                save_view(client, experiment, headline_metrics(study.data.metrics))
                view = True
    return runs_page(address, experiment, view=view)


def _warn_if_refused() -> None:
    """A server may well answer us and refuse a browser."""
    try:
        status, message = check_mlflow()
    except AfplatformError as error:
        status, message = "problem", str(error)
    if status != "ok":
        logger.warning("%s", message)


@contextlib.contextmanager
def _server(uri: str, host: str, port: int, urls: Sequence[str]) -> Iterator[subprocess.Popen[bytes]]:
    try:
        socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()
    except (OSError, OverflowError) as error:
        raise AfplatformError(
            f"cannot listen on {host}:{port} ({error}): choose another with --port"
        ) from error
    command = [sys.executable, "-m", "mlflow", "server", "--workers", "1"]
    command += ["--host", host, "--port", str(port)]
    command += ["--no-serve-artifacts", "--default-artifact-root", (home() / "artifacts").as_uri()]
    # The address may hold a password, which a command line would show to every user of the machine.
    settings = {
        "MLFLOW_BACKEND_STORE_URI": uri,
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
        "MLFLOW_ENABLE_AI_GATEWAY": "false",
    } | allowing(host, port, urls)
    with tempfile.TemporaryFile() as log:
        server = subprocess.Popen(command, env=os.environ | settings, cwd=home(), stdout=log, stderr=log)
        try:
            deadline = time.monotonic() + _STARTUP_S
            while not _responds(host, port):
                if server.poll() is not None or time.monotonic() > deadline:
                    log.seek(0)
                    last = log.read().decode(errors="replace").strip().rpartition("\n")[2]
                    raise AfplatformError(f"the MLflow UI did not start: {without_credentials(last)}")
                time.sleep(0.2)
            yield server
        finally:
            _stop(server)


def _responds(host: str, port: int) -> bool:
    with requests.Session() as session, contextlib.suppress(requests.RequestException):
        session.trust_env = False
        return session.get(f"{own_url(host, port)}/health", timeout=2).ok
    return False


def _stop(server: subprocess.Popen[bytes]) -> None:
    """MLflow serves from child processes, which would outlive it."""
    if server.poll() is not None:
        return
    family = [psutil.Process(server.pid), *psutil.Process(server.pid).children(recursive=True)]
    for signal_to in (psutil.Process.terminate, psutil.Process.kill):
        for process in family:
            with contextlib.suppress(psutil.NoSuchProcess):
                signal_to(process)
        family = psutil.wait_procs(family, timeout=3)[1]
    server.wait()
