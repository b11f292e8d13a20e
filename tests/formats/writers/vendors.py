"""GE CardioSoft, Schiller, MFER and AliveCor."""

import struct

import numpy as np

from afplatform.leads import TWELVE_LEADS
from tests.formats.writers.scp import LEAD_CODES
from tests.formats.writers.simulated import SOMEONE, STEP_UV, write


def _listed(row):
    return ",".join(map(str, row))


def _parts(moment):
    names = ("Year", "Month", "Day", "Hour", "Minute", "Second")
    return "".join(
        f"<{name}>{value}</{name}>" for name, value in zip(names, moment.timetuple(), strict=False)
    )


def cardiosoft_settings(ecg):
    return f'<SampleRate units="Hz">{ecg.fs}</SampleRate><Resolution units="uVperLsb">{STEP_UV}</Resolution>'


def cardiosoft_leads(ecg):
    pairs = zip(ecg.leads, ecg.counts, strict=True)
    return "".join(f'<WaveformData lead="{name}">{_listed(row)}\n\t</WaveformData>' for name, row in pairs)


def cardiosoft_disclosure(ecg, turn):
    """The leads take turns of so many samples."""
    values = ecg.counts.reshape(len(ecg.leads), -1, turn).swapaxes(0, 1).ravel()
    return f"""<FullDisclosure><NumberOfChannels>{len(ecg.leads)}</NumberOfChannels>{cardiosoft_settings(ecg)}
<LeadOrder>{_listed(ecg.leads)}</LeadOrder><FullDisclosureData>\n\t{_listed(values)},
<SampleCountTotal>{len(values)}</SampleCountTotal></FullDisclosureData></FullDisclosure>"""


def write_cardiosoft(stem, ecg, who=SOMEONE, signal=None):
    strip = f"""<StripData>{cardiosoft_settings(ecg)}
<ChannelSampleCountTotal>{ecg.counts.shape[1]}</ChannelSampleCountTotal>{cardiosoft_leads(ecg)}</StripData>"""
    text = f"""<?xml version="1.0" encoding="ISO-8859-1" ?>
<CardiologyXML><ObservationDateTime>{_parts(who.acquired)}</ObservationDateTime>
<ClinicalInfo><DeviceInfo><Desc>SIM1</Desc></DeviceInfo></ClinicalInfo>
<PatientInfo><PID>{who.patient_id}</PID><Name><FamilyName>{who.family}</FamilyName></Name><Age units="YEARS"/>
<BirthDateTime>{_parts(who.born)}</BirthDateTime><Gender>{"FEMALE" if who.sex == "F" else "MALE"}</Gender>
</PatientInfo><Interpretation><Diagnosis><DiagnosisText>Sinus rhythm</DiagnosisText>
<DiagnosisText>{who.note}</DiagnosisText><DiagnosisText>---</DiagnosisText>
<DiagnosisText>QRS Complexes: 4</DiagnosisText></Diagnosis>
<Conclusion><ConclusionText>Atrial flutter</ConclusionText></Conclusion></Interpretation>
<RestingECGMeasurements><VentricularRate units="BPM">75</VentricularRate>
<MedianSamples>{cardiosoft_settings(ecg)}{cardiosoft_leads(ecg.part(stop=20))}</MedianSamples>
</RestingECGMeasurements>{strip if signal is None else signal}</CardiologyXML>"""
    return write(stem, ".xml", text.encode("latin-1"))


def schiller_waves(ecg, kind="ECG_RHYTHMS"):
    channels = "".join(
        f"""<channel><annotation_lead><name>R</name><value>1</value></annotation_lead><name>{name}</name>
<data>{_listed(row)},</data><datastype>COMMASEPARATE</datastype><samplecount>{len(row)}</samplecount></channel>"""
        for name, row in zip(ecg.leads, ecg.counts, strict=True)
    )
    return f"""<wavedata><type>{kind}</type><resolution><samplerate><exponent>1</exponent><value>{ecg.fs}</value>
</samplerate><yres><unitperbit>{STEP_UV}.0</unitperbit><units>UV</units></yres></resolution>{channels}</wavedata>"""


def write_schiller(stem, ecg, who=SOMEONE, waves=None):
    waves = waves or [schiller_waves(ecg.part(stop=20), "ECG_AVERAGES"), schiller_waves(ecg)]
    text = f"""<?xml version="1.0"?>
<com.xiriuz.sema.xml.schillerEDI.SchillerEDI><patdata><id>{who.patient_id}</id><lastname>{who.family}</lastname>
<birthdate>{who.born:%Y%m%d}</birthdate><gender>{"FEMALE" if who.sex == "F" else "MALE"}</gender></patdata>
<examdescript><startdatetime><date>{who.acquired:%Y%m%d}</date><time>{who.acquired:%H%M%S}000</time>
</startdatetime><aquiringdevice><hardware><model>SIM1</model></hardware></aquiringdevice></examdescript>
<eventdata><event>{"".join(waves)}<annotation_global><name>RR</name><value>700</value></annotation_global>
<annotation_global><name>HR</name><value>75</value></annotation_global>
<textdata><type>MEDICATION</type><textdata>For atrial fibrillation</textdata></textdata>
<textdata><type>INTERPRETATION</type><textdata>Atrial flutter</textdata></textdata>
<textdata><type/><remarks><parameters/></remarks><textdata>Sinus rhythm\n{who.note}</textdata></textdata>
</event></eventdata></com.xiriuz.sema.xml.schillerEDI.SchillerEDI>"""
    return write(stem, ".xml", text)


def tagged(tag, value, channel=b""):
    length = bytes([len(value)]) if len(value) < 128 else b"\x84" + len(value).to_bytes(4)
    return bytes([tag]) + channel + length + value


def word(tag, value):
    return tagged(tag, struct.pack("<H", value))


def mfer_channel(index, *settings):
    return tagged(0x3F, b"".join(settings), bytes([index]))


def mfer_frame(ecg, order="<", block=None, kind=1, dtype="i2"):
    """By default each lead is one block, as carts write it."""
    block = block or ecg.counts.shape[1]
    blocks = ecg.counts.reshape(len(ecg.leads), -1, block).swapaxes(0, 1)
    sizes = {0x04: block, 0x05: len(ecg.leads), 0x06: len(blocks)}
    leads = (
        struct.pack(order + "H", LEAD_CODES.get(name, 0)) + name.encode() * (name not in LEAD_CODES)
        for name in ecg.leads
    )
    return b"".join(
        [
            tagged(0x08, struct.pack(order + "H", kind)),
            tagged(0x0B, struct.pack(order + "BbH", 0, 0, ecg.fs)),
            tagged(0x0C, struct.pack(order + "BbI", 0, -9, STEP_UV * 1000)),
            tagged(0x0A, bytes([("i2", "u2", "i4", "u1", "", "i1", "u4", "f4", "f8").index(dtype)])),
            *(tagged(tag, struct.pack(order + "I", size)) for tag, size in sizes.items()),
            *(mfer_channel(index, tagged(0x09, lead)) for index, lead in enumerate(leads)),
            tagged(0x1E, blocks.astype(order + dtype).tobytes()),
        ]
    )


def write_mfer(stem, ecg, who=SOMEONE, frames=None, order="<", codec="ascii"):
    def note(tag, code, skipped, text):
        return tagged(tag, struct.pack(f"{order}H{skipped}x", code) + text.encode(codec))

    frames = frames or [mfer_frame(ecg.part(stop=20), order, kind=9), mfer_frame(ecg, order)]
    parts = [
        tagged(0x40, b"MFR Standard 12 leads ECG".ljust(32)),
        tagged(0x01, bytes([order == "<"])),
        tagged(0x17, b"^SIM1^1.0^" + who.note.encode()),
        tagged(0x03, codec.upper().encode()),
        tagged(0x81, f"{who.family}^^{who.given}".encode(codec)),
        tagged(0x82, who.patient_id.encode(codec)),
        tagged(0x83, struct.pack(order + "BHHBB", 255, 0xFFFF, *who.born.timetuple()[:3])),
        tagged(0x84, bytes([2 if who.sex == "F" else 1])),
        tagged(0x85, struct.pack(order + "H5B4x", *who.acquired.timetuple()[:6])),
        note(0x42, 0x8004, 4, "160^ms"),
        note(0x42, 0x8001, 4, "75^/min"),
        note(0x41, 1, 8, "Sinus rhythm"),
        note(0x41, 1, 8, who.note),
    ]
    return write(stem, ".mwf", b"".join([*parts, *frames, b"\x80\0"]))


def write_monitor(stem, ecg):
    """As Nihon Kohden's: blocks of a second, each channel at its own interval, text in UTF-16, and a gap."""

    def channel(index, code, interval_ms, unit, *more):
        scale = tagged(0x0C, struct.pack("<BbH", unit, -6, 5))
        interval = tagged(0x0B, struct.pack("<BbH", 1, -3, interval_ms))
        return mfer_channel(index, word(0x09, code), word(0x04, 1000 // interval_ms), interval, scale, *more)

    seconds = ecg.counts.reshape(2, -1, ecg.fs).copy()
    seconds[:, 1] = 32767
    other = np.full((seconds.shape[1], 125), 900)
    step_ms = 1000 // ecg.fs
    frame = [
        *(word(0x08, 20), word(0x05, 5), word(0x06, len(other)), word(0x12, 32767)),
        channel(0, 2, step_ms, 0),
        channel(1, 0xC00A, 8, 1),  # arterial pressure
        channel(2, 0xC000, step_ms, 0),
        channel(3, 0xC038, 8, 0),  # EEG, in volts too
        channel(4, 4160, 8, 0, tagged(0x0A, b"\x04")),
        tagged(0x1E, np.hstack([seconds[0], other, seconds[1], other, other]).astype("<i2").tobytes()),
    ]
    return write_mfer(stem, ecg, frames=frame, codec="utf-16le")


def atc_block(name, body):
    data = name.encode() + struct.pack("<I", len(body)) + body
    return data + struct.pack("<I", sum(data))


def write_atc(stem, ecg, who=SOMEONE, more=b""):
    """The format has no place for a patient."""
    info = f"{who.acquired:%Y-%m-%dT%H:%M:%S}.250+01:00".ljust(32, "\0") + who.note.ljust(232, "\0")
    blocks = [
        atc_block("info", info.encode()),
        atc_block("fmt ", struct.pack("<BHHB2x", 1, ecg.fs, STEP_UV * 1000, 2)),
        atc_block("avg ", ecg.counts[0, :20].astype("<i2").tobytes()),
        atc_block("ann ", struct.pack("<I" + "IH" * 4, 1000, *np.c_[400:3000:800, [1] * 4].ravel())),
        more,
    ]
    for lead, row in zip(ecg.leads, ecg.counts, strict=True):
        blocks.append(
            atc_block("ecg" + " 23456789abc"[TWELVE_LEADS.index(lead)], row.astype("<i2").tobytes())
        )
    return write(stem, ".atc", b"ALIVE\0\0\0\x05\0\0\0" + b"".join(blocks))
