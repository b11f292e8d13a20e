"""The sections of a pipeline file that say who is studied, and what is predicted of them."""

from typing import Any, Literal, Self

from pydantic import field_validator, model_validator

from afplatform import rhythms
from afplatform.settings import Section


class TargetSpec(Section):
    """A column to predict: its values, or whether it ``contains`` one of some codes or is ``at_least`` a number."""

    column: str
    """The column to predict. ``rhythm_annotations`` gives each window of a Holter its annotated rhythm."""
    contains: tuple[str, ...] = ()
    """Predict whether the cell lists this code, or any of these codes."""
    at_least: float | None = None
    """Predict whether the column's number is at least this."""
    empty: Literal["unknown", "negative"] = "unknown"
    """What an empty cell means under ``contains``. Records that are ``unknown`` are left out."""

    @model_validator(mode="before")
    @classmethod
    def _from_bare_name(cls, value: Any) -> Any:
        return {"column": value} if isinstance(value, str) else value

    @field_validator("contains", mode="before")
    @classmethod
    def _from_one_code(cls, value: Any) -> Any:
        return value if isinstance(value, list | tuple) else [value]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.at_least is not None and (self.contains or self.by_window):
            raise ValueError("at_least needs a column of numbers, and cannot be given together with contains")
        if self.empty == "negative" and not self.contains:
            raise ValueError("`empty: negative` is for lists of codes: add `contains: CODE`, or leave it out")
        return self

    @property
    def by_window(self) -> bool:
        return self.column == rhythms.COLUMN

    @property
    def classes(self) -> tuple[str, ...]:
        """The negative and the positive class; none if the classes are the column's values."""
        if self.at_least is not None:
            return f"{self.column} under {self.at_least:g}", f"{self.column} at least {self.at_least:g}"
        codes = " or ".join(self.contains)
        return (
            (f"neither {codes.replace(' or ', ' nor ')}" if self.contains[1:] else f"no {codes}", codes)
            if codes
            else ()
        )


class PerPatientSpec(Section):
    """Which one of a patient's records is studied, among all or among those ``before`` a column's date."""

    take: Literal["first", "last"]
    """Which of a patient's records, by their ``time``."""
    before: str | None = None
    """A column of dates, such as that of a stroke. Records from that day on are left out."""

    @model_validator(mode="before")
    @classmethod
    def _from_word(cls, value: Any) -> Any:
        return {"take": value} if isinstance(value, str) else value


class CovariateSpec(Section):
    """A column of text is ``categorical`` anyway; one of numbers only if that is set."""

    name: str
    """The column's name."""
    categorical: bool = False
    """Treat its numbers as categories, as for numbered wards. Text is categorical anyway."""

    @model_validator(mode="before")
    @classmethod
    def _from_bare_name(cls, value: Any) -> Any:
        return {"name": value} if isinstance(value, str) else value

    @field_validator("name")
    @classmethod
    def _describes_the_patient(cls, name: str) -> str:
        if name in ("record", "patient", "label", "split", rhythms.COLUMN):
            raise ValueError(f"{name} cannot be a covariate, since it may give the label away: leave it out")
        return name
