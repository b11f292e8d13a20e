from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from afplatform.errors import FormatError
from afplatform.formats import discover
from tests.formats.reading import assert_holds, edit, millivolts, read, records
from tests.formats.writers import simulated_ecg
from tests.formats.writers.text import APPLE_WORDS, write_apple_watch

ECG = simulated_ecg(duration_s=3, fs=250, leads=["I", "II"])
UNNAMED = replace(ECG, leads=("ECG", "ECG_2"))
TIME_S = np.arange(750) / 250
MIDNIGHT = [datetime(2020, 1, 1, 23, 59, 59) + timedelta(seconds=time_s) for time_s in TIME_S]


def table(tmp_path, columns=None, above="", below="", encoding="utf-8", index=False, **options):
    frame = pd.DataFrame({**(columns or {}), "I": ECG.millivolts[0], "II": ECG.millivolts[1]})
    path = tmp_path / "a.csv"
    path.write_bytes((above + frame.to_csv(index=index, **options) + below).encode(encoding))
    return path


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sep": "\t"},
        {"sep": " "},
        {"sep": ";", "decimal": ","},
        {"sep": ",", "decimal": ","},
        {"quoting": 1},
        {"index": True},
        {"float_format": "%.6e"},
        {"lineterminator": "\r"},
        {"lineterminator": ",\r\n\r\n"},
        {"encoding": "utf-16"},
        {"encoding": "utf-8-sig"},
        {"above": "Ward 7, bed 3\n\n", "below": ",,\nEnd of export\n"},
        {"above": "sep=;\n", "sep": ";"},
        {"header": ["Time", " Lead I", "'MLII'"]},
    ],
    ids=str,
)
def test_as_people_save_it(options, tmp_path, monkeypatch):
    monkeypatch.setattr("afplatform.formats.delimited.lines._BLOCK_BYTES", 1001)
    path = table(tmp_path, {"time": TIME_S}, **options)
    assert records(tmp_path) == ["a"]
    assert_holds(read(path, units="mV"), ECG)


@pytest.mark.parametrize(
    "column",
    [
        {"time_ms": TIME_S * 1000},
        {"Zeit [s]": TIME_S + 17},
        {"seconds": TIME_S},
        {"timestamp": TIME_S + 1.6e9},
        {"timestamp": np.arange(750) * 4 + 1_600_000_000_000},
        {"when": MIDNIGHT},
        {"Elapsed time": [f"{moment:%H:%M:%S.%f}" for moment in MIDNIGHT]},
        {"sample #": range(750), "t": TIME_S, "note": "a; b", "heart rate": 60, "label": 1},
    ],
    ids=lambda column: next(iter(column)),
)
def test_time_columns(column, tmp_path):
    assert_holds(read(table(tmp_path, column), units="mV"), ECG)


@pytest.mark.parametrize("fs", [128, 257, 300, 360, 512, 750, 960, 1024, 2000])
def test_rounded_times_give_the_true_rate_and_no_gaps(fs, tmp_path):
    rows = "".join(f"{index / fs:.3f},{index % 7}\n" for index in range(10 * fs))
    (tmp_path / "a.csv").write_text("time,ecg_mV\n" + rows)
    recording = read(tmp_path / "a.csv")
    assert (recording.fs, recording.n_samples) == (fs, 10 * fs)


@pytest.mark.parametrize("dropped", [[400], range(100, 300), range(5, 700, 9)])
def test_dropped_rows_and_empty_cells_are_missing(dropped, tmp_path):
    frame = pd.DataFrame({"time": TIME_S, "I (mV)": ECG.millivolts[0], "II (uV)": ECG.counts[1] * 5.0})
    frame.iloc[0, 1] = frame.iloc[3, 2] = np.nan
    frame.drop(dropped).to_csv(tmp_path / "a.csv", index=False)
    expected = ECG.millivolts
    expected[:, dropped] = expected[0, 0] = expected[1, 3] = np.nan
    assert_holds(read(tmp_path / "a.csv"), ECG, expected)


def test_units_in_a_second_row_as_physionet_exports_them(tmp_path):
    clock = {"t": [f"'0:{time_s:06.3f}'" for time_s in TIME_S]}
    above = "'Elapsed time','I','MLII'\n'hh:mm:ss.mmm','mV','mV'\n"
    assert_holds(read(table(tmp_path, clock, above, header=False)), ECG)


@pytest.mark.parametrize("second_row", ["-,-,-", "(s),(raw),(raw)"])
def test_a_second_row_that_gives_no_units(second_row, tmp_path):
    path = table(tmp_path, {"t": TIME_S}, f"time,I,II\n{second_row}\n", header=False)
    assert_holds(read(path, units="mV"), ECG)


def test_a_note_is_no_header(tmp_path):
    assert_holds(read(table(tmp_path, above="Sample rate,250\n", header=False), units="mV"), UNNAMED)


def test_rate_and_unit_in_notes(tmp_path):
    above = "# Notch filter: 50 Hz\n# Sampling rate (Hz): 250\n# Units: mV\n"
    assert_holds(read(table(tmp_path, above=above)), ECG)


def test_without_names(tmp_path):
    assert_holds(read(table(tmp_path, header=False), fs=250, units="mV"), UNNAMED)
    assert_holds(read(table(tmp_path, header=["0", "1"]), fs=250, units="mV"), UNNAMED)
    assert_holds(read(table(tmp_path, {"t": TIME_S}, header=False), units="mV"), UNNAMED)
    assert_holds(read(table(tmp_path, header=False, index=True), fs=250, units="mV"), UNNAMED)
    one = table(tmp_path, header=False, columns={}, sep=";", decimal=",")
    one.write_text("".join(line.split(";")[0] + "\n" for line in one.read_text().split()))
    assert_holds(read(one, fs=250, units="mV"), UNNAMED.part(leads=["ECG"]))


@pytest.mark.parametrize(
    ("columns", "options", "cause"),
    [
        ({}, {}, "--fs and --units"),
        ({}, {"units": "mV"}, "--fs"),
        ({"time": TIME_S}, {}, "--units"),
        ({"time": range(750)}, {"units": "mV"}, "time_ms, or pass --fs"),
        ({"time": TIME_S[::-1]}, {"units": "mV"}, "do not rise"),
        ({"time": TIME_S**1.2}, {"units": "mV"}, "unevenly"),
        ({"V1": [*[0.5] * 600, "Zzyzx", *[0.5] * 149]}, {"fs": 250, "units": "mV"}, "line 602 has a cell"),
        ({"V1": [*[0.5] * 600, "0,5", *[0.5] * 149]}, {"fs": 250, "units": "mV"}, "line 602 has a cell"),
    ],
)
def test_nothing_is_guessed(columns, options, cause, tmp_path):
    with pytest.raises(FormatError, match=cause):
        read(table(tmp_path, columns), **options)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("12,5\n-3,25\n7,5\n" * 9, "decimal comma"),
        (",".join(["0.5"] * 5000) + "\n", "along its rows"),
        ("ECG\n" + "987\n1,012\n1,100\n" * 9, "thousands"),
        ("I,II\n#VALUE!,0.5\n" + "0.1,0.2\n" * 9, "line 2 has a cell"),
        ("record,label\n1,0\n2,1\n", "--labels"),
    ],
    ids=["ambiguous", "transposed", "thousands", "spoilt", "labels"],
)
def test_other_tables(text, cause, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(FormatError, match=cause):
        read(tmp_path / "a.csv", fs=250, units="mV")


@pytest.mark.parametrize("language", APPLE_WORDS)
def test_apple_watch_in_each_language(language, tmp_path):
    path = write_apple_watch(tmp_path / "a", ECG, language=language)
    assert not discover([tmp_path]).ignored
    assert_holds(read(path), ECG.part(leads=["I"]))


def test_apple_watch_with_a_column_of_remarks_added(tmp_path):
    path = write_apple_watch(tmp_path / "a", ECG)
    lines = path.read_text("utf-8").split("\n")
    remarked = [line and line + ("," if "," in line else ",,") + "seen" for line in lines]
    path.write_text("\n".join(remarked), "utf-8")
    assert_holds(read(path, units="mV"), ECG.part(leads=["I"]))


def test_apple_watch_with_a_fractional_rate_and_typeset_numbers(tmp_path):
    path = edit(write_apple_watch(tmp_path / "a", ECG, language="fr"), b"250,000", b"511,562")
    path.write_text(path.read_text("utf-8") + "\u2212180,596\n1\u202f234,5\n-7\n", "utf-8")
    recording = read(path)
    assert recording.fs == 511.562
    np.testing.assert_allclose(millivolts(recording)[0, -3:], [-0.180596, 1.2345, -0.007])
