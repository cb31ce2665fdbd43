"""Formulas are parsed as R and patsy parse them, and never run."""

import contextlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.formula.api import ols

from sklearn_itemimpute import Codebook, JointItemImputer
from sklearn_itemimpute.codebook import parse_formula
from sklearn_itemimpute.formula._design_matrix import Regressors

PIECES = [*"yxw~+-*:()|01,` ", "**", "I(", "log(", "C(", "lag(", "Surv(", "2", "__import__"]
PIECES += ["baseline(", "'", '"a"']


@pytest.mark.parametrize(
    "right",
    ["x * w", "(x + w) * z - x:z", "x * w * z", "0 + C(g) + x", "C(g) * x - 1", "x + x:C(g)"],
)
def test_the_columns_are_those_of_statsmodels(right):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.random((30, 4)), columns=[*"yxwz"]).assign(g=np.arange(30) % 3)
    formula, values = parse_formula(f"y ~ {right}"), {x: 1.0 * table[x].to_numpy() for x in table}
    regressors = Regressors.learn(formula, values, {}, {})
    theirs = ols(f"y ~ {right}", table).exog
    ours = regressors.matrix(formula.terms, values, None)
    assert sorted(ours.sum(axis=0)) == pytest.approx(sorted(theirs.sum(axis=0)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y ~ __import__('os').getcwd()", r"__import__\(\) is not supported.* A formula may have"),
        ("y ~ I(x * w)", "Write a product as x:w"),
        ("y ~ x / w", "it has '/' where the end should be"),
        ("y x", "no ~"),
        ("y ~ baseline(lag(x))", r"baseline\(\) of lag\(x\) is not supported"),
        ("y ~ C(x, a)", "'a' where a level in quotes should be"),
        ("y ~ C(x, 1) + C(x, 2):w", "two reference levels"),
        ("y ~ lag(C(x, 1))", r"Write C\(lag\(x\), 'level'\)"),
        ("y ~ y + x", "also a predictor"),
        ("y ~ x + (1 | a) + (1 | b)", "more random terms"),
        ("y ~ " + "(" * 30 + "x" + ")" * 30, "nested over 20 deep"),
        ("y ~ " + "*".join(f"x{n}" for n in range(40)), "over 200 terms"),
    ],
)
def test_what_is_not_supported_is_refused_by_the_codebook(text, message):
    with pytest.raises(ValueError, match=message):
        Codebook(analyses=[text])


def test_an_unknown_name_gets_the_nearest():
    table = pd.DataFrame(np.eye(3), columns=["mood", "stress", "age"])
    with pytest.raises(ValueError, match=r"names 'stres'.* 'stress'"):
        JointItemImputer(Codebook(analyses="mood ~ stres * age")).fit(table)


@settings(max_examples=500)
@given(st.lists(st.sampled_from(PIECES), max_size=12))
def test_any_text_is_refused_or_survives_being_written(pieces):
    with contextlib.suppress(ValueError):
        formula = parse_formula("y ~ x" + "".join(pieces))
        pieces = None
    assert pieces is not None or parse_formula(str(formula)) == formula


def test_analyses_survive_toml(tmp_path):
    book = Codebook(analyses=["`my mood` ~ x * w", "Surv(t, d) ~ log(x)"])
    book.to_toml(tmp_path / "book.toml")
    assert Codebook.from_toml(tmp_path / "book.toml") == book
