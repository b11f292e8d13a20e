"""How often the checks of every reading warn of real ECGs, as they are and with a fault put in.

python -m benchmarks.plausibility DATA [--development]

Records are halved by their names. The limits were chosen on the half that --development shows.
"""

import argparse
import time
import zlib
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import wfdb

from afplatform.errors import FormatError
from afplatform.formats import discover, read_source
from afplatform.formats.plausibility import warnings_of
from afplatform.leads import TWELVE_LEADS
from afplatform.recording import Recording

SETS = ("hospital", "cinc2017", "quality", "ludb", "aftdb", "cpsc2021", "afpdb", "svdb", "bedside", "mitdb")
ORDERS = {
    "aVL and aVF exchanged": "I II III aVR aVF aVL V1 V2 V3 V4 V5 V6",
    "I and II exchanged": "II I III aVR aVL aVF V1 V2 V3 V4 V5 V6",
    "Cabrera order": "aVL I aVR II aVF III V1 V2 V3 V4 V5 V6",
    "chest leads after II": "I II V1 V2 V3 V4 V5 V6 III aVR aVL aVF",
}
BEATS = list("NLRBAaJSVrFejnE/fQ")


def records(folder: Path, development: bool) -> Iterator[tuple[str, Recording]]:
    for source in discover([folder]).sources:
        if zlib.crc32(source.record.encode()) % 2 != development:
            try:
                yield source.record, read_source(source)
            except FormatError:
                continue


def strips(recording: Recording) -> Iterator[tuple[int, Recording]]:
    """Ten seconds of each minute."""
    length = int(10 * recording.fs)
    for start in range(0, recording.n_samples - length, 6 * length):
        yield start, replace(recording, counts=recording.counts[:, start : start + length])


def with_faults(recording: Recording) -> Iterator[tuple[str, Recording]]:
    for factor in (1 / 10, 1 / 4, 1 / 2, 2, 4, 10, 60):
        yield f"rate x {factor:g}", replace(recording, fs=recording.fs * factor)
    for factor in (1e-3, 1e3):
        yield f"unit x {factor:g}", replace(recording, gain=recording.gain / factor)
    for name, order in ORDERS.items() if recording.leads == TWELVE_LEADS else ():
        rows = [TWELVE_LEADS.index(lead) for lead in order.split()]
        yield name, replace(recording, counts=recording.counts[rows], gain=recording.gain[rows])


def with_heart_rates(path: Path, recording: Recording) -> Iterator[tuple[str, Recording]]:
    """Strips that give the heart rate of their annotated beats."""
    marks = wfdb.rdann(str(path), "atr")
    beats = marks.sample[np.isin(marks.symbol, BEATS)]
    for start, strip in strips(recording):
        if len(own := beats[(beats >= start) & (beats < start + strip.n_samples)]) > 2:
            strip = replace(strip, heart_rate_bpm=60 * strip.fs / np.diff(own).mean())
            yield "heart rate given", strip
            for factor in (1 / 2, 1.4, 2):
                yield f"heart rate given, rate x {factor:g}", replace(strip, fs=strip.fs * factor)


def cases(data: Path, development: bool) -> Iterator[tuple[str, str, Recording]]:
    table = pd.read_csv(data / "hospital" / "labels.csv", index_col="record")["diagnoses"].fillna("")
    for name in SETS:
        for index, (record, recording) in enumerate(records(data / name, development)):
            yield name, record, recording
            for code in {"AF", "AFL", "SB", "SVT", "PR"}.intersection(table.get(record, "").split(";")):
                yield f"hospital: {code}", record, recording
            if recording.n_samples > 120 * recording.fs:
                yield from (("Holter and monitor strips", record, strip) for _, strip in strips(recording))
            if name == "hospital" or (name == "cinc2017" and index % 10 == 0):
                yield from ((f"{fault} ({name})", record, faulty) for fault, faulty in with_faults(recording))
            if name in ("mitdb", "svdb"):
                given = with_heart_rates(data / name / record, recording)
                yield from ((case, record, strip) for case, strip in given)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--development", action="store_true")
    arguments = parser.parse_args()
    totals = defaultdict[str, dict[str, float]](lambda: defaultdict(float))
    for case, _, recording in cases(arguments.data, arguments.development):
        started = time.process_time()
        found = warnings_of(recording)
        totals[case]["ms"] += 1000 * (time.process_time() - started)
        for name in ("records", *["warned"] * bool(found), *(check.__name__[1:] for check in found)):
            totals[case][name] += 1
    table = pd.DataFrame(totals).T.fillna(0).sort_index()
    ms = (table.pop("ms") / table["records"]).round(2)
    print(table.astype(int).assign(ms=ms).to_string())


if __name__ == "__main__":
    main()
