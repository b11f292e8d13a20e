"""Real exports against what independent readers give for them."""

import json

import numpy as np
import pytest
import wfdb
from scipy.signal import butter, find_peaks, sosfiltfilt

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


@pytest.mark.parametrize(
    ("name", "n_leads", "fs", "n_samples", "step_uv"),
    [
        ("cardiosoft.xml", 12, 500, 5000, 5),
        ("schiller.xml", 12, 500, 5000, 1),
        ("kardia_1_lead.atc", 1, 300, 9000, 0.5),
        ("kardia_6_lead.atc", 6, 300, 9000, 0.5),
        ("healforce.scp", 3, 150, 4500, 9.524),
    ],
)
def test_vendors_exports_beat_at_the_rate_that_they_state(name, n_leads, fs, n_samples, step_uv, real_data):
    recording = read(real_data / "exports/real" / name)
    assert (recording.leads, recording.fs, recording.n_samples) == (TWELVE_LEADS[:n_leads], fs, n_samples)
    assert 1000 / recording.gain == pytest.approx(step_uv)
    band = sosfiltfilt(butter(2, (8, 20), "bandpass", fs=fs, output="sos"), millivolts(recording))
    size = np.abs(band).sum(axis=0)
    beats, _ = find_peaks(size, height=0.5 * np.percentile(size, 99), distance=0.4 * fs)
    assert 60 * fs / np.diff(beats).mean() == pytest.approx(recording.heart_rate_bpm, rel=0.05)


def test_the_mfer_holter_opens_with_pulses_of_one_millivolt_a_second(real_data):
    recording = read(real_data / "exports/real/suzuken.mwf")
    assert (recording.leads, recording.fs, recording.n_samples) == (("I", "II"), 125, 225_000)
    pulses = read_lead(recording, "I", stop=60 * 125)
    assert np.ptp(pulses) == pytest.approx(1)
    assert np.sum(np.diff(pulses) > 0.5) == 60


@pytest.mark.parametrize("name", ["averaged", "verbatim"])
def test_bimodal_files_from_another_writer(name, real_data):
    aligned, other = (
        read(real_data / f"exports/generated/bimodal_{n}.scp") for n in ("aligned", f"rest_{name}")
    )
    assert np.abs(millivolts(other) - millivolts(aligned)).max() < 0.1
