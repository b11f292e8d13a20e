import json
import sys

import numpy as np
import pytest
import statsmodels.api as sm
from lightgbm import LGBMClassifier
from sklearn.datasets import make_classification
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import RandomForestClassifier
from sklearn.impute import SimpleImputer
from sklearn.metrics import log_loss
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.utils.estimator_checks import check_estimator

from afplatform.learning.estimators import boosters
from afplatform.learning.estimators.bagging import BaggedTrees
from afplatform.learning.estimators.boosting import BoostedTrees
from afplatform.learning.estimators.lda import ShrinkageLda
from afplatform.learning.estimators.logistic import Logistic
from afplatform.learning.estimators.scaling import Splines, Standardise
from afplatform.learning.estimators.svm import RbfSvm
from afplatform.learning.estimators.two_opinions import TwoOpinions
from afplatform.learning.steps import build_step
from afplatform.learning.storage import dump_step, load_step
from afplatform.methods.gabor_frames.components import GaborComponents
from afplatform.plugins import ComponentSpec


def problem(n_classes=2, n_rows=240, missing=0.0, **options):
    X, y = make_classification(n_rows, 8, n_informative=5, n_classes=n_classes, random_state=0, **options)
    X[np.random.default_rng(0).random(X.shape) < missing] = np.nan
    return X[::2], y[::2], X[1::2], y[1::2]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize(
    "estimator",
    [
        Standardise(),
        Splines(),
        ShrinkageLda(),
        Logistic(),
        RbfSvm((1.0,), (1.0,), 2),
        BaggedTrees(5),
        BoostedTrees(6, 0.5, calibration_folds=0),
        BoostedTrees(6, 0.5, max_features=1, calibration_folds=0, library="lightgbm"),
        TwoOpinions(6, 0.5, calibration_folds=0, second_features=0.5),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
def test_scikit_learn_conventions(estimator):
    assert {result["status"] for result in check_estimator(estimator)} <= {"passed", "skipped"}


def test_standardise_is_median_imputation_then_scaling():
    X, _, new, _ = problem(missing=0.3)
    X[:, 0], X[:, 1] = np.nan, 0.1
    expected = make_pipeline(
        SimpleImputer(strategy="median", keep_empty_features=True), StandardScaler()
    ).fit(X)
    np.testing.assert_allclose(Standardise().fit(X).transform(new), expected.transform(new), atol=1e-12)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_lda_without_shrinkage_is_fishers_with_equal_priors(n_classes):
    X, y, new, _ = problem(n_classes, n_redundant=0, weights=[0.7, 0.2][: n_classes - 1])
    peer = LinearDiscriminantAnalysis(solver="lsqr").fit(X, y)
    expected = peer.predict_proba(new) / peer.priors_
    expected /= expected.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(ShrinkageLda(0.0).fit(X, y).predict_proba(new), expected, atol=1e-6)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_logistic_regression_tends_to_maximum_likelihood_and_the_lasso_drops_features(n_classes):
    X, y, new, _ = problem(n_classes, n_redundant=0, class_sep=0.5)
    expected = sm.MNLogit(y, sm.add_constant(X)).fit(disp=0).predict(sm.add_constant(new))
    np.testing.assert_allclose(Logistic(1e8).fit(X, y).predict_proba(new), expected, atol=2e-3)
    assert 0 < np.count_nonzero(Logistic(0.05, l1_ratio=1).fit(X, y).coef_.any(axis=0)) < X.shape[1]


def test_splines_let_a_linear_model_find_both_tails():
    x = np.random.default_rng(0).normal(size=(600, 1))
    y = np.abs(x[:, 0]) > 0.7
    assert (
        make_pipeline(Splines(), ShrinkageLda()).fit(x, y).score(x, y)
        > 0.9
        > 0.6
        > ShrinkageLda().fit(x, y).score(x, y)
    )


def test_lda_learns_from_fewer_rows_than_features_in_any_unit():
    rng = np.random.default_rng(0)
    y = np.arange(220) % 2
    X, units = rng.normal(size=(220, 100)) + 0.6 * y[:, None], 10 ** rng.uniform(-6, 6, 100)
    model = ShrinkageLda().fit(X[:20], y[:20])
    assert model.score(X[20:], y[20:]) > 0.9
    rescaled = ShrinkageLda().fit(X[:20] * units, y[:20]).predict_proba(X[20:] * units)
    np.testing.assert_allclose(rescaled, model.predict_proba(X[20:]), atol=1e-8)


def test_the_svm_predictions_as_libsvm_does_with_the_chosen_settings():
    X, y, new, _ = problem(weights=[0.7])
    model = RbfSvm().fit(X, y)
    peer = SVC(C=model.cost_, gamma=model.gamma_, class_weight="balanced").fit(X, y)
    odds = np.log(model.predict_proba(new)) @ [-1, 1]
    np.testing.assert_allclose(odds / model.sharpness_, peer.decision_function(new), atol=5e-3)


def test_the_svm_tunes_on_unseen_patients():
    """Each patient's rows are copies, which a narrow kernel recognises and a split by row would reward."""
    rng = np.random.default_rng(0)
    groups = np.repeat(np.arange(40), 6)
    X = (rng.normal(size=(40, 4)) + 0.8 * (np.arange(40) % 2)[:, None])[groups]
    svm = RbfSvm(costs=(1.0,), gammas=(0.1, 500.0))
    assert svm.fit(X, groups % 2, groups).gamma_ < 1 < svm.fit(X, groups % 2).gamma_


def test_bagged_trees_equal_the_forest_that_they_were_read_from():
    X, y, new, _ = problem(3, missing=0.1)
    model = BaggedTrees(40).fit(X, y)
    peer = RandomForestClassifier(40, min_samples_leaf=2, random_state=0, oob_score=True).fit(X, y)
    np.testing.assert_allclose(model.predict_proba(new), peer.predict_proba(new), atol=1e-12)
    assert model.oob_error_[-1] == pytest.approx(1 - peer.oob_score_)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_calibration_tames_overfitted_boosting_without_changing_its_predictions(n_classes):
    X, y, new, truth = problem(n_classes, 600, missing=0.05, flip_y=0.3)
    raw, calibrated = (BoostedTrees(40, 0.5, calibration_folds=folds).fit(X, y) for folds in (0, 3))
    np.testing.assert_array_equal(raw.predict(new), calibrated.predict(new))
    assert log_loss(truth, calibrated.predict_proba(new)) < 0.9 * log_loss(truth, raw.predict_proba(new))


@pytest.mark.parametrize("n_classes", [2, 4])
@pytest.mark.parametrize("missing", [0, 0.2])
def test_trees_answer_as_lightgbm_does_even_where_it_never_met_a_missing_value(n_classes, missing):
    X, y, new, _ = problem(n_classes, 600, missing)
    new[np.random.default_rng(1).random(new.shape) < 0.2] = np.nan
    model = BoostedTrees(15, 0.2, 8, 5, 0.5, l2=2, calibration_folds=0, random_state=3, library="lightgbm")
    settings = {"min_child_samples": 5, "colsample_bytree": 0.5, "reg_lambda": 2, "max_bin": 63}
    peer = LGBMClassifier(
        n_estimators=15, learning_rate=0.2, num_leaves=8, random_state=3, n_jobs=1, verbose=-1, **settings
    )
    np.testing.assert_allclose(
        model.fit(X, y).predict_proba(new), peer.fit(X, y).predict_proba(new), atol=1e-12
    )


def test_without_lightgbm_scikit_learn_grows_the_trees_and_says_so(monkeypatch, caplog):
    X, y, new, _ = problem(3)
    monkeypatch.setitem(sys.modules, "lightgbm", None)
    monkeypatch.setattr(boosters, "_lightgbm", boosters._lightgbm.__wrapped__)
    instead = BoostedTrees(5, library="lightgbm").fit(X, y)
    np.testing.assert_array_equal(instead.predict_proba(new), BoostedTrees(5).fit(X, y).predict_proba(new))
    assert instead.notes() == ["scikit-learn grew the trees, since lightgbm could not be loaded"]
    assert "LightGBM cannot be loaded" in caplog.text


@pytest.mark.parametrize("n_rows", [12, 80])
def test_gabor_components_are_principal_components(n_rows):
    rng = np.random.default_rng(0)
    X, new = rng.normal(size=(2, n_rows, 61)) * np.linspace(1, 3, 61)
    names = [f"gabor_{kind}_{i}" for kind in ("modulus", "phase") for i in range(30)] + ["rr_mean_s"]
    step = GaborComponents().fit(X, feature_names=names)
    modulus, phase = (
        PCA(4).fit(X[:, :30]).transform(new[:, :30]),
        PCA(2).fit(X[:, 30:60]).transform(new[:, 30:60]),
    )
    expected = [modulus, np.log(modulus**2).sum(axis=1), phase, np.log(phase**2).sum(axis=1), new[:, 60]]
    np.testing.assert_allclose(step.transform(new), np.column_stack(expected), atol=1e-8)
    assert list(step.get_feature_names_out(names)[-3:]) == ["phase_score_2", "phase_log_energy", "rr_mean_s"]


@pytest.mark.parametrize(
    "choice",
    ["lda", "svm", {"name": "bagged_trees", "trees": 5}, {"name": "boosted_trees", "rounds": 5}],
    ids=str,
)
def test_a_fitted_classifier_survives_json_and_arrays(choice):
    X, y, new, _ = problem(3)
    choice = ComponentSpec.model_validate(choice)
    step = build_step(choice).fit(X, y)
    description, arrays = dump_step(choice, step)
    loaded = load_step(choice, json.loads(json.dumps(description)), arrays)
    np.testing.assert_array_equal(loaded.predict_proba(new), step.predict_proba(new))


def test_two_opinions_are_a_geometric_mean_where_the_second_is_heard():
    X, y, new, _ = problem(3)
    names, copies = np.array([*"abcd", "s1", "s2", "s3", "s4"]), np.arange(len(X)) % 3 == 0
    settings = {"rounds": 10, "calibration_folds": 0, "library": "lightgbm"}
    both = TwoOpinions(second="s*", when="a", **settings).fit(X, y, None, names, copies)
    first = BoostedTrees(**settings).fit(X[~copies], y[~copies]).predict_proba(new)
    second = BoostedTrees(max_features=0.15, **settings).fit(X[:, 4:], y).predict_proba(new[:, 4:])
    expected = np.where(new[:, :1] > 1, np.sqrt(first * second), first)
    assert 0 < (new[:, 0] > 1).mean() < 1
    np.testing.assert_allclose(both.predict_proba(new), expected / expected.sum(axis=1, keepdims=True))
    with pytest.raises(ValueError, match="no feature matches 'z'"):
        TwoOpinions(when="z").fit(X, y, None, names)


def test_copies_of_a_class_do_not_make_two_opinions_expect_more_of_it():
    rng = np.random.default_rng(0)
    y = np.concatenate([rng.random(1500) < 0.1, np.ones(1500, bool)])
    X = rng.normal(size=(3000, 2)) + y[:, None]
    both = TwoOpinions(30, library="lightgbm").fit(X, y, second_only=np.arange(3000) >= 1500)
    assert both.predict_proba(X[:1500])[:, 1].mean() == pytest.approx(y[:1500].mean(), abs=0.02)
