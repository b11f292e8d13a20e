"""What a feature set is."""

import hashlib
import os
import sys
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any, ClassVar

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

    source_digest: ClassVar[str] = ""
    """Of the module of a user's own class, as it was loaded: people edit those without raising the version."""

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if not cls.__module__.startswith("afplatform."):
            file = getattr(sys.modules.get(cls.__module__), "__file__", None)
            # A class from a notebook has no file, so nothing is reused once it is defined again.
            source = Path(file).read_bytes() if file and os.path.isfile(file) else os.urandom(16)
            cls.source_digest = hashlib.sha256(source).hexdigest()[:16]

    @abstractmethod
    def names(self, fs: float, n_samples: int) -> list[str]:
        """Column names, unique among all feature sets, for windows of at most ``n_samples`` at ``fs``."""

    @abstractmethod
    def compute(self, strip: Strip) -> np.ndarray:
        """One value per name, NaN where undefined. Raise UnusableRecordError if the strip will not do."""
