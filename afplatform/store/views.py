"""Recordings and stores as plain xarray Datasets."""

import numpy as np
import pandas as pd
import xarray as xr

from afplatform.folder import Address, Folder
from afplatform.leads import available_leads
from afplatform.recording import Signals, read_lead
from afplatform.store.collection import Snapshot
from afplatform.store.columns import column, column_names, covariate_names, record_table, typed
from afplatform.store.duplicates import find_duplicates
from afplatform.store.groups import read_arrays
from afplatform.store.labels import labelled_records
from afplatform.store.parts import Part
from afplatform.store.schema import (
    CHANNEL_VARIABLES,
    RECORD_VARIABLES,
    counts_variable,
)

_SAMPLES_PER_TASK = 1 << 22


def _read_counts(folder: Folder, part: str, start: int, stop: int) -> np.ndarray:
    counts = Part(folder, part).counts(start, stop)
    return np.where(counts == np.iinfo(counts.dtype).min, np.nan, counts)


def records(store: Address, *, duplicates: bool = False) -> pd.DataFrame:
    """List the records of a store, without reading their samples.

    Parameters
    ----------
    store : str or path
        The store's folder or URL.
    duplicates : bool, default False
        List only records that share their samples, set by set, with the first id of the set in ``same_as``.

    Returns
    -------
    pandas.DataFrame
        A row for each record, in order of id: ``record``, ``label``, ``patient`` (a pseudonym), ``age`` in
        years, ``sex``, ``time``, ``split``, the label tables' covariates, ``rate`` in Hz, ``leads`` (those recorded,
        separated by spaces), ``duration`` in s, ``device``, ``format``, ``warning`` and
        ``rhythm_annotations`` (as in ``0.000 12.500 N;12.500 60.000 AFIB``, in s). Unknown text is
        empty and an unknown number NaN. A covariate with one of these names ends in ``_covariate``.

    Examples
    --------
    >>> import afplatform
    >>> store = afplatform.example_store()
    >>> afplatform.records(store).loc[0, ["record", "label", "rate", "duration"]].to_dict()
    {'record': 'simulated-af-00', 'label': 'af', 'rate': 300.0, 'duration': 20.0}
    """
    table = record_table(Snapshot.of(store))
    covariates = {name: typed(column(table, name)) for name in covariate_names(table)}
    shown = pd.DataFrame({name: column(table, name) for name in column_names(table)} | covariates)
    if not duplicates:
        return shown
    same_as = find_duplicates(table)["same_as"]
    return shown.loc[same_as.index].assign(same_as=same_as).reset_index(drop=True)


def open_store(store: Address) -> xr.Dataset:
    """Open a store as it is laid out: its record table, and all samples end to end.

    `records`, `signals` and `read` give the same in handier shapes.

    Parameters
    ----------
    store : str or path
        The store's folder or URL.

    Returns
    -------
    xarray.Dataset
        The record table with its labels, and ``counts`` as one lazy Dask array. Lead ``k`` of a record is
        ``counts[offset + k * n_samples :][:n_samples]`` (NaN where missing). In mV that is
        ``(counts - baseline) / gain``, with both taken at ``first_channel + k``.

    Examples
    --------
    >>> import afplatform
    >>> store = afplatform.example_store()
    >>> afplatform.open_store(store).sizes["record"]
    30
    """
    import dask.array as da

    snapshot = Snapshot.of(store)
    table = labelled_records(snapshot, ["part", "row", *RECORD_VARIABLES])
    names = [part.name for part in snapshot.parts]
    for name, array in (("offset", "counts"), ("first_channel", "gain")):
        starts = np.cumsum([0] + [part.arrays[array].length for part in snapshot.parts])
        table[name] += table["part"].map(dict(zip(names, starts, strict=False))).astype("int64")

    spans = [
        (part.name, start, min(start + _SAMPLES_PER_TASK, part.arrays["counts"].length))
        for part in snapshot.parts
        for start in range(0, part.arrays["counts"].length, _SAMPLES_PER_TASK)
    ]
    task = f"counts-{snapshot.id}"
    graph = {(task, i): (_read_counts, snapshot.folder, *span) for i, span in enumerate(spans)}
    chunks = (tuple(stop - start for _, start, stop in spans),)
    counts = da.Array(graph, task, chunks, dtype=np.float64) if spans else da.empty(0)

    channels = [read_arrays(snapshot.folder, part, list(CHANNEL_VARIABLES)) for part in snapshot.parts]
    dataset = xr.Dataset(
        {name: ("record", table[name].to_numpy()) for name in table.columns.drop(["part", "row"])}
        | {
            name: ("channel", np.concatenate([[], *(c[name] for c in channels)]))
            for name in CHANNEL_VARIABLES
        }
        | {"counts": (counts_variable("float64").dimension, counts)},
        attrs={"format_version": snapshot.root.format_version, "snapshot": snapshot.id},
    )
    for name, variable in (RECORD_VARIABLES | CHANNEL_VARIABLES).items():
        dataset[name].attrs["description"] = variable.description
    return dataset


def signals_dataset(signals: Signals, **attributes: object) -> xr.Dataset:
    """``signal(lead, time)`` in mV, with the limb leads that can be derived, in standard order."""
    leads = available_leads([signals.leads])
    derived = [lead for lead in leads if lead not in signals.leads]
    values = np.empty((len(leads), signals.n_samples))
    for row, lead in enumerate(leads):
        values[row] = read_lead(signals, lead)
    known = {name: value for name, value in attributes.items() if value not in (None, "")}
    return xr.Dataset(
        {"signal": (("lead", "time"), values, {"units": "mV", "derived_leads": " ".join(derived)})},
        coords={"lead": leads, "time": ("time", np.arange(signals.n_samples) / signals.fs, {"units": "s"})},
        attrs={"fs": signals.fs, "derived_leads": " ".join(derived)} | known,
    )
