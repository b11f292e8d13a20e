"""Training a challenger, comparing it with the champion, and deciding."""

import logging
import time
from dataclasses import asdict, dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from afplatform.errors import AfplatformError
from afplatform.evaluation.cohort import check_labels, has_seen
from afplatform.evaluation.samples import assemble
from afplatform.evaluation.study import Study
from afplatform.evaluation.training import train
from afplatform.learning.resampling import group_classes
from afplatform.reports.retraining_report import retraining_sections
from afplatform.reports.titles import BASELINES
from afplatform.retraining import error_budget, state
from afplatform.retraining.evidence import comparison_table, gather
from afplatform.retraining.held_out import Allocation, allocate
from afplatform.retraining.promotion import Evidence, Verdict, decide
from afplatform.retraining.result import RetrainResult
from afplatform.retraining.situation import Situation, contest_settings, digest
from afplatform.tracking import champions, retrainings
from afplatform.tracking.runs import Run
from afplatform.tracking.studies import publish

logger = logging.getLogger(__name__)

FORGOTTEN = "the champion was trained on records that have since been forgotten"


@dataclass(frozen=True, eq=False)
class Challenge:
    """``awaits_approval`` is whether the choice is left to a person. ``tables`` are for the run's files."""

    result: RetrainResult
    awaits_approval: bool
    tables: dict[str, pd.DataFrame]


def challenge(now: Situation, run: Run, result: RetrainResult) -> Challenge:
    """Train, compare and register. No alias is moved."""
    allocation, tables = _allocate(now), {}
    study = _train(now, allocation)
    if old := now.champion_evidence:
        features = now.features(study.model.recipe).table
        evidence = gather(now.snapshot, now.records, allocation.untouched, old, study, features)
        verdict = _decide(now, run, evidence)
        tables["comparison"] = comparison_table(evidence, verdict.compared)
    elif now.version:
        verdict = Verdict(False, [f"the models cannot be compared: {now.obstacle}"], comparable=False)
    else:
        first = "there was no champion, so the challenger is the first"
        verdict = Verdict(True, [first, *_unbeaten(study)])

    reasons = verdict.reasons
    swapped = any(reason.startswith(champions.SWAPPED) for reason in reasons)
    passed = verdict.passed or (now.must_go and not swapped)
    if now.must_go and swapped:
        reasons = [f"{FORGOTTEN}, and has to go once the labels are corrected", *reasons]
    elif now.must_go:
        reasons = [f"{FORGOTTEN}, so it has to go whatever the comparison says", *reasons]
    promoted = passed and now.config.auto_promote
    if passed and not promoted:
        cause = "the rule passed" if now.version else "it would be the champion"
        cause = "the challenger should replace it" if now.must_go else cause
        reasons = [*reasons, f"{cause}, but auto_promote is off"]
    result = replace(
        result,
        decision="promoted" if promoted else "kept",
        reasons=reasons,
        held_out=verdict.held_out,
        earlier_labels=verdict.earlier_labels,
        test=verdict.test,
    )

    result = _unless_overtaken(now, result)
    sections = retraining_sections(result.to_dict())
    command = "afplatform retrain CONFIG --once"
    version, _ = publish(run, study, command, opening=sections, may_be_champion=False)
    result = _unless_overtaken(now, replace(result, challenger=version))
    if result.decision == "promoted":
        return Challenge(replace(result, champion=version), False, tables)
    return Challenge(result, (passed or not verdict.comparable) and result.champion == now.version, tables)


def _unless_overtaken(now: Situation, result: RetrainResult) -> RetrainResult:
    """A champion that someone has chosen meanwhile stays."""
    if (standing := champions.champion_of(now.tracker, result.model)) == result.champion:
        return result
    reasons = [f"version {standing} became the champion during this run", *result.reasons]
    return replace(result, decision="kept", reasons=reasons, champion=standing)


def _unbeaten(study: Study) -> list[str]:
    """A first model has no champion to beat, only its baselines."""
    unbeaten = [BASELINES[name] for name, verdict in study.verdicts.items() if not verdict.beats]
    rivals = unbeaten if study.above_chance.beats else ["chance", *unbeaten]
    return [f"{champions.UNBEATEN} {', nor '.join(rivals)}"] if rivals else []


def _decide(now: Situation, run: Run, evidence: Evidence) -> Verdict:
    """The test is noted on its run, where those of the coming year find it."""
    now_s, contest = time.time(), digest(now.version, contest_settings(now.pipeline, now.config))
    noted = retrainings.tests_since(now.tracker, now.pipeline.name, now_s - error_budget.YEAR_S)
    level = partial(error_budget.level, [error_budget.Test(**test) for test in noted], now_s, contest)
    verdict = decide(evidence, now.config.rule, now.pipeline.seed, level)
    if test := verdict.test:
        retrainings.note_test(run, asdict(error_budget.Test(now_s, contest, test.patients, test.level)))
    return verdict


def _allocate(now: Situation) -> Allocation:
    """Written before anything is trained, so that no failure can give a patient a second draw."""
    folder, name = now.snapshot.folder, now.pipeline.name
    trained = np.zeros(len(now.records), bool)
    if now.champion:
        trained = has_seen(now.champion.model, now.snapshot, now.records)
    ledger = state.read_ledger(folder, name)
    allocation = allocate(now.records, ledger, now.config.held_out_share, trained)
    if allocation.ledger != ledger:
        state.write_ledger(folder, name, allocation.ledger)
    return allocation


def _train(now: Situation, allocation: Allocation) -> Study:
    features, held_out = now.training_features.table, allocation.held_out & (now.records["reason"] == "")
    records = now.records.assign(reason=now.records["reason"].mask(held_out, "held out"))
    # Now, since labels that are no classes would pass for rare ones.
    check_labels(records["label"][records["reason"] == ""], now.pipeline)
    records = _without_rare_classes(records, features.usable_records(len(records))[0])
    try:
        return train(assemble(now.pipeline, now.snapshot, records, now.cluster, features), now.cluster)
    except AfplatformError as error:
        raise type(error)(f"training without the {held_out.sum()} held-out records: {error}") from error


def _without_rare_classes(records: pd.DataFrame, has_features: np.ndarray) -> pd.DataFrame:
    """The first patient of a new class must not make every run fail until a second one comes."""
    usable = records[has_features & (records["reason"] == "")]
    if usable.empty:
        return records
    codes, classes = pd.factorize(usable["label"], sort=True)
    patients = np.bincount(group_classes(codes, pd.factorize(usable["group"])[0]), minlength=len(classes))
    rare = classes[patients < 2]
    if len(classes) - len(rare) < 2:
        return records
    for name in rare:
        logger.warning("the class %r is left out until it has 2 patients to train on", name)
    left_out = records["label"].isin(rare) & (records["reason"] == "")
    return records.assign(reason=records["reason"].mask(left_out, "too few patients in its class"))
