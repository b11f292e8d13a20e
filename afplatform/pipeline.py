"""Pipeline files: what a study may choose, and where the built-in ones are."""

import logging
import os
import sys
from collections.abc import Mapping, Sequence
from fnmatch import filter as matching
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PositiveInt, ValidationError, field_validator, model_validator

from afplatform.cohort_settings import CovariateSpec, PerPatientSpec, TargetSpec
from afplatform.conditions import parse_condition
from afplatform.ecg.quality import SHORTEST_S
from afplatform.errors import UsageError
from afplatform.features.recipe import Recipe, build_feature_set
from afplatform.features.windows import SignalSpec
from afplatform.learning.decisions import OperatingPoint
from afplatform.learning.search import SearchSpec
from afplatform.learning.steps import build_step, check_parameters
from afplatform.overrides import assign, named_item
from afplatform.plugins import ComponentSpec
from afplatform.released import check_format
from afplatform.settings import Section, explain, plain_settings, read_yaml, validate

logger = logging.getLogger(__name__)

FORMAT_VERSION = 3
"""Format 2 is format 1 with ``excerpts``. Format 3 adds all that ``_raise_format`` names."""
PipelineSource = str | os.PathLike[str] | Mapping[str, Any]
Baseline = Literal["heart_rate", "age", "age_sex", "covariates", "measurements"]
Name = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]*$", max_length=100)]


def _later(default: Any, **limits: Any) -> Any:
    """A key of a later format. It is left out while unset, so that a copy of an older pipeline keeps its format."""
    return Field(default=default, exclude_if=lambda value: value == default, **limits)


class ModelSpec(Section):
    """Which columns a model sees, as glob patterns, and its steps, the last of them the classifier."""

    columns: tuple[str, ...] = Field(default=("*",), min_length=1)
    """The features that the model sees, as patterns such as ``V1.*``."""
    steps: tuple[ComponentSpec, ...] = Field(min_length=1)
    """Transformers, then one classifier. Each is fitted on the training records alone."""

    def select(self, names: Sequence[str]) -> np.ndarray:
        chosen: set[str] = set()
        for pattern in self.columns:
            if not (found := matching(names, pattern)):
                raise UsageError(
                    f"no feature matches the column pattern {pattern!r}: check its spelling, and `features`"
                )
            chosen.update(found)
        return np.flatnonzero([name in chosen for name in names])

    def with_settings(self, settings: Mapping[str, Any]) -> "ModelSpec":
        """As one of a search's candidates has it."""
        content = self.model_dump(mode="json")
        for key, value in settings.items():
            if key == "columns":
                content[key] = [value] if isinstance(value, str) else value
            elif step := named_item(content["steps"], key.rpartition(".")[0]):
                step[key.rpartition(".")[2]] = value
            else:
                steps = ", ".join(step.name for step in self.steps)
                raise UsageError(f"search: {key} is neither columns nor STEP.PARAMETER for one of {steps}")
        return validate(ModelSpec, content, "search")


class VariantSpec(Section):
    """Another model scored on the same splits. What it leaves out is as in the main model."""

    columns: tuple[str, ...] | None = Field(default=None, min_length=1)
    """The features that this variant sees. By default, those of the main model."""
    steps: tuple[ComponentSpec, ...] | None = Field(default=None, min_length=1)
    """Its steps. By default, those of the main model."""


class ExcerptSpec(Section):
    """Short windows from a share of the longer records, which are trained on beside the records themselves."""

    window_s: float = Field(ge=0.25)
    """The excerpts' length in seconds, from ``signal.shortest_s`` to under ``signal.window_s``."""
    share: float = Field(default=1.0, gt=0, le=1)
    """The share that gives an excerpt, of the training records that last twice as long or more."""


class EvaluationSpec(Section):
    method: Literal["cross_validation", "leave_one_out", "bootstrap", "split", "by_group", "by_time"] = (
        "cross_validation"
    )
    """How patients are divided into training and test sets. ``split`` follows the label table's column of that name;
    ``by_group`` and ``by_time`` test each site or period in turn."""
    folds: int = Field(default=10, ge=2)
    """The number of folds under ``cross_validation``."""
    resamples: int = Field(default=1000, ge=2)
    """The number of training sets under ``bootstrap``, and of the draws of patients behind each interval, which are
    never fewer than 200."""
    train_sizes: tuple[tuple[PositiveInt, PositiveInt] | PositiveInt, ...] = ()
    """Under ``bootstrap``, the patients to train on: a number per class, or ``[positive, negative]``. The first size
    that fits the cohort gives the headline score."""
    positive: str | None = None
    """The class that sensitivity refers to. By default AF, ``1``, ``true`` or ``yes``, or else the rarer one."""
    prevalence: float | None = _later(None, gt=0, lt=1)
    """The share of the positive class where the model is to be used. The report then gives PPV and NPV for it too."""
    by: str | None = _later(None)
    """The column that holds the groups of ``by_group``, such as ``site``, or the dates of ``by_time``, by default
    ``time``."""
    cuts: tuple[str, ...] = _later(())
    """Under ``by_time``, where each period but the first begins. By default, each calendar year."""

    @model_validator(mode="after")
    def _check_by(self) -> Self:
        if self.method == "by_group" and not self.by:
            raise ValueError("by_group needs a column, as in `by: site`")
        if (self.by and not self.divided_by) or (self.cuts and self.method != "by_time"):
            raise ValueError("`by` needs the method by_group or by_time, and `cuts` needs by_time")
        return self

    @property
    def divided_by(self) -> str | None:
        """The column whose values or periods are tested in turn."""
        return self.by or "time" if self.method.startswith("by_") else None


class Pipeline(Section):
    """One study, as a pipeline file gives it."""

    format_version: Literal[1, 2, 3] = 1
    """The version of the file's format. It is raised by itself when a later key is used."""
    name: Name
    """The name of the MLflow experiment and of the registered model. By default, the file's name."""
    description: str = ""
    """What the study is for, in your own words."""
    where: str | None = _later(None)
    """Study only the records that meet this condition, as in ``site == 'north' and age >= 50``."""
    target: TargetSpec | None = _later(None)
    """What is predicted, if not the label: the name of another column, or the keys below."""
    per_patient: PerPatientSpec | None = _later(None)
    """Study one record of each patient: ``first``, ``last``, or the keys below."""
    quality: Literal["any", "acceptable"] = _later("any")
    """``acceptable`` leaves out records of unacceptable signal quality."""
    signal: SignalSpec
    """Which leads are read, and how they are filtered and cut into windows."""
    features: tuple[ComponentSpec, ...] = Field(min_length=1)
    """The feature sets that are computed for each window."""
    covariates: tuple[CovariateSpec, ...] = _later(())
    """Columns of the store, such as ``[age, sex]``, that the model gets beside the features. They bring a baseline of
    their own, which shows whether the ECG adds anything."""
    excerpts: ExcerptSpec | None = _later(None)
    """Also train on short windows from the middle of longer records. These are in no score."""
    model: ModelSpec
    """The model that is evaluated and registered."""
    operating_point: OperatingPoint | None = _later(None)
    """How probabilities become a label: ``sensitivity >= 0.95``, ``most_probable``, or the keys below. By default it
    suits the headline metric."""
    search: SearchSpec | None = _later(None)
    """Settings of the main model to choose among, inside each training set."""
    variants: dict[Name, VariantSpec] = Field(default_factory=dict)
    """Other models, by names of your choice, that are scored on the same splits and not registered."""
    episodes: Name | None = _later(None)
    """Under ``leads: any``, the variant that is registered with the model to find AF episodes. Choose one with cheap
    features."""
    evaluation: EvaluationSpec = EvaluationSpec()
    """How the model is scored on patients that it was not trained on."""
    baselines: tuple[Baseline, ...] = ("heart_rate", "age_sex")
    """Simple models that yours is tested against. ``measurements`` has the standard intervals and axes."""
    relabel: dict[str, str | None] = Field(default_factory=dict)
    """Labels to rename, or with ``null`` to leave out, as in ``{AFL: null, N: normal}``."""
    seed: int = Field(default=0, ge=0, lt=2**32)
    """The seed of the splits and the models."""

    @model_validator(mode="after")
    def _raise_format(self) -> Self:
        """So that an earlier release refuses a copy of this pipeline by its format."""
        evaluation = self.evaluation
        third: list[Any] = [
            self.selects,
            self.signal.leads,
            self.covariates,
            self.operating_point is not None,
            self.search,
        ]
        third += [evaluation.prevalence, evaluation.by, evaluation.cuts, self.needs_acceptable]
        third += ["measurements" in self.baselines]
        vars(self)["format_version"] = max(
            self.format_version, 3 if any(third) else 2 if self.excerpts else 1
        )
        return self

    @field_validator("where")
    @classmethod
    def _check_where(cls, where: str | None) -> str | None:
        return where if where and parse_condition(where) else None

    @model_validator(mode="after")
    def _check_covariates(self) -> Self:
        names = [covariate.name for covariate in self.covariates]
        if self.target and self.target.column in names:
            raise ValueError(f"{self.target.column} is the target, so it cannot be a covariate too")
        if len(set(names)) < len(names):
            raise ValueError("a covariate is named twice: remove one")
        if "covariates" in self.baselines and not names:
            raise ValueError("the baseline `covariates` needs a list of them, as in `covariates: [age, sex]`")
        return self

    @model_validator(mode="after")
    def _check_quality(self) -> Self:
        if self.needs_acceptable and self.by_window and self.signal.window_s < SHORTEST_S:
            raise ValueError(f"the quality of a window needs a signal.window_s of {SHORTEST_S:g} or more")
        return self

    @property
    def needs_acceptable(self) -> bool:
        return self.quality == "acceptable"

    @model_validator(mode="after")
    def _check_episodes(self) -> Self:
        if self.episodes and not (self.episodes in self.variants and self.signal.any_lead):
            raise ValueError("episodes must name one of the variants, and needs `leads: any` under signal")
        return self

    @property
    def selects(self) -> bool:
        """Whether it studies anything but all labelled records under their labels."""
        return bool(self.where or self.target or self.per_patient or self.evaluation.divided_by)

    @property
    def by_window(self) -> bool:
        return self.target is not None and self.target.by_window

    def store_columns(self) -> dict[str, list[str]]:
        """The columns of the record table that each key names."""
        named: dict[str, list[Any]] = {
            "where": parse_condition(self.where).columns() if self.where else [],
            "target": [self.target and self.target.column],
            "per_patient": [self.per_patient and self.per_patient.before],
            "covariates": [covariate.name for covariate in self.covariates],
            "evaluation.by": [self.evaluation.divided_by],
        }
        return {key: [name for name in names if isinstance(name, str)] for key, names in named.items()}

    def recipe(self) -> Recipe:
        sets = []
        for component in self.features:
            try:
                sets.append(build_feature_set(component, len(self.signal.listed) or 1))
            except ValidationError as error:
                raise UsageError(f"the feature set {component.name}: {explain(error)}") from None
        return Recipe(self.signal, tuple(sets))

    def variant(self, name: str) -> ModelSpec:
        spec = self.variants[name]
        return ModelSpec(columns=spec.columns or self.model.columns, steps=spec.steps or self.model.steps)

    def check(self) -> None:
        """Find now whatever would stop the study later."""
        names = self.recipe().columns
        if shared := set(names) & {covariate.name for covariate in self.covariates}:
            raise UsageError(f"the covariate {min(shared)} has the name of a feature: rename its column")
        tried = self.search.candidates(self.seed) if self.search else []
        for model in [self.model, *map(self.variant, self.variants), *map(self.model.with_settings, tried)]:
            model.select(names)
            for position, component in enumerate(model.steps, 1):
                check_parameters(component)
                needed = "predict_proba" if position == len(model.steps) else "transform"
                if not hasattr(build_step(component), needed):
                    raise UsageError(
                        f"the step {component.name} has no {needed}: steps are transformers, then one classifier"
                    )


def built_in_pipelines() -> dict[str, Path]:
    """The pipeline files that ship with afplatform, by name."""
    package = Path(__file__).parent
    folder = package / "pipelines" if (package / "pipelines").is_dir() else package.parent / "pipelines"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def load_pipeline(pipeline: PipelineSource, overrides: Mapping[str, Any] | None = None) -> Pipeline:
    """A built-in pipeline by name, a file or a dict. Overrides have dotted keys, such as ``evaluation.folds``."""
    if isinstance(pipeline, Mapping):
        source, path, content = "the pipeline", Path("pipeline"), plain_settings(pipeline)
    else:
        source, built_in = str(pipeline), built_in_pipelines()
        if not os.path.isfile(path := built_in.get(source, Path(source))):
            raise UsageError(
                f"there is no pipeline {source}: give a YAML file, a dict or one of {', '.join(built_in)}"
            )
        content = read_yaml(path)
    content = {"name": path.stem} | content
    check_format(f"{source} has pipeline", content.get("format_version", 1), FORMAT_VERSION, UsageError)
    loaded = validate(Pipeline, content, source)
    if overrides:
        content = loaded.model_dump(mode="json")
        for key, value in sorted(
            plain_settings(overrides).items(), key=lambda item: item[0] != "evaluation.method"
        ):
            assign(content, key, value, source)
        loaded = validate(Pipeline, content, f"{source} with --set")
        if "evaluation.folds" in overrides and loaded.evaluation.method != "cross_validation":
            logger.warning(
                "%s: evaluation.folds has no effect under the method %s", source, loaded.evaluation.method
            )
    _find_neighbours(loaded, path.resolve().parent)
    try:
        loaded.check()
    except UsageError as error:
        raise UsageError(f"{source}: {error}") from None
    return loaded


def _find_neighbours(pipeline: Pipeline, folder: Path) -> None:
    """Let ``module:Class`` name a module, and ``onnx`` a file, that lies beside the pipeline file."""
    for network in (component for component in pipeline.features if component.name == "onnx"):
        if network.model_extra and "file" in network.model_extra:
            network.model_extra["file"] = str(folder / os.path.expanduser(str(network.model_extra["file"])))
    variant_steps = [step for variant in pipeline.variants.values() for step in variant.steps or ()]
    for component in (*pipeline.features, *pipeline.model.steps, *variant_steps):
        module, colon, _ = component.name.partition(":")
        if colon and (folder / f"{module}.py").is_file() and str(folder) not in sys.path:
            sys.path.append(str(folder))
