"""What a study's models are fitted to: the windows of its records, and the excerpts of some."""

from dataclasses import replace

import numpy as np
import pandas as pd

from afplatform.cluster.extraction import store_features
from afplatform.cluster.pool import Cluster
from afplatform.errors import UsageError
from afplatform.features.recipe import Recipe, Rows
from afplatform.learning.experiments import Samples
from afplatform.pipeline import Pipeline
from afplatform.store.collection import Snapshot
from afplatform.workflows.cohort import Cohort


def _excerpt_recipe(pipeline: Pipeline, window_s: float) -> Recipe:
    """The middle window of that length. Raises UsageError if the model could not be given one."""
    own, spec = pipeline.recipe(), pipeline.signal
    if not (spec.shortest_s or spec.window_s) <= window_s < spec.window_s:
        raise UsageError("excerpts.window_s must be at least signal.shortest_s and under signal.window_s")
    short = spec.model_copy(update={"window_s": window_s, "shortest_s": None, "max_windows": 1})
    recipe = Recipe(short, own.sets)
    if recipe.columns != own.columns:
        raise UsageError("the features' columns depend on the length of the window")
    return recipe


def excerpt_rows(
    pipeline: Pipeline, snapshot: Snapshot, records: pd.DataFrame, cluster: Cluster, notes: list[str]
) -> Rows | None:
    """The usable excerpts of a share of the labelled records that last two of them or more."""
    if pipeline.excerpts is None:
        return None
    try:
        recipe = _excerpt_recipe(pipeline, pipeline.excerpts.window_s)
    except UsageError as error:
        notes.append(f"trained without excerpts: {error}")
        return None
    # Drawn by the samples themselves, so that a record stays in or out as the store grows.
    draw = np.array([int(digest[:8], 16) for digest in records["content_hash"]]) / 16**8
    long = (records["n_samples"] / records["fs"]).to_numpy() >= 2 * pipeline.excerpts.window_s
    chosen = long & (draw < pipeline.excerpts.share) & (records["reason"] == "").to_numpy()
    if not chosen.any():
        return None
    # Features are computed and cached by the part.
    needed = set(records["part"][chosen])
    some = Snapshot(snapshot.folder, tuple(part for part in snapshot.parts if part.name in needed), ())
    rows = store_features(some, recipe, cluster, label="excerpts").rows
    own, theirs = (pd.MultiIndex.from_frame(table[["part", "row"]]) for table in (records, some.records))
    rows = replace(rows, record=own.get_indexer(theirs)[rows.record])  # -1 where another part supersedes it
    return rows.take((rows.record >= 0) & chosen[rows.record] & (rows.problem == ""))


def gather_samples(
    rows: Rows, excerpts: Rows | None, columns: list[str], used: np.ndarray, cohort: Cohort
) -> Samples:
    """The usable rows of the records ``used``, with each one's age and sex as two further columns.

    ``excerpts`` lack the last columns, which only baselines take.
    """
    rows = rows.take(used[rows.record] & (rows.problem == ""))
    values, record = rows.values, rows.record
    excerpt = np.zeros(len(rows), bool)
    if excerpts is not None:
        extra = excerpts.take(used[excerpts.record])
        lacking = len(columns) - extra.values.shape[1]
        after = np.searchsorted(record, extra.record, "right")  # a record's rows lie together
        padded = np.pad(extra.values, ((0, 0), (0, lacking)), constant_values=np.nan)
        values, record = np.insert(values, after, padded, axis=0), np.insert(record, after, extra.record)
        excerpt = np.insert(excerpt, after, True)
    record = (np.cumsum(used) - 1)[record]

    sex = cohort.records["sex"]
    codings = sorted(set(sex) - {""})
    sex_codes = sex.map(
        {name: i for i, name in enumerate(codings if len(codings) == 2 else ("female", "male"))}
    )
    covariates = np.column_stack([cohort.records["age"], sex_codes.astype(float)])
    values, names = np.hstack([values, covariates[record]]), np.array([*columns, "age", "sex"], object)
    return Samples(values, names, record, cohort.codes, cohort.groups, cohort.classes, excerpt)
