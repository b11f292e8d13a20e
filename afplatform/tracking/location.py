"""Where runs are kept: in the home folder, or wherever ``MLFLOW_TRACKING_URI`` says."""

import os
import re

from afplatform.errors import AfplatformError
from afplatform.home import home

_PROBE_TIMEOUT_S = 5


def tracking_uri() -> str:
    """Give the address of afplatform's runs and models, for ``mlflow.set_tracking_uri``.

    Returns
    -------
    str
        ``MLFLOW_TRACKING_URI`` if it is set, or else the database in ``AFPLATFORM_HOME``.

    Examples
    --------
    >>> import afplatform
    >>> afplatform.tracking_uri()  # doctest: +ELLIPSIS
    'sqlite:///...mlflow.db'
    """
    if chosen := os.environ.get("MLFLOW_TRACKING_URI"):
        return chosen
    from sqlalchemy import URL

    return URL.create("sqlite", database=str(home() / "mlflow.db")).render_as_string()


def has_runs() -> bool:
    """False where nothing can have been logged yet. Finding that out from MLflow would create its database."""
    return bool(os.environ.get("MLFLOW_TRACKING_URI")) or (home() / "mlflow.db").exists()


def is_server(uri: str) -> bool:
    return uri.startswith(("http://", "https://"))


def without_credentials(text: str) -> str:
    return re.sub(r"(?<=://)[^/\s]*@", "", text)


def require_reachable(uri: str) -> None:
    """Fail within seconds where MLflow would retry for minutes."""
    if is_server(uri):
        _reach_server(uri)
    elif uri.startswith("postgresql"):
        _reach_database(uri)


def _reach_server(uri: str) -> None:
    import requests

    try:
        requests.get(f"{uri.rstrip('/')}/health", timeout=_PROBE_TIMEOUT_S, allow_redirects=False)
    except requests.exceptions.SSLError:
        return  # something answers, and MLflow has certificate settings of its own
    except requests.RequestException as error:
        raise AfplatformError(
            f"cannot reach the MLflow server at {without_credentials(uri)}: "
            "check MLFLOW_TRACKING_URI and that the server runs"
        ) from error


def _reach_database(uri: str) -> None:
    from sqlalchemy import NullPool, create_engine
    from sqlalchemy.exc import SQLAlchemyError

    place = f"MLflow's database at {without_credentials(uri)}"
    try:
        create_engine(
            uri, poolclass=NullPool, connect_args={"connect_timeout": _PROBE_TIMEOUT_S}
        ).connect().close()
    except ImportError as error:
        raise AfplatformError(
            f"cannot open {place} ({error}): install afplatform[postgres] and write postgresql+psycopg2://"
        ) from error
    except (SQLAlchemyError, ValueError) as error:
        cause = without_credentials(str(getattr(error, "orig", error)).partition("\n")[0])
        raise AfplatformError(f"cannot reach {place} ({cause}): check MLFLOW_TRACKING_URI") from error
