"""Measuring and annotating files, stores and records in memory."""

from pathlib import Path

import pandas as pd

from afplatform.cluster.pool import Cluster
from afplatform.folder import Address
from afplatform.formats import ReadOptions
from afplatform.formats.memory import Records
from afplatform.formats.options import Channels, LeadNames
from afplatform.inference.inputs import Inputs
from afplatform.measuring.annotations import annotate_inputs
from afplatform.measuring.table import measure_inputs
from afplatform.tables import check_output, write_table
from afplatform.workflows.predict import load_fitted


def measure(
    paths: Records,
    *,
    out: Address | None = None,
    fs: float | None = None,
    units: str | None = None,
    channels: Channels = None,
    lead_names: LeadNames = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Measure each record's intervals, axes, amplitudes, rhythm and quality.

    What is measured in a store is kept in its cache, so that a later call computes only the new records.

    Parameters
    ----------
    paths : str, path, xarray.Dataset, array or dict, or a list of these
        ECG files, folders, zips and stores, or records in memory, as for `predict`.
    out : str or path, default None
        A CSV or Parquet file to write the table to.
    fs : float, default None
        Sampling rate in Hz, for arrays and for files that do not give it.
    units : {"mV", "uV", "V", "nV"}, default None
        Unit of the samples, for files that do not give it. An array is taken as mV unless this says otherwise.
    channels : str, int or list of these, default None
        The columns of a text or array file that hold the ECG, by name or by number from 1.
    lead_names : str or list of str, default None
        Names for leads that have none, in their order: a list, ``"standard"`` or ``"cabrera"``.
    workers : int, default None
        Local worker processes; 0 works in this process. None is one per core, or none for a small job.
    scheduler : str, default None
        The address of a running Dask cluster to use instead, such as ``tcp://127.0.0.1:8786``.
    progress : bool, default False
        Show progress bars on stderr.

    Returns
    -------
    pandas.DataFrame
        A row for each record, in the order of `predict`: ``record``, the measurements, whose names carry their
        units, ``quality`` and ``note``. A value that cannot be measured is empty, and ``reasons`` says why.
        docs/reference/measurements.md defines the columns. ``attrs["rejected"]`` lists the records that could
        not be read.

    Examples
    --------
    >>> import afplatform
    >>> ecg = afplatform.simulate("af", fs=300, duration_s=30, seed=1)
    >>> afplatform.measure(ecg).loc[0, ["quality", "note"]].tolist()
    ['acceptable', 'pr_ms: no P wave before most beats']
    """
    path = None if out is None else check_output(out)
    inputs = Inputs.of(paths, ReadOptions(fs, units, channels, lead_names))
    inputs.check_outputs([("--out", path)] if path else [], None)
    with Cluster(workers, scheduler, progress) as cluster:
        table = measure_inputs(inputs, load_fitted(None), cluster)
    if path is not None:
        write_table(table, path)
    return table


def annotate(
    paths: Records,
    out: Address,
    *,
    fs: float | None = None,
    units: str | None = None,
    channels: Channels = None,
    lead_names: LeadNames = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Write each record's beats, waves and AF episodes as WFDB annotation files.

    Parameters
    ----------
    paths : str, path, xarray.Dataset, array or dict, or a list of these
        ECG files, folders, zips and stores, or records in memory, as for `predict`.
    out : str or path
        The folder for the files, which are named by the record's id and end in ``.beats``, ``.waves`` and
        ``.episodes``. Earlier files of those names are replaced.
    fs : float, default None
        Sampling rate in Hz, for arrays and for files that do not give it.
    units : {"mV", "uV", "V", "nV"}, default None
        Unit of the samples, for files that do not give it. An array is taken as mV unless this says otherwise.
    channels : str, int or list of these, default None
        The columns of a text or array file that hold the ECG, by name or by number from 1.
    lead_names : str or list of str, default None
        Names for leads that have none, in their order: a list, ``"standard"`` or ``"cabrera"``.
    workers : int, default None
        Local worker processes; 0 works in this process. None is one per core, or none for a small job.
    scheduler : str, default None
        The address of a running Dask cluster to use instead, such as ``tcp://127.0.0.1:8786``.
    progress : bool, default False
        Show progress bars on stderr.

    Returns
    -------
    pandas.DataFrame
        A row for each record: ``record``, the ``path`` of its files without their endings, the numbers of
        ``beats`` and AF ``episodes``, and a ``note``, which says why if nothing was written.
        ``attrs["rejected"]`` lists the records that could not be read.

    Examples
    --------
    >>> import tempfile
    >>> import afplatform
    >>> ecg = afplatform.simulate("af", fs=300, duration_s=60, seed=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     afplatform.annotate({"a1": ecg}, folder)["episodes"].tolist()
    [1]
    """
    inputs = Inputs.of(paths, ReadOptions(fs, units, channels, lead_names))
    with Cluster(workers, scheduler, progress) as cluster:
        return annotate_inputs(inputs, load_fitted(None), cluster, Path(out))
