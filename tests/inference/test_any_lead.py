"""The default model, and pipelines like it, on records with other leads than II."""

import numpy as np
import pandas as pd
import pytest

import afplatform
from afplatform.pipeline import load_pipeline
from afplatform.workflows.predict import load_fitted

FS = 250


def record(rhythm, leads, duration_s=10, seed=3):
    """Leads that share their beats, and differ in size, polarity and noise."""
    signal = afplatform.simulate(rhythm, fs=FS, duration_s=duration_s, seed=seed).signal
    rng = np.random.default_rng(seed)
    rows = [(-0.7) ** (i % 3) * signal + rng.normal(0, 0.005, len(signal)) for i in range(len(leads))]
    return {"signal": np.array(rows), "fs": FS, "leads": leads}


@pytest.fixture(scope="module")
def model():
    return afplatform.load_model()


@pytest.mark.parametrize(("rhythm", "label"), [("af", "af"), ("sinus", "normal")])
def test_no_lead_is_needed_and_one_may_fail(model, rhythm, label):
    records = {" ".join(leads): record(rhythm, leads) for leads in (["V1", "V5"], ["aVL"], ["X", "Y", "Z"])}
    noise = afplatform.simulate("noise", fs=FS, duration_s=10, seed=1).signal
    gappy = np.where(np.arange(len(noise)) % 500 < 250, np.nan, noise)
    for name, spoilt in {"flat": 0.0, "missing": np.nan, "noisy": noise, "gappy": gappy}.items():
        records[name] = record(rhythm, ["II", "V1", "V5"])
        records[name]["signal"][0] = spoilt
    found = model.predict(records).set_index("record")
    assert found["label"].to_dict() == dict.fromkeys(records, label)
    assert (found["note"] == "").all()


def test_a_named_lead_is_the_only_one_looked_at(model, tmp_path):
    mixed = record("sinus", ["II", "V1"], 80)
    mixed["signal"][1] = record("af", ["V1"], 80)["signal"][0]
    alone = mixed | {"signal": mixed["signal"][1:], "leads": ["V1"]}
    pd.testing.assert_frame_equal(model.predict(mixed, lead="V1"), model.predict(alone))
    for lead, burden in {"V1": 1, "II": 0}.items():
        found = afplatform.predict(mixed, lead=lead, episodes=tmp_path / "episodes.csv", workers=0)
        assert found["burden"].item() == burden
    assert "no lead V6" in model.predict(mixed, lead="V6")["note"].item()
    mixed["signal"][0] = 0
    assert model.predict(mixed, lead="II")[["label", "note"]].values.tolist() == [
        ["", "flat: lead II does not vary"]
    ]


def test_an_episode_runs_on_while_the_leads_take_turns_to_fail(tmp_path):
    holter = record("af", ["V1", "V5"], 200)
    holter["signal"][0, 40 * FS : 90 * FS], holter["signal"][1, 120 * FS : 160 * FS] = np.nan, 0.2
    found = afplatform.predict(holter, episodes=tmp_path / "episodes.csv", workers=0)
    assert found[["episodes", "af_s", "unjudged_s"]].values.tolist() == [[1, 200, 0]]


def test_a_named_lead_has_a_cache_of_its_own():
    any_lead = load_fitted(None)
    recipes = [any_lead.with_lead(lead).recipe for lead in (None, "I", "II")]
    assert len({recipe.fingerprint(recipe.sets[0]) for recipe in recipes}) == 3


def test_a_hospital_trains_it_and_the_registered_model_finds_episodes(rhythms, tmp_path):
    quick = {"model.steps.two_opinions.rounds": 20, "variants.evidence_only.steps.boosted_trees.rounds": 40}
    quick |= {"name": "own-any-lead", "evaluation.folds": 2, "baselines": []}
    result = afplatform.run("af-any-lead", rhythms.store, overrides=quick, workers=0)
    assert result.to_dict()["variants"]["evidence_only"]["f1_A"] > 0.8
    own = load_fitted("own-any-lead/1")
    assert {name.partition("_")[0] for name in own.episodes.columns} == {"evidence"}
    holters = {rhythm: record(rhythm, ["V2"], 120) for rhythm in ("af", "sinus")}
    found = afplatform.predict(holters, "own-any-lead/1", episodes=tmp_path / "episodes.csv", workers=0)
    assert found["burden"].tolist() == [1, 0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"episodes": "other"}, "episodes must name one of the variants"),
        ({"signal.leads": ["II"]}, "needs `leads: any`"),
        ({"signal.leads": "every"}, "all for the standard twelve, or any"),
    ],
)
def test_wrong_settings_are_refused(settings, message):
    with pytest.raises(afplatform.UsageError, match=message):
        load_pipeline("af-any-lead", settings)
