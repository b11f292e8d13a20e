"""Features of the dyadic bands of the general Fourier-family transform (GFT)."""

import numpy as np
from pydantic import Field

from afplatform.errors import UsageError
from afplatform.features.fixed_length import FixedLengthSet
from afplatform.features.strip import Strip
from afplatform.methods.phase_variations.features import band_labels, nonzero, variations
from afplatform.transforms.gft import dyadic_bands, gft_coefficients


class GftBands(FixedLengthSet):
    """Total variation, sum of phase magnitudes and energy per beat, in the GFT bands centred in a range."""

    duration_s: float = Field(default=4.096, ge=0.25, le=60)
    """Seconds that are read from the start of each window."""
    fmin_hz: float = Field(default=1.0, ge=0, allow_inf_nan=False)
    """The lowest centre of a band, in Hz."""
    fmax_hz: float = Field(default=31.25, gt=0, allow_inf_nan=False)
    """The highest centre of a band, in Hz."""

    def _bands(self, fs: float, length: int) -> list[slice]:
        bands = [
            band
            for band in dyadic_bands(length)
            if band.stop - band.start > 1
            and self.fmin_hz <= (band.start + band.stop - 1) / 2 * fs / length <= self.fmax_hz
        ]
        if not bands:
            raise UsageError(
                f"no GFT band is centred in {self.fmin_hz:g}-{self.fmax_hz:g} Hz: widen the range"
            )
        return bands

    def names(self, fs: float, n_samples: int) -> list[str]:
        length = self.length(fs, n_samples)
        labels = band_labels(self._bands(fs, length), fs / length)
        return [
            f"gft_band_{kind}_{at}" for kind in ("total_variation", "phase_sum", "energy") for at in labels
        ]

    def compute(self, strip: Strip) -> np.ndarray:
        signal = self.first_part(strip, strip.signal)
        coefficients = gft_coefficients((signal - signal.min()) / nonzero(np.ptp(signal)))
        bands = [coefficients[band] for band in self._bands(strip.fs, len(signal))]
        per_band = [(*variations(band), np.sum(np.abs(band) ** 2)) for band in bands]
        return np.transpose(per_band).ravel() / self.beat_count(strip)
