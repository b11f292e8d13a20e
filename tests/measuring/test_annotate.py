import numpy as np
import pytest
import wfdb

import afplatform
from afplatform.ecg.waves.delineation import MARKS
from afplatform.formats.wfdb.annotations import encode_annotations
from tests.measuring.drawn import drawn_record


@pytest.mark.parametrize("seed", range(4))
def test_wfdb_reads_what_is_encoded(tmp_path, seed):
    rng = np.random.default_rng(seed)
    samples = np.cumsum(rng.choice([-3, 0, 1, 1023, 1024, 70_000, 5_000_000], 60)) + 200
    symbols, channels, numbers = (
        rng.choice(list("NVSQpt()+"), 60),
        rng.integers(15, size=60),
        rng.integers(3, size=60),
    )
    notes = rng.choice(["(N", "(AFIB"], 60).tolist() * (seed % 2)
    data = encode_annotations(257.5, samples, symbols, channels=channels, numbers=numbers, notes=notes)
    (tmp_path / "a.test").write_bytes(data)
    read = wfdb.rdann(str(tmp_path / "a"), "test")
    assert (read.fs, read.aux_note) == (257.5, notes or [""] * 60)
    np.testing.assert_array_equal([read.sample, read.chan, read.num], [samples, channels, numbers])
    assert read.symbol == symbols.tolist()


def test_beats_and_an_episode_are_written_where_they_are(tmp_path):
    parts = [
        afplatform.simulate(r, fs=200, duration_s=90, seed=3, patient=1) for r in ("ectopy", "af", "sinus")
    ]
    record = {"signal": np.concatenate([part.signal for part in parts]), "fs": 200}
    [row] = afplatform.annotate({"ward/a": record}, tmp_path).itertuples()
    assert (row.path, row.episodes) == (str(tmp_path / "ward/a"), 1)
    rhythm, beats = (wfdb.rdann(row.path, extension) for extension in ("episodes", "beats"))
    assert rhythm.aux_note == ["(N", "(AFIB", "(N"]
    np.testing.assert_allclose(rhythm.sample / rhythm.fs, [0, 90, 180], atol=10)
    inner = (parts[0].peaks > 200) & (parts[0].peaks < 17_000)
    nearest = np.abs(beats.sample - parts[0].peaks[inner, None]).argmin(axis=1)
    np.testing.assert_allclose(beats.sample[nearest], parts[0].peaks[inner], atol=2)
    assert "".join(np.array(beats.symbol)[nearest]) == "".join(parts[0].beat_types[inner]).replace("A", "S")


def test_the_waves_are_those_of_delineate(tmp_path):
    afplatform.ingest({"a": drawn_record()}, tmp_path / "store.zarr")
    afplatform.annotate(tmp_path / "store.zarr", tmp_path / "out")
    waves, table = wfdb.rdann(str(tmp_path / "out/a"), "waves"), afplatform.delineate(drawn_record())
    own = waves.chan == 7
    assert "".join(np.array(waves.symbol)[own]) == "(p)(N)(t)" * 11
    assert waves.num[own][:9].tolist() == [0, 0, 0, 1, 1, 1, 2, 2, 2]
    np.testing.assert_array_equal(
        waves.sample[own], table[table["lead"] == "V2"][list(MARKS)].to_numpy().ravel()
    )


def test_odd_ids_and_records_keep_their_rows_and_stay_in_the_folder(tmp_path):
    ecg, out = afplatform.simulate(fs=200, duration_s=10, seed=1), tmp_path / "out"
    records = {"../up": ecg, "flat": {"signal": np.zeros(2000), "fs": 200}, "slow": drawn_record(fs=40)}
    table = afplatform.annotate(records, out).set_index("record")
    assert table["path"].dropna().tolist() == [str(out / "_/up"), str(out / "flat")]
    assert "50 Hz" in table["note"]["slow"]
    assert wfdb.rdann(str(out / "flat"), "episodes").aux_note == ["(NOISE"]
    assert len(wfdb.rdann(str(out / "flat"), "beats").sample) == 0
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    with pytest.raises(afplatform.UsageError, match="several records would write a_b"):
        afplatform.annotate({"a:b": ecg, "a*b": ecg}, out)
