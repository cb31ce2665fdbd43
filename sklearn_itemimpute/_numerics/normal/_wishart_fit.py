"""The normal model under an inverse-Wishart prior: its estimate, and its posterior."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import cycle

import numpy as np
from scipy.linalg.blas import dtrsm
from scipy.linalg.lapack import dpotrf

from sklearn_itemimpute._numerics.compiled import lanes_for
from sklearn_itemimpute._numerics.normal._e_step import Moments
from sklearn_itemimpute._numerics.normal._em import EMResult, bootstrap_em, burn_in, run_em
from sklearn_itemimpute._numerics.normal._model import NormalModel
from sklearn_itemimpute._numerics.normal._normal import Normal
from sklearn_itemimpute._numerics.normal._sample import IncompleteSample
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

    def draw(self, n_steps: int, rngs: Sequence[np.random.Generator]) -> Iterator[NormalModel]:
        """Yield the model of each generator's imputation."""
        if not self.sample.is_weighted:
            return (self._end_of_chain(n_steps, rng) for rng in rngs)
        # The posterior does not hold for weighted rows.
        lanes = lanes_for(self.normal.covariance, self.normal.precision)
        return bootstrap_em(
            self.sample, self.maximise, self.em, n_steps, rngs, lanes, self.inflation
        )

    def _end_of_chain(self, n_steps: int, rng: np.random.Generator) -> NormalModel:
        """Return the last of so many draws from the posterior."""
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
        totals = self._complete_sums + group_sums.sum(axis=0)
        totals[1:] += self.prior_strength * np.eye(sample.size)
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

    @cached_property
    def _complete_sums(self) -> FloatArray:
        return _sums(self.sample.complete, self.sample.size)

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
    prior = weight * np.eye(moments.mean.shape[-1])
    return Normal.from_moments(moments.mean, (1 - weight) * moments.covariance + prior)


def _drawn_sums(
    blocks: list[tuple[FloatArray, int]], normal: Normal, rng: np.random.Generator
) -> FloatArray:
    """Draw the missing values, and return the completed rows' sums."""
    completed = (normal.draw(block, rng.standard_normal(n_missing)) for block, n_missing in blocks)
    return _sums(completed, len(normal.mean))


def _sums(blocks: Iterable[FloatArray], size: int) -> FloatArray:
    """Return the columns' sums above their sums of products."""
    sums = np.zeros((size + 1, size))
    for rows in blocks:
        sums[0] += np.ones(len(rows)) @ rows
        sums[1:] += rows.T @ rows
    return sums
