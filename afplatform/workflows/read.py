"""Recordings as xarray Datasets: one record, or many of a store."""

import logging
import os
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from afplatform.errors import UsageError
from afplatform.folder import Address
from afplatform.formats import ReadOptions
from afplatform.formats.memory import Records, as_recording, flatten
from afplatform.formats.options import Channels, LeadNames
from afplatform.formats.reading import read_named
from afplatform.leads import available_leads, lead_list, lead_name
from afplatform.messages import first_few
from afplatform.recording import Signals
from afplatform.store.collection import Snapshot, is_store
from afplatform.store.labels import labelled_records
from afplatform.store.naming import naming_of
from afplatform.store.parts import Part
from afplatform.store.views import signals_dataset

logger = logging.getLogger(__name__)


def _select(table: pd.DataFrame, ids: Sequence[str], snapshot: Snapshot) -> pd.DataFrame:
    known = pd.Index(table["record"])
    if (positions := known.get_indexer(ids)).min(initial=0) < 0:  # the key's holder may give the files' names
        positions = known.get_indexer(list(map(naming_of(snapshot).id, ids)))
    if absent := [repr(name) for name, at in zip(ids, positions, strict=True) if at < 0]:
        raise UsageError(
            f"{snapshot.folder.address} has no record {first_few(absent)}: give ids, as `records` lists them"
        )
    return table.iloc[positions]


def open_record(path: Records, record: str | None, options: ReadOptions) -> tuple[Signals, dict[str, object]]:
    """One record of a file, a store or memory, with what is known of it."""
    if record is not None and isinstance(path, str | os.PathLike) and os.path.isfile(path):
        recording = read_named(os.fspath(path), options, record)[1]
        return recording, {"file": record} | recording.details()
    if record is not None:
        snapshot = Snapshot.of(path)
        row = _select(snapshot.records, [record], snapshot).iloc[0]
        facts = row[["record", "format", "age", "sex", "time", "device", "warning"]].dropna().to_dict()
        return Part(snapshot.folder, row["part"]).record(row["row"]), facts
    if len(items := list(flatten(path))) != 1:
        raise UsageError(f"give one record, not {len(items)}")
    if not isinstance(item := items[0], str | os.PathLike):
        names, recording = {key: item.get(key) for key in ("record", "file")}, as_recording(item, options)
    elif os.path.isdir(item) and is_store(item):
        raise UsageError(f"{item} is a store: choose one of its records with --record")
    else:
        name, recording = read_named(os.fspath(item), options)
        names = {"file": name}
    return recording, names | recording.details()


def read(
    path: Records,
    *,
    record: str | None = None,
    fs: float | None = None,
    units: str | None = None,
    channels: Channels = None,
    lead_names: LeadNames = None,
) -> xr.Dataset:
    """Read one ECG.

    Leads get standard names, limb leads are derived where possible, and missing samples are NaN.
    No patient id or name is included.

    Parameters
    ----------
    path : str, path, xarray.Dataset, array or dict
        An ECG file, a store if ``record`` is given, or one record in memory as for `predict`.
    record : str, default None
        The id of a record of the store, or of a file that holds several.
    fs : float, default None
        Sampling rate in Hz, for arrays and for files that do not give it.
    units : {"mV", "uV", "V", "nV"}, default None
        Unit of the samples, for files that do not give it. An array is taken as mV unless this says otherwise.
    channels : str, int or list of these, default None
        The columns of a text or array file that hold the ECG, by name or by number from 1.
    lead_names : str or list of str, default None
        Names for leads that have none, in their order: a list, ``"standard"`` or ``"cabrera"``.

    Returns
    -------
    xarray.Dataset
        ``signal(lead, time)`` in mV, with ``time`` in s. ``attrs`` has ``fs`` in Hz, and what is known of
        ``record`` (of a file, ``file``), ``age``, ``sex``, ``time``, ``device`` and any ``warning``.

    Examples
    --------
    >>> import afplatform
    >>> store = afplatform.example_store()
    >>> record = afplatform.read(store, record="simulated-af-00")
    >>> record["signal"].shape, record.attrs["fs"]
    ((1, 6000), 300.0)
    """
    found, facts = open_record(path, record, ReadOptions(fs, units, channels, lead_names))
    for warning in getattr(found, "warnings", ()):
        logger.warning("%s: %s", path if isinstance(path, str | os.PathLike) else "the record", warning)
    return signals_dataset(found, **facts)


def signals(
    store: Address,
    records: str | Sequence[str] | pd.DataFrame | None = None,
    leads: str | Sequence[str] | None = None,
    fs: float | None = None,
    duration_s: float | None = None,
) -> xr.Dataset:
    """Give the samples of many records as one array, for another library to use.

    Nothing is read until it is computed, and then a chunk of at most 34 MB at a time, so the store may be
    larger than memory. Records are resampled, but not filtered otherwise.

    Parameters
    ----------
    store : str or path
        The store's folder or URL.
    records : str, sequence of str or pandas.DataFrame, default None
        Record ids in the order wanted, or some rows of `records`. None is all, in order of id.
    leads : str or sequence of str, default None
        The leads, in the order wanted. None is every lead that one of the records has.
    fs : float, default None
        The sampling rate to give, in Hz. None is the commonest among the records.
    duration_s : float, default None
        Seconds to give from the start of each record. None is the length of the longest.

    Returns
    -------
    xarray.Dataset
        ``signal(record, lead, time)`` in mV, backed by Dask, with each record's ``label`` and ``patient``.
        It is NaN after a record's end, in a gap, and in a lead that the record neither has nor determines.

    Examples
    --------
    >>> import afplatform
    >>> store = afplatform.example_store()
    >>> table = afplatform.records(store)
    >>> af = afplatform.signals(store, table[table["label"] == "af"], fs=100, duration_s=25)
    >>> af["signal"].shape
    (10, 1, 2500)
    >>> int(af["signal"][0].count())  # the record lasts 20 s
    2000
    """
    from afplatform.extraction.signals import lazy_signals  # reading one file need not wait for Dask

    snapshot = Snapshot.filled(store)
    table = labelled_records(snapshot)
    in_store = available_leads(map(str.split, table["leads"].unique()))
    if records is not None:
        ids = records.reset_index()["record"] if isinstance(records, pd.DataFrame) else records
        table = _select(table, [*map(str, ids if pd.api.types.is_list_like(ids) else [ids])], snapshot)
    if leads is None:
        names = available_leads(map(str.split, table["leads"].unique()))
    else:
        names = list(dict.fromkeys(map(lead_name, lead_list(leads))))
    if absent := [name for name in names if name not in in_store]:
        raise UsageError(f"no record has the lead {first_few(absent)}: choose from {', '.join(in_store)}")
    if table.empty or not names:
        raise UsageError("records and leads must each name at least one")
    rate = float(ReadOptions(fs).fs or table["fs"].mode().max())
    if duration_s is None:
        n_samples = int(np.ceil((table["n_samples"] * rate / table["fs"]).max() - 1e-6))
    elif not (np.isfinite(duration_s) and (n_samples := round(duration_s * rate)) > 0):
        raise UsageError(f"duration_s must be a positive number of seconds, not {duration_s!r}")
    values = lazy_signals(snapshot.folder, table, names, rate, n_samples)
    coordinates = {
        name: ("record", table[name].to_numpy(dtype=object)) for name in ("record", "label", "patient")
    }
    derived = [name for name in names if not any(name in own.split() for own in table["leads"].unique())]
    return xr.Dataset(
        {"signal": (("record", "lead", "time"), values, {"units": "mV"})},
        coordinates | {"lead": names, "time": ("time", np.arange(n_samples) / rate, {"units": "s"})},
        {"fs": rate, "snapshot": snapshot.id, "derived_leads": " ".join(derived)},
    )
