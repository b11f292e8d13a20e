"""Files that no reader knows, but that may hold a signal. They are rejected with a reason, not passed over."""

import re

import numpy as np

from afplatform.errors import FormatError
from afplatform.formats.archives import ZIP_ERRORS, Archive
from afplatform.formats.delimited import cells
from afplatform.formats.delimited.header import named_column
from afplatform.formats.delimited.layout import find_layout, head_lines
from afplatform.formats.files import File
from afplatform.formats.table import HEAD_BYTES
from afplatform.formats.triage import split_extension

_REMEDY = "if it is an ECG, export it as EDF, WFDB or CSV with a column per lead, or else move it away"
_NO_SIGNAL = re.compile(
    r"\.(png|jpe?g|gif|bmp|tiff?|webp|heic|ico|svg|eps|ps|mp4|mov|avi|ttf|otf|woff2?"
    r"|html?|css|js|md|rst|rtf|tex|bib|py|pyc|ipynb|m|r|c|h|sh|bat|exe|dll|so|jar|lnk|log|ini|cfg|toml|ya?ml"
    r"|lock|swp|xsd|xslt?|dtd|gpx|xls[xm]|atr|qrsc?|ann|ari|xws)"
)
_OF_A_RECORDER = (".acq", ".adicht", ".wav", ".gdf", ".eeg", ".fif", ".xdf", ".tdms")
_FEWEST_BYTES = 1000  # one for each sample of 10 s at 100 Hz
_NUMBER = r"[-+]?\d{1,20}(?:\.\d{1,20})?(?:[eE][-+]?\d{1,3})?"
_RUN = re.compile(rf"(?:{_NUMBER}[,;|\s\[\]]{{1,24}})+")
_SHORTEST_RUN = 200
_OF_SIGNALS = re.compile(r"e[ck]g|electrocardio|waveform|voltage", re.IGNORECASE)
_OF_SAMPLING = re.compile(r"sampl\w*[ _]?(rate|freq|interval)|\dhz|\d hz|[A-Za-z0-9+/]{1000}", re.IGNORECASE)


def suspicion(file: File, head: bytes, beside_header: bool) -> str | None:
    """Why a file in no known format should not be passed over; None if it plainly holds no signal."""
    extension = split_extension(file.name)[1]
    if extension in _OF_A_RECORDER:
        return f"it is in a recorder's format that is not read; {_REMEDY}"
    too_small = (
        len(head) < HEAD_BYTES and len(head.translate(None, b"\0\xff")) < _FEWEST_BYTES
    )  # less padding
    # The annotation files beside a WFDB header have any extension.
    if beside_header or too_small or _NO_SIGNAL.fullmatch(extension):
        return None
    if head.startswith(b"PAR1"):
        return f"it is a Parquet table that seems to hold signals; {_REMEDY}" if _has_signals(file) else None
    try:
        lines = head_lines(head)
    except FormatError:
        return f"it is in an unknown binary format; {_REMEDY}"
    if lines[0].lstrip().startswith("<"):  # XML that is known to be something else
        return None
    layout = find_layout(lines)
    if layout and len(layout.columns) < _SHORTEST_RUN and len(layout.columns) > 1:
        rows = [cells.tidy_row(line, layout.separator) for line in lines[layout.first_line :]]
        columns = zip(*(row for row in rows if len(row) == len(layout.columns)), strict=True)
        if any(_is_waveform(column, layout.decimal) for column in columns):
            return "a column of it looks like a signal, but none is named ECG; name the file itself, with --channels"
        if not any(_longest_run(line) >= _SHORTEST_RUN for line in lines):
            return None
    if len(set(re.findall(r"[a-z_]{4,}", lines[0]))) > 100 and extension != ".json":  # a table of features
        return None
    text = head.replace(b"\0", b"").decode("latin-1")
    # The samples may begin further down than is looked at here.
    described = (
        len(head) == HEAD_BYTES
        and _OF_SIGNALS.search(text)
        and (extension == ".json" or _OF_SAMPLING.search(text))
    )
    if _longest_run(text) >= _SHORTEST_RUN or described:
        return f"it seems to hold samples, in a layout that is not known; {_REMEDY}"
    return None


def _longest_run(text: str) -> int:
    return max((len(re.findall(_NUMBER, run)) for run in _RUN.findall(text)), default=0)


def _is_waveform(column: tuple[str, ...], decimal: str) -> bool:
    """It goes up and down in small steps. In a label table, one row says nothing of the next."""
    try:
        values = np.array([cells.to_number(cell, decimal) for cell in column])
    except ValueError:
        return False
    values = values[np.abs(values) < 1e12]
    if len(values) < 100:
        return False
    steps = np.diff(values)
    # A sorted table may have a column that rises on the whole, so the trend does not count.
    swing = values - np.polyval(np.polyfit(np.arange(len(values)), values, 1), np.arange(len(values)))
    return min(np.mean(steps > 0), np.mean(steps < 0)) > 0.2 and steps.var() < 0.5 * swing.var()


def _has_signals(file: File) -> bool:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with file.open() as stream:
            schema = pq.read_schema(stream)
    except (pa.ArrowException, ValueError):
        return True
    return any(named_column(field.name).names_lead or pa.types.is_nested(field.type) for field in schema)


def workbook_suspicion(archive: Archive) -> str | None:
    """The same for an Excel workbook: its first texts name a lead, or it has many numbers and no text."""
    try:
        heads = []
        for name in ("xl/sharedStrings.xml", "xl/worksheets/sheet1.xml"):
            if name in archive.members:
                with archive.open(name) as stream:
                    heads.append(stream.read(HEAD_BYTES).decode(errors="replace"))
    except (FormatError, OSError, *ZIP_ERRORS):
        return None
    content = "".join(heads)
    columns = [named_column(text) for text in re.findall(r"<t(?: [^<>]{0,40})?>([^<]*)", content)]
    others = sum(column.role == "signal" and not column.names_lead for column in columns)
    if content.count("<v>") >= 100 and others <= sum(column.names_lead for column in columns):
        return "it is a workbook that seems to hold samples; save the sheet as CSV"
    return None
