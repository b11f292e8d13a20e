import io
import tracemalloc
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
import scipy.io
import wfdb

from afplatform.errors import FormatError
from afplatform.formats import discover
from tests.formats.reading import assert_holds, edit, millivolts, read, records
from tests.formats.writers import Ecg, simulated_ecg
from tests.formats.writers.binary import pack_wfdb, write_wfdb

ECG = simulated_ecg(duration_s=1, fs=200, leads=["I", "II", "V1"])
BITS = {8: 7, 16: 16, 24: 24, 32: 32, 61: 16, 80: 8, 160: 16, 212: 12, 310: 10, 311: 10}


@pytest.mark.parametrize("format", BITS)
@pytest.mark.parametrize("shape", [(1, 97), (1, 98), (3, 99), (2, 100)])
def test_every_sample_format_agrees_with_wfdb(format, shape, tmp_path, monkeypatch):
    monkeypatch.setattr("afplatform.formats.wfdb.samples.BLOCK_SAMPLES", 40)
    top = 2 ** (BITS[format] - 1)
    counts = np.random.default_rng(format).integers(1 - top, top, shape)
    counts[0, 5:7] = -top, top - 1
    ecg = Ecg(counts, ECG.leads[: shape[0]], 200)
    recording = read(write_wfdb(tmp_path / "a", ecg, format=format))
    assert_holds(recording, ecg, wfdb.rdrecord(tmp_path / "a").p_signal.T)
    assert np.isnan(millivolts(recording)).sum() == (format != 8)
    assert not any("checksum" in warning for warning in recording.warnings)


@pytest.mark.parametrize("format", ["508", "516", "524"])
def test_flac(format, tmp_path):
    ecg = replace(ECG, counts=ECG.counts // 4)
    fields = {"fmt": [format] * 3, "adc_gain": [200] * 3, "baseline": [0] * 3, "write_dir": str(tmp_path)}
    wfdb.wrsamp("a", 200, ["mV"] * 3, list(ecg.leads), d_signal=ecg.counts.T, **fields)
    assert_holds(read(tmp_path / "a.hea"), ecg)


@pytest.mark.parametrize("format", BITS)
def test_a_signal_file_one_byte_short_is_refused(format, tmp_path):
    header = write_wfdb(tmp_path / "a", ECG, format=format)
    (tmp_path / "a.dat").write_bytes((tmp_path / "a.dat").read_bytes()[:-1])
    with pytest.raises(FormatError, match="199 of the 200 samples"):
        read(header)


@pytest.mark.parametrize(
    ("start", "expected"),
    [
        ("10:06:22 1/06/2000", datetime(2000, 6, 1, 10, 6, 22)),
        ("05-Feb-2020 11:39:16", datetime(2020, 2, 5, 11, 39, 16)),
        ("2016-05-16 04:36:00", datetime(2016, 5, 16, 4, 36)),
        ("8:6:4.250 26/10/2180", datetime(2180, 10, 26, 8, 6, 4)),
        *[(odd, None) for odd in ("0:0:0 0/0/0", "25:61:00 31/02/2020", "12:00:00", "yesterday", "")],
    ],
)
def test_an_unusual_date_never_costs_the_signal(start, expected, tmp_path):
    recording = read(write_wfdb(tmp_path / "a", ECG, start=start))
    assert_holds(recording, ECG)
    assert recording.acquired == expected


def test_baseline_units_and_other_signals(tmp_path):
    (tmp_path / "A.DAT").write_bytes(pack_wfdb(np.tile([110, 7, 1224, 9, 400], 50), 16))
    (tmp_path / "a.hea").write_bytes(
        b"\xef\xbb\xbf# 72 F\r\na 5 360/10(0)\r\na.dat 16 0.1(10)/uV 12 0 0 0 0 MLII\r\n"
        b"a.dat 16 10/mmHg 12 0 0 0 0 V1\r\na.dat 16 0 11 1024 0 0 0 ECG 2\r\n"
        b"a.dat 16 200 12 0 0 0 0 RESP\r\na.dat 16 200 12 0 0 0 0 -aVR\r\n"
    )
    recording = read(tmp_path / "a.hea")
    assert (recording.leads, recording.age_years, recording.sex) == (("II", "ECG", "aVR"), 72, "female")
    np.testing.assert_allclose(millivolts(recording), np.tile([[1], [1], [-2]], 50))
    assert "not calibrated" in recording.warnings[0]


def test_a_missing_rate_is_asked_for(tmp_path):
    header = edit(write_wfdb(tmp_path / "a", ECG, start=""), b"a 3 200 200", b"a 3")
    with pytest.raises(FormatError, match="--fs"):
        read(header)
    assert_holds(read(header, fs=200), ECG)


def test_changed_samples_are_flagged(tmp_path):
    header = write_wfdb(tmp_path / "a", ECG)
    (tmp_path / "a.dat").write_bytes(pack_wfdb(ECG.counts.T.ravel() + 1, 16))
    assert "checksum" in read(header).warnings[0]


def test_rates_and_skew(tmp_path):
    (tmp_path / "a.dat").write_bytes(pack_wfdb(np.arange(700) * 2, 16))
    lines = [("16x2:1", "I"), ("16x2", "II"), ("16", "V1"), ("16x2", "ABP")]
    signals = "".join(f"a.dat {layout} 200 16 0 0 0 0 {name}\n" for layout, name in lines)
    (tmp_path / "a.hea").write_text("a 4 100 100\n" + signals)
    recording = read(tmp_path / "a.hea")
    one, two, slow, _ = wfdb.rdrecord(tmp_path / "a", smooth_frames=False).e_p_signal
    one[-2:] = np.nan  # the skew loses a frame; wfdb marks only its last sample
    expected = [one, two, np.interp(np.arange(200) / 2, np.arange(100), slow)]
    assert_holds(recording, ECG, expected)
    assert "resampled" in recording.warnings[0]


def test_segments_with_a_layout_a_gap_and_a_change_of_gain(tmp_path):
    write_wfdb(tmp_path / "s1", ECG.part(leads=["II"]))
    write_wfdb(tmp_path / "s2", ECG.part(leads=["V1", "II"]), gain=125, format=212)
    (tmp_path / "lay.hea").write_text("lay 2 200 0\n~ 0 200/mV 16 0 0 0 0 II\n~ 0 200/mV 16 0 0 0 0 V1\n")
    (tmp_path / "a.hea").write_text("a/4 2 200 450\nlay 0\ns1 200\n~ 50\ns2 200\n")
    assert records(tmp_path) == records(*tmp_path.iterdir()) == ["a"]
    expected = wfdb.rdrecord(tmp_path / "a").p_signal.T
    assert np.isnan(expected).sum() == 300
    assert_holds(read(tmp_path / "a.hea"), ECG.part(leads=["II", "V1"]), expected)


def test_a_header_cannot_claim_the_memory_or_files_elsewhere(tmp_path):
    write_wfdb(tmp_path / "s", ECG)
    for text, cause in {
        "a/2 3 200\ns 200\n~ 1000000000\n": "gaps",
        "a/2 3 200\ns 200\n~ 999999999999\n": "more than",
        "a/1 3 200\na 200\n": "segment",
        f"a 1 200\n../{tmp_path.name}/s.dat 16\n": "another folder",
        "a 1 200\ngone.dat 16\n": "missing",
    }.items():
        (tmp_path / "a.hea").write_text(text)
        assert "a" in records(tmp_path)
        with pytest.raises(FormatError, match=cause):
            read(tmp_path / "a.hea")


@pytest.mark.parametrize("version", ["4", "5"])
def test_a_mat_file_saved_in_another_version_is_not_misread(version, tmp_path):
    header = edit(write_wfdb(tmp_path / "a", ECG), b"a.dat 16", b"a.mat 16+24")
    buffer = io.BytesIO()
    scipy.io.savemat(buffer, {"val": ECG.counts.astype(np.int16)}, format=version)
    (tmp_path / "a.mat").write_bytes(buffer.getvalue())
    if version == "4":
        assert_holds(read(header), ECG)
    else:
        with pytest.raises(FormatError, match="MATLAB version 4"):
            read(header)


def test_a_long_record_is_never_held_as_floats(tmp_path):
    (tmp_path / "a.dat").write_bytes(np.random.default_rng(0).bytes(24_000_000))
    (tmp_path / "a.hea").write_text("a 2 200\na.dat 212 200 12 0 0 0 0 I\na.dat 212 200 12 0 0 0 0 II\n")
    tracemalloc.start()
    counts = read(tmp_path / "a.hea").counts
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert counts.shape == (2, 8_000_000)
    assert peak < 2.5 * counts.nbytes


@pytest.mark.parametrize("folder", ["medians/", "./a/b.c/", "/data/out/", "C:\\data\\"])
@pytest.mark.parametrize("name", ["rec", "100"])
def test_names_that_carry_a_folder(folder, name, tmp_path):
    path = write_wfdb(tmp_path / name, ECG)
    lines = path.read_text().splitlines()
    path.write_text("\n".join(folder * line.startswith(name) + line for line in lines))
    found = discover([tmp_path])
    assert ([source.record for source in found.sources], found.rejected) == ([name], [])
    assert_holds(read(path), ECG)
    (tmp_path / "all.hea").write_text(f"{folder}all/1 3 200\n{folder}{name} 200\n")
    assert records(tmp_path) == ["all"]
    assert read(tmp_path / "all.hea").n_samples == 200


def test_a_folder_in_a_name_is_never_followed(tmp_path):
    write_wfdb(tmp_path / "outside" / "s", ECG)
    header = write_wfdb(tmp_path / "export" / "a", ECG)
    (tmp_path / "export" / "link").symlink_to(tmp_path / "outside")
    for text, cause in {
        f"a 1 200\n{tmp_path}/outside/s.dat 16\n": "missing",
        "a 1 200\nlink/s.dat 16\n": "missing",
        "a 1 200\n..\\outside\\s.dat 16\n": "another folder",
        "a 2 200\nx/a.dat 16\ny/a.dat 16\n": "several folders",
    }.items():
        header.write_text(text)
        with pytest.raises(FormatError, match=cause):
            read(header)
