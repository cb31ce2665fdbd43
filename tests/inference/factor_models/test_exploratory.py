"""Exploratory factor analysis. against_r.R prints the figures of psych and lavaan."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_itemimpute import Codebook, ItemImputeWarning, MultipleImputer, plot
from sklearn_itemimpute.inference import pool_cfa, pool_efa
from sklearn_itemimpute.psychometrics import parallel_analysis
from tests.inference import peer_case
from tests.inference.by_hand import imputations_of


def complete(table, **fields):
    return imputations_of([table, table], Codebook(**fields))


def bfi():
    return complete(peer_case.imputations()[0], scales=peer_case.SCALES)


def with_factors(n_factors, n=400, seed=0, loading=0.7):
    rng = np.random.default_rng(seed)
    common = np.repeat(rng.normal(size=(n, n_factors)), 12 // n_factors, axis=1)
    scores = loading * common + np.sqrt(1 - loading**2) * rng.normal(size=(n, 12))
    return pd.DataFrame(scores).add_prefix("q")


def test_maximum_likelihood_with_oblimin_is_psychs():
    result = pool_efa(bfi(), 2)
    assert_allclose(result.communalities[[0, 3, 7]], [0.553975, 0.386895, 0.236827], atol=1e-4)
    assert_allclose(
        result.loadings[[0, 3, 7]],
        [[0.0530, 0.7533], [-0.5013, 0.2800], [0.4968, 0.1177]],
        atol=1e-3,
    )
    assert result.factor_correlations[0, 1] == pytest.approx(-0.2039, abs=1e-3)
    assert result.explained_variance.sum() == pytest.approx(result.communalities.mean())


def test_least_squares_on_polychorics_with_varimax_is_psychs():
    result = pool_efa(bfi(), 2, ordinal=True, rotation="varimax")
    assert_allclose(result.communalities[[0, 3, 7]], [0.591567, 0.430131, 0.288678], atol=1e-4)
    assert_allclose(
        result.loadings[[0, 3, 7]],
        [[0.0688, 0.7661], [-0.4924, 0.4332], [0.5368, 0.0229]],
        atol=1e-3,
    )


@pytest.mark.parametrize(("ordinal", "statistic"), [(False, 64.24005), (True, 72.04690)])
def test_the_test_of_fit_is_lavaans_mlm_or_ulsmv(ordinal, statistic):
    fit = pool_efa(bfi(), 2, ordinal=ordinal).fit
    assert fit.df == 26
    assert fit.statistic == pytest.approx(statistic, rel=0.005)


def test_one_factor_is_the_confirmatory_model_also_with_missing_answers():
    imputations = peer_case.imputations(weight="w", stratum="h", cluster="psu")
    explored = pool_efa(imputations, 1, items=peer_case.SCALES["N"])
    confirmed = pool_cfa(imputations, ["N"])
    assert_allclose(explored.loadings[:, 0], confirmed.loadings.estimate, rtol=1e-4)
    assert_allclose(explored.fit.to_frame(), confirmed.fit.to_frame(), rtol=1e-4)


@pytest.mark.parametrize("n_factors", [1, 2, 4])
def test_parallel_analysis_counts_the_factors_in_any_units(n_factors):
    table = with_factors(n_factors)
    result, scaled = (
        pool_efa(complete(x), random_state=0) for x in (table, table * 9.0 ** np.arange(-6, 6))
    )
    assert result.n_factors == n_factors
    assert_allclose(scaled.loadings, result.loadings, atol=1e-4)
    ax = plot.scree(result)
    assert_allclose(ax.lines[0].get_ydata(), np.linalg.eigvalsh(table.corr())[::-1])
    plt.close(ax.figure)


@pytest.mark.filterwarnings("ignore::sklearn_itemimpute.ItemImputeWarning")
def test_imputing_unrelated_items_adds_no_factors():
    ours = usual = 0
    for seed in range(8):
        table = with_factors(1, 600, seed, loading=0)
        survey = table.mask(np.random.default_rng(seed).random(table.shape) < 0.35)
        imputations = MultipleImputer(
            n_imputations=8, random_state=0, check_model=False
        ).fit_impute(survey)
        result = pool_efa(imputations, 1, random_state=0)
        ours += result.eigenvalues[0] > result.reference_eigenvalues[0]
        usual += parallel_analysis(np.mean([x.corr() for x in imputations], axis=0), 600) > 1
    assert ours <= 1
    assert usual >= 6


def test_copies_of_a_person_in_a_cluster_count_once_in_the_reference():
    table = with_factors(2)
    copies = table.loc[table.index.repeat(4)].rename_axis("id").reset_index()
    alone, clustered = (
        pool_efa(x, random_state=0).reference_eigenvalues
        for x in (complete(table), complete(copies, cluster="id"))
    )
    assert_allclose(clustered, alone, atol=0.03)


def test_groups_may_have_different_numbers_of_factors():
    table = pd.concat([with_factors(1), with_factors(3)], keys=[0, 1], names=["group", "row"])
    result = pool_efa(
        complete(table.reset_index().drop(columns="row"), by="group"), by="group", random_state=0
    )
    assert [group.n_factors for group in result.values()] == [1, 3]
    assert list(result.to_frame()["factor_3"].isna()) == [True] * 12 + [False] * 12


@pytest.mark.filterwarnings("ignore:The factors explain all")
def test_unrelated_items_are_said_to_have_no_factor():
    with pytest.warns(ItemImputeWarning, match="finds no factor"):
        pool_efa(complete(with_factors(1, loading=0)), random_state=0)


def test_a_heywood_case_names_its_item():
    correlations = [[1, 0.8, 0.8], [0.8, 1, 0.4], [0.8, 0.4, 1]]
    table = np.random.default_rng(0).multivariate_normal([0, 0, 0], correlations, 500)
    with pytest.warns(ItemImputeWarning, match="all of the variance of 'x'.*Heywood"):
        pool_efa(complete(pd.DataFrame(table, columns=[*"xyz"])))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n_factors": 7}, "7 factors is not identified by 10 items. Ask for at most 6"),
        ({"n_factors": "many"}, "n_factors must be"),
        ({"items": ["N1", "N2"]}, "at least 3 items"),
        ({"items": ["N1", "N2", "N9"]}, "no ordered item called 'N9'"),
    ],
)
def test_bad_arguments_are_explained(arguments, message):
    with pytest.raises(ValueError, match=message):
        pool_efa(bfi(), **arguments)
