"""From the bytes of a PDF to a recording."""

import io
import logging
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pypdf

from afplatform.errors import FormatError
from afplatform.formats.pdf.details import read_details
from afplatform.formats.pdf.drawing import Drawing, draw
from afplatform.formats.pdf.interpretation import read_findings
from afplatform.formats.pdf.layout import Label, Row, cells, continue_labels, find_rows, mentioned_lead
from afplatform.formats.pdf.scale import Scale, statements
from afplatform.formats.pdf.shapes import Shapes, find_shapes
from afplatform.formats.pdf.timeline import arrange, assemble, limb_leads_agree
from afplatform.formats.pdf.tokens import Budget
from afplatform.formats.pdf.traces import Trace, stretches
from afplatform.leads import TWELVE_LEADS
from afplatform.recording import Recording

MAX_FILE_BYTES = 128 << 20
MAX_PAGES = 200
MAX_TRACES = 6000
LOW_RATE_HZ = 100
_COUNTS_PER_MV = 10_000

# pypdf logs the bytes around a fault, and they may be a patient's name.
logging.getLogger("pypdf").setLevel(logging.CRITICAL)


def read_pdf(data: bytes) -> Recording:
    """The leads of a printout, each at its own time and NaN where it is not printed."""
    if len(data) > MAX_FILE_BYTES:
        raise FormatError(f"it is over the limit of {MAX_FILE_BYTES >> 20} MB for a PDF; export one ECG")
    pages, has_picture = [], False
    for drawing in _drawings(data):  # one at a time: a page's grid takes far more memory than its traces
        pages.append(find_shapes(drawing))
        has_picture |= drawing.has_picture
    rows = [find_rows(page) for page in pages]
    continue_labels(rows)
    if not any(rows):
        if has_picture:
            raise FormatError(
                "it is a scan or a picture, with no vector traces; export a vector PDF or the signal itself"
            )
        raise FormatError("it has no ECG traces drawn as lines; export a vector PDF or the signal itself")
    if sum(len(row.labels) or 1 for page in rows for row in page) > MAX_TRACES:
        raise FormatError(f"it is over the limit of {MAX_TRACES} traces; export the pages of one ECG")
    warnings: list[str] = []
    if any(row.labels for page in rows for row in page):
        traces = _traces(pages, _beside_labels(rows), warnings)
    else:
        traces = _in_standard_order(pages, rows, warnings) or _traces(pages, rows, warnings)
    mentioned = mentioned_lead([phrase for page in pages for phrase in page.phrases])
    signal, leads, fs = assemble(arrange(traces, mentioned, warnings))
    if fs < LOW_RATE_HZ:
        warnings.append(f"the printout has only {fs:.3g} samples a second, so QRS complexes lose detail")
    return Recording.from_millivolts(
        np.rint(signal * _COUNTS_PER_MV) / _COUNTS_PER_MV,
        leads=leads,
        fs=fs,
        format="pdf",
        warnings=tuple(dict.fromkeys(warnings)),
        **read_details([page.phrases for page in pages], signal.shape[1] / fs),
        **read_findings([page.phrases for page in pages]),
    )


def _drawings(data: bytes) -> Iterator[Drawing]:
    try:
        document = pypdf.PdfReader(io.BytesIO(data))
        if document.is_encrypted and not document.decrypt(""):
            raise FormatError("it is protected by a password; save a copy without one")
        if len(document.pages) > MAX_PAGES:
            raise FormatError(f"it is over the limit of {MAX_PAGES} pages; export the pages of one ECG")
        budget = Budget(len(data))
        fonts: dict[int, Any] = {}
        for page in document.pages:
            budget.turn_page()
            yield draw(page, budget, fonts)
    except FormatError:
        raise
    except Exception:  # pypdf lets every kind of error out of a damaged file, and quotes its bytes
        raise FormatError("it is a damaged or incomplete PDF; export it again") from None


def _beside_labels(rows: list[list[Row]]) -> list[list[Row]]:
    """Leave out charts and logos: unnamed curves that do not line up with a named trace of their pen."""
    named = {(row.pieces[-1].pen, round(row.left)) for page in rows for row in page if row.labels}
    widest = max(row.right - row.left for page in rows for row in page if row.labels)

    def belongs(row: Row) -> bool:
        aligned = [pen for pen, left in named if abs(left - row.left) < 15]
        return row.pieces[-1].pen in aligned or row.right - row.left > 0.9 * widest

    return [[row for row in page if row.labels or belongs(row)] for page in rows]


def _traces(pages: list[Shapes], rows: list[list[Row]], warnings: list[str]) -> list[Trace]:
    printed = [statements(page.phrases) for page in pages]
    everywhere = [replace(statement, place=-1e9) for page in printed for statement in page][:200]
    traces, scale = [], None
    for number, page in enumerate(pages):
        table = [cells(row) for row in rows[number]]
        if not (on_page := [cell for row in table for cell in row]):
            continue
        kinds = {statement.kind for statement in printed[number]}
        borrowed = [statement for statement in everywhere if statement.kind not in kinds]
        scale = Scale(page, printed[number] + borrowed, on_page, scale, warnings)
        width = max(cell.right for cell in on_page) - min(cell.left for cell in on_page)
        placed = []
        for index, row in enumerate(table):
            for cell in row:
                is_wide = cell.right - cell.left > 0.55 * width
                is_strip = len(row) == 1 and (is_wide or cell.label is None or max(map(len, table)) == 1)
                mm_per_s = scale.mm_per_s(cell, is_wide)
                mm_per_mv, zero = scale.mm_per_mv(cell, is_wide), scale.zero(cell)
                drawn, fs, left = stretches(cell, mm_per_s, mm_per_mv, cell.level if zero is None else zero)
                lead = cell.label.lead or None if cell.label else None
                trace = Trace(lead, drawn, fs, number, index, 0.0, is_strip, zero is not None)
                placed.append((trace, left, mm_per_s))
        margin = min(left for _, left, _ in placed)
        traces += [replace(trace, offset_s=(left - margin) / mm_per_s) for trace, left, mm_per_s in placed]
    return traces


def _in_standard_order(pages: list[Shapes], rows: list[list[Row]], warnings: list[str]) -> list[Trace] | None:
    """Where the names are not text, the standard layout in which the limb leads add up, if there is one."""
    flat = [row for page in rows for row in page]
    for height, columns in ((12, 1), (6, 1), (6, 2), (3, 4)):
        if len(flat) < height:
            continue
        for index, row in enumerate(flat[:height]):
            places = np.linspace(row.left, row.right, columns + 1)
            row.labels = [
                Label(TWELVE_LEADS[column * height + index], False, places[column], np.inf)
                for column in range(columns)
            ]
        traces = _traces(pages, rows, warnings)
        for row in flat:
            row.labels = []
        first = [replace(trace, start_s=round(trace.offset_s)) for trace in traces]
        if limb_leads_agree(first):
            warnings.append(
                "no lead names could be read: the standard order fits the limb leads and is assumed"
            )
            return traces
    return None
