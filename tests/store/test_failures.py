import json
import resource
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest

import afplatform
from afplatform import StoreError
from afplatform.folder import Folder
from afplatform.store.collection import Snapshot
from tests.operations.services import ROOT, write_exports, write_pipeline


def ingests(*arguments):
    script = [sys.executable, "-m", "tests.store.killed_ingests", *arguments]
    return json.loads(subprocess.check_output(script, cwd=ROOT, timeout=600))


def contents(store, table="records"):
    rows = getattr(Snapshot.of(store), table)
    return sorted(zip(rows["record"], rows["content_hash"], strict=True)), afplatform.info(store)["labels"]


def test_an_ingest_killed_at_any_moment_is_completed_by_repeating_it(tmp_path):
    exports, labels = write_exports(tmp_path, 6)
    codes = ingests("killed", exports, labels, tmp_path)
    assert len(codes) > 12
    assert set(codes.values()) == {-signal.SIGKILL}
    survivors = set()
    for moment in codes:
        store = tmp_path / moment
        if (store / "zarr.json").exists():
            assert afplatform.verify(store, workers=0).ok
        survivors.add(afplatform.ingest(exports, store, labels=labels, workers=0).unchanged)
        assert contents(store, "copies") == contents(tmp_path / "whole")
        assert afplatform.verify(store, workers=0).ok
    assert survivors == {0, 3, 6}


def test_two_ingests_at_once_lose_nothing(cohort, tmp_path):
    assert ingests("together", cohort.exports, cohort.labels, tmp_path) == [0, 0]
    assert contents(tmp_path / "store") == contents(cohort.store)
    assert afplatform.verify(tmp_path / "store", workers=0).ok


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=2m", "tmpfs", disk]
    if sys.platform != "linux" or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("needs the right to mount a tmpfs")
    yield disk
    subprocess.run(["umount", disk], check=True)


@pytest.mark.parametrize("free_kb", [0, 8, 330])
def test_a_full_disk_is_named_and_leaves_the_store_sound(cohort, small_disk, free_kb, monkeypatch):
    monkeypatch.setattr("afplatform.store.batches.PART_RECORDS", 8)
    store, ballast = small_disk / "store", small_disk / "ballast"
    afplatform.ingest(cohort.exports / "r00.hea", store, workers=0)
    ballast.write_bytes(bytes(shutil.disk_usage(small_disk).free - free_kb * 1024))
    with pytest.raises(StoreError, match=f"cannot write to {store}: the disk is full"):
        afplatform.ingest(cohort.exports, store, labels=cohort.labels, workers=0)
    checked = afplatform.verify(store, workers=0)
    assert (checked.ok, checked.unfinished) == (True, [])

    ballast.unlink()
    afplatform.ingest(cohort.exports, store, labels=cohort.labels, workers=0)
    assert contents(store, "copies") == contents(cohort.store)


def test_a_write_that_is_cut_short_leaves_nothing_and_spares_a_neighbour(cohort, tmp_path):
    # To a shell or to fsspec, the first name is a pattern that matches the second.
    store, neighbour = tmp_path / "ecg[1]", tmp_path / "ecg1"
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, limits[1]))
    try:
        with pytest.raises(StoreError, match="too large"):
            afplatform.ingest(cohort.exports, store, workers=0)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [path.name for path in (store / "parts").iterdir()] == ["zarr.json"]
    neighbour.mkdir()
    Folder(store).discard("")
    assert list(tmp_path.iterdir()) == [neighbour]


@pytest.mark.parametrize("fault", ["missing", "zeroed", "truncated", "flipped"])
def test_a_bad_chunk_stops_workers_and_is_never_cached(cohort, tmp_path, fault):
    store = shutil.copytree(cohort.store, tmp_path / "store", ignore=shutil.ignore_patterns("features-1"))
    [chunk], pipeline = store.glob("parts/*/counts/c/0"), write_pipeline(tmp_path, "damage")
    sound = chunk.read_bytes()
    chunk.unlink()
    flipped = sound[:999] + bytes([sound[999] ^ 1]) + sound[1000:]
    if fault != "missing":
        chunk.write_bytes({"zeroed": bytes(len(sound)), "truncated": sound[:-9], "flipped": flipped}[fault])

    message = f"{chunk} is {'missing' if fault == 'missing' else 'damaged'}"
    assert message in afplatform.verify(store, workers=0).problems[0]
    with pytest.raises(StoreError, match=message):
        afplatform.compute_features(pipeline, store, workers=int(fault == "missing"))
    assert not list(store.rglob("*.parquet"))

    chunk.write_bytes(sound)
    assert np.all(afplatform.compute_features(pipeline, store, workers=0)["peak_mv"] > 0.1)
