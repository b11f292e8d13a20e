"""Readers for ECG files and label tables."""

from afplatform.formats.discovery import Discovery, Rejection, Source, discover
from afplatform.formats.options import ReadOptions
from afplatform.formats.reading import read_pieces, read_recording, read_source

__all__ = [
    "Discovery",
    "ReadOptions",
    "Rejection",
    "Source",
    "discover",
    "read_pieces",
    "read_recording",
    "read_source",
]
