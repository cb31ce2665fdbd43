"""What a run did, in the words of a methods paragraph."""

from collections.abc import Iterator

from sklearn.base import clone

from sklearn_itemimpute._utils import __version__, listing
from sklearn_itemimpute.codebook import Codebook
from sklearn_itemimpute.engine import MethodInfo
from sklearn_itemimpute.multiple import Run, study_of
from sklearn_itemimpute.report._findings import Findings
from sklearn_itemimpute.report._missing import describe_missing

_MOST_NAMES = 2000
# Each is listed if the paragraph has its key.
_REFERENCES = {
    "(Rubin, 1987)": "Rubin, D. B. (1987). Multiple imputation for nonresponse in surveys. Wiley.",
    "Rubin's (1999)": "Barnard, J., & Rubin, D. B. (1999). Small-sample degrees of freedom with "
    "multiple imputation. Biometrika, 86, 948-955.",
    "(Bartlett et al., 2015)": "Bartlett, J. W., Seaman, S. R., White, I. R., & Carpenter, J. R. "
    "(2015). Multiple imputation of covariates by fully conditional specification: Accommodating "
    "the substantive model. Statistical Methods in Medical Research, 24, 462-487.",
    "Cronbach's (1951)": "Cronbach, L. J. (1951). Coefficient alpha and the internal structure of "
    "tests. Psychometrika, 16, 297-334.",
    "Loevinger's (1948)": "Loevinger, J. (1948). The technique of homogeneous tests compared with "
    "some aspects of 'scale analysis' and factor analysis. Psychological Bulletin, 45, 507-530.",
    "(von Hippel, 2020)": "von Hippel, P. T. (2020). How many imputations do you need? A two-stage "
    "calculation using a quadratic rule. Sociological Methods & Research, 49, 699-718.",
}


def methods_paragraph(found: Findings) -> tuple[str, list[str]]:
    """Return the paragraph for a paper, and its references."""
    seeds = [str(run.seed) for run in found.runs if run.seed is not None]
    seeded = f" with seed {' and '.join(seeds)}" * (len(seeds) == len(found.runs))
    sentences = [describe_missing(found.data, found.imputations.codebook)]
    if not found.data.missing.any():
        sentences.append(f"We used sklearn-itemimpute {__version__}, and imputed nothing.")
    elif any(run.imputer is None for run in found.runs):
        sentences.append(
            f"We analysed {len(found.imputations)} completed data sets (Rubin, 1987) using "
            f"sklearn-itemimpute {__version__}. [Say how they were imputed: a long file does not.]"
        )
    else:
        ways = " and by ".join(dict.fromkeys(map(_describe_imputer, found.runs)))
        sentences.append(
            f"We imputed them {len(found.imputations)} times (Rubin, 1987) by {ways}, using "
            f"sklearn-itemimpute {__version__}{seeded}, and assuming that they were missing at "
            "random."
        )
    if not found.are_draws:
        sentences.append("Imputed values were predictions, not draws, so intervals are too narrow.")
    paragraph = " ".join([*sentences, *describe_model(found), *_describe_analysis(found)])
    references = [text for key, text in _REFERENCES.items() if key in paragraph]
    references += [text for run in found.runs if run.method for text in run.method.references]
    return paragraph, sorted(set(references), key=str.casefold)


def describe_model(found: Findings) -> list[str]:
    """Return a sentence for each thing that the imputation followed, or that was done after it."""
    per_run = [list(_describe_run(run)) for run in found.runs]
    sentences = [
        text if all(text in texts for texts in per_run) else f"In some runs: {text}"
        for text in dict.fromkeys(text for texts in per_run for text in texts)
    ]
    if (n_rows := study_of(found.imputations).n_rows) > len(found.data):
        sentences.append(f"The results are for {len(found.data):,} of the {n_rows:,} imputed rows.")
    return sentences


def _describe_imputer(run: Run) -> str:
    if run.method is None:
        return " ".join(repr(run.imputer).split())
    plain = clone(run.imputer).set_params(codebook=None, random_state=None)
    settings = " ".join(repr(plain).split()).partition("(")[2].removesuffix(")")
    return run.method.description + f" ({settings})" * bool(settings)


def _describe_run(run: Run) -> Iterator[str]:
    if run.method and run.codebook:
        yield from _describe_design(run.codebook, run.method, run.has_occasions)
    if run.kept_analyses:
        yield (
            f"The imputations were made compatible with {' and with '.join(run.kept_analyses)} "
            "(Bartlett et al., 2015), by importance resampling of each respondent's completions."
        )
    if run.fitted_apart:
        yield "The imputation model had been fitted in a separate step."
    moves = (
        f"to {listing(shift.items, _MOST_NAMES)} by {shift.delta:+.3g} points on average"
        + ("" if shift.n_rows is None else f" in {shift.n_rows:,} chosen rows")
        for shift in run.shifts
    )
    if run.shifts:
        yield f"We then shifted the imputed answers {', and then those '.join(moves)}."


def _describe_design(book: Codebook, method: MethodInfo, has_occasions: bool) -> list[str]:
    by = book.by if isinstance(book.by, list) else [book.by]
    sampling = [name for name in (book.weight, book.stratum) if name is not None]
    needed = book.min_answered
    least = f"{needed:.0%} of the items" if isinstance(needed, float) else f"{needed} of the items"
    covariates = listing(book.covariates or (), _MOST_NAMES)
    sentences = [
        (covariates and method.covariates != "ignored", f"The covariates were {covariates}."),
        (book.by not in (None, []), f"Each group of {listing(by)} had its own model."),
        (book.wave is not None, f"A respondent's waves ({book.wave!r}) were imputed together."),
        (
            has_occasions,
            "For these the model was stationary, with a row per occasion, a trend over time, a "
            "random effect per respondent, and scale scores that followed a first-order vector "
            "autoregression.",
        ),
        (
            book.cluster is not None and method.clusters and not has_occasions,
            f"The model had two levels, with respondents nested in {book.cluster!r}.",
        ),
        (
            sampling and method.weights,
            f"The sampling design ({listing(sampling)}) was a predictor.",
        ),
        (
            book.applies_if or book.not_applicable,
            "Questions that did not apply to a respondent were left empty.",
        ),
        (
            book.bounds,
            f"Draws of {listing(book.bounds or (), _MOST_NAMES)} stayed within their bounds.",
        ),
        (
            book.derived,
            f"Totals ({listing(book.derived or (), _MOST_NAMES)}) were computed from the items.",
        ),
        (needed, f"Respondents who answered fewer than {least} were neither used nor imputed."),
    ]
    return [sentence for holds, sentence in sentences if holds]


def _describe_analysis(found: Findings) -> Iterator[str]:
    for formula, pooled, _ in found.analyses:
        model = pooled.remarks[0].removesuffix(".")
        yield f"We fitted {formula} ({model}) to each completed data set, and pooled the fits."
    if not found.scales:
        return
    book = found.imputations.codebook
    if reverse := [item.name for item in found.data.items if item.is_reversed]:
        yield f"Items {listing(reverse, _MOST_NAMES)} were reverse-scored."
    parts = {"weights": book.weight, "strata": book.stratum, "clusters": book.cluster}
    used = ", ".join(part for part, column in parts.items() if column is not None)
    design = " and ".join(used.rsplit(", ", 1))
    yield (
        "Cronbach's (1951) alpha, Loevinger's (1948) H and the mean scale scores were computed in "
        "each completed data set and combined by Rubin's rules, alpha after a logarithmic "
        "transformation, with Barnard and Rubin's (1999) degrees of freedom. Their variances came "
        f"from each respondent's influence{f', under the sampling {design}' * bool(design)}."
    )
    if book.applies_if or book.not_applicable:
        yield (
            "Alpha and H are of the respondents to whom all of a scale's items applied, and a mean "
            "score is over the items that did."
        )
    if found.results_are_given:
        yield f"[Describe your own analyses: {listing(x.title for x in found.results)}.]"
    elif found.results:
        yield (
            "Differences in mean scores were pooled likewise, paired where a respondent was on "
            "both sides, and with no adjustment for covariates."
        )
        if any(result.tippings for result in found.results):
            yield (
                "To find their tipping points, we shifted each side's imputed answers in turn "
                "(delta adjustment), by up to one standard deviation of the score each way."
            )
    needed = max(each.n_imputations_needed for each in found.estimates.values())
    if needed <= len(found.imputations) and any(
        x.between.any() for x in found.scales.statistics.values()
    ):
        yield "The imputations sufficed for standard errors to repeat within 5% (von Hippel, 2020)."
