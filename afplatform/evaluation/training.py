"""Scoring a pipeline beside its variants and baselines, and fitting the final model."""

import json
import logging
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from afplatform.cluster.blocks import Block, cut
from afplatform.cluster.pool import Cluster
from afplatform.evaluation.baselines import Candidate, Role, baseline_candidates
from afplatform.evaluation.experiments import Outcome, Score, run_splits
from afplatform.evaluation.flow import excluded_records
from afplatform.evaluation.metrics import Scorer
from afplatform.evaluation.nested_search import Search
from afplatform.evaluation.paper_tables import paper_tables
from afplatform.evaluation.samples import StudyData
from afplatform.evaluation.splits import Design, FixedSplit
from afplatform.evaluation.study import Result, Study
from afplatform.inference.fitted import FittedPipeline
from afplatform.learning.decisions import DecisionRule
from afplatform.learning.samples import Samples
from afplatform.learning.search import SearchSpec
from afplatform.learning.steps import Chain, fit_cost_s
from afplatform.pipeline import ModelSpec

logger = logging.getLogger(__name__)

_SPLITS_PER_TASK = 25
_WORTH_A_TASK_S = 0.02
_FINAL_FIT, _EPISODES_FIT = Block(0, [0]), Block(1, [0])


@dataclass(frozen=True, eq=False)
class _Plan:
    """Sent to the workers once. A task is some splits of the trial that its group numbers, or the final fit.

    ``chosen`` has what is fitted in place of the main model, by the group and the start of a task.
    """

    samples: Samples
    trials: list[tuple[Design, Candidate]]
    rule: DecisionRule
    final_records: np.ndarray
    seed: int
    chosen: dict[tuple[int | None, int], Candidate] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)

    def candidate(self, block: Block[int]) -> Candidate:
        return self.chosen.get((block.group, block.start), self.trials[block.group or 0][1])

    @property
    def final_fits(self) -> list[Block[int]]:
        return [_FINAL_FIT] + [_EPISODES_FIT] * ((None, _EPISODES_FIT.start) in self.chosen)


def _work(plan: _Plan, block: Block[int]) -> Outcome | Chain:
    design, candidate = plan.trials[block.group or 0][0], plan.candidate(block)
    samples = plan.samples.select(candidate.columns)
    if candidate.role == "baseline":
        samples = samples.without_excerpts()
    if block.group is None:
        return plan.rule.fit(samples, candidate.steps, plan.final_records, plan.seed)
    return run_splits(samples, candidate.steps, plan.rule, design, block.items, plan.seed)


def _candidate(data: StudyData, role: Role, name: str, model: ModelSpec, features: list[str]) -> Candidate:
    """The features that it selects, and all covariates."""
    columns = np.concatenate([model.select(features), data.samples.covariate_columns])
    return Candidate(role, name, columns, model.steps)


def _plan(data: StudyData, cluster: Cluster) -> _Plan:
    pipeline, designs = data.cohort.pipeline, data.cohort.designs
    own = pipeline.recipe().columns
    candidates = [_candidate(data, "model", pipeline.name, pipeline.model, own)]
    candidates += [
        _candidate(data, "variant", name, pipeline.variant(name), own) for name in pipeline.variants
    ]
    candidates += baseline_candidates(pipeline, data.samples, data.notes)
    trials = [
        (design, candidate)
        for design in designs
        for candidate in candidates
        if candidate.role != "variant" or design is designs[0] or isinstance(design, FixedSplit)
    ]
    final = designs[0].train if isinstance(designs[0], FixedSplit) else np.arange(len(data.cohort.records))
    plan = _Plan(data.samples, trials, data.cohort.rule, final, pipeline.seed)
    if pipeline.episodes:
        plan.chosen[None, _EPISODES_FIT.start] = candidates[1 + [*pipeline.variants].index(pipeline.episodes)]
    return _searched(plan, data, pipeline.search, cluster) if pipeline.search else plan


def _searched(plan: _Plan, data: StudyData, spec: SearchSpec, cluster: Cluster) -> _Plan:
    """Every training set of the main model, the final one included, makes its own choice."""
    pipeline, settings = data.cohort.pipeline, spec.candidates(plan.seed)
    own, models = pipeline.recipe().columns, map(pipeline.model.with_settings, settings)
    candidates = [_candidate(data, "model", pipeline.name, model, own) for model in models]
    sets: dict[tuple[int | None, int], np.ndarray] = {(None, 0): plan.final_records}
    for number, (design, candidate) in enumerate(plan.trials):
        if candidate.role == "model":
            sets |= {(number, index): design.split(index)[0] for index in range(len(design))}
    scores = Search(spec, candidates, plan.samples, plan.rule, list(sets.values()), plan.seed).scores(cluster)
    best, headline = scores.argmax(axis=1), [number == 0 for number, _ in sets]
    table = pd.DataFrame({key: json.dumps(value) for key, value in one.items()} for one in settings)
    table.insert(0, "candidate", range(1, len(table) + 1))
    table[f"inner_{spec.metric}"], table["final"] = scores[0], table.index == best[0]
    table["splits_won"] = np.bincount(best[headline], minlength=len(table))
    chosen = {key: candidates[k] for key, k in zip(sets, best, strict=True)}
    return replace(plan, chosen=plan.chosen | chosen, tables={"search": table})


def _carry_out(
    plan: _Plan, data: StudyData, cluster: Cluster, *, fit: bool
) -> tuple[list[Result], list[Chain]]:
    """The final fit, if there is one, is the longest task and goes first."""
    blocks, cost_s = plan.final_fits * fit, 0.0
    for number, (design, candidate) in enumerate(plan.trials):
        split_s = plan.rule.fits * fit_cost_s(candidate.steps, len(plan.samples.values))
        quick = (design.resampled or split_s < _WORTH_A_TASK_S) and (number, 0) not in plan.chosen
        blocks += cut(range(len(design)), np.ones(len(design)), _SPLITS_PER_TASK if quick else 1, number)
        cost_s += len(design) * split_s
    done: dict[tuple[int | None, int], Any] = {
        (block.group, block.start): outcome
        for block, outcome in cluster.map_all(_work, plan, blocks, label="training", cost_s=cost_s)
    }
    forms: dict[tuple[Design, Role, str], list[Score]] = {}
    for number, (design, candidate) in enumerate(plan.trials):
        outcomes = [done[number, block.start] for block in blocks if block.group == number]
        score = Score.of(plan.samples, design, outcomes, data.cohort.pipeline.evaluation.resamples, plan.seed)
        forms.setdefault((design, candidate.role, candidate.name), []).append(score)
    chains = [done[None, block.start] for block in plan.final_fits * fit]
    data.notes.extend(note for chain in chains[:1] for note in chain.notes())
    for note in data.notes:
        logger.warning("%s", note)
    for (design, role, _), scores in forms.items():
        if chains and plan.rule.fits > 1 and role == "model" and not isinstance(design, FixedSplit):
            inputs = plan.samples.select(plan.candidate(_FINAL_FIT).columns)
            scores[0] = scores[0].also_at(
                chains[0], inputs.probabilities(chains[0], np.arange(len(inputs.codes)))
            )
    return [Result(*key, tuple(scores)) for key, scores in forms.items()], chains


def score_only(data: StudyData, cluster: Cluster) -> list[Result]:
    """The out-of-sample scores, the headline first, without a final model."""
    return _carry_out(_plan(data, cluster), data, cluster, fit=False)[0]


def fit_only(data: StudyData) -> FittedPipeline:
    """The final model, without any evaluation."""
    plan = _plan(data, Cluster(0))
    return _model(data, plan, [_work(plan, block) for block in plan.final_fits])  # type: ignore[misc]


def score_and_fit(data: StudyData, cluster: Cluster) -> tuple[list[Result], FittedPipeline]:
    """What ``train`` does, without its tables."""
    plan = _plan(data, cluster)
    results, chains = _carry_out(plan, data, cluster, fit=True)
    return results, _model(data, plan, chains)


def train(data: StudyData, cluster: Cluster) -> Study:
    """Both the scores and the final model."""
    plan, cohort, records = _plan(data, cluster), data.cohort, data.records
    results, chains = _carry_out(plan, data, cluster, fit=True)
    model, chain, final = _model(data, plan, chains), chains[0], plan.final_records
    inputs = data.samples.select(plan.candidate(_FINAL_FIT).columns)
    apparent = inputs.probabilities(chain, final)
    return Study(
        pipeline=cohort.pipeline,
        store=data.snapshot.folder.address,
        snapshot_id=data.snapshot.id,
        snapshot_keys=data.snapshot.keys,
        cohort=cohort.records,
        excluded=excluded_records(records),
        results=results,
        model=model,
        training_metrics=Scorer(
            cohort.classes, cohort.codes[final], apparent, chain.decide(apparent)
        ).values(),
        model_tables=plan.tables | chain.tables(inputs.names) | paper_tables(model, data, final, cluster),
        notes=data.notes,
    )


def _model(data: StudyData, plan: _Plan, chains: list[Chain]) -> FittedPipeline:
    """``chains`` are those of the plan's final fits."""
    pipeline, classes, trained = (
        data.cohort.pipeline,
        data.cohort.classes,
        data.cohort.records.iloc[plan.final_records],
    )
    columns = [tuple(data.samples.names[plan.candidate(block).columns].tolist()) for block in plan.final_fits]
    seen = np.unique(trained["content_hash"]), np.setdiff1d(trained["patient"].unique(), [""])
    model = FittedPipeline(pipeline, classes, columns[0], chains[0], *seen, data.covariates)
    return model.with_episodes(columns[1], chains[1]) if pipeline.episodes else model
