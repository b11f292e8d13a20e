"""The standard measurements as features, and as the baseline that reviewers ask a model to beat."""

import numpy as np

from afplatform.ecg.waves import delineation
from afplatform.ecg.waves.ectopy import classify_beats
from afplatform.features.base import FeatureSet
from afplatform.features.measurements.columns import AMPLITUDES, OF_SHAPE, RATE, names
from afplatform.features.measurements.shape import measure_shape
from afplatform.features.measurements.variability import measure_rate
from afplatform.features.strip import Strip
from afplatform.leads import TWELVE_LEADS, with_limb_leads

_PREFIX = "measured_"
"""Keeps the columns apart from those of other sets, such as ``heart_rate_bpm``."""


class Measurements(FeatureSet):
    """Heart rate, intervals, axes and the P wave's shape from all leads, and each standard lead's amplitudes."""

    reads = "leads"
    version = delineation.VERSION

    amplitudes: bool = True
    """Also give the amplitudes of each standard lead."""

    @property
    def columns(self) -> list[str]:
        by_lead = [name for lead in TWELVE_LEADS for name in names(AMPLITUDES, lead)]
        return [_PREFIX + name for name in names(RATE + OF_SHAPE) + by_lead * self.amplitudes]

    def names(self, fs: float, n_samples: int) -> list[str]:
        return self.columns

    def compute(self, strip: Strip) -> np.ndarray:
        waves = delineation.find_waves(with_limb_leads(strip.all_leads or {"ECG": strip.context}), strip.fs)
        inside = (waves.beats >= strip.window.start) & (waves.beats < strip.window.stop)
        beats = classify_beats(waves).take(inside)
        values = (measure_rate(beats.rr_s) | measure_shape(waves.of_beats(inside), beats)).values
        return np.array([values.get(name.removeprefix(_PREFIX), np.nan) for name in self.columns])
