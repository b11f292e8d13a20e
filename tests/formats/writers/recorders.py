"""The text exports of laboratory recorders and wearables, as lists of lines."""

import json

import numpy as np


def rows(*columns, separator="\t"):
    return [separator.join(map(str, row)) for row in zip(*columns, strict=True)]


def breathing(ecg):
    return np.round(np.sin(np.arange(ecg.counts.shape[1]) / ecg.fs), 4)


def plux_device(sensors, fs, device="biosignalsplux", bits=16, **more):
    bitalino = device.startswith("bitalino")
    pins = ["nSeq", "I1", "I2", "O1", "O2"] if bitalino else ["nSeq", "DI"]
    ports = [f"{'A' if bitalino else 'CH'}{number}" for number in range(1, len(sensors) + 1)]
    return {
        "device": device,
        "sensor": sensors,
        "label": ports,
        "column": pins + ports,
        "resolution": [4, 1, 1, 1, 1] * bitalino + [bits] * len(sensors),
        "sampling rate": fs,
        "date": "2021-3-14",
        "time": "9:26:53.5",
        "comments": "Zzyzxfamily",
        "position": 0,
    } | more


def opensignals(devices, *columns):
    header = json.dumps({f"00:00:00:00:00:0{number}": device for number, device in enumerate(devices)})
    body = [row + "\t" for row in rows(*columns)]
    return ["# OpenSignals Text File Format. Version 1", f"# {header}", "# EndOfHeader", *body]


def labchart(ecg, titles=("Resp", "ECG"), timed=True, unit="mV"):
    """The ECG is the second channel."""
    times = [np.round(np.arange(ecg.counts.shape[1]) / ecg.fs, 6)] * timed
    return [
        f"Interval=\t{1 / ecg.fs:.6g} s",
        "ExcelDateTime=\t4.4269393668981480e+004\t14/03/2021 09:26:53.000000",
        "TimeFormat=\tStartOfBlock",
        "DateFormat=\t",
        "ChannelTitle=\t" + "\t".join(titles),
        f"Range=\t10.000 V\t2.000 {unit}",
        "UnitName=\t*\t*",
        *rows(*times, breathing(ecg), ecg.millivolts[0] * (1 if unit == "mV" else 1000)),
    ]


def biopac(ecg, titles=("RSP100C", "ECG (.5 - 35 Hz)"), time_unit="sec", per_s=1.0, announced=None):
    """The ECG is the second channel, on port 40."""
    count = ecg.counts.shape[1]
    times = [[f"{(60 * 100 + index / ecg.fs) * per_s:.7g}" for index in range(count)]] * bool(time_unit)
    before = f"{time_unit}\t" * bool(time_unit)
    return [
        "Zzyzxfamily.acq",
        "Recording on: 2021-03-14 09:26:53.120",
        f"{1000 / ecg.fs:.6g} msec/sample",
        "2 channels",
        *(titles[0], "Volts", titles[1], "mV"),
        f"{before}CH1\tCH40\t",
        "\t" * bool(time_unit) + f"{count}\t{announced or count}\t",
        *(row + "\t" for row in rows(*times, breathing(ecg), ecg.millivolts[0])),
    ]


def muse_text(ecg):
    leads, count = ecg.counts.shape
    return ["", "", f"Rhythm signal: {count} X {leads}", "", *rows(*ecg.counts * 5, separator=" ")]


def withings(*dated, position=1):
    body = [
        f'"{date}",1,{ecg.fs},{ecg.counts.shape[1] // ecg.fs},{position},"{",".join(map(str, ecg.counts[0] * 5))}",,,'
        for date, ecg in dated
    ]
    return [
        "date,type,frequency,duration,wearposition,signal,doctor_assessment,doctor_name,checkup_date",
        *body,
    ]
