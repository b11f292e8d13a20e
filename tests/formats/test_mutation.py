"""Seeded damage to every format gives a recording or a FormatError that quotes nothing, in little memory."""

import os
import re
import tracemalloc
import zipfile
from functools import partial

import numpy as np
import pytest

from afplatform.errors import FormatError
from afplatform.formats import discover
from afplatform.formats.files import File
from afplatform.formats.options import ReadOptions
from afplatform.formats.reading import read_file
from tests.formats.writers import WRITERS, Identity, simulated_ecg
from tests.formats.writers.scp import scp_measurements, scp_statements, write_healforce
from tests.formats.writers.vendors import cardiosoft_disclosure, mfer_frame, write_atc, write_monitor

ROUNDS = int(os.environ.get("AFPLATFORM_MUTATIONS", 120))
ECG = simulated_ecg(duration_s=3, fs=100, leads=["I", "II"])
NUMBERS = [b"0", b"-1", b"1e308", b"1e-308", b"nan", b"99999999", b"9" * 30, b"", b"0.5", b"1e9"]


def write_segments(stem, ecg):
    for name in "xy":
        WRITERS["wfdb"](stem.with_name(name), ecg, format=311)
    stem.with_suffix(".hea").write_text("a/3 2 100 700\nx 300\n~ 100\ny 300\n")


def write_flac(stem, ecg):
    import wfdb

    fields = {"fmt": ["516"] * 2, "adc_gain": [200] * 2, "baseline": [0] * 2, "write_dir": str(stem.parent)}
    wfdb.wrsamp(stem.name, ecg.fs, ["mV"] * 2, list(ecg.leads), d_signal=ecg.counts.T, **fields)


def write_zip(stem, ecg):
    with zipfile.ZipFile(stem.with_suffix(".zip"), "w", zipfile.ZIP_DEFLATED) as archive:
        WRITERS["wfdb"](stem, ecg)
        for path in (stem.with_suffix(".hea"), stem.with_suffix(".dat")):
            archive.writestr(zipfile.ZipInfo(f"folder/{path.name}"), path.read_bytes(), zipfile.ZIP_DEFLATED)
            path.unlink()


VARIANTS = WRITERS | {
    "wfdb_212": partial(WRITERS["wfdb"], format=212),
    "wfdb_segments": write_segments,
    "wfdb_flac": write_flac,
    "sierra_utf8": partial(WRITERS["sierra"], encoding="utf-8"),
    "sierra_plain": partial(WRITERS["sierra"], encoding="utf-8", coding="Plain"),
    "dicom_implicit": partial(WRITERS["dicom"], syntax="1.2.840.10008.1.2"),
    "dicom_deflated": partial(WRITERS["dicom"], syntax="1.2.840.10008.1.2.1.99"),
    "scp_bimodal": partial(WRITERS["scp"], huffman="own", beats=[70, 200], decimation=4),
    "scp_plain": partial(WRITERS["scp"], huffman=None, differences=0),
    "scp_left_over": partial(
        WRITERS["scp"],
        beats=[70, 200],
        decimation=4,
        left_over="verbatim",
        more={7: scp_measurements(800, 75), 8: scp_statements(b"Sinus rhythm")},
    ),
    "scp_healforce": write_healforce,
    "atc": write_atc,
    "mfer_monitor": write_monitor,
    "mfer_floats": lambda stem, ecg: WRITERS["mfer"](stem, ecg, frames=[mfer_frame(ecg, dtype="f4")] * 2),
    "cardiosoft_exercise": lambda stem, ecg: WRITERS["cardiosoft"](
        stem, ecg, signal=cardiosoft_disclosure(ecg, 100)
    ),
    "bdf_gaps": partial(WRITERS["edf"], onsets_s=[0, 1, 5], bdf=True),
    "apple_watch_de": partial(WRITERS["apple_watch"], language="de"),
    "zip": write_zip,
}


def mutate(data, rng):
    data = bytearray(data)
    for _ in range(rng.integers(1, 4)):
        # Headers are short and come first, so half of the damage goes there.
        at = int(rng.integers(min(len(data), rng.choice([500, 1 << 30])) + 1))
        size, kind = int(rng.choice([1, 1, 2, 4, 30])), rng.integers(12)
        if kind == 0:
            del data[at:]
        elif kind == 1:
            del data[at : at + size]
        elif kind == 2:
            data[at:at] = data[max(at - size, 0) : at]
        elif kind < 8:
            data[at : at + size] = rng.bytes(size) if kind < 6 else bytes([255 * (kind - 6)]) * size
        elif found := re.compile(rb"\d[\d.]* *").search(data, at):
            number = NUMBERS[rng.integers(len(NUMBERS))] + b" " * found[0].endswith(b" ")
            data[found.start() : found.end()] = number.ljust(len(found[0]))
    return bytes(data)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", VARIANTS)
def test_damage_gives_a_result_or_our_error(name, tmp_path, caplog):
    VARIANTS[name](tmp_path / "a", ECG)
    (whole,) = discover([tmp_path]).sources
    next(read_file(File(whole.path, whole.member), ReadOptions()))
    originals = {path: path.read_bytes() for path in sorted(tmp_path.iterdir())}
    rng = np.random.default_rng(list(name.encode()))
    said, peak = [], 0
    for round in range(ROUNDS):
        path, data = list(originals.items())[round % len(originals)]
        path.write_bytes(mutate(data, rng))
        if round % 4 == 0:
            tracemalloc.start()
        try:
            found = discover([tmp_path])
            said += [rejection.reason for rejection in found.rejected]
            for source in found.sources:
                try:
                    said += next(read_file(File(source.path, source.member), ReadOptions())).warnings
                except FormatError as error:
                    said.append(str(error))
            peak = max(peak, tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()
        assert found.sources or found.rejected or path.suffix in (".csv", ".zip")
        path.write_bytes(data)
    assert said
    assert peak < 400e6
    text = " ".join([*said, caplog.text]).lower()
    assert not [secret for secret in Identity().secrets if secret.lower() in text]
