"""A store that an earlier release rewrote, and its models of cohort studies, are what they were."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import afplatform
from afplatform.pipeline import load_pipeline
from tests.cohorts import write_record
from tests.released.write_cohort import FORGOTTEN, KEY, PIPELINES, STUDIES


@pytest.fixture(params=["0.3.0"])
def kept(request, tmp_path, monkeypatch):
    shutil.unpack_archive(Path(__file__).with_name(f"{request.param}-cohort.zip"), tmp_path)
    (tmp_path / "key").write_text(KEY)
    monkeypatch.setenv("AFPLATFORM_KEY_FILE", str(tmp_path / "key"))
    return tmp_path


@pytest.mark.parametrize("name", STUDIES)
def test_a_model_predicts_as_it_did(kept, name):
    then = pd.read_parquet(kept / "models" / f"{name}.parquet")
    now = afplatform.predict(kept / "store.zarr", kept / "models" / name, workers=0)
    assert (then["label"] != "").all()
    pd.testing.assert_frame_equal(now[then.columns], then, atol=1e-6)


def test_pipeline_files_load(kept):
    assert [load_pipeline(kept / f"{name}.yaml").name for name in PIPELINES] == list(PIPELINES)


def test_the_store_is_whole_and_keeps_a_forgotten_patient_out(kept):
    store, then = kept / "store.zarr", pd.read_parquet(kept / "records.parquet")
    assert afplatform.info(store)["format_version"] == 2
    pd.testing.assert_frame_equal(afplatform.records(store)[then.columns], then)
    with np.load(kept / "expected.npz") as expected:
        np.testing.assert_array_equal(afplatform.signals(store)["signal"][::15], expected["signals"])

    labels = pd.DataFrame({"record": ["back", "new"], "label": "AF", "patient": [FORGOTTEN, "P99"]})
    for seed, name in enumerate(labels["record"]):
        write_record(kept / "later" / name, seed=seed)
    afplatform.ingest(kept / "later", store, labels=labels, workers=0)
    assert set(afplatform.records(store)["record"]) - set(then["record"]) == {"new"}
