"""The comparisons in a report, and their sensitivity to delta adjustments."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import BoolArray, TabularResult, captured_warnings, warn
from sklearn_itemimpute.codebook import Codebook
from sklearn_itemimpute.design import Design, Scoring, read_column
from sklearn_itemimpute.inference import (
    PooledDifference,
    TippingPoint,
    pool_difference,
    tipping_point,
)
from sklearn_itemimpute.multiple import Imputations, imputations_of, study_of
from sklearn_itemimpute.report._waves import has_order
from sklearn_itemimpute.table import ScoreMatrix, column_names

# In standard deviations of a scale's mean score.
_SMALL_SHIFT = 0.25
_SHIFTS = np.array([-1, -_SMALL_SHIFT, 0, _SMALL_SHIFT, 1])
_MAX_SCALES = 5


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
    """A pooled result, its tipping points, or both. ``small_shift`` is in points per answer."""

    title: str
    pooled: TabularResult | None
    tippings: Sequence[Tipping] = ()
    small_shift: float = 0.0

    @property
    def nearest(self) -> Tipping | None:
        """The smallest shift that changes the conclusion."""
        finite = [each for each in self.tippings if np.isfinite(each.point)]
        return min(finite, key=lambda each: abs(each.point), default=None)

    @property
    def overturning(self) -> Tipping | None:
        """The nearest tipping point, if its shift is small."""
        return found if (found := self.nearest) and abs(found.point) <= self.small_shift else None


@dataclass(frozen=True)
class _Sides:
    """The two groups or waves to compare: the rows of each by name, the reference first."""

    column: Hashable
    rows: dict[str, BoolArray]
    when: str

    def difference(self, scale: Hashable, imputations: Imputations) -> PooledDifference:
        """Pool the difference for one scale."""
        both = imputations.filter(np.logical_or(*self.rows.values()))
        return pool_difference(both, scale, by=self.column)


def given_results(results: Mapping[str, Any], data: ScoreMatrix) -> list[Result]:
    """Return the user's own results. A small shift is defined by the median scale's SD."""
    small = _SMALL_SHIFT * float(np.median(list(_scale_sds(data).values()) or [0]))
    for title, result in results.items():
        if not isinstance(result, TabularResult):
            raise TypeError(
                f"results[{title!r}] is of type {type(result).__name__}. Give what a pool_* "
                "function or tipping_point returns."
            )
    return [
        Result(str(title), None, [Tipping(result)], small)
        if isinstance(result, TippingPoint)
        else Result(str(title), result)
        for title, result in results.items()
    ]


def compare_scales(imputations: Imputations, design: Design) -> list[Result]:
    """Compare the two groups of ``by`` at the last wave, or else the last wave with the first."""
    if not (sides := _find_sides(imputations, design)):
        return []
    imputations = imputations_of(study_of(imputations).without_additions())
    imputations = imputations.with_codebook(_named_apart(imputations))
    _, data = study_of(imputations).observed_scores()
    sds, results = _scale_sds(data), []
    if len(sds) > _MAX_SCALES:
        warn(
            f"Only the first {_MAX_SCALES} of the {len(sds)} scales are compared by "
            f"{sides.column!r}. Choose others with write_report's results."
        )
    for scale, sd in list(sds.items())[:_MAX_SCALES]:
        analysis, pooled, tippings = partial(sides.difference, scale), None, []
        deltas = [float(f"{each:.2g}") for each in sd * _SHIFTS]
        try:
            pooled = analysis(imputations)
            for side, rows in sides.rows.items():
                if sd and data.missing[rows][:, data.scales[scale]].any():
                    # The largest shifts may reach the end of the scale, which warns.
                    with captured_warnings(quietly=True):
                        result = tipping_point(
                            imputations, analysis, deltas, columns=[scale], where=rows
                        )
                    tippings.append(Tipping(result, f"the imputed answers of {side}"))
        except ValueError as error:
            what = "was not tested by a shift" if pooled else "is left out"
            warn(f"The comparison of {scale} by {sides.column!r} {what}. {error}")
        if pooled:
            title = f"{scale}{sides.when}, {' minus '.join(reversed(sides.rows))}"
            results.append(Result(title, pooled, tippings, deltas[-2]))
    return results


def _named_apart(imputations: Imputations) -> Codebook:
    """Rename each scale that has a column's name, or that column would be compared."""
    book, taken = imputations.codebook, column_names(imputations.original)
    scales = book.scales or {}
    new = {name: f"{name} (mean)" if name in taken else name for name in scales}
    derived = {
        column: {statistic: new.get(scale, scale) for statistic, scale in how.items()}
        for column, how in (book.derived or {}).items()
    }
    return replace(book, scales={new[x]: items for x, items in scales.items()}, derived=derived)


def _scale_sds(data: ScoreMatrix) -> dict[Hashable, float]:
    """Return the standard deviation of each scale's mean observed answer."""
    scores = {name: Scoring().score(data.scores[:, items]) for name, items in data.scales.items()}
    return {name: float(np.nanstd(x)) for name, x in scores.items() if not np.isnan(x).all()}


def _find_sides(imputations: Imputations, design: Design) -> _Sides | None:
    by, waves = design.by, _ends(imputations, design.wave.names[0]) if design.wave else {}
    if design.wave and len(design.wave.present) > 1 and not has_order(imputations, design.wave):
        warn(
            f"The waves of {design.wave.names[0]!r} have no known order, so nothing is compared. "
            "List them in categories."
        )
        return None
    if by and len(by.names) == 1 and len(by.present) == 2:
        groups = _ends(imputations, by.names[0])
        if not waves:
            return _Sides(by.names[0], groups, "")
        last, rows = waves.popitem()
        return _Sides(by.names[0], {x: y & rows for x, y in groups.items()}, f" at {last}")
    if design.wave and len(waves) == 2:
        return _Sides(design.wave.names[0], waves, "")
    return None


def _ends(imputations: Imputations, name: Hashable) -> dict[str, BoolArray]:
    """Return the rows of a design column's first value and of its last, by name."""
    answers, codes = read_column(imputations.original, name, imputations.codebook)
    return {
        f"{name}={str(answers[end]).removesuffix(' 00:00:00')}": codes == end
        for end in (codes.min(), codes.max())
    }
