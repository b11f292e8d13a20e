import shutil
import sys
import threading
from datetime import UTC, datetime

import pytest
import yaml

import afplatform
from afplatform.cluster.pool import Cluster
from afplatform.errors import AfplatformError, FormatError, UsageError
from afplatform.retraining.config import load_config
from afplatform.retraining.intake import take_in
from afplatform.store.collection import Snapshot, open_folder
from afplatform.store.labels import labelled_records
from tests.cohorts import write_labels, write_record
from tests.formats.writers.binary import write_atr


def configure(folder, **settings):
    content = {"pipeline": "af-detection", "store": "ecg.zarr", "exports": "in", "settle_s": 0} | settings
    (folder / "retrain.yaml").write_text(yaml.safe_dump(content))
    return load_config(folder / "retrain.yaml")


def take(folder, **settings):
    config = configure(folder, **settings)
    open_folder(config.store_address, create=True)
    return take_in(config, Cluster(0))


def export(folder, seed, **labels):
    for i, name in enumerate(labels):
        write_record(folder / name, seed=seed + i, duration_s=2)
    write_labels(folder / "labels.csv", [{"record": name, "label": label} for name, label in labels.items()])


def stored(folder):
    records = labelled_records(Snapshot.of(folder / "ecg.zarr"))
    return dict(zip(records["record"], records["label"], strict=True))


def test_the_same_names_in_several_subfolders(tmp_path):
    export(tmp_path / "in/jan", 0, a="N", b="N", c="N")
    take(tmp_path)
    export(tmp_path / "in/later", 10, a="A", b="A", c="A")
    for path in (tmp_path / "in/later").glob("c.*"):
        path.unlink()
    take(tmp_path)
    assert stored(tmp_path) == {"jan/a": "N", "jan/b": "N", "jan/c": "N", "later/a": "A", "later/b": "A"}


def test_the_same_names_in_several_export_folders(tmp_path):
    folders = ["east/out", "west/out", "north/out", "copy"]
    export(tmp_path / folders[0], 0, a="N")
    take(tmp_path, exports=folders[0])
    export(tmp_path / folders[1], 10, a="A", b="A")
    export(tmp_path / folders[2], 20, a="O")
    shutil.copytree(tmp_path / folders[0], tmp_path / "copy")
    assert not take(tmp_path, exports=folders).rejected
    assert stored(tmp_path) == {"a": "N", "west/out/a": "A", "b": "A", "north/out/a": "O"}

    write_labels(tmp_path / "all.csv", [{"record": "a", "label": "O"}])
    with pytest.raises(FormatError, match="several export folders"):
        take(tmp_path, exports=folders, labels="all.csv")


def test_tables_that_disagree_do_not_take_turns(tmp_path):
    export(tmp_path / "in", 0, a="N", b="N")
    write_labels(tmp_path / "fixes-1.csv", [{"record": "a", "label": "A"}])
    snapshots = set()
    for _ in range(2):
        take(tmp_path, labels=["in/labels.csv", "fixes-*.csv"])
        snapshots.add(Snapshot.of(tmp_path / "ecg.zarr").id)
    assert (stored(tmp_path), len(snapshots)) == ({"a": "A", "b": "N"}, 1)


def test_other_samples_under_a_known_name_are_news_once_and_lend_it_no_label(tmp_path):
    export(tmp_path / "in", 0, a="N")
    take(tmp_path)
    export(tmp_path / "in", 10, a="A")
    assert [entry.record for entry in take(tmp_path).rejected] == ["a"]
    assert not take(tmp_path).rejected
    assert stored(tmp_path) == {"a": "N"}
    take(tmp_path, replace=True)
    assert stored(tmp_path) == {"a": "A"}


def test_growing_files_drafts_and_half_pairs_wait(tmp_path):
    export(tmp_path / "whole", 0, done="N", growing="A", half="A")
    shutil.copytree(tmp_path / "whole", tmp_path / "in")
    (tmp_path / "in/half.dat").rename(tmp_path / "in/.half.dat.Xy12Zq")
    stop = threading.Event()

    def copy_slowly():
        while not stop.wait(0.01):
            with (tmp_path / "in/growing.dat").open("ab") as file:
                file.write(b"\0\0")

    writer = threading.Thread(target=copy_slowly)
    writer.start()
    try:
        intake = take(tmp_path, settle_s=0.5)
    finally:
        stop.set()
        writer.join()
    assert (stored(tmp_path), intake.rejected) == ({"done": "N"}, [])
    assert {str(tmp_path / "in/growing.hea"), str(tmp_path / "in/half.hea")} <= set(intake.waiting)

    (tmp_path / "in/.half.dat.Xy12Zq").rename(tmp_path / "in/half.dat")
    shutil.copy2(tmp_path / "whole/growing.dat", tmp_path / "in")
    assert not take(tmp_path).waiting
    assert stored(tmp_path) == {"done": "N", "growing": "A", "half": "A"}


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux shows what is open for writing")
@pytest.mark.parametrize("cut", [3, 16])
def test_a_stalled_copy_of_the_label_table_waits(tmp_path, cut):
    export(tmp_path / "in", 0, a="N")
    text = "record,label\na,AFL\n"
    with (tmp_path / "in/labels.csv").open("w") as file:
        print(text[:cut], end="", file=file, flush=True)
        assert take(tmp_path).waiting == [file.name]
        assert stored(tmp_path) == {"a": ""}
        file.write(text[cut:])
    take(tmp_path)
    assert stored(tmp_path) == {"a": "AFL"}


def annotations(folder):
    return labelled_records(Snapshot.of(folder / "ecg.zarr"))["rhythm_annotations"].tolist()


def test_an_annotation_file_that_comes_later_is_reported(tmp_path, caplog):
    export(tmp_path / "in", 0, a="N")
    take(tmp_path)
    write_atr(tmp_path / "in/a", {300: "(AFIB"})
    take(tmp_path)
    assert "a: the rhythm annotations differ" in caplog.text
    take(tmp_path, replace=True)
    assert annotations(tmp_path) == ["1.000 2.000 AFIB"]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux shows which files are open for writing")
def test_a_record_waits_for_its_annotation_file(tmp_path):
    export(tmp_path / "in", 0, a="N")
    with write_atr(tmp_path / "in/a", {300: "(AFIB"}).open("ab"):
        assert take(tmp_path).waiting == [str(tmp_path / "in/a.hea")]
    take(tmp_path)
    assert annotations(tmp_path) == ["1.000 2.000 AFIB"]


def test_annotation_tables_speak_of_the_records_beside_them_and_the_later_counts(tmp_path):
    for seed, (month, rhythm) in enumerate({"feb": "AFIB", "jan": "N"}.items()):
        export(tmp_path / "in" / month, seed, a="N")
        (tmp_path / "in" / month / "rhythms.csv").write_text(f"record,onset,offset,rhythm\na,0,1,{rhythm}\n")
    (tmp_path / "fixes.csv").write_text("record,onset,offset,rhythm\njan/a,1,2,AFL\n")
    snapshots = set()
    for _ in range(2):
        take(tmp_path, annotations=["in/*/rhythms.csv", "fixes.csv"])
        snapshots.add(Snapshot.of(tmp_path / "ecg.zarr").id)
    assert (annotations(tmp_path), len(snapshots)) == (["0.000 1.000 AFIB", "1.000 2.000 AFL"], 1)


def test_a_missing_folder_is_no_empty_one(tmp_path):
    with pytest.raises(AfplatformError, match="does not exist"):
        take(tmp_path)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"export": "x"}, "unknown key export"),
        ({"rule": {"gain": 1}}, "unknown key rule.gain"),
        ({"format_version": 2}, "upgrade"),
        ({"schedule": "nightly"}, "cron expression"),
        ({"schedule": "0 0 30 2 *"}, "cron expression"),
        ({"timezone": "Mars/Olympus"}, "no zone"),
        ({"held_out_share": 1}, "held_out_share"),
        ({"units": "furlong"}, "unit"),
        ({"pipeline": "none.yaml"}, "no pipeline"),
    ],
)
def test_wrong_settings(tmp_path, settings, message):
    with pytest.raises(UsageError, match=message):
        configure(tmp_path, **settings)


def test_a_nightly_start_comes_once_when_the_clocks_go_back(tmp_path):
    config = configure(tmp_path, schedule="30 2 * * *", timezone="Europe/Vienna")
    first = config.next_start(datetime(2025, 10, 25, 12, tzinfo=UTC).timestamp())
    assert first.astimezone(UTC) == datetime(2025, 10, 26, 0, 30, tzinfo=UTC)
    for later_s in (1, 2400):
        following = config.next_start(first.timestamp() + later_s)
        assert following.astimezone(UTC) == datetime(2025, 10, 27, 1, 30, tzinfo=UTC)


@pytest.mark.parametrize("hidden", [False, True])
def test_the_forgotten_stay_out_and_their_labels_go_to_no_namesake(tmp_path, hidden):
    store, settings = tmp_path / "ecg.zarr", {"exports": ["east", "west"], "pseudonymise_records": hidden}

    def labels(*names):
        return [stored(tmp_path)[record] for record in afplatform.lookup(store, records=names)["record"]]

    export(tmp_path / "east", 0, a="N", b="N")
    export(tmp_path / "west", 10, a="A", c="A")
    export(tmp_path / "west/old", 20, b="O")
    rows = [{"record": "c", "patient": "P-77"}]
    take(tmp_path, **settings)
    assert labels("a", "b", "west/a", "c", "old/b") == list("NNAAO")
    afplatform.ingest([], store, labels=write_labels(tmp_path / "patients.csv", rows))
    afplatform.forget(store, records=["west/a", "old/b"], patients="P-77")
    assert not take(tmp_path, **settings).rejected
    for path in [*tmp_path.glob("west/a.*"), *tmp_path.glob("west/old/b.*")]:
        path.unlink()
    write_record(tmp_path / "west/new/d", seed=30, duration_s=2)
    write_labels(tmp_path / "west/new/labels.csv", [{"record": "d", "label": "A", "patient": "P-77"}])
    assert not take(tmp_path, **settings).rejected
    assert (len(stored(tmp_path)), labels("a", "b")) == (2, ["N", "N"])
    assert afplatform.info(store)["labels_without_record"] == 0


def test_a_forgotten_records_row_does_not_pass_to_a_later_file_of_its_name(tmp_path, caplog):
    write_record(tmp_path / "in/2023/a", seed=0, duration_s=2)
    write_labels(tmp_path / "all.csv", [{"record": "a", "label": "A", "patient": "P-77"}])
    take(tmp_path, labels="all.csv")
    afplatform.forget(tmp_path / "ecg.zarr", patients="P-77")
    shutil.rmtree(tmp_path / "in/2023")
    write_record(tmp_path / "in/2024/a", seed=1, duration_s=2)
    write_labels(tmp_path / "all.csv", [{"record": "a", "label": "A"}])
    take(tmp_path, labels="all.csv")
    assert stored(tmp_path) == {"2024/a": ""}
    assert "left out the rows for 2024/a, whose ids also fit a forgotten record" in caplog.text
