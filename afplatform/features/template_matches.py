"""The exact count of matching templates behind sample entropy, 1,024 comparisons at a time.

Sorting turns "within the tolerance of this sample" into a range of ranks. Templates are taken in blocks,
in the order of their first value. For each coordinate a block has a table of bit sets, "the members below
this rank", so the members within a range are the XOR of two rows. A template's matches in the block are the
AND of that over the coordinates, and only templates whose first value is near the block's are tried.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

_WORDS = 16
_BLOCK = 64 * _WORDS
_VECTOR = ir.VectorType(ir.IntType(64), _WORDS)


def count_matches(x: np.ndarray, order: int, tolerance: float) -> tuple[int, int]:
    """Pairs among the first ``len(x) - order`` templates that match on ``order`` samples, and on one more.

    Two samples match if they differ by at most ``tolerance``. ``x`` is finite, contiguous float64.
    """
    if tolerance < 0 or len(x) < order + 2:
        return 0, 0
    by_value = np.argsort(x)
    return _count(by_value, *_rank_ranges(x[by_value], by_value, tolerance), int(order))


@njit(cache=True, nogil=True)
def _rank_ranges(
    ascending: np.ndarray, by_value: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each sample its rank, and the ranks ``low:high`` of the samples that match it."""
    n = len(ascending)
    rank, low, high = np.empty(n, np.uint32), np.empty(n, np.uint32), np.empty(n, np.uint32)
    i = j = 0
    while j < n:
        # A difference, since ``value + tolerance`` would round otherwise than the definition does.
        near = ascending[j] - ascending[i] <= tolerance
        low[by_value[j]], high[by_value[i]] = i, j
        j += near
        i += not near
    for r in range(n):
        rank[by_value[r]] = r
        if r >= i:
            high[by_value[r]] = n
    return rank, low, high


@njit(cache=True, nogil=True)
def _tabulate(ranks: np.ndarray, row_at: np.ndarray, words: np.ndarray) -> None:
    """Fill the tables so that the row at ``words[row_at[r]]`` has a bit for each of ``ranks`` under ``r``."""
    for r in range(len(row_at)):
        row_at[r] = 0
    for rank in ranks:
        row_at[rank + 1] = _WORDS
    offset = 0
    for r in range(len(row_at)):
        offset += row_at[r]
        row_at[r] = offset
    members = np.empty(len(ranks), np.uint16)
    for member in range(len(ranks)):
        members[row_at[ranks[member]] // _WORDS] = member
    below = _nobody()
    _put(words, 0, below)
    for row in range(len(members)):
        below = _with(below, members[row])
        _put(words, (row + 1) * _WORDS, below)


@njit(cache=True, nogil=True)
def _count(
    by_value: np.ndarray, rank: np.ndarray, low: np.ndarray, high: np.ndarray, order: int
) -> tuple[int, int]:
    n = len(rank) - order
    ranks = np.empty((order + 1, n), np.uint32)
    lows, highs = np.empty((n, order + 1), np.uint32), np.empty((n, order + 1), np.uint32)
    i = 0
    for start in by_value:
        if start < n:
            for k in range(order + 1):
                ranks[k, i], lows[i, k], highs[i, k] = rank[start + k], low[start + k], high[start + k]
            lows[i, 0] = rank[start] + 1  # so that each pair is seen once
            i += 1

    row_at = np.empty((order + 1, len(rank) + 1), np.uint16)
    size = (order + 1) * (min(n, _BLOCK) + 1) * _WORDS
    room = np.empty(size + 8, np.uint64)
    skip = -np.int64(room.ctypes.data) % 64 // 8  # so that no load straddles two cache lines
    words = room[skip : skip + size].reshape(order + 1, -1)
    shorter = longer = first = 0
    for start in range(0, n, _BLOCK):
        stop = min(start + _BLOCK, n)
        for k in range(order + 1):
            _tabulate(ranks[k, start:stop], row_at[k], words[k])
        while highs[first, 0] <= ranks[0, start]:
            first += 1
        for t in range(np.uint64(first), np.uint64(stop)):
            alike = so_far = _between(words, 0, row_at[0, lows[t, 0]], row_at[0, highs[t, 0]])
            for k in range(1, order + 1):
                so_far = alike
                alike = _both(so_far, _between(words, k, row_at[k, lows[t, k]], row_at[k, highs[t, k]]))
            shorter += _size(so_far)
            longer += _size(alike)
    return shorter, longer


class _BitSet(types.Type):
    """A row of a table as an LLVM vector, which becomes whatever SIMD registers the processor has.

    Numba does not vectorise so short a loop by itself, and scalar words take twice the time.
    """


_BIT_SET = _BitSet("afplatform.BitSet")
register_model(_BitSet)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


@intrinsic
def _between(typing_context: Any, words: Any, table: Any, under: Any, over: Any) -> Any:
    """The XOR of the rows that start at ``words[table, under]`` and ``words[table, over]``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(words)(context, builder, arguments[0])
        starts = [
            cgutils.get_item_pointer(context, builder, words, array, [arguments[1], at])
            for at in arguments[2:]
        ]
        return builder.xor(*(builder.load(builder.bitcast(p, _VECTOR.as_pointer()), align=8) for p in starts))

    return _BIT_SET(words, types.intp, types.intp, types.intp), generate


@intrinsic
def _nobody(typing_context: Any) -> Any:
    return _BIT_SET(), lambda context, builder, signature, arguments: _VECTOR(None)


@intrinsic
def _with(typing_context: Any, members: Any, member: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), arguments[1], _VECTOR.element(0))
        everywhere = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), _WORDS)(None))
        bit = builder.shl(_VECTOR([1] * _WORDS), builder.and_(everywhere, _VECTOR([63] * _WORDS)))
        word = builder.lshr(everywhere, _VECTOR([6] * _WORDS))
        here = builder.icmp_unsigned("==", word, _VECTOR(list(range(_WORDS))))
        return builder.or_(arguments[0], builder.select(here, bit, _VECTOR(None)))

    return _BIT_SET(members, types.int64), generate


@intrinsic
def _put(typing_context: Any, words: Any, at: Any, members: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = builder.gep(context.make_array(words)(context, builder, arguments[0]).data, [arguments[1]])
        builder.store(arguments[2], builder.bitcast(start, _VECTOR.as_pointer()), align=8)
        return context.get_dummy_value()

    return types.none(words, types.intp, members), generate


@intrinsic
def _both(typing_context: Any, one: Any, other: Any) -> Any:
    return _BIT_SET(one, other), lambda context, builder, signature, arguments: builder.and_(*arguments)


@intrinsic
def _size(typing_context: Any, members: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = arguments[0]
        for name, result in (("ctpop", _VECTOR), ("vector.reduce.add", _VECTOR.element)):
            kind, symbol = ir.FunctionType(result, [_VECTOR]), f"llvm.{name}.v{_WORDS}i64"
            value = builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol), [value])
        return value

    return types.int64(members), generate
