"""R-peak detection."""

import numpy as np
from scipy import ndimage
from scipy import signal as sps


def detect_r_peaks(signal: np.ndarray, fs: float) -> np.ndarray:
    """Sample indices of the R peaks of one lead."""
    band = sps.sosfiltfilt(sps.butter(2, (5, min(25, 0.45 * fs)), "bandpass", fs=fs, output="sos"), signal)
    energy = ndimage.uniform_filter1d(np.gradient(band) ** 2, round(0.1 * fs))
    level = ndimage.maximum_filter1d(energy, round(2.5 * fs))
    found, _ = sps.find_peaks(energy, height=np.maximum(0.2 * level, 1e-18), distance=round(0.22 * fs))
    near = np.clip(found[:, None] + np.arange(-round(0.06 * fs), round(0.06 * fs)), 0, len(band) - 1)
    return near[np.arange(len(found)), np.abs(band[near]).argmax(axis=1)]
