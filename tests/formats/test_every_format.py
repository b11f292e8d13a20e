from dataclasses import replace

import numpy as np
import pytest

from afplatform.errors import FormatError, UsageError
from afplatform.formats import ReadOptions, discover, read_recording, read_source
from tests.formats.reading import assert_holds, read
from tests.formats.writers import WRITERS, Identity, simulated_ecg

ECG = simulated_ecg(duration_s=3, fs=250)
WHO = Identity()
every_format = pytest.mark.parametrize("name", WRITERS)


@every_format
def test_samples_and_demographics_come_back_and_identities_do_not(name, tmp_path):
    recording = read_recording(WRITERS[name](tmp_path / "a", ECG, WHO))
    watch = name == "apple_watch"
    assert_holds(recording, ECG.part(leads=["I"]) if watch else ECG)
    assert recording.counts.dtype == np.int16
    assert recording.warnings == ()
    assert (recording.age_years, recording.acquired) == (69, WHO.acquired)
    assert (recording.patient_id, recording.sex) == ((None, None) if watch else (WHO.patient_id, "female"))
    devices = {"wfdb": None, "ishne": None, "csv": None, "apple_watch": "Apple Watch6,2"}
    assert recording.device == devices.get(name, "SIM1")
    assert not [secret for secret in WHO.secrets if secret.lower() in repr(recording).lower()]


@every_format
@pytest.mark.parametrize("extension", ["", ".bin", ".xml", ".dat"])
def test_content_picks_the_reader(name, extension, tmp_path):
    WRITERS[name](tmp_path / "a", ECG).rename(tmp_path / f"renamed{extension}")
    found = discover([tmp_path])
    assert ([source.record for source in found.sources], found.rejected) == (["renamed"], [])
    assert read_source(found.sources[0]).n_samples == 750


@every_format
def test_options_never_override_the_file(name, tmp_path):
    recording = read(WRITERS[name](tmp_path / "a", ECG), fs=100, units="V")
    assert_holds(recording, ECG.part(leads=recording.leads))


@every_format
@pytest.mark.parametrize("placeholder", ["", "X", "0", "000000", "Unknown", "ANONYMOUS", "N/A", "---"])
def test_a_placeholder_is_no_patient_id(name, placeholder, tmp_path):
    path = WRITERS[name](tmp_path / "a", ECG.part(leads=["I"]), replace(WHO, patient_id=placeholder))
    assert read(path).patient_id is None


@pytest.mark.parametrize(
    "name", ["wfdb", "muse", "sierra", "aecg", "dicom", "edf", "csv", "cardiosoft", "schiller", "mfer"]
)
def test_a_name_in_a_channel_label_goes_no_further(name, tmp_path):
    recording = read(WRITERS[name](tmp_path / "a", simulated_ecg(duration_s=3, leads=[WHO.family])))
    assert recording.leads == ("ECG",)
    assert WHO.family not in repr(recording)


@pytest.mark.parametrize("name", sorted(WRITERS.keys() - {"csv", "apple_watch"}))
@pytest.mark.parametrize("kept", [0, 0.01, 0.5, 0.95])
def test_a_truncated_file_is_refused_by_name_and_never_vanishes(name, kept, tmp_path):
    path = WRITERS[name](tmp_path / "cut", ECG)
    victim = path.with_suffix(".dat") if name == "wfdb" else path
    victim.write_bytes(victim.read_bytes()[: int(victim.stat().st_size * kept)])
    assert [source.record for source in discover([tmp_path]).sources] == ["cut"]
    with pytest.raises(FormatError, match=r"cut\.\w+: .*(truncated|empty|damaged)"):
        read_recording(path)


@pytest.mark.parametrize(("gain", "warned"), [(200, False), (0.2, True), (200_000, True)])
def test_an_amplitude_out_by_a_thousand_is_flagged(gain, warned, tmp_path):
    warnings = read(WRITERS["wfdb"](tmp_path / "a", ECG, gain=gain)).warnings
    assert any("implausible" in warning for warning in warnings) == warned


def test_one_spike_is_no_wrong_unit(tmp_path):
    counts = ECG.counts.copy()
    counts[:, 100] = 30000
    assert read(WRITERS["wfdb"](tmp_path / "a", replace(ECG, counts=counts))).warnings == ()


@pytest.mark.parametrize(
    "options", [{"fs": 0}, {"fs": -1}, {"fs": np.nan}, {"fs": np.inf}, {"fs": "500"}, {"units": "mmHg"}]
)
def test_bad_options(options):
    with pytest.raises(UsageError):
        ReadOptions(**options)
