"""The transforms beside their peers. Outputs are compared first. The peers always compute in float64."""

import subprocess
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy import fft
from scipy.signal import ShortTimeFFT, hilbert
from scipy.signal.windows import gaussian

from afplatform.ecg.simulator import simulate
from afplatform.transforms.choi_williams import choi_williams
from afplatform.transforms.gabor import basis_pursuit
from afplatform.transforms.stft import stft
from afplatform.transforms.stockwell import stockwell
from afplatform.transforms.wigner import wigner
from benchmarks.bench import Bench, CannotMeasure, Row, rounded, speedup
from benchmarks.timing import least_cpu_s

FS = 500.0
TOLERANCES = {"float64": 1e-10, "float32": 1e-5}  # of the largest modulus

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


def _ecg(n_samples: int) -> np.ndarray:
    return simulate(duration_s=10, fs=FS, rhythm="af", seed=0).signal[:n_samples]


def _check(work: str, ours: Callable[[str], np.ndarray], expected: np.ndarray) -> None:
    for precision, tolerance in TOLERANCES.items():
        error = np.abs(ours(precision) - expected).max() / np.abs(expected).max()
        if not error <= tolerance:
            raise RuntimeError(f"{work} in {precision} differs from its peer by {error:.1e}")


def _compare(
    work: str, peer: str, target: float, ours: Callable[[str], np.ndarray], theirs: Callable[[], object]
) -> Iterator[Row]:
    peer_s, *ours_s = least_cpu_s(theirs, *(partial(ours, precision) for precision in TOLERANCES))
    yield from _rows(work, peer, target, ours_s, peer_s)


def _rows(work: str, peer: str, target: float, ours_s: list[float], peer_s: float) -> Iterator[Row]:
    """The target applies to float64, where like is compared with like."""
    for precision, seconds in zip(TOLERANCES, ours_s, strict=True):
        yield speedup(
            f"{work}, {precision}", peer, seconds, peer_s, target if precision == "float64" else None
        )


def measure_wigner(bench: Bench) -> Iterator[Row]:
    if bench.tftb_python is None:
        raise CannotMeasure("name the Python of an environment that has tftb 0.2 with --tftb-python")
    work, signal, path = "Wigner-Ville, 2,500 samples", _ecg(2500), bench.scratch / "values.npy"

    def ours(precision: str) -> np.ndarray:
        return wigner(signal, FS, dtype=precision).values

    np.save(path, signal)
    peer_s = float(subprocess.check_output([bench.tftb_python, "-c", _TFTB, path]))
    _check(work, ours, np.load(path) * 2 / FS)
    yield from _rows(work, "tftb", 10, least_cpu_s(*(partial(ours, p) for p in TOLERANCES)), peer_s)


def measure_choi_williams(bench: Bench) -> Iterator[Row]:
    n, signal = 512, _ecg(512)
    lags = np.fft.ifftshift(np.arange(n) - n // 2)[:, None]
    later, earlier = n + np.arange(n) + lags, n + np.arange(n) - lags
    kernel = np.exp(-((2 * np.pi * np.fft.fftfreq(n) * 2 * lags) ** 2)) * 2 / FS

    def plain() -> np.ndarray:
        z = np.pad(hilbert(signal), n)
        return np.fft.fft(np.fft.ifft(np.fft.fft(z[later] * z[earlier].conj()) * kernel), axis=0).real

    def ours(precision: str) -> np.ndarray:
        return choi_williams(signal, FS, dtype=precision).values

    work = "Choi-Williams, 512 samples"
    _check(work, ours, plain())
    yield from _compare(work, "NumPy in the ambiguity plane", 4, ours, plain)


def measure_stockwell(bench: Bench) -> Iterator[Row]:
    from stockwell.st import st

    signal = _ecg(2500)

    def ours(precision: str) -> np.ndarray:
        return stockwell(signal, FS, dtype=precision).values

    work = "Stockwell, 2,500 samples"
    _check(work, ours, st(signal))
    yield from _compare(work, "stockwell", 3, ours, partial(st, signal))


def measure_stft(bench: Bench) -> Iterator[Row]:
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
    yield from _compare(work, "SciPy", 5, ours, theirs)


def measure_gabor(bench: Bench) -> Iterator[Row]:
    """The floor is two real FFTs of 64 x 256, the cheapest that a step could use."""
    signal, steps = _ecg(4096), 100
    frames = np.resize(signal, (64, 256))

    def bare() -> None:
        for _ in range(steps):
            fft.irfft(fft.rfft(frames))

    ours_s, peer_s = least_cpu_s(lambda: basis_pursuit(signal, steps=steps + 1), bare)
    basis = f"{rounded(1e3 * ours_s / steps)} ms; its two bare FFTs {rounded(1e3 * peer_s / steps)} ms"
    yield Row("A Gabor basis-pursuit step, time over its FFTs", ours_s / peer_s, "x", basis, at_most=4)
