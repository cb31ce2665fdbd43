import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_itemimpute import Codebook, CorrectedItemMeanImputer
from tests.helpers import likert

nan = np.nan
X = np.array([[1, 2, 3], [2, nan, 5], [4, 5, 4], [3, 1, 4]])
ITEM_MEAN = np.array([10 / 4, 8 / 3, 16 / 4])


def test_mean_is_the_item_mean_scaled_by_the_persons_level():
    expected = (7 / 2) / ((10 / 4 + 16 / 4) / 2) * 8 / 3
    assert CorrectedItemMeanImputer(fill="mean").fit_transform(X)[1, 1] == pytest.approx(expected)


def test_noise_has_the_variance_of_the_residuals():
    ratio = np.nansum(X, axis=1) / (~np.isnan(X) @ ITEM_MEAN)
    variance = np.nansum((X - np.outer(ratio, ITEM_MEAN)) ** 2) / (11 - 1)
    imputer = CorrectedItemMeanImputer(
        Codebook(continuous=[0, 1, 2]), residuals="printed", random_state=0
    ).fit(X)
    draws = imputer.transform(np.tile(X[1], (40_000, 1)))[:, 1]
    assert draws.var() == pytest.approx(variance, rel=0.03)


def test_by_default_each_residual_leaves_its_cell_out():
    table = likert(300, 4)
    item_mean, residuals = np.nanmean(table, axis=0), []
    for row in table:
        for item in np.flatnonzero(~np.isnan(row)):
            others = ~np.isnan(row) & (np.arange(4) != item)
            if others.any():
                ratio = row[others].sum() / item_mean[others].sum()
                residuals.append(row[item] - ratio * item_mean[item])
    imputer = CorrectedItemMeanImputer(Codebook(continuous=range(4)), random_state=0).fit(table)
    draws = imputer.transform(np.tile([3, nan, 3, 3], (40_000, 1)))[:, 1]
    assert draws.var() == pytest.approx(np.var(residuals), rel=0.03)


def test_a_zero_denominator_gives_the_item_mean():
    table = np.array([[0, 1], [0, 3], [0, nan]])
    assert CorrectedItemMeanImputer(fill="mean").fit_transform(table)[2, 1] == 2


def test_negative_scores_are_filled_as_if_the_scale_started_at_zero():
    from_zero = likert(low=0, high=6)
    imputer = CorrectedItemMeanImputer(fill="mean")
    assert_allclose(imputer.fit_transform(from_zero - 3), imputer.fit_transform(from_zero) - 3)
