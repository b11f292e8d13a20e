import numpy as np
import pytest
from scipy import signal as sps

from afplatform.ecg.simulator import RHYTHMS, simulate
from afplatform.errors import UsageError

FS = 250
QUIET = {"noise_mv": 0, "wander_mv": 0}


def record(rhythm="sinus", **options):
    return simulate(rhythm, **{"fs": FS, "duration_s": 60, "seed": 1} | options)


def mean_beat(ecg, signal=None):
    """From 0.3 s before R to 0.5 s after, so that R is at index 75."""
    return (ecg.signal if signal is None else signal)[ecg.peaks[1:-2, None] + np.arange(-75, 125)].mean(
        axis=0
    )


@pytest.mark.parametrize("rhythm", RHYTHMS)
def test_the_seed_decides_everything(rhythm):
    np.testing.assert_array_equal(record(rhythm).signal, record(rhythm).signal)
    assert not np.allclose(record(rhythm).signal, record(rhythm, seed=2).signal)


@pytest.mark.parametrize("rhythm", ["sinus", "af", "ectopy"])
def test_the_truth_describes_the_signal(rhythm):
    ecg = record(rhythm, **QUIET)
    np.testing.assert_array_equal(ecg.signal, ecg.atrial + ecg.ventricular)
    around = np.abs(ecg.ventricular[ecg.peaks[1:-1, None] + np.arange(-20, 21)])
    assert np.abs(around.argmax(axis=1) - 20).max() <= 1
    other = record(rhythm, fs=4 * FS, noise_mv=0.3, st_shift_mv=0.1)
    np.testing.assert_allclose(other.peaks / 4, ecg.peaks, atol=0.7)


@pytest.mark.parametrize("rhythm", ["sinus", "af", "ectopy"])
@pytest.mark.parametrize("bpm", [20, 70, 180])
def test_beats_fill_the_record_at_the_rate_asked_for(rhythm, bpm):
    ecg = record(rhythm, heart_rate_bpm=bpm, duration_s=600)
    assert len(ecg.peaks) == pytest.approx(10 * bpm, rel=0.05)
    assert np.diff(ecg.peaks, prepend=0, append=len(ecg.signal)).max() < 3 * FS * 60 / bpm


def test_af_is_irregular_and_has_no_p_wave():
    sinus, af = record("sinus"), record("af")
    sinus_rr, af_rr = np.diff(sinus.peaks), np.diff(af.peaks)
    assert sinus_rr.std() / sinus_rr.mean() < 0.05 < 0.15 < af_rr.std() / af_rr.mean()
    assert mean_beat(af, af.atrial).max() < 0.03 < 0.08 < mean_beat(sinus, sinus.atrial)[:60].max()


def test_f_waves_have_their_frequency_amplitude_and_a_harmonic():
    atrial = record("af", f_wave_hz=6.5, f_wave_mv=0.1).atrial
    hz, power = sps.welch(atrial, FS, nperseg=4 * FS)
    assert hz[power.argmax()] == pytest.approx(6.5, abs=0.25)
    assert hz[hz > 10][power[hz > 10].argmax()] == pytest.approx(13, abs=0.5)
    assert np.sqrt(2 * power[hz < 10].sum() * hz[1]) == pytest.approx(0.1, rel=0.1)


def test_ectopic_beats_come_early():
    ecg = record("ectopy")
    rr, types = np.diff(ecg.peaks), ecg.beat_types[1:]
    assert set(types) == {"N", "A", "V"}
    assert rr[types != "N"].max() < 0.9 * rr[types == "N"].min()


def test_noise_has_no_beats():
    ecg = record("noise")
    assert len(ecg.peaks) == 0
    assert not ecg.ventricular.any()
    assert ecg.signal.std() > 0.1


@pytest.mark.parametrize(("name", "rms"), [("noise_mv", 0.2), ("wander_mv", 0.2), ("mains_mv", 0.2 / 2**0.5)])
def test_disturbances_have_their_size(name, rms):
    ecg = record(duration_s=600, **QUIET | {name: 0.2})
    assert (ecg.signal - ecg.atrial - ecg.ventricular).std() == pytest.approx(rms, rel=0.15)


def test_records_of_a_patient_share_their_beat():
    one, again, other = (
        mean_beat(record(seed=seed, patient=patient, heart_rate_bpm=70, **QUIET))
        for seed, patient in [(1, "a"), (2, "a"), (1, "b")]
    )
    assert np.abs(one - again).max() < 0.3 * np.abs(one - other).max()


def test_st_and_t_changes_fade():
    healthy = mean_beat(record())
    acute = mean_beat(record(st_shift_mv=0.3)) - healthy
    np.testing.assert_allclose(acute[75 + 25 : 75 + 45], 0.3, atol=0.02)
    assert np.abs(acute[:60]).max() < 1e-3
    changes = {"st_shift_mv": 0.3, "t_wave_scale": -1}
    start, later = (mean_beat(record(hours=h, recovery_h=4, **changes)) - healthy for h in (0, 8))
    assert (start - acute).min() < -0.25
    np.testing.assert_allclose(later, start * np.exp(-2), atol=1e-5)
    np.testing.assert_array_equal(record(hours=8, **changes).signal, record(**changes).signal)


@pytest.mark.parametrize("rhythm", RHYTHMS)
def test_one_sample_can_be_simulated(rhythm):
    assert np.isfinite(record(rhythm, duration_s=1 / FS).signal).tolist() == [True]


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("rhythm", "flutter"),
        ("fs", 0),
        ("duration_s", float("inf")),
        ("seed", None),
        ("seed", -1),
        ("heart_rate_bpm", 0),
        ("noise_mv", -1),
        ("f_wave_hz", 100),
        ("st_shift_mv", float("nan")),
        ("recovery_h", 0),
        ("hours", "2"),
    ],
)
def test_a_wrong_argument_is_named(name, value):
    with pytest.raises(UsageError, match=name):
        record(**{name: value})
