"""A pipeline's features for a whole store, as a table."""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from afplatform.cluster.pool import Cluster
from afplatform.evaluation.baselines import study_recipe
from afplatform.evaluation.notes import low_rate_note
from afplatform.extraction.features import store_features
from afplatform.folder import Address
from afplatform.messages import first_few
from afplatform.pipeline import PipelineSource, load_pipeline
from afplatform.store.collection import Snapshot
from afplatform.tables import check_output, write_table

logger = logging.getLogger(__name__)


def compute_features(
    pipeline: PipelineSource,
    store: Address,
    *,
    out: Address | None = None,
    overrides: Mapping[str, Any] | None = None,
    block_size: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Compute a pipeline's features for every record of a store, or take them from its cache.

    Parameters
    ----------
    pipeline : str, path or dict
        A built-in pipeline's name, a YAML file, or a dict with the keys of such a file.
    store : str or path
        The store's folder or URL.
    out : str or path, default None
        A Parquet or CSV file to write the table to.
    overrides : dict, default None
        Settings to change, under dotted keys, as in ``{"evaluation.folds": 5}``.
    block_size : int, default None
        Records per task, which changes no result. None is about a second's work.
    workers : int, default None
        Local worker processes; 0 works in this process. None is one per core, or none for a small job.
    scheduler : str, default None
        The address of a running Dask cluster to use instead, such as ``tcp://127.0.0.1:8786``.
    progress : bool, default False
        Show progress bars on stderr.

    Returns
    -------
    pandas.DataFrame
        A row for each window: ``record``, the features, ``window_start_s`` if a record has several, and
        ``note``. A record that cannot be analysed has missing features and the reason in ``note``.
        ``attrs["computed"]`` counts the records that were not in the cache.

    Examples
    --------
    >>> import afplatform
    >>> store = afplatform.example_store()
    >>> afplatform.compute_features("af-fourier-bessel", store).shape  # record, 47 predictors, note
    (30, 49)
    """
    spec, snapshot = load_pipeline(pipeline, overrides), Snapshot.filled(store)
    path = None if out is None else check_output(out)
    recipe, own = study_recipe(spec), spec.recipe().pieces
    with Cluster(workers, scheduler, progress) as cluster:
        features = store_features(snapshot, recipe, cluster, block_size=block_size)
    rows, records = features.table, snapshot.ids

    shown = [piece for piece in own if piece.feature_set.tabular] or own
    columns = [name for piece in shown for name in recipe.names(*piece)]
    table = pd.DataFrame(rows.values, columns=recipe.columns, copy=False)[columns]
    table.insert(0, "record", records.array.take(rows.record))
    if len(rows) > len(records):
        table["window_start_s"] = rows.start_s
    table["note"] = pd.array(rows.problem, dtype="str")
    if path is not None:
        write_table(table, path)

    usable, notes = rows.usable_records(len(records))
    if lost := [f"{records.iloc[i]} ({notes[i]})" for i in np.flatnonzero(~usable)]:
        logger.warning("%d records have no features: %s", len(lost), first_few(lost))
    if note := low_rate_note(snapshot.current(["record", "fs"]), spec):
        logger.warning("%s", note)
    table.attrs |= {"computed": features.computed, "crashed": features.crashed}
    return table
