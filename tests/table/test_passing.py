"""Columns that hold no answers pass through an imputer that has no list of items."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from dask import dataframe as dd
from pandas.testing import assert_frame_equal
from sklearn.impute import SimpleImputer

from sklearn_itemimpute import (
    Codebook,
    ItemImputeWarning,
    JointItemImputer,
    MultipleImputer,
    TwoWayImputer,
)
from sklearn_itemimpute.evaluation import compare_imputers
from sklearn_itemimpute.inference import pool_alpha
from tests.helpers import likert

ITEMS = pd.DataFrame(likert(300), columns=list("abcd"))
DAYS = pd.date_range("2020-01-01", periods=300)
UNUSABLE = {
    "datetime": (DAYS, "dates"),
    "date": (DAYS.date, "dates"),
    "duration": (DAYS - DAYS[0], "dates or times"),
    "id": ([f"R_{n}" for n in range(300)], "300 different texts"),
    "comment": ([f"waited {n % 180} minutes" for n in range(300)], "180 different texts"),
    "category": (pd.Categorical([f"t{n % 250}" for n in range(300)]), "250 different"),
    "ticket": ([n if n % 2 else f"A/{n}" for n in range(300)], "300 different texts"),
    "lists": ([[n, 1] for n in range(300)], "list"),
}


@pytest.mark.parametrize(("column", "reason"), UNUSABLE.values(), ids=UNUSABLE)
def test_such_a_column_is_unchanged_and_changes_nothing(column, reason):
    table = ITEMS.assign(odd=column)[["a", "odd", "b", "c", "d"]]
    imputer = TwoWayImputer(random_state=0)
    completed = imputer.fit_transform(table)
    assert list(imputer.passed_through_) == ["odd"]
    assert reason in imputer.passed_through_["odd"]
    expected = imputer.fit_transform(ITEMS).assign(odd=column)
    assert_frame_equal(completed, expected[table.columns])
    assert imputer.passed_through_ == {}


def test_every_imputer_lists_them(imputer_class):
    imputer = imputer_class().fit(ITEMS.assign(day=DAYS))
    assert imputer.passed_through_ == {"day": "holds dates or times"}


@pytest.mark.parametrize("convert", [pl.from_pandas, pd.DataFrame.to_numpy])
def test_other_tables_do_the_same(convert):
    table = convert(ITEMS.assign(day=DAYS, id=UNUSABLE["id"][0]))
    imputer = JointItemImputer()
    completed = imputer.fit_transform(table, np.zeros(300))
    assert list(imputer.passed_through_) in (["day", "id"], [4, 5])
    assert list(completed[:, 5]) == UNUSABLE["id"][0]
    assert np.isfinite(np.asarray(completed[:, :4], dtype=float)).all()


def test_a_dask_frame_does_the_same():
    frame = dd.from_pandas(ITEMS.assign(day=DAYS), npartitions=3)
    completed = TwoWayImputer().fit_transform(frame).compute()
    assert completed.notna().all(axis=None)
    assert list(completed["day"]) == list(DAYS)


@pytest.mark.parametrize("gap", [None, " "])
def test_an_incomplete_one_is_named(gap):
    table = ITEMS.assign(note=[f"comment {n}" if n % 2 else gap for n in range(300)])
    with pytest.warns(ItemImputeWarning, match="'note' passes through with its missing values"):
        assert JointItemImputer().fit_transform(table)["note"].equals(table["note"])


def test_numbered_rows_are_an_id_and_new_numbers_change_no_imputation():
    table = ITEMS.assign(id=np.random.default_rng(0).permutation(1000)[:300])
    with pytest.warns(ItemImputeWarning, match="'id' .* like an ID, so it passes through"):
        imputer = TwoWayImputer(fill="mean").fit(table, np.zeros(300))
    completed = imputer.transform(table.assign(id=2**60 + 1))
    assert (completed.pop("id") == 2**60 + 1).all()
    assert_frame_equal(completed, TwoWayImputer(fill="mean").fit_transform(ITEMS))


def test_amounts_that_all_differ_by_chance_are_still_imputed():
    table = ITEMS.assign(pay=np.random.default_rng(0).permutation(10**6)[:300])
    with pytest.warns(ItemImputeWarning, match="like an ID"):
        imputer = JointItemImputer().fit(table)
    assert imputer.transform(table.assign(pay=np.nan))["pay"].notna().all()


def test_a_table_of_nothing_but_counted_numbers_is_still_imputed():
    with pytest.warns(ItemImputeWarning, match="like an ID"):
        imputer = TwoWayImputer(fill="mean").fit(np.arange(200).reshape(100, 2))
    assert imputer.transform([[50, np.nan]])[0, 1] == pytest.approx(51, abs=1)


def test_a_table_with_nothing_to_impute_is_refused():
    table = pd.DataFrame({"day": DAYS, "id": UNUSABLE["id"][0]})
    with pytest.raises(ValueError, match=r"No column can be imputed: 'day' holds dates.*'id' has"):
        JointItemImputer().fit(table)


@pytest.mark.parametrize(
    "fields", [{"items": ["a", "odd"]}, {"nominal": ["odd"]}, {"continuous": ["odd"]}]
)
def test_a_column_that_the_codebook_asks_for_is_refused(fields):
    with pytest.raises(ValueError, match="'odd' holds dates"):
        JointItemImputer(Codebook(**fields)).fit(ITEMS.assign(odd=DAYS))


def test_a_codebook_that_lists_no_items_lets_it_pass():
    book = Codebook(categories=[1, 2, 3, 4, 5], nominal=["a"], missing=[99])
    imputer = JointItemImputer(book).fit(ITEMS.assign(id=UNUSABLE["id"][0]))
    assert list(imputer.passed_through_) == ["id"]


def test_many_numbers_with_a_stray_text_are_no_free_text():
    pay = [*np.linspace(900, 4000, 299), "refused"]
    with pytest.raises(ValueError, match="'pay' mixes numbers with the text 'refused'"):
        JointItemImputer().fit(ITEMS.assign(pay=pay))


def test_it_is_no_item_in_pooled_results_or_in_scores():
    table = ITEMS.assign(day=DAYS)
    multiple = MultipleImputer(n_imputations=3, random_state=0)
    results = []
    for each in (ITEMS, table):
        alpha = pool_alpha(multiple.fit_impute(each)).estimate
        compared = compare_imputers(each, [SimpleImputer(), TwoWayImputer()], n_imputations=2)
        results.append([*np.ravel(alpha), multiple.score(each), *compared.rps])
    assert list(multiple.passed_through_) == ["day"]
    assert results[0] == results[1]
