import numpy as np
import pytest

from sklearn_itemimpute import Codebook
from sklearn_itemimpute.evaluation import missingness
from tests.helpers import likert
from tests.studies import MOOD, panel

TABLE = panel(np.random.default_rng(0), 200)


def test_missing_answers_are_counted_and_traced_to_their_cause():
    table = TABLE.copy()
    table.loc[(table["hours"] > 3) & (table["month"] > 0), ["m1", "m3"]] = np.nan
    skip_rules = {"tried": {"smokes": ["yes"]}}
    fields = {"items": [*MOOD, "tried"], "scales": {"mood": MOOD}, "applies_if": skip_rules}
    result = missingness(
        table, Codebook(**fields, covariates=["sex", "hours"], person="id", wave="month")
    )
    count = table["m1"].isna().sum()
    assert result.to_frame()["missing"].tolist() == [count, 0, count, 0, 0]
    assert result.items.to_frame().loc["tried", "cells"] == table["tried"].count()
    assert result.scales.to_frame().loc["mood", "share"] == count / 1200
    by_wave = 2 * table["m1"].isna().groupby(table["month"]).sum()
    assert result.waves.to_frame()["missing"].to_dict() == by_wave.to_dict()
    assert result.predictors.names[:2] == [("mood", "hours"), ("mood", "month")]
    expected = table["hours"].corr(table["m1"].isna())
    assert result.predictors.to_frame()["correlation"].iloc[0] == pytest.approx(expected)
    assert result.mcar_test.p_value < 0.001
    assert "Missing answers in mood are related to hours" in repr(result)


def test_without_missing_values_there_is_no_test():
    assert np.isnan(missingness(likert(missing=0)).mcar_test.p_value)


@pytest.mark.slow
def test_littles_test_holds_its_size_on_skewed_items():
    tests = []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        latent = 0.75 * rng.normal(size=(150, 1)) + 0.66 * rng.normal(size=(150, 7))
        table = 1.0 * np.searchsorted([1.0, 1.6, 2.0], latent)
        table[rng.random(table.shape) < 0.1] = np.nan
        tests.append(missingness(table).mcar_test)
    assert sum(test.p_value < 0.05 for test in tests) <= 7  # At 5%, more has a chance of 1%.
    assert np.mean([test.p_value for test in tests]) == pytest.approx(0.5, abs=0.11)
