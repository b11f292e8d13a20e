"""GE MUSE's text export: ``Rhythm signal: 5000 X 12`` above the samples, and nothing else about them."""

import re
from dataclasses import replace

from afplatform.errors import FormatError
from afplatform.formats import limits
from afplatform.formats.delimited.header import Column
from afplatform.formats.delimited.layout import HEAD_BYTES, Layout, head_lines
from afplatform.formats.delimited.lines import sections
from afplatform.formats.delimited.notes import Notes
from afplatform.formats.delimited.reader import read_table
from afplatform.formats.delimited.recorders import find_rows
from afplatform.formats.files import File
from afplatform.formats.options import ReadOptions
from afplatform.leads import TWELVE_LEADS
from afplatform.recording import Recording

_OPENING = re.compile(r'[" ]*(rhythm|median)\W+signal:\W*(\d{1,9})\W+X\W+(\d{1,9})', re.IGNORECASE)
_USUAL_SAMPLES, _USUAL_HZ, _USUAL_UNIT = 5000, 500, "uV"
_ORDERS = {12: TWELVE_LEADS, 8: ("I", "II", *TWELVE_LEADS[6:])}


def read_muse_text(file: File, options: ReadOptions) -> Recording:
    blocks = sections(file, _OPENING)
    strips = [
        (span, lines, int(found[2]), int(found[3]))
        for span, lines in blocks
        if (found := _OPENING.match(lines[0])) and found[1].lower() == "rhythm"
    ]
    if len(strips) != 1:
        raise FormatError(
            f"it has {len(strips)} rhythm strips; export one ECG per file, with its rhythm strip"
        )
    span, lines, n_samples, n_leads = strips[0]
    limits.check_channels(n_leads)
    rows = find_rows(lines, 1, [n_leads])
    above = head_lines(file.head(HEAD_BYTES))[: blocks[0][0].start]
    notes, assumed = Notes(above), []
    if not (options.fs or notes.fs) and n_samples == _USUAL_SAMPLES:
        options = replace(options, fs=_USUAL_HZ)
        assumed.append(f"it states no rate, so MUSE's usual {_USUAL_HZ} Hz applies; --fs gives another")
    if not (options.units or notes.unit):
        options = replace(options, units=_USUAL_UNIT)
        assumed.append(f"it states no unit, so MUSE's usual {_USUAL_UNIT} applies; --units gives another")
    layout = Layout(
        above,
        span.start + rows.first,
        rows.separator,
        rows.decimal,
        [Column("signal")] * n_leads,
        format="muse-text",
        last_line=span.stop,
        usual_leads=_ORDERS.get(n_leads, ()),
    )
    recording = read_table(file, layout, options)
    if recording.n_samples != n_samples:
        raise FormatError("it is truncated, or has more samples than it announces; export it again")
    return replace(recording, warnings=(*recording.warnings, *assumed))
