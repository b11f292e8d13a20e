"""Boosted trees on all the features, averaged with trees on a few of them."""

from fnmatch import fnmatch
from typing import Any, Literal, Self

import numpy as np
from scipy.special import softmax

from afplatform.learning.estimators.boosting import BoostedTrees
from afplatform.learning.estimators.calibration import fit_sharpness, fit_with_offsets
from afplatform.learning.estimators.forest import sum_of_leaves
from afplatform.learning.resampling import inner_folds

_FOREST = ("nodes_", "roots_", "leaf_values_", "intercept_")
_ENOUGH = 200  # rows, for a calibration of their own


class TwoOpinions(BoostedTrees):
    """Boosted trees on all columns, averaged with trees on the columns that match the pattern ``second``.

    Each tree of this second opinion draws the share ``second_features`` of its columns. If ``when`` names a
    column, the second opinion counts only where that is over 1.

    Among hundreds of features, trees make little use of the few that join several leads. Rows with two opinions
    are calibrated apart from the others, with an offset for each class, as they come from other devices.
    """

    typical_fit_s = 3.0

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
        second: str = "*",
        second_features: float = 0.15,
        when: str = "",
    ) -> None:
        trees = rounds, learning_rate, max_leaves, min_leaf, max_features, l2, bins
        super().__init__(*trees, calibration_folds, random_state, library)
        self.second = second
        self.second_features = second_features
        self.when = when

    def _opinions(
        self, X: np.ndarray, codes: np.ndarray, rows: np.ndarray, own: np.ndarray
    ) -> tuple[BoostedTrees, BoostedTrees]:
        settings = {name: getattr(self, name) for name in BoostedTrees().get_params()}
        first, second = (
            BoostedTrees(**settings).set_params(calibration_folds=0, max_features=share)
            for share in (self.max_features, self.second_features)
        )
        return first.fit(X[rows & own], codes[rows & own]), second.fit(X[rows][:, self.columns_], codes[rows])

    def fit(
        self,
        X: Any,
        y: Any,
        groups: np.ndarray | None = None,
        feature_names: np.ndarray | None = None,
        second_only: np.ndarray | None = None,
    ) -> Self:
        """The rows ``second_only`` are copies or simulations. The first opinion would learn their patients by heart."""
        X, codes = self._training_input(X, y)
        names = [""] * X.shape[1] if feature_names is None else list(feature_names)
        self.columns_ = np.flatnonzero([fnmatch(name, self.second) for name in names])
        if not len(self.columns_) or (self.when and self.when not in names):
            raise ValueError(f"no feature matches {self.when if len(self.columns_) else self.second!r}")
        self.when_ = names.index(self.when) if self.when else -1
        own = np.ones(len(X), bool) if second_only is None else ~second_only
        self._calibrate(X, codes, np.arange(len(X)) if groups is None else np.asarray(groups), own)
        first, second = self._opinions(X, codes, np.ones(len(X), bool), own)
        for name in _FOREST:
            setattr(self, name, getattr(first, name))
            setattr(self, f"second_{name}", getattr(second, name))
        self.grown_by_, self.feature_importances_ = first.grown_by_, first.feature_importances_
        return self

    def _calibrate(self, X: np.ndarray, codes: np.ndarray, groups: np.ndarray, own: np.ndarray) -> None:
        self.sharpness_, self.joint_sharpness_, self.offsets_ = 1.0, 1.0, np.zeros(len(self.classes_))
        if not (folds := inner_folds(codes[own], groups[own], self.calibration_folds, self.random_state)):
            return
        scores, joint = np.zeros((len(X), len(self.classes_))), self._is_joint(X)
        # These are dealt out too, so that each fit has the final mix of classes.
        others = np.setdiff1d(groups, groups[own])
        for number, (_, test) in enumerate(folds):
            held_out = np.isin(groups, np.append(groups[own][test], others[number :: len(folds)]))
            first, second = self._opinions(X, codes, ~held_out, own)
            scores[held_out], both = first._raw_scores(X[held_out]), held_out & joint
            scores[both] = (scores[both] + second._raw_scores(X[both][:, self.columns_])) / 2
        self.sharpness_ = self.joint_sharpness_ = fit_sharpness(scores[own], codes[own])
        if (alone := own & ~joint).sum() >= _ENOUGH:
            self.sharpness_ = fit_sharpness(scores[alone], codes[alone])
        if (both := own & joint).sum() >= _ENOUGH:
            self.joint_sharpness_, self.offsets_ = fit_with_offsets(scores[both], codes[both])

    def _is_joint(self, X: np.ndarray) -> np.ndarray:
        return X[:, self.when_] > 1 if self.when_ >= 0 else np.ones(len(X), bool)

    def predict_proba(self, X: Any) -> np.ndarray:
        X = self._input(X)
        first, joint = self._raw_scores(X), self._is_joint(X)
        *forest, intercept = (getattr(self, f"second_{name}") for name in _FOREST)
        second = intercept + sum_of_leaves(X[joint][:, self.columns_], *forest)
        scores = self.sharpness_ * first
        scores[joint] = self.joint_sharpness_ * (first[joint] + second) / 2 + self.offsets_
        return softmax(scores, axis=1)
