"""A normal model of how far from the middle of the scale a person answers each item."""

from dataclasses import dataclass

import numpy as np

from sklearn_itemimpute._numerics import (
    MIN_PAIRWISE_EIGENVALUE,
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
    sums: FloatArray
    shrinkage: Shrinkage | None

    @classmethod
    def estimate(cls, layout: TermLayout, data: ScoreMatrix, *, is_used: bool) -> "ExtremityFit":
        """Gather the sums, and choose their shrinkage."""
        likert_terms = np.flatnonzero(
            [is_used and isinstance(x, Categories) and any(x.extremity) for x in layout.terms]
        )
        if len(likert_terms) < 2:
            return cls(layout, likert_terms, np.empty(0), None)
        blocks = data.take(evenly_spaced_rows(len(data), _MAX_ROWS)).blocks()
        counts, _ = sums = np.zeros((2, len(likert_terms), len(likert_terms)))
        for block in blocks:
            sums += _pairwise_sums(layout, likert_terms, layout.encode(block).codes)
        size, n_rows = len(counts), max(int(np.median(counts)), 1)
        groups = find_sums(_covariance(sums), n_rows, np.full(size, -1), np.ones(size))
        amount = _PRIOR_PEOPLE_PER_ITEM * size / (_PRIOR_PEOPLE_PER_ITEM * size + n_rows)
        return cls(layout, likert_terms, sums, Shrinkage(groups, amount, counts.diagonal(), n_rows))

    def normal(self, without: IntArray | None = None) -> Normal:
        """Return the model of all terms, perhaps leaving out the people with these codes."""
        size = len(self.layout.terms)
        covariance, precision = np.eye(size), np.eye(size)
        if self.shrinkage is not None:
            left_out = (
                0 if without is None else _pairwise_sums(self.layout, self.likert_terms, without)
            )
            moments = Moments(np.zeros(len(self.likert_terms)), _covariance(self.sums - left_out))
            normal, pairs = self.shrinkage.apply(moments), np.ix_(*[self.likert_terms] * 2)
            covariance[pairs], precision[pairs] = normal.covariance, normal.precision
        return Normal(np.zeros(size), covariance, precision)


def _covariance(sums: FloatArray) -> FloatArray:
    counts, products = sums
    return raise_eigenvalues(products / counts.clip(1), MIN_PAIRWISE_EIGENVALUE)


def _pairwise_sums(layout: TermLayout, likert_terms: IntArray, codes: IntArray) -> FloatArray:
    """Return how many people have each pair of Likert items, and the sums of their products."""
    known, values = np.empty((2, len(likert_terms), len(codes)), dtype=np.float32)
    for line, number in enumerate(likert_terms):
        term = layout.terms[number]
        assert isinstance(term, Categories)
        known[line], values[line] = (
            codes[:, number] >= 0,
            np.append(term.extremity, 0)[codes[:, number]],
        )
    return np.array([known @ known.T, values @ values.T])
