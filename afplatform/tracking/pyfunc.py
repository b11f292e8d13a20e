"""What ``mlflow.pyfunc.load_model`` gives for a registered model. Saved models name this module."""

import functools
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import mlflow.pyfunc
import numpy as np
import pandas as pd
from mlflow.exceptions import MlflowException
from mlflow.protos.databricks_pb2 import BAD_REQUEST
from mlflow.types.schema import AnyType
from mlflow.utils import proto_json_utils

from afplatform.errors import UsageError
from afplatform.formats import ReadOptions, read_recording
from afplatform.formats.memory import as_recording, flatten
from afplatform.formats.units import millivolts_per
from afplatform.inference.covariate_sources import cells_of_files
from afplatform.inference.fitted import FittedPipeline
from afplatform.messages import without_nan
from afplatform.recording import Recording


class _Refusal(UsageError, MlflowException):
    """MLflow's server passes on the message of its own errors, and answers others with a traceback."""

    def __init__(self, message: str) -> None:
        MlflowException.__init__(self, message, BAD_REQUEST)

    def serialize_as_json(self) -> str:
        self.message = str(self)  # the server has put the whole request before it
        return super().serialize_as_json()


class _TableWithGaps(pd.DataFrame):
    """MLflow's server writes out ``to_dict`` as it is, and JSON has no NaN."""

    def to_dict(self, *args: Any, **kwargs: Any) -> Any:
        return without_nan(super().to_dict(*args, **kwargs))


class EcgModel:
    """Takes raw ECG in mV and gives the table that ``afplatform predict`` writes.

    The input is one of these, or a list of them:

    - a Dataset from ``afplatform.read``, or a ``pathlib.Path`` of an ECG file;
    - a DataFrame with a row per record, or a dict: ``signal``, ``fs``, optionally ``record``, ``leads``
      and ``units``, and the model's covariates;
    - an array of one record, or of (record, time), with ``params={"fs": ...}``.

    Text is never taken for a path, so that a served model cannot be asked to read the server's files.
    """

    def __init__(self, model: FittedPipeline) -> None:
        self._model = model

    def predict(self, model_input: Any, params: Mapping[str, Any] | None = None) -> pd.DataFrame:
        try:
            table = self._classify(model_input, params or {})
        except UsageError as error:
            raise _Refusal(str(error)) from None
        return table if np.isfinite(table.select_dtypes("number")).all(axis=None) else _TableWithGaps(table)

    def _classify(self, data: Any, params: Mapping[str, Any]) -> pd.DataFrame:
        records = list(_records(data, ReadOptions(params.get("fs") or None, params.get("units") or None)))
        if not records:
            raise UsageError("the input holds no record")
        (items, recordings), model = zip(*records, strict=True), self._model.with_lead(params.get("lead"))
        table = model.classify(recordings, cells_of_files(model, recordings, items))
        table.insert(0, "record", [_id(item, position) for position, item in enumerate(items)])
        return table


def _given(item: Mapping[str, Any], key: str) -> Any:
    """A table has NaN where one of its rows left a field out."""
    value = item.get(key)
    return None if value is pd.NA or (isinstance(value, float) and np.isnan(value)) else value


def _id(item: Mapping[str, Any], position: int) -> str:
    name = _given(item, "record")
    if isinstance(name, float) and name.is_integer() and abs(name) < 2**53:  # from a column with a gap
        name = int(name)
    return str(position if name is None else name)


def _records(data: Any, options: ReadOptions) -> Iterator[tuple[Any, Recording]]:
    if (
        isinstance(data, list | tuple | np.ndarray)
        and len(data)
        and not isinstance(data[0], float | int | np.number | None)
    ):
        for item in data:  # to MLflow, the rows of an array are its records
            yield from _records(item, options)
    elif isinstance(data, list | tuple | np.ndarray) and len(data):  # samples, of which any may be None
        yield from _records({"signal": data}, options)
    elif isinstance(data, os.PathLike):
        yield {"record": Path(data).stem}, read_recording(Path(data), options)
    else:
        for item in flatten(_rows(data) if isinstance(data, dict) and "signal" in data else data):
            if not isinstance(item, dict):
                raise UsageError(
                    "give a Dataset from afplatform.read, a pathlib.Path, or `signal` (mV) with `fs` (Hz)"
                )
            samples = {key: _given(item, key) for key in ("signal", "fs", "leads")}
            samples |= {key: item[key] for key in ("age", "sex", "device") if np.size(item.get(key, ())) == 1}
            if millivolts_per(units := str(item.get("units"))):
                samples["units"] = units
            yield item, as_recording(samples, options)


def _rows(data: dict[str, Any]) -> list[dict[str, Any]]:
    """A dict may hold the columns of several records. A rate or an id for each signal tells them from leads."""

    def length(value: Any) -> int:
        return len(value) if isinstance(value, list) or (isinstance(value, np.ndarray) and value.ndim) else 0

    count = length(data["signal"])
    if not (
        count and length(data["signal"][0]) and count in map(length, (data.get("fs"), data.get("record")))
    ):
        return [data]
    return [{key: v[i] if length(v) == count else v for key, v in data.items()} for i in range(count)]


@functools.cache
def _check_inputs_ourselves() -> None:
    """Have MLflow hand over our models' inputs as they are. Other models' are checked as before.

    Given a signature, it refuses a Dataset or a path and takes an array for a table. Its one switch against that,
    a signature from type hints, makes its server refuse tables instead.
    """
    if (enforce := getattr(mlflow.pyfunc, "_enforce_schema", None)) is None:
        return

    def unless_ours(data: Any, schema: Any, flavor: str | None = None, *more: Any, **named: Any) -> Any:
        return data if flavor == __name__ else enforce(data, schema, flavor, *more, **named)

    vars(mlflow.pyfunc)["_enforce_schema"] = unless_ours


@functools.cache
def _keep_instances_apart() -> None:
    """Have MLflow's server hand over ``instances`` of ECGs as the rows that they are.

    It would join them into columns. Records then pass for the leads of one, must be equally long, and get the
    rate or age of another if they leave theirs out.
    """
    if (parse := getattr(proto_json_utils, "parse_instances_data", None)) is None:
        return

    def unless_ours(data: Any, schema: Any = None) -> Any:
        rows = data.get("instances")
        # Versions registered by 0.1.0 and 0.2.0 have no schema.
        ours = schema is None or any(c.name == "signal" and isinstance(c.type, AnyType) for c in schema)
        if ours and isinstance(rows, list) and all(isinstance(row, dict) and "signal" in row for row in rows):
            return rows
        return parse(data, schema)

    vars(proto_json_utils)["parse_instances_data"] = unless_ours


def _load_pyfunc(path: str) -> EcgModel:
    _check_inputs_ourselves()
    _keep_instances_apart()
    return EcgModel(FittedPipeline.load(Path(path)))
