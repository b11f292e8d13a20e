"""The registry of the measurements. The table in docs/reference/measurements.md is made from it."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple


class Column(NamedTuple):
    name: str
    unit: str
    definition: str
    decimals: int | None = None  # None for text


EXTENT = (
    Column("duration_s", "s", "Length of the record.", 2),
    Column("measured_s", "s", "Time that the measurements rest on.", 2),
    Column("beats", "count", "Beats in that time.", 0),
)
RATE = (
    Column("heart_rate_bpm", "1/min", "60 over the mean RR interval, of all beats.", 1),
    Column("rr_cv_percent", "%", "Standard deviation of all RR intervals over their mean.", 1),
)
INTERVALS = (
    Column("pr_ms", "ms", "P onset to QRS onset.", 0),
    Column("qrs_ms", "ms", "QRS onset to QRS offset.", 0),
    Column("qt_ms", "ms", "QRS onset to T offset.", 0),
    Column("qtc_bazett_ms", "ms", "QT over the square root of the mean RR interval in s.", 0),
    Column("qtc_fridericia_ms", "ms", "QT over the cube root of the mean RR interval in s.", 0),
)
AXES = (
    Column(
        "p_axis_deg",
        "degrees",
        "Frontal axis of the P wave's area, from -180 to 180; lead I is 0, aVF 90.",
        0,
    ),
    Column("qrs_axis_deg", "degrees", "The same of the QRS complex.", 0),
    Column("t_axis_deg", "degrees", "The same of the T wave.", 0),
)
P_WAVE = (
    Column("p_duration_ms", "ms", "P onset to P offset.", 0),
    Column(
        "p_terminal_force_v1_mv_ms",
        "mV ms",
        "Depth times duration of the last, negative part of the P wave in V1; 0 if there is none. "
        "4 mV ms is 0.04 mm s.",
        2,
    ),
    Column("p_wave_share", "0 to 1", "Share of the usual beats that follow a P wave.", 2),
)
VARIABILITY = (
    Column("sdnn_ms", "ms", "Standard deviation of the NN intervals, those between two normal beats.", 1),
    Column("rmssd_ms", "ms", "Root mean square of the differences of successive NN intervals.", 1),
    Column("pnn50_percent", "%", "Share of those differences that exceed 50 ms.", 1),
)
SPECTRUM = (
    Column("lf_ms2", "ms²", "Power of the NN intervals from 0.04 to 0.15 Hz.", 1),
    Column("hf_ms2", "ms²", "Their power from 0.15 to 0.4 Hz.", 1),
    Column("lf_hf", "ratio", "The first over the second.", 2),
)
AF_SHARE = Column("af_share", "0 to 1", "Share of the measured time that is in AF.", 2)
F_WAVES = (
    Column("f_wave_hz", "Hz", "Dominant frequency of the f-waves in AF, from all leads.", 2),
    Column(
        "f_wave_mv",
        "mV",
        "Their amplitude from trough to peak, as that of a sine of their usual power; "
        "in V1, or else II, or else the first lead.",
        3,
    ),
)
ECTOPY = (
    Column(
        "ventricular_ectopics", "count", "Early beats that are wider than the usual one, or unlike it.", 0
    ),
    Column("supraventricular_ectopics", "count", "Early beats of the usual shape, outside AF.", 0),
)
AMPLITUDES = (
    Column("p_mv", "mV", "Largest deflection of the P wave, with its sign.", 3),
    Column("q_mv", "mV", "Depth of the Q or QS wave: negative, or 0 if there is none.", 3),
    Column("r_mv", "mV", "Height of the tallest R wave; 0 if there is none.", 3),
    Column("s_mv", "mV", "Depth of the deepest S wave: negative, or 0 if there is none.", 3),
    Column("st_mv", "mV", "ST level 60 ms after the QRS offset.", 3),
    Column("t_mv", "mV", "Largest deflection of the T wave, with its sign.", 3),
)
LEAD_QUALITY = Column("quality", "", "The lead's faults, or `good`.")
VERDICT = (
    Column("quality", "", "`acceptable` or `unacceptable`."),
    Column(
        "note", "", "Why it is unacceptable, its faults, its reader's warnings, and why an interval is empty."
    ),
    Column("reasons", "", "Why each empty value is empty."),
)

OF_SHAPE = (*INTERVALS, *AXES, *P_WAVE)
OF_RECORD = (*EXTENT, *RATE, *OF_SHAPE, *VARIABILITY, *SPECTRUM, AF_SHARE, *F_WAVES, *ECTOPY)
OF_LEAD = (*AMPLITUDES, LEAD_QUALITY)


def names(columns: Iterable[Column], lead: str = "") -> list[str]:
    return [f"{lead}.{column.name}" if lead else column.name for column in columns]


@dataclass
class Measured:
    """The values that could be measured, and the reason for each of the others."""

    values: dict[str, float] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)

    def lacks(self, columns: Iterable[str], reason: str) -> "Measured":
        """Give this reason to those of the columns that have neither a value nor a reason yet."""
        self.reasons = {name: reason for name in columns if name not in self.values} | self.reasons
        return self

    def __or__(self, other: "Measured") -> "Measured":
        return Measured(self.values | other.values, self.reasons | other.reasons)


def markdown_table() -> str:
    by_lead = (column._replace(name=f"<lead>.{column.name}") for column in OF_LEAD)
    rows = (f"| `{c.name}` | {c.unit} | {c.definition} |" for c in (*OF_RECORD, *by_lead, *VERDICT))
    return "\n".join(["| Column | Unit | Definition |", "|---|---|---|", *rows])


if __name__ == "__main__":
    print(markdown_table())
