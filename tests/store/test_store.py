import json
import shutil

import numpy as np
import pytest
import xarray as xr

import afplatform
from afplatform.errors import StoreError
from afplatform.recording import Recording
from afplatform.store.collection import Snapshot
from afplatform.store.parts import Entry, Part, write_part
from afplatform.store.pseudonyms import Key

KEY = Key(b"0123456789abcdef")
pytestmark = pytest.mark.filterwarnings("ignore:Numcodecs codecs are not")


def random_recording(rng, dtype, n_samples, leads):
    limits = np.iinfo(dtype)
    counts = rng.integers(limits.min, limits.max, (len(leads), n_samples), dtype=dtype, endpoint=True)
    counts[0, n_samples // 2] = limits.min
    scale = rng.uniform(50, 2000, len(leads)), rng.integers(-900, 900, len(leads)).astype(float)
    return Recording(counts, *scale, leads, float(rng.choice([128, 250.5, 1000])), "simulated")


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    """Full-range noise, so that the differences wrap around; one record spans several chunks."""
    rng, path = np.random.default_rng(0), tmp_path_factory.mktemp("filled") / "store.zarr"
    shapes = [(np.int16, 1, ("ECG",)), (np.int16, 300_000, ("I", "II")), (np.int16, 777, ("V1",))]
    shapes += [(np.int32, 50, ("II", "V5", "V6")), (np.int16, 90, ("ECG",))]
    recordings = {f"r{i}": random_recording(rng, *shape) for i, shape in enumerate(shapes)}
    entries, folder = [Entry.of(*item) for item in recordings.items()], Snapshot.of(path, create=True).folder
    write_part(folder, "000001", entries[:3], KEY)
    write_part(folder, "000002", entries[3:], KEY)
    return path, recordings


@pytest.fixture
def copy(filled, tmp_path):
    return shutil.copytree(filled[0], tmp_path / "copy.zarr")


def test_any_stretch_reads_back_exactly(filled):
    path, recordings = filled
    snapshot, rng = Snapshot.of(path), np.random.default_rng(1)
    assert snapshot.records["record"].tolist() == list(recordings)
    for row in snapshot.records.itertuples():
        stored, original = Part(snapshot.folder, row.part).record(row.row), recordings[row.record]
        assert (stored.fs, stored.leads) == (original.fs, original.leads)
        for start, stop in [(0, row.n_samples), *np.sort(rng.integers(0, row.n_samples + 1, (5, 2)))]:
            for lead in range(len(stored.leads)):
                expected = original.millivolts(lead, start, stop)
                np.testing.assert_array_equal(stored.millivolts(lead, start, stop), expected)


def test_xarray_alone_reads_the_same_samples(filled):
    path, recordings = filled
    tree = xr.open_datatree(path, engine="zarr", consolidated=False)
    assert tree.attrs == {"format": "afplatform-store", "format_version": 1}
    part = xr.open_zarr(path / "parts" / min(tree["parts"].children))
    assert part["counts"].chunks is not None
    record = part.sel(record="r1")
    counts = part["counts"][int(record["offset"]) :][: 2 * int(record["n_samples"])]
    np.testing.assert_array_equal(counts.values.reshape(2, -1), recordings["r1"].counts)


def test_the_whole_store_is_one_lazy_dataset(filled):
    path, recordings = filled
    dataset = afplatform.open_store(path)
    assert dataset["counts"].chunks is not None
    for name, original in recordings.items():
        record, last = dataset.sel(record=name), len(original.leads) - 1
        counts = dataset["counts"][int(record["offset"]) + last * original.n_samples :][: original.n_samples]
        channel = dataset[["gain", "baseline"]].isel(channel=int(record["first_channel"]) + last)
        signal = (counts - channel["baseline"]) / channel["gain"]
        np.testing.assert_array_equal(signal, original.millivolts(last, 0, original.n_samples))


def test_a_stored_record_gets_its_derived_leads(filled):
    signal = afplatform.read(filled[0], record="r1")["signal"]
    assert signal["lead"].values.tolist() == ["I", "II", "III", "aVR", "aVL", "aVF"]
    np.testing.assert_allclose(signal.sel(lead="aVF"), signal.sel(lead="II") - signal.sel(lead="I") / 2)


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize("harm", [flip_a_bit, lambda path: path.unlink(), lambda path: path.write_bytes(b"")])
@pytest.mark.parametrize("file", ["counts/c/1", "gain/c/0", "record/c/0"])
def test_a_harmed_chunk_is_named_and_never_read(copy, harm, file):
    assert afplatform.verify(copy, workers=0).ok
    harm(min(copy.glob(f"parts/*/{file}")))
    [problem] = afplatform.verify(copy, workers=0).problems
    assert file in problem
    with pytest.raises(StoreError, match=file):
        afplatform.read(copy, record="r1")


def test_swapped_chunks_fail_the_content_hash(copy):
    first = min(copy.glob("parts/*/counts/c/0"))
    shutil.copy(first, first.with_name("1"))
    [problem] = afplatform.verify(copy, workers=0).problems
    assert "other samples" in problem
    assert "r1" in problem


def test_an_unfinished_part_is_invisible_but_a_lost_marker_is_damage(copy):
    marker = max(copy.glob("parts/*/zarr.json"))
    marker.rename(marker.with_name("pending.json"))
    result = afplatform.verify(copy, workers=0)
    assert (result.ok, result.records, len(result.unfinished)) == (True, 3, 1)
    marker.with_name("pending.json").unlink()
    assert not afplatform.verify(copy, workers=0).ok
    with pytest.raises(StoreError, match="missing"):
        afplatform.info(copy)


def test_other_folders_and_later_formats_are_refused(copy, tmp_path):
    with pytest.raises(StoreError, match="no store at"):
        afplatform.info(tmp_path / "nothing")
    with pytest.raises(StoreError, match="not an afplatform store"):
        Snapshot.of(tmp_path, create=True)
    root = json.loads((copy / "zarr.json").read_text())
    root["attributes"]["format_version"] = 3
    (copy / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(StoreError, match="upgrade afplatform"):
        afplatform.info(copy)


def test_simultaneous_copies_count_once_and_differing_ones_are_reported(filled, copy):
    folder, recordings = Snapshot.of(copy).folder, filled[1]
    write_part(folder, "000002", [Entry.of("r0", recordings["r0"])], KEY)
    assert afplatform.verify(copy, workers=0).records == 5
    write_part(folder, "000002", [Entry.of("r2", recordings["r4"])], KEY)
    [problem] = afplatform.verify(copy, workers=0).problems
    assert "r2" in problem


def test_pseudonyms_depend_on_the_key_and_not_on_the_spelling():
    assert KEY.pseudonym("00123") == KEY.pseudonym(" 123") != KEY.pseudonym("1230")
    assert KEY.pseudonym("ab-1") == KEY.pseudonym("AB-1") != Key(b"another key, as long").pseudonym("AB-1")


@pytest.mark.parametrize("prefix", ["000003", "000001"])
def test_the_latest_snapshot_equals_a_fresh_one(copy, prefix):
    """A simultaneous ingest can commit a part that sorts before those already read."""
    earlier, rng = Snapshot.of(copy), np.random.default_rng(2)
    assert len(earlier.records) == 5
    revisions = {"r1": 1, "r3": 0, "a": 0}
    entries = [Entry.of(k, random_recording(rng, np.int16, 9, ("I",)), "", v) for k, v in revisions.items()]
    write_part(earlier.folder, prefix, entries, KEY)
    latest, fresh = earlier.latest(), Snapshot.of(copy)
    assert latest.copies.equals(fresh.copies)
    assert latest.records["record"].tolist() == ["a", "r0", "r1", "r2", "r3", "r4"]
    assert latest.records["n_samples"].tolist() == [9, 1, 9, 777, 50 if prefix == "000003" else 9, 90]
    assert len(earlier.records) == 5
