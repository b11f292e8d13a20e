"""Records that are already in memory: Datasets, arrays with their rate, and collections of them."""

import os
import uuid
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from afplatform.errors import FormatError, UsageError
from afplatform.formats import demographics
from afplatform.formats.discovery import Source
from afplatform.formats.lead_order import name_leads
from afplatform.formats.options import INVERTED_AVR, ReadOptions, step_mv
from afplatform.formats.plausibility import warnings_of
from afplatform.leads import derivation, lead_list, standard_name, unique_names
from afplatform.recording import ArraySignals, Recording, content_hash, read_lead

Records = Any
"""A path, a record in memory, a dict of such records by id, or any collection of these."""

_FORMS = "give a path, a Dataset from afplatform.read, or `signal` (mV) with `fs` (Hz)"
_DETAILS = ("units", "format", "patient", "age", "sex", "time", "device", "warning")


@dataclass(frozen=True, eq=False)
class _Unrounded(Recording):
    """Gives the values that it was given, so that a Dataset is classified exactly as its file is."""

    values: np.ndarray = field(kw_only=True, repr=False)

    def millivolts(self, index: int, start: int, stop: int) -> np.ndarray:
        return self.values[index, start:stop].copy()


def separate(
    records: Records, options: ReadOptions, *, lasting_ids: bool = False
) -> tuple[list[str], list[Source]]:
    """The paths, and the records in memory. One without an id gets its position, or a hash if it is to last."""
    paths, sources, copies = [], list[Source](), Counter[str]()
    for item in flatten(records):
        if isinstance(item, str | os.PathLike):
            paths.append(os.fspath(item))
            continue
        recording, name = as_recording(item, options), item.get("record", item.get("file"))
        if lasting_ids and recording.n_samples == 1:
            raise FormatError(f"a record in memory cannot be stored: {recording.details()['warning']}")
        if name is None:
            name = f"array-{content_hash(recording)[:12]}" if lasting_ids else len(sources)
        if not (name := _text(name)).isprintable() or not name.strip():
            raise UsageError(f"{name!r} cannot be a record's id: give one of printable characters")
        copies[name] += 1
        place = f"memory:{name}" + f" ({copies[name]})" * (copies[name] > 1)
        sources.append(Source(name, place, (), recording.counts.nbytes, uuid.uuid4().hex, 0.0, recording))
    return paths, sources


def flatten(data: Records) -> Iterator[Any]:
    """Each path as it is, and each record in memory as a dict with ``signal``."""
    if isinstance(data, str | os.PathLike):
        yield data
    elif hasattr(data, "dims"):  # of xarray, which reading files should not have to import
        yield from _from_xarray(data)
    elif isinstance(data, pd.DataFrame) and "signal" in data:
        yield from data.to_dict("records")
    elif isinstance(data, Mapping) and "signal" in data:
        yield from (item | {k: v for k, v in data.items() if k != "signal"} for item in _one(data["signal"]))
    elif isinstance(data, Mapping):
        yield from (item | {"record": name} for name, value in data.items() for item in _one(value))
    elif hasattr(data, "signal") and hasattr(data, "fs"):  # as from simulate
        yield {"signal": data.signal, "fs": data.fs}
    elif _is_samples(data):
        yield {"signal": data}
    elif isinstance(data, Iterable) and not isinstance(data, bytes | pd.DataFrame):
        for item in data:
            yield from flatten(item)
    else:
        raise UsageError(f"cannot take a {type(data).__name__} for an ECG: {_FORMS}")


def _is_samples(data: Any) -> bool:
    if isinstance(data, np.ndarray | pd.Series):
        return data.dtype.kind in "iuf"
    return isinstance(data, list | tuple) and len(data) > 0 and isinstance(data[0], float | int | np.number)


def _one(data: Any) -> list[dict[str, Any]]:
    described = isinstance(data, str | os.PathLike | Mapping) or hasattr(data, "dims") or hasattr(data, "fs")
    items = list(flatten(data)) if described else [{"signal": data}]
    if len(items) != 1 or not isinstance(items[0], dict):
        raise UsageError("each id of a dict needs one record in memory: a Dataset, or an array with `fs`")
    return items


def _from_xarray(data: Any) -> Iterator[dict[str, Any]]:
    """Also what has been sliced since it was read, and the records of ``afplatform.signals``."""
    signal = data.get("signal") if isinstance(data, Mapping) else data
    if signal is None or not {"time"} <= set(signal.dims) <= {"record", "lead", "time"}:
        raise UsageError("a Dataset needs the variable signal(lead, time) in mV, as afplatform.read gives it")
    if "record" in signal.dims:  # of joined records, the attributes other than the rate are the first one's
        signal = signal.compute().assign_coords(record=signal["record"]).to_dataset(name="signal")
        signal.attrs = {key: data.attrs[key] for key in ("fs", "derived_leads") if key in data.attrs}
        yield from flatten(signal.isel(record=i) for i in range(signal.sizes["record"]))
        return
    facts = dict(data.attrs) | {"units": signal.attrs.get("units")}
    signal = (signal if "lead" in signal.dims else signal.expand_dims("lead")).transpose("lead", "time")
    if "record" in signal.coords:  # padded to the size of the others
        if (present := np.isfinite(signal.values)).any():
            signal = signal[present.any(axis=1), : np.flatnonzero(present.any(axis=0))[-1] + 1]
        facts |= {key: signal[key].item() for key in ("record", "patient") if key in signal.coords}
    # Slicing and resampling leave attrs["fs"] as it was. Steps of one count samples.
    if signal["time"].dtype.kind == "f" and not np.allclose(steps_s := np.diff(signal["time"]), 1):
        if signal["time"].attrs.get("units") == "s":
            facts.setdefault("fs", round(1 / steps_s.mean(), 6))
        if "fs" in facts and not np.allclose(steps_s * facts["fs"], 1, atol=1e-2):
            raise UsageError(f'the time coordinate does not run at {facts["fs"]:g} Hz: correct attrs["fs"]')
    if "lead" in signal.coords:
        own = signal.drop_sel(lead=facts.get("derived_leads", "").split(), errors="ignore")
        recorded = ArraySignals(own.values, 1.0, tuple(own["lead"].values.tolist()))
        unedited = (
            derivation(lead, recorded.leads) and np.allclose(read_lead(recorded, lead), row, equal_nan=True)
            for lead, row in zip(signal["lead"].values, signal.values, strict=True)
        )
        signal = own if all(unedited) else signal
        facts["leads"] = signal["lead"].values
    yield facts | {"signal": signal.values}


def _text(value: Any) -> str:
    """A column of whole numbers that has a gap holds them as floats."""
    whole = isinstance(value, float) and value.is_integer()
    return "" if pd.isna(value) else str(int(value) if whole else value)


def as_recording(item: Mapping[str, Any], options: ReadOptions) -> Recording:
    """One of ``flatten``'s dicts. What it says of its rate and unit wins over ``options``."""
    text = {key: _text(item.get(key)) for key in _DETAILS}
    fs, units = options.fs if item.get("fs") is None else item["fs"], text["units"] or options.units or "mV"
    if fs is None or np.size(fs) != 1:
        raise UsageError("the sampling rate of an array is missing: give `fs` in Hz")
    try:
        fs = float(np.ravel(fs)[0])
        signal = np.atleast_2d(np.ma.filled(np.ma.asarray(item["signal"], np.float64), np.nan))
    except (ValueError, TypeError) as error:
        raise UsageError(f"a record's signal and rate must be numbers: {error}") from None
    ReadOptions(fs, units)
    unnamed = item.get("leads") is None
    leads = unique_names([""] * len(signal) if unnamed else lead_list(item["leads"]), keep_numbers=True)
    if signal.ndim != 2 or len(leads) != len(signal) or len(signal) > (signal.shape[1] or np.inf):
        raise UsageError(
            f"a signal must be (time,) or (lead, time), with one name for each lead: {signal.shape}"
        )
    signal = np.where(np.isfinite(signal), signal * (step_mv(units) or 1), np.nan)
    remarks: list[str] = []
    if options.names and not any(map(standard_name, leads)):
        names, remarks = name_leads(signal, options.names)
        signal[[row for row, name in enumerate(names) if name == INVERTED_AVR]] *= -1
        leads, unnamed = tuple(name.lstrip("-") for name in names) or leads, False
    details: dict[str, Any] = {"leads": leads, "fs": fs, "format": text["format"] or "array"}
    details |= {"patient_id": demographics.patient_id(text["patient"]), "sex": demographics.sex(text["sex"])}
    details |= {
        "age_years": demographics.stated_age(text["age"]),
        "device": demographics.device(text["device"]),
    }
    warnings = [
        text["warning"],
        *remarks,
        f"its {len(leads)} rows are taken as unnamed leads" * (unnamed and len(leads) > 1),
    ]
    try:
        recording = Recording.from_millivolts(
            signal, acquired=demographics.iso_moment(text["time"]), **details
        )
    except FormatError as error:  # it is to get its row and reason, and the others theirs
        return Recording.from_millivolts(np.full((len(leads), 1), np.nan), warnings=(str(error),), **details)
    warnings += [found for found in warnings_of(recording).values() if found not in text["warning"]]
    recording = replace(recording, warnings=tuple(filter(None, warnings)))
    # Past 2 V the counts are coarser than a nanovolt, and a content hash must be that of what is stored.
    return recording if (np.abs(signal) > 2000).any() else _Unrounded(**vars(recording), values=signal)
