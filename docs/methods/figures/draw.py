"""Draw the figures of the methods pages from simulated ECGs, with the code that the pipelines run.

python docs/methods/figures/draw.py [FOLDER]
"""

import sys
from collections.abc import Callable
from io import BytesIO
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, PowerNorm
from matplotlib.figure import Figure
from PIL import Image
from scipy.signal import welch

from afplatform import detect_r_peaks, simulate
from afplatform.ecg.atrial import cancel_qrst
from afplatform.ecg.beats import cut_beats
from afplatform.ecg.cleaning import clean
from afplatform.features.detection.beat_table import tabulate
from afplatform.features.fibrillatory_rate import fibrillation
from afplatform.features.strip import Strip
from afplatform.methods.gft_svm.features import GftBands
from afplatform.methods.phase_variations.features import GftVariations
from afplatform.methods.reperfusion.features import FREQUENCY_EDGES_HZ, TIME_EDGES_MS, mean_beat
from afplatform.transforms.bessel import fourier_bessel
from afplatform.transforms.choi_williams import choi_williams
from afplatform.transforms.gabor import basis_pursuit
from afplatform.transforms.gft import dyadic_bands, gft_coefficients
from afplatform.transforms.stft import stft
from afplatform.transforms.teager import teager

BLUE, ORANGE, GREY = "#1f6fb2", "#d9731a", "0.7"
RHYTHMS = {"sinus": "sinus rhythm", "ectopy": "ectopic beats", "af": "AF"}
STYLE = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": mpl.cycler(color=[BLUE, ORANGE]),
    "lines.linewidth": 1,
    "legend.frameon": False,
    "image.cmap": "Blues",
    "figure.constrained_layout.use": True,
}


def strip_of(raw: np.ndarray, fs: float) -> Strip:
    signal = clean(raw, fs)
    return Strip(fs, signal, detect_r_peaks(signal, fs), slice(0, len(signal)), raw, dict)


def simulated(rhythm: str, fs: float, duration_s: float, seed: int = 3, **settings: Any) -> Strip:
    return strip_of(simulate(rhythm, fs=fs, duration_s=duration_s, seed=seed, **settings).signal, fs)


def panels(mosaic: str, height_in: float, **layout: Any) -> tuple[Figure, dict[str, Axes]]:
    figure = Figure(figsize=(8, height_in))
    return figure, figure.subplot_mosaic(mosaic, **layout)


def trace(axes: Axes, signal: np.ndarray, fs: float, title: str, colour: str = "black") -> None:
    axes.plot(np.arange(len(signal)) / fs, signal, color=colour, lw=0.8)
    axes.set(title=title, xlabel="time (s)", ylabel="mV", xlim=(0, len(signal) / fs))


def phase_variations() -> Figure:
    figure, at = panels("aa;bb;cd", 6.4, height_ratios=[1, 1, 1.9])
    strip = simulated("af", 500, 5)
    trace(at["a"], strip.signal, strip.fs, "A. Five seconds of simulated AF")
    cube = stft(strip.signal, strip.fs, fmax_hz=16, step=10)
    at["b"].pcolormesh(cube.time_s, cube.frequency_hz, np.abs(cube.values))
    at["b"].set(
        title="B. Its STFT under 16 Hz (darker is larger)", xlabel="time (s)", ylabel="Hz", xlim=(0, 5)
    )

    band = gft_coefficients(strip.signal)[16:32]
    steps = np.diff(band)
    arrows = {"angles": "xy", "scale_units": "xy", "scale": 1, "width": 0.005, "color": BLUE}
    at["c"].quiver(band.real[:-1], band.imag[:-1], steps.real, steps.imag, **arrows)
    at["c"].plot(band.real, band.imag, ".", color="black")
    at["c"].set(
        title="C. Steps of its GFT at 3.2-6.4 Hz", xlabel="real part (mV)", ylabel="imaginary part (mV)"
    )

    for slowest, f_wave_hz in (55, 5), (57, 7.5):
        strips = [
            simulated("af", 500, 5, seed=rate, heart_rate_bpm=rate, f_wave_hz=f_wave_hz)
            for rate in range(slowest, 150, 4)
        ]
        column = GftVariations().names(500, 2500).index("gft_phase_variation_3.2-6.4hz")
        phase = [GftVariations().compute(one)[column] for one in strips]
        rr_s = [one.rr_s.mean() for one in strips]
        at["d"].plot(rr_s, phase, "o", ms=4, label=f"f-waves at {f_wave_hz} Hz")
    at["d"].set(
        title="D. Phase variation of that band, in 48 strips",
        xlabel="mean RR interval (s)",
        ylabel="radians per beat",
    )
    at["d"].legend()
    return figure


def gft_svm() -> Figure:
    figure, at = panels("aaa;bbb;cde", 6, height_ratios=[1, 1.5, 1.3])
    strip = simulated("af", 500, 4.096)
    trace(at["a"], strip.signal, strip.fs, "A. 4.096 s of simulated AF")
    moduli = np.abs(gft_coefficients(strip.signal))
    bands = [band for band in dyadic_bands(2048) if 4 <= band.start < 128]
    for row, band in enumerate(bands):
        cells = np.append(moduli[band], moduli[band.start])  # the transform is periodic
        times_s = (np.arange(len(cells) + 1) - 0.5) * 4.096 / (len(cells) - 1)
        at["b"].pcolormesh(times_s, [row, row + 1], [cells / cells.max()], vmin=0, ec="white", lw=0.3)
    at["b"].set_yticks(range(6), ["1", "2", "4", "8", "16", "31"])
    at["b"].set(
        title="B. Its GFT: a cell for each coefficient (darker is larger within its band)",
        xlabel="time (s)",
        ylabel="Hz",
        xlim=(0, 4.096),
    )
    titles = "C. Total variation per beat", "D. Phase sum per beat", "E. Energy per beat"
    for key, title, values in zip("cde", titles, GftBands().compute(strip).reshape(3, -1), strict=True):
        at[key].bar(["1-2", "2-4", "4-8", "8-16", "16-31"], values)
        at[key].set(title=title, xlabel="band (Hz)")
    return figure


def gabor_frames() -> Figure:
    figure, at = panels("aa;bb;cd", 5.6, height_ratios=[1, 1, 1.7])
    strip, window = simulated("af", 1000, 24), slice(10_000, 14_096)
    atrial = cancel_qrst(strip.signal, strip.peaks, strip.fs, "singular_value")[window]
    trace(at["a"], strip.signal[window], strip.fs, "A. 4.096 s of simulated AF")
    trace(at["b"], atrial, strip.fs, "B. The atrial signal, once QRST is cancelled", BLUE)
    modulus = np.abs(np.fft.fft(atrial))
    at["c"].plot(np.arange(165) / 4.096, modulus[:165])
    at["c"].set(title="C. Modulus of its Fourier transform", xlabel="frequency (Hz)", xlim=(0, 40))
    sparse = np.abs(basis_pursuit(modulus, steps=100))[:, :9]
    mesh = at["d"].pcolormesh(
        np.arange(9) * 64 / 4.096, np.arange(len(sparse)), sparse / sparse.max(), norm=PowerNorm(0.5)
    )
    at["d"].set(
        title="D. Sparse Gabor coefficients of C", xlabel="position along C (Hz; first 9)", ylabel="channel"
    )
    figure.colorbar(mesh)
    return figure


def fourier_bessel_predictors() -> Figure:
    figure = Figure(figsize=(8, 5.2))
    for column, (rhythm, name) in zip(figure.subplots(3, 3, sharey="row").T, RHYTHMS.items(), strict=True):
        rr_s = simulated(rhythm, 300, 30, heart_rate_bpm=80).rr_s
        relative = rr_s / np.median(rr_s)
        column[0].plot(rr_s, ".-")
        column[0].set(title=f"Simulated {name}", xlabel="beat")
        column[1].bar(np.arange(1, len(rr_s) + 1), fourier_bessel(relative - 1))
        column[1].set(xlabel="order")
        column[2].plot(teager(relative), ".-", color=ORANGE)
        column[2].set(xlabel="beat")
    for axes, label in zip(
        figure.axes[::3], ("RR interval (s)", "Fourier-Bessel\ncoefficient", "Teager energy"), strict=True
    ):
        axes.set_ylabel(label)
    return figure


def choi_williams_reperfusion() -> Figure:
    figure = Figure(figsize=(8, 5))
    grid = figure.subplots(2, 2, sharex=True, sharey="row", height_ratios=[1, 2])
    cases = {
        "Simulated beat with ST elevation": (0.35, 1.3),
        "The same, resolved, with an inverted T": (0, -0.6),
    }
    for (top, bottom), (title, (st_mv, t_scale)) in zip(grid.T, cases.items(), strict=True):
        beat = mean_beat(simulated("sinus", 800, 10, st_shift_mv=st_mv, t_wave_scale=t_scale), 3, 160, 352)
        cube = choi_williams(beat, 800, sigma=(2 * np.pi * 0.025) ** 2, fmax_hz=110)
        top.plot(1000 * cube.time_s, beat, color="black")
        top.set_title(title)
        scale = LogNorm(1e-4, 1e-1, clip=True)
        mesh = bottom.pcolormesh(1000 * cube.time_s, cube.frequency_hz, np.abs(cube.values), norm=scale)
        bottom.vlines(TIME_EDGES_MS, FREQUENCY_EDGES_HZ[0], FREQUENCY_EDGES_HZ[-1], color=ORANGE)
        bottom.hlines(FREQUENCY_EDGES_HZ, TIME_EDGES_MS[0], TIME_EDGES_MS[-1], color=ORANGE)
        for t, f in np.ndindex(3, 3):
            centre = np.mean(TIME_EDGES_MS[t : t + 2]), np.mean(FREQUENCY_EDGES_HZ[f : f + 2])
            box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
            bottom.text(*centre, f"T{t + 1}F{f + 1}", ha="center", va="center", fontsize=8, bbox=box)
        bottom.set_xlabel("time (ms)")
    grid[0, 0].set_ylabel("mV")
    grid[1, 0].set_ylabel("frequency (Hz)")
    figure.colorbar(mesh, ax=grid[1], label="mV²/Hz")
    return figure


def af_detection() -> Figure:
    figure = Figure(figsize=(8, 5.8))
    grid = figure.subplots(3, 3, sharey="row", height_ratios=[1, 1.4, 1.4])
    for column, (rhythm, name) in zip(grid.T, RHYTHMS.items(), strict=True):
        strip = simulated(rhythm, 200, 30, heart_rate_bpm=75)
        trace(column[0], strip.signal[:1200], strip.fs, f"Simulated {name}")
        table = tabulate(strip.signal, strip.peaks, strip.fs)
        shown = table.span(-0.3, 0.42)
        column[1].plot(table.lag_s[shown], table.beats[:, shown].T, color=GREY, lw=0.5)
        column[1].plot(table.lag_s[shown], table.template[shown], lw=1.6)
        column[1].set(xlabel="time from R (s)", ylim=(-0.45, 0.6))
        column[2].plot(strip.rr_s[:-1], strip.rr_s[1:], "o", ms=3.5, color=ORANGE)
        column[2].set(xlabel="RR interval (s)", xlim=(0.4, 1.35), ylim=(0.4, 1.35))
    for axes in grid[0, 1:]:
        axes.set_ylabel("")
    grid[1, 0].set_ylabel("beats and template (mV)")
    grid[2, 0].set_ylabel("next RR interval (s)")
    return figure


def af_any_lead() -> Figure:
    figure, rng = Figure(figsize=(8, 4.8)), np.random.default_rng(0)
    grid = figure.subplots(2, 2, sharex=True, sharey=True)
    leads = {"faint atrial waves": 0.08, "clear atrial waves": 1.0}
    for row, rhythm in zip(grid, ("sinus", "af"), strict=True):
        ecg = simulate(rhythm, fs=200, duration_s=15, seed=3, heart_rate_bpm=65)
        for axes, (lead, gain) in zip(row, leads.items(), strict=True):
            strip = strip_of(
                ecg.ventricular + gain * ecg.atrial + rng.normal(0, 0.015, len(ecg.signal)), ecg.fs
            )
            waves = cut_beats(clean(strip.signal, ecg.fs, lowpass_hz=40), strip.peaks[1:], 64, 0)
            waves -= np.median(waves, axis=1, keepdims=True)
            axes.plot(np.arange(-64, 0) * 5, waves.T, color=GREY, lw=0.6)
            axes.plot(np.arange(-64, 0) * 5, waves.mean(axis=0), lw=1.8)
            axes.set(title=f"Simulated {RHYTHMS[rhythm]}: {lead}", ylim=(-0.2, 0.3))
        row[0].set_ylabel("mV")
    for axes in grid[1]:
        axes.set_xlabel("time before R (ms)")
    return figure


def af_subtype() -> Figure:
    figure, at = panels("ab;cd;ee", 5.4, height_ratios=[1, 1, 1.5])
    for keys, colour, true_hz in ("ac", BLUE, 5.0), ("bd", ORANGE, 6.5):
        strip = simulated("af", 250, 60, f_wave_hz=true_hz)
        rate_hz, [atrial] = fibrillation(strip.signal[None], strip.peaks, strip.fs, strip.window)
        trace(at[keys[0]], strip.signal[2500:3250], strip.fs, f"Simulated AF, f-waves at {true_hz} Hz")
        trace(at[keys[1]], atrial[2500:3250], strip.fs, "After QRST cancellation", colour)
        hz, power = welch(atrial, strip.fs, nperseg=500, nfft=2500)
        at["e"].plot(hz, power / power.max(), color=colour, lw=1.5, label=f"estimate {rate_hz:.1f} Hz")
        at["e"].axvline(rate_hz, color=colour, ls=":")
    at["e"].set(
        title="Spectrum of the whole minute", xlabel="frequency (Hz)", ylabel="relative power", xlim=(3, 12)
    )
    at["e"].legend()
    return figure


FIGURES: dict[str, Callable[[], Figure]] = {
    "af-any-lead": af_any_lead,
    "af-detection": af_detection,
    "af-subtype": af_subtype,
    "choi-williams-reperfusion": choi_williams_reperfusion,
    "fourier-bessel": fourier_bessel_predictors,
    "gabor-frames": gabor_frames,
    "gft-svm": gft_svm,
    "phase-variations": phase_variations,
}


def draw_all(folder: Path) -> None:
    """Write a PNG for each page. A palette keeps the files small."""
    with mpl.rc_context(STYLE):
        for name, draw in FIGURES.items():
            draw().savefig(drawn := BytesIO(), dpi=110)
            picture = Image.open(drawn).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
            picture.save(folder / f"{name}.png", optimize=True)


if __name__ == "__main__":
    draw_all(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent)
