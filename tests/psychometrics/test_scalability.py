import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_itemimpute.psychometrics import scalability
from tests.helpers import BFI_SCALES, likert

# From R's mokken 3.1.2.
MOKKEN = {
    "A": {
        "H": 0.35366759048,
        "H_se": 0.012268615031,
        "item_H": [0.24827230187, 0.41996814978, 0.42918919893, 0.31580839398, 0.37034394247],
        "item_H_se": [
            0.01671997551,
            0.013808482316,
            0.013597074354,
            0.015253647653,
            0.014730201251,
        ],
    },
    "N": {
        "H": 0.48979217908,
        "H_se": 0.010843769368,
        "item_H": [0.5360534655, 0.52892026439, 0.53415067713, 0.44732991972, 0.4053975603],
        "item_H_se": [
            0.011493519278,
            0.01213379377,
            0.011232500899,
            0.013879785642,
            0.015105654975,
        ],
    },
}


@pytest.mark.parametrize("scale", MOKKEN)
def test_matches_mokken_on_bfi(bfi_keyed, scale):
    result = scalability(bfi_keyed[BFI_SCALES[scale]])
    for name, expected in MOKKEN[scale].items():
        tolerance = {"rtol": 0.05} if name.endswith("se") else {"atol": 1e-8, "rtol": 0}
        assert_allclose(getattr(result, name), expected, **tolerance)
    assert list(result.to_frame().index) == ["scale", *BFI_SCALES[scale]]


def test_a_pair_is_one_minus_observed_over_expected_guttman_errors():
    X = np.repeat([[0, 0], [1, 0], [0, 1], [1, 1]], [30, 35, 5, 30], axis=0)
    assert scalability(X).pair_H[0, 1] == pytest.approx(1 - 5 / (100 * 0.35 * 0.35))


def test_standard_errors_of_continuous_scores_match_the_jackknife():
    X = likert(200, missing=0) + np.random.default_rng(1).exponential(size=(200, 4))
    left_out = [scalability(np.delete(X, person, axis=0)).H for person in range(200)]
    assert scalability(X).H_se == pytest.approx(np.sqrt(199 * np.var(left_out)), rel=0.05)


def test_missing_values_are_refused():
    with pytest.raises(ValueError, match=r"missing cells.*pool_scalability"):
        scalability(likert())
