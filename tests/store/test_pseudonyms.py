import errno
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

import afplatform
from afplatform import FormatError, StoreError
from afplatform.store.pseudonyms import load_key
from tests.store.archive import files_of, found_in, write_ecg

NAMES = ["Müller Anna/0004711", "Müller Anna/Rest", "Okafor/Rest", "Okafor/Stress"]


@pytest.fixture
def private(tmp_path):
    for seed, name in enumerate(NAMES):
        write_ecg(tmp_path / "Cardiology" / name, seed)
    (tmp_path / "Cardiology/Lindqvist.xml").write_text("<RestingECG>")
    afplatform.ingest(tmp_path / "Cardiology", tmp_path / "store", pseudonymise_records=True, workers=0)
    return tmp_path / "store"


def test_no_name_is_stored_and_later_tables_still_find_their_records(private, tmp_path, caplog):
    labels = {
        "4711": "a",
        "müller anna\\REST.hea": "b",
        "Okafor/Rest": "c",
        "stress.dat": "d",
        "Novak/x1": "e",
    }
    rhythms = pd.DataFrame({"record": ["Stress", "Haddad"], "onset": 1, "offset": 5, "rhythm": "AFIB"})
    afplatform.ingest([], private, labels=labels, annotations=rhythms)
    afplatform.ingest(
        [], private, labels=pd.DataFrame({"record": ["Stress"], "kind": ["Stress"], "bmi": [22]})
    )
    assert {"kind", "bmi"} & set(afplatform.records(private)) == {"bmi"}
    write_ecg(tmp_path / "Cardiology/Novak/x1", 9)
    result = afplatform.ingest(tmp_path / "Cardiology", private, workers=0)  # it needs the option only once
    assert (result.added, result.unchanged, result.unlabelled, result.annotated) == (1, 4, [], 1)
    assert result.rejected[0].location.endswith("Lindqvist.xml")

    found = afplatform.lookup(private, records=[*NAMES, "x1"])["record"]
    assert afplatform.records(private).set_index("record")["label"][found].tolist() == list("abcde")
    assert afplatform.read(private, record=NAMES[3]).attrs["record"] == found[3]
    words = ["ller", "4711/", "0004711", "Okafor", "Stress", "Lindqvist", "Cardiology", "Novak", "Haddad"]
    files = {name.removeprefix(str(tmp_path)): data for name, data in files_of(private).items()}
    assert found_in(files | {"log": caplog.text.encode()}, {word: word for word in words}) == set()
    assert afplatform.ingest([], private, labels=afplatform.records(private)).labels_without_record == []
    with pytest.raises(FormatError, match="fits 2 records"):
        afplatform.ingest([], private, labels={"Rest": "f"})


def test_the_keys_holder_finds_files_and_forgets_by_name(private, tmp_path, monkeypatch):
    assert len(afplatform.forget(private, records=["Okafor/Rest", "lindqvist.xml"]).records) == 1
    result = afplatform.ingest(tmp_path / "Cardiology", private, labels={"okafor/rest": "c"}, workers=0)
    assert (result.added, result.rejected, result.labels_changed) == (0, [], 0)
    (tmp_path / "Cardiology/Ito.xml").write_text("<RestingECG>")
    monkeypatch.setenv("AFPLATFORM_JOB_FOLDER", str(tmp_path))
    assert "Ito" not in str(afplatform.ingest(tmp_path / "Cardiology", private, workers=0).rejected)
    files = afplatform.lookup(private, exports=tmp_path / "Cardiology")
    assert files["status"].str[:6].tolist() == ["reject", "forgot", "stored", "stored", "forgot", "stored"]
    assert files["record"][0] == afplatform.info(private)["rejected"][0]["record"]

    monkeypatch.setenv("AFPLATFORM_HOME", str(tmp_path / "stranger"))
    assert len(afplatform.records(private)) == 3
    with pytest.raises(StoreError, match="another key"):
        afplatform.lookup(private, records=NAMES)


def test_a_store_with_names_in_clear_cannot_pretend_otherwise(archive):
    with pytest.raises(StoreError, match="already names its records by their files"):
        afplatform.ingest(archive.exports, archive.store, pseudonymise_records=True)


@pytest.mark.parametrize(
    ("name", "in_file", "table", "warns"),
    [
        ("ECG_0047113_rest", "47113", None, True),
        ("ab-902/1", None, {"record": ["ab-902/1"], "patient": ["AB902"]}, True),
        ("47113", None, {"patient": ["047113"], "label": ["N"]}, True),
        ("147113", "47113", {"record": ["147113"], "patient": ["47113"]}, False),
        ("ecg1", "1", None, False),
    ],
)
def test_names_that_hold_patient_ids_are_warned_of(tmp_path, caplog, name, in_file, table, warns):
    write_ecg(tmp_path / "in" / name, 1, in_file)
    for hidden in (True, False):
        assert "--pseudonymise-records" not in caplog.text
        labels = table and pd.DataFrame(table)
        afplatform.ingest(tmp_path / "in", tmp_path / str(hidden), labels=labels, pseudonymise_records=hidden)
    assert ("--pseudonymise-records" in caplog.text) == warns


def test_first_users_agree_on_a_key_where_there_are_no_hard_links(tmp_path, monkeypatch):
    def refuse(*arguments, **options):
        raise OSError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, "link", refuse)
    start = threading.Barrier(6)
    for attempt in range(10):
        monkeypatch.setenv("AFPLATFORM_HOME", str(home := tmp_path / str(attempt)))
        with ThreadPoolExecutor(6) as pool:
            assert len(set(pool.map(lambda _: (start.wait(), load_key().secret)[1], range(6)))) == 1
        assert [(path.name, path.stat().st_mode & 0o777) for path in home.iterdir()] == [
            ("pseudonym.key", 0o600)
        ]
