"""Labels from the public databases' own tables, from WFDB headers, and from devices' statements."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

import afplatform
from afplatform.formats import triage
from afplatform.formats.labels.ids import match_records
from afplatform.formats.labels.reader import read_labels
from afplatform.store import parts
from afplatform.store.schema import FILE_CODES, FILE_RHYTHM
from tests.cohorts import write_record
from tests.formats.reading import edit
from tests.formats.writers import WRITERS, Identity, simulated_ecg

PTBXL = """\
ecg_id,patient_id,age,sex,site,recording_date,report,scp_codes,heart_axis,strat_fold,filename_lr,filename_hr
1,71.0,300.0,1,0.0,1990-01-02 09:00:00,vorhofflimmern Zzyzx,"{'IMI': 50.0, 'AFIB': 0.0}",LAD,10,\
records100/00000/00001_lr,records500/00000/00001_hr
2,71.0,56.0,0,2.0,1990-02-03 10:00:00,sinusrhythmus Zzyzx,"{'NORM': 100.0, 'SR': 0.0}",,3,\
records100/00000/00002_lr,records500/00000/00002_hr
"""
STATEMENTS = ",diagnostic_class,diagnostic_subclass\nNORM,NORM,NORM\nIMI,MI,IMI\nSR,,\nAFIB,,\n"
MIMIC = """\
subject_id,study_id,cart_id,ecg_time,report_0,report_1,rr_interval,p_onset,p_axis
10000001,40000001,6000001,2180-01-01 08:00:00,Atrial fibrillation,Zzyzx,500,29999,32767
10000001,40000002,6000001,2180-02-01 08:00:00,Cannot rule out,atrial flutter,800,40,-12
"""
CODE15 = """\
exam_id,age,is_male,nn_predicted_age,1dAVb,RBBB,LBBB,SB,ST,AF,patient_id,death,timey,normal_ecg,trace_file
590673,67,True,67.1,False,True,False,False,False,True,1724,False,1.5,False,exams_part0.hdf5
214626,34,False,41.5,False,False,False,False,False,False,51421,,,True,exams_part0.hdf5
"""


def ingest(*arguments, **options):
    return afplatform.ingest(*arguments, workers=0, **options)


def written(path, text):
    path.write_text(text)
    return path


def with_comment(path, comment, seed):
    write_record(path, seed=seed)
    with open(f"{path}.hea", "a") as file:
        file.write(f"{comment}\n")


def column(store, name):
    return afplatform.records(store).set_index("record")[name].to_dict()


@pytest.mark.parametrize(
    "names", [["{}_hr"], ["00000/{}_lr"], ["records100/00000/{}_lr", "records500/00000/{}_hr"]]
)
def test_ptbxl_table_labels_either_rate_in_any_folder(names, tmp_path):
    for seed, name in enumerate(name.format(number) for name in names for number in ("00001", "00002")):
        write_record(tmp_path / "in" / name, seed=seed)
    written(tmp_path / "scp_statements.csv", STATEMENTS)
    result = ingest(tmp_path / "in", tmp_path / "s", labels=written(tmp_path / "t.csv", PTBXL))
    assert result.unlabelled == result.labels_without_record == []
    table = afplatform.records(tmp_path / "s")
    shown = table[
        ["label", "age", "sex", "split", "strat_fold", "scp_codes", "diagnoses", "diagnostic_class"]
    ]
    assert shown.to_numpy().tolist() == len(names) * [
        ["AF", 90, "female", "test", 10, "IMI;AFIB", "AF;LAD;MI", "MI"],
        ["other", 56, "male", "train", 3, "NORM;SR", "NORM;NSR", "NORM"],
    ]
    assert table["patient"].nunique() == 1
    assert "Zzyzx" not in table.to_csv()
    assert "machine_rhythm" not in table


def test_ptbxl_table_takes_a_chosen_label_and_refuses_damaged_statements(tmp_path):
    written(tmp_path / "scp_statements.csv", STATEMENTS)
    options = afplatform.LabelOptions(columns={"label": "diagnostic_class", "record": "filename_hr"})
    rows = read_labels(written(tmp_path / "t.csv", PTBXL), options).rows
    assert rows[["record", "label"]].to_numpy().tolist()[0] == ["records500/00000/00001_hr", "MI"]
    with pytest.raises(afplatform.FormatError, match="line 2, column 'scp_codes'"):
        read_labels(written(tmp_path / "t.csv", PTBXL.replace("'AFIB'", "AFIB")))


def test_mimic_tables_are_keyed_by_study(tmp_path):
    for number in (1, 2):
        write_record(tmp_path / f"in/files/p1000/p10000001/s4000000{number}/4000000{number}", seed=number)
    ingest(tmp_path / "in", tmp_path / "s", labels=written(tmp_path / "m.csv", MIMIC), machine_rhythm=True)
    table = afplatform.records(tmp_path / "s")
    assert table[["time", "machine_rhythm", "p_onset", "p_axis"]].fillna("").to_numpy().tolist() == [
        ["2180-01-01T08:00:00", "AF", "", ""],
        ["2180-02-01T08:00:00", "", 40, -12],
    ]
    assert not table.filter(regex="report|cart|study").columns.size
    listing = (
        "subject_id,study_id,file_name,ecg_time,path\n1,40000001,40000001,2180-01-01 08:00:00,files/a/b\n"
    )
    rows = read_labels(written(tmp_path / "l.csv", listing)).rows
    assert rows.to_dict("records") == [{"record": "40000001", "patient": "1", "time": "2180-01-01T08:00:00"}]


def test_code15_table_labels_the_records_of_its_hdf5_files(tmp_path):
    signal = simulated_ecg(duration_s=3, fs=100).millivolts.T
    with h5py.File(tmp_path / "exams_part0.hdf5", "w") as file:
        file.update(exam_id=[214626, 590673], tracings=np.stack([signal, 2 * signal]))
    table = written(tmp_path / "exams.csv", CODE15)
    ingest(tmp_path / "exams_part0.hdf5", tmp_path / "s", labels=table, fs=100, units="mV")
    rows = afplatform.records(tmp_path / "s")
    assert rows[["record", "label", "age", "sex", "RBBB"]].to_numpy().tolist() == [
        ["214626", "other", 34, "female", "False"],
        ["590673", "AF", 67, "male", "True"],
    ]
    options = afplatform.LabelOptions(columns={"label": "RBBB"})
    chosen = read_labels(table, options).rows[["patient", "label"]]
    assert chosen.to_numpy().tolist() == [["code-1724", "True"], ["code-51421", "False"]]
    with pytest.raises(afplatform.FormatError, match="line 2, column 'AF'"):
        read_labels(written(table, CODE15.replace("True,1724", "maybe,1724")))


@pytest.mark.parametrize(
    ("other", "key", "first"), [("age", "record", "7"), ("file", "record", "61"), ("mrn", "patient", "61")]
)
def test_exam_id_is_the_record_where_nothing_else_is_the_key(other, key, first):
    table = read_labels(pd.DataFrame({"exam_id": [7, 8], other: [61, 62], "label": ["AF", "N"]}))
    assert (table.key, table.rows[key][0]) == (key, first)


@pytest.mark.parametrize("extension", [e for e in triage._ECG_EXTENSIONS if e != ".zip"])
def test_a_table_may_name_a_record_with_any_ecg_extension(extension):
    assert match_records([f"a{extension}"], ["a", "b"]) == {f"a{extension}": "a"}


def test_the_study_id_of_a_trial_is_no_record():
    table = pd.DataFrame({"subject_id": ["a1", "a2"], "study_id": ["T7", "T7"], "label": ["AF", "N"]})
    assert read_labels(table).key == "patient"


def test_header_codes_are_a_column_that_a_table_can_correct(tmp_path, caplog):
    comments = ["#Dx: 164889003,713427006", "# Dx: 426783006, Zzyzx", "#Dx: no AF", "#Dx: AF,RBBB"]
    for seed, comment in enumerate(comments):
        with_comment(tmp_path / "in" / f"r{seed}", comment, seed)
    store = tmp_path / "s"
    assert ingest(tmp_path / "in", store).diagnosed == 3
    assert column(store, "diagnoses") == {"r0": "AF;CRBBB", "r1": "NSR", "r2": "", "r3": "AF;CRBBB"}
    assert column(store, "snomed_codes")["r0"] == "164889003;713427006"
    assert "r1: part of its Dx line" in caplog.text
    assert "Zzyzx" not in afplatform.records(store).to_csv() + caplog.text
    ingest([], store, labels=pd.DataFrame({"record": ["r1"], "diagnoses": ["AFL;LAD"]}))
    assert list(column(store, "diagnoses").values()) == ["AF;CRBBB", "AFL;LAD", "", "AF;CRBBB"]


def test_replace_reads_the_headers_that_an_earlier_release_stored(tmp_path, monkeypatch):
    earlier = {k: v for k, v in parts.RECORD_VARIABLES.items() if k not in (FILE_CODES, FILE_RHYTHM)}
    with monkeypatch.context() as patch:
        patch.setattr(parts, "RECORD_VARIABLES", earlier)
        for seed in (0, 1):
            with_comment(tmp_path / "in" / f"r{seed}", "#Dx: 164890007", seed)
            ingest(tmp_path / "in", store := tmp_path / "s")
    assert afplatform.compact(store, workers=0).parts == 1
    assert ingest(tmp_path / "in", store).unchanged == 2
    assert ingest(tmp_path / "in", store, replace=True).replaced == 2
    assert column(store, "diagnoses") == {"r0": "AFL", "r1": "AFL"}


def test_a_released_store_takes_records_with_header_codes(tmp_path):
    shutil.unpack_archive(Path(__file__).parents[1] / "released" / "0.1.0.zip", tmp_path)
    before = afplatform.records(store := tmp_path / "store.zarr")
    with_comment(tmp_path / "zz", "#Dx: 164889003", 12345)
    ingest(tmp_path / "zz.hea", store)
    after = afplatform.records(store)
    assert after["diagnoses"].tolist() == [""] * len(before) + ["AF"]
    assert after["label"].tolist() == [*before["label"], ""]
    assert afplatform.verify(store, workers=0).ok


def test_machine_rhythm_comes_on_request_and_stays(tmp_path):
    said = {"r0": b"Atrial fibrillation", "r1": b"No longer in atrial fibrillation"}
    (tmp_path / "in").mkdir()
    for seconds, (name, text) in enumerate(said.items(), 3):
        ecg = simulated_ecg(duration_s=seconds, fs=100, leads=["II"])
        edit(WRITERS["cardiosoft"](tmp_path / "in" / name, ecg), b"Sinus rhythm", text)
    ingest(tmp_path / "in", store := tmp_path / "s")
    assert "machine_rhythm" not in afplatform.records(store)
    assert ingest(tmp_path / "in", store, machine_rhythm=True).machine_rhythms == {"AF": 1}
    assert ingest(tmp_path / "in", store, machine_rhythm=True).unchanged == 2
    edit(tmp_path / "in" / "r0.xml", b'<Age units="YEARS"/>', b'<Age units="YEARS">33</Age>')
    assert ingest(tmp_path / "in", store, replace=True).replaced == 1
    assert column(store, "machine_rhythm") == {"r0": "AF", "r1": ""}
    stored = afplatform.open_store(store).drop_dims(["sample", "channel"]).to_dataframe().to_csv()
    assert Identity().note not in stored
    assert "fibrillation" not in stored
