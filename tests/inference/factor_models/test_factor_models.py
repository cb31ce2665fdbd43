"""Factor models and mediation. against_r.R prints lavaan's figures."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from sklearn_itemimpute import (
    Codebook,
    ItemImputeWarning,
    JointItemImputer,
    MultipleImputer,
    TwoWayImputer,
)
from sklearn_itemimpute.inference import pool_cfa, pool_indirect, pool_invariance
from tests.inference import peer_case
from tests.inference.peer_case import SCALES

TWO = {name: [f"{name}{number}" for number in range(4)] for name in "ab"}


def complete(table, **fields):
    return MultipleImputer(JointItemImputer(Codebook(**fields)), n_imputations=2).fit_impute(table)


def bfi(**fields):
    return complete(peer_case.imputations()[0], scales=SCALES, **fields)


def two_factors(n=600, seed=0):
    """Return items that load .8 on factors that correlate .4, and a group."""
    rng = np.random.default_rng(seed)
    factors = rng.multivariate_normal([0, 0], [[1, 0.4], [0.4, 1]], n)
    items = 0.8 * np.repeat(factors, 4, axis=1) + 0.6 * rng.standard_normal((n, 8))
    return pd.DataFrame(items, columns=[*TWO["a"], *TWO["b"]]).assign(group=np.arange(n) % 2)


def imputed(imputer, table):
    hidden = np.random.default_rng(1).random(table.shape) < 0.25 * (table.columns != "group")
    return MultipleImputer(imputer, n_imputations=5, random_state=0).fit_impute(table.mask(hidden))


def test_a_complete_table_gives_lavaans_mlm():
    result = pool_cfa(bfi(), cross_loadings=[("E", "N4")], error_covariances=[("N1", "N2")])
    assert_allclose(
        result.fit.to_frame().iloc[0],
        [70.3109143, 32, 1.08016e-4, 0.922856808, 0.891517386, 0.0740092214, 0.0651379107],
        rtol=1e-4,
    )
    assert_allclose(result.fit.rmsea_interval, [0.050504857, 0.0975182335], rtol=1e-4)
    parts = [
        result.loadings["N", "N1"],
        result.loadings["E", "N4"],
        result.factor_correlations["N", "E"],
        result.error_covariances["N1", "N2"],
    ]
    estimates = [0.523363875, -0.413384411, -0.261446623, 0.772072565]
    assert_allclose([x.estimate for x in parts], estimates, rtol=1e-4)
    errors = [0.0666647179, 0.0576009667, 0.0850660561, 0.154704194]
    assert_allclose([x.std_error for x in parts], errors, rtol=1e-4)


def test_the_three_models_of_invariance_are_lavaans():
    found = pool_invariance(bfi(), "gender").to_frame()
    expected = {
        "statistic": [166.999545, 187.789208, 220.877465],
        "df": [68, 76, 84],
        "cfi": [0.805272879, 0.782936788, 0.741574965],
        "rmsea": [0.114672020, 0.114520969, 0.118857433],
        "srmr": [0.0947336117, 0.105315774, 0.113739092],
        "difference": [np.nan, 21.9202694, 29.2561849],
    }
    assert_allclose(found[list(expected)], pd.DataFrame(expected), rtol=1e-4)


def test_whole_weights_count_as_repeated_rows_and_a_repeated_cluster_as_one_row():
    table = two_factors(300)
    table = table.assign(w=1 + (table["a0"] > 0), id=range(300))
    weighted = pool_cfa(complete(table, scales=TWO, weight="w"))
    repeated = table.loc[table.index.repeat(table["w"])].reset_index(drop=True)
    clustered = pool_cfa(complete(repeated, scales=TWO, cluster="id"))
    assert_allclose(weighted.loadings.estimate, clustered.loadings.estimate, rtol=1e-6)
    assert_allclose(weighted.loadings.std_error, clustered.loadings.std_error, rtol=1e-6)
    assert_allclose(weighted.fit.statistic, clustered.fit.statistic, rtol=1e-6)


def test_by_gives_each_groups_own_model():
    whole = bfi()
    grouped = pool_cfa(whole, by="gender")
    alone = pool_cfa(whole.filter(lambda x: x["gender"] == 2))
    assert_allclose(grouped[2].to_frame(), alone.to_frame(), rtol=1e-6, atol=1e-12)
    assert "gender=2: N: N1" in repr(grouped)


def test_missing_answers_widen_the_intervals_and_keep_the_loadings():
    table = two_factors()
    full = pool_cfa(complete(table, scales=TWO)).loadings
    found = pool_cfa(imputed(JointItemImputer(Codebook(scales=TWO)), table))
    assert_allclose(found.loadings.estimate, full.estimate, atol=0.05)
    assert 1.1 < np.mean(found.loadings.std_error / full.std_error) < 1.7
    assert found.fit.scaling > 1.5


@pytest.mark.parametrize("kind", ["loading", "intercept"])
def test_the_item_that_differs_between_groups_is_named(kind):
    table = two_factors()
    rows = table["group"] == 1
    table.loc[rows, "b2"] = table["b2"] * 0.4 if kind == "loading" else table["b2"] + 0.5
    result = pool_invariance(complete(table, scales=TWO), "group")
    assert next(name for name, part in result.items.names if part == kind) == "b2"
    assert result.tests["metric" if kind == "loading" else "scalar"].p_value < 0.001
    assert "They differ most for 'b2'" in repr(result)


def test_groups_that_were_imputed_together_warn():
    together = imputed(JointItemImputer(Codebook(scales=TWO, covariates=["group"])), two_factors())
    with pytest.warns(ItemImputeWarning, match="Add by='group' to the codebook"):
        pool_invariance(together, "group")
    apart = imputed(JointItemImputer(Codebook(scales=TWO, by="group")), two_factors())
    with warnings.catch_warnings(action="error"):
        pool_invariance(apart, "group")


@pytest.mark.parametrize(
    "imputer",
    [JointItemImputer(Codebook(scales=TWO), shrinkage=1.0), TwoWayImputer(Codebook(scales=TWO))],
)
def test_imputations_that_follow_a_factor_model_warn(imputer):
    with pytest.warns(ItemImputeWarning, match="may flatter the model's fit"):
        pool_cfa(imputed(imputer, two_factors()))


def test_a_negative_variance_names_its_item():
    # The first item's squared loading is .8 * .8 / .4, which is over 1.
    correlations = [[1, 0.8, 0.8], [0.8, 1, 0.4], [0.8, 0.4, 1]]
    table = np.random.default_rng(0).multivariate_normal([0, 0, 0], correlations, 500)
    with pytest.warns(ItemImputeWarning, match="error variance of 'x' is negative"):
        pool_cfa(complete(pd.DataFrame(table, columns=[*"xyz"])), {"f": [*"xyz"]})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"factors": {"f": ["N1"], "g": SCALES["E"]}}, "Factor 'f' has under two items"),
        ({"factors": {"f": ["N1", "N2"]}}, "not identified"),
        ({"factors": {"f": SCALES["N"], "g": SCALES["N"]}}, "not identified"),
        ({"factors": ["n"]}, "Did you mean 'N'"),
        ({"cross_loadings": [("E", "N9")]}, "no item of a scale called 'N9'"),
        ({"error_covariances": [("N1", "N1")]}, "with itself"),
    ],
)
def test_a_model_that_cannot_be_fitted_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        pool_cfa(bfi(), **arguments)


def test_indirect_effects_are_products_of_the_regressions_paths():
    imputations = peer_case.imputations()
    pooled = pool_indirect(imputations, "age", ["E3", "E4"], "N", random_state=0)
    assert_allclose(pooled["indirect"].estimate, 0.000814585474, rtol=1e-6)
    total = imputations.with_scores().map(lambda x: smf.ols("N ~ age", x).fit().params["age"])
    assert_allclose(pooled["total"].estimate, np.mean(total))


def test_the_interval_of_an_indirect_effect_is_that_of_a_product_of_two_normals():
    table = two_factors(2000)
    pooled = pool_indirect(complete(table), "a0", "b0", "b1", random_state=0)
    a = smf.ols("b0 ~ a0", table).fit(cov_type="HC2")
    b = smf.ols("b1 ~ b0 + a0", table).fit(cov_type="HC2")
    assert_allclose(pooled["a", "b0"].std_error, a.bse["a0"], rtol=1e-3)
    rng = np.random.default_rng(1)
    draws = [rng.normal(x.params.iloc[1], x.bse.iloc[1], 400_000) for x in (a, b)]
    ends = np.quantile(draws[0] * draws[1], [0.025, 0.975])
    assert_allclose([pooled["indirect"].ci_low, pooled["indirect"].ci_high], ends, atol=0.002)


def test_with_no_complete_row_the_statistic_is_reweighted_least_squares():
    table = two_factors(2000).drop(columns="group")
    table["a1"] += 0.3 * table["b1"]
    table = table.mask(np.arange(8) == np.arange(2000)[:, None] % 8)
    multiple = MultipleImputer(JointItemImputer(Codebook(scales=TWO)), n_imputations=3)
    imputations = multiple.set_params(random_state=0).fit_impute(table)
    result = pool_cfa(imputations)
    sample = np.mean([np.corrcoef(each.T) for each in imputations], axis=0)
    loadings = np.kron(np.eye(2), np.ones((4, 1))) * result.loadings.estimate[:, None]
    (correlation,) = result.factor_correlations.estimate
    implied = loadings @ [[1, correlation], [correlation, 1]] @ loadings.T
    np.fill_diagonal(implied, 1)
    residuals = np.linalg.solve(implied, sample - implied)
    expected = 2000 / 2 * np.trace(residuals @ residuals)
    assert result.fit.statistic * result.fit.scaling == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize("function", [pool_cfa, lambda x: pool_invariance(x, "group")])
def test_a_p_value_that_rests_on_imputed_answers_is_warned_of(function):
    table = two_factors(2000)
    table = table.mask(
        np.random.default_rng(1).random(table.shape) < 0.45 * (table.columns != "group")
    )
    imputer = JointItemImputer(Codebook(scales=TWO, by="group"))
    multiple = MultipleImputer(imputer, n_imputations=40, random_state=0, check_model=False)
    imputations = multiple.fit_impute(table)
    with pytest.warns(ItemImputeWarning, match="7.% of the information .* cannot be trusted"):
        function(imputations)


def test_a_complete_groups_fit_does_not_depend_on_another_groups_missing_answers():
    table = two_factors()
    table["a1"] += 0.5 * table["b1"]
    survey = table.copy()
    survey.loc[(survey["group"] == 1) & (survey.index < 100), "a0"] = np.nan
    imputer = JointItemImputer(Codebook(scales=TWO, by="group"))
    multiple = MultipleImputer(imputer, n_imputations=2, random_state=0)
    expected, found = (pool_cfa(multiple.fit_impute(x), by="group")[0].fit for x in (table, survey))
    assert found.statistic == pytest.approx(expected.statistic)


def test_partial_invariance_and_the_factors_means_are_lavaans():
    result = pool_invariance(bfi(), "gender", free=["N5", "E2"])
    assert list(result.to_frame()["df"]) == [68, 74, 80]
    assert_allclose(result.to_frame()["statistic"], [166.998863, 183.07363, 198.002243], rtol=1e-4)
    assert_allclose(result.means.estimate, [0, 0, 0.133019363, 0.54718503], rtol=1e-3)
    assert_allclose(result.means.std_error, [0, 0, 0.176866961, 0.146162248], rtol=1e-3)
    assert result.means.names[2] == (2, "N")
    assert not {"N5", "E2"} & {item for item, _ in result.items.names}


def test_a_freed_item_no_longer_biases_a_mean():
    table = two_factors(4000)
    table.loc[table["group"] == 1, TWO["a"]] += [0.4, 0.4, 0.4, 1.4]
    imputations = complete(table, scales=TWO)
    assert pool_invariance(imputations, "group").means[1, "a"].ci_low > 0.5
    partial = pool_invariance(imputations, "group", free=["a3"]).means[1, "a"]
    assert partial.ci_low < 0.4 / 0.8 < partial.ci_high


def test_a_factor_needs_items_that_the_groups_share():
    imputations = complete(two_factors(), scales=TWO)
    with pytest.raises(ValueError, match=r"factor 'a' keeps under two items.*not identified"):
        pool_invariance(imputations, "group", free=TWO["a"])
    with pytest.warns(ItemImputeWarning, match="factor 'a' keeps under two items"):
        result = pool_invariance(imputations, "group", free=TWO["a"][1:])
    assert {item for item, _ in result.items.names} == set(TWO["b"])


def test_a_total_of_other_scales_is_no_factor_by_default():
    table = two_factors()
    result = pool_cfa(complete(table, scales={"all": [*TWO["a"], *TWO["b"]], **TWO}))
    assert_allclose(result.to_frame(), pool_cfa(complete(table, scales=TWO)).to_frame())
    assert "Scale 'all' holds other scales" in repr(result)
    with pytest.raises(ValueError, match=r"'a' holds all items of scale 'short'.*factors="):
        pool_cfa(complete(table, scales={"short": TWO["a"][:3], **TWO}))


def test_a_confirmatory_model_does_not_depend_on_the_items_units():
    table = two_factors()
    scaled = table * [1e6, 1e-5, 1, 1, 1e7, 1, 1, 1, 1]
    found, expected = (pool_cfa(complete(x, scales=TWO)) for x in (scaled, table))
    assert_allclose(found.to_frame(), expected.to_frame(), atol=1e-6)
    assert found.fit.statistic == pytest.approx(expected.fit.statistic)


def two_each_way(rng, n_people=400):
    """Return a table of four items, of which the last two run the other way."""
    trait = rng.standard_normal((n_people, 1))
    scores = trait * [0.7, 0.7, -0.7, -0.7] + 0.7 * rng.standard_normal((n_people, 4))
    return pd.DataFrame(scores, columns=[*"abcd"]).assign(group=np.arange(n_people) % 4)


def as_imputations(table, **fields):
    imputer = JointItemImputer(Codebook(items=[*"abcd"], **fields))
    return MultipleImputer(imputer, n_imputations=3, random_state=0).fit_impute(table)


def test_a_factor_whose_items_run_both_ways_follows_its_first_in_every_group():
    imputations = as_imputations(two_each_way(np.random.default_rng(0)))
    with pytest.warns(ItemImputeWarning, match="correlates negatively"):
        results = pool_cfa(imputations, {"f": [*"abcd"]}, by="group")
    assert all(result.loadings["f", "a"].estimate > 0 for result in results.values())


def test_a_factor_model_says_what_it_cannot_rest_on():
    table = two_each_way(np.random.default_rng(0))
    table[["c", "d"]] *= -1
    with pytest.warns(ItemImputeWarning, match="only 3 more cluster"):
        pool_cfa(as_imputations(table).with_codebook(Codebook(items=[*"abcd"], cluster="group")))
    unasked = table.assign(d=table["d"].mask(table["group"] == 1))
    with pytest.warns(ItemImputeWarning, match="Where group=1: Nobody answered item 'd'"):
        pool_cfa(as_imputations(unasked), by="group")
    skipped = as_imputations(
        table.assign(d=table["d"].mask(table.index < 40, 99)), not_applicable=[99]
    )
    assert "40 row(s) are left out, since 'd' does not" in str(pool_invariance(skipped, "group"))
