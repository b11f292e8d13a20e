"""Bringing exports, label tables and annotation tables into a store."""

import dataclasses
import os
from collections.abc import Mapping

import pandas as pd

from afplatform.cluster.pool import Cluster
from afplatform.errors import FormatError, UsageError
from afplatform.folder import Address
from afplatform.formats import ReadOptions
from afplatform.formats.labels.annotations import read_annotations
from afplatform.formats.labels.reader import LabelOptions, read_labels
from afplatform.formats.memory import Records, separate
from afplatform.formats.options import Channels, LeadNames
from afplatform.messages import first_few
from afplatform.store.catalogue import pack
from afplatform.store.collection import Snapshot
from afplatform.store.finding import find_sources
from afplatform.store.ingestion import IngestResult, ingest_found
from afplatform.store.naming import naming_of
from afplatform.store.schema import OF_RECORDING


def ingest(
    paths: Records,
    store: Address,
    *,
    labels: Address | pd.DataFrame | Mapping[str, str] | None = None,
    annotations: Address | pd.DataFrame | None = None,
    fs: float | None = None,
    units: str | None = None,
    channels: Channels = None,
    lead_names: LeadNames = None,
    replace: bool = False,
    clear_empty: bool = False,
    pseudonymise_records: bool = False,
    machine_rhythm: bool = False,
    label_options: LabelOptions | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> IngestResult:
    """Add ECGs, their labels and their rhythm annotations to a store.

    Repeating it changes nothing. A file that cannot be read is listed in the result, and the rest go on.

    Parameters
    ----------
    paths : str, path, xarray.Dataset, array or dict, or a list of these
        ECG files, folders and zips, or records in memory as for `predict`; an empty list for labels alone.
        A record in memory that has no id is named after its samples. A Dataset from `read` holds no patient
        id, so give the patients in ``labels``.
    store : str or path
        The store's folder or URL. It is created if need be.
    labels : str, path, pandas.DataFrame or dict, default None
        A CSV, TSV or xlsx table with ``record`` or ``patient``, and ``label`` or other columns; such a
        DataFrame, which may be an edited `records`; or a dict of labels by record id. The tables of PTB-XL,
        MIMIC-IV-ECG and CODE-15% are taken as they are published.
    annotations : str, path or pandas.DataFrame, default None
        A table with ``record``, ``onset``, ``offset`` and ``rhythm``, in seconds from the record's start
        unless the headers name another unit, as ``onset_ms`` does. A record's rows take the place of the
        annotations in its WFDB ``.atr`` or EDF+ file, which are read without being asked for.
    fs : float, default None
        Sampling rate in Hz, for arrays and for files that do not give it.
    units : {"mV", "uV", "V", "nV"}, default None
        Unit of the samples, for files that do not give it. An array is taken as mV unless this says otherwise.
    channels : str, int or list of these, default None
        The columns of a text or array file that hold the ECG, by name or by number from 1.
    lead_names : str or list of str, default None
        Names for leads that have none, in their order: a list, ``"standard"`` or ``"cabrera"``.
    replace : bool, default False
        Let new samples, or new annotations in their files, supersede those stored under the same id.
    clear_empty : bool, default False
        Let the table's empty cells remove earlier values.
    pseudonymise_records : bool, default False
        Make a new store name its records by pseudonyms instead of their files' paths. It then always does.
    machine_rhythm : bool, default False
        Add the column ``machine_rhythm``: AF, AFL, sinus or paced, as the device's own statement gives it in
        the file or in the table's report columns, and empty if in doubt. The statement is never stored.
    label_options : LabelOptions, default None
        What the table cannot say for itself, such as its column names and encoding.
    workers : int, default None
        Local worker processes; 0 works in this process. None is one per core, or none for a small job.
    scheduler : str, default None
        The address of a running Dask cluster to use instead, such as ``tcp://127.0.0.1:8786``.
    progress : bool, default False
        Show progress bars on stderr.

    Returns
    -------
    IngestResult
        The counts, and the rejected files with their causes.

    Examples
    --------
    >>> import afplatform
    >>> ecg = afplatform.simulate("af", fs=300, duration_s=30, seed=1)
    >>> import pandas as pd
    >>> labels = pd.DataFrame({"record": ["new"], "label": ["af"], "patient": ["P1"]})
    >>> afplatform.ingest({"new": ecg.signal}, afplatform.example_store(), fs=300, labels=labels)
    1 added, 0 replaced, 0 unchanged, 0 rejected, 1 label rows new or changed; the store holds 31 records
    """
    options = ReadOptions(fs, units, channels, lead_names)
    inputs, in_memory = separate(paths, options, lasting_ids=True)
    if not (inputs or in_memory) and labels is None and annotations is None:
        raise UsageError(
            "nothing to ingest: name files or folders, or a table with --labels or --annotations"
        )
    if isinstance(labels, Mapping | pd.Series):
        labels = pd.Series(labels).rename_axis("record").to_frame("label")
    if isinstance(labels, pd.DataFrame) and set(OF_RECORDING) <= set(labels):  # as from ``records``
        labels = labels.drop(columns=OF_RECORDING)
    label_options = label_options or LabelOptions()
    tables = [] if labels is None else [read_labels(labels, label_options, machine_rhythm=machine_rhythm)]
    timed = [] if annotations is None else [read_annotations(annotations, label_options.encoding)]
    # A table that lies among the exports is not one of them.
    files = [os.path.abspath(t) if isinstance(t, str | os.PathLike) else None for t in (labels, annotations)]
    with Cluster(workers, scheduler, progress) as cluster:
        found = find_sources(inputs, options, cluster, skip=list(filter(None, files)))
        if inputs and not (len(found.table) or found.rejected):
            raise FormatError(
                f"found no ECG in {first_few(inputs)}: check the path; "
                "`afplatform inspect FILE` says why a file is not read"
            )
        found = dataclasses.replace(found, ignored=[path for path in found.ignored if path != files[1]])
        result = ingest_found(
            found.extended(pack(in_memory, options)),
            tables,
            store,
            options,
            cluster,
            annotations=timed,
            replace=replace,
            clear_empty=clear_empty,
            pseudonymise_records=pseudonymise_records,
            machine_rhythm=machine_rhythm,
        )
    if os.environ.get("AFPLATFORM_JOB_FOLDER"):  # what a submitted job prints is kept
        naming = naming_of(Snapshot.of(store))
        result.rejected = list(map(naming.rejection, result.rejected))
        result.ignored = list(map(naming.location, result.ignored))
    return result
