"""From a window to strips: clean its leads and find their beats. A change here needs a new ``windows.VERSION``."""

from functools import cached_property

import numpy as np

from afplatform.ecg.cleaning import clean, resample
from afplatform.ecg.peaks import detect_r_peaks, released_r_peaks
from afplatform.errors import UnusableRecordError
from afplatform.features.strip import Strip
from afplatform.features.windows import SignalSpec, Window, unbroken_runs
from afplatform.recording import Signals, read_lead

FLAT_MV = 1e-3
_FAINTEST_QRS_MV = 0.01


def bridge_gaps(signal: np.ndarray) -> np.ndarray:
    missing = np.isnan(signal)
    if missing.any():
        signal[missing] = np.interp(np.flatnonzero(missing), np.flatnonzero(~missing), signal[~missing])
    return signal


def find_beats(signal: np.ndarray, fs: float, *, released: bool = False) -> np.ndarray:
    """The detector knows no scale, and would take the steps of a converter on a drifting line for beats."""
    detect = released_r_peaks if released else detect_r_peaks
    peaks, reach = detect(signal, fs), round(0.06 * fs)
    before, after = (signal.take(peaks + shift, mode="clip") for shift in (-reach, reach))
    heights = np.abs(signal[peaks] - (before + after) / 2)
    return peaks if len(peaks) and np.median(heights) >= _FAINTEST_QRS_MV else peaks[:0]


class Cutter:
    """One window of a record, whose leads are cleaned when they are first needed."""

    def __init__(self, signals: Signals, window: Window, spec: SignalSpec) -> None:
        self.signals, self.window, self.spec = signals, window, spec
        margin, scale = round(spec.context_s * signals.fs), spec.fs_hz / signals.fs
        self._first, self._last = (
            max(window.first, window.start - margin),
            min(window.last, window.stop + margin),
        )
        start, length = round((window.start - self._first) * scale), spec.window_samples
        if window.last - window.first < round(spec.needed_s * signals.fs):
            length = round(spec.needed_s * spec.fs_hz)  # a sample short, which is padded
        elif spec.shortest_s is not None:
            length = min(length, round((window.stop - window.start) * scale))
        self._inside = slice(start, start + length)
        self._prepared: dict[str, tuple[np.ndarray, np.ndarray]] = {}

    def _is_flat(self, recorded: np.ndarray) -> bool:
        inside = recorded[self.window.start - self._first : self.window.stop - self._first]
        return bool(np.nanmax(inside) - np.nanmin(inside) < FLAT_MV)

    def _is_whole(self, lead: str) -> bool:
        recorded = read_lead(self.signals, lead, self._first, self._last)
        missing = np.isnan(recorded).mean()
        if missing and self.spec.any_lead:  # as strict as the planning of windows
            runs = unbroken_runs(self.signals, lead, self._first, self._last)
            missing = not any(first <= self.window.start and self.window.stop <= last for first, last in runs)
        return missing < 0.01 and not self._is_flat(recorded)

    @cached_property
    def whole_leads(self) -> list[str]:
        """The leads on offer that lack hardly a sample here, and are not flat."""
        return list(filter(self._is_whole, self.spec.offered(self.signals.leads)))

    def prepared(self, lead: str) -> tuple[np.ndarray, np.ndarray]:
        """The context at the pipeline's rate, before and after cleaning."""
        if lead not in self._prepared:
            spec, fs, recorded = (
                self.spec,
                self.signals.fs,
                read_lead(self.signals, lead, self._first, self._last),
            )
            if self._is_flat(recorded):
                raise UnusableRecordError(f"flat: lead {lead} does not vary")
            raw = resample(bridge_gaps(recorded), fs, spec.fs_hz)
            if len(raw) < self._inside.stop:  # rounding between the two rates
                raw = np.pad(raw, (0, self._inside.stop - len(raw)), mode="edge")
            mains_hz = tuple(hz for hz in spec.mains_hz if hz < 0.475 * fs)
            cleaned = clean(
                raw, spec.fs_hz, highpass_hz=spec.highpass_hz, lowpass_hz=spec.lowpass_hz, mains_hz=mains_hz
            )
            self._prepared[lead] = raw, cleaned
        return self._prepared[lead]

    def _all_leads(self) -> dict[str, np.ndarray]:
        return {lead: self.prepared(lead)[1] for lead in self.whole_leads}

    def strip(self, lead: str, peaks: np.ndarray | None = None) -> Strip:
        """With the lead's own beats, unless ``peaks`` are given."""
        (raw, context), spec = self.prepared(lead), self.spec
        if peaks is None:  # models with `signal.lead` were trained on the released detector's beats
            peaks = find_beats(context, spec.fs_hz, released=not spec.leads)
        strip = Strip(spec.fs_hz, context, peaks, self._inside, raw[self._inside], self._all_leads)
        return with_enough_beats(strip, spec)


def with_enough_beats(strip: Strip, spec: SignalSpec) -> Strip:
    if len(strip.peaks) < spec.min_beats:
        raise UnusableRecordError(f"too few beats: {len(strip.peaks)} found, {spec.min_beats} needed")
    return strip


def make_strip(signals: Signals, lead: str, window: Window, spec: SignalSpec) -> Strip:
    """Clean one window and find its beats. Raises UnusableRecordError if it is flat or has too few."""
    return Cutter(signals, window, spec).strip(lead)
