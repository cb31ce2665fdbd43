"""A code is never an answer, and an answer or a total is never taken for a code."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sklearn_itemimpute import (
    Codebook,
    ItemImputeWarning,
    JointItemImputer,
    MultipleImputer,
    MultivariateNormalImputer,
    TwoWayImputer,
    inference,
)
from tests.studies import MOOD, hide, likert_items

BOOK = Codebook(scales={"mood": MOOD}, covariates=["age"], derived={"total": {"sum": "mood"}})


def survey(seed=0, n_people=120):
    """Return items, their total, a covariate, and two columns without a role. All have blanks."""
    rng = np.random.default_rng(seed)
    table = likert_items(rng, rng.standard_normal(n_people)).assign(
        age=rng.integers(20, 60, n_people).astype(float),
        income=rng.normal(500, 50, n_people),
        site=rng.integers(1, 3, n_people).astype(float),
    )
    table = hide(table, list(table), 0.1, rng)
    return table.assign(total=table[MOOD].sum(axis=1, skipna=False))


def impute(table, book, method=JointItemImputer, m=2):
    return MultipleImputer(method(book), n_imputations=m, random_state=0).fit_impute(table)


def every_result(imputations):
    def regression(formula):
        return lambda table: smf.ols(formula, table.dropna(subset="income")).fit()

    results = [
        inference.pool_alpha(imputations, by="site"),
        inference.pool_items(imputations, by="site"),
        inference.pool_cfa(imputations, by="site"),
        inference.pool_descriptives(imputations, ["mood", "total", "income", "age"], by="site"),
        inference.pool_difference(imputations, "income", by="site"),
        inference.pool_proportions(imputations, "site"),
        inference.pool_formula(imputations, "total ~ income + age + C(site)"),
        inference.pool_marginal_means(imputations, "mood ~ income + C(site)", "site"),
        inference.pool_indirect(imputations, "income", "age", "mood", random_state=0),
        inference.pool_likelihood_ratio(
            imputations, regression("m1 ~ income"), regression("m1 ~ 1")
        ),
        inference.pool_models(imputations.map(regression("m1 ~ income + age"), blank_codes=True)),
    ]
    return np.concatenate([result.to_frame().to_numpy(float).ravel() for result in results])


@settings(max_examples=6)
@given(st.integers(0, 50), st.sampled_from([-9, 0, 12, 99, 999]), st.booleans())
def test_replacing_blanks_by_a_declared_code_changes_no_result(seed, code, is_per_column):
    table = survey(seed)
    codes = {name: [code] for name in table} if is_per_column else [code]
    with warnings.catch_warnings(action="ignore", category=ItemImputeWarning):
        with_blanks = every_result(impute(table, BOOK))
        with_codes = every_result(impute(table.fillna(code), replace(BOOK, missing=codes)))
    assert_allclose(with_codes, with_blanks)


def test_the_code_that_empties_a_column_is_named():
    imputations = impute(survey().fillna(999), replace(BOOK, missing=[999]))
    with pytest.warns(ItemImputeWarning, match="'site', and are in no group.* code 999 counts"):
        inference.pool_alpha(imputations, by="site")


@pytest.mark.parametrize("field", ["missing", "not_applicable"])
def test_a_total_or_a_computed_column_that_equals_a_code_is_a_value(field):
    table = survey()[[*MOOD, "age", "total"]]
    assert (table["total"] == 12).any()
    book = replace(BOOK, **{field: [12]})
    imputations = impute(table, book).with_scores("sum").assign(copy=lambda rows: rows["total"])
    assert not imputations.filled["total"][table["total"] == 12].any()
    for described in (imputations, imputations.with_codebook(book)):
        counts = inference.pool_descriptives(described, ["total", "mood", "copy"]).n
        assert counts.tolist() == [len(table)] * 3


def test_a_copied_code_is_not_a_value_unsaid():
    imputations = impute(survey().fillna(999), replace(BOOK, missing=[999]))
    with pytest.warns(ItemImputeWarning, match="'copy' holds 999 wherever 'income' has"):
        imputations.assign(copy=lambda table: table["income"])


@pytest.mark.parametrize("method", [JointItemImputer, MultivariateNormalImputer, TwoWayImputer])
@pytest.mark.parametrize("sd", [1, 10, 60])
def test_no_answer_is_imputed_or_shifted_to_a_code(method, sd):
    rng = np.random.default_rng(0)
    trait = rng.standard_normal((2000, 1))
    table = pd.DataFrame(99 + sd * (trait + rng.standard_normal((2000, 3))), columns=[*"abc"])
    table = table.round().mask(rng.random((2000, 3)) < 0.3, 99)
    imputer = MultipleImputer(
        method(Codebook(missing=[99, 100])), n_imputations=2, check_model=False
    )
    imputations = imputer.fit_impute(table)
    for completed in [*imputations, *imputations.shift(0.5)]:
        assert not completed.isin([99, 100]).any().any()
