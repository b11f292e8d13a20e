"""The command that looks at one file."""

from typing import Annotated, Any

from typer import Argument, Exit, Option

import afplatform
from afplatform.cli import options
from afplatform.cli.output import show, show_json

_LIMB_LEADS = {
    True: "agree with Einthoven's law",
    False: "break Einthoven's law",
    None: "not checked: that takes three, recorded at the same time",
}


def inspect(
    file: Annotated[str, Argument(metavar="FILE", help="An ECG file.")],
    record: Annotated[
        str | None, Option(metavar="ID", help="A record of a file that holds several. Default: the first.")
    ] = None,
    fs: options.Rate = None,
    units: options.Units = None,
    channels: options.Channels = None,
    lead_names: options.LeadNames = None,
    as_json: options.Json = False,
) -> None:
    """Show how one ECG file is read, or why it is refused.

    It gives the leads, rate, unit and heart rate, and shows no patient details.

    \b
    Example:
      afplatform inspect export.csv --fs 500 --units uV
    """
    facts = afplatform.inspect(
        file, record=record, fs=fs, units=units, channels=channels, lead_names=lead_names
    )
    if as_json:
        show_json(facts)
    else:
        for name, text in filter(all, _rows(facts)):
            show(f"{name:<15}{text}")
    if not facts["readable"]:
        raise Exit(options.REJECTED_INPUTS)


def _rows(facts: dict[str, Any]) -> list[tuple[str, str]]:
    """A row without text is not shown."""
    known = f"{facts['format']}, by {facts['format_from']}"
    rows = [
        ("file", facts["file"]),
        (
            "records",
            f"{facts['records']}, of which one is described; --record chooses it" * (facts["records"] > 1),
        ),
        ("format", known if facts["format"] else "not recognised"),
    ]
    if not facts["readable"]:
        return [*rows, ("refused", facts["reason"])]
    measured, given = facts["heart_rate_bpm"], facts["file_heart_rate_bpm"]
    pulse = f"about {measured} bpm" if measured else "no beats were found"
    stated = (
        facts["machine_rhythm"] or "the device's statement gives none of AF, AFL, sinus and paced for sure"
    )
    present = ", ".join(facts["details_present"])
    return [
        *rows,
        ("leads", f"{' '.join(facts['leads'])}, with names from {facts['leads_from']}"),
        ("derived leads", " ".join(facts["derived_leads"])),
        ("sampling rate", f"{facts['fs']:g} Hz, from {facts['fs_from']}"),
        ("unit", f"{facts['unit']}, from {facts['unit_from']}"),
        ("resolution", f"{facts['resolution_uv']:g} uV"),
        ("length", f"{facts['duration_s']:g} s, {facts['n_samples']:,} samples"),
        ("amplitude", f"{facts['amplitude_mv']:g} mV from trough to peak, in the largest lead"),
        ("heart rate", pulse + (f"; the file gives {given:g} bpm" if given else "")),
        ("limb leads", _LIMB_LEADS[facts["limb_leads_agree"]]),
        ("device", facts["device"]),
        ("also holds", present and f"{present} (not shown)"),
        ("diagnoses", " ".join(facts["diagnoses"])),
        ("machine rhythm", stated * facts["has_statement"]),
        ("annotations", " ".join(facts["annotated_rhythms"])),
        *([("warning", warning) for warning in facts["warnings"]] or [("warnings", "none")]),
    ]
