"""Correlations, each over the people to whom both items apply."""

from collections.abc import Iterator

import numpy as np

from sklearn_itemimpute._utils import FloatArray
from sklearn_itemimpute.psychometrics._influence import TINY, Influence

# The variance of Fisher's z, 1 / (n - 3), needs four people.
_MIN_PEOPLE = 4


class Correlations:
    """The ``matrix``, which has NaN without variation or four people, and the pairs' ``counts``."""

    def __init__(self, scores: FloatArray, weights: FloatArray) -> None:
        applies = np.asfortranarray(~np.isnan(scores) & (weights > 0)[:, None])
        cell_weights = weights[:, None] * applies
        item_totals = np.sum(cell_weights * np.nan_to_num(scores), axis=0)
        item_means = item_totals / cell_weights.sum(axis=0).clip(TINY)
        centred = np.asfortranarray(np.where(applies, scores - item_means, 0.0))

        # Row j, column k: the moments of item j among those who have item k too.
        counts = applies.T.astype(float) @ applies
        pair_weights = (cell_weights.T @ applies).clip(TINY)
        means = (centred.T @ cell_weights) / pair_weights
        mean_squares = ((centred**2).T @ cell_weights) / pair_weights
        mean_products = (centred.T @ (cell_weights * centred)) / pair_weights
        variances = mean_squares - means**2
        is_constant = variances <= 1e-12 * mean_squares
        variances[is_constant | (counts < _MIN_PEOPLE)] = np.nan
        sds = np.sqrt(variances)
        covariances = mean_products - means * means.T

        self.matrix = covariances / sds / sds.T
        self.counts = counts
        self._applies = applies
        self._weights = weights
        self._centred = centred
        self._pair_weights = pair_weights
        self._means = means
        self._sds = sds

    def influences(self) -> Iterator[Influence]:
        """Yield Fisher's z of each item with the later ones, so that memory stays one table's.

        A person with the standard scores z1 and z2 has the influence z1 z2 - r (z1² + z2²) / 2 on
        the correlation r, and that over 1 - r² on Fisher's z.
        """
        is_complete = self._applies.all()
        standardised = self._centred / self._sds.diagonal()
        for item in range(len(self.matrix) - 1):
            later = slice(item + 1, None)
            if is_complete:
                z1 = standardised[:, [item]]
                z2 = standardised[:, later]
                weights = self._weights[:, None]
            else:
                z1 = (self._centred[:, [item]] - self._means[item, later]) / self._sds[item, later]
                z2 = (self._centred[:, later] - self._means[later, item]) / self._sds[later, item]
                item_weights = self._weights * self._applies[:, item]
                weights = item_weights[:, None] * self._applies[:, later]
            r = self.matrix[item, later].clip(-1 + 1e-15, 1 - 1e-15)
            # In place, because these arrays are as large as the table.
            influence = z2 * z2
            influence += z1 * z1
            influence *= -r / 2
            influence += z1 * z2
            influence *= weights
            # Rounding errors over a tiny 1 - r² would pass for a perfect correlation's variance.
            is_perfect = 1 - r**2 <= 1e-12
            fisher_slope = np.where(is_perfect, 0.0, 1 / (1 - r**2))
            influence *= fisher_slope / self._pair_weights[item, later]
            yield Influence(np.arctanh(r), influence, self.counts[item, later])
