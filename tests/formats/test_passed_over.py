"""Which unreadable files of an export are rejected, and which are passed over as no ECGs."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd

from afplatform.formats import discover
from tests.formats.reading import millivolts, read, reasons
from tests.formats.writers import WRITERS, simulated_ecg

ECGS = [simulated_ecg(seed, duration_s=2, fs=400) for seed in range(3)]
ECG = ECGS[0]
ONE = replace(ECG.part(["II"]), leads=("ECG",))
STACK = np.array([ecg.millivolts for ecg in ECGS])
TIME_S = np.arange(800) / 400
SCALE = {"fs": 400, "units": "mV"}


def test_a_file_that_may_hold_a_signal_is_not_passed_over(tmp_path):
    folder, samples = tmp_path / "in", ONE.millivolts[0]
    folder.mkdir()
    wave = np.convolve(samples, np.ones(5) / 5, "same")
    (folder / "vendor.xyz").write_bytes(ECG.counts.astype("i2").tobytes())
    (folder / "pickled.pkl").write_bytes(pickle.dumps(samples))
    (folder / "app.json").write_text(json.dumps({"values": samples.tolist()}, indent=2))
    (folder / "preamble.txt").write_text(
        "ECG at 400 Hz\n" + "a setting of the device: on\n" * 700 + "1\n" * 900
    )
    pd.DataFrame({"id": 7, "value": wave}).to_csv(folder / "long.csv", index=False)
    pd.DataFrame(STACK[0]).rename_axis("record").to_csv(folder / "wide.csv")
    pd.DataFrame({"time": TIME_S, "II": samples}).to_excel(folder / "sheet.xlsx", index=False)
    pd.DataFrame({"II": samples}).to_parquet(folder / "columns.parquet")
    (folder / "markup.exp").write_text(f"<Wave>{' '.join(map(str, samples))}</Wave>")
    (folder / "message.hl7").write_text("MSH|^~\\&|cart\nOBX|1|NA|II||" + "^".join(map(str, samples)))
    points = pd.DataFrame({"t": TIME_S, "v": wave})
    points.to_json(folder / "points.json", orient="records")
    points.to_json(folder / "lines.jsonl", orient="records", lines=True)
    points.to_excel(folder / "unnamed.xlsx", index=False)
    points.to_parquet(folder / "unnamed.parquet")
    suspects = {path.name if path.suffix == ".parquet" else path.stem for path in folder.iterdir()}
    rng = np.random.default_rng(0)
    cohort = pd.DataFrame(
        {"record": range(900), "age": rng.integers(20, 90, 900), "af": rng.integers(0, 2, 900)}
    )
    cohort.to_csv(folder / "cohort.csv", index=False)
    cohort.to_excel(folder / "cohort.xlsx", index=False)
    cohort.to_parquet(folder / "cohort.parquet")
    (folder / "scan.png").write_bytes(rng.bytes(5000))
    (folder / "protocol.txt").write_text("The ECG is sampled at 500 Hz.\n" * 50)
    assert reasons(folder).keys() == suspects
    assert len(discover([folder]).ignored) == 5
    recording = read(folder / "long.csv", channels="value", **SCALE)
    np.testing.assert_allclose(millivolts(recording)[0], wave, atol=1e-8)


def test_what_lies_around_in_exports_and_downloads_is_passed_over(tmp_path):
    WRITERS["wfdb"](tmp_path / "100", ONE)
    rng = np.random.default_rng(0)
    binary = "100.at_ 100.atr.bak 100.trigger beats/100.pu1 beats/100.ii a.emf a.fig a.mexa64 a.sav .RData"
    ids, slow = rng.permutation(900).tolist(), (70 + 9 * np.sin(np.arange(900) / 5)).round().tolist()
    features = [f"{wave}_{what}_{lead}" for wave in "PQRST" for what in "abcd" for lead in ECG.leads]
    texts = {
        "train.txt": "\n".join(map(str, ids)),
        "split.json": json.dumps({"train": ids}),
        "about.json": json.dumps({"name": "ECG study", "records": [{"id": n, "af": n % 2} for n in ids]}),
        "pulse.json": json.dumps([{"bpm": value} for value in slow]),
        "H10_HR.txt": "time;HR [bpm]\n" + "".join(f"{n};{value}\n" for n, value in enumerate(slow)),
        "H10_ACC.txt": "time;X [mg];Y [mg]\n" + "".join(f"{n};{v};{v}\n" for n, v in enumerate(slow)),
        "features.csv": pd.DataFrame(rng.random((9, 240)).round(2), columns=features).to_csv(
            index_label="id"
        ),
        "load.py": "# OpenSignals Text File Format\n# EndOfHeader\nimport json\n",
    }
    files = dict.fromkeys(binary.split(), rng.bytes(4000)) | {k: v.encode() for k, v in texts.items()}
    (tmp_path / "beats").mkdir()
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    np.save(tmp_path / "train_labels.npy", np.array(ids) % 2)
    pd.DataFrame({"record": ids, "ECG": np.array(ids) % 2}).to_excel(tmp_path / "cohort.xlsx", index=False)
    found = discover([tmp_path])
    assert ([source.record for source in found.sources], found.rejected) == (["100"], [])
