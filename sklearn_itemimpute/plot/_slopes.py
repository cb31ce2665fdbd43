"""The figure of an interaction."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit

from sklearn_itemimpute._utils import FloatArray, listing, suggestion
from sklearn_itemimpute.codebook import Factor
from sklearn_itemimpute.formula import Regressors, evaluate
from sklearn_itemimpute.inference import FittedFormula, PooledEstimate, pool
from sklearn_itemimpute.multiple import Imputations
from sklearn_itemimpute.plot._style import BLUE, ORANGE, literal, new_figure

_COLOURS = (BLUE, "0.35", ORANGE, "#009E73", "#CC79A7", "#E69F00")
_LINES = ("-", "--", "-.", ":")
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
    regressors, (x, moderator) = fitted.regressors, _choose(fitted, formula, x, moderator)
    categories = _categories(fitted, x)
    first, last = np.nanquantile(fitted.values[x], [0.01, 0.99])
    grid = np.array(list(categories.values()) or np.linspace(first, last, _N_POINTS))
    ax = new_figure(6.5, 4.2).add_subplot() if ax is None else ax
    lines = _moderator_values(fitted, moderator, [at] if np.isscalar(at) else at)
    colours = _COLOURS if len(lines) != 2 else (BLUE, ORANGE)
    for number, (label, value) in enumerate(lines.items()):
        rows = np.array([_mean_row(fitted, {x: each, moderator: value}) for each in grid])
        rows -= _mean_row(fitted, {}) * bool(regressors.formula.event)
        pooled = _pool_rows(fitted, rows, confidence)
        label = literal(label)
        if len(categories) < 3 and not any(
            y.is_curve for y in regressors.formula.predictors if y.name == x
        ):
            run = 1.0 if x in regressors.labels else grid[1] - grid[0]
            slope = _pool_rows(fitted, (rows[1:2] - rows[:1]) / run, confidence)
            decimals = max(2, 1 - int(np.floor(np.log10(slope.std_error[0] * 4 or 1.0))))
            ends = f"{slope.ci_low[0]:.{decimals}f} to {slope.ci_high[0]:.{decimals}f}"
            label += f": slope {slope.estimate[0]:.{decimals}f} ({ends})"
        curves = np.array([pooled.estimate, pooled.ci_low, pooled.ci_high])
        middle, low, high = expit(curves) if regressors.is_logistic else curves
        colour, line = colours[number % len(colours)], _LINES[number % len(_LINES)]
        ax.fill_between(grid, low, high, color=colour, alpha=0.15, lw=0)
        ax.plot(grid, middle, line, color=colour, marker="o" * bool(categories), label=label)
    if categories:
        ax.set_xticks(grid, map(literal, categories))
    outcome = regressors.formula.outcome
    name = "Log hazard" if regressors.formula.event else literal(outcome)
    if regressors.is_logistic:
        case = regressors.label(outcome, regressors.levels[outcome][-1])
        name = f"Probability of {name} = {literal(case)}"
    ax.set(xlabel=literal(x), ylabel=f"{name}, with {100 * confidence:g}% band")
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(title=literal(moderator), frameon=False)
    return ax


def _with_lags_apart(fitted: FittedFormula) -> FittedFormula:
    """Give each lag a name of its own, so that it stays put while today's value is varied."""
    regressors, values = fitted.regressors, dict(fitted.values)
    labels, renamed = dict(regressors.labels), {x: x for x in regressors.formula.factors}
    for factor in regressors.formula.predictors:
        if factor.lag:
            lagged = Factor(factor.name, factor.lag)
            renamed[factor] = replace(factor, name=(name := str(lagged)), lag=0)
            values[name] = evaluate(lagged, fitted.values, fitted.previous)
            if factor.name in labels:
                labels[name] = labels[factor.name]
    terms = tuple(tuple(renamed[x] for x in term) for term in regressors.formula.terms)
    formula = replace(regressors.formula, terms=terms, random_terms=(), group=None)
    levels = {renamed[factor]: each for factor, each in regressors.levels.items()}
    return replace(fitted, regressors=Regressors(formula, labels, levels), values=values)


def _pool_rows(fitted: FittedFormula, rows: FloatArray, confidence: float) -> PooledEstimate:
    """Pool each row of the design times the coefficients."""
    return pool(
        [rows @ fit.estimates[: rows.shape[1]] for fit in fitted.fits],
        [np.einsum("ij,jk,ik->i", rows, fit.covariance, rows) for fit in fitted.fits],
        df_complete=fitted.fits[0].df.min(),
        confidence=confidence,
    )


def _choose(
    fitted: FittedFormula, text: str, x: str | None, moderator: str | None
) -> tuple[str, str]:
    formula = fitted.regressors.formula
    known = list(dict.fromkeys(factor.name for factor in formula.predictors))
    for name in filter(None, (x, moderator)):
        if name not in known:
            raise ValueError(f"{name!r} is no predictor in '{text}'. {suggestion(name, known)}")
    for term in formula.terms:
        names = [factor.name for factor in term]
        first = x or next((name for name in names if name != moderator), None)
        second = moderator or next((name for name in names if name != first), None)
        if (
            first
            and second
            and first != second
            and ((x and moderator) or {first, second} <= {*names})
        ):
            return first, second
    raise ValueError(f"'{text}' has no such product of two names. Give x= and moderator=.")


def _categories(fitted: FittedFormula, name: str) -> dict[Any, float]:
    """Return the values of a name that is categorical or two-valued, by their labels."""
    regressors, values = fitted.regressors, fitted.values[name]
    distinct = np.unique(values[~np.isnan(values)])
    if len(distinct) > 2 and not any(factor.name == name for factor in regressors.levels):
        return {}
    return {regressors.label(Factor(name), value): value for value in distinct}


def _moderator_values(
    fitted: FittedFormula, name: str, at: Sequence[Any] | None
) -> dict[Any, float]:
    categories, values = _categories(fitted, name), fitted.values[name]
    if at is not None and categories and (unknown := [x for x in at if x not in categories]):
        raise ValueError(
            f"{name!r} has no value {listing(unknown)}. Choose from {listing(categories)}."
        )
    if at is not None:
        return {each: categories.get(each, each) for each in at}
    known = ~np.isnan(values)
    mean = np.average(values[known], weights=fitted.weights[known])
    sd = np.average((values[known] - mean) ** 2, weights=fitted.weights[known]) ** 0.5
    usual = {"mean + 1 SD": mean + sd, "mean": mean, "mean - 1 SD": mean - sd}
    return categories or {f"{value:.3g} ({label})": value for label, value in usual.items()}


def _mean_row(fitted: FittedFormula, given: dict[str, float]) -> FloatArray:
    """Return the mean row of the design matrix, had everyone these values."""
    values = {**fitted.values, **{x: fitted.values[x] * 0 + y for x, y in given.items()}}
    design = fitted.regressors.matrix(fitted.regressors.formula.terms, values, fitted.previous)
    if not (rows := ~np.isnan(design).any(axis=1)).any():
        raise ValueError(f"The formula cannot take the values {given}. Give others in at=.")
    return np.average(design[rows], axis=0, weights=fitted.weights[rows])
