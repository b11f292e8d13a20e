"""The simple models that every study is compared with, on the same splits."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from afplatform.features.heart_rate import HeartRate
from afplatform.features.measurements.feature_set import Measurements
from afplatform.features.recipe import Recipe
from afplatform.learning.samples import Samples
from afplatform.pipeline import Pipeline
from afplatform.plugins import ComponentSpec

Role = Literal["model", "variant", "baseline"]

_MEASURED = Measurements(amplitudes=False).columns
_ENOUGH_FOR_TREES = 200
_LINEAR = tuple(ComponentSpec(name=name) for name in ("standardise", "lda"))
_CURVED = tuple(ComponentSpec(name=name) for name in ("standardise", "splines", "lda"))


@dataclass(frozen=True, eq=False)
class Candidate:
    """One of the models that a study scores: some columns of its samples, and the steps fitted to them."""

    role: Role
    name: str
    columns: np.ndarray
    steps: tuple[ComponentSpec, ...]


def study_recipe(pipeline: Pipeline) -> Recipe:
    """The pipeline's feature sets, followed by what its baselines need."""
    recipe = pipeline.recipe()
    if "heart_rate" in pipeline.baselines and "heart_rate_bpm" not in recipe.columns:
        recipe = Recipe(recipe.signal, (*recipe.sets, HeartRate()))
    if "measurements" in pipeline.baselines and _MEASURED[0] not in recipe.columns:
        recipe = Recipe(recipe.signal, (*recipe.sets, Measurements(amplitudes=False)))
    return recipe


def training_columns(pipeline: Pipeline) -> list[str]:
    """Those of ``study_recipe`` that its model, a variant, a candidate of its search or a baseline takes."""
    own, models = pipeline.recipe().columns, [pipeline.model, *map(pipeline.variant, pipeline.variants)]
    if pipeline.search:
        models += map(pipeline.model.with_settings, pipeline.search.candidates(pipeline.seed))
    needed = {own[i] for model in {m.columns: m for m in models}.values() for i in model.select(own)}
    needed |= {"heart_rate_bpm", *(_MEASURED if "measurements" in pipeline.baselines else ())}
    return [name for name in study_recipe(pipeline).columns if name in needed]


def baseline_candidates(pipeline: Pipeline, samples: Samples, notes: list[str]) -> list[Candidate]:
    """Those whose inputs are known for half the records or more, each in a linear and in a flexible form.

    Without the second, a flexible model would win by shape alone. Trees need many records, and few splits.
    """
    samples, n_records, candidates = samples.without_excerpts(), len(samples.codes), []
    flexible = _CURVED
    if n_records >= _ENOUGH_FOR_TREES and pipeline.evaluation.method not in ("leave_one_out", "bootstrap"):
        leaf = max(10, len(samples.values) // 100)
        flexible = (ComponentSpec.model_validate({"name": "bagged_trees", "trees": 20, "min_leaf": leaf}),)
    age, sex = len(samples.names) - 2, len(samples.names) - 1
    wanted = list(pipeline.baselines)
    if "age_sex" in wanted and np.isnan(samples.values[:, sex]).mean() > 0.5:
        wanted.append("age")
    target = pipeline.target.column if pipeline.target else None  # which must not predict itself
    if target == "age":
        wanted = [name for name in wanted if name not in ("age", "age_sex")]
    elif target == "sex":
        wanted = ["age" if name == "age_sex" else name for name in wanted]
    if samples.covariates:
        columns = samples.covariate_columns
        candidates += [Candidate("baseline", "covariates", columns, steps) for steps in (_LINEAR, flexible)]
    if "measurements" in wanted:  # a single lead has no axes, and AF no PR: the steps fill in what is missing
        columns = np.flatnonzero(np.isin(samples.names, _MEASURED) & np.isfinite(samples.values).any(axis=0))
        candidates += [Candidate("baseline", "measurements", columns, steps) for steps in (_LINEAR, flexible)]
    for name in dict.fromkeys(name for name in wanted if name not in ("covariates", "measurements")):
        heart_rate = np.flatnonzero(samples.names == "heart_rate_bpm")
        columns = np.array({"heart_rate": heart_rate, "age": [age], "age_sex": [age, sex]}[name])
        known = np.isfinite(samples.values[:, columns]).all(axis=1)
        share = len(np.unique(samples.record[known])) / n_records
        if share >= 0.5:
            candidates += [Candidate("baseline", name, columns, steps) for steps in (_LINEAR, flexible)]
        elif share > 0:
            notes.append(f"no baseline {name}: what it needs is known for only {share:.0%} of the records")
    return candidates
