"""A predictor's slope at several values of a moderator."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import FloatArray
from sklearn_itemimpute.codebook import Factor
from sklearn_itemimpute.inference.regressions._formula import FittedFormula
from sklearn_itemimpute.inference.regressions._reference_grid import Point, ReferenceGrid, name_of
from sklearn_itemimpute.inference.rules import PooledEstimate
from sklearn_itemimpute.multiple import Imputations

# A curve's slope is that between two points so many standard deviations from the mean.
_STEP = 1e-4


def pool_simple_slopes(
    imputations: Imputations,
    formula: str,
    x: str | None = None,
    moderator: str | None = None,
    *,
    at: Sequence[Any] | None = None,
    confidence: float = 0.95,
) -> PooledEstimate:
    """Pool the slope of a predictor at several values of a moderator.

    The other predictors are at their means. The slope of a curve is that at the predictor's mean.
    A logistic model's is in log odds, and a Cox model's in log hazards.

    Parameters
    ----------
    imputations : Imputations
    formula : str
        As for :func:`pool_formula`.
    x, moderator : str, default=None
        By default the two names of the formula's first product. Name a lag as ``"lag(x)"``.
    at : list, default=None
        The moderator's values. By default its categories, or its mean and one standard deviation
        to either side.
    confidence : float, default=0.95
        The level of the intervals.

    Returns
    -------
    PooledEstimate
        One entry per value of the moderator.

    See Also
    --------
    pool_marginal_means : For a predictor with several categories.
    sklearn_itemimpute.plot.simple_slopes : Draw the lines.

    References
    ----------
    Aiken, L. S., & West, S. G. (1991). Multiple regression: Testing and interpreting interactions.
    Sage.

    Examples
    --------
    >>> from sklearn_itemimpute import JointItemImputer, MultipleImputer, datasets
    >>> from sklearn_itemimpute.inference import pool_simple_slopes
    >>> answers, book = datasets.make_questionnaire(100, random_state=0)
    >>> survey = datasets.ampute(answers, 0.02, columns=book.items, random_state=0)
    >>> imputer = MultipleImputer(JointItemImputer(book), n_imputations=5, random_state=0)
    >>> pool_simple_slopes(imputer.fit_impute(survey), "A ~ B * group").names
    [0, 1]
    """
    moderation = Moderation.fit(imputations, formula, x, moderator, at, "pool_simple_slopes")
    if len(moderation.categories) > 2:
        raise ValueError(
            f"{moderation.x_name!r} has over two categories, so it has no one slope. Compare them "
            f"with pool_marginal_means(..., by={moderation.moderator_name!r})."
        )
    return moderation.slopes(confidence)


@dataclass(frozen=True)
class Moderation:
    """A fitted formula, a predictor ``x``, and the ``points`` of its moderator."""

    grid: ReferenceGrid
    x: Factor
    moderator: Factor
    points: list[Point]

    @classmethod
    def fit(
        cls,
        imputations: Imputations,
        formula: str,
        x: str | None,
        moderator: str | None,
        at: Any,
        function: str,
    ) -> "Moderation":
        """Fit the formula, and find the two variables. ``function`` is for messages."""
        grid = ReferenceGrid(FittedFormula.fit(imputations, formula, function), is_balanced=False)
        first, second = _choose_variables(grid, x, moderator)
        return cls(grid, first, second, grid.points(second, at))

    @property
    def x_name(self) -> str:
        """The predictor's name."""
        return name_of(self.x)

    @property
    def moderator_name(self) -> str:
        """The moderator's name."""
        return name_of(self.moderator)

    @property
    def categories(self) -> list[Point]:
        """The predictor's values, if it is categorical or has two."""
        return self.grid.points(self.x) if self.grid.is_categorical(self.x) else []

    def rows(self, point: Point, x_values: Sequence[float] | FloatArray) -> FloatArray:
        """Return the design at one of the points, as imputations x values of x x columns."""
        rows = [self.grid.rows({self.x: value, self.moderator: point.value}) for value in x_values]
        return np.stack(rows, axis=1)

    def line(self, point: Point, x_values: FloatArray, confidence: float) -> PooledEstimate:
        """Pool the predictions at one of the points. A Cox model's are against the mean."""
        rows = self.rows(point, x_values)
        if self.grid.regressors.formula.event:
            rows -= self.grid.rows({})[:, None]
        return self.grid.pool_predictions(rows, range(len(x_values)), confidence)

    def slopes(self, confidence: float) -> PooledEstimate:
        """Pool the slope at each of the points."""
        grid = self.grid
        regressors = grid.regressors
        what = f"Slopes of {self.x_name}"
        has_levels = any(factor.variable == self.x for factor in regressors.levels)
        if has_levels:
            first, second = self.categories
            ends = [first.value, second.value]
            distance = 1.0
            what = f"Differences of {self.x_name}, {second} - {first}"
        else:
            mean, sd = grid.mean_and_sd(self.x)
            distance = sd * (2 * _STEP if grid.is_curved(self.x) else 1.0)
            ends = [mean - distance / 2, mean + distance / 2]
            if grid.is_curved(self.x):
                what += f" at its mean, {mean:.4g}"
        if not regressors.has_numeric_outcome:
            what += ", in log odds" if regressors.is_logistic else ", in log hazards"

        changes = [np.diff(self.rows(point, ends), axis=1) for point in self.points]
        gradients = np.concatenate(changes, axis=1) / distance
        names = [point.answer for point in self.points]
        pooled = grid.pool(grid.predict(gradients), gradients, names, confidence)
        labels = [f"{self.moderator_name}={point}" for point in self.points]
        return replace(pooled, labels=labels, remarks=[*grid.fitted.remarks, f"{what}."])


def _choose_variables(
    grid: ReferenceGrid, x: str | None, moderator: str | None
) -> tuple[Factor, Factor]:
    """Return x and the moderator. What is not given comes from the first product that fits."""
    given_x = grid.find(x, "x") if x else None
    given_moderator = grid.find(moderator, "the moderator") if moderator else None
    if given_x and given_moderator and given_x != given_moderator:
        return given_x, given_moderator
    formula = grid.regressors.formula
    for term in formula.terms:
        variables = [factor.variable for factor in term]
        first = given_x or next((other for other in variables if other != given_moderator), None)
        second = given_moderator or next((other for other in variables if other != first), None)
        if first and second and first != second and {first, second} <= set(variables):
            return first, second
    raise ValueError(f"'{formula}' has no such product of two names. Give x= and moderator=.")
