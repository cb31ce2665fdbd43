import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, SimpleImputer

from benchmarks.design_studies import simulated_designs
from sklearn_itemimpute import (
    Codebook,
    ItemImputeWarning,
    JointItemImputer,
    MultipleImputer,
    RandomImputer,
    TwoWayImputer,
)
from tests.helpers import assert_completed, likert

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_the_backend_does_not_change_the_numbers(backend):
    multiple = MultipleImputer(n_imputations=4, random_state=0)
    expected = list(multiple.fit_impute(likert()))
    with joblib.parallel_config(backend=backend, n_jobs=2):
        assert_array_equal(list(multiple.fit_impute(likert())), expected)


def test_transform_averages_numbers_and_votes_on_labels():
    table = pd.DataFrame({"n": pd.array([1, 5, None], "Int8"), "w": ["yes", "no", None]})
    multiple = MultipleImputer(RandomImputer(), n_imputations=7, random_state=0).fit(table)
    draws = pd.concat([each.iloc[[2]] for each in multiple.impute(table)])
    assert multiple.transform(table).iloc[2].tolist() == [draws["n"].mean(), draws["w"].mode()[0]]


def test_wraps_iterative_imputer(make_frame):
    X = likert()
    table = make_frame(dict(zip("abcd", X.T, strict=True)))
    imputer = IterativeImputer(sample_posterior=True, max_iter=2)
    multiple = MultipleImputer(imputer, n_imputations=3, random_state=0)
    imputations = multiple.fit_impute(table)
    assert type(imputations[0]) is type(table)
    assert_completed(X, imputations[0].to_numpy())
    assert not imputations[0].equals(imputations[1])
    assert multiple.impute(table)[2].equals(imputations[2])
    assert_allclose(
        multiple.transform(table), np.mean([each.to_numpy() for each in imputations], 0)
    )


@pytest.mark.parametrize("imputer", [SimpleImputer(), TwoWayImputer(fill="mean")])
def test_warns_when_all_tables_are_equal(imputer):
    with pytest.warns(ItemImputeWarning, match="All 3 completed tables are equal"):
        MultipleImputer(imputer, n_imputations=3).fit_impute(likert())


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_data_problem_is_reported_once(n_jobs):
    X = likert()
    X[:, 0] = np.nan
    with pytest.warns(ItemImputeWarning, match="Nobody answered") as caught:
        MultipleImputer(n_imputations=4, n_jobs=n_jobs).fit_impute(X)
    assert len(caught) == 1
    assert caught[0].filename == __file__


def test_verbose_shows_progress(capsys):
    MultipleImputer(n_imputations=2, verbose=1).fit(likert())
    assert "Imputing" in capsys.readouterr().err


def test_misuse_is_explained():
    with pytest.raises(TypeError, match="imputer must be an imputer"):
        MultipleImputer(Codebook()).fit(likert())
    with pytest.raises(ValueError, match="add_indicator=False"):
        MultipleImputer(SimpleImputer(add_indicator=True)).fit_impute(likert())


@pytest.mark.parametrize("name", ["Moderation", "Cluster trial"])
def test_threads_that_share_a_designs_work_give_the_same_numbers(name):
    study = simulated_designs()[name]
    table = study.draw(np.random.default_rng(0))[1]
    multiple = MultipleImputer(JointItemImputer(study.codebook), n_imputations=8, random_state=0)
    expected = list(multiple.fit_impute(table))
    assert_array_equal(list(multiple.set_params(n_jobs=4).fit_impute(table)), expected)
