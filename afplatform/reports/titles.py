"""How reports name metrics, baselines and numbers of records."""

import time

import pandas as pd

from afplatform.evaluation.intervals import Estimate
from afplatform.messages import counted

BASELINES = {
    "heart_rate": "heart rate alone",
    "age": "age alone",
    "age_sex": "age and sex",
    "covariates": "the covariates alone",
    "measurements": "the standard ECG measurements",
}
_METRICS = {"f1_challenge": "Challenge F1", "auc": "AUC", "ppv": "PPV", "npv": "NPV"}


def metric_title(name: str) -> str:
    general = f"F1 of {name[3:]}" if name.startswith("f1_") else name.replace("_", " ").capitalize()
    return _METRICS.get(name, general)


def headline(metric: str, estimate: Estimate) -> str:
    return f"{metric_title(metric)} {estimate.value:.3f} (95% interval {estimate.low:.3f} to {estimate.high:.3f})"


def percent(share: float) -> str:
    """As many digits as the user gave."""
    return f"{100 * share:g}%"


def size(records: int, patients: int) -> str:
    return f"{counted(records, 'record')} of {counted(patients, 'patient')}"


def size_of(records: pd.DataFrame) -> str:
    text = size(len(records), records["group"].nunique())
    return text.replace("record", "window") if "onset_s" in records else text


def local_time(moment_s: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M", time.localtime(moment_s))
