"""The strips that the bundled model learns from and is scored on, cut from public databases.

The folders are those of docs/development.md. AF is always as the database's authors labelled it. Only CinC 2017
tells normal from other rhythms, so elsewhere a rule does, which makes those two classes model-labelled.
"""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
import wfdb

from afplatform.datasets.holters import afdb_rhythms, cpsc2021_rhythms
from afplatform.ecg.peaks import detect_r_peaks
from afplatform.formats import discover, read_source
from afplatform.formats.labels.diagnoses import abbreviated
from afplatform.recording import ArraySignals, Recording, content_hash
from afplatform.rhythms import Rhythm

CINC_LABELS = {"N": "normal", "A": "af", "O": "other", "~": "noisy"}
RESTING = ("hospital", "chapman", "ptbxl", "ludb")
HOLTERS = ("mitdb", "cpsc2021", "svdb", "afpdb", "aftdb")
FOLDERS = ("cinc2017", *RESTING, *HOLTERS, "noise")
STRIP_S = 15

_OTHER = {"VEB", "VBig", "VTrig", "PAC", "SVPB", "PR", "SVT", "PSVT", "WPW", "LBBB", "CRBBB", "IAVB", "AVB"}
_MOST_STRIPS = {"af": 60, "other": 40, "normal": 10}  # of one Holter, so that no patient prevails
FREQUENT_ECTOPY = 150
"""Supraventricular beats in half an hour. svdb has no rhythm labels, and records with fewer may be in AF."""


@dataclass(frozen=True)
class Example:
    """``origin`` is the content hash of the record that it was cut from. Flutter has the label ``flutter``."""

    record: str
    source: str
    patient: str
    label: str
    signals: ArraySignals
    origin: str
    diagnoses: str = ""
    kind: Literal["recorded", "excerpt", "altered", "simulated"] = "recorded"


def draw(text: str) -> float:
    """A number from 0 to 1 that depends on nothing but the text."""
    return int(hashlib.sha256(text.encode()).hexdigest()[:8], 16) / 16**8


def is_held_out(patient: str) -> bool:
    """The third of the patients that guides no choice, and is scored once."""
    return draw(f"held out {patient}") < 1 / 3


def fold(patient: str, folds: int) -> int:
    return int(folds * draw(f"fold {patient}"))


def label_table(folder: Path) -> pd.DataFrame:
    if (folder / "labels.csv").is_file():
        return pd.read_csv(folder / "labels.csv", dtype=str, keep_default_na=False).set_index("record")
    return pd.read_csv(folder / "REFERENCE.csv", names=["record", "label"], dtype=str).set_index("record")


def recordings(folder: Path, wanted: pd.Index | None = None) -> Iterator[tuple[str, Recording]]:
    for source in discover([folder]).sources:
        if wanted is None or source.record in wanted:
            yield source.record, read_source(source)


def in_memory(recording: Recording) -> ArraySignals:
    leads = [recording.millivolts(index, 0, recording.n_samples) for index in range(len(recording.leads))]
    return ArraySignals(np.array(leads, np.float32), recording.fs, recording.leads)


def _normal_or_other(signals: ArraySignals, known_other: bool) -> str:
    """As the challenge's labellers did: other is slow, fast, ectopic, paced or blocked."""
    rr_s = np.diff(detect_r_peaks(signals.values[min(1, len(signals.leads) - 1)], signals.fs)) / signals.fs
    steady = len(rr_s) > 2 and 0.6 <= np.median(rr_s) <= 1.2 and np.abs(np.diff(np.log(rr_s))).max() < 0.25
    return "normal" if steady and not known_other else "other"


def _cinc2017(data: Path) -> Iterator[Example]:
    labels = label_table(data / "cinc2017")["label"]
    for name, recording in recordings(data / "cinc2017", labels.index):
        origin, label = content_hash(recording), CINC_LABELS[labels[name]]
        yield Example(f"cinc2017/{name}", "cinc2017", origin, label, in_memory(recording), origin)


def resting(data: Path) -> Iterator[Example]:
    """The source is the hospital, whichever folder has the record. One that is in two folders comes once."""
    seen: set[str] = set()
    patients = label_table(data / "ptbxl")["patient"]
    for folder in RESTING:
        table = label_table(data / folder)
        for name, recording in recordings(data / folder, table.index):
            row, own = table.loc[name], name.rpartition("/")[2]
            source = row.get("site", folder)
            # An infarct's label says nothing of its rhythm.
            if (record := f"{source}/{own}") in seen or row["label"] == "MI":
                continue
            seen.add(record)
            diagnoses = row.get("diagnoses") or ";".join(abbreviated(row.get("dx", "").split("+")))
            signals, patient = in_memory(recording), row.get("patient") or patients.get(own, record)
            label = {"AF": "af", "AFL": "flutter"}.get(row["label"]) or _normal_or_other(
                signals, not _OTHER.isdisjoint(diagnoses.split(";"))
            )
            patient = f"{source} {patient.removesuffix('.0')}"
            yield Example(record, source, patient, label, signals, content_hash(recording), diagnoses)


@dataclass(frozen=True)
class Holter:
    """``rhythms`` cover the time whose rhythm is known; ``ectopic_s`` are the times of beats that are not normal."""

    source: str
    name: str
    patient: str
    recording: Recording
    rhythms: list[Rhythm]
    ectopic_s: np.ndarray
    atrial_ectopics: int


def holters(data: Path, source: str) -> Iterator[Holter]:
    folder = data / source
    table = label_table(folder) if (folder / "labels.csv").is_file() else None
    for name, recording in recordings(folder):
        whole_s, symbols, times_s = recording.n_samples / recording.fs, np.array([], str), np.array([])
        if (folder / f"{name}.atr").is_file():
            beats = wfdb.rdann(str(folder / name), "atr")
            symbols, times_s = np.array(beats.symbol), beats.sample / recording.fs
        atrial, patient = int(np.isin(symbols, [*"AaSJ"]).sum()), name
        if table is not None:
            patient, af = table.loc[name].get("patient", name), table["label"][name] != "other"
            # afpdb says only that an episode starts with the record, and many last seconds.
            rhythms = [] if af and source == "afpdb" else [Rhythm(0, whole_s, "AFIB" if af else "N")]
        elif source == "svdb":
            rhythms = [Rhythm(0, whole_s, "N")] * (atrial >= FREQUENT_ECTOPY)
        elif source == "cpsc2021":
            patient, rhythms = name.split("_")[1], cpsc2021_rhythms(folder, name)
        else:
            patient, rhythms = {"202": "201"}.get(name, name), afdb_rhythms(folder, name)
        ectopic_s = times_s[np.isin(symbols, [*"AaSJVFEjLR/f"])]
        yield Holter(source, name, f"{source} {patient}", recording, rhythms, ectopic_s, atrial)


def _strips(holter: Holter) -> Iterator[Example]:
    """Strips that are in AF throughout or not at all, spread over the record."""
    whole, origin = in_memory(holter.recording), content_hash(holter.recording)
    by_label: dict[str, list[Example]] = {label: [] for label in _MOST_STRIPS}
    for start_s in range(0, int(whole.n_samples / whole.fs) - STRIP_S + 1, STRIP_S):
        shares = pd.Series(0.0, ["AFIB", "AFL", "VFL", "rest"])
        for onset_s, offset_s, name in holter.rhythms:
            inside_s = min(offset_s, start_s + STRIP_S) - max(onset_s, start_s)
            shares[name if name in shares else "rest"] += max(inside_s, 0) / STRIP_S
        if max(shares["AFIB"], shares["rest"]) < 0.99:
            continue
        start = round(start_s * whole.fs)
        signals = replace(whole, values=whole.values[:, start : start + round(STRIP_S * whole.fs)])
        ectopic = bool((np.abs(holter.ectopic_s - start_s - STRIP_S / 2) < STRIP_S / 2).any())
        label = "af" if shares["AFIB"] > 0.5 else _normal_or_other(signals, ectopic)
        record = f"{holter.source}/{holter.name}-{start_s:05d}"
        by_label[label].append(Example(record, holter.source, holter.patient, label, signals, origin))
    for label, found in by_label.items():
        yield from sorted(found, key=lambda example: draw(example.record))[: _MOST_STRIPS[label]]


def examples(data: Path) -> Iterator[Example]:
    """As they were recorded."""
    yield from _cinc2017(data)
    yield from resting(data)
    for source in HOLTERS:
        for holter in holters(data, source):
            yield from _strips(holter)
