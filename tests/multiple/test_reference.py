"""Jump to reference and copy increments, against their closed forms."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_itemimpute import Codebook, ItemImputeWarning, JointItemImputer, MultipleImputer
from tests.studies import MOOD, likert_items

N_PEOPLE = 600
BOOK = Codebook(
    scales={"mood": MOOD},
    reverse=["m2"],
    derived={"total": {"sum": "mood"}},
    person="id",
    wave="visit",
    by="arm",
)
rng = np.random.default_rng(0)
PERSON, VISIT = np.divmod(np.arange(4 * N_PEOPLE), 4)
IS_TREATED = PERSON % 2 == 1
LAST = rng.choice(4, N_PEOPLE, p=[0.1, 0.15, 0.15, 0.6])[PERSON]
HAS_LEFT = VISIT > LAST
# Some people miss the second visit, and come back.
IS_GAP = (VISIT == 1) & (LAST == 3) & (PERSON % 5 == 0)
TRAIT = 0.7 * rng.standard_normal(N_PEOPLE)[PERSON] + 0.4 * rng.standard_normal(len(PERSON))
TRIAL = likert_items(rng, TRAIT + 0.4 * VISIT * IS_TREATED)
TRIAL[HAS_LEFT | IS_GAP] = np.nan
TRIAL = TRIAL.assign(total=TRIAL.sum(axis=1, skipna=False), m2=6 - TRIAL["m2"], id=PERSON)
TRIAL = TRIAL.assign(visit=VISIT, arm=np.where(IS_TREATED, "drug", "placebo"))


@pytest.fixture(scope="module")
def imputations():
    imputer = JointItemImputer(BOOK)
    return MultipleImputer(imputer, random_state=0, check_model=False).fit_impute(TRIAL)


def totals(imputations):
    return np.array([table["total"] for table in imputations])


def differences(imputations):
    """Return the drug's mean total less the placebo's, as imputations x visits."""
    by_person = totals(imputations).reshape(len(imputations), N_PEOPLE, 4)
    return by_person[:, 1::2].mean(axis=1) - by_person[:, ::2].mean(axis=1)


@pytest.mark.parametrize("method", ["jump", "increments"])
def test_the_last_difference_is_that_of_the_closed_form(imputations, method):
    at_random = differences(imputations).mean(axis=0)
    last = LAST[IS_TREATED]
    expected = at_random[3] * np.mean(last == 3) if method == "jump" else at_random[last].mean()
    shifted = imputations.shift_to_reference("placebo", method=method, random_state=0)
    # Three Monte Carlo errors: the drawn means move each of 20 differences by about .12.
    assert differences(shifted)[:, 3].mean() == pytest.approx(expected, abs=0.08)
    assert at_random[3] - expected > 0.9


def test_only_the_other_arms_visits_after_the_last_one_move(imputations):
    shifted = imputations.shift_to_reference("placebo", random_state=0)
    has_moved = np.any(totals(shifted) != totals(imputations), axis=0)
    assert_allclose(has_moved, IS_TREATED & HAS_LEFT)
    table = shifted[0]
    assert set(table[MOOD].to_numpy().ravel()) == {1, 2, 3, 4, 5}
    assert_allclose(table["total"], table[MOOD].sum(axis=1) + 6 - 2 * table["m2"])

    chosen = PERSON < 100
    some = imputations.shift_to_reference("placebo", where=chosen, random_state=0)
    assert not np.any(totals(some)[:, ~chosen] != totals(imputations)[:, ~chosen])


def test_the_means_are_drawn_with_their_sampling_error(imputations):
    # With one imputation repeated, only the drawn means and the rounding differ.
    same = type(imputations).from_long(
        pd.concat(
            [
                table.assign(**{".imp": n})
                for n, table in enumerate([TRIAL, *[imputations[0]] * 150])
            ]
        ),
        BOOK,
    )
    shifted = same.shift_to_reference("placebo", random_state=0)
    by_person = totals(same)[0].reshape(N_PEOPLE, 4)[:, 3]
    standard_error = np.sqrt((by_person[1::2].var() + by_person[::2].var()) / (N_PEOPLE / 2))
    expected = np.mean(LAST[IS_TREATED] < 3) * standard_error
    assert differences(shifted)[:, 3].std() == pytest.approx(expected, rel=0.2)


def test_what_cannot_be_shifted_says_why(imputations):
    with pytest.raises(ValueError, match=r"no group 'control'.*'drug', 'placebo'"):
        imputations.shift_to_reference("control")
    with pytest.raises(ValueError, match="needs the arms in the codebook's by="):
        imputations.with_codebook(replace(BOOK, by=None)).shift_to_reference("placebo")
    with pytest.raises(ValueError, match="Call shift first"):
        imputations.assign(x=lambda table: table["m1"]).shift_to_reference("placebo")
    with pytest.warns(ItemImputeWarning, match="found no visit to move"):
        imputations.shift_to_reference("placebo", where=~IS_TREATED)
    with pytest.raises(ValueError, match="moved to a reference already"):
        imputations.shift_to_reference("placebo").shift_to_reference("placebo")
    some = imputations.shift_to_reference("placebo", where=PERSON < 100)
    some.shift_to_reference("placebo", method="increments", where=PERSON >= 100)
