"""Commands that retrain, and that move and list champions."""

import json
import sys
from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

import afplatform
from afplatform.cli import options
from afplatform.cli.output import say, show, show_json, show_table
from afplatform.errors import UsageError

if TYPE_CHECKING:
    import pandas as pd

    from afplatform.retraining.result import RetrainResult

NEEDS_ATTENTION = 4
"""The exit code under --strict when a person should look."""

_FEATURES_SHOWN = 5
_Config = Annotated[
    str, Argument(metavar="CONFIG", help="A YAML file that names the pipeline, the store and the exports.")
]
_Strict = Annotated[bool, Option("--strict", help="Exit with code 4 if something needs attention.")]
_Reason = Annotated[str, Option(metavar="TEXT", help="Why; kept with the version in MLflow.")]


def retrain(
    config: _Config,
    once: Annotated[bool, Option("--once", help="Run now and end, whatever the schedule says.")] = False,
    strict: _Strict = False,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object for each run.")] = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Train on new exports, and use the new model if it is better.

    It trains a new version, the challenger, and compares it with the one in use, the champion. Without
    --once it keeps running, and retrains on the file's schedule.

    \b
    Example:
      afplatform retrain retrain.yaml --once --strict
    """
    if strict and not once:
        raise UsageError(
            "--strict sets the exit code of one run: add --once, or ask `afplatform status --strict`"
        )

    def report(result: "RetrainResult") -> None:
        if as_json:
            print(json.dumps(result.to_dict(), indent=2 if once else None))
        else:
            _show_retraining(result)
        sys.stdout.flush()  # a service's log is a pipe, and the next run may be days away

    where = options.where(workers, scheduler)
    result = afplatform.retrain(config, once=once, on_result=report, raise_on_failure=not strict, **where)
    if strict and (result.attention or result.decision == "failed"):
        raise Exit(NEEDS_ATTENTION)
    if result.rejected:
        raise Exit(options.REJECTED_INPUTS)


def _show_retraining(result: "RetrainResult") -> None:
    if result.run_id:
        show(
            f"{result.new_records} new records, {result.new_labels} new or changed labels; "
            f"features computed for {result.features_computed} records"
        )
        _show_drift(result.drift)
    compared = {"new to the champion": result.test, "held-out patients": result.held_out}
    compared["earlier labels"] = result.earlier_labels
    rows = [
        (title, c.patients, c.metric, f"{c.champion:.3f}", f"{c.challenger:.3f}", f"{c.gain:+.3f}")
        for title, c in compared.items()
        if c
    ]
    if rows:
        show_table(
            [("compared on", "patients", "metric", "champion", "challenger", "gain (95% interval)"), *rows]
        )
    for path in result.predictions:
        show(f"predictions: {path}")
    show(result)


def _show_drift(drift: "pd.DataFrame") -> None:
    if drift.empty:
        return
    features, shares = drift[drift["kind"] == "feature"], drift[drift["kind"] != "feature"]
    moved = features[features["drifted"]]
    rows = [("drift", "", "training", "new", "")]
    for row in shares.itertuples():
        rows.append((row.kind, row.name, f"{row.training:.1%}", f"{row.new:.1%}", "drifted" * row.drifted))
    for row in moved.head(_FEATURES_SHOWN).itertuples():
        rows.append(("median", row.name, f"{row.training:.4g}", f"{row.new:.4g}", "drifted"))
    show_table(rows)
    if len(features):
        show(f"{len(moved)} of {len(features)} features drifted")


def status(
    config: _Config,
    history: Annotated[
        str | None, Option(metavar="PAGE.html", help="Write the model's history as one page.")
    ] = None,
    acknowledge: Annotated[
        list[str] | None,
        Option(metavar="KIND", help="Accept a concern, such as drift, until it changes or comes back."),
    ] = None,
    test_notice: Annotated[
        bool, Option("--test-notice", help="Send a test to each address for notices.")
    ] = False,
    strict: _Strict = False,
    as_json: options.Json = False,
) -> None:
    """Show how retraining is going, and what needs attention.

    \b
    Example:
      afplatform status retrain.yaml --history history.html
    """
    found = afplatform.status(config, history=history, acknowledge=acknowledge or (), test_notice=test_notice)
    if test_notice:
        say("the test notice was delivered")
    if history:
        say(f"wrote {history}")
    if as_json:
        show_json(found)
    else:
        _show_status(found)
    if strict and found["attention"]:
        raise Exit(NEEDS_ATTENTION)


def _local(moment: str) -> str:
    return f"{datetime.fromisoformat(moment).astimezone():%Y-%m-%d %H:%M}"


def _show_status(found: dict[str, Any]) -> None:
    show(
        f"champion: {found['model']}/{found['champion']}" if found["champion"] else "there is no champion yet"
    )
    for key in ("last_export", "running_since", "next_run"):
        if found[key]:
            show(f"{key.replace('_', ' ')}: {_local(found[key])}")
    rows = [
        (
            _local(run["time"]),
            run["decision"].replace("_", " "),
            *(run[key] for key in ("new_records", "new_labels", "rejected")),
            run["challenger"] or "",
            ", ".join(run["raised"]),
        )
        for run in found["last_runs"]
    ]
    show()
    if rows:
        show_table(
            [("run", "outcome", "new records", "new labels", "rejected", "challenger", "raised"), *rows]
        )
    else:
        show("no retraining has run yet")
    show()
    for concern in found["concerns"]:
        title = "acknowledged" if concern["acknowledged"] else "attention"
        show(f"{title} ({concern['kind']}, since {_local(concern['since'])}): {concern['sentence']}")
    if not found["attention"]:
        show("nothing needs attention")


def promote(
    model: Annotated[
        str,
        Argument(
            metavar="NAME[/version|@alias]",
            help="A model's version. NAME alone is the last that retrain trained.",
        ),
    ],
    version: Annotated[
        int | None, Argument(metavar="[VERSION]", min=1, help="The same as NAME/VERSION.")
    ] = None,
    reason: _Reason = "",
    as_json: options.Json = False,
) -> None:
    """Choose which version of a model is used.

    That version becomes the champion, which is what the model's name alone stands for.

    \b
    Example:
      afplatform promote ward/2 --reason "approved at the monthly review"
    """
    _show_move(afplatform.promote(model, version, reason=reason), as_json)


def rollback(
    model: Annotated[str, Argument(metavar="NAME", help="A registered model.")],
    reason: _Reason = "",
    as_json: options.Json = False,
) -> None:
    """Go back to the version that was used before.

    \b
    Example:
      afplatform rollback ward --reason "more false alarms"
    """
    _show_move(afplatform.rollback(model, reason=reason), as_json)


def _show_move(move: dict[str, Any], as_json: bool) -> None:
    if as_json:
        show_json(move)
    elif move["previous"] == move["champion"]:
        show(f"{move['model']}/{move['champion']} is the champion already")
    else:
        despite = ", although an objection stands against it" if move.get("objections") else ""
        instead = f", in place of version {move['previous']}" if move["previous"] else ""
        show(f"{move['model']}/{move['champion']} is the champion{instead}{despite}")


def models(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="Only this model.")] = None,
    as_json: options.Json = False,
) -> None:
    """List your trained models, and which versions are in use.

    The version in use is marked @champion.

    \b
    Example:
      afplatform models ward
    """
    versions = afplatform.models(name)
    if as_json:
        show_json({"versions": versions})
    elif not versions:
        show("there is no model yet: train one with `afplatform run`")
    else:
        rows = [
            (
                f"{v['model']}/{v['version']}",
                " ".join(f"@{alias}" for alias in v["aliases"]),
                v["created"],
                {"kept": "not promoted"}.get(v["decision"], v["decision"]),
                v["description"].partition("\n")[0],
            )
            for v in versions
        ]
        show_table([("version", "aliases", "created", "retraining", "own evaluation"), *rows])
