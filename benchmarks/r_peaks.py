"""Accuracy and CPU time of R-peak detection on mitdb, beside SleepECG and NeuroKit2.

python benchmarks/r_peaks.py DATA/mitdb [--fs HZ] [--lead INDEX] [--records]
"""

import argparse
import time
from collections.abc import Callable
from pathlib import Path

import neurokit2
import numpy as np
import sleepecg
import wfdb

from afplatform.ecg.cleaning import resample
from afplatform.ecg.peaks import detect_r_peaks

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

    totals = {name: np.zeros(4) for name in DETECTORS}
    for path in paths:
        stem = str(path.with_suffix(""))
        record, notes = wfdb.rdrecord(stem, channels=[options.lead]), wfdb.rdann(stem, options.annotator)
        fs = options.fs or record.fs
        signal = resample(record.p_signal[:, 0], record.fs, fs)
        truth_s = notes.sample[np.isin(notes.symbol, BEAT_SYMBOLS)] / record.fs
        for name, detect in DETECTORS.items():
            seconds = []
            for _ in range(REPEATS):  # the best of several leaves out compilation
                started = time.process_time()
                found = detect(signal, fs)
                seconds.append(time.process_time() - started)
            matches = count_matches((np.asarray(found) / fs).tolist(), truth_s.tolist())
            false, missed = len(found) - matches, len(truth_s) - matches
            totals[name] += matches, false, missed, min(seconds)
            if options.records:
                print(f"{path.stem:<12}{name:<14}{false:>6} false{missed:>6} missed")

    print(f"{len(paths)} records\n{'':<14}{'F1 %':>7}{'false':>7}{'missed':>8}{'CPU s':>8}{'vs ours':>9}")
    for name, (matches, false, missed, cpu_s) in totals.items():
        f1, ratio = 200 * matches / (2 * matches + false + missed), cpu_s / totals["afplatform"][3]
        print(f"{name:<14}{f1:>7.2f}{false:>7.0f}{missed:>8.0f}{cpu_s:>8.2f}{ratio:>8.2f}x")


if __name__ == "__main__":
    main()
