"""Building, fitting and applying a chain of steps.

Beyond scikit-learn's methods, a step may offer:

- ``groups`` and ``feature_names`` as arguments of ``fit``, to get each row's patient and the column names;
- ``summary()``, numbers that are tabulated over all splits, and ``tables(feature_names)``, logged for the
  final model;
- ``notes()``, what the reader of a study should know about the final fit;
- ``outputs(X)`` on the last step, named values that ``predict`` writes beside the probabilities;
- ``searches_labels = True`` if it tries many choices against the labels, so that its training score is shown
  beside the nested one;
- ``equal_priors = True`` on a classifier whose probabilities ignore how common each class is in training;
- ``typical_fit_s``, a rough cost on a few hundred rows, by which a job is found too small for a cluster.
"""

import inspect
import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, get_type_hints

import numpy as np
import pandas as pd
from pydantic import TypeAdapter, ValidationError
from sklearn.base import BaseEstimator

from afplatform.errors import AfplatformError, UsageError
from afplatform.features.table import single_precision
from afplatform.learning.registry import STEPS
from afplatform.plugins import ComponentSpec, find_class


@cache
def _arguments(function: Any) -> frozenset[str]:
    return frozenset(inspect.signature(function).parameters)


def build_step(spec: ComponentSpec, seed: int = 0) -> Any:
    kind = find_class(spec.name, STEPS, BaseEstimator, "model step")
    seeded = {"random_state": seed} if "random_state" in _arguments(kind) else {}
    try:
        return kind(**seeded | spec.parameters)
    except TypeError as error:
        known = ", ".join(sorted(_arguments(kind))) or "none"
        raise UsageError(f"wrong parameters for the step {spec.name} ({error}); it takes: {known}") from error


def fit_cost_s(specs: Sequence[ComponentSpec], rows: int) -> float:
    """A rough CPU time for one fit."""
    return sum(getattr(build_step(spec), "typical_fit_s", 0.1) for spec in specs) * max(1, rows / 300)


def check_parameters(spec: ComponentSpec) -> None:
    """Built-in steps take values of the type that they declare, and no negative number."""
    declared = get_type_hints(type(build_step(spec)).__init__) if spec.name in STEPS else {}
    for name in declared.keys() & spec.parameters.keys():
        value = spec.parameters[name]
        try:
            TypeAdapter(declared[name]).validate_json(json.dumps(value), strict=True)
        except ValidationError as error:
            raise UsageError(
                f"the step {spec.name}: {name} is {value!r}: {error.errors()[0]['msg']}"
            ) from None
        if isinstance(value, int | float) and value < 0:
            raise UsageError(f"the step {spec.name}: {name} is {value}, but cannot be negative")


def pool(values: np.ndarray, record: np.ndarray) -> np.ndarray:
    """The mean over each record's rows, which lie together."""
    starts = np.flatnonzero(np.diff(record, prepend=-1))
    return (np.add.reduceat(values, starts, axis=0).T / np.diff(starts, append=len(record))).T


def log_probabilities(probabilities: np.ndarray) -> np.ndarray:
    """Finite, so that a weight can outvote a probability of zero."""
    return np.log(np.maximum(probabilities, 1e-300))


@dataclass(frozen=True, eq=False)
class Chain:
    """Fitted steps, the last of them a classifier of class numbers, and the weights of their operating point.

    ``imputed`` has what stands for a missing covariate before the first step, and NaN for each feature.
    A chain that was fitted to ``float32`` numbers rounds new ones alike. Its steps always get them in float64.
    """

    steps: tuple[Any, ...]
    log_weights: np.ndarray | None = None
    imputed: np.ndarray | None = None
    threshold_note: str = ""
    float32: bool = False

    @classmethod
    def fit(
        cls,
        specs: Sequence[ComponentSpec],
        X: np.ndarray,
        codes: np.ndarray,
        *,
        groups: np.ndarray,
        feature_names: np.ndarray,
        seed: int,
        imputed: np.ndarray | None = None,
    ) -> "Chain":
        steps, float32 = [build_step(spec, seed) for spec in specs], X.dtype == np.float32
        X = _filled(X, imputed)
        for spec, step in zip(specs, steps, strict=True):
            offered = {"groups": groups, "feature_names": feature_names}
            try:
                step.fit(X, codes, **{k: v for k, v in offered.items() if k in _arguments(type(step).fit)})
                if step is not steps[-1]:
                    X = np.asarray(step.transform(X))
                    feature_names = _names_after(step, feature_names, X.shape[1])
            except (ValueError, TypeError) as error:
                cause = str(error).partition("\n")[0]
                hint = "; put the step standardise before it" if "NaN" in cause else ""
                raise AfplatformError(f"the step {spec.name} cannot be fitted: {cause}{hint}") from error
        return cls(tuple(steps), imputed=imputed, float32=float32)

    @property
    def searches_labels(self) -> bool:
        return any(getattr(step, "searches_labels", False) for step in self.steps)

    @property
    def has_outputs(self) -> bool:
        return hasattr(self.steps[-1], "outputs")

    @property
    def has_equal_priors(self) -> bool:
        """Whether the probabilities are for a cohort in which the classes are equally common."""
        last = self.steps[-1]
        priors = getattr(last, "priors", None)  # this and class_weight are scikit-learn's ways to say so
        balanced = str(getattr(last, "class_weight", "")).startswith("balanced")
        return getattr(last, "equal_priors", balanced or (priors is not None and np.ptp(priors) == 0))

    def decide(self, probabilities: np.ndarray) -> np.ndarray:
        """The class of each record."""
        weighted = (
            probabilities if self.log_weights is None else log_probabilities(probabilities) + self.log_weights
        )
        return weighted.argmax(axis=1)

    def _prepared(self, X: np.ndarray) -> np.ndarray:
        X = _filled(single_precision(X) if self.float32 else X, self.imputed)
        for step in self.steps[:-1]:
            X = np.asarray(step.transform(X))
        return X

    def probabilities(self, X: np.ndarray) -> np.ndarray:
        return self.steps[-1].predict_proba(self._prepared(X))

    def outputs(self, X: np.ndarray) -> dict[str, np.ndarray]:
        return self.steps[-1].outputs(self._prepared(X)) if self.has_outputs else {}

    def summary(self) -> dict[str, float]:
        return {k: v for step in self.steps if hasattr(step, "summary") for k, v in step.summary().items()}

    def notes(self) -> list[str]:
        speaking = (step for step in self.steps if callable(getattr(step, "notes", None)))
        return [note for step in speaking for note in step.notes()] + [self.threshold_note] * bool(
            self.threshold_note
        )

    def tables(self, feature_names: np.ndarray) -> dict[str, pd.DataFrame]:
        tables: dict[str, pd.DataFrame] = {}
        for step, following in zip(self.steps, [*self.steps[1:], None], strict=True):
            if hasattr(step, "tables"):
                tables |= step.tables(feature_names)
            if following is not None:
                feature_names = _names_after(step, feature_names, getattr(following, "n_features_in_", 0))
        return tables


def _filled(X: np.ndarray, imputed: np.ndarray | None) -> np.ndarray:
    X = np.asarray(X, np.float64)
    return X if imputed is None else np.where(np.isnan(X), imputed, X)


def _names_after(step: Any, names: np.ndarray, width: int) -> np.ndarray:
    if hasattr(step, "get_feature_names_out"):
        return np.asarray(step.get_feature_names_out(names))
    return np.array([f"{type(step).__name__.lower()}_{i}" for i in range(width)])
