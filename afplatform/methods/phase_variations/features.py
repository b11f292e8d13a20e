"""How the modulus and phase of a time-frequency transform vary along time, per beat."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from pydantic import Field

from afplatform.errors import UnusableRecordError, UsageError
from afplatform.features.fixed_length import FixedLengthSet
from afplatform.features.strip import Strip
from afplatform.transforms.choi_williams import choi_williams
from afplatform.transforms.cube import Cube
from afplatform.transforms.gft import dyadic_bands, gft_coefficients
from afplatform.transforms.stft import stft
from afplatform.transforms.wigner import wigner


def variations(series: np.ndarray) -> np.ndarray:
    """``sum |d|`` and ``sum |arg d|`` of the steps d along the last axis; the first axis tells which."""
    steps = np.diff(series)
    # In a real series a fall has angle pi and a rise 0.
    turns = (
        np.abs(np.angle(steps)).sum(axis=-1) if np.iscomplexobj(steps) else np.pi * (steps < 0).sum(axis=-1)
    )
    return np.stack([np.abs(steps).sum(axis=-1), turns])


def _hz(value: float) -> str:
    return f"{value:.3f}".rstrip("0").rstrip(".")


def band_labels(bands: Sequence[slice], hz_per_bin: float) -> list[str]:
    return [f"{_hz(band.start * hz_per_bin)}-{_hz(band.stop * hz_per_bin)}hz" for band in bands]


def nonzero(size: float) -> float:
    if not size > 0:
        raise UnusableRecordError("flat: the part of the window that is read does not vary")
    return size


class _Variations(FixedLengthSet):
    """Columns ``<transform>_modulus_variation_<f>hz``, then ``<transform>_phase_variation_<f>hz``."""

    transform: ClassVar[str]

    duration_s: float = Field(default=5.0, ge=0.25, le=60)
    """Seconds that are read from the start of each window."""
    below_hz: float = Field(default=16.0, gt=0, allow_inf_nan=False)
    """Only frequencies under this, in Hz, count."""

    def _columns(self, labels: Sequence[str]) -> list[str]:
        return [f"{self.transform}_{part}_variation_{at}" for part in ("modulus", "phase") for at in labels]


class _CubeVariations(_Variations):
    @abstractmethod
    def _cube(self, signal: np.ndarray, fs: float, fmax_hz: float) -> Cube: ...

    def _below(self, signal: np.ndarray, fs: float) -> Cube:
        return self._cube(signal, fs, self.below_hz * (1 - 1e-9))

    def names(self, fs: float, n_samples: int) -> list[str]:
        axes = self._below(np.empty((0, self.length(fs, n_samples))), fs)
        return self._columns([f"{_hz(hz)}hz" for hz in axes.frequency_hz])

    def compute(self, strip: Strip) -> np.ndarray:
        values = self._below(self.first_part(strip, strip.signal), strip.fs).values
        modulus, phase = variations(values) / self.beat_count(strip)
        return np.concatenate([modulus / nonzero(np.abs(values).max()), phase])


class WignerVariations(_CubeVariations):
    """Variations of the Wigner-Ville distribution."""

    transform = "wigner"

    def _cube(self, signal: np.ndarray, fs: float, fmax_hz: float) -> Cube:
        return wigner(signal, fs, fmax_hz=fmax_hz)


class ChoiWilliamsVariations(_CubeVariations):
    """Variations of the Choi-Williams distribution."""

    transform = "choi_williams"

    sigma: float = Field(default=1.0, gt=0, allow_inf_nan=False)
    """The kernel's width. A smaller one suppresses cross terms more."""

    def _cube(self, signal: np.ndarray, fs: float, fmax_hz: float) -> Cube:
        return choi_williams(signal, fs, fmax_hz=fmax_hz, sigma=self.sigma)


class StftVariations(_CubeVariations):
    """Variations of the short-time Fourier transform."""

    transform = "stft"

    window_s: float = Field(default=0.512, gt=0, allow_inf_nan=False)
    """The length of the transform's own window, in seconds."""

    def _cube(self, signal: np.ndarray, fs: float, fmax_hz: float) -> Cube:
        return stft(signal, fs, fmax_hz=fmax_hz, window_s=self.window_s)


class GftVariations(_Variations):
    """Variations of the GFT, in the bands that start under ``below_hz`` and have several coefficients."""

    transform = "gft"

    def _bands(self, fs: float, length: int) -> list[slice]:
        bands = [
            b for b in dyadic_bands(length) if b.stop - b.start > 1 and b.start * fs / length < self.below_hz
        ]
        if not bands:
            raise UsageError(f"no GFT band starts under {self.below_hz:g} Hz: raise below_hz or duration_s")
        return bands

    def names(self, fs: float, n_samples: int) -> list[str]:
        length = self.length(fs, n_samples)
        return self._columns(band_labels(self._bands(fs, length), fs / length))

    def compute(self, strip: Strip) -> np.ndarray:
        signal = self.first_part(strip, strip.signal)
        coefficients, bands = gft_coefficients(signal), self._bands(strip.fs, len(signal))
        modulus, phase = np.transpose([variations(coefficients[band]) for band in bands])
        largest = nonzero(np.abs(coefficients[: bands[-1].stop]).max())
        return np.concatenate([modulus / largest, phase]) / self.beat_count(strip)
