"""A confirmatory factor analysis of imputed items."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import (
    FloatArray,
    TabularResult,
    columns_of,
    listing,
    notes_of,
    suggestion,
)
from sklearn_itemimpute.inference.factor_models._factor_fits import (
    FactorData,
    ModelFit,
    PooledFit,
    warn_of_improper_solution,
    warn_of_missing_information,
)
from sklearn_itemimpute.inference.pooling import CompletedScores, rubin_exact_fmi
from sklearn_itemimpute.inference.rules import PooledEstimate, choose, take, transform_back
from sklearn_itemimpute.multiple import Imputations
from sklearn_itemimpute.psychometrics import FactorFit, FactorModel

Factors = Mapping[Any, Sequence[Hashable]] | Sequence[Hashable] | None
Pairs = Sequence[tuple[Hashable, Hashable]]


@dataclass(frozen=True, repr=False, eq=False)
class PooledCFA(TabularResult):
    """A confirmatory factor analysis after imputation. It prints as one table.

    Attributes
    ----------
    loadings : PooledEstimate
        Standardised, and named (factor, item). A reversed item is reverse-scored.
    factor_correlations : PooledEstimate
        Named (factor, factor).
    error_covariances : PooledEstimate
        In the items' units, and named (item, item).
    fit : ModelFit
    n_people : int

    See Also
    --------
    pool_cfa : Returns this.
    """

    loadings: PooledEstimate
    factor_correlations: PooledEstimate
    error_covariances: PooledEstimate
    fit: ModelFit
    n_people: int
    _all: PooledEstimate

    def _row_names(self) -> Sequence[object]:
        return self._all.names

    def _row_labels(self) -> Sequence[object]:
        return self._all.labels or ()

    def _columns(self) -> Mapping[str, Any]:
        columns = columns_of(self._all)[1]
        return {x: columns[x] for x in ("estimate", "std_error", "ci_low", "ci_high", "fmi")}

    def _notes(self) -> list[str]:
        about = f"Standardised loadings and factor correlations, on {self.n_people:,} rows."
        return [about, str(self.fit), *notes_of(self._all)]


def pool_cfa(
    imputations: Imputations,
    factors: Factors = None,
    *,
    cross_loadings: Pairs = (),
    error_covariances: Pairs = (),
    by: Any = None,
    confidence: float = 0.95,
) -> PooledCFA:
    """Fit a confirmatory factor model, with a test of its fit.

    The model is fitted once, by maximum likelihood, to the mean of the imputations' covariance
    matrices. The standard errors and the test allow for the missing answers, for scores that are
    not normal, and for the codebook's weights, strata and clusters. Without missing answers they
    are those of lavaan's ``estimator="MLM"``. The items count as numbers, and the factors may
    correlate. Someone to whom an item does not apply is left out.

    Parameters
    ----------
    imputations : Imputations
    factors : dict of {name: list of items}, or list of scales, default=None
        By default, each of the codebook's scales is a factor.
    cross_loadings : list of (factor, item), default=()
        Further loadings.
    error_covariances : list of (item, item), default=()
        Items that have more in common than their factors.
    by : column or list of columns, default=None
        Fit the model within each of its groups.
    confidence : float, default=0.95
        The level of the intervals.

    Returns
    -------
    PooledCFA, or with ``by`` a GroupedResults of them

    See Also
    --------
    pool_invariance : Test whether the model is the same in several groups.
    pool_loadings : Explore the structure, without a model.

    References
    ----------
    Chung, S., & Cai, L. (2019). Alternative multiple imputation inference for categorical
    structural equation modeling. Multivariate Behavioral Research, 54.

    Lee, T., & Cai, L. (2012). Alternative multiple imputation inference for mean and covariance
    structure modeling. Journal of Educational and Behavioral Statistics, 37.

    Satorra, A., & Bentler, P. M. (1994). Corrections to test statistics and standard errors in
    covariance structure analysis. In Latent variables analysis. Sage.

    Examples
    --------
    >>> from sklearn_itemimpute import JointItemImputer, MultipleImputer
    >>> from sklearn_itemimpute.datasets import ampute, make_questionnaire
    >>> from sklearn_itemimpute.inference import pool_cfa
    >>> answers, book = make_questionnaire(random_state=0)
    >>> survey = ampute(answers, 0.1, columns=book.items, random_state=0)
    >>> imputations = MultipleImputer(JointItemImputer(book), random_state=0).fit_impute(survey)
    >>> result = pool_cfa(imputations, error_covariances=[("A1", "A2")])
    >>> result.fit.df, result.factor_correlations.names
    (86, [('A', 'B'), ('A', 'C'), ('B', 'C')])
    """
    data = factor_data(imputations, factors, cross_loadings, error_covariances, by, "pool_cfa")
    grouping, fits = data.completed.analysis.grouping, []
    for key in data.moments:
        try:
            fits.append(([key], fit := FactorFit.estimate(data.model, data.samples([key]))))
        except ValueError as error:
            raise ValueError(f"Where {grouping.describe(key)}: " * bool(key) + str(error)) from None
        warn_of_improper_solution(fit, [grouping.describe(key)])
    data.warn_of_flattered_fit()
    labels = [data.completed.labels[column] for column in data.columns]
    pooled = data.pool(fits)
    warn_of_missing_information(pooled)
    results = (_result(each, labels, confidence) for each in pooled)
    return grouping.gather(dict(zip(data.moments, results, strict=True)))


def factor_data(
    imputations: Imputations,
    factors: Factors,
    cross_loadings: Pairs,
    error_covariances: Pairs,
    by: Any,
    function: str,
) -> FactorData:
    """Check the user's model against the items."""
    if isinstance(factors, Mapping):
        kind, completed = "ordered item", CompletedScores.for_items(imputations, by, function)
    else:
        kind, completed = "item of a scale", CompletedScores.for_scales(imputations, by, function)
        scales = {x: [completed.names[y] for y in items] for x, items in completed.scales.items()}
        chosen = scales if factors is None else [factors] if isinstance(factors, str) else factors
        factors = {name: scales[name] for name in chosen if _place(name, [*scales], "scale") >= 0}
    if not factors or any(isinstance(items, str) for items in factors.values()):
        raise ValueError("factors must give each factor a list of items: {'calm': ['q1', ...]}.")
    names = list(factors)
    loadings = [(name, item) for name, items in factors.items() for item in items]
    loadings += _pairs(cross_loadings, "cross_loadings", "(factor, item)")
    items = list(dict.fromkeys(item for _, item in loadings))
    columns = np.array([_place(item, completed.names, kind) for item in items])
    pattern = np.zeros((len(items), len(names)), dtype=bool)
    for name, item in loadings:
        pattern[items.index(item), _place(name, names, "factor")] = True
    if short := [name for name, count in zip(names, pattern.sum(axis=0), strict=True) if count < 2]:
        raise ValueError(
            f"Factor {listing(short)} has under two items, so it is not identified. Leave it out, "
            "with factors=."
        )
    pairs = {}
    for pair in _pairs(error_covariances, "error_covariances", "(item, item)"):
        one, other = (_place(item, items, "item in the model") for item in pair)
        if one == other:
            raise ValueError(f"error_covariances pairs {pair[0]!r} with itself. Give two items.")
        pairs[frozenset(pair)] = one, other
    return FactorData(completed, FactorModel(items, names, pattern, [*pairs.values()]), columns)


def _place(name: Hashable, known: Sequence[Hashable], kind: str) -> int:
    if name not in known:
        raise ValueError(f"There is no {kind} called {name!r}. {suggestion(name, known)}")
    return list(known).index(name)


def _pairs(given: Any, argument: str, form: str) -> list[tuple[Any, Any]]:
    if not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in given):
        raise TypeError(f"{argument} must be a list of pairs, [{form}, ...]; got {given!r}.")
    return [(one, other) for one, other in given]


def _result(pooled: PooledFit, labels: Sequence[str], confidence: float) -> PooledCFA:
    """Pool what each imputation would give, to first order, if it were fitted alone."""
    fit, model = pooled.fit, pooled.fit.model
    (items, factors), in_f, in_e = model.places
    apart = [model.parts[n][at[0] != at[1]] for n, at in [(1, in_f), (2, in_e)]]
    entries = np.hstack([model.parts[0], *apart])
    estimates, slopes = fit.values[0, entries], np.eye(fit.values.shape[1])[entries]
    implied, n_loadings = fit.implied[0], len(items)
    variances = implied.covariance.diagonal()[items]
    slopes[:n_loadings] -= (estimates[:n_loadings] / variances)[:, None] * (implied.u * implied.v)[
        items
    ]
    scale = np.append(variances**-0.5, np.ones(len(entries) - n_loadings))
    estimates, slopes = estimates * scale, slopes * scale[:, None] @ fit.sensitivity()
    is_on_z = np.isin(entries, apart[0]) & (np.abs(estimates) < 1)
    slopes[is_on_z] /= 1 - estimates[is_on_z, None] ** 2
    estimates[is_on_z] = np.arctanh(estimates[is_on_z])

    between = [(model.factors[x], model.factors[y]) for x, y in in_f.T if x != y]
    names = [(model.factors[y], model.items[x]) for x, y in zip(items, factors, strict=True)]
    names += [*between, *((model.items[x], model.items[y]) for x, y in model.pairs)]
    within: FloatArray = np.sum(slopes @ pooled.within.gradient * slopes, axis=1)
    moves = pooled.gradients @ slopes.T
    result = rubin_exact_fmi(
        estimates + moves, within[None] / len(moves), names, pooled.within.df, confidence
    )
    result = choose(is_on_z, transform_back(result, np.tanh, lambda z: np.cosh(z) ** -2), result)
    shown = [f"{model.factors[y]}: {labels[x]}" for x, y in zip(items, factors, strict=True)]
    shown += [f"{x} with {y}" for x, y in between]
    shown += [f"errors of {labels[x]} and {labels[y]}" for x, y in model.pairs]
    result = replace(result, labels=shown)
    ends = n_loadings, n_loadings + len(between)
    return PooledCFA(
        take(result, slice(ends[0])),
        take(result, slice(*ends)),
        take(result, slice(ends[1], None)),
        pooled.summary(with_means=False),
        round(fit.samples[0].n),
        result,
    )
