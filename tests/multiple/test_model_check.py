import pickle
import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

from benchmarks import analysis_studies
from benchmarks.design_studies import moderation
from benchmarks.model_check import bimodal, one_group, profiles, undeclared
from benchmarks.studies import Items, heavy_dropout
from benchmarks.trial_designs import Trial
from sklearn_itemimpute import (
    Codebook,
    Imputations,
    ItemImputeWarning,
    JointItemImputer,
    MultipleImputer,
    TwoWayImputer,
)
from sklearn_itemimpute.multiple import _hiding
from sklearn_itemimpute.report import write_report
from tests.helpers import likert


def draw(study, seed=0):
    return study.draw(np.random.default_rng(seed))[1]


def impute(book, table, method=JointItemImputer, **options):
    """Return the imputations, and the warnings' texts."""
    multiple = MultipleImputer(method(book), n_imputations=3, random_state=0, **options)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ItemImputeWarning)
        return multiple.fit_impute(table), [str(each.message) for each in caught]


@pytest.fixture(scope="module")
def incomes():
    return pd.DataFrame(draw(analysis_studies.curved_income()), columns=["age", "income", "health"])


@pytest.mark.parametrize("study", [bimodal, profiles])
def test_a_mixture_is_flagged_until_its_groups_are_imputed_apart(study):
    imputations, (message,) = impute(study().codebook, draw(study()))
    assert imputations.model_check.to_frame().loc[[("y", "shape")], "flagged"].all()
    assert re.search("does not suit 'y'.*That biases .*by=", message)
    assert not impute(study("by").codebook, draw(study("by")))[0].model_check.flagged.any()


def test_the_formula_that_the_warning_gives_cures_a_curve(incomes):
    imputations, (message,) = impute(Codebook(), incomes)
    row = imputations.model_check.to_frame().loc[[("income", "curve")]].iloc[0]
    observed = incomes.dropna()
    square = observed["age"] ** 2
    square -= np.polyval(np.polyfit(observed["age"], square, 1), observed["age"])
    assert row["observed"] == pytest.approx(square.corr(observed["income"]), abs=0.02)
    assert abs(row["imputed"]) < abs(row["observed"]) / 2
    assert row["with"] == "age"
    formula = re.search("Add '(.*?)' to the codebook's analyses=", message)[1]
    assert formula == "income ~ age + I(age**2)"
    cured, _ = impute(Codebook(analyses=[formula]), incomes)
    assert not cured.model_check.flagged.any()


def test_groups_with_different_slopes_are_advised_to_go_in_by():
    study = replace(one_group(moderation()), n_people=1500)
    (message,) = impute(study.codebook, draw(study))[1]
    assert "with by=16 in the codebook" in message


def test_a_method_that_loses_a_scales_relations_is_told_to_give_way():
    study = heavy_dropout(Items())
    book = Codebook(scales={"a": [*range(8)], "b": [*range(8, 16)]})
    message = impute(book, draw(study), TwoWayImputer)[1][-1]
    assert re.search("suit 'b'.*relation with 'a' went from 0.[56].* Use JointItemImputer", message)


@pytest.mark.slow
@pytest.mark.parametrize(
    "study",
    [heavy_dropout(Items()), Trial(80, 6, n_scales=2, n_visits=3, cause="previous visit")],
    ids=["no scales given", "a small trial"],
)
def test_a_suitable_model_is_rarely_flagged(study):
    checks = [impute(study.codebook, draw(study, seed))[0].model_check for seed in range(20)]
    assert sum(check.flagged.any() for check in checks) <= 3  # At 5%, more has a chance of 1.6%.


def test_it_changes_no_draw_and_repeats(incomes):
    checked, again = (impute(Codebook(), incomes)[0] for _ in range(2))
    unchecked, messages = impute(Codebook(), incomes, check_model=False)
    assert (unchecked.model_check, messages) == (None, [])
    assert checked.to_long().equals(unchecked.to_long())
    assert checked.model_check.to_frame().equals(again.model_check.to_frame())


def test_it_stays_with_the_imputations_but_not_with_a_long_file(incomes):
    imputations = impute(Codebook(), incomes)[0]
    derived = pickle.loads(pickle.dumps(imputations.filter(lambda table: table["age"] > 0)[:2]))
    assert derived.model_check.advice == imputations.model_check.advice
    assert Imputations.from_long(imputations.to_long()).model_check is None


def test_it_does_not_run_for_scattered_answers_or_someone_elses_imputer(incomes):
    assert impute(Codebook(), likert(300, 8))[0].model_check is None
    theirs = MultipleImputer(IterativeImputer(sample_posterior=True), n_imputations=2)
    assert theirs.fit_impute(incomes).model_check is None


def test_it_never_runs_in_a_pipeline(incomes, monkeypatch):
    monkeypatch.delattr(_hiding.Plan, "make")
    model = make_pipeline(MultipleImputer(n_imputations=2), Ridge())
    assert model.fit(incomes[["age", "income"]], incomes["health"]).n_features_in_ == 2


def test_it_hides_answers_from_a_bounded_sample():
    sizes = []

    class Counting(JointItemImputer):
        def _before_impute(self, data, rng):
            sizes.append(len(data))
            return super()._before_impute(data, rng)

    study = undeclared(replace(analysis_studies.curved_income(), n_people=20_000))
    assert impute(study.codebook, draw(study), Counting)[0].model_check.flagged.any()
    assert sizes == [20_000] * 3 + [2000]


def test_the_report_gives_the_warning_first_and_draws_the_scores(incomes, tmp_path):
    imputations = impute(Codebook(), incomes)[0]
    write_report(imputations, tmp_path / "report.html")
    first_screen, _, rest = (tmp_path / "report.html").read_text("utf-8").partition("<details>")
    assert first_screen.count("The imputation model does not suit") == 1
    assert 'alt="Real and imputed scores of the same people"' in rest


def crossover(n=600):
    """Return a table in which y rises with x for one sex, and falls for the other."""
    rng = np.random.default_rng(0)
    x, error = rng.standard_normal((2, n))
    sex, arm = rng.integers(2, size=(2, n))
    y = np.where(rng.random(n) < 0.35, np.nan, (2 * sex - 1) * x + 0.6 * error)
    return pd.DataFrame({"y": y, "x": x, "arm": arm, "sex": np.where(sex, "f", "m")})


def test_the_advice_keeps_the_groups_that_there_are():
    (message,) = impute(Codebook(items=["y"], covariates=["x", "sex"], by="arm"), crossover())[1]
    assert "with by=['arm', 'sex'] in the codebook" in message


def test_an_incomplete_nominal_item_is_tried_as_a_moderator():
    table = crossover()
    table.loc[:29, "sex"] = None
    book = Codebook(items=["y", "sex"], covariates=["x"])
    (message,) = impute(book, table)[1]
    formula = re.search("Add '(.*?)' to the codebook's analyses=", message)[1]
    assert formula == "y ~ sex * x"
    assert impute(replace(book, analyses=[formula]), table)[1] == []


def test_a_persons_own_item_is_hidden_in_all_their_rows(incomes):
    panel = pd.concat([incomes.assign(id=incomes.index, wave=wave) for wave in range(2)])
    book = Codebook(items=["income"], covariates=["age"], person="id", wave="wave")
    (message,) = impute(book, panel)[1]
    assert "they lost their curve in 'age'" in message


def test_a_formula_that_is_declared_is_not_advised_again():
    rng = np.random.default_rng(0)
    age, before, error = rng.standard_normal((3, 600))
    after = np.where(rng.random(600) < 0.35, np.nan, 0.5 * before + age**2 + 0.5 * error)
    waves = [{"wave": 0, "y": before}, {"wave": 1, "y": after}]
    panel = pd.concat(pd.DataFrame({"id": range(600), "age": age, **wave}) for wave in waves)
    fields = {"items": ["y"], "covariates": ["age"], "person": "id", "wave": "wave"}
    (message,) = impute(Codebook(**fields, analyses=["y ~ age + I(age**2)"]), panel)[1]
    assert "differs between waves or groups, multiply it by those" in message
    cured = impute(Codebook(**fields, analyses=["y ~ (age + I(age**2)) * wave"]), panel)[0]
    curves = [np.polyfit(age, table["y"][600:], 2)[0] for table in cured]
    assert np.mean(curves) == pytest.approx(1, abs=0.1)


def test_the_report_says_when_the_check_was_not_made(incomes, tmp_path):
    write_report(impute(Codebook(), incomes, check_model=False)[0], tmp_path / "report.html")
    assert "Not checked: whether the model suits" in (tmp_path / "report.html").read_text("utf-8")
