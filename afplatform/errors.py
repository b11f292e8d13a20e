"""The errors that afplatform raises on purpose. Each message names the cause and any remedy."""


class AfplatformError(Exception):
    """Something that the user can put right. The command line prints it without a traceback.

    Examples
    --------
    >>> import afplatform
    >>> try:
    ...     afplatform.info("absent.zarr")
    ... except afplatform.AfplatformError as error:
    ...     print(type(error).__name__)
    StoreError
    """


class UsageError(AfplatformError, ValueError):
    """An argument or a setting is wrong.

    Examples
    --------
    >>> import afplatform
    >>> afplatform.predict([0.1, 0.2, 0.3])
    Traceback (most recent call last):
    afplatform.errors.UsageError: the sampling rate of an array is missing: give `fs` in Hz
    """


class FormatError(AfplatformError, ValueError):
    """A file cannot be read as an ECG or as a label table.

    Examples
    --------
    >>> import afplatform
    >>> afplatform.predict([])
    Traceback (most recent call last):
    afplatform.errors.FormatError: found no ECG in nothing: name ECG files, folders or a store
    """


class StoreError(AfplatformError):
    """A store is missing, damaged, or cannot be written.

    Examples
    --------
    >>> import afplatform
    >>> afplatform.info("absent.zarr")  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    afplatform.errors.StoreError: there is no store at ...absent.zarr: check the path, or create one ...
    """


class UnusableRecordError(AfplatformError):
    """A record was read but cannot be analysed: flat, too short, gappy, beatless, or without the lead.

    Examples
    --------
    >>> import afplatform
    >>> afplatform.plot([0.1] * 500, fs=100, lead="II", start_s=9)
    Traceback (most recent call last):
    afplatform.errors.UnusableRecordError: ECG: lead ECG has no signal from 9 s on; the record lasts 5 s
    """
