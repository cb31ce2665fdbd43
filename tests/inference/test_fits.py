"""What the pooled functions make of unusual or unsound statsmodels fits."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_itemimpute import Codebook, ItemImputeWarning, JointItemImputer, MultipleImputer
from sklearn_itemimpute.inference import pool_anova, pool_likelihood_ratio, pool_models
from tests.designs.studies import MOOD, panel

TABLE = panel(np.random.default_rng(0), 100)


def complete(table=TABLE, **fields):
    """Return imputations of a complete table, whose pooled results are the one fit's."""
    imputer = JointItemImputer(Codebook(**{"items": MOOD, **fields}))
    return MultipleImputer(imputer, n_imputations=2).fit_impute(table)


def ols(formula, **options):
    return lambda table: smf.ols(formula, table).fit(**options)


def observed_df(df):
    return pytest.approx(df * (df + 1) / (df + 3))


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
