import dataclasses

import numpy as np
import pandas as pd
import pytest

from sklearn_itemimpute import Codebook, RandomImputer

TABLE = pd.DataFrame({"a": [1, 2, None], "b": [2, None, 1], "c": ["x", "y", "x"]})


def test_is_frozen_and_keeps_its_own_copy():
    items = ["a"]
    book = Codebook(scales={"s": items})
    items.append("b")
    assert book.scales == {"s": ["a"]}
    with pytest.raises(dataclasses.FrozenInstanceError):
        book.items = ["a"]


def test_equal_however_the_lists_were_spelled():
    spelled = Codebook(items=pd.Index(["a", "b"]), categories=np.arange(1, 3), missing=99)
    plain = Codebook(items=["a", "b"], categories=[1, 2], missing=[99])
    assert spelled == plain
    assert hash(spelled) == hash(plain)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"items": "a"}, "must be a list"),
        ({"items": ["a", "a"]}, "lists 'a' twice"),
        ({"items": [True, False]}, "not a mask"),
        ({"scales": ["a"]}, "must map each scale"),
        ({"scales": {"s": []}}, "Scale 's' has no items"),
        ({"categories": {1, 2}}, "no order"),
        ({"categories": [[1, 2], [1, 2]]}, "pass a mapping"),
        ({"categories": [1, np.nan]}, "without None or NaN"),
        ({"categories": range(201)}, "limit is 200"),
        ({"items": ["a"], "covariates": ["a"]}, "'a' is both an item and a covariate"),
        ({"items": ["a"], "scales": {"s": ["a", "b"]}}, "'b' is in a scale but not in items"),
        ({"items": ["a"], "reverse": ["b"]}, "'b' is in reverse= but is not an item"),
        ({"reverse": ["c"]}, "'c' is in reverse= but has no order"),
        ({"nominal": ["a"], "continuous": ["a"]}, "both nominal and continuous"),
        ({"continuous": ["c"]}, "'c' is listed in continuous= but holds text"),
        ({"missing": [9], "not_applicable": [9]}, "Give each code one meaning"),
        ({"items": [7]}, "has 3 columns"),
        ({"covariates": ["a", "b", "c"]}, "leaves no items"),
    ],
)
def test_mistakes_are_named(fields, message):
    with pytest.raises((TypeError, ValueError), match=message):
        RandomImputer(Codebook(**fields)).fit(TABLE)


def test_a_scale_may_be_named_like_a_field(tmp_path):
    book = Codebook(scales={"reverse": ["a", "b"]})
    book.to_toml(tmp_path / "book.toml")
    assert Codebook.from_toml(tmp_path / "book.toml") == book
