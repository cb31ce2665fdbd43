"""The diagnostics of a report. Each check yields a sentence or two per warning."""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from sklearn_itemimpute._utils import listing
from sklearn_itemimpute.codebook import Layout, resolve_layout
from sklearn_itemimpute.multiple import lacks_whole_scores
from sklearn_itemimpute.report._findings import Findings
from sklearn_itemimpute.report._missing import (
    count_left_out,
    describe_absent_rows,
    describe_nonrespondents,
)
from sklearn_itemimpute.report._waves import read_groups_and_waves
from sklearn_itemimpute.table import column_names

_HIGH_RHAT = 1.2
_MANY_LEFT_OUT = 0.05
_LOW_ALPHA = 0.5
_MOSTLY_MISSING = 0.5


def find_warnings(findings: Findings) -> list[str]:
    """Return the warnings of all checks, the most serious kinds first."""
    warnings = [
        *_uncertain_guesses(findings),
        *_distorted_analyses(findings),
        *_sensitivity(findings),
        *_poor_fit(findings),
        *findings.warnings,
        *_absent_respondents(findings),
        *_model_omissions(findings),
        *_method_caveats(findings),
        *_missing_information(findings),
        *_weak_scales(findings),
    ]
    return [text for text in dict.fromkeys(warnings) if text]


def _uncertain_guesses(findings: Findings) -> Iterator[str]:
    if findings.guess and findings.guess.doubts:
        doubts = findings.guess.doubts
        kinds = dict.fromkeys(doubt.decision for doubt in doubts)
        yield (
            f"The codebook was guessed, with {len(doubts)} uncertain decision(s): "
            f"{listing(kinds, 3)}. Check them under Columns before you use any figure."
        )


def _distorted_analyses(findings: Findings) -> Iterator[str]:
    for analysis in findings.analyses:
        if analysis.check and analysis.check.flagged.any():
            yield f"In {analysis.formula}: {analysis.check.advice}"


def _sensitivity(findings: Findings) -> Iterator[str]:
    for result in findings.results:
        overturning = result.overturning
        largest_shifts = [np.abs(tipping.result.deltas).max() for tipping in result.tippings]
        if overturning:
            yield (
                f"A small shift overturns the conclusion on {result.title}: it changes if "
                f"{overturning.moved} are off by {overturning.point:+.2g} points."
            )
        elif any(shift < result.small_shift for shift in largest_shifts):
            yield (
                f"{result.title} was tested with very small shifts only. Include one of at least "
                f"{result.small_shift:.2g} points."
            )


def _poor_fit(findings: Findings) -> Iterator[str]:
    check = findings.imputations.model_check
    if check is not None:
        yield check.advice
    if findings.fit and findings.fit.is_poor.any():
        poorly_fitted = compress(findings.fit.scales, findings.fit.is_poor)
        yield (
            f"The model fits {listing(poorly_fitted, 5)} poorly: "
            "imputed answers do not go with the rest of their scale as observed ones do. Check "
            "the scales and reversed items, and the choice of method."
        )
    if findings.chains:
        highest = findings.chains.rhat.max()
        if highest > _HIGH_RHAT:
            yield f"The sampler may not have converged: R-hat reaches {highest:.2f}. Raise n_iter."


def _absent_respondents(findings: Findings) -> Iterator[str]:
    """Warn of waves without a row, of people without an answer, and of rows that were left out."""
    book = findings.study.codebook
    unfiltered_design = read_groups_and_waves(findings.study.reference_table(), book)
    yield describe_absent_rows(unfiltered_design)
    yield describe_nonrespondents(findings.data, findings.design.person)
    rate = count_left_out(findings.data, book) / len(findings.data)
    if rate > _MANY_LEFT_OUT:
        yield f"{rate:.0%} of the rows were left out, so the results hold only for the others."


def _model_omissions(findings: Findings) -> Iterator[str]:
    """Warn of design columns or scales that the imputation model lacked."""
    book = findings.study.codebook
    names = column_names(findings.study.reference_table())
    design_positions = _design_positions(resolve_layout(book, names))
    for run in findings.study.runs:
        if not (run.method and run.codebook):
            continue
        imputed_layout = resolve_layout(run.codebook, names)
        known = {*imputed_layout.rules, *_design_positions(imputed_layout)}
        unknown = [names[position] for position in design_positions if position not in known]
        if unknown:
            yield (
                f"The imputation did not know {listing(unknown)}, which weakens the differences "
                "by it. Impute again with this codebook."
            )
    if findings.scales and book.scales is None:
        yield "No scales were named, so all items are taken as one. Check that they are."


def _design_positions(layout: Layout) -> list[int]:
    return [position for positions in layout.design.values() for position in positions]


def _method_caveats(findings: Findings) -> Iterator[str]:
    for run in findings.study.runs:
        if run.method and not run.method.proper:
            yield "The method does not draw its parameters, so the intervals may be too narrow."
        if run.shifts:
            yield "The imputed answers were shifted: these are results of a sensitivity analysis."


def _missing_information(findings: Findings) -> Iterator[str]:
    """Warn of too few imputations, and of a high fraction of missing information (FMI)."""
    estimates = findings.estimates
    if not estimates:
        return
    n_imputations = len(findings.imputations)
    neediest = max(estimates, key=lambda name: estimates[name].n_imputations_needed)
    n_needed = estimates[neediest].n_imputations_needed
    if n_needed > n_imputations:
        yield (
            f"{n_imputations} imputations may be too few. For the standard errors of "
            f"{neediest} to repeat within 5%, use {n_needed} (von Hippel, 2020)."
        )
    fmis = {name: np.nanmax(pooled.fmi, initial=0) for name, pooled in estimates.items()}
    mostly_missing = [name for name, fmi in fmis.items() if fmi > _MOSTLY_MISSING]
    if mostly_missing:
        yield (
            f"Up to {max(fmis.values()):.0%} of the information is missing "
            f"(for {listing(mostly_missing, 4)}). "
            "Such a figure rests as much on the model as on the answers."
        )


def _weak_scales(findings: Findings) -> Iterator[str]:
    if findings.scales:
        alpha = findings.scales.statistics["alpha"]
        weak = list(compress(alpha.labels or (), alpha.estimate < _LOW_ALPHA))
        if weak:
            yield (
                f"Alpha is below {_LOW_ALPHA} for {listing(weak, 5)}. Check the items and their "
                "direction before you use the score."
            )


def skipped_checks(findings: Findings) -> list[str]:
    """Return what could not be checked."""
    if not findings.data.missing.any():
        return []
    scales = findings.scales.imputations.codebook.scales if findings.scales else None
    skipped = []
    if findings.imputations.model_check is None and lacks_whole_scores(findings.data):
        skipped.append("whether the model suits the wholly missing scales")
    if scales:
        checked = findings.fit.scales if findings.fit else []
        unchecked = [name for name in scales if name not in checked]
        if unchecked:
            skipped.append(f"the fit of {listing(unchecked, 4)}, for lack of missing answers")
    else:
        skipped.append("the fit and the number of imputations, which need a scale")
    if not any(result.tippings for result in findings.results):
        skipped.append("sensitivity to a shift")
    elif findings.comparisons.n_unshifted:
        n_unshifted = findings.comparisons.n_unshifted
        skipped.append(f"the sensitivity of the last {n_unshifted} comparison(s) to a shift")
    if any(analysis.check is None for analysis in findings.analyses):
        skipped.append("whether imputing moves the analyses")
    if findings.sampled_chains and findings.chains is None:
        skipped.append("convergence")
    return skipped
