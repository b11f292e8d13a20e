"""The rate at which the atria fibrillate, from all leads alike.

The feature of ``af-subtype``. docs/methods/af-subtype.md gives the reason for each step, and
benchmarks/atrial_rate.py checks the result without subtype labels.
"""

import numpy as np
from scipy import ndimage
from scipy import signal as sps

from afplatform.ecg.atrial import ATRIAL_BAND_HZ, cancel_qrst
from afplatform.ecg.cleaning import clean
from afplatform.errors import UnusableRecordError, UsageError
from afplatform.features.base import FeatureSet
from afplatform.features.strip import Strip

_SHORTEST_S = 4.0
_HIGHPASS_HZ = 2.5
_BURST_S = 0.1  # about one QRS complex
_BURST_POWER = 3.0  # times the lead's median
_SILENT_MV = 1e-4
_SEGMENT_S, _HOP_S, _GRID_HZ = 2.0, 0.5, 0.1
_LOWEST_HZ, _HIGHEST_HZ = 3.5, 9.0
_SHARPNESS = 8  # a rival of three quarters of the peak's height gets a tenth of its weight


def _lead_spectrum(atrial: np.ndarray, fs: float) -> tuple[np.ndarray, np.ndarray] | None:
    """Frequencies in the atrial band, and the share of one lead's power at each; None if the lead is silent."""
    envelope = ndimage.uniform_filter1d(atrial**2, round(_BURST_S * fs))
    usual = np.median(envelope)
    if usual < _SILENT_MV**2:
        return None
    quietened = atrial / np.maximum(envelope / (_BURST_POWER * usual), 1)
    size, hop = round(_SEGMENT_S * fs), round(_HOP_S * fs)
    hz, _, power = sps.spectrogram(quietened, fs, "hann", size, size - hop, round(fs / _GRID_HZ), False)
    in_band = _between(hz, *ATRIAL_BAND_HZ)
    hz, power = hz[in_band], power[in_band]
    # Every segment has the same say, unless the lead has dropped out there.
    totals = power.sum(axis=0)
    spectrum = (power / np.maximum(totals, 1e-3 * totals.mean())).mean(axis=1)
    # Motion and T-wave residue fall off with frequency, and would otherwise win at the foot of the band.
    spectrum *= hz
    return hz, spectrum / spectrum.sum()


def _between(hz: np.ndarray, low_hz: float, high_hz: float) -> np.ndarray:
    """With both ends, however the grid was rounded."""
    return (hz > low_hz - _GRID_HZ / 2) & (hz < high_hz + _GRID_HZ / 2)


def fibrillation(leads: np.ndarray, peaks: np.ndarray, fs: float, window: slice) -> tuple[float, np.ndarray]:
    """The rate in Hz within this window of the cleaned (lead, time), and each lead's f-waves there."""
    if (duration_s := leads[:, window].shape[1] / fs) < _SHORTEST_S:
        raise UnusableRecordError(f"too short: {duration_s:.2f} s, {_SHORTEST_S:g} s needed")
    atrial = cancel_qrst(leads, peaks, fs, "singular_value")
    atrial = clean(atrial, fs, highpass_hz=_HIGHPASS_HZ, mains_hz=())[:, window]
    spectra = [found for lead in atrial if (found := _lead_spectrum(lead, fs))]
    if not spectra:
        raise UnusableRecordError("flat: nothing is left once the QRST complexes are cancelled")
    hz, pooled = np.mean(spectra, axis=0)
    # A centroid, since the highest point would jump between two peaks of like height.
    weights = _between(hz, _LOWEST_HZ, _HIGHEST_HZ) * pooled**_SHARPNESS
    return float(np.average(hz, weights=weights)), atrial


class FibrillatoryRate(FeatureSet):
    """The peak of the atrial spectrum, to which every lead and every moment contributes equally."""

    reads = "leads"

    def names(self, fs: float, n_samples: int) -> list[str]:
        if n_samples < _SHORTEST_S * fs:
            raise UsageError(f"fibrillatory_rate needs windows of {_SHORTEST_S:g} s: raise signal.window_s")
        return ["fibrillatory_rate_hz"]

    def compute(self, strip: Strip) -> np.ndarray:
        leads = np.array(list(strip.all_leads.values()) or [strip.context])
        return np.array([fibrillation(leads, strip.context_peaks, strip.fs, strip.window)[0]])
