"""The files that a study leaves with its run: tables, figures and the report."""

import contextlib
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from matplotlib.figure import Figure

from afplatform.errors import UnusableRecordError
from afplatform.evaluation.assessment import Assessment
from afplatform.evaluation.participants import study_flow, study_sets
from afplatform.evaluation.study import Study
from afplatform.features.cutting import Cutter
from afplatform.features.multilead import LeadStrips, planning_lead
from afplatform.features.windows import record_windows
from afplatform.folder import Folder
from afplatform.reports.assessment_figures import coefficients_figure
from afplatform.reports.assessment_report import shared_figures, shared_tables
from afplatform.reports.ecg_paper import Trace, strips_figure
from afplatform.reports.figures import study_figures
from afplatform.reports.methods_text import study_methods
from afplatform.reports.page import Section, png, svg
from afplatform.reports.study_report import is_linear, study_report
from afplatform.store.parts import Part
from afplatform.tables import write_table

_MISTAKES_SHOWN = 6
_STRIP_S = 10.0


def write_study_files(
    study: Study, assessment: Assessment, folder: Path, command: str, opening: Sequence[Section] = ()
) -> None:
    tables = study.tables() | shared_tables(assessment, study.cohort, study_flow(study), study_sets(study))
    figures = study_figures(study) | shared_figures(assessment, tables)
    if is_linear(study):
        numbered = tables["coefficients"]  # steps know the classes only by number
        tables["coefficients"] = numbered.assign(label=np.array(study.model.classes)[numbered["label"]])
        figures["coefficients"] = coefficients_figure(tables["coefficients"])
    if traces := _confident_mistakes(study):
        figures["mistakes"] = strips_figure(traces, _STRIP_S)
    methods = study_methods(study, assessment, tables["flow"])
    images = write_run_files(folder, tables, figures, methods)
    settings = yaml.safe_dump(
        study.pipeline.model_dump(mode="json"), sort_keys=False, allow_unicode=True, default_flow_style=None
    )
    (folder / "pipeline.yaml").write_text(settings, encoding="utf-8")
    page = study_report(study, assessment, tables, images, methods, [command, settings], opening)
    (folder / "report.html").write_text(page, encoding="utf-8")


def write_run_files(
    folder: Path, tables: Mapping[str, pd.DataFrame], figures: Mapping[str, Figure], methods: str
) -> dict[str, bytes]:
    """Returns each figure's PNG, for the page."""
    (folder / "methods.txt").write_text(methods + "\n", encoding="utf-8")
    (folder / "tables").mkdir()
    (folder / "figures").mkdir()
    for name, table in tables.items():
        write_table(table, folder / "tables" / f"{name}.csv")
    images = {}
    for name, figure in figures.items():
        images[name] = png(figure)
        (folder / "figures" / f"{name}.png").write_bytes(images[name])
        (folder / "figures" / f"{name}.svg").write_bytes(svg(figure))
    return images


def _confident_mistakes(study: Study) -> list[Trace]:
    """One per patient, so that a single odd patient does not fill the page."""
    table = study.predictions()
    found = study.headline.score.measurement.predictions
    table = table.assign(confidence=found.probabilities[np.arange(len(table)), found.predicted])
    wrong = table[table["label"] != table["predicted"]].sort_values(
        "confidence", ascending=False, kind="stable"
    )
    spec, folder, traces = study.pipeline.signal, Folder(study.store), []
    for mistake in wrong.drop_duplicates("group").head(_MISTAKES_SHOWN).itertuples():
        stored = study.cohort.iloc[mistake.Index]
        record = Part(folder, stored["part"]).record(stored["row"])
        onset = stored.get("onset_s", 0) * record.fs
        planned = record_windows(record, planning_lead(record, spec), spec)
        for window in sorted(planned, key=lambda window: abs(window.start - onset)):
            with contextlib.suppress(UnusableRecordError):
                cutter, length = Cutter(record, window, spec), round(_STRIP_S * spec.fs_hz)
                lead = (strips := LeadStrips(cutter)).main_lead
                strip = strips.of_lead(lead) if spec.leads else cutter.strip(lead)
                title = (
                    f"{mistake.record}, lead {lead}: labelled {mistake.label}, "
                    f"predicted {mistake.predicted} with probability {mistake.confidence:.2f}"
                )
                peaks = strip.peaks[strip.peaks < length]
                traces.append(Trace(title, strip.signal[:length], strip.fs, peaks, window.start / record.fs))
                break
    return traces
