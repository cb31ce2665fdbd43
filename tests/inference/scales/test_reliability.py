import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_itemimpute import (
    Codebook,
    Imputations,
    ItemImputeWarning,
    MultipleImputer,
    TwoWayImputer,
)
from sklearn_itemimpute.inference import pool_alpha
from sklearn_itemimpute.psychometrics import cronbach_alpha
from tests.helpers import BFI_ITEMS, BFI_REVERSED, BFI_SCALES, likert


def impute(table, book=None, m=4):
    return MultipleImputer(TwoWayImputer(book), n_imputations=m, random_state=0).fit_impute(table)


def test_nothing_missing_gives_the_complete_data_alpha(bfi, bfi_keyed):
    book = Codebook(scales=BFI_SCALES, reverse=BFI_REVERSED)
    pooled = pool_alpha(impute(bfi[BFI_ITEMS].dropna(), book))
    assert pooled.names == list(BFI_SCALES)
    assert_allclose(pooled.estimate, [cronbach_alpha(bfi_keyed[i]) for i in BFI_SCALES.values()])
    assert_allclose(pooled.fmi, 0)


def test_alpha_is_pooled_on_the_z_scale():
    # On that scale, the m values of 1 - alpha are averaged geometrically.
    # The two tables' items have variance 2.5 and covariance 2.25 or 0.75: alpha 18/19 or 6/13.
    first, second = [1, 2, 3, 4, 5], [None] * 4 + [5]
    long = pd.DataFrame(
        {
            ".imp": np.repeat([0, 1, 2], 5),
            "a": first * 3,
            "b": [*second, 2, 1, 3, 4, 5, 3, 2, 4, 1, 5],
        }
    )
    pooled = pool_alpha(Imputations.from_long(long))
    assert pooled.estimate == pytest.approx([1 - np.sqrt(1 / 19 * 7 / 13)])
    assert pooled.estimate > (18 / 19 + 6 / 13) / 2 + 0.1


def test_the_interval_of_alpha_is_near_feldts_exact_one():
    # Under normal theory, (1 - true alpha) / (1 - sample alpha) follows an F distribution.
    X = likert(200, 6, missing=0)
    exact = 1 - (1 - cronbach_alpha(X)) * stats.f.ppf([0.975, 0.025], 199, 199 * 5)
    pooled = pool_alpha(impute(X))
    assert_allclose([pooled.ci_low[0], pooled.ci_high[0]], exact, atol=0.0015)


def test_the_normal_variance_of_alpha_is_bonetts():
    # Bonett (2002): the variance of ln(1 - alpha) is 2 J / ((J - 1) (N - 2)).
    X = likert(50, 4, missing=0)
    expected = (1 - cronbach_alpha(X)) * np.sqrt(2 * 4 / (3 * 48))
    assert pool_alpha(impute(X), variance="normal").std_error[0] == pytest.approx(expected)


def test_alphas_variances_within_and_between_add_up_on_its_own_scale():
    pooled = pool_alpha(impute(likert(), m=4))
    assert_allclose(pooled.std_error**2, pooled.within + (1 + 1 / 4) * pooled.between)
    assert_allclose(pooled.mc_error**2, pooled.between / 4)


def test_people_with_a_not_applicable_cell_are_left_out():
    X = likert(missing=0)
    X[:20, 0] = -1
    pooled = pool_alpha(impute(X, Codebook(not_applicable=[-1])))
    assert pooled.estimate[0] == pytest.approx(cronbach_alpha(X[20:]))


def test_a_scale_without_variance_is_nan_with_a_warning():
    with pytest.warns(ItemImputeWarning, match="do not vary"):
        assert np.isnan(pool_alpha(impute(np.ones((5, 3)))).estimate[0])


def test_misuse_says_what_to_pass():
    with pytest.raises(TypeError, match="takes Imputations"):
        pool_alpha(likert())
    with pytest.raises(ValueError, match="at least 2 imputations"):
        pool_alpha(impute(likert(), m=1))
    with pytest.raises(ValueError, match="scale 's' has one"):
        pool_alpha(impute(likert(), Codebook(scales={"s": [0]})))


def test_an_unlisted_reversed_item_is_named():
    X = likert(200)
    X[:, 2] = 6 - X[:, 2]
    imputations = MultipleImputer(n_imputations=2, random_state=0).fit_impute(X)
    with pytest.warns(ItemImputeWarning, match=r"Item 2 correlates negatively.*reverse="):
        pool_alpha(imputations)
