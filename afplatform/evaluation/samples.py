"""What a study's models are fitted to: the windows of its records, and the excerpts of some."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from afplatform.cluster.pool import Cluster
from afplatform.errors import AfplatformError, UsageError
from afplatform.evaluation.annotated import by_window
from afplatform.evaluation.baselines import study_recipe, training_columns
from afplatform.evaluation.cohort import Cohort
from afplatform.evaluation.notes import cohort_notes
from afplatform.evaluation.quality import are_unacceptable, quality_notes, without_unacceptable
from afplatform.evaluation.selection import rhythm_classes
from afplatform.extraction.features import StoreFeatures, store_features
from afplatform.features.recipe import Recipe
from afplatform.features.table import FeatureTable, single_precision
from afplatform.learning.covariates import Covariates
from afplatform.learning.samples import Samples
from afplatform.messages import first_few
from afplatform.pipeline import Pipeline
from afplatform.store.collection import Snapshot
from afplatform.store.columns import given_cells, text_column, typed

_MOST_LEVELS = 50


@dataclass(frozen=True, eq=False)
class StudyData:
    """``records`` and ``features`` cover the whole store; ``cohort`` and ``samples`` those that take part."""

    snapshot: Snapshot
    records: pd.DataFrame
    features: FeatureTable
    cohort: Cohort
    samples: Samples
    notes: list[str]
    covariates: Covariates = field(default_factory=Covariates)


def study_features(
    pipeline: Pipeline,
    snapshot: Snapshot,
    records: pd.DataFrame,
    recipe: Recipe,
    cluster: Cluster,
    **options: Any,
) -> StoreFeatures:
    """``store_features``, numbered along this pipeline's ``study_records``, and held to its ``quality``."""
    found = store_features(snapshot, recipe, cluster, **options)
    if pipeline.by_window:
        lengths_s = pipeline.signal.window_s, recipe.signal.window_s
        found = replace(
            found, table=by_window(found.table, records, *lengths_s, rhythm_classes(records, pipeline))
        )
    if pipeline.needs_acceptable:
        found = without_unacceptable(found, pipeline, snapshot, records, cluster)
    return found


def assemble(
    pipeline: Pipeline,
    snapshot: Snapshot,
    records: pd.DataFrame,
    cluster: Cluster,
    features: FeatureTable | None = None,
) -> StudyData:
    """The samples of those of ``study_records`` that have no ``reason`` to be left out.

    ``features`` are the ``training_columns`` of ``study_features``, for a caller that has them already.
    """
    recipe, columns = study_recipe(pipeline), training_columns(pipeline)
    if features is None:
        features = study_features(pipeline, snapshot, records, recipe, cluster, columns=columns).table
    usable, problems = features.usable_records(len(records))
    wanted = (records["reason"] == "").to_numpy()
    records = records.assign(reason=records["reason"].mask(wanted & ~usable, problems))
    used, notes = wanted & usable, quality_notes(records[wanted])
    failed = records[wanted & ~usable & ~are_unacceptable(records)]
    if lost := [f"{r.record} ({r.reason})" for r in failed.itertuples()]:
        notes.append(
            f"{len(lost)} labelled records could not be analysed and were not scored: {first_few(lost, 3)}"
        )
    try:
        cohort = Cohort(records[used].drop(columns="reason").reset_index(drop=True), pipeline)
    except AfplatformError as error:
        raise AfplatformError("; ".join([*notes, str(error)])) from None
    covariates = covariates_of(cohort)
    notes += cohort_notes(cohort)
    excerpts = excerpt_features(pipeline, snapshot, records, cluster, notes)
    samples = _gather(features, excerpts, columns, used, cohort, covariates)
    return StudyData(snapshot, records, features, cohort, samples, notes, covariates)


def covariates_of(cohort: Cohort) -> Covariates:
    """Only their levels come from the whole cohort."""
    levels = {}
    for spec in cohort.pipeline.covariates:
        cells = text_column(cohort.records, spec.name)
        known = cells[cells != ""].sort_values()
        values = known[~known.str.casefold().duplicated()].tolist()
        numeric = not spec.categorical and typed(cells).dtype.kind in "if"
        if len(values) < 2 or (len(values) > _MOST_LEVELS and not numeric):
            raise AfplatformError(
                f"the covariate {spec.name} has {len(values)} values in the cohort ({first_few(values, 3)}), and "
                f"needs to be a number that varies, or to have 2 to {_MOST_LEVELS} categories: leave it out"
            )
        levels[spec.name] = [] if numeric else values
    return Covariates(levels)


def _excerpt_recipe(pipeline: Pipeline, window_s: float) -> Recipe:
    """The middle window of that length. Raises UsageError if the model could not be given one."""
    own, spec = pipeline.recipe(), pipeline.signal
    if not spec.needed_s <= window_s < spec.window_s:
        raise UsageError("excerpts.window_s must be at least signal.shortest_s and under signal.window_s")
    short = spec.model_copy(update={"window_s": window_s, "shortest_s": None, "max_windows": 1})
    recipe = Recipe(short, own.sets)
    if recipe.columns != own.columns:
        raise UsageError("the features' columns depend on the length of the window")
    return recipe


def excerpt_features(
    pipeline: Pipeline, snapshot: Snapshot, records: pd.DataFrame, cluster: Cluster, notes: list[str]
) -> FeatureTable | None:
    """The usable excerpts of a share of the labelled records that last two of them or more."""
    if pipeline.excerpts is None:
        return None
    try:
        if pipeline.by_window:
            raise UsageError("the labels belong to single windows, and not to whole records")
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
    subset = Snapshot(snapshot.folder, tuple(part for part in snapshot.parts if part.name in needed), ())
    rows = store_features(subset, recipe, cluster, columns=training_columns(pipeline), label="excerpts").table
    own, theirs = (pd.MultiIndex.from_frame(table[["part", "row"]]) for table in (records, subset.records))
    rows = replace(rows, record=own.get_indexer(theirs)[rows.record])  # -1 where another part supersedes it
    return rows.take((rows.record >= 0) & chosen[rows.record] & (rows.problem == ""))


def _gather(
    rows: FeatureTable,
    excerpts: FeatureTable | None,
    columns: list[str],
    used: np.ndarray,
    cohort: Cohort,
    covariates: Covariates,
) -> Samples:
    """The usable rows of the records ``used``, followed by their covariates, and then by age and sex.

    ``excerpts`` lack the last features, which only baselines take.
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
    encoded = covariates.encode(given_cells(cohort.records, covariates.levels))[0]
    further = np.column_stack([encoded, cohort.records["age"], sex_codes.astype(float)])
    values, names = (
        np.hstack([values, single_precision(further)[record]]),
        np.array([*columns, *covariates.columns, "age", "sex"], object),
    )
    return Samples(
        values, names, record, cohort.codes, cohort.groups, cohort.classes, excerpt, tuple(covariates.columns)
    )
