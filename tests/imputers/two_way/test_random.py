import numpy as np
from numpy.testing import assert_allclose

from sklearn_itemimpute import RandomImputer
from sklearn_itemimpute._utils.random import draw_categories


def test_draws_are_uniform_whatever_the_answers_were():
    X = np.array([1] * 50 + [5] + [np.nan] * 50_000)[:, None]
    draws = RandomImputer(random_state=0).fit_transform(X)[51:, 0].astype(int)
    assert_allclose(np.bincount(draws)[1:] / 50_000, 0.2, atol=0.008)


def test_five_equal_probabilities_give_a_fifth_each():
    draws = draw_categories(np.full((50_000, 5), 0.2), np.random.default_rng(0).random(50_000))
    assert_allclose(np.bincount(draws) / 50_000, 0.2, atol=0.008)


def test_a_category_without_weight_is_never_drawn():
    draws = draw_categories(
        np.tile([0, 3.0, 0, 1.0, 0], (5000, 1)), np.random.default_rng(0).random(5000)
    )
    assert set(draws) == {1, 3}
