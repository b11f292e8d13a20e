"""The scripted year of benchmarks/year.py, on simulated records and without the ordinary nights."""

import itertools
import json
import re

import pytest
from prometheus_client.parser import text_string_to_metric_families

import afplatform
from afplatform.tracking.runs import Tracker
from benchmarks.year import Year


@pytest.fixture(scope="module")
def year(tmp_path_factory):
    folder, seeds = tmp_path_factory.mktemp("year"), itertools.count()

    def source(label):
        """The rate says nothing of the rhythm, so that the first model has nothing to learn."""
        seed, fs = next(seeds), 250 if label == "elsewhere" else 200
        rhythm = "af" if label == "A" or (label == "elsewhere" and seed % 3 == 0) else "sinus"
        return afplatform.simulate(rhythm, fs=fs, duration_s=20, seed=seed, heart_rate_bpm=90).signal, fs

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AFPLATFORM_HOME", str(folder / "home"))
        for kind in ("png", "svg"):
            patch.setattr(f"afplatform.reports.run_files.{kind}", lambda figure: b"")
        year = Year(folder, source, nights=0, lasting=0, size=60)
        year.run()
        client = Tracker().client
        year.runs = client.search_runs([client.get_experiment_by_name("nightly").experiment_id])
        year.versions = afplatform.models("nightly")
        yield year


def test_each_mishap_brings_one_notice_and_no_other_night_any(year):
    assert [night for night in year.nights if not night.as_it_should_be] == []
    assert sum(len(night.notices) for night in year.nights) == 12
    calm = [night for night in year.nights if not night.mishap]
    assert [night for night in calm if night.attention] == []


def test_it_ends_with_the_better_model_which_learnt_no_wrong_label(year):
    decisions = [version["decision"] for version in year.versions]
    assert (decisions[:2], year.status["champion"]) == (["kept", "promoted"], 2)
    assert [concern["kind"] for concern in year.status["concerns"]] in ([], ["drift"])
    assert {afplatform.load_model(f"nightly/{len(decisions)}").classes} == {("N", "A")}


def test_no_notice_or_shared_file_names_a_record_or_a_file(year):
    files = ("history.html", "nightly.prom", "ecg.zarr/retraining/nightly.journal.json")
    texts = [(year.folder / name).read_text() for name in files]
    texts += [notice for night in year.nights for notice in night.notices]
    private = r"ECG0\d{4}\b|Surname|hook-token|'AF'|" + re.escape(str(year.share))
    assert [found for text in texts for found in re.findall(private, text)] == []
    said = json.dumps([night.attention for night in year.nights])
    assert all(text in said for text in ("ECG0", "'AF' (perhaps 'A')", str(year.share)))


def test_mlflow_has_each_failed_night_once_also_the_one_that_it_missed(year):
    failed = [run for run in year.runs if run.info.status != "FINISHED"]
    assert [run.data.tags["afplatform.decision"] for run in failed] == ["failed"] * 3
    missing, stopped, down = (run.data.tags["afplatform.error"] for run in failed)
    assert ("does not exist" in missing, stopped, "cannot reach" in down) == (True, "interrupted", True)


def test_the_reports_have_the_decision_and_the_drift(year, tmp_path):
    def report(run_id):
        with open(Tracker().client.download_artifacts(run_id, "report.html", str(tmp_path))) as file:
            return file.read()

    promoted = report(year.versions[1]["run_id"])
    assert all(text in promoted for text in ("promoted in place of version 1", "<h2>Drift", "heart_rate_bpm"))
    drifted = next(run for run in year.runs if "device" in run.data.tags.get("afplatform.drift", ""))
    assert re.search("250 Hz.*drifted", report(drifted.info.run_id))


def test_the_history_and_the_metrics(year):
    page = (year.folder / "history.html").read_text()
    assert re.findall("<h2>(.*)</h2>", page) == ["Data", "Scores", "Decisions", "Drift", "Runs"]
    assert (page.count("<img"), page.count("the exports had vanished")) == (4, 2)
    families = text_string_to_metric_families((year.folder / "nightly.prom").read_text())
    values = {
        family.name.removeprefix("afplatform_retraining_"): family.samples[0].value for family in families
    }
    assert (values["champion_version"], values["last_run_success"]) == (2, 1)
    assert values["records"] == len(afplatform.records(year.folder / "ecg.zarr"))


def test_promote_mentions_the_objection(year, caplog):
    swapped = next(version for version in year.versions if "swapped" in " ".join(version["reasons"]))
    assert "swapped" in afplatform.promote("nightly", swapped["version"])["objections"][0]
    assert "swapped" in caplog.text
    afplatform.rollback("nightly", reason="a mistake")
    assert afplatform.promote("nightly", swapped["version"])["objections"][-1].endswith("a mistake")
    assert afplatform.promote("nightly", 2)["objections"] == []
