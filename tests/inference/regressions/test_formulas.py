"""pool_formula against R's lm, glm, survey, survival and lme4. against_r.R prints their figures."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from sklearn_itemimpute import (
    Codebook,
    Imputations,
    ItemImputeWarning,
    JointItemImputer,
    MultipleImputer,
)
from sklearn_itemimpute.inference import pool_difference, pool_formula, pool_indirect, pool_models
from tests.inference import peer_case
from tests.inference.regressions.test_fits import complete
from tests.studies import MOOD, panel

DESIGN = {"weight": "w", "stratum": "h", "cluster": "psu"}
LINEAR, LOGISTIC, COX = "N ~ E * age", "died ~ E + I(E**2)", "Surv(time, died) ~ E + log(N)"


def imputations(*analyses, **design):
    long = peer_case.with_outcomes(peer_case.long_table()).drop(columns=["N", "E"])
    return Imputations.from_long(
        long, Codebook(scales=peer_case.SCALES, analyses=analyses, **design)
    )


@pytest.mark.parametrize(
    ("formula", "design", "estimate", "std_error"),
    [
        (LINEAR, {}, 0.000891807632, 0.00824725852),
        (LINEAR, DESIGN, 0.00266873947, 0.00991322638),
        (LOGISTIC, {}, -0.0214027855, 0.110849122),
        (LOGISTIC, DESIGN, -0.0321093477, 0.0934169367),
        (COX, {}, -0.151990944, 0.2563130470),
        (COX, DESIGN, -0.1487378418, 0.2901538033),
    ],
)
def test_the_last_coefficient_agrees_with_r(formula, design, estimate, std_error):
    pooled = pool_formula(imputations(formula, **design), formula)
    assert_allclose([pooled.estimate[-1], pooled.std_error[-1]], [estimate, std_error], rtol=1e-4)


@pytest.mark.slow
def test_a_mixed_model_agrees_with_lme4():
    formula = "pay ~ E + age + (1 + age | team)"
    pooled = pool_formula(imputations(formula, cluster="team"), formula)
    assert pooled.names[3:5] == ["var(Intercept | team)", "var(age | team)"]
    fixed = [-0.227789019, 0.043550562, 0.000736796]
    variances = [2.750352105, 0.002133432, -0.056945983, 1.094141281]
    assert_allclose(pooled.estimate, [*fixed, *variances], rtol=2e-3)
    assert_allclose(pooled.std_error[:3], [0.496613121, 0.072464898, 0.012145084], rtol=1e-3)
    assert (pooled.ci_low[[3, 4, 6]] > 0).all()


def test_a_lag_is_the_persons_wave_before_and_never_reaches_over_a_gap():
    table = panel(np.random.default_rng(0)).drop(index=[1, 4])
    earlier = table.assign(month=table["month"] + 6, before=table["m1"])[["id", "month", "before"]]
    fit = smf.ols("m3 ~ before", table.merge(earlier)).fit()
    imputed = complete(table[::-1], person="id", wave="month")
    with pytest.warns(ItemImputeWarning, match="2 row.* 'p1', 'p0'.* no row at month=6"):
        pooled = pool_formula(imputed, "m3 ~ lag(m1)")
    assert_allclose(pooled.estimate, fit.params)


def test_labels_give_statsmodels_terms_and_rows_that_a_filter_drops_are_left_out():
    table = panel(np.random.default_rng(0))
    fit = smf.logit("tried ~ sex * hours", table.query("month > 0")).fit(disp=0)
    later = complete(table).filter(lambda x: x["month"] > 0)
    with pytest.warns(ItemImputeWarning, match="'tried' is empty in"):
        pooled = pool_formula(later, "tried ~ sex * hours", exponentiate=True)
    assert_allclose(np.abs(np.log(pooled.estimate[[1, 3]])), np.abs(fit.params.iloc[[1, 3]]))


@pytest.mark.parametrize(
    ("formula", "fields", "message"),
    [
        ("m1 ~ hours + (1 | clinic)", {"weight": "weight"}, "cannot take the weights in 'weight'"),
        ("m1 ~ arm + C(clinic)", {}, "follows from the terms before it"),
        ("m1 ~ lag(m3)", {}, "needs person= and wave="),
        ("m1 ~ log(clinic)", {}, "'clinic' holds 0, which has no logarithm"),
        ("id ~ m1", {}, "'id' must have two values"),
    ],
)
def test_a_model_that_cannot_be_fitted_is_refused(formula, fields, message):
    with pytest.raises(ValueError, match=message):
        pool_formula(complete(items=MOOD, **fields), formula)


def test_an_undeclared_product_warns_once_with_the_line_to_add():
    undeclared = imputations()
    with pytest.warns(ItemImputeWarning) as caught:
        pool_formula(undeclared, "N ~ E * age")
    (message,) = (str(each.message) for each in caught)
    assert "Add analyses=['N ~ E + age + E:age']" in message


@pytest.mark.parametrize(
    ("fit", "term"),
    [
        (lambda x: smf.ols("N ~ E * age", x).fit(), "E:age"),
        (lambda x: smf.ols("N ~ E + I(E ** 2)", x).fit(), r"I\(E \*\* 2\)"),
        (lambda x: smf.phreg("time ~ E", x, status=x["died"]).fit(), "the hazard ratio of E"),
    ],
)
def test_map_warns_of_a_statsmodels_fit_with_such_a_term(fit, term):
    with pytest.warns(ItemImputeWarning, match=f"not made for '{term}'"):
        imputations().with_scores().map(fit)


def test_declared_linear_and_observed_terms_are_quiet():
    scored = imputations("N ~ E * age").with_scores()
    apart = scored.with_codebook(replace(scored.codebook, analyses=None))
    with warnings.catch_warnings(action="error"):
        pool_models(scored.map(lambda x: smf.ols("N ~ age * E", x).fit()))
        pool_formula(apart, "N ~ E + age")
        pool_formula(apart, "pay ~ age * gender")
        pool_formula(imputations(by="gender"), "N ~ E * gender")


def test_a_product_made_with_assign_warns_like_one_in_the_formula():
    scored = imputations().with_scores()
    scored = scored.assign(both=lambda x: (x["E"] - 3) * (x["age"] - 30), other=lambda x: x["E1"])
    with pytest.warns(ItemImputeWarning, match=r"analyses=\['N ~ E \+ age \+ E:age'\]"):
        pool_formula(scored, "N ~ E + age + both")
    with warnings.catch_warnings(action="error"):
        pool_formula(scored, "N ~ E + age + other")


@pytest.mark.parametrize(
    ("analyse", "remedy"),
    [
        (lambda x: pool_formula(x, "pay ~ E + age"), r"covariates=\['pay'\]"),
        (lambda x: x.map(lambda y: smf.ols("pay ~ E3", y).fit()), r"covariates=\['pay'\]"),
        (lambda x: pool_indirect(x, "age", "E", "pay"), r"covariates=\['pay'\]"),
        (lambda x: pool_formula(x, "E ~ age + (1 | team)"), "cluster='team'"),
    ],
)
def test_a_column_that_the_imputer_did_not_see_warns(analyse, remedy):
    table = imputations().original
    book = Codebook(scales=peer_case.SCALES, covariates=["age"])
    imputer = MultipleImputer(JointItemImputer(book), n_imputations=2, random_state=0)
    with pytest.warns(ItemImputeWarning, match=f"did not inform the imputation.*{remedy}"):
        analyse(imputer.fit_impute(table))


def test_the_event_of_a_cox_model_is_never_guessed_from_its_labels():
    table = imputations()[0]

    def fit(died, formula="Surv(time, died) ~ age"):
        return pool_formula(complete(table.assign(died=died), items=["N1"]), formula).estimate

    assert_allclose(fit(table["died"] == 1), fit(table["died"]))
    assert_allclose(fit(True), smf.phreg("time ~ age", table).fit().params, rtol=1e-5)
    with pytest.raises(ValueError, match="'Died', 'censored', so its event is unknown"):
        fit(table["died"].map({0: "censored", 1: "Died"}))
    with pytest.raises(ValueError, match="'time' is the event, but holds"):
        fit(table["died"], "Surv(died, time) ~ age")


def test_a_name_that_is_both_a_scale_and_a_column_warns():
    long = peer_case.long_table().assign(N=1.0)
    both = Imputations.from_long(long, Codebook(scales=peer_case.SCALES))
    with pytest.warns(ItemImputeWarning, match="'N' is both a scale and a column"):
        pool_formula(both, "N ~ age")


def test_a_lag_reaches_any_score_but_no_column_that_was_assigned_after_the_filter():
    imputed = complete(
        panel(np.random.default_rng(0)),
        person="id",
        wave="month",
        scales={"mood": MOOD},
        reverse=["m2"],
    )

    def at_six(each):
        return each.filter(lambda x: x["month"] == 6)

    expected = pool_formula(at_six(imputed), "mood ~ lag(mood)").estimate
    assert_allclose(
        pool_formula(at_six(imputed.with_scores()), "mood ~ lag(mood)").estimate, expected
    )
    scored_later = at_six(imputed).with_scores()
    assert_allclose(pool_formula(scored_later, "mood ~ lag(mood)").estimate, expected)
    with pytest.raises(ValueError, match=r"no row with all its columns.* do so before filter"):
        pool_formula(at_six(imputed).assign(x=lambda table: table["m1"]), "mood ~ lag(x)")


def test_a_mixed_model_by_cluster_warns_that_it_ignores_a_persons_repeated_rows():
    table = panel(np.random.default_rng(0))
    book = Codebook(items=MOOD, person="id", wave="month", cluster="clinic")
    done = MultipleImputer(JointItemImputer(book), n_imputations=2).fit_impute(table)
    with pytest.warns(ItemImputeWarning, match="take no account of 'id'"):
        pool_formula(done, "m1 ~ m3 + (1 | clinic)")
    pool_formula(done.filter(table["month"] == 0), "m1 ~ m3 + (1 | clinic)")


def test_a_cox_model_needs_no_censored_time():
    done = imputations().assign(all_died=lambda table: 0 * table["died"] + 1)
    fits = [smf.phreg("time ~ E", table).fit() for table in done.with_scores()]
    with pytest.warns(ItemImputeWarning, match="not made for"):
        found = pool_formula(done, "Surv(time, all_died) ~ E")
    assert_allclose(found.estimate, pool_models(fits).estimate, rtol=1e-5)


def test_a_declared_analysis_does_not_change_the_difference_in_a_scale():
    declared, plain = (
        pool_difference(x, "N", "died") for x in (imputations(LINEAR), imputations())
    )
    assert declared.estimate == plain.estimate


def test_waves_in_mixed_units_are_not_put_in_the_order_of_their_numbers():
    table = panel(np.random.default_rng(0))

    def slope(*labels):
        named = table.assign(month=table["month"].map(dict(zip([0, 6, 12], labels, strict=True))))
        return pool_formula(complete(named, person="id", wave="month"), "m3 ~ lag(m1)").estimate

    assert_allclose(slope("1 month", "6 months", "12 Months"), slope(0, 6, 12))
    with pytest.raises(ValueError, match="no known order"):
        slope("6 months", "1 year", "2 years")
