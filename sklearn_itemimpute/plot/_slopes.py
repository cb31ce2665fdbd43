"""The figure of an interaction."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sklearn_itemimpute.formula import Regressors
from sklearn_itemimpute.inference import Moderation, PooledEstimate
from sklearn_itemimpute.multiple import Imputations
from sklearn_itemimpute.plot._style import line_style, literal, new_figure

_N_POINTS = 25


def simple_slopes(
    imputations: Imputations,
    formula: str,
    x: str | None = None,
    moderator: str | None = None,
    *,
    at: Sequence[Any] | None = None,
    confidence: float = 0.95,
    ax: Any = None,
) -> Any:
    """Draw the outcome against a predictor at several values of a moderator, with pooled bands.

    The other predictors are at their means. A logistic model shows probabilities, and a Cox model
    the log hazard against the sample's mean. The legend gives each straight line's slope with its
    interval, in log odds for a logistic model.

    Parameters
    ----------
    imputations : Imputations
    formula : str
        As for :func:`~sklearn_itemimpute.inference.pool_formula`.
    x, moderator : str, default=None
        By default the two names of the formula's first product. Name a lag as ``"lag(x)"``.
    at : list, default=None
        The moderator's values. By default its categories, or its mean and one standard deviation
        to either side.
    confidence : float, default=0.95
        The level of the bands, at each point.
    ax : matplotlib Axes, default=None

    Returns
    -------
    matplotlib Axes

    See Also
    --------
    sklearn_itemimpute.inference.pool_simple_slopes : The same slopes, as a table.
    sklearn_itemimpute.inference.pool_formula : The coefficients of the same model.

    References
    ----------
    Aiken, L. S., & West, S. G. (1991). Multiple regression: Testing and interpreting interactions.
    Sage.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> from sklearn_itemimpute import JointItemImputer, MultipleImputer, datasets, plot
    >>> answers, book = datasets.make_questionnaire(100, random_state=0)
    >>> survey = datasets.ampute(answers, 0.02, columns=book.items, random_state=0)
    >>> imputer = MultipleImputer(JointItemImputer(book), n_imputations=5, random_state=0)
    >>> ax = plot.simple_slopes(imputer.fit_impute(survey), "A ~ B * group")
    >>> plt.close(ax.figure)
    """
    moderation = Moderation.fit(imputations, formula, x, moderator, at, "simple_slopes")
    categories = moderation.categories
    if categories:
        x_values = np.array([category.value for category in categories])
    else:
        first, last = moderation.grid.quantiles(moderation.x, [0.01, 0.99])
        x_values = np.linspace(first, last, _N_POINTS)
    has_one_slope = len(categories) <= 2 and not moderation.grid.is_curved(moderation.x)
    slopes = moderation.slopes(confidence) if has_one_slope else None

    if ax is None:
        ax = new_figure(6.5, 4.2).add_subplot()
    points = moderation.points
    if points[0].remark:  # The line of a continuous moderator's high value comes first.
        points = points[::-1]
    for number, point in enumerate(points):
        line = moderation.line(point, x_values, confidence)
        legend_entry = literal(str(point))
        if slopes is not None:
            legend_entry += f": {_slope_text(slopes[point.answer])}"
        colour, dashes = line_style(number, len(points))
        marker = "o" if categories else ""
        ax.fill_between(x_values, line.ci_low, line.ci_high, color=colour, alpha=0.15, lw=0)
        ax.plot(x_values, line.estimate, dashes, color=colour, marker=marker, label=legend_entry)

    if categories:
        ax.set_xticks(x_values, [literal(category.answer) for category in categories])
    outcome = _outcome_text(moderation.grid.regressors)
    ax.set(xlabel=literal(moderation.x_name), ylabel=f"{outcome}, with {100 * confidence:g}% band")
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(title=literal(moderation.moderator_name), frameon=False)
    return ax


def _slope_text(slope: PooledEstimate) -> str:
    """Return a slope and its interval, to two significant digits of the interval's width."""
    width = 4 * slope.std_error
    decimals = 2
    if width:
        decimals = max(2, 1 - int(np.floor(np.log10(width))))
    interval = f"{slope.ci_low:.{decimals}f} to {slope.ci_high:.{decimals}f}"
    return f"slope {slope.estimate:.{decimals}f} ({interval})"


def _outcome_text(regressors: Regressors) -> str:
    """Return what the vertical axis shows."""
    outcome = regressors.formula.outcome
    if regressors.formula.event:
        return "Log hazard"
    if regressors.is_logistic:
        return f"Probability of {literal(outcome)} = {literal(regressors.case_label(outcome))}"
    return literal(outcome)
