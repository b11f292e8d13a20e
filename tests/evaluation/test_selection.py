import shutil

import numpy as np
import pandas as pd
import pytest

import afplatform
from afplatform.cluster.pool import Cluster
from afplatform.evaluation.cohort import Cohort
from afplatform.evaluation.leaks import leak_notes
from afplatform.evaluation.samples import assemble, study_features
from afplatform.evaluation.selection import study_records
from afplatform.evaluation.training import fit_only, score_only
from afplatform.extraction.features import store_features
from afplatform.inference.fitted import FittedPipeline
from afplatform.pipeline import load_pipeline
from afplatform.reports.cohort_table import cohort_table
from afplatform.store.collection import Snapshot
from tests.cohorts import SMALL_STUDY


def selected(store, **keys):
    pipeline = load_pipeline(SMALL_STUDY | keys)
    records = study_records(Snapshot.of(store), pipeline)
    return records[records["reason"] == ""].reset_index(drop=True), pipeline


def assembled(store, **keys):
    pipeline, snapshot = load_pipeline(SMALL_STUDY | keys), Snapshot.of(store)
    return assemble(pipeline, snapshot, study_records(snapshot, pipeline), Cluster(0))


def test_the_flow_follows_the_conditions_in_their_order(hospital):
    table = hospital.table
    plan = afplatform.dry_run(
        SMALL_STUDY | {"where": "group != 'c' and age >= 50", "evaluation": {"folds": 2}}, hospital.store
    )
    first = table[table["group"] != "c"]
    assert plan.flow[["step", "records"]].to_numpy().tolist() == [
        ["in the store", 48],
        ["does not meet group != 'c'", len(first)],
        ["unknown whether age >= 50", first["age"].count()],
        ["does not meet age >= 50", (first["age"] >= 50).sum()],
    ]


@pytest.mark.parametrize(
    ("target", "positive", "expected"),
    [
        (
            {"column": "diagnoses", "contains": "rbbb"},
            "rbbb",
            lambda t: (t["diagnoses"] == "LAD;RBBB")[t["diagnoses"].notna()],
        ),
        (
            {"column": "diagnoses", "contains": ["AF", "LAD"], "empty": "negative"},
            "AF or LAD",
            lambda t: t["diagnoses"].str.contains("AF|LAD", na=False),
        ),
        ({"column": "age", "at_least": 45}, "age at least 45", lambda t: t["age"].dropna() >= 45),
        ("sex", "female", lambda t: t["sex"] == "F"),
    ],
)
def test_targets(hospital, target, positive, expected):
    records, pipeline = selected(hospital.store, target=target)
    assert Cohort(records, pipeline).classes[1] == positive
    assert (records.set_index("record")["label"] == positive).to_dict() == expected(
        hospital.table.set_index("record")
    ).to_dict()


@pytest.mark.parametrize(
    ("target", "baselines"),
    [("sex", {"heart_rate", "age"}), ({"column": "age", "at_least": 55}, {"heart_rate"})],
)
def test_no_baseline_reads_the_target(hospital, target, baselines):
    results = score_only(assembled(hospital.store, target=target), Cluster(0))
    assert {result.name for result in results[1:]} == baselines


def test_one_record_per_patient(hospital):
    table = hospital.table.sort_values("time")
    before = table[~(table["time"] >= table["stroke_date"])]
    assert len(before) < len(table)
    for choice, expected in (
        ("first", table.groupby("patient").head(1)),
        ({"take": "last", "before": "stroke_date"}, before.groupby("patient").tail(1)),
    ):
        assert set(selected(hospital.store, per_patient=choice)[0]["record"]) == set(expected["record"])


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"where": "sight == 'north'"}, "no column 'sight'.*it has record, label.*site.*rate"),
        (
            {"where": "age > 40 and site == 'east'"},
            "meets site == 'east'.*site holds (north, south|south, north)",
        ),
        ({"where": "age > 200"}, "age runs from 40"),
        ({"target": "diagnoses"}, "several labels.*column: diagnoses, contains"),
        ({"target": "age"}, "column: age, at_least"),
        ({"target": {"column": "site", "at_least": 1}}, "needs numbers"),
        ({"target": "rhythm_annotations"}, r"no rhythm_annotations \(48\)"),
        ({"target": "sex", "covariates": ["sex"]}, "is the target"),
        ({"covariates": ["patient"]}, "may give the label away"),
        ({"covariates": ["site"], "where": "site == 'north'"}, "site has 1 values"),
        ({"per_patient": {"take": "last", "before": "site"}}, "all times to be dates"),
        ({"evaluation": {"by": "site"}}, "`by` needs the method"),
        ({"where": "stroke_date != ''"}, "is not missing"),
        ({"evaluation": {"method": "by_group", "by": "label"}}, "lack a class"),
        ({"evaluation": {"method": "by_time"}, "where": "time == 2020"}, "give evaluation.cuts"),
        ({"search": {"over": {"svm.C": [1]}}}, "neither columns nor STEP.PARAMETER"),
        ({"search": {"over": {"logistic.C": {"low": 1, "high": 2}}}}, "needs draws"),
    ],
)
def test_a_study_that_cannot_be_done_says_why(hospital, keys, cause):
    with pytest.raises(afplatform.AfplatformError, match=cause):
        afplatform.dry_run(SMALL_STUDY | keys, hospital.store)


@pytest.mark.parametrize(
    ("evaluation", "titles"),
    [
        ({"method": "by_group", "by": "site"}, ["site north", "site south"]),
        ({"method": "by_time"}, ["time 2020", "time 2021"]),
        ({"method": "by_time", "cuts": ["2020-07"]}, ["time from 2020-07"]),
    ],
)
def test_no_patient_site_or_later_record_is_in_both_sets(hospital, evaluation, titles):
    records, pipeline = selected(hospital.store, evaluation=evaluation)
    cohort = Cohort(records, pipeline)
    assert cohort.designs[0].titles == titles
    assert "kept from training" in cohort.notes[-1]
    for train, test in ([records.iloc[rows] for rows in split] for split in cohort.designs[0].splits):
        assert set(train["patient"]).isdisjoint(test["patient"])
        assert (
            set(train["site"]).isdisjoint(test["site"])
            if "by" in evaluation
            else train["time"].max() < test["time"].min()
        )


def test_covariates_are_imputed_from_the_training_set_alone(hospital):
    samples = assembled(hospital.store, covariates=["risk_score", "group", "sex"]).samples
    assert samples.covariates == ("risk_score", "group=a", "group=b", "group=c", "sex=male")
    train, score = np.arange(0, 48, 5), hospital.table["risk_score"]
    chain = samples.select(np.arange(len(samples.names) - 2)).fit(
        load_pipeline(SMALL_STUDY).model.steps, train, 0
    )
    assert chain.imputed[3] == score[train].median() != score.median()
    assert np.isnan(chain.imputed[:3]).all()


def test_what_nearly_gives_the_label_away_is_named_and_noise_is_not():
    rng, positive = np.random.default_rng(0), np.arange(200) < 40
    records = pd.DataFrame({"label": np.where(positive, "AF", "other"), "fs": np.where(positive, 250.0, 500)})
    records["measured_if_ill"] = np.where(positive, rng.normal(size=200).astype(str), "")
    records["marker"] = (rng.normal(size=200) - 3 * positive).astype(str)
    records["weak"] = (rng.normal(size=200) + positive).astype(str)
    records["bed"] = [f"b{n}" for n in rng.integers(0, 150, 200)]
    notes = leak_notes(records, ["rate", "measured_if_ill", "marker", "weak", "bed", "device"])
    assert [note.partition(" nearly")[0] for note in notes] == [
        "the sampling rate",
        "measured_if_ill",
        "marker",
    ]


def test_a_search_over_shuffled_labels_scores_at_chance(hospital):
    search = {"over": {"logistic.C": {"low": 0.01, "high": 10.0, "log": True}}, "draws": 50, "folds": 2}
    search["over"]["columns"] = [f"rhythm_*{digit}*" for digit in (0, 1, 2, 5, 7, 9)]
    pipeline = load_pipeline(SMALL_STUDY | {"features": ["rhythm"], "search": search, "baselines": []})
    snapshot, scores = Snapshot.of(hospital.store), []
    for seed in range(3):
        records = study_records(snapshot, pipeline)
        records["label"] = np.random.default_rng(seed).permutation(["AF", "other"] * 12)[records["group"]]
        scores.append(
            score_only(assemble(pipeline, snapshot, records, Cluster(0)), Cluster(0))[0].score.metrics["auc"]
        )
    assert all(score.low < 0.5 < score.high for score in scores)
    assert np.mean([score.value for score in scores]) < 0.6


def test_windows_get_the_class_of_what_the_model_sees_even_after_a_gap(tmp_path):
    signal = afplatform.simulate(fs=200, duration_s=65, seed=0).signal
    gappy = np.where(
        np.arange(len(signal)) // 200 == 12, np.nan, signal
    )  # windows at 0, 13, 23, 33, 43 and 53 s
    stretches = [(0, 22, "N"), (22, 26, "B"), (26, 36, "AFIB"), (36, 50, "N"), (50, 54, "AFIB")]
    rows = [(name, *stretch) for name in ("gappy", "whole", "flat") for stretch in stretches]
    annotations = pd.DataFrame(rows, columns=["record", "onset_s", "offset_s", "rhythm"])
    given = {"gappy": gappy, "whole": signal, "flat": 0 * signal, "unannotated": signal + 0.1}
    afplatform.ingest(given, tmp_path / "s", fs=200, annotations=annotations, workers=0)
    target, snapshot = {"column": "rhythm_annotations", "contains": "AFIB"}, Snapshot.of(tmp_path / "s")
    pipeline = load_pipeline(SMALL_STUDY | {"target": target})
    records = study_records(snapshot, pipeline)
    table = study_features(pipeline, snapshot, records, pipeline.recipe(), Cluster(0)).table
    found = (
        records.iloc[table.record].assign(start_s=table.start_s, problem=table.problem).set_index("record")
    )
    assert found.filter(like="whole", axis=0)["label"].tolist() == [*["no AFIB"] * 3, "AFIB", "no AFIB", ""]
    assert found.filter(like="gappy", axis=0)["start_s"].tolist() == [0, 13, 23, 33, 43, 53]
    assert found.loc[["gappy@10s", "gappy@40s"], "problem"].tolist() == ["", ""]
    assert found.loc[["gappy@20s", "gappy@30s"], "problem"].str.contains("another rhythm").all()
    assert found.filter(like="flat", axis=0)["problem"].str.startswith("flat").all()
    assert set(found.loc["unannotated", "reason"]) == {"no rhythm_annotations"}
    episodes_only = selected(tmp_path / "s", target=target | {"empty": "negative"})[0].set_index("record")
    assert episodes_only.loc[["whole@50s", "unannotated@0s"], "label"].tolist() == ["no AFIB"] * 2


def test_hours_are_ordered_as_numbers(hospital, tmp_path):
    store, hours = shutil.copytree(hospital.store, tmp_path / "s"), {"time": [6, 12] * 24, "treated_h": 8}
    afplatform.ingest([], store, labels=hospital.table[["record"]].assign(**hours))
    for choice, expected in (("first", "6"), ("last", "12"), ({"take": "last", "before": "treated_h"}, "6")):
        assert set(selected(store, per_patient=choice)[0]["time"]) == {expected}


def test_a_code_is_left_out_wherever_it_is_listed(hospital, caplog):
    records, _ = selected(
        hospital.store, target={"column": "diagnoses", "contains": "AF"}, relabel={"RBBB": None}
    )
    assert set(records["diagnoses"]) == {"AF;CRBBB", "NSR"}
    selected(hospital.store, where="diagnoses != 'RBBB'")
    assert "use contains" in caplog.text
    table = cohort_table(records, ["no AF", "AF"]).set_index("characteristic")
    assert table.loc["diagnoses: with CRBBB"].tolist()[:2] == ["0 (0%)", "12 (100%)"]


def test_setting_another_method_drops_what_belonged_to_the_first():
    by_site = SMALL_STUDY | {"evaluation": {"method": "by_group", "by": "site"}}
    assert load_pipeline(by_site, {"evaluation.method": "leave_one_out"}).evaluation.by is None
    assert (
        load_pipeline(by_site, {"evaluation.by": "year", "evaluation.method": "by_time"}).evaluation.by
        == "year"
    )


def test_training_holds_only_its_columns_in_float32_and_prediction_sees_the_same_numbers(hospital, tmp_path):
    keys = {"features": ["rhythm"], "signal": SMALL_STUDY["signal"] | {"max_windows": 1}}
    whole = afplatform.compute_features(SMALL_STUDY | keys, hospital.store, workers=0).set_index("record")
    first, third = whole.columns[[1, 3]]
    model = {"columns": [third], "steps": ["standardise", "lda"]}
    data = assembled(hospital.store, model=model, variants={"other": {"columns": [first]}}, **keys)
    samples, ids = data.samples, data.cohort.records["record"]
    assert set(samples.names) == {first, third, "heart_rate_bpm", "age", "sex"}
    held = samples.select(np.flatnonzero(samples.names == third))
    assert data.features.values.dtype == held.values.dtype == np.float32
    np.testing.assert_array_equal(held.values[:, 0], whole[third][ids].astype(np.float32))

    fit_only(data).save(tmp_path)
    fitted = FittedPipeline.load(tmp_path)
    rows = store_features(data.snapshot, fitted.recipe, Cluster(0)).table
    assert fitted.columns == (third,)
    assert (rows.values != rows.values.astype(np.float32)).any()
    predicted = (
        fitted.predictions(rows, len(whole)).set_index(whole.index).loc[ids, fitted.probability_columns]
    )
    np.testing.assert_array_equal(predicted, held.probabilities(fitted.chain, np.arange(len(ids))))
