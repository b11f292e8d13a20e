"""The report of a run: the conclusion first, then what it rests on."""

from collections.abc import Mapping, Sequence

import pandas as pd

from afplatform.evaluation.assessment import Assessment
from afplatform.evaluation.intervals import Estimate
from afplatform.evaluation.participants import training_records
from afplatform.evaluation.study import Result, Study
from afplatform.learning.estimators.base import LinearClassifier
from afplatform.messages import aligned
from afplatform.reports.assessment_report import (
    SHARED_FIGURES,
    Images,
    Tables,
    methods_section,
    shared_sections,
)
from afplatform.reports.page import Section, render
from afplatform.reports.titles import BASELINES, headline, metric_title, size_of

_ROWS_SHOWN = 20


def conclusion(study: Study) -> list[str]:
    """The score, what it was measured on, and how it stands to each baseline."""
    metric, design = study.main_metric, study.headline.design
    resamples = f", mean of {len(design):,} resamples" if design.resampled else ""
    sentences = [
        headline(metric, study.headline.score.metrics[metric]),
        f"On {size_of(study.tested)} that the model had not seen ({design.name}{resamples}).",
    ]
    chance = study.headline.score.measurement.chance[metric]
    for name, differences in study.differences(study.headline).items():
        difference, verdict = differences[metric], study.verdicts[name]
        stands = (
            "beats" if verdict.beats else "is worse than" if difference.high < 0 else "is not shown to beat"
        )
        evidence = f"the paired difference is {difference:+.3f}"
        evidence += f", adjusted {p_text(verdict.p)}" * (difference.value > 0)
        sentences.append(f"It {stands} {BASELINES[name]}: {evidence}.")
    if not study.above_chance.beats:
        sentences.append(f"It is not shown to do better than chance, which is {chance:.2f}.")
    return sentences


def p_text(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}"


def score_summary(study: Study) -> str:
    """The headline scores as text, beside those of the variants and baselines."""
    metrics = [study.main_metric, "auc"]
    rows = [("", "design", *metrics)]
    for entry in study.results:
        if entry.role == "model" or entry.design is study.headline.design:
            name = entry.name if entry.role == "model" else f"{entry.role} {entry.name}"
            rows.append((name, entry.design.name, *(f"{entry.score.metrics[m]:.3f}" for m in metrics)))
        if entry is study.headline and entry.score.resampled:
            spreads = (_spread(entry, m, ".3f") for m in metrics)
            rows.append(("  spread of single resamples", "central 95%", *spreads))
        if entry is study.headline and study.model.chain.searches_labels:
            apparent = (f"{study.training_metrics[m]:.3f}" for m in metrics)
            rows.append(("  on its training patients", "optimistic", *apparent))
    for title, cells in _by_group(study, metrics).items():
        rows += [("  tested on", title, *cells)] * (title != "all")
    for name, difference in study.differences(study.headline).items():
        rows.append(
            (f"model minus {name}", study.headline.design.name, *(f"{difference[m]:+.3f}" for m in metrics))
        )
    others = len(training_records(study).index.difference(study.tested.index))
    unused = len(study.cohort) - len(study.tested) - others
    counts = f"{size_of(study.tested)} scored, " + f"{others:,} only trained on, " * bool(others)
    counts += f"{unused:,} in neither set, " * bool(unused) + f"{len(study.excluded):,} left out"
    return "\n".join(
        [f"{counts}; out-of-sample scores with 95% intervals", aligned(rows), *conclusion(study)[2:]]
    )


def _by_group(study: Study, metrics: list[str]) -> dict[str, list[str]]:
    """The model's scores in each site or period."""
    rows = [row for row in study.group_table.itertuples() if row.role == "model"]
    cells = {(row.tested, row.metric): f"{Estimate(row.value, row.low, row.high):.3f}" for row in rows}
    return {row.tested: [cells[row.tested, metric] for metric in metrics] for row in rows}


def _spread(result: Result, metric: str, digits: str) -> str:
    spread = result.score.spread(metric)
    return f"{spread.low:{digits}} to {spread.high:{digits}}"


def _names(result: Result) -> list[str]:
    return [result.name if result.role == "model" else f"{result.role} {result.name}", result.design.name]


def _scores(study: Study, figures: Images) -> Section:
    metrics = study.headline.score.metrics
    shown = list(
        dict.fromkeys(
            m for m in (study.main_metric, "auc", "sensitivity", "specificity", "accuracy") if m in metrics
        )
    )
    rows = [_names(r) + [f"{r.score.metrics[m]:.2f}" for m in shown] for r in study.results]
    own = [[metric_title(m), f"{e:.3f}", f"{study.training_metrics[m]:.3f}"] for m, e in metrics.items()]
    text = [study.pipeline.description]
    if len(study.model.classes) == 2:
        text.append(f"Sensitivity is the share of “{study.model.classes[1]}” that is found.")
    columns = ["", "Design", *map(metric_title, shown)]
    tables = {
        "Every model and design (scores.csv)": pd.DataFrame(rows, columns=columns),
        "Every metric of the headline (optimism.csv)": pd.DataFrame(
            own, columns=[study.pipeline.name, "Unseen patients", "Training patients (optimistic)"]
        ),
    }
    if study.headline.score.resampled:
        text.append(
            "A design such as 6+9 trains on that many patients per class, the positive class first. The spread is "
            "what the papers give: the range of the central 95% of single resamples. It is no confidence interval."
        )
        spreads = [
            _names(r) + [_spread(r, m, ".2f") for m in shown] for r in study.results if r.score.resampled
        ]
        tables["Spread of single resamples (scores.csv)"] = pd.DataFrame(spreads, columns=columns)
    if groups := _by_group(study, shown):
        text.append(
            "The intervals are for new patients of these sites or periods. Another may differ by more."
        )
        rows = [[title, *cells] for title, cells in groups.items()]
        tables["Each site or period (groups.csv)"] = pd.DataFrame(rows, columns=["Tested on", *columns[2:]])
    return Section("Scores, with 95% intervals", text, tables, figures)


def is_linear(study: Study) -> bool:
    """A user's own step may have a table named ``coefficients`` too."""
    return isinstance(study.model.chain.steps[-1], LinearClassifier)


def _model_section(study: Study, tables: Tables, figures: Mapping[str, bytes]) -> Section:
    """Short tables are shown, unless they are drawn; coefficients are both."""
    shown = {
        f"{name}.csv": tables[name].map(lambda cell: f"{cell:.4g}" if isinstance(cell, float) else cell)
        for name in study.model_tables
        if len(tables[name]) <= _ROWS_SHOWN and (name not in figures or name == "coefficients")
    }
    text = []
    if (search := study.pipeline.search) is not None:
        best = tables["search"].sort_values(f"inner_{search.metric}", ascending=False).head(_ROWS_SHOWN)
        shown["search.csv"] = best.round(3)
        text.append(
            "Each training set chose its own settings. The search's table has the best candidates of the final one, "
            "and how many splits chose each. Their inner scores made the choice, so the best is optimistic."
        )
    if is_linear(study):
        classes = study.model.classes
        what = (
            f"the log odds of “{classes[1]}”"
            if len(classes) == 2
            else "a class's score, whose softmax is its probability,"
        )
        text.append(
            f"A coefficient is the change in {what} for one unit of a feature as the earlier steps give it: after "
            "standardise, one standard deviation. Those of correlated features trade off against each other. "
            "They are the final model's, and coefficients.csv has them all."
        )
    return Section("The model", text, shown, figures)


def study_report(
    study: Study,
    assessment: Assessment,
    tables: Tables,
    images: Images,
    methods: str,
    code: list[str],
    opening: Sequence[Section] = (),
) -> str:
    """``code`` is the command and the pipeline file. ``opening`` comes before the study's own sections."""
    mistakes = {name: image for name, image in images.items() if name == "mistakes"}
    others = {
        name: image for name, image in images.items() if name not in (*SHARED_FIGURES, *mistakes, "forest")
    }
    own = _model_section(study, tables, others)
    looked_at = "The start of one lead that the model read, with the beats that it found."
    sections = [
        *opening,
        _scores(study, {name: image for name, image in images.items() if name == "forest"}),
        *shared_sections(assessment, tables, images, study.model.chain.has_equal_priors),
        *([own] if own.tables or own.figures else []),
        Section(
            "The most confident mistakes", [looked_at if mistakes else "There were none."], figures=mistakes
        ),
        methods_section(methods),
        Section(
            "Reproducing this run",
            [f"With the store at snapshot {study.snapshot_id}. The pipeline in full is beneath the command."],
            code=code,
        ),
    ]
    return render(
        study.pipeline.name, conclusion(study), [f"Note: {note}." for note in study.notes], sections
    )
