"""The XML formats and delimited text."""

import base64
import struct
import zlib

import numpy as np

from afplatform.leads import LIMB_LEADS
from tests.formats.writers.simulated import SOMEONE, STEP_UV, write


def muse_waveform(ecg, kind="Rhythm", start_ms=0):
    leads = ""
    for name, row in zip(ecg.leads, ecg.counts, strict=True):
        data = row.astype("<i2").tobytes()
        leads += f"""<LeadData><LeadTimeOffset>{start_ms}</LeadTimeOffset>
<LeadSampleCountTotal>{len(row)}</LeadSampleCountTotal>
<LeadAmplitudeUnitsPerBit>{STEP_UV}.0</LeadAmplitudeUnitsPerBit>
<LeadAmplitudeUnits>MICROVOLTS</LeadAmplitudeUnits><LeadID>{name.upper()}</LeadID>
<LeadSampleSize>2</LeadSampleSize><LeadDataCRC32>{zlib.crc32(data)}</LeadDataCRC32>
<WaveFormData>\n{base64.encodebytes(data).decode()}</WaveFormData></LeadData>"""
    return f"""<Waveform><WaveformType>{kind}</WaveformType><SampleBase>{ecg.fs}</SampleBase>
<SampleExponent>0</SampleExponent>{leads}</Waveform>"""


def write_muse(stem, ecg, who=SOMEONE, waveforms=None):
    waveforms = waveforms or [muse_waveform(ecg.part(stop=ecg.fs // 2), "Median"), muse_waveform(ecg)]
    text = f"""<?xml version="1.0" encoding="ISO-8859-1"?>
<!DOCTYPE RestingECG SYSTEM "restecg.dtd">
<RestingECG><PatientDemographics><PatientID>{who.patient_id}</PatientID>
<DateofBirth>{who.born:%m-%d-%Y}</DateofBirth><Gender>{"FEMALE" if who.sex == "F" else "MALE"}</Gender>
<PatientLastName>{who.family}</PatientLastName><PatientFirstName>{who.given}</PatientFirstName>
</PatientDemographics><TestDemographics><AcquisitionDevice>SIM1</AcquisitionDevice>
<AcquisitionTime>{who.acquired:%H:%M:%S}</AcquisitionTime>
<AcquisitionDate>{who.acquired:%m-%d-%Y}</AcquisitionDate></TestDemographics>
<Diagnosis><StmtText>{who.note}</StmtText></Diagnosis>{"".join(waveforms)}</RestingECG>"""
    return write(stem, ".xml", text.encode("latin-1"))


def _lzw(data):
    table = {bytes([byte]): byte for byte in range(256)}
    codes, run = [], b""
    for byte in (data[i : i + 1] for i in range(len(data))):
        if run + byte not in table:
            codes.append(table[run])
            if len(table) < 1023:
                table[run + byte] = len(table)
            run = b""
        run += byte
    bits = "".join(f"{code:010b}" for code in [*codes, table[run], 1023])
    return np.packbits(np.array(list(bits), np.uint8)).tobytes()


def _xli(row):
    misses = -np.diff(row, 2)
    words = np.r_[row[:2], misses[1:] + 64, 64].astype(">i2").view(np.uint8)
    packed = _lzw(words[::2].tobytes() + words[1::2].tobytes())
    return struct.pack("<Ihh", len(packed), 1, misses[0]) + packed


def limb_residuals(counts):
    one, two, three, avr, avl, avf = counts[:6]
    residuals = [
        two - one - three,
        -avr - (one + two) // 2,
        (one - three) // 2 - avl,
        (two + three) // 2 - avf,
    ]
    return np.array([one, two, *residuals, *counts[6:]])


def write_sierra(stem, ecg, who=SOMEONE, version="1.04", coding="XLI", encoding="utf-16"):
    if coding == "XLI":
        rows = limb_residuals(ecg.counts) if ecg.leads[:6] == LIMB_LEADS else ecg.counts
        data = base64.encodebytes(b"".join(map(_xli, rows))).decode()
    elif coding == "Base64":
        data = base64.encodebytes(ecg.counts.astype("<i2").tobytes()).decode()
    else:
        data = " ".join(map(str, ecg.counts.ravel()))
    settings = f'dataencoding="{"Plain" if coding == "Plain" else "Base64"}"'
    if version == "1.03":
        settings += ' compressflag="True" compressmethod="XLI"' * (coding == "XLI")
    else:
        settings += ' compression="XLI"' * (coding == "XLI")
        settings += f' numberofleads="{len(ecg.leads)}" leadlabels="{" ".join(ecg.leads)}"'
        settings += f' samplespersecond="{ecg.fs}" resolution="{STEP_UV}"'
    text = f"""<?xml version="1.0" encoding="utf-16"?>
<restingecgdata xmlns="http://www3.medical.philips.com"><documentinfo>
<documenttype>SierraECG</documenttype><documentversion>{version}</documentversion></documentinfo>
<dataacquisition date="{who.acquired:%Y-%m-%d}" time="{who.acquired:%H:%M:%S}"><machine>SIM1</machine>
<signalcharacteristics><samplingrate>{ecg.fs}</samplingrate><signalresolution>{STEP_UV}</signalresolution>
<acquisitiontype>STD-12</acquisitiontype><numberchannelsallocated>{len(ecg.leads)}</numberchannelsallocated>
</signalcharacteristics></dataacquisition>
<patient><generalpatientdata><patientid>{who.patient_id}</patientid>
<name><lastname>{who.family}</lastname><firstname>{who.given}</firstname></name>
<age defaultage="50"><dateofbirth>{who.born:%Y-%m-%d}</dateofbirth></age>
<sex>{"Female" if who.sex == "F" else "Male"}</sex></generalpatientdata></patient>
<interpretations><statement>{who.note}</statement></interpretations>
<waveforms><parsedwaveforms {settings} durationperchannel="{ecg.counts.shape[1] * 1000 // ecg.fs}">{data}\
</parsedwaveforms></waveforms></restingecgdata>"""
    return write(stem, ".xml", text.encode(encoding))


def aecg_sequence_set(ecg, head='value="0" unit="s"', origin='value="0" unit="uV"'):
    leads = "".join(
        f"""<component><sequence><code code="MDC_ECG_LEAD_{name}"/><value xsi:type="SLIST_PQ">
<origin {origin}/><scale value="{STEP_UV}" unit="uV"/><digits>{" ".join(map(str, row))}</digits>
</value></sequence></component>"""
        for name, row in zip(ecg.leads, ecg.counts, strict=True)
    )
    return f"""<component><sequenceSet><component><sequence><code code="TIME_RELATIVE"/>
<value xsi:type="GLIST_PQ"><head {head}/><increment value="{1 / ecg.fs}" unit="s"/></value>
</sequence></component>{leads}</sequenceSet></component>"""


def write_aecg(stem, ecg, who=SOMEONE, sequence_sets=None, code="RHYTHM"):
    text = f"""<?xml version="1.0" encoding="UTF-8"?>
<AnnotatedECG xmlns="urn:hl7-org:v3" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">
<text>{who.note}</text><effectiveTime><center value="{who.acquired:%Y%m%d%H%M%S}"/></effectiveTime>
<componentOf><timepointEvent><componentOf><subjectAssignment><subject><trialSubject>
<id extension="{who.patient_id}"/><subjectDemographicPerson><name>{who.given} {who.family}</name>
<administrativeGenderCode code="{who.sex}"/><birthTime value="{who.born:%Y%m%d}"/></subjectDemographicPerson>
</trialSubject></subject></subjectAssignment></componentOf></timepointEvent></componentOf>
<component><series><code code="{code}"/><author><seriesAuthor><manufacturedSeriesDevice>
<manufacturerModelName>SIM1</manufacturerModelName></manufacturedSeriesDevice></seriesAuthor></author>
{"".join(sequence_sets or [aecg_sequence_set(ecg)])}
<derivation><derivedSeries><code code="REPRESENTATIVE_BEAT"/>{aecg_sequence_set(ecg.part(stop=20))}
</derivedSeries></derivation></series></component></AnnotatedECG>"""
    return write(stem, ".xml", text)


def write_csv(stem, ecg, who=SOMEONE):
    lines = [
        f"# Name: {who.given} {who.family}",
        f"# Patient ID: {who.patient_id}",
        f"# Date of birth: {who.born:%Y-%m-%d}",
        f"# Sex: {who.sex}",
        f"# Recorded: {who.acquired}",
        f"# Comment: {who.note}",
        ",".join(["time (s)", *(f"{name} (mV)" for name in ecg.leads)]),
    ]
    lines += [",".join(map(str, [index / ecg.fs, *row])) for index, row in enumerate(ecg.millivolts.T)]
    return write(stem, ".csv", "\n".join(lines) + "\n")


APPLE_WORDS = {
    "en": "Name|Date of Birth|Recorded Date|Symptoms|Device|Sample Rate|hertz|Lead|Lead I|Unit|.",
    "de": "Name|Geburtstag|Aufzeichnungsdatum|Symptome|Gerät|Messrate|Hertz|Ableitung|Ableitung I|Einheit|,",
    "fr": "Nom|Date de naissance|Date|Symptômes|Appareil|Fréquence|hertz|Dérivation|Dérivation I|Unité|,",
    "ja": "名前|生年月日|記録日|症状|デバイス|サンプルレート|ヘルツ|リード|リードI|単位|.",
}


def write_apple_watch(stem, ecg, who=SOMEONE, language="en"):
    """The first lead alone, as lead I. A watch export has no patient id and no sex."""
    name, born, date, symptoms, device, rate, hertz, lead, one, unit, decimal = APPLE_WORDS[language].split(
        "|"
    )
    lines = [
        f"{name},{who.given} {who.family}",
        f'{born},"{who.born:%b %d, %Y}"' if language == "en" else f'{born},"{who.born:%d.%m.%Y}"',
        f"{date},{who.acquired} +0100",
        f"{symptoms},{who.note}",
        "Version,2",
        f'{device},"Watch6,2"',
        f"{rate},{ecg.fs}{decimal}000\xa0{hertz}",
        *("", "", f"{lead},{one}", f"{unit},µV", ""),
        *(f"{count * STEP_UV}{decimal}0" for count in ecg.counts[0]),
    ]
    return write(stem, ".csv", "\n".join(lines) + "\n")
