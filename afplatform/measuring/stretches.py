"""A record of any length as overlapping stretches, and their waves. Only one stretch is in memory at a time."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from afplatform.ecg.artefacts import held_samples
from afplatform.ecg.quality import Quality, quality_by_stretch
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

    def waves(self) -> Waves:
        """Of all the leads, whatever their quality."""
        leads = dict(zip(self.signals.leads, cleaned(self.signals.values, self.signals.fs), strict=True))
        return find_waves(with_limb_leads(leads), self.signals.fs)

    def readable(self) -> tuple[dict[str, np.ndarray], list[Quality]]:
        """The cleaned leads, NaN where they cannot be read, and the quality of each ten seconds of the core."""
        raw, core = self.signals, self.core
        # A held value, as from padding or a loose cable, would otherwise pass for a pause.
        values = np.where([held_samples(lead, raw.fs) for lead in raw.values], np.nan, raw.values)
        leads = dict(zip(raw.leads, cleaned(values, raw.fs), strict=True))
        graded = list(quality_by_stretch(raw, core.start, core.stop))
        for start, stop, quality in graded:
            with_margins = slice(start if start > core.start else None, stop if stop < core.stop else None)
            for name, lead in leads.items():
                if name not in quality.by_lead or not quality.by_lead[name].usable:
                    lead[with_margins] = np.nan
        return leads, [quality for *_, quality in graded]


def stretch_around(signals: Signals, start: int, stop: int) -> Stretch:
    margin = round(_MARGIN_S * signals.fs)
    first, last = max(0, start - margin), min(signals.n_samples, stop + margin)
    values = np.array([signals.millivolts(i, first, last) for i in range(len(signals.leads))])
    return Stretch(ArraySignals(values, signals.fs, signals.leads), first, slice(start - first, stop - first))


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
        waves = stretch.waves()
        parts.append(stretch.first + waves.marks[:, seams.own_beats(stretch, waves)])
    marks, r_peak = joined_marks(parts).reshape(len(waves.leads), -1, len(MARKS)), MARKS.index("r_peak")
    lead, beat = np.nonzero(np.isfinite(marks[..., r_peak]))
    columns = {name: marks[lead, beat, i] for i, name in enumerate(MARKS)}
    first = {"lead": np.array(waves.leads, object)[lead], "beat": beat}
    return pd.DataFrame(first | {"r_peak": columns.pop("r_peak").astype(np.int64)} | columns, copy=False)
