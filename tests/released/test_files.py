"""What earlier releases stored still opens, and gives the same answers."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import afplatform
from afplatform.pipeline import built_in_pipelines, load_pipeline
from tests.cohorts import write_record
from tests.released.write import STUDIES


@pytest.fixture(scope="module", params=["0.1.0", "0.2.0", "0.3.0"])
def kept(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param, numbered=False)
    shutil.unpack_archive(Path(__file__).with_name(f"{request.param}.zip"), folder)
    return folder


@pytest.mark.parametrize("name", STUDIES)
def test_a_model_answers_as_it_did(kept, name):
    then = pd.read_parquet(kept / "models" / f"{name}.parquet")
    now = afplatform.predict(kept / "store.zarr", kept / "models" / name, workers=0)
    assert (then["label"] != "").all()
    pd.testing.assert_frame_equal(now[then.columns], then, atol=1e-6)


def test_a_store_is_whole_and_takes_more_records(kept, tmp_path):
    store = shutil.copytree(kept / "store.zarr", tmp_path / "store.zarr")
    write_record(tmp_path / "new" / "later", seed=99)
    afplatform.ingest(tmp_path / "new", store, workers=0)
    with np.load(kept / "expected.npz") as expected:
        for number, signal in enumerate(expected["signals"]):
            np.testing.assert_array_equal(afplatform.read(store, record=f"{number:02d}")["signal"], signal)
    facts = afplatform.info(store)
    assert (facts["records"], facts["labels"]) == (19, {"A": 6, "N": 6, "O": 6})


def test_cubes_open(kept):
    with np.load(kept / "expected.npz") as expected:
        cubes = xr.open_zarr(kept / "cubes.zarr", consolidated=False)
        np.testing.assert_array_equal(cubes["cube"], expected["cubes"])


def test_pipeline_files_load_and_their_names_remain(kept):
    names = [load_pipeline(path).name for path in (kept / "pipelines").glob("*.yaml")]
    assert len(names) >= 7
    assert set(names) <= set(built_in_pipelines())


def test_a_store_is_added_to_compacted_undone_and_forgotten_from(kept, tmp_path):
    store = shutil.copytree(kept / "store.zarr", tmp_path / "store.zarr")
    before = afplatform.records(store)
    write_record(tmp_path / "new" / "later", seed=99)
    afplatform.ingest(tmp_path / "new", store, labels={"later": "N", "01": "X"}, workers=0)
    assert afplatform.info(store)["format_version"] == 1
    shutil.rmtree(store / "cache/features-1", ignore_errors=True)
    assert afplatform.compact(store).parts == 1
    assert afplatform.info(store)["format_version"] == 2
    *earlier, latest = afplatform.ingests(store)["ingest"]
    if kept.name in ("0.1.0", "0.2.0"):  # which gave an ingest no id
        assert earlier == ["labels-000001", "parts-000001"]
    else:
        assert earlier == afplatform.ingests(kept / "store.zarr")["ingest"].tolist() != []
    afplatform.undo(store, latest)
    pd.testing.assert_frame_equal(afplatform.records(store), before)

    assert afplatform.forget(store, records="00").records == ["00"]
    assert afplatform.verify(store, workers=0).records == 17
    with np.load(kept / "expected.npz") as expected:
        np.testing.assert_array_equal(afplatform.signals(store)["signal"], expected["signals"][1:])
