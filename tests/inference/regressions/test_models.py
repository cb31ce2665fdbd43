import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from sklearn_itemimpute import BayesianTwoWayImputer, MultipleImputer
from sklearn_itemimpute.datasets import ampute, make_questionnaire
from sklearn_itemimpute.inference import pool, pool_models

MODELS = {
    "ols": lambda table: smf.ols("A1 ~ B1 + group", table).fit(),
    "glm": lambda table: smf.glm("A1 ~ B1 + group", table, family=sm.families.Poisson()).fit(),
    "logit": lambda table: smf.logit("group ~ A1 + B1", table).fit(disp=0),
    "mixed": lambda table: smf.mixedlm("A1 ~ B1 + group", table, groups="A2").fit(),
    "arrays": lambda table: sm.OLS(
        table["A1"].to_numpy(), table[["A2", "B1", "B2"]].to_numpy()
    ).fit(),
}


@pytest.fixture(scope="module")
def imputations():
    answers, book = make_questionnaire(200, random_state=0)
    survey = ampute(answers, 0.2, columns=book.items, random_state=0)
    return MultipleImputer(BayesianTwoWayImputer(book), n_imputations=3, random_state=0).fit_impute(
        survey
    )


@pytest.mark.parametrize("model", MODELS)
def test_coefficients_are_pooled_with_their_names_and_residual_df(imputations, model):
    fits = imputations.map(MODELS[model])
    estimates = [np.asarray(fit.params)[:3] for fit in fits]
    variances = [np.diag(fit.cov_params())[:3] for fit in fits]
    pooled = pool_models(fits)
    assert pooled.names == fits[0].model.exog_names[:3]
    # A mixed model's degrees of freedom depend on each term's level; test_fits.py has them.
    columns = ["estimate", "std_error"] if model == "mixed" else slice(None)
    expected = pool(estimates, variances, df_complete=197).to_frame()
    assert_allclose(pooled.to_frame()[columns], expected[columns])


def test_a_multinomial_model_has_one_entry_per_term_and_outcome(imputations):
    fits = imputations.map(lambda table: smf.mnlogit("A1 ~ B1", table).fit(disp=0))
    pooled = pool_models(fits)
    expected = np.mean([fit.params.loc["B1", 2] for fit in fits])
    assert pooled.estimate[pooled.names.index(("4", "B1"))] == pytest.approx(expected)


def test_misuse_says_what_to_pass(imputations):
    fit, other = MODELS["ols"](imputations[0]), smf.ols("A1 ~ B1", imputations[1]).fit()
    with pytest.raises(ValueError, match="different terms: only one has 'group'"):
        pool_models([fit, other])
    for single in (fit, [fit]):
        with pytest.raises(ValueError, match="at least 2 imputations"):
            pool_models(single)
    for wrong in (imputations, list(imputations), [fit.model, fit.model]):
        with pytest.raises(TypeError, match="fitted statsmodels results"):
            pool_models(wrong)
