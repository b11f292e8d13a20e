"""The simulated export folders. The tutorials show that what was put into them can be found."""

import numpy as np
import pytest
import wfdb

import afplatform


def test_twelve_leads_are_consistent(tmp_path):
    table = afplatform.example_files(tmp_path, "12-lead", patients=2)
    record = wfdb.rdrecord(tmp_path / table["record"][0])
    lead = dict(zip(record.sig_name, record.p_signal.T, strict=True))
    assert (record.fs, record.p_signal.shape) == (500, (5000, 12))
    np.testing.assert_allclose(lead["I"] + lead["III"], lead["II"], atol=0.002)
    assert -lead["V1"].min() > lead["V1"].max()
    assert lead["V6"].max() > -lead["V6"].min()


def test_a_patient_depends_on_the_seed_and_not_on_the_cohort(tmp_path):
    few, more, others = (
        afplatform.example_files(tmp_path / name, patients=patients, seed=seed)
        for name, patients, seed in (("few", 2, 1), ("more", 3, 1), ("others", 2, 2))
    )
    assert few.equals(more[:2])
    assert not {*few["record"], *few["patient"]} & {*others["record"], *others["patient"]}
    first = [next((tmp_path / name).glob("*-001.dat")).read_bytes() for name in ("few", "more", "others")]
    assert first[0] == first[1] != first[2]


def test_a_holters_annotations_can_be_ingested(tmp_path):
    table = afplatform.example_files(tmp_path / "in", "holter", seed=7)
    afplatform.ingest(tmp_path / "in", tmp_path / "s", annotations=tmp_path / "in/annotations.csv", workers=0)
    [record] = afplatform.records(tmp_path / "s").itertuples()
    assert record.duration == table["offset"].iloc[-1] == 7200
    assert "AFIB" in record.rhythm_annotations


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({}, "is not empty"),
        ({"kind": "vcg"}, "choose from single-lead"),
        ({"patients": 0}, "patients must be"),
        ({"seed": 1.5}, "seed must be"),
    ],
)
def test_real_files_are_never_mixed_with_simulated_ones(tmp_path, arguments, cause):
    (tmp_path / "labels.csv").write_text("mine")
    with pytest.raises(afplatform.AfplatformError, match=cause):
        afplatform.example_files(tmp_path, **arguments)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
