import dataclasses
import io
import os
import shutil
import time

import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

import afplatform
from afplatform import StoreError, UsageError
from afplatform.cli import app
from afplatform.evaluation.cohort import has_seen
from afplatform.evaluation.selection import study_records
from afplatform.folder import Folder
from afplatform.store import claims
from afplatform.store.collection import Snapshot
from afplatform.store.labels import labelled_records
from afplatform.store.pseudonyms import load_key
from afplatform.workflows.predict import load_fitted
from tests.store.archive import PIPELINE, files_of, found_in, state, write_ecg
from tests.store.killed_upkeep import COMMITTED, killer


def printed(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False).stdout


def last_ingest(store):
    return afplatform.ingests(store)["ingest"].iloc[-1]


def options_for(command, store):
    first = afplatform.ingests(store)["ingest"][0]
    return {"forget": {"patients": "MRN-700100"}, "compact": {}, "undo": {"ingest": first}}[command]


@pytest.mark.filterwarnings("ignore:Numcodecs codecs are not")
def test_compact_changes_nothing_that_a_user_sees_and_keeps_the_cache(archive):
    store, first = archive.store, Snapshot.of(archive.store)
    labels_then = labelled_records(first).set_index("record")["label"]
    hashes_then = set(first.copies["content_hash"])
    write_ecg(archive.exports / "night0/tracing01", 30)
    afplatform.ingest(archive.exports, store, replace=True, labels={"tracing02": "O"}, workers=0)
    afplatform.ingest({"fine": afplatform.simulate("af", fs=300, duration_s=9, seed=1)}, store)  # of 32 bits
    afplatform.ingest(
        [], store, labels=pd.DataFrame({"record": ["tracing11"], "ward": [""]}), clear_empty=True
    )
    before, ingests = state(store), afplatform.ingests(store)

    result = afplatform.compact(store, workers=1)
    # What is not cached yet is kept apart, since the cache holds whole parts.
    assert (result.parts_before, result.parts, result.label_tables, result.dropped) == (5, 2, 1, 1)
    assert not found_in(files_of(store), {"replaced": archive.samples["night0/tracing01"][500:540]})
    features = afplatform.compute_features(PIPELINE, store, workers=0)
    assert features.attrs["computed"] == 2
    assert afplatform.compact(store.as_uri()).parts == 1
    assert (state(store), afplatform.verify(store, workers=0).ok) == (before, True)
    assert (
        afplatform.ingests(store)["records"].tolist() == (ingests["records"] - (ingests.index == 0)).tolist()
    )
    cached = afplatform.compute_features(PIPELINE, store, workers=0)
    assert cached.attrs["computed"] == 0
    shutil.rmtree(store / "cache/features-1")
    pd.testing.assert_frame_equal(cached, afplatform.compute_features(PIPELINE, store, workers=0))

    snapshot = Snapshot.of(store)
    recalled = labelled_records(snapshot.as_of(first.keys)).set_index("record")["label"]
    pd.testing.assert_series_equal(recalled, labels_then.drop("night0/tracing01"))
    assert snapshot.batches(snapshot.records).tolist() == [5, 1, 4, 1, 2, 2, 2, 3, 3, 3]
    assert hashes_then < set(snapshot.identities["content_hash"])
    assert afplatform.ingest(archive.exports, store, workers=0).unchanged == 9
    afplatform.compact(store)
    assert Snapshot.of(store).id == snapshot.id
    assert len(xr.open_datatree(store, engine="zarr", consolidated=False)["parts"].children) == 1


def test_merged_parts_keep_to_the_size_of_a_part(archive, monkeypatch):
    monkeypatch.setattr("afplatform.store.batches.PART_RECORDS", 7)
    afplatform.compact(archive.store)
    assert [part.n_rows for part in Snapshot.of(archive.store).parts] == [6, 3]


@pytest.mark.parametrize("compacted", [False, True])
def test_undo_gives_back_the_store_from_before(archive, compacted):
    store, before = archive.store, state(archive.store)
    write_ecg(archive.exports / "wrong/one", 31)
    (archive.exports / "wrong/two.xml").write_text("<RestingECG>")
    table = pd.DataFrame({"record": ["one", "tracing01"], "label": ["X", "X"], "height": [170, 180]})
    afplatform.ingest(archive.exports, store, labels=table, workers=0)
    if compacted:
        afplatform.compute_features(PIPELINE, store, workers=0)
        assert afplatform.compact(store).parts == 1
    ingest = last_ingest(store)
    assert printed("ingests", store).splitlines()[-1].split()[::2] == [ingest, "1", "1"]

    assert "2 label rows withdrawn" in printed("undo", store, ingest, "--labels-only", "--yes")
    assert afplatform.records(store)["label"].tolist()[1::8] == ["A", ""]
    assert afplatform.undo(store, ingest).removed == ["wrong/one"]
    assert (state(store), afplatform.info(store)["rejected"]) == (before, [])
    assert afplatform.compute_features(PIPELINE, store, workers=0).attrs["computed"] == 0
    assert afplatform.undo(store, ingest).removed == []
    with pytest.raises(UsageError, match="has no ingest 'last'"):
        afplatform.undo(store, "last")
    assert afplatform.ingest(archive.exports, store, workers=0).added == 1


def test_undo_restores_replaced_samples_unless_compact_has_dropped_them(archive):
    before = state(archive.store)
    write_ecg(archive.exports / "night0/tracing01", 30)
    afplatform.ingest(archive.exports, archive.store, replace=True, workers=0)
    assert afplatform.undo(archive.store, last_ingest(archive.store)).restored == ["night0/tracing01"]
    assert state(archive.store) == before
    afplatform.ingest(archive.exports, archive.store, replace=True, workers=0)
    afplatform.compact(archive.store)
    with pytest.raises(StoreError, match="whose earlier samples compact has since dropped"):
        afplatform.undo(archive.store, last_ingest(archive.store))


def test_undoing_an_earlier_table_leaves_the_later_ones_in_force(archive):
    for label in ("X", ""):
        table = pd.DataFrame({"record": ["tracing01", "tracing02"], "label": [label, "Y" + label]})
        afplatform.ingest([], archive.store, labels=table, clear_empty=True)
    for ingest in afplatform.ingests(archive.store)["ingest"][:-1]:
        afplatform.undo(archive.store, ingest, labels_only=True)
    assert afplatform.records(archive.store)["label"].tolist() == ["", "", "Y", *[""] * 6]


def test_duplicates_are_named_and_listed_and_so_are_all_rejected_files(archive, caplog):
    write_ecg(archive.exports / "again", 1)
    write_ecg(archive.exports / "twin", 2)
    for number in range(70):
        (archive.exports / f"broken{number}.xml").write_text("<RestingECG>")
    result = afplatform.ingest(archive.exports, archive.store, labels={"again": "=N", "twin": "N"}, workers=0)
    assert result.duplicates == [["again", "night0/tracing01"], ["night0/tracing02", "twin"]]
    assert result.contradictions == result.duplicates[:1]
    assert "with different labels: again (=N) = night0/tracing01 (A)" in caplog.text
    listed = pd.read_csv(io.StringIO(printed("records", archive.store, "--duplicates")))
    assert listed["same_as"].tolist() == ["again", "again", "night0/tracing02", "night0/tracing02"]
    assert listed["label"][0] == "'=N"
    assert len(printed("records", archive.store).splitlines()) == 12
    assert len(printed("info", archive.store, "--rejected").splitlines()) == 70


@pytest.fixture(scope="module")
def run_killed(home):
    load_key()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AFPLATFORM_KEY_FILE", str(home / "pseudonym.key"))
        patch.setenv("AFPLATFORM_HOME", str(home / "without runs"))
        with killer() as run:
            yield run


@pytest.mark.parametrize("command", ["forget", "compact", "undo"])
def test_a_kill_leaves_the_old_or_the_new_store_and_repeating_finishes(
    archive, tmp_path, run_killed, command
):
    options, before = options_for(command, archive.store), state(archive.store)
    whole = shutil.copytree(archive.store, tmp_path / "whole")
    getattr(afplatform, command)(whole, **options)
    after, n_files = state(whole), sum(path.is_file() for path in whole.rglob("*"))
    moments = [(1, 1), (1, 42), (COMMITTED, 0), (COMMITTED, 2), (COMMITTED, 60)]
    for roots, steps in moments:
        store = shutil.copytree(archive.store, tmp_path / f"{roots}-{steps}")
        assert run_killed(command, store, options, roots, steps)
        assert afplatform.verify(store, workers=0).ok
        assert state(store) == (after if afplatform.info(store)["audit"] or roots == COMMITTED else before)
        getattr(afplatform, command)(store, **options)
        assert state(store) == after
        assert sum(path.is_file() for path in store.rglob("*")) == n_files
        assert afplatform.compute_features(PIPELINE, store, workers=0).attrs["computed"] == 0


@pytest.mark.parametrize("command", ["forget", "compact", "undo"])
def test_readers_and_ingests_between_the_steps_are_right_or_told(archive, monkeypatch, command):
    store, options, seen, busy = archive.store, options_for(command, archive.store), [], []
    before, lazy = afplatform.records(store).to_csv(), afplatform.signals(store)

    def interleaved(step):
        def run(folder, *arguments):
            step(folder, *arguments)
            if not busy and any(store.glob(f"upkeep/writers/{command}*")):
                busy.append(True)
                seen.append(afplatform.records(store).to_csv())
                with pytest.raises(StoreError, match=f"in use by `afplatform {command}`"):
                    afplatform.ingest([], store, labels={"tracing01": "X"})
                busy.clear()

        return run

    with monkeypatch.context() as patch:
        for name in ("move", "remove_files", "remove"):
            patch.setattr(Folder, name, interleaved(getattr(Folder, name)))
        getattr(afplatform, command)(store, **options)
    after = afplatform.records(store).to_csv()
    assert (seen[0], seen[-1], set(seen)) == (before, after, {before, after})
    with pytest.raises(StoreError, match="was removed while this command was reading it"):
        lazy.compute(scheduler="synchronous")


def test_a_listing_that_a_whole_rewrite_overtakes_starts_again(archive, monkeypatch):
    read_many, before = Folder.read_many, afplatform.records(archive.store)

    def overtaken(folder, keys):
        if keys[0].startswith("parts/"):
            monkeypatch.setattr(Folder, "read_many", read_many)
            afplatform.compact(archive.store)
        return read_many(folder, keys)

    monkeypatch.setattr(Folder, "read_many", overtaken)
    pd.testing.assert_frame_equal(afplatform.records(archive.store), before)
    assert afplatform.info(archive.store)["parts"] == 1


def test_upkeep_waits_for_writers_and_outlasts_those_of_other_machines(archive, monkeypatch):
    folder = Folder(archive.store)
    monkeypatch.setattr(claims, "_RENEWAL_S", 0.01)
    with claims.claim(folder, "ingest") as held:
        with pytest.raises(StoreError, match=f"in use by `afplatform ingest` .process {os.getpid()}"):
            afplatform.compact(archive.store)
        os.utime(archive.store / held.key, (0, 0))
        while not folder.modified_s(held.key):
            time.sleep(0.01)
    foreign = archive.store / "upkeep/writers/ingest+0123456789+1+elsewhere+77+5"
    foreign.touch()
    with pytest.raises(StoreError, match=r"process 77 on elsewhere.*wait 5 minutes"):
        afplatform.compact(archive.store)
    os.utime(foreign, (time.time() - 310,) * 2)
    assert afplatform.compact(archive.store).parts == 1
    with pytest.raises(StoreError, match="another has taken over"):
        claims.Claim(folder, str(foreign.relative_to(archive.store))).check()


def test_a_model_has_still_seen_a_record_that_was_replaced_and_compacted(tmp_path):
    store, ecgs = (
        tmp_path / "store.zarr",
        [afplatform.simulate("af", fs=100, duration_s=5, seed=i) for i in range(3)],
    )
    afplatform.ingest({"trained": ecgs[0], "unseen": ecgs[1]}, store, workers=0)
    hashes = Snapshot.of(store).records["content_hash"][:1].to_numpy(str)
    model = dataclasses.replace(load_fitted(None), trained_hashes=hashes)
    afplatform.ingest({"trained": ecgs[2]}, store, replace=True, workers=0)
    afplatform.compact(store)
    snapshot = Snapshot.of(store)
    records = study_records(snapshot, model.pipeline)
    assert not snapshot.copies["content_hash"].isin(hashes).any()
    assert (records["patient"] == "").all()
    assert has_seen(model, snapshot, records).tolist() == [True, False]
