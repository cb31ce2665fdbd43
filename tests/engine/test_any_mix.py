"""What must hold for any mix of the codebook's design fields, with any method."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sklearn_itemimpute import Codebook, Imputations, JointItemImputer, MultipleImputer
from sklearn_itemimpute.cli import main
from sklearn_itemimpute.engine._info import known_methods
from sklearn_itemimpute.inference import pool_alpha
from sklearn_itemimpute.io import read_survey, write_imputations
from tests.studies import MOOD, hide, panel

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

ITEMS = [*MOOD, "sex", "hours", "smokes", "tried", "tries"]
BASE = {
    "items": ITEMS,
    "scales": {"mood": MOOD},
    "reverse": ["m2"],
    "categories": {"smokes": ["no", "yes"], "sex": ["f", "m"], "m2": [1, 2, 3, 4, 5]},
}
FIELDS = [
    {"by": "arm"},
    {"person": "id", "wave": "month"},
    {"cluster": "clinic"},
    {"weight": "weight"},
    {"stratum": "region"},
    {"applies_if": {"tries": {"tried": [1]}, "tried": {"smokes": ["yes"]}}},
    {"bounds": {"hours": [0, 10]}},
    {"derived": {"total": {"sum": "mood"}}},
    {"min_answered": 3},
]
EVERYTHING = Codebook(**BASE, **{key: value for each in FIELDS for key, value in each.items()})


def survey(seed=0):
    rng = np.random.default_rng(seed)
    table = hide(panel(rng), ITEMS, 0.2, rng)
    table.loc[table["id"] == "p7", ITEMS] = np.nan
    table["total"] = table["total"].mask(table[MOOD].isna().any(axis=1))
    return table.sample(frac=0.9, random_state=seed)


def assert_follows(book, table, completed):
    assert completed.index.equals(table.index)
    assert_frame_equal(completed.where(table.notna()), table, check_dtype=False)
    counts = table[ITEMS].notna().sum(axis=1)
    counts = counts.groupby(table["id"]).transform("sum") if book.person else counts
    left_out = counts < (book.min_answered or 0)
    assert completed[left_out].isna().equals(table[left_out].isna())
    done = completed[~left_out]
    assert done[ITEMS[:-2]].notna().all().all()
    assert done["tried"].notna().equals((done["smokes"] == "yes") | (not book.applies_if))
    assert done["tries"].notna().equals((done["tried"] == 1) | (not book.applies_if))
    if book.bounds:
        assert done["hours"].between(0, 10).all()
    if book.derived:
        np.testing.assert_allclose(
            done["total"], done["m1"] + 6 - done["m2"] + done["m3"] + done["m4"]
        )
    if book.person:
        assert done.groupby("id")["sex"].nunique().max() == 1


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    chosen=st.lists(st.booleans(), min_size=len(FIELDS), max_size=len(FIELDS)),
    method=st.sampled_from(sorted(known_methods(only_ours=True))),
    fill=st.sampled_from(["draw", "draw", "mode", "mean"]),
    seed=st.integers(0, 1000),
)
def test_the_completed_table_follows_its_codebook(chosen, method, fill, seed):
    fields = {k: v for each, on in zip(FIELDS, chosen, strict=True) if on for k, v in each.items()}
    book, table = Codebook(**BASE, **fields), survey(seed)
    imputer = known_methods()[method](book, fill=fill, random_state=seed)
    assert_follows(book, table, imputer.fit_transform(table))
    new = survey(seed + 1).iloc[:25].replace({"clinic": {0: 99}, "arm": {"control": "other"}})
    assert_follows(book, new, imputer.transform(new))


@pytest.fixture(scope="module")
def multiple():
    return MultipleImputer(JointItemImputer(EVERYTHING), n_imputations=4, random_state=0).fit(
        survey()
    )


def test_each_imputation_their_average_and_a_shift_follow_it(multiple):
    imputations = multiple.impute(survey())
    shifted = imputations.shift(0.5, random_state=0)
    for completed in [*imputations, *shifted, multiple.transform(survey())]:
        assert_follows(EVERYTHING, survey(), completed)
    assert len({each["tried"].isna().sum() for each in imputations}) > 1
    assert 0.7 < pool_alpha(imputations).estimate[0] < 1


def test_workers_pickles_and_polars_give_the_same_tables(multiple):
    expected = multiple.impute(survey())[3]
    parallel = MultipleImputer(multiple.imputer, n_imputations=4, n_jobs=2, random_state=0)
    assert_frame_equal(parallel.fit_impute(survey())[3], expected)
    assert_frame_equal(pickle.loads(pickle.dumps(multiple)).impute(survey())[3], expected)
    in_polars = parallel.set_params(n_jobs=1).fit_impute(pl.from_pandas(survey()))[3]
    through_polars = pl.from_pandas(expected).to_pandas()  # Spells a blank in text as polars does.
    assert_frame_equal(in_polars.to_pandas(), through_polars, check_dtype=False)


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".sav", ".dta"])
def test_the_codebook_and_the_long_file_come_back(multiple, tmp_path, suffix):
    EVERYTHING.to_toml(tmp_path / "book.toml")
    assert Codebook.from_toml(tmp_path / "book.toml") == EVERYTHING
    imputations, path = multiple.impute(survey()), tmp_path / f"long{suffix}"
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
    assert_follows(EVERYTHING, table, long[long[".imp"] == 2].iloc[:, 2:].reset_index(drop=True))


def test_grid_search_over_clusters_that_fit_never_saw():
    table = survey()
    outcome = panel(np.random.default_rng(0))["total"][table.index]
    items = FunctionTransformer(lambda each: each[MOOD].fillna(3))
    pipeline = make_pipeline(JointItemImputer(EVERYTHING, random_state=0), items, Ridge())
    grid = {"jointitemimputer__fill": ["draw", "mean"]}
    search = GridSearchCV(pipeline, grid, cv=GroupKFold(3), error_score="raise")
    search.fit(table, outcome, groups=table["clinic"])
    assert search.best_params_ == {"jointitemimputer__fill": "mean"}
    assert search.best_score_ > 0.8


def test_a_point_estimate_depends_only_on_the_rows_of_its_cluster():
    imputer, new = JointItemImputer(EVERYTHING, fill="mean").fit(survey()), survey(1)
    new["clinic"] += 3
    together = imputer.transform(new)
    for _, rows in new.groupby("clinic"):
        assert_frame_equal(imputer.transform(rows), together.loc[rows.index], check_dtype=False)


def test_no_rows_give_no_rows(multiple):
    for imputer in (multiple, multiple.imputers_[0]):
        assert imputer.transform(survey()[:0]).shape == survey()[:0].shape


@settings(max_examples=25)
@given(
    chosen=st.lists(st.booleans(), min_size=len(FIELDS), max_size=len(FIELDS)),
    method=st.sampled_from(["joint", "joint", "normal", "two-way", "mca"]),
)
def test_draws_depend_only_on_the_rows_of_their_cluster_in_any_order(chosen, method):
    fields = {k: v for each, on in zip(FIELDS, chosen, strict=True) if on for k, v in each.items()}
    imputer = known_methods()[method](Codebook(**BASE, **fields), random_state=0).fit(survey())
    new = survey(1).assign(clinic=lambda table: table["clinic"] + 3)
    new = new[~new.duplicated(ITEMS, keep=False)]
    together = imputer.transform(new)
    for _, rows in new[::-1].groupby(new["clinic"] % 2):
        assert_frame_equal(imputer.transform(rows), together.loc[rows.index], check_dtype=False)
