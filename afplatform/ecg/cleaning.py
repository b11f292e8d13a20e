"""Resampling, and zero-phase removal of baseline wander and mains hum."""

from fractions import Fraction
from functools import lru_cache

import numpy as np
from scipy import signal as sps


def resample(signal: np.ndarray, fs: float, target_fs: float) -> np.ndarray:
    """Polyphase resampling along the last axis; sample 0 keeps its time."""
    ratio = Fraction(target_fs / fs).limit_denominator(1000)
    if ratio == 1:
        return signal
    # The phases of the filter differ slightly in gain, which would turn an offset into a tone.
    offset = signal.mean(axis=-1, keepdims=True)
    return offset + sps.resample_poly(signal - offset, *ratio.as_integer_ratio(), axis=-1, padtype="edge")


@lru_cache(maxsize=64)
def _sections(
    fs: float, highpass_hz: float, lowpass_hz: float | None, mains_hz: tuple[float, ...]
) -> np.ndarray:
    sections = [sps.butter(2, highpass_hz, "highpass", fs=fs, output="sos")]
    if lowpass_hz is not None and lowpass_hz < 0.475 * fs:
        sections.append(sps.butter(4, lowpass_hz, fs=fs, output="sos"))
    sections += [sps.tf2sos(*sps.iirnotch(hz, 30, fs=fs)) for hz in mains_hz if hz < 0.475 * fs]
    return np.vstack(sections)


def clean(
    signal: np.ndarray,
    fs: float,
    *,
    highpass_hz: float = 0.5,
    lowpass_hz: float | None = None,
    mains_hz: tuple[float, ...] = (50.0, 60.0),
) -> np.ndarray:
    """Filter forwards and backwards along the last axis. A filter too high for the rate is left out."""
    padding = min(signal.shape[-1] - 1, round(2 * fs / highpass_hz))
    sections = _sections(fs, highpass_hz, lowpass_hz, mains_hz)
    return sps.sosfiltfilt(sections, signal, padtype="even", padlen=padding)
