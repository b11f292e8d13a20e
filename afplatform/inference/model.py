"""A trained model, as users hold it."""

from pathlib import Path

import pandas as pd

from afplatform.cluster.pool import Cluster
from afplatform.errors import AfplatformError
from afplatform.folder import Address
from afplatform.formats import ReadOptions
from afplatform.formats.memory import Records
from afplatform.formats.options import Channels, LeadNames
from afplatform.inference.covariate_sources import CovariateInput
from afplatform.inference.fitted import FittedPipeline
from afplatform.inference.inputs import Inputs
from afplatform.inference.predictions import predict_inputs


class Model:
    """A trained model that takes raw ECG. `load_model` gives it.

    Attributes
    ----------
    name : str
        The name of the pipeline that trained it.
    classes : tuple of str
        The labels that it can give.
    features : tuple of str
        The columns that its first step takes: features, and then covariates.
    covariates : tuple of str
        What it needs to be told of a record besides the ECG.
    steps : tuple
        The fitted scikit-learn estimators, in order. The last is the classifier, of positions in ``classes``.
    pipeline : dict
        A copy of its whole pipeline, which `run` takes to train it again.

    Examples
    --------
    >>> import afplatform
    >>> afplatform.load_model()
    <Model af-any-lead: af, noisy, normal, other; any leads at 200 Hz, 851 features, two_opinions>
    """

    def __init__(self, fitted: FittedPipeline) -> None:
        self._fitted = fitted
        self.name, self.classes, self.features = fitted.pipeline.name, fitted.classes, fitted.columns
        self.pipeline, self.steps = fitted.pipeline.model_dump(mode="json"), fitted.chain.steps
        self.covariates = tuple(fitted.covariates.levels)

    def __repr__(self) -> str:
        signal, steps = self._fitted.pipeline.signal, self._fitted.pipeline.model.steps
        return (
            f"<Model {self.name}: {', '.join(self.classes)}; {signal.lead_title} at {signal.fs_hz:g} Hz, "
            f"{len(self.features)} features, {' > '.join(step.name for step in steps)}>"
        )

    def predict(
        self,
        record: Records,
        *,
        covariates: CovariateInput | None = None,
        lead: str | None = None,
        fs: float | None = None,
        units: str | None = None,
        channels: Channels = None,
        lead_names: LeadNames = None,
    ) -> pd.DataFrame:
        """Classify ECGs, in this process.

        Parameters
        ----------
        record : str, path, xarray.Dataset, array or dict, or a list of these
            Whatever `afplatform.predict` takes.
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

        Returns
        -------
        pandas.DataFrame
            ``record``, ``label``, ``p_<class>`` and ``note``, as from `afplatform.predict`.

        Examples
        --------
        >>> import afplatform
        >>> ecg = afplatform.simulate("af", fs=300, duration_s=30, seed=1)
        >>> afplatform.load_model().predict({"first": ecg})[["record", "label"]]
          record label
        0  first    af
        """
        inputs = Inputs.of(record, ReadOptions(fs, units, channels, lead_names))
        return predict_inputs(self._fitted.with_lead(lead), inputs, Cluster(0), None, None, covariates)

    def save(self, folder: Address) -> None:
        """Write the model as JSON and NumPy arrays, for `load_model` or ``--model``.

        Parameters
        ----------
        folder : str or path
            Where to write them. It is created if need be, and a model that is there is replaced.

        Examples
        --------
        >>> import tempfile
        >>> import afplatform
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     afplatform.load_model().save(folder)
        ...     afplatform.load_model(folder).name
        'af-any-lead'
        """
        try:
            self._fitted.save(Path(folder))
        except OSError as error:
            raise AfplatformError(f"cannot write the model to {folder}: {error.strerror}") from error


def unwrap(model: Model) -> FittedPipeline:
    """The internal object behind a Model."""
    return model._fitted
