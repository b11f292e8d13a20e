"""An account of how one file is read, with nothing in it that could identify a patient."""

import contextlib
from dataclasses import replace
from typing import Any

from afplatform.errors import FormatError
from afplatform.formats import plausibility
from afplatform.formats.annotations import read_rhythms
from afplatform.formats.discovery import Source
from afplatform.formats.files import File, explained_io
from afplatform.formats.labels.diagnoses import abbreviated
from afplatform.formats.labels.statements import stated_rhythm
from afplatform.formats.options import ReadOptions
from afplatform.formats.reading import read_pieces
from afplatform.formats.table import BY_EXTENSION, HEAD_BYTES, identify
from afplatform.formats.triage import split_extension
from afplatform.formats.units import millivolts_per
from afplatform.leads import available_leads, standard_name
from afplatform.recording import Recording

_PIECE_SAMPLES = 1 << 22
_UNITS = {1e3: "V", 1.0: "mV", 1e-3: "uV", 1e-6: "nV"}


def recognition(file: File) -> dict[str, str | None]:
    """The format that the file is taken for, and why."""
    with contextlib.suppress(FormatError), explained_io():
        if format := identify(file.head(HEAD_BYTES)):
            return {"format": format.name, "format_from": "its content"}
        if format := BY_EXTENSION.get(split_extension(file.name)[1]):
            return {"format": format.name, "format_from": "its extension alone"}
    return {"format": None, "format_from": None}


def account_of(source: Source, options: ReadOptions) -> dict[str, Any]:
    """Reads all of the record, a piece at a time. A FormatError gives the cause of a refusal."""
    pieces = read_pieces(source, options, _PIECE_SAMPLES)
    first = next(pieces)
    n_samples, warnings = first.n_samples, dict.fromkeys(first.warnings)
    for piece in pieces:
        n_samples, warnings = n_samples + piece.n_samples, warnings | dict.fromkeys(piece.warnings)
    rhythms, of_rhythms = read_rhythms(source, first, n_samples)
    named = [lead for lead in first.leads if standard_name(lead.partition("_")[0])]
    units = {_UNITS.get(millivolts_per(unit) or 0, unit) for unit in first.file_units}
    rates_bpm = plausibility.detected_rates_bpm(first)
    details = {
        "patient id": first.patient_id,
        "age": first.age_years,
        "sex": first.sex,
        "time": first.acquired,
    }
    return {
        "leads": list(first.leads),
        "leads_from": _origin("lead_names", source, options, first)
        if named
        else "nowhere: the file names no lead",
        "derived_leads": [lead for lead in available_leads([first.leads]) if lead not in first.leads],
        "fs": first.fs,
        "fs_from": _origin("fs", source, options, first),
        "unit": " and ".join(sorted(units)) or "mV",
        "unit_from": _origin("units", source, options, first),
        "resolution_uv": float(f"{1000 / abs(first.gain).min():.4g}"),
        "n_samples": n_samples,
        "duration_s": n_samples / first.fs,
        "amplitude_mv": float(f"{plausibility.span_mv(first):.3g}"),
        "heart_rate_bpm": round(rates_bpm[len(rates_bpm) // 2]) if rates_bpm else None,
        "file_heart_rate_bpm": first.heart_rate_bpm,
        "limb_leads_agree": plausibility.limb_leads_agree(first),
        "device": first.device,
        "details_present": [name for name, value in details.items() if value is not None],
        "diagnoses": abbreviated(first.snomed_codes),
        "has_statement": bool(first.statement),
        "machine_rhythm": stated_rhythm(first.statement) or None,
        "annotated_rhythms": sorted({rhythm.name for rhythm in rhythms}),
        "warnings": [*warnings, *of_rhythms],
    }


def _scales(recording: Recording) -> dict[str, object]:
    return {"fs": recording.fs, "units": recording.gain.tolist(), "lead_names": recording.leads}


def _origin(option: str, source: Source, options: ReadOptions, read: Recording) -> str:
    """Found by reading the file without the option, which holds for every reader however it comes by its value."""
    flag = "--" + option.replace("_", "-")
    if getattr(options, option) is None:
        return "the file"
    with contextlib.suppress(FormatError):
        without = next(read_pieces(source, replace(options, **{option: None}), _PIECE_SAMPLES))
        if _scales(without)[option] == _scales(read)[option]:
            return f"the file, so {flag} is not used"
    return flag
