import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import afplatform
from afplatform.cli import app
from afplatform.datasets.simulated import write_wfdb
from afplatform.inference.episodes import Findings
from afplatform.reports.holter import _course, burden_by_period, heart_rate


def findings(episodes, unanalysed):
    return Findings(
        {}, *([{"onset_s": a, "offset_s": b} for a, b in rows] for rows in (episodes, unanalysed))
    )


def simulated(*stretches):
    return np.concatenate(
        [afplatform.simulate(kind, fs=200, duration_s=s, seed=1, patient=1).signal for kind, s in stretches]
    )


def test_burden_is_of_each_hour_s_analysed_time():
    found = findings([(3000, 4500), (10_800, 10_900)], [(5400, 7000), (7000, 10_800)])
    np.testing.assert_allclose(
        burden_by_period(found, 11_200, 3600)["burden"], [600 / 3600, 900 / 1800, np.nan, 0.25]
    )


def test_a_short_record_s_burden_is_drawn_when_the_af_was():
    top = _course(findings([(1230, 1800)], []), np.arange(1800.0), 1800).axes[0]
    assert "each minute" in top.get_title("left")
    assert [bar.get_height() for bar in top.patches] == [0] * 20 + [0.5] + [1] * 9


def test_a_gap_is_no_pause():
    beats_s = np.concatenate([np.arange(0, 50, 1.0), np.arange(130, 180, 0.5)])
    rate = heart_rate(findings([], [(50, 130)]), beats_s, np.array([0, 60, 120, 180]))
    np.testing.assert_allclose(rate, [60, np.nan, 120])


def test_each_record_gets_a_page_inside_the_folder(tmp_path):
    paroxysm = simulated(("sinus", 60), ("af", 60), ("sinus", 60))
    records = {"../<b>$x": paroxysm, "../<B>$x": simulated(("sinus", 70)), "flat": np.zeros(9000)}
    table = afplatform.predict(records, fs=200, report=tmp_path / "out", workers=0).set_index("record")
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    pages = [path.read_text() for path in (tmp_path / "out").glob("*.html")]
    (page,) = [page for page in pages if "&lt;b&gt;$x" in page]
    assert f"AF burden {table.loc['../<b>$x', 'burden']:.1%}" in page
    onset_s = pd.read_csv(tmp_path / "out" / "episodes.csv")["onset_s"].dropna().item()
    assert onset_s == pytest.approx(60, abs=2)
    assert f"Episode 1 begins at 0:{round(onset_s) // 60:02d}:{round(onset_s) % 60:02d}" in page
    assert sorted(page.count("<img") for page in pages) == [0, 1, 3]
    assert sum("No AF was found" in page for page in pages) == 1


def test_the_command_reports_by_the_earlier_model_too(tmp_path):
    write_wfdb(tmp_path / "holter", simulated(("af", 70)), 200)
    options = ["--model", "bundled-0.2.0", "--report", str(tmp_path / "pages"), "--workers", "0"]
    done = CliRunner().invoke(app, ["predict", str(tmp_path / "holter.hea"), *options])
    assert done.exit_code == 0, done.output
    assert "Episode 1 is under way at 0:00:00" in (tmp_path / "pages" / "holter.html").read_text()
