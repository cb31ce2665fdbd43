import matplotlib.pyplot as plt
import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from sklearn.impute import SimpleImputer

from sklearn_itemimpute import (
    BayesianTwoWayImputer,
    Codebook,
    JointItemImputer,
    MultipleImputer,
    plot,
)
from sklearn_itemimpute.datasets import make_questionnaire
from sklearn_itemimpute.evaluation import compare_imputers
from sklearn_itemimpute.inference import pool_means
from sklearn_itemimpute.multiple import rhat
from tests.helpers import likert

X = likert(100, 3)
X[:, 0] = 6 - X[:, 0]
IMPUTER = BayesianTwoWayImputer(Codebook(reverse=[0]), n_iter=10)
MULTIPLE = MultipleImputer(IMPUTER, n_imputations=3, random_state=0)
IMPUTATIONS = MULTIPLE.fit_impute(X)


@pytest.fixture
def ax():
    plt.switch_backend("agg")
    yield plt.figure().add_subplot()
    plt.close("all")


def test_the_missing_pattern_shows_every_missing_answer(ax):
    assert plot.missing_pattern(X, ax=ax) is ax
    assert_allclose(ax.images[0].get_array().sum(axis=1), np.isnan(X).sum(axis=0))


def test_bars_are_the_proportions_of_answers_in_the_users_keying(ax):
    assert plot.observed_vs_imputed(IMPUTATIONS, ax=ax) is ax
    missing = np.isnan(X[:, 0])
    answers = X[~missing, 0], np.ravel([table[missing, 0] for table in IMPUTATIONS])
    for bars, scores in zip(ax.collections, answers, strict=False):
        widths = [np.ptp(path.vertices[:, 0]) for path in bars.get_paths()]
        assert_allclose(widths, [np.mean(scores == answer) for answer in range(1, 6)], atol=1e-12)


def test_intervals_run_between_the_limits(ax):
    pooled = pool_means(IMPUTATIONS)
    segments = np.array(plot.pooled_estimates(pooled, ax=ax).collections[0].get_segments())
    assert_allclose(segments[..., 0].T, [pooled.ci_low, pooled.ci_high])


def test_the_comparison_puts_the_best_first(ax):
    comparison = compare_imputers(X, [SimpleImputer(), IMPUTER], n_imputations=3)
    plot.imputer_comparison(comparison, ax=ax)
    assert ax.get_yticklabels()[0].get_text() == "BayesianTwoWayImputer"
    assert_allclose([bar.get_width() for bar in ax.patches], np.sort(comparison.rps))


@pytest.mark.usefixtures("ax")
def test_traces_start_with_the_worst_rhat():
    panels = plot.traces(MULTIPLE, n_parameters=4).axes
    assert len(panels) == 4
    assert f"R-hat {rhat(MULTIPLE).max():.2f}" in panels[0].get_title()


@pytest.mark.usefixtures("ax")
def test_135_names_do_not_overlap():
    wide = plot.missing_pattern(likert(50, 135))
    wide.figure.canvas.draw()
    boxes = [label.get_window_extent() for label in wide.get_yticklabels()]
    assert len(boxes) == 135
    assert not any(map(lambda upper, lower: upper.overlaps(lower), boxes, boxes[1:]))


def test_the_legend_gives_the_simple_slopes(ax):
    answers = make_questionnaire(200, random_state=0)[0]
    imputations = MultipleImputer(n_imputations=2).fit_impute(answers)
    plot.simple_slopes(imputations, "A1 ~ B1 * group", ax=ax)
    treated = answers[answers["group"] == 1]
    slope = np.polyfit(treated["B1"], treated["A1"], 1)[0]
    assert ax.get_legend().get_texts()[1].get_text().startswith(f"1: slope {slope:.2f} (")


def test_a_simple_slope_leaves_the_lag_of_its_predictor_alone(ax):
    answers = make_questionnaire(300, random_state=0)[0]
    answers = answers.assign(id=np.arange(300) // 3, wave=np.arange(300) % 3)
    answers["before"] = answers.groupby("id")["B1"].shift()
    answers["A1"] += answers["before"].fillna(3).astype(int)
    book = Codebook(items=["A1", "B1"], person="id", wave="wave")
    imputations = MultipleImputer(JointItemImputer(book), n_imputations=2).fit_impute(answers)
    plot.simple_slopes(imputations, "A1 ~ B1 * group + lag(B1)", ax=ax)
    slope = smf.ols("A1 ~ B1 * group + before", answers).fit().params["B1"]
    assert ax.get_legend().get_texts()[0].get_text().startswith(f"0: slope {slope:.2f} (")
