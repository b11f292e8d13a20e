"""A simulated ECG and a made-up identity."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from afplatform.leads import TWELVE_LEADS

STEP_UV = 5


@dataclass(frozen=True)
class Ecg:
    counts: np.ndarray  # (lead, time), in steps of STEP_UV
    leads: tuple[str, ...]
    fs: int

    @property
    def millivolts(self):
        return self.counts * STEP_UV / 1000

    def part(self, leads=None, start=0, stop=None):
        """A copy of some leads over some samples."""
        leads = tuple(leads or self.leads)
        return Ecg(self.counts[[self.leads.index(name) for name in leads], start:stop], leads, self.fs)


@dataclass(frozen=True)
class Identity:
    family: str = "Zzyzxfamily"
    given: str = "Qwopgiven"
    patient_id: str = "MRN7734551"
    born: datetime = datetime(1951, 7, 23)
    note: str = "Xkcdfreetext"
    sex: str = "F"
    acquired: datetime = datetime(2021, 3, 14, 9, 26, 53)

    @property
    def age_years(self):
        return int((self.acquired - self.born).days / 365.25)

    @property
    def secrets(self):
        """Strings that no output may hold."""
        spellings = ("%Y-%m-%d", "%Y%m%d", "%m-%d-%Y", "%d-%b-%Y", "%d.%m.%Y")
        return (self.family, self.given, self.patient_id, self.note, *map(self.born.strftime, spellings))


SOMEONE = Identity()


def simulated_ecg(seed=0, duration_s=10, fs=500, leads=TWELVE_LEADS, rr_spread_s=0.02):
    """Gaussian P, R and T waves with noise; the limb leads obey Einthoven to within rounding."""
    rng = np.random.default_rng(seed)
    time_s = np.arange(round(duration_s * fs)) / fs
    beats_s = np.cumsum(np.abs(rng.normal(0.8, rr_spread_s, int(duration_s * 2) + 1))) - 0.4
    wave = np.zeros(len(time_s))
    for beat_s in beats_s:
        for height_mv, delay_s, width_s in ((0.12, -0.16, 0.025), (1.1, 0, 0.012), (0.3, 0.26, 0.05)):
            wave += height_mv * np.exp(-0.5 * ((time_s - beat_s - delay_s) / width_s) ** 2)

    def lead(size):
        return np.rint((size * wave + rng.normal(0, 0.01, len(wave))) * 1000 / STEP_UV).astype(int)

    one, two = lead(0.6), lead(1.0)
    limbs = [one, two, two - one, -(one + two) // 2, one - two // 2, two - one // 2]
    known = dict(zip(TWELVE_LEADS, limbs, strict=False))
    rows = [known[name] if name in known else lead(rng.uniform(0.6, 1.4)) for name in leads]
    return Ecg(np.array(rows), tuple(leads), fs)


def write(stem, extension, content):
    path = stem.with_name(stem.name + extension)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path
