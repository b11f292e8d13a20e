"""Gradient-boosted trees with calibrated probabilities."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import softmax
from sklearn.ensemble import HistGradientBoostingClassifier

from afplatform.errors import AfplatformError
from afplatform.learning.base import Classifier
from afplatform.learning.calibration import fit_sharpness
from afplatform.learning.forest import ForestBuilder, sum_of_leaves
from afplatform.learning.splits import inner_folds


class BoostedTrees(Classifier):
    """Histogram gradient boosting, calibrated by temperature scaling on held-out training patients.

    ``calibration_folds`` extra models are fitted for that; 0 leaves the probabilities as they are.
    """

    accepts_nan = True
    typical_fit_s = 1.5

    def __init__(
        self,
        rounds: int = 200,
        learning_rate: float = 0.06,
        max_leaves: int = 16,
        min_leaf: int = 20,
        max_features: float = 0.3,
        l2: float = 1.0,
        bins: int = 63,
        calibration_folds: int = 3,
        random_state: int = 0,
    ) -> None:
        self.rounds = rounds
        self.learning_rate = learning_rate
        self.max_leaves = max_leaves
        self.min_leaf = min_leaf
        self.max_features = max_features
        self.l2 = l2
        self.bins = bins
        self.calibration_folds = calibration_folds
        self.random_state = random_state

    def _boost(self, X: np.ndarray, codes: np.ndarray) -> HistGradientBoostingClassifier:
        return HistGradientBoostingClassifier(
            max_iter=self.rounds,
            learning_rate=self.learning_rate,
            max_leaf_nodes=self.max_leaves,
            # A small cohort could otherwise not be split at all.
            min_samples_leaf=min(self.min_leaf, max(2, len(X) // 20)),
            max_features=float(self.max_features),
            l2_regularization=self.l2,
            max_bins=self.bins,
            early_stopping=False,
            random_state=self.random_state,
        ).fit(np.where(np.isnan(X).all(axis=0), 0.0, X), codes)

    def fit(self, X: Any, y: Any, groups: np.ndarray | None = None) -> Self:
        X, codes = self._training_input(X, y)
        self.sharpness_ = 1.0
        if folds := inner_folds(codes, groups, self.calibration_folds, self.random_state):
            held_out = np.empty((len(X), len(self.classes_)))
            for train, test in folds:
                held_out[test] = _scores(self._boost(X[train], codes[train]), X[test])
            self.sharpness_ = fit_sharpness(held_out, codes)
        booster = self._boost(X, codes)
        self._keep_trees(booster)
        # The trees are read from private attributes, whose meaning a scikit-learn release could change.
        if not np.allclose(self._raw_scores(X[:200]), _scores(booster, X[:200]), atol=1e-8):
            raise AfplatformError(
                "this scikit-learn release stores boosted trees in a way unknown to afplatform"
            )
        return self

    def _keep_trees(self, booster: HistGradientBoostingClassifier) -> None:
        n_classes = len(self.classes_)
        first = int(n_classes == 2)  # two classes have one score, that of the second
        builder, gain = ForestBuilder(), np.zeros(self.n_features_in_)
        for trees in booster._predictors:
            for k, nodes in enumerate((tree.nodes for tree in trees), first):
                is_leaf = nodes["is_leaf"].astype(bool)
                builder.add(
                    is_leaf,
                    np.outer(nodes["value"], np.arange(n_classes) == k),
                    feature=nodes["feature_idx"],
                    left=nodes["left"],
                    right=nodes["right"],
                    missing_left=nodes["missing_go_to_left"],
                    threshold=nodes["num_threshold"],
                )
                np.add.at(gain, nodes["feature_idx"][~is_leaf], nodes["gain"][~is_leaf])
        self.nodes_, self.roots_, self.leaf_values_ = builder.arrays()
        self.intercept_ = np.pad(booster._baseline_prediction.ravel(), (first, 0))
        self.feature_importances_ = gain / (gain.sum() or 1.0)

    def _raw_scores(self, X: np.ndarray) -> np.ndarray:
        return self.intercept_ + sum_of_leaves(X, self.nodes_, self.roots_, self.leaf_values_)

    def predict_proba(self, X: Any) -> np.ndarray:
        X = self._input(X)
        return softmax(self.sharpness_ * self._raw_scores(X), axis=1)

    def tables(self, feature_names: Sequence[str]) -> dict[str, pd.DataFrame]:
        importance = pd.DataFrame({"feature": feature_names, "importance": self.feature_importances_})
        return {"importance": importance.sort_values("importance", ascending=False, ignore_index=True)}


def _scores(booster: HistGradientBoostingClassifier, X: np.ndarray) -> np.ndarray:
    scores = booster.decision_function(X)
    return np.column_stack([np.zeros(len(X)), scores]) if scores.ndim == 1 else scores
