import os
import subprocess
import sys
import time

import pandas as pd
import pytest
import requests
import s3fs
import xarray as xr

import afplatform
from afplatform import StoreError
from afplatform.folder import Folder
from afplatform.store import claims
from tests.cohorts import free_port
from tests.operations import services
from tests.store.archive import PIPELINE, found_in, make_archive
from tests.store.killed_upkeep import COMMITTED, killer

STORE = "s3://ecg/site one/store.zarr"


@pytest.fixture(scope="module", autouse=True)
def endpoint():
    port = free_port()
    settings = {"ENDPOINT_URL": f"http://127.0.0.1:{port}", "EC2_METADATA_DISABLED": "true"}
    settings |= {"ACCESS_KEY_ID": "dummy", "SECRET_ACCESS_KEY": "dummy", "DEFAULT_REGION": "us-east-1"}
    settings |= {"CONFIG_FILE": os.devnull, "SHARED_CREDENTIALS_FILE": os.devnull}
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
            patch.delenv(name)
        for name, value in settings.items():
            patch.setenv(f"AWS_{name}", value)
        server = [sys.executable, "-m", "moto.server", "--host", "127.0.0.1", "--port", port]
        with services.running(server, port=port, stderr=subprocess.DEVNULL):
            requests.put(f"{settings['ENDPOINT_URL']}/ecg", timeout=240).raise_for_status()
            yield
    s3fs.S3FileSystem.clear_instance_cache()


@pytest.fixture(scope="module")
def ingested(cohort):
    return afplatform.ingest(cohort.exports, STORE, labels=cohort.labels, workers=1)


def test_a_store_on_s3_is_the_store_on_disk(ingested, cohort):
    assert ingested.added == cohort.records
    assert afplatform.info(STORE) | {"snapshot": ""} == afplatform.info(cohort.store) | {"snapshot": ""}
    assert (
        afplatform.ingest(cohort.exports, STORE, labels=cohort.labels, workers=0).unchanged == cohort.records
    )
    checked = afplatform.verify(STORE, workers=0)
    assert (checked.ok, checked.records, checked.unfinished) == (True, cohort.records, [])


def test_a_cluster_computes_trains_predicts_and_transforms_on_s3(ingested, cohort, tmp_path):
    pipeline = services.write_pipeline(tmp_path, "on-s3")
    with (
        services.dask_environment({}),
        services.scheduler() as scheduler,
        services.worker(scheduler.address, "--no-nanny"),
    ):
        there = {"scheduler": scheduler.address}
        assert afplatform.verify(STORE, **there).ok
        table = afplatform.compute_features(pipeline, STORE, **there)
        assert afplatform.run(pipeline, STORE, **there).records == cohort.records
        answers = afplatform.predict(STORE, "on-s3", **there)
        options = {"fmax_hz": 10, "max_windows": 1}
        afplatform.transform(STORE, "stft", out="s3://ecg/cubes.zarr", step=5, **options, **there)
        cubes = afplatform.transform(
            STORE, "stft", out="s3://ecg/cubes.zarr", overwrite=True, **options, **there
        )
    pd.testing.assert_frame_equal(table, afplatform.compute_features(pipeline, cohort.store, workers=0))
    assert (table.attrs["computed"], afplatform.compute_features(pipeline, STORE).attrs["computed"]) == (
        24,
        0,
    )
    pd.testing.assert_frame_equal(answers, afplatform.predict(cohort.store, "on-s3", workers=0))
    xr.testing.assert_equal(cubes["cube"], afplatform.transform(cohort.store, "stft", **options)["cube"])


def test_a_missing_object_is_detected(cohort):
    afplatform.ingest(cohort.exports / "r00.hea", "s3://ecg/holed", workers=0)
    bucket = s3fs.S3FileSystem(use_listings_cache=False)
    [chunk] = [key for key in bucket.find("ecg/holed") if key.endswith("counts/c/0")]
    bucket.rm_file(chunk)
    assert f"s3://{chunk} is missing" in afplatform.verify("s3://ecg/holed", workers=0).problems[0]
    with pytest.raises(StoreError, match="is missing"):
        afplatform.read("s3://ecg/holed", record="r00")


def test_a_folder_that_a_console_made_is_empty(cohort):
    bucket = s3fs.S3FileSystem(use_listings_cache=False)
    for key in ("made/", "used/", "used/letter.txt"):
        bucket.call_s3("put_object", Bucket="ecg", Key=key, Body=b"")
    assert afplatform.ingest(cohort.exports / "r00.hea", "s3://ecg/made", workers=0).added == 1
    with pytest.raises(StoreError, match="not an afplatform store"):
        afplatform.ingest(cohort.exports / "r00.hea", "s3://ecg/used", workers=0)


def test_upkeep_that_is_killed_before_and_after_its_commit_is_finished_by_repeating_it(
    tmp_path, home, monkeypatch
):
    store = "s3://ecg/killed [1]"
    archive = make_archive(tmp_path, store, nights=2)
    afplatform.compute_features(PIPELINE, store, workers=0)
    monkeypatch.setenv("AFPLATFORM_KEY_FILE", str(home / "pseudonym.key"))
    monkeypatch.setenv("AFPLATFORM_HOME", str(tmp_path / "without runs"))
    first, records = afplatform.ingests(store)["ingest"][0], 6
    commands = [("compact", {}, 6), ("forget", {"patients": "MRN-700100"}, 4), ("undo", {"ingest": first}, 2)]
    with killer() as run_killed:
        for command, options, left in commands:
            for roots, expected in ((1, records), (COMMITTED, left)):
                assert run_killed(command, store, options, roots, 8)
                checked = afplatform.verify(store, workers=0)
                assert (checked.ok, checked.records, bool(checked.unfinished)) == (True, expected, True)
            getattr(afplatform, command)(store, workers=0, **options)
            records = left
    checked = afplatform.verify(store, workers=0)
    assert (checked.ok, checked.records, checked.unfinished) == (True, 2, [])
    assert afplatform.compute_features(PIPELINE, store, workers=0).attrs["computed"] == 0
    bucket = s3fs.S3FileSystem(use_listings_cache=False)
    files = {key: bucket.cat_file(key) for key in bucket.find(store)}
    needles = {name: samples[500:540] for name, samples in archive.samples.items()} | {"label": "rarity"}
    assert found_in(files, needles) == {"night1/tracing11", "night1/tracing12"}


def test_upkeep_and_ingests_keep_apart(ingested, cohort, monkeypatch):
    folder = Folder(STORE)
    with claims.claim(folder, "forget"):
        assert afplatform.info(STORE)["records"] == cohort.records
        with pytest.raises(StoreError, match="in use by `afplatform forget`"):
            afplatform.ingest([], STORE, labels=cohort.labels)
    folder.write_many({"upkeep/writers/compact+0123456789+1+elsewhere+77+5": b""})
    with pytest.raises(StoreError, match="process 77 on elsewhere"):
        afplatform.ingest([], STORE, labels=cohort.labels)
    monkeypatch.setattr(claims, "_LAPSE_S", 0.5)
    time.sleep(1.1)
    assert afplatform.ingest([], STORE, labels=cohort.labels).labels_changed == 0
    assert folder.names("upkeep/writers") == []


def test_a_missing_bucket_is_named(cohort):
    with pytest.raises(StoreError, match="has no bucket absent"):
        afplatform.ingest(cohort.exports, "s3://absent/store", workers=0)


@pytest.mark.parametrize("kind", ["closed", "silent"])
def test_unreachable_storage_fails_in_seconds_by_name(kind, monkeypatch):
    started = time.monotonic()
    with services.dead_port(kind) as port:
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{port}")
        s3fs.S3FileSystem.clear_instance_cache()
        with pytest.raises(StoreError, match=f"127.0.0.1:{port}"):
            afplatform.info(STORE)
    s3fs.S3FileSystem.clear_instance_cache()
    assert time.monotonic() - started < 30
