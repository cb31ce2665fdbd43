import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from sklearn_itemimpute import Codebook, TwoWayImputer
from sklearn_itemimpute.datasets import ampute, make_two_way
from sklearn_itemimpute.psychometrics import cronbach_alpha
from tests.helpers import likert

nan = np.nan
X = np.array([[1, 2, 3], [2, nan, 5], [4, 5, 4], [3, 1, nan]])
PERSON_MEAN = np.array([6 / 3, 7 / 2, 13 / 3, 4 / 2])
ITEM_MEAN = np.array([10 / 4, 8 / 3, 12 / 3])
TWO_WAY = PERSON_MEAN[:, None] + ITEM_MEAN - 30 / 10
ERROR_SD = np.sqrt(np.nansum((X - TWO_WAY) ** 2) / (10 - 1))


def test_mean_is_person_mean_plus_item_mean_minus_overall_mean():
    completed = TwoWayImputer(fill="mean").fit_transform(X)
    assert_allclose([completed[1, 1], completed[3, 2]], [3.5 + 8 / 3 - 3, 2 + 4 - 3])


def left_out_sd():
    residuals = []
    for person, item in np.argwhere(~np.isnan(X)):
        rest = X.copy()
        rest[person, item] = nan
        two_way = np.nanmean(rest[person]) + np.nanmean(rest[:, item]) - np.nanmean(rest)
        residuals.append(X[person, item] - two_way)
    return np.sqrt(np.sum(np.square(residuals)) / (10 - 1))


@pytest.mark.parametrize(("residuals", "sd"), [("printed", ERROR_SD), ("left-out", left_out_sd())])
def test_draws_are_the_rounded_normal_with_the_residuals_variance(residuals, sd):
    imputer = TwoWayImputer(residuals=residuals, random_state=0).fit(X)
    draws = imputer.transform(np.tile(X[1], (40_000, 1)))[:, 1]
    expected = np.diff(norm.cdf([-np.inf, 1.5, 2.5, 3.5, 4.5, np.inf], TWO_WAY[1, 1], sd))
    assert_allclose(np.bincount(draws.astype(int))[1:] / 40_000, expected, atol=0.01)


def test_rounding_goes_up_with_probability_equal_to_the_fraction():
    imputer = TwoWayImputer(noise="rounding", random_state=0).fit(X)
    draws = imputer.transform(np.tile(X[1], (40_000, 1)))[:, 1]
    assert set(draws) == {3, 4}
    assert np.mean(draws == 4) == pytest.approx(1 / 6, abs=0.01)


def test_mode_is_the_commonest_draw():
    train = likert(500, 8)
    rows = np.array([[nan, 5, 4, 4, 5, 4, 4, 5], [nan, 3, 3, 3, 3, 3, 3, 3]])
    draws = TwoWayImputer(random_state=0).fit(train).transform(np.repeat(rows, 50_000, axis=0))
    commonest = [np.bincount(each).argmax() for each in draws[:, 0].astype(int).reshape(2, -1)]
    assert TwoWayImputer(fill="mode").fit(train).transform(rows)[:, 0].tolist() == commonest


def test_each_scale_is_imputed_from_its_own_items_even_inside_a_total():
    first, second = likert(seed=1), likert(seed=2)
    book = Codebook(scales={"total": range(8), "a": range(4), "b": range(4, 8)})
    apart = [TwoWayImputer(fill="mean").fit_transform(each) for each in (first, second)]
    together = TwoWayImputer(book, fill="mean").fit_transform(np.hstack([first, second]))
    assert_allclose(together, np.hstack(apart))


def test_a_scale_of_one_item_is_drawn_with_that_items_variance():
    column = likert(2000, 1, missing=0.5)
    draws = TwoWayImputer(random_state=0).fit_transform(column)[np.isnan(column)]
    assert draws.std() == pytest.approx(np.nanstd(column), abs=0.1)


@pytest.mark.parametrize("residuals", ["left-out", "printed"])
def test_a_person_without_answers_varies_as_the_population_does(residuals):
    rng = np.random.default_rng(0)
    truth = 0.7 * rng.standard_normal((20_000, 1)) + rng.standard_normal((20_000, 4))
    X = np.where(rng.random(truth.shape) < 0.2, np.nan, truth)
    X[:10_000] = np.nan
    drawn = TwoWayImputer(residuals=residuals, random_state=0).fit_transform(X)[:10_000]
    assert drawn.mean(axis=1).var() == pytest.approx(0.7**2 + 1 / 4, rel=0.05)


def test_alpha_is_inflated_as_much_as_published():
    # Van Ginkel, van der Ark, Sijtsma and Vermunt (2007), Table 4: .008, less the original's -.002.
    rng, inflation = np.random.default_rng(0), []
    for _ in range(150):
        scores, book = make_two_way(200, random_state=rng)
        incomplete = ampute(scores, 0.2, random_state=rng)
        completed = TwoWayImputer(book, random_state=rng).fit_transform(incomplete)
        inflation.append(cronbach_alpha(completed) - cronbach_alpha(scores))
    assert np.mean(inflation) == pytest.approx(0.010, abs=0.002)
