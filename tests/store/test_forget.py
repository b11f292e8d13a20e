import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import afplatform
from afplatform import AfplatformError, FormatError, StoreError, UsageError
from afplatform.cli import app
from afplatform.extraction.cache import FeatureCache
from afplatform.formats.labels.lists import read_ids
from afplatform.store.collection import Snapshot
from afplatform.store.pseudonyms import load_key
from tests.store.archive import PIPELINE, files_of, found_in, state, write_ecg

PATIENT = "MRN-700100"
THEIRS = [f"night{night}/tracing{night}0" for night in range(3)]


def ids(store):
    return afplatform.records(store)["record"].tolist()


def test_nothing_of_a_patient_is_left_and_the_same_exports_do_not_bring_them_back(archive):
    store, exports, tables = archive.store, archive.exports, pd.concat(archive.tables)
    # Their traces: a replaced ECG that compact has dropped and one that it has not, a copy under another name,
    # a corrected label, a label of the patient, a row without a record, annotations, rejected files, a cache
    # that this release does not know, and an unfinished part.
    write_ecg(exports / THEIRS[0], 40)
    hashes = Snapshot.of(store).records.set_index("record")["content_hash"][THEIRS].tolist()
    afplatform.ingest(exports, store, replace=True, labels={THEIRS[0]: "afterthought"}, workers=0)
    afplatform.compact(store)
    latest = write_ecg(exports / THEIRS[1], 41, PATIENT)
    write_ecg(exports / "stray/duplicate", 6)
    (exports / "night2/tracing20.xml").write_text("<RestingECG>")
    (exports / "mrn-700100 scan.xml").write_text("<RestingECG>")
    rhythms = pd.DataFrame({"record": [THEIRS[2]], "onset": [1.234], "offset": [5.678], "rhythm": ["AFIB"]})
    by_patient = pd.DataFrame({"patient": [PATIENT, "MRN-700101"], "score": ["0.8675309", "0.5"]})
    early = pd.DataFrame({"record": ["night9/awaited"], "patient": [PATIENT], "label": ["N"]})

    def ingest_all():
        return [
            afplatform.ingest(
                exports, store, labels=by_patient, annotations=rhythms, replace=True, workers=0
            ),
            afplatform.ingest([], store, labels=early),
        ][0]

    ingest_all()
    features = afplatform.compute_features(PIPELINE, store, workers=0)
    part = sorted(store.glob("parts/0*"))[0]
    shutil.copytree(part, unfinished := store / "parts/000099-00000000-0123456789")
    (unfinished / "zarr.json").rename(unfinished / "pending.json")
    (store / "cache/later-9").mkdir()
    (store / f"cache/later-9/{part.name}.npy").write_text("embedding")

    needles = {name: samples[500:540] for name, samples in archive.samples.items() if name in THEIRS[1:]}
    texts = [
        "tracing00",
        "tracing10",
        "tracing20",
        "duplicate",
        "awaited",
        "700100",
        "rarity1",
        "afterthought",
    ]
    texts += ["annex", "0.8675309", "1.234 5.678", "embedding", load_key().pseudonym(PATIENT), *hashes]
    own = (
        features[features["record"] == THEIRS[1]]
        .select_dtypes(float)
        .iloc[0]
        .drop("start_s", errors="ignore")
    )
    needles |= {text: text for text in texts} | {"latest": latest[500:540], "features": own.to_numpy()[:2]}
    assert found_in(files_of(store), needles) == set(needles)
    others = afplatform.records(store).query("record not in @THEIRS and record != 'stray/duplicate'")

    result = afplatform.forget(store, patients=" mrn-700100")
    assert (result.records, result.patients, result.rejections) == ([*THEIRS, "stray/duplicate"], 1, 2)
    for _ in range(2):
        assert found_in(files_of(store), needles) == set()
        pd.testing.assert_frame_equal(afplatform.records(store), others.reset_index(drop=True))
        again = ingest_all()
        assert (again.added, again.rejected, again.labels_changed, len(again.forgotten)) == (0, [], 0, 5)
        assert afplatform.ingest([], store, labels=tables).labels_changed == 0
    assert afplatform.verify(store, workers=0).ok
    for name in others["record"]:
        np.testing.assert_allclose(
            afplatform.read(store, record=name)["signal"][0], archive.samples[name] / 1000
        )
    kept = afplatform.compute_features(PIPELINE, store, workers=0)
    assert kept.attrs["computed"] == 0
    pd.testing.assert_frame_equal(
        kept, features[features["record"].isin(others["record"])].reset_index(drop=True)
    )
    [entry] = afplatform.info(store)["audit"]
    assert entry | {"time": "", "label_rows": 0} == {
        "time": "",
        "action": "forget",
        "patients": 1,
        "records": 4,
        "label_rows": 0,
    }


def test_other_names_and_new_ecgs_of_the_patient_are_kept_out_too(archive, tmp_path, caplog):
    afplatform.forget(archive.store, patients=PATIENT)
    new = tmp_path / "new"
    for name, seed, patient in [
        ("renamed", 0, None),
        ("cart", 50, PATIENT),
        ("listed", 51, None),
        ("other", 52, None),
    ]:
        write_ecg(new / name, seed, patient)
    table = {"record": ["renamed", "cart", "LISTED.hea", "other", "Tracing10"], "label": list("VWXYZ")}
    table["patient"] = ["", "", PATIENT, "", ""]
    result = afplatform.ingest(new, archive.store, labels=pd.DataFrame(table), workers=0)
    assert (result.added, result.forgotten, result.labels_changed) == (1, ["cart", "listed", "renamed"], 1)
    assert result.labels_without_record == []

    afplatform.ingest([], archive.store, labels=pd.DataFrame({"record": ["other"], "patient": [PATIENT]}))
    assert "gives the stored records other to a patient who was forgotten" in caplog.text


def test_a_record_goes_alone_and_repeating_takes_no_other(archive):
    write_ecg(archive.exports / "tracing10", 60)
    afplatform.ingest(archive.exports, archive.store, workers=0)
    assert afplatform.forget(archive.store, records=["tracing10", "tracing10.hea"]).records == ["tracing10"]
    assert afplatform.forget(archive.store, records="tracing10").already == ["tracing10"]
    result = afplatform.forget(archive.store, records="TRACING20.hea")
    assert result.records == [THEIRS[2]]
    assert "2 records share a patient id with these, and stay" in result.notes[0]
    write_ecg(archive.exports / "later", 61, PATIENT)
    assert afplatform.ingest(archive.exports, archive.store, workers=0).added == 1
    assert len(ids(archive.store)) == 9


def test_a_record_that_was_given_to_the_patient_by_mistake_stays(archive):
    for patient in (PATIENT, "MRN-700101"):
        afplatform.ingest(
            [], archive.store, labels=pd.DataFrame({"record": ["tracing01"], "patient": [patient]})
        )
    assert afplatform.forget(archive.store, patients=PATIENT).records == THEIRS
    assert not found_in(files_of(archive.store), {"pseudonym": load_key().pseudonym(PATIENT)})
    assert afplatform.lookup(archive.store, patients="MRN-700101")["record"].tolist() == ["night0/tracing01"]


def test_a_file_name_never_passes_from_a_forgotten_record_to_another(archive, caplog):
    afplatform.forget(archive.store, patients=PATIENT, records="tracing01")
    for seed, name in enumerate(["tracing10", "tracing01"], 60):
        write_ecg(archive.exports / "next year" / name, seed)
    afplatform.ingest(archive.exports, archive.store, workers=0)
    with pytest.raises(UsageError, match="fits both 'next year/tracing10' and a record that is already"):
        afplatform.forget(archive.store, records="tracing10")
    again = CliRunner().invoke(app, ["forget", str(archive.store), "--record", "tracing01"])
    assert "already forgotten, and stay: next year/tracing01" in again.stdout
    assert afplatform.ingest([], archive.store, labels={"tracing10": "rarity1"}).labels_changed == 0
    assert "also fit a forgotten record" in caplog.text
    assert (
        afplatform.ingest(archive.exports, archive.store, labels={"next year/tracing10": "N"}).labels_changed
        == 1
    )


def test_an_id_that_has_passed_to_someone_else_loses_the_patients_samples_and_labels(archive):
    later = write_ecg(archive.exports / THEIRS[0], 40)
    table = pd.DataFrame({"record": [THEIRS[0]], "patient": ["MRN-9"], "label": ["N"]})
    afplatform.ingest(archive.exports, archive.store, labels=table, replace=True, workers=0)
    needles = {"samples": archive.samples[THEIRS[0]][500:540], "label": "rarity0", "ward": "annex"}
    assert found_in(files_of(archive.store), needles) == set(needles)
    assert afplatform.forget(archive.store, patients=PATIENT).records == THEIRS[1:]
    assert found_in(files_of(archive.store), needles) == set()
    assert afplatform.records(archive.store)["label"][0] == "N"
    np.testing.assert_allclose(afplatform.read(archive.store, record=THEIRS[0])["signal"][0], later / 1000)


@pytest.mark.parametrize("pseudonyms", [False, True])
def test_an_id_that_is_in_a_rejected_files_name_by_chance_does_not_claim_it(tmp_path, pseudonyms):
    write_ecg(tmp_path / "in/2024/a", 0, "17")
    for name in ("4711", *"bcd"):
        (tmp_path / f"in/2024/{name}.xml").write_text("<RestingECG>")
    store = tmp_path / "ecg.zarr"
    rejected = afplatform.ingest(tmp_path / "in", store, pseudonymise_records=pseudonyms, workers=0).rejected
    by_chance = set(re.findall(r"[1-9]\d{2,}", " ".join(entry.record for entry in rejected[1:])))
    result = afplatform.forget(store, patients=["004711", *by_chance])
    assert by_chance
    assert (result.rejections, set(result.unknown)) == (1, by_chance)


def test_everyone_can_be_forgotten(archive):
    afplatform.forget(archive.store, records=ids(archive.store))
    assert (afplatform.verify(archive.store).ok, ids(archive.store)) == (True, [])
    assert afplatform.compact(archive.store).parts == 0
    assert afplatform.forget(archive.store, records=THEIRS).already == THEIRS
    assert afplatform.ingest(archive.exports, archive.store, workers=0).added == 0


def test_a_wrong_id_key_or_damaged_part_changes_nothing(archive, tmp_path, monkeypatch):
    with pytest.raises(UsageError, match="holds nothing of MRN-7001, so nothing was forgotten"):
        afplatform.forget(archive.store, patients="MRN-7001")
    (tmp_path / "other.key").write_text("another key altogether")
    with monkeypatch.context() as patch:
        patch.setenv("AFPLATFORM_KEY_FILE", str(tmp_path / "other.key"))
        with pytest.raises(StoreError, match="another key"):
            afplatform.forget(archive.store, patients=PATIENT)
    assert afplatform.info(archive.store)["format_version"] == 1
    sorted(archive.store.glob("parts/*/counts/c/0"))[-1].write_bytes(b"garbage")
    with pytest.raises(StoreError, match="is damaged"):
        afplatform.forget(archive.store, patients=PATIENT)
    assert (len(ids(archive.store)), afplatform.verify(archive.store, workers=0).unfinished) == (9, [])


def test_a_store_that_has_lost_what_it_forgot_takes_nothing_in(archive):
    afplatform.forget(archive.store, patients=PATIENT)
    shutil.rmtree(archive.store / "forgotten")
    assert "forgotten is incomplete" in afplatform.verify(archive.store, workers=0).problems[0]
    with pytest.raises(StoreError, match="forgotten is incomplete"):
        afplatform.ingest(archive.exports, archive.store, workers=0)


def test_features_that_are_computed_meanwhile_are_not_cached_afterwards(archive):
    snapshot = Snapshot.of(archive.store)
    cache, part = FeatureCache(snapshot.folder), snapshot.parts[0].name
    [fingerprint] = cache.by_part()[part]
    rows = cache.get(fingerprint, part)
    afplatform.forget(archive.store, patients=PATIENT)
    cache.put(fingerprint, part, rows)
    assert part not in cache.by_part()


def test_the_command_shows_first_asks_and_takes_a_list(archive, tmp_path):
    cubes, before = tmp_path / "elsewhere/cubes", state(archive.store)
    afplatform.transform(archive.store, "stft", out=cubes, max_windows=1, fmax_hz=5, step=50, workers=0)
    (tmp_path / "ids.csv").write_text(f"Name;MRN\nA;{PATIENT}\nB;MRN-0\n", encoding="utf-16")
    words = ["forget", str(archive.store), "--patients-from", str(tmp_path / "ids.csv")]
    for answer in ("", "n\n"):
        refused = CliRunner().invoke(app, words, input=answer)
        assert isinstance(refused.exception, AfplatformError)
        assert all(text in refused.stdout for text in ("to remove: 3 records", *THEIRS, str(cubes), "MRN-0"))
    assert state(archive.store) == before
    done = CliRunner().invoke(app, [*words, "--json"], input="y\n")
    assert (done.exit_code, json.loads(done.stdout)["unknown"], len(ids(archive.store))) == (3, ["MRN-0"], 6)
    assert CliRunner().invoke(app, ["forget", str(archive.store), "--patient", PATIENT]).exit_code == 0


def test_what_arrives_while_the_question_is_open_is_not_removed_unseen(archive):
    def meanwhile(erasure):
        write_ecg(archive.exports / "later", 61, PATIENT)
        return afplatform.ingest(archive.exports, archive.store, workers=0)

    with pytest.raises(StoreError, match="has changed meanwhile"):
        afplatform.forget(archive.store, patients=PATIENT, confirm=meanwhile)
    assert len(ids(archive.store)) == 10


@pytest.mark.parametrize(
    "text",
    [
        "007\r\n\r\nAB 12\r\n",
        "\ufeffPatient ID\n007\nAB 12",
        'id\n"007"\nAB 12\n',
        "Withdrawals\nwhen,mrn\n1,007\n2,AB 12\n",
    ],
)
def test_lists_of_ids_as_people_write_them(tmp_path, text):
    (tmp_path / "ids.txt").write_text(text, newline="")
    assert read_ids(tmp_path / "ids.txt", "patient") == ["007", "AB 12"]


@pytest.mark.parametrize(
    ("text", "expected"), [("# May 2024\n#12\n7\n", ["#12", "7"]), ("patient\n12.0\n7.0\n", ["12", "7"])]
)
def test_no_id_of_a_list_is_passed_over(tmp_path, text, expected):
    (tmp_path / "ids.txt").write_text(text)
    assert read_ids(tmp_path / "ids.txt", "patient") == expected


@pytest.mark.parametrize(
    "text",
    [
        "",
        "patient\n",
        "5\npatient\n7\n",
        "patient\n12,345\n",
        "record\n007\n",
        "1,007\n2,008\n",
        "\u0410\u0411-12\n",
    ],
)
def test_a_list_that_leaves_doubt_is_refused(tmp_path, text):
    (tmp_path / "ids.txt").write_text(text, encoding="cp1251")
    with pytest.raises(FormatError, match=r"ids\.txt: it "):
        read_ids(tmp_path / "ids.txt", "patient")
