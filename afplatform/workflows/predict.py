"""Loading a model, and applying it to files, stores and records in memory."""

import logging
import os
from pathlib import Path

import pandas as pd

from afplatform.cluster.pool import Cluster
from afplatform.errors import UsageError
from afplatform.folder import Address
from afplatform.formats import ReadOptions
from afplatform.formats.memory import Records
from afplatform.formats.options import Channels, LeadNames
from afplatform.inference import bundled
from afplatform.inference.covariate_sources import CovariateInput
from afplatform.inference.episodes import unanalysed_path
from afplatform.inference.fitted import FittedPipeline
from afplatform.inference.inputs import Inputs
from afplatform.inference.model import Model, unwrap
from afplatform.inference.predictions import predict_inputs
from afplatform.messages import first_few
from afplatform.tables import check_output

logger = logging.getLogger(__name__)


def load_model(name: Address | None = None) -> Model:
    """Load a trained model.

    Parameters
    ----------
    name : str or path, default None
        A registered model as ``NAME`` (its champion), ``NAME@alias`` or ``NAME/version``, or a folder that
        `Model.save` wrote. None and ``"bundled"`` give the AF model that ships with afplatform, and
        ``"bundled-0.2.0"`` the single-lead one of that release.

    Returns
    -------
    Model
        The model, ready to predict.

    Examples
    --------
    >>> import afplatform
    >>> afplatform.load_model().classes
    ('af', 'noisy', 'normal', 'other')
    """
    return Model(load_fitted(name))


def load_fitted(model: Address | Model | None) -> FittedPipeline:
    if isinstance(model, Model):
        return unwrap(model)
    if model is None or (isinstance(model, str) and model in bundled.FOLDERS):
        return FittedPipeline.load(bundled.FOLDERS[model or bundled.NAME])
    if not isinstance(model, str | os.PathLike):
        raise UsageError(f"the model must be a name, a folder or a Model, not a {type(model).__name__}")
    if Path(model, "model.json").is_file():
        return FittedPipeline.load(Path(model))
    from afplatform.tracking.registry import load_registered  # the bundled model needs no MLflow
    from afplatform.tracking.runs import Tracker

    return load_registered(Tracker(), os.fspath(model))


def predict(
    paths: Records,
    model: Address | Model | None = None,
    *,
    out: Address | None = None,
    episodes: Address | None = None,
    report: Address | None = None,
    covariates: CovariateInput | None = None,
    lead: str | None = None,
    fs: float | None = None,
    units: str | None = None,
    channels: Channels = None,
    lead_names: LeadNames = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Classify ECGs with a model, and optionally find their AF episodes.

    Parameters
    ----------
    paths : str, path, xarray.Dataset, array or dict, or a list of these
        ECG files, folders, zips and stores, or records in memory: a Dataset from `read` or `signals`; an
        array of (time,) or (lead, time) with ``fs``; a dict with ``signal``, ``fs`` and optionally ``leads``
        and ``record``; or a dict of such records by id.
    model : str, path or Model, default None
        As for `load_model`, or a loaded model. None is the bundled AF model.
    out : str or path, default None
        A CSV or Parquet file to write the predictions to. If the model gives an ``index`` and the records
        have a patient and a time, its time course is written beside it, as a table and a plot.
    episodes : str or path, default None
        A CSV or Parquet file to write AF onsets and offsets to. A long record with any episode is then
        labelled AF.
    report : str or path, default None
        A folder to write a Holter report for each record to, as one HTML page. Unless ``episodes`` names
        another place, ``episodes.csv`` is written there too.
    covariates : str, path, pandas.DataFrame or dict, default None
        For a model that takes covariates: a table of them with ``record`` or ``patient``, or a dict of values
        for all records. They override what the store or the file says.
    lead : str, default None
        Use this lead alone. None leaves the choice to the model.
    fs : float, default None
        Sampling rate in Hz, for arrays and for files that do not give it.
    units : {"mV", "uV", "V", "nV"}, default None
        Unit of the samples, for files that do not give it. An array is taken as mV unless this says otherwise.
    channels : str, int or list of these, default None
        The columns of a text or array file that hold the ECG, by name or by number from 1.
    lead_names : str or list of str, default None
        Names for leads that have none, in their order: a list, ``"standard"`` or ``"cabrera"``.
    workers : int, default None
        Local worker processes; 0 works in this process. None is one per core, or none for a small job.
    scheduler : str, default None
        The address of a running Dask cluster to use instead, such as ``tcp://127.0.0.1:8786``.
    progress : bool, default False
        Show progress bars on stderr.

    Returns
    -------
    pandas.DataFrame
        ``record``, ``label``, ``p_<class>`` and ``note``: files and stores in order of id, then the records
        in memory in the order given. A record that cannot be classified has an empty label and the reason in
        ``note``. With ``episodes`` there are also ``episodes``, ``burden``, and the seconds in AF, analysed and
        not: ``af_s``, ``judged_s`` and ``unjudged_s``. ``attrs["rejected"]`` lists the records that could not
        be read, and ``attrs["course"]`` the files of the time course.

    Examples
    --------
    >>> import afplatform
    >>> ecg = afplatform.simulate("af", fs=300, duration_s=30, seed=1)
    >>> afplatform.predict(ecg.signal, fs=300)["label"].tolist()
    ['af']
    """
    if report is not None:
        beside = check_output(Path(report, "episodes.csv"))
        episodes = beside if episodes is None else episodes
    path, episodes_path = (None if target is None else check_output(target) for target in (out, episodes))
    inputs = Inputs.of(paths, ReadOptions(fs, units, channels, lead_names))
    outputs = [("--out", path)] if path else []
    if episodes_path:
        outputs += [("--episodes", episodes_path), ("--episodes", unanalysed_path(episodes_path))]
    inputs.check_outputs(outputs, covariates if isinstance(covariates, str | os.PathLike) else None)
    fitted = load_fitted(model).with_lead(lead)
    if episodes_path and fitted.af_class is None:
        raise UsageError(
            f"episodes need a model with a class named af, AF or A, and {fitted.pipeline.name} has "
            f"{first_few(fitted.classes)}: name another model, or train it with relabel"
        )
    if episodes_path and fitted.covariates:
        raise UsageError(
            f"episodes need a model of the ECG alone, and {fitted.pipeline.name} takes covariates"
        )
    if episodes_path and fitted.pipeline.operating_point:
        logger.warning(
            "episodes follow the probabilities, and not the operating point of %s", fitted.pipeline.name
        )
    reporter = None
    if report is not None:
        from afplatform.reports.holter import HolterReports  # Matplotlib is slow to import

        reporter = HolterReports(Path(report), fitted)
    with Cluster(workers, scheduler, progress) as cluster:
        return predict_inputs(fitted, inputs, cluster, path, episodes_path, covariates, reporter)
