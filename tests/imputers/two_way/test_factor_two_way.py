import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_itemimpute import Codebook, FactorTwoWayImputer, TwoWayImputer
from tests.helpers import likert

nan = np.nan
X = np.hstack([likert(400, seed=1), likert(400, seed=2), likert(400, seed=3)])
BOOK = Codebook(scales={"a": range(4), "b": range(4, 8), "c": range(8, 12)})


def test_separate_scales_finds_the_scales_and_runs_two_way_in_each():
    imputer = FactorTwoWayImputer(fill="mean").fit(X)
    assert imputer.n_factors_ == 3
    assert_allclose(imputer.transform(X), TwoWayImputer(BOOK, fill="mean").fit_transform(X))


@pytest.mark.filterwarnings("ignore:Item 5 correlates negatively")
@pytest.mark.parametrize("weighting", ["scales", "loadings"])
def test_an_item_that_loads_negatively_is_reverse_scored(weighting):
    loadings = np.repeat(np.eye(3), 4, axis=0) * 0.6 + 0.1
    expected = FactorTwoWayImputer(
        weighting=weighting, loadings=loadings, fill="mean"
    ).fit_transform(X)
    flipped = X.copy()
    flipped[:, 5], expected[:, 5], loadings[5] = 6 - X[:, 5], 6 - expected[:, 5], -loadings[5]
    for book in (None, Codebook(reverse=[5])):
        imputer = FactorTwoWayImputer(book, weighting=weighting, loadings=loadings, fill="mean")
        assert_allclose(imputer.fit_transform(flipped), expected)
        assert_allclose(imputer.loadings_, loadings)


def test_loadings_weight_the_person_mean_as_in_equation_5():
    table = np.array([[1, 2, 5], [nan, 4, 2], [5, 5, 1], [2, 1, 3]])
    loadings = [[0.8, 0.1], [0.6, 0.2], [-0.2, 0.9]]
    person_mean = (0.6 * (4 - 3) - 0.2 * (2 - 3)) / (0.6 + 0.2) + 3
    overall_mean = (0.8 * -1 + 0.6 * 0 - 0.2 * -1) / (0.8 * 3 + 0.6 * 4 + 0.2 * 4) + 3
    book = Codebook(categories=range(1, 6))
    imputer = FactorTwoWayImputer(book, weighting="loadings", loadings=loadings, fill="mean")
    assert imputer.fit_transform(table)[1, 0] == pytest.approx(8 / 3 + person_mean - overall_mean)


def test_bootstrap_loadings_vary_more_than_completed_ones():
    def sd(source):
        fits = [FactorTwoWayImputer(loadings=source, random_state=s).fit(X) for s in range(12)]
        return np.std([np.abs(fit.loadings_).max(axis=1) for fit in fits], axis=0).mean()

    assert sd("bootstrap") > 1.2 * sd("completed") > 0


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"n_factors": 13}, "more than the 12 items"),
        ({"loadings": np.ones((3, 2))}, "one row for each of the 12 items"),
        ({"loadings": np.ones((12, 2)), "n_factors": 3}, "has 2 columns"),
    ],
)
def test_impossible_factors_are_refused(parameters, message):
    with pytest.raises(ValueError, match=message):
        FactorTwoWayImputer(**parameters).fit(X)
