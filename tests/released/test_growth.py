"""The changes that later releases will make leave what is stored usable."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pydantic import create_model

import afplatform
from afplatform.features.recipe import Recipe
from afplatform.features.registry import FEATURE_SETS
from afplatform.features.windows import SignalSpec
from afplatform.learning.estimators.boosting import BoostedTrees
from afplatform.learning.registry import STEPS
from afplatform.methods.gabor_frames.features import DominantFrequency
from afplatform.store.groups import Variable
from afplatform.store.schema import RECORD_VARIABLES

SIGNAL = {"lead": "II", "fs_hz": 200, "window_s": 10}


@pytest.fixture
def store(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("0.1.0.zip"), tmp_path)
    return tmp_path / "store.zarr"


def test_a_variable_that_an_older_part_lacks_reads_as_missing(store, monkeypatch):
    for name, dtype in {"operator": "string", "weight_kg": "float64", "pacing": "int32"}.items():
        monkeypatch.setitem(RECORD_VARIABLES, name, Variable("record", dtype, "added later"))
    opened = afplatform.open_store(store)
    assert opened["operator"].values.tolist() == [""] * 18
    assert np.isnan(opened[["weight_kg", "pacing"]].to_array()).all()
    assert afplatform.verify(store, workers=0).records == 18


def test_a_part_without_a_required_variable_is_still_damaged(store):
    [marker] = store.glob("parts/*/zarr.json")
    content = json.loads(marker.read_text())
    del content["consolidated_metadata"]["metadata"]["content_hash"]
    marker.write_text(json.dumps(content))
    with pytest.raises(afplatform.StoreError, match="damaged"):
        afplatform.records(store)
    assert not afplatform.verify(store, workers=0).ok


def test_a_new_setting_enters_the_cache_key_only_when_it_is_set(monkeypatch):
    def key(signal, feature_set):
        return Recipe(signal, (feature_set,)).fingerprint(feature_set)

    released = key(SignalSpec(**SIGNAL), DominantFrequency())
    signal = create_model("SignalSpec", __base__=SignalSpec, invert=(bool, False))
    place = {"__base__": DominantFrequency, "__module__": "afplatform.later"}
    renamed = create_model("AtrialPeak", **place, taper=(float, 0.5))
    monkeypatch.setitem(FEATURE_SETS, "dominant_frequency", "afplatform.later:AtrialPeak")
    assert (
        key(signal(**SIGNAL), renamed())
        == key(signal(**SIGNAL, invert=False), renamed(taper=0.5))
        == released
    )
    others = {key(signal(**SIGNAL, invert=True), renamed()), key(signal(**SIGNAL), renamed(taper=0.2))}
    assert len(others | {released}) == 3


class Renamed(BoostedTrees):
    pass


def test_a_model_outlives_the_name_of_its_steps_class(monkeypatch):
    ecg = afplatform.simulate("af", fs=200, duration_s=10, seed=0)
    expected = afplatform.predict(ecg, "bundled-0.2.0", workers=0)
    monkeypatch.setitem(STEPS, "boosted_trees", f"{__name__}:Renamed")
    model = afplatform.load_model("bundled-0.2.0")
    assert type(model.steps[0]) is Renamed
    pd.testing.assert_frame_equal(model.predict(ecg), expected)
