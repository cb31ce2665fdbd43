"""The parts of a report that unfold below its first screen."""

from collections.abc import Iterator

from sklearn_itemimpute import plot
from sklearn_itemimpute._utils import captured_warnings, notes_of
from sklearn_itemimpute.design import StudyEncoder
from sklearn_itemimpute.evaluation import count_missing, describe_predictors
from sklearn_itemimpute.guessing import Guess
from sklearn_itemimpute.report._factor_model import describe_factor_model
from sklearn_itemimpute.report._findings import Findings
from sklearn_itemimpute.report._first_screen import INTERVALS, PROVISIONAL
from sklearn_itemimpute.report._html import bullets, folded, heading, image, paragraph, table
from sklearn_itemimpute.report._methods import methods_paragraph
from sklearn_itemimpute.table import ScoreMatrix


def details(findings: Findings) -> list[str]:
    """Return the markup of each part that has something to show."""
    parts = {
        "Methods paragraph": _methods,
        "Arms and visits": _trial,
        "Analyses": _analyses,
        "Scales": _scales,
        "Items": _items,
        "Factor model": _factor_model,
        "Comparisons": _comparisons,
        "Missing answers": _missing,
        "Checks of the imputations": _checks,
        "Columns": _columns,
    }
    with captured_warnings(quietly=True):  # The findings have these warnings already.
        return [folded(title, *write(findings)) for title, write in parts.items()]


def _methods(findings: Findings) -> Iterator[str]:
    text, references = methods_paragraph(findings)
    if findings.is_provisional:
        yield paragraph(PROVISIONAL)
    yield f"<blockquote>{paragraph(text)}</blockquote>"
    yield from map(paragraph, references)


def _trial(findings: Findings) -> Iterator[str]:
    for tables in findings.comparisons.trial:
        yield heading(f"{tables.scale}, by arm and visit") + table(tables.descriptives)
        yield image(plot.group_means(tables.descriptives).figure, "Each arm's mean at each visit")
        if tables.differences:
            yield heading(f"{tables.scale}, adjusted for the baseline") + paragraph(
                "At each later visit, the mean score is regressed on the baseline's and on the "
                "arm. That suits randomised arms. Groups that differed before may differ in an "
                "adjusted score even if neither changed."
            )
            yield table(tables.differences)


def _analyses(findings: Findings) -> Iterator[str]:
    for analysis in findings.analyses:
        yield heading(analysis.formula) + table(analysis.pooled)
        if analysis.check:
            yield paragraph(
                "As a check, the same patterns of answers were hidden in the completed tables, and "
                "imputed once more. The estimates should not move."
            )
            yield table(analysis.check)


def _scales(findings: Findings) -> Iterator[str]:
    if findings.scales:
        yield paragraph(
            PROVISIONAL if findings.is_provisional else "",
            "Alpha is a scale's reliability and H its scalability. The mean is the average answer, "
            "after reverse-scoring.",
        )
        yield table(findings.scales, notes=False) + paragraph(INTERVALS)
        ax = plot.pooled_estimates(findings.scales.statistics["alpha"])
        ax.set_title("Cronbach's alpha", loc="left", fontsize=10)
        yield image(ax.figure, "Pooled alpha per scale")


def _items(findings: Findings) -> Iterator[str]:
    if findings.scales:
        yield paragraph(
            PROVISIONAL if findings.is_provisional else "",
            "Floor and ceiling are the proportions with the lowest and the highest score. Item "
            "rest is the correlation with the sum of the scale's other items, and scalability is "
            "the item's H. Both should be above about .3.",
        )
        yield table(findings.scales.items)


def _factor_model(findings: Findings) -> Iterator[str]:
    if findings.factor_model is not None:
        yield describe_factor_model(findings.factor_model, has_waves=bool(findings.design.wave))


def _comparisons(findings: Findings) -> Iterator[str]:
    for result in findings.results:
        yield heading(result.title)
        if result.pooled:
            yield table(result.pooled)
        for tipping in result.tippings:
            yield paragraph(
                f"Below, {tipping.moved} are shifted (delta adjustment), as if not missing at "
                f"random. A shift of up to {result.small_shift:.2g} points, a quarter of a "
                "standard deviation, counts as small.",
                *notes_of(tipping.result),
            )
            yield image(plot.tipping_point(tipping.result).figure, "The estimate by the shift")


def _missing(findings: Findings) -> Iterator[str]:
    if not findings.data.missing.any():
        return
    try:  # Encode again with the covariates, which may predict missingness.
        _, data = StudyEncoder.learn(findings.study.incomplete_table(), findings.study.codebook)
    except ValueError:  # A subgroup may be too small for that.
        data = findings.data
    counts = count_missing(data)
    if len(counts.scales.names) > 1:
        yield heading("By scale") + table(counts.scales)
    if counts.waves:
        yield heading("By wave") + table(counts.waves)
    yield bullets(describe_predictors(counts.predictors))
    yield image(plot.missing_pattern(findings.imputations).figure, "Who lacks which items")


def _checks(findings: Findings) -> Iterator[str]:
    check = findings.imputations.model_check
    if check is not None:
        yield heading("The model") + paragraph(
            "Whole scales were hidden from people who had answered them, and then imputed. The "
            "imputed scores should resemble the real ones. The table is in standard deviations of "
            "the real scores; the spread is their variance."
        )
        yield image(plot.draw_model_check(check), "Real and imputed scores of the same people")
        yield table(check)
    if findings.fit:
        yield heading("Single answers") + paragraph(
            "The slope of an answer on the mean of the person's other answers to its scale, both "
            "standardised. It should be about the same for observed and for imputed answers."
        )
        yield table(findings.fit)
    if findings.data.missing.any():
        yield heading("Observed and imputed answers") + paragraph(
            "The two can differ even if the model is right, because people who skip an item may "
            "differ from those who answer it. With few missing answers, they also differ by chance."
        )
        yield image(plot.observed_vs_imputed(findings.imputations).figure, "Answers per item")
    if findings.chains:
        yield heading("Convergence") + paragraph(
            "The parameters with the highest R-hat. Chains should cross each other, and their mean "
            "(dashed) should be flat."
        )
        yield image(plot.draw_chains(findings.chains), "Traces of the samplers")


def _columns(findings: Findings) -> Iterator[str]:
    if findings.guess:
        yield from _decisions(findings.guess)
    if findings.scales:
        yield heading("The items of each scale") + bullets(_items_by_scale(findings.data))


def _decisions(guess: Guess) -> Iterator[str]:
    routine = [decision for decision in guess.decisions if not decision.advice]
    by_title = {
        "Guessed, please check": [decision for decision in guess.decisions if decision.advice],
        "Guessed": [decision for decision in routine if not decision.is_known],
        "Decided": [decision for decision in routine if decision.is_known],
    }
    for title, decisions in by_title.items():
        if decisions:
            yield heading(title) + bullets(decisions)


def _items_by_scale(data: ScoreMatrix) -> Iterator[str]:
    labels = [
        f"{item.name} (reversed)" if item.is_reversed else f"{item.name}" for item in data.items
    ]
    for scale, items in data.scales.items():
        yield f"{scale}: {', '.join(labels[item] for item in items)}"
