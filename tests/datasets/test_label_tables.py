"""The hospital and Holter databases, from generated files on the loopback address to a planned study."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import wfdb
import yaml
from typer.testing import CliRunner

import afplatform
from afplatform.cli import app
from afplatform.datasets import holters, resting
from afplatform.formats.labels.diagnoses import ABBREVIATIONS, abbreviated
from afplatform.formats.labels.reader import read_labels
from tests.datasets.physionet import contents

AF, FLUTTER, SINUS, RBBB = "164889003", "164890007", "426783006", "59118001"
NON_AF, PAROXYSMAL, PERSISTENT = (f"{k} atrial fibrillation" for k in ("non", "paroxysmal", "persistent"))


def write(path, fs, duration_s, comments=(), marks=None, leads=("I", "II"), gain="1000/mV", suffix="dat"):
    path.parent.mkdir(parents=True, exist_ok=True)
    counts = np.random.default_rng(list(path.name.encode())).integers(-500, 500, (fs * duration_s, 2))
    path.with_suffix(f".{suffix}").write_bytes(counts.astype("<i2").tobytes())
    signals = [f"{path.name}.{suffix} 16 {gain} 16 0 0 0 0 {lead}" for lead in leads]
    lines = [f"{path.name} 2 {fs} {len(counts)}", *signals, *(f"#{comment}" for comment in comments)]
    path.with_suffix(".hea").write_text("\n".join(lines) + "\n")
    if marks is not None:
        samples, notes = zip(*sorted({30: "", **marks}.items()), strict=True)
        symbols = ["+" if note else "N" for note in notes]
        wfdb.wrann(path.name, "atr", np.array(samples), symbols, aux_note=list(notes), write_dir=path.parent)


def write_ptbxl(folder):
    columns = ["patient_id", "age", "sex", "scp_codes", "heart_axis", "strat_fold"]
    rows = [
        (7.0, 300.0, 1, {"AFIB": 0.0, "CRBBB": 100.0}, "ALAD", 9),
        (7.0, 89.0, 1, {"AFLT": 100.0, "SVTAC": 0.0}, "MID", 9),
        (8.0, 61.0, 0, {"AFLT": 100.0, "AFIB": 0.0}, None, 10),
        (9.0, None, 0, {"AMI": 15.0, "IMI": 50.0, "SR": 0.0}, "RAD", 10),
        (10.0, 30.0, 0, {"NORM": 100.0}, None, 1),
    ]
    table = pd.DataFrame(rows, columns=columns)
    table["recording_date"] = [f"1990-02-0{day} 08:30:00" for day in range(1, 6)]
    table["filename_hr"] = [f"records500/00000/{number:05d}_hr" for number in range(1, 6)]
    for name in table["filename_hr"]:
        write(folder / name, 500, 10)
    write(folder / "records100/00000/00001_lr", 100, 10)
    table[::-1].assign(site=3.0, report="frei, erfunden").to_csv(folder / "ptbxl_database.csv", index=False)


def write_chapman(folder):
    for name, (age, codes) in {
        "01/010/JS00001": (85, f"{AF},{RBBB}"),
        "01/010/JS00002": ("NaN", FLUTTER),
        "01/010/JS00003": (40, "Unknown"),
        "01/019/JS01052": (11, SINUS),
        "11/112/JS10646": (52, f"{SINUS},61721007"),
        "11/112/JS10647": (70, FLUTTER),
    }.items():
        comments = [f"Age: {age}", "Sex: Female", f"Dx: {codes}", "Rx: Unknown"]
        write(folder / "WFDBRecords" / name, 500, 10, comments, suffix="mat")
    (folder / "WFDBRecords/01/019/JS01052.hea").write_text("JS01052 2 500 500000/mV 16 0 0 0 0 I\n")


def write_cpsc2021(folder):
    for name, (kind, marks) in {
        "I/data_1_1": (NON_AF, {}),
        "I/data_1_2": (PAROXYSMAL, {2000: "(AFIB", 4000: "(N", 6000: "(AFL", 7999: "(N"}),
        "II/data_60_1": (PERSISTENT, {0: "(AFIB", 7999: "(N"}),
    }.items():
        write(folder / f"Training_set_{name}", 200, 40, [f" {kind}"], marks)


def write_afdb(folder):
    unnamed = {"leads": ("ECG1", "ECG2"), "gain": "0"}
    write(folder / "04015", 250, 60, marks={50: "(N", 2500: "(AFIB", 5000: "(J", 7500: "(AFIB"}, **unnamed)
    write(folder / "07162", 250, 30, marks={50: "(AFIB"}, **unnamed)
    write(folder / "old/04015", 250, 1, marks={50: "N"})
    write(folder / "00735", 250, 1, marks={50: "(N"})
    (folder / "00735.dat").unlink()
    (folder / "00735.hea").write_text("00735 0 250 0\n")
    (folder / "notes.txt").write_text("Remarks on single records\n")


PUBLISHED = {
    "ptbxl": (write_ptbxl, "ptb-xl", "1.0.3"),
    "chapman": (write_chapman, "ecg-arrhythmia", "1.0.0"),
    "cpsc2021": (write_cpsc2021, "cpsc2021", "1.0.0"),
    "afdb": (write_afdb, "afdb", "1.0.0"),
}


@pytest.fixture
def fetch(site, tmp_path, monkeypatch):
    monkeypatch.setattr(holters, "_AFDB_ANNOTATED_S", 40)
    for name, (generate, path, version) in PUBLISHED.items():
        generate(tmp_path / "published" / name)
        site.publish(path, contents(tmp_path / "published" / name), version)
    return lambda name: afplatform.fetch(name, tmp_path / name, base_url=site.url)


def rows(path, *columns):
    table = pd.read_csv(path, dtype=str, keep_default_na=False)
    return [",".join(row) for row in table[list(columns or table)].to_numpy()]


def test_ptbxl_counts_every_statement_and_decodes_age_sex_and_folds(fetch):
    labels = fetch("ptbxl").labels
    assert rows(labels, "record", "label", "patient", "age", "sex", "diagnoses", "split") == [
        "00001_hr,AF,ptbxl-7,90.0,female,AF;CRBBB;LAD,train",
        "00002_hr,AFL,ptbxl-7,89.0,female,AFL;SVT,train",
        "00003_hr,AF,ptbxl-8,61.0,male,AF;AFL,test",
        "00004_hr,other,ptbxl-9,,male,MI;NSR;RAD,test",
        "00005_hr,other,ptbxl-10,30.0,male,NORM,train",
    ]
    assert rows(labels, "time", "site", "scp_codes", "fold")[0] == "1990-02-01 08:30:00,ptbxl,AFIB;CRBBB,9"


def test_chapman_leaves_out_ningbo_and_labels_no_unread_record(fetch):
    result = fetch("chapman")
    assert rows(result.labels, "record", "label", "age", "sex", "diagnoses") == [
        "JS00001,AF,85.0,female,AF;CRBBB",
        "JS00002,AFL,,female,AFL",
        "JS00003,,40.0,female,",
        "JS10646,other,52.0,female,61721007;NSR",
    ]
    assert rows(result.annotations, "offset_s", "rhythm") == ["10.0,AFIB", "10.0,AFL", "10.0,other"]


def test_cpsc2021_has_a_rhythm_at_all_times(fetch):
    result = fetch("cpsc2021")
    assert rows(result.annotations) == [
        "data_1_1,0.0,40.0,N",
        "data_1_2,0.0,10.0,N",
        "data_1_2,10.0,20.0,AFIB",
        "data_1_2,20.0,30.0,N",
        "data_1_2,30.0,40.0,AFL",
        "data_60_1,0.0,40.0,AFIB",
    ]
    assert rows(result.labels, "label", "patient", "diagnoses", "af_type") == [
        "other,cpsc2021-1,,non-AF",
        ",cpsc2021-1,AF;AFL,paroxysmal",
        "AF,cpsc2021-60,AF,persistent",
    ]


@pytest.mark.parametrize(
    ("kind", "marks"),
    [(PAROXYSMAL, {}), (NON_AF, {50: "(AFIB"}), ("?", {50: "(AFIB"}), (PAROXYSMAL, {9: "(XY", 50: "(AFIB"})],
)
def test_a_doubtful_cpsc2021_record_is_not_filled_in(tmp_path, caplog, kind, marks):
    write(tmp_path / "data_1_1", 200, 5, [kind], marks)
    assert holters.cpsc2021_rhythms(tmp_path, "data_1_1") == []
    assert holters.cpsc2021_labels(tmp_path, ["data_1_1"])["label"].tolist() == [""]
    assert "data_1_1 has no label" in caplog.text


def test_afdb_leaves_out_records_without_signals_and_time_without_annotation(fetch):
    result = fetch("afdb")
    assert rows(result.annotations) == [
        "04015,0.2,10.0,N",
        "04015,10.0,20.0,AFIB",
        "04015,20.0,30.0,J",
        "04015,30.0,40.0,AFIB",
        "07162,0.2,30.0,AFIB",
    ]
    assert rows(result.labels) == ["04015,,afdb-04015,afdb,AF", "07162,AF,afdb-07162,afdb,AF"]


def test_an_interrupted_fetch_goes_on_and_keeps_edited_annotations(fetch, site):
    site.busy["data_60_1.atr"] = 3
    with pytest.raises(afplatform.AfplatformError, match="again to resume"):
        fetch("cpsc2021")
    result = fetch("cpsc2021")
    assert result.downloaded == 3
    result.annotations.write_text("edited")
    fetch("cpsc2021")
    assert (result.folder / "annotations-v1.csv").read_text() == "edited"


def test_files_that_cannot_be_labelled_are_named(tmp_path):
    write_ptbxl(tmp_path)
    with pytest.raises(afplatform.AfplatformError, match="no row for 00006_hr"):
        resting.ptbxl_labels(tmp_path, ["00001_hr", "00006_hr"])
    (tmp_path / "ptbxl_database.csv").write_text("ecg_id\n1\n")
    with pytest.raises(afplatform.AfplatformError, match="not PTB-XL's table"):
        resting.ptbxl_labels(tmp_path, ["00001_hr"])
    write(tmp_path / "04015", 250, 1)
    with pytest.raises(afplatform.AfplatformError, match=r"04015\.hea: it has no \.atr"):
        holters.afdb_labels(tmp_path, ["04015"])


def test_all_four_go_into_one_store_and_the_documented_study(fetch, tmp_path):
    store = tmp_path / "public.zarr"
    for name in PUBLISHED:
        ingest = shlex.split(fetch(name).commands[0])[1:-1]
        done = CliRunner().invoke(app, [*ingest, str(store), "--workers", "0"])
        assert done.exit_code == 0, done.output
        assert " 0 rejected" in done.output
    stored = afplatform.records(store).set_index("record")
    assert stored.loc["00002_hr", "scp_codes"] == "AFLT;SVTAC"
    assert {"snomed_codes", "fold", "af_type"} <= set(stored)
    assert stored.loc["00001_hr", "time"].startswith("1990-02-01")
    assert stored.index[stored["diagnoses"].str.contains("CRBBB")].tolist() == ["00001_hr", "JS00001"]

    page = (Path(__file__).parents[2] / "docs" / "public-data.md").read_text(encoding="utf-8")
    plan = afplatform.dry_run(
        yaml.safe_load(re.search(r"`public.yaml`.*?```yaml\n(.*?)```", page, re.DOTALL)[1]), store
    )
    # Windows of 10 s in ptbxl, chapman, cpsc2021 and afdb.
    windows = {"AFIB": 2 + 1 + 5 + 5, "no AFIB": 2 + 1 + 6 + 2}
    assert plan.classes.set_index("label")["records"].to_dict() == windows
    assert len(plan.splits) == 4


def test_an_ingest_keeps_every_abbreviation():
    diagnoses = [";".join(abbreviated(ABBREVIATIONS)), "NSR"] * 20
    table = pd.DataFrame({"record": [f"r{i}" for i in range(40)], "label": "other", "diagnoses": diagnoses})
    assert read_labels(table).rows["diagnoses"].tolist() == diagnoses


def test_chapman_labels_agree_with_the_reference_tables(real_data):
    known = pd.read_csv(real_data / "chapman" / "labels.csv")
    table = resting.chapman_labels(real_data / "chapman", known["record"].tolist())
    assert table["label"].tolist() == known["label"].tolist()
    known = (
        pd.read_csv(real_data / "hospital" / "labels.csv")
        .query("site == 'chapman'")
        .fillna({"diagnoses": ""})
    )
    table = resting.chapman_labels(real_data / "hospital", known["record"].tolist())
    assert table["label"].tolist() == known["label"].tolist()
    assert table["age"].tolist() == known["age"].tolist()
    assert table["sex"].tolist() == known["sex"].str.lower().tolist()
    common = set(";".join(known["diagnoses"]).split(";")) - {""}
    for ours, theirs in zip(table["diagnoses"], known["diagnoses"], strict=True):
        assert set(ours.split(";")) & common == set(theirs.split(";")) & common


def test_real_cpsc2021_rhythms_agree_with_wfdb_at_every_sample(real_data):
    headers = sorted((real_data / "cpsc2021").glob("*.hea"))
    assert headers
    for path in headers:
        marks = wfdb.rdann(str(path.with_suffix("")), "atr")
        expected = np.full(wfdb.rdheader(str(path.with_suffix(""))).sig_len, "N", "U4")
        for sample, note in zip(marks.sample, marks.aux_note, strict=True):
            if note.startswith("("):
                expected[sample:] = note[1:]
        found = np.full_like(expected, "")
        for onset_s, offset_s, name in holters.cpsc2021_rhythms(path.parent, path.stem):
            found[round(onset_s * 200) : round(offset_s * 200)] = name
        assert found.tolist() == [*expected[:-1], expected[-2]]
