from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import balanced_accuracy_score

from afplatform.retraining import promotion
from afplatform.retraining.drift import feature_drift, share_drift
from afplatform.retraining.promotion import Evidence, Rule

RULE = Rule(resamples=400)
EARLIER = 200


def predictions(truth, skill, rng):
    p = 1 / (1 + np.exp(-(skill * np.where(truth == "A", 1, -1) + rng.normal(size=len(truth)))))
    return pd.DataFrame({"N": 1 - p, "A": p})


def flipped(labels):
    return np.where(labels == "A", "N", "A")


def evidence(champion, challenger, *, seed=0, relabel=lambda labels, rng: labels, count=1000):
    """Skills are half the distance between the classes, for all records or for each."""
    rng = np.random.default_rng(seed)
    truth, old = rng.choice(["N", "A"], count), np.arange(count) < EARLIER
    records = pd.DataFrame(
        {
            "record": [f"r{i}" for i in range(count)],
            "content_hash": np.arange(count),
            "group": np.arange(count),
            "label": relabel(truth, rng),
            "earlier_label": np.where(old, truth, ""),
            "batch": np.where(old, "1", "2"),
            "unseen": np.arange(count) % 4 == 0,
            "validated": False,
        }
    )
    first, second = predictions(truth, champion, rng), predictions(truth, challenger, rng)
    return Evidence(records, first, second, records[old].assign(label=truth[old]), first[old], None)


def decide(facts, rule, seed, level=0.005):
    models = {"champion": facts.champion, "challenger": facts.challenger}
    said = pd.DataFrame(
        {name: table.dropna().idxmax(axis=1) for name, table in models.items()}, facts.records.index
    )
    return promotion.decide(replace(facts, labels=said.fillna("")), rule, seed, lambda patients: level)


def old_and_new(old, new):
    return np.where(np.arange(1000) < EARLIER, old, new)


def test_a_better_challenger_passes_on_the_held_out_records_alone():
    facts = evidence(0.5, 1.5)
    verdict, unseen = decide(facts, RULE, 0), facts.records["unseen"]
    scores = [
        balanced_accuracy_score(facts.records["label"][unseen], table[unseen].idxmax(axis=1))
        for table in (facts.champion, facts.challenger)
    ]
    assert verdict.passed
    assert verdict.held_out.patients == 250
    assert verdict.held_out.gain.value == pytest.approx(scores[1] - scores[0])
    assert not decide(facts, Rule(min_gain=0.4, resamples=200), 0).passed


def test_the_draws_are_paired():
    facts = evidence(0.5, 0.5)
    facts.challenger[:] = facts.champion
    verdict = decide(facts, RULE, 0)
    assert (verdict.held_out.gain.low, verdict.held_out.gain.high, verdict.passed) == (0, 0, False)
    assert decide(facts, Rule(min_gain=-0.01, resamples=200), 0).passed


def test_cross_validated_patients_add_to_the_evidence_but_cannot_outvote_the_held_out():
    facts = evidence(0.6, 0.85, count=2400)
    assert not decide(facts, RULE, 0, level=2e-5).passed
    facts.records["validated"] = ~facts.records["unseen"]
    verdict = decide(facts, RULE, 0, level=2e-5)
    assert (verdict.passed, verdict.test.patients, verdict.held_out.patients) == (True, 2400, 600)
    facts = evidence(0.6, np.where(np.arange(1000) % 4 == 0, 0.3, 3))
    facts.records["validated"] = ~facts.records["unseen"]
    verdict = decide(facts, RULE, 0)
    assert (verdict.test.p < 1e-3, verdict.passed) == (True, False)


def test_many_records_of_few_patients_are_too_little_evidence():
    facts = evidence(0, 3)
    facts.records["group"] //= 100
    assert decide(facts, RULE, 0).reasons[-1].startswith("too little evidence: 10 held-out patients")
    facts = evidence(0, 3)
    facts.records.loc[10:, "unseen"] &= facts.records["label"] == "N"
    verdict = decide(facts, RULE, 0)
    assert not verdict.passed
    assert "the class 'A' has" in verdict.reasons[-1]


@pytest.mark.parametrize(
    ("relabel", "skill", "objection"),
    [
        (lambda labels, rng: old_and_new(labels, flipped(labels)), -1.5, "worse on the labels"),
        (lambda labels, rng: flipped(labels), -1.5, "worse on the labels"),
        (lambda labels, rng: old_and_new(labels, flipped(labels)), old_and_new(1.5, -1.5), "swapped"),
    ],
    ids=["new export", "old labels too", "on a new device that the challenger can tell"],
)
def test_winning_by_agreeing_with_flipped_labels_does_not_pass(relabel, skill, objection):
    verdict = decide(evidence(1.5, skill, relabel=relabel), RULE, 0)
    assert verdict.held_out.gain.low > 0
    assert not verdict.passed
    assert objection in " ".join(verdict.reasons)


@pytest.mark.parametrize(
    ("rhythms", "labels", "swapped"),
    [
        ("N" * 20 + "AA", "A" * 20 + "NN", True),
        ("A" * 20 + "NN", "A" * 20 + "NN", False),
        ("N" * 20, "A" * 20, False),
        ("N" * 19 + "AN", "N" * 20 + "A", False),
    ],
    ids=["swapped", "from an AF clinic", "of one class", "with two wrong labels"],
)
def test_a_small_export_against_a_champion_that_has_had_two_cases(rhythms, labels, swapped):
    """The champion's own validation is short of proof: p is 0.03."""
    leaning = np.r_[np.linspace(0, 0.4, 16), 0.9, 0.33, [0.9 if r == "A" else 0.1 for r in rhythms]]
    said, old = pd.DataFrame({"N": 1 - leaning, "A": leaning}), np.arange(len(leaning)) < 18
    records = pd.DataFrame({"label": list("N" * 16 + "AA" + labels), "group": said.index, "record": "r"})
    records["earlier_label"] = records["label"].where(old, "")
    assert bool(promotion.find_swaps(records, said, records[old], said[old])) == swapped


def test_a_lucky_win_on_shuffled_labels_does_not_pass():
    facts = evidence(1.5, 0.3, relabel=lambda labels, rng: old_and_new(labels, rng.permutation(labels)))
    verdict = decide(facts, Rule(min_gain=-1, resamples=200), 0)
    assert not verdict.passed
    assert "worse on the labels" in verdict.reasons[0]


def test_a_new_device_or_a_champion_without_skill_raises_no_objection():
    assert decide(evidence(old_and_new(1.5, 0), 1.5), RULE, 0).passed
    assert decide(evidence(old_and_new(0, -1), 1.5), RULE, 0).passed


def test_a_challenger_gains_nothing_by_declining_hard_records():
    facts = evidence(1, 1)
    facts.challenger[facts.challenger.idxmax(axis=1) != facts.records["label"]] = np.nan
    verdict = decide(facts, RULE, 0)
    assert verdict.held_out.records == 250
    assert not verdict.passed
    facts.champion[:400] = np.nan
    assert decide(facts, RULE, 0).held_out.records == 150


def test_other_classes():
    facts = evidence(0.5, 1.5)
    facts.challenger["O"] = 0.0
    facts.records.loc[900:, "label"] = "O"
    verdict = decide(facts, RULE, 0)
    assert (verdict.passed, verdict.held_out.records) == (True, 225)
    facts.challenger["O"] = 2.0
    assert decide(facts, RULE, 0).held_out.challenger.value == 0
    del facts.challenger["A"]
    verdict = decide(facts, RULE, 0)
    assert not verdict.passed
    assert "no class 'A'" in verdict.reasons[0]


def test_drift_flags_what_is_large_and_beyond_chance():
    rng = np.random.default_rng(0)
    training, new = (pd.DataFrame(rng.normal(size=(200, 30))).add_prefix("x") for _ in range(2))
    new["x0"] += 1
    new.loc[:120, "x1"] = np.nan
    report = feature_drift(training, new)
    assert set(report["name"][report["drifted"]]) == {"x0", "x1"}
    assert share_drift("class", {"N": 90, "A": 10}, {"N": 50, "A": 50})["drifted"].all()
    assert not share_drift("class", {"N": 9, "A": 1}, {"N": 2, "A": 2})["drifted"].any()
    assert not share_drift("class", {"N": 90_000, "A": 10_000}, {"N": 89_000, "A": 11_000})["drifted"].any()
