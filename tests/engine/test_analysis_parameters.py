"""The parameters by which a declared analysis weighs the completions: their spread and centre."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from sklearn_itemimpute import Codebook, MultipleImputer, MultivariateNormalImputer

pytestmark = pytest.mark.slow


def multiple_imputer(codebook, n_imputations):
    imputer = MultivariateNormalImputer(codebook, n_iter=5)
    return MultipleImputer(imputer, n_imputations=n_imputations, random_state=0, check_model=False)


def test_the_slopes_vary_between_imputations_by_their_sampling_variance():
    # The fitted rows are complete, and many new rows show each imputation's slopes.
    n_fitted, n_new, n_imputations = 300, 1500, 30
    formula = "y ~ a * b + c + d + e + f"
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.standard_normal((n_fitted + n_new, 7)), columns=[*"abcdefy"])
    table["y"] += 0.3 * table["a"] * table["b"]
    table.loc[n_fitted:, "y"] = np.nan
    multiple = multiple_imputer(Codebook(items=["y"], analyses=[formula]), n_imputations)
    imputations = multiple.fit(table[:n_fitted]).impute(table[n_fitted:])

    design = smf.ols(formula, imputations[0]).exog
    outcomes = np.column_stack([completed["y"] for completed in imputations])
    slopes = np.linalg.lstsq(design, outcomes, rcond=None)[0]
    fit = smf.ols(formula, table[:n_fitted]).fit(cov_type="HC0")
    # The imputer's side of the ratio is fitted to four simulated people per real one.
    expected = (1 + 1 / 4) * fit.bse**2 + fit.scale / n_new
    ratio = np.mean(slopes.var(axis=1, ddof=1) / expected)
    mc_error = np.sqrt(2 / (len(slopes) * (n_imputations - 1)))
    assert ratio == pytest.approx(1, abs=3 * mc_error)


def test_a_product_is_kept_where_the_errors_are_larger_than_average():
    # The likelihood ratio assumes one error variance. Unless its slopes are corrected, it moves
    # the noisy group's outcomes too far: by that group's variance over the average, which is 1.8.
    n_people, n_imputations = 4000, 6
    formula = "y ~ x * w + noisy"
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.uniform(-1.7, 1.7, (n_people, 2)), columns=["x", "w"])
    table["noisy"] = np.arange(n_people) % 2
    errors = np.where(table["noisy"], 1.0, 0.3) * rng.standard_normal(n_people)
    is_missing = (table["noisy"] == 1) & (rng.random(n_people) < 0.7)
    table["y"] = (0.25 * table["x"] * table["w"] + errors).mask(is_missing)
    codebook = Codebook(items=["y"], by="noisy", analyses=[formula])
    imputations = multiple_imputer(codebook, n_imputations).fit_impute(table)

    fits = [smf.ols("y ~ x * w", completed[is_missing]).fit() for completed in imputations]
    imputed = np.mean([fit.params["x:w"] for fit in fits])
    observed = smf.ols(formula, table).fit(cov_type="HC0")
    mc_error = np.hypot(observed.bse["x:w"], fits[0].bse["x:w"]) / np.sqrt(n_imputations)
    assert imputed == pytest.approx(observed.params["x:w"], abs=4 * mc_error)
