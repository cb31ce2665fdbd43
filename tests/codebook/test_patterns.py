"""Patterns, ranges and scales' names in a codebook."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sklearn_itemimpute import (
    Codebook,
    Imputations,
    ItemImputeWarning,
    MultipleImputer,
    RandomImputer,
    TwoWayImputer,
    guess_codebook,
)
from sklearn_itemimpute.codebook import expand_patterns, resolve_layout, with_patterns
from sklearn_itemimpute.datasets import ampute, make_questionnaire
from sklearn_itemimpute.inference import pool_alpha

NAMES = ["id", "mood1", "mood2", "mood3", "mood_sum", "Rate [a]", "Rate [b]", "x*", "x1"]


@pytest.mark.parametrize(
    ("entry", "columns"),
    [
        ("mood*", ["mood1", "mood2", "mood3"]),
        ("mood2..Rate [a]", ["mood2", "mood3", "Rate [a]"]),
        ("mood1:mood2", ["mood1", "mood2"]),
        ("*[b]", ["Rate [b]"]),
        ("x*", ["x*"]),
    ],
)
def test_an_entry_stands_for_its_columns_but_never_for_a_total(entry, columns):
    book = Codebook(scales={"s": [entry]}, derived={"mood_sum": {"sum": "s"}})
    assert expand_patterns(book, NAMES).scales == {"s": columns}


def test_a_columns_own_entry_wins_over_its_scales_but_codes_add_up():
    book = Codebook(
        scales={"m": ["mood1..mood3"]},
        categories={"mood2": [0, 1], "m": [1, 2, 3]},
        missing={"m": [9], "mood1": [8]},
    )
    found = expand_patterns(book, NAMES)
    assert found.categories == {"mood1": [1, 2, 3], "mood2": [0, 1], "mood3": [1, 2, 3]}
    assert found.missing == {"mood1": [9, 8], "mood2": [9], "mood3": [9]}


def test_a_pattern_without_a_column_is_refused():
    with pytest.raises(ValueError, match="Nor does any column match it"):
        TwoWayImputer(Codebook(items=["q*"])).fit(pd.DataFrame({"a": [1, 2]}))


def test_a_missing_code_is_no_category_and_does_not_stretch_a_reversal():
    table = pd.DataFrame({"a": [1, 2, 3, 4, 3], "b": [3, 2, 1, 1, 4]})
    book = Codebook(scales={"s": ["*"]}, categories={"s": [1, 2, 3, 4]}, reverse=["b"], missing=[4])
    imputations = MultipleImputer(TwoWayImputer(book), random_state=0).fit_impute(table)
    assert imputations.with_scores()[0]["s"].tolist()[:3] == [1, 2, 3]


def test_patterns_give_the_same_results_also_beside_added_scores():
    answers, book = make_questionnaire(100, random_state=0)
    survey = ampute(answers, 0.1, columns=book.items, random_state=0)
    short = with_patterns(book, list(survey))
    assert short.scales["A"] == ["A*"]
    full, found = (
        MultipleImputer(TwoWayImputer(x), random_state=0).fit_impute(survey) for x in (book, short)
    )
    again = Imputations.from_long(found.with_scores().to_long(), short)
    assert np.array_equal(pool_alpha(again).estimate, pool_alpha(full).estimate)


@given(
    st.lists(st.text("ab1*.:", min_size=1, max_size=4), min_size=1, max_size=9, unique=True),
    st.data(),
)
def test_shortening_keeps_the_meaning(names, data):
    some = st.lists(st.sampled_from(names), min_size=1, unique=True)
    book = Codebook(scales={"s": data.draw(some)}, missing=dict.fromkeys(data.draw(some), (9,)))
    assert expand_patterns(with_patterns(book, names), names) == book


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["{0}{1}", "Thinking of the last weeks, how did you feel about {0}? [Statement {1}]"]
)
def test_the_codebook_of_sixty_items_in_six_scales_takes_a_few_short_lines(tmp_path, name):
    answers, book = make_questionnaire(400, n_scales=6, n_items_per_scale=10, random_state=0)
    names = {x: name.format(x[0], x[1:]) for x in book.items}
    table = (
        ampute(answers, 0.05, columns=book.items, random_state=0).fillna(99).rename(columns=names)
    )
    guess = guess_codebook(table)
    guess.to_toml(tmp_path / "book.toml")
    lines = [x for x in (tmp_path / "book.toml").read_text().splitlines() if x[0] != "#"]
    assert len(guess.codebook.scales) == 6
    assert len(lines) <= 15
    read = expand_patterns(Codebook.from_toml(tmp_path / "book.toml"), list(table))
    assert (read.scales, read.categories) == (guess.codebook.scales, guess.codebook.categories)


def test_a_scale_may_be_made_of_scales():
    book = Codebook(scales={"all": ["a", "b"], "a": ["q1", "q2"], "b": ["r*"]})
    assert resolve_layout(book, ["q1", "q2", "r1", "r2"]).scales["all"].tolist() == [0, 1, 2, 3]


def test_codes_add_up_where_a_scale_is_given_by_position():
    book = Codebook(scales={"mood": [0, 1]}, missing={"mood": [99], "q1": [98]})
    assert [list(x.missing) for x in resolve_layout(book, ["q1", "q2"]).items] == [[99, 98], [99]]


def test_a_key_that_names_both_a_scale_and_its_total_warns():
    table = pd.DataFrame({"q1": [1, 2, 3], "q2": [1, 3, 2], "mood": np.nan})
    fields = {"scales": {"mood": ["q*"]}, "derived": {"mood": {"sum": "mood"}}}
    with pytest.warns(ItemImputeWarning, match="names both a scale and its total"):
        RandomImputer(Codebook(categories={"mood": [1, 2, 3]}, **fields)).fit(table)


def test_a_null_may_be_listed_as_a_missing_code():
    book = Codebook(categories=[1, 2, 99], missing=[99, pd.NA])
    assert resolve_layout(book, ["q"]).items[0].categories == [1, 2]
