"""What the variance between imputations adds, in tables whose moments are known exactly.

Two tables lie a distance d on either side of their mean. If m imputations are those two in turn,
Rubin's (1 + 1/m) B is d² (m + 1) / (m - 1), while the mean and the variance within stay the same.
"""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_itemimpute import Codebook
from sklearn_itemimpute.inference import pool_cfa, pool_invariance
from tests.inference.by_hand import imputations_of, observed_df

# Every cell of an item differs between these tables.
pytestmark = pytest.mark.filterwarnings("ignore:.*Nobody answered item")

ITEMS = [*"abcd"]
SCALES = {"factor": ITEMS}
N_PEOPLE = 400
LOADING, ERROR_VARIANCE = 0.8, 0.36
ONE_FACTOR = LOADING**2 + ERROR_VARIANCE * np.eye(4)
# By so many times d², the total variance of two imputations exceeds that of four.
TWO_LESS_FOUR = 3 / 1 - 5 / 3


def table_with(covariance):
    """Return scores with means of 0 and exactly this covariance matrix, with divisor n."""
    noise = np.random.default_rng(0).standard_normal((N_PEOPLE, 4))
    white = np.linalg.qr(noise - noise.mean(axis=0))[0] * np.sqrt(N_PEOPLE)
    return pd.DataFrame(white @ np.linalg.cholesky(covariance).T, columns=ITEMS)


def imputations_around_one_factor(difference, m):
    tables = [table_with(ONE_FACTOR + difference), table_with(ONE_FACTOR - difference)]
    return imputations_of(tables * (m // 2), Codebook(scales=SCALES))


def test_the_scaling_of_the_test_of_fit_follows_rubins_rules():
    # Its rows sum to 0 and its diagonal is 0, so no loading or error variance can absorb it.
    misfit = 0.005 * np.array([[0, 1, -1, 0], [1, 0, 0, -1], [-1, 0, 0, 1], [0, -1, 1, 0]])
    squared_distance = N_PEOPLE / 2 * np.sum((misfit / ERROR_VARIANCE) ** 2)
    two, four = (pool_cfa(imputations_around_one_factor(misfit, m)).fit for m in (2, 4))
    expected = TWO_LESS_FOUR * squared_distance / two.df
    assert two.scaling - four.scaling == pytest.approx(expected, rel=1e-4)


def test_a_loading_varies_between_imputations_as_the_root_of_the_correlation():
    change = 0.01
    loadings = pool_cfa(imputations_around_one_factor(change * (1 - np.eye(4)), 2)).loadings
    separate = np.sqrt([LOADING**2 + change, LOADING**2 - change])
    assert_allclose(loadings.between, separate.var(ddof=1), rtol=1e-3)


def test_a_loading_has_the_degrees_of_freedom_of_the_design():
    table = table_with(ONE_FACTOR).assign(school=np.arange(N_PEOPLE) % 20)
    imputations = imputations_of([table, table], Codebook(scales=SCALES, cluster="school"))
    assert pool_cfa(imputations).loadings.df[0] == observed_df(20 - 1)


@pytest.mark.filterwarnings("ignore:The groups of 'group' were not imputed apart")
def test_an_items_test_follows_rubins_rules_and_bonferroni():
    shift, disagreement = 0.1, 0.01
    first_group = table_with(ONE_FACTOR).assign(group=0)
    tables = []
    for total in (shift + disagreement, shift - disagreement):
        second_group = first_group.assign(group=1, a=first_group["a"] + total)
        tables.append(pd.concat([first_group, second_group], ignore_index=True))
    codebook = Codebook(scales=SCALES, by="group")
    two = pool_invariance(imputations_of(tables, codebook), "group").items["a", "intercept"]
    four = pool_invariance(imputations_of(tables * 2, codebook), "group").items["a", "intercept"]

    # To first order, the statistic is the squared shift over its total variance.
    expected = TWO_LESS_FOUR * (disagreement / shift) ** 2
    assert 1 / two.statistic - 1 / four.statistic == pytest.approx(expected, rel=0.05)
    assert two.p_value == pytest.approx(len(ITEMS) * stats.chi2.sf(two.statistic, 1))


@pytest.mark.filterwarnings("ignore:The groups of 'group' were not imputed apart")
def test_a_factors_mean_varies_between_imputations_as_its_items_do():
    first_group = table_with(ONE_FACTOR).assign(group=0)
    tables = [
        pd.concat([first_group, (first_group + shift).assign(group=1)], ignore_index=True)
        for shift in (0.01, 0.03)
    ]
    imputations = imputations_of(tables, Codebook(scales=SCALES, by="group"))
    mean = pool_invariance(imputations, "group").means[1, "factor"]
    assert mean.estimate == pytest.approx(0.02 / LOADING, rel=1e-4)
    assert mean.between == pytest.approx(np.var([0.01, 0.03], ddof=1) / LOADING**2, rel=1e-3)
