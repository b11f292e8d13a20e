"""Accuracy and CPU time of delineate on LUDB's held-out patients, beside NeuroKit2.

python -m benchmarks.waves [--training]
"""

import argparse
import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path

import neurokit2
import numpy as np
from threadpoolctl import threadpool_limits

import afplatform
from afplatform.bundled.waves.ludb import FS_HZ, Annotated, read_ludb
from afplatform.ecg.cleaning import clean, resample
from afplatform.ecg.waves.decoding import OFFSET, ONSET, QRS, P, T
from afplatform.formats import read_recording
from afplatform.leads import TWELVE_LEADS
from benchmarks.bench import Bench, Row, speedup
from benchmarks.timing import cpu_s

SCORED_LEADS = ("II", "V2", "V5")
TOLERANCE_S = 0.15
MARKS = {
    "p_onset": (P, ONSET, "ECG_P_Onsets"),
    "p_offset": (P, OFFSET, "ECG_P_Offsets"),
    "qrs_onset": (QRS, ONSET, "ECG_R_Onsets"),
    "qrs_offset": (QRS, OFFSET, "ECG_R_Offsets"),
    "t_offset": (T, OFFSET, "ECG_T_Offsets"),
}
METHODS = ("prominence", "dwt")
Found = Mapping[str, Mapping[str, np.ndarray]]
"""Times in s, by lead and mark."""
Delineator = Callable[[np.ndarray], Found]


def ours(signal: np.ndarray, fs: float = FS_HZ, *, alone: bool = False) -> Found:
    signal, found = resample(signal, FS_HZ, fs), {}
    for leads in [[lead] for lead in SCORED_LEADS] if alone else [TWELVE_LEADS]:
        rows = [TWELVE_LEADS.index(lead) for lead in leads]
        table = afplatform.delineate({"signal": signal[rows], "fs": fs, "leads": leads})
        found |= {lead: {m: table[m][table["lead"] == lead].to_numpy() / fs for m in MARKS} for lead in leads}
    return found


def neurokit_lead(lead: np.ndarray, method: str) -> dict[str, np.ndarray]:
    cleaned = neurokit2.ecg_clean(lead, int(FS_HZ))
    peaks = neurokit2.ecg_peaks(cleaned, int(FS_HZ))[1]
    try:
        waves = neurokit2.ecg_delineate(cleaned, peaks, int(FS_HZ), method=method)[1]
    except (ValueError, IndexError, ZeroDivisionError):  # with too few beats
        waves = {}
    return {mark: np.array(waves.get(key, []), float) / FS_HZ for mark, (*_, key) in MARKS.items()}


def neurokit(signal: np.ndarray, method: str) -> Found:
    return {lead: neurokit_lead(signal[TWELVE_LEADS.index(lead)], method) for lead in SCORED_LEADS}


def match(found_s: np.ndarray, truth_s: np.ndarray, span_s: np.ndarray) -> tuple[list[float], int]:
    """The errors of the marks that match, and the number of those missed, or false within the annotated span."""
    left, truth_s, errors = found_s[np.isfinite(found_s)].tolist(), truth_s[np.isfinite(truth_s)], []
    for truth in truth_s:
        nearest = min(left, key=lambda at: abs(at - truth), default=np.inf)
        if abs(nearest - truth) <= TOLERANCE_S:
            left.remove(nearest)
            errors.append(nearest - truth)
    return errors, len(truth_s) - len(errors) + sum(span_s[0] <= at <= span_s[1] for at in left)


def score(records: list[Annotated], delineator: Delineator) -> dict[str, tuple[float, float]]:
    """F1 and the mean absolute error in ms of each mark."""
    errors, wrong = {mark: [] for mark in MARKS}, dict.fromkeys(MARKS, 0)
    for record in records:
        found = delineator(record.signal)
        for lead, index in zip(SCORED_LEADS, map(TWELVE_LEADS.index, SCORED_LEADS), strict=True):
            for mark, (wave, edge, _) in MARKS.items():
                truth_s, span_s = (
                    record.marks[index][wave][:, edge] / FS_HZ,
                    np.array(record.span(index)) / FS_HZ,
                )
                own, mistakes = match(found[lead][mark], truth_s, span_s)
                errors[mark] += own
                wrong[mark] += mistakes
    return {m: (2 * len(e) / (2 * len(e) + wrong[m]), 1000 * np.abs(e).mean()) for m, e in errors.items()}


def with_noise(folder: Path, snr_db: float, delineator: Delineator) -> Delineator:
    """Adds electrode motion and muscle noise, from the half of each recording that training leaves out."""
    recordings, rng = (
        [read_recording(folder / f"{name}.hea") for name in ("em", "ma")],
        np.random.default_rng(0),
    )
    halves = [resample(r.millivolts(0, r.n_samples // 2, r.n_samples), r.fs, FS_HZ) for r in recordings]

    def add(signal: np.ndarray) -> Found:
        length = signal.shape[1]
        starts = rng.integers(len(halves[0]) - length, size=len(signal))
        noise = sum(half[starts[:, None] + np.arange(length)] for half in halves)
        gain = clean(signal, FS_HZ).std(axis=1) / clean(noise, FS_HZ).std(axis=1) * 10 ** (-snr_db / 20)
        return delineator(signal + gain[:, None] * noise)

    return add


def measure(bench: Bench) -> Iterator[Row]:
    """The least of three turns, from samples in memory to the marks."""
    records = read_ludb(bench.headers("ludb")[0].parent, held_out=True)
    leads = [record.signal[TWELVE_LEADS.index(lead)] for record in records for lead in SCORED_LEADS]
    twelve = [{"signal": record.signal, "fs": FS_HZ, "leads": TWELVE_LEADS} for record in records]
    works = [
        lambda: [afplatform.delineate(record) for record in twelve],
        lambda: [afplatform.delineate(lead, fs=FS_HZ) for lead in leads],
        *(lambda method=method: [neurokit_lead(lead, method) for lead in leads] for method in METHODS),
    ]
    with warnings.catch_warnings(action="ignore"):
        together_s, alone_s, *peers_s = np.min([[*map(cpu_s, works)] for _ in range(3)], axis=0)
    for method, peer_s in zip(METHODS, np.array(peers_s) / len(leads), strict=True):
        peer = f"NeuroKit2's {method}"
        yield speedup("Waves, a lead of 10 s among twelve", peer, together_s / 12 / len(records), peer_s, 10)
        yield speedup("Waves, a lead of 10 s alone", peer, alone_s / len(leads), peer_s, 10)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--training", action="store_true", help="score the training patients instead")
    options, data = parser.parse_args(), Path(os.environ["AFPLATFORM_TEST_DATA"])
    records = read_ludb(data / "ludb", held_out=not options.training)
    noisy = partial(with_noise, data / "noise", 6)
    delineators = {
        "afplatform": ours,
        "each lead alone": partial(ours, alone=True),
        **{f"at {fs} Hz": partial(ours, fs=fs) for fs in (125, 1000)},
        "with noise at 6 dB": noisy(ours),
        "each lead alone, with that noise": noisy(partial(ours, alone=True)),
        **{f"NeuroKit2, {method}": partial(neurokit, method=method) for method in METHODS},
        "NeuroKit2, prominence, with that noise": noisy(partial(neurokit, method=METHODS[0])),
    }
    scored = [*map(TWELVE_LEADS.index, SCORED_LEADS)]
    complexes = np.concatenate([r.marks[i][QRS] for r in records for i in scored])
    unmarked = np.isnan(complexes).sum(axis=0)
    whole = [r for r in records if all(np.isfinite(r.marks[i][QRS]).all() for i in scored)]
    print(
        f"{len(records)} patients, {len(complexes)} complexes: {unmarked[ONSET]} without an annotated onset"
    )
    f1 = score(whole, ours)["qrs_onset"][0]
    print(f"{len(whole)} patients have every complex's ends annotated; in them, QRS onset has F1 {f1:.3f}")
    print(f"\n| F1, mean absolute error | {' | '.join(MARKS)} |\n" + "|---" * 6 + "|")
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        for name, delineator in delineators.items():
            cells = (f"{f1:.3f}, {ms:.1f} ms" for f1, ms in score(records, delineator).values())
            print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
