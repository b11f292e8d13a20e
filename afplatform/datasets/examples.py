"""Simulated export folders with their label tables, for the tutorials. They are no evidence of accuracy."""

from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from afplatform.datasets.simulated import RHYTHM_OF_LABEL
from afplatform.ecg.simulator import simulate
from afplatform.formats.writing import write_edf, write_wfdb
from afplatform.leads import TWELVE_LEADS, with_limb_leads
from afplatform.recording import Recording
from afplatform.tables import write_table

Rows = list[dict[str, Any]]

# What each lead sees of the right atrium, the left atrium, the QRS complex early, at its peak and late, and T.
_VIEWS = {
    "I": (0.3, 0.45, -0.1, 0.65, 0.0, 0.7),
    "II": (0.7, 0.55, 0.0, 1.0, 0.0, 1.0),
    "V1": (0.6, -0.45, 0.25, -0.1, -0.8, 0.2),
    "V2": (0.45, -0.05, 0.55, 0.0, -1.2, 1.5),
    "V3": (0.4, 0.15, 0.4, 0.5, -0.7, 1.5),
    "V4": (0.35, 0.3, 0.1, 1.3, -0.25, 1.3),
    "V5": (0.3, 0.35, -0.05, 1.3, 0.0, 1.0),
    "V6": (0.25, 0.35, -0.1, 1.0, 0.05, 0.8),
}


def _heart(
    rng: np.random.Generator,
    rhythm: str,
    patient: str,
    fs: int,
    duration_s: float,
    atrial_lag_s: float = 0.03,
) -> np.ndarray:
    """The six sources that ``_VIEWS`` mixes. ``atrial_lag_s`` is how long the left atrium follows the right."""
    same: dict[str, Any] = {
        "seed": int(rng.integers(2**31)),
        "patient": patient,
        "noise_mv": 0,
        "wander_mv": 0,
    }
    whole = simulate(rhythm, fs=fs, duration_s=duration_s, **same)
    qrs = simulate(rhythm, fs=fs, duration_s=duration_s, t_wave_scale=0, **same).ventricular
    samples = np.arange(len(qrs))

    def later(wave: np.ndarray, lag_s: float) -> np.ndarray:
        return np.interp(samples - lag_s * fs, samples, wave)

    atria = later(whole.atrial, -atrial_lag_s), whole.atrial
    return np.stack([*atria, later(qrs, -0.015), qrs, later(qrs, 0.015), whole.ventricular - qrs])


def _recording(leads: dict[str, np.ndarray], fs: int) -> Recording:
    signal = np.stack(list(leads.values())).round(3)
    return Recording.from_millivolts(signal, leads=tuple(leads), fs=float(fs), format="simulated")


def _single_lead(path: Path, patient: str, number: int, rng: np.random.Generator) -> Rows:
    label, rhythm = list(RHYTHM_OF_LABEL.items())[number % 3]
    seed, noise_mv = int(rng.integers(2**31)), rng.uniform(0.005, 0.08)
    ecg = simulate(rhythm, fs=300, duration_s=10, seed=seed, noise_mv=noise_mv, patient=patient)
    write_wfdb(_recording({"II": ecg.signal}, 300), path)
    return [{"label": label, "age": int(rng.integers(45, 90)), "sex": rng.choice(["female", "male"])}]


def _twelve_leads(path: Path, patient: str, number: int, rng: np.random.Generator) -> Rows:
    """One in six is in AF. Of the others, those with AF to come are older and have a longer P wave."""
    in_af, af_later = number % 6 == 1, rng.random() < 0.4
    lag_s = rng.normal(0.045 if af_later and not in_af else 0.025, 0.009)
    views = np.array(list(_VIEWS.values())) * rng.normal(1, 0.12, (len(_VIEWS), 6))
    signal = views @ _heart(rng, "af" if in_af else "sinus", patient, 500, 10, lag_s)
    leads = with_limb_leads(dict(zip(_VIEWS, signal + rng.normal(0, 0.006, signal.shape), strict=True)))
    write_wfdb(_recording({lead: leads[lead] for lead in TWELVE_LEADS}, 500), path)
    return [
        {
            "label": "af" if in_af else "normal",
            "age": int(np.clip(rng.normal(70 if af_later or in_af else 64, 11), 20, 95)),
            "sex": rng.choice(["female", "male"]),
            "site": rng.choice(["north", "south"]),
            "af_later": "" if in_af else "yes" if af_later else "no",
        }
    ]


def _whole_beats(heart: np.ndarray, fs: int) -> np.ndarray:
    """From just before a P wave to just after a T wave, so that stretches join without a broken beat."""
    qrs, near = heart[3], 2 * fs
    first, last = fs + qrs[fs : fs + near].argmax(), len(qrs) - fs - near + qrs[-fs - near : -fs].argmax()
    return heart[:, first - round(0.3 * fs) : last + round(0.4 * fs)]


def _holter(path: Path, patient: str, number: int, rng: np.random.Generator) -> Rows:
    """Two hours with two episodes of AF, and a minute with the electrodes off."""
    fs, total_s, rhythms = 200, 7200, ["sinus", "af", "sinus", "af", "sinus"]
    lengths_s = (rng.integers(-120, 120, 4) + np.array([1200, 900, 2400, 600])).tolist()
    lengths_s.append(total_s + 60 - sum(lengths_s))
    parts = [
        _whole_beats(_heart(rng, rhythm, patient, fs, length_s), fs)
        for rhythm, length_s in zip(rhythms, lengths_s, strict=True)
    ]
    heart = np.hstack(parts)[:, : total_s * fs]
    leads = {lead: _VIEWS[lead] @ heart + rng.normal(0, 0.01, heart.shape[1]) for lead in ("II", "V1")}
    for signal in leads.values():
        signal[6300 * fs : 6360 * fs] = 0
    write_edf(_recording(leads, fs), path)
    edges_s = np.minimum(np.cumsum([0, *(part.shape[1] for part in parts)]) / fs, total_s).round(1)
    return [
        {"onset": start, "offset": stop, "rhythm": "AFIB" if rhythm == "af" else "N"}
        for (start, stop), rhythm in zip(pairwise(edges_s), rhythms, strict=True)
    ]


class Kind(NamedTuple):
    write: Callable[[Path, str, int, np.random.Generator], Rows]
    patients: int
    table: str


KINDS = {
    "single-lead": Kind(_single_lead, 60, "labels.csv"),
    "12-lead": Kind(_twelve_leads, 120, "labels.csv"),
    "holter": Kind(_holter, 1, "annotations.csv"),
}


def write_examples(folder: Path, kind: Kind, patients: int, seed: int) -> pd.DataFrame:
    """A record for each patient, and the table of what they hold. Other seeds give other names too."""
    rows = []
    for number in range(patients):
        record, patient = f"sim{seed}-{number + 1:03d}", f"P{seed}-{number + 1:03d}"
        facts = kind.write(folder / record, patient, number, np.random.default_rng([seed, number]))
        rows += [{"record": record, "patient": patient} | row for row in facts]
    table = pd.DataFrame(rows)
    write_table(table, folder / kind.table)
    return table
