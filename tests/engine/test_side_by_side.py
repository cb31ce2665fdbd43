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
