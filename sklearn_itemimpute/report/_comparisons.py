"""The comparisons in a report, and their sensitivity to delta adjustments."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sklearn_itemimpute._utils import TabularResult, captured_warnings, warn
from sklearn_itemimpute.codebook import Codebook
from sklearn_itemimpute.design import Scoring, never_varies
from sklearn_itemimpute.inference import TippingPoint, tipping_point, with_waves_in_order
from sklearn_itemimpute.multiple import Imputations, imputations_of, study_of
from sklearn_itemimpute.report._sides import Difference, Sides
from sklearn_itemimpute.report._trial import TrialTables, tabulate_trial
from sklearn_itemimpute.table import Design, ScoreMatrix, column_names

# In standard deviations of a scale's mean score.
_SMALL_SHIFT = 0.25
_SHIFTS = np.array([-1, -_SMALL_SHIFT, 0, _SMALL_SHIFT, 1])
_MAX_SCALES = 5
# The tipping points of one difference take ten more analyses.
_MAX_SHIFTED = 6


@dataclass(frozen=True)
class Tipping:
    """A tipping point, and the answers that were ``moved`` to find it."""

    result: TippingPoint
    moved: str = "the imputed answers"

    @property
    def point(self) -> float:
        """The shift that changes the conclusion; infinite if none does."""
        return np.inf if self.result.tipping_point is None else self.result.tipping_point


@dataclass(frozen=True)
class Result:
    """A pooled result, its tipping points, or both. ``small_shift`` is in points per answer.

    ``is_adjusted`` marks the report's own differences that are adjusted for the baseline.
    """

    title: str
    pooled: TabularResult | None
    tippings: Sequence[Tipping] = ()
    small_shift: float = 0.0
    is_adjusted: bool = False

    @property
    def nearest(self) -> Tipping | None:
        """The smallest shift that changes the conclusion."""
        finite = [tipping for tipping in self.tippings if np.isfinite(tipping.point)]
        return min(finite, key=lambda tipping: abs(tipping.point), default=None)

    @property
    def overturning(self) -> Tipping | None:
        """The nearest tipping point, if its shift is small."""
        nearest = self.nearest
        if nearest and abs(nearest.point) <= self.small_shift:
            return nearest
        return None


@dataclass(frozen=True)
class Comparisons:
    """The report's own ``results``, and a ``trial``'s tables. The last few may not be shifted."""

    results: Sequence[Result] = ()
    trial: Sequence[TrialTables] = ()
    n_unshifted: int = 0


def given_results(results: Mapping[str, TabularResult], data: ScoreMatrix) -> list[Result]:
    """Return the user's own results. A small shift is defined by the median scale's SD."""
    sds = list(_scale_sds(data).values())
    median_sd = float(np.median(sds)) if sds else 0.0
    small_shift = _SMALL_SHIFT * median_sd
    given = []
    for title, result in results.items():
        if not isinstance(result, TabularResult):
            raise TypeError(
                f"results[{title!r}] is of type {type(result).__name__}. Give what a pool_* "
                "function or tipping_point returns."
            )
        if isinstance(result, TippingPoint):
            tippings = [Tipping(result)]
            given.append(Result(str(title), None, tippings=tippings, small_shift=small_shift))
        else:
            given.append(Result(str(title), result))
    return given


def single_outcomes(
    imputations: Imputations, data: ScoreMatrix, design: Design
) -> Imputations | None:
    """Make a scale of each outcome of a trial without scales: a number that changes over waves."""
    if not (design.by and design.person and design.wave):
        return None
    outcomes = {}
    for item, scores in zip(data.items, data.scores.T, strict=True):
        has_many_values = len(np.unique(scores[~np.isnan(scores)])) > 2
        is_number = item.kind != "nominal" and has_many_values and not item.is_reversed
        if is_number and not never_varies(scores, design.person.codes):
            outcomes[item.name] = [item.name]
    if not outcomes:
        return None
    ordered = with_waves_in_order(imputations)
    items = [item.name for item in data.items]
    book = replace(ordered.codebook, items=items, scales=outcomes, analyses=None, derived=None)
    return ordered.with_codebook(book)


def compare_scales(imputations: Imputations, design: Design) -> Comparisons:
    """Compare the groups of ``by`` at the last wave, or else the last wave with the first."""
    imputations = imputations_of(study_of(imputations).without_additions())
    sides = Sides.find(imputations, design)
    if not sides.arms and len(sides.waves) < 2:
        return Comparisons()
    imputations = imputations.with_codebook(_with_distinct_scale_names(imputations))
    _, data = study_of(imputations).observed_scores()
    sds = _scale_sds(data)
    if len(sds) > _MAX_SCALES:
        first, *_ = sides.arms or sides.waves
        warn(
            f"Only the first {_MAX_SCALES} of the {len(sds)} scales are compared by "
            f"{first.column!r}. Choose others with write_report's results."
        )
    waves_by_scale = {scale: sides.waves_of(data, scale) for scale in list(sds)[:_MAX_SCALES]}
    results: list[Result] = []
    for scale, waves in waves_by_scale.items():
        for difference in sides.differences(scale, waves):
            try:
                pooled = difference.pool(imputations)
            except ValueError as error:
                column = difference.reference.column
                warn(f"The comparison of {scale} by {column!r} is left out. {error}")
                continue
            is_shifted = len(results) < _MAX_SHIFTED
            result = Result(
                difference.title,
                pooled,
                tippings=_shift_sides(imputations, data, difference, sds[scale])
                if is_shifted
                else (),
                small_shift=_to_two_digits(sds[scale] * _SMALL_SHIFT),
                is_adjusted=difference.is_adjusted,
            )
            results.append(result)
    trial = tabulate_trial(imputations, sides, waves_by_scale)
    return Comparisons(results, trial, n_unshifted=max(len(results) - _MAX_SHIFTED, 0))


def _shift_sides(
    imputations: Imputations, data: ScoreMatrix, difference: Difference, sd: float
) -> list[Tipping]:
    """Shift the imputed answers of each side of a difference in turn."""
    scale = difference.scale
    deltas = [_to_two_digits(delta) for delta in sd * _SHIFTS]
    tippings = []
    try:
        for side in (difference.reference, difference.other):
            rows = difference.rows_of(side)
            has_imputed_answers = data.missing[rows][:, data.scales[scale]].any()
            if sd == 0 or not has_imputed_answers:
                continue
            # The largest shifts may reach the end of the scale, which warns.
            with captured_warnings(quietly=True):
                result = tipping_point(
                    imputations, difference.pool, deltas, columns=[scale], where=rows
                )
            tippings.append(Tipping(result, f"the imputed answers of {side}"))
    except ValueError as error:
        column = difference.reference.column
        warn(f"The comparison of {scale} by {column!r} was not tested by a shift. {error}")
    return tippings


def _to_two_digits(number: float) -> float:
    return float(f"{number:.2g}")


def _with_distinct_scale_names(imputations: Imputations) -> Codebook:
    """Rename each scale that has a column's name, or that column would be compared."""
    book = imputations.codebook
    columns = column_names(imputations.original)
    scales = book.scales or {}
    renamed = {name: f"{name} (mean)" for name in scales if name in columns}
    new_scales = {renamed.get(name, name): items for name, items in scales.items()}
    new_derived = {}
    for column, definition in (book.derived or {}).items():
        new_derived[column] = {
            statistic: renamed.get(scale, scale) for statistic, scale in definition.items()
        }
    return replace(book, scales=new_scales, derived=new_derived)


def _scale_sds(data: ScoreMatrix) -> dict[Hashable, float]:
    """Return the standard deviation of each scale's mean observed answer."""
    sds = {}
    for name, items in data.scales.items():
        scores = Scoring().score(data.scores[:, items])
        if not np.isnan(scores).all():
            sds[name] = float(np.nanstd(scores))
    return sds
