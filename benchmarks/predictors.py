"""From files to a table of the 47 Fourier-Bessel predictors, against wfdb, NeuroKit2, AntroPy and SciPy.

Both sides read the samples, clean them, find the R peaks and compute the predictors. The tests check that
``peer_predictors`` gives our numbers when it is given our cleaned signal and peaks.
"""

import shutil
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import antropy
import numpy as np
import wfdb
from scipy import signal as sps
from scipy import special, stats

import afplatform
from afplatform.features.windows import SignalSpec
from benchmarks.bench import Bench, Row, speedup
from benchmarks.timing import cpu_s

SPEC = SignalSpec(lead="II", fs_hz=300, window_s=61, shortest_s=5)
TURNS = 7
PEER_RECORDS = 20  # in each turn


def _teager(x: np.ndarray) -> np.ndarray:
    return x[1:-1] ** 2 - x[:-2] * x[2:]


def _bessel(x: np.ndarray) -> np.ndarray:
    roots, t = special.jn_zeros(0, len(x)), (np.arange(len(x)) + 0.5) / len(x)
    return 2 * np.mean(t * x * special.j0(np.outer(roots, t)), axis=1) / special.j1(roots) ** 2


def _shannon(x: np.ndarray, width: float) -> float:
    return stats.entropy(np.unique(np.round(x / width), return_counts=True)[1], base=2)


def _permutation(x: np.ndarray, order: int, threshold: float) -> float:
    if len(x) <= order:
        return np.nan
    points = np.lib.stride_tricks.sliding_window_view(x, order + 1)
    i, j = np.triu_indices(order + 1, 1)
    kept = points[np.mean(np.abs(points[:, i] - points[:, j]) < threshold, axis=1) < 0.25]
    patterns = kept.argsort(axis=1, kind="stable") @ (order + 1) ** np.arange(order + 1)
    return stats.entropy(np.unique(patterns, return_counts=True)[1]) / order if len(kept) else 0.0


def _mode(x: np.ndarray) -> float:
    x = np.sort(x[np.isfinite(x)])
    while len(x) > 2:
        halves = np.lib.stride_tricks.sliding_window_view(x, (len(x) + 1) // 2)
        x = halves[np.ptp(halves, axis=1).argmin()]
    return x.mean()


def _kurtosis(x: np.ndarray) -> np.ndarray:
    return stats.kurtosis(x, axis=-1, fisher=False)


def _rhythm(rr: np.ndarray) -> dict[int, float]:
    hr, relative = 60 / rr, rr / np.median(rr)
    rr_bessel, hr_bessel = _bessel(relative - 1), _bessel(hr - np.median(hr))
    rr_spectrum, hr_spectrum = np.abs(np.fft.rfft(rr_bessel)), np.abs(np.fft.rfft(hr_bessel))
    return {
        1: _shannon(rr_bessel, 0.05),
        2: _shannon(_teager(relative), 0.05),
        3: _shannon(_teager(rr_bessel), 0.005),
        4: _shannon(_teager(rr_spectrum), 0.1),
        6: _permutation(relative, 2, 0.03),
        7: _permutation(relative, 2, 0.1),
        8: _permutation(hr_bessel, 3, 0.05 * hr_bessel.std()),
        9: _permutation(hr_spectrum, 3, 0.05 * hr_spectrum.std()),
        10: antropy.sample_entropy(hr, 1, 0.12 * hr.mean()),
        11: antropy.sample_entropy(rr, 1, 0.031),
        12: antropy.sample_entropy(rr_bessel, 1, 0.04),
        13: np.mean(_teager(hr) ** 2),
        14: _kurtosis(_teager(hr)),
        16: stats.skew(_teager(hr_bessel)),
        17: _teager(hr_bessel).std(),
        18: _teager(hr).std(),
        19: antropy.spectral_entropy(hr, 1, normalize=True),
        20: _mode(np.abs(hr_bessel)),
        23: np.median(rr),
        24: _mode(rr),
        25: _kurtosis(rr),
        26: stats.skew(rr),
        27: hr.mean(),
        28: np.median(hr),
        29: _mode(hr),
        30: hr.var(),
    }


def _signal(ecg: np.ndarray, fs: int) -> dict[int, float]:
    seconds = ecg[: len(ecg) // fs * fs].reshape(-1, fs)
    kurtoses = _kurtosis(seconds)
    return {
        5: _permutation(ecg, 3, 0.05 * ecg.std()),
        15: _kurtosis(_teager(ecg)),
        21: antropy.spectral_entropy(ecg, fs, normalize=True),
        22: _shannon(ecg, 0.1 * ecg.std()),
        31: np.median(kurtoses),
        32: stats.skew(kurtoses),
        33: np.median(np.median(seconds, axis=1)),
        34: antropy.sample_entropy(ecg),
        35: antropy.sample_entropy(ecg[:: round(fs / 50)].copy()),
    }


def _waves(ecg: np.ndarray, peaks: np.ndarray, fs: int) -> dict[int, float]:
    ms = {t: round(t / 1000 * fs) for t in (10, 50, 60, 100, 140, 300, 400)}
    whole = [p for p in peaks if ms[50] + ms[100] <= p < len(ecg) - ms[50] - 2 * ms[100]]
    r = np.array([p - ms[50] + ecg[p - ms[50] : p + ms[50] + 1].argmax() for p in whole])
    s = np.array([p + 1 + ecg[p + 1 : p + ms[100] + 1].argmin() for p in r])
    prominence = sps.peak_prominences(ecg, r, wlen=2 * ms[100] + 1)[0]
    r_width, s_width = (
        sps.peak_widths(x, at, wlen=2 * ms[100] + 1)[0] / fs for x, at in ((ecg, r), (-ecg, s))
    )
    r_width[r_width == 0] = s_width[s_width == 0] = np.nan

    before, after = ms[300] + ms[10], ms[400] + ms[10] + 1
    beat = np.median([ecg[p - before : p + after] for p in peaks if before <= p <= len(ecg) - after], axis=0)
    beat = np.lib.stride_tricks.sliding_window_view(beat, 2 * ms[10] + 1).mean(axis=1)
    p_wave, t_wave = beat[: ms[300] - ms[60]], beat[ms[300] + ms[140] :]
    p_mv = sps.find_peaks(p_wave, prominence=0)[1]["prominences"].max(initial=0)
    t_mv = np.abs(t_wave - np.linspace(t_wave[0], t_wave[-1], len(t_wave))).max()
    return {
        36: np.nanmean(r_width / s_width),
        37: _mode(r_width),
        38: _mode(s_width),
        39: np.nanstd(r_width),
        40: prominence.std() / np.median(ecg[r] - ecg[s]),
        41: np.nanvar(r_width),
        42: np.nanvar(s_width),
        43: np.mean(ecg[r] - ecg[s]),
        44: np.nanmean(r_width - s_width),
        45: np.median(ecg[r] - ecg[s]),
        46: _kurtosis(s - r),
        47: 1 / ((t_mv - 0.1 * p_mv) / t_mv),
    }


def peer_predictors(ecg: np.ndarray, peaks: np.ndarray, fs: int) -> np.ndarray:
    """The predictors of a cleaned signal, keyed above by the paper's numbers, without any afplatform code."""
    qrs = [ecg[max(p - round(0.05 * fs), 0) : p + round(0.05 * fs) + 1] for p in peaks]
    ecg = ecg * (-1 if np.median([x.max() + x.min() for x in qrs]) < 0 else 1)
    found = _signal(ecg, fs)
    if len(peaks) >= SPEC.min_beats:
        found |= _rhythm(np.diff(peaks) / fs) | _waves(ecg, peaks, fs)
    values = np.array([found.get(number, np.nan) for number in range(1, 48)])
    return np.where(np.isfinite(values), values, np.nan)


def peer(header: Path) -> np.ndarray:
    import neurokit2  # slow to import, and the tests do not need it

    signal, fields = wfdb.rdsamp(header.with_suffix(""))
    fs = round(fields["fs"])
    ecg = neurokit2.ecg_clean(signal[:, 0], fs)
    with warnings.catch_warnings(action="ignore"):  # SciPy warns of each predictor that is undefined
        return peer_predictors(ecg, neurokit2.ecg_findpeaks(ecg, fs)["ECG_R_Peaks"], fs)


def measure(bench: Bench) -> Iterator[Row]:
    """We do every record and the peer an evenly spaced sample, in turns, so that both meet the same load."""
    headers, store = bench.headers("cinc2017"), bench.scratch / "store.zarr"
    ours = partial(afplatform.compute_features, "af-fourier-bessel", store, workers=0)

    def fill(own: list[Path]) -> None:
        shutil.rmtree(store, ignore_errors=True)
        afplatform.ingest(own, store, workers=0)

    fill(headers[:1])
    ours()
    peer(headers[0])
    ours_s, peer_s = 0.0, []
    for turn in range(min(TURNS, len(headers))):
        own = headers[turn::TURNS]
        fill(own)
        ours_s += cpu_s(partial(ours, out=bench.scratch / "table.parquet"))
        peer_s += [cpu_s(partial(peer, header)) for header in own[:: -(-len(own) // PEER_RECORDS)]]
    yield speedup(
        f"47 predictors, store to table, a record of {len(headers):,}",
        f"wfdb, NeuroKit2 and AntroPy on {len(peer_s)} of them",
        ours_s / len(headers),
        float(np.mean(peer_s)),
        at_least=30,
    )
