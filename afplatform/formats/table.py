"""The table of formats: how each is recognised from its first bytes, and what reads it."""

import re
from collections.abc import Callable
from importlib import import_module
from typing import NamedTuple

from afplatform.formats import limits
from afplatform.formats.files import File
from afplatform.formats.options import ReadOptions
from afplatform.formats.wfdb.header import is_header
from afplatform.recording import Recording

HEAD_BYTES = 16384


class Format(NamedTuple):
    name: str
    recognises: Callable[[bytes], object]
    reader: str  # module:function under afplatform.formats, imported on first use
    takes_bytes: bool = False  # the reader takes the content alone, not (file, options)

    def read(self, file: File, options: ReadOptions) -> Recording:
        module, function = self.reader.split(":")
        reader = getattr(import_module(f"afplatform.formats.{module}"), function)
        return reader(file.read(limits.DOCUMENT_BYTES)) if self.takes_bytes else reader(file, options)


def _starts(pattern: bytes) -> Callable[[bytes], object]:
    return re.compile(pattern, re.DOTALL).match


WFDB = Format("WFDB", is_header, "wfdb.record:read_wfdb")
FORMATS = (
    Format("PDF", _starts(rb".{0,1024}%PDF-"), "pdf:read_pdf", takes_bytes=True),
    WFDB,
)


def identify(head: bytes) -> Format | None:
    return next((format for format in FORMATS if format.recognises(head)), None)
