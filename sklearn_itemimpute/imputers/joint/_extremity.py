"""A normal model of how far from the middle of the scale a person answers each item."""

from dataclasses import dataclass

import numpy as np

from sklearn_itemimpute._numerics import (
    MIN_PAIRWISE_EIGENVALUE,
    NO_ROWS,
    Moments,
    Normal,
    Shrinkage,
    find_sums,
    raise_eigenvalues,
)
from sklearn_itemimpute._utils import FloatArray, IntArray, evenly_spaced_rows
from sklearn_itemimpute.imputers.joint._layout import TermLayout
from sklearn_itemimpute.imputers.joint._terms import Categories
from sklearn_itemimpute.table import ScoreMatrix

_MAX_ROWS = 50_000
# From 10 to 100, this changes the accuracy by at most 0.1%.
_PRIOR_PEOPLE_PER_ITEM = 30


@dataclass(frozen=True)
class ExtremityFit:
    """Pairwise sums over the Likert items. They only feed the logits, so they need no EM."""

    layout: TermLayout
    likert_terms: IntArray
    counts: FloatArray
    products: FloatArray
    shrinkage: Shrinkage | None

    @classmethod
    def estimate(cls, layout: TermLayout, data: ScoreMatrix, *, is_used: bool) -> "ExtremityFit":
        """Gather the sums, and choose their shrinkage."""
        is_likert = [isinstance(term, Categories) and any(term.extremity) for term in layout.terms]
        likert_terms = np.flatnonzero(is_likert)
        size = len(likert_terms)
        if not is_used or size < 2:
            return cls(layout, likert_terms, counts=NO_ROWS, products=NO_ROWS, shrinkage=None)

        counts = np.zeros((size, size))
        products = np.zeros((size, size))
        for block in data.take(evenly_spaced_rows(len(data), _MAX_ROWS)).blocks():
            block_counts, block_products = _pairwise_sums(
                layout, likert_terms, layout.encode(block).codes
            )
            counts += block_counts
            products += block_products

        n_rows = max(int(np.median(counts)), 1)
        in_no_scale = np.full(size, -1)
        sums = find_sums(_covariance(counts, products), n_rows, in_no_scale, np.ones(size))
        prior_people = _PRIOR_PEOPLE_PER_ITEM * size
        amount = prior_people / (prior_people + n_rows)
        shrinkage = Shrinkage(sums, amount, counts.diagonal(), n_rows)
        return cls(layout, likert_terms, counts, products, shrinkage)

    def normal(self, without: IntArray | None = None) -> Normal:
        """Return the model of all terms, perhaps leaving out the people with these codes."""
        size = len(self.layout.terms)
        covariance = np.eye(size)
        precision = np.eye(size)
        if self.shrinkage is not None:
            counts = self.counts
            products = self.products
            if without is not None:
                their_counts, their_products = _pairwise_sums(
                    self.layout, self.likert_terms, without
                )
                counts = counts - their_counts
                products = products - their_products
            moments = Moments(np.zeros(len(self.likert_terms)), _covariance(counts, products))
            normal = self.shrinkage.apply(moments)
            pairs = np.ix_(self.likert_terms, self.likert_terms)
            covariance[pairs] = normal.covariance
            precision[pairs] = normal.precision
        return Normal(np.zeros(size), covariance, precision)


def _covariance(counts: FloatArray, products: FloatArray) -> FloatArray:
    return raise_eigenvalues(products / counts.clip(1), MIN_PAIRWISE_EIGENVALUE)


def _pairwise_sums(
    layout: TermLayout, likert_terms: IntArray, codes: IntArray
) -> tuple[FloatArray, FloatArray]:
    """Return how many people have each pair of Likert items, and the sums of their products."""
    known = np.empty((len(likert_terms), len(codes)), dtype=np.float32)
    values = np.empty_like(known)
    for row, number in enumerate(likert_terms):
        term = layout.terms[number]
        assert isinstance(term, Categories)
        known[row] = codes[:, number] >= 0
        # The code of an unknown answer, -1, takes the 0 at the end.
        values[row] = np.append(term.extremity, 0)[codes[:, number]]
    return known @ known.T, values @ values.T
