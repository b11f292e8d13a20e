"""What ``mlflow.pyfunc.load_model`` gives for a registered model. Saved models name this module."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from afplatform.errors import UsageError
from afplatform.formats import ReadOptions, read_recording
from afplatform.leads import derivation, unique_names
from afplatform.model import Model
from afplatform.recording import ArraySignals, Signals


class EcgModel:
    """Takes raw ECG in mV and gives the table that ``afplatform predict`` writes.

    The input is one of these, or a list of them:

    - a Dataset from ``afplatform.read``, or a ``pathlib.Path`` of an ECG file;
    - a DataFrame with a row per record, or a dict: ``signal``, ``fs``, optionally ``record`` and ``leads``;
    - an array of one record, or of (record, time), with ``params={"fs": ...}``.

    Text is never taken for a path, so that a served model cannot be asked to read the server's files.
    """

    def __init__(self, model: Model) -> None:
        self._model = model

    def predict(self, model_input: Any, params: Mapping[str, Any] | None = None) -> pd.DataFrame:
        params = params or {}
        records = list(_records(model_input, params.get("fs") or None))
        if not records:
            raise UsageError("the input holds no record")
        table = self._model.with_lead(params.get("lead")).judge([signals for _, signals in records])
        table.insert(0, "record", [str(i if name is None else name) for i, (name, _) in enumerate(records)])
        return table


def _records(data: Any, fs: float | None) -> Iterator[tuple[Any, Signals]]:
    if isinstance(data, xr.Dataset):
        yield data.attrs.get("record"), _from_dataset(data, fs)
    elif isinstance(data, os.PathLike):
        yield Path(data).stem, read_recording(Path(data), ReadOptions(fs))
    elif isinstance(data, pd.DataFrame) and "signal" in data:
        yield from _records(data.to_dict("records"), fs)
    elif isinstance(data, Mapping) and "signal" in data:
        yield data.get("record"), _signals(data["signal"], data.get("fs", fs), data.get("leads"))
    elif (
        isinstance(data, list | tuple | np.ndarray)
        and len(data)
        and isinstance(data[0], float | int | np.number)
    ):
        yield None, _signals(data, fs, None)
    elif isinstance(data, list | tuple | np.ndarray):
        for item in data:
            yield from _records(item, fs)
    else:
        raise UsageError(
            "give a Dataset from afplatform.read, a pathlib.Path, or `signal` (mV) with `fs` (Hz)"
        )


def _from_dataset(data: xr.Dataset, fs: float | None) -> ArraySignals:
    """Also one that has been sliced since it was read."""
    signal = data["signal"] if "lead" in data["signal"].dims else data["signal"].expand_dims("lead")
    recorded = signal.drop_sel(lead=data.attrs.get("derived_leads", "").split(), errors="ignore")
    names = recorded["lead"].values.tolist()
    if all(derivation(lead, names) for lead in signal["lead"].values):
        signal = recorded
    signals = _signals(
        signal.transpose("lead", "time").values, data.attrs.get("fs", fs), signal["lead"].values
    )
    in_seconds = "time" in data.coords and data["time"].attrs.get("units") == "s"
    if in_seconds and not np.allclose(np.diff(data["time"]) * signals.fs, 1, atol=1e-3):
        raise UsageError(f'the time coordinate does not run at {signals.fs:g} Hz: correct attrs["fs"]')
    return signals


def _signals(values: Any, fs: Any, leads: Any) -> ArraySignals:
    signal = np.atleast_2d(np.asarray(values, dtype=np.float64))
    if fs is None or np.size(fs) != 1 or not 0 < (rate := float(np.ravel(fs)[0])) < np.inf:
        raise UsageError('the sampling rate is missing: give `fs` in the input, or params={"fs": ...}')
    names = unique_names(map(str, [""] * len(signal) if leads is None else np.ravel(leads)))
    if signal.ndim != 2 or len(names) != len(signal) or len(signal) > max(signal.shape[1], 1):
        raise UsageError("a record's signal must be (time,) or (lead, time), with one name for each lead")
    return ArraySignals(signal, rate, names)


def _load_pyfunc(path: str) -> EcgModel:
    return EcgModel(Model.load(Path(path)))
