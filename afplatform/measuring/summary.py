"""From the findings in a record's stretches to its row of measurements."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from afplatform.ecg.quality import Quality, combine_stretches
from afplatform.features.measurements import columns
from afplatform.features.measurements.columns import Measured, names
from afplatform.features.measurements.variability import measure_rate, measure_variability
from afplatform.inference.fitted import FittedPipeline
from afplatform.leads import available_leads
from afplatform.measuring.findings import Findings, findings
from afplatform.messages import join_notes
from afplatform.recording import Signals

VERSION = 2
"""Raise it whenever a row may change for another reason than the waves, the quality or the AF model."""

Row = dict[str, Any]

_SELDOM = 0.1  # a wave that is found in fewer of the stretches is more likely an error
_COARSE_HZ = 100.0
_IN_NOTE = ("heart_rate_bpm", "pr_ms", "qrs_ms", "qt_ms")
_DECIMALS = {column.name: column.decimals for column in (*columns.OF_RECORD, *columns.OF_LEAD)}


def failed_row(reason: str) -> Row:
    return {"quality": "unacceptable", "note": reason, "reasons": f"all: {reason}"}


def measure_record(pieces: Iterable[Signals], model: FittedPipeline) -> Row:
    """The columns that have a value. Raises UnusableRecordError if the rate is too low."""
    found = [one for one, _ in findings(pieces, model)]
    quality = combine_stretches(quality for one in found for quality in one.qualities)
    duration_s = sum(one.n_samples for one in found) / (fs := found[0].fs)
    leads = available_leads([list(quality.by_lead)])
    wanted = names(columns.OF_RECORD) + [name for lead in leads for name in names(columns.AMPLITUDES, lead)]
    measured = Measured({"duration_s": duration_s, "measured_s": sum(one.measured_s for one in found)})
    if beating := [one for one in found if len(one.beats.sample)]:
        measured |= _typical([one.measured for one in beating]) | measure_beats(beating, duration_s)
    else:
        measured.lacks(
            wanted, "no beats were found" if measured.values["measured_s"] else "no lead can be read"
        )
    row: Row = {
        name: round(float(value), _DECIMALS[name.rpartition(".")[2]]) + 0.0
        for name, value in measured.values.items()
    }
    reasons = {name: measured.reasons[name] for name in wanted if name not in row}
    row |= {f"{lead}.quality": _lead_quality(quality, lead) for lead in leads}
    coarse = f"sampled at {fs:.4g} Hz, too coarsely for exact intervals" * (bool(beating) and fs < _COARSE_HZ)
    return row | {
        "quality": quality.verdict,
        "note": join_notes(quality.note, coarse, _grouped({k: reasons[k] for k in _IN_NOTE if k in reasons})),
        "reasons": _grouped(reasons if beating else {"all": reasons["beats"]}),
    }


def _lead_quality(quality: Quality, lead: str) -> str:
    if (own := quality.by_lead.get(lead)) is None:
        return "derived"
    return ", ".join(own.faults) or ("good" if own.usable else "unreadable")


def _typical(stretches: Sequence[Measured]) -> Measured:
    """The median of the stretches that have a value, or else their commonest reason."""
    values, reasons = defaultdict(list), defaultdict[str, Counter[str]](Counter)
    for one in stretches:
        for name, value in one.values.items():
            values[name].append(value)
        for name, reason in one.reasons.items():
            reasons[name][reason] += 1
    result = Measured()
    for name, own in values.items():
        if name in names(columns.AXES):  # -179 and 179 degrees are neighbours
            centre = np.degrees(np.angle(np.exp(1j * np.radians(own)).sum()))
            typical = _wrapped(centre + np.median(_wrapped(own - centre)))
        else:
            typical = np.median(own) if own[1:] else own[0]
        if len(own) >= _SELDOM * len(stretches) or name in names(columns.F_WAVES):
            result.values[name] = typical
    for name, counts in reasons.items():
        result.lacks([name], counts.most_common(1)[0][0])
    return result


def _wrapped(degrees: Any) -> Any:
    return (degrees + 180) % 360 - 180


def measure_beats(found: Sequence[Findings], duration_s: float) -> Measured:
    """The counts, the heart rate and its variability, from all the beats of a record."""
    sample, rr_s, kind = (
        np.concatenate([getattr(one.beats, name) for one in found]) for name in ("sample", "rr_s", "kind")
    )
    # Beside AF, a stretch without P waves is more likely AF that the model missed than sinus rhythm.
    has_af = any(one.in_af for one in found)
    sinus = [not has_af or "pr_ms" in one.measured.values for one in found]
    normal = (kind == "N") & np.repeat(sinus, [len(one.beats.kind) for one in found])
    nn_s = np.where(normal & np.r_[False, normal[:-1]], rr_s, np.nan)
    result = Measured({"beats": len(sample), "ventricular_ectopics": (kind == "V").sum()})
    for share in ("p_wave_share", "af_share"):
        known = [
            (one.measured.values[share], one.measured_s) for one in found if share in one.measured.values
        ]
        if known:
            shares, weights = zip(*known, strict=True)
            result.values[share] = np.average(shares, weights=np.add(weights, 1e-9))
    if not any(sinus):
        result.lacks([*names(columns.VARIABILITY + columns.SPECTRUM), "supraventricular_ectopics"], "in AF")
    else:
        result.values["supraventricular_ectopics"] = (kind == "S").sum()
        result |= measure_variability(sample / found[0].fs, nn_s, duration_s)
    return result | measure_rate(rr_s)


def _grouped(reasons: dict[str, str]) -> str:
    """As ``pr_ms, II.p_mv: no P wave``, with ``V1.*`` for all the amplitudes of a lead."""
    by_reason = defaultdict[str, dict[str, None]](dict)
    for name, reason in reasons.items():
        lead = name.rpartition(".")[0]
        whole = lead and all(reasons.get(other) == reason for other in names(columns.AMPLITUDES, lead))
        by_reason[reason][f"{lead}.*" if whole else name] = None
    return join_notes(*(f"{', '.join(own)}: {reason}" for reason, own in by_reason.items()))
