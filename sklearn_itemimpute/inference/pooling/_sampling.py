"""From each person's influence to a variance, under the study's design."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from sklearn_itemimpute._utils import FloatArray, IntArray, listing, summing_matrix, warn
from sklearn_itemimpute.psychometrics import Influence
from sklearn_itemimpute.table import Design, Keys

# Beside the sizes of its terms, a sum that is so small is only rounding error.
_ROUNDING = 1e-10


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
        unit_keys = design.cluster or design.person
        units = unit_keys.codes if unit_keys else np.arange(n_rows)
        n_units = units.max() + 1
        strata = np.zeros(n_units, dtype=np.intp)
        if design.stratum:
            strata[units] = design.stratum.codes
            if unit_keys:
                _require_one_stratum_per_unit(strata, unit_keys, design.stratum)
            _warn_of_single_unit_strata(strata, design.stratum)
        if unit_keys and n_units < 2:
            raise ValueError(
                f"Column {unit_keys.names[-1]!r} has one value, so there is no variance between "
                "its units. Take it out of the codebook, with with_codebook."
            )
        is_survey = design.weight is not None or bool(design.stratum or design.cluster)
        weights = np.ones(n_rows) if design.weight is None else design.weight
        return cls(weights=weights, units=units, strata=strata, is_survey=is_survey)

    def domain(self, rows: IntArray) -> "Domain":
        """Return the part of the sample that an analysis uses."""
        weights = self.weights[rows]
        units, unit_of_row = np.unique(self.units[rows], return_inverse=True)
        if not self.is_survey and len(units) == len(rows):
            return Domain(weights)
        strata, stratum_of_unit = np.unique(self.strata[units], return_inverse=True)
        units_per_stratum = np.bincount(self.strata)
        rows_are_units = np.array_equal(unit_of_row, np.arange(len(rows)))
        unit_weights = np.bincount(unit_of_row, weights)
        units_with_weight = units[unit_weights > 0]
        strata_with_weight = np.unique(self.strata[units_with_weight])
        return SurveyDomain(
            weights=weights,
            by_unit=None if rows_are_units else summing_matrix(unit_of_row),
            by_stratum=summing_matrix(stratum_of_unit),
            sizes=units_per_stratum[strata],
            design_df=len(units_with_weight) - len(strata_with_weight),
        )


def _require_one_stratum_per_unit(strata: IntArray, unit_keys: Keys, stratum_keys: Keys) -> None:
    """Refuse a row whose stratum is not the one that ``strata`` gives its unit."""
    is_in_other_stratum = strata[unit_keys.codes] != stratum_keys.codes
    if is_in_other_stratum.any():
        first_row = is_in_other_stratum.argmax()
        unit = unit_keys.labels[unit_keys.codes[first_row]]
        raise ValueError(
            f"The rows of {unit_keys.describe(unit)} are in several strata of "
            f"{stratum_keys.names[0]!r}. Give each person the stratum from which they were sampled."
        )


def _warn_of_single_unit_strata(strata: IntArray, stratum_keys: Keys) -> None:
    single_unit_strata = np.flatnonzero(np.bincount(strata) == 1)
    names = [stratum_keys.describe(stratum_keys.labels[code]) for code in single_unit_strata]
    if names:
        warn(
            f"Stratum {listing(names)} has one cluster, and so no variance of its own. It is "
            "compared with the whole sample's mean, which widens the intervals. To avoid that, "
            "join it with a similar stratum."
        )


@dataclass(frozen=True)
class Domain:
    """Independent people, analysed as a simple random sample."""

    weights: FloatArray

    @property
    def df_of_design(self) -> float:
        """The degrees of freedom of a large-sample method, which only a design limits."""
        return np.inf

    def variances(self, influence: Influence) -> FloatArray:
        """Return each estimate's variance: n / (n - 1) times its sum of squared influences."""
        sums_of_squares = np.einsum("ij,ij->j", influence.values, influence.values)
        n_less_one = (influence.counts - 1).clip(1)
        return sums_of_squares * (1 + 1 / n_less_one)

    def covariance(self, influence: Influence) -> FloatArray:
        """Return the covariance matrix of estimates that all rest on the same people.

        It is sparse if the influence values are.
        """
        covariance = influence.values.T @ influence.values
        n_less_one = max(influence.counts.min() - 1, 1)
        covariance *= 1 + 1 / n_less_one  # In place, since the matrix may be large.
        return covariance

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

    @property
    def df_of_design(self) -> float:
        """The design's degrees of freedom, and at least 1."""
        return max(self.design_df, 1)

    def variances(self, influence: Influence) -> FloatArray:
        """Return the variances from how the units' totals vary within their strata.

        A stratum of n units with totals t adds n / (n - 1) Σ (t - mean t)², which is
        (n Σ t² - (Σ t)²) / (n - 1). A stratum of one unit adds t², since the whole sample's mean
        influence is 0.
        """
        totals = self._unit_totals(influence)
        n_units = self.sizes[:, None]
        sums_of_squares = self.by_stratum @ totals**2
        sums = self.by_stratum @ totals
        within_strata = (n_units * sums_of_squares - sums**2).clip(0) / (n_units - 1).clip(1)
        per_stratum = np.where(n_units > 1, within_strata, sums_of_squares)
        return per_stratum.sum(axis=0)

    def covariance(self, influence: Influence) -> FloatArray:
        """Return the matrix whose diagonal is those variances.

        A stratum adds n / (n - 1) Σ t t' - (Σ t)(Σ t)' / (n - 1), or t t' if it has one unit.
        """
        totals = self._unit_totals(influence)
        sums = self.by_stratum @ totals
        n_less_one = (self.sizes - 1).clip(1)
        unit_factors = self.by_stratum.T @ (self.sizes / n_less_one)
        stratum_factors = np.where(self.sizes > 1, 1 / n_less_one, 0.0)
        covariance = (totals.T * unit_factors) @ totals
        if sparse.issparse(sums):
            # A stratum that holds whole groups has sums of 0, and must not link them by rounding.
            sums = sums * (abs(sums) > _ROUNDING * (self.by_stratum @ abs(totals)))
        covariance -= (sums.T * stratum_factors) @ sums
        return covariance

    def df(self, influence: Influence) -> FloatArray:
        """Return the design's degrees of freedom."""
        return np.minimum(self.design_df, influence.counts - 1.0).clip(1)

    def _unit_totals(self, influence: Influence) -> FloatArray:
        """Return the sum of the influence values in each unit."""
        if self.by_unit is None:
            return influence.values
        return self.by_unit @ influence.values


def dense(matrix: Any) -> FloatArray:
    """Return a matrix, which may be sparse, as an array."""
    return matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix)
