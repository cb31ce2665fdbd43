"""The variance components of linear mixed models, and the degrees of freedom of grouped data."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import chdtri

from sklearn_itemimpute._utils import BoolArray, FloatArray, IntArray
from sklearn_itemimpute.inference.pooling import dense
from sklearn_itemimpute.inference.rules import PooledEstimate
from sklearn_itemimpute.psychometrics import TINY

# Residuals this small, relative to their column, are only rounding error.
_EXACT_FIT_TOLERANCE = 1e-8


class Components(NamedTuple):
    """A mixed model's variances and covariances, with their names and standard errors.

    ``fixed_covariance`` is the covariance matrix of the fixed effects.
    """

    names: list[Any]
    estimates: FloatArray
    errors: FloatArray
    fixed_covariance: FloatArray


def variance_components(
    fit: Any, names: Sequence[str], group: str | None, unwhiten: FloatArray | None = None
) -> Components:
    """Describe a statsmodels fit, with standard errors from the expected information.

    ``names`` are those of its random effects. If their design was whitened by ``unwhiten``, the
    results are for the design as it was.
    """
    n_effects = len(names)
    if unwhiten is None:
        unwhiten = np.eye(n_effects)
    whitened_covariance = np.reshape(fit.cov_re, (n_effects, n_effects))
    effect_covariance = unwhiten @ whitened_covariance @ unwhiten.T
    distinct_values = [effect_covariance[cell] for cell in _distinct_cells(n_effects)]
    estimates = np.array([*distinct_values, *fit.vcomp, fit.scale])

    groups = (
        _read_group(fit, number, effect_covariance, unwhiten)
        for number in range(len(fit.model.exog_li))
    )
    information, fixed_covariance = _expected_information(fit, groups, len(estimates))
    return Components(
        names=_component_names(names, group, fit.model.exog_vc.names),
        estimates=estimates,
        errors=_standard_errors(information),
        fixed_covariance=fixed_covariance,
    )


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


class _MarginalModel:
    """One group of a mixed model: y has the mean X b, and the covariance V = Z G Z' + s I.

    By Woodbury's identity, V⁻¹ = (I - Z M Z') / s, where M = (s I + G Z'Z)⁻¹ G. So no matrix with a
    row and a column for each of the group's rows is ever formed. The variance parameters are those
    of G and, last, the error variance s. V_a is the derivative of V by parameter a.

    Parameters
    ----------
    fixed, random : ndarray of shape (n_rows, n_fixed) and (n_rows, n_random)
        X and Z.
    covariance : ndarray of shape (n_random, n_random)
        G.
    derivatives : ndarray of shape (n_parameters - 1, n_random, n_random)
        The derivative of G by each of its parameters.
    error_variance : float
    """

    def __init__(
        self,
        fixed: FloatArray,
        random: FloatArray,
        covariance: FloatArray,
        derivatives: FloatArray,
        error_variance: float,
    ) -> None:
        self.fixed = fixed
        self.random = random
        self.derivatives = derivatives
        self.error_variance = error_variance
        self.random_products = random.T @ random  # Z'Z
        self.cross_products = random.T @ fixed  # Z'X
        system = error_variance * np.eye(len(covariance)) + covariance @ self.random_products
        self.woodbury = np.linalg.solve(system, covariance)  # M

    def information(self) -> FloatArray:
        """Return the information on the variance parameters: trace(V⁻¹ V_a V⁻¹ V_b) / 2."""
        n_rows, n_random = self.random.shape
        error_variance = self.error_variance
        # V⁻¹ Z = Z shrinkage / s, which gives Z' V⁻¹ Z, Z' V⁻² Z and the trace of V⁻².
        shrinkage = np.eye(n_random) - self.woodbury @ self.random_products
        in_precision = self.random_products @ shrinkage / error_variance
        in_squared_precision = self.random_products @ shrinkage @ shrinkage / error_variance**2
        trace_of_square = (n_rows - n_random + np.trace(shrinkage @ shrinkage)) / error_variance**2

        among_effects = _traces_of_products(self.derivatives @ in_precision)
        with_error = np.einsum("aij,ji->a", self.derivatives, in_squared_precision)
        n_parameters = len(self.derivatives) + 1
        traces = np.empty((n_parameters, n_parameters))
        traces[:-1, :-1] = among_effects
        traces[:-1, -1] = with_error
        traces[-1, :-1] = with_error
        traces[-1, -1] = trace_of_square
        return traces / 2

    def fixed_precision(self) -> FloatArray:
        """Return X' V⁻¹ X."""
        explained = self.cross_products.T @ self.woodbury @ self.cross_products
        return (self.fixed.T @ self.fixed - explained) / self.error_variance

    def reml_terms(self) -> tuple[FloatArray, FloatArray]:
        """Return W' V_a W for each parameter, and s W' V_a V⁻¹ V_b W for each pair; W is V⁻¹ X."""
        random = self.random
        weighted = self.fixed - random @ (self.woodbury @ self.cross_products)
        weighted /= self.error_variance
        # V_a is Z G_a Z' for a parameter of G, and the identity for the error variance.
        by_effects = random @ (self.derivatives @ (random.T @ weighted))
        differentiated = np.concatenate([by_effects, [weighted]])  # V_a W
        solved = differentiated - random @ (self.woodbury @ (random.T @ differentiated))
        first_order = weighted.T @ differentiated
        second_order = differentiated.swapaxes(1, 2)[:, None] @ solved
        return first_order, second_order


def _read_group(
    fit: Any, number: int, effect_covariance: FloatArray, unwhiten: FloatArray
) -> _MarginalModel:
    """Return one group's model.

    Its random effects are the correlated ones, and then a block for each of statsmodels' variance
    components, whose effects are independent and share one variance.
    """
    model = fit.model
    fixed = model.exog_li[number]
    n_correlated = len(effect_covariance)
    if n_correlated:
        correlated = model.exog_re_li[number] @ np.linalg.inv(unwhiten)
    else:
        correlated = fixed[:, :0]
    blocks = [dense(by_group[number]) for by_group in model.exog_vc.mats]
    random = np.hstack([correlated, *blocks])
    block_sizes = np.array([block.shape[1] for block in blocks], dtype=np.intp)
    block_of_effect = np.repeat(np.arange(len(blocks)), block_sizes)
    independent_variances = np.asarray(fit.vcomp)[block_of_effect]

    cells = _distinct_cells(n_correlated)
    n_random = random.shape[1]
    derivatives = np.zeros((len(cells) + len(blocks), n_random, n_random))
    for parameter, (row, column) in enumerate(cells):
        derivatives[parameter, row, column] = 1.0
        derivatives[parameter, column, row] = 1.0
    independent_effects = np.arange(n_correlated, n_random)
    derivatives[len(cells) + block_of_effect, independent_effects, independent_effects] = 1.0
    return _MarginalModel(
        fixed=fixed,
        random=random,
        covariance=block_diag(effect_covariance, np.diag(independent_variances)),
        derivatives=derivatives,
        error_variance=fit.scale,
    )


def _expected_information(
    fit: Any, groups: Iterable[_MarginalModel], n_parameters: int
) -> tuple[FloatArray, FloatArray]:
    """Return the information on the variance parameters, and the fixed effects' covariance."""
    n_fixed = fit.model.k_fe
    information = np.zeros((n_parameters, n_parameters))
    fixed_precision = np.zeros((n_fixed, n_fixed))
    first_order = np.zeros((n_parameters, n_fixed, n_fixed))
    second_order = np.zeros((n_parameters, n_parameters, n_fixed, n_fixed))
    for group in groups:
        information += group.information()
        fixed_precision += group.fixed_precision()
        group_first_order, group_second_order = group.reml_terms()
        first_order += group_first_order
        second_order += group_second_order
    fixed_covariance = np.linalg.inv(fixed_precision)
    if fit.method == "REML":
        # What estimating the fixed effects takes from the information (Harville, 1977): in the
        # traces, V⁻¹ becomes V⁻¹ - W (X' V⁻¹ X)⁻¹ W', where W is V⁻¹ X.
        information += _traces_of_products(fixed_covariance @ first_order) / 2
        information -= np.einsum("ij,abji->ab", fixed_covariance, second_order) / fit.scale
    return information, fixed_covariance


def _traces_of_products(matrices: FloatArray) -> FloatArray:
    """Return trace(A B) for each pair of these matrices."""
    return np.einsum("aij,bji->ab", matrices, matrices)


def _standard_errors(information: FloatArray) -> FloatArray:
    # With a diagonal of ones, what the pseudo-inverse takes for 0 does not depend on the units.
    scale = np.sqrt(information.diagonal())
    scaled_covariance = np.linalg.pinv(information / scale / scale[:, None])
    return np.sqrt(scaled_covariance.diagonal()) / scale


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


def df_by_level(
    design: FloatArray, groups: IntArray, random: FloatArray | None = None
) -> FloatArray:
    """Return each column's degrees of freedom (Raudenbush & Bryk, 2002).

    A column that is a random effect's column times a property of the group has those of the groups,
    less the number of such columns. In a mixed model, the others have those of the rows. Without
    ``random`` the variance is cluster-robust, and no column has more than the groups less 1.
    """
    labels, group_of_row = np.unique(groups, return_inverse=True)
    n_groups = len(labels)
    n_rows, n_columns = design.shape
    if random is None:
        df = np.full(n_columns, n_groups - 1.0)
        effects = np.ones((1, n_rows))
    else:
        df = np.full(n_columns, n_rows - n_groups - n_columns + 1)
        effects = random.T
    for effect in effects:
        slopes, is_between = _regress_within_groups(design, effect, group_of_row)
        # A Cox model has no intercept, but its baseline hazard counts as one.
        between_design = np.column_stack([np.ones(n_groups), slopes[:, is_between]])
        df_between = n_groups - np.linalg.matrix_rank(between_design)
        df[is_between] = np.minimum(df[is_between], df_between)
    return df.clip(1)


def _regress_within_groups(
    design: FloatArray, effect: FloatArray, group_of_row: IntArray
) -> tuple[FloatArray, BoolArray]:
    """Regress each column on a random effect's column in each group, without an intercept.

    Return the slopes, as groups x columns, and which columns they fit exactly. Such a column is the
    effect's column times a property of the group, and its slopes are that property.
    """
    sums_of_products = np.array([np.bincount(group_of_row, column * effect) for column in design.T])
    sums_of_squares = np.bincount(group_of_row, effect**2).clip(TINY)
    slopes = (sums_of_products / sums_of_squares).T
    residuals = design - slopes[group_of_row] * effect[:, None]
    tolerance = _EXACT_FIT_TOLERANCE * np.linalg.norm(design, axis=0)
    return slopes, np.linalg.norm(residuals, axis=0) <= tolerance
