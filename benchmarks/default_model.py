"""The figures of the model card and of docs/episodes.md. Data comes from AFPLATFORM_TEST_DATA.

python -m benchmarks.default_model {hospitals,cinc2017,holters,onsets} --work FOLDER

Every record is scored by a model that was trained without its whole source, or without its fold of CinC 2017.
The work folder keeps the features and these models between calls.
"""

import argparse
import os
import pickle
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import brier_score_loss, f1_score, roc_auc_score

import afplatform
from afplatform.bundled import corpus, simulation, training
from afplatform.bundled.augmentation import Noise
from afplatform.cluster.pool import Cluster
from afplatform.inference import bundled
from afplatform.inference.fitted import FittedPipeline
from afplatform.learning.steps import build_step
from afplatform.pipeline import load_pipeline
from afplatform.recording import ArraySignals
from benchmarks.ec57 import compare_episodes, ec57_table, interval

HOSPITALS = ("ptbxl", "chapman", "ludb")
PARTS = {True: "scored once", False: "guided choices"}
_ONLY_EPISODES = {"model.steps.two_opinions.rounds": 1, "model.steps.two_opinions.calibration_folds": 0}


@dataclass
class Bench:
    data: Path
    work: Path

    @cached_property
    def table(self) -> training.Table:
        if not (path := self.work / "table.pickle").is_file():
            with Cluster(None, progress=True) as cluster:
                table = training.training_table(self.data, load_pipeline(training.PIPELINE), cluster)
            path.write_bytes(pickle.dumps(table))
        return pickle.loads(path.read_bytes())

    def without(self, source: str) -> Path:
        """The folder of a model that has never met this source."""
        if not (folder := self.work / f"without-{source}").is_dir():
            pipeline = load_pipeline(training.PIPELINE, {} if source in HOSPITALS else _ONLY_EPISODES)
            training.fit(self.table, pipeline, (self.table.rows["source"] != source).to_numpy()).save(folder)
        return folder

    def episodes(self, records: dict[str, dict], model: Path | str) -> pd.DataFrame:
        afplatform.predict(records, model, episodes=self.work / "episodes.csv", workers=0)
        return pd.read_csv(self.work / "episodes.csv", dtype={"record": str})


def _af_scores(rows: pd.DataFrame, column: str = "said") -> dict[str, object]:
    real, said = rows["label"] == "af", rows[column] == "af"
    counts = pd.DataFrame({"hit": real & said, "missed": real & ~said, "false": ~real & said})
    f1 = interval(
        counts.groupby(rows["patient"]).sum(), lambda c: 2 * c.hit / (2 * c.hit + c.missed + c.false)
    )
    return {"records": len(rows), "AF": real.sum(), **counts[["missed", "false"]].sum(), "F1": f1}


def _faults(noise: Noise) -> dict[str, Callable[[ArraySignals], ArraySignals]]:
    rng = np.random.default_rng(0)

    def only(signals: ArraySignals, *leads: str) -> ArraySignals:
        return ArraySignals(signals.values[[signals.leads.index(lead) for lead in leads]], signals.fs, leads)

    def in_ii(signals: ArraySignals, kept: float, noise_mv: float) -> ArraySignals:
        values = signals.values.copy()
        values[1] = kept * values[1] + noise_mv * noise.draw(signals.n_samples, signals.fs, rng)
        return replace(signals, values=values)

    def arms_swapped(signals: ArraySignals) -> ArraySignals:
        values = signals.values[[0, 2, 1, 4, 3, *range(5, 12)]]
        return replace(signals, values=values * np.array([-1, *[1] * 11])[:, None])

    return {
        "II flat": lambda signals: in_ii(signals, 0, 0),
        "II under 0.5 mV of noise": lambda signals: in_ii(signals, 1, 0.5),
        "arms swapped": arms_swapped,
        "V1 and V5": lambda signals: only(signals, "V1", "V5"),
        "II alone": lambda signals: only(signals, "II"),
        "I alone": lambda signals: only(signals, "I"),
    }


def hospitals(bench: Bench) -> None:
    """12-lead ECGs by source and by diagnosis, their calibration, and with fewer or faulty leads."""
    examples, faults = list(corpus.resting(bench.data)), _faults(Noise(bench.data / "noise", held_out=True))
    first, found = FittedPipeline.load(bundled.FOLDERS[bundled.FIRST]), []
    for source in HOSPITALS:
        model, own = FittedPipeline.load(bench.without(source)), [e for e in examples if e.source == source]
        signals = [replace(e.signals, values=e.signals.values.astype(float)) for e in own]
        said = model.classify(signals).rename(columns={"label": "said"})
        said["0.2.0"], once = first.classify(signals)["label"], [corpus.is_held_out(e.patient) for e in own]
        for name, fault in faults.items():
            altered = [fault(one) for one, chosen in zip(signals, once, strict=True) if chosen]
            said.loc[once, name] = model.classify(altered)["label"].to_numpy()
        found.append(pd.DataFrame(map(vars, own)).join(said).assign(part=[PARTS[chosen] for chosen in once]))
    everything = pd.concat(found, ignore_index=True)
    rows = everything[everything["label"] != "flutter"]
    by_source = {
        (part, source): _af_scores(own) | {"0.2.0": _af_scores(own, "0.2.0")["F1"]}
        for part, alike in [*rows.groupby("part"), ("both", rows)]
        for source, own in [*alike.groupby("source"), ("all", alike)]
    }
    print(pd.DataFrame(by_source).T.to_string())
    once = rows[rows["part"] == PARTS[True]]
    print(pd.DataFrame({name: _af_scores(once, name) for name in ["said", *faults]}).T.to_string())

    flutter, real = everything["said"][everything["label"] == "flutter"], rows["label"] == "af"
    print(f"flutter called AF: {(flutter == 'af').sum()} of {len(flutter)}")
    print(
        f"AUC {roc_auc_score(real, rows['p_af']):.3f}, Brier score {brier_score_loss(real, rows['p_af']):.4f}"
    )
    bands = pd.cut(rows["p_af"], [0, 0.02, 0.1, 0.5, 0.9, 1], include_lowest=True)
    print(rows.assign(af=real).groupby(bands).agg(n=("af", "size"), p=("p_af", "mean"), af=("af", "mean")))
    by_diagnosis = rows.assign(
        af=real, wrong=real != (rows["said"] == "af"), dx=rows["diagnoses"].str.split(";")
    )
    errors = (
        by_diagnosis.explode("dx").groupby(["dx", "af"])["wrong"].agg(["sum", "size"]).unstack(fill_value=0)
    )
    print(errors[errors["size"].sum(axis=1) >= 10].to_string())


def cinc2017(bench: Bench) -> None:
    """Ten folds of the opinion that a single lead gets. The other sources are in every training set."""
    rows, X = bench.table.rows, bench.table.values
    plain = load_pipeline(training.PIPELINE).model.steps[0].parameters
    spec = load_pipeline("af-detection").model.steps[0]
    step = build_step(spec).set_params(
        **{k: plain[k] for k in spec.parameters if k in plain}, calibration_folds=0
    )
    usable, ours = (
        rows["label"].isin(training.CLASSES) & ~training.is_second_only(rows),
        rows["source"] == "cinc2017",
    )
    folds, said = rows["patient"].map(lambda patient: corpus.fold(patient, 10)), pd.Series("", rows.index)
    for fold in range(10):
        test = ours & (folds == fold)
        said[test] = step.fit(X[usable & ~test], rows["label"][usable & ~test]).predict(X[test])
    scored = rows.assign(said=said)[ours & (rows["kind"] == "recorded")]
    parts = scored["patient"].map(corpus.is_held_out).map(PARTS)
    for part, own in [*scored.groupby(parts), ("both", scored)]:
        counts = {(k, c): own[k] == c for k in ("label", "said") for c in ("af", "normal", "other")}
        table = pd.DataFrame({c: counts["label", c] & counts["said", c] for _, c in counts})
        table = table.join(
            pd.DataFrame({f"of_{c}": 1 * counts["label", c] + counts["said", c] for _, c in counts})
        )
        f1 = interval(table, lambda t: sum(2 * t[c] / t[f"of_{c}"] for c in ("af", "normal", "other")) / 3, 3)
        print(part, len(own), f1, f1_score(own["label"], own["said"], average=None).round(3))


def holters(bench: Bench) -> None:
    """Episodes against the rhythm annotations, by duration and by episode, beside the model of 0.2.0."""
    rows = []
    for source in (*corpus.HOLTERS, "bedside"):
        known = {h.name: h for h in corpus.holters(bench.data, source) if h.rhythms}
        signals = {name: corpus.in_memory(holter.recording) for name, holter in known.items()}
        for name, model in {"now": bench.without(source), "0.2.0": bundled.FIRST}.items():
            # The earlier model gives no answer without lead II, so it gets the first lead in its place.
            count = {key: None if name == "now" or "II" in s.leads else 1 for key, s in signals.items()}
            records = {
                key: {"signal": s.values[: count[key]], "fs": s.fs, "leads": s.leads[: count[key]]}
                for key, s in signals.items()
            }
            for record, own in bench.episodes(records, model).groupby("record"):
                holter = known[record]
                about = {"model": name, "source": source, "record": record, "patient": holter.patient}
                about |= {
                    "part": PARTS[corpus.is_held_out(holter.patient)],
                    "unanalysed_s": own["unjudged_s"].iloc[0],
                }
                about |= {"ectopy": holter.atrial_ectopics >= corpus.FREQUENT_ECTOPY}
                rows.append(
                    about | compare_episodes(holter.rhythms, own[["onset_s", "offset_s"]].dropna().to_numpy())
                )
    table = pd.DataFrame(rows)
    table.to_csv(bench.work / "holters.csv", index=False)
    for name, alike in table.groupby("model"):
        groups = {}
        for part, own in [*alike.groupby("part"), ("both", alike)]:
            groups |= {(part, source): one for source, one in own.groupby("source")}
            groups[part, "all but aftdb"] = own[own["source"] != "aftdb"]
            groups[part, "frequent ectopy"] = own[own["ectopy"]]
        print(f"\n{name}\n{ec57_table(groups).to_string()}")


def _paroxysms(bench: Bench, source: str) -> Iterator[tuple[str, np.ndarray, list[float]]]:
    rng, noise = np.random.default_rng(1), Noise(bench.data / "noise", held_out=True)
    for example in corpus.resting(bench.data):
        if (
            example.source == source
            and corpus.is_held_out(example.patient)
            and (beat := simulation.sinus_beat(example))
        ):
            onset_s = rng.uniform(40, 45)
            stretches = [(False, onset_s), (True, onset_s + rng.uniform(15, 60)), (False, 150)]
            yield example.record, *simulation.simulated_rhythms(beat, stretches, noise, rng)


def onsets(bench: Bench) -> None:
    """Simulated paroxysms of 15 to 60 s amid ectopy, in II and V1: how far their ends are from the true beats."""
    cases = {name: rest for name, *rest in _paroxysms(bench, "ptbxl")}
    records = {
        name: {"signal": x[[1, 6]], "fs": simulation.FS_HZ, "leads": ["II", "V1"]}
        for name, (x, _) in cases.items()
    }
    for model in (bench.without("ptbxl"), bundled.FIRST):
        found = bench.episodes(records, model).dropna(subset="onset_s").groupby("record")
        ends = pd.concat([found["onset_s"].min(), found["offset_s"].max()], axis=1)
        errors = (ends - np.array([cases[name][1][:2] for name in ends.index])).abs()
        print(
            f"{model}: {len(ends)} of {len(cases)} found\n{errors.quantile([0.5, 0.9]).round(2)}\n{(errors < 2).mean()}"
        )


def main() -> None:
    figures = {figure.__name__: figure for figure in (hospitals, cinc2017, holters, onsets)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("figure", choices=figures)
    parser.add_argument("--work", type=Path, required=True)
    options = parser.parse_args()
    options.work.mkdir(parents=True, exist_ok=True)
    figures[options.figure](Bench(Path(os.environ["AFPLATFORM_TEST_DATA"]), options.work))


if __name__ == "__main__":
    main()
