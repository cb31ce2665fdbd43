"""The figure of an interaction."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit

from sklearn_itemimpute._utils import FloatArray, listing, suggestion
from sklearn_itemimpute.codebook import Factor
from sklearn_itemimpute.design import Answer
from sklearn_itemimpute.formula import Regressors, evaluate
from sklearn_itemimpute.inference import FittedFormula, PooledEstimate, pool
from sklearn_itemimpute.multiple import Imputations
from sklearn_itemimpute.plot._style import BLUE, ORANGE, literal, new_figure

_COLOURS = (BLUE, "0.35", ORANGE, "#009E73", "#CC79A7", "#E69F00")
_LINE_STYLES = ("-", "--", "-.", ":")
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
    fitted = _with_lags_apart(FittedFormula.fit(imputations, formula, "simple_slopes"))
    regressors = fitted.regressors
    x, moderator = _choose_names(fitted, formula, x, moderator)
    categories = _categories(fitted, x)
    if categories:
        grid = np.array(list(categories.values()))
    else:
        first, last = np.nanquantile(fitted.values[x], [0.01, 0.99])
        grid = np.linspace(first, last, _N_POINTS)
    is_curved = any(
        factor.is_curve and factor.name == x for factor in regressors.formula.predictors
    )
    has_one_slope = len(categories) <= 2 and not is_curved

    if ax is None:
        ax = new_figure(6.5, 4.2).add_subplot()
    moderator_values = _moderator_values(fitted, moderator, [at] if np.isscalar(at) else at)
    colours = (BLUE, ORANGE) if len(moderator_values) == 2 else _COLOURS
    for number, (label, value) in enumerate(moderator_values.items()):
        rows = np.array([_mean_row(fitted, {x: point, moderator: value}) for point in grid])
        if regressors.formula.event:  # A Cox model has no intercept, so only differences count.
            rows -= _mean_row(fitted, {})
        pooled = _pool_rows(fitted, rows, confidence)
        legend_entry = literal(label)
        if has_one_slope:
            distance = 1.0 if x in regressors.labels else grid[1] - grid[0]
            contrast = (rows[1] - rows[0]) / distance
            slope = _pool_rows(fitted, contrast[None, :], confidence)
            legend_entry += f": {_slope_text(slope)}"
        curves = np.array([pooled.estimate, pooled.ci_low, pooled.ci_high])
        if regressors.is_logistic:
            curves = expit(curves)
        middle, low, high = curves
        colour = colours[number % len(colours)]
        line_style = _LINE_STYLES[number % len(_LINE_STYLES)]
        marker = "o" if categories else ""
        ax.fill_between(grid, low, high, color=colour, alpha=0.15, lw=0)
        ax.plot(grid, middle, line_style, color=colour, marker=marker, label=legend_entry)

    if categories:
        ax.set_xticks(grid, map(literal, categories))
    outcome = _outcome_text(regressors)
    ax.set(xlabel=literal(x), ylabel=f"{outcome}, with {100 * confidence:g}% band")
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(title=literal(moderator), frameon=False)
    return ax


def _with_lags_apart(fitted: FittedFormula) -> FittedFormula:
    """Give each lag a name of its own, so that it stays put while today's value is varied."""
    regressors = fitted.regressors
    values = dict(fitted.values)
    labels = dict(regressors.labels)
    renamed = {factor: factor for factor in regressors.formula.factors}
    for factor in regressors.formula.predictors:
        if not factor.lag:
            continue
        lagged = Factor(factor.name, lag=factor.lag)
        name = str(lagged)
        renamed[factor] = replace(factor, name=name, lag=0)
        values[name] = evaluate(lagged, fitted.values, fitted.previous)
        if factor.name in labels:
            labels[name] = labels[factor.name]
    terms = []
    for term in regressors.formula.terms:
        terms.append(tuple(renamed[factor] for factor in term))
    formula = replace(regressors.formula, terms=tuple(terms), random_terms=(), group=None)
    levels = {renamed[factor]: regressors.levels[factor] for factor in regressors.levels}
    return replace(fitted, regressors=Regressors(formula, labels, levels), values=values)


def _choose_names(
    fitted: FittedFormula, text: str, x: str | None, moderator: str | None
) -> tuple[str, str]:
    """Return x and the moderator. What is not given comes from the first product that fits."""
    formula = fitted.regressors.formula
    known = list(dict.fromkeys(factor.name for factor in formula.predictors))
    for name in (x, moderator):
        if name and name not in known:
            raise ValueError(f"{name!r} is no predictor in '{text}'. {suggestion(name, known)}")
    if x and moderator and x != moderator:
        return x, moderator
    for term in formula.terms:
        names = [factor.name for factor in term]
        first = x or next((name for name in names if name != moderator), None)
        second = moderator or next((name for name in names if name != first), None)
        if first in names and second in names and first != second:
            return first, second
    raise ValueError(f"'{text}' has no such product of two names. Give x= and moderator=.")


def _categories(fitted: FittedFormula, name: str) -> dict[Answer, float]:
    """Return the values of a name that is categorical or two-valued, by their labels."""
    regressors = fitted.regressors
    values = fitted.values[name]
    distinct = np.unique(values[~np.isnan(values)])
    is_categorical = any(factor.name == name for factor in regressors.levels)
    if len(distinct) > 2 and not is_categorical:
        return {}
    return {regressors.label(Factor(name), value): value for value in distinct}


def _moderator_values(
    fitted: FittedFormula, name: str, at: Sequence[Answer] | None
) -> dict[Answer, float]:
    """Return the moderator's value on each line, by the line's label."""
    categories = _categories(fitted, name)
    if at is not None and categories:
        unknown = [answer for answer in at if answer not in categories]
        if unknown:
            raise ValueError(
                f"{name!r} has no value {listing(unknown)}. Choose from {listing(categories)}."
            )
        return {answer: categories[answer] for answer in at}
    if at is not None:
        return {value: value for value in at}
    if categories:
        return categories
    is_known = ~np.isnan(fitted.values[name])
    values = fitted.values[name][is_known]
    weights = fitted.weights[is_known]
    mean = np.average(values, weights=weights)
    sd = np.average((values - mean) ** 2, weights=weights) ** 0.5
    usual = {"mean + 1 SD": mean + sd, "mean": mean, "mean - 1 SD": mean - sd}
    return {f"{value:.3g} ({label})": value for label, value in usual.items()}


def _mean_row(fitted: FittedFormula, given: dict[str, float]) -> FloatArray:
    """Return the mean row of the design matrix, had everyone these values."""
    values = dict(fitted.values)
    for name, value in given.items():
        # A row that the fit left out stays out.
        values[name] = np.where(np.isnan(values[name]), np.nan, value)
    design = fitted.regressors.matrix(fitted.regressors.formula.terms, values, fitted.previous)
    is_complete = ~np.isnan(design).any(axis=1)
    if not is_complete.any():
        raise ValueError(f"The formula cannot take the values {given}. Give others in at=.")
    return np.average(design[is_complete], axis=0, weights=fitted.weights[is_complete])


def _pool_rows(fitted: FittedFormula, rows: FloatArray, confidence: float) -> PooledEstimate:
    """Pool each of these rows of a design matrix times the coefficients."""
    n_coefficients = rows.shape[1]
    estimates = [rows @ fit.estimates[:n_coefficients] for fit in fitted.fits]
    variances = [np.einsum("ij,jk,ik->i", rows, fit.covariance, rows) for fit in fitted.fits]
    return pool(estimates, variances, df_complete=fitted.fits[0].df.min(), confidence=confidence)


def _slope_text(slope: PooledEstimate) -> str:
    """Return a slope and its interval, to two significant digits of the interval's width."""
    width = 4 * slope.std_error[0]
    decimals = 2
    if width:
        decimals = max(2, 1 - int(np.floor(np.log10(width))))
    interval = f"{slope.ci_low[0]:.{decimals}f} to {slope.ci_high[0]:.{decimals}f}"
    return f"slope {slope.estimate[0]:.{decimals}f} ({interval})"


def _outcome_text(regressors: Regressors) -> str:
    """Return what the vertical axis shows."""
    outcome = regressors.formula.outcome
    if regressors.formula.event:
        return "Log hazard"
    if regressors.is_logistic:
        return f"Probability of {literal(outcome)} = {literal(regressors.case_label(outcome))}"
    return literal(outcome)
