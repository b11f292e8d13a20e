"""Features of the atrial signal of the pipeline's lead; see docs/methods/gabor-frames.md."""

import math
from typing import ClassVar

import numpy as np
from pydantic import Field, model_validator
from scipy import fft
from scipy import signal as sps

from afplatform.ecg.atrial import Cancellation, cancel_qrst
from afplatform.errors import UnusableRecordError
from afplatform.features.base import FeatureSet
from afplatform.features.entropies import sample_entropy
from afplatform.features.fixed_length import FixedLengthSet
from afplatform.features.strip import Strip
from afplatform.transforms.gabor import basis_pursuit, gabor_analysis

_SEGMENT_S = 4.096
_GRID_HZ = 0.05
_MAIN_WAVE_WIDTH_HZ = 3.0


def atrial_context(strip: Strip, method: Cancellation) -> np.ndarray:
    """The atrial signal over the whole context, whose beats all serve the templates."""
    return strip.shared(
        ("atrial", method), lambda: cancel_qrst(strip.context, strip.context_peaks, strip.fs, method)
    )


class _AtDominantFrequency(FeatureSet):
    cancellation: Cancellation = "singular_value"
    """How the QRST complexes are removed to leave the atrial signal."""
    fmin_hz: float = Field(default=3.0, ge=2, le=20)
    """The lowest frequency of the peak, in Hz."""
    fmax_hz: float = Field(default=9.0, ge=2, le=20)
    """The highest frequency of the peak, in Hz."""

    @model_validator(mode="after")
    def _check_band(self) -> "_AtDominantFrequency":
        if self.fmax_hz - self.fmin_hz < 1:
            raise ValueError("fmax_hz must be at least 1 Hz above fmin_hz")
        return self

    def _dominant_hz(self, strip: Strip) -> float:
        atrial = atrial_context(strip, self.cancellation)[strip.window]
        segment = min(len(atrial), round(_SEGMENT_S * strip.fs))
        hz, power = sps.welch(atrial, strip.fs, "hamming", segment, nfft=round(strip.fs / _GRID_HZ))
        peaks = sps.find_peaks(power)[0]
        peaks = peaks[(hz[peaks] >= self.fmin_hz) & (hz[peaks] <= self.fmax_hz)]
        return float(hz[peaks[power[peaks].argmax()]]) if len(peaks) else math.nan


class DominantFrequency(_AtDominantFrequency):
    """The highest peak of the atrial signal's Welch spectrum."""

    def names(self, fs: float, n_samples: int) -> list[str]:
        return ["dominant_atrial_frequency_hz"]

    def compute(self, strip: Strip) -> np.ndarray:
        return np.array([self._dominant_hz(strip)])


class AtrialEntropy(_AtDominantFrequency):
    """Sample entropy of the main atrial wave: the atrial signal within 1.5 Hz of its dominant frequency."""

    order: int = Field(default=2, ge=1, le=10)
    """The length of the patterns that are compared, in samples."""
    tolerance_sd: float = Field(default=0.25, gt=0, allow_inf_nan=False)
    """How closely they must match, in standard deviations."""

    def names(self, fs: float, n_samples: int) -> list[str]:
        return ["main_atrial_wave_sample_entropy"]

    def compute(self, strip: Strip) -> np.ndarray:
        centre_hz = self._dominant_hz(strip)
        if math.isnan(centre_hz):
            return np.array([math.nan])
        band_hz = centre_hz + np.array([-0.5, 0.5]) * _MAIN_WAVE_WIDTH_HZ
        sections = sps.butter(4, band_hz, "bandpass", fs=strip.fs, output="sos")
        wave = sps.sosfiltfilt(sections, atrial_context(strip, self.cancellation), padtype=None)[strip.window]
        return np.array([sample_entropy(wave, self.order, self.tolerance_sd * wave.std())])


class SparseGabor(FixedLengthSet):
    """Moduli, scaled to [0, 1], of the sparse Gabor coefficients of the atrial FFT's modulus and phase.

    The FFT's modulus is even and its phase odd, so half the positions mirror the rest and are left out.
    """

    tabular: ClassVar[bool] = False

    duration_s: float = Field(default=4.096, ge=0.25, le=60)
    """Seconds that are read from the start of each window."""
    cancellation: Cancellation = "singular_value"
    """How the QRST complexes are removed to leave the atrial signal."""
    hop: int = Field(default=64, ge=1)
    """The step between the Gabor frame's positions, in samples."""
    channels: int = Field(default=256, ge=2)
    """The number of its frequency channels."""
    steps: int = Field(default=100, ge=1)
    """The iterations of basis pursuit."""

    def names(self, fs: float, n_samples: int) -> list[str]:
        nothing = np.empty((0, self.length(fs, n_samples)))
        _, channels, positions = gabor_analysis(nothing, hop=self.hop, channels=self.channels).shape
        places = [f"m{m}_n{n}" for m in range(channels) for n in range(positions // 2 + 1)]
        return [f"gabor_{part}_{place}" for part in ("modulus", "phase") for place in places]

    def compute(self, strip: Strip) -> np.ndarray:
        atrial = self.first_part(strip, atrial_context(strip, self.cancellation)[strip.window])
        length = math.ceil(len(atrial) / self.channels) * self.channels
        spectrum = fft.fft(atrial, length)
        # The two real bins have a sign, not a phase; an angle of pi there would spoil the symmetry.
        phase = np.where(2 * np.arange(length) % length == 0, 0.0, np.angle(spectrum))
        parts = np.stack([np.abs(spectrum), phase])
        sparse = basis_pursuit(
            parts, hop=self.hop, channels=self.channels, steps=self.steps, dtype=np.float32
        )
        moduli = np.abs(sparse[..., : sparse.shape[-1] // 2 + 1]).reshape(2, -1)
        spread = np.ptp(moduli, axis=1, keepdims=True)
        if not spread.all():
            raise UnusableRecordError("flat: nothing is left once the QRST complexes are cancelled")
        return ((moduli - moduli.min(axis=1, keepdims=True)) / spread).ravel()
