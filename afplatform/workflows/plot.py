"""Drawing one record."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from afplatform.canvas import save_figure
from afplatform.errors import UnusableRecordError, UsageError
from afplatform.folder import Address
from afplatform.formats import ReadOptions
from afplatform.formats.memory import Records
from afplatform.formats.options import Channels, LeadNames
from afplatform.leads import TWELVE_LEADS, available_leads, choose_lead
from afplatform.recording import Signals
from afplatform.reports.record import draw_record
from afplatform.reports.twelve_leads import PAGE_S, draw_page
from afplatform.tables import check_output
from afplatform.transforms.registry import transform_name
from afplatform.workflows.read import open_record

_LONGEST_S = 60.0


def plot(
    path: Records,
    *,
    out: Address | None = None,
    record: str | None = None,
    lead: str | None = None,
    start_s: float | None = None,
    duration_s: float = 10.0,
    transforms: str | Sequence[str] = (),
    fmax_hz: float = 40.0,
    fs: float | None = None,
    units: str | None = None,
    channels: Channels = None,
    lead_names: LeadNames = None,
) -> Figure:
    """Draw a record on ECG paper, with its P waves, QRS complexes and T waves marked.

    A 12-lead record is drawn as the standard page. Any other, or one for which a lead, a transform or another
    duration is asked, is drawn as one lead with its atrial signal and transforms beneath.

    Parameters
    ----------
    path : str, path, xarray.Dataset, array or dict
        An ECG file, a store if ``record`` is given, or one record in memory as for `predict`.
    out : str or path, default None
        A PNG, SVG or PDF file to write.
    record : str, default None
        The id of a record of the store, or of a file that holds several.
    lead : str, default None
        The lead. None is the 12-lead page, or else II, or else the first.
    start_s : float, default None
        Seconds from the start of the record. None is where the lead begins.
    duration_s : float, default 10
        Seconds to draw, at most 60. The figure ends early at a gap.
    transforms : str or sequence of str, default ()
        Time-frequency transforms to draw, named as for `transform`.
    fmax_hz : float, default 40
        Highest frequency of the transforms, in Hz.
    fs : float, default None
        Sampling rate in Hz, for arrays and for files that do not give it.
    units : {"mV", "uV", "V", "nV"}, default None
        Unit of the samples, for files that do not give it. An array is taken as mV unless this says otherwise.
    channels : str, int or list of these, default None
        The columns of a text or array file that hold the ECG, by name or by number from 1.
    lead_names : str or list of str, default None
        Names for leads that have none, in their order: a list, ``"standard"`` or ``"cabrera"``.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. No window opens.

    Examples
    --------
    >>> import afplatform
    >>> ecg = afplatform.simulate("af", fs=300, duration_s=30, seed=1)
    >>> afplatform.plot(ecg, transforms="stft").axes[2].get_ylabel()
    'Hz'
    """
    names = [transform_name(name) for name in ([transforms] if isinstance(transforms, str) else transforms)]
    target = None if out is None else check_output(out, (".png", ".svg", ".pdf"))
    file = Path(path) if isinstance(path, str | os.PathLike) else None
    if target and file and target.resolve() == file.resolve():
        raise UsageError(f"--out {target} is the ECG file itself: name another file")
    if not (0.25 <= duration_s <= _LONGEST_S and 0 <= (start_s or 0) < np.inf):
        raise UsageError(f"--duration must lie between 0.25 and {_LONGEST_S:g} s, and --start be 0 or more")
    signals, facts = open_record(path, record, ReadOptions(fs, units, channels, lead_names))
    title = record or (file.name if file else str(facts["record"] or facts["file"] or "ECG"))
    try:
        twelve = set(TWELVE_LEADS) <= set(available_leads([signals.leads]))
        if twelve and not (lead or names) and duration_s == PAGE_S:
            figure = draw_page(signals, title, start_s)
        else:
            figure = draw_record(signals, title, _lead(signals, lead), start_s, duration_s, names, fmax_hz)
    except UnusableRecordError as error:
        raise UnusableRecordError(f"{title}: {error}") from None
    if target is not None:
        save_figure(figure, target, dpi=150)
    return figure


def _lead(signals: Signals, wanted: str | None) -> str:
    try:
        return choose_lead(wanted or "II", signals.leads)
    except UnusableRecordError:
        if wanted:
            raise
        return signals.leads[0]
