"""The variance components of linear mixed models, with their standard errors and intervals."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import chdtri

from sklearn_itemimpute._utils import FloatArray
from sklearn_itemimpute.formula import CrossProducts, RemlFit
from sklearn_itemimpute.inference.pooling import dense
from sklearn_itemimpute.inference.rules import PooledEstimate

# An information matrix with a diagonal of ones is singular if it has a smaller eigenvalue.
_SINGULAR = 1e-9


class Components(NamedTuple):
    """A mixed model's variances and covariances, with their names and standard errors.

    ``fixed_covariance`` is the covariance matrix of the fixed effects.
    """

    names: list[Any]
    estimates: FloatArray
    errors: FloatArray
    fixed_covariance: FloatArray
    is_identified: bool


class _MarginalModel(NamedTuple):
    """Groups in which y has the mean X b, and the covariance V = Z G Z' + s I.

    Attributes
    ----------
    random, cross : ndarray of shape (n_groups, n_random, n_random) and (..., n_fixed)
        Each group's Z'Z and Z'X.
    fixed : ndarray of shape (n_fixed, n_fixed)
        X'X, over all their rows.
    covariance : ndarray of shape (n_random, n_random)
        G.
    derivatives : ndarray of shape (n_parameters - 1, n_random, n_random)
        The derivative of G by each of its parameters. The last parameter is s.
    """

    random: FloatArray
    cross: FloatArray
    fixed: FloatArray
    n_rows: float
    covariance: FloatArray
    derivatives: FloatArray


class _InformationTerms(NamedTuple):
    """Sums over groups, where V_a is the derivative of V by parameter a, and W is V⁻¹ X."""

    traces: FloatArray  # trace(V⁻¹ V_a V⁻¹ V_b)
    fixed_precision: FloatArray  # X' V⁻¹ X
    first_order: FloatArray  # W' V_a W
    second_order: FloatArray  # W' V_a V⁻¹ V_b W


class _Uncertainty(NamedTuple):
    """The covariance matrices of the variance parameters and of the fixed effects."""

    covariance: FloatArray
    fixed_covariance: FloatArray
    is_identified: bool


def components_of_reml(
    fit: RemlFit, products: CrossProducts, names: Sequence[str], group: str, whitener: FloatArray
) -> Components:
    """Describe our own fit, whose random design was whitened, for that design as it was."""
    n_effects = len(names)
    derivatives = _derivatives(n_effects, n_effects, n_blocks=0)
    groups = _MarginalModel(
        random=products.random,
        cross=products.cross[..., :-1],
        fixed=products.fixed[:-1, :-1],
        n_rows=products.n_rows,
        covariance=fit.covariance,
        derivatives=derivatives,
    )
    uncertainty = _uncertainty([groups], fit.variance, is_reml=True)
    # The effects' covariance is whitener G whitener', which is linear in the parameters of G.
    unwhitened = whitener @ derivatives @ whitener.T
    jacobian = block_diag(np.array([_distinct_values(part) for part in unwhitened]).T, 1.0)
    return Components(
        names=_component_names(names, group, ()),
        estimates=jacobian @ np.append(_distinct_values(fit.covariance), fit.variance),
        errors=np.sqrt(np.diagonal(jacobian @ uncertainty.covariance @ jacobian.T).clip(0)),
        fixed_covariance=uncertainty.fixed_covariance,
        is_identified=uncertainty.is_identified,
    )


def components_of_statsmodels(fit: Any, names: Sequence[str]) -> Components:
    """Describe a fit of ``MixedLM``. ``names`` are those of its correlated random effects."""
    effect_covariance = np.reshape(fit.cov_re, (len(names), len(names)))
    groups = _read_groups(fit, effect_covariance)
    uncertainty = _uncertainty(groups, fit.scale, is_reml=fit.method == "REML")
    return Components(
        names=_component_names(names, None, fit.model.exog_vc.names),
        estimates=np.array([*_distinct_values(effect_covariance), *fit.vcomp, fit.scale]),
        errors=np.sqrt(uncertainty.covariance.diagonal()),
        fixed_covariance=uncertainty.fixed_covariance,
        is_identified=uncertainty.is_identified,
    )


def _distinct_values(matrix: FloatArray) -> FloatArray:
    return np.array([matrix[cell] for cell in _distinct_cells(len(matrix))])


def _distinct_cells(size: int) -> list[tuple[int, int]]:
    """Return the cells of a covariance matrix: the variances, then those above, by column."""
    cells = [(row, row) for row in range(size)]
    for column in range(size):
        cells += [(row, column) for row in range(column)]
    return cells


def _component_names(
    effects: Sequence[str], group: str | None, independent_components: Sequence[str]
) -> list[str]:
    given_group = "" if group is None else f" | {group}"
    names = []
    for row, column in _distinct_cells(len(effects)):
        if row == column:
            names.append(f"var({effects[row]}{given_group})")
        else:
            names.append(f"cov({effects[row]}, {effects[column]}{given_group})")
    names += [f"var({name})" for name in independent_components]
    names.append("var(Residual)")
    return names


def _derivatives(n_correlated: int, n_random: int, n_blocks: int) -> FloatArray:
    """Return the derivatives of G by the correlated effects' parameters, and zeros per block."""
    cells = _distinct_cells(n_correlated)
    derivatives = np.zeros((len(cells) + n_blocks, n_random, n_random))
    for parameter, (row, column) in enumerate(cells):
        derivatives[parameter, row, column] = 1.0
        derivatives[parameter, column, row] = 1.0
    return derivatives


def _read_groups(fit: Any, effect_covariance: FloatArray) -> Iterator[_MarginalModel]:
    """Yield a statsmodels fit's groups one by one, since their effects may differ in number.

    Those are the correlated ones, and then a block for each variance component, whose effects are
    independent and share one variance.
    """
    model = fit.model
    n_correlated = len(effect_covariance)
    for number, fixed in enumerate(model.exog_li):
        correlated = model.exog_re_li[number] if n_correlated else fixed[:, :0]
        blocks = [dense(by_group[number]) for by_group in model.exog_vc.mats]
        random = np.hstack([correlated, *blocks])
        block_sizes = np.array([block.shape[1] for block in blocks], dtype=np.intp)
        block_of_effect = np.repeat(np.arange(len(blocks)), block_sizes)
        independent_variances = np.asarray(fit.vcomp)[block_of_effect]

        derivatives = _derivatives(n_correlated, random.shape[1], len(blocks))
        parameters = len(derivatives) - len(blocks) + block_of_effect
        independent_effects = np.arange(n_correlated, random.shape[1])
        derivatives[parameters, independent_effects, independent_effects] = 1.0
        yield _MarginalModel(
            random=(random.T @ random)[None],
            cross=(random.T @ fixed)[None],
            fixed=fixed.T @ fixed,
            n_rows=len(fixed),
            covariance=block_diag(effect_covariance, np.diag(independent_variances)),
            derivatives=derivatives,
        )


def _uncertainty(
    parts: Iterable[_MarginalModel], variance: float, *, is_reml: bool
) -> _Uncertainty:
    """Invert the expected information of a model with this error variance."""
    by_part = [_information_terms(groups, variance) for groups in parts]
    sums = _InformationTerms(*(np.sum(values, axis=0) for values in zip(*by_part, strict=True)))
    fixed_covariance = np.linalg.inv(sums.fixed_precision)
    information = sums.traces / 2
    # With a diagonal of ones, what counts as 0 does not depend on the units.
    scale = np.sqrt(np.outer(information.diagonal(), information.diagonal()))
    if is_reml:
        # What estimating the fixed effects takes from the information (Harville, 1977): in the
        # traces, V⁻¹ becomes V⁻¹ - W (X' V⁻¹ X)⁻¹ W'.
        first_order = fixed_covariance @ sums.first_order
        information += np.einsum("aij,bji->ab", first_order, first_order) / 2
        information -= np.einsum("ij,abji->ab", fixed_covariance, sums.second_order)
    return _Uncertainty(
        covariance=np.linalg.pinv(information / scale) / scale,
        fixed_covariance=fixed_covariance,
        is_identified=bool(np.linalg.eigvalsh(information / scale)[0] > _SINGULAR),
    )


def _information_terms(groups: _MarginalModel, variance: float) -> _InformationTerms:
    """Sum over some groups, without a matrix that has a row and a column for each of their rows.

    By Woodbury's identity, V⁻¹ = (I - Z M Z') / s, where M = (s I + G Z'Z)⁻¹ G. V_a is Z G_a Z' for
    a parameter of G, and the identity for s.
    """
    random = groups.random
    cross = groups.cross
    n_groups, n_random, n_fixed = cross.shape
    identity = np.eye(n_random)
    woodbury = np.linalg.inv(variance * identity + groups.covariance @ random) @ groups.covariance
    shrinkage = (identity - random @ woodbury) / variance  # Z' V⁻¹ is shrinkage Z'.
    in_precision = shrinkage @ random  # Z' V⁻¹ Z
    solved = shrinkage @ cross  # Z' W
    effects = woodbury @ cross  # W is (X - Z effects) / s.
    derivatives = groups.derivatives[:, None]
    n_parameters = len(derivatives) + 1

    traces = np.empty((n_parameters, n_parameters))
    differentiated = derivatives @ in_precision
    traces[:-1, :-1] = np.einsum("agij,bgji->ab", differentiated, differentiated)
    traces[:-1, -1] = np.einsum("agij,gji->a", differentiated, shrinkage.swapaxes(1, 2))
    traces[-1, :-1] = traces[:-1, -1]
    traces[-1, -1] = np.einsum("gij,gji->", shrinkage, shrinkage)
    traces[-1, -1] += (groups.n_rows - n_groups * n_random) / variance**2

    fixed_precision = (groups.fixed - _summed_products(cross, effects)) / variance
    squares = (fixed_precision - _summed_products(effects, solved)) / variance  # W' W
    weighted = derivatives @ solved  # G_a Z' W
    first_order = np.concatenate([_summed_products(solved, weighted), [squares]])

    second_order = np.empty((n_parameters, n_parameters, n_fixed, n_fixed))
    second_order[:-1, :-1] = _summed_products(weighted[:, None], in_precision @ weighted)
    second_order[:-1, -1] = _summed_products(weighted, shrinkage @ solved)
    second_order[-1, :-1] = second_order[:-1, -1].swapaxes(1, 2)
    second_order[-1, -1] = (squares - _summed_products(solved, woodbury @ solved)) / variance
    return _InformationTerms(traces, fixed_precision, first_order, second_order)


def _summed_products(left: FloatArray, right: FloatArray) -> FloatArray:
    """Return the sum of left' right over the groups, which are the third axis from the end."""
    stacked_left = left.reshape(*left.shape[:-3], -1, left.shape[-1])
    stacked_right = right.reshape(*right.shape[:-3], -1, right.shape[-1])
    return stacked_left.swapaxes(-1, -2) @ stacked_right


def with_variance_intervals(pooled: PooledEstimate, is_variance: Sequence[bool]) -> PooledEstimate:
    """Give the variances Satterthwaite's (1946) intervals, which stay above 0, and no p-value."""
    if not any(is_variance):
        return pooled
    tail = (1 - pooled.confidence) / 2
    with np.errstate(all="ignore"):
        df = 2 * (pooled.estimate / pooled.std_error) ** 2
        satterthwaite_low = df * pooled.estimate / chdtri(df, tail)
        satterthwaite_high = df * pooled.estimate / chdtri(df, 1 - tail)
    # For a variance near 0 that upper end is absurdly high, and the t interval is more useful.
    uses_satterthwaite = np.array(is_variance) & (df >= 2)
    t_interval_low = np.where(is_variance, pooled.ci_low.clip(0), pooled.ci_low)
    return replace(
        pooled,
        ci_low=np.where(uses_satterthwaite, satterthwaite_low, t_interval_low),
        ci_high=np.where(uses_satterthwaite, satterthwaite_high, pooled.ci_high),
        p_value=np.where(is_variance, np.nan, pooled.p_value),
    )
