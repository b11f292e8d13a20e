"""What is found in each stretch of a record: its quality, beats, rhythm and the shape of its usual beat."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from afplatform.ecg.quality import Quality
from afplatform.ecg.waves.delineation import Waves, find_waves
from afplatform.ecg.waves.ectopy import Beats, classify_beats
from afplatform.features.measurements.columns import AF_SHARE, AMPLITUDES, F_WAVES, Measured, names
from afplatform.features.measurements.f_waves import measure_f_waves
from afplatform.features.measurements.shape import measure_shape
from afplatform.inference.fitted import FittedPipeline
from afplatform.leads import with_limb_leads
from afplatform.measuring.stretches import Seams, Stretch, stretches
from afplatform.recording import Signals


@dataclass(frozen=True, eq=False)
class Findings:
    """``beats`` count samples from the start of the record. In AF, none of them is S."""

    fs: float
    n_samples: int
    measured_s: float
    qualities: list[Quality]
    beats: Beats
    measured: Measured

    @property
    def in_af(self) -> bool:
        return self.measured.values.get(AF_SHARE.name) == 1


def findings(pieces: Iterable[Signals], model: FittedPipeline) -> Iterator[tuple[Findings, np.ndarray]]:
    """Each stretch's findings, and the marks of its recorded leads, as (lead, beat, wave, mark).

    A lead is left out for as long as it cannot be read. ``model`` tells AF from other rhythms.
    """
    seams = Seams()
    for stretch in stretches(pieces):
        fs, core, (leads, qualities) = stretch.signals.fs, stretch.core, stretch.readable()
        waves = find_waves(with_limb_leads(leads), fs)
        own, readable = seams.own_beats(stretch, waves), np.isfinite(waves.signal[:, core])
        beats, measured = classify_beats(waves).take(own), Measured()
        for name in np.array(waves.leads)[~readable.any(axis=1)]:
            measured.lacks(names(AMPLITUDES, name), "the lead cannot be read")
        measured = measure_shape(waves.of_beats(own), beats) | measured
        if len(beats.sample):
            measured |= _fibrillation(stretch, waves, "pr_ms" in measured.values, model)
        if measured.values.get(AF_SHARE.name):
            beats.kind[beats.kind == "S"] = "N"
        beats = replace(beats, sample=stretch.first + beats.sample)
        found = Findings(
            fs, core.stop - core.start, readable.any(axis=0).sum() / fs, qualities, beats, measured
        )
        yield found, stretch.first + waves.marks[[*map(waves.leads.index, leads)]][:, own]


def _fibrillation(stretch: Stretch, waves: Waves, conducted: bool, model: FittedPipeline) -> Measured:
    """A stretch is in AF if no P waves lead its beats, and the model says so."""
    if not conducted:
        core = replace(stretch.signals, values=stretch.signals.values[:, stretch.core])
        label, note = model.classify([core]).loc[0, ["label", "note"]]
        if not label:
            return Measured().lacks(names([AF_SHARE, *F_WAVES]), f"the rhythm is unknown ({note})")
        if model.classes.index(label) == model.af_class:
            return Measured({AF_SHARE.name: 1.0}) | measure_f_waves(waves, stretch.core)
    return Measured({AF_SHARE.name: 0.0}).lacks(names(F_WAVES), "not in AF")
