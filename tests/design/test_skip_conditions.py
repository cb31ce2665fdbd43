"""Skip rules with alternatives, ranges, "not" and tick boxes."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sklearn_itemimpute import Codebook, Imputations, JointItemImputer, MultipleImputer
from sklearn_itemimpute.inference import pool_means

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_itemimpute.ItemImputeWarning")

# Each condition, with the same in pandas.
CONDITIONS = [
    ("car", ["yes"], lambda x: x["car"] == "yes"),
    ("car", {"not": ["yes"]}, lambda x: x["car"] != "yes"),
    ("age", {"min": 30, "below": 60}, lambda x: x["age"].between(30, 59)),
    ("pay", {"above": 0.25}, lambda x: x["pay"] > 0.25),
    ("pets", {"ticked": ["cat"]}, lambda x: x["pets"].isin(["cat", "dog cat"])),
    ("pets", {"not_ticked": ["dog"]}, lambda x: x["pets"].isin(["cat", "catfish"])),
]


def survey(applies, n=200):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "car": rng.choice(["yes", "no", "shared"], n),
            "age": rng.integers(18, 80, n),
            "pay": rng.normal(size=n),
            "pets": rng.choice(["cat", "dog", "dog cat", "catfish"], n),
            "trips": rng.integers(1, 6, n),
        }
    )
    table["trips"] = table["trips"].where(applies(table))
    return table.mask(rng.random(table.shape) < 0.15 * (table.columns != "pets"))


def impute(table, rule):
    book = Codebook(items=["car", "age", "pay", "trips"], applies_if={"trips": rule})
    imputer = MultipleImputer(JointItemImputer(book), n_imputations=2, random_state=0)
    return imputer.fit_impute(table)


@settings(max_examples=25)
@given(
    st.lists(
        st.lists(st.sampled_from(CONDITIONS), min_size=1, max_size=2, unique_by=lambda x: x[0]),
        min_size=1,
        max_size=3,
    )
)
def test_a_blank_is_filled_exactly_where_the_completed_answers_meet_the_rule(
    tmp_path_factory, rule
):
    def applies(table):
        return np.any([np.all([test(table) for *_, test in each], axis=0) for each in rule], axis=0)

    table = survey(applies)
    imputations = impute(table, [{name: x for name, x, _ in each} for each in rule])
    is_blank = table["trips"].isna()
    for completed in imputations:
        assert np.array_equal(completed["trips"].notna()[is_blank], applies(completed)[is_blank])
        assert len(rule) > 1 or applies(completed)[~is_blank].all()
    imputations.codebook.to_toml(path := tmp_path_factory.getbasetemp() / "rule.toml")
    again = Imputations.from_long(imputations.to_long(), Codebook.from_toml(path))
    assert np.array_equal(pool_means(again).estimate, pool_means(imputations).estimate)


def test_an_answer_settles_a_filter_only_if_no_other_alternative_holds():
    table = survey(lambda x: (x["car"] == "yes") | (x["pets"] == "dog"), n=1500)
    completed = impute(table, [{"car": ["yes"]}, {"pets": ["dog"]}])[0]
    rows = table["car"].isna() & table["trips"].notna()
    assert (completed["car"] == "yes")[rows & (table["pets"] != "dog")].all()
    assert (completed["car"] == "yes")[rows & (table["pets"] == "dog")].mean() == pytest.approx(
        1 / 3, abs=0.2
    )


def test_a_blank_filter_may_pass_and_an_item_may_apply_only_where_it_is_answered():
    table = survey(lambda x: x["car"] != "yes")
    completed = impute(table, {"car": {"not": ["yes"], "blank": True}})[0]
    assert completed["trips"][table["car"] != "yes"].notna().all()
    assert impute(table, "answered")[0]["trips"].equals(table["trips"])


@pytest.mark.parametrize(
    ("test", "message"),
    [({"mn": 3}, "Did you mean 'min'"), ({"min": "3"}, "must be a number"), ({}, "is empty")],
)
def test_a_wrong_test_is_refused(test, message):
    with pytest.raises(ValueError, match=message):
        Codebook(applies_if={"trips": {"age": test}})


@pytest.mark.parametrize("rule", [{"min_answered": 1}, {"applies_if": {"b": {"asked": [1]}}}])
def test_a_missing_code_that_is_not_imputed_is_emptied(rule):
    table = pd.DataFrame({"a": [-1, 1, 2, 3, -1], "b": [-1, 1, 2, 3, 2], "asked": [0, 1, 1, 1, 1]})
    imputer = JointItemImputer(Codebook(items=["a", "b"], missing=[-1], **rule))
    for completed in (imputer.fit_transform(table), MultipleImputer(imputer).fit_impute(table)[0]):
        assert pd.isna(completed["b"][0])
        assert not completed.eq(-1).any(axis=None)
