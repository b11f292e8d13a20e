"""A pipeline's features for a whole store, as a table."""

import logging
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from afplatform.cluster.extraction import store_features
from afplatform.cluster.pool import Cluster
from afplatform.errors import StoreError
from afplatform.features.heart_rate import HeartRate
from afplatform.features.recipe import Recipe
from afplatform.pipeline import Pipeline, load_pipeline
from afplatform.store.collection import Snapshot
from afplatform.tables import check_output, write_table
from afplatform.workflows.messages import some

logger = logging.getLogger(__name__)


def study_recipe(pipeline: Pipeline) -> Recipe:
    """The pipeline's feature sets, followed by what its baselines need."""
    recipe = pipeline.recipe()
    if "heart_rate" in pipeline.baselines and "heart_rate_bpm" not in recipe.columns:
        return Recipe(recipe.signal, (*recipe.sets, HeartRate()))
    return recipe


def filled_snapshot(store: str | os.PathLike[str]) -> Snapshot:
    snapshot = Snapshot.of(store)
    if not snapshot.parts:
        raise StoreError(f"{snapshot.folder.address} holds no record: add some with `afplatform ingest`")
    return snapshot


def low_rate_note(records: pd.DataFrame, pipeline: Pipeline) -> str | None:
    limit_hz = pipeline.signal.warn_below_hz
    coarse = records["record"][records["fs"] < limit_hz].tolist()
    return f"sampled under the {limit_hz:g} Hz that suit {pipeline.name}: {some(coarse)}" if coarse else None


def compute_features(
    pipeline: str | os.PathLike[str],
    store: str | os.PathLike[str],
    *,
    out: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    block_size: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """One row per window: ``record``, the features, ``window_start_s`` if a record has several, and ``note``.

    A record that cannot be judged has missing features and the reason in ``note``. ``attrs["computed"]``
    counts the records that were not in the cache. ``out`` names a Parquet or CSV file to write.
    """
    spec, snapshot = load_pipeline(pipeline, overrides), filled_snapshot(store)
    path = None if out is None else check_output(out)
    recipe, own = study_recipe(spec), spec.recipe().sets
    with Cluster(workers, scheduler, progress) as cluster:
        features = store_features(snapshot, recipe, cluster, block_size=block_size)
    rows, records = features.rows, snapshot.records["record"]

    shown = [feature_set for feature_set in own if feature_set.tabular] or own
    columns = [name for feature_set in shown for name in recipe.names(feature_set)]
    table = pd.DataFrame(rows.values, columns=recipe.columns, copy=False)[columns]
    table.insert(0, "record", records.array.take(rows.record))
    if len(rows) > len(records):
        table["window_start_s"] = rows.start_s
    table["note"] = pd.array(rows.problem, dtype="str")
    if path is not None:
        write_table(table, path)

    judged, notes = rows.verdicts(len(records))
    if lost := [f"{records.iloc[i]} ({notes[i]})" for i in np.flatnonzero(~judged)]:
        logger.warning("%d records have no features: %s", len(lost), some(lost))
    if note := low_rate_note(snapshot.records, spec):
        logger.warning("%s", note)
    table.attrs |= {"computed": features.computed, "crashed": features.crashed}
    return table
