"""The methods paragraph of a paper, from what a study or a validation did."""

from collections.abc import Collection, Iterable

import pandas as pd
from scipy.special import expit, softmax

from afplatform._version import __version__
from afplatform.evaluation.assessment import Assessment
from afplatform.evaluation.cohort import Cohort
from afplatform.evaluation.participants import training_records
from afplatform.evaluation.splits import FixedSplit, Holdouts, Resamples
from afplatform.evaluation.study import Study
from afplatform.evaluation.validation import Validation
from afplatform.inference.fitted import FittedPipeline
from afplatform.learning.decisions import INNER_FOLDS, RARE_SHARE, UNEVEN
from afplatform.messages import counted
from afplatform.plugins import ComponentSpec
from afplatform.reports.titles import BASELINES, percent, size, size_of

_STEPS = {
    "standardise": "imputation of missing values by the training median and standardisation",
    "lda": "linear discriminant analysis with equal priors",
    "logistic": "regularised logistic regression",
    "svm": "a support vector machine with a radial kernel, tuned within the training data",
    "bagged_trees": "bagged decision trees",
    "boosted_trees": "gradient-boosted trees",
    "two_opinions": "the average of two sets of gradient-boosted trees",
}
_SOFTWARE = f"Analyses used afplatform {__version__}."


def study_methods(study: Study, assessment: Assessment, flow: pd.DataFrame) -> str:
    sentences = [
        *_target(study.model),
        *_participants(study.cohort, study.model.classes, flow),
        *_model(study.model, study.cohort),
        *_design(study),
        _decision_rule(study),
        f"The final model was fitted to {size_of(training_records(study))}, and {_threshold(study.model)}.",
        *_measures(assessment),
    ]
    if baselines := [BASELINES[name] for name in study.scores("baseline")]:
        sentences.append(
            f"The model was compared on the same splits with {_listed(f'a model of {name}' for name in baselines)}, "
            "in a linear and a flexible form, by paired differences"
            + " with Holm's correction" * (len(baselines) > 1)
            + "; to beat a baseline it had to beat both forms, and chance."
        )
    return " ".join([*sentences, _SOFTWARE])


def validation_methods(found: Validation, flow: pd.DataFrame) -> str:
    model, targets, records = found.model, found.targets, found.assessment.records
    meanings = _listed(f"“{label}” as “{targets.names[k]}”" for label, k in targets.of_label.items())
    sentences = [
        f"The trained model {model.pipeline.name} was applied without refitting or recalibration.",
        *_target(model),
        *_participants(records, targets.names, flow),
        f"Labels were read as the model's classes: {meanings}.",
    ]
    if (targets.membership.sum(axis=0) > 1).any():
        sentences.append(
            "Where a label stood for several classes, any was right and their probabilities were added."
        )
    if not targets.membership.any(axis=1).all():
        sentences.append("Predicting a class that no label stood for counted as a mistake.")
    if seen := int(found.scored["seen_in_training"].sum()):
        sentences.append(f"Of the scored records, {seen:,} or their patients had been in the training data.")
    sentences += [
        *_model(model, records),
        f"It {_threshold(model)}.",
        *_measures(found.assessment),
    ]
    return " ".join([*sentences, _SOFTWARE])


def _listed(items: Iterable[str]) -> str:
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last


def _participants(cohort: pd.DataFrame, classes: Iterable[str], flow: pd.DataFrame) -> list[str]:
    counts, store = cohort["label"].value_counts(), flow.iloc[0]
    by_class = _listed(f"{counts.get(name, 0):,} labelled “{name}”" for name in classes)
    lost = [f"{s.step}: {s.records_removed:,}" for s in flow[1:].itertuples() if s.records >= len(cohort)]
    data, left = f"The data were {size(store['records'], store['patients'])}", "There were"
    if lost:
        data += f", from which we left out {counted(store['records'] - len(cohort), 'record')} ({'; '.join(lost)})"
        left = f"This left {size_of(cohort)}:"
    sentences = [
        f"{data}. {left} {by_class}.",
        "Records with the same patient id or identical samples counted as one patient.",
    ]
    if anonymous := int((cohort.drop_duplicates(["part", "row"])["patient"] == "").sum()):
        sentences.append(
            f"For {anonymous:,} {'recordings' if 'onset_s' in cohort else 'records'} no patient id was known, "
            "and they were taken as independent."
        )
    return sentences


def _target(model: FittedPipeline) -> list[str]:
    if (target := model.pipeline.target) is None:
        return []
    if not target.by_window:
        return [f"The labels were taken from the column “{target.column}”."]
    return [
        f"Each window of {model.pipeline.signal.window_s:g} s counted as a record, and was labelled with the class "
        "whose annotated rhythms filled more than half of it. A recording that was left out whole counted once."
    ]


def _component(spec: ComponentSpec, title: str, searched: Collection[str]) -> str:
    settings = ", ".join(
        f"{k} = {v}" for k, v in spec.parameters.items() if f"{spec.name}.{k}" not in searched
    )
    return f"{title} ({settings})" if settings else title


def _model(model: FittedPipeline, records: pd.DataFrame) -> list[str]:
    pipeline, signal = model.pipeline, model.pipeline.signal
    leads = sorted({signal.main_lead(names.split()) for names in records["leads"].unique()})
    beats = f"with beats detected in lead {' or '.join(leads)}"
    if signal.leads and not signal.lead:
        used_leads = signal.lead_title if signal.listed else "whichever leads were usable"
        beats = f"in {used_leads}, with beats detected by a weighted vote of the recorded leads"
    covariates = (
        f", and the covariates {_listed(model.covariates.levels or [''])}, imputed from the training set"
    )
    length = f"{signal.needed_s:g} to " * (signal.needed_s < signal.window_s)
    most = f" (at most {signal.max_windows} per record)" if signal.max_windows else ""
    used = {type(feature_set) for feature_set in model.recipe.sets}
    pairs = zip(pipeline.features, pipeline.recipe().sets, strict=True)
    sets = [spec.name for spec, feature_set in pairs if type(feature_set) in used]
    searched = pipeline.search.over if pipeline.search else {}
    steps = ", then ".join(
        _component(s, _STEPS.get(s.name, f"the step {s.name}"), searched) for s in pipeline.model.steps
    )
    calibrated = bool(getattr(model.chain.steps[-1], "sharpness_", 1) != 1)
    features = counted(len(model.features), "feature")
    screened = "Records were left out if automatic rules rated their signal quality unacceptable."
    return [
        *[screened] * pipeline.needs_acceptable,
        f"Signals were analysed at {signal.fs_hz:g} Hz in windows of {length}{signal.window_s:g} s{most}, "
        f"{beats}.",
        f"The model took {features} from the set{'s' * (len(sets) > 1)} {_listed(sets)}"
        f"{covariates * bool(model.covariates)}.",
        f"It consisted of {steps}{', calibrated by temperature scaling on training patients' * calibrated}.",
        "A record's probabilities were the mean over its usable windows.",
    ]


def _design(study: Study) -> list[str]:
    design, classes = study.headline.design, study.model.classes
    if isinstance(design, FixedSplit):
        how = (
            f"a single split that was given with the labels, with {size_of(training_records(study))} for training and "
            f"{size_of(study.tested)} for testing"
        )
    elif isinstance(design, Resamples):
        sizes = _listed(f"{n} of “{name}”" for n, name in zip(design.sizes, classes, strict=True))
        how = (
            f"the mean over {len(design):,} random splits, each of which drew training patients without replacement "
            f"({sizes}) and tested on the others"
        )
    elif isinstance(design, Holdouts):
        others = "earlier periods" if study.pipeline.evaluation.method == "by_time" else "others"
        how = f"testing {_listed(design.titles)} in turn with a model of the {others}, and pooling the predictions"
    elif study.pipeline.evaluation.method == "leave_one_out":
        how = "leaving out one patient at a time and pooling the predictions"
    else:
        how = f"{len(design)}-fold cross-validation over patients, stratified by class, with the predictions pooled"
    sentences = [
        f"Performance was estimated by {how}.",
        "No patient was in both a training set and its test set, and every step of the model was fitted to the "
        "training set alone.",
    ]
    if search := study.pipeline.search:
        [final] = (table := study.model_tables["search"])[table["final"]].to_dict("records")
        sentences.append(
            f"Within each training set, {len(table)} candidate settings were compared by {search.metric} in "
            f"{search.folds}-fold cross-validation; the final model took "
            f"{_listed(f'{key} = {final[key]}' for key in search.over)}."
        )
    if design.resampled:
        pooled = (
            "Curves, calibration and subgroup scores" if len(classes) == 2 else "All but the overall scores"
        )
        sentences.append(
            f"{pooled} used each record's mean probability and most frequent predicted class over the splits "
            "that tested it."
        )
    if (excerpts := study.pipeline.excerpts) and not any("without excerpts" in note for note in study.notes):
        sentences.append(
            f"Each training record of {2 * excerpts.window_s:g} s or more had a chance of {percent(excerpts.share)} "
            f"to be also trained on as an excerpt of {excerpts.window_s:g} s."
        )
    return sentences


def _decision_rule(study: Study) -> str:
    """Follows the cases of ``DecisionRule.fit``."""
    rule, even = Cohort(study.cohort, study.pipeline).rule, study.model.chain.has_equal_priors
    point, positive = rule.point, f"“{study.model.classes[rule.positive]}”"
    if point and rule.fits > 1:
        return (
            f"The threshold for {positive} was set to aim at {point}, by cross-validation over up to "
            f"{INNER_FOLDS} folds within each training set."
        )
    if point:
        prevalence = (
            f"a prevalence of {percent(point.prevalence)}"
            if point.prevalence
            else "its share of the training set"
        )
        cost = f"{point.cost_ratio:g} times as much as" if point.cost_ratio else "the same as"
        return (
            f"The probabilities were weighted for the decision, taking {positive} to have {prevalence} and "
            f"missing it to cost {cost} a false alarm."
        )
    if point is not None or even:
        return "The predicted class was the most probable one" + ", under equal priors" * even + "."
    if rule.scored:
        return (
            f"For the decision, the probability of a class in the challenge's F1 with under {percent(RARE_SHARE)} of "
            f"the training windows was multiplied by the square root of {percent(RARE_SHARE)} over its share."
        )
    return (
        "For the decision, each probability was divided by its class's share of the training windows whenever "
        f"the commonest class had at least {UNEVEN:g} times as many as the rarest."
    )


def _threshold(model: FittedPipeline) -> str:
    weights = model.chain.log_weights
    if weights is None:
        return "predicts the most probable class"
    if len(weights) == 2:
        # Near 1, the digits that matter are those of the other class's probability.
        k = int(weights[1] > weights[0])
        return (
            f"predicts “{model.classes[k]}” above a probability of {expit(weights[1 - k] - weights[k]):.3g}"
        )
    shares = _listed(f"{w:.3g} for “{name}”" for w, name in zip(softmax(weights), model.classes, strict=True))
    return f"predicts the class whose probability is largest after weighting by {shares}"


def _measures(assessment: Assessment) -> list[str]:
    classes = assessment.predictions.classes
    main = {"f1_challenge": "the mean F1 of normal rhythm, AF and other rhythms"}.get(
        assessment.main_metric, "balanced accuracy"
    )
    which = (
        f"with “{classes[1]}” as the positive class"
        if len(classes) == 2
        else "for each class against the rest"
    )
    raised = f", with the variance multiplied by {assessment.factor:.3g}" if assessment.factor > 1 else ""
    raised += " for the main measure" * (assessment.factor > 1 and assessment.resampled)
    sentences = [
        f"The main measure was {main}, over records.",
        "Discrimination (ROC and precision-recall curves), predictive values, calibration (curve, intercept and "
        f"slope) and net benefit were assessed {which}.",
    ]
    if assessment.at_prevalence and assessment.prevalence and assessment.positive is not None:
        sentences.append(
            f"Predictive values for “{classes[assessment.positive]}” were also derived from sensitivity and "
            f"specificity for a prevalence of {percent(assessment.prevalence)}."
        )
    known = [
        v for v in ("sex", "age", "site", "device") if any(n.startswith(v) for n in assessment.subgroups)
    ]
    if known:
        sentences.append(f"Scores were also computed by {_listed(known)}.")
    sentences.append(
        "The 95% intervals of the scores are Wilson intervals for an effective sample size, found from "
        f"{len(assessment.headline.deviations):,} bootstrap draws of the tested patients{raised}"
        + " to allow for the variation between training sets" * bool(raised)
        + ". Half a right and half a wrong patient were added to each class"
        + ". A score below chance was given the upper limit of one at chance" * bool(raised)
        + ". The intervals were widened to hold those at the final threshold"
        * bool(assessment.headline.holding)
        + ". The intervals of calibration use a sandwich variance over patients, "
        "and that of average precision is binomial" + ", each with the same factor" * bool(raised) + "."
    )
    return sentences
