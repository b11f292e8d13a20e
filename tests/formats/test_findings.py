"""The heart rate and the interpretation that a device wrote, in each format that has them."""

import pytest
from pydicom.dataset import Dataset

from afplatform.formats.labels.statements import stated_rhythm
from afplatform.formats.pdf import read_pdf
from tests.formats.pdf_writer import Printout
from tests.formats.reading import edit, read
from tests.formats.writers import WRITERS, Identity, simulated_ecg
from tests.formats.writers.scp import scp_measurements, scp_statements

ECG = simulated_ecg(duration_s=3, fs=100, leads=["II"])


def findings(recording):
    return recording.heart_rate_bpm, recording.statement


@pytest.mark.parametrize("name", ["cardiosoft", "schiller", "mfer"])
def test_the_device_is_quoted_and_not_the_physician(name, tmp_path):
    assert findings(read(WRITERS[name](tmp_path / "a", ECG))) == (75, ("Sinus rhythm", Identity().note))


@pytest.mark.parametrize("name", ["muse", "sierra", "aecg", "dicom", "scp", "wfdb"])
def test_none_are_made_up(name, tmp_path):
    assert findings(read(WRITERS[name](tmp_path / "a", ECG))) == (None, ())


def with_xml(name, closing, text, tmp_path):
    path = WRITERS[name](tmp_path / "a", ECG, **{"encoding": "utf-8"} if name == "sierra" else {})
    return findings(read(edit(path, closing.encode(), (text + closing).encode())))


def test_muse(tmp_path):
    def results(kind, rate, *phrases):
        listed = "".join(
            f"<DiagnosisStatement>{''.join(f'<StmtFlag>{flag}</StmtFlag>' for flag in flags)}"
            f"<StmtText>{text}</StmtText></DiagnosisStatement>"
            for text, *flags in phrases
        )
        measured = f"<VentricularRate>{rate}</VentricularRate></{kind}RestingECGMeasurements>"
        return f"<{kind}RestingECGMeasurements>{measured}<{kind}Diagnosis>{listed}</{kind}Diagnosis>"

    edited = results("", 70, ["Atrial flutter", "ENDSLINE"], ["Seen by me", "USERINSERT", "ENDSLINE"])
    original = results("Original", 75, ["Sinus rhythm"], ["with PVCs", "ENDSLINE"], ["Abnormal ECG"])
    expected = 75, ("Sinus rhythm with PVCs", "Abnormal ECG")
    assert with_xml("muse", "</RestingECG>", edited + original, tmp_path) == expected
    assert with_xml("muse", "</RestingECG>", edited, tmp_path) == (70, ("Atrial flutter",))
    denied = results("", 70, ["No longer in", "USERINSERT"], ["Atrial fibrillation", "ENDSLINE"])
    assert with_xml("muse", "</RestingECG>", denied, tmp_path) == (70, ("No longer in Atrial fibrillation",))


def test_sierra(tmp_path):
    def coded(source, deleted, text):
        inner = f"<unparsedstatement><lhsstatement>{text}</lhsstatement></unparsedstatement>"
        return f'<codedstatement source="{source}" deleted="{deleted}">{inner}</codedstatement>'

    def report(text, more=""):
        rate = "<globalmeasurements><heartrate>75</heartrate></globalmeasurements>"
        line = f"<statement><leftstatement>{text}</leftstatement></statement>"
        return f"<interpretation>{more}{rate}{line}</interpretation>"

    edited = report("Flutter", coded("Analysis program", True, "Sinus") + coded("Editor", False, "Flutter"))
    confirmed = report("Flutter", "<confirmingclinician>Someone</confirmingclinician>")
    for reports in (edited, confirmed + report("Sinus")):
        assert with_xml("sierra", "</interpretations>", reports, tmp_path) == (75, ("Sinus",))


def test_aecg(tmp_path):
    def note(code, inner):
        return f'<component><annotation><code code="MDC_ECG_{code}"/>{inner}</annotation></component>'

    def annotations(author, rate, text):
        notes = note("BEAT", note("HEART_RATE", '<value value="99"/>')) + note(
            "HEART_RATE", f'<value value="{rate}"/>'
        )
        notes += note("INTERPRETATION", note("INTERPRETATION_STATEMENT", f"<value>{text}</value>"))
        return f"<subjectOf><annotationSet><author><x><{author}/></x></author>{notes}</annotationSet></subjectOf>"

    both = annotations("assignedPerson", 70, "Flutter") + annotations("assignedDevice", 75, "Sinus")
    assert with_xml("aecg", "</series>", both, tmp_path) == (75, ("Sinus",))


def test_dicom(tmp_path):
    def note(code=None, meaning="", **elements):
        item, name = Dataset(), Dataset()
        name.update({"CodeValue": code, "CodeMeaning": meaning})
        item.update(elements | ({"ConceptNameCodeSequence": [name]} if code else {}))
        return item

    def written(*notes):
        elements = {"SpecificCharacterSet": "ISO_IR 192", "WaveformAnnotationSequence": list(notes)}
        return findings(read(WRITERS["dicom"](tmp_path / "a", ECG, **elements)))

    interval = note("5.10.2.1-3", "RR Interval", NumericValue=1000)
    rates = note("x", "Atrial Heart Rate", NumericValue=300), note("2:16016", "?", NumericValue=75)
    text = note(UnformattedTextValue="Sinusrhythmus\r\nÜberleitung normal")
    assert written(interval, *rates, text) == (75, ("Sinusrhythmus", "Überleitung normal"))
    coded = note("10:9216", "Sinus rhythm"), note("5.10.3-1", "P Onset", TemporalRangeType="POINT")
    assert written(interval, *coded) == (60, ("Sinus rhythm",))


def test_apple_watch(tmp_path):
    path = edit(
        WRITERS["apple_watch"](tmp_path / "a", ECG), b"Symptoms", b"Classification,Sinus Rhythm\nSymptoms"
    )
    assert findings(read(path)) == (None, ("Sinus Rhythm",))


def test_scp(tmp_path):
    def written(sections, cut=0):
        path = WRITERS["scp"](tmp_path / "a", ECG, more=sections)
        path.write_bytes(path.read_bytes()[: -cut or None])
        recording = read(path)
        assert recording.warnings == ()
        return findings(recording)

    text = {7: scp_measurements(1000, 75), 8: scp_statements(b"Sinus", b" ", b"\xdcberleitung")}
    assert written(text) == (75, ("Sinus", "Überleitung"))
    assert written(text, cut=6) == (75, ("Sinus",))
    assert written({7: scp_measurements(750), 11: scp_statements(b"\x01AFIB")}) == (80, ("AFIB",))
    for code, rhythm in {b"SBRAD": "sinus", b"AFLT_DE": "AFL", b"AFIB_PS": "", b"SR\0AFIB_CE": ""}.items():
        assert stated_rhythm(written({11: scp_statements(b"\x01" + code)})[1]) == rhythm
    assert written({7: scp_measurements(29999, 29999)}) == (None, ())


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        (("Vent. rate   75   BPM", "Atrial rate 300 BPM"), (75, ())),
        (("Heart Rate: 75 BPM", "Kardia Determination:   Unclassified"), (75, ("Unclassified",))),
        (("Atrial Fibrillation - 75 BPM Average",), (75, ("Atrial Fibrillation - 75 BPM Average",))),
        (("Test ind: atrial fibrillation", "", "", "", "Sinus rhythm"), (None, ("Sinus rhythm",))),
        (("Reason:   atrial flutter", "HR 60", "HR 90"), (None, ())),
    ],
)
def test_pdf(header, expected):
    assert findings(read_pdf(Printout(header=header, fs=100, grid=None).pdf())) == expected


@pytest.mark.parametrize(
    ("name", "rate", "first_line"),
    [
        ("exports/real/cardiosoft.xml", 75, "Normal sinus rhythm"),
        ("exports/real/schiller.xml", 63, None),
        ("formats/ge_muse/cvrg.xml", 69, "Statement Text(22)"),
        ("formats/philips_sierra/v103_129DYPRG.xml", 41, "Sinus bradycardia"),
        ("formats/philips_sierra/v104_demo.xml", 84, "SINUS RHYTHM"),
        ("formats/hl7_aecg/hl7_example.xml", None, "Sinus Rhythm"),
        ("formats/hl7_aecg/philips_ad4d3d80.xml", 41, "(SB) SINUS BRADYCARDIA, V-rate<60,"),
        ("formats/pdf/ge_muse_fictitious.pdf", 77, "NORMAL SINUS RHYTHM"),
        ("formats/pdf/schiller.pdf", 63, "SINUSRHYTHMUS"),
    ],
)
def test_real_files(name, rate, first_line, real_data):
    recording = read(real_data / name)
    assert (recording.heart_rate_bpm, next(iter(recording.statement), None)) == (rate, first_line)
