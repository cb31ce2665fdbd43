"""Tables that trip up imputers, each run over every imputer."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from sklearn_itemimpute import Codebook, ItemImputeWarning, MultipleImputer
from tests.helpers import IMPUTERS, NEED_ORDER, SCALEWISE, assert_completed, likert

pytestmark = pytest.mark.slow

nan = np.nan
WORDS = ["never", "rarely", "sometimes", "often", "always"]


def over(classes):
    return pytest.mark.parametrize("imputer_class", classes, ids=lambda cls: cls.__name__)


def frame(X):
    return pd.DataFrame(X, columns=list("abcdefgh")[: np.shape(X)[1]])


def in_words(scores):
    return [None if np.isnan(score) else WORDS[int(score) - 1] for score in scores]


@pytest.mark.parametrize("fill", ["draw", "mode", "mean"])
def test_an_item_nobody_answered_is_imputed_from_the_others(imputer_class, fill):
    X = frame([[1, nan], [2, nan], [5, nan]])
    with pytest.warns(ItemImputeWarning, match="Nobody answered item 'b'") as caught:
        completed = imputer_class(fill=fill, random_state=0).fit_transform(X)
    assert len(caught) == 1
    assert_completed(X, completed)
    assert completed["b"].between(1, 5).all()


def test_an_unanswered_item_among_labels_gets_labels(imputer_class):
    kind = pd.CategoricalDtype(WORDS, ordered=True)
    X = frame(likert()).apply(in_words).astype(kind).assign(e=nan)
    with pytest.warns(ItemImputeWarning, match="'e'"):
        assert imputer_class(random_state=0).fit_transform(X)["e"].isin(WORDS).all()


def test_a_row_with_no_answers_is_imputed_from_the_population(imputer_class):
    X = likert(400, high=9)
    draws = imputer_class(random_state=0).fit(X).transform(np.full((1000, 4), nan))
    assert draws.mean() == pytest.approx(np.nanmean(X), abs=0.4)
    assert draws.std() > 0.8 * np.nanstd(X)


@pytest.mark.parametrize("fill", ["draw", "mode", "mean"])
def test_a_constant_item_is_imputed_with_its_value(imputer_class, fill):
    X = np.array([[3, 1], [3, 2], [nan, 5], [3, 4]])
    assert imputer_class(fill=fill, random_state=0).fit_transform(X)[2, 0] == 3


def test_an_item_constant_only_in_a_fold_or_a_bootstrap_sample_works(imputer_class):
    X = likert(40)
    X[:, 0] = [5] + [3] * 35 + [nan] * 4
    fold = imputer_class(random_state=0).fit(X[1:])
    assert_array_equal(fold.transform(X)[:, 0], [5] + [3] * 39)
    for table in MultipleImputer(imputer_class(), n_imputations=8, random_state=0).fit_impute(X):
        assert_completed(X, table, range(1, 6))


@pytest.mark.filterwarnings("ignore:A scale mixes ranges", "ignore:Item 4 is the total")
@pytest.mark.parametrize("fill", ["draw", "mean"])
@pytest.mark.parametrize("case", ["copy", "total", "wide"])
def test_singular_tables_are_completed(imputer_class, case, fill):
    X = likert(40, 120, missing=0) if case == "wide" else likert(100, missing=0)
    extra = {"copy": X[:, :1], "total": X.sum(axis=1, keepdims=True), "wide": X[:, :0]}[case]
    X = np.hstack([X, extra])
    X[np.random.default_rng(0).random(X.shape) < 0.15] = nan
    assert_completed(X, imputer_class(fill=fill, random_state=0).fit_transform(X))


def test_a_binary_item_beside_wide_ones_stays_binary(imputer_class):
    X = frame(likert(high=7))
    X["a"] = (X["a"] > 4).mask(X["a"].isna()).astype(float)
    imputer = imputer_class(random_state=0)
    if imputer_class in SCALEWISE:
        with pytest.warns(ItemImputeWarning, match="mixes ranges: 'a'"):
            imputer.fit(X)
    else:
        imputer.fit(X)
    completed = imputer.transform(X)
    assert_completed(X["a"], completed["a"], [0, 1])
    assert_completed(X["b"], completed["b"], range(1, 8))


def test_a_scale_around_zero_works(imputer_class):
    X = likert(300, low=-3, high=3)
    completed = imputer_class(random_state=0).fit_transform(X)
    assert_completed(X, completed, range(-3, 4))
    assert abs(completed[np.isnan(X)].mean()) < 0.5


@over(SCALEWISE)
def test_unlisted_reversed_items_are_named(imputer_class):
    X = frame(likert(200, 5))
    X[["b", "e"]] = 6 - X[["b", "e"]]
    with pytest.warns(ItemImputeWarning, match=r"Item 'b', 'e' correlates negatively.*reverse="):
        imputer_class().fit(X)


@pytest.mark.parametrize("code", [99, -9, 999])
def test_a_stray_code_is_named(imputer_class, code):
    X = frame(likert())
    fitted = imputer_class().fit(X)
    X.loc[3, "c"] = code
    for call in (imputer_class().fit, fitted.transform):
        with pytest.warns(ItemImputeWarning, match=f"'c' holds {code}.*missing="):
            call(X)
    with pytest.raises(ValueError, match=f"Item 'c' holds {code}.*missing="):
        imputer_class(Codebook(categories=[1, 2, 3, 4, 5])).fit(X)


def test_one_row_with_an_unseen_score_is_completed(imputer_class):
    row = [[7, nan, 0, nan]]
    assert_completed(row, imputer_class(random_state=0).fit(likert()).transform(row), range(1, 6))


def test_an_unseen_label_is_kept(imputer_class):
    train = frame(likert(n_items=2)).apply(in_words).astype(pd.CategoricalDtype(WORDS, True))
    row = pd.DataFrame({"a": ["constantly"], "b": [None]})
    completed = imputer_class(random_state=0).fit(train).transform(row)
    assert completed.loc[0, "a"] == "constantly"
    assert completed.loc[0, "b"] in WORDS


def test_categoricals_are_matched_by_value(imputer_class):
    train = frame(likert(300, 2)).apply(in_words).astype(pd.CategoricalDtype(WORDS, True))
    imputer = imputer_class(fill="mode", random_state=0).fit(train)
    test = pd.DataFrame({"a": ["always", "never", None], "b": [None, None, "never"]})
    expected = imputer.transform(test.astype(train.dtypes))
    for other in ("category", pd.CategoricalDtype(WORDS[::-1], ordered=True)):
        completed = imputer.transform(test.astype(other))
        assert completed.astype(str).equals(expected.astype(str))
        assert all(isinstance(dtype, pd.CategoricalDtype) for dtype in completed.dtypes)


@pytest.mark.filterwarnings("ignore:A scale mixes ranges")
@pytest.mark.parametrize("fill", ["draw", "mode", "mean"])
@pytest.mark.filterwarnings("ignore:.*holds ordered labels")
def test_pandas_nulls_are_filled_and_dtypes_come_back(imputer_class, fill):
    X = likert(60, 7)
    nulls = iter([None, nan, pd.NA] * 60)
    table = pd.DataFrame(
        {
            "object": pd.Series([next(nulls) if v != v else int(v) for v in X[:, 0]], dtype=object),
            "Int8": pd.array(X[:, 1], dtype="Int8"),
            "boolean": pd.array([None if v != v else v > 3 for v in X[:, 2]], dtype="boolean"),
            "string": pd.array(in_words(X[:, 3]), dtype="string"),
            "category": pd.Categorical(in_words(X[:, 4]), WORDS, ordered=True),
            "float32": X[:, 5].astype("float32"),
            "arrow": pd.array(X[:, 6], dtype="Int16").astype("int16[pyarrow]"),
        }
    )
    before = table.copy()
    book = Codebook(categories={"string": WORDS})
    completed = imputer_class(book, fill=fill, random_state=0).fit_transform(table)
    widened = {"Int8": "Float64", "arrow": "float64[pyarrow]"} if fill == "mean" else {}
    assert completed.dtypes.equals(table.astype(widened).dtypes)
    assert completed.notna().all(axis=None)
    for name, column in table.items():
        assert completed[name][column.notna()].tolist() == column.dropna().tolist()
    pd.testing.assert_frame_equal(table, before)


@pytest.mark.filterwarnings("ignore:A scale mixes ranges")
@pytest.mark.parametrize("fill", ["draw", "mean"])
@pytest.mark.filterwarnings("ignore:.*holds ordered labels")
def test_polars_nulls_are_filled_and_dtypes_come_back(imputer_class, fill):
    X = likert(60, 6)
    table = pl.DataFrame(
        {
            "enum": pl.Series(in_words(X[:, 0]), dtype=pl.Enum(WORDS)),
            "int": pl.Series(X[:, 1], nan_to_null=True).cast(pl.UInt8),
            "bool": pl.Series(X[:, 2], nan_to_null=True) > 3,
            "text": in_words(X[:, 3]),
            "categorical": pl.Series(in_words(X[:, 4]), dtype=pl.Categorical),
            "nan": X[:, 5].astype("float32"),
        }
    )
    before = table.clone()
    book = Codebook(categories={"text": WORDS, "categorical": WORDS})
    completed = imputer_class(book, fill=fill, random_state=0).fit_transform(table)
    assert completed.schema == table.cast({"int": pl.Float64} if fill == "mean" else {}).schema
    assert completed.fill_nan(None).null_count().sum_horizontal().item() == 0
    for column in table.fill_nan(None):
        assert completed[column.name].filter(column.is_not_null()).equals(column.drop_nulls())
    assert table.equals(before)


@pytest.mark.parametrize(
    "index", [[3, 1, 0, 2] * 20, [f"p{n}" for n in range(80)], list(range(80))[::-1]]
)
def test_index_and_odd_column_names_are_kept(imputer_class, index):
    table = pd.DataFrame(likert(), index=index, columns=[3, "Q1 [a]", 0, "é"])
    book = Codebook(items=[0, "Q1 [a]", 3])
    completed = imputer_class(book, random_state=0).fit_transform(table)
    assert completed.index.equals(table.index)
    assert completed.columns.equals(table.columns)
    assert_completed(table.iloc[:, :3], completed.iloc[:, :3])


def test_reordered_columns_are_refused_whatever_their_names(imputer_class):
    table = pd.DataFrame(likert())
    with pytest.raises(ValueError, match="same columns in the same order"):
        imputer_class().fit(table).transform(table[[1, 0, 2, 3]])


@over(NEED_ORDER)
def test_unordered_labels_are_refused_where_order_is_needed(imputer_class):
    X = frame(likert())
    X["b"] = in_words(X["b"])
    with pytest.raises(ValueError, match=r"item 'b' has labels with no order.*categories="):
        imputer_class().fit(X)


@over([cls for cls in IMPUTERS if cls not in NEED_ORDER])
@pytest.mark.parametrize("fill", ["draw", "mode", "mean"])
def test_unordered_labels_are_filled_elsewhere(imputer_class, fill):
    X = frame(likert())
    X["b"] = in_words(X["b"])
    assert imputer_class(fill=fill, random_state=0).fit_transform(X)["b"].isin(WORDS).all()


@pytest.mark.parametrize("step", [1, 10**9])
def test_a_numeric_id_draws_a_warning(imputer_class, step):
    X = frame(likert()).assign(id=step * np.arange(100, 180))
    with pytest.warns(ItemImputeWarning, match=r"'id'.*like an ID.*items="):
        assert_completed(X, imputer_class(random_state=0).fit_transform(X))


def test_odd_covariate_values_work(imputer_class):
    X = frame(likert()).assign(site=["x"] * 39 + ["y"] * 37 + ["rare"] * 2 + [None] * 2)
    imputer = imputer_class(Codebook(covariates=["site"]), random_state=0).fit(X)
    for table in (X, X.assign(site="new"), X.assign(site=None)):
        completed = imputer.transform(table)
        assert completed["site"].equals(table["site"])
        assert_completed(table.iloc[:, :4], completed.iloc[:, :4], range(1, 6))


@over(SCALEWISE)
@pytest.mark.parametrize("site", ["rare", "new", None])
def test_small_unseen_and_missing_classes_use_the_whole_sample(imputer_class, site):
    X = frame(likert(400))
    sites = X.assign(site=["x"] * 199 + ["y"] * 199 + ["rare"] * 2)
    within = imputer_class(Codebook(covariates=["site"]), fill="mean", random_state=0).fit(sites)
    whole = imputer_class(fill="mean", random_state=0).fit_transform(X)
    assert_allclose(within.transform(X.assign(site=site)).iloc[:, :4], whole)


@over(SCALEWISE)
def test_a_class_is_imputed_from_its_own_answers(imputer_class):
    X = frame(likert(1000, high=7))
    X["site"] = ["x", "y"] * 500
    X.loc[X["site"] == "y", "a"] = (X["a"] - 2).clip(lower=1)
    book = Codebook(covariates=["site"], categories=range(1, 8))
    imputer = imputer_class(book, fill="mean", random_state=0)
    within = imputer.fit_transform(X).iloc[1::2, :4]
    # Exact for the simple methods; a sampler's estimate carries Monte Carlo error.
    assert_allclose(within, imputer.fit_transform(X.iloc[1::2]).iloc[:, :4], atol=0.05)


@over(SCALEWISE)
@pytest.mark.parametrize("age", [np.linspace(18, 70, 80), np.arange(80) // 2 + 18])
def test_a_continuous_covariate_is_refused_where_classes_are_needed(imputer_class, age):
    with pytest.raises(ValueError, match=r"'age' is continuous.*Bin it.*model-based"):
        imputer_class(Codebook(covariates=["age"])).fit(frame(likert()).assign(age=age))


def test_not_applicable_cells_stay_and_count_in_no_mean(imputer_class):
    X = likert(100)
    skipped = np.zeros(X.shape, dtype=bool)
    skipped[:30, 1:] = True
    results = []
    for code in (-1, 8888):
        imputer = imputer_class(Codebook(not_applicable=[code]), fill="mean", random_state=0)
        completed = imputer.fit_transform(np.where(skipped, code, X))
        assert (completed[skipped] == code).all()
        results.append(completed[~skipped])
    assert_array_equal(*results)
    assert_completed(X[~skipped], results[0])


@pytest.mark.parametrize(
    ("X", "book", "error", "message"),
    [
        (frame([[1, 2], [3, np.inf]]), None, ValueError, "Item 'b' contains infinity"),
        (sparse.eye(3).tocsr(), None, TypeError, "sparse matrix.*toarray"),
        (np.empty((0, 3)), None, ValueError, "no rows"),
        (frame(np.empty((0, 3))), None, ValueError, "no rows"),
        (frame(likert()), Codebook(items=["aa"]), ValueError, "'aa'.*Did you mean 'a'"),
        (likert(), Codebook(items=["a"]), ValueError, "no column names"),
        (np.full((3, 2), nan), None, ValueError, "No item has any answer"),
        (np.ones((2, 2001)), None, ValueError, "2001 items, and the limit is 2000"),
    ],
)
def test_unusable_tables_are_refused(imputer_class, X, book, error, message):
    with pytest.raises(error, match=message):
        imputer_class(book).fit(X)


def test_jobs_and_pickling_give_the_same_numbers(imputer_class):
    X = likert() + np.array([0, 0, 0, 0.25])
    serial, parallel = (
        MultipleImputer(imputer_class(), n_imputations=3, n_jobs=n_jobs, random_state=0).fit(X)
        for n_jobs in (1, 2)
    )
    expected = list(serial.impute(X))
    assert_array_equal(list(parallel.impute(X)), expected)
    assert_array_equal(list(pickle.loads(pickle.dumps(serial)).impute(X)), expected)
