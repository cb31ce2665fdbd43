"""Polychoric correlations and ordinal factor models. against_r.R prints lavaan's figures."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

from sklearn_itemimpute import Codebook, ItemImputeWarning, MultipleImputer, TwoWayImputer, plot
from sklearn_itemimpute.inference import pool_cfa, pool_correlations
from sklearn_itemimpute.inference.factor_models._least_squares_fit import _between_square
from sklearn_itemimpute.psychometrics import Polychorics
from tests.inference import peer_case
from tests.inference.by_hand import imputations_of, observed_df

ITEMS = [*"abcde"]
SCALES = {"f": ITEMS}
CUTS = [0.2, 0.9, 1.5]


def skewed(n=500, seed=0, cuts=CUTS):
    """Return items that load .7 on one factor."""
    rng = np.random.default_rng(seed)
    latent = 0.7 * rng.normal(size=(n, 1)) + np.sqrt(0.51) * rng.normal(size=(n, 5))
    return pd.DataFrame(1.0 * np.searchsorted(cuts, latent), columns=ITEMS)


def complete(table, **fields):
    return imputations_of([table, table], Codebook(**{"scales": SCALES, **fields}))


def bfi():
    return complete(peer_case.imputations()[0], scales=peer_case.SCALES)


def from_counts(counts):
    rows, columns = np.indices(np.shape(counts)).reshape(2, -1)
    return np.repeat(np.column_stack([rows, columns]), np.ravel(counts), axis=0).astype(float)


def test_a_table_split_at_the_medians_has_sheppards_correlation():
    scores = from_counts([[40, 10], [10, 40]])
    assert Polychorics(scores, np.ones(100)).matrix[0, 1] == pytest.approx(np.cos(np.pi / 5))


@given(st.lists(st.lists(st.integers(1, 60), min_size=3, max_size=3), min_size=2, max_size=3))
def test_a_polychoric_correlation_maximises_the_likelihood_of_its_table(counts):
    counts = np.array(counts)
    rows, columns = (
        stats.norm.ppf(np.append(0, counts.sum(axis).cumsum()) / counts.sum()).clip(-8, 8)
        for axis in (1, 0)
    )
    nodes, node_weights = np.polynomial.legendre.leggauss(60)
    half_widths = np.diff(rows)[:, None] / 2
    points = rows[:-1, None] + half_widths * (nodes + 1)

    def deviance(r):
        below = stats.norm.cdf((columns - r * points[..., None]) / np.sqrt(1 - r**2))
        density = half_widths * node_weights * stats.norm.pdf(points)
        return -np.sum(counts * np.log(np.einsum("ij,ijk->ik", density, np.diff(below)) + 1e-300))

    best = optimize.minimize_scalar(deviance, bounds=(-0.9995, 0.9995), options={"xatol": 1e-7})
    found = Polychorics(from_counts(counts), np.ones(counts.sum())).matrix[0, 1]
    assert found == pytest.approx(best.x, abs=1e-4)


def test_an_empty_cell_of_a_two_by_two_table_gets_half_a_person():
    found = Polychorics(from_counts([[30, 0], [10, 20]]), np.ones(60)).matrix
    doubled = Polychorics(from_counts([[59, 1], [21, 39]]), np.ones(120)).matrix
    assert_allclose(found, doubled)


def test_a_complete_table_gives_lavaans_wlsmv():
    result = pool_cfa(
        bfi(), cross_loadings=[("E", "N4")], error_covariances=[("N1", "N2")], ordinal=True
    )
    fit = result.fit
    expected = [91.8385363, 32, 0.933535202, 0.906533878, 0.0725317328]
    assert_allclose([fit.statistic, fit.df, fit.cfi, fit.tli, fit.srmr], expected, rtol=1e-4)
    parts = [
        result.loadings["N", "N1"],
        result.loadings["E", "N4"],
        result.error_covariances["N1", "N2"],
        result.thresholds["N3", 1],
        result.factor_correlations["N", "E"],
        result.discriminations["N", "N3"],
        result.difficulties["N3", 1],
    ]
    estimates = [0.5404792, -0.4157376, 0.3484612, -1.0013313, -0.2758997, 1.1662897, -1.3190118]
    assert_allclose([part.estimate for part in parts], estimates, rtol=1e-4)
    errors = [0.0669283, 0.0577374, 0.0583286, 0.0977177, 0.0789400, 0.2134335, 0.1786898]
    assert_allclose([part.std_error for part in parts], errors, rtol=1e-4)
    assert ("N4", 1) not in result.difficulties.names
    assert pool_correlations(bfi(), ordinal=True)["N1", "E3"].estimate == pytest.approx(
        0.0483939, abs=1e-6
    )


def test_whole_weights_count_as_repeated_rows_and_a_repeated_cluster_as_one_row():
    table = skewed(300)
    table = table.assign(w=1 + (table["a"] > 0), id=range(300))
    repeated = table.loc[table.index.repeat(table["w"])].reset_index(drop=True)
    weighted = pool_cfa(complete(table, weight="w"), ordinal=True)
    clustered = pool_cfa(complete(repeated, cluster="id"), ordinal=True)
    plain = pool_correlations(complete(repeated), ordinal=True)
    for part in ("loadings", "thresholds", "difficulties"):
        assert_allclose(*(getattr(x, part).to_frame() for x in (weighted, clustered)), atol=1e-6)
    assert weighted.fit.statistic == pytest.approx(clustered.fit.statistic)
    assert weighted.loadings.df[0] == observed_df(299)
    assert_allclose(
        pool_correlations(complete(table, weight="w"), ordinal=True).estimate, plain.estimate
    )


def noisy_copies(m, n=3000):
    """Return tables that differ in a fifth of their people."""
    shared = skewed(n)
    return [pd.concat([skewed(n, seed)[: n // 5], shared[n // 5 :]]) for seed in range(1, m + 1)]


def test_the_variances_follow_rubins_rules_for_the_tables_fitted_apart():
    tables = noisy_copies(4)
    pooled = pool_cfa(imputations_of(tables, Codebook(scales=SCALES)), ordinal=True)
    apart = [pool_cfa(complete(table), ordinal=True) for table in tables]
    for part in ("loadings", "thresholds", "discriminations", "difficulties"):
        estimates = [getattr(result, part).estimate for result in apart]
        within = np.mean([getattr(result, part).std_error ** 2 for result in apart], axis=0)
        assert_allclose(getattr(pooled, part).within, within, rtol=0.01)
        # Each table has its own weights, which the pooled fit does not follow.
        between = np.var(estimates, axis=0, ddof=1)
        assert getattr(pooled, part).between.sum() == pytest.approx(between.sum(), rel=0.05)


def test_the_test_of_fit_follows_rubins_rules_for_the_correlations():
    tables = noisy_copies(6, n=600)
    result = pool_cfa(imputations_of(tables, Codebook(scales=SCALES)), ordinal=True)
    each = [Polychorics(table.to_numpy(), np.ones(600)) for table in tables]
    first, second = np.triu_indices(5, 1)
    correlations = np.array([x.matrix[first, second] for x in each])
    influences = [np.hstack([part.values for part in x.influences_on_correlations()]) for x in each]
    within = np.mean([x.T @ x for x in influences], axis=0) * 600 / 599
    between = (1 + 1 / 6) * np.cov(correlations.T)

    loadings = result.loadings.estimate
    weights = np.diag(1 / within.diagonal())
    jacobian = np.eye(5)[first] * loadings[second, None] + np.eye(5)[second] * loadings[first, None]
    u = weights - weights @ jacobian @ np.linalg.solve(
        jacobian.T @ weights @ jacobian, jacobian.T @ weights
    )
    residuals = correlations.mean(axis=0) - loadings[first] * loadings[second]
    ub, uw = u @ between, u @ within
    unbiased = max(25 / 28 * (np.trace(ub @ ub) - ub.trace() ** 2 / 5), ub.trace() ** 2 / 5)
    half_variance = np.trace(uw @ uw) + 2 * np.trace(uw @ ub) + unbiased * (1 + 1 / 5)
    excess = residuals @ weights @ residuals - (uw + ub).trace()
    assert result.fit.statistic == pytest.approx(5 + excess / np.sqrt(half_variance / 5), rel=1e-4)


def test_few_imputations_do_not_inflate_the_square_of_the_variance_between():
    variances = np.linspace(0.1, 3, 60) ** 3
    deviations = np.random.default_rng(0).normal(size=(2000, 6, 60)) * np.sqrt(variances / 5)
    deviations -= deviations.mean(axis=1, keepdims=True)
    found = np.mean([_between_square(x @ x.T, df=10**6) for x in deviations])
    assert found == pytest.approx(np.sum(variances**2) * (1 + 1 / 5), rel=0.05)


def test_a_category_that_some_imputation_lacks_is_joined_and_named():
    table = skewed()
    with_rare = table.copy()
    with_rare.loc[table["b"].idxmax(), "b"] = 4
    book = Codebook(scales=SCALES, categories={"b": range(5), "c": range(-1, 4)})
    with pytest.warns(ItemImputeWarning, match="empty.*: 4 of 'b'; -1 of 'c'\\. Each is joined"):
        result = pool_cfa(imputations_of([table, with_rare], book), ordinal=True)
    expected = pool_cfa(complete(table), ordinal=True)
    assert_allclose(result.item_parameters.to_frame(), expected.item_parameters.to_frame())


def test_a_reversed_item_is_reverse_scored():
    table = skewed()
    turned = pool_cfa(complete(table.assign(c=3 - table["c"]), reverse=["c"]), ordinal=True)
    expected = pool_cfa(complete(table), ordinal=True)
    assert_allclose(turned.item_parameters.to_frame(), expected.item_parameters.to_frame())


def test_each_pair_uses_the_people_to_whom_both_items_apply():
    table = skewed()
    skipped = table.assign(b=table["b"].mask(table["a"] == 0, -1))
    found = pool_correlations(complete(skipped, not_applicable=[-1]), ordinal=True)
    askers = pool_correlations(complete(table[table["a"] > 0].reset_index(drop=True)), ordinal=True)
    everyone = pool_correlations(complete(table), ordinal=True)
    for pair, expected in [(("a", "b"), askers), (("b", "c"), askers), (("a", "c"), everyone)]:
        assert_allclose(found[pair].to_frame(), expected[pair].to_frame(), rtol=1e-6)


def test_by_gives_each_groups_own_model():
    table = skewed(800).assign(group=np.arange(800) % 2)
    grouped = pool_cfa(complete(table), ordinal=True, by="group")
    alone = pool_cfa(complete(table[1::2].reset_index(drop=True)), ordinal=True)
    assert_allclose(grouped[1].difficulties.to_frame(), alone.difficulties.to_frame())
    assert grouped[1].fit.statistic == pytest.approx(alone.fit.statistic)


@pytest.mark.filterwarnings("ignore:Item .* cop")
def test_a_perfect_correlation_is_named():
    table = skewed()
    imputations = complete(table.assign(e=table["a"].clip(upper=2)))
    with pytest.warns(ItemImputeWarning, match=r"\('a', 'e'\) is at its limit"):
        assert pool_correlations(imputations, ordinal=True)["a", "e"].estimate == pytest.approx(
            0.999
        )
    with pytest.raises(ValueError, match=r"\('a', 'e'\) is 1 or -1.*Leave out one item"):
        pool_cfa(imputations, ordinal=True)


def test_a_matrix_that_is_not_positive_definite_is_named():
    table = skewed(2000, cuts=[0])
    table["e"] = 1.0 * (table[["a", "b", "c"]].sum(axis=1) >= 2)
    with pytest.warns(ItemImputeWarning) as caught:
        pool_cfa(complete(table), ordinal=True)
    messages = " ".join(str(warning.message) for warning in caught)
    assert "not positive definite, most of all for 'e'" in messages
    assert "error variance of 'e' is negative" in messages


@pytest.mark.parametrize("function", [pool_cfa, pool_correlations])
def test_scores_that_are_no_categories_are_refused(function):
    table = skewed()
    with pytest.raises(ValueError, match="'e' is continuous"):
        function(complete(table.assign(e=table["e"] + np.linspace(0, 1, 500))), ordinal=True)
    survey = table.assign(a=table["a"].mask(table.index < 50))
    with pytest.warns(ItemImputeWarning, match="tables are equal"):
        means = MultipleImputer(TwoWayImputer(Codebook(scales=SCALES), fill="mean")).fit_impute(
            survey
        )
    with pytest.raises(ValueError, match="imputed values of 'a' lie between"):
        function(means, ordinal=True)


def test_the_response_curves_are_the_graded_response_models():
    result = pool_cfa(complete(skewed(cuts=[0.5])), ordinal=True)
    curves, information = plot.response_curves(result, "b")
    traits, upper = curves.lines[1].get_data()
    loadings, thresholds = result.loadings.estimate[:, None], result.thresholds.estimate[:, None]
    probits = (loadings * traits - thresholds) / np.sqrt(1 - loadings**2)
    assert_allclose(upper, stats.norm.cdf(probits[1]), atol=1e-9)
    slopes = stats.norm.pdf(probits) * loadings / np.sqrt(1 - loadings**2)
    expected = np.sum(slopes**2 / stats.norm.cdf(probits) / stats.norm.sf(probits), axis=0)
    assert_allclose(information.lines[0].get_ydata(), expected, atol=1e-6)
    plt.close(curves.figure)
    with pytest.raises(TypeError, match="ordinal=True"):
        plot.response_curves(pool_cfa(complete(skewed())), "b")
