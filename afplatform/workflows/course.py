"""The table and the plot of the index over the hours that ``predict`` writes beside its answers."""

from pathlib import Path

import pandas as pd

from afplatform.errors import AfplatformError
from afplatform.learning.course import index_course, timed
from afplatform.model import Model
from afplatform.tables import write_table


def write_course(answers: pd.DataFrame, model: Model, out: Path) -> list[str]:
    """The files written: none, unless some record has an ``index``, a ``patient`` and a ``time``."""
    if "index" not in answers or not timed(answers).any():
        return []
    from afplatform.reports.course import course_figure  # other predictions need not wait for matplotlib

    course = index_course(answers[["record", "patient", "time", "index", "label", "note"]])
    course = course.rename(columns={"label": "predicted"})
    table_path, figure_path = (out.with_name(f"{out.stem}-course{ending}") for ending in (out.suffix, ".png"))
    write_table(course, table_path)
    try:
        course_figure(course, model.classes).savefig(figure_path, dpi=130)
    except OSError as error:
        raise AfplatformError(f"cannot write {figure_path}: {error.strerror or error}") from error
    return [str(table_path), str(figure_path)]
