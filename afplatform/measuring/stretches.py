"""A record of any length as overlapping stretches, and their waves. Only one stretch is in memory at a time."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from afplatform.ecg.waves.decoding import ONSET, P, T
from afplatform.ecg.waves.delineation import MARKS, Waves, cleaned, find_waves
from afplatform.features.windows import check_rate
from afplatform.leads import with_limb_leads
from afplatform.recording import ArraySignals, Signals

PIECE_SAMPLES = 1_000_000
"""How much of a file to read at a time, over all its leads."""

_STRETCH_S = 30.0
_MARGIN_S = 3.0
_SAME_BEAT_S = 0.15


@dataclass(frozen=True, eq=False)
class Stretch:
    """Raw leads from sample ``first`` of the record on. The ``core`` of one ends where that of the next begins."""

    signals: ArraySignals
    first: int
    core: slice

    def cleaned(self) -> dict[str, np.ndarray]:
        raw = zip(self.signals.leads, self.signals.values, strict=True)
        return {name: cleaned(lead, self.signals.fs) for name, lead in raw}


def stretches(pieces: Iterable[Signals]) -> Iterator[Stretch]:
    """Of a record that comes in consecutive pieces, or as one. The last takes up to half a stretch more."""
    held, first, start = None, 0, 0
    for piece in pieces:
        check_rate(piece.fs)
        length, margin = round(_STRETCH_S * piece.fs), round(_MARGIN_S * piece.fs)
        for at in range(0, piece.n_samples, length):
            block = np.array([piece.millivolts(i, at, at + length) for i in range(len(piece.leads))])
            held = block if held is None else np.hstack([held, block])
            if held.shape[1] > start + 1.5 * length:
                stop = start + length
                signals = ArraySignals(held[:, : stop + margin], piece.fs, piece.leads)
                yield Stretch(signals, first, slice(start, stop))
                held, first, start = held[:, stop - margin :], first + stop - margin, margin
    if held is not None:
        yield Stretch(ArraySignals(held, piece.fs, piece.leads), first, slice(start, held.shape[1]))


class Seams:
    """Gives each beat to one stretch, although two of them may place it a little differently."""

    def __init__(self) -> None:
        self._latest = -np.inf

    def own_beats(self, stretch: Stretch, waves: Waves) -> np.ndarray:
        slack = _SAME_BEAT_S * waves.fs
        earliest = max(stretch.core.start - slack, self._latest - stretch.first + slack)
        own = (waves.beats >= earliest) & (waves.beats < stretch.core.stop)
        if own.any():
            self._latest = stretch.first + waves.beats[own][-1]
        return own


def joined_marks(parts: list[np.ndarray]) -> np.ndarray:
    """The marks of consecutive stretches, in whole samples. ``parts`` is emptied, to save memory."""
    marks = np.concatenate(parts, axis=1)
    parts.clear()
    # Across a seam too, a T wave ends where the next P wave begins.
    t_wave, next_onset = marks[:, :-1, T], marks[:, 1:, P, ONSET, None]
    np.copyto(t_wave, next_onset, where=t_wave > next_onset)
    return np.rint(marks, out=marks)


def wave_table(pieces: Iterable[Signals]) -> pd.DataFrame:
    """A row for each beat in each lead that has its QRS complex, by lead and then by time."""
    seams, parts = Seams(), []
    for stretch in stretches(pieces):
        waves = find_waves(with_limb_leads(stretch.cleaned()), stretch.signals.fs)
        parts.append(stretch.first + waves.marks[:, seams.own_beats(stretch, waves)])
    marks, r_peak = joined_marks(parts).reshape(len(waves.leads), -1, len(MARKS)), MARKS.index("r_peak")
    lead, beat = np.nonzero(np.isfinite(marks[..., r_peak]))
    columns = {name: marks[lead, beat, i] for i, name in enumerate(MARKS)}
    first = {"lead": np.array(waves.leads, object)[lead], "beat": beat}
    return pd.DataFrame(first | {"r_peak": columns.pop("r_peak").astype(np.int64)} | columns, copy=False)
