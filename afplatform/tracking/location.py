"""Where runs are kept: in the home folder, or wherever ``MLFLOW_TRACKING_URI`` says."""

import os
import re

from afplatform.home import home


def tracking_uri() -> str:
    if chosen := os.environ.get("MLFLOW_TRACKING_URI"):
        return chosen
    from sqlalchemy import URL

    return URL.create("sqlite", database=str(home() / "mlflow.db")).render_as_string()


def is_server(uri: str) -> bool:
    return uri.startswith(("http://", "https://"))


def without_credentials(text: str) -> str:
    return re.sub(r"(?<=://)[^/\s]*@", "", text)
