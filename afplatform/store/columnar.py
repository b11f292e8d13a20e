"""Sorting and matching columns of text, without a Python string or a hash table entry for each row."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

_WORD_BYTES = 8
_ROWS_AT_ONCE = 1 << 15


def _arrow(texts: pd.Series) -> pa.ChunkedArray:
    values = pa.array(texts.array, pa.large_string())
    return values if isinstance(values, pa.ChunkedArray) else pa.chunked_array([values])


def _layout(chunk: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """Where each text starts in the bytes of them all, and these bytes."""
    _, edges, data = chunk.buffers()
    edges = np.frombuffer(edges, np.int64)[chunk.offset :][: len(chunk) + 1]
    return edges, np.frombuffer(data or b"", np.uint8)[edges[0] : edges[-1]]


def _lengths(texts: pa.ChunkedArray) -> tuple[int, int]:
    """The fewest and the most bytes."""
    lengths = [pc.min_max(pc.binary_length(piece)).as_py() for piece in _pieces(texts)]
    return min((own["min"] for own in lengths), default=0), max((own["max"] for own in lengths), default=0)


def _pieces(texts: pa.ChunkedArray) -> Iterator[pa.Array]:
    """Short enough for the processor's cache, and long enough for NumPy."""
    for first in range(0, len(texts), _ROWS_AT_ONCE):
        piece = texts.slice(first, _ROWS_AT_ONCE)
        yield piece.chunk(0) if piece.num_chunks == 1 else piece.combine_chunks()


def _words(texts: pa.ChunkedArray, start: int, width: int | None) -> np.ndarray:
    """Eight bytes of each text from ``start`` on, as a number that sorts as they do. Zeros follow its end.

    ``width`` is the length of the texts, if they have but one.
    """
    words = np.empty(len(texts), np.uint64)
    for i, piece in enumerate(_pieces(texts)):
        (edges, data), own = _layout(piece), words[i * _ROWS_AT_ONCE :][: len(piece)]
        if width and width >= _WORD_BYTES:  # bytes that are compared a second time change no order
            own[:] = np.ndarray(len(piece), ">u8", data, min(start, width - _WORD_BYTES), (width,))
            continue
        data = np.r_[data, np.zeros(_WORD_BYTES, np.uint8)]
        at_each_byte = np.ndarray(len(data) - _WORD_BYTES + 1, ">u8", data, strides=(1,))
        begin = np.minimum(edges[:-1] + start, edges[1:])
        spare_bits = (8 * np.maximum(begin + _WORD_BYTES - edges[1:], 0)).astype(np.uint64)
        own[:] = at_each_byte[begin - edges[0]] >> spare_bits << spare_bits
    return words


def text_codes(*columns: pd.Series) -> np.ndarray:
    """A number for each text of the columns, end to end: how many sort before it. Equal texts have equal numbers."""
    values = pa.chunked_array(
        [chunk for texts in columns for chunk in _arrow(texts).chunks], pa.large_string()
    )
    index: type[np.signedinteger] = np.int32 if len(values) < 2**31 else np.int64
    codes, tied = np.zeros(len(values), index), np.arange(len(values), dtype=index)
    if not len(values):
        return codes
    shortest, longest = _lengths(values)
    lowest, highest = (text.as_py().encode() for text in pc.min_max(values).values())
    common = next((i for i, (a, b) in enumerate(zip(lowest, highest, strict=False)) if a != b), len(lowest))
    for start in range(common, longest, _WORD_BYTES):
        if len(tied):
            tied = _refine(codes, tied, _words(values, start, longest if shortest == longest else None)[tied])
    if len(tied) and shortest < longest:  # only its length tells a text from one that goes on with zero bytes
        _refine(codes, tied, pc.binary_length(values).to_numpy()[tied])
    return codes


def _refine(codes: np.ndarray, tied: np.ndarray, words: np.ndarray) -> np.ndarray:
    """Tell the rows ``tied``, which are in order of code, apart by ``words``. Returns those that are still tied."""
    own = codes[tied]
    new_code = np.r_[True, own[1:] != own[:-1]]
    if not ((words[1:] != words[:-1]) & ~new_code[1:]).any():
        return tied
    order = np.argsort(words) if own[0] == own[-1] else np.lexsort((words, own))
    tied, words = tied[order], words[order]
    new_word, place = new_code | np.r_[True, words[1:] != words[:-1]], np.arange(len(tied), dtype=tied.dtype)
    own += np.maximum.accumulate(place * new_word)
    own -= np.maximum.accumulate(place * new_code)
    codes[tied] = own
    return tied[~(new_word & np.r_[new_word[1:], True])]


def repeated(texts: pd.Series) -> np.ndarray:
    """Which texts occur more than once."""
    codes, used = text_codes(texts), np.zeros(len(texts) + 1, bool)
    used[codes], used[-1] = True, True
    return ~used[codes + 1]


def positions_in(known: pd.Series, asked: pd.Series) -> np.ndarray:
    """Where each text asked for is among the ``known`` ones, which are unique; -1 if it is not."""
    if not (len(known) and len(asked)):
        return np.full(len(asked), -1)
    if len(known) == len(asked) and _arrow(known).equals(_arrow(asked)):
        return np.arange(len(asked))
    codes = text_codes(known, asked)
    place = np.full(len(codes), -1, codes.dtype)
    place[codes[: len(known)]] = np.arange(len(known))
    return place[codes[len(known) :]]


def take_texts(texts: pd.Series, rows: np.ndarray) -> pd.Series:
    """Empty text for the row -1."""
    values = _arrow(texts)
    shortest, longest = _lengths(values)
    if not longest:
        return empty_texts(len(rows))
    if rows.min(initial=0) < 0:
        values = pa.chunked_array([*values.chunks, pa.array([""], values.type)])
        return values.take(np.where(rows < 0, len(values) - 1, rows)).to_pandas()
    if shortest < longest:
        return values.take(rows).to_pandas()
    # Arrow would take twice the time and memory for texts of one length, such as hashes.
    data = np.concatenate([_layout(chunk)[1] for chunk in values.chunks if len(chunk)]).view(f"V{longest}")
    edges = np.arange(0, (len(rows) + 1) * longest, longest, dtype=np.int64)
    return pa.LargeStringArray.from_buffers(
        len(rows), pa.py_buffer(edges), pa.py_buffer(data.take(rows))
    ).to_pandas()


def empty_texts(count: int) -> pd.Series:
    """Zeros that are never written to take no memory."""
    edges = pa.py_buffer(np.zeros(count + 1, np.int64))
    return pa.LargeStringArray.from_buffers(count, edges, pa.py_buffer(b"")).to_pandas()
