"""What the pooled functions make of unusual or unsound statsmodels fits."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.miscmodels.ordinal_model import OrderedModel

from sklearn_itemimpute import Codebook, ItemImputeWarning, JointItemImputer, MultipleImputer
from sklearn_itemimpute.inference import (
    pool_anova,
    pool_likelihood_ratio,
    pool_means,
    pool_models,
    pool_r_squared,
)
from tests.inference.by_hand import observed_df
from tests.studies import MOOD, panel

TABLE = panel(np.random.default_rng(0), 100)


def complete(table=TABLE, **fields):
    """Return imputations of a complete table, whose pooled results are the one fit's."""
    imputer = JointItemImputer(Codebook(**{"items": MOOD, **fields}))
    return MultipleImputer(imputer, n_imputations=2).fit_impute(table)


def ols(formula, **options):
    return lambda table: smf.ols(formula, table).fit(**options)


def test_a_cluster_robust_fit_has_the_clusters_degrees_of_freedom():
    robust = ols("total ~ hours", cov_type="cluster", cov_kwds={"groups": TABLE["clinic"]})
    assert pool_models(complete().map(robust)).df[1] == observed_df(5)


def test_a_cox_model_counts_its_events():
    died = 1 * (np.arange(300) < 20)
    fits = complete().map(lambda x: smf.phreg("hours ~ m1 + m3", x, status=died).fit())
    pooled = pool_models(fits, exponentiate=True)
    assert pooled.df[0] == observed_df(18)
    assert_allclose(pooled.estimate, np.exp(fits[0].params))
    assert_allclose(np.log(pooled.ci_low), pool_models(fits).ci_low)
    assert pool_anova(fits).names == ["m1", "m3"]


def test_two_terms_of_one_name_are_both_kept():
    columns = TABLE[["m1", "m3"]].set_axis(["x", "x"], axis=1)
    fit = sm.OLS(TABLE["hours"], columns).fit()
    assert_allclose(pool_models([fit, fit]).estimate, fit.params)


def test_anova_of_complete_data_is_the_type_three_table():
    fits = complete().map(ols("total ~ C(clinic, Sum) * hours"))
    assert_allclose(pool_anova(fits).statistic, sm.stats.anova_lm(fits[0], typ=3)["F"][1:-1])
    assert "part of an interaction" in repr(pool_anova(fits))


def test_not_applicable_codes_can_reach_a_model_as_empty_cells():
    imputations = complete(TABLE.fillna({"tries": -1}), items=[*MOOD, "tries"], not_applicable=[-1])
    pooled = pool_models(imputations.map(ols("total ~ tries"), blank_codes=True))
    assert_allclose(pooled.estimate, ols("total ~ tries")(TABLE).params)


def mixed(formula, **options):
    return lambda table: smf.mixedlm(formula, table, groups="id").fit(**options)


def test_a_mixed_models_people_are_numbered_anew_in_the_stack():
    models = mixed("total ~ hours", reml=False), mixed("total ~ 1", reml=False)
    test = pool_likelihood_ratio(complete(person="id", wave="month"), *models)
    statistic = 2 * (models[0](TABLE).llf - models[1](TABLE).llf)
    assert test.p_value == pytest.approx(stats.chi2.sf(statistic, 1), abs=1e-3)
    with pytest.raises(ValueError, match="groups run across imputations"):
        pool_likelihood_ratio(complete(), *models)


@pytest.mark.parametrize(
    ("full", "null", "message"),
    [
        (ols("total ~ hours + arm"), ols("total ~ sex"), "not nested: full must have all"),
        (ols("total ~ 1"), ols("total ~ sex"), "not nested: full must have all"),
        (ols("total ~ tries"), ols("total ~ 1"), "not nested: .* different outcomes or rows"),
        (ols("total ~ nothing"), ols("total ~ 1"), "failed in imputation 1"),
        (mixed("total ~ hours"), mixed("total ~ 1"), "reml=False"),
    ],
)
def test_models_that_cannot_be_compared_are_refused(full, null, message):
    with pytest.raises(ValueError, match=message):
        pool_likelihood_ratio(complete(), full, null)


def test_an_unsound_fit_is_named():
    fit = ols("total ~ hours")(TABLE)
    with pytest.raises(ValueError, match="failed in imputation 2"):
        pool_models([fit, None, fit])
    with pytest.warns(ItemImputeWarning, match="from 299 to 300 rows"):
        pool_models([fit, ols("total ~ hours")(TABLE[1:])])
    model = smf.logit("tried ~ hours", TABLE)
    stopped = model.fit(maxiter=1, disp=0, warn_convergence=False)
    with pytest.warns(ItemImputeWarning, match="did not converge in imputation 2"):
        pool_models([model.fit(disp=0), stopped])


def test_an_unused_level_of_a_factor_is_not_tested():
    table = TABLE.assign(sex=pd.Categorical(TABLE["sex"], ["f", "other", "m"]))
    with warnings.catch_warnings(action="ignore"):
        fits = complete(table).map(ols("total ~ sex"))
    with pytest.raises(ValueError, match="unused levels"):
        pool_anova(fits)
    with pytest.warns(ItemImputeWarning, match="unused levels"):
        pool_models(fits)


def test_clusters_that_are_a_term_keep_their_labels_in_the_stack():
    full, null = ols("total ~ C(clinic)"), ols("total ~ 1")
    with pytest.warns(ItemImputeWarning, match="rows of one 'clinic' as independent"):
        test = pool_likelihood_ratio(complete(cluster="clinic"), full, null)
    assert 5 * test.statistic == pytest.approx(full(TABLE).compare_lr_test(null(TABLE))[0])


def half(values):
    return values / 2


@pytest.mark.parametrize(
    "fit",
    [
        lambda x: smf.mixedlm("total ~ arm + hours", x, groups="clinic").fit(),
        lambda x: smf.gee("total ~ arm + hours", "clinic", x).fit(),
        lambda x: smf.phreg("weight ~ arm + hours", x).fit(groups=x["clinic"]),
    ],
)
def test_a_term_of_the_clusters_has_their_degrees_of_freedom(fit):
    with warnings.catch_warnings(action="ignore"):
        pooled = pool_models([fit(TABLE)] * 2)
    assert pooled.df[-2] == observed_df(6 - 2)


def test_a_mixed_models_variances_are_those_of_the_balanced_analysis_of_variance():
    table = sm.stats.anova_lm(ols("total ~ id")(TABLE))
    between, within = table["mean_sq"]
    pooled = pool_models([mixed("total ~ 1")(TABLE)] * 2, variance_components=True)
    assert_allclose(pooled.estimate[1:], [(between - within) / 3, within], rtol=1e-3)
    errors = np.sqrt(2 * table["mean_sq"] ** 2 / table["df"])
    assert_allclose(pooled.std_error[1:], [np.hypot(*errors) / 3, errors.iloc[1]], rtol=1e-3)
    exact = table["sum_sq"].iloc[1] / stats.chi2.ppf([0.975, 0.025], table["df"].iloc[1])
    assert_allclose([pooled.ci_low[2], pooled.ci_high[2]], exact, rtol=1e-3)


def test_contrasts_and_marginal_effects_are_pooled():
    contrast = ols("total ~ m1 + m3")(TABLE).t_test("m1 - m3")
    assert_allclose(pool_models([contrast] * 2).std_error, np.ravel(contrast.sd))
    effects = smf.logit("tried ~ hours", TABLE).fit(disp=0).get_margeff()
    assert_allclose(pool_models([effects] * 2).estimate, effects.margeff)


def test_a_logistic_mixed_model_is_pooled():
    table = TABLE.assign(smokes=1 * (TABLE["smokes"] == "yes"))
    model = sm.BinomialBayesMixedGLM.from_formula("smokes ~ hours", {"c": "0 + C(clinic)"}, table)
    fit = model.fit_vb(mean=np.zeros(9), sd=np.ones(9))
    with pytest.warns(ItemImputeWarning, match="Use fit_map"):
        assert_allclose(pool_models([fit] * 2).estimate, fit.fe_mean)


def ordinal(*columns):
    def fit(table):
        model = OrderedModel(table["m1"], table[[*columns]] if columns else None, distr="logit")
        return model.fit(method="newton", disp=0)

    return fit


def test_an_ordinal_model_gives_cut_points_and_is_tested_against_them():
    below = TABLE["m1"].value_counts(normalize=True).sort_index().cumsum().to_numpy()[:-1]
    pooled = pool_models([ordinal()(TABLE)] * 2)
    assert_allclose(pooled.estimate, np.log(below / (1 - below)), atol=1e-4)
    assert_allclose(pooled.std_error, (300 * below * (1 - below)) ** -0.5, rtol=1e-3)
    test = pool_likelihood_ratio(complete(), ordinal("m3"), ordinal())
    assert test.statistic == pytest.approx(2 * (ordinal("m3")(TABLE).llf - ordinal()(TABLE).llf))


def matched(*columns):
    return lambda x: ConditionalLogit(1 * (x["m1"] > 3), x[[*columns]], groups=x["id"]).fit(disp=0)


def efron(formula, **options):
    return lambda table: smf.phreg(formula, table, ties="efron", **options).fit()


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.parametrize(
    "models",
    [(matched("hours", "m3"), matched("hours")), (efron("m1 ~ hours + m3"), efron("m1 ~ hours"))],
)
def test_matched_sets_and_efrons_ties_give_the_complete_datas_statistic(models):
    full, null = (model(TABLE).llf for model in models)
    assert pool_likelihood_ratio(complete(), *models).statistic == pytest.approx(2 * (full - null))


def poisson(formula):
    return lambda table: smf.glm(formula, table, family=sm.families.Poisson()).fit(scale="X2")


@pytest.mark.parametrize(
    ("full", "null"),
    [
        (ols("total ~ hours", cov_type="HC3"), ols("total ~ 1", cov_type="HC3")),
        (poisson("total ~ hours"), poisson("total ~ 1")),
        [lambda x, f=f: smf.gee(f, "id", x).fit() for f in ("total ~ hours", "total ~ 1")],
        (efron("m1 ~ hours + m3", strata="arm"), efron("m1 ~ hours")),
    ],
)
def test_a_ratio_that_is_not_known_to_be_chi_square_is_refused(full, null):
    with pytest.raises(ValueError, match="pool_wald"):
        pool_likelihood_ratio(complete(), full, null)


@pytest.mark.filterwarnings("ignore")
def test_a_zero_inflated_model_has_an_anova_and_a_quantile_fit_no_r_squared():
    table = TABLE.fillna({"tries": 0})
    fit = sm.ZeroInflatedPoisson.from_formula("tries ~ m1 + m3", table).fit(disp=0, maxiter=200)
    assert_allclose(pool_anova([fit] * 2).statistic, fit.tvalues[["m1", "m3"]] ** 2)
    with pytest.raises(TypeError, match="no R²"):
        pool_r_squared([smf.quantreg("total ~ hours", TABLE).fit()] * 2)


def test_a_person_in_two_strata_is_refused():
    imputations = complete().with_codebook(
        Codebook(items=MOOD, person="id", wave="month", stratum="smokes")
    )
    with pytest.raises(ValueError, match="are in several strata of 'smokes'"):
        pool_means(imputations)


@pytest.mark.slow
def test_a_formula_with_the_users_function_survives_other_processes():
    def fit(table):
        return smf.ols("total ~ half(hours)", table).fit()

    assert complete().map(fit, n_jobs=2)[1].params.equals(fit(TABLE).params)


def test_a_contrast_is_tested_against_its_own_value():
    contrast = ols("total ~ m1 + m3")(TABLE).t_test("m1 = 1.5, m3 = 0")
    pooled = pool_models([contrast] * 2)
    assert_allclose(pooled.estimate, contrast.effect)
    assert_allclose(pooled.p_value, 2 * stats.t.sf(np.abs(contrast.tvalue), pooled.df))
    assert "against 1.5, 0." in str(pooled)


def test_a_dispersion_is_not_exponentiated():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=400)})
    table["y"] = rng.poisson(np.exp(1 + 0.3 * table["x"]) * rng.gamma(2, 0.5, 400))
    fit = smf.negativebinomial("y ~ x", table).fit(disp=0)
    pooled = pool_models([fit] * 2, exponentiate=True)
    assert_allclose(pooled.estimate, [*np.exp(fit.params[:2]), fit.params["alpha"]])


def test_models_with_different_exposures_are_nested_only_if_a_term_makes_up_for_it():
    def poisson(formula, exposure=lambda table: None):
        return lambda table: smf.poisson(formula, table, exposure=exposure(table)).fit(disp=0)

    def hours(table):
        return table["hours"] + 1

    with pytest.raises(ValueError, match="different exposures or offsets"):
        pool_likelihood_ratio(complete(), poisson("m1 ~ m3 + m4", hours), poisson("m1 ~ m3"))
    free = poisson("m1 ~ m3 + np.log(hours + 1)")
    fixed = poisson("m1 ~ m3", hours)
    test = pool_likelihood_ratio(complete(), free, fixed)
    assert test.statistic == pytest.approx(2 * (free(TABLE).llf - fixed(TABLE).llf), rel=1e-5)
