"""The time-frequency transforms by name."""

from collections.abc import Callable
from dataclasses import dataclass

from afplatform.errors import UsageError
from afplatform.transforms.choi_williams import choi_williams
from afplatform.transforms.cube import Cube
from afplatform.transforms.gabor import gabor
from afplatform.transforms.gft import gft
from afplatform.transforms.stft import stft
from afplatform.transforms.stockwell import stockwell
from afplatform.transforms.wigner import wigner


@dataclass(frozen=True)
class Transform:
    """``compute(signal, fs, *, fmin_hz, fmax_hz, step, dtype, ...)`` works along the last axis.

    Any further keyword is a parameter of that transform. An empty batch gives the axes and dtype cheaply.
    """

    compute: Callable[..., Cube]
    units: str  # for a signal in mV
    description: str


TRANSFORMS: dict[str, Transform] = {
    "stft": Transform(stft, "mV", "Short-time Fourier transform with a Gaussian window"),
    "wigner": Transform(wigner, "mV^2/Hz", "Wigner-Ville distribution of the analytic signal"),
    "choi_williams": Transform(choi_williams, "mV^2/Hz", "Choi-Williams distribution of the analytic signal"),
    "stockwell": Transform(stockwell, "mV", "Stockwell transform of the analytic signal"),
    "gft": Transform(gft, "mV", "General Fourier-family transform, one row per dyadic band"),
    "gabor": Transform(gabor, "mV", "Coefficients in a Gabor frame of Gaussian atoms"),
}


def transform_name(text: str) -> str:
    """The key of a transform, which users may also write with hyphens."""
    if (name := text.lower().replace("-", "_")) not in TRANSFORMS:
        raise UsageError(f"unknown transform {text!r}: use one of {', '.join(TRANSFORMS)}")
    return name
