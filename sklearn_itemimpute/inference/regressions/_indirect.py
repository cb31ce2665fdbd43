"""Mediation: how much of an effect runs through one or several mediators."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import FloatArray, RandomState, listing, make_generator, warn
from sklearn_itemimpute.codebook import Factor, Formula
from sklearn_itemimpute.inference.pooling import SurveyDomain
from sklearn_itemimpute.inference.regressions._formula import FormulaData, Sample
from sklearn_itemimpute.inference.rules import PooledEstimate, rubin
from sklearn_itemimpute.multiple import Imputations, study_of
from sklearn_itemimpute.psychometrics import Influence

# The ends of an interval then repeat to about 1% of a standard error.
_N_DRAWS = 100_000


def pool_indirect(
    imputations: Imputations,
    x: Hashable,
    mediators: Hashable | Sequence[Hashable],
    y: Hashable,
    *,
    covariates: Hashable | Sequence[Hashable] = (),
    confidence: float = 0.95,
    random_state: RandomState = None,
) -> PooledEstimate:
    """Pool the indirect effects of x on y, through one or several parallel mediators.

    Each mediator is regressed on ``x``, which gives its path a. ``y`` is regressed on ``x`` and all
    the mediators, which gives each path b and the direct effect. An indirect effect is a times b.
    Its interval and p-value come from drawing a and b from their pooled distribution (the Monte
    Carlo method). The standard errors are robust, and follow the codebook's weights, strata and
    clusters. The effects are causal only if nothing else affects both a mediator and ``y``.

    Parameters
    ----------
    imputations : Imputations
    x : column or scale
        A number, or a column with two labels. A scale gives its mean score.
    mediators : column or scale, or a list of them
    y : column or scale
    covariates : list of columns or scales, default=()
        They enter every regression.
    confidence : float, default=0.95
        The level of the intervals.
    random_state : int, RandomState, Generator or None, default=None

    Returns
    -------
    PooledEstimate
        Its names are ``"indirect"`` (through all mediators), ``"direct"`` and ``"total"``; with
        several mediators, ``("indirect", mediator)``; and ``("a", mediator)``, ``("b", mediator)``.

    See Also
    --------
    pool_formula : One regression.

    References
    ----------
    Preacher, K. J., & Selig, J. P. (2012). Advantages of Monte Carlo confidence intervals for
    indirect effects. Communication Methods and Measures, 6.

    Examples
    --------
    >>> from sklearn_itemimpute import JointItemImputer, MultipleImputer
    >>> from sklearn_itemimpute.datasets import ampute, make_questionnaire
    >>> from sklearn_itemimpute.inference import pool_indirect
    >>> answers, book = make_questionnaire(random_state=0)
    >>> survey = ampute(answers, 0.1, columns=book.items, random_state=0)
    >>> imputations = MultipleImputer(JointItemImputer(book), random_state=0).fit_impute(survey)
    >>> pool_indirect(imputations, "group", "A", "B", random_state=0).names
    ['indirect', 'direct', 'total', ('a', 'A'), ('b', 'A')]
    """
    mediators, covariates = _as_list(mediators), _as_list(covariates)
    names = [x, *mediators, *covariates, y]
    if not mediators or len(set(names)) < len(names):
        raise ValueError(
            f"pool_indirect needs a mediator, and each name in one role; got {listing(names)}."
        )
    *terms, outcome = (Factor(str(name)) for name in names)
    formula = Formula(outcome, ((), *((term,) for term in terms)))
    data, size = FormulaData.read(imputations, formula, "pool_indirect"), len(mediators)
    _check_columns(data, terms[0], terms[1 : size + 1])
    study_of(imputations).warn_of_flattened_terms(formula)
    fits = [_paths(sample, size) for sample in data.samples()]
    paths, covariances, df = (np.array(each) for each in zip(*fits, strict=True))
    a, b = paths[:, :size], paths[:, size:-1]

    # The effects and their derivatives by the paths, as imputations x effects (x paths).
    unit = np.broadcast_to(np.eye(2 * size + 1), covariances.shape)
    of_each = unit[:, :size] * b[..., None] + unit[:, size:-1] * a[..., None]
    of_all = of_each.sum(axis=1, keepdims=True)
    slopes = np.hstack([of_all, unit[:, -1:], of_all + unit[:, -1:], of_each, unit[:, :-1]])
    labels: list[Hashable] = ["indirect", "direct", "total"]
    labels += [(path, name) for path in ("indirect", "a", "b") for name in mediators]
    kept = np.ones(len(labels), dtype=bool)
    kept[3] = size > 1
    variances = np.sum(slopes @ covariances * slopes, axis=2)
    labels = list(compress(labels, kept))
    pooled = rubin(_effects(paths)[:, kept], variances[:, kept], labels, df.min(), confidence)

    rng, m = make_generator(random_state), len(paths)
    total = covariances.mean(axis=0) + (1 + 1 / m) * np.cov(paths.T)
    of_paths = rubin(paths, covariances.diagonal(0, 1, 2), range(len(total)), df.min(), confidence)
    errors = rng.multivariate_normal(np.zeros(len(total)), total, _N_DRAWS)
    errors /= np.sqrt(rng.chisquare(of_paths.df, errors.shape) / of_paths.df)  # So each follows t.
    draws = _effects(of_paths.estimate + errors)[:, kept]
    low, high = np.quantile(draws, [(1 - confidence) / 2, (1 + confidence) / 2], axis=0)
    p_value = (
        2 * (np.minimum(np.sum(draws < 0, axis=0), np.sum(draws > 0, axis=0)) + 0.5) / _N_DRAWS
    )
    is_product = [np.ravel([name])[0] == "indirect" for name in labels]
    of_x = data.regressors.names(formula.terms)[1]
    return replace(
        pooled,
        ci_low=np.where(is_product, low, pooled.ci_low),
        ci_high=np.where(is_product, high, pooled.ci_high),
        p_value=np.where(is_product, p_value.clip(max=1), pooled.p_value),
        labels=[_describe(label, x, y) for label in labels],
        remarks=[
            f"Effects of {of_x} on {y}. The indirect ones have Monte Carlo intervals.",
            *data.remarks,
        ],
    )


def _describe(label: Any, x: Hashable, y: Hashable) -> str:
    if isinstance(label, str):
        return label
    path, mediator = label
    arrows = {"a": f"a: {x} -> {mediator}", "b": f"b: {mediator} -> {y}"}
    return arrows.get(path, f"indirect via {mediator}")


def _as_list(names: Any) -> list[Hashable]:
    return list(names) if np.iterable(names) and not isinstance(names, str) else [names]


def _check_columns(data: FormulaData, x: Factor, mediators: Sequence[Factor]) -> None:
    """Refuse labels that have no one slope, and warn of an outcome with two values."""
    regressors = data.regressors
    for factor in [x, *mediators]:
        if len(regressors.levels.get(factor, ())) > 2:
            raise ValueError(
                f"{factor.name!r} has more than two labels, so it has no one slope. Keep two of "
                "them with filter, or turn it into a number with assign."
            )
    for factor in [*mediators, regressors.formula.outcome]:
        values = data.values[0][factor.name]
        if len(np.unique(values[~np.isnan(values)])) == 2:
            warn(
                f"{factor.name!r} has two values, and pool_indirect fits straight lines. Read its "
                "paths as differences in a probability, not as odds."
            )


def _paths(sample: Sample, size: int) -> tuple[FloatArray, FloatArray, float]:
    """Return each a, each b and the direct effect; their covariance matrix; and its df."""
    design, domain, mediators = sample.design, sample.domain, np.arange(2, 2 + size)
    regressions = [(design[:, x], np.delete(design, mediators, axis=1), [1]) for x in mediators]
    estimates, values = [], []
    for outcome, columns, wanted in [*regressions, (sample.outcome, design, [*mediators, 1])]:
        weighted = columns * domain.weights[:, None]
        effects = np.linalg.solve(weighted.T @ columns, weighted.T)
        slopes = effects @ outcome
        # A row pulls the line towards itself, which makes its residual too small (HC2).
        leverage = np.sum(columns * effects.T, axis=1) * (not isinstance(domain, SurveyDomain))
        residuals = (outcome - columns @ slopes) / np.sqrt((1 - leverage).clip(1e-9))
        estimates.append(slopes[wanted])
        values.append(effects[wanted].T * residuals[:, None])
    influence = Influence(np.hstack(estimates), np.hstack(values), np.array([np.inf]))
    df = domain.design_df if isinstance(domain, SurveyDomain) else len(design) - design.shape[1]
    return influence.estimates, domain.covariance(influence), max(df, 1)


def _effects(paths: FloatArray) -> FloatArray:
    """Return the indirect, direct and total effect; each indirect one; and the paths a and b."""
    a, b = np.split(paths[:, :-1], 2, axis=1)
    indirect, direct = np.sum(a * b, axis=1), paths[:, -1]
    return np.column_stack([indirect, direct, indirect + direct, a * b, a, b])
