"""The libraries that grow boosted trees, and how their trees are read into plain arrays."""

import logging
from collections.abc import Callable, Iterator
from functools import cache
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

logger = logging.getLogger(__name__)

_LEAF = {"feature": 0, "left": 0, "right": 0, "missing_left": False, "threshold": 0.0, "gain": 0.0}


class Tree(NamedTuple):
    """Arrays over the nodes. A row goes left if its feature is at most the threshold."""

    is_leaf: np.ndarray
    value: np.ndarray
    gain: np.ndarray
    feature: np.ndarray
    left: np.ndarray
    right: np.ndarray
    missing_left: np.ndarray
    threshold: np.ndarray


class Booster(NamedTuple):
    """The trees take the scores in turn. Two classes have one score, that of the second."""

    library: str
    scores: Callable[[np.ndarray], np.ndarray]
    intercept: np.ndarray
    trees: Iterator[Tree]


def by_scikit_learn(X: np.ndarray, codes: np.ndarray, settings: SimpleNamespace) -> Booster:
    """``max_features`` are drawn for each split, which saves no time."""
    from sklearn.ensemble import HistGradientBoostingClassifier  # slow, and prediction does not need it

    fitted = HistGradientBoostingClassifier(
        max_iter=settings.rounds,
        learning_rate=settings.learning_rate,
        max_leaf_nodes=settings.max_leaves,
        min_samples_leaf=settings.min_leaf,
        max_features=settings.max_features,
        l2_regularization=settings.l2,
        max_bins=settings.bins,
        early_stopping=False,
        random_state=settings.random_state,
    ).fit(X, codes)
    fields = "value", "gain", "feature_idx", "left", "right", "missing_go_to_left", "num_threshold"
    trees = (
        Tree(tree.nodes["is_leaf"].astype(bool), *(tree.nodes[field] for field in fields))
        for of_round in fitted._predictors
        for tree in of_round
    )
    return Booster("scikit-learn", fitted.decision_function, fitted._baseline_prediction.ravel(), trees)


@cache
def _lightgbm() -> Any:
    """Its wheels need an OpenMP library that macOS and small containers lack."""
    try:
        import lightgbm
    except (ImportError, OSError) as error:
        logger.warning(
            "LightGBM cannot be loaded (%s), so scikit-learn grows the trees, more slowly and not quite the "
            "same: install it with OpenMP (libgomp1 on Debian, libomp on macOS)",
            str(error).partition("\n")[0],
        )
        return None
    return lightgbm


def by_lightgbm(X: np.ndarray, codes: np.ndarray, settings: SimpleNamespace) -> Booster:
    """``max_features`` are drawn for each tree, and the time is in proportion."""
    if (lightgbm := _lightgbm()) is None:
        return by_scikit_learn(X, codes, settings)
    n_scores = int(codes.max()) + 1 if codes.max() > 1 else 1
    parameters = {
        "objective": "multiclass" if n_scores > 1 else "binary",
        "num_class": n_scores,
        "learning_rate": settings.learning_rate,
        "num_leaves": settings.max_leaves,
        "min_data_in_leaf": settings.min_leaf,
        "feature_fraction": settings.max_features,
        "lambda_l2": settings.l2,
        "max_bin": settings.bins,
        "seed": settings.random_state % 2**31,
        "num_threads": 1,
        "deterministic": True,
        "force_col_wise": True,
        "verbose": -1,
    }
    try:
        fitted = lightgbm.train(parameters, lightgbm.Dataset(X, codes), settings.rounds)
    except lightgbm.basic.LightGBMError as error:
        raise ValueError(f"LightGBM refuses its settings ({str(error).partition(' at /')[0]})") from error

    def trees() -> Iterator[Tree]:
        for tree in fitted.dump_model()["tree_info"]:
            yield _read_lightgbm(tree["tree_structure"])

    return Booster(
        "lightgbm", lambda X: fitted.predict(X, raw_score=True, num_threads=1), np.zeros(n_scores), trees()
    )


def _read_lightgbm(root: dict[str, Any]) -> Tree:
    queue, rows = [root], []
    for node in queue:
        if "leaf_value" in node:
            rows.append(_LEAF | {"is_leaf": True, "value": node["leaf_value"]})
            continue
        # Of a feature that was never missing in training, LightGBM reads a missing value as zero.
        missing_left = node["default_left"] if node["missing_type"] == "NaN" else node["threshold"] >= 0
        rows.append(
            {"is_leaf": False, "value": 0.0, "gain": node["split_gain"], "feature": node["split_feature"]}
            | {"left": len(queue), "right": len(queue) + 1}
            | {"missing_left": missing_left, "threshold": node["threshold"]}
        )
        queue += node["left_child"], node["right_child"]
    return Tree(*(np.array([row[field] for row in rows]) for field in Tree._fields))
