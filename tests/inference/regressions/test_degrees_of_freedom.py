"""A regression's degrees of freedom follow its rows, its events or its design."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from sklearn_itemimpute import Codebook
from sklearn_itemimpute.inference import pool_formula, pool_indirect, pool_models
from tests.inference.by_hand import imputations_of, observed_df
from tests.studies import MOOD, panel

# 100 people with three rows each, in six clinics. Those are in two regions, and in two arms.
TABLE = panel(np.random.default_rng(0), 100).drop(columns=["tried", "tries"])
TABLE["died"] = 1 * (np.arange(300) < 20)


def complete(**fields):
    return imputations_of([TABLE, TABLE], Codebook(items=MOOD, **fields))


@pytest.mark.parametrize(
    ("formula", "design", "df"),
    [
        ("m1 ~ arm + hours", {}, 300 - 3),
        ("m1 ~ arm + hours", {"cluster": "clinic"}, 6 - 1),
        ("m1 ~ arm + hours", {"cluster": "clinic", "stratum": "region"}, 6 - 2),
        ("m1 ~ arm + hours", {"person": "id", "wave": "month"}, 100 - 1),
        ("m1 ~ arm", {"cluster": "clinic"}, 6 - 2),
        ("Surv(hours, died) ~ weight + month", {}, 20 - 2),
        ("m1 ~ hours + (1 | id)", {"person": "id", "wave": "month"}, 300 - 100 - 1),
    ],
    ids=["rows", "clusters", "strata", "people", "a term of the clusters", "events", "mixed"],
)
def test_the_last_slope_has_those_of_the_design(formula, design, df):
    pooled = pool_formula(complete(**design), formula).to_frame()
    slopes = pooled[~pooled.index.str.startswith("var(")]
    assert slopes["df"].iloc[-1] == observed_df(df)


@pytest.mark.parametrize(("design", "df"), [({}, 300 - 3), ({"cluster": "clinic"}, 6 - 1)])
def test_a_direct_effect_has_those_of_the_design(design, df):
    pooled = pool_indirect(complete(**design), "hours", "m1", "m3", random_state=0)
    assert pooled["direct"].df == observed_df(df)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")
@pytest.mark.parametrize("n_sites", [1, 3])
def test_a_term_has_the_degrees_of_freedom_of_the_variance_component_that_it_varies_in(n_sites):
    rng = np.random.default_rng(0)
    person = np.arange(30).repeat(4)
    table = pd.DataFrame(
        {"person": person, "site": person % n_sites, "urban": 1 * (person % 3 == 0)}
    )
    table["y"] = rng.normal(size=30)[person] + rng.normal(size=120)
    parts = {"person": "0 + C(person)"}
    fit = smf.mixedlm("y ~ urban", table, groups="site", vc_formula=parts).fit()
    assert pool_models([fit] * 2)["urban"].df == observed_df(28)


def test_marginal_effects_have_the_clusters_degrees_of_freedom():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=400), "y": rng.integers(2, size=400)})
    clusters = {"groups": np.arange(8).repeat(50)}
    fit = smf.logit("y ~ x", table).fit(disp=0, cov_type="cluster", cov_kwds=clusters)
    assert pool_models([fit.get_margeff()] * 2)["x"].df == observed_df(7)
