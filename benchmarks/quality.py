"""Verdicts, named faults and swapped electrodes on public records: python -m benchmarks.quality DATA"""

import argparse
import logging
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import wfdb
from scipy.optimize import minimize
from scipy.special import logsumexp
from scipy.stats import binomtest

from afplatform.ecg import electrodes
from afplatform.ecg.artefacts import measure_artefacts
from afplatform.ecg.cleaning import resample
from afplatform.ecg.peaks import detect_r_peaks
from afplatform.ecg.quality import assess_quality
from afplatform.formats import read_recording
from afplatform.leads import LIMB_LEADS, derivation
from benchmarks.timing import least_cpu_s

Leads = dict[str, np.ndarray]
Outcomes = Iterator[tuple[str, bool]]  # a row of the table, and whether one record counts in it

RHYTHMS = {"AF": "AF", "AFL": "flutter", "PR": "paced", "LBBB": "wide", "CRBBB": "wide", "VEB": "ectopy"}
HOLTERS = ("mitdb", "svdb", "afpdb", "cpsc2021", "aftdb", "bedside")


@dataclass(frozen=True)
class Part:
    """A third of the records, drawn by their names, are held out: they guided no limit, rule or weight."""

    data: Path
    held_out: bool

    def records(self, folder: str, most: int | None = None) -> Iterator[tuple[pd.Series, Leads, float]]:
        if folder == "cinc2017":
            table = pd.read_csv(self.data / folder / "REFERENCE.csv", names=["record", "label"])
        elif (labels := self.data / folder / "labels.csv").exists():
            table = pd.read_csv(labels, dtype=str, keep_default_na=False)
        else:
            table = pd.DataFrame({"record": sorted(path.stem for path in (self.data / folder).glob("*.hea"))})
        held_out = table["record"].map(lambda name: zlib.crc32(Path(name).name.encode()) % 3 == 0)
        for _, row in table[held_out == self.held_out][:most].iterrows():
            read = read_recording(self.data / folder / f"{row['record']}.hea")
            yield (
                row,
                {name: read.millivolts(i, 0, read.n_samples) for i, name in enumerate(read.leads)},
                read.fs,
            )


def verdicts(part: Part) -> Outcomes:
    for row, leads, fs in part.records("quality"):
        accepted = assess_quality(leads, fs).acceptable
        yield "quality: right", accepted == (row["label"] == "acceptable")
        yield f"quality, {row['label']}: rejected", not accepted
    for folder in ("hospital", "chapman", "ludb"):
        for row, leads, fs in part.records(folder):
            found, codes = assess_quality(leads, fs), row.get("diagnoses", "").split(";")
            noisy = any(
                {"electrode motion", "muscle noise"} & {*lead.faults} for lead in found.by_lead.values()
            )
            for group in ("all", *{RHYTHMS[code] for code in codes if code in RHYTHMS}):
                yield f"{folder}, {group}: rejected", not found.acceptable
                yield f"{folder}, {group}: noise named in some lead", noisy
    for row, leads, fs in part.records("cinc2017"):
        yield f"cinc2017, {row['label']}: rejected", not assess_quality(leads, fs).acceptable
    for folder in HOLTERS:
        for _, leads, fs in part.records(folder):
            length, n_samples = round(10 * fs), len(next(iter(leads.values())))
            for start in np.linspace(0, n_samples - length, min(20, n_samples // length)).astype(int):
                stretch = {name: x[start : start + length] for name, x in leads.items()}
                yield f"{folder}, stretches: rejected", not assess_quality(stretch, fs).acceptable


def other_shapes(part: Part) -> Outcomes:
    for folder in ("quality", "hospital"):
        for _, leads, fs in part.records(folder, 300):
            usual = assess_quality(leads, fs).acceptable
            for rate in (100, 250, 1000):
                other = assess_quality({name: resample(x, fs, rate) for name, x in leads.items()}, rate)
                yield f"{folder} at {rate} Hz: same verdict", other.acceptable == usual
            if folder == "hospital":
                yield (
                    "hospital, lead II alone: rejected",
                    not assess_quality({"II": leads["II"]}, fs).acceptable,
                )
                brief = {name: x[: round(2.5 * fs)] for name, x in leads.items()}
                yield "hospital, first 2.5 s: rejected", not assess_quality(brief, fs).acceptable


def added_faults(part: Part) -> Outcomes:
    """Each is added to lead V5 of records in which that lead has none."""
    rng = np.random.default_rng(0)
    noise = {
        name: wfdb.rdrecord(str(part.data / "noise" / name)).p_signal[:, 0] for name in ("bw", "ma", "em")
    }

    def recorded(
        name: str, size: Callable[[np.ndarray], float], mv: float, x: np.ndarray, fs: float
    ) -> np.ndarray:
        start = rng.integers(len(noise[name]) // 2 - 3700) + part.held_out * len(noise[name]) // 2
        piece = resample(noise[name][start : start + 3700], 360, fs)[: len(x)]
        return x + (piece - piece.mean()) * mv / size(piece)

    faults: dict[tuple[str, str], Callable[[np.ndarray, float], np.ndarray]] = {
        ("flat", "for 3 s"): lambda x, fs: np.where(np.arange(len(x)) < 3 * fs, x[0], x),
        ("clipped", "at half its height"): lambda x, fs: np.clip(
            x - np.median(x), *np.array([-0.5, 0.5]) * np.abs(x - np.median(x)).max()
        ),
        ("wandering", "1.5 mV from trough to peak"): partial(recorded, "bw", np.ptp, 1.5),
        ("mains", "0.1 mV"): lambda x, fs: (
            x
            + 0.1
            * np.sin(2 * np.pi * (rng.choice([50, 60]) + rng.uniform(-0.2, 0.2)) * np.arange(len(x)) / fs)
        ),
        ("muscle noise", "0.25 mV RMS"): partial(recorded, "ma", np.std, 0.25),
        ("electrode motion", "0.5 mV RMS"): partial(recorded, "em", np.std, 0.5),
    }
    for _, leads, fs in part.records("hospital", 300):
        before = assess_quality({"V5": leads["V5"]}, fs).by_lead["V5"].faults
        for (fault, size), add in faults.items():
            yield f"{fault}, not added: named", fault in before
            if not before:
                after = assess_quality({"V5": add(leads["V5"], fs)}, fs).by_lead["V5"].faults
                yield f"{fault}, {size}: named", fault in after


def with_limb_leads(leads: Leads, i: np.ndarray, ii: np.ndarray) -> Leads:
    pair = {"I": i, "II": ii}
    return leads | {
        lead: sum(weight * pair[name] for name, weight in derivation(lead, list(pair)).items())
        for lead in LIMB_LEADS
    }


def swaps(part: Part) -> Outcomes:
    for _, leads, fs in part.records("hospital"):
        for name, limbs in electrodes.SWAPS.items():
            twelve = with_limb_leads(leads, *electrodes.swapped(leads["I"], leads["II"], limbs))
            for chosen in twelve, {lead: twelve[lead] for lead in LIMB_LEADS}:
                found, row = assess_quality(chosen, fs).swap, f"swap, {len(chosen)} leads, {name or 'none'}"
                yield f"{row}: flagged", bool(found)
                if name:
                    yield f"{row}: named", found == name
    for folder in ("chapman", "ludb", "quality"):
        for _, leads, fs in part.records(folder):
            yield f"swap, {folder} as recorded: flagged", bool(assess_quality(leads, fs).swap)


def fit_swaps(part: Part) -> None:
    """A conditional logit with a ridge: of a record's six arrangements, the recorded one is taken as right."""
    beats = [
        electrodes.median_beats(
            measure_artefacts({n: leads[n] for n in ("I", "II", *electrodes.CHEST_LEADS)}, fs), fs
        )
        for _, leads, fs in part.records("hospital")
    ]
    for n_leads in (6, 2):
        X = np.array([electrodes.undone_swaps(own[:n_leads]) for own in beats if own is not None])
        fit = minimize(
            lambda w, X=X: np.sum(logsumexp(X @ w, axis=1) - X[:, 0] @ w) + w @ w / 2, np.zeros(X.shape[2])
        )
        print(fit.x.round(2).tolist())


def speed(part: Part) -> None:
    records = [(leads, fs) for _, leads, fs in part.records("hospital", 50)]
    ours_s, peaks_s = least_cpu_s(
        lambda: [assess_quality(*record) for record in records],
        lambda: [detect_r_peaks(x, fs) for leads, fs in records for x in leads.values()],
    )
    print(
        f"{1e3 * ours_s / len(records):.1f} ms of CPU a record, {ours_s / peaks_s:.2f} times its R peaks in every lead"
    )


def main() -> None:
    tables = {table.__name__: table for table in (verdicts, other_shapes, added_faults, swaps)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="holds the folders of the public databases")
    parser.add_argument("--only", nargs="+", choices=[*tables, "speed"], default=[*tables, "speed"])
    parser.add_argument("--tuning", action="store_true", help="score the records that guided the rules")
    parser.add_argument("--fit", action="store_true", help="print the weights for swapped electrodes")
    options = parser.parse_args()
    logging.getLogger("afplatform").setLevel(logging.ERROR)
    part = Part(options.data, held_out=not (options.tuning or options.fit))
    if options.fit:
        return fit_swaps(part)
    for name in options.only:
        if name == "speed":
            speed(part)
            continue
        rows = defaultdict(list)
        for row, counts in tables[name](part):
            rows[row].append(counts)
        for row, found in sorted(rows.items()):
            low, high = binomtest(int(sum(found)), len(found)).proportion_ci(method="wilson")
            print(
                f"{row:<58}{sum(found):>5} of{len(found):>5}{np.mean(found):>8.1%}  ({low:.1%} to {high:.1%})"
            )


if __name__ == "__main__":
    main()
