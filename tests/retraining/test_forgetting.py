import json
from pathlib import Path

import pytest

import afplatform
from afplatform.errors import AfplatformError
from afplatform.store.collection import Snapshot
from tests.retraining.test_cycle import Hospital, _without_figures  # noqa: F401
from tests.store.archive import files_of, found_in


def test_the_champion_goes_with_a_patient_whom_it_learnt_from_and_no_name_reaches_a_run(
    tmp_path, monkeypatch, caplog
):
    monkeypatch.setenv("AFPLATFORM_HOME", str(tmp_path / "home"))  # other tests' models know these samples
    site = Hospital(tmp_path, "withdrawn", pseudonymise_records=True, predictions="scores")
    site.export("Lindqvist", ("sinus", "N", 8), ("af", "A", 8))
    (tmp_path / "exports/Lindqvist/Okafor.xml").write_text("<RestingECG>")
    first = site.retrain()
    assert (first.champion, first.new_labels, len(first.rejected)) == (1, 16, 1)
    evaluation = afplatform.evaluate(site.store, "withdrawn", workers=0).run_id
    sides = json.loads((site.store / "retraining/withdrawn.sides.json").read_text())["sides"]["record"]
    records = afplatform.lookup(site.store, patients=[f"P{i + 1}" for i in range(16)]).set_index("name")[
        "record"
    ]
    held, trained = (records.index[records.map(sides) == side][0] for side in ("held out", "training"))

    afplatform.compact(site.store)
    assert afplatform.forget(site.store, patients=held).models == []
    own = Snapshot.of(site.store).records.set_index("record").loc[records[trained]]
    pseudonym = afplatform.records(site.store).set_index("record")["patient"][records[trained]]
    needles = {"id": records[trained], "hash": own["content_hash"], "patient": pseudonym}
    assert found_in(files_of(site.store), needles) == set(needles)
    [scores] = map(Path, first.predictions)
    rows = scores.read_bytes().splitlines(keepends=True)
    (damaged := scores.with_name("withdrawn-edited.csv")).write_bytes(b"\xff")
    result = afplatform.forget(site.store, patients=trained)
    others = [row for row in rows if records[trained].encode() not in row]
    assert (scores.read_bytes(), len(others)) == (b"".join(others), 1 + 14)
    assert f"{damaged} could not be cleared" in result.notes[-1]
    assert (result.models, result.champions) == (["withdrawn/1"], ["withdrawn/1"])
    assert result.runs == [first.run_id, evaluation]

    second = site.retrain()
    assert (second.decision, second.champion, second.new_records, second.features_computed) == (
        "promoted",
        2,
        0,
        0,
    )
    assert "have since been forgotten" in second.reasons[0]
    assert site.retrain().decision == "nothing_new"
    assert (len(afplatform.records(site.store)), found_in(files_of(site.store), needles)) == (14, set())
    kept = files_of(site.store) | {"log": caplog.text.encode()}
    for run in site.runs():
        kept |= files_of(run.info.artifact_uri.removeprefix("file://").replace("%20", " "))
        kept[run.info.run_id] = str(run.to_dictionary()).encode()
    assert any(name.endswith("decision.json") for name in kept)
    assert not found_in(kept, {name: name for name in ("Lindqvist", "Okafor")})


def test_an_error_that_named_the_record_goes_too_however_the_store_is_spelt(tmp_path, monkeypatch):
    monkeypatch.setenv("AFPLATFORM_HOME", str(tmp_path / "home"))
    site = Hospital(tmp_path, "named")
    site.export("Okafor", ("sinus", "", 1))
    site.retrain()
    site.configure(labels="Okafor.csv")
    with pytest.raises(AfplatformError):
        site.retrain()
    assert found_in(files_of(tmp_path / "home/retraining"), {"name": "Okafor"})

    (tmp_path / "link.zarr").symlink_to(site.store)
    afplatform.forget(tmp_path / "link.zarr", records="Okafor/r0")
    assert not found_in(files_of(tmp_path / "home/retraining"), {"name": "Okafor"})
    assert "failed while reading the exports" in afplatform.status(site.config)["attention"][0]


def test_a_champion_that_must_go_is_not_replaced_by_one_that_learnt_swapped_labels(tmp_path, monkeypatch):
    monkeypatch.setenv("AFPLATFORM_HOME", str(tmp_path / "home"))
    site = Hospital(tmp_path, "misled")
    site.export("1", ("sinus", "N", 8), ("af", "A", 8))
    site.retrain()
    assert afplatform.forget(site.store, patients=["P1", "P2", "P3"]).champions
    site.export("2", ("sinus", "A", 5), ("af", "N", 5))
    held = site.retrain()
    assert (held.champion, ["swapped" in sentence for sentence in held.attention]) == (1, [True, False])
    assert site.retrain().decision == "nothing_new"
    (tmp_path / "exports/2/labels.csv").write_text(
        "record,label\n" + "".join(f"r{i},{'NA'[i // 5]}\n" for i in range(10))
    )
    assert site.retrain().champion == 3
