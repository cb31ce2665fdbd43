"""The imputer and the pooled analyses agree on what a name means, and fit one Cox model."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.duration.hazard_regression import PHReg

from sklearn_itemimpute import Codebook, MultipleImputer, MultivariateNormalImputer
from sklearn_itemimpute.formula import fit_cox
from sklearn_itemimpute.inference import pool_difference, pool_formula

ROWS = np.arange(150)
DOSES = [1, 2, 5]


def trial():
    rng = np.random.default_rng(0)
    dose = np.array(DOSES)[ROWS % 3]
    x = rng.standard_normal(len(ROWS))
    y = x * (dose == 2) + rng.standard_normal(len(ROWS))
    x[rng.random(len(ROWS)) < 0.3] = np.nan
    return pd.DataFrame({"x": x, "y": y, "dose": dose, "is_high": dose == 5})


def impute(table, formula=None, **fields):
    book = Codebook(items=["x", "y"], analyses=formula and [formula], **fields)
    imputer = MultipleImputer(
        MultivariateNormalImputer(book), n_imputations=2, random_state=0, check_model=False
    )
    return imputer.fit_impute(table)


def test_a_categorical_covariate_whose_numbers_the_codebook_lists_is_a_number():
    formula = "y ~ x * log(dose)"
    fields = {"categories": {"dose": DOSES}}
    plain = impute(trial(), formula, **fields)
    categorical = impute(trial().astype({"dose": "category"}), formula, **fields)
    assert_allclose(categorical[0]["x"], plain[0]["x"])
    assert pool_formula(categorical, formula).names == [
        "Intercept",
        "x",
        "log(dose)",
        "x:log(dose)",
    ]


@pytest.mark.parametrize(
    ("name", "fields"),
    [("dose", {"nominal": ["dose"], "categories": {"dose": DOSES}}), ("is_high", {})],
)
def test_a_design_column_that_is_pooled_as_labels_is_imputed_as_labels(name, fields):
    bare = impute(trial(), f"y ~ x:{name}", stratum=name, **fields)
    explicit = impute(trial(), f"y ~ x:C({name})", stratum=name, **fields)
    assert "[" in pool_formula(bare, f"y ~ x:{name}").names[-1]
    assert_allclose(bare[0]["x"], explicit[0]["x"])


def test_a_difference_refuses_nominal_codes_unless_there_are_two():
    table = trial().assign(arm=ROWS % 2, smokes=1 * (ROWS % 4 == 1))
    imputations = impute(table, covariates=["dose", "smokes"], nominal=["dose", "smokes"])
    with pytest.raises(ValueError, match="'dose' is nominal, so its codes have no mean"):
        pool_difference(imputations, "dose", by="arm")
    expected = table.groupby("arm")["smokes"].mean().diff()[1]
    assert pool_difference(imputations, "smokes", by="arm").estimate == pytest.approx(expected)


@pytest.mark.parametrize(("prior_precision", "max_steps"), [(0.0, 20), (3.0, 20), (0.0, 1)])
def test_a_cox_fit_reaches_the_posterior_mode_or_describes_where_it_stopped(
    prior_precision, max_steps
):
    rng = np.random.default_rng(0)
    design = rng.standard_normal((80, 2))
    design -= design.mean(axis=0)
    time = np.ceil(10 * rng.exponential(np.exp(-design[:, 0])))
    event = 1.0 * (rng.random(80) < 0.7)
    fit = fit_cox(
        design,
        time,
        event,
        np.ones(80),
        prior_precision=prior_precision,
        step_size=np.linalg.norm,
        max_steps=max_steps,
        is_negligible=lambda step: np.abs(step).max() < 1e-10,
    )
    reference = PHReg(time, design, event, ties="breslow")
    assert_allclose(fit.derivatives.information, -reference.hessian(fit.slopes))
    assert fit.is_converged == (max_steps > 1)
    if fit.is_converged:
        assert_allclose(reference.score(fit.slopes), prior_precision * fit.slopes, atol=1e-7)
