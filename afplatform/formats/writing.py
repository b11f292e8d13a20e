"""Writing samples as WFDB or EDF, with their rate and lead names and nothing else."""

from fractions import Fraction
from pathlib import Path

import numpy as np

from afplatform.recording import Recording, to_millivolts

_EDF_NUMBER = 8
"""The characters that a number in an EDF header has."""
_EDF_LIMIT = 2**15 - 1


def write_wfdb(recording: Recording, path: Path) -> list[str]:
    """``path.hea`` and ``path.dat``, exact to the nanovolt. Returns notes, of which WFDB needs none."""
    if (
        (recording.gain < 0).any()
        or (recording.baseline % 1).any()
        or np.abs(recording.baseline).max() >= 2**31
    ):
        values = np.stack(
            [recording.millivolts(i, 0, recording.n_samples) for i in range(len(recording.leads))]
        )
        recording = Recording.from_millivolts(values, leads=recording.leads, fs=recording.fs, format="wfdb")
    counts, missing = recording.counts, recording.counts == np.iinfo(recording.counts.dtype).min
    if counts.dtype == np.int32 and np.abs(counts[~missing]).max(initial=0) < 2**15:
        counts = np.where(missing, -(2**15), counts).astype(np.int16)
    bits = 8 * counts.itemsize
    lines = [f"{path.name} {len(counts)} {_plain(recording.fs)} {recording.n_samples}"]
    for row, gain, baseline, lead in zip(
        counts, recording.gain, recording.baseline, recording.leads, strict=True
    ):
        checksum = (int(row.sum(dtype=np.int64)) + 2**15) % 2**16 - 2**15
        scale = f"{_plain(gain)}({int(baseline)})/mV"
        lines.append(f"{path.name}.dat {bits} {scale} {bits} 0 {row[0]} {checksum} 0 {lead}")
    Path(f"{path}.dat").write_bytes(counts.T.astype(f"<i{counts.itemsize}").tobytes())
    Path(f"{path}.hea").write_text("\n".join(lines) + "\n", encoding="utf-8")
    return []


def write_edf(recording: Recording, path: Path) -> list[str]:
    """``path.edf``. Returns notes on what EDF's 16 bits, whole data records and lack of gaps have changed."""
    length, duration = _data_record(recording.n_samples, recording.fs)
    n_records, n_leads = -(-recording.n_samples // length), len(recording.leads)
    digital, ranges, error_mv, gaps = np.empty((n_leads, n_records * length), "<i2"), [], 0.0, 0
    for row, counts, gain, baseline in zip(
        digital, recording.counts, recording.gain, recording.baseline, strict=True
    ):
        values = to_millivolts(counts, gain, baseline)
        gaps += int(np.isnan(values).sum())
        values = np.pad(np.nan_to_num(values), (0, len(row) - len(values)), "edge")
        ranges.append(own := _edf_range(values, abs(gain), baseline * np.sign(gain)))
        low, step = float(own[0]), (float(own[1]) - float(own[0])) / (own[3] - own[2])
        levels = np.clip(np.rint((values - low) / step), 0, own[3] - own[2])
        row[:], error_mv = levels + own[2], max(error_mv, np.abs(levels * step + low - values).max())

    def fields(width: int, *values: object) -> str:
        return "".join(str(value)[:width].ljust(width) for value in values)

    header = fields(8, 0) + fields(80, "X X X X", "Startdate X X X X")
    header += fields(8, "01.01.85", "00.00.00", 256 * (n_leads + 1)) + fields(44, "")
    header += fields(8, n_records, duration) + fields(4, n_leads)
    header += fields(16, *(lead if lead.startswith("ECG") else f"ECG {lead}" for lead in recording.leads))
    header += fields(80, *[""] * n_leads) + fields(8, *["mV"] * n_leads)
    header += "".join(fields(8, *column) for column in zip(*ranges, strict=True))
    header += fields(80, *[""] * n_leads) + fields(8, *[length] * n_leads) + fields(32, *[""] * n_leads)
    samples = digital.reshape(n_leads, n_records, length).swapaxes(0, 1).tobytes()
    Path(f"{path}.edf").write_bytes(header.encode("ascii", "replace") + samples)

    padding, rate = n_records * length - recording.n_samples, length / float(duration)
    return [
        *[f"{gaps} missing samples are written as 0 mV"] * bool(gaps),
        *[f"the last sample is repeated {padding} times"] * bool(padding),
        *[f"samples are rounded by up to {error_mv * 1000:.2g} uV"] * bool(error_mv > 1e-6),
        *[f"the rate is rounded to {rate:.10g} Hz"] * bool(abs(rate / recording.fs - 1) > 1e-9),
    ]


def _plain(number: float) -> str:
    return np.format_float_positional(number, trim="-")


def _edf_number(number: float) -> str:
    texts = (np.format_float_positional(number, digits, trim="-") for digits in range(_EDF_NUMBER, -1, -1))
    return next((text for text in texts if len(text) <= _EDF_NUMBER), f"{number:.1e}")


def _data_record(n_samples: int, fs: float) -> tuple[int, str]:
    """Samples and seconds of a data record: about a second that can be written exactly, and leaves no rest."""
    longest = max(round(2 * fs), Fraction(fs).limit_denominator(20).numerator, 1)

    def faults(length: int) -> tuple[float, int, float]:
        inexact = abs(float(_edf_number(length / fs)) * fs / length - 1)
        return max(inexact, 1e-12), -n_samples % length, abs(length - fs)

    length = min(range(1, longest + 1), key=faults)
    return length, _edf_number(length / fs)


def _edf_range(values: np.ndarray, gain: float, baseline: float) -> tuple[str, str, int, int]:
    """Physical and digital minimum and maximum. The record's own steps are kept where the header can say them."""
    low, high = (round(float(value) * gain + baseline) for value in (values.min(), values.max()))
    reach = np.arange(max(min((2 * _EDF_LIMIT - (high - low)) // 2, 2000), 0))
    ends = []
    for counts in (low - 1 - reach, high + 1 + reach):
        physical = (counts - baseline) / gain
        exact = np.flatnonzero(np.abs(physical - physical.round(4)) < 1e-9)
        ends += [(int(counts[i]), _edf_number(physical[i].round(4))) for i in exact[:1]]
    if len(ends) == 2:
        span = ends[1][0] - ends[0][0]
        return ends[0][1], ends[1][1], -(span // 2), span - span // 2
    margin = 1e-3 + 1e-4 * np.abs(values).max()
    return _edf_number(values.min() - margin), _edf_number(values.max() + margin), -_EDF_LIMIT, _EDF_LIMIT


WRITERS = {"wfdb": write_wfdb, "edf": write_edf}
