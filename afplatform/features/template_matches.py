"""The exact count of matching templates behind sample entropy, 256 comparisons at a time.

Sorting turns "within the tolerance of this sample" into a range of ranks. Templates are taken in blocks,
in the order of their first value. For each coordinate a block has a table of bit sets, "the members below
this rank", so the members within a range are the XOR of two rows. A template's matches in the block are the
AND of that over the coordinates, and only templates whose first value is near the block's are tried.
"""

from typing import Any

import numpy as np
from numba import njit
from numba.extending import intrinsic

_BLOCK = 256  # four words of 64 bits, which the inner loop keeps in registers


def count_matches(x: np.ndarray, order: int, tolerance: float) -> tuple[int, int]:
    """Pairs among the first ``len(x) - order`` templates that match on ``order`` samples, and on one more.

    Two samples match if they differ by at most ``tolerance``. ``x`` is finite, contiguous float64.
    """
    if tolerance < 0 or len(x) < order + 2:
        return 0, 0
    by_value = np.argsort(x)
    rank, low, high = _rank_ranges(x[by_value], by_value, tolerance)
    starts = by_value[by_value < len(x) - order]
    members = starts + np.arange(order + 1)[:, None]
    return _count(rank[members], low[members], high[members], len(x))


@intrinsic
def _popcount(typing_context: Any, word: Any) -> Any:
    return word(word), lambda context, builder, signature, arguments: builder.ctpop(arguments[0])


@njit(cache=True, nogil=True)
def _rank_ranges(
    ascending: np.ndarray, by_value: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each sample its rank, and the ranks ``low:high`` of the samples that match it."""
    n = len(ascending)
    rank, low, high = np.empty(n, np.uint32), np.empty(n, np.uint32), np.empty(n, np.uint32)
    first = last = 0
    for i in range(n):
        # Differences, not ``value + tolerance``, which would round otherwise than the definition does.
        while ascending[i] - ascending[first] > tolerance:
            first += 1
        while last < n and ascending[last] - ascending[i] <= tolerance:
            last += 1
        rank[by_value[i]], low[by_value[i]], high[by_value[i]] = i, first, last
    return rank, low, high


@njit(cache=True, nogil=True)
def _tabulate(ranks: np.ndarray, row_of: np.ndarray, rows: np.ndarray) -> None:
    """Fill the tables so that ``rows[row_of[r]]`` has a bit for each member of ``ranks`` under ``r``."""
    for r in range(len(row_of)):
        row_of[r] = 0
    for member in range(len(ranks)):
        row_of[ranks[member] + 1] = member + 1
    row = 0
    for r in range(len(row_of)):
        if row_of[r]:
            member = row_of[r] - 1
            row += 1
            for word in range(4):
                rows[row, word] = rows[row - 1, word]
            rows[row, member >> 6] |= np.uint64(1) << np.uint64(member & 63)
        row_of[r] = row


@njit(cache=True, nogil=True)
def _count(rank: np.ndarray, low: np.ndarray, high: np.ndarray, n_ranks: int) -> tuple[int, int]:
    """The arrays are (coordinate, template), with the templates in the order of their first rank."""
    length, n = rank.shape
    row_of = np.empty((length, n_ranks + 1), np.uint16)
    rows = np.zeros((length, _BLOCK + 1, 4), np.uint64)
    shorter = longer = np.uint64(0)
    first = 0
    for start in range(0, n, _BLOCK):
        stop = min(start + _BLOCK, n)
        for k in range(length):
            _tabulate(rank[k, start:stop], row_of[k], rows[k])
        while high[0, first] <= rank[0, start]:
            first += 1
        for i in range(np.uint64(first), np.uint64(stop)):
            # On the first coordinate only higher ranks count, so that each pair is seen once.
            under, over = row_of[0, rank[0, i] + np.uint32(1)], row_of[0, high[0, i]]
            a, b = rows[0, under, 0] ^ rows[0, over, 0], rows[0, under, 1] ^ rows[0, over, 1]
            c, d = rows[0, under, 2] ^ rows[0, over, 2], rows[0, under, 3] ^ rows[0, over, 3]
            for k in range(1, length):
                if k == length - 1:
                    shorter += _popcount(a) + _popcount(b) + _popcount(c) + _popcount(d)
                under, over = row_of[k, low[k, i]], row_of[k, high[k, i]]
                a &= rows[k, under, 0] ^ rows[k, over, 0]
                b &= rows[k, under, 1] ^ rows[k, over, 1]
                c &= rows[k, under, 2] ^ rows[k, over, 2]
                d &= rows[k, under, 3] ^ rows[k, over, 3]
            longer += _popcount(a) + _popcount(b) + _popcount(c) + _popcount(d)
    return int(shorter), int(longer)
