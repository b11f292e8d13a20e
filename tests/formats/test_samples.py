"""Real exports against what independent readers give for them."""

import json

import numpy as np
import pytest
import wfdb

from afplatform.errors import FormatError
from afplatform.formats import ReadOptions, discover, read_recording, read_source
from afplatform.leads import TWELVE_LEADS, unique_names
from afplatform.recording import read_lead
from tests.formats.reading import millivolts, read

PHILIPS_AECG = "hl7_aecg/philips_ad4d3d80.xml"


def test_every_sample_agrees_with_expected(real_data):
    entries = json.loads((real_data / "formats/expected.json").read_text())
    entries = {name: entry for name, entry in entries.items() if entry["reader"]}
    assert len(entries) >= 25
    for name, entry in entries.items():
        recording = read_recording(real_data / "formats" / name, ReadOptions(fs=500, units="mV"))
        signal = read_lead(recording, unique_names([entry["lead"]])[0])
        philips = "first_5000" in entry or name == PHILIPS_AECG
        assert (recording.fs, len(signal)) == (entry["fs"], 5000 if philips else entry["samples"]), name
        if set(entry["leads"]) <= set(TWELVE_LEADS):
            assert list(recording.leads) == entry["leads"], name
        assert np.isnan(signal).sum() == entry["nan"], name
        if name == PHILIPS_AECG:  # its expected figures include the calibration pulse
            assert signal.min() == pytest.approx(entry["min_mv"])
            assert signal.max() < entry["max_mv"]
            continue
        figures = [entry.get("first_5000", entry)[key] for key in ("min_mv", "max_mv", "std_mv")]
        assert [np.nanmin(signal), np.nanmax(signal), np.nanstd(signal)] == pytest.approx(
            figures, abs=1e-5
        ), name


def test_three_copies_of_one_recording_agree(real_data):
    names = ("hl7_aecg/hl7_example.xml", "scp/example.scp", "dicom/ecgtoolkit_example.dcm")
    aecg, *others = (read(real_data / "formats" / name) for name in names)
    for other in others:
        for lead in TWELVE_LEADS:
            np.testing.assert_allclose(read_lead(other, lead), read_lead(aecg, lead), atol=1e-9, err_msg=lead)


def test_the_clipped_scp_file_is_the_start_of_its_edf_twin(real_data):
    scp, edf = (read(real_data / f"formats/{kind}/contec_0000050.{kind}") for kind in ("scp", "edf"))
    assert (scp.fs, scp.leads, scp.n_samples) == (800, edf.leads, 32767)
    # The two converters disagree on the gain, so only the shape can be compared.
    assert np.corrcoef(read_lead(scp, "II"), read_lead(edf, "II", stop=32767))[0, 1] > 0.9999


@pytest.mark.parametrize(
    ("name", "count"),
    {"cinc2017": 7000, "aftdb": 50, "mitdb": 24, "ptbxl": 211, "cpsc2021": 14, "chapman": 198}.items(),
)
def test_public_databases_read_as_in_wfdb(name, count, real_data):
    found = discover([real_data / name])
    assert (len(found.sources), found.rejected) == (count, [])
    for source in found.sources[:: count // 4]:
        expected = wfdb.rdrecord(source.path.removesuffix(".hea")).p_signal.T
        np.testing.assert_allclose(millivolts(read_source(source)), expected, atol=1e-12)


def test_the_malformed_chapman_header(real_data):
    with pytest.raises(FormatError, match=r"JS01052\.hea: the WFDB header is malformed"):
        read_recording(real_data / "chapman/JS01052")
