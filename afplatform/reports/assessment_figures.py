"""The figures of an assessment and of the flow of records, each drawn from the table of its name."""

import textwrap
from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from afplatform.canvas import new_axes, plain
from afplatform.evaluation.assessment import Assessment
from afplatform.messages import counted
from afplatform.reports.titles import metric_title, size

_PANELS_PER_ROW = 3
_COEFFICIENTS_SHOWN = 30


def _short(text: object, most: int = 40) -> str:
    """The tables give long names in full."""
    name = str(text)
    return plain(name if len(name) <= most else f"{name[: most // 2]}…{name[1 - most // 2 :]}")


def flow_figure(flow: pd.DataFrame, last: str) -> Figure:
    """What is left runs down the left, and what each step removed stands on the right."""
    steps = len(flow) - 1
    figure = Figure(figsize=(8.4, 0.7 + 1.05 * max(steps, 1)), layout="constrained")
    axes = figure.subplots()
    axes.set(xlim=(0, 1), ylim=(max(steps, 1) + 0.3, -0.3))
    axes.set_axis_off()

    def box(x: float, y: float, text: str, colour: str) -> None:
        frame = {"boxstyle": "round,pad=0.45", "facecolor": colour, "edgecolor": "0.55"}
        axes.text(x, y, plain(text), ha="left" if x > 0.4 else "center", va="center", fontsize=9, bbox=frame)

    axes.plot([0.2, 0.2], [0, max(steps, 1)], color="0.55", lw=1)
    for i, step in enumerate(flow.itertuples()):
        if i:
            lost = f"{counted(step.records_removed, 'record')}, {counted(step.patients_removed, 'patient')}"
            axes.annotate(
                "", (0.43, i - 0.5), (0.2, i - 0.5), arrowprops={"arrowstyle": "->", "color": "0.55"}
            )
            box(0.445, i - 0.5, f"{textwrap.shorten(step.step, 64, placeholder='…')}\n{lost}", "#f4f6f8")
        if i < max(steps, 1):
            box(0.2, i, "In the store\n" * (i == 0) + size(step.records, step.patients), "#eef4fa")
    box(0.2, max(steps, 1), f"{last}\n{size(*flow.iloc[-1][['records', 'patients']])}", "#eef4fa")
    return figure


def roc_figure(table: pd.DataFrame) -> Figure:
    figure, axes = new_axes("ROC, each class against the rest", 6.6, 4.4)
    for label, curve in table.groupby("label", sort=False):
        false, true = 1 - curve["specificity"], curve["sensitivity"]
        axes.plot(false, true, label=f"{_short(label, 24)} ({np.trapezoid(true, false):.2f})")
    axes.plot([0, 1], [0, 1], color="0.8", lw=0.8, zorder=0)
    axes.set(xlabel="1 - specificity", ylabel="sensitivity", aspect="equal")
    figure.legend(loc="outside right center", frameon=False, fontsize=9, title="area under the curve")
    return figure


def precision_recall_figure(table: pd.DataFrame, assessment: Assessment) -> Figure:
    figure, axes = new_axes("Precision and recall; dotted: the class's share", 5.9, 4.2)
    for label, curve in table.groupby("label", sort=False):
        name = f"{_short(label, 24)} ({assessment.by_class[str(label)]['average_precision'].value:.2f})"
        # Each precision holds back to the next lower recall, so that the area is the average precision.
        points = np.vstack([curve[["recall", "precision"]], [0, curve["precision"].iloc[-1]]])
        [line] = axes.plot(*points.T, drawstyle="steps-post", label=name)
        axes.axhline(curve["precision"].iloc[0], color=line.get_color(), lw=0.8, ls=":")
    limits = (-0.02, 1.02)
    axes.set(xlabel="recall (sensitivity)", ylabel="precision (PPV)", xlim=limits, ylim=limits)
    figure.legend(loc="outside right center", frameon=False, fontsize=9, title="average precision")
    return figure


def _panels(
    figure: Figure, table: pd.DataFrame, height_in: float
) -> Iterator[tuple[Axes, str, pd.DataFrame]]:
    """One for each ``label``."""
    count = table["label"].nunique()
    columns = 2 if count == 4 else min(count, _PANELS_PER_ROW)
    rows = -(-count // columns)
    figure.set_size_inches(2.8 + 2.8 * columns, 0.4 + height_in * rows)
    for position, (label, own) in enumerate(table.groupby("label", sort=False), 1):
        axes = figure.add_subplot(rows, columns, position)
        axes.spines[["top", "right"]].set_visible(False)
        yield axes, _short(label, 24), own


def decision_curve_figure(table: pd.DataFrame) -> Figure:
    figure = Figure(layout="constrained")
    for axes, label, curve in _panels(figure, table, 3.5):
        axes.plot(curve["threshold"], curve["net_benefit"], lw=2, label="by the model")
        axes.plot(
            curve["threshold"], curve["net_benefit_of_all"], color="0.45", ls="--", lw=1, label="on all"
        )
        axes.axhline(0, color="black", lw=0.8, label="on none")
        first = curve.iloc[0]
        share = first["net_benefit_of_all"] * (1 - first["threshold"]) + first["threshold"]
        axes.set(
            xlabel="threshold probability",
            ylabel="net benefit",
            xlim=(0, 1),
            ylim=(-0.25 * share, 1.1 * share),
        )
        axes.set_title(f"Decision curve for {label}", loc="left", fontsize=11)
    entries = figure.axes[0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside right center", frameon=False, fontsize=9, title="acting")
    return figure


def subgroups_figure(table: pd.DataFrame, metric: str) -> Figure:
    own = table[table["metric"] == metric]
    figure, axes = new_axes(
        f"{metric_title(metric)} by subgroup (patients), with 95% intervals", 7.6, 1 + 0.28 * len(own)
    )
    rows = np.arange(len(own))
    axes.hlines(rows, own["low"], own["high"])
    axes.plot(own["value"], rows, "o", ms=5)
    axes.axvline(own["value"].iloc[0], color="0.8", lw=0.8, zorder=0)
    for row in rows[own["value"].isna()]:
        axes.text(0.01, row, "undefined: a class is absent", va="center", fontsize=8, color="0.4")
    axes.set_yticks(rows, [f"{_short(r.subgroup)} ({r.patients:,})" for r in own.itertuples()], fontsize=9)
    axes.set(xlim=(0, 1.01), ylim=(len(own) - 0.4, -0.6))
    return figure


def coefficients_figure(table: pd.DataFrame) -> Figure:
    """The features with the largest coefficient for any class."""
    slopes = table[table.duplicated("label", keep="last")]  # each class's last row is its intercept
    largest = slopes["coefficient"].abs().groupby(slopes["feature"]).max().sort_values(ascending=False)
    shown, figure = largest.index[:_COEFFICIENTS_SHOWN], Figure(layout="constrained")
    for axes, label, own in _panels(figure, slopes, 1 + 0.17 * len(shown)):
        axes.barh(range(len(shown)), own.set_index("feature")["coefficient"][shown])
        axes.axvline(0, color="black", lw=0.8)
        named = axes.get_subplotspec().is_first_col()  # type: ignore[union-attr]
        axes.set_yticks(range(len(shown)), [_short(name) if named else "" for name in shown], fontsize=8)
        axes.set(xlabel=f"for {label}", ylim=(len(shown) - 0.4, -0.6))
    part = f", largest {len(shown)} of {len(largest)}" if len(shown) < len(largest) else ""
    figure.suptitle(f"Coefficients{part}", fontsize=11)
    return figure
