"""The verdicts on the quality of a store's records, which are computed and cached as features are."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from afplatform.ecg import quality
from afplatform.features.base import FeatureSet
from afplatform.features.recipe import Recipe
from afplatform.features.strip import Strip
from afplatform.features.table import FeatureTable
from afplatform.features.windows import SignalSpec
from afplatform.leads import STANDARD_LEADS
from afplatform.recording import Signals
from afplatform.store.collection import Snapshot


class _Verdict(FeatureSet):
    """Only names the column: quality is of the raw leads, which no strip holds."""

    reads = "leads"

    def names(self, fs: float, n_samples: int) -> list[str]:
        return ["acceptable_share"]

    def compute(self, strip: Strip) -> np.ndarray:
        raise NotImplementedError


@dataclass(frozen=True)
class QualityCheck(Recipe):
    """A row for each record, or for each ``window_s`` of it, whose ``problem`` says why it is unacceptable."""

    window_s: float | None = None

    @classmethod
    def of(cls, snapshot: Snapshot, window_s: float | None = None) -> "QualityCheck":
        """``signal`` serves only to time a record like the store's, which sizes the tasks."""
        n_leads = round(snapshot.records["leads"].str.count(" ").mean()) + 1
        fs = float(np.clip(snapshot.records["fs"].median(), 100, 1000))
        like = SignalSpec(leads=STANDARD_LEADS[:n_leads], fs_hz=fs, window_s=10)
        return cls(like, (_Verdict(),), window_s=window_s)

    def fingerprint(self, feature_set: FeatureSet, lead: str = "") -> str:
        return f"quality-{quality.VERSION}" + (f"-{self.window_s!r}s" if self.window_s else "")

    def extract(self, records: Sequence[Signals]) -> list[FeatureTable]:
        return [FeatureTable.stack([self._rows(signals) for signals in records], range(len(records)))]

    def _rows(self, signals: Signals) -> FeatureTable:
        edges = np.array([0, signals.n_samples])
        if self.window_s:  # as a study of annotations counts them
            count = max(1, int((signals.n_samples + 1) / signals.fs // self.window_s))
            edges = np.rint(np.arange(count + 1) * self.window_s * signals.fs).astype(int).clip(max=edges[1])
        found = (quality.assess_signals(signals, *span) for span in pairwise(edges.tolist()))
        problems, shares = zip(*((own.problem, [own.acceptable_share]) for own in found), strict=True)
        return FeatureTable(
            np.zeros(len(shares), int), edges[:-1] / signals.fs, np.array(problems, object), np.array(shares)
        )
