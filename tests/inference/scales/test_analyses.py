"""Differences, proportions, groups and tipping points."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.proportion import proportion_confint

from sklearn_itemimpute import (
    BayesianTwoWayImputer,
    Codebook,
    Imputations,
    ItemImputeWarning,
    JointItemImputer,
    MCAImputer,
    MultipleImputer,
    inference,
    plot,
)
from tests.studies import MOOD, hide, panel

TABLE = panel(np.random.default_rng(0), 100)
SCALE = {"scales": {"mood": MOOD}, "reverse": ["m2"]}


def impute(table=TABLE, cls=JointItemImputer, **fields):
    imputer = cls(Codebook(**SCALE, **fields))
    return MultipleImputer(imputer, n_imputations=4, random_state=0).fit_impute(table)


@pytest.fixture(scope="module")
def imputations():
    return impute(hide(TABLE, MOOD, 0.3, np.random.default_rng(1)), covariates=["arm"])


def assert_is_the_t_test(pooled, test):
    assert pooled.estimate / pooled.std_error == pytest.approx(test.statistic)
    assert pooled.df == pytest.approx(test.df * (test.df + 1) / (test.df + 3))


def test_a_difference_between_people_is_welchs_test():
    pooled = inference.pool_difference(impute(), "hours", by="smokes")
    no, yes = (rows["hours"] for _, rows in TABLE.groupby("smokes"))
    assert_is_the_t_test(pooled, stats.ttest_ind(yes, no, equal_var=False))
    student = stats.ttest_ind(yes, no).statistic
    assert pooled.cohens_d == pytest.approx(student * np.sqrt(1 / len(no) + 1 / len(yes)))
    assert "smokes=yes minus smokes=no" in repr(pooled)


def test_a_difference_between_waves_is_paired():
    waves = impute(person="id", wave="month").filter(lambda table: table["month"] != 6)
    first, last = (TABLE.query(f"month == {month}")["total"].to_numpy() / 4 for month in (0, 12))
    assert_is_the_t_test(
        inference.pool_difference(waves, "mood", "month"), stats.ttest_rel(last, first)
    )


def test_the_groups_follow_their_declared_order():
    arm = pd.Categorical(TABLE["arm"], ["therapy", "control"])
    pooled = inference.pool_difference(impute(TABLE.assign(arm=arm)), "total", "arm")
    assert pooled.groups == ["therapy", "control"]
    assert_allclose(pooled.means, TABLE.groupby("arm")["total"].mean()[pooled.groups])


@pytest.mark.parametrize(
    "name", ["alpha", "omega", "scalability", "scores", "means", "correlations"]
)
def test_by_gives_what_each_subgroup_gives(imputations, name):
    pool = getattr(inference, f"pool_{name}")
    together = pool(imputations, by=["arm", "sex"])
    alone = pool(imputations.filter(lambda x: (x["arm"] == "therapy") & (x["sex"] == "m")))
    assert together.names[-1][:2] == ("therapy", "m")
    assert "arm=therapy, sex=m: m" in repr(together)
    assert_allclose(together.to_frame()[-len(alone.names) :], alone.to_frame())


def test_loadings_and_mokken_scales_come_per_group(imputations):
    treated = imputations.filter(lambda table: table["arm"] == "therapy")
    loadings = inference.pool_loadings(imputations, 1, by="arm")
    assert_allclose(loadings["therapy"], inference.pool_loadings(treated, 1))
    assert loadings.to_frame().shape == (8, 1)
    assert_allclose(inference.pool_mokken(imputations, by="arm")["therapy"], [1] * 4)


def test_a_rare_answer_gets_an_interval_above_zero():
    rare = TABLE.assign(m1=1 * (np.arange(300) < 2), arm=np.arange(300) < 100)
    imputations = MultipleImputer(JointItemImputer(Codebook(items=["m1", "m3"]))).fit_impute(rare)
    means, proportions = (
        inference.pool_means(imputations),
        inference.pool_proportions(imputations, "m1"),
    )
    assert means.ci_low[0] < 0 < proportions[1].ci_low
    assert "use pool_proportions" in repr(means)
    never = inference.pool_proportions(imputations, "m1", by="arm")[False, 1]
    wilson = proportion_confint(0, 200, method="wilson")
    assert_allclose([never.estimate, never.ci_low, never.ci_high], [0, *wilson], atol=3e-4)


def test_printing_marks_reversed_items_and_drops_a_pointless_test(imputations):
    for pool in (inference.pool_means, inference.pool_correlations):
        assert "m2 (reversed)" in repr(pool(imputations))
    for pool in (inference.pool_means, inference.pool_alpha, inference.pool_scalability):
        assert "p_value" not in repr(pool(imputations))
        assert pool(imputations).p_value[0] < 0.001


@pytest.mark.parametrize(
    ("unit", "printed"), [(1e4, " 31235 "), (1e-3, " 0.00312 "), (1, " 3.123 ")]
)
def test_the_digits_follow_the_standard_error(unit, printed):
    assert printed in repr(inference.pool([3.12346 * unit] * 2, [(0.25 * unit) ** 2] * 2))


def test_the_tipping_point_is_where_the_interval_reaches_the_null(imputations):
    def analysis(each):
        return inference.pool_scores(each)["mood"]

    # 30% of the answers move, so the mean moves 0.3 per point, and the interval with it.
    start = analysis(imputations)
    result = inference.tipping_point(
        imputations, analysis, [0, -0.4, -0.8], null=start.ci_low - 0.18
    )
    assert result.estimate[-1] == start.estimate
    assert result.tipping_point == pytest.approx(-0.6, abs=0.05)
    assert "Tipping point: -0.6" in plot.tipping_point(result).get_legend().texts[0].get_text()
    pyplot.close("all")
    both = inference.tipping_point(imputations, analysis, [-1.2, 0, 1.2], null=start.estimate)
    half_width = start.ci_high - start.estimate
    assert both.tipping_points == pytest.approx([-half_width / 0.3, half_width / 0.3], rel=0.15)
    assert "and at one of about" in repr(both)
    assert "excludes 0 at every" in repr(inference.tipping_point(imputations, analysis, [0, 1]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: inference.pool_difference(x, "sex", "arm"), "'sex' holds text"),
        (lambda x: inference.pool_difference(x, "m1", "month"), "'month' has 3 groups"),
        (lambda x: inference.pool_alpha(x.assign(one=1), by="one"), "'one' has only one group"),
        (lambda x: inference.pool_alpha(x, by="amr"), "Did you mean 'arm'"),
        (lambda x: inference.pool_alpha(x, by=["id", "month"]), "Where id=p0, month=0: .*3 people"),
        (lambda x: inference.pool_proportions(x, "hours"), "'hours' has over 200"),
        (
            lambda x: inference.pool_alpha(impute(weight="weight"), variance="normal"),
            "simple random",
        ),
    ],
)
def test_the_error_names_the_cause(imputations, call, message):
    with pytest.raises(ValueError, match=message):
        call(imputations)


@pytest.mark.parametrize(
    ("cls", "message"),
    [(MCAImputer, "ignores the order"), (BayesianTwoWayImputer, "correlate alike")],
)
def test_a_method_that_is_unfit_for_the_statistic_names_a_better_one(cls, message):
    imputations = impute(hide(TABLE, MOOD, 0.1, np.random.default_rng(1)), cls)
    with pytest.warns(ItemImputeWarning, match=f"{message}.*JointItemImputer"):
        inference.pool_correlations(imputations[:2].filter(TABLE["month"] > 0))


def test_scores_from_a_long_file_are_known_not_to_follow_a_shift(imputations):
    again = Imputations.from_long(imputations.with_scores().to_long(), imputations.codebook)
    with pytest.raises(ValueError, match="'mood' was computed"):
        again.shift(1)


def test_whoever_answered_all_that_applies_has_a_score():
    table = TABLE.assign(**TABLE[["m3", "m4"]].mask(TABLE["sex"] == "m", -1))
    for needed in (0.75, 2):
        scored = impute(table, not_applicable=[-1], min_answered=needed).with_scores()
        assert scored[0]["mood"].notna().all()


def test_clusters_without_weight_give_no_degrees_of_freedom():
    table = TABLE.assign(weight=1.0 * (TABLE["clinic"] < 4))
    pooled = inference.pool_scores(impute(table, weight="weight", cluster="clinic"))
    assert pooled.df == pytest.approx([3 * 4 / 6])


def test_an_outcome_with_missing_values_that_were_not_imputed_is_named():
    with pytest.warns(ItemImputeWarning, match="'tries' is empty in"):
        inference.pool_difference(impute(not_applicable=[-1]), "tries", "arm")


def test_a_scale_of_an_array_can_be_the_outcome():
    X = np.column_stack([TABLE[["m1", "m3"]], TABLE["month"] > 0])
    imputations = MultipleImputer(JointItemImputer(Codebook(scales={"s": [0, 1]}))).fit_impute(X)
    expected = X[X[:, 2] == 1, :2].mean() - X[X[:, 2] == 0, :2].mean()
    assert inference.pool_difference(imputations, "s", 2).estimate == pytest.approx(expected)
