"""Accuracy and CPU time of R-peak detection on mitdb, beside SleepECG and NeuroKit2.

For other records, rates and leads: python -m benchmarks.r_peaks FOLDER [--fs HZ] [--lead INDEX] [--records]
"""

import argparse
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import neurokit2
import numpy as np
import sleepecg
import wfdb

from afplatform.ecg.cleaning import resample
from afplatform.ecg.peaks import detect_r_peaks
from benchmarks.bench import Bench, Row, speedup

BEAT_SYMBOLS = list("NLRBAaJSVrFejnE/fQ?")
TOLERANCE_S = 0.15
REPEATS = 3


def neurokit(signal: np.ndarray, fs: float) -> np.ndarray:
    return neurokit2.ecg_findpeaks(neurokit2.ecg_clean(signal, fs), fs)["ECG_R_Peaks"]


DETECTORS: dict[str, Callable[[np.ndarray, float], np.ndarray]] = {
    "afplatform": detect_r_peaks,
    "SleepECG (C)": lambda signal, fs: sleepecg.detect_heartbeats(signal, fs, backend="c"),
    "NeuroKit2": neurokit,
}


def count_matches(found_s: list[float], truth_s: list[float]) -> int:
    """The size of the largest one-to-one matching within the tolerance."""
    i = j = matches = 0
    while i < len(found_s) and j < len(truth_s):
        if abs(found_s[i] - truth_s[j]) <= TOLERANCE_S:
            i, j, matches = i + 1, j + 1, matches + 1
        elif found_s[i] < truth_s[j]:
            i += 1
        else:
            j += 1
    return matches


@dataclass
class Score:
    matches: int = 0
    false: int = 0
    missed: int = 0
    cpu_s: float = 0.0

    @property
    def f1_percent(self) -> float:
        return 200 * self.matches / (2 * self.matches + self.false + self.missed)


def score(
    annotations: list[Path], lead: int = 0, target_fs: float | None = None, *, by_record: bool = False
) -> dict[str, Score]:
    scores = {name: Score() for name in DETECTORS}
    for path in annotations:
        stem = str(path.with_suffix(""))
        record, notes = wfdb.rdrecord(stem, channels=[lead]), wfdb.rdann(stem, path.suffix[1:])
        fs = target_fs or record.fs
        signal = resample(record.p_signal[:, 0], record.fs, fs)
        truth_s = notes.sample[np.isin(notes.symbol, BEAT_SYMBOLS)] / record.fs
        for name, detect in DETECTORS.items():
            seconds = []
            for _ in range(REPEATS):  # the best of several leaves out compilation
                started = time.process_time()
                found = detect(signal, fs)
                seconds.append(time.process_time() - started)
            matches = count_matches((np.asarray(found) / fs).tolist(), truth_s.tolist())
            false, missed, total = len(found) - matches, len(truth_s) - matches, scores[name]
            total.matches += matches
            total.false += false
            total.missed += missed
            total.cpu_s += min(seconds)
            if by_record:
                print(f"{path.stem:<12}{name:<14}{false:>6} false{missed:>6} missed")
    return scores


def measure(bench: Bench) -> Iterator[Row]:
    annotations = [header.with_suffix(".atr") for header in bench.headers("mitdb")]
    for rate, fs, target in (("its own 360 Hz", None, 1), ("128 Hz", 128, 1)):
        scores = score(annotations, target_fs=fs)
        ours = scores.pop("afplatform")
        for (name, peer), at_least in zip(scores.items(), (target, None), strict=True):
            if peer.f1_percent > ours.f1_percent:
                name += ", which is more accurate,"
            times_s = ours.cpu_s / len(annotations), peer.cpu_s / len(annotations)
            yield speedup(f"R peaks, a record of mitdb at {rate}", name, *times_s, at_least)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="WFDB records with beat annotations")
    parser.add_argument("--annotator", default="atr", help="extension of the annotation files")
    parser.add_argument("--lead", type=int, default=0, help="position of the lead, from 0")
    parser.add_argument("--fs", type=float, help="resample to this rate first")
    parser.add_argument("--records", action="store_true", help="also print the errors of each record")
    options = parser.parse_args()
    paths = sorted(options.folder.glob(f"*.{options.annotator}"))
    if not paths:
        parser.error(f"no .{options.annotator} file in {options.folder}")

    scores = score(paths, options.lead, options.fs, by_record=options.records)
    print(f"{len(paths)} records\n{'':<14}{'F1 %':>7}{'false':>7}{'missed':>8}{'CPU s':>8}")
    for name, total in scores.items():
        print(f"{name:<14}{total.f1_percent:>7.2f}{total.false:>7}{total.missed:>8}{total.cpu_s:>8.2f}")


if __name__ == "__main__":
    main()
