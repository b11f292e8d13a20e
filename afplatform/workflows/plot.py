"""Drawing one record."""

import contextlib
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from afplatform.ecg.atrial import cancel_qrst
from afplatform.errors import AfplatformError, UnusableRecordError, UsageError
from afplatform.features.windows import SignalSpec, make_strip, unbroken_runs, window_at
from afplatform.formats import ReadOptions, read_recording
from afplatform.leads import choose_lead
from afplatform.recording import Signals, read_lead
from afplatform.reports.paper import Trace, record_figure
from afplatform.settings import validate
from afplatform.store.collection import is_store
from afplatform.tables import check_output
from afplatform.transforms.registry import TRANSFORMS, transform_name
from afplatform.workflows.reading import stored_record

_LONGEST_S = 60.0
_CONTEXT_S = 15.0  # QRST cancellation learns from the beats around
_FS_HZ = 500.0  # fine enough to align beats for cancellation
_COLUMNS = 1200


def plot(
    path: str | os.PathLike[str],
    *,
    out: str | os.PathLike[str] | None = None,
    record: str | None = None,
    lead: str | None = None,
    start_s: float | None = None,
    duration_s: float = 10.0,
    transforms: str | Sequence[str] = (),
    fmax_hz: float = 40.0,
    fs: float | None = None,
    units: str | None = None,
) -> Figure:
    """A cleaned lead on ECG paper with its beats, and its atrial signal and any transforms beneath.

    ``path`` is an ECG file, or a store with ``record``. The lead is II, or else the first; the stretch begins
    at ``start_s``, or where the lead does, and ends early at a gap. ``out`` names a PNG, SVG or PDF file.
    """
    names = [transform_name(name) for name in ([transforms] if isinstance(transforms, str) else transforms)]
    target = None if out is None else check_output(out, (".png", ".svg", ".pdf"))
    if target is not None and target.resolve() == Path(path).resolve():
        raise UsageError(f"--out {target} is the ECG file itself: name another file")
    if not (0.25 <= duration_s <= _LONGEST_S and 0 <= (start_s or 0) < np.inf):
        raise UsageError(f"--duration must lie between 0.25 and {_LONGEST_S:g} s, and --start be 0 or more")
    if record is None and is_store(path):
        raise UsageError(f"{path} is a store: choose one of its records with --record")
    signals: Signals = (
        read_recording(Path(path), ReadOptions(fs, units))
        if record is None
        else stored_record(path, record)[0]
    )
    title = record or Path(path).name
    try:
        figure = _draw(signals, title, _lead(signals, lead), start_s, duration_s, names, fmax_hz)
    except UnusableRecordError as error:
        raise UnusableRecordError(f"{title}: {error}") from None
    if target is not None:
        try:
            figure.savefig(target, dpi=150)
        except OSError as error:
            raise AfplatformError(f"cannot write {target}: {error.strerror}") from error
    return figure


def _lead(signals: Signals, wanted: str | None) -> str:
    try:
        return choose_lead(wanted or "II", signals.leads)
    except UnusableRecordError:
        if wanted:
            raise
        return signals.leads[0]


def _draw(
    signals: Signals,
    title: str,
    lead: str,
    start_s: float | None,
    duration_s: float,
    names: list[str],
    fmax_hz: float,
) -> Figure:
    first = round((start_s or 0) * signals.fs)
    runs = [
        run
        for run in unbroken_runs(signals, lead, first, signals.n_samples)
        if run[1] - run[0] >= signals.fs / 4
    ]
    if not runs:
        length_s = signals.n_samples / signals.fs
        raise UnusableRecordError(
            f"lead {lead} has no signal from {start_s or 0:g} s on; the record lasts {length_s:g} s"
        )
    start, stop = runs[0][0], min(runs[0][1], runs[0][0] + round(duration_s * signals.fs))
    rate, shown_s = _FS_HZ, (stop - start) / signals.fs
    settings = {"lead": lead, "fs_hz": rate, "window_s": shown_s, "context_s": _CONTEXT_S, "min_beats": 0}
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
        transform.description: (
            transform.compute(strip.signal, rate, fmax_hz=fmax_hz, step=step),
            transform.units,
        )
        for transform in map(TRANSFORMS.__getitem__, names)
    }
    return record_figure(Trace(heading, strip.signal, rate, strip.peaks, start / signals.fs), atrial, cubes)
