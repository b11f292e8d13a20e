"""Files that no reader knows, but that may hold a signal. They are rejected with a reason, not passed over."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from afplatform.errors import FormatError
from afplatform.formats.archives import ZIP_ERRORS, Archive
from afplatform.formats.delimited import cells
from afplatform.formats.delimited.header import named_column
from afplatform.formats.delimited.layout import Layout, head_layout, head_lines
from afplatform.formats.files import File
from afplatform.formats.table import HEAD_BYTES

_REMEDY = "if it is an ECG, export it as EDF, WFDB or CSV with a column per lead, or else move it away"
# An .xml file comes here only if it is known to be something else.
_NO_SIGNAL = re.compile(
    r"\.(png|jpe?g|gif|bmp|tiff?|webp|hei[cf]|avif|ico|icns|cur|svg|e?ps|psd|ai|[ew]mf"  # pictures
    r"|mp[34]|m4[av]|mov|avi|mkv|webm|wmv|ttf|otf|eot|woff2?"
    r"|html?|css|rst|rtf|tex|bib|dvi|xps|chm|hlp|msg|eml|pages|numbers|key|xml|xsd|xslt?|dtd|gpx"  # documents
    r"|xls[xm]|sav|dta|sas7bdat"  # tables of statistics programs
    r"|js|ts|m|mlx|p|r|rmd|qmd|jl|c|cc|cpp|cs|h|hpp|f|f90|java|go|rs|pl|sql|sas|do|sh|bat|ps1"  # programs
    r"|pyc|exe|dll|so|dylib|o|a|class|jar|mex\w*|msi|cab|dmg|iso|onnx|pth|ckpt|joblib|safetensors"
    r"|lnk|log|ini|cfg|toml|ya?ml|lock|swp|tmp"
    r"|at[r_]|\w?qrs\w?|ann|ari|xws|pu\d?|q[t\d][c\d]|man|i{1,3}|av[rlf]|v[1-6])"  # annotations of WFDB
)
_OF_A_RECORDER = (".acq", ".adicht", ".wav", ".gdf", ".eeg", ".fif", ".xdf", ".tdms")
_FEWEST_BYTES = 1000  # one for each sample of 10 s at 100 Hz
_NUMBER = r"[-+]?\d{1,20}(?:\.\d{1,20})?(?:[eE][-+]?\d{1,3})?"
_RUN = re.compile(rf"(?:{_NUMBER}[,;|^\s\[\]]{{1,24}})+")
_SHORTEST_RUN = 200
_PADDING = b"\0\xff"
_MOST_SIGNAL_NAMES = 30  # a row of samples has a name or so for each lead
_OF_SIGNALS = re.compile(r"e[ck]g|electrocardio|waveform|voltage", re.IGNORECASE)
_OF_A_SERIES = re.compile(r"rate|bpm|weight|latitude|longitude|altitude|^(hr|rr|ibi)(?![a-z])", re.IGNORECASE)
_KEYED = re.compile(rf"(?<!\w)([A-Za-z]\w{{0,40}})[\"']? ?[:=] ?[\"']?({_NUMBER})")
_ENCODED = re.compile(r"(?<![A-Za-z0-9+/])[A-Za-z0-9+/]{1000}")
_CELL = re.compile(rf'<c r="([A-Z]{{1,3}})\d+"(?: s="\d+")?(?: t="n")?><v>({_NUMBER})<')
_LOOKED_AT_BYTES = 1 << 17  # the samples may begin far down
_LOOKED_AT_ROWS = 2000


def suspicion(file: File, head: bytes, beside_header: bool) -> str | None:
    """Why a file in no known format should not be passed over; None if it plainly holds no signal."""
    extension = "." + file.name.rpartition(".")[2].lower()
    if extension in _OF_A_RECORDER:
        return f"it is in a recorder's format that is not read; {_REMEDY}"
    too_small = len(head) < HEAD_BYTES and len(head.translate(None, _PADDING)) < _FEWEST_BYTES
    # The annotation files beside a WFDB header have any extension.
    if beside_header or too_small or file.name.startswith(".") or _NO_SIGNAL.fullmatch(extension):
        return None
    if head.startswith(b"PAR1"):
        return f"it is a Parquet table that seems to hold signals; {_REMEDY}" if _has_signals(file) else None
    try:
        lines = head_lines(head)
    except FormatError:
        return f"it is in an unknown binary format; {_REMEDY}"
    is_markup, layout = lines[0].lstrip().startswith(("{", "[", "<")), head_layout(head)
    if layout and 1 < len(layout.columns) < _SHORTEST_RUN:
        if _has_signal_column(lines, layout):
            return "a column of it looks like a signal, but none is named ECG; name the file itself, with --channels"
        if not (is_markup or any(map(_has_run, lines))):
            return None
    names = re.split(r"[,;\t]", re.sub(r"\d", "", lines[0]))
    if not is_markup and len(names) >= _SHORTEST_RUN and len(set(names)) > _MOST_SIGNAL_NAMES:
        return None  # a table of features
    text = file.head(_LOOKED_AT_BYTES).replace(b"\0", b"").decode("latin-1")
    encoded = _ENCODED.search(text) and _OF_SIGNALS.search(text)
    if _has_run(text) or encoded or _has_waveform(_KEYED.findall(text)):
        return f"it seems to hold samples, in a layout that is not known; {_REMEDY}"
    return None


def _has_signal_column(lines: Sequence[str], layout: Layout) -> bool:
    rows = [cells.tidy_row(line, layout.separator) for line in lines[layout.first_line :]]
    columns = zip(*(row for row in rows if len(row) == len(layout.columns)), strict=True)
    return any(
        not column.is_other and _is_waveform(column.label, texts, layout.decimal)
        for column, texts in zip(layout.columns, columns, strict=False)
    )


def _has_run(text: str) -> bool:
    """Of many numbers with nothing else between. Whole numbers that all differ are ids."""
    runs = (re.findall(_NUMBER, run) for run in _RUN.findall(text) if len(run) > _SHORTEST_RUN)
    return any(
        len(run) >= _SHORTEST_RUN and (len(set(run)) < len(run) or not all(map(str.isdecimal, run)))
        for run in runs
    )


def _has_waveform(named_numbers: Iterable[tuple[str, str]]) -> bool:
    columns: dict[str, list[str]] = defaultdict(list)
    for name, text in named_numbers:
        columns[name].append(text)
    return any(_is_waveform(name, column) for name, column in columns.items())


def _is_waveform(name: str, column: Sequence[str], decimal: str = ".") -> bool:
    """It goes up and down in small steps. In a label table, one row says nothing of the next."""
    try:
        values = np.array([cells.to_number(cell, decimal) for cell in column])
    except ValueError:
        return False
    values = values[np.abs(values) < 1e12]
    if len(values) < 100 or _OF_A_SERIES.search(name):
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
            table = pq.ParquetFile(stream)
            fields = table.schema_arrow
            if any(named_column(field.name).names_lead or pa.types.is_nested(field.type) for field in fields):
                return True
            rows = next(table.iter_batches(_LOOKED_AT_ROWS, columns=fields.names[:_MOST_SIGNAL_NAMES]), None)
    except (pa.ArrowException, ValueError):
        return True
    columns = rows.to_pydict() if rows else {}
    return any(_is_waveform(name, list(map(str, column))) for name, column in columns.items())


def workbook_suspicion(archive: Archive) -> str | None:
    """The same for an Excel workbook: its texts name leads, or it has numbers alone, or a column like a signal."""
    try:
        heads = []
        for name in ("xl/sharedStrings.xml", "xl/worksheets/sheet1.xml"):
            if name in archive.members:
                with archive.open(name) as stream:
                    heads.append(stream.read(_LOOKED_AT_BYTES).decode(errors="replace"))
    except (FormatError, OSError, *ZIP_ERRORS):
        return None
    content = "".join(heads)
    columns = [named_column(text) for text in re.findall(r"<t(?: [^<>]{0,40})?>([^<]*)", content)]
    others = sum(column.role == "signal" and not column.names_lead for column in columns)
    named = content.count("<v>") >= 100 and others < max(sum(column.names_lead for column in columns), 1)
    # A table of patients has many different texts.
    if named or (len(columns) < _MOST_SIGNAL_NAMES and _has_waveform(_CELL.findall(content))):
        return "it is a workbook that seems to hold samples; save the sheet as CSV"
    return None
