"""The normal model under an inverse-Wishart prior: its estimate, and its posterior."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import cycle

import numpy as np
from scipy.linalg.blas import dtrsm
from scipy.linalg.lapack import dpotrf

from sklearn_itemimpute._numerics.normal._em import (
    EMResult,
    bootstrap_em,
    burn_in,
    not_converged_columns,
    run_em,
)
from sklearn_itemimpute._numerics.normal._model import NormalModel
from sklearn_itemimpute._numerics.normal._normal import Normal, draw_rows
from sklearn_itemimpute._numerics.normal._sample import IncompleteSample, Moments
from sklearn_itemimpute._utils import FloatArray, wishart_factor


@dataclass(frozen=True)
class WishartFit:
    """A sample, a prior worth so many rows of unrelated columns, and EM's estimate."""

    sample: IncompleteSample
    prior_strength: float
    em: EMResult
    normal: Normal
    inflation = 1.0

    @classmethod
    def estimate(
        cls, sample: IncompleteSample, prior_strength: float, max_steps: int, tol: float
    ) -> "WishartFit":
        """Fit it, or raise LinAlgError if the covariance matrix is singular."""
        maximise = partial(_with_prior, sample.n_rows, prior_strength)
        em = run_em(sample, maximise, sample.start, max_steps, tol)
        return cls(sample, prior_strength, em, maximise(em.moments))

    def maximise(self, moments: Moments) -> Normal:
        """Return the model of completed rows with these moments."""
        return _with_prior(self.sample.n_rows, self.prior_strength, moments)

    def point(self) -> NormalModel:
        """Return the model for point imputations."""
        return NormalModel(self.normal)

    def draw(self, n_steps: int, rng: np.random.Generator) -> NormalModel:
        """Return the last of so many draws from the posterior."""
        if self.sample.is_weighted:  # That posterior does not hold for weighted rows.
            em = bootstrap_em(self.sample, self.maximise, self.em, n_steps, rng)
            not_converged = not_converged_columns(self.sample, em)
            return NormalModel(self.maximise(em.moments), em.trace, not_converged=not_converged)
        trace = np.empty((n_steps, 2, self.sample.size))
        for step, normal in enumerate(self.posterior(n_steps, rng)):
            trace[step] = normal.mean, normal.covariance.diagonal()
        return NormalModel(normal, trace)

    def posterior(self, n_draws: int, rng: np.random.Generator) -> Iterator[Normal]:
        """Yield a chain of draws by data augmentation, whose last is past the burn-in.

        Where a few sweeps over the missing values are enough, each step redraws those of only one
        group of rows, which is as valid a Gibbs sampler.
        """
        sample = self.sample
        blocks = sample.incomplete
        n_burn_in = burn_in(sample, self.em.rate)
        n_groups = min(n_draws // (2 * n_burn_in), len(blocks), sample.n_rows // sample.size)
        n_groups = max(n_groups, 1)
        groups = [blocks[start::n_groups] for start in range(n_groups)]

        group_sums = np.array([_drawn_sums(group, self.normal, rng) for group in groups])
        prior = self.prior_strength * np.eye(sample.size)
        totals = np.vstack([sample.complete_sum, sample.complete_products + prior])
        totals += group_sums.sum(axis=0)
        column_sums, products = totals[0], totals[1:]  # Views, which follow the totals.

        steps_per_draw = math.ceil(n_burn_in / n_draws)
        turns = cycle(range(n_groups))
        for _ in range(n_draws):
            for _ in range(steps_per_draw):
                normal = self._draw_parameters(column_sums, products, rng)
                turn = next(turns)
                redrawn = _drawn_sums(groups[turn], normal, rng)
                totals += redrawn - group_sums[turn]
                group_sums[turn] = redrawn
            yield normal

    def _draw_parameters(
        self, total: FloatArray, products: FloatArray, rng: np.random.Generator
    ) -> Normal:
        """Draw from the normal inverse-Wishart posterior, given the completed rows' sums."""
        size = len(total)
        n_rows = self.sample.n_rows
        df = n_rows - 1 + self.prior_strength + min(self.prior_strength, size + 1)
        mean = total / n_rows
        scatter = products - total[:, None] * mean
        # LAPACK directly: on a small matrix, the wrappers cost more than the work.
        scatter_cholesky, failed = dpotrf(scatter.T, overwrite_a=1)
        if failed or df <= size - 1:
            raise np.linalg.LinAlgError("The posterior of the covariance matrix is improper.")
        bartlett = wishart_factor(df, size, rng)
        cholesky = dtrsm(1.0, bartlett, scatter_cholesky, lower=1).T
        inverse_cholesky = dtrsm(1.0, scatter_cholesky, bartlett)
        mean += cholesky @ rng.normal(0.0, n_rows**-0.5, size)
        return Normal(mean, cholesky @ cholesky.T, inverse_cholesky @ inverse_cholesky.T)


def _with_prior(n_rows: int, prior_strength: float, moments: Moments) -> Normal:
    """Take the M-step: mix the moments with those of so many rows of unrelated columns."""
    weight = prior_strength / (n_rows + prior_strength)
    prior = weight * np.eye(len(moments.mean))
    return Normal.from_moments(moments.mean, (1 - weight) * moments.covariance + prior)


def _drawn_sums(
    blocks: list[tuple[FloatArray, int]], normal: Normal, rng: np.random.Generator
) -> FloatArray:
    """Draw the missing values, and return the columns' sums above their sums of products."""
    sums = np.zeros((len(normal.mean) + 1, len(normal.mean)))
    for block, n_missing in blocks:
        rows = np.empty(block.shape)
        draw_rows(block, normal.mean, normal.precision, rng.standard_normal(n_missing), rows)
        rows += normal.mean
        sums[0] += np.ones(len(rows)) @ rows
        sums[1:] += rows.T @ rows
    return sums
