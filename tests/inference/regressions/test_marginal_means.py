"""Adjusted means and simple slopes, against emmeans 1.8.4. against_r.R prints its figures."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.stats.multitest import multipletests

from sklearn_itemimpute import Codebook, Imputations, ItemImputeWarning, plot
from sklearn_itemimpute.inference import (
    pool,
    pool_descriptives,
    pool_formula,
    pool_marginal_means,
    pool_simple_slopes,
)
from tests.inference import peer_case
from tests.inference.regressions.test_fits import complete
from tests.studies import MOOD, panel

LONG = peer_case.with_outcomes(peer_case.long_table())
FIRST = complete(LONG[LONG[".imp"] == 1].drop(columns=[".imp", ".id"]), items=["N1", "N2"])
LINEAR = "N ~ C(education) * gender + C(h) + age + I(age**2) + log(E)"
TRIAL = {"person": "id", "wave": "month", "scales": {"mood": MOOD}, "reverse": ["m2"]}


@pytest.mark.parametrize(
    ("formula", "options", "mean", "difference"),
    [
        (LINEAR, {}, (3.240092109, 0.2332387355), (0.22320964961, 0.2963363235)),
        (
            LINEAR,
            {"by": "gender", "weights": "proportional"},
            (3.160708780, 0.3222831977),
            (0.2711561037, 0.4341450665),
        ),
        (
            "N ~ C(education) * age + E",
            {"at": {"age": [40, 50]}},
            (3.417840017, 0.4192238051),
            (-0.1600890408, 0.4988825187),
        ),
        (
            "died ~ C(education) + gender * age",
            {},
            (0.4070084657, 0.09753738094),
            (0.4111960473, 0.12296982881),
        ),
    ],
)
def test_the_first_mean_and_difference_agree_with_emmeans(formula, options, mean, difference):
    result = pool_marginal_means(FIRST, formula, "education", **options)
    for pooled, expected in [(result.means, mean), (result.differences, difference)]:
        assert_allclose([pooled.estimate[0], pooled.std_error[0]], expected, atol=1e-8)


def test_a_simple_slope_agrees_with_emtrends():
    slope = pool_simple_slopes(FIRST, "N ~ E * age + gender", at=[40])[40]
    assert_allclose([slope.estimate, slope.std_error], [-0.2996445761, 0.1145052214], atol=1e-8)


def test_the_slope_of_a_curve_is_that_at_the_mean():
    table = FIRST[0]
    fit = smf.ols("N ~ E * gender + I(E**2)", table).fit()
    b = fit.params
    expected = b["E"] + 2 * b["E:gender"] + 2 * b["I(E ** 2)"] * table["E"].mean()
    slopes = pool_simple_slopes(FIRST, "N ~ E * gender + I(E**2)")
    assert slopes[2].estimate == pytest.approx(expected)


def test_holms_adjustment_is_within_each_group():
    formula = "E ~ C(education) * gender"
    differences = pool_marginal_means(FIRST, formula, "education", by="gender").differences
    for p_values, adjusted in zip(
        differences.p_value.reshape(2, -1), differences.p_holm.reshape(2, -1), strict=True
    ):
        assert_allclose(adjusted, multipletests(p_values, method="holm")[1])
    assert differences[2, "2 - 1"].p_holm == differences.p_holm[10]


def test_each_imputation_has_its_own_means_and_rubins_rules_join_them():
    imputations = Imputations.from_long(
        LONG.drop(columns=["N", "E"]), Codebook(scales=peer_case.SCALES)
    )
    predictions = []
    for table in imputations.with_scores():
        fit = smf.ols("N ~ gender + E", table).fit()
        predictions.append(
            fit.get_prediction(pd.DataFrame({"gender": [1, 2], "E": table["E"].mean()}))
        )
    expected = pool(
        [each.predicted_mean for each in predictions],
        [each.var_pred_mean for each in predictions],
        df_complete=237,
    )
    means = pool_marginal_means(imputations, "N ~ gender + E", "gender").means
    assert_allclose([means.estimate, means.ci_low], [expected.estimate, expected.ci_low])


def test_a_difference_from_the_reference_is_its_coefficient_under_any_design():
    imputations = complete(weight="weight", cluster="clinic", **TRIAL)
    formula = "mood ~ baseline(mood) + C(arm, 'therapy') + C(month)"
    coefficient = pool_formula(imputations, formula)["C(arm)[T.control]"]
    result = pool_marginal_means(imputations, formula, "arm")
    difference = result.differences["control - therapy"]
    for name in ("estimate", "std_error", "df"):
        assert getattr(difference, name) == pytest.approx(getattr(coefficient, name))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("N ~ C(education)", {"by": "gender"}, "'gender' is no predictor"),
        ("N ~ C(education)", {"reference": 9}, "has no level 9.*Choose from 1, 2, 3"),
        ("N ~ C(education) + age", {"at": {"age": "old"}}, "'age' is a number"),
        ("Surv(time, died) ~ C(education)", {}, "predicts no mean"),
    ],
)
def test_what_cannot_be_predicted_is_refused(formula, options, message):
    with pytest.raises(ValueError, match=message):
        pool_marginal_means(FIRST, formula, "education", **options)


def test_a_doubtful_value_of_a_number_is_named():
    with pytest.warns(ItemImputeWarning, match="at 3 is an extrapolation"):
        pool_marginal_means(FIRST, "N ~ C(education) + age", "education", at={"age": 3})
    with pytest.warns(ItemImputeWarning, match=r"for groups write C\(education\)"):
        pool_marginal_means(FIRST, "N ~ education", "education")


def test_the_figure_has_a_line_per_arm_over_the_visits_in_their_order():
    table = panel(np.random.default_rng(0))
    table["month"] = table["month"].map({0: "pre", 6: "post", 12: "follow-up"})
    imputations = complete(table, **TRIAL)
    adjusted = pool_marginal_means(
        imputations, "mood ~ baseline(mood) + arm * month", "arm", by="month"
    )
    plain = pool_descriptives(imputations, by=["arm", "month"])
    for result, visits, control in [
        (adjusted, ["post", "follow-up"], adjusted.means.estimate[::2]),
        (plain, ["pre", "post", "follow-up"], plain.mean[:3]),
    ]:
        ax = plot.group_means(result)
        assert [label.get_text() for label in ax.get_xticklabels()] == visits
        assert [line.get_label() for line in ax.lines] == ["control", "therapy"]
        assert_allclose(ax.lines[0].get_ydata(), control)
        plt.close(ax.figure)
