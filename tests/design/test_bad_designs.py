import numpy as np
import pytest

from sklearn_itemimpute import (
    Codebook,
    ItemImputeWarning,
    JointItemImputer,
    MultipleImputer,
    MultivariateNormalImputer,
    TwoWayImputer,
)
from tests.studies import MOOD, hide, panel

TABLE = hide(panel(np.random.default_rng(0)), MOOD, 0.1, np.random.default_rng(1))
WAVES = {"person": "id", "wave": "month"}


def fill(table=TABLE, cls=JointItemImputer, **fields):
    return cls(Codebook(**{"scales": {"mood": MOOD}, "reverse": ["m2"], **fields})).fit_transform(
        table
    )


def changed(column, value, row=4):
    table = TABLE.astype({column: object})
    table.loc[row, column] = value
    return table.infer_objects()


@pytest.mark.parametrize(
    ("table", "fields", "message"),
    [
        (changed("month", 0), WAVES, "repeated, such as id='p1', month=0. Keep one row"),
        (changed("arm", None), {"by": "arm"}, "'arm' is the by= column, and is empty in 1 row"),
        (changed("id", " "), WAVES, "'id' is the person= column, and is empty"),
        (changed("clinic", np.nan), {"cluster": "clinic"}, "'clinic' is the cluster= column"),
        (changed("weight", -1), {"weight": "weight"}, "'weight' has a negative or infinite"),
        (changed("weight", "heavy"), {"weight": "weight"}, "'weight' include 'heavy'"),
        (changed("arm", "placebo"), {"by": "arm"}, "arm='placebo'.* has fewer. Join small"),
        (changed("arm", "control"), {"by": "arm", **WAVES}, "'arm' changes between.* id='p1'"),
        (
            changed("clinic", -9),
            {"cluster": "clinic", "missing": [-9]},
            "'clinic' holds the missing",
        ),
        (TABLE, {"person": "id"}, "give both"),
        (TABLE, {"by": "m1"}, "'m1' is both an item and a design column"),
        (TABLE, {"cluster": "clinc"}, "Did you mean 'clinic'"),
        (TABLE, {"applies_if": {"m1": {"m3": [1]}, "m3": {"m1": [1]}}}, "form a cycle: 'm"),
        (TABLE, {"applies_if": {"tries": {"tried": [1]}}}, "'tries' is in applies_if= but is not"),
        (TABLE, {"derived": {"total": {"sum": "mod"}}}, "Did you mean 'mood'"),
        (TABLE, {"derived": {"total": {"median": "mood"}}}, "must be {'sum': scale}"),
        (
            TABLE,
            {"derived": {"m1": {"sum": "mood"}}},
            "'m1' is in derived=, and so cannot be an item",
        ),
        (TABLE, {"bounds": {"hours": [5, 0]}}, "with low below high"),
        (TABLE, {"items": [*MOOD, "sex"], "bounds": {"sex": [0, 1]}}, "'sex' is in bounds= but"),
        (TABLE, {"min_answered": 1.5}, "a count of items, such as 3, or a proportion"),
        (TABLE, {"min_answered": 5}, "Nobody has as many answers"),
    ],
)
def test_the_error_names_the_column_and_the_remedy(table, fields, message):
    with pytest.raises(ValueError, match=message):
        fill(table, **fields)


SKIP_RULE = {"items": [*MOOD, "tried"], "applies_if": {"tried": {"smokes": ["yes"]}}}
NON_SMOKER = int(np.argmax(TABLE["smokes"] == "no"))


@pytest.mark.parametrize(
    ("column", "value", "fields", "message"),
    [
        ("tried", 1.0, SKIP_RULE, "'tried' is answered in 1 row.* filter question 'smokes' says"),
        ("hours", 30.0, {"items": [*MOOD, "hours"], "bounds": {"hours": [0, 24]}}, "such as 30"),
        ("total", 0.0, {"derived": {"total": {"sum": "mood"}}}, "'total' has a value that is not"),
    ],
)
def test_a_contradiction_is_kept_with_a_warning(column, value, fields, message):
    with pytest.warns(ItemImputeWarning, match=message):
        assert fill(changed(column, value, NON_SMOKER), **fields)[column][NON_SMOKER] == value


def test_an_empty_filter_question_that_is_no_item_leaves_its_follow_up_blank():
    with pytest.warns(ItemImputeWarning, match="add the filter question to items="):
        assert np.isnan(fill(changed("smokes", None, NON_SMOKER), **SKIP_RULE)["tried"][NON_SMOKER])


def test_a_method_that_ignores_the_design_warns_once_and_names_one_that_does_not():
    book = Codebook(items=["m1", "m3", "m4"], cluster="clinic", weight="weight", by="arm")
    with pytest.warns(ItemImputeWarning, match="cluster= or weight=.* JointItemImputer") as caught:
        MultipleImputer(TwoWayImputer(book), n_imputations=3).fit(TABLE)
    assert len(caught) == 1


def test_the_normal_model_warns_before_it_draws_negative_values():
    with pytest.warns(ItemImputeWarning, match="'hours' is never negative.*bounds="):
        fill(changed("hours", np.nan), MultivariateNormalImputer, items=[*MOOD, "hours"])


def test_a_design_field_below_a_toml_header_is_noticed_but_a_scale_may_share_its_name(tmp_path):
    path = tmp_path / "book.toml"
    path.write_text('[scales]\nweight = ["w1", "w2"]\n')
    assert Codebook.from_toml(path).scales == {"weight": ["w1", "w2"]}
    path.write_text('[scales]\nmood = ["m1"]\nweight = "w"\n')
    with pytest.raises(ValueError, match="weight stands below"):
        Codebook.from_toml(path)


@pytest.mark.parametrize("divisor", [1, 4])
def test_a_total_among_its_own_items_points_to_derived(divisor):
    table = TABLE[MOOD].copy()
    table["score"] = ((table["m1"] + 6 - table["m2"] + table["m3"] + table["m4"]) / divisor).round(
        1
    )
    with pytest.warns(
        ItemImputeWarning, match="'score' is the total of 'm1', 'm2', 'm3', 'm4'.*derived="
    ):
        JointItemImputer().fit(table)
