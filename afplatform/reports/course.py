"""The plot of the index for each patient over the hours."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.figure import Figure

from afplatform.learning.criteria import TARGET
from afplatform.reports.canvas import plain

_MARKERS = "os^D"
_MOST_NAMED = 10 * len(_MARKERS)


def course_figure(course: pd.DataFrame, classes: Sequence[str]) -> Figure:
    """A line for each patient. If the table has ``label``, patients are set apart by theirs."""
    course = course.dropna(subset=["hours", "index"])
    patients = dict(list(course.groupby("patient")))
    titles = {name: _title(rows, classes) for name, rows in patients.items()}
    distinct = sorted(set(titles.values())) or [""]
    named = 0 < len(patients) <= _MOST_NAMED
    columns = (len(patients) + 19) // 20 if named else 0
    figure = Figure(figsize=(3.5 + 3 * len(distinct) + 1.9 * columns, 4.8), layout="constrained")
    panels = figure.subplots(1, len(distinct), sharex=True, sharey=True, squeeze=False)[0]
    for i, (name, rows) in enumerate(patients.items()):
        style = (
            {"color": f"C{i % 10}", "marker": _MARKERS[i // 10]} if named else {"color": "C0", "alpha": 0.3}
        )
        panels[distinct.index(titles[name])].plot(
            rows["hours"], rows["index"], **{"marker": ".", "lw": 1, "ms": 4, "label": plain(name)} | style
        )
    for axes, title in zip(panels, distinct, strict=True):
        for level in (-TARGET, 0, TARGET):
            axes.axhline(level, color="0.7", lw=0.8, ls=":" if level else "-", zorder=0)
        axes.set_title(plain(title), loc="left", fontsize=10)
        axes.set_xlabel("hours")
        axes.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel(f"index (+10 {plain(classes[1])}, -10 {plain(classes[0])})")
    seen = course["patient"][course["trained_on"]].nunique() if "trained_on" in course else 0
    caution = f"; the model was fitted to {seen} of them" if seen else ""
    figure.suptitle(f"The index of {len(patients)} patients{caution}", x=0.01, ha="left", fontsize=11)
    if named:
        figure.legend(loc="outside right center", ncols=columns, frameon=False, fontsize=7, title="pseudonym")
    return figure


def _title(rows: pd.DataFrame, classes: Sequence[str]) -> str:
    if "label" not in rows:
        return ""
    labels = set(rows["label"]) & set(classes)
    return "both labels" if len(labels) > 1 else next(iter(labels), "no label")
