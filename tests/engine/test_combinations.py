"""The contract, the rules and the round trips, in studies that combine two to five features.

An error fails the test, unless ``expected_refusal`` names it, and then it must come. To repeat a
failure, call ``check_study(method, draw_study(features, seed), folder)``.
"""

import os
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from sklearn_itemimpute import (
    Codebook,
    Imputations,
    JointItemImputer,
    MultipleImputer,
    MultivariateNormalImputer,
)
from sklearn_itemimpute.inference import pool_formula, pool_scores
from sklearn_itemimpute.io import read_survey, write_imputations
from tests.engine.combined_studies import (
    HOURS_BOUNDS,
    NOT_APPLICABLE_CODE,
    STRESS,
    draw_study,
    feature_sets,
)
from tests.helpers import IMPUTERS
from tests.studies import MOOD

pytestmark = [
    pytest.mark.slow,
    # Small groups, and methods that ignore a part of the design, rightly draw warnings.
    pytest.mark.filterwarnings("ignore::sklearn_itemimpute.ItemImputeWarning"),
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning"),
]

# `make test-combinations` raises this.
N_STUDIES = int(os.environ.get("N_STUDIES", "24"))
N_IMPUTATIONS = 3
SHIFT = 0.5

# The methods that model the whole design get two thirds of the studies.
MAIN_METHODS = [JointItemImputer, MultivariateNormalImputer]
METHODS = {
    "joint": [JointItemImputer],
    "normal": [MultivariateNormalImputer],
    "others": [method for method in IMPUTERS if method not in MAIN_METHODS],
}


@pytest.mark.parametrize("family", METHODS)
# Shrinking would fit hundreds of studies, and a failure has five features at most.
@settings(max_examples=N_STUDIES // len(METHODS), phases=[Phase.generate])
@given(data=st.data(), features=feature_sets(), seed=st.integers(0, 2**32 - 1))
def test_features_work_together(family, tmp_path, data, features, seed):
    method = data.draw(st.sampled_from(METHODS[family]), label="method")
    check_study(method, draw_study(features, seed), tmp_path)


def check_study(method, study, folder):
    imputer = method(study.users_codebook(), fill=study.fill, random_state=study.seed)
    refusal = expected_refusal(method, study)
    if refusal is not None:
        with pytest.raises(ValueError, match=refusal):
            imputer.fit(study.users_table())
        return
    check_codebook_file(study, folder)
    check_one_imputer(clone(imputer), study)
    if study.fill == "draw":
        check_multiple_imputation(imputer, study, folder)


def expected_refusal(method, study):
    """Return the message, if the method declares that it cannot take one of the columns."""
    if "nominal" in study.features and not method.info.unordered_labels:
        return "needs ordered answers"
    if "age" in study.table and method.info.covariates == "classes":
        return "is continuous .* but this method works within classes"
    return None


def check_one_imputer(imputer, study):
    table = study.users_table()
    imputer.set_params(add_indicator="indicator" in study.features)
    completed = imputer.fit_transform(table)
    assert_same_numbers(study, table, study.table)
    assert_keeps_the_form(study, table, completed)
    assert_follows_the_rules(study, completed, imputer)
    if imputer.add_indicator:
        assert_marks_the_missing_answers(study, completed)

    unpickled = pickle.loads(pickle.dumps(imputer))
    assert_same_numbers(study, unpickled.transform(table), completed)
    check_other_rows_do_not_matter(imputer, study, completed)
    check_new_people(imputer, study)
    if study.fill == "mean" and type(imputer) in MAIN_METHODS:
        check_order_hardly_matters(imputer, study, completed)


def check_other_rows_do_not_matter(imputer, study, completed):
    rows = np.flatnonzero(study.units % 3 == 0)[::-1]
    part = study.with_rows(rows)
    alone = part.numbers(imputer.transform(part.users_table()))
    together = study.numbers(completed).iloc[rows]
    if study.fill == "draw":
        # Identical rows may swap their draws.
        is_unique = ~study.observed().duplicated(study.codebook.items, keep=False)
        alone = alone[is_unique.iloc[rows]]
        together = together[is_unique.iloc[rows]]
    assert_allclose(alone, together, atol=1e-8)


def check_new_people(imputer, study):
    """Their clusters, and one of their groups, are new too."""
    new = study.with_rows(np.flatnonzero(study.units < 10))
    table = new.table.copy()
    for column in table.columns.intersection(["id", "clinic"]):
        table[column] += 1000
    if "arm" in table:
        table["arm"] *= 2
    new = replace(new, table=table)
    assert_follows_the_rules(new, imputer.transform(new.users_table()), imputer)


def check_order_hardly_matters(imputer, study, completed):
    """A fit to the rows and columns in reverse differs only by its own Monte Carlo error."""
    refitted = clone(imputer).set_params(codebook=study.codebook, add_indicator=False)
    backwards = refitted.fit_transform(study.table.iloc[::-1, ::-1])
    changes = study.numbers(backwards.iloc[::-1, ::-1]) - study.numbers(completed)
    changes = changes[study.observed().isna()][["m1", "m3", "s1"]]
    # That error is about 0.05 points. An item's standard deviation is over 1.
    assert changes.abs().stack().mean() < 0.15


def check_multiple_imputation(imputer, study, folder):
    multiple = MultipleImputer(imputer, n_imputations=N_IMPUTATIONS, random_state=study.seed)
    table = study.users_table()
    imputations = multiple.fit_impute(table)
    for completed in imputations:
        assert_keeps_the_form(study, table, completed)
        assert_follows_the_rules(study, completed, imputer)
    assert_same_numbers(study, multiple.imputers_[1].transform(table), imputations[1])
    if study.features & {"threads", "polars", "array", "nullable"}:
        check_only_the_seed_matters(multiple, study, imputations)
    if type(imputer) in MAIN_METHODS:
        assert_is_like_the_truth(study, imputations)
    if "shift" in study.features:
        imputations = check_shift(imputer, study, imputations)
    check_pooling(study, imputations)
    check_long_file(study, imputations, folder)


def check_only_the_seed_matters(multiple, study, imputations):
    """A plain pandas table, fewer imputations and more threads give the same numbers."""
    other = clone(multiple).set_params(
        imputer__codebook=study.codebook, n_imputations=2, check_model=False
    )
    if "threads" in study.features and multiple.imputer.info.releases_gil:
        other.set_params(n_jobs=2)
    assert_same_numbers(study, other.fit_impute(study.table)[1], imputations[1])


def check_shift(imputer, study, imputations):
    shifted = imputations.shift(SHIFT, random_state=study.seed)
    is_missing = study.observed()[MOOD].isna()
    changes = []
    for before, after in zip(imputations, shifted, strict=True):
        assert_follows_the_rules(study, after, imputer)
        change = study.mood(study.numbers(after)) - study.mood(study.numbers(before))
        changes.extend(change[is_missing].stack().dropna())
    # Rounding at random has a standard deviation of at most a half. This is five standard errors.
    assert np.mean(changes) == pytest.approx(SHIFT, abs=5 * 0.5 / np.sqrt(len(changes)))
    return shifted


def check_pooling(study, imputations):
    weights = np.ones(len(study.table))
    if study.codebook.weight is not None:
        weights = study.table[study.codebook.weight].to_numpy()
    has_score = rows_to_impute(study).to_numpy()
    means = []
    for completed in imputations:
        scores = study.mood(study.numbers(completed)).mean(axis=1).to_numpy()
        means.append(np.average(scores[has_score], weights=weights[has_score]))
    pooled = pool_scores(imputations)["mood"]
    assert pooled.estimate == pytest.approx(np.mean(means))
    added = (1 + 1 / N_IMPUTATIONS) * np.var(means, ddof=1)
    assert pooled.std_error**2 == pytest.approx(pooled.within + added)

    for formula in study.codebook.analyses or ():
        pooled = pool_formula(imputations, formula)
        assert np.isfinite(pooled.estimate).all()
        assert (pooled.std_error > 0).all()


def check_codebook_file(study, folder):
    study.codebook.to_toml(folder / "codebook.toml")
    assert Codebook.from_toml(folder / "codebook.toml") == study.codebook


def check_long_file(study, imputations, folder):
    suffixes = [".csv", ".sav", ".dta"]
    path = folder / f"long{suffixes[study.seed % len(suffixes)]}"
    write_imputations(imputations, path)
    again = Imputations.from_long(read_survey(path), imputations.codebook)
    for written, read in zip(imputations, again, strict=True):
        assert_same_numbers(study, read, written)
    expected = pool_scores(imputations).to_frame()
    assert_allclose(pool_scores(again).to_frame(), expected)


def rows_to_impute(study):
    """Say which rows are of people with enough answers, over all their waves."""
    items = study.observed()[study.codebook.items]
    n_answers = items.replace(NOT_APPLICABLE_CODE, np.nan).count(axis=1)
    if study.codebook.person is not None:
        n_answers = n_answers.groupby(study.table[study.codebook.person]).transform("sum")
    return n_answers >= (study.codebook.min_answered or 0)


def assert_same_numbers(study, table, expected):
    assert_allclose(study.numbers(table), study.numbers(expected), atol=1e-8)


def assert_keeps_the_form(study, table, completed):
    assert type(completed) is type(table)
    n_rows, n_columns = table.shape
    assert len(completed) == n_rows
    if "indicator" not in study.features:
        assert completed.shape == table.shape
    if isinstance(table, pd.DataFrame):
        assert completed.index.equals(table.index)
    if isinstance(table, pd.DataFrame | pl.DataFrame):
        assert list(completed.columns)[:n_columns] == list(table.columns)
        # A column of integers cannot hold a mean.
        if not {"mean", "nullable"} <= study.features:
            assert list(completed.dtypes)[:n_columns] == list(table.dtypes)


def assert_follows_the_rules(study, completed, imputer):
    observed = study.observed()
    completed = study.numbers(completed)
    assert_array_equal(completed.where(observed.notna()), observed)

    is_imputed = rows_to_impute(study)
    # A missing code is emptied in a cell that stays blank.
    assert_array_equal(completed[~is_imputed], observed[~is_imputed])

    completed = completed[is_imputed]
    observed = observed[is_imputed]
    assert_blank_only_where_skipped(study, completed)
    assert_has_valid_answers(study, completed.where(observed.isna()))
    if "derived" in study.features:
        is_prorated = "min_answered" in study.features
        mean_scores = study.mood(completed).mean(axis=1, skipna=is_prorated)
        assert_allclose(completed["total"], len(MOOD) * mean_scores)
    if "background" in study.features:
        assert_has_one_value_per_unit(study, completed, imputer)


def assert_blank_only_where_skipped(study, completed):
    skip_rules = study.codebook.applies_if or {}
    for item in study.codebook.items:
        applies = pd.Series(True, index=completed.index)
        for filter_question, answers in skip_rules.get(item, {}).items():
            applies &= completed[filter_question].isin(answers)
        assert_array_equal(completed[item].notna(), applies, err_msg=item)


def assert_has_valid_answers(study, imputed):
    ranges = dict.fromkeys([*MOOD, *STRESS], (1, 5))
    ranges |= {"smokes": (0, 1), "tried": (0, 1), "tries": (1, 4), "rooms": (1, 4)}
    ranges |= {"transport": (1, 3), "hours": HOURS_BOUNDS}
    for item in study.codebook.items:
        values = imputed[item].dropna()
        assert values.between(*ranges[item]).all(), item
        is_whole = item == "transport" or (study.fill != "mean" and item != "hours")
        if is_whole:
            assert_array_equal(values, values.round(), err_msg=item)


def assert_has_one_value_per_unit(study, completed, imputer):
    column = study.codebook.person
    if study.codebook.cluster is not None and imputer.info.clusters:
        column = study.codebook.cluster
    if column is not None:
        assert completed.groupby(column)["rooms"].nunique().max() == 1


def assert_marks_the_missing_answers(study, completed):
    """The first added column is that of the first item."""
    indicator = np.asarray(completed)[:, len(study.table.columns)]
    is_imputed = rows_to_impute(study).to_numpy()
    is_missing = study.observed()["m1"].isna().to_numpy()
    assert_array_equal(indicator[is_imputed], is_missing[is_imputed])


def assert_is_like_the_truth(study, imputations):
    """The scores of incomplete rows have the mean and the spread of the hidden ones."""
    rows = rows_to_impute(study) & study.observed()[["m1", "m2", "m3"]].isna().any(axis=1)
    truth = study.mood(study.truth).mean(axis=1)[rows]
    scores = [study.mood(study.numbers(table)).mean(axis=1)[rows] for table in imputations]
    scores = pd.concat(scores, axis=1)
    # Each limit is five standard errors. One unit's errors may be related, so they are summed.
    errors = scores.mean(axis=1) - truth
    squared_deviations = (scores - truth.mean()).pow(2).mean(axis=1)
    errors_of_spread = squared_deviations - (truth - truth.mean()) ** 2
    for differences in (errors, errors_of_spread):
        by_unit = differences.groupby(study.units[rows]).sum()
        assert abs(by_unit.mean()) < 5 * by_unit.sem()
