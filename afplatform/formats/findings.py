"""What a device made of its own ECG: a heart rate and an interpretation. Neither is a reason to refuse a file."""

from collections.abc import Iterable

_SLOWEST_BPM, _FASTEST_BPM = 10, 400
_MOST_LINES, _LONGEST_LINE = 200, 1000


def _number(value: str | float | None) -> float:
    try:
        return float(str(value).replace(",", "."))
    except ValueError:
        return 0.0


def heart_rate(*rates_bpm: str | float | None, rr_ms: str | float | None = None) -> float | None:
    """The first that is a rate, or else that of the mean R-R interval.

    Devices write 0, -1, 29999 or a word where they measured none.
    """
    interval_ms = _number(rr_ms)
    rates = (*map(_number, rates_bpm), 60_000 / interval_ms if interval_ms else 0.0)
    return next((round(rate, 1) for rate in rates if _SLOWEST_BPM <= rate <= _FASTEST_BPM), None)


def statement(texts: Iterable[str | None]) -> tuple[str, ...]:
    """The lines of some texts, trimmed, without the empty ones."""
    lines = (line for text in texts for line in (text or "").replace("\0", " ").splitlines())
    return tuple(filter(None, (" ".join(line[:_LONGEST_LINE].split()) for line in lines)))[:_MOST_LINES]
