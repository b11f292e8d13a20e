"""Units of voltage as files spell them."""

import re

_SPELLINGS = {
    1e3: r"v|volts?",
    1.0: r"mv|milli-?volts?",
    # Micro as a letter, as its two Unicode signs, and as what wrong code pages make of them.
    1e-3: r"(u|mc|[âî]?[µμ¼æ\ufffd]|\x83ê)v|mi[ck]ro-?volts?",
    1e-6: r"nv|nano-?volts?",
}
_UNITS = [(re.compile(pattern), size) for size, pattern in _SPELLINGS.items()]


def millivolts_per(unit: str) -> float | None:
    """The size of ``unit`` in mV; None if it is no voltage."""
    key = unit.strip().lower()
    return next((size for pattern, size in _UNITS if pattern.fullmatch(key)), None)
