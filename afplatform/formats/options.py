"""What the user tells us about files that do not say it themselves."""

import math
from dataclasses import dataclass
from numbers import Real

from afplatform.errors import UsageError
from afplatform.formats.units import millivolts_per


@dataclass(frozen=True)
class ReadOptions:
    """A sampling rate in Hz and a unit for files that give none. What a file does give always wins."""

    fs: float | None = None
    units: str | None = None

    def __post_init__(self) -> None:
        fs, units = self.fs, self.units
        if fs is not None and (isinstance(fs, bool) or not isinstance(fs, Real) or not 0 < fs < math.inf):
            raise UsageError(f"the sampling rate must be a positive number of Hz, not {fs!r}")
        if units is not None and (not isinstance(units, str) or millivolts_per(units) is None):
            raise UsageError(f"the unit must be V, mV, uV or nV, not {units!r}")
