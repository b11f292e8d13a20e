"""The demo, and its run as the MLflow UI shows it in a real browser."""

import logging
import re
import shutil
import signal
import subprocess
import sys
from urllib.parse import urlsplit

import pandas as pd
import psutil
import pytest
import requests
from playwright.sync_api import expect, sync_playwright

import afplatform
from afplatform.tracking.runs import Tracker
from tests.cohorts import command, free_port

PATIENCE_MS = 60_000
NAME = "ecg.example.org"  # which the browser is told is 127.0.0.1


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    with pytest.MonkeyPatch.context() as patch:  # other tests' experiments would push this one off the page
        patch.setenv("AFPLATFORM_HOME", str(tmp_path_factory.mktemp("home with space")))
        done = command("demo", "--folder", folder)
        assert done.returncode == 0, done.stderr
        assert "--pseudonymise-records" not in done.stderr
        yield folder, done.stdout


@pytest.fixture(scope="module")
def link(demo):
    port = free_port()
    arguments = [sys.executable, "-m", "afplatform", "ui", "--port", str(port), "--url", NAME]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as server:
        try:
            [link] = re.findall(rf"http://{NAME}:{port}\S+", server.stderr.readline())
            family = psutil.Process(server.pid).children(recursive=True)
            assert {c.laddr.ip for p in family for c in p.net_connections() if c.status == "LISTEN"} == {
                "127.0.0.1"
            }
            yield link
        finally:
            server.send_signal(signal.SIGTERM)
    assert not any(process.is_running() and process.status() != "zombie" for process in family)


def test_the_demo_predicts_and_says_that_it_is_simulated(demo):
    folder, printed = demo
    assert pd.read_csv(folder / "predictions.csv")["label"].tolist() == ["af", "normal", "other"]
    assert "The data is simulated" in printed
    assert "afplatform ui" in printed


def test_the_ui_shows_the_model_its_run_and_the_report(link):
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if browser is None:
        pytest.skip("needs Chromium on the PATH")
    only_loopback = f"--host-resolver-rules=MAP {NAME} 127.0.0.1, MAP * ~NOTFOUND"
    expect.set_options(timeout=PATIENCE_MS)
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=browser, args=[only_loopback]) as chromium,
    ):
        page = chromium.new_page(viewport={"width": 1500, "height": 1000})
        page.set_default_timeout(PATIENCE_MS)
        # MLflow greets a new browser with announcements.
        page.add_locator_handler(
            page.get_by_role("dialog").first, lambda box: box.get_by_label("Close").first.click()
        )
        page.goto(f"{link.partition('#')[0]}#/models")
        expect(page.get_by_text("champion").first).to_be_visible()
        page.locator('a[href="#/models/demo-simulated"]').first.click()
        page.get_by_role("link", name="Version 1").first.click()
        expect(page.get_by_text("and gives one of")).to_be_visible()
        expect(page.get_by_text("Inputs (5)")).to_be_visible()

        page.goto("about:blank")  # or the links of the last page would still be found
        page.goto(link)
        expect(page.get_by_role("columnheader", name="f1_challenge_low").first).to_be_visible()
        expect(page.get_by_text("Prompts", exact=True)).to_have_count(0)
        page.get_by_role("link", name="trees=100, folds=5 on store.zarr (v1, 90 records)").click()
        expect(page.get_by_text("headline/f1_challenge", exact=True)).to_be_visible()
        expect(page.get_by_text("It beats heart rate alone").first).to_be_visible()
        page.get_by_role("tab", name="Artifacts").click()
        expect(page.get_by_text("snapshot.json", exact=True)).to_be_visible()
        page.get_by_text("report.html", exact=True).first.click()
        report = page.frame_locator("iframe").first
        expect(report.locator(".conclusion")).to_contain_text("Challenge F1")
        for name in ("roc", "confusion matrix", "calibration", "importance"):
            expect(report.get_by_alt_text(name, exact=True)).to_have_js_property("complete", True)
            assert report.get_by_alt_text(name, exact=True).bounding_box()["height"] > 200


def test_other_names_are_refused(link):
    port = urlsplit(link).port
    search = f"http://127.0.0.1:{port}/ajax-api/2.0/mlflow/experiments/search"
    for header, prefix in (("Host", ""), ("Origin", "http://")):
        answers = [
            requests.post(
                search, json={"max_results": 1}, headers={header: f"{prefix}{name}:{port}"}, timeout=60
            )
            for name in (NAME, "other.example.org")
        ]
        assert [answer.status_code for answer in answers] == [200, 403]


def test_with_a_server_the_link_leads_to_its_runs(link, monkeypatch, caplog):
    own = link.replace(NAME, "127.0.0.1")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", own.partition("/#")[0])
    [experiment] = Tracker().client.search_experiments(filter_string="name = 'demo-simulated'")
    [view] = [tag for tag in experiment.tags if "sharedViewState" in tag]
    Tracker().client.delete_experiment_tag(experiment.experiment_id, view)  # as earlier releases left it
    with caplog.at_level(logging.INFO, "afplatform"):
        afplatform.ui()
    assert [message.rpartition(" ")[2] for message in caplog.messages] == [own]
    assert "f1_challenge" in Tracker().client.get_experiment(experiment.experiment_id).tags[view]


def test_a_server_that_refuses_its_name_gets_a_warning(link, monkeypatch, caplog):
    address = f"http://127.1:{urlsplit(link).port}"  # another spelling of the same loopback address
    monkeypatch.setenv("MLFLOW_TRACKING_URI", address)
    afplatform.ui()
    assert f"to its --allowed-hosts, and for the UI {address} to its --cors-allowed-origins" in caplog.text
