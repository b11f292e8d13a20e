"""The figure of one record: a cleaned lead with its beats and waves, its atrial signal and its transforms."""

import contextlib

import numpy as np
from matplotlib.figure import Figure

from afplatform.ecg.atrial import cancel_qrst
from afplatform.errors import UnusableRecordError
from afplatform.features.cutting import make_strip
from afplatform.features.windows import SignalSpec, unbroken_runs, window_at
from afplatform.measuring.stretches import stretch_around
from afplatform.recording import Signals, read_lead
from afplatform.reports.ecg_paper import Trace, record_figure
from afplatform.settings import validate
from afplatform.transforms.registry import TRANSFORMS

_CONTEXT_S = 15.0  # QRST cancellation learns from the beats around
_FS_HZ = 500.0  # fine enough to align beats for cancellation
_COLUMNS = 1200


def draw_record(
    signals: Signals,
    title: str,
    lead: str,
    start_s: float | None,
    duration_s: float,
    names: list[str],
    fmax_hz: float,
) -> Figure:
    first = round((start_s or 0) * signals.fs)
    runs = unbroken_runs(signals, lead, first, signals.n_samples)
    runs = [(start, stop) for start, stop in runs if stop - start >= signals.fs / 4]
    if not runs:
        length_s = signals.n_samples / signals.fs
        raise UnusableRecordError(
            f"lead {lead} has no signal from {start_s or 0:g} s on; the record lasts {length_s:g} s"
        )
    start, stop = runs[0][0], min(runs[0][1], runs[0][0] + round(duration_s * signals.fs))
    rate, shown_s = _FS_HZ, (stop - start) / signals.fs
    # With `leads`, the beats are those of detect_r_peaks; with `lead` they would include tall T waves.
    settings = {"leads": [lead], "fs_hz": rate, "window_s": shown_s, "context_s": _CONTEXT_S, "min_beats": 0}
    spec = validate(SignalSpec, settings, "plot")
    try:
        strip = make_strip(signals, lead, window_at(signals, lead, start, stop, spec), spec)
    except UnusableRecordError as error:  # a flat line is worth seeing too
        flat = read_lead(signals, lead, start, stop)
        return record_figure(
            Trace(f"{title}, {error}", flat, signals.fs, np.empty(0, int), start / signals.fs), None, {}
        )

    pace = f", {60 / strip.rr_s.mean():.0f} a minute" if len(strip.rr_s) else ""
    heading = f"{title}, lead {lead}, {signals.fs:.4g} Hz: {len(strip.peaks)} beats{pace}"
    atrial = None
    if len(strip.context_peaks) >= 3:
        with contextlib.suppress(UnusableRecordError):
            atrial = cancel_qrst(strip.context, strip.context_peaks, rate, "singular_value")[strip.window]
    step = max(1, len(strip.signal) // _COLUMNS)
    cubes = {
        kind.description: (kind.compute(strip.signal, rate, fmax_hz=fmax_hz, step=step), kind.units)
        for kind in map(TRANSFORMS.__getitem__, names)
    }
    waves = (stretch := stretch_around(signals, start, stop)).waves()
    marks = (waves.marks[waves.leads.index(lead)] - stretch.core.start) * rate / signals.fs
    trace = Trace(heading, strip.signal, rate, strip.peaks, start / signals.fs, marks)
    return record_figure(trace, atrial, cubes)
