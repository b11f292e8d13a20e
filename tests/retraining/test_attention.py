import json
import logging
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from typer.testing import CliRunner

import afplatform
from afplatform.cli import app
from afplatform.errors import AfplatformError, UsageError
from afplatform.retraining import state
from afplatform.retraining.journal import Concern, Journal, Running, editing
from afplatform.retraining.surveillance import LOSS_LEVEL, loss_of_recall
from afplatform.store.root import open_folder
from benchmarks.year import mlflow_down, webhook
from tests.cohorts import SMALL_STUDY
from tests.retraining.test_cycle import Hospital, _without_figures  # noqa: F401


@pytest.fixture
def hook():
    with webhook() as server:
        yield server


def hospital(folder, name, pipeline=None, **settings):
    site = Hospital(folder, name, **settings)
    (folder / f"{name}.yaml").write_text(yaml.safe_dump(SMALL_STUDY | {"baselines": []} | (pipeline or {})))
    return site


def ask(*arguments):
    done = CliRunner().invoke(app, [*map(str, arguments), "--json"], catch_exceptions=False)
    return done.exit_code, json.loads(done.stdout)


def night(site):
    return ask("retrain", site.config, "--once", "--strict", "--workers", 0)


def kinds(site):
    return [concern["kind"] for concern in afplatform.status(site.config)["concerns"]]


def test_approval_a_new_label_and_predictions(tmp_path, hook, monkeypatch):
    monkeypatch.setenv("AFPLATFORM_HOME", str(tmp_path / "home"))
    settings = {"auto_promote": False, "notify": hook.address, "predictions": "scores"}
    site = hospital(tmp_path, "approved", **settings)
    site.export("1", ("sinus", "N", 14), ("af", "A", 14), ("ectopy", "rare", 1))
    code, first = night(site)
    assert (code, first["decision"], first["champion"], site.champion()) == (4, "kept", None, None)
    assert ["waits for approval" in sentence for sentence in first["attention"]] == [True]
    assert "Decision" in Path(first["attention"][0].partition("The report: ")[2]).read_text()
    assert (site.retrain().decision, len(hook.notices)) == ("nothing_new", 1)
    assert ask("status", site.config, "--strict")[0] == 4

    afplatform.promote("approved")
    code, status = ask("status", site.config, "--strict")
    assert (code, status["champion"], status["attention"], len(status["last_runs"])) == (0, 1, [], 2)
    code, quiet = night(site)
    assert (code, quiet["attention"]) == (0, [])
    assert pd.read_csv(quiet["predictions"][0])["trained_on"].sum() in (20, 21, 22)

    # The label stays unknown although a model is trained, and promoted, while it is in the store.
    site.export("2", ("sinus", "N", 2), ("af", "=Okafor", 4))
    second = site.retrain()
    scored, direct = (
        pd.read_csv(*second.predictions),
        afplatform.predict(tmp_path / "exports/2", "approved/1"),
    )
    assert scored["p_A"].tolist() == pytest.approx(direct["p_A"].tolist())
    assert not scored["trained_on"].any()
    afplatform.promote("approved", second.challenger)
    code, third = night(site)
    assert (code, third["predictions"], kinds(site), len(hook.notices)) == (4, [], ["new_label"], 2)
    assert ("Okafor" in third["attention"][0], "Okafor" in str(hook.notices)) == (True, False)
    assert afplatform.load_model("approved").classes == ("N", "A")

    assert ask("status", site.config, "--acknowledge", "new_label")[1]["attention"] == []
    assert night(site)[0] == 0
    site.configure(**settings, accept_labels="=Okafor")
    accepted = site.retrain()
    assert (kinds(site), len(afplatform.load_model(f"approved/{accepted.challenger}").classes)) == ([], 3)


def test_a_pipeline_that_selects_nobody_yet_waits_but_not_for_ever(tmp_path):
    site = hospital(tmp_path, "nobody", {"where": "site == 'west'"})
    site.export("1", ("sinus", "N", 2))
    code, result = night(site)
    assert (code, result["decision"]) == (0, "no_new_labels")
    assert "no column 'site'" in result["reasons"][-1]
    afplatform.ingest([], site.store, labels=pd.DataFrame({"record": ["1/r0"], "site": ["east"]}))
    site.configure(attention={"no_export_days": 1e-9})
    assert "none of 2 records meets" in site.retrain().reasons[-1]
    assert "no_labels" in kinds(site)


def test_a_notice_is_tried_again_where_it_failed_and_no_address_is_shown(tmp_path, hook, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG)
    site = hospital(tmp_path, "retried", notify=hook.address, notify_also="resolved")
    with webhook() as other:
        monkeypatch.setenv("AFPLATFORM_NOTIFY", other.address)
        other.code = 503
        attention = [site.retrain().attention for _ in range(2)][-1]
        assert (len(hook.notices), kinds(site)) == (1, ["exports_vanished", "notices"])
        assert afplatform.status(site.config)["last_export"] is None
        with pytest.raises(AfplatformError, match="address 1 of AFPLATFORM_NOTIFY") as refusal:
            afplatform.status(site.config, test_notice=True)
        other.code = 200
        site.export("1", ("sinus", "", 1))
        assert site.retrain().attention == []
    assert [notice["title"].split(" ", 2)[2] for notice in other.notices] == [
        "needs attention",
        "has recovered",
    ]
    assert (len(hook.notices), afplatform.status(site.config)["undelivered_notices"]) == (3, 0)
    assert "hook-token" not in f"{caplog.text} {attention} {refusal.value}"

    monkeypatch.setenv("AFPLATFORM_NOTIFY", "nonsense://hook-token")
    site.configure(notify="${NOT_SET}")
    [sentence] = site.retrain().attention
    assert ("NOT_SET" in sentence, "no address" in sentence, "hook-token" in caplog.text) == (
        True,
        True,
        False,
    )


def test_failures_keep_their_exit_codes_and_are_heard_of(tmp_path, hook):
    site = hospital(tmp_path, "failures", notify=hook.address, prometheus="m.prom")
    site.export("1", ("sinus", "", 1))
    assert night(site)[0] == 0
    with mlflow_down():
        assert "MLflow cannot be reached" in afplatform.status(site.config)["attention"][0]
        with pytest.raises(AfplatformError, match="cannot reach"):
            site.retrain()
        code, result = night(site)
    assert (code, result["decision"], len(result["attention"]), len(hook.notices)) == (4, "failed", 1, 1)
    assert 'attention{kind="failed",model="failures"} 1' in (tmp_path / "m.prom").read_text()

    site.configure(notify=hook.address, exprots="x")
    for _ in range(2):
        with pytest.raises(UsageError, match="unknown key"):
            site.retrain()
    assert ("reading its settings" in hook.notices[-1]["message"], len(hook.notices)) == (True, 2)

    site.configure(notify=hook.address, prometheus="retrain.yaml/m.prom")
    assert (site.retrain().decision, kinds(site)) == ("no_new_labels", ["output"])
    assert [run.info.status for run in site.runs()] == ["FAILED"] * 4


def test_a_store_that_vanishes_a_run_that_hangs_and_a_timer_that_stops(tmp_path, hook, monkeypatch):
    site = hospital(tmp_path, "lost", notify=hook.address, schedule="@daily")
    site.export("1", ("sinus", "", 1))
    site.retrain()
    site.store.rename(tmp_path / "unmounted")
    assert "store had vanished" in site.retrain().attention[0]
    site.store.rename(tmp_path / "mount point")
    (tmp_path / "unmounted").rename(site.store)
    assert site.retrain().attention == []

    later_s = time.time() + 2.1 * 86400
    with monkeypatch.context() as patch:
        patch.setattr("time.time", lambda: later_s)
        assert kinds(site) == ["overdue"]
    with editing("lost", str(site.store)) as journal:
        journal.running = Running(start_s=time.time() - 90_000, process="another-host 1 1")
    with state.exclusive(open_folder(site.store), "lost"), pytest.raises(AfplatformError, match="another"):
        site.retrain()
    assert "running for 25 hours" in hook.notices[-1]["message"]

    monkeypatch.setenv("AFPLATFORM_HOME", str(tmp_path / "another home"))
    assert (kinds(site), len(afplatform.status(site.config)["last_runs"])) == (["failed"], 3)


def test_one_unreadable_file_a_night_and_a_share_that_goes_while_another_is_written_to(tmp_path):
    site = hospital(tmp_path, "trickle", exports=["exports/east", "exports/west"])
    for share in ("east", "west"):
        site.export(share, ("sinus", "", 1))
    codes = [night(site)[0]]
    for number in range(3):
        (tmp_path / f"exports/east/{number}.xml").write_text("<RestingECG>")
        codes.append(night(site)[0])
    assert ([*codes, night(site)[0]], kinds(site)) == ([0, 3, 3, 4, 0], ["rejected"])

    for path in (tmp_path / "exports/west").iterdir():
        path.unlink()
    with open(tmp_path / "exports/east/r0.hea", "a"):
        result = site.retrain()
    assert (bool(result.waiting), "vanished" in result.attention[0]) == (sys.platform == "linux", True)


def test_a_file_of_many_records_is_read_as_the_settings_say_and_only_once(tmp_path):
    site = hospital(tmp_path, "arrays", fs=200, units="mV", channels=2, lead_names="II")
    leads = [afplatform.simulate("sinus", fs=200, duration_s=10, seed=seed).signal for seed in range(6)]
    np.save(tmp_path / "exports/night.npy", np.reshape(leads, (3, 2, -1)))
    (code, first), (_, second) = night(site), night(site)
    assert (code, first["new_records"], first["rejected"]) == (0, 3, [])
    assert afplatform.records(site.store)["leads"].tolist() == ["II"] * 3
    assert (second["rejected"], second["attention"]) == ([], [])


def test_only_a_new_cause_or_a_return_is_a_change():
    journal = Journal(model="m", store="s")
    checks = [["a"], ["a"], ["a", "b"], ["b"], ["a"], None, ["a"]]
    found = [{"new_label": marks and Concern(notice="", marks=marks)} for marks in checks]
    assert [night for night, each in enumerate(found) if journal.note(each, night)[0]] == [0, 2, 6]
    assert journal.concerns["new_label"].since_s == 6


def test_the_test_of_the_champion_is_quiet_by_chance_and_finds_a_fall():
    rng = np.random.default_rng(0)

    def patients(count, recall):
        labels = np.array(list("ANNN") * (count // 4))
        predicted = np.where(rng.random(len(labels)) < recall, labels, "?")
        return pd.DataFrame({"label": labels, "predicted": predicted, "group": np.arange(len(labels))})

    def alarms(recall, sizes):
        return sum(
            loss_of_recall(patients(300, 0.92), patients(n, recall), ["A", "N"])[2] <= LOSS_LEVEL
            for n in sizes
        )

    assert (alarms(0.92, [20, 200] * 20), alarms(0.65, [200] * 10)) == (0, 10)
    few = pd.DataFrame({"label": "A", "predicted": "N", "group": [1, 2] * 50})
    assert loss_of_recall(patients(300, 0.92), few, ["A", "N"])[2] == 1
