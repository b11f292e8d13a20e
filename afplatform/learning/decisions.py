"""Operating points: how a record's probabilities become its label.

A rule multiplies each class's probability by a weight, and the largest product wins. The weights are found
from the training records alone, and kept with the fitted steps as their logarithms.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from afplatform.errors import AfplatformError
from afplatform.learning.resampling import inner_folds
from afplatform.learning.samples import Samples
from afplatform.learning.steps import Chain, log_probabilities
from afplatform.plugins import ComponentSpec
from afplatform.settings import Section

INNER_FOLDS = 5
UNEVEN = 1.5
"""Under balanced accuracy, weights are used once the commonest class is so many times the rarest."""
RARE_SHARE = 0.05
"""Under the challenge's F1, a scored class with a smaller share is helped."""

_Share = Annotated[float, Field(gt=0, lt=1)]


class OperatingPoint(Section):
    """The ``operating_point`` of a pipeline file. With nothing set, the most probable class wins."""

    sensitivity: _Share | None = None
    """The sensitivity to meet on average in new records."""
    specificity: _Share | None = None
    """The specificity to meet instead."""
    prevalence: _Share | None = None
    """Make the fewest mistakes where this share is positive. It can be given with ``cost_ratio``."""
    cost_ratio: float | None = Field(default=None, gt=0)
    """How many false alarms a missed positive is as bad as."""

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        if target := re.fullmatch(r"\s*(sensitivity|specificity)\s*(?:>=|\u2265)\s*(\S+)\s*", value):
            return {target[1]: target[2]}
        if value != "most_probable":
            raise ValueError("write most_probable, `sensitivity >= 0.95`, or keys such as {cost_ratio: 5}")
        return {}

    @model_validator(mode="after")
    def _check_one_aim(self) -> Self:
        if sum(map(bool, (self.sensitivity, self.specificity, self.prevalence or self.cost_ratio))) > 1:
            raise ValueError("give a sensitivity, or a specificity, or else a prevalence and a cost_ratio")
        return self

    def __bool__(self) -> bool:
        return any(vars(self).values())

    def __str__(self) -> str:
        aims = [f"{name.replace('_', ' ')} of {value:g}" for name, value in self if value]
        return f"a {' and a '.join(aims)}" if aims else "the most probable class"


@dataclass(frozen=True)
class DecisionRule:
    """``point`` is about the class ``positive``. None suits the headline metric instead, which is the challenge's
    F1 over the classes ``scored`` if there are any, and else balanced accuracy.
    """

    point: OperatingPoint | None = None
    positive: int = 1
    scored: tuple[int, ...] = ()

    @property
    def fits(self) -> int:
        """How many times the steps are fitted for one training set."""
        return 1 + INNER_FOLDS * bool(self.point and (self.point.sensitivity or self.point.specificity))

    def fit(self, samples: Samples, steps: Sequence[ComponentSpec], records: np.ndarray, seed: int) -> Chain:
        """The fitted steps with their weights."""
        chain = samples.fit(steps, records, seed)
        if self.fits > 1:
            log_weights, note = self._for_target(samples, steps, records, seed)
            return replace(chain, log_weights=log_weights, threshold_note=note)
        shares = np.bincount(samples.codes[records], minlength=len(samples.classes)) / len(records)
        # Probabilities hold the classes' shares of the training rows, unless the classifier evens them out.
        learnt = np.ones(len(shares)) if chain.has_equal_priors else samples.row_counts(records)
        weights = self._weights(shares, learnt / learnt.sum())
        return (
            chain if weights is None or np.ptp(weights) == 0 else replace(chain, log_weights=np.log(weights))
        )

    def _weights(self, shares: np.ndarray, learnt: np.ndarray) -> np.ndarray | None:
        if self.point is None and self.scored:
            helped = np.isin(np.arange(len(shares)), self.scored)
            return np.sqrt(np.maximum(RARE_SHARE / learnt, 1), where=helped, out=np.ones(len(shares)))
        if self.point is None:
            return 1 / learnt if learnt.max() >= UNEVEN * learnt.min() else None
        if not self.point:
            return None
        prevalence = self.point.prevalence or shares[self.positive]
        wanted = shares * (1 - prevalence) / (1 - shares[self.positive])
        wanted[self.positive] = prevalence * (self.point.cost_ratio or 1)
        return wanted / learnt

    def _for_target(
        self, samples: Samples, steps: Sequence[ComponentSpec], records: np.ndarray, seed: int
    ) -> tuple[np.ndarray, str]:
        """The threshold that meets the target on training patients who were held out in turn, and how it fares."""
        point, codes = self.point or OperatingPoint(), samples.codes[records]
        if not (folds := inner_folds(codes, samples.groups[records], INNER_FOLDS, seed)):
            raise AfplatformError(
                f"too few patients to aim for {point}: every training set needs two of each class; "
                "add patients, or leave operating_point out"
            )
        margins = np.empty(len(records))
        for train, test in folds:
            scores = log_probabilities(
                samples.probabilities(samples.fit(steps, records[train], seed), records[test])
            )
            margins[test] = scores[:, self.positive] - np.delete(scores, self.positive, axis=1).max(axis=1)
        sign, target = (1, point.sensitivity) if point.sensitivity else (-1, point.specificity or 0)
        ranked = np.sort(sign * margins[(codes == self.positive) == (sign > 0)])
        # A new record is as likely to fall in any of the n + 1 gaps, so this many of them may be given up.
        given_up = int((len(ranked) + 1) * (1 - target) + 1e-9)
        threshold = sign * (ranked[np.clip(given_up, 1, len(ranked)) - 1] - 1e-9)
        positive, called = codes == self.positive, margins > threshold
        note = (
            f"in the inner folds that chose it, the registered model's threshold has a sensitivity of "
            f"{called[positive].mean():.2f} and a specificity of {1 - called[~positive].mean():.2f}"
        )
        if called.all() or not called.any():
            note += ": it gives every record one label, since some got a probability of 0 for their own class"
        if not given_up:
            note += f"; {len(ranked)} records of the class are too few to reach {point} in new ones"
        return -threshold * (np.arange(len(samples.classes)) == self.positive), note
