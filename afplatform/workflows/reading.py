"""One record as an xarray Dataset."""

import logging
import os

import pandas as pd
import xarray as xr

from afplatform.errors import UsageError
from afplatform.formats import ReadOptions, read_recording
from afplatform.store.collection import Snapshot
from afplatform.store.parts import Part, StoredRecord
from afplatform.store.views import signals_dataset

logger = logging.getLogger(__name__)


def stored_record(store: str | os.PathLike[str], record: str) -> tuple[StoredRecord, pd.Series]:
    """A record of a store, with its row of the record table."""
    snapshot = Snapshot.of(store)
    rows = snapshot.records[snapshot.records["record"] == record]
    if rows.empty:
        raise UsageError(f"{snapshot.folder.address} has no record {record!r}: check the id")
    row = rows.iloc[0]
    return Part(snapshot.folder, row["part"]).record(row["row"]), row


def read(
    path: str | os.PathLike[str],
    *,
    record: str | None = None,
    fs: float | None = None,
    units: str | None = None,
) -> xr.Dataset:
    """An ECG file, or one ``record`` of a store: ``signal(lead, time)`` in mV, and ``attrs["fs"]``.

    Leads have standard names, limb leads are derived where possible, and missing samples are NaN.
    ``fs`` and ``units`` serve files that do not give them. No patient id or name is included.
    """
    if record is not None:
        signals, row = stored_record(path, record)
        facts = row[["record", "format", "age", "sex", "time", "device", "warning"]].dropna().to_dict()
        return signals_dataset(signals, **facts)
    recording = read_recording(os.fspath(path), ReadOptions(fs, units))
    for warning in recording.warnings:
        logger.warning("%s: %s", path, warning)
    return signals_dataset(
        recording,
        format=recording.format,
        age=recording.age_years,
        sex=recording.sex,
        time=recording.acquired and recording.acquired.isoformat(timespec="seconds"),
        device=recording.device,
        warning="; ".join(recording.warnings),
    )
