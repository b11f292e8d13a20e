import itertools

import numpy as np
import pytest

import afplatform
from afplatform.features.evidence import intervals, p_waves
from afplatform.features.evidence.feature_set import AfEvidence

FS = 200


def evidence(leads, peaks, fs=FS):
    context = next(iter(leads.values()))
    strip = afplatform.Strip(
        fs, context, np.asarray(peaks, np.int64), slice(0, len(context)), context, lambda: leads
    )
    names = [name.removeprefix("evidence_") for name in AfEvidence().names(fs, len(context))]
    return dict(zip(names, AfEvidence().compute(strip), strict=True))


def simulated(rhythm, seed=0, fs=FS, **options):
    ecg = afplatform.simulate(rhythm, fs=fs, duration_s=20, seed=seed, wander_mv=0, **options)
    return ecg.signal, ecg.peaks


@pytest.mark.parametrize("seed", range(5))
def test_interval_measures_are_those_of_numpy(seed):
    rng = np.random.default_rng(seed)
    rr_s = np.where(rng.random(40) < 0.15, np.nan, rng.lognormal(-0.3, 0.2, 40))
    x = np.log(rr_s)
    change, centred = np.abs(np.diff(x)), x - np.nanmean(x)
    apart = np.array([abs(x[i] - x[j]) for i, j in itertools.combinations(range(40), 2) if j - i <= 12])
    expected = {
        "share": np.isfinite(x).mean(),
        "variation": np.nanstd(x),
        "change_p25": np.nanquantile(change, 0.25),
        "changes_under_15_percent": (change < 0.15).sum() / np.isfinite(change).sum(),
        "bend_p50": np.nanmedian(np.abs(np.diff(x, 2))),
        "autocorrelation_2": np.nanmean(centred[2:] * centred[:-2]) / np.nanvar(x),
        "recurrence_within_6_percent": (apart < 0.06).sum() / np.isfinite(apart).sum(),
    }
    found = dict(zip(intervals.NAMES, intervals.describe_intervals(rr_s), strict=True))
    assert {name: found[name] for name in expected} == pytest.approx(expected)


def test_matches_are_weighted_correlations_over_all_leads():
    rng = np.random.default_rng(0)
    waves, weights = rng.normal(size=(3, 10, 32)) + rng.normal(size=(3, 1, 32)), rng.uniform(0.5, 2, 3)
    rows = np.hstack(waves * np.sqrt(weights)[:, None, None])
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    pairs, everyone = rows @ rows.T + np.diag(np.full(10, np.nan)), np.ones(10, bool)
    values = p_waves.describe_matches(waves, weights, np.zeros(10, np.int64), 32, everyone, everyone)
    found = dict(zip(p_waves.MATCH_NAMES, values, strict=True))
    assert found["twin_p25"] == pytest.approx(np.quantile(np.nanmax(pairs, axis=1), 0.25))
    assert found["match_p50"] == pytest.approx(np.median(np.nanmean(pairs, axis=1)))
    assert found["pairs_p50"] == pytest.approx(np.nanmedian(pairs), abs=0.02)


@pytest.mark.parametrize("fs", [128, 200, 500])
def test_p_waves_are_seen_amid_ectopy_and_f_waves_at_their_frequency(fs):
    for seed, hz in enumerate([5, 6.5, 8]):
        signal, peaks = simulated("ectopy", seed, fs)
        assert evidence({"II": signal}, peaks, fs)["all_leads_match_p50"] > 0.6
        signal, peaks = simulated("af", seed, fs, f_wave_hz=hz, heart_rate_bpm=65)
        found = evidence({"II": signal}, peaks, fs)
        assert found["all_leads_match_p50"] < 0.3
        assert found["f_peak_hz_median"] == pytest.approx(hz, abs=0.6)


def test_the_names_order_and_polarity_of_leads_do_not_matter():
    signal, peaks = simulated("ectopy")
    a, b, c = signal + np.random.default_rng(0).normal(size=(3, len(signal))) * [[0.01], [0.03], [0.06]]
    one, other = evidence({"II": a, "V1": b, "V5": c}, peaks), evidence({"X": -c, "Y": -a, "Z": b}, peaks)
    assert one == pytest.approx(other, nan_ok=True)


def test_a_lead_of_noise_is_left_out():
    signal, peaks = simulated("sinus")
    noise = np.random.default_rng(0).normal(size=len(signal))
    found = evidence({"II": noise, "V1": signal}, peaks)
    assert found["qrs_leads"] == 1
    assert found["p_coherence_least"] == pytest.approx(evidence({"V1": signal}, peaks)["p_coherence_least"])


def test_any_beats_in_any_signal_give_a_row():
    rng = np.random.default_rng(0)
    for count in [*range(8), 30, 200] * 10:
        signals = rng.normal(size=(2, 1000)).cumsum(axis=1) * rng.choice([0, 1e-3, 1e3], (2, 1))
        peaks = np.sort(
            rng.choice([0, 999, *rng.permutation(np.arange(1, 999))[:count]], count, replace=False)
        )
        found = evidence(dict(zip(("I", "V1"), signals, strict=True)), peaks)
        assert np.isfinite(found["rr_median_s"]) == (count > 1)
