"""Frequency and amplitude of the f-waves of a stretch that is in AF."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from afplatform.ecg.cleaning import clean
from afplatform.ecg.waves.delineation import Waves
from afplatform.errors import UnusableRecordError
from afplatform.features.fibrillatory_rate import fibrillation
from afplatform.features.measurements.columns import F_WAVES, Measured, names
from afplatform.leads import LIMB_LEADS

_HIGHEST_HZ = 15.0


def measure_f_waves(waves: Waves, window: slice) -> Measured:
    whole = {name: x for name, x in zip(waves.leads, waves.signal, strict=True) if np.isnan(x).mean() < 0.05}
    if {"I", "II"} <= whole.keys():  # they say all that the other limb leads could
        whole = {name: x for name, x in whole.items() if name not in LIMB_LEADS[2:]}
    if not whole:
        return Measured().lacks(names(F_WAVES), "no lead without gaps")
    try:
        hz, atrial = fibrillation(np.nan_to_num(list(whole.values())), waves.beats, waves.fs, window)
    except UnusableRecordError as error:
        return Measured().lacks(names(F_WAVES), str(error))
    lead = next(list(whole).index(name) for name in ("V1", "II", *whole) if name in whole)
    f_waves = clean(atrial[lead], waves.fs, lowpass_hz=_HIGHEST_HZ, mains_hz=())
    # The median, since what cancellation leaves of the complexes comes in bursts.
    power = np.median(uniform_filter1d(f_waves**2, round(waves.fs / hz)))
    return Measured({"f_wave_hz": hz, "f_wave_mv": float(np.sqrt(8 * power))})
