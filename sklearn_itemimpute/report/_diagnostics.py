"""The diagnostics of a report. Each check yields a sentence or two per warning."""

from collections.abc import Callable, Iterable, Iterator
from itertools import compress

import numpy as np

from sklearn_itemimpute._utils import listing
from sklearn_itemimpute.codebook import resolve_layout
from sklearn_itemimpute.multiple import lacks_whole_scores, study_of
from sklearn_itemimpute.report._findings import Findings
from sklearn_itemimpute.report._missing import (
    count_left_out,
    describe_absent_rows,
    describe_nonrespondents,
)
from sklearn_itemimpute.report._waves import read_design
from sklearn_itemimpute.table import column_names

_HIGH_RHAT = 1.2
_MANY_LEFT_OUT = 0.05
_LOW_ALPHA = 0.5
_MOSTLY_MISSING = 0.5


def find_warnings(found: Findings) -> list[str]:
    """Return the warnings of all checks, the most serious kinds first."""
    checks: list[Callable[[Findings], Iterable[str]]] = [
        _uncertain_guesses,
        _distorted_analyses,
        _sensitivity,
        _poor_fit,
        lambda found: found.warnings,
        _rows,
        _model,
        _method,
        _imputations,
        _weak_scales,
    ]
    return list(dict.fromkeys(text for check in checks for text in check(found) if text))


def _uncertain_guesses(found: Findings) -> Iterator[str]:
    if uncertain := found.guess and found.guess.doubts:
        kinds = listing(dict.fromkeys(each.decision for each in uncertain), 3)
        yield (
            f"The codebook was guessed, with {len(uncertain)} uncertain decision(s): {kinds}. "
            "Check them under Columns before you use any figure."
        )


def _distorted_analyses(found: Findings) -> Iterator[str]:
    for formula, _, check in found.analyses:
        if check and check.flagged.any():
            yield f"In {formula}: {check.advice}"


def _sensitivity(found: Findings) -> Iterator[str]:
    for result in found.results:
        if tipping := result.overturning:
            yield (
                f"A small shift overturns the conclusion on {result.title}: it changes if "
                f"{tipping.moved} are off by {tipping.point:+.2g} points."
            )
        elif any(np.abs(x.result.deltas).max() < result.small_shift for x in result.tippings):
            yield (
                f"{result.title} was tested with very small shifts only. Include one of at least "
                f"{result.small_shift:.2g} points."
            )


def _poor_fit(found: Findings) -> Iterator[str]:
    if (check := found.imputations.model_check) is not None:
        yield check.advice
    if found.fit and found.fit.is_poor.any():
        yield (
            f"The model fits {listing(compress(found.fit.scales, found.fit.is_poor), 5)} poorly: "
            "imputed answers do not go with the rest of their scale as observed ones do. Check "
            "the scales and reversed items, and the choice of method."
        )
    if found.chains and (highest := found.chains.rhat.max()) > _HIGH_RHAT:
        yield f"The sampler may not have converged: R-hat reaches {highest:.2f}. Raise n_iter."


def _rows(found: Findings) -> Iterator[str]:
    book = found.imputations.codebook
    yield describe_absent_rows(read_design(study_of(found.imputations).reference_table(), book))
    yield describe_nonrespondents(found.data, found.design.person)
    if (rate := count_left_out(found.data, book) / len(found.data)) > _MANY_LEFT_OUT:
        yield f"{rate:.0%} of the rows were left out, so the results hold only for the others."


def _model(found: Findings) -> Iterator[str]:
    """Warn of design columns or scales that the imputation model lacked."""
    names = column_names(study_of(found.imputations).reference_table())
    design = resolve_layout(found.imputations.codebook, names).design
    for run in found.runs:
        if run.method and run.codebook:
            then = resolve_layout(run.codebook, names)
            known = {*then.rules, *(x for columns in then.design.values() for x in columns)}
            if new := [names[x] for columns in design.values() for x in columns if x not in known]:
                yield (
                    f"The imputation did not know {listing(new)}, which weakens the differences "
                    "by it. Impute again with this codebook."
                )
    if found.scales and found.imputations.codebook.scales is None:
        yield "No scales were named, so all items are taken as one. Check that they are."


def _method(found: Findings) -> Iterator[str]:
    for run in found.runs:
        if run.method and not run.method.proper:
            yield "The method does not draw its parameters, so the intervals may be too narrow."
        if run.shifts:
            yield "The imputed answers were shifted: these are results of a sensitivity analysis."


def _imputations(found: Findings) -> Iterator[str]:
    estimates, count = found.estimates, len(found.imputations)
    needs = {name: each.n_imputations_needed for name, each in estimates.items()}
    if (needed := max(needs.values(), default=0)) > count:
        yield (
            f"{count} imputations may be too few. For the standard errors of "
            f"{max(needs, key=needs.__getitem__)} to repeat within 5%, use {needed} "
            "(von Hippel, 2020)."
        )
    fmis = {name: np.nanmax(each.fmi, initial=0) for name, each in estimates.items()}
    if mostly := [name for name, fmi in fmis.items() if fmi > _MOSTLY_MISSING]:
        yield (
            f"Up to {max(fmis.values()):.0%} of the information is missing (for "
            f"{listing(mostly, 4)}). Such a figure rests as much on the model as on the answers."
        )


def _weak_scales(found: Findings) -> Iterator[str]:
    if found.scales:
        alpha = found.scales.statistics["alpha"]
        if weak := list(compress(alpha.labels or (), alpha.estimate < _LOW_ALPHA)):
            yield (
                f"Alpha is below {_LOW_ALPHA} for {listing(weak, 5)}. Check the items and their "
                "direction before you use the score."
            )


def skipped_checks(found: Findings) -> list[str]:
    """Return what could not be checked."""
    fitted = found.fit.scales if found.fit else []
    scales = found.scales.imputations.codebook.scales or () if found.scales else ()
    unfitted = [name for name in scales if name not in fitted]
    lacks_check = found.imputations.model_check is None and lacks_whole_scores(found.data)
    skipped = [
        "whether the model suits the wholly missing scales" * lacks_check,
        "the fit and the number of imputations, which need a scale" * (not scales),
        f"the fit of {listing(unfitted, 4)}, for lack of missing answers" * bool(unfitted),
        "sensitivity to a shift" * (not any(result.tippings for result in found.results)),
        "whether imputing moves the analyses" * any(not each.check for each in found.analyses),
        "convergence" * (found.chains is None and bool(found.sampled_chains)),
    ]
    return list(filter(None, skipped)) if found.data.missing.any() else []
