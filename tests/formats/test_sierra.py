from dataclasses import replace

import numpy as np
import pytest
import sierraecg

from afplatform.errors import FormatError
from tests.formats.reading import assert_holds, edit, read
from tests.formats.writers import WRITERS, simulated_ecg
from tests.formats.writers.text import limb_residuals, write_sierra

SHORT = simulated_ecg(duration_s=2)
LONG = simulated_ecg(duration_s=11, fs=250)


def with_pulse(ecg):
    ecg = ecg.part()
    ecg.counts[:, -100:] = np.repeat([0, 200, 0], [25, 50, 25])
    return ecg


@pytest.mark.parametrize("version", ["1.03", "1.04"])
@pytest.mark.parametrize(
    ("coding", "encoding"), [("XLI", "utf-16"), ("Base64", "utf-8"), ("Plain", "utf-16-be")]
)
def test_versions_and_codings(version, coding, encoding, tmp_path):
    path = write_sierra(tmp_path / "a", SHORT, version=version, coding=coding, encoding=encoding)
    assert_holds(read(path), SHORT)


def test_xli_agrees_with_sierraecg(tmp_path):
    path = write_sierra(tmp_path / "a", SHORT)
    theirs = [lead.samples for lead in sierraecg.read_file(str(path)).leads]
    np.testing.assert_array_equal(read(path).counts, theirs)


def test_residuals_left_in_an_uncompressed_file(tmp_path):
    stored = replace(SHORT, counts=limb_residuals(SHORT.counts))
    assert_holds(read(write_sierra(tmp_path / "a", stored, coding="Base64")), SHORT)


@pytest.mark.parametrize("name", ["sierra", "aecg", "dicom", "scp"])
def test_the_calibration_tail_is_cut_only_where_there_is_one(name, tmp_path):
    assert_holds(read(WRITERS[name](tmp_path / "a", with_pulse(LONG))), LONG.part(stop=2500))
    assert_holds(read(WRITERS[name](tmp_path / "b", LONG)), LONG)


def test_a_pulse_after_another_length_and_with_a_lead_off(tmp_path):
    ecg = with_pulse(LONG.part(stop=1200))
    ecg.counts[-1] = 0
    assert_holds(read(write_sierra(tmp_path / "a", ecg)), ecg.part(stop=1100))


def test_a_broad_beat_of_one_millivolt_is_no_pulse(tmp_path):
    ecg = LONG.part(leads=["II"])
    ecg.counts[0, -150:] = np.rint(200 * np.hanning(150) ** 0.5)
    assert_holds(read(write_sierra(tmp_path / "a", ecg)), ecg)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [(b'"XLI"', b'"TIFF"', "unknown way"), (b'channel="2000"', b'channel="4000"', "fewer than it announces")],
)
def test_refusals(old, new, cause, tmp_path):
    with pytest.raises(FormatError, match=cause):
        read(edit(write_sierra(tmp_path / "a", SHORT, encoding="utf-8"), old, new))
