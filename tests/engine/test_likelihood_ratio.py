"""The Gibbs sampler of the declared analyses."""

import warnings

import numpy as np
import pandas as pd

from sklearn_itemimpute import Codebook, ItemImputeWarning, MultivariateNormalImputer
from sklearn_itemimpute.formula import Cox


def test_an_event_counts_even_if_the_first_completion_has_no_logarithm(monkeypatch):
    rng = np.random.default_rng(0)
    x = rng.exponential(size=300)
    table = pd.DataFrame({"x": x, "time": rng.exponential(size=300), "died": 1})
    table.loc[:19, "died"] = 0
    table.loc[200:, "x"] = np.nan
    n_events = []
    refit = Cox.refit

    def counting(self, cases, rng):
        n_events.append(cases.event.sum())
        return refit(self, cases, rng)

    monkeypatch.setattr(Cox, "refit", counting)
    formula = "Surv(time, died) ~ log(x)"
    book = Codebook(items=["x"], covariates=["time", "died"], analyses=[formula])
    with warnings.catch_warnings(action="ignore", category=ItemImputeWarning):
        MultivariateNormalImputer(book, random_state=0).fit(table)
    assert n_events[0] < 280, "A normal model should have drawn some x below 0."
    assert n_events[-1] == 280
