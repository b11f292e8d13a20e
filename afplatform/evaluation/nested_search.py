"""Choosing among a search's candidates inside each training set, so that no tested patient has a say."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from afplatform.cluster.blocks import TASK_S, Block, cut
from afplatform.cluster.pool import Cluster
from afplatform.errors import AfplatformError
from afplatform.evaluation.baselines import Candidate
from afplatform.evaluation.experiments import run_splits
from afplatform.evaluation.metrics import Scorer, challenge_classes
from afplatform.evaluation.splits import Holdouts
from afplatform.learning.decisions import DecisionRule
from afplatform.learning.resampling import inner_folds
from afplatform.learning.samples import Samples
from afplatform.learning.search import SearchSpec
from afplatform.learning.steps import fit_cost_s


@dataclass(frozen=True, eq=False)
class Search:
    """Sent to the workers once. A task scores some candidates on the training set that its group numbers."""

    spec: SearchSpec
    candidates: Sequence[Candidate]
    samples: Samples
    rule: DecisionRule
    training_sets: Sequence[np.ndarray]
    seed: int

    def scores(self, cluster: Cluster) -> np.ndarray:
        """(training set, candidate), of the pooled predictions of the inner folds."""
        if self.spec.metric == "f1_challenge" and not challenge_classes(self.samples.classes):
            raise AfplatformError("search.metric f1_challenge needs the classes N, A and O: choose another")
        costs = self.spec.folds * np.array(
            [fit_cost_s(c.steps, len(self.samples.values)) for c in self.candidates]
        )
        sets, scores = range(len(self.training_sets)), np.empty((len(self.training_sets), len(costs)))
        blocks = [block for number in sets for block in cut(range(len(costs)), costs, TASK_S, number)]
        for block, found in cluster.map_all(
            _search, self, blocks, label="search", cost_s=len(sets) * costs.sum()
        ):
            scores[block.group, block.items] = found
        return scores


def _search(search: Search, block: Block[int]) -> list[float]:
    samples, train, metric = search.samples, search.training_sets[block.group], search.spec.metric
    if not (
        folds := inner_folds(samples.codes[train], samples.groups[train], search.spec.folds, search.seed)
    ):
        raise AfplatformError(
            "too few patients for a search: every training set needs two of each class; "
            "add patients, or leave the search out"
        )
    design = Holdouts("inner folds", [(train[inner], train[tested]) for inner, tested in folds])
    rule, scores = DecisionRule() if metric == "auc" else search.rule, []
    for candidate in (search.candidates[i] for i in block.items):
        own = samples.select(candidate.columns)
        found = run_splits(own, candidate.steps, rule, design, range(len(design)), search.seed)
        scores.append(Scorer(own.classes, own.codes[found.tested], found.sums, found.votes).values()[metric])
    return scores
