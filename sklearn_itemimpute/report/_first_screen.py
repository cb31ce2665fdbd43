"""The top of a report: what to check, what was missing, what was done, and the results."""

import numpy as np

from sklearn_itemimpute.inference import PooledDifference, PooledEstimate
from sklearn_itemimpute.report._analyses import PooledAnalysis
from sklearn_itemimpute.report._comparisons import Result
from sklearn_itemimpute.report._diagnostics import find_warnings, skipped_checks
from sklearn_itemimpute.report._findings import Findings
from sklearn_itemimpute.report._html import bullets, folded, paragraph, section, table
from sklearn_itemimpute.report._methods import describe_departures, describe_model
from sklearn_itemimpute.report._missing import describe_missing, describe_worst_item
from sklearn_itemimpute.report._scales import estimate_text

INTERVALS = "Brackets hold 95% intervals."
PROVISIONAL = "Provisional: these figures rest on a guessed codebook."
_MOST_WARNINGS = 3
_MOST_RESULTS = 3
_MOST_ROWS = 12
_MOST_SENTENCES = 4
_LONGEST_SENTENCE = 120


def first_screen(findings: Findings) -> str:
    """Return the markup of the first screen."""
    missing = paragraph(
        describe_missing(findings.data, findings.imputations.codebook),
        describe_worst_item(findings.data),
    )
    results_title = "Results (provisional)" if findings.is_provisional else "Results"
    parts = [
        _checks_section(findings),
        section("missing", "What was missing", missing),
        section("done", "What was done and assumed", _done(findings), _assumed(findings)),
        section("results", results_title, _results(findings)),
    ]
    return f"<main>{''.join(parts)}</main>"


def _checks_section(findings: Findings) -> str:
    """Return the warnings or, if there are none, the checks that passed."""
    skipped = skipped_checks(findings)
    not_checked = f"Not checked: {'; '.join(skipped)}." if skipped else ""
    warnings = find_warnings(findings)
    if not warnings:
        passed = paragraph(_passed_checks(findings), not_checked)
        return section("passed", "The checks found no problems", passed)
    shown = warnings[:_MOST_WARNINGS]
    rest = warnings[_MOST_WARNINGS:]
    title = "1 thing to check" if len(warnings) == 1 else f"{len(warnings)} things to check"
    more = folded(f"{len(rest)} more", bullets(rest))
    return section("warnings", title, bullets(shown), more, paragraph(not_checked))


def _passed_checks(findings: Findings) -> str:
    passed = ["No warning was given"]
    if findings.estimates:
        passed.append("the imputations are enough")
    if findings.fit:
        passed.append("the imputed answers fit their scales")
    if any(result.tippings for result in findings.results):
        passed.append("no small shift overturns a comparison")
    if any(analysis.check for analysis in findings.analyses):
        passed.append("imputing does not move the analyses")
    return "; ".join(passed) + "."


def _done(findings: Findings) -> str:
    """Return a paragraph on the imputation, with the short sentences of the methods paragraph."""
    about_model = describe_model(findings)
    short = [sentence for sentence in about_model if len(sentence) <= _LONGEST_SENTENCE]
    shown = short[:_MOST_SENTENCES]
    sentences = [_how_imputed(findings), *shown]
    if len(shown) < len(about_model):
        sentences.append("The methods paragraph has the rest.")
    if findings.is_provisional:
        sentences.append(PROVISIONAL)
    return paragraph(*sentences)


def _how_imputed(findings: Findings) -> str:
    count = len(findings.imputations)
    runs = findings.study.runs
    if not findings.data.missing.any():
        return "There was nothing to impute."
    if any(run.imputer is None for run in runs):
        return f"{count} completed tables were read from a long file. Their method is unknown."
    imputers = dict.fromkeys(type(run.imputer).__name__ for run in runs)
    names = " and ".join(imputers)
    return f"Missing answers were imputed {count} times by {names}, and the results pooled."


def _assumed(findings: Findings) -> str:
    runs = findings.study.runs
    departures = dict.fromkeys(text for run in runs for text in describe_departures(run))
    subject = "Apart from the shift, this" if any(run.shifts for run in runs) else "This"
    missing_at_random = (
        f"{subject} assumes that answers are missing at random: that people who skipped would "
        "have answered like others who are otherwise alike."
    )
    if any(run.fitted_apart for run in runs):
        return paragraph(*departures, "No data can show that.")
    return paragraph(*departures, missing_at_random, "No data can show that.")


def _results(findings: Findings) -> str:
    summaries = [_summary(result) for result in findings.results[:_MOST_RESULTS]]
    n_more = len(findings.results) - _MOST_RESULTS
    if n_more > 0:
        summaries.append(f"Comparisons, below, has {n_more} more.")
    if findings.comparisons.trial:
        summaries.append("Arms and visits, below, has every visit.")
    summaries += [_last_coefficient(analysis) for analysis in findings.analyses[:_MOST_RESULTS]]

    scales = findings.scales
    if scales is None:
        no_scale = paragraph("There is no scale of two or more ordered items to pool.")
        return bullets(summaries) + no_scale
    where = "In the table of scales, a" if findings.results_are_given else "A"
    unit = f"{where} score is the mean of a person's answers, and not their sum."
    if len(scales.n_items) + len(summaries) <= _MOST_ROWS:
        return bullets(summaries) + table(scales, notes=False) + paragraph(unit, INTERVALS)
    summaries += [_range(name, pooled) for name, pooled in scales.statistics.items()]
    return bullets(summaries) + paragraph(unit, INTERVALS, "Every row is under Scales.")


def _last_coefficient(analysis: PooledAnalysis) -> str:
    """Return the term of the highest order, for which the analysis was probably declared."""
    pooled = analysis.pooled
    fixed_effects = [name for name in pooled.names if not str(name).startswith(("var(", "cov("))]
    term = fixed_effects[-1]
    family = pooled.remarks[0].split()[0]  # The first remark names the model.
    unit = {"Logistic": "log odds ratio", "Cox": "log hazard ratio"}.get(family, "coefficient")
    return (
        f"In {analysis.formula}, the {unit} of {term} is {_interval(pooled[term])} "
        "Analyses, below, has the other terms."
    )


def _interval(pooled: PooledEstimate) -> str:
    """Return a single estimate with its interval, as the end of a sentence."""
    estimate, low, high = np.ravel([pooled.estimate, pooled.ci_low, pooled.ci_high])
    digits = ".3f" if high - low > 0.01 else ".5g"
    text = f"{estimate:{digits}} [{low:{digits}}, {high:{digits}}]"
    if pooled.confidence != 0.95:
        text += f" at {pooled.confidence:.0%}"
    if isinstance(pooled, PooledDifference):
        text += f", d = {pooled.cohens_d:.2f}"
    return f"{text}."


def _range(statistic: str, pooled: PooledEstimate) -> str:
    """Return a sentence on the scales with the lowest and the highest value of a statistic."""
    title = statistic[0].upper() + statistic[1:]
    if np.isnan(pooled.estimate).all():
        return f"{title} is undefined."
    labels = pooled.labels or ()
    lowest = int(np.nanargmin(pooled.estimate))
    highest = int(np.nanargmax(pooled.estimate))
    return (
        f"{title} runs from {estimate_text(pooled, lowest)} ({labels[lowest]}) "
        f"to {estimate_text(pooled, highest)} ({labels[highest]})."
    )


def _summary(result: Result) -> str:
    """Return a result's estimate and its tipping point, in one line."""
    sentences = []
    if isinstance(result.pooled, PooledEstimate) and np.size(result.pooled.estimate) == 1:
        sentences.append(_interval(result.pooled))
        sentences += [remark for remark in result.pooled.remarks if "sum score" in remark]
    nearest = result.nearest
    if nearest:
        shifts = " or by ".join(f"{point:+.2g}" for point in nearest.result.tipping_points)
        sentences.append(f"The conclusion changes if {nearest.moved} are off by {shifts} points.")
    elif result.tippings:
        deltas = result.tippings[0].result.deltas
        sentences.append(
            f"No shift from {deltas[0]:g} to {deltas[-1]:g} points changes the conclusion."
        )
    if not sentences:
        sentences.append("see Comparisons.")
    return f"{result.title}: {' '.join(sentences)}"
