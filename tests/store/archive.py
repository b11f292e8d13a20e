"""A small simulated archive with telling names, and a search of every byte that a store leaves."""

import io
from pathlib import Path
from types import SimpleNamespace

import numcodecs
import numpy as np
import pandas as pd
import pyarrow.parquet as pq

import afplatform
from afplatform.datasets.simulated import write_wfdb

PIPELINE = {
    "name": "upkeep",
    "signal": {"lead": "II", "fs_hz": 200, "window_s": 5},
    "features": ["heart_rate"],
    "model": {"steps": ["standardise", "lda"]},
}


def write_ecg(path, seed, patient=None):
    """Returns the samples in microvolts."""
    signal = afplatform.simulate(
        ("sinus", "af")[seed % 2], fs=200, duration_s=10 + seed % 3 * 5, seed=seed
    ).signal
    write_wfdb(path, signal, 200)
    if patient:
        with open(f"{path}.hea", "a") as header:
            print(f"# patient id: {patient}", file=header)
    return np.rint(signal * 1000).astype(np.int16)


def make_archive(folder, store=None, nights=3, **options):
    """Nightly exports of three records, each ingested with its table. MRN-700100 comes every night."""
    archive = SimpleNamespace(
        exports=folder / "exports", store=store or folder / "ecg.zarr", samples={}, tables=[]
    )
    for night in range(nights):
        rows = []
        for i in range(3):
            name, patient = f"night{night}/tracing{night}{i}", f"MRN-700{night + 1 if i else 1}0{i}"
            archive.samples[name] = write_ecg(
                archive.exports / name, 3 * night + i, patient if night else None
            )
            label, ward = ("NA"[i % 2], "east") if i else (f"rarity{night}", "annex")
            rows.append({"record": name, "patient": patient, "label": label, "ward": ward})
        archive.tables.append(pd.DataFrame(rows))
        afplatform.ingest(archive.exports, archive.store, labels=archive.tables[-1], workers=0, **options)
    return archive


def state(store):
    """All that a user can see of the records."""
    table = afplatform.records(store)
    signals = afplatform.signals(store)["signal"].compute(scheduler="synchronous").values
    return table.to_csv(), signals.tobytes()


def files_of(folder):
    return {str(path): path.read_bytes() if path.is_file() else b"" for path in Path(folder).rglob("*")}


def every_byte(files):
    """Names and contents, as they are and with each coding taken off."""
    pieces = []
    for name, data in files.items():
        pieces += [name.encode(), data]
        if "/c/" in name and data:
            pieces.append(raw := numcodecs.blosc.decompress(data[:-4]))
            if "/counts/" in name:
                pieces += [
                    np.cumsum(np.frombuffer(raw, kind)).astype("<i2").tobytes()
                    for kind in ("<i2", "<i4")[: 2 - len(raw) % 4 // 2]
                ]
        elif data.startswith(b"PAR1"):
            table = pq.read_table(io.BytesIO(data))
            pieces += [
                table["values"].combine_chunks().flatten().to_numpy().tobytes(),
                str(table.to_pydict()).encode(),
            ]
    return b"\n".join(pieces)


def found_in(files, needles):
    """The names of the needles, texts or arrays, that are anywhere in these files."""
    haystack = every_byte(files)
    return {
        name
        for name, needle in needles.items()
        if (needle.encode() if isinstance(needle, str) else needle.tobytes()) in haystack
    }
