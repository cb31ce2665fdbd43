import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_itemimpute import Codebook, ItemImputeWarning, MultipleImputer, TwoWayImputer
from sklearn_itemimpute.inference import pool, pool_alpha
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
    imputations = impute(likert(80, 4))
    z = -0.5 * np.log(1 - np.array(imputations.map(cronbach_alpha)))
    expected = pool(z, [4 / (2 * 3 * 78)] * 4)
    pooled = pool_alpha(imputations)
    for name in ("estimate", "ci_low", "ci_high"):
        assert_allclose(getattr(pooled, name), 1 - np.exp(-2 * getattr(expected, name)))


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
