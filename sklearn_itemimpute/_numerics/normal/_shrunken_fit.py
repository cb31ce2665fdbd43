"""The shrunken normal model of an incomplete sample: its estimate, and draws of it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sklearn_itemimpute._numerics.compiled import ONE_LANE, lanes_for
from sklearn_itemimpute._numerics.normal._e_step import Moments, WeightedRows
from sklearn_itemimpute._numerics.normal._em import EMResult, bootstrap_em, run_em
from sklearn_itemimpute._numerics.normal._matrices import raise_eigenvalues
from sklearn_itemimpute._numerics.normal._model import NormalModel
from sklearn_itemimpute._numerics.normal._normal import Normal
from sklearn_itemimpute._numerics.normal._sample import IncompleteSample
from sklearn_itemimpute._numerics.normal._shrinkage import Shrinkage
from sklearn_itemimpute._numerics.normal._sum_priors import SumPrior
from sklearn_itemimpute._numerics.normal._sums import Sums
from sklearn_itemimpute._utils import FloatArray

# EM starts from the fully shrunken fit, and so stays there wherever the data say nothing.
_STARTING_STEPS = 10
# Reached only with under five answers.
_MAX_INFLATION = 2.0


@dataclass(frozen=True)
class ShrunkenFit:
    """A sample, its shrinkage, and EM's estimate under that."""

    sample: IncompleteSample
    shrinkage: Shrinkage
    em: EMResult
    normal: Normal

    @classmethod
    def estimate(
        cls,
        sample: IncompleteSample,
        sums: Sums,
        amount: float,
        max_steps: int,
        tol: float,
        prior: SumPrior | None = None,
    ) -> "ShrunkenFit":
        """Fit it, with an ``amount`` of shrinkage from 0 to 1, and a ``prior`` for the sums."""
        counts = sample.pair_counts.diagonal()
        n_rows = sample.n_rows
        simplest = Shrinkage(sums, 1.0, counts, n_rows, prior)
        shrinkage = Shrinkage(sums, amount, counts, n_rows, prior)
        start = run_em(sample, simplest.apply, sample.start, _STARTING_STEPS, n_rows**-0.5)
        em = run_em(sample, shrinkage.apply, start.moments, max_steps, tol)
        em = em._replace(rate=max(em.rate, start.rate))
        return cls(sample, shrinkage, em, shrinkage.apply(em.moments))

    def maximise(self, moments: Moments) -> Normal:
        """Return the model of completed rows with these moments."""
        return self.shrinkage.apply(moments)

    @property
    def inflation(self) -> float:
        """The factor on the covariances, for the degrees of freedom that the sums use up."""
        used_up = (self.shrinkage.n_free_sums + 2) / self.sample.n_answers
        return 1 / max(1 - used_up, 1 / _MAX_INFLATION)

    def point(self) -> NormalModel:
        """Return the model for point imputations."""
        return NormalModel(self.normal.scaled(self.inflation))

    def draw(self, n_steps: int, rngs: Sequence[np.random.Generator]) -> Iterator[NormalModel]:
        """Yield the model of each generator's imputation."""
        lanes = lanes_for(self.normal.covariance, self.normal.precision)
        return bootstrap_em(
            self.sample, self.maximise, self.em, n_steps, rngs, lanes, self.inflation
        )

    def without(self, rows: FloatArray) -> Normal:
        """Return, nearly, the estimate had the sample lacked these of its rows."""
        rows = rows[~np.isnan(rows).all(axis=1)]
        normal = self.normal
        n_others = self.sample.n_rows - len(rows)
        if len(rows) and n_others > 1:
            products = self.sample.n_rows * self.em.moments.covariance
            products -= expected_scatter(normal, rows)
            covariance = raise_eigenvalues(products / n_others, 0.0)
            normal = self.maximise(Moments(normal.mean, covariance))
        return normal.scaled(self.inflation)


def expected_scatter(normal: Normal, rows: FloatArray) -> FloatArray:
    """Return the expected sums of products of the rows' deviations from the mean."""
    weighted = WeightedRows.from_blocks(ONE_LANE, [rows], [np.ones((1, len(rows)))])
    (mean,), (covariance,) = weighted.expected_moments(normal[np.newaxis])
    shift = mean - normal.mean
    return len(rows) * (covariance + shift[:, None] * shift)
