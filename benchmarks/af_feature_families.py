"""What each feature family adds to af-detection on cinc2017, by cross-validation with a lighter model.

afplatform features af-detection --store STORE --out features.parquet
python benchmarks/af_feature_families.py features.parquet DATA/cinc2017/REFERENCE.csv
"""

import argparse
from pathlib import Path

import pandas as pd
from sklearn.metrics import f1_score, log_loss
from sklearn.model_selection import StratifiedGroupKFold, cross_val_predict

from afplatform.learning.boosting import BoostedTrees

PREFIXES = "rhythm", "ectopy", "beat", "consistency", "p_wave", "residual", "noise"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("features", type=Path)
    parser.add_argument("reference", type=Path)
    options = parser.parse_args()
    table = pd.read_parquet(options.features).set_index("record")
    labels = pd.read_csv(options.reference, header=None, index_col=0)[1].loc[table.index].to_numpy(str)
    copies = pd.util.hash_pandas_object(table, index=False)  # duplicated records stay on one side
    folds = list(StratifiedGroupKFold(3, shuffle=True, random_state=0).split(table, labels, copies))
    model = BoostedTrees(rounds=50, learning_rate=0.15, max_features=0.15, l2=3, bins=31, calibration_folds=0)
    classes = pd.Index(sorted(set(labels)))

    print(f"{'added':<12}{'columns':>8}{'N':>7}{'A':>7}{'O':>7}{'mean':>7}{'log loss':>10}")
    for count, prefix in enumerate(PREFIXES, 1):
        features = table.loc[:, table.columns.str.startswith(PREFIXES[:count])].to_numpy()
        probabilities = cross_val_predict(model, features, labels, cv=folds, method="predict_proba")
        f1 = f1_score(labels, classes[probabilities.argmax(axis=1)], labels=["N", "A", "O"], average=None)
        scores = "".join(f"{score:>7.3f}" for score in (*f1, f1.mean()))
        print(
            f"{prefix:<12}{features.shape[1]:>8}{scores}{log_loss(labels, probabilities):>10.3f}", flush=True
        )


if __name__ == "__main__":
    main()
