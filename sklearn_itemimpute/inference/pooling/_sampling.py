"""From each person's influence to a variance, under the study's design."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from sklearn_itemimpute._utils import FloatArray, IntArray, listing, summing_matrix, warn
from sklearn_itemimpute.design import Design
from sklearn_itemimpute.psychometrics import Influence


@dataclass(frozen=True)
class Sampling:
    """How the whole table was sampled: units, drawn with replacement within strata.

    Attributes
    ----------
    weights, units : ndarray of shape (n_rows,)
        Each row's weight, and its cluster, its person or itself.
    strata : ndarray of shape (n_units,)
    is_survey : bool
        Whether there are weights, strata or clusters.
    """

    weights: FloatArray
    units: IntArray
    strata: IntArray
    is_survey: bool

    @classmethod
    def from_design(cls, design: Design, n_rows: int) -> "Sampling":
        """Read the sampling design, and warn of a stratum with one unit."""
        keys = design.cluster or design.person
        units = keys.codes if keys else np.arange(n_rows)
        strata = np.zeros(units.max() + 1, dtype=np.intp)
        if design.stratum:
            strata[units] = design.stratum.codes
            if keys and (moved := strata[units] != design.stratum.codes).any():
                raise ValueError(
                    f"The rows of {keys.describe(keys.labels[units[moved.argmax()]])} are in "
                    f"several strata of {design.stratum.names[0]!r}. Give each person the stratum "
                    "from which they were sampled."
                )
            if len(lonely := np.flatnonzero(np.bincount(strata) == 1)):
                names = (design.stratum.describe(design.stratum.labels[x]) for x in lonely)
                warn(
                    f"Stratum {listing(names)} has one cluster, and so no variance of its own. It "
                    "is compared with the whole sample's mean, which widens the intervals. To "
                    "avoid that, join it with a similar stratum."
                )
        if keys and len(strata) < 2:
            raise ValueError(
                f"Column {keys.names[-1]!r} has one value, so there is no variance between its "
                "units. Take it out of the codebook, with with_codebook."
            )
        is_survey = design.weight is not None or bool(design.stratum or design.cluster)
        weights = np.ones(n_rows) if design.weight is None else design.weight
        return cls(weights, units, strata, is_survey)

    def domain(self, rows: IntArray) -> "Domain":
        """Return the part of the sample that an analysis uses."""
        present, units = np.unique(self.units[rows], return_inverse=True)
        if not self.is_survey and len(present) == len(rows):
            return Domain(self.weights[rows])
        strata, stratum_codes = np.unique(self.strata[present], return_inverse=True)
        weighted = present[np.bincount(units, self.weights[rows]) > 0]
        return SurveyDomain(
            self.weights[rows],
            summing_matrix(units) if np.any(units != np.arange(len(rows))) else None,
            summing_matrix(stratum_codes),
            np.bincount(self.strata)[strata],
            len(weighted) - len(np.unique(self.strata[weighted])),
        )


@dataclass(frozen=True)
class Domain:
    """Independent people, analysed as a simple random sample."""

    weights: FloatArray

    def variances(self, influence: Influence) -> FloatArray:
        """Return each estimate's sampling variance."""
        squares = np.einsum("ij,ij->j", influence.values, influence.values)
        return squares * (1 + 1 / (influence.counts - 1).clip(1))

    def covariance(self, influence: Influence) -> FloatArray:
        """Return the covariance matrix of estimates that all rest on the same people."""
        products = dense(influence.values.T @ influence.values)
        return products * (1 + 1 / max(influence.counts.min() - 1, 1))

    def df(self, influence: Influence) -> FloatArray:
        """Return the degrees of freedom of those variances."""
        return (influence.counts - 1.0).clip(1)


@dataclass(frozen=True)
class SurveyDomain(Domain):
    """Some rows of a survey design. Units with none of these rows count with zero influence.

    Attributes
    ----------
    by_unit, by_stratum : sparse matrix
        They sum the rows in each unit that has any (None if that is each row), and those units
        in each stratum.
    sizes : ndarray
        The number of units in each of those strata, over the whole design.
    design_df : int
        The number of units that have rows with any weight, less the number of their strata.
    """

    by_unit: sparse.csc_array | None
    by_stratum: sparse.csc_array
    sizes: IntArray
    design_df: int

    def variances(self, influence: Influence) -> FloatArray:
        """Return the variances from how the units' totals vary within their strata."""
        totals = influence.values if self.by_unit is None else self.by_unit @ influence.values
        sizes = self.sizes[:, None]
        squares, sums = self.by_stratum @ totals**2, self.by_stratum @ totals
        within = (sizes * squares - sums**2).clip(0) / (sizes - 1).clip(1)
        return np.where(sizes > 1, within, squares).sum(axis=0)

    def covariance(self, influence: Influence) -> FloatArray:
        """Return the matrix whose diagonal is those variances."""
        totals = influence.values if self.by_unit is None else self.by_unit @ influence.values
        sums, others = self.by_stratum @ totals, (self.sizes - 1).clip(1)
        products = (totals.T * (self.by_stratum.T @ (self.sizes / others))) @ totals
        return dense(products - (sums.T * ((self.sizes > 1) / others)) @ sums)

    def df(self, influence: Influence) -> FloatArray:
        """Return the design's degrees of freedom."""
        return np.minimum(self.design_df, influence.counts - 1.0).clip(1)


def dense(matrix: Any) -> FloatArray:
    """Return a matrix, which may be sparse, as an array."""
    return matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix)
