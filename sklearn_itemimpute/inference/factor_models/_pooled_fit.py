"""A factor model that is fitted once, to the mean of the imputations' moments, and its variances.

The moments' sampling variance follows Rubin's rules. It gives sandwich standard errors, and scales
the chi-square. See Lee and Cai (2012), and Chung and Cai (2019).
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.special import chdtrc

from sklearn_itemimpute._utils import FloatArray
from sklearn_itemimpute.psychometrics import FactorFit, GroupMatrix, GroupMoments, LinearMap

_Variance = TypeVar("_Variance", float, FloatArray)


class ScaledTest(NamedTuple):
    """A chi-square test, and the fraction of its information that is missing.

    The fit indices count the statistic's excess over its degrees of freedom in ``unit``s, so that
    they do not depend on how much is missing.
    """

    statistic: float
    df: int
    scaling: float
    unit: float
    fmi: float

    @property
    def p_value(self) -> float:
        """The p-value of the scaled chi-square."""
        return float(chdtrc(self.df, self.statistic))

    @property
    def noncentrality(self) -> float:
        """The estimated misfit, which is 0 on average if the model is true."""
        return self.unit * (self.statistic - self.df)


@dataclass(frozen=True, eq=False)
class PooledFit(ABC):
    """A fit, and each of its groups' moments in each imputation.

    Attributes
    ----------
    within_gradient : matrix of shape (n_entries, n_entries)
        The mean, over the imputations, of the gradient's covariance matrix.
    design_df : float
        The design's degrees of freedom: the smallest in any imputation.
    """

    fit: FactorFit
    moments: Sequence[Sequence[GroupMoments]]
    within_gradient: GroupMatrix
    design_df: float

    @property
    def n_imputations(self) -> int:
        """The number of completed tables."""
        return len(self.moments[0])

    @cached_property
    def sensitivity(self) -> LinearMap:
        """How a change in the gradient moves the entries."""
        return self.fit.information().inverse

    @cached_property
    def gradient_deviations(self) -> FloatArray:
        """How far each imputation's gradient (a row) lies from their mean."""
        by_group = []
        groups = zip(self.fit.derivatives, self.fit.samples, self.moments, strict=True)
        for derivatives, average, imputations in groups:
            deviations = []
            for imputed in imputations:
                per_person = derivatives.gradient_change(
                    imputed.mean - average.mean, imputed.covariance - average.covariance
                )
                deviations.append(average.n * per_person)
            by_group.append(deviations)
        return np.hstack(by_group)

    def total_covariance(self, of_gradient: LinearMap) -> FloatArray:
        """Return the total covariance matrix of a linear function of the gradient."""
        deviations = of_gradient.apply(self.gradient_deviations)
        return self.total(of_gradient.covariance(self.within_gradient), deviations.T @ deviations)

    def total(self, within: _Variance, between_squares: _Variance) -> _Variance:
        """Return Rubin's total variance: within + (1 + 1/m) between."""
        m = self.n_imputations
        return within + (1 + 1 / m) * between_squares / (m - 1)

    @cached_property
    def test_of_fit(self) -> ScaledTest | None:
        """The test against the saturated model, if the model has degrees of freedom."""
        return self._test_against_saturated() if self.fit.df > 0 else None

    @abstractmethod
    def baseline_noncentrality(self) -> float:
        """Return the estimated misfit of the model of unrelated items."""

    @abstractmethod
    def _test_against_saturated(self) -> ScaledTest: ...
