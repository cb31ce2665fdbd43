import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_itemimpute.datasets import make_categorical_blocks, make_mplt, make_two_way
from sklearn_itemimpute.psychometrics import cronbach_alpha, mean_squares

# Table 1 of van Ginkel, van der Ark, Sijtsma and Vermunt (2007).
ITEM_MEANS = [2.72, 3.05, 2.15, 2.22, 1.55, 1.34, 1.03, 0.63, 0.64, 0.22]
ITEM_MEANS += [0.05, 0.39, 0.22, 0.64, 0.63, 1.03, 1.34, 1.55, 2.22, 2.15]


def test_mplt_reproduces_the_published_population():
    scores, _ = make_mplt(100_000, design="two-traits", random_state=0)
    assert_allclose(scores.mean(axis=0), ITEM_MEANS, atol=0.025)
    assert cronbach_alpha(scores) == pytest.approx(0.81, abs=0.007)


@pytest.mark.parametrize("design", ["mixed", "four-traits"])
def test_mplt_classes_differ_and_blocks_follow_their_traits(design):
    scores, book = make_mplt(5000, design=design, correlation=0, mix=(1, 0), random_state=0)
    first, second, covariate = scores[:, :10].sum(1), scores[:, 10:20].sum(1), scores[:, -1]
    assert book.covariates == [scores.shape[1] - 1]
    assert first[covariate == 2].mean() > first[covariate == 1].mean() + 2
    assert abs(np.corrcoef(first[covariate == 1], second[covariate == 1])[0, 1]) < 0.07


def test_two_way_data_have_the_expected_mean_squares():
    persons, _, error = mean_squares(make_two_way(50_000, random_state=0)[0])
    assert (persons, error) == pytest.approx((20 * 0.21 + 0.75, 0.75), rel=0.02)


def test_blocks_have_equal_categories_and_are_independent():
    table, _ = make_categorical_blocks(3000, random_state=0)
    assert np.all((table == 2).sum(axis=0) == 1000)
    correlation = np.corrcoef(table.T)
    assert correlation[:6, :6].min() > 0.6 > 0.07 > np.abs(correlation[:6, 6:]).max()
