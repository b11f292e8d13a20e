"""What the user tells us about files that do not say it themselves."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Real

from afplatform.errors import UsageError
from afplatform.formats.units import millivolts_per
from afplatform.leads import LIMB_LEADS, TWELVE_LEADS, lead_list, standard_name

Channels = str | int | Sequence[str | int] | None
LeadNames = str | Sequence[str] | None

INVERTED_AVR = "-aVR"
LEAD_ORDERS = {
    "standard": TWELVE_LEADS,
    "cabrera": ("aVL", "I", INVERTED_AVR, "II", "aVF", "III", *TWELVE_LEADS[len(LIMB_LEADS) :]),
}
_STEP = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)?(.*)", re.DOTALL)


@dataclass(frozen=True)
class ReadOptions:
    """For files that do not give them: a rate in Hz, a unit, which channels are the ECG, and their leads' names.

    What a file does give wins. ``channels`` and ``lead_names`` are kept as tuples of text.
    """

    fs: float | None = None
    units: str | None = None
    channels: Channels = None
    lead_names: LeadNames = None

    def __post_init__(self) -> None:
        fs, units = self.fs, self.units
        if fs is not None and (isinstance(fs, bool) or not isinstance(fs, Real) or not 0 < fs < math.inf):
            raise UsageError(f"the sampling rate must be a positive number of Hz, not {fs!r}")
        if units is not None and (not isinstance(units, str) or step_mv(units) is None):
            raise UsageError(f"the unit must be V, mV, uV or nV, or a step such as 4.88uV, not {units!r}")
        if self.channels is not None:
            object.__setattr__(self, "channels", _items(self.channels, "--channels"))
        if self.lead_names is not None:
            object.__setattr__(self, "lead_names", _lead_names(_items(self.lead_names, "--lead-names")))

    @property
    def chosen(self) -> tuple[str, ...]:
        return self.channels if isinstance(self.channels, tuple) else ()

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.lead_names or ())


def step_mv(units: str) -> float | None:
    """What a value of 1 stands for, from ``uV`` or ``4.88uV``; None if that is no voltage."""
    factor, unit = _STEP.fullmatch(units).groups()  # type: ignore[union-attr]
    size = float(factor or 1) * (millivolts_per(unit) or 0)
    return size if 1e-12 < size < 1e12 else None


def _items(given: object, option: str) -> tuple[str, ...]:
    items = given.split(",") if isinstance(given, str) else given if isinstance(given, Iterable) else [given]
    texts = tuple(str(item).strip() for item in items)
    if not (texts and all(texts)) or len(set(texts)) < len(texts):
        raise UsageError(f"{option} has an empty or repeated entry: separate different ones by commas")
    return texts


def _lead_names(texts: tuple[str, ...]) -> tuple[str, ...]:
    if len(texts) == 1 and texts[0].lower() in LEAD_ORDERS:
        return LEAD_ORDERS[texts[0].lower()]
    names = []
    for text in lead_list(texts[0]) if len(texts) == 1 else texts:
        name = INVERTED_AVR if text.lower() == INVERTED_AVR.lower() else standard_name(text)
        if name is None:
            raise UsageError(
                f"--lead-names: {text!r} is not a lead; list them as in I,II,V1, or write standard or cabrera"
            )
        names.append(name)
    if len({name.lstrip("-") for name in names}) < len(names):
        raise UsageError("--lead-names names a lead twice: give each channel its own")
    return tuple(names)
