import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_itemimpute import MultipleImputer, TwoWayImputer
from sklearn_itemimpute.inference import pool
from tests.helpers import likert
from tests.inference.peer_values import COVARIANCES, DF_COMPLETE, ESTIMATES, RUBIN


def test_matches_mice():
    pooled = pool(ESTIMATES, COVARIANCES.diagonal(axis1=1, axis2=2), df_complete=DF_COMPLETE)
    ours = {
        "estimate": pooled.estimate,
        "ubar": pooled.within,
        "b": pooled.between,
        "t": pooled.std_error**2,
        "df": pooled.df,
        "riv": pooled.riv,
        "fmi": pooled.fmi,
    }
    for name, expected in RUBIN.items():
        assert_allclose(ours[name], expected, rtol=1e-6, err_msg=name)


def test_worked_example_with_infinite_complete_df():
    pooled = pool([1, 2, 3], [2, 2, 2], confidence=0.9)
    total, riv = 2 + 4 / 3, 2 / 3
    df = 2 * (1 + 1 / riv) ** 2
    assert pooled.df == pytest.approx(df)
    assert (pooled.ci_low, pooled.ci_high) == pytest.approx(
        stats.t.interval(0.9, df, 2, total**0.5)
    )
    assert pooled.p_value == pytest.approx(2 * stats.t.sf(2 / total**0.5, df))
    assert pooled.mc_error == pytest.approx(3**-0.5)
    assert pooled.efficiency == pytest.approx(1 / (1 + (riv + 2 / (df + 3)) / (riv + 1) / 3))


def test_equal_estimates_give_the_complete_data_result():
    pooled = pool([0.1] * 7, [0.04] * 7)
    assert (pooled.estimate, pooled.between, pooled.fmi, pooled.df) == (0.1, 0, 0, np.inf)
    assert pooled.ci_high == pytest.approx(0.1 + 1.959964 * 0.2)


@given(
    results=st.lists(st.tuples(st.floats(-1e3, 1e3), st.floats(0, 1e3)), min_size=2, max_size=8),
    df_complete=st.sampled_from([1, 30, np.inf]),
)
def test_results_are_coherent_for_any_input(results, df_complete):
    pooled = pool(*zip(*results, strict=True), df_complete=df_complete)
    assert pooled.ci_low <= pooled.estimate <= pooled.ci_high
    assert 0 <= pooled.fmi <= 1
    assert 0 <= pooled.p_value <= 1
    assert 0 < pooled.df <= df_complete


def test_prints_names_and_how_many_imputations_would_do():
    estimates = [pd.Series({"<b>": value}) for value in (1.0, 2.0, 3.0)]
    pooled = pool(estimates, [[2.0]] * 3)
    # The missing information is 0.4, and at most 0.7676: 1 + (0.7676 / 0.05)² / 2 = 118.8.
    assert "use 119 imputations" in repr(pooled)
    assert "&lt;b&gt;" in pooled._repr_html_()
    assert pooled.to_frame().loc["<b>", "estimate"] == 2
    assert "von Hippel" not in repr(pool([1, 1.01, 1], [2, 2, 2]))


def test_misuse_says_what_to_pass():
    imputations = MultipleImputer(TwoWayImputer(), n_imputations=2).fit_impute(likert())
    with pytest.raises(ValueError, match="at least 2 imputations"):
        pool([1.0], [0.1])
    for tables in (imputations, [pd.DataFrame(table) for table in imputations], list(imputations)):
        with pytest.raises(TypeError, match="not the completed tables"):
            pool(tables, tables)
    with pytest.raises(ValueError, match="the diagonal"):
        pool(ESTIMATES, COVARIANCES)
    with pytest.raises(ValueError, match="NaN or infinity for imputation 2"):
        pool([1, np.nan], [1, 1])
    with pytest.raises(ValueError, match="different terms"):
        pool([pd.Series({"a": 1, "b": 2}), pd.Series({"b": 1, "a": 2})], np.ones((2, 2)))


def test_a_matrix_of_estimates_keeps_its_shape():
    estimates = np.random.default_rng(0).normal(size=(4, 2, 3))
    pooled = pool(estimates, np.ones((4, 2, 3)))
    assert_allclose(pooled.estimate, estimates.mean(axis=0))
    assert pooled.to_frame()["estimate"].iloc[4] == pooled.estimate[1, 1]
