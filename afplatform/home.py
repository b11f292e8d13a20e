"""Where afplatform keeps what does not belong in a store: runs, models and the pseudonym key."""

import os
from pathlib import Path

from afplatform.errors import AfplatformError


def home_path() -> Path:
    """``AFPLATFORM_HOME``, or ``~/.afplatform``."""
    return Path(os.environ.get("AFPLATFORM_HOME") or "~/.afplatform").expanduser().absolute()


def home() -> Path:
    """That folder, created if need be."""
    path = home_path()
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise AfplatformError(
            f"cannot create {path} ({error.strerror}): set AFPLATFORM_HOME to a folder that you can write to"
        ) from error
    return path
