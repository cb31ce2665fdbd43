"""What a run did, in the words of a methods paragraph."""

from collections.abc import Callable, Iterator
from itertools import chain

from sklearn.base import clone

from sklearn_itemimpute._utils import __version__, listing
from sklearn_itemimpute.codebook import Codebook
from sklearn_itemimpute.engine import MethodInfo
from sklearn_itemimpute.multiple import ReferenceShift, Run, Shift
from sklearn_itemimpute.report._findings import Findings
from sklearn_itemimpute.report._missing import describe_missing
from sklearn_itemimpute.report._scales import ScaleTable

_MOST_NAMES = 2000
# The references, by the words that cite them. One is listed if the paragraph has those words.
_REFERENCES = {
    "(Rubin, 1987)": "Rubin, D. B. (1987). Multiple imputation for nonresponse in surveys. Wiley.",
    "Rubin's (1999)": "Barnard, J., & Rubin, D. B. (1999). Small-sample degrees of freedom with "
    "multiple imputation. Biometrika, 86, 948-955.",
    "(Bartlett et al., 2015)": "Bartlett, J. W., Seaman, S. R., White, I. R., & Carpenter, J. R. "
    "(2015). Multiple imputation of covariates by fully conditional specification: Accommodating "
    "the substantive model. Statistical Methods in Medical Research, 24, 462-487.",
    "(Carpenter et al., 2013)": "Carpenter, J. R., Roger, J. H., & Kenward, M. G. (2013). Analysis "
    "of longitudinal trials with protocol deviation: A framework for relevant, accessible "
    "assumptions, and inference via multiple imputation. Journal of Biopharmaceutical Statistics, "
    "23, 1352-1371.",
    "Cronbach's (1951)": "Cronbach, L. J. (1951). Coefficient alpha and the internal structure of "
    "tests. Psychometrika, 16, 297-334.",
    "Loevinger's (1948)": "Loevinger, J. (1948). The technique of homogeneous tests compared with "
    "some aspects of 'scale analysis' and factor analysis. Psychological Bulletin, 45, 507-530.",
    "(von Hippel, 2020)": "von Hippel, P. T. (2020). How many imputations do you need? A two-stage "
    "calculation using a quadratic rule. Sociological Methods & Research, 49, 699-718.",
}


def methods_paragraph(findings: Findings) -> tuple[str, list[str]]:
    """Return the paragraph for a paper, and its references."""
    sentences = [
        describe_missing(findings.data, findings.imputations.codebook),
        _describe_imputation(findings),
    ]
    if not findings.are_draws:
        sentences.append("Imputed values were predictions, not draws, so intervals are too narrow.")
    sentences += describe_model(findings)
    sentences += _describe_shrinkage(findings)
    sentences += _of_all_runs(findings, describe_departures)
    sentences += _describe_declared_analyses(findings)
    if findings.scales:
        sentences += _describe_scales(findings)
    sentences += _describe_comparisons(findings)
    if findings.scales and _imputations_sufficed(findings, findings.scales):
        sentences.append(
            "The imputations sufficed for standard errors to repeat within 5% (von Hippel, 2020)."
        )
    paragraph = " ".join(sentences)

    references = {text for citation, text in _REFERENCES.items() if citation in paragraph}
    for run in findings.study.runs:
        if run.method:
            references.update(run.method.references)
    return paragraph, sorted(references, key=str.casefold)


def describe_model(findings: Findings) -> list[str]:
    """Return a sentence for each thing that the imputation followed, or that was done after it."""
    sentences = _of_all_runs(findings, _describe_run)
    n_kept = len(findings.data)
    n_imputed = findings.study.n_rows
    if n_kept < n_imputed:
        sentences.append(f"The results are for {n_kept:,} of the {n_imputed:,} imputed rows.")
    return sentences


def describe_departures(run: Run) -> Iterator[str]:
    """Yield what a run assumed in place of missing at random, other than a delta adjustment."""
    if run.fitted_apart:
        yield (
            "The imputation model had been fitted on other rows, so missing answers were assumed "
            "to follow the model of those rows. If they were a reference group, that is copy "
            "reference (Carpenter et al., 2013)."
        )
    for shift in run.shifts:
        if not isinstance(shift, ReferenceShift):
            continue
        if shift.method == "jump":
            assumption = f"to lose all their arm's difference from {shift.description} at once"
            name = "jump to reference"
        else:
            assumption = f"to change from then on as {shift.description} did"
            name = "copy increments"
        who = "People"
        visits = f"the {shift.n_after_last:,}"
        if len(shift.rows) < shift.n_after_last:
            who = "Some people [say which]"
            visits = f"{len(shift.rows):,} of {visits}"
        yield (
            f"{who} in the other arms who left the study were assumed {assumption}. For that, we "
            f"shifted {visits} visits after someone's last one, by {name} (Carpenter et al., 2013)."
        )


def _of_all_runs(findings: Findings, describe: Callable[[Run], Iterator[str]]) -> list[str]:
    """Return each run's sentences once, and mark those that do not hold for all."""
    per_run = [list(describe(run)) for run in findings.study.runs]
    sentences = []
    for sentence in dict.fromkeys(chain.from_iterable(per_run)):
        holds_for_all = all(sentence in description for description in per_run)
        sentences.append(sentence if holds_for_all else f"In some runs: {sentence}")
    return sentences


def _describe_shrinkage(findings: Findings) -> Iterator[str]:
    shrinkage = round(max(run.shrinkage for run in findings.study.runs), 2)
    if shrinkage:
        yield (
            "The items' covariances were shrunk towards those of a factor model, with a shrinkage "
            f"of up to {shrinkage:.2f} on a scale from 0 to 1."
        )


def _describe_imputation(findings: Findings) -> str:
    runs = findings.study.runs
    count = len(findings.imputations)
    software = f"sklearn-itemimpute {__version__}"
    if not findings.data.missing.any():
        return f"We used {software}, and imputed nothing."
    if any(run.imputer is None for run in runs):
        return (
            f"We analysed {count} completed data sets (Rubin, 1987) using {software}. "
            "[Say how they were imputed: a long file does not.]"
        )
    if all(run.seed is not None for run in runs):
        seeds = " and ".join(str(run.seed) for run in runs)
        software += f" with seed {seeds}"
    methods = dict.fromkeys(_describe_imputer(run) for run in runs)
    if any(run.fitted_apart for run in runs):
        assumption = ""
    elif any(run.shifts for run in runs):
        assumption = ", and assuming at first that they were missing at random"
    else:
        assumption = ", and assuming that they were missing at random"
    return (
        f"We imputed them {count} times (Rubin, 1987) by {' and by '.join(methods)}, using "
        f"{software}{assumption}."
    )


def _describe_imputer(run: Run) -> str:
    """Return the method in words, with the parameters that differ from their defaults."""
    if run.method is None:
        return _one_line_repr(run.imputer)
    imputer = clone(run.imputer).set_params(codebook=None, random_state=None)
    _, _, arguments = _one_line_repr(imputer).partition("(")
    settings = arguments.removesuffix(")")
    if settings:
        return f"{run.method.description} ({settings})"
    return run.method.description


def _one_line_repr(imputer: object) -> str:
    return " ".join(repr(imputer).split())


def _describe_run(run: Run) -> Iterator[str]:
    if run.method and run.codebook:
        yield from _describe_design(run.codebook, run.method, run.has_occasions)
        yield from _describe_rules(run.codebook)
    if run.kept_analyses:
        yield (
            f"The imputations were made compatible with {' and with '.join(run.kept_analyses)} "
            "(Bartlett et al., 2015), by importance resampling of each respondent's completions."
        )
    moves = [_describe_shift(shift) for shift in run.shifts if isinstance(shift, Shift)]
    if moves:
        yield f"We then shifted the imputed answers {', and then those '.join(moves)}."


def _describe_shift(shift: Shift) -> str:
    text = f"to {listing(shift.items, _MOST_NAMES)} by {shift.delta:+.3g} points on average"
    if shift.n_rows is not None:
        text += f" in {shift.n_rows:,} chosen rows"
    return text


def _describe_design(book: Codebook, method: MethodInfo, has_occasions: bool) -> Iterator[str]:
    """Yield a sentence for each part of the study's design that the method used."""
    covariates = listing(book.covariates or (), _MOST_NAMES)
    if covariates and method.covariates != "ignored":
        yield f"The covariates were {covariates}."
    if book.by not in (None, []):
        by = book.by if isinstance(book.by, list) else [book.by]
        yield f"Each group of {listing(by)} had its own model."
    if book.wave is not None:
        yield f"A respondent's waves ({book.wave!r}) were imputed together."
    if has_occasions:
        yield (
            "For these the model was stationary, with a row per occasion, a trend over time, a "
            "random effect per respondent, and scale scores that followed a first-order vector "
            "autoregression."
        )
    elif book.cluster is not None and method.clusters:
        yield f"The model had two levels, with respondents nested in {book.cluster!r}."
    sampling = [name for name in (book.weight, book.stratum) if name is not None]
    if sampling and method.weights:
        yield f"The sampling design ({listing(sampling)}) was a predictor."


def _describe_rules(book: Codebook) -> Iterator[str]:
    """Yield a sentence for each rule that the imputed values had to keep."""
    if book.applies_if or book.not_applicable:
        yield "Questions that did not apply to a respondent were left empty."
    if book.bounds:
        yield f"Draws of {listing(book.bounds, _MOST_NAMES)} stayed within their bounds."
    if book.derived:
        yield f"Totals ({listing(book.derived, _MOST_NAMES)}) were computed from the items."
    if book.min_answered:
        is_proportion = isinstance(book.min_answered, float)
        minimum = f"{book.min_answered:.0%}" if is_proportion else f"{book.min_answered}"
        yield (
            f"Respondents who answered fewer than {minimum} of the items were neither used nor "
            "imputed."
        )


def _describe_declared_analyses(findings: Findings) -> Iterator[str]:
    for analysis in findings.analyses:
        model = analysis.pooled.remarks[0].removesuffix(".")  # The first remark names the model.
        yield (
            f"We fitted {analysis.formula} ({model}) to each completed data set, and pooled the "
            "fits."
        )


def _describe_scales(findings: Findings) -> Iterator[str]:
    book = findings.imputations.codebook
    reversed_items = [item.name for item in findings.data.items if item.is_reversed]
    if reversed_items:
        yield f"Items {listing(reversed_items, _MOST_NAMES)} were reverse-scored."
    yield (
        "Cronbach's (1951) alpha, Loevinger's (1948) H and the mean scale scores were computed in "
        "each completed data set and combined by Rubin's rules, alpha after a logarithmic "
        "transformation, with Barnard and Rubin's (1999) degrees of freedom."
    )
    yield _describe_variances(book)
    if book.applies_if or book.not_applicable:
        yield (
            "Alpha and H are of the respondents to whom all of a scale's items applied, and a mean "
            "score is over the items that did."
        )


def _describe_variances(book: Codebook) -> str:
    opening = "Their variances came from each respondent's influence"
    columns = {"weights": book.weight, "strata": book.stratum, "clusters": book.cluster}
    used = [part for part, column in columns.items() if column is not None]
    if not used:
        return f"{opening}."
    *others, last = used
    design = f"{', '.join(others)} and {last}" if others else last
    return f"{opening}, under the sampling {design}."


def _describe_comparisons(findings: Findings) -> Iterator[str]:
    if findings.results_are_given:
        titles = [result.title for result in findings.results]
        yield f"[Describe your own analyses: {listing(titles)}.]"
    elif findings.results:
        are_adjusted = [result.is_adjusted for result in findings.results]
        if any(are_adjusted):
            yield (
                "Arms were compared at each later visit by regressing the mean score on the "
                "baseline score and the arm (analysis of covariance)."
            )
        if not all(are_adjusted):
            yield (
                f"{'Other differences' if any(are_adjusted) else 'Differences'} in mean scores "
                "were pooled likewise, paired where a respondent was on both sides, and with no "
                "adjustment for covariates."
            )
        if any(result.tippings for result in findings.results):
            yield (
                "To find their tipping points, we shifted each side's imputed answers in turn "
                "(delta adjustment), by up to one standard deviation of the score each way."
            )


def _imputations_sufficed(findings: Findings, scales: ScaleTable) -> bool:
    """Say whether the imputations differ in the scales, and are enough for every estimate."""
    n_needed = max(pooled.n_imputations_needed for pooled in findings.estimates.values())
    imputations_differ = any(pooled.between.any() for pooled in scales.statistics.values())
    return imputations_differ and n_needed <= len(findings.imputations)
