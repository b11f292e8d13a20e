"""Where the points of a trace were meant to be, before their coordinates were rounded."""

import numpy as np

from afplatform.formats.pdf.shapes import Piece


def _line(x: np.ndarray) -> np.ndarray:
    index = np.arange(len(x))
    return np.polyval(np.polyfit(index, x, 1), index)


def is_even(x: np.ndarray) -> bool:
    """Whether the points are evenly spaced, but for the rounding of their coordinates."""
    steps = np.diff(x)
    rounding, usual = float(np.ptp(steps)), float(np.median(steps))
    # Rounding makes long steps again and again; a few are points left out of a straight line.
    if rounding > 0.36 or 0 < np.sum(steps > 1.7 * usual) < 0.02 * len(steps):
        return False
    return bool(np.ptp(x - _line(x)) < 1.1 * rounding + 0.002)


def unrounded(x: np.ndarray) -> np.ndarray:
    if is_even(x):
        return _line(x)
    # Points that share an x are spread over the width that rounding took from them.
    places, first, counts = np.unique(x, return_index=True, return_counts=True)
    rank = np.arange(len(x)) - np.repeat(first + (counts - 1) / 2, counts)
    return x + rank / np.repeat(counts, counts) * np.diff(places).min()


def without_ticks(piece: Piece) -> Piece:
    """A tick that parts two leads, or a stroke from the baseline, is drawn on the spot at either end."""
    counts = np.unique(piece.x, return_counts=True)[1]
    if len(counts) < 5:
        return piece
    shared_by_rounding = int(np.quantile(counts[1:-1], 0.99, method="lower"))

    def surplus(y: np.ndarray, count: int) -> int:
        steps = np.abs(np.diff(y[: count + 3]))
        is_stroke = steps[: count - 1].max(initial=0) > 3 * steps[count - 1 :].max() + 0.1
        return count - 1 if count > shared_by_rounding or is_stroke else 0

    return piece.part(slice(surplus(piece.y, counts[0]), len(piece.x) - surplus(piece.y[::-1], counts[-1])))
