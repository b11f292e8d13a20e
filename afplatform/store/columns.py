"""The columns of the record table under the names that users know, which are those of ``afplatform.records``."""

from collections.abc import Iterable

import pandas as pd

from afplatform import rhythms
from afplatform.errors import UsageError
from afplatform.store.collection import Snapshot
from afplatform.store.labels import ROLES, labelled_records
from afplatform.store.schema import OF_RECORDING, RECORD_VARIABLES

_OF_PATIENT = ["record", "label", "patient", "age", "sex", "time", "split"]
_COMPUTED = ("rate", "duration")
ADDED_BY_STUDIES = ("group", "reason", "reason_order", "onset_s")
_KEPT_AS = {f"{n}_covariate": n for n in _COMPUTED} | {n: f"{n}_covariate" for n in ADDED_BY_STUDIES}
"""Covariates whose name for users is not their name in the table."""


def record_table(snapshot: Snapshot) -> pd.DataFrame:
    """``labelled_records``, for the functions here. Covariates make way for the columns that a study adds."""
    return labelled_records(snapshot).rename(columns={name: f"{name}_covariate" for name in ADDED_BY_STUDIES})


def covariate_names(table: pd.DataFrame) -> list[str]:
    names = table.columns.drop([*RECORD_VARIABLES, *ROLES, *ADDED_BY_STUDIES, "part", "row"], errors="ignore")
    shown = {kept: name for name, kept in _KEPT_AS.items()}
    return [shown.get(name, name) for name in names]


def column_names(table: pd.DataFrame) -> list[str]:
    return [*_OF_PATIENT, *covariate_names(table), *OF_RECORDING, rhythms.COLUMN]


def require_columns(table: pd.DataFrame, names: Iterable[str], key: str) -> None:
    """``key`` is the setting that names them."""
    known, hint = column_names(table), " (text needs 'quotes')" * (key == "where")
    if unknown := [name for name in names if name not in known]:
        raise UsageError(f"{key}: the store has no column {unknown[0]!r}{hint}; it has {', '.join(known)}")


def column(table: pd.DataFrame, name: str) -> pd.Series:
    """As it is kept; empty if the table lacks it."""
    if name in _COMPUTED:
        return table["fs"] if name == "rate" else table["n_samples"] / table["fs"]
    return table.get(_KEPT_AS.get(name, name), pd.Series("", table.index, "str"))


def text_column(table: pd.DataFrame, name: str) -> pd.Series:
    """Empty where the value is unknown."""
    values = column(table, name)
    if values.dtype.kind == "i":  # whole numbers, none of them missing
        return values.astype("str")
    return (
        values.map("{:.12g}".format).mask(values.isna(), "").astype("str")
        if values.dtype == float
        else values
    )


def given_cells(table: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
    """As text, those of these columns that have a value for any record."""
    cells = pd.DataFrame({name: text_column(table, name) for name in names}, table.index)
    return cells.loc[:, (cells != "").any().astype(bool)]


def typed(cells: pd.Series) -> pd.Series:
    """The store keeps covariates as text. A column of numbers is given as numbers."""
    numbers = pd.to_numeric(cells, errors="coerce")
    return cells if (numbers.isna() & (cells != "")).any() else numbers
