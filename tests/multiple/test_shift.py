import numpy as np
import pytest
from pandas.testing import assert_frame_equal

from sklearn_itemimpute import Codebook, ItemImputeWarning, JointItemImputer, MultipleImputer
from tests.studies import MOOD, hide, panel

ITEMS = [*MOOD, "hours", "sex"]
TABLE = hide(panel(np.random.default_rng(0), 400), ITEMS, 0.3, np.random.default_rng(1))
BOOK = Codebook(items=ITEMS, scales={"mood": MOOD}, reverse=["m2"], bounds={"hours": [0, 10]})


@pytest.fixture(scope="module")
def imputations():
    multiple = MultipleImputer(JointItemImputer(BOOK), n_imputations=5, random_state=0)
    return multiple.fit_impute(TABLE)


def changes(before, after, columns=MOOD):
    """Return each cell's mean change, with NaN where it was observed."""
    total = sum(y[columns] - x[columns] for x, y in zip(before, after, strict=True))
    assert (total.where(TABLE.notna(), 0) == 0).all().all()
    return (total / len(before)).where(TABLE.isna())


@pytest.mark.parametrize("delta", [-1.3, 0.25, 1])
def test_answers_move_by_delta_in_the_scales_direction_and_stay_valid(imputations, delta):
    shifted = imputations.shift(delta, random_state=0)
    keyed = changes(imputations, shifted) * [1, -1, 1, 1]
    assert np.nanmean(keyed) == pytest.approx(delta, abs=0.02)
    assert keyed.mean().tolist() == pytest.approx([delta] * 4, abs=0.1)
    assert all(table[MOOD].isin([1, 2, 3, 4, 5]).all().all() for table in shifted)
    assert_frame_equal(shifted[0].drop(columns=MOOD), imputations[0].drop(columns=MOOD))


def test_only_the_chosen_rows_and_columns_move(imputations):
    treated = TABLE["arm"] == "therapy"
    shifted = imputations.shift(-1, columns=["hours"], where=lambda x: x["arm"] == "therapy")
    moved = changes(imputations, shifted, ["hours", "m1"])
    assert moved["hours"][treated].mean() == pytest.approx(-1)
    assert moved["hours"][~treated].abs().max() == moved["m1"].abs().max() == 0
    assert min(table["hours"].min() for table in shifted) >= 0


def test_no_shift_changes_nothing_and_a_seed_repeats(imputations):
    assert_frame_equal(imputations.shift(0)[1], imputations[1])
    first, again = (imputations.shift(0.5, columns="mood", random_state=3) for _ in range(2))
    assert_frame_equal(first[2], again[2])


def test_a_shift_past_the_end_of_the_scale_warns(imputations):
    with pytest.warns(ItemImputeWarning, match="can move by only"):
        assert (imputations.shift(4)[0]["m1"][TABLE["m1"].isna()] == 5).all()


def test_what_cannot_follow_a_shift_is_refused(imputations):
    with pytest.raises(ValueError, match=r"'mood' was computed.* Call shift first"):
        imputations.with_scores().shift(1)
    with pytest.raises(ValueError, match="'sex' cannot be shifted: its labels have no order"):
        imputations.shift(1, columns=["sex"])
