"""The linear mixed model: y = X slopes + Z effects + error, with effects for each group."""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from sklearn_itemimpute._utils import FloatArray, IntArray, summing_matrix
from sklearn_itemimpute.formula._cases import TINY, Cases, add_to_diagonal, sum_by_person

# Small variances converge slowly.
_EM_STEPS = 40
# A draw starts from the last one, so a few Gibbs sweeps are enough.
_SWEEPS_PER_DRAW = 3
# As a part of the error variance, this keeps the random effects' variances from sticking at 0.
_LEAST_SCATTER = 0.01


class CrossProducts(NamedTuple):
    """All that a fit needs of the rows. The outcome y counts as a last column of X.

    Attributes
    ----------
    random : ndarray of shape (n_groups, n_effects, n_effects)
        Each group's Z'Z.
    cross : ndarray of shape (n_groups, n_effects, n_slopes + 1)
        Each group's Z'[X y].
    fixed : ndarray of shape (n_slopes + 1, n_slopes + 1)
        [X y]'[X y], over all rows.
    """

    random: FloatArray
    cross: FloatArray
    fixed: FloatArray
    n_rows: float

    @classmethod
    def from_rows(
        cls,
        random_design: FloatArray,
        design: FloatArray,
        outcome: FloatArray,
        groups: IntArray,
        n_groups: int,
    ) -> "CrossProducts":
        """Sum the products of the columns."""
        columns = np.column_stack([random_design, design, outcome])
        n_effects = random_design.shape[1]
        by_group = summing_matrix(groups, n_groups)
        by_effect = [by_group @ (columns * columns[:, [effect]]) for effect in range(n_effects)]
        with_random = np.stack(by_effect, axis=1)
        return cls(
            random=with_random[..., :n_effects],
            cross=with_random[..., n_effects:],
            fixed=columns[:, n_effects:].T @ columns[:, n_effects:],
            n_rows=len(outcome),
        )


class _Coefficients(NamedTuple):
    """The slopes, each group's effects, and the posterior covariance of those given the slopes."""

    slopes: FloatArray
    effects: FloatArray
    posterior_covariance: FloatArray


class _Residuals(NamedTuple):
    """The residuals before and after the effects that are predicted from a person's own rows.

    ``log_determinants`` has, for each person, that of their rows' covariance over the variance.
    """

    marginal: FloatArray
    conditional: FloatArray
    log_determinants: FloatArray | float


@dataclass(frozen=True)
class Mixed:
    """A linear mixed model, with the error ``variance`` and the ``covariance`` of the effects.

    Completions are chosen person by person. A cluster's effects are shared by several people, so
    they count as parameters, and ``effects`` keeps those of the ``n_clusters`` clusters. If the
    groups are the people, ``n_clusters`` is 0: a person's effects depend on their completion, so
    none are kept, and the likelihood integrates over them.
    """

    n_clusters: int
    slopes: FloatArray = field(default_factory=lambda: np.zeros(0))
    variance: float = 1.0
    covariance: FloatArray | None = None
    effects: FloatArray | None = None

    def refit(self, cases: Cases, rng: np.random.Generator | None) -> Self:
        """Fit by EM (Laird & Ware, 1982); for a draw, by Gibbs sampling. Weights are not used."""
        n_groups = max(cases.groups.max() + 1, self.n_clusters)
        products = CrossProducts.from_rows(
            cases.random_design, cases.design, cases.outcome, cases.groups, n_groups
        )
        products = products._replace(n_rows=cases.known.sum())  # The other rows hold zeros.
        variance = self.variance
        covariance = self.covariance
        if covariance is None:
            covariance = np.eye(cases.random_design.shape[1]) / 4
        for _ in range(_EM_STEPS if rng is None else _SWEEPS_PER_DRAW):
            coefficients = _update_coefficients(products, variance, covariance, rng)
            variance, covariance = _update_variances(products, coefficients, variance, rng)
        return type(self)(
            n_clusters=self.n_clusters,
            slopes=coefficients.slopes,
            variance=variance,
            covariance=covariance,
            effects=coefficients.effects[: self.n_clusters],
        )

    def log_likelihood(self, cases: Cases, starts: IntArray) -> FloatArray:
        """Return that of each person: given the group's effects, or else integrated over them."""
        residuals = self._residuals(cases, starts)
        # By Woodbury's identity, these sum to the quadratic form of a person's marginal residuals.
        squares = residuals.marginal * residuals.conditional / self.variance
        deviances = squares + cases.known * np.log(self.variance)
        return (sum_by_person(deviances, starts) + residuals.log_determinants) / -2

    def residuals(self, cases: Cases, starts: IntArray) -> FloatArray:
        """Return the outcome less the fixed and the random effects."""
        return self._residuals(cases, starts).conditional

    def _residuals(self, cases: Cases, starts: IntArray) -> _Residuals:
        """Subtract the effects that were kept, and predict the others from each person's rows."""
        assert self.effects is not None
        assert self.covariance is not None
        has_effects = (cases.groups >= 0) & (self.n_clusters > 0)
        marginal = cases.outcome - cases.design @ self.slopes
        if has_effects.any():
            kept_effects = np.where(has_effects[:, None], self.effects[cases.groups], 0.0)
            marginal -= np.einsum("knq,nq->kn", cases.random_design, kept_effects)
        if has_effects.all():
            return _Residuals(marginal=marginal, conditional=marginal, log_determinants=0.0)

        # With these columns for Z, a person's effects are independent, with the errors' variance.
        scaled = cases.random_design @ np.linalg.cholesky(self.covariance / self.variance)
        scaled[:, has_effects] = 0.0
        n_effects = len(self.covariance)
        precision = sum_by_person(scaled[..., None] * scaled[..., None, :], starts)
        precision += np.eye(n_effects)
        sums = sum_by_person(scaled * marginal[..., None], starts)
        if n_effects == 1:  # The same, without the cost of a call per matrix.
            effects = sums / precision[..., 0]
            log_determinants = np.log(precision[..., 0, 0])
        else:
            effects = np.linalg.solve(precision, sums[..., None])[..., 0]
            _, log_determinants = np.linalg.slogdet(precision)
        rows_per_person = np.diff(starts, append=len(has_effects))
        effects = effects.repeat(rows_per_person, axis=1)
        conditional = marginal - np.sum(scaled * effects, axis=-1)
        return _Residuals(marginal, conditional, log_determinants)


def _update_coefficients(
    products: CrossProducts,
    variance: float,
    covariance: FloatArray,
    rng: np.random.Generator | None,
) -> _Coefficients:
    """Estimate or draw the slopes given the variances, and then the effects given the slopes."""
    posterior_covariance = np.linalg.inv(products.random / variance + np.linalg.inv(covariance))
    # Each group's predicted effects, if a column of [X y] were the outcome.
    effects_by_column = posterior_covariance @ products.cross / variance

    # Generalised least squares, in which the effects are integrated out.
    explained = np.tensordot(products.cross, effects_by_column, axes=([0, 1], [0, 1]))
    marginal = products.fixed - explained
    design_products = marginal[:-1, :-1]
    outcome_products = marginal[:-1, -1]
    inverse = np.linalg.inv(add_to_diagonal(design_products, TINY * products.n_rows))
    slopes = inverse @ outcome_products
    if rng is not None:
        slopes += np.linalg.cholesky(variance * inverse) @ rng.standard_normal(len(slopes))

    effects = effects_by_column @ _residual_contrast(slopes)
    if rng is not None:
        noise = rng.standard_normal((*effects.shape, 1))
        effects += (np.linalg.cholesky(posterior_covariance) @ noise)[..., 0]
    return _Coefficients(slopes, effects, posterior_covariance)


def _update_variances(
    products: CrossProducts,
    coefficients: _Coefficients,
    variance: float,
    rng: np.random.Generator | None,
) -> tuple[float, FloatArray]:
    """Estimate or draw the error variance and the effects' covariance, given the coefficients."""
    effects = coefficients.effects
    n_groups, n_effects = effects.shape
    second_moments = effects[:, :, None] * effects[:, None]
    if rng is None:  # Drawn effects already vary by this much.
        second_moments = second_moments + coefficients.posterior_covariance

    # The squares of r - Z effects, where r = y - X slopes.
    contrast = _residual_contrast(coefficients.slopes)
    sum_of_squares = contrast @ products.fixed @ contrast
    sum_of_squares -= 2 * np.sum(effects * (products.cross @ contrast))
    sum_of_squares += np.sum(products.random * second_moments)
    scatter = add_to_diagonal(second_moments.sum(axis=0), _LEAST_SCATTER * variance)
    if rng is None:
        return sum_of_squares / products.n_rows + TINY, scatter / n_groups

    # The inverse Wishart of a flat prior on one standard deviation (Gelman, 2006).
    df = max(n_groups - 1, n_effects + 1)
    normal = rng.standard_normal((n_effects, df))
    root = np.linalg.cholesky(scatter)
    covariance = root @ np.linalg.solve(normal @ normal.T, root.T)
    variance = sum_of_squares / rng.chisquare(max(products.n_rows, 1)) + TINY
    return variance, covariance


def _residual_contrast(slopes: FloatArray) -> FloatArray:
    """Return the vector that turns the columns [X y] into y - X slopes."""
    return np.append(-slopes, 1.0)
