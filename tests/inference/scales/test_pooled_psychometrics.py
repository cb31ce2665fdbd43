import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sklearn_itemimpute import Codebook, ItemImputeWarning, MultipleImputer, RandomImputer
from sklearn_itemimpute.inference import (
    pool,
    pool_correlations,
    pool_loadings,
    pool_means,
    pool_mokken,
    pool_scalability,
    pool_scores,
)
from sklearn_itemimpute.inference.scales._mokken import _count_votes
from sklearn_itemimpute.psychometrics import mokken_scales, scalability, varimax_loadings
from tests.helpers import BFI_ITEMS, BFI_REVERSED, BFI_SCALES, likert


def impute(table, book=None):
    return MultipleImputer(RandomImputer(book), n_imputations=4, random_state=0).fit_impute(table)


def test_nothing_missing_gives_the_complete_data_results(bfi, bfi_keyed):
    imputations = impute(bfi[BFI_ITEMS].dropna(), Codebook(scales=BFI_SCALES, reverse=BFI_REVERSED))
    scales = [bfi_keyed[items] for items in BFI_SCALES.values()]
    pooled_h, means = pool_scalability(imputations, variance="normal"), pool_means(imputations)
    assert_allclose(pooled_h.estimate, [scalability(scale).H for scale in scales])
    assert_allclose(pooled_h.std_error, [scalability(scale).H_se for scale in scales])
    assert_allclose([means.estimate, means.std_error], [bfi_keyed.mean(), bfi_keyed.sem()])
    sums = pool_scores(imputations, statistic="sum")
    assert_allclose(sums.estimate, [scale.sum(axis=1).mean() for scale in scales])
    assert_allclose(pool_loadings(imputations, 5), varimax_loadings(bfi_keyed, 5), atol=1e-6)
    mokken = pool_mokken(imputations)
    assert_array_equal(mokken, mokken_scales(bfi_keyed))
    assert_array_equal(mokken.agreement, 1)
    row = pool_correlations(imputations, variance="normal").to_frame().loc[[("A1", "N2")]].iloc[0]
    expected = stats.pearsonr(bfi_keyed["A1"], bfi_keyed["N2"])
    assert_allclose(
        row[["estimate", "ci_low", "ci_high"]], [expected[0], *expected.confidence_interval()]
    )


def test_scores_and_correlations_follow_rubins_rules():
    imputations = impute(likert())
    scores = np.array(imputations.map(lambda table: table.mean(axis=1)))
    expected = pool(scores.mean(axis=1), stats.sem(scores, axis=1) ** 2, df_complete=79)
    assert_allclose(pool_scores(imputations).to_frame(), expected.to_frame())
    z = np.arctanh(imputations.map(lambda table: np.corrcoef(table.T)[0, 1]))
    assert pool_correlations(imputations, variance="normal").ci_low[0] == pytest.approx(
        np.tanh(pool(z, [1 / 77] * 4).ci_low)
    )


def test_loadings_come_from_the_average_correlation_matrix():
    imputations = impute(likert())
    values, vectors = np.linalg.eigh(np.mean([np.corrcoef(table.T) for table in imputations], 0))
    assert_allclose(
        pool_loadings(imputations, 1).loadings[:, 0], abs(vectors[:, -1]) * values[-1] ** 0.5
    )


def test_not_applicable_cells_and_nominal_items_are_left_out():
    answers = pd.DataFrame(likert(missing=0.2), columns=list("abcd"))
    book = Codebook(items=[*"abcd", "pet"], scales={"s": list("abcd")}, not_applicable=[-1])
    imputations = impute(answers.fillna(-1).assign(pet=["cat", "dog", None, "cat"] * 20), book)
    assert_allclose(pool_means(imputations).estimate, answers.mean())
    assert_allclose(pool_scores(imputations).estimate, answers.mean(axis=1).mean())
    assert_allclose(pool_correlations(imputations).estimate[:3], answers.corr()["a"][1:])
    assert_allclose(pool_scalability(imputations).estimate, scalability(answers.dropna()).H)
    assert pool_mokken(imputations).names == list("abcd")


def test_a_constant_item_gives_nan_correlations_and_no_loadings():
    imputations = impute(np.column_stack([likert(n_items=2), np.ones(80)]))
    with pytest.warns(ItemImputeWarning, match=r"correlation of \(0, 2\), \(1, 2\) is NaN"):
        assert np.isfinite(pool_correlations(imputations).estimate[0])
    with pytest.raises(ValueError, match="Item 2 is constant"):
        pool_loadings(imputations, 1)


def test_votes_match_scales_whatever_their_numbers():
    partitions = np.array([[1, 1, 2, 2, 0, 0], [2, 2, 1, 1, 1, 0], [0, 0, 2, 2, 1, 1]])
    expected = [[1, 2, 0, 0], [1, 2, 0, 0], [0, 0, 3, 0], [0, 0, 3, 0], [1, 0, 1, 1], [2, 0, 0, 1]]
    assert_array_equal(_count_votes(partitions), expected)
