import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_itemimpute.psychometrics import varimax_loadings
from sklearn_itemimpute.psychometrics._loadings import parallel_analysis, rotated_components

# Items A1, C1, E1, N1 and O1 of bfi, from R's psych 2.2.9. Order and signs are arbitrary.
PSYCH_LOADINGS = np.array(
    [
        [0.13701, 0.14719, -0.07244, 0.11978, -0.63777],
        [-0.07299, -0.03123, 0.65387, 0.22139, -0.01474],
        [-0.67945, 0.04061, -0.08043, 0.04328, -0.07825],
        [-0.07845, -0.80627, -0.04554, -0.08273, 0.21227],
        [-0.26744, -0.01074, 0.11768, 0.59784, -0.02473],
    ]
)


def test_matches_psych_on_bfi(bfi_keyed):
    ours = varimax_loadings(bfi_keyed, 5)[::5]
    for column in PSYCH_LOADINGS.T:
        assert min(np.abs(sign * ours.T - column).max(axis=1).min() for sign in (1, -1)) < 1e-3


def test_two_equal_blocks_are_separated():
    correlation = np.kron([[0.6, 0.2], [0.2, 0.6]], np.ones((3, 3))) + 0.4 * np.eye(6)
    # The eigenvalues are 2.8 and 1.6, and the best rotation is by 45 degrees.
    general, contrast = np.sqrt(2.8 / 12), np.sqrt(1.6 / 12)
    expected = np.tile([general - contrast, general + contrast], (6, 1))
    assert_allclose(np.sort(rotated_components(correlation, 2)), expected)


@pytest.mark.parametrize("n_factors", [1, 4])
def test_parallel_analysis_counts_the_factors(n_factors):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(500, n_factors)).repeat(5, axis=1) + rng.normal(size=(500, 5 * n_factors))
    assert parallel_analysis(np.corrcoef(X.T), 500) == n_factors


def test_a_constant_item_is_refused():
    with pytest.raises(ValueError, match="same score on item 1"):
        varimax_loadings([[1, 3], [2, 3], [4, 3]], 1)
