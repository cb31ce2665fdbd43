"""The parts of a report that unfold below its first screen."""

from collections.abc import Iterator

from sklearn_itemimpute import plot
from sklearn_itemimpute._utils import captured_warnings, notes_of
from sklearn_itemimpute.design import StudyEncoder
from sklearn_itemimpute.evaluation import count_missing, describe_predictors
from sklearn_itemimpute.multiple import study_of
from sklearn_itemimpute.report._factor_model import describe_factor_model
from sklearn_itemimpute.report._findings import Findings
from sklearn_itemimpute.report._first_screen import INTERVALS, PROVISIONAL
from sklearn_itemimpute.report._html import bullets, folded, heading, image, paragraph, table
from sklearn_itemimpute.report._methods import methods_paragraph


def details(found: Findings) -> list[str]:
    """Return the markup of each part that has something to show."""
    parts = {
        "Methods paragraph": _methods,
        "Analyses": _analyses,
        "Scales": _scales,
        "Factor model": _factor_model,
        "Comparisons": _comparisons,
        "Missing answers": _missing,
        "Checks of the imputations": _checks,
        "Columns": _columns,
    }
    with captured_warnings(quietly=True):  # The findings have these warnings already.
        return [folded(title, *write(found)) for title, write in parts.items()]


def _methods(found: Findings) -> Iterator[str]:
    text, references = methods_paragraph(found)
    yield paragraph(PROVISIONAL * found.is_provisional)
    yield f"<blockquote>{paragraph(text)}</blockquote>"
    yield from map(paragraph, references)


def _analyses(found: Findings) -> Iterator[str]:
    for formula, pooled, check in found.analyses:
        yield heading(formula) + table(pooled)
        if check:
            yield paragraph(
                "As a check, the same patterns of answers were hidden in the completed tables, and "
                "imputed once more. The estimates should not move."
            )
            yield table(check)


def _scales(found: Findings) -> Iterator[str]:
    if found.scales:
        yield paragraph(
            PROVISIONAL * found.is_provisional,
            "Alpha is a scale's reliability and H its scalability. The mean is the average answer, "
            "after reverse-scoring.",
        )
        yield table(found.scales, notes=False) + paragraph(INTERVALS)
        alpha = plot.pooled_estimates(found.scales.statistics["alpha"])
        alpha.set_title("Cronbach's alpha", loc="left", fontsize=10)
        yield image(alpha.figure, "Pooled alpha per scale")


def _factor_model(found: Findings) -> Iterator[str]:
    if found.factor_model is not None:
        yield describe_factor_model(found.factor_model, has_waves=bool(found.design.wave))


def _comparisons(found: Findings) -> Iterator[str]:
    for result in found.results:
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


def _missing(found: Findings) -> Iterator[str]:
    if not found.data.missing.any():
        return
    try:  # Encode again with the covariates, which may predict missingness.
        _, data = StudyEncoder.learn(
            study_of(found.imputations).incomplete_table(), found.imputations.codebook
        )
    except ValueError:  # A subgroup may be too small for that.
        data = found.data
    _, by_scale, by_wave, predictors = count_missing(data)
    if len(by_scale.names) > 1:
        yield heading("By scale") + table(by_scale)
    if by_wave:
        yield heading("By wave") + table(by_wave)
    yield bullets(describe_predictors(predictors))
    yield image(plot.missing_pattern(found.imputations).figure, "Who lacks which items")


def _checks(found: Findings) -> Iterator[str]:
    if (check := found.imputations.model_check) is not None:
        yield heading("The model") + paragraph(
            "Whole scales were hidden from people who had answered them, and then imputed. The "
            "imputed scores should resemble the real ones. The table is in standard deviations of "
            "the real scores; the spread is their variance."
        )
        yield image(plot.draw_model_check(check), "Real and imputed scores of the same people")
        yield table(check)
    if found.fit:
        yield heading("Single answers") + paragraph(
            "The slope of an answer on the mean of the person's other answers to its scale, both "
            "standardised. It should be about the same for observed and for imputed answers."
        )
        yield table(found.fit)
    if found.data.missing.any():
        yield heading("Observed and imputed answers") + paragraph(
            "The two can differ even if the model is right, because people who skip an item may "
            "differ from those who answer it. With few missing answers, they also differ by chance."
        )
        yield image(plot.observed_vs_imputed(found.imputations).figure, "Answers per item")
    if found.chains:
        yield heading("Convergence") + paragraph(
            "The parameters with the highest R-hat. Chains should cross each other, and their mean "
            "(dashed) should be flat."
        )
        yield image(plot.draw_chains(found.chains), "Traces of the samplers")


def _columns(found: Findings) -> Iterator[str]:
    decisions = found.guess.decisions if found.guess else []
    if uncertain := [each for each in decisions if each.advice]:
        yield heading("Guessed, please check") + bullets(uncertain)
    for title, is_known in (("Guessed", False), ("Decided", True)):
        if routine := [x for x in decisions if not x.advice and x.is_known == is_known]:
            yield heading(title) + bullets(routine)
    if found.scales:
        data = found.data
        names = [f"{item.name}{' (reversed)' * item.is_reversed}" for item in data.items]
        yield heading("The items of each scale") + bullets(
            f"{scale}: {', '.join(names[x] for x in items)}" for scale, items in data.scales.items()
        )
