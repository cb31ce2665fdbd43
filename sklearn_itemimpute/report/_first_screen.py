"""The top of a report: what to check, what was missing, what was done, and the results."""

import numpy as np

from sklearn_itemimpute.inference import PooledDifference, PooledEstimate
from sklearn_itemimpute.report._analyses import PooledAnalysis
from sklearn_itemimpute.report._comparisons import Result
from sklearn_itemimpute.report._diagnostics import find_warnings, skipped_checks
from sklearn_itemimpute.report._findings import Findings
from sklearn_itemimpute.report._html import bullets, folded, paragraph, section, table
from sklearn_itemimpute.report._methods import describe_model
from sklearn_itemimpute.report._missing import describe_missing, describe_worst_item

INTERVALS = "Brackets hold 95% intervals."
PROVISIONAL = "Provisional: these figures rest on a guessed codebook."
_MOST_WARNINGS = 3
_MOST_RESULTS = 3
_MOST_ROWS = 12
_MOST_SENTENCES = 4
_LONGEST_SENTENCE = 120


def first_screen(found: Findings) -> str:
    """Return the markup of the first screen."""
    missing = describe_missing(found.data, found.imputations.codebook)
    parts = [
        _warnings(found),
        section("missing", "What was missing", paragraph(missing, describe_worst_item(found.data))),
        section("done", "What was done and assumed", _done(found)),
        section("results", "Results" + " (provisional)" * found.is_provisional, _results(found)),
    ]
    return f"<main>{''.join(parts)}</main>"


def _warnings(found: Findings) -> str:
    skipped = "; ".join(skipped_checks(found))
    unchecked = skipped and f"Not checked: {skipped}."
    if warnings := find_warnings(found):
        shown, rest = warnings[:_MOST_WARNINGS], warnings[_MOST_WARNINGS:]
        title = f"{len(warnings)} thing{'s' * (len(warnings) > 1)} to check"
        more = folded(f"{len(rest)} more", bullets(rest))
        return section("warnings", title, bullets(shown), more, paragraph(unchecked))
    passed = [
        "no warning was given",
        "the imputations are enough" * bool(found.estimates),
        "the imputed answers fit their scales" * bool(found.fit),
        "no small shift overturns a comparison" * any(each.tippings for each in found.results),
        "imputing does not move the analyses" * any(each.check for each in found.analyses),
    ]
    text = "; ".join(filter(None, passed)).capitalize()
    return section("passed", "The checks found no problems", paragraph(f"{text}.", unchecked))


def _done(found: Findings) -> str:
    count = len(found.imputations)
    if not found.data.missing.any():
        opening = "There was nothing to impute."
    elif any(run.imputer is None for run in found.runs):
        opening = f"{count} completed tables were read from a long file. Their method is unknown."
    else:
        names = " and ".join(dict.fromkeys(type(run.imputer).__name__ for run in found.runs))
        opening = f"Missing answers were imputed {count} times by {names}, and the results pooled."
    model = describe_model(found)
    short = [text for text in model if len(text) <= _LONGEST_SENTENCE][:_MOST_SENTENCES]
    is_shifted = any(run.shifts for run in found.runs)
    return paragraph(
        opening,
        *short,
        "The methods paragraph has the rest." * (short != model),
        PROVISIONAL * found.is_provisional,
    ) + paragraph(
        f"{'Apart from the shift, this' if is_shifted else 'This'} assumes that answers are "
        "missing at random: that people who skipped would have answered like others who are "
        "otherwise alike. No data can show that."
    )


def _results(found: Findings) -> str:
    lines = list(map(_in_a_line, found.results[:_MOST_RESULTS]))
    if hidden := len(found.results[_MOST_RESULTS:]):
        lines.append(f"Comparisons, below, has {hidden} more.")
    lines += map(_last_coefficient, found.analyses[:_MOST_RESULTS])
    if found.scales is None:
        return bullets(lines) + paragraph("There is no scale of two or more ordered items to pool.")
    if len(found.scales.n_items) + len(lines) <= _MOST_ROWS:
        return bullets(lines) + table(found.scales, notes=False) + paragraph(INTERVALS)
    ranges = (_range(name, pooled) for name, pooled in found.scales.statistics.items())
    return bullets([*lines, *ranges]) + paragraph(INTERVALS, "Every row is under Scales.")


def _last_coefficient(analysis: PooledAnalysis) -> str:
    """Return the term of the highest order, for which the analysis was probably declared."""
    name = [x for x in analysis.pooled.names if not str(x).startswith(("var(", "cov("))][-1]
    kind = analysis.pooled.remarks[0].split()[0]
    unit = {"Logistic": "log odds ratio", "Cox": "log hazard ratio"}.get(kind, "coefficient")
    return (
        f"In {analysis.formula}, the {unit} of {name} is {_interval(analysis.pooled[name])} "
        "Analyses, below, has the other terms."
    )


def _interval(pooled: PooledEstimate) -> str:
    estimate, low, high = np.ravel([pooled.estimate, pooled.ci_low, pooled.ci_high])
    level = f" at {pooled.confidence:.0%}" * (pooled.confidence != 0.95)
    size = f", d = {pooled.cohens_d:.2f}" if isinstance(pooled, PooledDifference) else ""
    style = ".3f" if high - low > 0.01 else ".5g"
    return f"{estimate:{style}} [{low:{style}}, {high:{style}}]{level}{size}."


def _range(name: str, pooled: PooledEstimate) -> str:
    title, labels = name[0].upper() + name[1:], pooled.labels or ()
    if np.isnan(pooled.estimate).all():
        return f"{title} is undefined."
    low, high = (
        f"{pooled.estimate[x]:.3f} [{pooled.ci_low[x]:.3f}, {pooled.ci_high[x]:.3f}] ({labels[x]})"
        for x in (int(np.nanargmin(pooled.estimate)), int(np.nanargmax(pooled.estimate)))
    )
    return f"{title} runs from {low} to {high}."


def _in_a_line(result: Result) -> str:
    pooled, parts = result.pooled, []
    if isinstance(pooled, PooledEstimate) and np.size(pooled.estimate) == 1:
        parts.append(_interval(pooled))
    if near := result.nearest:
        parts.append(f"The conclusion changes if {near.moved} are off by {near.point:+.2g} points.")
    elif result.tippings:
        low, high = result.tippings[0].result.deltas[[0, -1]]
        parts.append(f"No shift from {low:g} to {high:g} points changes the conclusion.")
    return f"{result.title}: {' '.join(parts) or 'see Comparisons.'}"
