"""The retraining settings file."""

import contextlib
import os
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError
from pydantic import BeforeValidator, Field, PrivateAttr, ValidationInfo, field_validator

from afplatform.errors import UsageError
from afplatform.formats import ReadOptions
from afplatform.formats.labels.reader import LabelOptions
from afplatform.pipeline import Pipeline, built_in_pipelines, load_pipeline
from afplatform.released import check_format
from afplatform.retraining.promotion import Rule
from afplatform.settings import Section, plain_settings, read_yaml, validate

FORMAT_VERSION = 1
_NICKNAMES = {"@hourly": "0 * * * *", "@daily": "0 0 * * *", "@weekly": "0 0 * * 0", "@monthly": "0 0 1 * *"}

Text = Annotated[str, Field(min_length=1)]
_ONE_OR_MORE = BeforeValidator(lambda v: v if isinstance(v, list | tuple) else [v])
Texts = Annotated[tuple[Text, ...], _ONE_OR_MORE]


class LabelSettings(Section):
    columns: dict[str, str] = Field(default_factory=dict)
    """The table's own names for columns, as in ``{label: Diagnosis}``."""
    encoding: str | None = None
    """The table's code page, such as ``cp1250``."""
    sheet: str | None = None
    """The sheet of an xlsx table."""
    date_order: Literal["dmy", "mdy"] | None = None
    """Whether a date such as 01/02/2024 begins with the day or the month."""
    keep: Texts = ()
    """Columns to keep although they look like free text or dates."""


class AttentionSettings(Section):
    no_export_days: float | None = Field(default=14, gt=0)
    """How many days exports may stay away; ``null`` for any time."""
    empty_exports: bool = True
    """Whether an empty export folder is a concern. Set it to ``false`` if yours is emptied after each run."""
    rejected_share: float = Field(default=0.1, gt=0, le=1)
    """The share of new files whose rejection is a concern."""
    champion_loss: float = Field(default=0.05, gt=0, le=1)
    """The least fall in the champion's balanced accuracy that is a concern."""


class Config(Section):
    """A retraining, as its file gives it."""

    format_version: Literal[1] = 1
    """The version of the file's format."""
    pipeline: Text | dict[str, Any]
    """A built-in pipeline's name, or a pipeline file. The model is registered under its name."""
    store: Text
    """The store's folder or URL. It is created if need be."""
    exports: Texts = ()
    """Folders, files or glob patterns to ingest. Without any, a run uses what others put into the store."""
    labels: Texts | None = None
    """Label tables or glob patterns; the later table counts. By default, every ``labels`` or ``REFERENCE`` table in
    the exports. ``[]`` reads none."""
    annotations: Texts = ()
    """Tables of rhythm annotations, or glob patterns; the later table counts."""
    schedule: str | None = None
    """A cron expression such as ``"30 2 * * *"``, or ``@hourly``, ``@daily``, ``@weekly`` or ``@monthly``."""
    timezone: str | None = None
    """The schedule's zone, such as ``Europe/Vienna``. By default, the machine's."""
    overrides: dict[str, Any] = Field(default_factory=dict)
    """Changes to the pipeline under dotted keys, as in ``{evaluation.folds: 5}``."""
    held_out_share: float = Field(default=0.25, gt=0, lt=1)
    """The share of new patients that is held out for testing and never trained on."""
    rule: Rule = Rule()
    """What a challenger must show to become the champion."""
    auto_promote: bool = True
    """With ``false``, models are trained and compared, and promotion is left to ``promote``."""
    settle_s: float = Field(default=5.0, ge=0, le=3600)
    """How many seconds files are watched for changes before they are read."""
    fs: float | None = None
    """The sampling rate in Hz of files that do not give it."""
    units: str | None = None
    """``mV``, ``uV`` or ``V``, for files that do not give a unit."""
    channels: str | int | tuple[str | int, ...] | None = None
    """The channels or columns that hold the ECG, by name or number, for files that do not say."""
    lead_names: str | tuple[str, ...] | None = None
    """The names of unnamed leads, in their order in the file."""
    replace: bool = False
    """Let a file with other samples supersede a stored record of the same id."""
    pseudonymise_records: bool = False
    """Keep file and folder names out of a new store."""
    machine_rhythm: bool = False
    """Keep the rhythm that the device's own statement gives, as the column ``machine_rhythm``."""
    label_options: LabelSettings = LabelSettings()
    """How the label tables are read."""
    accept_labels: Texts = ()
    """New labels that may become classes."""
    attention: AttentionSettings = AttentionSettings()
    """When a person is asked to look."""
    notify: Texts = Field(default=(), repr=False)
    """Addresses to which notices are sent."""
    notify_also: Annotated[tuple[Literal["promoted", "resolved"], ...], _ONE_OR_MORE] = ()
    """Also send a notice for each new champion, or when a concern ends."""
    prometheus: Text | None = None
    """A ``.prom`` file for Prometheus, written after each run."""
    history: Text | None = None
    """An ``.html`` page of the model's history, written after each run."""
    predictions: Text | None = None
    """A folder for the champion's predictions for each export."""
    _folder: Path = PrivateAttr(default_factory=Path.cwd)
    _file: str = PrivateAttr(default="")

    @field_validator("schedule")
    @classmethod
    def _is_cron(cls, schedule: str | None) -> str | None:
        if schedule is None:
            return None
        schedule = _NICKNAMES.get(schedule, schedule)
        try:
            next(CronSim(schedule, datetime.now()))
        except (CronSimError, StopIteration) as error:
            cause = str(error).lower() or "it never comes"
            raise ValueError(f'{cause}; write a cron expression, such as "30 2 * * *" for 02:30') from None
        return schedule

    @field_validator("timezone")
    @classmethod
    def _is_zone(cls, timezone: str | None) -> str | None:
        try:
            return None if timezone is None else ZoneInfo(timezone).key
        except (KeyError, ValueError, OSError):
            raise ValueError(f"there is no zone {timezone!r}; write one such as Europe/Vienna") from None

    @field_validator("prometheus", "history")
    @classmethod
    def _has_its_ending(cls, path: str | None, key: ValidationInfo) -> str | None:
        ending = ".prom" if key.field_name == "prometheus" else ".html"
        if path is not None and not path.endswith(ending):
            raise ValueError(f"name a file that ends in {ending}")
        return path

    @property
    def file(self) -> str:
        """The absolute path of the file that these settings come from; empty for a dict."""
        return self._file

    def path(self, given: str) -> str:
        """A path as the file gives it, made absolute."""
        return os.path.abspath(self._folder / os.path.expanduser(given))

    @property
    def store_address(self) -> str:
        return self.store if "://" in self.store else self.path(self.store)

    def load_pipeline(self) -> Pipeline:
        source = self.pipeline
        if isinstance(source, str) and source not in built_in_pipelines():
            source = self.path(source)
        return load_pipeline(source, self.overrides)

    def read_options(self) -> ReadOptions:
        return ReadOptions(self.fs, self.units, self.channels, self.lead_names)

    def table_options(self) -> LabelOptions:
        return LabelOptions(**self.label_options.model_dump())

    def next_start(self, after: float) -> datetime:
        """The schedule's first moment after a Unix time."""
        zone = ZoneInfo(self.timezone) if self.timezone else None
        for start in CronSim(self.schedule or "", datetime.fromtimestamp(after, zone)):
            if start.timestamp() > after:  # local times repeat when the clocks go back
                return start
        raise UsageError(f"the schedule {self.schedule} never comes again")


def load_config(source: str | os.PathLike[str] | Mapping[str, Any]) -> Config:
    """The paths of a dict count from the current folder, and only a dict may hold its pipeline."""
    if isinstance(source, Mapping):
        path, content = "the retraining settings", plain_settings(source)
    elif isinstance((content := read_yaml(Path(path := os.fspath(source)))).get("pipeline"), dict):
        raise UsageError(f"{path}: pipeline must be the name of a built-in pipeline, or a file")
    check_format(f"{path} has retraining", content.get("format_version", 1), FORMAT_VERSION, UsageError)
    config = validate(Config, content, path)
    config._folder = Path(path).absolute().parent
    config._file = "" if isinstance(source, Mapping) else os.path.abspath(path)
    try:
        _check_predictions(config)
        config.read_options(), config.table_options(), config.load_pipeline()
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None
    return config


def _check_predictions(config: Config) -> None:
    for export in config.exports if config.predictions else ():
        if Path(config.path(config.predictions or "")).is_relative_to(config.path(export)):
            raise UsageError(
                f"predictions lies in {export}, where its tables would pass for ECGs: move it out"
            )


def salvage_config(file: str, store: str) -> Config:
    """What a file that `load_config` refuses still says about where to report."""
    settings: dict[str, Any] = {"pipeline": file, "store": store}
    for key in ("notify", "prometheus"):
        with contextlib.suppress(UsageError, KeyError):
            more = settings | {key: read_yaml(Path(file))[key]}
            validate(Config, more, file)
            settings = more
    config = validate(Config, settings, file)
    config._folder, config._file = Path(file).parent, file
    return config
