"""Dask frames, and a Dask cluster that runs on the loopback address."""

import os

import dask
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_array_equal
from sklearn.pipeline import make_pipeline

from sklearn_itemimpute import (
    Codebook,
    Imputations,
    ItemImputeWarning,
    JointItemImputer,
    MultipleImputer,
    ScaleScorer,
    TwoWayImputer,
)
from sklearn_itemimpute.inference import pool_means
from sklearn_itemimpute.psychometrics import cronbach_alpha
from sklearn_itemimpute.table import _dask
from tests.helpers import likert

# Closing a cluster, or losing a worker, leaves sockets for the garbage collector.
pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings(
        "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
    ),
]


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    options |= {"host": "127.0.0.1", "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=True) as connected:
        yield connected


@pytest.mark.usefixtures("client")
def test_a_cluster_gives_the_same_numbers(imputer_class):
    X = likert() + np.array([0, 0, 0, 0.25])
    multiple = MultipleImputer(imputer_class(), n_imputations=3, random_state=0, check_model=False)
    expected = list(multiple.fit_impute(X))
    with joblib.parallel_config(backend="dask", n_jobs=-1):
        assert_array_equal(list(multiple.set_params(verbose=1).fit_impute(X)), expected)


@pytest.mark.usefixtures("client")
def test_a_worker_that_dies_changes_nothing(tmp_path):
    marker = tmp_path / "died"

    class DiesOnce(TwoWayImputer):
        def _fit(self, data, shared, rng):
            if not marker.exists():
                marker.touch()
                os._exit(1)
            super()._fit(data, shared, rng)

    X = likert(2000)
    expected = list(MultipleImputer(TwoWayImputer(), n_imputations=6, random_state=0).fit_impute(X))
    with joblib.parallel_config(backend="dask", n_jobs=-1):
        tables = list(MultipleImputer(DiesOnce(), n_imputations=6, random_state=0).fit_impute(X))
    assert marker.exists()
    assert_array_equal(tables, expected)


TABLE = pd.DataFrame(likert(400), columns=list("abcd"))


@pytest.fixture
def in_this_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.mark.usefixtures("in_this_thread")
def test_a_pipeline_gives_a_lazy_frame_of_the_same_means_despite_an_empty_partition():
    book, frame = Codebook(scales={"s": list("abcd")}), dd.from_pandas(TABLE, npartitions=4)
    pipeline = make_pipeline(JointItemImputer(book, fill="mean"), ScaleScorer(book))
    lazy = pipeline.fit_transform(frame.map_partitions(lambda x: x[x.index >= 100]))
    assert isinstance(lazy, dd.DataFrame)
    pd.testing.assert_frame_equal(lazy.compute(), pipeline.fit_transform(TABLE[100:]))


@pytest.mark.usefixtures("in_this_thread")
def test_equal_partitions_get_other_draws_and_those_repeat():
    frame = dd.from_pandas(pd.concat([TABLE] * 2, ignore_index=True), npartitions=2)
    lazy = JointItemImputer(random_state=0).fit_transform(frame)
    first, second = (x.to_numpy()[TABLE.isna()] for x in dask.compute(*lazy.partitions))
    assert 0.3 < np.mean(first != second) < 0.8
    again = JointItemImputer(random_state=0).fit_transform(frame)
    pd.testing.assert_series_equal(again["a"].compute(), lazy.compute()["a"])


@pytest.mark.usefixtures("in_this_thread")
def test_the_sample_is_bounded_and_has_whole_clusters_and_every_answer(monkeypatch):
    monkeypatch.setattr(_dask, "SAMPLE_ROWS", 60)
    table = TABLE.assign(team=np.arange(400) % 100, kind="usual", pay=np.arange(400) / 3)
    table.loc[333, ["a", "kind"]] = 7.0, "rare"
    sample = _dask.sample_of(dd.from_pandas(table, npartitions=20), Codebook(cluster="team"))
    assert 56 <= len(sample) <= 60 + 4 * 6
    assert set(sample["team"].value_counts()) == {4}
    assert (sample["a"].max(), sample["kind"].nunique(), sample["pay"].max()) == (7, 2, 133)


@pytest.mark.usefixtures("in_this_thread")
def test_a_cluster_in_two_partitions_is_refused_until_it_is_shuffled():
    frame = dd.from_pandas(TABLE.assign(team=np.arange(400) % 40), npartitions=3)
    imputer = JointItemImputer(Codebook(cluster="team"), random_state=0).fit(frame)
    with pytest.raises(ValueError, match=r"shuffle\(on='team', shuffle_method='tasks'\)"):
        imputer.transform(frame).compute()
    shuffled = frame.shuffle(on="team", shuffle_method="tasks")
    assert imputer.transform(shuffled).compute().notna().all(axis=None)


@pytest.mark.usefixtures("in_this_thread")
def test_a_step_that_needs_the_whole_frame_says_so():
    with pytest.warns(ItemImputeWarning, match="loaded whole"):
        cronbach_alpha(dd.from_pandas(TABLE.dropna(), npartitions=2))


@pytest.mark.usefixtures("client")
def test_the_long_frame_reaches_parquet_though_a_worker_is_lost(tmp_path):
    marker, frame = tmp_path / "died", dd.from_pandas(TABLE, npartitions=4)

    def dies_once(part):
        if len(part) > 2 and not marker.exists():
            marker.touch()
            os._exit(1)
        return part

    multiple = MultipleImputer(JointItemImputer(), n_imputations=3, random_state=0).fit(frame)
    multiple.impute(frame.map_partitions(dies_once)).to_parquet(tmp_path / "long")
    long = pd.read_parquet(tmp_path / "long")
    assert marker.exists()
    assert_array_equal(long, multiple.impute(frame).compute(scheduler="synchronous"))
    imputations = Imputations.from_long(long)
    assert_array_equal(imputations.original, TABLE)
    assert np.allclose(pool_means(imputations).estimate, TABLE.mean(), atol=0.1)


def test_new_rows_may_lack_the_weight_column():
    table = pd.DataFrame(likert(60, 3)).add_prefix("q")
    imputer = JointItemImputer(Codebook(weight="w"), fill="mean")
    imputer.fit(table.assign(w=1.0 + np.arange(60) % 3))
    lazy = imputer.transform(dd.from_pandas(table, npartitions=2))
    pd.testing.assert_frame_equal(lazy.compute(scheduler="sync"), imputer.transform(table))
