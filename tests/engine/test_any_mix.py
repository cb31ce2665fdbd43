"""A codebook with all the design fields at once. ``test_combinations.py`` draws a few of them."""

import pickle
from itertools import product

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pandas.testing import assert_frame_equal
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sklearn_itemimpute import (
    Codebook,
    Imputations,
    JointItemImputer,
    MultipleImputer,
    MultivariateNormalImputer,
    TwoWayImputer,
)
from sklearn_itemimpute.cli import main
from sklearn_itemimpute.inference import pool_alpha
from sklearn_itemimpute.io import read_survey, write_imputations
from tests.helpers import IMPUTERS
from tests.studies import MOOD, hide, panel

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

ITEMS = [*MOOD, "sex", "hours", "smokes", "tried", "tries"]
EVERYTHING = Codebook(
    items=ITEMS,
    scales={"mood": MOOD},
    reverse=["m2"],
    categories={"smokes": ["no", "yes"], "sex": ["f", "m"], "m2": [1, 2, 3, 4, 5]},
    by="arm",
    person="id",
    wave="month",
    cluster="clinic",
    weight="weight",
    stratum="region",
    applies_if={"tries": {"tried": [1]}, "tried": {"smokes": ["yes"]}},
    bounds={"hours": [0, 10]},
    derived={"total": {"sum": "mood"}},
    min_answered=3,
)


def survey(seed=0):
    rng = np.random.default_rng(seed)
    table = hide(panel(rng), ITEMS, 0.2, rng)
    table.loc[table["id"] == "p7", ITEMS] = np.nan
    table["total"] = table["total"].mask(table[MOOD].isna().any(axis=1))
    return table.sample(frac=0.9, random_state=seed)


def assert_follows_the_codebook(table, completed):
    assert completed.index.equals(table.index)
    assert_frame_equal(completed.where(table.notna()), table, check_dtype=False)
    n_answers = table[ITEMS].count(axis=1).groupby(table["id"]).transform("sum")
    left_out = n_answers < EVERYTHING.min_answered
    assert completed[left_out].isna().equals(table[left_out].isna())
    done = completed[~left_out]
    assert done[ITEMS[:-2]].notna().all().all()
    assert done["tried"].notna().equals(done["smokes"] == "yes")
    assert done["tries"].notna().equals(done["tried"] == 1)
    assert done["hours"].between(0, 10).all()
    np.testing.assert_allclose(done["total"], done["m1"] + 6 - done["m2"] + done["m3"] + done["m4"])
    assert done.groupby("id")["sex"].nunique().max() == 1


@pytest.mark.parametrize(
    ("method", "fill"),
    [
        *product(IMPUTERS, ["draw"]),
        *product([JointItemImputer, MultivariateNormalImputer, TwoWayImputer], ["mode", "mean"]),
    ],
)
def test_any_method_follows_it_and_a_row_depends_only_on_its_cluster(method, fill):
    imputer = method(EVERYTHING, fill=fill, random_state=0)
    assert_follows_the_codebook(survey(), imputer.fit_transform(survey()))

    new = survey(1).replace({"arm": {"control": "other"}})
    new["clinic"] += 3
    if fill == "draw":
        new = new[~new.duplicated(ITEMS, keep=False)]  # Identical rows may swap their draws.
    together = imputer.transform(new)
    assert_follows_the_codebook(new, together)
    for _, rows in new[::-1].groupby(new["clinic"] % 2):
        assert_frame_equal(imputer.transform(rows), together.loc[rows.index], check_dtype=False)


@pytest.fixture(scope="module")
def multiple():
    imputer = MultipleImputer(JointItemImputer(EVERYTHING), n_imputations=4, random_state=0)
    return imputer.fit(survey())


@pytest.fixture(scope="module")
def imputations(multiple):
    return multiple.impute(survey())


def test_each_imputation_their_average_and_a_shift_follow_it(multiple, imputations):
    shifted = imputations.shift(0.5, random_state=0)
    for completed in [*imputations, *shifted, multiple.transform(survey())]:
        assert_follows_the_codebook(survey(), completed)
    assert len({each["tried"].isna().sum() for each in imputations}) > 1
    assert 0.7 < pool_alpha(imputations).estimate[0] < 1


def test_workers_pickles_and_polars_give_the_same_tables(multiple, imputations):
    expected = imputations[1]
    parallel = clone(multiple).set_params(n_imputations=2, n_jobs=2, check_model=False)
    assert_frame_equal(parallel.fit_impute(survey())[1], expected)
    assert_frame_equal(pickle.loads(pickle.dumps(multiple)).impute(survey())[1], expected)
    in_polars = parallel.set_params(n_jobs=1).fit_impute(pl.from_pandas(survey()))[1]
    through_polars = pl.from_pandas(expected).to_pandas()  # Spells a blank in text as polars does.
    assert_frame_equal(in_polars.to_pandas(), through_polars, check_dtype=False)


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".sav", ".dta"])
def test_the_codebook_and_the_long_file_come_back(imputations, tmp_path, suffix):
    EVERYTHING.to_toml(tmp_path / "book.toml")
    assert Codebook.from_toml(tmp_path / "book.toml") == EVERYTHING
    path = tmp_path / f"long{suffix}"
    write_imputations(imputations, path)
    again = Imputations.from_long(read_survey(path, EVERYTHING), EVERYTHING)
    for before, after in zip(imputations, again, strict=True):
        numbers = [*MOOD, "total", "hours", "tried", "tries"]
        np.testing.assert_allclose(after[numbers].astype(float), before[numbers])
        assert after["smokes"].dropna().tolist() == before["smokes"].dropna().tolist()


def test_the_command_follows_it(tmp_path):
    EVERYTHING.to_toml(tmp_path / "book.toml")
    survey().to_csv(tmp_path / "trial.csv", index=False)
    options = ["--codebook", tmp_path / "book.toml", "-m", "2", "--report", tmp_path / "r.html"]
    assert main([str(each) for each in (tmp_path / "trial.csv", *options)]) == 0
    long, table = (pd.read_csv(tmp_path / name) for name in ("trial_imputed.csv", "trial.csv"))
    assert_follows_the_codebook(table, long[long[".imp"] == 2].iloc[:, 2:].reset_index(drop=True))


def test_grid_search_over_clusters_that_fit_never_saw():
    table = survey()
    outcome = panel(np.random.default_rng(0))["total"][table.index]
    items = FunctionTransformer(lambda each: each[MOOD].fillna(3))
    pipeline = make_pipeline(JointItemImputer(EVERYTHING, random_state=0), items, Ridge())
    grid = {"jointitemimputer__fill": ["draw", "mean"]}
    search = GridSearchCV(pipeline, grid, cv=GroupKFold(3), refit=False, error_score="raise")
    search.fit(table, outcome, groups=table["clinic"])
    assert search.best_params_ == {"jointitemimputer__fill": "mean"}
    assert search.best_score_ > 0.8


def test_no_rows_give_no_rows(multiple):
    for imputer in (multiple, multiple.imputers_[0]):
        assert imputer.transform(survey()[:0]).shape == survey()[:0].shape
