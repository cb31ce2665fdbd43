"""What the imputers do for the next step of a Pipeline."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from dask import dataframe as dd
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn import config_context
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from sklearn_itemimpute import (
    ChainedItemImputer,
    Codebook,
    ItemImputeWarning,
    JointItemImputer,
    MultipleImputationClassifier,
    MultipleImputer,
    MultivariateNormalImputer,
    ScaleScorer,
    TwoWayImputer,
)
from tests.helpers import IMPUTERS, likert

X = likert(200)
Y = likert(200, missing=0).sum(axis=1)
TABLE = pd.DataFrame(X, columns=list("abcd"))
WORDS = ["never", "rarely", "sometimes", "often", "always"]
IN_WORDS = TABLE.apply(
    lambda x: pd.Categorical.from_codes(x.fillna(0).astype(int) - 1, WORDS, ordered=True)
)
SCALES = Codebook(scales={"first": ["a", "b"], "second": ["c", "d"]})


@pytest.mark.parametrize(("y", "fill"), [(None, "draw"), (Y, "mean")])
def test_auto_is_the_mean_with_a_target_and_else_a_draw(imputer_class, y, fill):
    auto = imputer_class(fill="auto", random_state=0).fit(X, y)
    assert (auto.fill, auto.fill_) == ("auto", fill)
    assert_array_equal(auto.transform(X), imputer_class(fill=fill, random_state=0).fit_transform(X))


def test_only_the_joint_imputer_defaults_to_auto():
    defaults = {cls: cls().fill for cls in [*IMPUTERS, ChainedItemImputer]}
    assert defaults.pop(JointItemImputer) == "auto"
    assert set(defaults.values()) == {"draw"}


def test_multiple_imputation_draws_even_with_a_target():
    first, second = MultipleImputer(n_imputations=2, random_state=0).fit_impute(X, Y)
    assert_array_equal(first, first.round())
    assert (first != second).any()


def test_the_targets_values_are_never_used():
    assert_array_equal(*(JointItemImputer().fit_transform(X, y) for y in (Y, Y[::-1])))


def test_ordered_labels_become_expected_scores_for_a_model():
    expected = JointItemImputer().fit_transform(TABLE, Y)
    assert_frame_equal(JointItemImputer().fit_transform(IN_WORDS, Y), expected)
    book = Codebook(scales=SCALES.scales, categories=WORDS)
    scores = make_pipeline(JointItemImputer(book), ScaleScorer(book)).fit_transform(IN_WORDS, Y)
    in_numbers = JointItemImputer(SCALES).fit_transform(TABLE, Y)
    assert_allclose(scores["first"], in_numbers[["a", "b"]].mean(axis=1))


def test_the_mean_of_ordered_labels_warns_that_it_is_the_mode():
    with pytest.warns(ItemImputeWarning, match="'a', 'b', 'c', 'd' holds ordered labels.*'auto'"):
        completed = JointItemImputer(fill="mean").fit_transform(IN_WORDS)
    assert_frame_equal(completed, JointItemImputer(fill="mode").fit_transform(IN_WORDS))


@pytest.mark.parametrize("output", ["default", "pandas", "polars"])
@pytest.mark.parametrize("table", [X, TABLE, pl.from_pandas(TABLE)], ids=type)
def test_indicators_are_scikit_learns(imputer_class, table, output):
    ours, theirs = imputer_class(add_indicator=True), SimpleImputer(add_indicator=True)
    results = [each.set_output(transform=output).fit_transform(table) for each in (ours, theirs)]
    assert_array_equal(ours.get_feature_names_out(), theirs.get_feature_names_out())
    assert_array_equal(np.asarray(results[0])[:, 4:], np.asarray(results[1])[:, 4:])
    if output != "default":
        assert list(results[0].columns) == list(results[1].columns)


def test_only_items_that_were_missing_in_fit_get_an_indicator_and_a_code_counts():
    imputer = JointItemImputer(Codebook(missing=[9]), add_indicator=True)
    imputer.fit(TABLE.fillna({"a": 9, "b": 3, "c": 3, "d": 3}))
    added = imputer.transform(TABLE.fillna(9)).iloc[:, 4:]
    assert added.to_dict("list") == {"missingindicator_a": TABLE["a"].isna().tolist()}


@pytest.mark.parametrize("wrap", [lambda x: x, lambda x: MultipleImputer(x, n_imputations=2)])
def test_scale_scores_can_follow_a_proportion_missing_per_scale(wrap):
    imputer = wrap(JointItemImputer(SCALES, add_indicator="scales"))
    pipeline = make_pipeline(imputer, ScaleScorer(SCALES))
    result = pipeline.fit_transform(TABLE, Y)
    names = ["first", "second", "missingindicator_first", "missingindicator_second"]
    assert list(result) == list(pipeline.get_feature_names_out()) == names
    assert_array_equal(result[names[3]], TABLE[["c", "d"]].isna().mean(axis=1))


@pytest.mark.parametrize("table", [X, TABLE], ids=type)
def test_without_a_codebook_the_indicators_are_not_scored_as_items(table):
    pipeline = make_pipeline(JointItemImputer(add_indicator=True), ScaleScorer())
    result = pipeline.set_output(transform="pandas").fit_transform(table, Y)
    assert_allclose(result.iloc[:, 0], JointItemImputer().fit_transform(X, Y).mean(axis=1))
    assert_array_equal(result.iloc[:, 1:], np.isnan(X))


def test_indicators_that_lost_their_names_are_not_scored_in_silence():
    pipeline = make_pipeline(JointItemImputer(add_indicator=True), ScaleScorer())
    with pytest.warns(ItemImputeWarning, match="4, 5, 6, 7 holds only 0 and 1"):
        pipeline.fit(X, Y)


@pytest.mark.parametrize(
    "model",
    [
        make_pipeline(JointItemImputer(fill="draw", random_state=0), LogisticRegression()),
        MultipleImputationClassifier(MultipleImputer(n_imputations=3), LogisticRegression()),
    ],
)
def test_the_order_of_the_test_rows_changes_no_prediction(model):
    new = likert(100, 8, missing=0.4, seed=1)
    model.fit(likert(200, 8), Y > 12)
    assert_allclose(model.predict_proba(new[::-1])[::-1], model.predict_proba(new), rtol=1e-12)


@pytest.mark.parametrize("cls", [JointItemImputer, MultivariateNormalImputer])
def test_sample_weights_count_as_repeated_rows(cls):
    table = likert(3000, missing=0.2)
    weights = np.where(np.nanmax(np.nan_to_num(table), axis=1) > 3, 4, 1)
    weighted = cls(fill="mean").fit(table, sample_weight=weights / 10)
    repeated, plain = (cls(fill="mean").fit(x) for x in (table.repeat(weights, axis=0), table))
    # Half a standard error: the normal scores come from the unweighted proportions.
    assert_allclose(weighted.mean_, repeated.mean_, atol=0.01)
    # Single values differ by up to 0.2 even between two orders of the same rows, since the logits
    # learn from randomly hidden answers. Their mean does not.
    found, expected, ignored = (
        x.transform(X)[np.isnan(X)].mean() for x in (weighted, repeated, plain)
    )
    assert abs(found - expected) < abs(ignored - expected) / 4
    assert np.all(weighted.mean_ > plain.mean_ + 0.3)


def test_sample_weights_reach_the_imputer_only_if_it_asks():
    weights = np.where(Y > 12, 5.0, 1.0)
    with config_context(enable_metadata_routing=True):
        ridge = Ridge().set_fit_request(sample_weight=True)
        for imputer, expected in [
            (JointItemImputer().set_fit_request(sample_weight=True), weights),
            (JointItemImputer(), None),
        ]:
            make_pipeline(imputer, ridge).fit(X, Y, sample_weight=weights)
            assert_array_equal(imputer.mean_, JointItemImputer().fit(X, Y, expected).mean_)


@pytest.mark.parametrize(
    ("weights", "message"),
    [(-Y, "negative"), (Y[1:], "200"), (0 * Y, "zero"), (["a"] * 200, "numbers")],
)
def test_bad_sample_weights_are_explained(weights, message):
    with pytest.raises(ValueError, match=f"sample_weight.*{message}"):
        JointItemImputer().fit(X, sample_weight=weights)


def test_an_imputer_without_weights_is_named():
    with pytest.raises(TypeError, match="TwoWayImputer takes no sample_weight"):
        MultipleImputer(TwoWayImputer()).fit(X, sample_weight=Y)


@pytest.mark.parametrize("prefix", ["", "imputer__"])
def test_a_search_without_a_target_finds_that_copied_items_need_no_shrinkage(prefix):
    table = likert(300, 6, missing=0.05)
    table[:, 1] = table[:, 0] + np.random.default_rng(0).normal(0, 0.1, 300)
    imputer = JointItemImputer(Codebook(scales={"all": range(6)}), random_state=0)
    imputer = MultipleImputer(imputer, n_imputations=5, random_state=0) if prefix else imputer
    search = GridSearchCV(imputer, {f"{prefix}shrinkage": [1.0, 0.0]}, cv=2)
    with pytest.warns(ItemImputeWarning):
        assert search.fit(table).best_params_ == {f"{prefix}shrinkage": 0.0}


@pytest.mark.parametrize(
    "convert", [pa.table, pl.from_pandas, lambda x: dd.from_pandas(x, npartitions=2), pd.DataFrame]
)
def test_reordered_columns_are_refused_in_any_kind_of_frame(convert):
    imputer = TwoWayImputer().fit(convert(TABLE))
    with pytest.raises(ValueError, match="same order"):
        imputer.transform(convert(TABLE[list("dcba")]))


@pytest.mark.parametrize("table", [X, TABLE, pl.from_pandas(TABLE)], ids=type)
def test_no_rows_give_no_rows(imputer_class, table):
    assert imputer_class(add_indicator=True).fit(table).transform(table[:0]).shape == (0, 8)


def test_a_short_form_is_told_to_reindex():
    imputer = JointItemImputer().fit(TABLE)
    with pytest.raises(ValueError, match=r"reindex\(columns="):
        imputer.transform(TABLE[["a", "b"]])
    assert imputer.transform(TABLE[["a", "b"]].reindex(columns=TABLE.columns)).notna().all().all()


def test_new_rows_need_no_weight(make_frame):
    imputer = JointItemImputer(Codebook(weight="w"), fill="mean")
    imputer.fit(make_frame({"w": np.arange(200) % 3 + 1.0, **TABLE.to_dict("list")}))
    completed = imputer.transform(make_frame(TABLE.to_dict("list")))
    assert list(completed.columns) == list("abcd")
    assert_allclose(completed, JointItemImputer(fill="mean").fit_transform(X), atol=0.25)


def test_dtypes_are_kept_from_polars_to_pandas():
    table = pl.from_pandas(TABLE).cast({"a": pl.Int8, "b": pl.Float32})
    table = table.with_columns(id=pl.lit("x"))
    imputer = JointItemImputer(Codebook(items=list("abcd"))).set_output(transform="pandas")
    dtypes = imputer.fit_transform(table).dtypes
    assert list(dtypes[:3]) == [np.int8, np.float32, np.float64]


def test_arrow_integers_are_kept():
    table = TABLE.astype("Int8").astype("int8[pyarrow]")
    assert JointItemImputer().fit_transform(table).dtypes.equals(table.dtypes)


def test_people_below_min_answered_keep_their_answers_and_get_true_indicators():
    scores = pd.DataFrame(likert(100, 4), columns=list("abcd"))
    scores.iloc[0] = [3, np.nan, np.nan, np.nan]
    labels = scores.apply(lambda column: column.map(dict(enumerate("vwxyz", start=1))))
    book = Codebook(scales={"s": list("abcd")}, categories=list("vwxyz"), min_answered=2)
    imputer = JointItemImputer(book, add_indicator="scales")
    first = imputer.fit_transform(labels, np.arange(100)).iloc[0]
    assert (first["a"], first.iloc[-1]) == (3, 0.75)
    assert MultipleImputer(imputer, n_imputations=2).fit_transform(labels).iloc[0, -1] == 0.75


def test_indicators_suit_the_next_step_where_a_frames_columns_are_numbered():
    X, y = likert(100, 4), np.arange(100)
    model = make_pipeline(JointItemImputer(add_indicator=True), Ridge())
    assert_allclose(
        model.fit(frame := pd.DataFrame(X), y).predict(frame), model.fit(X, y).predict(X)
    )


def test_weights_that_are_equal_within_each_group_change_nothing():
    table = pd.DataFrame(likert(200, 4), columns=list("abcd")).assign(g=np.arange(200) % 2)
    imputer = JointItemImputer(Codebook(by="g"), fill="mean")
    weighted = imputer.fit_transform(table, sample_weight=np.where(table["g"], 0.01, 1))
    assert_allclose(weighted, imputer.fit_transform(table))
