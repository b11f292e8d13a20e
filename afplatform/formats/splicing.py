"""One lead from the stretches in which it was recorded."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from afplatform.errors import FormatError
from afplatform.formats import limits
from afplatform.formats.channels import BLOCK_SAMPLES, Channel, as_counts, gain_of, missing_value
from afplatform.formats.units import millivolts_per
from afplatform.recording import to_millivolts

_NANOVOLT_GAIN = 1e6


def splice(pieces: Sequence[tuple[int, Channel]], n_samples: int) -> Channel:
    """Lay each piece at its first sample; what none covers is missing.

    Pieces on different scales meet on one of nanovolts.
    """
    first = pieces[0][1]
    if len(pieces) == 1 and len(first.counts) == n_samples:
        return first
    limits.check_samples(n_samples, sum(len(piece.counts) for _, piece in pieces))
    rescale = len({(piece.gain, piece.baseline, piece.unit) for _, piece in pieces}) > 1
    wide = rescale or any(piece.counts.itemsize == 4 for _, piece in pieces)
    counts = np.empty(n_samples, np.int32 if wide else np.int16)
    counts[:] = missing_value(counts)
    for start, piece in pieces:
        for offset in range(0, len(piece.counts), BLOCK_SAMPLES):
            block = piece.counts[offset : offset + BLOCK_SAMPLES]
            present = block != missing_value(block)
            values = _nanovolts(block[present], piece) if rescale else block[present]
            counts[start + offset : start + offset + len(block)][present] = values
    if rescale:
        return Channel(first.label, counts, first.fs, _NANOVOLT_GAIN, "mV")
    return replace(first, counts=counts)


def _nanovolts(counts: np.ndarray, piece: Channel) -> np.ndarray:
    size = millivolts_per(piece.unit)
    if size is None or not abs(piece.baseline) < 1e30:
        raise FormatError("a lead changes to a scale that is no voltage; export its parts separately")
    step = gain_of(piece.gain) * size * _NANOVOLT_GAIN
    return as_counts(np.rint(to_millivolts(counts, 1.0, piece.baseline) * step))
