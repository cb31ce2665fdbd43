import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.multivariate.manova import MANOVA

from sklearn_itemimpute.inference import imputed_manova

RNG = np.random.default_rng(0)
DESIGN = np.column_stack([np.ones(60), np.arange(60) % 2, RNG.normal(size=60)])
Y = (RNG.normal(size=(60, 3)) + RNG.normal(size=(60, 1)) + 0.4 * DESIGN[:, 1:2]) * [
    1,
    10,
    100,
] + 1e4
INCOMPLETE = np.column_stack([Y[:, 0], np.where(np.arange(60) < 21, np.nan, Y[:, 1])])


def statsmodels_roy(responses, design, contrast, response_contrast=None):
    test = MANOVA(responses, design).mv_test([("h", np.atleast_2d(contrast), response_contrast)])
    row = test.results["h"]["stat"].loc["Roy's greatest root"]
    return row[["F Value", "Num DF", "Den DF", "Pr > F"]].astype(float).to_numpy()


@pytest.mark.parametrize(
    ("contrast", "response_contrast"),
    [([0, 1, 0], None), ([[0, 1, 0], [0, 0, 1]], np.array([[1.0], [-1], [0]]))],
)
@pytest.mark.parametrize("adjustment", ["simulate", "paper"])
def test_complete_data_agree_with_statsmodels(contrast, response_contrast, adjustment):
    test = imputed_manova(
        Y, DESIGN, contrast, response_contrast=response_contrast, adjustment=adjustment
    )
    expected = statsmodels_roy(Y, DESIGN, contrast, response_contrast)
    assert_allclose([test.statistic, test.df1, test.df2, test.p_value], expected, rtol=1e-6)
    assert test.n_effective == 60


@pytest.mark.parametrize(
    ("adjustment", "n_terms", "size"),
    [
        ("none", 2, 60),
        ("arithmetic", 2, 49.5),
        ("geometric", 3, (60 * 39) ** 0.5),
        ("complete", 2, 39),
        ("paper", 2, (60 * 39) ** 0.5),
        ("paper", 3, 39),
    ],
)
def test_rules_scale_the_f_of_the_em_completed_data(adjustment, n_terms, size):
    # With one incomplete column, EM imputes its regression on the design and the other column.
    design, contrast = DESIGN[:, :n_terms], np.eye(n_terms)[1]
    predictors, completed = np.column_stack([design, Y[:, 0]]), Y[:, :2].copy()
    completed[:21, 1] = predictors[:21] @ np.linalg.lstsq(predictors[21:], Y[21:, 1], rcond=None)[0]
    df2 = size - n_terms - 1
    expected = statsmodels_roy(completed, design, contrast)[0] * df2 / (60 - n_terms - 1)
    test = imputed_manova(INCOMPLETE, design, contrast, adjustment=adjustment)
    assert_allclose([test.statistic, test.df2, test.n_effective], [expected, df2, size], rtol=1e-6)
    assert test.p_value == pytest.approx(stats.f.sf(expected, 2, df2), rel=1e-5)


def test_simulating_one_response_recovers_the_t_test_on_the_complete_rows():
    response, treated = INCOMPLETE[:, 1], DESIGN[:, 1] == 1
    expected = stats.ttest_ind(response[treated], response[~treated], nan_policy="omit").pvalue
    test = imputed_manova(response, DESIGN[:, :2], [0, 1], n_simulations=19_999, random_state=0)
    assert test.p_value == pytest.approx(expected, abs=0.012)


def test_simulated_p_values_are_uniform_when_both_ranks_exceed_one():
    rng, p_values = np.random.default_rng(0), []
    for _ in range(100):
        null = rng.normal(size=(60, 2)) + rng.normal(size=(60, 1))
        null[rng.random(null.shape) < 0.3] = np.nan
        p_values.append(
            imputed_manova(null, DESIGN, np.eye(3)[1:], n_simulations=99, random_state=rng).p_value
        )
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"contrast": [0, 1]}, "one column for each of the 3 columns of design"),
        ({"contrast": [[0, 1, 0], [0, 2, 0]]}, "contrast does not have full rank"),
        ({"response_contrast": [[1, -1]]}, "one row for each of the 2 columns of Y"),
        ({"design": DESIGN[:, [0, 1, 1]]}, "column 2 follows from those before it"),
        ({"design": DESIGN[1:]}, "60 rows but design has 59"),
        (
            {"design": np.column_stack([DESIGN[:, :2], INCOMPLETE[:, 1]])},
            "column 2 has missing cells",
        ),
        ({"Y": np.where(DESIGN[:, 1:2] == 1, np.nan, Y)}, "Y column 0 cannot be modelled"),
        ({"Y": Y[:, [0, 1, 1]]}, "follows from the others"),
        ({"contrast": np.eye(3)[1:], "adjustment": "paper"}, "not F-distributed"),
    ],
)
def test_misuse_says_what_to_pass(arguments, message):
    with pytest.raises(ValueError, match=message):
        imputed_manova(**{"Y": INCOMPLETE, "design": DESIGN, "contrast": [0, 1, 0], **arguments})
