import numpy as np
import pytest
import wfdb
import xarray as xr

from afplatform.ecg.cleaning import resample
from afplatform.ecg.peaks import detect_r_peaks
from afplatform.ecg.simulator import simulate
from afplatform.errors import UsageError

FS = 360
# Gaussian waves: delay from R (s), height (mV), standard deviation (s).
P, R, S, T = (-0.16, 0.15, 0.022), (0, 1.0, 0.011), (0.03, -0.25, 0.009), (0.28, 0.3, 0.045)
WIDE = (0, 1.2, 0.035), (0.08, -0.4, 0.025), (0.3, -0.5, 0.06)


def draw(times_s, waves, duration_s, fs=FS, noise_mv=0.01):
    t = np.arange(round(duration_s * fs)) / fs
    signal = noise_mv * np.random.default_rng(0).standard_normal(len(t))
    for time_s in times_s:
        near = slice(max(0, int((time_s - 1) * fs)), int((time_s + 1) * fs))
        for delay, mv, sigma in waves:
            signal[near] += mv * np.exp(-0.5 * ((t[near] - time_s - delay) / sigma) ** 2)
    return signal


def assert_finds(signal, times_s, fs=FS, within_s=0.012):
    np.testing.assert_allclose(detect_r_peaks(signal, fs) / fs, times_s, atol=within_s)


@pytest.mark.parametrize("fs", [50, 100, 128, 200, 239.5, 250, 360, 500, 1000, 2000])
@pytest.mark.parametrize("rhythm", ["sinus", "af", "ectopy"])
def test_finds_every_simulated_beat_at_any_rate(rhythm, fs):
    for seed in range(2):
        ecg = simulate(rhythm, fs=fs, duration_s=40, seed=seed, noise_mv=0.02, wander_mv=0.2)
        found = detect_r_peaks(ecg.signal, fs)
        assert found.dtype == np.int64
        missed = ecg.peaks[np.abs(ecg.peaks[:, None] - found).min(axis=1) > max(1, 0.012 * fs)] / fs
        extra = found[np.abs(found[:, None] - ecg.peaks).min(axis=1) > max(1, 0.012 * fs)] / fs
        assert [t for t in (*missed, *extra) if 0.05 < t < 39.95] == []


@pytest.mark.parametrize(("gain", "offset"), [(-1, 0), (1e-30, 0), (-1e30, 0), (1000, 32768), (1, -1e6)])
def test_ignores_polarity_scale_and_offset(gain, offset):
    signal = simulate("ectopy", fs=FS, duration_s=60, seed=1).signal
    np.testing.assert_array_equal(detect_r_peaks(gain * signal + offset, FS), detect_r_peaks(signal, FS))


@pytest.mark.parametrize(
    ("waves", "rr_s"),
    [
        pytest.param((P, R, S, (0.28, 1.5, 0.04)), 0.9, id="tall T"),
        pytest.param((P, R, S, (0.25, 1.0, 0.03)), 0.8, id="peaked T"),
        pytest.param((P, R, S, (0.42, 1.2, 0.05)), 1.2, id="late tall T"),
        pytest.param(((-0.22, 0.4, 0.02), R, S, T), 0.9, id="tall P"),
        pytest.param(WIDE, 0.9, id="wide"),
        pytest.param(WIDE[:2], 0.33, id="wide at 180 bpm"),
        pytest.param((R, S, (0.15, 0.25, 0.03)), 0.25, id="240 bpm"),
        pytest.param((P, R, S, T), 2.9, id="21 bpm"),
    ],
)
@pytest.mark.parametrize("fs", [128, 500])
def test_hard_shapes_and_rates(waves, rr_s, fs):
    times_s = np.arange(0.25, 19.9, rr_s)
    assert_finds(draw(times_s, waves, 20, fs), times_s, fs)


@pytest.mark.parametrize("fs", [128, 360, 1000])
def test_pacing_spikes_are_not_beats(fs):
    times_s = np.arange(0.6, 19.5, 0.857)
    signal = draw(times_s, WIDE, 20, fs)
    for lead_s in (0.07, 0.27):
        for sample in range(max(1, round(0.002 * fs))):
            signal[np.rint((times_s - lead_s) * fs).astype(int) + sample] += 8
    assert_finds(signal, times_s, fs)


@pytest.mark.parametrize("gain", [0.05, 0.2, 5, 20])
@pytest.mark.parametrize("stop_s", [21.2, 50])
def test_sudden_change_of_amplitude(gain, stop_s):
    times_s = np.arange(0.6, 39.5, 0.8)
    signal = draw(times_s, (P, R, S, T), 40)
    signal[round(14.7 * FS) : round(stop_s * FS)] *= gain
    assert_finds(signal, times_s)


def test_small_beats_between_large_ventricular_ones():
    normal_s = np.arange(0.6, 28, 1.6)
    large = [(delay, 6 * mv, 0.8 * sigma) for delay, mv, sigma in WIDE]
    signal = draw(normal_s, (P, (0, 0.7, 0.01), T), 30) + draw(normal_s + 0.55, large, 30)
    assert_finds(signal, np.sort(np.r_[normal_s, normal_s + 0.55]))


@pytest.mark.parametrize("pause_s", [2.4, 8, 16])
def test_a_pause_stays_empty_though_p_waves_go_on(pause_s):
    atrial_s = np.arange(0.6, 39.5, 0.8)
    times_s = atrial_s[(atrial_s < 12) | (atrial_s > 12 + pause_s)]
    assert_finds(draw(atrial_s, [P], 40) + draw(times_s, (R, S, T), 40), times_s)


@pytest.mark.parametrize("times_s", [[0.04, 1.0, 2.0, 2.95], [0.7, 2.2], [1.5]])
def test_short_strip(times_s):
    assert_finds(draw(times_s, (P, R, S, T), 3), times_s)


def test_a_strip_that_starts_on_a_t_wave():
    assert_finds(draw([-0.12, 0.9, 1.9, 2.9, 3.9], (P, R, S, (0.28, 0.7, 0.04)), 3.8), [0.9, 1.9, 2.9])


def test_keeps_to_one_wave_when_r_and_s_trade_places():
    times_s = np.arange(0.6, 59.5, 0.8)
    breathing = 1 + 0.25 * np.sin(np.arange(60 * FS) / FS * 2 * np.pi / 13)
    signal = draw(times_s, (P, R, T), 60) + breathing * draw(times_s, [(0.04, -1, 0.011)], 60)
    assert np.ptp(detect_r_peaks(signal, FS) / FS - times_s) < 0.01


@pytest.mark.parametrize(
    "signal",
    [
        [],
        [1.0],
        np.zeros(5000),
        np.full(5000, 0.1),
        np.full(5000, -3e9),
        np.full(5000, np.nan),
        np.linspace(0, 1, 5000),
    ],
)
def test_no_peaks_without_a_signal(signal):
    found = detect_r_peaks(signal, FS)
    assert (found.shape, found.dtype) == ((0,), np.int64)


def test_white_noise_has_next_to_no_peaks():
    assert len(detect_r_peaks(np.random.default_rng(0).standard_normal(60 * FS), FS)) <= 6


@pytest.mark.parametrize("filler", [np.nan, np.inf, 0.0])
def test_steps_around_a_gap(filler):
    times_s = np.arange(0.6, 59.5, 0.8)
    signal = draw(times_s, (P, R, S, T), 60)
    signal[round(9.9 * FS) : round(49.9 * FS)] = filler
    signal[::97] = np.nan
    assert_finds(signal, times_s[(times_s < 9.9) | (times_s > 49.9)])


def test_accepts_the_usual_containers_and_leaves_them_unchanged():
    counts = np.rint(1000 * simulate(fs=FS, duration_s=10, seed=0).signal)
    expected, original = detect_r_peaks(counts, FS), counts.copy()
    assert len(expected) > 8
    for signal in (counts.tolist(), counts.astype(np.int16), xr.DataArray(counts[None]), counts[:, None]):
        np.testing.assert_array_equal(detect_r_peaks(signal, np.int64(FS)), expected)
    masked = np.ma.masked_array(counts, np.arange(len(counts)) > expected[5] + 100)
    np.testing.assert_array_equal(detect_r_peaks(masked, FS), expected[:6])
    np.testing.assert_array_equal(counts, original)


@pytest.mark.parametrize("fs", [0, -360, 49, np.nan, np.inf, None, "360"])
def test_refuses_a_bad_rate(fs):
    with pytest.raises(UsageError, match="sampling rate"):
        detect_r_peaks(np.zeros(1000), fs)


@pytest.mark.parametrize(
    "signal", [np.zeros((2, 900)), 3.0, "ecg", None, [[1], [1, 2]], np.zeros(9, complex)]
)
def test_refuses_what_is_not_one_lead(signal):
    with pytest.raises(UsageError, match="signal must"):
        detect_r_peaks(signal, FS)


def test_any_numbers_give_ordered_indices_of_present_samples():
    rng = np.random.default_rng(0)
    for _ in range(300):
        fs = rng.uniform(50, 1100)
        signal = rng.standard_cauchy(int(fs * rng.uniform(0.2, 4))).cumsum().round(rng.integers(-2, 2))
        start = rng.integers(len(signal))
        signal[start : start + rng.integers(60)] = np.nan
        found = detect_r_peaks(signal, fs)
        assert (np.diff(found, prepend=-1) > 0).all()
        assert np.isfinite(signal[found]).all()


@pytest.mark.parametrize(("name", "fs"), [("104", 128), ("104", 1000), ("108", 360), ("208", 500)])
def test_accuracy_on_difficult_real_records(real_data, name, fs):
    path = str(real_data / "mitdb" / name)
    notes = wfdb.rdann(path, "atr")
    truth_s = notes.sample[np.isin(notes.symbol, list("NLRBAaJSVrFejnE/fQ?"))] / 360
    found_s = detect_r_peaks(resample(wfdb.rdrecord(path, channels=[0]).p_signal[:, 0], 360, fs), fs) / fs
    distance_s = np.abs(found_s[:, None] - truth_s)
    matched = np.unique(distance_s.argmin(axis=1)[distance_s.min(axis=1) <= 0.15])
    assert 2 * len(matched) / (len(found_s) + len(truth_s)) > 0.99


@pytest.mark.parametrize("name", ["A00107", "A03059", "A04420"])
def test_one_complex_gives_one_peak(real_data, name):
    signal = wfdb.rdrecord(str(real_data / "cinc2017" / name)).p_signal[:, 0]
    assert np.diff(detect_r_peaks(signal, 300)).min() >= 0.18 * 300
