import dataclasses
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import wfdb
from typer.testing import CliRunner

import afplatform
from afplatform.cli import app
from afplatform.cluster.pool import Cluster
from afplatform.datasets.simulated import write_wfdb
from afplatform.formats import ReadOptions
from afplatform.inference import scanning, staging
from afplatform.inference.cells import cell_windows
from afplatform.inference.episodes import _with_noise
from afplatform.inference.inputs import Inputs
from afplatform.recording import ArraySignals
from afplatform.workflows.predict import load_fitted

FS = 200


def simulated(*stretches):
    """One patient's lead from (rhythm, seconds)."""
    fill = {"gap": np.nan, "flat": 0.1}
    return np.concatenate(
        [
            np.full(round(length_s * FS), fill[kind])
            if kind in fill
            else afplatform.simulate(kind, fs=FS, duration_s=length_s, seed=seed, patient=1).signal
            for seed, (kind, length_s) in enumerate(stretches)
        ]
    )


def found(paths, folder, model=None, **options):
    predictions = afplatform.predict(
        paths, model, episodes=folder / "episodes.csv", **{"workers": 0} | options
    )
    episodes, unanalysed = (pd.read_csv(folder / f"episodes{end}.csv") for end in ("", "-unjudged"))
    return SimpleNamespace(
        predictions=predictions.set_index("record"), episodes=episodes, unanalysed=unanalysed
    )


def spans(table, record):
    return table.loc[table["record"] == record, ["onset_s", "offset_s"]].to_numpy()


@pytest.fixture(scope="module")
def exports(tmp_path_factory):
    folder = tmp_path_factory.mktemp("holters")
    records = {
        "paroxysms": [("sinus", 150), ("af", 60), ("sinus", 120), ("af", 42)],
        "sinus": [("sinus", 90)],
        "broken": [("af", 40), ("gap", 30), ("af", 40), ("flat", 30), ("noise", 60)],
        "strip": [("af", 12)],
        "flat": [("flat", 100)],
        "tiny": [("af", 2)],
    }
    for name, stretches in records.items():
        write_wfdb(folder / name, simulated(*stretches), FS)
    (folder / "damaged.hea").write_text("damaged 1 200 99\ndamaged.dat 16 200/mV\n")
    return folder


@pytest.fixture(scope="module", params=["bundled", "bundled-0.2.0"])
def model(request):
    return request.param


@pytest.fixture(scope="module")
def result(exports, model, tmp_path_factory):
    return found(exports, tmp_path_factory.mktemp("found"), model)


def test_only_a_model_of_any_leads_moves_its_onsets_to_beats(result, model):
    onset_s = spans(result.episodes, "paroxysms")[0, 0]
    beats = afplatform.detect_r_peaks(simulated(("sinus", 150), ("af", 60)), FS)
    if model == "bundled":
        assert np.abs(beats / FS - onset_s).min() < 0.02
        assert onset_s == pytest.approx(150, abs=2)
    else:
        assert onset_s % 5 == 0


def test_onsets_offsets_and_burden(result):
    np.testing.assert_allclose(spans(result.episodes, "paroxysms"), [[150, 210], [330, 372]], atol=10)
    answer = result.predictions.loc["paroxysms"]
    assert (answer["label"], answer["episodes"], answer["judged_s"]) == ("af", 2, 372)
    assert answer["p_af"] > 0.5
    assert answer["burden"] == pytest.approx(np.diff(spans(result.episodes, "paroxysms")).sum() / 372)


def test_every_record_appears_and_no_af_differs_from_not_analysed(result):
    assert list(result.episodes["record"].unique()) == list(result.predictions.index)
    rows = result.episodes.set_index("record")
    assert rows.loc["sinus", ["episodes", "burden"]].tolist() == [0, 0]
    assert rows.loc["sinus", ["onset_s", "p_af"]].isna().all()
    assert result.predictions.loc["sinus", "label"] == "normal"
    for record, cause in {"flat": "flat", "tiny": "too short", "damaged": "missing"}.items():
        assert rows.loc[record, ["onset_s", "episodes", "burden", "af_s"]].isna().all()
        assert cause in rows.loc[record, "note"]
        assert result.predictions.loc[record, "label"] == ""
    assert result.predictions.attrs["rejected"] == ["damaged"]


def test_unanalysed_time_is_listed_and_is_in_no_burden(result):
    np.testing.assert_allclose(spans(result.episodes, "broken"), [[0, 40], [70, 110]])
    np.testing.assert_allclose(spans(result.unanalysed, "broken"), [[40, 70], [110, 140], [140, 200]])
    reasons = result.unanalysed.loc[result.unanalysed["record"] == "broken", "reason"]
    assert reasons.str.partition(":")[0].tolist() == ["gappy", "flat", "noisy"]
    assert result.predictions.loc["broken", ["burden", "judged_s", "unjudged_s"]].tolist() == [1, 80, 120]


def test_brief_noise_does_not_cut_an_episode_but_lasting_noise_does():
    model = load_fitted(None)
    kinds = "n" + "aaa" + "nnn" + "aaa" + "nnnn" + "aaa"
    probabilities = np.array([np.array(model.classes) == {"a": "af", "n": "noisy"}[kind] for kind in kinds])
    problems = _with_noise(scanning.Trace(probabilities, np.full(len(kinds), "", object), []), model)
    assert np.flatnonzero(problems != "").tolist() == [0, 10, 11, 12, 13]


def test_a_short_record_keeps_its_usual_answer_and_a_long_one_is_told_of_episodes(result, exports, model):
    usual = afplatform.predict([exports / "strip", exports / "paroxysms"], model, workers=0).set_index(
        "record"
    )
    assert result.predictions.loc["strip", usual.columns].tolist() == usual.loc["strip"].tolist()
    assert spans(result.episodes, "strip").tolist() == [[0, 12]]
    assert "--episodes" in usual.loc["paroxysms", "note"]


def test_a_store_cut_into_many_tasks_on_workers_gives_the_same(result, exports, model, tmp_path, monkeypatch):
    afplatform.ingest(exports, tmp_path / "store.zarr", workers=0)
    monkeypatch.setattr(scanning, "_CELLS_PER_SPAN", 7)
    monkeypatch.setattr(scanning, "TASK_S", 0.01)
    other = found(tmp_path / "store.zarr", tmp_path, model, workers=2)
    pd.testing.assert_frame_equal(other.predictions, result.predictions.drop("damaged"))
    pd.testing.assert_frame_equal(other.unanalysed, result.unanalysed)


def test_a_task_takes_no_more_memory_in_a_longer_record(model):
    model, minute, peaks = load_fitted(model), simulated(("sinus", 60)), []
    for hours in (1, 1, 12):
        signals = ArraySignals(np.tile(minute, 60 * hours)[None], FS, ("II",))
        tracemalloc.start()
        scanning._trace(model, signals, range(400, 408))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


def test_files_copied_in_many_pieces_give_the_same(result, exports, model, tmp_path, monkeypatch):
    monkeypatch.setattr(staging, "_PIECE_SAMPLES", 3001)
    monkeypatch.setattr(staging, "PART_BYTES", 40_000)
    other = found(exports, tmp_path, model)
    for name in ("predictions", "episodes", "unanalysed"):
        pd.testing.assert_frame_equal(getattr(other, name), getattr(result, name))


def test_copying_takes_no_more_memory_for_a_longer_file(tmp_path, monkeypatch):
    monkeypatch.setattr(staging, "_PIECE_SAMPLES", 500_000)
    monkeypatch.setattr(staging, "PART_BYTES", 2_000_000)
    minute, peaks = simulated(("sinus", 60)), []
    for hours in (6, 6, 24):
        write_wfdb(tmp_path / "holter", np.tile(minute, 60 * hours), FS)
        tracemalloc.start()
        with staging.staged(Inputs.of(tmp_path, ReadOptions()), Cluster(0), tmp_path, []) as (where,):
            peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert where.n_samples == 3600 * hours * FS
    assert peaks[2] < 1.3 * peaks[1]


def test_windows_bridge_a_lost_sample_and_keep_an_exact_length():
    signal = simulated(("af", 100))
    signal[[0, 5 * FS - 1, 5 * FS, -1]] = signal[31 * FS : 32 * FS] = np.nan
    spec = load_fitted(None).recipe.signal.model_copy(update={"window_s": 40, "shortest_s": None})
    windows = cell_windows(ArraySignals(signal[None], FS, ("II",)), "II", range(20), spec)
    assert [windows[cell].partition(":")[0] for cell in range(7)] == ["too short"] * 6 + ["gappy"]
    assert {windows[cell].stop - windows[cell].start for cell in range(7, 20)} == {40 * FS}
    assert (windows[7].start, windows[19].stop) == (35 * FS, 100 * FS)


def test_other_models_need_an_af_class(exports, tmp_path):
    for name, classes in {"cinc": ("A", "~", "N", "O"), "other": ("w", "x", "y", "z")}.items():
        dataclasses.replace(load_fitted("bundled-0.2.0"), classes=classes).save(tmp_path / name)
    renamed = found(exports / "broken", tmp_path, tmp_path / "cinc")
    assert renamed.predictions.loc["broken", ["label", "af_s", "unjudged_s"]].tolist() == ["A", 80, 120]
    with pytest.raises(afplatform.UsageError, match="class named af, AF or A"):
        found(exports, tmp_path, tmp_path / "other")


def test_a_missing_lead_and_clashing_outputs(tmp_path):
    leads = np.tile(simulated(("af", 70))[:, None], 2)
    wfdb.wrsamp("chest", FS, ["mV"] * 2, ["V5", "V2"], leads, fmt=["16"] * 2, write_dir=str(tmp_path))
    earlier = found(tmp_path / "chest", tmp_path, "bundled-0.2.0")
    assert "no lead II" in earlier.predictions.loc["chest", "note"]
    assert found(tmp_path / "chest", tmp_path).predictions.loc["chest", "burden"] == 1
    assert found(tmp_path / "chest", tmp_path, lead="V5").predictions.loc["chest", "burden"] == 1
    for out in ("episodes.csv", "episodes-unjudged.csv"):
        with pytest.raises(afplatform.UsageError, match="written by --out"):
            found(tmp_path / "chest", tmp_path, out=tmp_path / out)


def test_the_command_leaves_only_its_tables(exports, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    paths = [str(exports / name) for name in ("strip", "damaged")]
    done = CliRunner().invoke(app, ["predict", *paths, "--episodes", "e.parquet"])
    assert done.exit_code == 3, done.output
    assert [line.split(",")[0] for line in done.stdout.splitlines()] == ["record", "damaged", "strip"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["e-unjudged.parquet", "e.parquet"]


def test_a_real_paroxysm_is_found(real_data, tmp_path):
    episodes = found(real_data / "cpsc2021" / "data_92_19", tmp_path).episodes
    np.testing.assert_allclose(spans(episodes, "data_92_19"), [[74, 92], [274, 314]], atol=10)
