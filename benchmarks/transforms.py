"""CPU time of the transforms beside their peers: the same input, the same output, one run, one thread.

python benchmarks/transforms.py [--tftb-python PYTHON]
"""

import argparse
import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import fft
from scipy.signal import ShortTimeFFT, hilbert
from scipy.signal.windows import gaussian
from threadpoolctl import threadpool_limits

from afplatform.ecg.simulator import simulate
from afplatform.transforms.choi_williams import choi_williams
from afplatform.transforms.gabor import basis_pursuit
from afplatform.transforms.stft import stft
from afplatform.transforms.stockwell import stockwell
from afplatform.transforms.wigner import wigner

FS = 500.0
TOLERANCES = {"float64": 1e-10, "float32": 1e-5}  # of the largest modulus
ROUNDS = 9

_TFTB = """
import sys, time
import numpy as np
from scipy.signal import hilbert
from tftb.processing import WignerVilleDistribution
signal, seconds = np.load(sys.argv[1]), []
for _ in range(5):
    start = time.process_time()
    values = WignerVilleDistribution(hilbert(signal)).run()[0]
    seconds.append(time.process_time() - start)
np.save(sys.argv[1], values)
print(min(seconds))
"""


@dataclass(frozen=True)
class Comparison:
    """The peer always computes in float64; ``precision`` is ours. A ratio above 1 means we are faster."""

    work: str
    peer: str
    precision: str
    ours_s: float
    peer_s: float
    target: float

    @property
    def ratio(self) -> float:
        return self.peer_s / self.ours_s


def least_cpu_s(*works: Callable[[], object]) -> list[float]:
    """Works take turns, so that a busy spell of the machine falls on all of them."""
    seconds = np.empty((ROUNDS, len(works)))
    with threadpool_limits(1):
        for turn, which in np.ndindex(seconds.shape):
            works[which]()
            start = time.process_time()
            works[which]()
            seconds[turn, which] = time.process_time() - start
    return seconds.min(axis=0).tolist()


def _ecg(n_samples: int) -> np.ndarray:
    return simulate(duration_s=10, fs=FS, rhythm="af", seed=0).signal[:n_samples]


def _check(work: str, ours: Callable[[str], np.ndarray], expected: np.ndarray) -> None:
    for precision, tolerance in TOLERANCES.items():
        error = np.abs(ours(precision) - expected).max() / np.abs(expected).max()
        if not error <= tolerance:
            raise RuntimeError(f"{work} in {precision} differs from its peer by {error:.1e}")


def _compare(
    work: str, peer: str, target: float, ours: Callable[[str], np.ndarray], theirs: Callable[[], np.ndarray]
) -> list[Comparison]:
    _check(work, ours, theirs())
    peer_s, *ours_s = least_cpu_s(theirs, *(lambda p=p: ours(p) for p in TOLERANCES))
    return [Comparison(work, peer, p, s, peer_s, target) for p, s in zip(TOLERANCES, ours_s, strict=True)]


def compare_wigner(tftb_python: str) -> list[Comparison]:
    work, signal = "Wigner-Ville, 2,500 samples", _ecg(2500)

    def ours(precision: str) -> np.ndarray:
        return wigner(signal, FS, dtype=precision).values

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "values.npy")
        np.save(path, signal)
        peer_s = float(subprocess.check_output([tftb_python, "-c", _TFTB, path]))
        _check(work, ours, np.load(path) * 2 / FS)
    ours_s = least_cpu_s(*(lambda p=p: ours(p) for p in TOLERANCES))
    return [Comparison(work, "tftb", p, s, peer_s, 10) for p, s in zip(TOLERANCES, ours_s, strict=True)]


def compare_choi_williams() -> list[Comparison]:
    n, signal = 512, _ecg(512)
    lags = np.fft.ifftshift(np.arange(n) - n // 2)[:, None]
    later, earlier = n + np.arange(n) + lags, n + np.arange(n) - lags
    kernel = np.exp(-((2 * np.pi * np.fft.fftfreq(n) * 2 * lags) ** 2)) * 2 / FS

    def plain() -> np.ndarray:
        z = np.pad(hilbert(signal), n)
        return np.fft.fft(np.fft.ifft(np.fft.fft(z[later] * z[earlier].conj()) * kernel), axis=0).real

    def ours(precision: str) -> np.ndarray:
        return choi_williams(signal, FS, dtype=precision).values

    return _compare("Choi-Williams, 512 samples", "NumPy, ambiguity plane", 4, ours, plain)


def compare_stockwell() -> list[Comparison]:
    from stockwell.st import st

    signal = _ecg(2500)

    def ours(precision: str) -> np.ndarray:
        return stockwell(signal, FS, dtype=precision).values

    return _compare("Stockwell, 2,500 samples", "stockwell", 3, ours, lambda: st(signal))


def compare_stft() -> list[Comparison]:
    signal, window = _ecg(2500), gaussian(256, 256 / 5, sym=False)
    peer = ShortTimeFFT(window, 1, FS, scale_to="magnitude")
    # SciPy takes each frame's phase from its centre; turning it to ours is not charged to SciPy.
    turn = np.exp(-2j * np.pi * np.outer(peer.f, np.arange(2500) / FS))

    def ours(precision: str) -> np.ndarray:
        return stft(signal, FS, dtype=precision).values

    def theirs() -> np.ndarray:
        return peer.stft(signal, p0=0, p1=2500)

    work = "STFT, hop 1, 2,500 samples"
    _check(work, ours, theirs() * turn)
    peer_s, *ours_s = least_cpu_s(theirs, *(lambda p=p: ours(p) for p in TOLERANCES))
    return [Comparison(work, "SciPy", p, s, peer_s, 5) for p, s in zip(TOLERANCES, ours_s, strict=True)]


def compare_gabor() -> list[Comparison]:
    """The floor is two real FFTs of 64 x 256, the cheapest that a step could use."""
    signal, steps = _ecg(4096), 100
    frames = np.resize(signal, (64, 256))

    def bare() -> None:
        for _ in range(steps):
            fft.irfft(fft.rfft(frames))

    ours_s, peer_s = least_cpu_s(lambda: basis_pursuit(signal, steps=steps + 1), bare)
    return [Comparison("Basis-pursuit step", "its two FFTs", "float64", ours_s / steps, peer_s / steps, 0.25)]


def compare_all(tftb_python: str | None = None) -> list[Comparison]:
    """Wigner-Ville is left out unless the Python of an environment with tftb 0.2 is named."""
    first = compare_wigner(tftb_python) if tftb_python else []
    return [*first, *compare_choi_williams(), *compare_stockwell(), *compare_stft(), *compare_gabor()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tftb-python", help="the Python of an environment that has tftb 0.2")
    tftb_python = parser.parse_args().tftb_python
    print("| Work | Peer | Precision | Ours, ms | Peer, ms | Ratio | Target |\n" + "|---" * 7 + "|")
    for row in compare_all(tftb_python):
        print(
            f"| {row.work} | {row.peer} | {row.precision} | {row.ours_s * 1e3:.3g} | {row.peer_s * 1e3:.3g} "
            f"| {row.ratio:.2f} | {row.target:g}{'' if row.ratio >= row.target else ', missed'} |"
        )
    if not tftb_python:
        print("\nWigner-Ville was not measured: it needs --tftb-python.")


if __name__ == "__main__":
    main()
