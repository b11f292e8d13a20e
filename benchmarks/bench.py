"""What a benchmark is given, and what it gives back."""

from dataclasses import dataclass
from pathlib import Path


class CannotMeasure(Exception):
    """Something that a benchmark needs is not there. The other benchmarks still run."""


@dataclass(frozen=True)
class Bench:
    """``inputs`` keeps what is generated, for the next run; ``scratch`` is emptied after each benchmark."""

    data: Path | None
    inputs: Path
    scratch: Path
    records: int
    tftb_python: str | None

    def headers(self, database: str) -> list[Path]:
        """The first ``records`` records of a public database."""
        found = sorted((self.data / database).glob("*.hea")) if self.data else []
        if not found:
            raise CannotMeasure(f"set AFPLATFORM_TEST_DATA to a folder that holds {database}/")
        return found[: self.records]


@dataclass(frozen=True)
class Row:
    """One line of the table. ``basis`` has the measurements that ``value`` comes from."""

    work: str
    value: float
    unit: str
    basis: str = ""
    at_least: float | None = None
    at_most: float | None = None

    @property
    def target(self) -> str:
        if self.at_least is not None:
            return f"≥ {self.at_least:g}{self.unit}{'' if self.value >= self.at_least else ', **missed**'}"
        if self.at_most is not None:
            return f"≤ {self.at_most:g}{self.unit}{'' if self.value <= self.at_most else ', **missed**'}"
        return ""

    def __str__(self) -> str:
        return f"| {self.work} | {self.basis} | {rounded(self.value)}{self.unit} | {self.target} |"


def rounded(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def speedup(work: str, peer: str, ours_s: float, peer_s: float, at_least: float | None) -> Row:
    basis = f"{rounded(1e3 * ours_s)} ms; {peer} {rounded(1e3 * peer_s)} ms"
    return Row(work, peer_s / ours_s, "x", basis, at_least=at_least)
