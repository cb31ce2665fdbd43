import numpy as np
import pytest

from sklearn_itemimpute import ScaleScorer
from sklearn_itemimpute.datasets import make_questionnaire


def test_the_codebook_describes_the_table():
    table, book = make_questionnaire(4000, correlation=0.5, random_state=0)
    correlations = table.corr()
    assert correlations.loc["A1", "A2"] > 0.3 > -0.3 > correlations.loc["A1", "A3"]
    scored = ScaleScorer(book).fit_transform(table)
    assert 0.3 < scored["A"].corr(scored["B"]) < 0.55
    assert scored.groupby("group")["A"].mean().diff().iloc[1] > 0.2


@pytest.mark.parametrize(("style", "low", "high"), [(0, -0.06, 0.06), (0.3, 0.2, 1)])
def test_response_style_links_extreme_responding_on_unrelated_scales(style, low, high):
    X, _ = make_questionnaire(
        4000, correlation=0, response_style=style, as_frame=False, random_state=0
    )
    distance_from_middle = np.abs(X[:, :10] - 3).reshape(-1, 2, 5).mean(axis=2)
    assert low < np.corrcoef(distance_from_middle.T)[0, 1] < high
