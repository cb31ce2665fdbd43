"""Express the normal model, whose columns are normal scores, in the units of the items."""

import numpy as np

from sklearn_itemimpute._numerics import ShrunkenFit
from sklearn_itemimpute._utils import FloatArray, IntArray
from sklearn_itemimpute.table import ScoreMatrix


class ScoreMoments:
    """The items' observed moments, and their ``slopes`` on the model's columns.

    The model moves a column's moments from those that are observed. The same move, times the
    slopes, is applied to the scores. That is exact where a score is a line in its column.
    """

    def __init__(self, data: ScoreMatrix, variable_of_column: IntArray) -> None:
        n_items = len(data.items)
        self._n_columns = len(variable_of_column)
        # The items' columns come before the covariates'.
        self._item_of_column = variable_of_column[variable_of_column < n_items]
        self._is_nominal = np.array([item.kind == "nominal" for item in data.items])
        self._counts = np.where(data.answer_counts > 0, data.answer_counts, np.nan)
        self._means = np.array([np.nansum(column) for column in data.scores.T]) / self._counts
        self._products = np.zeros((n_items, n_items))
        self._pair_counts = np.zeros((n_items, n_items))
        self._with_columns = np.zeros(len(self._item_of_column))

    def add(self, block: ScoreMatrix, rows: FloatArray) -> FloatArray:
        """Take in some people, with their ``rows`` of the model's columns, and hand those on."""
        is_missing = np.isnan(block.scores)
        centred = np.where(is_missing, 0.0, block.scores - self._means)
        known = (~is_missing).astype(np.float32)
        self._products += centred.T @ centred
        self._pair_counts += known.T @ known
        item_columns = rows[:, : len(self._item_of_column)]
        self._with_columns += np.nansum(centred[:, self._item_of_column] * item_columns, axis=0)
        return rows

    @property
    def slopes(self) -> FloatArray:
        """The change in score per unit of each column; 1 for a covariate or a nominal item."""
        slopes = self._with_columns / self._counts[self._item_of_column]
        slopes[self._is_nominal[self._item_of_column] | (slopes == 0)] = 1.0
        return np.append(slopes, np.ones(self._n_columns - len(slopes)))

    def under(self, fit: ShrunkenFit | None) -> tuple[FloatArray, FloatArray]:
        """Return the means and covariances of the keyed scores; NaN for nominal items."""
        means = self._means.copy()
        covariance = self._products / self._pair_counts.clip(1)
        if fit is not None:
            size = len(self._item_of_column)
            is_items_column = self._item_of_column == np.arange(len(means))[:, None]
            slopes = is_items_column * self.slopes[:size]
            means += slopes @ fit.normal.mean[:size]
            change = fit.normal.covariance - fit.sample.mean_products
            covariance += slopes @ change[:size, :size] @ slopes.T
        means[self._is_nominal] = np.nan
        has_no_mean = np.isnan(means)
        covariance[has_no_mean | has_no_mean[:, None]] = np.nan
        return means, covariance
