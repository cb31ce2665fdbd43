"""MultipleImputer on a Dask cluster that runs on the loopback address."""

import os

import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_array_equal

from sklearn_itemimpute import MultipleImputer, TwoWayImputer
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
    multiple = MultipleImputer(imputer_class(), n_imputations=3, random_state=0)
    expected = list(multiple.fit_impute(X))
    with joblib.parallel_config(backend="dask", n_jobs=-1):
        assert_array_equal(list(multiple.set_params(verbose=1).fit_impute(X)), expected)


@pytest.mark.usefixtures("client")
def test_a_table_is_completed_part_by_part():
    table = pd.DataFrame(likert(400), columns=list("abcd"))
    imputer = TwoWayImputer(fill="mean").fit(table.sample(100, random_state=0))
    parts = dd.from_pandas(table, npartitions=4).map_partitions(
        imputer.transform, meta=table.iloc[:0]
    )
    pd.testing.assert_frame_equal(parts.compute(), imputer.transform(table))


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
