"""Whether runs could be logged, found out without creating or changing anything."""

import os
from pathlib import Path
from urllib.parse import urlsplit

from sqlalchemy import URL, NullPool, create_engine, inspect, make_url, text
from sqlalchemy.exc import SQLAlchemyError

from afplatform.errors import AfplatformError
from afplatform.home import home_path
from afplatform.tracking import hosts
from afplatform.tracking.location import is_server, require_reachable, without_credentials

_TIMEOUT_S = 10


def check_mlflow() -> tuple[str, str]:
    """``ok`` or ``warning``, with a sentence. What would stop a run is raised."""
    uri = os.environ.get("MLFLOW_TRACKING_URI", "")
    require_reachable(uri)
    if is_server(uri):
        return _check_server(uri)
    if not uri:
        return _check_file(home_path() / "mlflow.db")
    shown = without_credentials(uri)
    if not uri.startswith(("sqlite", "postgresql")):
        return (
            "warning",
            f"{shown} was not checked: set MLFLOW_TRACKING_URI to a server, PostgreSQL or SQLite",
        )
    try:
        url = make_url(uri)
    except SQLAlchemyError:
        raise AfplatformError(f"{shown} is not a database's address: check MLFLOW_TRACKING_URI") from None
    return (
        _check_file(Path(url.database or "").absolute())
        if uri.startswith("sqlite")
        else _check_tables(url, shown)
    )


def _check_file(path: Path) -> tuple[str, str]:
    if not os.path.exists(path):
        return "ok", f"the first run will create {path}"
    if not (os.access(path, os.W_OK) and os.access(path.parent, os.W_OK)):
        raise AfplatformError(f"cannot write to {path}: let this user change it and its folder")
    return _check_tables(
        URL.create("sqlite", database=path.as_uri(), query={"mode": "ro", "uri": "true"}), str(path)
    )


def _check_tables(url: URL, shown: str) -> tuple[str, str]:
    """Not through MLflow's client, which creates the tables that it misses."""
    try:
        with create_engine(url, poolclass=NullPool).connect() as database:
            if not inspect(database).has_table("alembic_version"):
                return "ok", f"the first run will create its tables in {shown}"
            revision = database.scalar(text("select version_num from alembic_version"))
            runs = database.scalar(text("select count(*) from runs"))
    except SQLAlchemyError as error:
        cause = without_credentials(str(getattr(error, "orig", error)).partition("\n")[0])
        raise AfplatformError(
            f"cannot read {shown} ({cause}): check its permissions, or restore it from a backup"
        ) from error
    from mlflow.store.db.utils import _get_latest_schema_revision

    if revision != _get_latest_schema_revision():
        raise AfplatformError(
            f"{shown} was written by another release of MLflow: install that release, "
            "or if it is older, back the database up and run `mlflow db upgrade` on it"
        )
    return "ok", f"{shown} holds {runs} runs"


def _check_server(uri: str) -> tuple[str, str]:
    from mlflow.exceptions import MlflowException
    from mlflow.utils.credentials import get_default_host_creds
    from mlflow.utils.rest_utils import http_request

    shown = without_credentials(uri)
    site = urlsplit(shown)
    origin = hosts.origin(site.scheme, site.hostname or "", site.port)
    try:
        # A search as the UI's pages send it, with the login and certificates that MLflow is set up with.
        answer = http_request(
            get_default_host_creds(uri),
            "/api/2.0/mlflow/experiments/search",
            "POST",
            json={"max_results": 1},
            extra_headers={"Origin": origin},
            max_retries=0,
            timeout=_TIMEOUT_S,
            raise_on_status=False,
        )
    except MlflowException as error:
        remedy = (
            "MLFLOW_TRACKING_SERVER_CERT_PATH" if "SSL" in str(error) else "MLFLOW_TRACKING_URI and its log"
        )
        raise AfplatformError(f"the server at {shown} gives no usable answer: check {remedy}") from error
    if "Invalid Host header" in answer.text:
        raise AfplatformError(
            f"{shown} refuses this host name: add {site.netloc} to its --allowed-hosts, "
            f"and for the UI {origin} to its --cors-allowed-origins"
        )
    if "Cross-origin" in answer.text:
        return "warning", (
            f"{shown} takes runs, but refuses a browser at that address: "
            f"to use the UI there, add {origin} to its --cors-allowed-origins"
        )
    if answer.status_code in (401, 403):
        raise AfplatformError(
            f"{shown} wants a login: set MLFLOW_TRACKING_USERNAME and MLFLOW_TRACKING_PASSWORD, "
            "or MLFLOW_TRACKING_TOKEN"
        )
    if not (answer.ok and "json" in answer.headers.get("Content-Type", "")):
        raise AfplatformError(
            f"{shown} does not answer as MLflow does (HTTP {answer.status_code}): "
            "check MLFLOW_TRACKING_URI and the server's log"
        )
    return "ok", f"the server at {shown} answers"
