"""Regularised logistic regression."""

import warnings
from typing import Any, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression

from afplatform.learning.estimators.base import LinearClassifier

_ITERATIONS = 1000


class Logistic(LinearClassifier):
    """Logistic regression.

    A smaller ``C`` shrinks the coefficients more. ``l1_ratio`` runs from ridge, 0, to lasso, 1.
    """

    typical_fit_s = 0.02

    def __init__(self, C: float = 1.0, l1_ratio: float = 0.0, random_state: int = 0) -> None:
        self.C = C
        self.l1_ratio = l1_ratio
        self.random_state = random_state

    def fit(self, X: Any, y: Any) -> Self:
        X, codes = self._training_input(X, y)
        solver = "saga" if self.l1_ratio else "lbfgs"
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            fitted = LogisticRegression(**self.get_params(), solver=solver, max_iter=_ITERATIONS).fit(
                X, codes
            )
        first = np.zeros(
            (int(len(self.classes_) == 2), X.shape[1])
        )  # of two classes, it scores the second alone
        self.coef_, self.intercept_ = (
            np.vstack([first, fitted.coef_]),
            np.append(first[:, 0], fitted.intercept_),
        )
        self.n_iter_ = int(fitted.n_iter_.max())
        return self

    def notes(self) -> list[str]:
        advice = "logistic regression did not converge: put the step standardise before it, or lower C"
        return [advice] * (self.n_iter_ >= _ITERATIONS)
