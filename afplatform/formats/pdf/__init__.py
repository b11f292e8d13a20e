"""ECGs from vector PDF printouts, found by their geometry. docs/pdf.md has the rules and the limits."""

from afplatform.formats.pdf.reader import read_pdf

__all__ = ["read_pdf"]
