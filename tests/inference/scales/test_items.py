"""The item table."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_itemimpute import Codebook
from sklearn_itemimpute.inference import pool_items, pool_proportions
from sklearn_itemimpute.psychometrics import cronbach_alpha, scalability
from tests.helpers import likert
from tests.inference import peer_case
from tests.inference.by_hand import imputations_of

TABLE = pd.DataFrame(likert(120, missing=0), columns=list("abcd"))


def complete(table, **fields):
    return imputations_of([table, table], Codebook(**{"scales": {"s": list("abcd")}, **fields}))


def test_each_column_is_pooled_from_the_tables_own():
    imputations = peer_case.imputations()
    items = peer_case.SCALES["E"]
    tables = [table[items] for table in imputations]
    rests = [x.corrwith(x.rsub(x.sum(axis=1), axis=0)) for x in tables]
    alphas = np.array([[cronbach_alpha(x.drop(columns=item)) for item in items] for x in tables])
    expected = {
        "missing": imputations.original[items].isna().mean(),
        "mean": np.mean([x.mean() for x in tables], axis=0),
        "sd": np.sqrt(np.mean([x.var() for x in tables], axis=0)),
        "floor": np.mean([(x == 1).mean() for x in tables], axis=0),
        "ceiling": np.mean([(x == 6).mean() for x in tables], axis=0),
        "item_rest": np.tanh(np.arctanh(rests).mean(axis=0)),
        "alpha_if_deleted": 1 - np.exp(np.log(1 - alphas).mean(axis=0)),
        "scalability": np.mean([scalability(x).item_H for x in tables], axis=0),
    }
    found = pool_items(imputations).to_frame()
    assert list(found.index[5:]) == [("E", item) for item in items]
    assert list(found) == list(expected)
    assert_allclose(found[5:], pd.DataFrame(expected))


def test_the_rows_follow_the_codebook_and_a_reversed_item_is_turned():
    scales = {"late": ["d", "b", "c"], "early": ["a", "b"]}
    found = pool_items(complete(TABLE.assign(b=6 - TABLE["b"]), scales=scales, reverse=["b"]))
    assert found.names == [(scale, item) for scale, items in scales.items() for item in items]
    assert_allclose(found.to_frame(), pool_items(complete(TABLE, scales=scales)).to_frame())
    assert np.isnan(found.alpha_if_deleted[3:]).all()
    assert "late: b (reversed)" in repr(found)


def test_whole_weights_count_as_repeated_rows():
    table = TABLE.assign(w=1 + (TABLE["a"] > 3))
    repeated = table.loc[table.index.repeat(table["w"])].reset_index(drop=True)
    found, expected = (
        pool_items(x).to_frame() for x in (complete(table, weight="w"), complete(repeated))
    )
    assert_allclose(found.drop(columns="sd"), expected.drop(columns="sd"))
    assert_allclose(found["sd"], expected["sd"], rtol=0.002)


def test_a_group_and_a_filter_give_the_same_rows():
    imputations = peer_case.imputations()
    grouped = pool_items(imputations, by="gender").to_frame()
    alone = pool_items(imputations.filter(lambda table: table["gender"] == 2)).to_frame()
    assert grouped.index[10] == (2, "N", "N1")
    assert_allclose(grouped[10:], alone)


def test_an_end_that_nobody_chose_is_not_replaced_by_the_nearest_answer():
    found = pool_items(complete(TABLE.assign(c=TABLE["c"].clip(upper=4), d=TABLE["d"] * 1.1)))
    assert found.ceiling[2] == 0
    assert np.isnan(found.ceiling[3])
    assert "The ends of 'c', 'd'" in repr(found)


def test_a_constant_item_and_one_that_does_not_apply_spoil_no_other():
    table = TABLE.assign(a=3.0, b=TABLE["b"].mask(TABLE.index < 40, -1))
    found = pool_items(complete(table, not_applicable=[-1]))
    assert np.isnan([found.item_rest[0], found.scalability[0]]).all()
    assert found.mean[1:3] == pytest.approx([TABLE["b"][40:].mean(), TABLE["c"].mean()])
    assert_allclose(found.scalability[1:], scalability(TABLE[40:][list("bcd")]).item_H)


def test_the_proportions_of_a_list_are_each_columns():
    imputations = peer_case.imputations()
    both = pool_proportions(imputations, ["N1", "E2"], by="gender")
    alone = pool_proportions(imputations, "E2", by="gender")
    assert_allclose(both[2, "E2", 3].to_frame(), alone[2, 3].to_frame())
    assert len(both.names) == 24
