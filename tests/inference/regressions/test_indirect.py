"""The Monte Carlo interval of an indirect effect, where imputations disagree."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

from sklearn_itemimpute.inference import pool_indirect
from tests.inference.by_hand import imputations_of


def test_if_path_b_is_certain_the_interval_is_b_times_rubins_interval_of_a():
    n_people, b = 2000, 2.0
    rng = np.random.default_rng(0)
    x, mediators_error, outcomes_error = rng.standard_normal((3, n_people))
    is_imputed = np.arange(n_people) % 2
    tables = []
    for disagreement in (-0.2, -0.1, 0.0, 0.1, 0.2):
        mediator = (0.5 + disagreement * is_imputed) * x + mediators_error
        outcome = b * mediator + 0.001 * outcomes_error
        tables.append(pd.DataFrame({"x": x, "mediator": mediator, "y": outcome}))
    pooled = pool_indirect(imputations_of(tables), "x", "mediator", "y", random_state=0)

    m = len(tables)
    fits = [smf.ols("mediator ~ x", table).fit(cov_type="HC2") for table in tables]
    a = np.array([fit.params["x"] for fit in fits])
    within = np.mean([fit.bse["x"] ** 2 for fit in fits])
    added = (1 + 1 / m) * a.var(ddof=1)
    df = (m - 1) * (1 + within / added) ** 2
    margin = b * stats.t.ppf(0.975, df) * np.sqrt(within + added)
    # The Monte Carlo error of an end is 0.7% of the margin, from 100,000 draws of t(4).
    assert b * a.mean() - pooled["indirect"].ci_low == pytest.approx(margin, rel=0.03)
    assert pooled["indirect"].ci_high - b * a.mean() == pytest.approx(margin, rel=0.03)
