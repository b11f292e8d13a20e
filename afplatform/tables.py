"""Writing tables: whole or not at all, and never with a cell that a spreadsheet would run as a formula."""

import contextlib
import os
import uuid
from collections.abc import Callable, Sequence
from pathlib import Path

import pandas as pd

from afplatform.errors import AfplatformError, UsageError

_FORMULA = "^(?:\\s*[-=+@\uff1d\uff0b\uff0d\uff20]|[\t\r])"


def check_output(path: str | os.PathLike[str], suffixes: Sequence[str] = (".csv", ".parquet")) -> Path:
    """Refuse, before any work is done, a path that could not be written afterwards."""
    path = Path(path)
    if path.suffix.lower() not in suffixes:
        raise UsageError(f"cannot write {path}: its name must end in {' or '.join(suffixes)}")
    if path.is_dir():
        raise UsageError(f"cannot write {path}: it is a folder")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise AfplatformError(f"cannot create the folder of {path}: {error.strerror}") from error
    return path


def _as_text(values: pd.Series) -> pd.Series:
    if pd.api.types.is_numeric_dtype(values):
        return values
    text = values.astype("str")
    return text.mask(text.str.contains(_FORMULA, na=False), "'" + text)


def to_csv(table: pd.DataFrame) -> str:
    """Text that begins like a formula gets an apostrophe before it."""
    guarded = pd.DataFrame({i: _as_text(column) for i, (_, column) in enumerate(table.items())})
    titles = _as_text(pd.Series(table.columns, dtype="str"))
    return guarded.to_csv(index=False, header=list(titles), lineterminator="\r\n")


def write_table(table: pd.DataFrame, path: Path) -> None:
    """CSV or Parquet, by the name's ending."""
    if path.suffix.lower() == ".parquet":
        # Looking for repeats among measurements would take most of the time, and finds none.
        repeating = [str(name) for name, values in table.items() if values.dtype.kind != "f"]
        write_whole(path, lambda draft: table.to_parquet(draft, index=False, use_dictionary=repeating))
    else:
        write_whole(path, lambda draft: draft.write_text(to_csv(table), encoding="utf-8", newline=""))


def write_whole(path: Path, write: Callable[[Path], object]) -> None:
    """Have ``write`` fill a draft, which then takes the place of ``path``."""
    draft = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write(draft)
        draft.replace(path)
    except OSError as error:
        raise AfplatformError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
