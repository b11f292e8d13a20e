"""Do the measurements agree with devices, diagnoses and annotated beats, and how long do they take?

python -m benchmarks.measurements [devices] [diagnoses] [beats]
"""

import argparse
import os
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import wfdb
from sklearn.metrics import roc_auc_score

import afplatform
from afplatform.formats import read_recording
from afplatform.measuring.findings import Findings, findings
from afplatform.measuring.summary import measure_beats
from afplatform.workflows.predict import load_fitted
from benchmarks.bench import Bench, CannotMeasure, Row
from benchmarks.r_peaks import BEAT_SYMBOLS, count_matches
from benchmarks.timing import run_afplatform

DEVICE_FILES = (
    "ge_muse/braveheart_1",
    "ge_muse/cvrg",
    "philips_sierra/v103_129DYPRG",
    "philips_sierra/v104_demo",
)
TAGS = {
    "heart_rate_bpm": "VentricularRate|meanventrate|heartrate",
    "pr_ms": "PRInterval|meanprint|print",
    "qrs_ms": "QRSDuration|meanqrsdur|qrsdur",
    "qt_ms": "QTInterval|meanqtint|qtint",
    "p_axis_deg": "PAxis|pfrontaxis",
    "qrs_axis_deg": "RAxis|qrsfrontaxis",
    "t_axis_deg": "TAxis|tfrontaxis",
}
DIAGNOSES = (("qrs_ms", 1, {"LBBB", "CRBBB"}), ("pr_ms", 1, {"IAVB"}), ("qrs_axis_deg", -1, {"LAD"}))
KINDS = {
    "all": (BEAT_SYMBOLS, list("NSVQ")),
    "ventricular": (list("VE"), ["V"]),
    "supraventricular": (list("AaJS"), ["S"]),
}


def device_values(path: Path) -> dict[str, float]:
    """What the electrocardiograph wrote into its own export."""
    root = ElementTree.parse(path).getroot()
    block = next(e for e in root.iter() if e.tag.endswith(("globalmeasurements", "RestingECGMeasurements")))
    written = {element.tag.rpartition("}")[2]: element.text for element in block}
    return {
        name: next(float(v) for k, v in written.items() if re.fullmatch(tags, k))
        for name, tags in TAGS.items()
    }


def devices(data: Path) -> None:
    print(f"| Ours, and the device's | {' | '.join(TAGS)} |\n" + "|---" * (len(TAGS) + 1) + "|")
    for name in DEVICE_FILES:
        path = data / "formats" / f"{name}.xml"
        row = afplatform.measure(path).iloc[0]
        cells = (
            f"{row[key]:.0f} ({value:.0f}, {row[key] - value:+.0f})"
            for key, value in device_values(path).items()
        )
        print(f"| {name} | {' | '.join(cells)} |")


def diagnoses(data: Path) -> None:
    labels = pd.read_csv(data / "hospital/labels.csv").fillna({"diagnoses": ""})
    table = labels.merge(afplatform.measure(data / "hospital"), on="record")
    for name, part in (("all", table), ("even rows", table[::2]), ("odd rows", table[1::2])):
        for column, sign, codes in DIAGNOSES:
            has, known = (
                part["diagnoses"].map(lambda x, c=codes: bool(c & {*x.split(";")})),
                part[column].notna(),
            )
            auc = roc_auc_score(has[known], sign * part[column][known])
            print(f"{name}: {column}, AUC {auc:.3f}; measured in {known.sum()} of {len(part)}, ", end="")
            print(f"and in {(has & known).sum()} of {has.sum()} with {' or '.join(sorted(codes))}")
        print(
            part.groupby("label").agg(n=("record", "size"), pr=("pr_ms", "count"), f=("f_wave_hz", "count"))
        )
    in_af = [
        afplatform.read(data / f"hospital/{name}.hea") for name in table["record"][table["label"] == "AF"]
    ]
    for name, records in (("12 leads", in_af), ("lead II", [record.sel(lead=["II"]) for record in in_af])):
        shares = np.array([afplatform.delineate(record)["p_onset"].notna().mean() for record in records])
        print(
            f"AF, {name}: a P wave in {shares.mean():.1%} of rows; none in {(shares == 0).sum()} of {len(shares)}"
        )


def variability_errors(found: list[Findings], truth: wfdb.Annotation) -> list[np.ndarray]:
    """Of SDNN and RMSSD, as shares of those of the annotated normal beats; none with annotated AF or pacing."""
    if "/" in truth.symbol or any(note.startswith("(AF") for note in truth.aux_note):
        return []
    is_beat, fs = np.isin(truth.symbol, BEAT_SYMBOLS), found[0].fs
    normal = np.isin(truth.symbol, list("NLRB"))[is_beat]
    nn_ms = np.where(normal[1:] & normal[:-1], 1000 * np.diff(truth.sample[is_beat]) / fs, np.nan)
    expected = np.nanstd(nn_ms, ddof=1), np.sqrt(np.nanmean(np.diff(nn_ms) ** 2))
    values = measure_beats(found, sum(one.n_samples for one in found) / fs).values
    return [np.divide([values.get(name, np.nan) for name in ("sdnn_ms", "rmssd_ms")], expected) - 1]


def beats(data: Path) -> None:
    model, (mitdb, svdb) = (
        load_fitted(None),
        (sorted((data / name).glob("*.hea")) for name in ("mitdb", "svdb")),
    )
    errors = []
    for name, headers in (("mitdb, even", mitdb[::2]), ("mitdb, odd", mitdb[1::2]), ("svdb", svdb)):
        counts: Counter[tuple[str, str]] = Counter()
        for header in headers:
            recording, truth = read_recording(header), wfdb.rdann(str(header.with_suffix("")), "atr")
            found = [one for one, _ in findings([recording], model)]
            if header in mitdb[1::2] + svdb[1::2]:
                errors += variability_errors(found, truth)
            sample, kind = (
                np.concatenate([getattr(one.beats, key) for one in found]) for key in ("sample", "kind")
            )
            for title, (theirs, own) in KINDS.items():
                found_s = (sample[np.isin(kind, own)] / recording.fs).tolist()
                truth_s = (truth.sample[np.isin(truth.symbol, theirs)] / recording.fs).tolist()
                matches = count_matches(found_s, truth_s)
                counts.update(
                    {(title, "both"): matches, (title, "found"): len(found_s), (title, "true"): len(truth_s)}
                )
        for title in KINDS:
            both, n_found, n_true = (counts[title, key] for key in ("both", "found", "true"))
            print(
                f"{name}: {n_true} {title}, sensitivity {both / n_true:.1%}, PPV {both / n_found:.1%}",
                flush=True,
            )
    for name, own in zip(("SDNN", "RMSSD"), np.transpose(errors), strict=True):
        known = np.abs(own[np.isfinite(own)])
        print(
            f"odd records: {name} in {len(known)} of {len(own)}, median error {np.median(known):.1%}, ",
            end="",
        )
        print(f"over 20% too high in {(own > 0.2).sum()} and too low in {(own < -0.2).sum()}")


def measure(bench: Bench) -> Iterator[Row]:
    if not (bench.data and (bench.data / "hospital").is_dir()):
        raise CannotMeasure("set AFPLATFORM_TEST_DATA to a folder that holds hospital/")
    store, out = bench.scratch / "hospital.zarr", bench.scratch / "measured.parquet"
    afplatform.ingest(bench.data / "hospital", store)
    afplatform.measure(afplatform.simulate("af", fs=500, duration_s=10, seed=0))  # compiles the kernels
    for work, source in (("files", bench.data / "hospital"), ("a store", store), ("its cache", store)):
        usage = run_afplatform("measure", source, "--out", out, "--workers", 2)
        basis = f"{len(pd.read_parquet(out))} records, {usage.cpu_s:.0f} CPU s"
        yield Row(f"`measure` of hospital on two workers, from {work}", usage.wall_s, " s", basis, at_most=60)


def main() -> None:
    checks = {check.__name__: check for check in (devices, diagnoses, beats)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checks", nargs="*", help=f"all, or some of: {', '.join(checks)}")
    for name in parser.parse_args().checks or checks:
        checks[name](Path(os.environ["AFPLATFORM_TEST_DATA"]))


if __name__ == "__main__":
    main()
