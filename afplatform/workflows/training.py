"""Evaluating a pipeline beside its variants and baselines, and fitting the final model."""

import logging
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from afplatform.cluster.extraction import store_features
from afplatform.cluster.pool import Cluster
from afplatform.errors import AfplatformError
from afplatform.features.recipe import Choice, Rows
from afplatform.leads import STANDARD_LEADS, standard_name
from afplatform.learning.course import index_course, timed
from afplatform.learning.experiments import Outcome, Samples, Score, run_splits
from afplatform.learning.metrics import Scorer, main_metric
from afplatform.learning.splits import Design, FixedSplit
from afplatform.learning.steps import Chain, build_step
from afplatform.model import Model
from afplatform.pipeline import Pipeline
from afplatform.store.collection import Snapshot
from afplatform.study import Result, Role, Study
from afplatform.workflows.cohort import Cohort
from afplatform.workflows.feature_table import low_rate_note, study_recipe
from afplatform.workflows.messages import some
from afplatform.workflows.samples import excerpt_rows, gather_samples

logger = logging.getLogger(__name__)

_ENOUGH_FOR_TREES = 200
_LINEAR = (Choice(name="standardise"), Choice(name="lda"))
_RESAMPLES_PER_TASK = 25


@dataclass(frozen=True, eq=False)
class _Contender:
    role: Role
    name: str
    columns: np.ndarray
    steps: tuple[Choice, ...]


@dataclass(frozen=True, eq=False)
class _Plan:
    """Sent to the workers once. A task is a trial's number with some of its splits, or None for the final fit."""

    samples: Samples
    trials: list[tuple[Design, _Contender]]
    final_records: np.ndarray
    seed: int


def _work(plan: _Plan, task: tuple[int, range | None]) -> Outcome | Chain:
    (design, contender), splits = plan.trials[task[0]], task[1]
    samples = plan.samples.select(contender.columns)
    if contender.role == "baseline":
        samples = samples.without_excerpts()
    if splits is None:
        return samples.fit(contender.steps, plan.final_records, plan.seed)
    return run_splits(samples, contender.steps, design, splits, plan.seed)


def train(
    pipeline: Pipeline, snapshot: Snapshot, records: pd.DataFrame, cluster: Cluster, rows: Rows | None = None
) -> Study:
    """Run a study on those of ``study_records`` that have no ``reason`` to be left out.

    ``rows`` are the store's features under ``study_recipe``, for a caller that has them already.
    """
    recipe = study_recipe(pipeline)
    rows = store_features(snapshot, recipe, cluster).rows if rows is None else rows
    judged, problems = rows.verdicts(len(records))
    wanted = (records["reason"] == "").to_numpy()
    records = records.assign(reason=records["reason"].mask(wanted & ~judged, problems))
    used, notes = wanted & judged, []
    if lost := [f"{r.record} ({r.reason})" for r in records[wanted & ~judged].itertuples()]:
        notes.append(f"{len(lost)} labelled records could not be judged and are in no score: {some(lost, 3)}")
    try:
        cohort = Cohort(records[used].drop(columns="reason").reset_index(drop=True), pipeline)
    except AfplatformError as error:
        raise AfplatformError("; ".join([*notes, str(error)])) from None
    notes += filter(None, [*cohort.notes, low_rate_note(cohort.records, pipeline), _lead_note(cohort)])
    if anonymous := int((cohort.records["patient"] == "").sum()):
        notes.append(
            f"{anonymous} records have no patient id and count as one patient each; "
            "if some are of one person, the scores are optimistic"
        )

    excerpts = excerpt_rows(pipeline, snapshot, records, cluster, notes)
    samples = gather_samples(rows, excerpts, recipe.columns, used, cohort)
    contenders = _contenders(pipeline, samples.without_excerpts(), cohort.records, notes)
    trials = [
        (design, contender)
        for design in cohort.designs
        for contender in contenders
        if contender.role != "variant" or design is cohort.designs[0] or isinstance(design, FixedSplit)
    ]
    headline = cohort.designs[0]
    final = headline.train if isinstance(headline, FixedSplit) else np.arange(len(cohort.records))
    chain, results = _carry_out(_Plan(samples, trials, final, pipeline.seed), pipeline, cluster)

    inputs = samples.select(contenders[0].columns)
    apparent = Scorer(cohort.classes, cohort.codes[final], inputs.probabilities(chain, final)).values()
    model = _model(cohort, inputs, chain, final)
    notes += chain.notes()
    for note in notes:
        logger.warning("%s", note)
    return Study(
        pipeline=pipeline,
        store=snapshot.folder.address,
        snapshot_id=snapshot.id,
        snapshot_keys=snapshot.keys,
        cohort=cohort.records,
        excluded=records.loc[~used, ["record", "label", "reason"]].reset_index(drop=True),
        results=results,
        model=model,
        training_metrics=apparent,
        model_tables=chain.tables(inputs.names),
        course=_course(model, records, rows, recipe.columns),
        notes=notes,
    )


def fit_final(pipeline: Pipeline, snapshot: Snapshot, records: pd.DataFrame, cluster: Cluster) -> Model:
    """The model of all usable records, without any evaluation."""
    recipe = pipeline.recipe()
    rows = store_features(snapshot, recipe, cluster).rows
    used = (records["reason"] == "").to_numpy() & rows.verdicts(len(records))[0]
    cohort = Cohort(records[used], pipeline)
    excerpts = excerpt_rows(pipeline, snapshot, records, cluster, [])
    samples = gather_samples(rows, excerpts, recipe.columns, used, cohort)
    inputs = samples.select(pipeline.model.select(recipe.columns))
    final = np.arange(len(cohort.records))
    return _model(cohort, inputs, inputs.fit(pipeline.model.steps, final, pipeline.seed), final)


def _model(cohort: Cohort, inputs: Samples, chain: Chain, final: np.ndarray) -> Model:
    trained = cohort.records.iloc[final]
    seen = np.unique(trained["content_hash"]), np.setdiff1d(trained["patient"].unique(), [""])
    return Model(cohort.pipeline, cohort.classes, tuple(inputs.names.tolist()), chain, *seen)


def _lead_note(cohort: Cohort) -> str | None:
    wanted, leads = cohort.pipeline.signal.lead, cohort.records["leads"]
    others = [names for names in leads.unique() if names in STANDARD_LEADS and names != standard_name(wanted)]
    records = cohort.records["record"][leads.isin(others)].tolist()
    return f"judged on their only lead, which is not {wanted}: {some(records)}" if records else None


def _course(model: Model, records: pd.DataFrame, rows: Rows, columns: list[str]) -> pd.DataFrame | None:
    """The final model's index for every record with a patient and a time, labelled or not."""
    if not (model.chain.has_outputs and timed(records).any()):
        return None
    own = replace(rows, values=rows.values[:, pd.Index(columns).get_indexer(model.recipe.columns)])
    answers = model.answers(own, len(records))
    if "index" not in answers:
        return None
    added = {"index": answers["index"], "predicted": answers["label"], "label": records["label"]}
    table = records[["record", "patient", "time"]].assign(**added, trained_on=model.has_seen(records))
    return index_course(table.assign(note=answers["note"]))


def _contenders(
    pipeline: Pipeline, samples: Samples, records: pd.DataFrame, notes: list[str]
) -> list[_Contender]:
    own = pipeline.recipe().columns
    contenders = [_Contender("model", pipeline.name, pipeline.model.select(own), pipeline.model.steps)]
    for name in pipeline.variants:
        variant = pipeline.variant(name)
        contenders.append(_Contender("variant", name, variant.select(own), variant.steps))
    age, sex = len(samples.names) - 2, len(samples.names) - 1
    wanted = list(pipeline.baselines)
    if "age_sex" in wanted and np.isnan(samples.values[:, sex]).mean() > 0.5:
        wanted.append("age")
    for name in dict.fromkeys(wanted):
        heart_rate = np.flatnonzero(samples.names == "heart_rate_bpm")
        columns = np.array({"heart_rate": heart_rate, "age": [age], "age_sex": [age, sex]}[name])
        known = np.isfinite(samples.values[:, columns]).all(axis=1)
        share = len(np.unique(samples.record[known])) / len(records)
        if share >= 0.5:
            contenders.append(_Contender("baseline", name, columns, _LINEAR))
            if len(records) >= _ENOUGH_FOR_TREES and pipeline.evaluation.method in (
                "cross_validation",
                "split",
            ):
                leaf = max(10, len(samples.values) // 100)
                trees = Choice.model_validate({"name": "bagged_trees", "trees": 20, "min_leaf": leaf})
                contenders.append(_Contender("baseline", name, columns, (trees,)))
        elif share > 0:
            notes.append(f"no baseline {name}: it is known for only {share:.0%} of the records")
    return contenders


def _carry_out(plan: _Plan, pipeline: Pipeline, cluster: Cluster) -> tuple[Chain, list[Result]]:
    tasks: list[tuple[int, range | None]] = [(0, None)]
    cost_s = 0.0
    for number, (design, contender) in enumerate(plan.trials):
        step = _RESAMPLES_PER_TASK if design.resampled else 1
        tasks += [(number, range(i, min(i + step, len(design)))) for i in range(0, len(design), step)]
        fit_s = sum(getattr(build_step(choice), "typical_fit_s", 0.1) for choice in contender.steps)
        cost_s += len(design) * fit_s * max(1, len(plan.samples.values) / 300)

    chain, finished = None, {}
    for (number, splits), outcome in cluster.map_all(
        _work, plan, tasks, label="training", cost_s=cost_s, size=lambda task: len(task[1] or [0])
    ):
        if isinstance(outcome, Chain):
            chain = outcome
        else:
            finished[number, splits] = outcome
    results: dict[tuple[str, Role, str], Result] = {}
    for number, (design, contender) in enumerate(plan.trials):
        outcomes = [finished[task] for task in tasks[1:] if task[0] == number]
        score = Score.of(plan.samples, design, outcomes, pipeline.evaluation.resamples, plan.seed)
        # A baseline may be fitted in two ways. The better counts, or a flexible model would win by shape alone.
        key, metric = (design.name, contender.role, contender.name), main_metric(score.metrics)
        if key not in results or score.metrics[metric].value > results[key].score.metrics[metric].value:
            results[key] = Result(design, contender.role, contender.name, score)
    return chain, list(results.values())  # type: ignore[return-value]
