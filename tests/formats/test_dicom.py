from dataclasses import replace

import numpy as np
import pydicom
import pytest
from pydicom import examples, uid

from afplatform.errors import FormatError
from afplatform.leads import TWELVE_LEADS
from tests.formats.reading import assert_holds, edit, millivolts, read
from tests.formats.writers import Identity, simulated_ecg
from tests.formats.writers.binary import dicom_group, write_dicom

ECG = simulated_ecg(duration_s=5, fs=200, leads=["I", "II", "aVF"])


def written(tmp_path, *groups, **options):
    return write_dicom(tmp_path / "a", ECG, groups=list(groups), **options)


@pytest.mark.parametrize(
    ("syntax", "dtype"),
    [
        (uid.ImplicitVRLittleEndian, "<i2"),
        (uid.ExplicitVRBigEndian, ">i2"),
        (uid.DeflatedExplicitVRLittleEndian, "<i2"),
        (uid.ExplicitVRLittleEndian, "<i4"),
    ],
)
def test_transfer_syntaxes(syntax, dtype, tmp_path):
    assert_holds(read(written(tmp_path, dicom_group(ECG, dtype=dtype), syntax=syntax)), ECG)


def test_without_a_preamble(tmp_path):
    path = write_dicom(tmp_path / "a", ECG)
    path.write_bytes(path.read_bytes()[132:])
    assert_holds(read(path), ECG)


def test_a_baseline_is_in_the_unit_as_pydicom_has_it(tmp_path):
    shifted = replace(ECG, counts=ECG.counts + 32768)
    path = written(tmp_path, dicom_group(shifted, baseline_uv=-163840, dtype="<u2"))
    assert_holds(read(path), ECG)
    assert_holds(read(path), ECG, pydicom.dcmread(path).waveform_array(0).T / 1000)


def test_the_file_that_pydicom_ships():
    recording = read(examples.get_path("waveform"))
    assert recording.leads == TWELVE_LEADS
    np.testing.assert_allclose(millivolts(recording), examples.waveform.waveform_array(0).T / 1000)


def test_a_padding_value_that_real_samples_have(tmp_path):
    assert (ECG.counts == 0).sum() > 100
    assert_holds(read(written(tmp_path, dicom_group(ECG, padding=0))), ECG)


@pytest.mark.parametrize(
    ("padding", "span"), [(-32768, slice(5, 9)), (9999, slice(5, 9)), (0, slice(500, None))]
)
def test_real_padding_is_missing(padding, span, tmp_path):
    ecg, expected = ECG.part(), ECG.millivolts
    ecg.counts[1, 499], expected[1, 499] = 1, 0.005
    ecg.counts[1, span], expected[1, span] = padding, np.nan
    assert_holds(read(written(tmp_path, dicom_group(ecg, padding=padding))), ecg, expected)


@pytest.mark.parametrize("code", ["2:{}", "local"])
def test_leads_by_code_or_by_meaning(code, tmp_path):
    path = written(tmp_path, dicom_group(ECG, code=code))
    assert_holds(read(path if code == "local" else edit(path, b"aVF", b"???")), ECG)


def test_groups_are_laid_at_their_times_and_other_signals_left_out(tmp_path):
    breath = dicom_group(replace(ECG.part(leads=["I"]), leads=("Respiration",), fs=25), code="local")
    groups = [
        dicom_group(ECG.part(leads=["I", "II"])),
        dicom_group(ECG.part(["aVF"], start=500), start_ms=2500),
    ]
    expected = ECG.millivolts
    expected[2, :500] = np.nan
    assert_holds(read(written(tmp_path, breath, *groups)), ECG, expected)


def test_an_encapsulated_printout(real_data, tmp_path):
    pdf = real_data / "formats/pdf/schiller.pdf"
    recording = read(written(tmp_path, EncapsulatedDocument=pdf.read_bytes()))
    np.testing.assert_array_equal(recording.counts, read(pdf).counts)
    assert recording.patient_id == Identity().patient_id


def test_refusals(tmp_path, monkeypatch):
    with pytest.raises(FormatError, match="only a median"):
        read(written(tmp_path, dicom_group(ECG.part(stop=200), "MEDIAN BEAT")))
    with pytest.raises(FormatError, match="no waveform"):
        read(written(tmp_path))
    monkeypatch.setattr("afplatform.formats.limits.DOCUMENT_BYTES", 5000)
    with pytest.raises(FormatError, match="inflates"):
        read(written(tmp_path, dicom_group(ECG), syntax=uid.DeflatedExplicitVRLittleEndian))


@pytest.mark.parametrize("scheme", ["2:{}", "5.6.3-9-{}", "private"])
def test_derived_leads_keep_their_names(scheme, tmp_path):
    ecg = simulated_ecg(duration_s=3)
    group = dicom_group(ecg)
    codes = (31, 32, 111, 112, 113, 114, *range(33, 39))
    for channel, code, lead in zip(group.ChannelDefinitionSequence, codes, ecg.leads, strict=True):
        source = channel.ChannelSourceSequence[0]
        source.CodeValue = scheme.format(code)
        source.CodeMeaning = (f"Derived Lead {lead}", f"d{lead}")[code % 2] if scheme == "private" else "?"
    assert_holds(read(write_dicom(tmp_path / "a", ecg, groups=[group])), ecg)
