"""A self-contained HTML page of text, tables and figures. All text is escaped; it has no script and no link."""

import base64
import io
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import jinja2
import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from afplatform._version import __version__

_DPI = 120
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


@dataclass(frozen=True)
class Section:
    """Shown in this order. ``tables`` go by their caption, and ``figures`` are PNG files by name."""

    title: str
    text: Sequence[str] = ()
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    figures: Mapping[str, bytes] = field(default_factory=dict)
    code: Sequence[str] = ()


def _saved(figure: Figure, **options: Any) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(?s)Glyph .* missing from")  # the tables show such labels in full
        # Laid out once for all formats: savefig would do it for each, and draw twice.
        if engine := figure.get_layout_engine():
            figure.set_dpi(_DPI)
            engine.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(buffer, dpi=_DPI, **options)
    return buffer.getvalue()


def png(figure: Figure) -> bytes:
    return _saved(figure, format="png")


def svg(figure: Figure) -> bytes:
    """With its words as text, so that they can be edited, and the same bytes for the same figure."""
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "afplatform"}):
        drawn = _saved(figure, format="svg", metadata={"Date": None})
    return _NOT_IN_XML.sub("\ufffd", drawn.decode()).encode()


def render(title: str, conclusion: Sequence[str], notes: Sequence[str], sections: Sequence[Section]) -> str:
    """The first sentence of ``conclusion`` is the headline."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("afplatform.reports"), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    environment.filters["css_width"] = lambda data: int.from_bytes(data[16:20], "big") * 92 // _DPI
    template = environment.get_template("report.html")
    return template.render(
        title=title, conclusion=conclusion, warnings=notes, sections=sections, version=__version__
    )
