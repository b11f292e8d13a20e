"""Gradient-boosted trees with calibrated probabilities."""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from scipy.special import softmax

from afplatform.errors import AfplatformError
from afplatform.learning.estimators.base import Classifier
from afplatform.learning.estimators.boosters import Booster, by_lightgbm, by_scikit_learn
from afplatform.learning.estimators.calibration import fit_sharpness
from afplatform.learning.estimators.forest import NODE, ForestBuilder, sum_of_leaves
from afplatform.learning.resampling import inner_folds


class BoostedTrees(Classifier):
    """Histogram gradient boosting, calibrated by temperature scaling on held-out training patients.

    ``calibration_folds`` extra models are fitted for that; 0 leaves the probabilities as they are.
    The ``library`` scikit-learn draws the share ``max_features`` of the columns for each split. lightgbm draws
    it for each tree, which is much quicker on a wide table.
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
        library: Literal["scikit-learn", "lightgbm"] = "scikit-learn",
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
        self.library = library

    def _boost(self, X: np.ndarray, codes: np.ndarray) -> Booster:
        settings = SimpleNamespace(**self.get_params() | {"max_features": float(self.max_features)})
        # A small cohort could otherwise not be split at all.
        settings.min_leaf = min(self.min_leaf, max(2, len(X) // 20))
        grow = by_lightgbm if self.library == "lightgbm" else by_scikit_learn
        return grow(np.where(np.isnan(X).all(axis=0), 0.0, X), codes, settings)

    def fit(self, X: Any, y: Any, groups: np.ndarray | None = None) -> Self:
        X, codes = self._training_input(X, y)
        self.sharpness_ = 1.0
        if folds := inner_folds(codes, groups, self.calibration_folds, self.random_state):
            held_out = np.empty((len(X), len(self.classes_)))
            for train, test in folds:
                held_out[test] = _scores(self._boost(X[train], codes[train]), X[test])
            self.sharpness_ = fit_sharpness(held_out, codes)
        booster = self._boost(X, codes)
        self.grown_by_ = booster.library
        self._keep_trees(booster)
        # A release of the library could change the meaning of what the trees are read from.
        if not np.allclose(self._raw_scores(X[:200]), _scores(booster, X[:200]), atol=1e-8):
            raise AfplatformError(
                f"this {self.grown_by_} release stores trees in a way unknown to afplatform: "
                "install the release that afplatform's constraints.txt names"
            )
        return self

    def _keep_trees(self, booster: Booster) -> None:
        n_classes, n_scores = len(self.classes_), len(booster.intercept)
        first = n_classes - n_scores
        builder, gain = ForestBuilder(), np.zeros(self.n_features_in_)
        for number, tree in enumerate(booster.trees):
            values = np.outer(tree.value, np.arange(n_classes) == first + number % n_scores)
            builder.add(tree.is_leaf, values, **{name: getattr(tree, name) for name in NODE.names or ()})
            np.add.at(gain, tree.feature[~tree.is_leaf], tree.gain[~tree.is_leaf])
        self.nodes_, self.roots_, self.leaf_values_ = builder.arrays()
        self.intercept_ = np.pad(booster.intercept, (first, 0))
        self.feature_importances_ = gain / (gain.sum() or 1.0)

    def _raw_scores(self, X: np.ndarray) -> np.ndarray:
        return self.intercept_ + sum_of_leaves(X, self.nodes_, self.roots_, self.leaf_values_)

    def predict_proba(self, X: Any) -> np.ndarray:
        X = self._input(X)
        return softmax(self.sharpness_ * self._raw_scores(X), axis=1)

    def notes(self) -> list[str]:
        instead = f"{self.grown_by_} grew the trees, since {self.library} could not be loaded"
        return [instead] if self.grown_by_ != self.library else []

    def tables(self, feature_names: Sequence[str]) -> dict[str, pd.DataFrame]:
        importance = pd.DataFrame({"feature": feature_names, "importance": self.feature_importances_})
        return {"importance": importance.sort_values("importance", ascending=False, ignore_index=True)}


def _scores(booster: Booster, X: np.ndarray) -> np.ndarray:
    scores = booster.scores(X)
    return np.column_stack([np.zeros(len(X)), scores]) if scores.ndim == 1 else scores
