"""What lets a store grow: the search on workers, and columns of text. Each is compared with the plain way."""

import itertools
import os
import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy.sparse.csgraph import connected_components

import afplatform
from afplatform.cluster.pool import Cluster
from afplatform.evaluation.splits import link_groups
from afplatform.formats import Discovery, ReadOptions, discover
from afplatform.store import batches, catalogue, columnar, finding


def write_record(stem, seed=0, signal=None):
    stem.parent.mkdir(parents=True, exist_ok=True)
    signal = signal or f"{stem.name}.dat"
    np.random.default_rng(seed).integers(-500, 500, 600).astype("<i2").tofile(stem.parent / signal)
    stem.with_suffix(".hea").write_text(f"{stem.name} 1 300 600\n{signal} 16 1000/mV 16 0 0 0 0 II\n")


@pytest.fixture
def tree(tmp_path, monkeypatch):
    monkeypatch.setattr(finding, "TASK_NAMES", 4)
    monkeypatch.setattr(catalogue, "_PARCEL_SOURCES", 3)
    root, seeds = tmp_path / "exports", itertools.count()
    for name in [
        *(f"flat/{i}" for i in range(9)),
        *(f"tangled/{c}" for c in "bcdef"),
        "p/1/a",
        "p/2/a",
        ".git/a",
    ]:
        write_record(root / name, next(seeds))
    write_record(root / "tangled/a", next(seeds), signal="z.dat")
    for name in ("outside/x", "outside/deep/y", "other/flat/3"):
        write_record(tmp_path / name, next(seeds))
    for name in ("flat/lone.dat", "flat/README", "flat/3.atr", "flat/broken.hea", "p/old.zarr/zarr.json"):
        (root / name).parent.mkdir(exist_ok=True)
        (root / name).write_bytes(b"\0\0")
    with zipfile.ZipFile(root / "p/more.zip", "w") as archive:
        for name in ("x.hea", "x.dat"):
            archive.write(tmp_path / "outside" / name, name)
    for link, target in {"latest": root / "p/2", "p/1/up": root, "away": tmp_path / "outside"}.items():
        (root / link).symlink_to(target)
    return root


@pytest.mark.parametrize("overlapping_links", [False, True])
def test_the_search_in_tasks_finds_what_one_process_does(tree, overlapping_links):
    if overlapping_links:
        (tree / "below").symlink_to(tree.parent / "outside/deep")
    paths = [tree.parent / "other", tree, tree / "flat", tree / "flat/2.dat"]
    found = finding.find_sources(paths, ReadOptions(), Cluster(0))
    sources = sorted(found.sources(found.table), key=lambda source: source.record)  # clashes keep their order
    assert Discovery(sources, found.rejected, found.ignored) == discover(paths)
    assert [os.path.basename(entry.location) for entry in found.rejected] == ["lone.dat"] * 2
    assert {"away/deep/y", "tangled/a", "p/more/x"} <= set(found.table["record"])


@pytest.mark.parametrize("hidden", [False, True])
def test_an_ingest_in_many_tasks_stores_what_one_does(tree, tmp_path, monkeypatch, hidden):
    def ingested(store, paths, workers):
        first = afplatform.ingest(paths, store, workers=workers, pseudonymise_records=hidden)
        for header in tree.glob("flat/[157].hea"):
            header.touch()
        again = afplatform.ingest(paths, store, workers=0)
        assert (again.added, again.unchanged, again.rejected) == (0, first.added, first.rejected)
        return first, afplatform.open_store(store)[["content_hash"]].to_dataframe()

    monkeypatch.setattr(batches, "PART_RECORDS", 4)
    many = ingested(tmp_path / "many.zarr", [tree, tree.parent / "other"], 0 if hidden else 2)
    monkeypatch.undo()
    one = ingested(tmp_path / "one.zarr", [tree.parent / "other", tree], 0)
    assert many[0] == one[0]
    assert [entry.location for entry in one[0].rejected if "a different ECG" in entry.reason] == [
        str(tree.parent / "other/flat/3.hea")
    ]
    pd.testing.assert_frame_equal(many[1], one[1])


def random_texts(rng, count):
    letters, longest = list(rng.choice(["ab", "a\0é€z", "0123456789"])), rng.choice([0, 2, 9, 20])
    lengths = rng.integers(longest * rng.integers(2), longest + 1, count)
    stems = ["", "export/2024/", "export/2025/"][rng.integers(2) :]
    return [
        stems[rng.integers(len(stems))] + "".join(letters[i] for i in rng.integers(len(letters), size=n))
        for n in lengths
    ]


@pytest.mark.parametrize("seed", range(40))
def test_columns_of_text_sort_and_match_as_python_does(seed, monkeypatch):
    monkeypatch.setattr(columnar, "_ROWS_AT_ONCE", 16)
    rng = np.random.default_rng(seed)
    texts = random_texts(rng, seed * 2)
    texts += texts[::3]
    column = pd.concat(
        [pd.Series(["cut off", *texts[:9]], dtype="str")[1:], pd.Series(texts[9:], dtype="str")]
    )
    assert columnar.text_codes(column).tolist() == [sum(other < text for other in texts) for text in texts]
    assert columnar.repeated(column).tolist() == [texts.count(text) > 1 for text in texts]
    known = list(dict.fromkeys(texts[::2]))
    places = columnar.positions_in(pd.Series(known, dtype="str"), column)
    assert places.tolist() == [known.index(text) if text in known else -1 for text in texts]
    for rows in (places, rng.permutation(len(texts))):
        assert columnar.take_texts(column, rows).tolist() == [[*texts, ""][row] for row in rows]


@pytest.mark.parametrize("seed", range(10))
def test_groups_are_the_connected_records(seed):
    rng = np.random.default_rng(seed)
    patients, hashes = rng.choice(["", "", "", *"abcdefghijklm"], 30), rng.integers(60, size=30).astype(str)
    linked = (hashes == hashes[:, None]) | ((patients == patients[:, None]) & (patients != ""))
    found = link_groups(pd.Series(patients, dtype="str"), pd.Series(hashes, dtype="str"))
    assert found.tolist() == pd.factorize(connected_components(linked)[1])[0].tolist()
