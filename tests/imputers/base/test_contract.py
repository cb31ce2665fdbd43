"""The contract that every imputer keeps."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from sklearn_itemimpute import Codebook, RandomImputer, ScaleScorer, TwoWayImputer
from sklearn_itemimpute._utils import blocks
from sklearn_itemimpute.datasets import ampute, make_questionnaire
from sklearn_itemimpute.evaluation import imputer_checks
from tests.helpers import assert_completed, likert

pytestmark = pytest.mark.slow

FILL_OPTIONS = ["draw", "mode", "mean"]

tables = arrays(
    float,
    st.tuples(st.integers(1, 12), st.integers(1, 5)),
    elements=st.sampled_from([np.nan, -2.0, 0.0, 1.0, 2.0, 3.0, 5.0]),
).filter(lambda table: not np.isnan(table).all())


@pytest.mark.filterwarnings("ignore::sklearn_itemimpute.ItemImputeWarning")
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@given(X=tables, fill=st.sampled_from(FILL_OPTIONS), seed=st.integers(0, 2**32 - 1))
def test_any_table_is_completed_validly_and_repeatably(imputer_class, X, fill, seed):
    before = X.copy()
    completed = imputer_class(fill=fill, random_state=seed).fit_transform(X)

    assert_array_equal(X, before)
    assert_completed(X, completed)
    for column, filled in zip(X.T, completed.T, strict=True):
        answers = X if np.isnan(column).all() else column
        assert np.nanmin(answers) <= filled.min()
        assert filled.max() <= np.nanmax(answers)
    if fill != "mean":
        assert_array_equal(completed, np.rint(completed))
    again = imputer_class(fill=fill, random_state=seed).fit(X).transform(X)
    assert_array_equal(completed, again)


@pytest.mark.parametrize("check", imputer_checks())
def test_passes_the_public_checks(imputer_class, check):
    check(imputer_class())


def test_transform_repeats_even_without_a_seed(imputer_class):
    imputer = imputer_class().fit(likert())
    assert_array_equal(imputer.transform(likert(seed=1)), imputer.transform(likert(seed=1)))


def test_a_fitted_imputer_does_not_grow_with_the_people(imputer_class):
    small, large = (
        len(pickle.dumps(imputer_class(random_state=0).fit(likert(size)))) for size in (500, 5000)
    )
    assert large < 1.5 * small


@pytest.mark.parametrize("fill", ["mode", "mean"])
def test_a_reversed_item_is_imputed_in_the_users_keying(imputer_class, fill):
    forward = likert()
    backward = forward.copy()
    backward[:, 1] = 6 - backward[:, 1]
    expected = imputer_class(fill=fill, random_state=0).fit_transform(forward)
    expected[:, 1] = 6 - expected[:, 1]
    for reverse in ([1], "auto"):
        imputer = imputer_class(Codebook(reverse=reverse), fill=fill, random_state=0)
        assert_allclose(imputer.fit_transform(backward), expected)


def test_missing_codes_are_filled_like_nan(imputer_class):
    X = likert()
    coded = np.nan_to_num(X, nan=99).astype(np.int8)
    completed = imputer_class(Codebook(missing=[99]), random_state=0).fit_transform(coded)
    assert completed.dtype == np.int8
    assert_array_equal(completed, imputer_class(random_state=0).fit_transform(X))


def test_continuous_items_are_not_rounded(imputer_class):
    X = likert() + np.random.default_rng(0).uniform(-0.5, 0.5, (80, 4))
    completed = imputer_class(random_state=0).fit_transform(X)
    assert_completed(X, completed)
    assert np.all(completed[np.isnan(X)] % 1 != 0)


def test_unevenly_spaced_categories_are_the_only_answers(imputer_class):
    answers = np.array([np.nan, 0.0, 0.1, 0.3, 0.7, 1.5])
    X = answers[np.nan_to_num(likert()).astype(int)]
    book = Codebook(categories=answers[1:])
    assert_completed(X, imputer_class(book, random_state=0).fit_transform(X), answers[1:])


def test_whole_numbers_beyond_the_category_limit_stay_whole(imputer_class):
    X = likert(low=1000, high=50_000)
    filled = imputer_class(random_state=0).fit_transform(X)[np.isnan(X)]
    assert_array_equal(filled, np.rint(filled).clip(1000, 50_000))


def test_other_columns_pass_through(imputer_class, make_frame):
    X = likert(30, 3)
    others = {"id": [f"{n:03}" for n in range(30)], "sex": ["f", None, "m"] * 10}
    table = make_frame({**others, "a": X[:, 0], "b": X[:, 1], "c": X[:, 2]})
    book = Codebook(items=["a", "b", "c"], covariates=["sex"])
    completed = imputer_class(book, random_state=0).fit_transform(table)
    assert type(completed) is type(table)
    assert list(completed.columns) == list(table.columns)
    assert completed[["id", "sex"]].equals(table[["id", "sex"]])
    assert_completed(X, completed[["a", "b", "c"]].to_numpy(), range(1, 6))


def test_blocks_of_rows_do_not_change_point_estimates(imputer_class, monkeypatch):
    imputer = imputer_class(fill="mean", random_state=0).fit(likert())
    whole = imputer.transform(likert(seed=1))
    monkeypatch.setattr(blocks, "_CELLS_PER_BLOCK", 28)
    assert_allclose(imputer.transform(likert(seed=1)), whole)


def test_fitting_in_blocks_learns_the_same_scale(imputer_class, monkeypatch):
    X = likert(300)
    whole = imputer_class(fill="mean", random_state=0).fit_transform(X)
    monkeypatch.setattr(blocks, "_CELLS_PER_BLOCK", 400)
    in_blocks = imputer_class(fill="mean", random_state=0).fit_transform(X)
    assert np.abs(in_blocks - whole)[np.isnan(X)].mean() < 0.05


def test_score_beats_guessing(imputer_class):
    train, test = likert(400), likert(400, seed=1)
    guess = RandomImputer(random_state=0).fit(train).score(test)
    score = imputer_class(random_state=0).fit(train).score(test)
    assert score == guess if imputer_class is RandomImputer else guess + 0.15 < score < 0


def test_score_is_minus_the_ranked_probability_score():
    # Uniform draws from 1..5 against a truth of 3: E|x - y| = 6/5 and E|x - x'| = 8/5.
    X = np.full((4000, 5), 3.0)
    imputer = RandomImputer(Codebook(categories=[1, 2, 3, 4, 5]), random_state=0).fit(X)
    assert imputer.score(X) == pytest.approx(-(6 / 5 - 4 / 5), abs=0.015)


def test_grid_search_needs_no_target():
    search = GridSearchCV(TwoWayImputer(random_state=0), {"fill": ["mean", "draw"]}, cv=3)
    assert search.fit(likert(600)).best_params_ == {"fill": "draw"}


def test_works_in_a_searched_pipeline():
    answers, book = make_questionnaire(300, random_state=0)
    outcome = answers["A1"] + answers["A2"]
    survey = ampute(answers, 0.2, columns=book.items, random_state=0)
    model = make_pipeline(TwoWayImputer(book, random_state=0), ScaleScorer(book), Ridge())
    search = GridSearchCV(model, {"twowayimputer__fill": ["draw", "mean"]}).fit(survey, outcome)
    assert search.best_score_ > 0.5


def test_set_output_keeps_dtypes_and_index(imputer_class):
    table = pd.DataFrame(likert(), columns=list("abcd"), index=range(80, 0, -1)).astype("Int8")
    completed = imputer_class().set_output(transform="pandas").fit_transform(table)
    assert completed.index.equals(table.index)
    assert completed.dtypes.equals(table.dtypes)


def test_a_failed_refit_leaves_no_half_fitted_imputer(imputer_class):
    imputer = imputer_class().fit(likert())
    with pytest.raises(ValueError, match="infinity"):
        imputer.fit([[1, np.inf], [2, 3]])
    with pytest.raises(NotFittedError):
        imputer.transform([[1, 2]])


def test_bad_parameters_are_named(imputer_class):
    with pytest.raises(ValueError, match="fill must be one of 'auto', 'draw', 'mode', 'mean'"):
        imputer_class(fill="median").fit(likert())
    with pytest.raises(TypeError, match="codebook must be a Codebook"):
        imputer_class({"items": [0]}).fit(likert())


def test_the_docstring_gives_every_reference(imputer_class):
    docstring = " ".join(imputer_class.__doc__.split())
    for reference in imputer_class.info.references:
        assert " ".join(reference.split()) in docstring
