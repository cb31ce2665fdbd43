"""The comparisons in a report, and their sensitivity to delta adjustments."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sklearn_itemimpute._utils import BoolArray, TabularResult, captured_warnings, warn
from sklearn_itemimpute.codebook import Codebook
from sklearn_itemimpute.design import Scoring, read_column
from sklearn_itemimpute.inference import (
    PooledDifference,
    TippingPoint,
    pool_difference,
    tipping_point,
)
from sklearn_itemimpute.multiple import Imputations, imputations_of, study_of
from sklearn_itemimpute.report._waves import has_order
from sklearn_itemimpute.table import Design, ScoreMatrix, column_names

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
class _Sides:
    """The two groups or waves to compare.

    Attributes
    ----------
    column : column name
        The column that tells the sides apart.
    rows : dict
        A mask of each side's rows, by the side's name. The reference comes first.
    when : str
        Words for a title, such as " at visit=3". They may be empty.
    """

    column: Hashable
    rows: dict[str, BoolArray]
    when: str = ""

    def difference(self, scale: Hashable, imputations: Imputations) -> PooledDifference:
        """Pool the difference for one scale."""
        in_reference, in_other = self.rows.values()
        both = imputations.filter(in_reference | in_other)
        return pool_difference(both, scale, by=self.column)

    def title(self, scale: Hashable) -> str:
        """Return the name of that difference."""
        reference, other = self.rows
        return f"{scale}{self.when}, {other} minus {reference}"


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


def compare_scales(imputations: Imputations, design: Design) -> list[Result]:
    """Compare the two groups of ``by`` at the last wave, or else the last wave with the first."""
    sides = _find_sides(imputations, design)
    if sides is None:
        return []
    imputations = imputations_of(study_of(imputations).without_additions())
    imputations = imputations.with_codebook(_with_distinct_scale_names(imputations))
    _, data = study_of(imputations).observed_scores()
    sds = _scale_sds(data)
    if len(sds) > _MAX_SCALES:
        warn(
            f"Only the first {_MAX_SCALES} of the {len(sds)} scales are compared by "
            f"{sides.column!r}. Choose others with write_report's results."
        )
    results = []
    for scale in list(sds)[:_MAX_SCALES]:
        result = _compare_scale(imputations, data, sides, scale, sds[scale])
        if result is not None:
            results.append(result)
    return results


def _compare_scale(
    imputations: Imputations, data: ScoreMatrix, sides: _Sides, scale: Hashable, sd: float
) -> Result | None:
    """Pool one scale's difference, and shift the imputed answers of each side in turn."""
    analysis = partial(sides.difference, scale)
    try:
        pooled = analysis(imputations)
    except ValueError as error:
        warn(f"The comparison of {scale} by {sides.column!r} is left out. {error}")
        return None

    deltas = [_to_two_digits(delta) for delta in sd * _SHIFTS]
    tippings = []
    try:
        for side, rows in sides.rows.items():
            has_imputed_answers = data.missing[rows][:, data.scales[scale]].any()
            if sd == 0 or not has_imputed_answers:
                continue
            # The largest shifts may reach the end of the scale, which warns.
            with captured_warnings(quietly=True):
                result = tipping_point(imputations, analysis, deltas, columns=[scale], where=rows)
            tippings.append(Tipping(result, f"the imputed answers of {side}"))
    except ValueError as error:
        warn(f"The comparison of {scale} by {sides.column!r} was not tested by a shift. {error}")
    small_shift = _to_two_digits(sd * _SMALL_SHIFT)
    return Result(sides.title(scale), pooled, tippings=tippings, small_shift=small_shift)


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


def _find_sides(imputations: Imputations, design: Design) -> _Sides | None:
    """Return two groups at the last wave, or else the first and the last wave, or else None."""
    by = design.by
    wave = design.wave
    wave_rows = _first_and_last(imputations, wave.names[0]) if wave else {}
    if wave and len(wave.present) > 1 and not has_order(imputations, wave):
        warn(
            f"The waves of {wave.names[0]!r} have no known order, so nothing is compared. "
            "List them in categories."
        )
        return None
    if by and len(by.names) == 1 and len(by.present) == 2:
        group_rows = _first_and_last(imputations, by.names[0])
        if not wave:
            return _Sides(by.names[0], group_rows)
        last_wave = list(wave_rows)[-1]
        at_last_wave = {group: rows & wave_rows[last_wave] for group, rows in group_rows.items()}
        return _Sides(by.names[0], at_last_wave, when=f" at {last_wave}")
    if wave and len(wave_rows) == 2:
        return _Sides(wave.names[0], wave_rows)
    return None


def _first_and_last(imputations: Imputations, column: Hashable) -> dict[str, BoolArray]:
    """Return the rows of a design column's first value and of its last, by name."""
    values, codes = read_column(imputations.original, column, imputations.codebook)
    rows = {}
    for code in (codes.min(), codes.max()):
        label = str(values[code]).removesuffix(" 00:00:00")  # A date is shown without its time.
        rows[f"{column}={label}"] = codes == code
    return rows
