"""A record gets the same prediction from a file, a store, memory or a Model."""

import numpy as np
import pandas as pd
import pytest
import wfdb
import xarray as xr

import afplatform

FS = 250


@pytest.fixture(scope="module")
def model():
    return afplatform.load_model()


@pytest.fixture(scope="module")
def exports(tmp_path_factory):
    """Leads I and III, so that II is derived, at a gain that no decimal step holds."""
    folder = tmp_path_factory.mktemp("memory") / "exports"
    folder.mkdir()
    for seed, rhythm in enumerate(["sinus", "af", "ectopy"]):
        lead = afplatform.simulate(rhythm, fs=FS, duration_s=12 + seed, seed=seed).signal
        counts = np.rint(np.column_stack([0.4 * lead, 0.6 * lead]) * 617.3).astype(np.int16)
        scale = {"adc_gain": [617.3] * 2, "baseline": [0, 0], "fmt": ["16"] * 2}
        wfdb.wrsamp(rhythm, FS, ["mV"] * 2, ["I", "III"], d_signal=counts, write_dir=str(folder), **scale)
    afplatform.ingest(folder, folder.with_name("store"), workers=0)
    return folder


def same(found, expected):
    pd.testing.assert_frame_equal(found, expected, check_exact=True)


def test_every_route_gives_the_same_bits(exports, model):
    expected, store = afplatform.predict(exports, workers=0), exports.with_name("store")
    assert expected["label"].tolist() == ["af", "other", "normal"]
    datasets = [afplatform.read(exports / name) for name in expected["record"]]
    arrays = {d.attrs["file"]: d["signal"].sel(lead="II").values for d in datasets}
    same(afplatform.predict(datasets, workers=0), expected)
    same(afplatform.predict(datasets, model, workers=2), expected)
    same(model.predict(store), expected)
    same(model.predict(afplatform.signals(store)), expected)
    same(model.predict([afplatform.read(store, record=name) for name in arrays]), expected)
    of_ii = afplatform.predict(exports, lead="II", workers=0)
    same(model.predict(arrays, fs=FS), of_ii)
    table = pd.DataFrame({"record": list(arrays), "signal": list(arrays.values()), "fs": FS})
    same(model.predict(table), of_ii)
    same(model.predict(datasets[0]["signal"]).assign(record="af"), expected[:1])


def test_records_in_memory_keep_their_order_and_their_rows(model):
    rhythms = ["sinus"] * 2 + ["af"] + ["sinus"] * 7 + ["af"]
    records = [afplatform.simulate(r, fs=FS, duration_s=10, seed=i).signal for i, r in enumerate(rhythms)]
    table = model.predict([*records, np.zeros(3000), np.empty(0)], fs=FS)
    assert table["record"].tolist() == [str(i) for i in range(13)]
    assert np.flatnonzero(table["label"] == "af").tolist() == [2, 10]
    assert [note.partition(":")[0] for note in table["note"][11:]] == ["flat", "gappy"]


def test_slices_of_one_record_are_told_apart(exports, model):
    record = afplatform.read(exports / "af")
    halves = [record.sel(time=slice(6, None)), record.sel(time=slice(0, 6))]
    table = model.predict([halves[0], afplatform.read(exports / "sinus"), halves[1]])
    assert table["record"].tolist() == ["af", "sinus", "af"]
    assert table["p_af"][[0, 2]].tolist() == [model.predict(half)["p_af"].item() for half in halves]


def test_microvolts_are_scaled_when_declared_and_warned_of_when_not(model):
    signal = afplatform.simulate("af", fs=FS, duration_s=10, seed=0).signal
    expected = model.predict(signal, fs=FS)
    pd.testing.assert_frame_equal(model.predict(1000 * signal, fs=FS, units="uV"), expected, atol=1e-6)
    assert expected["note"].item() == ""
    assert "check the unit" in model.predict(1000 * signal, fs=FS)["note"].item()
    assert "unnamed leads" in model.predict(np.tile(signal, (3, 1)), fs=FS)["note"].item()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda record: record["signal"].values[0], "sampling rate"),
        (lambda record: {"signal": record["signal"].values.T, "fs": FS}, r"\(lead, time\)"),
        (lambda record: {"signal": record["signal"].values, "fs": FS, "leads": ["II"]}, "one name for each"),
        (lambda record: record.isel(time=slice(None, None, 2)), "does not run at 250 Hz"),
        (lambda record: record.isel(time=slice(0, 20, 2)).assign_coords(time=np.arange(10) / 125), "250 Hz"),
        (lambda record: record.rename(signal="ecg"), "needs the variable signal"),
        (lambda record: {"one": "a path"}, "one record in memory"),
        (lambda record: 3, "cannot take"),
    ],
)
def test_what_is_no_record_is_refused_with_the_cause(exports, model, spoil, message):
    with pytest.raises(afplatform.UsageError, match=message):
        model.predict(spoil(afplatform.read(exports / "af")))


def test_episodes_are_found_in_memory(tmp_path):
    stretches = [
        afplatform.simulate(r, fs=FS, duration_s=60, seed=1, patient=1).signal for r in ("sinus", "af")
    ]
    table = afplatform.predict(np.concatenate(stretches), fs=FS, episodes=tmp_path / "e.csv", workers=0)
    assert table["burden"].item() == pytest.approx(0.5, abs=0.1)


def test_a_dataset_is_ingested_as_its_file_is(exports, tmp_path):
    datasets = [afplatform.read(path) for path in sorted(exports.glob("*.hea"))]
    labels = pd.DataFrame(
        {"label": ["A", "N"], "patient": [1001, None]}, pd.Index(["af", "sinus"], name="record")
    )
    assert afplatform.ingest(datasets, tmp_path / "s", labels=labels, workers=2).added == 3
    assert afplatform.verify(tmp_path / "s", workers=0).ok
    assert afplatform.ingest(exports, tmp_path / "s", workers=0).unchanged == 3
    table = afplatform.records(tmp_path / "s")
    assert table["label"].tolist() == ["A", "", "N"]
    assert table["leads"].tolist() == ["I III"] * 3
    assert table["patient"].str.fullmatch("p[0-9a-f]{20}").tolist() == [True, False, False]


def test_arrays_without_an_id_never_collide_and_a_changed_one_is_refused(tmp_path):
    first, second = (afplatform.simulate(fs=FS, duration_s=4, seed=seed).signal for seed in (0, 1))
    counts = [afplatform.ingest(x, tmp_path / "s", fs=FS, workers=0).added for x in (first, second, first)]
    assert counts == [1, 1, 0]
    afplatform.ingest({"named": first}, tmp_path / "s", fs=FS, workers=0)
    [refused] = afplatform.ingest({"named": second}, tmp_path / "s", fs=FS, workers=0).rejected
    assert "already stored" in refused.reason
    np.testing.assert_allclose(afplatform.read(tmp_path / "s", record="named")["signal"][0], first, atol=1e-6)


def test_a_real_dataset_gives_what_its_file_does(real_data, model):
    paths = sorted((real_data / "ptbxl").glob("*.hea"))[:10] + sorted((real_data / "aftdb").glob("*.hea"))[:5]
    found = model.predict(map(afplatform.read, paths)).sort_values("record", ignore_index=True)
    same(found, afplatform.predict(paths, workers=0))


def test_leads_keep_their_names_and_their_edits(exports, model):
    af, sinus = (
        afplatform.simulate(rhythm, fs=FS, duration_s=10, seed=3).signal for rhythm in ("af", "sinus")
    )
    both = afplatform.read(np.stack([af, sinus]), fs=FS)
    assert model.predict(both.sel(lead=["ECG_2", "ECG"]), lead="ECG_2")["label"].item() == "normal"
    assert model.predict({"signal": [af, sinus], "fs": FS, "leads": "I II"})["label"].item() == "normal"
    edited = afplatform.read(exports / "af")
    edited["signal"].loc["II"] = 0
    assert model.predict(edited, lead="II")["note"].item().startswith("flat")


def test_joined_datasets_and_impossible_values_each_get_their_own_row(exports, model):
    records = [afplatform.read(exports / name) for name in ("af", "sinus")]
    joined = model.predict(xr.concat(records, "record", join="outer"))
    same(joined, model.predict(records).assign(record=["0", "1"]))
    table = model.predict([records[0], np.full(3000, 3e9)], fs=FS)
    assert table["label"].tolist() == ["af", ""]
    assert "cannot be an ECG" in table["note"][1]


def test_a_patient_stays_one_patient_through_tables_and_datasets(tmp_path):
    signals = [afplatform.simulate(fs=FS, duration_s=2, seed=seed).signal for seed in range(5)]
    table = pd.DataFrame(
        {"record": list("abc"), "signal": signals[:3], "patient": [17, None, 17], "age": [-1, 0, 60]}
    )
    store, others = tmp_path / "s", [{"signal": signals[3], "record": "d", "patient": "0017"}]
    others.append({"signal": signals[4], "record": "e", "patient": "unknown"})
    afplatform.ingest([table, others], store, fs=FS, labels={"a": "N"}, workers=0)
    before = afplatform.records(store)
    patient = before["patient"][0]
    assert before["patient"].tolist() == [patient, "", patient, patient, ""]
    assert before["age"].isna().tolist() == [True, True, False, True, True]

    slower = afplatform.signals(store, "a", fs=100).assign_coords(record=["f"])
    afplatform.ingest(slower, store, labels=before.assign(label="A"), workers=0)
    after = afplatform.records(store)
    same(after[:5], before.assign(label="A"))
    assert after["patient"][5] == patient
