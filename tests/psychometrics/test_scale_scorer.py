import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from sklearn_itemimpute import Codebook, ItemImputeWarning, ScaleScorer

BOOK = Codebook(
    scales={"calm": ["a", "b"]}, reverse=["b"], categories=[1, 2, 3, 4, 5], not_applicable=[-1]
)


@pytest.mark.parametrize(
    ("statistic", "expected"), [("mean", [4.5, 2, np.nan, 2.75]), ("sum", [9, np.nan, np.nan, 5.5])]
)
def test_scores_recode_reversed_items_and_skip_not_applicable_ones(make_frame, statistic, expected):
    table = make_frame({"id": list("wxyz"), "a": [4.0, 2, -1, 2.5], "b": [1, -1, -1, 3]})
    scorer = ScaleScorer(BOOK, statistic=statistic)
    scored = scorer.fit_transform(table)
    assert type(scored) is type(table)
    assert list(scored.columns) == list(scorer.get_feature_names_out()) == ["calm", "id"]
    assert_array_equal(scored["calm"].to_numpy(), expected)


def test_items_outside_the_scales_pass_through():
    table = pd.DataFrame({"colour": ["red", "blue"], "a": [1, 2], "b": [3, 4]})
    book = Codebook(items=["colour", "a", "b"], scales={"s": ["b", "a"]})
    scored = ScaleScorer(book).fit_transform(table)
    assert scored.to_dict("list") == {"s": [2, 3], "colour": ["red", "blue"]}


def test_missing_values_are_refused():
    with pytest.raises(ValueError, match=r"item 'b' has missing cells.*imputer before it"):
        ScaleScorer(BOOK).fit(pd.DataFrame({"a": [1, 2], "b": [1, None]}))


def test_an_unseen_label_is_not_silently_skipped():
    table = pd.DataFrame({"a": pd.Categorical(["low", "mid"], ordered=True), "b": [1, 2]})
    with pytest.raises(ValueError, match="'a' holds 'top'"):
        ScaleScorer().fit(table).transform(table.assign(a=["low", "top"]))


def test_warns_when_a_reversed_items_range_is_uncertain():
    with pytest.warns(ItemImputeWarning, match=r"Reversed item 1.*categories="):
        ScaleScorer(Codebook(reverse=[1])).fit([[1, 5], [5, 2], [3, 3.25]])


@pytest.mark.parametrize("needed", [2, 0.6])
def test_people_who_reach_min_answered_are_prorated(needed):
    X = [[1, 2, 3], [2, np.nan, 4], [-1, 5, 4], [3, -1, np.nan]]
    scorer = ScaleScorer(Codebook(not_applicable=[-1]), statistic="sum", min_answered=needed)
    assert_array_equal(scorer.fit_transform(X)[:, 0], [6, 9, 13.5, np.nan])
