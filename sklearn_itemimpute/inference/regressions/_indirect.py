"""Mediation: how much of an effect runs through one or several mediators."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sklearn_itemimpute._utils import FloatArray, RandomState, listing, make_generator, warn
from sklearn_itemimpute.codebook import Factor, Formula, parse_formula, term_text
from sklearn_itemimpute.inference.pooling import Domain, SurveyDomain
from sklearn_itemimpute.inference.regressions._formula_checks import (
    groups_taken_as_numbers,
    warn_of_dominant_units,
)
from sklearn_itemimpute.inference.regressions._formula_data import FormulaData, Sample
from sklearn_itemimpute.inference.regressions._formula_fits import projection
from sklearn_itemimpute.inference.rules import PooledEstimate, rubin
from sklearn_itemimpute.multiple import Imputations, study_of
from sklearn_itemimpute.psychometrics import Influence

# The ends of an interval then repeat to about 1% of a standard error.
_N_DRAWS = 100_000
# The design matrix has the intercept, x, the mediators and the covariates, in that order.
_X_COLUMN = 1
_FIRST_MEDIATOR_COLUMN = 2

# "indirect", "direct" or "total"; or one of "indirect", "a" and "b", with its mediator.
EffectName = str | tuple[str, Hashable]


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
        A number, or a column with two labels. A scale gives its mean score, and ordered labels
        their scores.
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
    mediators = _as_list(mediators)
    formula = _outcome_formula(x, mediators, y, _as_list(covariates))
    on_paths = [str(name) for name in [x, *mediators]]
    data = FormulaData.read(imputations, formula, "pool_indirect", as_scores=on_paths)
    _check_columns(data, on_paths)
    study_of(imputations).warn_of_flattened_terms(formula)
    _warn_of_declared_terms(imputations, on_paths, formula.outcome.name)

    fits = []
    for sample in data.samples():
        fits.append(_fit_paths(sample, len(mediators)))
    to_paths = projection(sample.design, sample.domain.weights)[_X_COLUMN:][: len(on_paths)]
    warn_of_dominant_units(on_paths, to_paths, sample.groups, data.unit)
    paths = np.array([fit.paths for fit in fits])
    covariances = np.array([fit.covariance for fit in fits])
    df = np.min([fit.df for fit in fits])

    effects = _effects(paths, mediators)
    effect_names = list(effects)
    variance_of = _delta_method(_gradients(paths, mediators), covariances)
    estimates = _as_columns(effects, effect_names)
    variances = _as_columns(variance_of, effect_names)
    pooled = rubin(estimates, variances, effect_names, df, confidence)

    # A product is far from normal, so the indirect effects get Monte Carlo intervals.
    drawn_paths = _draw_paths(paths, covariances, df, confidence, make_generator(random_state))
    draws = _as_columns(_effects(drawn_paths, mediators), effect_names)
    low, high = np.quantile(draws, [(1 - confidence) / 2, (1 + confidence) / 2], axis=0)
    n_in_smaller_tail = np.minimum(np.sum(draws < 0, axis=0), np.sum(draws > 0, axis=0))
    p_value = 2 * (n_in_smaller_tail + 0.5) / _N_DRAWS
    is_indirect = [_is_indirect(name) for name in effect_names]
    x_column = data.regressors.names(data.regressors.formula.terms)[_X_COLUMN]
    return replace(
        pooled,
        ci_low=np.where(is_indirect, low, pooled.ci_low),
        ci_high=np.where(is_indirect, high, pooled.ci_high),
        p_value=np.where(is_indirect, p_value.clip(max=1), pooled.p_value),
        labels=[_describe(name, x, y) for name in effect_names],
        remarks=[
            f"Effects of {x_column} on {y}. The indirect ones have Monte Carlo intervals.",
            *data.remarks,
        ],
    )


def _as_list(names: Any) -> list[Hashable]:
    if np.iterable(names) and not isinstance(names, str):
        return list(names)
    return [names]


def _outcome_formula(
    x: Hashable, mediators: Sequence[Hashable], y: Hashable, covariates: Sequence[Hashable]
) -> Formula:
    """Return ``y ~ x + mediators + covariates``, whose design has the columns of all the paths."""
    predictors = [x, *mediators, *covariates]
    names = [*predictors, y]
    if not mediators or len(set(names)) < len(names):
        raise ValueError(
            f"pool_indirect needs a mediator, and each name in one role; got {listing(names)}."
        )
    intercept = ()
    terms = [(Factor(str(name)),) for name in predictors]
    return Formula(Factor(str(y)), (intercept, *terms))


def _warn_of_declared_terms(imputations: Imputations, on_paths: Sequence[str], y: str) -> None:
    """Warn of a declared product or curve on one of the paths, which the mediation lacks."""
    for analysis in map(parse_formula, imputations.codebook.analyses or ()):
        if analysis.outcome.name not in [*on_paths, y]:
            continue
        terms = [
            term_text(term)
            for term in analysis.nonlinear_terms(separate=())
            if any(factor.name in on_paths for factor in term)
        ]
        if terms:
            warn(
                f"The codebook declares the product or curve {listing(terms)} for "
                f"{analysis.outcome.name!r}, but pool_indirect leaves it out. If it is there, the "
                "indirect effect differs between people, and this one may hold for none of them. "
                "Test it with pool_formula first."
            )


def _check_columns(data: FormulaData, on_paths: Sequence[str]) -> None:
    """Refuse labels and groups that have no one slope, and warn of an outcome with two values."""
    regressors = data.regressors
    groups = groups_taken_as_numbers(regressors, data.values[0], data.analysis.study.whole_design())
    for name in on_paths:
        if len(regressors.levels.get(Factor(name), ())) > 2 or Factor(name) in groups:
            raise ValueError(
                f"{name!r} has more than two labels or groups, so it has no one slope. Keep two of "
                "them with filter, or copy it as a number with assign."
            )
    for factor in groups:
        if factor.name not in on_paths:
            warn(
                f"The covariate {factor.name!r} is a number with one slope here, but the codebook "
                "has it for groups. To adjust for each group, copy it as text with assign."
            )
    _, *mediators = on_paths
    for name in [*mediators, regressors.formula.outcome.name]:
        values = data.values[0][name]
        if len(np.unique(values[~np.isnan(values)])) == 2:
            warn(
                f"{name!r} has two values, and pool_indirect fits straight lines. Read its "
                "paths as differences in a probability, not as odds."
            )


class _PathFit(NamedTuple):
    """One table's paths: each mediator's a, each mediator's b, and then the direct effect."""

    paths: FloatArray
    covariance: FloatArray
    df: float


def _fit_paths(sample: Sample, n_mediators: int) -> _PathFit:
    """Fit the mediators' regressions and the outcome's, with one covariance matrix for all."""
    design = sample.design
    domain = sample.domain
    mediator_columns = list(range(_FIRST_MEDIATOR_COLUMN, _FIRST_MEDIATOR_COLUMN + n_mediators))
    without_mediators = np.delete(design, mediator_columns, axis=1)
    regressions = [
        _regress(design[:, column], without_mediators, domain, wanted=[_X_COLUMN])
        for column in mediator_columns
    ]
    regressions.append(
        _regress(sample.outcome, design, domain, wanted=[*mediator_columns, _X_COLUMN])
    )
    influence = Influence(
        estimates=np.hstack([regression.estimates for regression in regressions]),
        values=np.hstack([regression.values for regression in regressions]),
        counts=np.array([np.inf]),
    )
    n_rows, n_coefficients = design.shape
    df = domain.design_df if isinstance(domain, SurveyDomain) else n_rows - n_coefficients
    return _PathFit(influence.estimates, domain.covariance(influence), max(df, 1))


def _regress(
    outcome: FloatArray, design: FloatArray, domain: Domain, wanted: list[int]
) -> Influence:
    """Return the wanted slopes of weighted least squares, and each row's influence on them."""
    to_slopes = projection(design, domain.weights)
    slopes = to_slopes @ outcome
    residuals = outcome - design @ slopes
    if not isinstance(domain, SurveyDomain):
        # A row pulls the line towards itself, which makes its residual too small (HC2).
        leverage = np.sum(design * to_slopes.T, axis=1)
        residuals = residuals / np.sqrt((1 - leverage).clip(1e-9))
    return Influence(
        estimates=slopes[wanted],
        values=to_slopes[wanted].T * residuals[:, None],
        counts=np.full(len(wanted), len(design)),
    )


def _split_paths(paths: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the a paths, the b paths and the direct effect, from a row per imputation or draw."""
    a, b = np.split(paths[:, :-1], 2, axis=1)
    return a, b, paths[:, -1]


def _effects(paths: FloatArray, mediators: Sequence[Hashable]) -> dict[EffectName, FloatArray]:
    """Return each effect in each row of paths, in the order of the result."""
    a, b, direct = _split_paths(paths)
    products = a * b
    indirect = products.sum(axis=1)
    effects: dict[EffectName, FloatArray] = {
        "indirect": indirect,
        "direct": direct,
        "total": indirect + direct,
    }
    by_mediator = {"indirect": products, "a": a, "b": b}
    if len(mediators) == 1:
        del by_mediator["indirect"]  # It would repeat the first effect.
    for kind, values in by_mediator.items():
        for position, mediator in enumerate(mediators):
            effects[kind, mediator] = values[:, position]
    return effects


def _gradients(paths: FloatArray, mediators: Sequence[Hashable]) -> dict[EffectName, FloatArray]:
    """Return each effect's derivatives by the paths, as imputations x paths."""
    a, b, _ = _split_paths(paths)

    def gradient_of_path(position: int) -> FloatArray:
        gradient = np.zeros(paths.shape)
        gradient[:, position] = 1.0
        return gradient

    gradients: dict[EffectName, FloatArray] = {}
    indirect = np.zeros(paths.shape)
    for position, mediator in enumerate(mediators):
        a_gradient = gradient_of_path(position)
        b_gradient = gradient_of_path(len(mediators) + position)
        product_gradient = a_gradient * b[:, [position]] + b_gradient * a[:, [position]]
        gradients["a", mediator] = a_gradient
        gradients["b", mediator] = b_gradient
        gradients["indirect", mediator] = product_gradient
        indirect += product_gradient
    gradients["indirect"] = indirect
    gradients["direct"] = gradient_of_path(2 * len(mediators))
    gradients["total"] = indirect + gradients["direct"]
    return gradients


def _delta_method(
    gradient_of: dict[EffectName, FloatArray], covariances: FloatArray
) -> dict[EffectName, FloatArray]:
    """Return each effect's variance in each imputation, from the paths' covariance matrices."""
    gradients = np.stack(list(gradient_of.values()), axis=1)
    variances = np.sum(gradients @ covariances * gradients, axis=2)
    return dict(zip(gradient_of, variances.T, strict=True))


def _as_columns(values: dict[EffectName, FloatArray], names: Sequence[EffectName]) -> FloatArray:
    return np.array([values[name] for name in names]).T


def _draw_paths(
    paths: FloatArray,
    covariances: FloatArray,
    df: float,
    confidence: float,
    rng: np.random.Generator,
) -> FloatArray:
    """Draw the paths from their pooled distribution, in which each follows Student's t."""
    n_imputations, n_paths = paths.shape
    within = covariances.mean(axis=0)
    between = np.cov(paths.T)
    total = within + (1 + 1 / n_imputations) * between
    variances = covariances.diagonal(axis1=1, axis2=2)
    pooled = rubin(paths, variances, range(n_paths), df, confidence)
    # Drawn as correlations, so that a path in small units is not lost beside one in large units.
    sds = np.sqrt(total.diagonal()).clip(np.finfo(float).tiny)
    errors = sds * rng.multivariate_normal(np.zeros(n_paths), total / sds / sds[:, None], _N_DRAWS)
    errors /= np.sqrt(rng.chisquare(pooled.df, errors.shape) / pooled.df)
    return pooled.estimate + errors


def _is_indirect(name: EffectName) -> bool:
    if isinstance(name, str):
        return name == "indirect"
    kind, _ = name
    return kind == "indirect"


def _describe(name: EffectName, x: Hashable, y: Hashable) -> str:
    """Return an effect's label in the printed table."""
    if isinstance(name, str):
        return name
    kind, mediator = name
    if kind == "a":
        return f"a: {x} -> {mediator}"
    if kind == "b":
        return f"b: {mediator} -> {y}"
    return f"indirect via {mediator}"
