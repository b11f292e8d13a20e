"""The ``search`` of a pipeline file: which settings of the model are tried."""

import math
from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import Field, PositiveInt, field_validator, model_validator

from afplatform.settings import Section

_MOST_CANDIDATES = 1000


class Range(Section):
    """Values are drawn evenly, or evenly in their logarithm, and rounded if both ends are whole numbers."""

    low: int | float
    high: int | float
    log: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.low >= self.high or (self.log and self.low <= 0):
            raise ValueError("low must be under high, and over 0 if `log: true` is given")
        return self

    def rvs(self, random_state: Any) -> float:
        from scipy.stats import loguniform, uniform

        law = loguniform(self.low, self.high) if self.log else uniform(self.low, self.high - self.low)
        value = law.rvs(random_state=random_state)
        return round(value) if type(self.low) is type(self.high) is int else float(f"{value:.4g}")


class SearchSpec(Section):
    """``over`` has the values of ``columns`` and of ``STEP.PARAMETER``. Without ``draws``, all are combined."""

    over: dict[str, Any] = Field(min_length=1)
    """For ``columns`` and each ``STEP.PARAMETER``, a list of values or a range such as ``{low: 0.01, high: 10, log:
    true}``."""
    draws: PositiveInt | None = Field(default=None, le=_MOST_CANDIDATES)
    """How many candidates are drawn at random. By default all combinations are tried; a range needs it."""
    folds: int = Field(default=3, ge=2)
    """The number of inner folds, over patients."""
    metric: Literal["auc", "balanced_accuracy", "f1_challenge"] = "auc"
    """The score that picks the candidate. Of equal scores the first wins."""

    @field_validator("over")
    @classmethod
    def _lists_and_ranges(cls, over: dict[str, Any]) -> dict[str, Any]:
        for key, values in over.items():
            if not (values and isinstance(values, list | Mapping)):
                raise ValueError(
                    f"{key} needs a list of values, or a range such as {{low: 0.01, high: 10, log: true}}"
                )
        return {
            key.removeprefix("model.").removeprefix("steps."): values
            if type(values) is list
            else Range(**values)
            for key, values in over.items()
        }

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        if not self.draws and (self._has_range or self._combinations > _MOST_CANDIDATES):
            raise ValueError(
                f"a range, or a grid of over {_MOST_CANDIDATES:,}, needs draws, "
                "the number of settings to try: add `draws: 20`"
            )
        return self

    @property
    def _has_range(self) -> bool:
        return any(isinstance(values, Range) for values in self.over.values())

    @property
    def _combinations(self) -> int:
        return math.prod(map(len, self.over.values()))

    def candidates(self, seed: int) -> list[dict[str, Any]]:
        from sklearn.model_selection import (
            ParameterGrid,
            ParameterSampler,
        )  # slow, and prediction needs neither

        if self.draws and (self._has_range or self.draws < self._combinations):
            return list(ParameterSampler(self.over, self.draws, random_state=seed))
        return list(ParameterGrid(self.over))
