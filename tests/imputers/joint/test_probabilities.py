"""The probabilities of the categories of a missing answer."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.calibration import by_tenths
from sklearn_itemimpute import Codebook, JointItemImputer
from tests.engine.test_any_mix import EVERYTHING, survey
from tests.helpers import likert

X = likert(300)
BOOK = Codebook(reverse=[1], categories=[1, 2, 3, 4, 5, 6])


def test_they_give_the_expected_score_and_the_mode_in_the_users_keying():
    table = np.where([False, True, False, False], 6 - X, X)
    imputer = JointItemImputer(BOOK, fill="mean").fit(table)
    probabilities = np.stack(list(imputer.impute_proba(table).values()), axis=1)
    assert imputer.categories_[1] == [1, 2, 3, 4, 5, 6]
    assert_allclose(probabilities.sum(axis=2), 1)
    assert_allclose(probabilities @ np.arange(1, 7), imputer.transform(table))
    modes = JointItemImputer(BOOK, fill="mode").fit_transform(table)
    assert_array_equal(probabilities.argmax(axis=2) + 1, modes)


def test_they_recover_a_known_table_of_two_labels():
    rng, truth = np.random.default_rng(0), np.array([[0.7, 0.2, 0.1], [0.1, 0.3, 0.6]])
    town, pets = rng.integers(2, size=8000), np.array(["cat", "dog", "fish"])
    pet = pets[(rng.random((8000, 1)) > truth[town].cumsum(axis=1)).sum(axis=1)]
    imputer = JointItemImputer().fit(pd.DataFrame({"town": np.array(["A", "B"])[town], "pet": pet}))
    found = imputer.impute_proba(
        pd.DataFrame({"town": ["A", "B", "B"], "pet": [None, None, "cat"]})
    )
    assert imputer.categories_["pet"] == list(pets)
    assert_allclose(found["pet"], [*truth, [1, 0, 0]], atol=0.025)


def test_they_are_calibrated_on_held_out_real_answers(bfi_keyed):
    train, test = bfi_keyed.to_numpy()[::2], bfi_keyed.to_numpy()[1::2]
    hidden = np.random.default_rng(0).random(test.shape) < 0.3
    found = JointItemImputer().fit(train).impute_proba(np.where(hidden, np.nan, test))
    said = np.stack(list(found.values()), axis=1)[hidden].ravel()
    happened = (test[hidden][:, None] == np.arange(1, 7)).ravel()
    counts, mean, observed = by_tenths(said, happened)
    assert np.average(abs(mean - observed), weights=counts) < 0.01


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_they_follow_a_studys_design():
    table = survey()
    imputer = JointItemImputer(EVERYTHING).fit(table)
    found = imputer.impute_proba(table)
    assert "hours" not in found
    assert np.isnan(found["m1"][table["id"] == "p7"]).all()
    assert np.isnan(found["tried"][table["smokes"] == "no"]).all()
    implied = table["smokes"].isna() & table["tried"].notna()
    assert implied.any()
    assert_allclose(found["smokes"][implied, 1], 1)
    assert pd.Series(found["sex"][:, 0]).groupby(table["id"].to_numpy()).nunique().max() == 1
