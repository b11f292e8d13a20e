"""Names for leads that have none, checked against the identities of Einthoven and Goldberger."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np

from afplatform.errors import FormatError
from afplatform.formats.options import INVERTED_AVR, LEAD_ORDERS
from afplatform.leads import LIMB_LEADS, TWELVE_LEADS, derivation

SAMPLES_COMPARED = 20_000
# A misfit is the largest error of an identity, as a share of the size of leads I and II.
_FITS = 0.3
_WEIGHTS = {lead: np.array(list((derivation(lead, ("I", "II")) or {}).values())) for lead in LIMB_LEADS[2:]}
_WEIGHTS[INVERTED_AVR] = -_WEIGHTS["aVR"]


def name_leads(
    signal: np.ndarray, given: Sequence[str], usual: Sequence[str] = ()
) -> tuple[Sequence[str], list[str]]:
    """Names for the rows of ``signal``, or none, and warnings.

    ``given`` are the user's. ``usual`` is the order of the file's format, which holds unless the signal refutes it.
    """
    if given and len(given) != len(signal):
        if len(signal) == 1:
            return (), []
        raise FormatError(
            f"it has {len(signal)} unnamed leads, but --lead-names gives {len(given)}; give one name for each"
        )
    names = given or (usual if len(usual) == len(signal) else ())
    if not names and len(signal) not in (len(LIMB_LEADS), len(TWELVE_LEADS)):
        return (), []
    products = _products(signal)
    misfit = _misfit(products, names) if names else np.inf
    better = _better_order(products, names or TWELVE_LEADS[: len(signal)], misfit)
    if given and better:
        raise FormatError(
            "its limb leads are not in the order that --lead-names gives; by the identities of Einthoven and "
            f"Goldberger they fit --lead-names {_spelled(better)}"
        )
    if names and not better:  # if no order fits, the checks on every reading say so
        return names, []
    remedy = (
        f"its limb leads fit --lead-names {_spelled(better)}" if better else "name them with --lead-names"
    )
    return (), [f"its {len(signal)} leads have no names; {remedy}"]


def _spelled(names: Sequence[str]) -> str:
    return next((key for key, order in LEAD_ORDERS.items() if order == tuple(names)), ",".join(names))


def _products(signal: np.ndarray) -> np.ndarray:
    """The covariance of the leads, from which the error of any identity follows."""
    present = signal[:, np.isfinite(signal).all(axis=0)]
    centred = present - present.mean(axis=1, keepdims=True) if present.size else present
    return centred @ centred.T


def _errors(products: np.ndarray, pair: Sequence[int], lead: str) -> np.ndarray:
    """For each row, its misfit as ``lead`` if the rows ``pair`` are I and II. Zero where those are flat."""
    (one, two), (a, b) = pair, _WEIGHTS[lead]
    expected = a * a * products[one, one] + 2 * a * b * products[one, two] + b * b * products[two, two]
    squares = products.diagonal() - 2 * (a * products[one] + b * products[two]) + expected
    size = (products[one, one] + products[two, two]) / 2
    return np.sqrt(np.abs(squares) / size) if size else np.zeros(len(products))


def _misfit(products: np.ndarray, names: Sequence[str]) -> float:
    if "I" not in names or "II" not in names:
        return 0.0
    pair = names.index("I"), names.index("II")
    errors = (_errors(products, pair, name)[row] for row, name in enumerate(names) if name in _WEIGHTS)
    return float(max(errors, default=0))


def _better_order(products: np.ndarray, names: Sequence[str], misfit: float) -> list[str]:
    """The same leads in an order that fits, and fits far better; else none. Chest leads keep their sequence."""
    bound = min(_FITS, (misfit - 0.02) / 3)
    best: dict[int, str] = {}
    derived = [name.lstrip("-") for name in names if name in _WEIGHTS]
    for pair in permutations(np.flatnonzero(products.diagonal()).tolist(), 2) if bound > 0 else ():
        places, worst = dict(zip(pair, ("I", "II"), strict=True)), 0.0
        for lead in derived:
            spellings = (lead, INVERTED_AVR) if lead == "aVR" else (lead,)
            errors = np.array([_errors(products, pair, spelling) for spelling in spellings])
            errors[:, list(places)] = np.inf
            spelling, row = divmod(int(errors.argmin()), len(products))
            places[row], worst = spellings[spelling], max(worst, errors.min())
            if worst >= bound:
                break
        else:
            best, bound = places, worst
    others = (name for name in names if name.lstrip("-") not in LIMB_LEADS)
    return [best.get(row) or next(others) for row in range(len(names))] if best else []
