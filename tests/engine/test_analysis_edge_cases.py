"""Formulas that are unusual, alone or together, still give sound regressions."""

import numpy as np
import pandas as pd
import pytest

from sklearn_itemimpute import Codebook, MultipleImputer, MultivariateNormalImputer
from sklearn_itemimpute.engine._likelihood_ratio import LikelihoodRatio
from sklearn_itemimpute.formula import whitener
from sklearn_itemimpute.inference import pool_formula

N_ROWS = 600


def predictors():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.standard_normal((N_ROWS, 2)), columns=["x", "z"])
    return table, rng


def with_blanks(table, name):
    is_hidden = np.random.default_rng(1).random(len(table)) < 0.3
    return table.assign(**{name: table[name].mask(is_hidden)})


def impute(table, codebook):
    imputer = MultivariateNormalImputer(codebook, n_iter=5)
    multiple = MultipleImputer(imputer, n_imputations=3, random_state=0, check_model=False)
    return multiple.fit_impute(table)


@pytest.fixture
def seen(monkeypatch):
    """The completions that each fit of the ratio was given."""
    calls = []
    fit = LikelihoodRatio.fit

    def recording(completions, hideable, rng):
        calls.append(completions)
        return fit(completions, hideable, rng)

    monkeypatch.setattr(LikelihoodRatio, "fit", recording)
    return calls


def counted_rows(completions):
    """Return which rows count in the last regression."""
    round_ = completions.draw(completions.everyone, np.arange(1))
    return round_.cases[-1].known[0] == 1


def waves(times):
    """Return the predictors as a panel, in which everyone has these waves."""
    table, rng = predictors()
    table["id"] = np.arange(N_ROWS) // len(times)
    table["wave"] = np.tile(times, N_ROWS // len(times))
    return table, rng


@pytest.mark.parametrize("other", ["y ~ died + x * z", "died ~ x * z"])
def test_a_cox_model_is_kept_beside_a_formula_that_names_its_event(other):
    table, rng = predictors()
    table["time"] = rng.exponential(np.exp(-table["x"]))
    table["died"] = 1 * (rng.random(N_ROWS) < 0.7)
    table["y"] = table["died"] + 0.5 * table["x"] * table["z"] + rng.standard_normal(N_ROWS)
    cox = "Surv(time, died) ~ x"
    codebook = Codebook(items=["x", "z", "y"], analyses=[other, cox])
    imputations = impute(with_blanks(table, "x"), codebook)
    # The standard error is about .07.
    assert pool_formula(imputations, cox)["x"].estimate == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(("predictor", "wave"), [("z", 0), ("lag(z)", 1), ("lag(lag(z))", 2)])
def test_an_outcome_of_the_person_counts_at_the_first_wave_that_has_its_lags(seen, predictor, wave):
    table, rng = waves([0, 1, 2])
    table["y"] = rng.standard_normal(N_ROWS // 3).repeat(3)
    formula = f"y ~ x * {predictor}"
    codebook = Codebook(items=["x", "z"], person="id", wave="wave", analyses=[formula])
    impute(with_blanks(table, "x"), codebook)
    assert np.array_equal(counted_rows(seen[0]), table["wave"] == wave)


def test_a_column_of_zeros_gets_no_weight_in_whitening():
    # It is the dummy of an empty cell, which a completion may yet fall into.
    design = np.random.default_rng(0).standard_normal((50, 8)) + 1
    design[:, 3] = 0
    assert not whitener(design)[3].any()


def test_a_formula_without_an_intercept_does_not_shift_the_outcome():
    table, rng = predictors()
    table += 3
    table["y"] = table["x"] * table["z"] + rng.standard_normal(N_ROWS)
    survey = with_blanks(table, "y")
    imputations = impute(survey, Codebook(items=["x", "z", "y"], analyses=["y ~ 0 + x:z"]))
    errors = [(completed - table)["y"][survey["y"].isna()] for completed in imputations]
    # The standard error is about .1.
    assert np.mean(errors) == pytest.approx(0, abs=0.35)


@pytest.mark.filterwarnings("ignore:Item 'y' is never negative")
@pytest.mark.parametrize(
    "formulas",
    [["log(y) ~ x * z", "y ~ x * z"], ["y ~ x * z", "log(y) ~ x"]],
)
def test_formulas_for_an_outcome_and_its_logarithm_are_joined(formulas):
    table, rng = predictors()
    table["y"] = np.exp(1 + 0.1 * table["x"] * table["z"] + 0.1 * rng.standard_normal(N_ROWS))
    survey = with_blanks(table, "y")
    both = impute(survey, Codebook(items=["x", "z", "y"], analyses=formulas))
    alone = impute(survey, Codebook(items=["x", "z", "y"], analyses=["log(y) ~ x * z"]))
    pd.testing.assert_frame_equal(both[0], alone[0])


def test_a_blank_in_an_inherited_term_does_not_drop_the_row(seen):
    # Beside the inherited x, C(group):x has a column fewer than it has alone.
    table, rng = predictors()
    table["group"] = rng.integers(0, 3, N_ROWS)
    table["v"] = table["x"] * table["z"] + rng.standard_normal(N_ROWS)
    table["y"] = table["group"] * table["x"] + rng.standard_normal(N_ROWS)
    table.loc[:49, "v"] = np.nan
    codebook = Codebook(items=["x", "z", "y"], analyses=["v ~ x * z", "y ~ C(group):x"])
    impute(with_blanks(table, "y"), codebook)
    assert counted_rows(seen[0]).all()


@pytest.mark.parametrize("outcome", ["log(y)", "I(y**2)"])
def test_a_curve_of_a_two_valued_outcome_is_refused(outcome):
    table, rng = predictors()
    table["y"] = rng.integers(1, 3, N_ROWS)
    codebook = Codebook(items=["x", "z", "y"], analyses=[f"{outcome} ~ x * z"])
    with pytest.raises(ValueError, match="'y' has two values, so its regression is logistic"):
        impute(with_blanks(table, "x"), codebook)


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        ([0, 5, 20], [-1, 0, -1]),
        ([0, 5, 10], [-1, 0, 0]),
        ([130, 140, 150], [-1, 0, 1]),
        ([280, 290, 300], [-1, 0, 1]),
    ],
)
def test_a_wave_that_fit_did_not_see_is_nobodys_wave_before(seen, times, expected):
    table, rng = waves(10 * np.arange(30))
    table["y"] = table["x"] * table["z"] + rng.standard_normal(N_ROWS)
    codebook = Codebook(items=["x", "y"], person="id", wave="wave", analyses=["y ~ x * lag(z)"])
    imputer = MultivariateNormalImputer(codebook, n_iter=5, random_state=0)
    imputer.fit(with_blanks(table, "x"))
    new = table[:3].assign(wave=times, x=[0.0, np.nan, 1.0])
    model = seen[0].models[0]
    row_designs = []
    row_design = type(model).row_design

    def recording(self, people):
        row_designs.append(row_design(self, people))
        return row_designs[-1]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(type(model), "row_design", recording)
        imputer.transform(new)
    assert row_designs[0].earlier.previous.tolist() == expected
