"""Subgroups, new columns, other codebooks and joined runs."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_itemimpute import (
    Codebook,
    Imputations,
    ItemImputeWarning,
    MultipleImputer,
    TwoWayImputer,
    inference,
    io,
    plot,
)
from sklearn_itemimpute.psychometrics import cronbach_alpha
from tests.helpers import likert

ITEMS = list("abcd")
X = likert(120)
COLUMNS = dict(zip(ITEMS, X.T, strict=True)) | {"d": 6 - X[:, 3], "arm": np.arange(120) % 2}
BOOK = Codebook(scales={"mood": ITEMS}, reverse=["d"])


def impute(table, book=BOOK, m=4, seed=0):
    multiple = MultipleImputer(TwoWayImputer(book), n_imputations=m, random_state=seed)
    return multiple.fit_impute(table)


def keyed(table):
    return np.column_stack([table["a"], table["b"], table["c"], 6 - np.asarray(table["d"])])


def assert_same_tables(first, second):
    for one, other in zip(first, second, strict=True):
        assert list(one.columns) == list(other.columns)
        for name in one.columns:
            assert list(one[name]) == list(other[name])


@pytest.fixture
def imputations(make_frame):
    return impute(make_frame(COLUMNS))


def test_filled_marks_the_nulls_and_missing_codes_but_not_skips(make_frame):
    table = make_frame({"a": [1, 99, 3, -1], "b": [1.0, 2.0, np.nan, 3.0], "c": [None, 1, 1, 1]})
    book = Codebook(items=["a", "b"], missing=[99], not_applicable=[-1])
    filled = impute(table, book, m=1).filled
    assert type(filled) is type(table)
    assert np.argwhere(filled.to_numpy()).tolist() == [[1, 0], [2, 1]]


@pytest.mark.parametrize("condition", [COLUMNS["arm"] == 1, lambda table: table["arm"] == 1])
def test_a_subgroup_has_the_same_rows_everywhere(imputations, condition):
    treated = imputations.filter(condition)
    assert_same_tables(treated, [table[1::2] for table in imputations])
    assert_array_equal(treated.filled.to_numpy()[:, :4], np.isnan(X[1::2]))
    assert_array_equal(np.isnan(treated.original.to_numpy()), treated.filled.to_numpy())
    assert_same_tables(Imputations.from_long(treated.to_long()), treated)
    assert len(imputations[0]) == 120


def test_a_subgroup_by_imputed_answers_differs_between_imputations(imputations):
    high = imputations.filter(lambda table: table["a"] >= 4)
    sizes = [int((table["a"] >= 4).sum()) for table in imputations]
    assert len(set(sizes)) > 1
    assert list(map(len, high)) == sizes
    assert f"{min(sizes)} to {max(sizes)} rows" in repr(high)
    means = [keyed(table)[np.asarray(table["a"]) >= 4].mean(axis=0) for table in imputations]
    assert_allclose(inference.pool_means(high).estimate, np.mean(means, axis=0))
    with pytest.raises(ValueError, match=r"different rows.*assign"):
        high.to_long()


def test_a_subgroup_reverses_its_items_within_the_whole_tables_range():
    low = impute(pd.DataFrame(COLUMNS)).filter(COLUMNS["d"] <= 2)
    expected = 6 - COLUMNS["d"][COLUMNS["d"] <= 2].mean()
    assert inference.pool_means(low).estimate[3] == pytest.approx(expected)
    assert_allclose(low.with_scores()[0]["mood"], keyed(low[0]).mean(axis=1))


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        (lambda table: table["arm"], "true or false in each row"),
        (lambda table: table["a"] > 9, "No row meets the condition in imputation 1"),
        (lambda table: (table["a"] > 2).astype("boolean").shift(), "neither true nor false in 1"),
        ([True, False], "each of the 120 rows"),
        (pd.Series(True, index=range(500, 620)), "index does not match"),
        (lambda table: None, "got None"),
    ],
)
def test_a_bad_condition_is_explained(condition, message):
    with pytest.raises((ValueError, TypeError), match=message):
        impute(pd.DataFrame(COLUMNS)).filter(condition)


def test_a_pandas_mask_is_matched_by_its_index():
    table = pd.DataFrame(COLUMNS)
    assert set(impute(table).filter((table["arm"] == 1)[::-1])[0]["arm"]) == {1}


def test_assigned_columns_are_computed_in_each_table_and_in_turn(imputations):
    more = imputations.assign(ab=lambda t: t["a"] + t["b"], high=lambda t: t["ab"] > 6, site="x")
    for table in more:
        assert list(table["ab"]) == list(table["a"] + table["b"])
        assert list(table["high"]) == list(table["ab"] > 6)
        assert np.asarray(table["high"]).dtype == bool
        assert set(table["site"]) == {"x"}
    differs = np.ptp([np.asarray(table["ab"]) for table in more], axis=0) > 0
    assert_array_equal(more.filled["ab"], differs)
    assert_array_equal(np.isnan(np.asarray(more.original["ab"])), differs)
    assert_same_tables(Imputations.from_long(more.to_long()), more)
    assert_same_tables(pickle.loads(pickle.dumps(more)), more)
    assert "ab" not in imputations[0].columns


def test_polars_expressions_work():
    imputations = impute(pl.DataFrame(COLUMNS)).assign(twice=2 * pl.col("a"))
    table = imputations.filter(pl.col("twice") > 6)[1]
    assert table["a"].min() == 4
    assert list(table["twice"]) == list(2 * table["a"])


def test_categoricals_dates_and_a_repeated_index_are_kept():
    def band(table):
        return pd.cut(table["a"], [0, 2, 5], labels=["low", "high"])

    def day(table):
        return pd.Timestamp("2024-01-01", tz="UTC") + pd.to_timedelta(table["a"], "D")

    imputations = impute(pd.DataFrame(COLUMNS, index=[7, 8] * 60))
    for before, after in zip(imputations, imputations.assign(band=band, day=day), strict=True):
        pd.testing.assert_frame_equal(after, before.assign(band=band, day=day))


def test_a_column_assigned_in_a_subgroup_sees_only_the_subgroup(imputations):
    high = imputations.filter(lambda table: table["a"] >= 4)
    for table in high.assign(centred=lambda table: table["b"] - table["b"].mean()):
        assert_allclose(table["centred"], table["b"] - table["b"].mean())


def test_a_replaced_item_stays_imputed_where_it_was(imputations):
    recoded = imputations.assign(a=lambda table: np.where(table["a"] > 1, 1, 0))
    assert_array_equal(recoded.filled["a"], np.isnan(X[:, 0]))
    expected = np.mean([(table["a"] > 1).mean() for table in imputations])
    only_a = recoded.with_codebook(Codebook(items=["a"]))
    assert inference.pool_means(only_a).estimate[0] == pytest.approx(expected)


def test_a_cell_that_only_some_imputations_leave_empty_cannot_be_stored():
    imputations = impute(pd.DataFrame(COLUMNS)).assign(z=lambda t: t["b"].where(t["a"] > 3))
    with pytest.raises(ValueError, match="'z' has a cell that is empty in only some"):
        imputations.to_long()


@pytest.mark.parametrize("statistic", ["mean", "sum"])
def test_scores_use_reverse_scoring(imputations, statistic):
    scored = imputations.with_scores(statistic)
    for table in scored:
        assert_allclose(table["mood"], getattr(keyed(table), statistic)(axis=1))
    assert_array_equal(scored.filled["mood"], np.isnan(X).any(axis=1))
    with pytest.raises(ValueError, match="'mood' has the name of a column"):
        scored.with_scores()


@pytest.mark.parametrize("book", [None, Codebook(covariates=[-1])])
def test_a_new_column_never_joins_the_items_unasked(book):
    imputations = impute(np.column_stack([X, np.nan_to_num(X[:, 0], nan=3)]), book)
    more = imputations.with_scores().assign(total=lambda table: table[:, :4].sum(axis=1))
    assert more[0].shape == (120, 7)
    assert inference.pool_alpha(more).estimate == inference.pool_alpha(imputations).estimate
    assert_array_equal(more.filled[:, :4], np.isnan(X))


def test_another_codebook_gives_other_scales_and_ignores_filled_codes():
    coded = pd.DataFrame(COLUMNS).fillna(99)
    imputations = impute(coded, Codebook(items=ITEMS, reverse=["d"], missing=[99]))
    short = imputations.with_codebook(Codebook(scales={"short": ["a", "d"]}, reverse=["d"]))
    scores = [keyed(table)[:, [0, 3]].mean() for table in imputations]
    assert inference.pool_scores(short).estimate == pytest.approx([np.mean(scores)])
    with pytest.raises(ValueError, match="'e', which is not in the table"):
        imputations.with_codebook(Codebook(items=["e"]))


def test_a_column_without_any_observed_value_can_be_pooled(imputations):
    centred = imputations.assign(z=lambda table: table["a"] - table["a"].mean())
    pooled = inference.pool_means(centred.with_codebook(Codebook(items=["z"])))
    assert pooled.estimate == pytest.approx([0], abs=1e-12)


def test_joined_runs_pool_as_one(make_frame):
    whole = impute(make_frame(COLUMNS), m=6)
    for verb in (lambda run: run, lambda run: run.with_scores().filter(lambda t: t["mood"] > 3)):
        joined = Imputations.concat([verb(whole[:2]), verb(whole[2:])])
        assert_same_tables(joined, verb(whole))
        assert inference.pool_alpha(joined).std_error == inference.pool_alpha(verb(whole)).std_error


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (lambda table, run: impute(table, m=2), "Imputation 1 of run 2 repeats imputation 1"),
        (lambda table, run: Imputations.from_long(run[2:].to_long(), BOOK), "repeats imputation 3"),
        (
            lambda table, run: impute(table.assign(arm=0), seed=1),
            "values or missing cells of 'arm'",
        ),
        (lambda table, run: impute(table[:100], seed=1), "their rows"),
        (lambda table, run: impute(table, seed=1).with_scores(), "their columns"),
        (lambda table, run: impute(table, seed=1).filter(table["arm"] == 1), "filtered differ"),
        (lambda table, run: impute(table, seed=1).with_codebook(None), "different codebooks"),
        (lambda table, run: table, "list of Imputations"),
    ],
)
def test_runs_that_do_not_belong_together_are_refused(second, message):
    table = pd.DataFrame(COLUMNS)
    run = impute(table)
    with pytest.raises((ValueError, TypeError), match=message):
        Imputations.concat([run, second(table, run)])


def test_two_subgroups_are_not_taken_for_two_runs():
    table = pd.DataFrame(COLUMNS)
    runs = [impute(table, seed=arm).filter(table["arm"] == arm) for arm in (0, 1)]
    with pytest.raises(ValueError, match="not groups of people"):
        Imputations.concat(runs)


def test_imputations_that_agree_by_chance_may_be_joined():
    one_missing = likert(missing=0)
    one_missing[0, 0] = np.nan
    assert len(Imputations.concat([impute(one_missing, None, 10, seed) for seed in (0, 1)])) == 20


def test_every_pooled_function_figure_and_file_takes_the_result(tmp_path):
    imputations = impute(pd.DataFrame(COLUMNS)).with_scores()
    final = imputations.filter(lambda table: table["b"] > 1).assign(z=lambda t: t["mood"] ** 2)
    z = np.mean([np.log(1 - cronbach_alpha(keyed(table))) for table in final])
    assert inference.pool_alpha(final).estimate == pytest.approx([1 - np.exp(z)])
    for pool in ("scalability", "scores", "means", "correlations"):
        assert np.isfinite(getattr(inference, f"pool_{pool}")(final).std_error).all()
    assert inference.pool_loadings(final, 1).names == inference.pool_mokken(final).names == ITEMS
    fits = final.map(lambda table: smf.ols("z ~ arm", table).fit())
    with pytest.warns(ItemImputeWarning, match="fits used from"):
        assert inference.pool_models(fits).names == ["Intercept", "arm"]
    for figure in (plot.missing_pattern, plot.observed_vs_imputed):
        assert len(figure(final).get_yticks()) == 4
    pyplot.close("all")
    treated = imputations.filter(lambda table: table["arm"] == 1)
    io.write_imputations(treated, tmp_path / "long.sav")
    assert_same_tables(Imputations.from_long(io.read_survey(tmp_path / "long.sav")), treated)


def test_the_verbs_share_storage():
    imputations = impute(likert(5000, 20, missing=0.02), None, m=20)
    more = imputations.assign(first=lambda table: table[:, 0]).filter(np.arange(5000) > 9)
    assert len(pickle.dumps([imputations, more])) < 1.2 * len(pickle.dumps(imputations))


@given(steps=st.lists(st.tuples(st.booleans(), st.sampled_from(ITEMS), st.integers(1, 2))))
def test_any_chain_of_verbs_equals_doing_it_to_each_table(steps):
    imputations = impute(pd.DataFrame(COLUMNS), m=3)
    tables = list(imputations)
    for number, (is_filter, item, level) in enumerate(steps[:4]):
        if is_filter:
            imputations = imputations.filter(lambda t, i=item, x=level: t[i] > x)
            tables = [table[table[item] > level] for table in tables]
        else:
            column = {f"n{number % 2}": lambda t, i=item: t[i].rank(method="first").astype(int)}
            imputations = imputations.assign(**column)
            tables = [table.assign(**column) for table in tables]
    for ours, expected in zip(imputations, tables, strict=True):
        pd.testing.assert_frame_equal(ours, expected)


@pytest.mark.parametrize("reverse", [["d"], "auto"])
def test_a_subgroups_keying_survives_a_long_table_and_a_reassigned_item(reverse):
    book = Codebook(scales={"mood": ITEMS}, reverse=reverse)
    low = impute(pd.DataFrame(COLUMNS), book).filter(COLUMNS["d"] <= 2)
    expected = 6 - COLUMNS["d"][COLUMNS["d"] <= 2].mean()
    for same in (
        Imputations.from_long(low.to_long(), low.codebook),
        low.assign(d=lambda t: t["d"]),
    ):
        assert inference.pool_means(same).estimate[3] == pytest.approx(expected)


def test_another_codebook_keeps_the_not_applicable_codes():
    table = pd.DataFrame({"a": [1, 2, 3, 4], "b": [2, 4, -1, -1]})
    only_b = impute(table, Codebook(not_applicable=[-1])).with_codebook(Codebook(items=["b"]))
    assert inference.pool_means(only_b).estimate == [3]


def test_columns_of_one_name_and_two_meanings_are_not_joined():
    runs = [impute(pd.DataFrame(COLUMNS), seed=seed) for seed in (0, 1)]
    with pytest.raises(ValueError, match="values or missing cells of 'mood'"):
        Imputations.concat([runs[0].with_scores(), runs[1].with_scores("sum")])


def test_a_column_of_intervals_goes_into_a_workbook_as_text(tmp_path):
    banded = impute(pd.DataFrame(COLUMNS)).assign(band=lambda t: pd.cut(t["a"], [0, 2, 5]))
    io.write_imputations(banded, tmp_path / "long.xlsx")
    assert set(io.read_survey(tmp_path / "long.xlsx")["band"].dropna()) == {"(0, 2]", "(2, 5]"}
