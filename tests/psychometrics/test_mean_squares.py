import pandas as pd
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.stats.anova import anova_lm

from sklearn_itemimpute.psychometrics import mean_squares
from tests.helpers import likert


def test_matches_statsmodels_anova():
    X = likert(15, missing=0)
    long = pd.DataFrame(X).stack().rename_axis(["person", "item"]).reset_index(name="score")
    expected = anova_lm(smf.ols("score ~ C(person) + C(item)", long).fit())["mean_sq"]
    assert_allclose(list(mean_squares(X)), expected)
