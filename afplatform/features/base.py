"""What a feature set is."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
from pydantic import BaseModel, ConfigDict

from afplatform.features.strip import Strip


class FeatureSet(BaseModel, ABC):
    """Turns a strip into a row of numbers. Its fields are the parameters that a pipeline file may set."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    version: ClassVar[int] = 1
    """Raise it whenever the numbers change: caches and registered models depend on it."""

    tabular: ClassVar[bool] = True
    """False for thousands of coefficients that only a fitted step can reduce; exported tables omit them."""

    @abstractmethod
    def names(self, fs: float, n_samples: int) -> list[str]:
        """Column names, unique among all feature sets, for windows of at most ``n_samples`` at ``fs``."""

    @abstractmethod
    def compute(self, strip: Strip) -> np.ndarray:
        """One value per name, NaN where undefined. Raise UnusableRecordError if the strip will not do."""
