"""One page of a model's history: its data, scores, decisions and drift."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from afplatform.canvas import new_axes
from afplatform.evaluation.intervals import Estimate
from afplatform.evaluation.metrics import main_metric
from afplatform.messages import counted
from afplatform.reports.page import Section, png, render
from afplatform.reports.retraining_report import DRIFT_KINDS, as_sentence
from afplatform.reports.titles import headline, local_time, metric_title

Row = Mapping[str, Any]
_BLUE, _GREY, _AMBER = "#2a6fb0", "#8a949f", "#c9700f"
_VERSIONS_SHOWN, _RUNS_SHOWN, _SMOOTHED_RUNS = 12, 10, 7
_MISHAPS = {
    "failed": "a run failed",
    "store": "the store had vanished",
    "exports_vanished": "the exports had vanished",
    "no_exports": "no export had come for a long time",
    "rejected": "many files were rejected",
    "no_labels": "there was nothing to train on",
    "new_label": "a label was new",
    "swapped": "labels looked swapped",
    "earlier_labels": "a challenger was worse on the earlier labels",
    "drift": "drift was large",
    "champion_worse": "the champion did worse on new labels",
    "forgotten": "the champion had learnt from a forgotten patient",
    "approval": "a challenger waited for approval",
    "baselines": "the first model did not beat its baselines",
}


@dataclass(frozen=True)
class History:
    """``versions`` and ``runs`` are oldest first, each with the ``metrics`` of its MLflow run."""

    model: str
    champion: int | None
    attention: Sequence[str]
    versions: Sequence[Row]
    runs: Sequence[Row]
    now_s: float


def _estimate(metrics: Mapping[str, float], key: str) -> Estimate:
    return Estimate(*(metrics.get(key + suffix, float("nan")) for suffix in ("", "_low", "_high")))


def _score(version: Row) -> Estimate:
    return _estimate(version["metrics"], main_metric(version["metrics"]))


def _gain(version: Row) -> Estimate:
    keys = [key for key in version["metrics"] if key.startswith("test.gain.")]
    return _estimate(version["metrics"], min(keys, key=len, default=""))


def _was_champion(version: Row, history: History) -> bool:
    return (
        version["decision"] == "promoted" or bool(version["by_hand"]) or version["number"] == history.champion
    )


def _dates(rows: Sequence[Row], key: str) -> list[Any]:
    return [datetime.fromtimestamp(row[key]) for row in rows]


def _timeline(title: str, history: History) -> tuple[Figure, Axes]:
    """All figures span the same days."""
    figure, axes = new_axes(title, 10.5, 2.7)
    first_s = min([*(run["start_s"] for run in history.runs), *(v["created_s"] for v in history.versions)])
    margin_s = max(0.02 * (history.now_s - first_s), 60)
    span: list[Any] = [datetime.fromtimestamp(s) for s in (first_s - margin_s, history.now_s + margin_s)]
    axes.set_xlim(*span)
    axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=13))
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    return figure, axes


def _finished(figure: Figure) -> bytes:
    figure.set_layout_engine(None)
    figure.subplots_adjust(left=0.06, right=0.82, top=0.89, bottom=0.17)
    figure.axes[0].legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)
    return png(figure)


def _data(history: History) -> Section:
    if not (runs := [run for run in history.runs if run["records"] is not None]):
        return Section("Data", ["No run has counted the store's records yet."])
    figure, axes = _timeline("Records in the store", history)
    for key, title, colour in (("records", "All", _GREY), ("labelled", "Labelled and selected", _BLUE)):
        counts = [run[key] or 0 for run in runs]
        axes.plot(
            _dates(runs, "start_s"), counts, ".-", drawstyle="steps-post", ms=2, color=colour, label=title
        )
    if raised := _dates([run for run in history.runs if run["raised"]], "start_s"):
        axes.plot(raised, [0] * len(raised), "^", color=_AMBER, clip_on=False, label="Needed attention")
    axes.set_ylim(bottom=0)
    last, rejected = runs[-1], sum(run["rejected"] for run in runs)
    text = (
        f"The store holds {counted(last['records'], 'record')}, of which {last['labelled'] or 0:,} are labelled and "
        f"selected by the pipeline. These runs rejected {counted(rejected, 'file')}."
    )
    return Section("Data", [text], figures={"records": _finished(figure)})


def _with_intervals(title: str, history: History, estimates: Mapping[int, Estimate]) -> Figure:
    figure, axes = _timeline(title, history)
    for champions, name, colour in ((False, "Not promoted", _GREY), (True, "Became champion", _BLUE)):
        own = [
            v for v in history.versions if v["number"] in estimates and _was_champion(v, history) == champions
        ]
        dates, found = _dates(own, "created_s"), [estimates[version["number"]] for version in own]
        if own:
            axes.vlines(dates, [e.low for e in found], [e.high for e in found], color=colour, lw=1)
            axes.plot(dates, [e.value for e in found], "o", ms=4, color=colour, label=name)
        for version, date, estimate in zip(own, dates, found, strict=True) if champions else ():
            place = date, estimate.value
            axes.annotate(
                f"v{version['number']}", place, (4, 4), textcoords="offset points", fontsize=9, color=colour
            )
    return figure


def _scores(history: History) -> Section:
    scored = [version for version in history.versions if pd.notna(_score(version).value)]
    if not scored:
        return Section("Scores", ["There is no version with a score yet."])
    metric = main_metric(scored[-1]["metrics"])
    own = {v["number"]: _score(v) for v in scored if main_metric(v["metrics"]) == metric}
    title = f"{metric_title(metric)} of each version in its own validation"
    figures = {"scores": _finished(_with_intervals(title, history, own))}
    if gains := {v["number"]: _gain(v) for v in scored if pd.notna(_gain(v).value)}:
        figure = _with_intervals("Gain over the champion of the day, on patients new to it", history, gains)
        figure.axes[0].axhline(0, color="black", lw=0.6)
        figures["gains"] = _finished(figure)
    text = (
        "Lines are 95% intervals. Each version was validated on the patients and labels of its day, so its own score "
        "does not say whether it is better than another. The gain does, and it is what decides."
    )
    return Section("Scores", [text], figures=figures)


def _decisions(history: History) -> Section:
    rows, latest = [], history.versions[-_VERSIONS_SHOWN:]
    for version in reversed(history.versions):
        if version in latest or _was_champion(version, history):
            decision = {"kept": "not promoted", "": "none: trained by hand, or cut short"}.get(
                version["decision"]
            )
            decision = "promoted by hand" if decision and version["by_hand"] else decision
            moves = [f"{local_time(moment_s)[:10]}, by hand: {note}" for moment_s, note in version["by_hand"]]
            number = f"{version['number']}" + " (champion)" * (version["number"] == history.champion)
            records = version["metrics"].get("cohort_records")
            cells = [number, local_time(version["created_s"])[:10], f"{records:,.0f}" if records else ""]
            cells += [f"{_score(version):.2f}", decision or version["decision"]]
            why = " ".join(map(as_sentence, [*version["reasons"], *moves]))
            rows.append([*map(_unbroken, cells), why])
    if not rows:
        return Section("Decisions", ["No version has been registered yet."])
    table = pd.DataFrame(rows, columns=["Version", "Trained", "Records", "Own score", "Decision", "Why"])
    caption = (
        "Every version" if len(rows) == len(history.versions) else "The champions, and the latest versions"
    )
    return Section("Decisions", tables={caption: table})


def _unbroken(cell: str) -> str:
    """So that the long reasons beside it do not squeeze it."""
    return cell.replace(" ", "\u00a0").replace("-", "\u2011") if len(cell) < 25 else cell


def _drift(history: History) -> Section:
    runs = [run for run in history.runs if any(key.startswith("drift.") for key in run["metrics"])]
    if not runs:
        return Section("Drift", ["No export has been compared with a champion's training data yet."])
    figure, axes = _timeline("Largest distance from the champion's training data", history)
    for kind, title in DRIFT_KINDS.items():
        if own := [run for run in runs if f"drift.{kind}" in run["metrics"]]:
            dates, values = (
                _dates(own, "start_s"),
                pd.Series([run["metrics"][f"drift.{kind}"] for run in own]),
            )
            smooth = values.rolling(_SMOOTHED_RUNS, min_periods=1, center=True).median()
            many = len(own) > 2 * _SMOOTHED_RUNS
            [line] = axes.plot(dates, smooth if many else values, lw=1.3, label=title)
            axes.plot(
                dates, values, ".", ms=3 if many else 7, alpha=0.3 if many else 1, color=line.get_color()
            )
    axes.set_ylim(-0.03, 1.03)
    text = (
        "Each dot is one run's new records. For features the distance is Kolmogorov-Smirnov's, and for the rest the "
        "change in a share. A small export is distant by chance alone, so look for a step. In a long history the lines "
        f"are medians of {_SMOOTHED_RUNS} runs."
    )
    return Section("Drift", [text], figures={"drift": _finished(figure)})


def _runs(history: History) -> Section:
    def mishaps(run: Row) -> str:
        named = {**_MISHAPS, "failed": f"a run failed while {run['stage']}"}
        return "; ".join(named.get(kind, kind) for kind in run["raised"])

    raised = [[local_time(run["start_s"]), mishaps(run)] for run in reversed(history.runs) if run["raised"]]
    latest = [
        [local_time(run["start_s"]), run["decision"].replace("_", " ")]
        + [run[key] for key in ("new_records", "new_labels", "rejected")]
        for run in reversed(history.runs[-_RUNS_SHOWN:])
    ]
    tables = {
        "When a person was asked to look": pd.DataFrame(raised, columns=["Run", "Why"]),
        "The latest runs": pd.DataFrame(
            latest, columns=["Run", "Outcome", "New records", "New labels", "Rejected files"]
        ),
    }
    counts = Counter(run["decision"].replace("_", " ") for run in history.runs)
    text = ", ".join(f"{outcome} {count:,}" for outcome, count in counts.most_common())
    shown = {caption: table for caption, table in tables.items() if len(table)}
    return Section("Runs", [f"Outcomes: {text}." if counts else "No retraining has run yet."], shown)


def history_page(history: History) -> str:
    conclusion = [
        f"Version {history.champion} is the champion" if history.champion else "There is no champion yet"
    ]
    for version in history.versions:
        if version["number"] == history.champion and pd.notna(_score(version).value):
            score = headline(main_metric(version["metrics"]), _score(version))
            conclusion.append(
                f"It was trained on {local_time(version['created_s'])[:10]}. In its validation: {score}."
            )
    conclusion.append(
        f"{counted(len(history.runs), 'run')} and {counted(len(history.versions), 'version')} as of "
        f"{local_time(history.now_s)}." + " Nothing needs attention." * (not history.attention)
    )
    sections = [part(history) for part in (_data, _scores, _decisions, _drift, _runs)]
    return render(f"History of {history.model}", conclusion, history.attention, sections)
