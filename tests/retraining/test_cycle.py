import json
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import pandas as pd
import pytest
import yaml
import zarr
from typer.testing import CliRunner

import afplatform
from afplatform.cli import app
from afplatform.errors import AfplatformError
from afplatform.tracking.registry import load_registered
from afplatform.tracking.runs import Tracker
from tests.cohorts import command, write_labels, write_record
from tests.operations.services import until

PIPELINE = {
    "signal": {"lead": "II", "fs_hz": 200, "window_s": 20},
    "features": ["rhythm"],
    "model": {"steps": [{"name": "bagged_trees", "trees": 15}]},
    "evaluation": {"folds": 3, "resamples": 50, "positive": "A"},
    "baselines": [],
}


@pytest.fixture(autouse=True)
def _without_figures(monkeypatch):
    """Drawing them takes longer than all the rest. The real processes still do."""
    for kind in ("png", "svg"):
        monkeypatch.setattr(f"afplatform.reports.run_files.{kind}", lambda figure: b"")


def printed(*arguments):
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


class Hospital:
    def __init__(self, folder, name, **settings):
        self.folder, self.name, self.config = folder, name, folder / "retrain.yaml"
        self.store, self.count = folder / "ecg.zarr", 0
        (folder / "exports").mkdir()
        (folder / f"{name}.yaml").write_text(yaml.safe_dump(PIPELINE))
        self.configure(**settings)

    def configure(self, **settings):
        fixed = {"pipeline": f"{self.name}.yaml", "store": "ecg.zarr", "exports": "exports", "settle_s": 0}
        self.config.write_text(yaml.safe_dump(fixed | settings))

    def export(self, name, *kinds, fs=200):
        """Each kind is a simulated rhythm, its label and a count."""
        rows = []
        for rhythm, label, count in kinds:
            for _ in range(count):
                self.count += 1
                path = self.folder / "exports" / name / f"r{len(rows)}"
                write_record(path, rhythm, seed=self.count, fs=fs, duration_s=20.5)
                rows.append({"record": path.name, "label": label, "patient": f"P{self.count}"})
        return write_labels(self.folder / "exports" / name / "labels.csv", rows)

    def retrain(self):
        return afplatform.retrain(self.config, workers=0)

    def champion(self):
        return next((v["version"] for v in afplatform.models(self.name) if "champion" in v["aliases"]), None)

    def runs(self):
        client = Tracker().client
        return client.search_runs([client.get_experiment_by_name(self.name).experiment_id])


def artifact(run_id, name, folder):
    return Path(Tracker().client.download_artifacts(run_id, name, str(folder)))


def test_three_successive_exports(tmp_path):
    site = Hospital(tmp_path, "successive")
    site.export("1", ("sinus", "N", 12), ("af", "A", 12))
    first = site.retrain()
    assert (first.decision, first.champion, first.features_computed) == ("promoted", 1, 24)

    # The champion has never met ectopic beats, and takes them for AF.
    site.export("2", ("ectopy", "N", 70), ("af", "A", 50), fs=250)
    (tmp_path / "exports/2/broken.xml").write_text("<RestingECG>")
    done = command("retrain", site.config, "--once", "--json", "--workers", 1)
    assert done.returncode == 3, done.stderr
    second = json.loads(done.stdout)
    assert (second["decision"], second["features_computed"], site.champion()) == ("promoted", 120, 2)
    assert second["held_out"]["gain"]["low"] > 0
    drift = pd.DataFrame(second["drift"]).set_index("kind")
    assert set(drift.index[drift["drifted"]]) == {"feature", "device"}
    assert drift.loc["files", "new"] == pytest.approx(1 / 121)

    compared = pd.read_csv(artifact(second["run_id"], "retraining/comparison.csv", tmp_path))["record"]
    records = afplatform.open_store(site.store)[["content_hash", "patient"]].to_dataframe()
    assert len(compared) == 36
    for version in (1, 2):
        assert not load_registered(Tracker(), f"successive/{version}").has_seen(records.loc[compared]).any()

    unchanged = site.retrain()
    assert (unchanged.decision, unchanged.rejected, len(site.runs())) == ("nothing_new", [], 2)

    site.export("3", ("sinus", "A", 110), ("af", "N", 110))
    text = printed("retrain", site.config, "--once", "--workers", 0)
    assert "features computed for 220 records" in text
    assert "kept: successive/2 stays the champion" in text
    logged = site.runs()[0].data
    assert logged.metrics["held_out.gain.balanced_accuracy_low"] > 0, "it wins on the corrupted labels"
    assert (logged.tags["afplatform.decision"], site.champion()) == ("kept", 2)
    for objection in ("swapped", "worse on the labels"):
        assert objection in logged.tags["afplatform.reasons"]
        assert objection in text

    # Labels alone are news; and neither a run in between nor rewriting the old ones makes the fault the norm.
    for name in "12":
        table = pd.read_csv(path := tmp_path / "exports" / name / "labels.csv")
        write_labels(path, table.assign(label=table["label"].map({"A": "N", "N": "A"})))
    site.configure(held_out_share=0.6)
    fourth = site.retrain()
    assert (fourth.decision, fourth.new_labels, fourth.features_computed) == ("kept", 144, 0)
    assert fourth.held_out.gain.low > 0.5
    assert fourth.held_out.patients == logged.metrics["held_out.patients"]

    assert "4 is the champion, in place of version 2" in printed(
        "promote", "successive", "--reason", "checked"
    )
    assert "@challenger @champion" in printed("models", "successive").splitlines()[4]
    assert [json.loads(printed("rollback", "successive", "--json"))["champion"] for _ in range(2)] == [2, 1]
    with pytest.raises(AfplatformError, match="no champion before version 1"):
        afplatform.rollback("successive")
    with pytest.raises(AfplatformError, match="no model successive/9"):
        afplatform.promote("successive", 9)
    assert (site.retrain().decision, site.champion()) == ("nothing_new", 1)
    with warnings.catch_warnings(action="error", category=zarr.errors.ZarrUserWarning):
        assert zarr.open_group(site.store, mode="r")["retraining"].members() == ()


def test_a_champion_from_run_is_not_compared_on_what_it_has_seen(tmp_path):
    site = Hospital(tmp_path, "from-run")
    labels = site.export("1", ("sinus", "N", 20), ("af", "A", 20))
    afplatform.ingest(tmp_path / "exports", site.store, labels=labels, workers=0)
    afplatform.run(tmp_path / "from-run.yaml", site.store, workers=0)
    assert site.retrain().decision == "nothing_new"

    labels = site.export("2", ("sinus", "N", 16), ("af", "A", 16), ("ectopy", "O", 1))
    shutil.move(labels, tmp_path / "late.csv")
    unlabelled = site.retrain()
    assert (unlabelled.decision, unlabelled.challenger) == ("no_new_labels", None)
    assert "feature" in set(unlabelled.drift["kind"])
    shutil.move(tmp_path / "late.csv", labels)
    result = site.retrain()
    assert (result.decision, result.challenger) == ("kept", 2)
    assert result.reasons[-1].startswith("too little evidence: 8 held-out patients")

    # Other features, and a champion that has now seen the held-out patients too.
    overrides = {"features": ["heart_rate"], "relabel": {"O": None}}
    whole = afplatform.run(tmp_path / "from-run.yaml", site.store, overrides=overrides, workers=0)
    afplatform.promote(f"from-run/{whole.version}")
    site.configure(overrides={"seed": 1})
    assert site.retrain().reasons[-1].startswith("too little evidence: 0 held-out patients")


def test_a_failure_leaves_the_champion_and_is_tried_again(tmp_path, monkeypatch):
    lenient = {"min_patients": 4, "min_patients_per_class": 2, "min_gain": -1}
    site = Hospital(tmp_path, "failing", rule=lenient)
    assert site.retrain().decision == "nothing_new"

    def refuse(*arguments):
        raise AfplatformError("the connection broke")

    def fails_at(step):
        with monkeypatch.context() as patch:
            patch.setattr(step, refuse)
            with pytest.raises(AfplatformError, match="broke"):
                site.retrain()

    site.export("1", ("sinus", "N", 10), ("af", "A", 10))
    fails_at("afplatform.tracking.retrainings.log_retraining")
    assert site.champion() is None
    assert site.retrain().champion == 2

    site.export("2", ("sinus", "N", 4), ("af", "A", 4))
    fails_at("afplatform.tracking.champions.decision_tags")  # just after the alias has moved
    assert site.champion() == 2
    site.configure(rule=lenient, auto_promote=False)
    result = site.retrain()
    assert (result.decision, result.new_records, site.champion()) == ("kept", 8, 2)
    assert "auto_promote" in result.reasons[-1]


def test_the_schedule_outlives_failures_and_a_dead_run_blocks_nobody(tmp_path):
    site = Hospital(tmp_path, "scheduled", schedule="* * * * * *", exports="unmounted")
    site.export("1", ("sinus", "N", 6), ("af", "A", 6))
    arguments = [sys.executable, "-m", "afplatform", "retrain", site.config, "--workers", "0"]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as loop:

        def is_training(run):
            return run.info.status == "RUNNING" and "afplatform.retraining" in run.data.tags

        def wait_for(text):
            assert any(text in line for _, line in zip(range(500), loop.stderr, strict=False)), text

        try:
            wait_for("does not exist")
            site.configure(schedule="* * * * * *", overrides={"model.steps.0.trees": 100_000})
            wait_for("records computed")
            until(lambda: is_training(site.runs()[0]))  # a kill before its run began is recorded as FAILED
            with pytest.raises(AfplatformError, match="another retraining"):
                site.retrain()
        finally:
            loop.kill()
    site.configure()
    assert site.retrain().decision == "promoted"
    finished, killed, *earlier = (run.info.status for run in site.runs())
    assert (finished, killed, set(earlier)) == ("FINISHED", "KILLED", {"FAILED"})
