import tracemalloc

import numpy as np
import pytest
from scipy import signal as sps

import afplatform
from afplatform.ecg.electrodes import SWAPS, swapped
from afplatform.ecg.quality import assess_quality, assess_signals, quality_by_stretch
from afplatform.errors import UsageError
from afplatform.leads import STANDARD_LEADS, TWELVE_LEADS
from benchmarks.quality import Part, with_limb_leads
from tests.ecg import hard_leads

FS = 500
TIME_S = np.arange(10 * FS) / FS


def lead(rhythm="sinus", fs=FS, duration_s=10, seed=0, **options):
    return afplatform.simulate(rhythm, fs=fs, duration_s=duration_s, seed=seed, **options).signal


def twelve(fs=FS, duration_s=10):
    """An axis of about 50 degrees, and chest leads that turn from negative to positive."""
    x = lead(fs=fs, duration_s=duration_s)
    chest = dict(zip(TWELVE_LEADS[6:], np.outer([-0.6, -0.5, 0.6, 1.2, 1.2, 1], x), strict=True))
    leads = with_limb_leads(chest, 0.65 * x, x)
    return {name: leads[name] for name in TWELVE_LEADS}


def noise(low_hz, high_hz, rms_mv, seed=0):
    band = sps.butter(4, [low_hz, high_hz], "bandpass", fs=FS, output="sos")
    x = sps.sosfiltfilt(band, np.random.default_rng(seed).normal(size=3 * len(TIME_S)))[
        len(TIME_S) : -len(TIME_S)
    ]
    return x * rms_mv / x.std()


def alone(x, fs=FS):
    return assess_quality({"II": x}, fs)


@pytest.mark.parametrize("fs", [71.4, 100, 128, 257.3, 360, 1000])
@pytest.mark.parametrize(
    ("rhythm", "options"),
    [
        ("sinus", {"heart_rate_bpm": 30}),
        ("sinus", {"heart_rate_bpm": 200}),
        ("af", {"heart_rate_bpm": 45, "f_wave_mv": 0.15}),
        ("af", {"heart_rate_bpm": 170}),
        ("ectopy", {}),
    ],
)
def test_no_rhythm_is_taken_for_noise_at_any_rate(rhythm, options, fs):
    for seed in range(4):
        found = alone(lead(rhythm, fs, seed=seed, **options), fs)
        assert (found.verdict, found.note) == ("acceptable", "")


@pytest.mark.parametrize("kind", hard_leads.EARLY_BEATS)
def test_wide_and_early_beats_are_not_noise(kind):
    assert [alone(*hard_leads.early_beats(kind, seed)[:2]).note for seed in range(5)] == [""] * 5


def test_flutter_waves_pacing_spikes_and_a_pause_are_not_faults():
    ecg = afplatform.simulate("af", fs=FS, duration_s=10, seed=1, f_wave_mv=0.01)
    paced = ecg.signal.copy()
    paced[ecg.peaks[1:] - 20] += 5
    pause = np.where(abs(TIME_S - 5) < 2.2, noise(1, 100, 0.003), lead(wander_mv=0, heart_rate_bpm=60))
    for x in ecg.signal + 0.15 * sps.sawtooth(2 * np.pi * 5 * TIME_S, 0.7), paced, pause:
        assert alone(x).note == ""


@pytest.mark.parametrize(
    ("fault", "spoil"),
    [
        ("partly missing", lambda x: np.where(TIME_S < 2, np.nan, x)),
        ("flat", lambda x: np.where(TIME_S < 2, x[2 * FS], x)),
        ("clipped", lambda x: x.clip(max=0.5 * x.max())),
        ("wandering", lambda x: x + np.sin(2 * np.pi * 0.2 * TIME_S)),
        ("mains", lambda x: x + 0.1 * np.sin(2 * np.pi * 50.1 * TIME_S)),
        ("mains", lambda x: x + 0.1 * np.sin(2 * np.pi * 59.9 * TIME_S)),
        ("muscle noise", lambda x: x + noise(25, 150, 0.08)),
        ("electrode motion", lambda x: x + noise(1.5, 6, 0.25)),
    ],
)
def test_a_fault_is_named_alone_and_in_its_own_lead(fault, spoil):
    leads = twelve()
    found = assess_quality(leads | {"V5": spoil(leads["V5"])}, FS)
    assert (found.acceptable, found.note) == (True, f"{fault} in V5")


def test_the_measures_are_the_sizes_that_were_added():
    x = lead(noise_mv=0.001, wander_mv=0)
    for fs in (125, FS):
        hum = 0.2 * np.sin(2 * np.pi * 60 * np.arange(10 * fs) / fs + 1)
        assert alone(lead(fs=fs) + hum, fs).by_lead["II"].mains_mv == pytest.approx(0.2, rel=0.1)
    assert alone(x + noise(30, 150, 0.06)).by_lead["II"].muscle_mv == pytest.approx(0.06, rel=0.2)
    assert alone(x + np.sin(2 * np.pi * 0.15 * TIME_S)).by_lead["II"].wander_mv == pytest.approx(2, rel=0.1)
    assert alone(x).by_lead["II"].qrs_mv == pytest.approx(np.ptp(x), rel=0.2)


@pytest.mark.parametrize(
    "x",
    [
        0 * TIME_S,
        TIME_S,
        np.nan * TIME_S,
        np.inf + TIME_S,
        np.sin(2 * np.pi * TIME_S),
        np.sin(2 * np.pi * 50 * TIME_S),
        sps.square(2 * np.pi * TIME_S),
        noise(1, 200, 0.02),
        noise(1, 200, 0.5),
        1e300 * lead(),
        1e3 * lead(),
        1e-3 * lead(),
    ],
)
def test_what_is_no_ecg_is_unacceptable_alone_and_as_a_chest_lead(x):
    assert not alone(x).acceptable
    found = assess_quality(twelve() | {"V3": x}, FS)
    assert found.reason == "no ECG can be read in V3"
    assert [name for name, own in found.by_lead.items() if not own.usable] == ["V3"]


def test_simulated_artefact_is_unacceptable():
    assert not any(alone(lead("noise", seed=seed)).acceptable for seed in range(20))


def test_a_brief_loss_is_borne_in_one_lead_but_not_in_two():
    leads = twelve()
    lost = {name: np.where(TIME_S < 4, leads[name][4 * FS], leads[name]) for name in ("V1", "V2")}
    assert assess_quality(leads | {"V1": lost["V1"]}, FS).acceptable
    assert assess_quality(leads | lost, FS).reason == "the ECG is lost for much of the time in V1, V2"
    noisy = {name: x + noise(25, 150, 0.2, seed) for seed, (name, x) in enumerate(leads.items())}
    assert assess_quality(noisy, FS).reason.startswith("most leads cannot be read")


def test_a_printed_page_is_assessed_on_what_it_shows():
    page = {
        name: np.where(i // 3 == TIME_S // 2.5, x, np.nan) for i, (name, x) in enumerate(twelve().items())
    }
    found = assess_quality(page, FS)
    assert (found.acceptable, found.note) == (True, "partly missing in all leads")
    without = assess_quality(twelve() | {"V1": page["V1"], "V2": np.full(len(TIME_S), np.nan)}, FS)
    assert without.note.endswith("; partly missing in V1; missing in V2")


def test_offset_polarity_and_order_change_nothing_and_the_input_stays():
    rng, leads = np.random.default_rng(0), twelve()
    leads["V2"] = leads["V2"] + noise(1.5, 6, 0.3)
    kept, usual = {name: x.copy() for name, x in leads.items()}, assess_quality(leads, FS)
    other = assess_quality(
        {str(n): rng.uniform(-300, 300) - leads[n] for n in rng.permutation(list(leads))}, FS
    )
    for name, own in usual.by_lead.items():
        assert other.by_lead[name].faults == own.faults
        assert other.by_lead[name].motion_mv == pytest.approx(own.motion_mv, rel=0.05)
        np.testing.assert_array_equal(leads[name], kept[name])


def test_any_number_of_leads_length_rate_and_gaps_gets_a_verdict():
    rng = np.random.default_rng(0)
    for seed in range(25):
        fs, duration_s = rng.uniform(50, 1000), rng.choice([2.1, 2.6, 4, 14.9, 15.1, 31])
        x, names = lead(fs=fs, duration_s=duration_s, seed=seed), STANDARD_LEADS[: rng.integers(1, 16)]
        leads = {name: x * rng.uniform(0.5, 1.5) for name in names}
        assert assess_quality(leads, fs).acceptable
        for own in leads.values():
            own[slice(*sorted(rng.integers(-len(x), 2 * len(x), 2).clip(0)))] = rng.choice([np.nan, 0, 50])
        found = assess_quality(leads, fs)
        assert tuple(found.by_lead) == names
        assert all(0 <= own.unreadable_share <= 1 for own in found.by_lead.values())


def test_what_cannot_be_assessed_says_why():
    assert alone(lead()[:FS]).note == "too short to assess: 1.00 s, 2 s needed"
    assert not alone(np.empty(0)).acceptable
    assert alone(lead(), 25).note == "sampled at 25 Hz, under the 50 Hz needed"
    for leads, fs in (
        ({}, FS),
        ({"I": lead(), "II": lead()[1:]}, FS),
        ({"I": np.eye(3)}, FS),
        ({"I": lead()}, 0),
    ):
        with pytest.raises(UsageError):
            assess_quality(leads, fs)


class Holter:
    """One stretch over and over, which is flat from ``off_s`` on."""

    fs, leads, stretch = 128.0, ("II",), lead(fs=128)

    def __init__(self, duration_s, off_s):
        self.n_samples, self._off = duration_s * 128, off_s * 128

    def millivolts(self, index, start, stop):
        at = np.arange(start, stop)
        return self.stretch.take(at, mode="wrap") * (at < self._off)


def test_a_long_record_is_acceptable_while_half_its_stretches_are():
    stretches = [(start, stop, own.acceptable) for start, stop, own in quality_by_stretch(Holter(30, 20))]
    assert stretches == [(0, 1280, True), (1280, 2560, True), (2560, 3840, False)]
    good, bad = assess_signals(Holter(100, 80)), assess_signals(Holter(100, 40))
    assert (good.acceptable, good.note) == (True, "20% of its length is unacceptable")
    assert (bad.acceptable, bad.note) == (False, "60% of its length is unacceptable; flat in II")
    assert bad.by_lead["II"].flat_share == pytest.approx(0.6)
    assert assess_signals(Holter(100, 40), 0, 40 * 128).note == ""


def test_memory_does_not_grow_with_the_length():
    assess_signals(Holter(20, 20))
    tracemalloc.start()
    try:
        assess_signals(record := Holter(2000, 2000))
        assert tracemalloc.get_traced_memory()[1] < 8 * record.n_samples / 3
    finally:
        tracemalloc.stop()


def test_swapping_follows_the_textbook():
    i, ii = np.array([1.0]), np.array([10.0])
    assert swapped(i, ii, SWAPS["left arm and right arm"]).ravel().tolist() == [-1, 9]  # -I and III
    assert swapped(i, ii, SWAPS["right arm and left leg"]).ravel().tolist() == [-9, -10]  # -III and -II
    assert swapped(i, ii, SWAPS["left arm and left leg"]).ravel().tolist() == [10, 1]  # II and I


@pytest.mark.parametrize("swap", [name for name in SWAPS if name != "left arm and left leg"])
def test_swapped_electrodes_are_named_and_leave_the_record_acceptable(swap):
    leads = twelve()
    found = assess_quality(with_limb_leads(leads, *swapped(leads["I"], leads["II"], SWAPS[swap])), FS)
    assert (found.acceptable, found.swap) == (True, swap)
    assert found.note == (swap and f"limb electrodes look swapped (most likely {swap})")


def test_the_right_leg_on_an_arm_leaves_a_lead_between_the_legs():
    leads, faint = twelve(), noise(1, 100, 0.002)
    assert assess_quality(with_limb_leads(leads, -leads["III"], faint), FS).swap == "right arm and right leg"
    assert (
        assess_quality(with_limb_leads(leads, leads["II"] + faint, leads["II"]), FS).swap
        == "left arm and right leg"
    )
    assert assess_quality({"II": -leads["II"], "V5": leads["V5"]}, FS).swap == ""


def test_accuracy_on_cinc_2011_and_few_hospital_records_rejected(real_data):
    part = Part(real_data, held_out=False)
    right = [assess_quality(*record).verdict == row["label"] for row, *record in part.records("quality")]
    assert np.mean(right) >= 0.92
    found = [assess_quality(*record) for _, *record in part.records("hospital", 150)]
    assert np.mean([not own.acceptable or bool(own.swap) for own in found]) <= 0.02
