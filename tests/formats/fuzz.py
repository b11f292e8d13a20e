"""Seeded damage to a file of each binary format, read under caps on memory and time.

    python -m tests.formats.fuzz ROUNDS [SEED [FILE...]]

prints what was read, what was refused, and every other outcome. Files that are named are damaged too.
It runs as a process of its own, so that the caps bind nothing else.
"""

import json
import resource
import signal
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np

from afplatform.errors import FormatError
from afplatform.formats import ReadOptions
from afplatform.formats.files import File
from afplatform.formats.reading import read_file
from afplatform.formats.wfdb.annotations import wfdb_rhythms
from tests.formats.pdf_writer import Printout
from tests.formats.test_mutation import ECG, VARIANTS, mutate
from tests.formats.writers import WRITERS, Identity
from tests.formats.writers.binary import write_atr
from tests.formats.writers.simulated import write

MEMORY_BYTES = 1 << 30  # on top of what the loaded program has
CPU_SECONDS = 10  # for each file
PDF_COST = 10  # a PDF takes that much longer, and gets fewer rounds
EDGES = [0, 1, 2, 0x7F, 0x80, 0xFF, 0x7FFF, 0x8000, 0xFFFF, 0xFFFFFF, 0x7FFFFFFF, 0xFFFFFFFF]


def write_pdf(stem, ecg, **settings):
    header = ("ID: 7", "HR 75", "Sinus rhythm")
    return write(stem, ".pdf", Printout(fs=30, grid=None, compress=False, header=header, **settings).pdf())


def write_annotated(stem, ecg):
    WRITERS["wfdb"](stem, ecg)
    write_atr(stem, {0: "(N", 100: "(AFIB", 2000: "(N"})


TEXT = ("muse", "aecg", "csv", "apple", "zip", "cardiosoft", "schiller", "sierra_plain")
BINARY = {name: writer for name, writer in VARIANTS.items() if not name.startswith(TEXT)} | {
    "wfdb_annotations": write_annotated,
    "pdf": write_pdf,
    "pdf_rows": partial(write_pdf, path="row_chunks", joint="tick", font="unicode"),
}


class OutOfTime(BaseException):
    """No reader's ``except Exception`` can swallow it."""


def _stop(*_):
    raise OutOfTime


def damage(data, rng):
    """As the mutation test does, or with a field set to a value at the edge of its type."""
    if rng.random() < 0.5:
        return mutate(data, rng)
    data = bytearray(data)
    for _ in range(rng.integers(1, 4)):
        value = EDGES[rng.integers(len(EDGES))]
        field = value.to_bytes(
            max((value.bit_length() + 7) // 8, rng.choice([1, 2, 4])), rng.choice(["big", "little"])
        )
        at = rng.integers(min(len(data), rng.choice([200, 700, 1 << 30])))
        data[at : at + len(field)] = field
    return bytes(data)


def read(folder):
    """Without the net that turns a reader's own bugs into FormatError."""
    main = next(iter(sorted(folder.glob("a.hea")) or sorted(folder.iterdir())))
    (recording,) = read_file(File(str(main)), ReadOptions())
    said = list(recording.warnings)
    if (annotations := main.with_suffix(".atr")).exists():
        wfdb_rhythms(File(str(main)), File(str(annotations)), recording.fs, 30, said)
    return " ".join(said)


def fuzz(folder, rounds, rng):
    originals = [(path, path.read_bytes()) for path in sorted(folder.iterdir())]
    outcomes, faults, slowest_s = Counter(), [], 0.0
    for round_ in range(rounds):
        path, data = originals[round_ % len(originals)]
        path.write_bytes(damage(data, rng))
        start, said = time.process_time(), ""
        signal.setitimer(signal.ITIMER_PROF, CPU_SECONDS)
        try:
            said = read(folder)
            outcomes["read"] += 1
        except FormatError as error:
            said = str(error)
            outcomes["refused"] += 1
        except (Exception, OutOfTime) as error:
            place = traceback.extract_tb(error.__traceback__)
            ours = [frame for frame in place if "afplatform" in Path(frame.filename).parts][-1]
            faults.append(f"round {round_}: {error!r} at {Path(ours.filename).name}:{ours.lineno}")
        signal.setitimer(signal.ITIMER_PROF, 0)
        slowest_s = max(slowest_s, time.process_time() - start)
        faults += [f"round {round_} quotes the file" for s in Identity().secrets if s.lower() in said.lower()]
        path.write_bytes(data)
    return {**outcomes, "slowest_s": round(slowest_s, 2), "faults": faults}


def main(rounds, seed="0", *files):
    with tempfile.TemporaryDirectory() as scratch:
        for name, writer in BINARY.items():
            Path(scratch, name).mkdir()
            writer(Path(scratch, name, "a"), ECG)
        for file in map(Path, files):
            write(Path(scratch, file.name, "a"), file.suffix, file.read_bytes())
        folders = sorted(Path(scratch).iterdir())
        for folder in folders:  # which also loads every reader
            read(folder)
        loaded = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (loaded + MEMORY_BYTES,) * 2)
        signal.signal(signal.SIGPROF, _stop)
        warnings.simplefilter("error", RuntimeWarning)
        for folder in folders:
            rng = np.random.default_rng([int(seed), *folder.name.encode()])
            own_rounds = int(rounds) // (PDF_COST if any(folder.glob("*.pdf")) else 1)
            print(json.dumps({"name": folder.name, **fuzz(folder, own_rounds, rng)}), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
