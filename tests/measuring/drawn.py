"""Twelve simulated leads whose waves begin and end at known times, and point in known directions."""

import numpy as np

from afplatform.leads import TWELVE_LEADS, with_limb_leads

CHEST = {"V1": -0.7, "V2": -0.9, "V3": 0.6, "V4": 1.1, "V5": 1.0, "V6": 0.8}


def drawn_record(
    *, fs=500, duration_s=10, rr_s=0.9, pr_s=0.16, qrs_s=0.09, qt_s=0.4, axes=(50, 40, 30), st_mv=0.0
):
    """Each wave is a rounded hump. P in V1 ends in a dip of 0.08 mV for 50 ms."""
    since = np.arange(round(duration_s * fs)) / fs % rr_s - 0.4

    def hump(start, length):
        return np.sin(np.pi * np.clip((since - start) / length, 0, 1)) ** 1.5

    p, t = hump(-pr_s, 0.1), hump(qt_s - 0.18, 0.18)
    qrs = hump(0, qrs_s) ** 4
    waves = [0.15 * p, 1.2 * qrs, 0.3 * t]
    leads = {
        lead: sum(wave * np.cos(np.radians(axis - angle)) for wave, axis in zip(waves, axes, strict=True))
        for lead, angle in (("I", 0), ("II", 60))
    }
    leads |= {lead: 0.06 * p + size * qrs + 0.25 * t for lead, size in CHEST.items()}
    leads["V1"] += 0.06 * (hump(-pr_s, 0.05) - p) - 0.08 * hump(0.05 - pr_s, 0.05)
    leads["V3"] += np.interp(since, [qrs_s / 2, qrs_s, qt_s - 0.1, qt_s], [0, st_mv, st_mv, 0])
    noise = np.random.default_rng(0).normal(0, 0.004, (len(leads), len(since)))
    leads = with_limb_leads({name: x + own for (name, x), own in zip(leads.items(), noise, strict=True)})
    return {"signal": np.array(list(leads.values())), "fs": fs, "leads": TWELVE_LEADS}
