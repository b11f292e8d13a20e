import edfio
import numpy as np
import pandas as pd
import pytest
import wfdb
from typer.testing import CliRunner

import afplatform
from afplatform import UsageError
from afplatform.cli import app
from afplatform.formats.writing import write_edf, write_wfdb
from afplatform.recording import Recording
from afplatform.store.pseudonyms import load_key
from tests.store.archive import files_of, found_in


@pytest.mark.parametrize("format", ["wfdb", "edf"])
def test_a_colleague_gets_the_samples_and_labels_and_no_identity(archive, tmp_path, format):
    details = {"record": ["tracing00"], "age": [97.5], "sex": ["F"], "time": ["2019-03-04 05:06"]}
    rhythms = pd.DataFrame({"record": ["tracing10"], "onset": [1.5], "offset": [4], "rhythm": ["AFIB"]})
    afplatform.ingest([], archive.store, labels=pd.DataFrame(details), annotations=rhythms)
    out, links = tmp_path / "out", tmp_path / "links.csv"
    words = ["export", archive.store, "--out", out, "--format", format, "--links", links]
    words += ["--patient", "MRN-700100", "--record", "tracing01", "--where", "label != 'rarity2'"]
    assert "wrote 3 records" in CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False).stdout

    texts = ["tracing", "night", "MRN-", load_key().pseudonym("MRN-700100"), "2019-", "annex", "97.5"]
    files = {name.removeprefix(str(out)): data for name, data in files_of(out).items()}
    assert not found_in(files, {text: text for text in texts})
    afplatform.ingest(
        out, tmp_path / "theirs", labels=out / "labels.csv", annotations=out / "annotations.csv"
    )
    names = pd.read_csv(links, index_col="record")["file"]
    theirs = afplatform.records(tmp_path / "theirs").set_index("record").loc[names]
    assert theirs["label"].tolist() == ["rarity0", "A", "rarity1"]
    assert pd.factorize(theirs["patient"])[0].tolist() == [0, 1, 0]
    assert (theirs["age"].iloc[0], theirs["sex"].iloc[0], set(theirs["time"])) == (90, "female", {""})
    assert theirs["rhythm_annotations"].tolist() == ["", "", "1.500 4.000 AFIB"]
    for record, name in names.items():
        signal = afplatform.read(tmp_path / "theirs", record=name)["signal"].sel(lead="II")
        np.testing.assert_allclose(signal, archive.samples[record] / 1000, atol=1e-9)


@pytest.mark.parametrize("seed", range(24))
def test_other_readers_get_what_was_stored_or_the_note_says_how_not(tmp_path, seed):
    rng = np.random.default_rng(seed)
    fs, n = rng.choice([128, 250, 257, 360, 500, 1000 / 3, 199.8]), rng.integers(900, 4000)
    kind, largest = [(np.int16, 2000), (np.int16, 32767), (np.int32, 3000), (np.int32, 4e6)][seed % 4]
    counts = rng.integers(-largest, largest, (3, n)).astype(kind)
    counts[1, 50 : 50 + seed % 3] = np.iinfo(kind).min
    gain = np.array([rng.choice([200, 1000, -1000, 204.9180327]) * max(1, largest // 40000)] * 3)
    baseline = np.array([0, 1024, rng.choice([0, -7, 0.37])], float)
    recording = Recording(counts, gain, baseline, ("I", "aVF", "V1"), fs, "array")
    values = np.stack([recording.millivolts(i, 0, n) for i in range(3)])

    assert write_wfdb(recording, tmp_path / "w") == []
    read = wfdb.rdrecord(tmp_path / "w")
    assert (read.sig_name, read.fs) == (["I", "aVF", "V1"], pytest.approx(fs, rel=1e-12))
    np.testing.assert_allclose(read.p_signal.T, values, atol=1e-6)
    assert "checksum" not in afplatform.read(tmp_path / "w.hea").attrs.get("warning", "")

    notes = " ".join(write_edf(recording, tmp_path / "e"))
    signals = edfio.read_edf(tmp_path / "e.edf").signals
    assert signals[0].sampling_frequency == pytest.approx(fs, rel=1e-9)
    assert ("missing" in notes, "repeated" in notes) == (seed % 3 > 0, len(signals[0].data) > n)
    error_mv = np.abs(np.stack([signal.data[:n] for signal in signals]) - np.nan_to_num(values)).max()
    assert error_mv <= (np.nanmax(np.abs(values)) / 60000 if "samples are rounded" in notes else 1e-6)
    assert afplatform.read(tmp_path / "e.edf")["signal"].sel(lead=["I", "aVF", "V1"]).notnull().all()


def test_a_wrong_choice_writes_nothing(archive, tmp_path):
    out = tmp_path / "out"
    for options, message in [
        ({"records": ["tracing00", "nobody"]}, "has no record nobody"),
        ({"patients": "MRN-1"}, "has no patient MRN-1"),
        ({"records": []}, "no record is chosen"),
        ({"format": "dicom"}, "choose wfdb or edf"),
        ({"where": "weight > 3"}, "no column 'weight'"),
    ]:
        with pytest.raises(UsageError, match=message):
            afplatform.export(archive.store, out, **options)
    assert not out.exists()
    with pytest.raises(UsageError, match="not an empty folder"):
        afplatform.export(archive.store, archive.exports)
