"""A retraining's decision and drift, as sections of its run's report. ``result`` is what ``--json`` prints."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from afplatform.evaluation.intervals import Estimate
from afplatform.messages import counted
from afplatform.reports.page import Section, render
from afplatform.reports.titles import metric_title

_FEATURES_SHOWN = 10
_COMPARISONS = {
    "test": "Patients new to the champion",
    "held_out": "Held-out patients alone",
    "earlier_labels": "Labels as they stood for the champion",
}
DRIFT_KINDS = {
    "feature": "Features",
    "class": "Classes",
    "device": "Devices",
    "quality": "Unusable records",
    "files": "Rejected files",
}


def as_sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:]}."


def _estimate(values: Mapping[str, float | None], spec: str) -> str:
    return format(Estimate(**{k: float("nan") if v is None else v for k, v in values.items()}), spec)


def _decision(result: Mapping[str, Any]) -> Section:
    before, standing = result["previous_champion"], result["champion"]
    if result["decision"] == "promoted":
        outcome = "this model was promoted" + f" in place of version {before}" * bool(before)
    else:
        outcome = "this model was not promoted" + f", and the champion was kept (version {standing})" * bool(
            standing
        )
    rows = [
        [title, found["patients"], metric_title(found["metric"])]
        + [
            _estimate(found[role], "+.3f" if role == "gain" else ".3f")
            for role in ("champion", "challenger", "gain")
        ]
        for key, title in _COMPARISONS.items()
        if (found := result[key])
    ]
    table = pd.DataFrame(
        rows, columns=["Compared on", "Patients", "Metric", "Champion", "This model", "Gain"]
    )
    tables = {"With 95% intervals (retraining/decision.json)": table} if rows else {}
    return Section(f"Decision: {outcome}", [_news(result), *map(as_sentence, result["reasons"])], tables)


def _news(result: Mapping[str, Any]) -> str:
    records, labels = counted(result["new_records"], "new record"), counted(result["new_labels"], "new label")
    return f"Since the last retraining there are {records} and {labels}."


def _drift(result: Mapping[str, Any]) -> Section:
    if not (drift := result["drift"]):
        cause = "no record or label is new" if result["previous_champion"] else "there was no champion"
        return Section("Drift", [f"There is nothing to compare, since {cause}."])
    features = [row for row in drift if row["kind"] == "feature"]
    rows = []
    for row in [*(row for row in drift if row["kind"] != "feature"), *features[:_FEATURES_SHOWN]]:
        spec = ".4g" if row["kind"] == "feature" else ".1%"
        values = ["" if row[key] is None else format(row[key], spec) for key in ("training", "new")]
        test = [f"{row['distance']:.2f}", f"{row['p_value']:.2g}", "drifted" * row["drifted"]]
        rows.append([DRIFT_KINDS[row["kind"]], row["name"], *values, *test])
    kinds = [
        title.lower()
        for k, title in DRIFT_KINDS.items()
        if any(r["drifted"] and r["kind"] == k for r in drift)
    ]
    text = [
        f"Drift was found in: {', '.join(kinds)}." if kinds else "No drift was found.",
        "New and relabelled records are compared with the champion's training data. Features are given by their "
        f"medians, the most distant first; {sum(row['drifted'] for row in features)} of {len(features)} drifted. "
        "Drift has no part in the decision.",
    ]
    table = pd.DataFrame(rows, columns=["", "Name", "Training", "New", "Distance", "p", " "])
    return Section("Drift", text, {"retraining/drift.csv has every row": table})


def retraining_sections(result: Mapping[str, Any]) -> list[Section]:
    return [_decision(result), _drift(result)]


def drift_page(result: Mapping[str, Any]) -> str:
    """The whole report of a run that trained nothing."""
    conclusion = ["Decision: no challenger was trained", *map(as_sentence, result["reasons"])]
    return render(result["model"], conclusion, [], [_drift(result)])
