"""Looking at one file before it is trusted."""

import os
from typing import Any

from afplatform.errors import FormatError, UsageError
from afplatform.formats import ReadOptions, discover
from afplatform.formats.account import account_of, recognition
from afplatform.formats.files import File, printable
from afplatform.formats.options import Channels, LeadNames
from afplatform.formats.reading import narrowed


def inspect(
    path: str | os.PathLike[str],
    *,
    record: str | None = None,
    fs: float | None = None,
    units: str | None = None,
    channels: Channels = None,
    lead_names: LeadNames = None,
) -> dict[str, Any]:
    """Tell what is understood of one ECG file and why, or why it is refused.

    Apart from ``path`` itself, the answer holds no name, id, date, age or free text.

    Parameters
    ----------
    path : str or path
        An ECG file.
    record : str, default None
        Which record to describe, of a file that holds several. None is the first.
    fs : float, default None
        Sampling rate in Hz, for a file that does not give it.
    units : {"mV", "uV", "V", "nV"}, default None
        Unit of the samples, for a file that does not give it.
    channels : str, int or list of these, default None
        The columns of a text or array file that hold the ECG, by name or by number from 1.
    lead_names : str or list of str, default None
        Names for leads that have none, in their order: a list, ``"standard"`` or ``"cabrera"``.

    Returns
    -------
    dict
        Ready for JSON. It always has ``file``, ``records``, ``format``, ``readable``, ``reason`` and
        ``warnings``. A readable file also has ``leads``, ``fs`` and ``unit``, where each came from, and what
        the checks measured; docs/checking-files.md lists all keys.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import afplatform
    >>> ecg = afplatform.simulate("sinus", fs=250, duration_s=10, seed=1)
    >>> path = pathlib.Path(tempfile.mkdtemp()) / "strip.csv"
    >>> _ = path.write_text("II (mV)\\n" + "\\n".join(f"{value:.3f}" for value in ecg.signal))
    >>> afplatform.inspect(path)["reason"]
    'it does not give its sampling rate; pass --fs'
    >>> afplatform.inspect(path, fs=250)["fs_from"]
    '--fs'
    """
    options, name = ReadOptions(fs, units, channels, lead_names), os.fspath(path)
    if os.path.isdir(name):
        raise UsageError(
            f"{printable(name)} is a folder: name one file in it, or describe a store with `info`"
        )
    whole = discover([name])
    found = narrowed(whole, record, printable(name))
    facts = {
        "file": printable(name),
        "records": len(whole.sources) + len(whole.rejected),
        **recognition(found.sources[0].file if found.sources else File(name)),
    }
    try:
        if not found.sources:
            raise FormatError(found.rejected[0].reason if found.rejected else "it holds no ECG")
        return facts | {"readable": True, "reason": None} | account_of(found.sources[0], options)
    except FormatError as error:
        return facts | {"readable": False, "reason": str(error), "warnings": []}
