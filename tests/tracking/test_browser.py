"""The demo, and its run as the MLflow UI shows it in a real browser."""

import shutil
import signal
import subprocess
import sys

import pandas as pd
import psutil
import pytest
from playwright.sync_api import expect, sync_playwright

from tests.cohorts import command, free_port

PATIENCE_MS = 60_000


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    with pytest.MonkeyPatch.context() as patch:  # other tests' experiments would push this one off the page
        patch.setenv("AFPLATFORM_HOME", str(tmp_path_factory.mktemp("home with space")))
        done = command("demo", "--folder", folder)
        assert done.returncode == 0, done.stderr
        yield folder, done.stdout


@pytest.fixture(scope="module")
def address(demo):
    port = free_port()
    arguments = [sys.executable, "-m", "afplatform", "ui", "--port", str(port)]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as server:
        try:
            assert f"http://127.0.0.1:{port}" in server.stderr.readline()
            family = psutil.Process(server.pid).children(recursive=True)
            assert {c.laddr.ip for p in family for c in p.net_connections() if c.status == "LISTEN"} == {
                "127.0.0.1"
            }
            yield f"http://127.0.0.1:{port}"
        finally:
            server.send_signal(signal.SIGTERM)
    assert not any(process.is_running() and process.status() != "zombie" for process in family)


def test_the_demo_predicts_and_says_that_it_is_simulated(demo):
    folder, printed = demo
    assert pd.read_csv(folder / "predictions.csv")["label"].tolist() == ["af", "normal", "other"]
    assert "The data is simulated" in printed
    assert "afplatform ui" in printed


def test_the_ui_shows_the_model_its_run_and_the_report(address):
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if browser is None:
        pytest.skip("needs Chromium on the PATH")
    only_loopback = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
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
        page.goto(f"{address}/#/models")
        expect(page.get_by_text("champion").first).to_be_visible()
        page.locator('a[href="#/models/demo-simulated"]').first.click()
        expect(page.get_by_role("link", name="Version 1").first).to_be_visible()

        page.goto(f"{address}/#/experiments")
        page.reload()  # or the links of the last page would still be found
        page.get_by_text("Model training", exact=True).click()
        page.get_by_role("link", name="demo-simulated").first.click()
        page.get_by_role("link", name="demo-simulated 2").first.click()
        expect(page.get_by_text("It beats heart rate alone").first).to_be_visible()
        page.get_by_role("tab", name="Artifacts").click()
        expect(page.get_by_text("snapshot.json", exact=True)).to_be_visible()
        page.get_by_text("report.html", exact=True).first.click()
        report = page.frame_locator("iframe").first
        expect(report.locator(".conclusion")).to_contain_text("Challenge F1")
        for name in ("roc", "confusion matrix", "calibration", "importance"):
            expect(report.get_by_alt_text(name, exact=True)).to_have_js_property("complete", True)
            assert report.get_by_alt_text(name, exact=True).bounding_box()["height"] > 200
