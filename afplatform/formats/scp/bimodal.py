"""Bimodal compression: protected zones keep every sample, and the stretches between them one mean of several.

A stretch is seldom a whole number of means. Writers store what is left over sample by sample, as one more
mean, or not at all, and the file does not say which. Every later value is out of place under the wrong
assumption, so the choice is made by where the codes of all leads end.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from afplatform.formats.scp.huffman import Decoder, undo_differences
from afplatform.formats.scp.sections import damaged

_LEFT_OVER = ("verbatim", "mean", "dropped")
_SLACK_BITS = 64  # what a writer that miscounts by a few samples leaves


class Decimated(NamedTuple):
    stream: bytes
    length: int  # in samples, once expanded
    protected: list[tuple[int, int]]  # start and stop, counted from the lead's first sample


class _Reading(NamedTuple):
    misfit: int
    times: list[np.ndarray]
    values: list[np.ndarray]


def expand(leads: Sequence[Decimated], decoder: Decoder, order: int, factor: int) -> list[list[np.ndarray]]:
    """Every sample of each lead, in each reading that fits best. The likeliest comes first."""
    if any(lead.length > factor * (8 * len(lead.stream) + len(lead.protected) + 1) for lead in leads):
        raise damaged("a lead holds fewer samples than it announces")
    layouts = {}
    for left_over in _LEFT_OVER:
        for at_end in (left_over, "dropped"):
            times = [_stored_at(lead, factor, left_over, at_end) for lead in leads]
            layouts[b"".join(own.tobytes() for own in times)] = times
    only_one = all(
        len(_stored_at(lead, factor, "verbatim", "dropped"))
        == len(_stored_at(lead, factor, "dropped", "dropped"))
        for lead in leads
    )
    readings = [r for times in layouts.values() if (r := _read(leads, times, decoder, only_one))]
    if not readings:
        raise damaged("its decimated samples do not fit its protected zones")
    # Padding decodes as zeros, whereas a signal seldom ends in zeros in every lead: the shorter is likelier.
    readings.sort(key=lambda reading: (reading.misfit, sum(map(len, reading.times))))
    return [
        [_interpolated(lead, at, coded, order) for lead, at, coded in zip(leads, times, values, strict=True)]
        for misfit, times, values in readings
        if misfit == readings[0].misfit
    ]


def _stored_at(lead: Decimated, factor: int, left_over: str, at_end: str) -> np.ndarray:
    """The time of each stored value, in samples."""
    times, done = [], 0
    for first, stop in lead.protected:
        start, stop = max(first, done), min(stop, lead.length)
        if stop > start:
            times += [_means_at(done, start, factor, left_over), np.arange(start, stop)]
            done = stop
    return np.concatenate([*times, _means_at(done, lead.length, factor, at_end)])


def _means_at(start: int, stop: int, factor: int, left_over: str) -> np.ndarray:
    whole = stop - (stop - start) % factor
    means = np.arange(start, whole, factor) + (factor - 1) / 2
    if whole == stop or left_over == "dropped":
        return means
    return np.append(means, np.arange(whole, stop) if left_over == "verbatim" else (whole + stop - 1) / 2)


def _read(
    leads: Sequence[Decimated], times: list[np.ndarray], decoder: Decoder, only_one: bool
) -> _Reading | None:
    """None if the streams cannot hold values at these times. Where nothing is left over, a miscount is harmless."""
    padding_bits = 8 if any(len(lead.stream) % 2 for lead in leads) else 16
    values, is_blank, longest_rest = [], True, 0
    for lead, own in zip(leads, times, strict=True):
        decoded, rest = decoder.decode_with_rest(lead.stream, len(own))
        if not 0 < len(decoded) >= len(own) - only_one:
            return None
        values.append(decoded)
        is_blank, longest_rest = is_blank and len(set(rest)) < 2, max(longest_rest, len(rest))
    if not (is_blank or longest_rest < (_SLACK_BITS if only_one else 16)):
        return None
    is_short = any(len(decoded) < len(own) for decoded, own in zip(values, times, strict=True))
    return _Reading(4 * is_short + 2 * (not is_blank) + (longest_rest >= padding_bits), times, values)


def _interpolated(lead: Decimated, times: np.ndarray, coded: np.ndarray, order: int) -> np.ndarray:
    values = undo_differences(coded, order)
    return np.rint(np.interp(np.arange(lead.length), times[: len(values)], values)).astype(np.int64)
