"""An imputation is the same whichever others are made beside it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from sklearn.base import clone

from sklearn_itemimpute import Codebook, JointItemImputer, MultipleImputer
from tests.helpers import likert

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_itemimpute.ItemImputeWarning")

ITEMS = list(range(8))
SCALES = {"a": [0, 1, 2], "b": [3, 4, 5]}
BOOKS = [
    Codebook(items=ITEMS, scales=SCALES),
    Codebook(items=ITEMS, scales=SCALES, nominal=[6], by=8),
    Codebook(items=ITEMS, scales=SCALES, person=9, wave=10, by=8),
    Codebook(items=ITEMS, scales=SCALES, bounds={7: (1.5, 5.5)}),
]


def study(n_rows, seed):
    rng = np.random.default_rng(seed)
    X = likert(n_rows, 8, missing=0)
    X[:, 7] += rng.random(n_rows)
    X[rng.random(X.shape) < 0.15] = np.nan
    X[rng.random(n_rows) < 0.3, 3:6] = np.nan  # EM then takes some lanes longer than others.
    person, wave = np.divmod(np.arange(n_rows), 2)
    return np.column_stack([X, person % 2, person, wave])


@settings(max_examples=12)
@given(
    book=st.sampled_from(BOOKS),
    n_rows=st.sampled_from([100, 400]),
    number=st.integers(0, 18),
    seed=st.integers(0, 100),
)
def test_a_lane_has_the_bits_of_an_imputer_that_is_fitted_alone(book, n_rows, number, seed):
    X = study(n_rows, seed)
    multiple = MultipleImputer(
        JointItemImputer(book), n_imputations=19, random_state=seed, check_model=False
    )
    table = multiple.fit_impute(X)[number]
    imputer = multiple.imputers_[number]
    assert_array_equal(imputer.transform(X), table)
    alone = clone(imputer).fit(X)
    assert_array_equal(alone.trace_, imputer.trace_)
    assert_array_equal(alone.transform(X), table)


@pytest.mark.parametrize("shrinkage", ["auto", 0])
def test_a_clone_that_was_refitted_on_other_columns_keeps_its_own_model(shrinkage):
    X = study(300, 0)[:, [0, 1, 2, 7, 7]]
    multiple = MultipleImputer(JointItemImputer(shrinkage=shrinkage), n_imputations=3).fit(X)
    other = X + np.array([0, 0, 0, 100, 0])
    other[:, 1] = 3
    multiple.imputers_[1].fit(other)
    for imputer, table in zip(multiple.imputers_, multiple.impute(X), strict=True):
        assert_array_equal(table, imputer.transform(X))


@pytest.mark.parametrize("huge", [999_999_999, 1e20, 1e100])
def test_a_huge_predictor_still_pulls_the_draws_to_the_end_of_the_scale(huge):
    X = likert(500, 3, missing=0)
    noise = np.random.default_rng(0).normal(size=(500, 2))
    X = np.column_stack([X, X[:, :1] + noise])
    imputer = JointItemImputer(Codebook(covariates=[4]), random_state=0).fit(X)
    new = X[:40].copy()
    new[:, [0, 3]] = np.nan
    new[:, 4] = huge
    completed = imputer.transform(new)
    assert np.isfinite(completed).all()
    assert (completed[:, 0] == 5).all()
