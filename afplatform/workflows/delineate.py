"""Marking the waves of one record."""

import logging
import os
from collections.abc import Iterator

import pandas as pd

from afplatform.errors import FormatError
from afplatform.formats import ReadOptions, read_pieces
from afplatform.formats.memory import Records
from afplatform.formats.options import Channels, LeadNames
from afplatform.formats.reading import only_source
from afplatform.measuring.stretches import PIECE_SAMPLES, wave_table
from afplatform.recording import Signals
from afplatform.store.collection import is_store
from afplatform.workflows.read import open_record

logger = logging.getLogger(__name__)


def delineate(
    path: Records,
    *,
    record: str | None = None,
    fs: float | None = None,
    units: str | None = None,
    channels: Channels = None,
    lead_names: LeadNames = None,
) -> pd.DataFrame:
    """Mark the onset, peak and offset of the P wave, QRS complex and T wave of each beat in each lead.

    The leads help one another, so give them all. A long record is read half a minute at a time.

    Parameters
    ----------
    path : str, path, xarray.Dataset, array or dict
        An ECG file, a store if ``record`` is given, or one record in memory as for `predict`.
    record : str, default None
        The id of a record of the store, or of a file that holds several.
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
    pandas.DataFrame
        A row for each beat and lead, derived limb leads included: ``lead``; ``beat``, a number that the leads
        share; and in samples of the record ``r_peak``, ``p_onset``, ``p_peak``, ``p_offset``, ``qrs_onset``,
        ``qrs_offset``, ``t_onset``, ``t_peak`` and ``t_offset``. A wave that is absent, or cut off by a gap or
        the record's end, is NaN. A lead has no row for a beat whose QRS complex it lacks.

    Examples
    --------
    >>> import afplatform
    >>> ecg = afplatform.simulate("sinus", fs=500, duration_s=10, seed=1)
    >>> waves = afplatform.delineate(ecg)
    >>> qrs_ms = (waves["qrs_offset"] - waves["qrs_onset"]) / ecg.fs * 1000
    >>> bool(70 < qrs_ms.median() < 120)
    True
    """
    return wave_table(_pieces(path, record, ReadOptions(fs, units, channels, lead_names)))


def _pieces(path: Records, record: str | None, options: ReadOptions) -> Iterator[Signals]:
    if (
        record is not None
        or not isinstance(path, str | os.PathLike)
        or (os.path.isdir(path) and is_store(path))
    ):
        yield open_record(path, record, options)[0]
        return
    source, warnings = only_source(os.fspath(path)), dict[str, None]()
    try:
        for piece in read_pieces(source, options, PIECE_SAMPLES):
            warnings |= dict.fromkeys(piece.warnings)
            yield piece
    except FormatError as error:
        raise FormatError(f"{source.location}: {error}") from None
    for warning in warnings:
        logger.warning("%s: %s", path, warning)
