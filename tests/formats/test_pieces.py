"""A long record read in pieces is the record read whole."""

import zipfile
from dataclasses import replace

import numpy as np
import pytest
import wfdb

from afplatform.errors import FormatError
from afplatform.formats import ReadOptions, discover, read_pieces, read_source
from afplatform.formats.channels import WRONG_CHECKSUM
from afplatform.formats.wfdb import samples
from tests.formats.reading import edit, millivolts
from tests.formats.writers import WRITERS, simulated_ecg
from tests.formats.writers.binary import write_edf, write_ishne, write_wfdb

ECG = simulated_ecg(duration_s=7, fs=125, leads=("I", "II", "V1"))


def pieces_of(path, piece_samples=800):
    (source,) = discover([path]).sources
    pieces, whole = list(read_pieces(source, ReadOptions(), piece_samples)), read_source(source)
    np.testing.assert_array_equal(np.hstack([millivolts(piece) for piece in pieces]), millivolts(whole))
    assert {(piece.fs, piece.leads) for piece in pieces} == {(whole.fs, whole.leads)}
    assert {warning for piece in pieces for warning in piece.warnings} == set(whole.warnings)
    return pieces


@pytest.mark.parametrize("name", WRITERS)
def test_every_format(name, tmp_path):
    pieces = pieces_of(WRITERS[name](tmp_path / "a", simulated_ecg(duration_s=3, fs=250)), 3000)
    assert len(pieces) == (3 if pieces[0].format in ("wfdb", "edf", "bdf", "ishne") else 1)


@pytest.mark.parametrize("format", [16, 24, 212, 310, 311])
@pytest.mark.parametrize("piece_samples", [22, 100, 800])
def test_pieces_need_not_end_with_a_packed_group_or_a_block(format, piece_samples, tmp_path, monkeypatch):
    monkeypatch.setattr(samples, "BLOCK_SAMPLES", 100)
    pieces = pieces_of(write_wfdb(tmp_path / "a", ECG, format=format), piece_samples)
    np.testing.assert_array_equal(np.hstack([piece.counts for piece in pieces]), ECG.counts)
    assert max(piece.counts.size for piece in pieces) <= piece_samples
    assert not any(piece.warnings for piece in pieces)


def test_flac_and_a_file_in_a_zip(tmp_path):
    scale = {"adc_gain": [200] * 3, "baseline": [0] * 3, "fmt": ["516"] * 3}
    wfdb.wrsamp(
        "a", 125, ["mV"] * 3, list(ECG.leads), d_signal=ECG.counts.T, write_dir=str(tmp_path), **scale
    )
    with zipfile.ZipFile(tmp_path / "b.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(write_ishne(tmp_path / "b", ECG), "b.ecg")
    assert len(pieces_of(tmp_path / "a.hea")) == len(pieces_of(tmp_path / "b.zip")) == 4


def test_what_cannot_be_cut_is_one_piece(tmp_path):
    differences = write_wfdb(tmp_path / "a", replace(ECG, counts=ECG.counts // 4), format=8)
    skewed = write_wfdb(tmp_path / "b", ECG)
    skewed.write_text(skewed.read_text().replace("b.dat 16 ", "b.dat 16:5 ", 1))
    interrupted = write_edf(tmp_path / "c", ECG, onsets_s=[0, 1, 2, 5, 6, 7, 8])
    assert [len(pieces_of(path)) for path in (differences, skewed, interrupted)] == [1, 1, 1]


def test_a_wrong_sample_in_the_first_piece_fails_the_checksum(tmp_path):
    header = write_wfdb(tmp_path / "a", ECG)
    with (tmp_path / "a.dat").open("r+b") as file:
        file.write(np.int16(ECG.counts[0, 0] + 1).tobytes())
    assert pieces_of(header)[-1].warnings == (WRONG_CHECKSUM,)


def test_a_wrong_unit_is_warned_of_and_a_flat_stretch_is_not(tmp_path):
    counts = ECG.counts.copy()
    counts[:, 300:] = 0
    header = write_wfdb(tmp_path / "a", replace(ECG, counts=counts))
    assert not any(piece.warnings for piece in pieces_of(header))
    header = write_wfdb(tmp_path / "b", ECG, gain=0.2)
    (source,) = discover([header]).sources
    assert "check the unit" in list(read_pieces(source, ReadOptions(), 800))[-1].warnings[0]


def test_a_truncated_file_is_refused(tmp_path):
    header = write_wfdb(tmp_path / "a", ECG)
    edit(header, b" 875 ", b" 900 ")
    with pytest.raises(FormatError, match="truncated"):
        list(read_pieces(discover([header]).sources[0], ReadOptions(), 800))
