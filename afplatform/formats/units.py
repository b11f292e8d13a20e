"""Numbers, and units of voltage and time, as files spell them."""

import math
import re

from afplatform.errors import FormatError

SECONDS_PER = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds", "秒"), 1.0),
    **dict.fromkeys(
        ("ms", "msec", "millis", "millisec", "毫秒", "ミリ秒", "millisecond", "milliseconds"), 1e-3
    ),
    **dict.fromkeys(("us", "\u00b5s", "\u03bcs", "usec", "microsec", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nanoseconds"), 1e-9),
    **dict.fromkeys(("min", "mins", "minute", "minutes", "分", "分钟"), 60.0),
    **dict.fromkeys(("hour", "hours"), 3600.0),
}

_SPELLINGS = {
    1e3: r"v|volts?",
    1.0: r"mv|milli-?volts?|\u043c\u0432|毫伏",
    # Micro as a letter, as its two Unicode signs, and as what wrong code pages make of them.
    1e-3: r"(u|mc|[\xe2\xee]?[\xb5\u03bc\xbc\xe6\ufffd]|\x83\xea)v|mi[ck]ro-?volts?|\u043c\u043a\u0432|微伏",
    1e-6: r"nv|nano-?volts?",
}
_UNITS = [(re.compile(pattern), size) for size, pattern in _SPELLINGS.items()]


def millivolts_per(unit: str) -> float | None:
    """The size of ``unit`` in mV; None if it is no voltage."""
    key = unit.strip().lower()
    return next((size for pattern, size in _UNITS if pattern.fullmatch(key)), None)


def number(text: str | None, what: str) -> float | None:
    """None where nothing is written. Some carts write the decimal comma of their locale."""
    if not text or not text.strip():
        return None
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = math.nan
    if not abs(value) < 1e30:
        raise FormatError(f"its {what} is not a number; export it again")
    return value
