"""Large inputs. Each is generated once, from a fixed seed."""

import shutil
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from afplatform.formats import read_recording
from afplatform.leads import TWELVE_LEADS
from afplatform.recording import Recording
from afplatform.store.collection import Snapshot
from afplatform.store.labels import add_labels
from afplatform.store.parts import Entry, write_part
from afplatform.store.pseudonyms import load_key
from benchmarks.bench import Bench

COPIES = 10
PARTS = 1000


def _once(path: Path, fill: Callable[[Path], None]) -> Path:
    if not path.exists():
        draft = path.with_name(f"{path.name}.partial")
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir(parents=True)
        fill(draft)
        draft.rename(path)
    return path


def _write_wfdb(stem: Path, counts: np.ndarray, like: Recording) -> None:
    stem.parent.mkdir(parents=True, exist_ok=True)
    stem.with_suffix(".dat").write_bytes(counts.T.astype("<i2").tobytes())
    lines = [f"{stem.name} {len(counts)} {like.fs:g} {counts.shape[1]}"]
    for gain, baseline, lead in zip(like.gain, like.baseline, like.leads, strict=True):
        lines.append(f"{stem.name}.dat 16 {gain:g}({baseline:g})/mV 16 0 0 0 0 {lead}")
    stem.with_suffix(".hea").write_text("\n".join(lines) + "\n")


def perturbed_archive(bench: Bench) -> Path:
    """``all/0`` to ``all/9`` each hold cinc2017 with other gains and noise; ``new`` has 1% as many again."""
    headers = bench.headers("cinc2017")

    def fill(folder: Path) -> None:
        rng = np.random.default_rng(0)
        for i, header in enumerate(headers):
            source = read_recording(header)
            places = [f"all/{copy}/{header.stem}" for copy in range(COPIES)]
            for place in places + [f"new/{header.stem}-new"] * (i % (100 // COPIES) == 0):
                counts = source.counts * rng.uniform(0.8, 1.2) + rng.integers(-2, 3, source.counts.shape)
                _write_wfdb(folder / place, np.clip(np.rint(counts), -32767, 32767), source)

    return _once(bench.inputs / f"archive-{len(headers)}", fill)


def holter(bench: Bench, hours: int, n_leads: int = 12) -> Path:
    """The header of a record of half-hour mitdb records end to end, their two leads repeated as needed."""
    headers = bench.headers("mitdb")

    def fill(folder: Path) -> None:
        sources = [read_recording(header) for header in headers]
        alike = [source for source in sources if source.leads == sources[0].leads]
        counts = np.hstack([alike[i % len(alike)].counts for i in range(2 * hours)])
        leads = ("II", *(lead for lead in TWELVE_LEADS if lead != "II"))[:n_leads]
        counts = np.tile(counts[:, : round(hours * 3600 * alike[0].fs)], (n_leads // 2, 1))
        scale = {
            "gain": np.tile(alike[0].gain, n_leads // 2),
            "baseline": np.tile(alike[0].baseline, n_leads // 2),
        }
        _write_wfdb(folder / "holter", counts, replace(alike[0], counts=counts, leads=leads, **scale))

    return _once(bench.inputs / f"holter-{n_leads}-leads-{hours}h", fill) / "holter.hea"


def table_store(bench: Bench, per_part: int) -> Path:
    """A store of 1,000 parts with a full record table and next to no samples.

    Records are labelled, and come three to a patient on average. Their 8 samples span 30 s, so that tasks
    are planned as for real records.
    """

    def fill(folder: Path) -> None:
        rng, key = np.random.default_rng(0), load_key()
        snapshot, count = Snapshot.of(folder, create=True), PARTS * per_part
        ids = [f"export/{number:09d}" for number in rng.permutation(count)]
        patients = rng.integers(count // 3, size=count)
        scale = np.full(1, 1000.0), np.zeros(1)
        for part in range(PARTS):
            samples = rng.integers(-999, 999, (per_part, 1, 8), np.int16)
            entries = [
                Entry.of(ids[i], Recording(x, *scale, ("II",), 8 / 30, "wfdb", str(patients[i])), f"{i:016x}")
                for i, x in enumerate(samples, part * per_part)
            ]
            write_part(snapshot.folder, f"000001-{part:06d}", entries, key)
        labels = pd.DataFrame({"label": rng.choice(list("NNNNNNAOO~"), count)}, pd.Index(ids, dtype="str"))
        add_labels(snapshot, "record", labels, key)

    return _once(bench.inputs / f"table-{PARTS * per_part}.zarr", fill)
