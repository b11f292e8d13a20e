"""A page for one long record: AF burden over time, heart rate, the longest episode, and a strip at each onset."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from afplatform.ecg.cleaning import clean
from afplatform.errors import AfplatformError
from afplatform.features.cutting import bridge_gaps
from afplatform.inference.cell_features import ranked_leads
from afplatform.inference.episodes import Findings
from afplatform.inference.fitted import FittedPipeline
from afplatform.recording import Signals, read_lead
from afplatform.reports.ecg_paper import Trace, strips_figure
from afplatform.reports.page import Section, png, render

_STRIP_S = 12.0
_MOST_ONSETS = 100
_LEADS_SHOWN = 2
_AF, _UNANALYSED = "#d1495b", "#b8bec6"
_CLINICAL_S = 30


def clock(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02d}:{rest:02d}"


def _spans(rows: list[dict]) -> np.ndarray:
    return np.array([(row["onset_s"], row["offset_s"]) for row in rows], float).reshape(-1, 2)


def _covered_s(spans: np.ndarray, edges_s: np.ndarray) -> np.ndarray:
    """How much of these spans, which are in order and apart, lies between each pair of edges."""
    if not len(spans):
        return np.zeros(max(len(edges_s) - 1, 0))
    so_far = np.cumsum(spans[:, 1] - spans[:, 0])
    return np.diff(
        np.interp(edges_s, spans.ravel(), np.column_stack([np.append(0, so_far[:-1]), so_far]).ravel())
    )


def burden_by_period(findings: Findings, duration_s: float, period_s: float) -> pd.DataFrame:
    """``burden`` is NaN for a period of which nothing was analysed."""
    edges_s = np.append(np.arange(0, duration_s, period_s), duration_s)
    analysed_s = np.round(np.diff(edges_s) - _covered_s(_spans(findings.unanalysed), edges_s), 2)
    af_s = _covered_s(_spans(findings.episodes), edges_s)
    burden = af_s / np.where(analysed_s > 0, analysed_s, np.nan)
    return pd.DataFrame({"start_s": edges_s[:-1], "length_s": np.diff(edges_s), "burden": burden})


def heart_rate(findings: Findings, beats_s: np.ndarray, edges_s: np.ndarray) -> np.ndarray:
    """Beats a minute between each pair of edges, from the intervals that lie wholly in analysed time."""
    counted = _covered_s(_spans(findings.unanalysed), beats_s) == 0
    ends_s, rr_s = beats_s[1:][counted], np.diff(beats_s)[counted]
    total_s = np.histogram(ends_s, edges_s, weights=rr_s)[0]
    return 60 * np.histogram(ends_s, edges_s)[0] / np.where(total_s > 0, total_s, np.nan)


def _course(findings: Findings, beats_s: np.ndarray, duration_s: float) -> Figure:
    unit_s, unit, step_s = (3600, "hours", 60) if duration_s > 7200 else (60, "minutes", 10)
    figure = Figure(figsize=(11, 4.6), layout="constrained")
    top, bottom = figure.subplots(2, 1, sharex=True, height_ratios=[1, 1.5])
    # A lone bar across the page would read as AF throughout.
    period_s, period = (3600, "hour") if duration_s >= 7200 else (60, "minute")
    bars = burden_by_period(findings, duration_s, period_s)
    colours = np.where(bars["burden"].isna(), _UNANALYSED, _AF)
    starts, widths = bars["start_s"] / unit_s, bars["length_s"] / unit_s
    top.bar(
        starts,
        bars["burden"].fillna(1),
        widths,
        align="edge",
        color=colours,
        ec="white",
        lw=20 / (40 + len(bars)),
    )
    top.set(ylim=(0, 1))
    top.yaxis.set_major_formatter(PercentFormatter(1))
    top.set_title(f"AF burden in each {period}, as a share of the time analysed", loc="left", fontsize=11)
    edges_s = np.append(np.arange(0, duration_s, step_s), duration_s)
    bottom.stairs(
        heart_rate(findings, beats_s, edges_s), edges_s / unit_s, baseline=None, color="black", lw=0.7
    )
    for rows, colour, label in (
        (findings.episodes, _AF, "AF"),
        (findings.unanalysed, _UNANALYSED, "Not analysed"),
    ):
        spans = [(start, stop - start) for start, stop in _spans(rows) / unit_s]
        style = {"color": colour, "alpha": 0.35, "lw": 0.5, "label": label, "zorder": 0}
        bottom.broken_barh(spans, (0, 1), transform=bottom.get_xaxis_transform(), **style)
    bottom.set(
        xlim=(0, duration_s / unit_s), xlabel=f"{unit} from the start of the record", ylabel="beats a minute"
    )
    bottom.xaxis.set_major_locator(MaxNLocator(12, steps=[1, 2, 3, 6, 10]))
    bottom.set_title(f"Heart rate, over {step_s} s", loc="left", fontsize=11)
    bottom.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=2, frameon=False)
    for axes in (top, bottom):
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def _strip(
    signals: Signals, leads: list[str], beats_s: np.ndarray, at_s: float, title: str, *, mark: bool
) -> bytes:
    """The first leads that have signal around a moment."""
    fs, length = signals.fs, round(_STRIP_S * signals.fs)
    start = max(0, min(round(at_s * fs) - length // 2, signals.n_samples - length))
    stop, traces = min(start + length, signals.n_samples), list[Trace]()
    peaks = np.rint(beats_s * fs).astype(int) - start
    for lead in leads:
        values = read_lead(signals, lead, start, stop)
        if len(traces) < _LEADS_SHOWN and len(np.unique(values[present := np.isfinite(values)])) > 1:
            shown = np.where(present, clean(bridge_gaps(values), fs, lowpass_hz=40), np.nan)
            heading = f"Lead {lead}" if traces else f"{title}. Lead {lead}"
            traces.append(Trace(heading, shown, fs, peaks[(peaks >= 0) & (peaks < len(shown))], start / fs))
    figure = strips_figure(traces, _STRIP_S)
    for axes in figure.axes:
        axes.ticklabel_format(axis="x", useOffset=False, style="plain")
        if mark:
            axes.axvline(at_s, color=_AF, lw=1.5)
    return png(figure)


def _episode_sections(
    findings: Findings, signals: Signals, leads: list[str], beats_s: np.ndarray
) -> list[Section]:
    episodes = pd.DataFrame(findings.episodes)
    episodes["bpm"] = heart_rate(findings, beats_s, _spans(findings.episodes).ravel())[::2]
    longest = episodes.loc[episodes["duration_s"].idxmax()]
    rate = f", at {longest.bpm:.0f} beats a minute" if np.isfinite(longest.bpm) else ""
    about = f"It lasts {clock(longest.duration_s)}, from {clock(longest.onset_s)} to {clock(longest.offset_s)}{rate}."
    middle_s = (longest.onset_s + longest.offset_s) / 2
    middle = _strip(signals, leads, beats_s, middle_s, f"Its middle, at {clock(middle_s)}", mark=False)

    unseen = {0.0, *(stretch["offset_s"] for stretch in findings.unanalysed)}
    strips, shown = {}, episodes.nlargest(_MOST_ONSETS, "duration_s").sort_index()
    for number, one in shown.iterrows():
        begins = "is under way" if one.onset_s in unseen else "begins"
        title = f"Episode {number + 1} {begins} at {clock(one.onset_s)} and lasts {clock(one.duration_s)}"
        strips[title] = _strip(
            signals, leads, beats_s, one.onset_s, f"{title} (p = {one.p_af:.2f})", mark=True
        )
    text = ["The red line is the onset, the triangles are beats, and times are from the start of the record."]
    if len(shown) < len(episodes):
        text.append(
            f"These are the {len(shown)} longest of {len(episodes)} episodes; the table of episodes has all."
        )
    return [
        Section("The longest episode", [about], figures={"middle_of_the_longest_episode": middle}),
        Section("Onsets", text, figures=strips),
    ]


def holter_page(findings: Findings, signals: Signals, beats_s: np.ndarray, model: FittedPipeline) -> str:
    row, duration_s, count = findings.prediction, signals.n_samples / signals.fs, len(findings.episodes)
    conclusion, sections = ["Nothing could be analysed."], []
    if row["judged_s"]:
        clinical = sum(episode["duration_s"] >= _CLINICAL_S for episode in findings.episodes)
        found = f"AF burden {row['burden']:.1%}: {clock(row['af_s'])} in {count} episode{'s' * (count != 1)}"
        conclusion = [f"{found}, {clinical} of 30 s or more." if count else "No AF was found."]
        mean = heart_rate(findings, beats_s, np.array([0, duration_s]))[0]
        conclusion += [f"The mean heart rate is {mean:.0f} a minute."] if np.isfinite(mean) else []
        sections.append(
            Section("Course", figures={"burden_and_heart_rate": png(_course(findings, beats_s, duration_s))})
        )
    conclusion.append(
        f"{clock(row['judged_s'])} of {clock(duration_s)} was analysed by the model {model.pipeline.name}. "
        "It looks only for AF, not for flutter or pauses. No person has reviewed it."
    )
    if count:
        sections += _episode_sections(
            findings, signals, ranked_leads(signals.leads, model.pipeline.signal), beats_s
        )
    return render(f"Holter report: {row['record']}", conclusion, [row["note"]] * bool(row["note"]), sections)


class HolterReports:
    """Writes a page for each record into a folder, under a name made of its id."""

    def __init__(self, folder: Path, model: FittedPipeline) -> None:
        self._folder, self._model, self._taken = folder, model, set[str]()

    def __call__(self, findings: Findings, signals: Signals, beats_s: np.ndarray) -> None:
        stem = name = re.sub(r"[^\w.-]+", "_", findings.prediction["record"]).lstrip(".-")[-60:] or "record"
        copy = 1
        while name.casefold() in self._taken:
            copy += 1
            name = f"{stem}-{copy}"
        self._taken.add(name.casefold())
        path = self._folder / f"{name}.html"
        try:
            path.write_text(holter_page(findings, signals, beats_s, self._model), encoding="utf-8")
        except OSError as error:
            raise AfplatformError(f"cannot write {path}: {error.strerror or error}") from error
