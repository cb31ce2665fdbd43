"""A formula means what it says: baselines, reference levels, labels, joint tests and units."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sklearn_itemimpute import (
    Codebook,
    Imputations,
    ItemImputeWarning,
    JointItemImputer,
    MultipleImputer,
)
from sklearn_itemimpute.inference import (
    pool_anova,
    pool_descriptives,
    pool_difference,
    pool_formula,
    pool_indirect,
    pool_marginal_means,
    pool_scores,
)
from tests.inference import peer_case
from tests.inference.regressions.test_fits import TABLE, complete
from tests.studies import MOOD

WAVES = {"person": "id", "wave": "month"}
WITH_BASELINE = TABLE.assign(before=TABLE.groupby("id")["m1"].transform("first"))
LEVELS = ["never", "seldom", "often", "always"]
LONG = peer_case.with_outcomes(peer_case.long_table()).drop(columns=["N", "E"])
LONG["education"] = LONG["education"].map(lambda level: f"level {level:g}")


@pytest.mark.parametrize("kept", [[6, 12], [0, 6, 12]])
def test_the_first_wave_is_a_baseline_and_never_its_own_outcome(kept):
    fit = smf.ols("m1 ~ before + C(month) * arm", WITH_BASELINE.query("month > 0")).fit()
    imputations = complete(TABLE[::-1], **WAVES).filter(lambda table: table["month"].isin(kept))
    pooled = pool_formula(imputations, "m1 ~ baseline(m1) + C(month) * arm")
    assert_allclose(np.sort(pooled.estimate), np.sort(fit.params))


def test_the_baseline_of_another_column_keeps_the_first_wave():
    fit = smf.ols("m3 ~ before", WITH_BASELINE).fit()
    assert_allclose(pool_formula(complete(**WAVES), "m3 ~ baseline(m1)").estimate, fit.params)


def test_an_outcome_that_is_computed_from_the_baseline_does_not_dilute_the_effect_unsaid():
    imputations = complete(**WAVES).assign(is_low=lambda table: table["m1"] < 3)
    with pytest.warns(ItemImputeWarning, match="also takes the first wave's 'is_low'"):
        pool_formula(imputations, "is_low ~ baseline(m1) + arm")
    pool_formula(imputations.filter(TABLE["month"] > 0), "is_low ~ baseline(m1) + arm")


def test_two_ordered_labels_are_named_and_not_their_scores():
    table = TABLE.assign(state=np.where(TABLE["m1"] > 3, "good", "poor"))
    imputations = complete(table, items=["state"], categories={"state": ["poor", "good"]})
    assert "of state=good" in pool_formula(imputations, "state ~ arm").remarks[0]
    result = pool_marginal_means(imputations, "hours ~ state", "state", reference="good")
    assert result.differences.names == ["poor - good"]


@pytest.mark.parametrize(
    "waves",
    [
        ["pre", "post", "follow-up"],
        ["baseline", "week 4", "week 12"],
        pd.Categorical(["intake", "discharge", "a"], ["intake", "discharge", "a"], ordered=True),
    ],
)
def test_waves_in_words_have_a_baseline(waves):
    named = TABLE.assign(month=pd.Series(waves).iloc[TABLE["month"] // 6].array)
    expected = pool_formula(complete(**WAVES), "m1 ~ baseline(m1)").estimate
    assert_allclose(pool_formula(complete(named, **WAVES), "m1 ~ baseline(m1)").estimate, expected)


def test_the_alphabet_of_an_unordered_categorical_is_no_order_of_waves():
    named = TABLE["month"].map({0: "intake", 6: "discharge", 12: "later"}).astype("category")
    with pytest.raises(ValueError, match="no known order"):
        pool_formula(complete(TABLE.assign(month=named), **WAVES), "m1 ~ baseline(m1)")


def test_people_without_a_baseline_are_named_with_the_cause():
    with pytest.warns(ItemImputeWarning, match=r"2 row.*baseline\(m1\).*'p1'.*no row at month=0"):
        pool_formula(complete(TABLE.drop(index=3), **WAVES), "m3 ~ baseline(m1)")
    blank = TABLE.assign(hours=TABLE["hours"].mask(TABLE.index == 6))
    with pytest.warns(ItemImputeWarning, match=r"3 row.*'p2'.*'hours' is empty at that wave"):
        pool_formula(complete(blank, **WAVES), "m3 ~ baseline(hours)")


def test_one_late_visit_does_not_drop_rows_unsaid():
    late = TABLE.assign(month=TABLE["month"].mask(TABLE.index == 1, 7))
    imputations = complete(**WAVES).assign(month=late["month"])
    with pytest.warns(ItemImputeWarning, match="100 row.* at uneven times, number them"):
        pool_formula(imputations, "m1 ~ lag(m1)")


def test_a_term_without_rows_names_the_empty_cell():
    imputations = complete(**WAVES).filter(~((TABLE["arm"] == "control") & (TABLE["month"] == 0)))
    with pytest.raises(ValueError, match=r"no row .* has arm='control' and month=0"):
        pool_formula(imputations, "m1 ~ arm * C(month)")


def test_a_reference_level_is_that_of_statsmodels():
    fit = smf.ols("m1 ~ C(month, Treatment(6)) + C(arm, Treatment('therapy'))", TABLE).fit()
    pooled = pool_formula(complete(), 'm1 ~ C(month, 6) + C(arm, "therapy")')
    assert pooled.names[1:] == ["C(month)[T.0]", "C(month)[T.12]", "C(arm)[T.control]"]
    assert_allclose(pooled.estimate, fit.params)
    with pytest.raises(ValueError, match=r"'arm' has no level 'placebo'.* 'control', 'therapy'"):
        pool_formula(complete(), "m1 ~ C(arm, 'placebo')")


def test_each_term_has_the_joint_test_of_type_two():
    formula = "total ~ C(month) * arm + sex * hours"
    fit = smf.ols(formula, TABLE).fit()
    expected = sm.stats.anova_lm(fit, typ=2)
    pooled = pool_formula(complete(), formula)
    assert_allclose(pooled.tests.statistic, expected.loc[pooled.tests.names, "F"])
    assert_allclose(pooled.covariance, fit.cov_params().loc[pooled.names, pooled.names], atol=1e-12)


def test_the_covariance_matrix_has_the_variance_between_imputations():
    pooled = pool_formula(peer_case.imputations(), "N ~ C(education) + E3")
    assert_allclose(pooled.covariance.diagonal(), pooled.std_error**2)
    assert pooled.between.min() > 0
    fits = (
        peer_case.imputations()
        .with_scores()
        .map(lambda x: smf.ols("N ~ C(education) + E3", x).fit())
    )
    assert_allclose(pooled.tests.p_value, pool_anova(fits).p_value)


def test_numbered_arms_are_not_a_line_unsaid():
    imputations = complete(by="clinic")
    with pytest.warns(ItemImputeWarning, match=r"Write C\(clinic\)"):
        pool_formula(imputations, "m1 ~ clinic")
    with pytest.raises(ValueError, match="'clinic' has more than two labels or groups"):
        pool_indirect(imputations, "clinic", "m3", "m1")
    pool_formula(imputations.filter(TABLE["clinic"] < 2), "m1 ~ clinic")


def ordered_labels(rng, n_people=600):
    """Return a table whose outcome is high only for the second of four ordered labels."""
    level = rng.integers(4, size=n_people)
    table = pd.DataFrame({"use": pd.Categorical.from_codes(level, LEVELS, ordered=True)})
    return table.assign(y=2.0 * (level == 1) + rng.normal(0, 0.5, n_people), z=rng.random(n_people))


def test_ordered_labels_are_contrasts_but_an_outcome_or_a_curve_takes_their_scores():
    table = ordered_labels(np.random.default_rng(0))
    imputations = complete(table, items=["use", "y"])
    pooled = pool_formula(imputations, "y ~ use")
    assert pooled.names[1:] == [f"use[T.{level}]" for level in LEVELS[1:]]
    assert_allclose(pooled.estimate, smf.ols("y ~ use", table).fit().params)
    assert "C(use)[T.never]" in pool_formula(imputations, "y ~ C(use, 'often')").names
    assert pool_formula(imputations, "y ~ use + I(use**2)").names[1] == "use"
    assert pool_formula(imputations, "use ~ y").remarks[0].startswith("Linear")


def with_and_without(table, formula, **fields):
    """Return a formula's estimates if it is declared, and if it is not."""
    estimates = []
    for analyses in ([formula], None):
        imputer = JointItemImputer(Codebook(analyses=analyses, **fields))
        multiple = MultipleImputer(imputer, n_imputations=5, random_state=0, check_model=False)
        with warnings.catch_warnings(action="ignore", category=ItemImputeWarning):
            estimates.append(pool_formula(multiple.fit_impute(table), formula).estimate)
    return estimates


def test_the_imputer_keeps_the_contrasts_of_ordered_labels():
    rng = np.random.default_rng(0)
    table = ordered_labels(rng)
    table["y"] = table["y"].mask(rng.random(len(table)) < 0.4)
    declared, undeclared = with_and_without(table, "y ~ use", items=["use", "y"])
    assert undeclared[1] < 1.5 < 1.75 < declared[1] < 2.25


def test_the_imputer_keeps_a_declared_product_with_the_baseline():
    rng = np.random.default_rng(0)
    before, w = rng.standard_normal((2, 500))
    after = 0.5 * before + before * w + 0.5 * rng.standard_normal(500)
    after[rng.random(500) < 0.4] = np.nan
    table = pd.DataFrame({"y": np.append(before, after), "w": np.tile(w, 2)})
    table = table.assign(id=np.tile(np.arange(500), 2), visit=np.repeat(["pre", "post"], 500))
    fields = {"items": ["y"], "covariates": ["w"], "person": "id", "wave": "visit"}
    declared, undeclared = with_and_without(table, "y ~ baseline(y) * w", **fields)
    assert undeclared[-1] < 0.75 < 0.88 < declared[-1] < 1.12


def test_a_mediation_warns_of_a_declared_product():
    imputations = complete().with_codebook(Codebook(items=MOOD, analyses=["m1 ~ arm * m3"]))
    with pytest.warns(ItemImputeWarning, match="declares the product or curve 'arm:m3'"):
        pool_indirect(imputations, "arm", "m3", "m1")


def test_a_level_that_one_person_holds_is_not_trusted():
    table = TABLE.query("month == 0").assign(rare=lambda rows: 1 * (rows.index == 0))
    with pytest.warns(ItemImputeWarning, match="'rare' rests mostly on one person"):
        pool_formula(complete(table, weight="weight"), "m1 ~ rare + hours")
    with pytest.warns(ItemImputeWarning, match="'rare' rests mostly on one person"):
        pool_indirect(complete(table), "rare", "m3", "m1")


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("m1 ~ hours + (1 | id)", "variances .* cannot be told apart, with 100 rows in 100 group"),
        ("m1 ~ C(clinic) + (1 | clinic)", "cannot be told apart"),
        ("m1 ~ ratio", "'ratio' holds infinity"),
        ("Surv(time, died) ~ m1", r"has 1 event\(s\), and the 1 row"),
    ],
)
def test_a_model_that_the_rows_cannot_support_names_the_cause(formula, message):
    table = TABLE.query("month == 0").reset_index(drop=True)
    table = table.assign(ratio=np.append(np.inf, table["hours"][1:]), time=table.index + 1)
    with pytest.raises(ValueError, match=message):
        pool_formula(complete(table.assign(died=1 * (table.index == 99))), formula)


@pytest.mark.parametrize("sd", [0.0, 0.3, 3.0, 300.0])
def test_a_balanced_mixed_model_has_the_variances_of_its_analysis_of_variance(sd):
    rng = np.random.default_rng(0)
    group = np.arange(40).repeat(5)
    y = sd * rng.standard_normal(40)[group] + rng.standard_normal(200)
    within = y.reshape(40, 5).var(axis=1, ddof=1).mean()
    between = y.reshape(40, 5).mean(axis=1).var(ddof=1) - within / 5
    expected = [between, within] if between > 0 else [0.0, y.var(ddof=1)]
    imputations = complete(pd.DataFrame({"y": y, "group": group}), items=["y"])
    pooled = pool_formula(imputations, "y ~ 1 + (1 | group)")
    assert_allclose(pooled.estimate[1:], expected, rtol=1e-4, atol=1e-6)


def test_each_result_says_whether_a_score_is_a_sum_or_a_mean():
    imputations = complete(scales={"mood": MOOD}, reverse=["m2"])
    summed = imputations.with_scores("sum")
    assert "mean scores" in str(pool_scores(summed))
    for scored, unit in [(imputations, "mood is a mean score"), (summed, "mood is a sum score")]:
        assert unit in str(pool_difference(scored, "mood", by="arm"))
        assert unit in str(pool_formula(scored, "mood ~ arm"))
        assert unit in str(pool_descriptives(scored))


def test_the_powers_of_a_calendar_year_are_those_of_a_centred_one():
    year = 2000 + TABLE["hours"].round()
    formula = "m1 ~ arm + year + I(year**2) + I(year**3)"
    raw, centred = (
        pool_marginal_means(complete(TABLE.assign(year=years)), formula, "arm").to_frame()
        for years in (year, year - 2004)
    )
    assert_allclose(raw[["estimate", "std_error"]], centred[["estimate", "std_error"]], rtol=1e-5)


MODELS = [
    ("N ~ education * E + age + I(age**2)", {}),
    ("N ~ education + E * age", {"weight": "w", "stratum": "h", "cluster": "psu"}),
    ("died ~ education + E + age + I(age**2)", {}),
    ("Surv(time, died) ~ education + E + age + I(age**2)", {}),
    ("pay ~ education + E + age + (1 + age | team)", {"cluster": "team"}),
]


def results(long, formula, design):
    """Return what must not change: the tests, and the sizes and errors of the differences."""
    book = Codebook(scales=peer_case.SCALES, analyses=[formula], **design)
    imputations = Imputations.from_long(long, book)
    tests = pool_formula(imputations, formula).tests
    figures = [tests.statistic, tests.p_value]
    if not formula.startswith("Surv"):
        differences = pool_marginal_means(imputations, formula, "education").differences
        figures += [np.sort(np.abs(differences.estimate)), np.sort(differences.std_error)]
    described = pool_descriptives(imputations, ["N"], by="education")
    return np.concatenate([*figures, np.sort(described.sd), np.sort(described.ci_low)])


@settings(max_examples=10)
@given(st.sampled_from(MODELS), st.integers(-9, 9), st.integers(0, 100))
def test_no_result_changes_with_units_or_the_order_of_rows_or_the_names_of_levels(
    model, exponent, seed
):
    rng = np.random.default_rng(seed)
    new_names = dict(zip(sorted(set(LONG["education"])), rng.permutation([*"abcde"]), strict=True))
    changed = LONG.assign(
        age=LONG["age"] * 10.0**exponent,
        w=LONG["w"] * 10.0**-exponent,
        time=LONG["time"] * 10.0**exponent,
        education=LONG["education"].map(new_names),
    )
    changed[".id"] = rng.permutation(240)[changed[".id"]]
    changed = changed.sort_values([".imp", ".id"])
    assert_allclose(results(changed, *model), results(LONG, *model), rtol=1e-4)
