"""A scale's score is the same wherever it is computed."""

import numpy as np
import pandas as pd
import pytest

from sklearn_itemimpute import Codebook, MultipleImputer, ScaleScorer, TwoWayImputer
from tests.helpers import likert


@pytest.mark.parametrize(("min_answered", "expected"), [(2, 10.5), (None, np.nan)])
def test_a_sum_with_an_item_that_does_not_apply(min_answered, expected):
    survey = pd.DataFrame(likert(80, 3), columns=["a", "b", "c"]).assign(total=np.nan)
    survey.loc[0, ["a", "b", "c"]] = [3, 4, -1]
    book = Codebook(
        scales={"mood": ["a", "b", "c"]},
        not_applicable=[-1],
        derived={"total": {"sum": "mood"}},
        min_answered=min_answered,
    )
    multiple = MultipleImputer(TwoWayImputer(book), n_imputations=2, random_state=0)
    imputations = multiple.fit_impute(survey)
    sums = [
        imputations[0]["total"][0],
        imputations.with_scores("sum")[0]["mood"][0],
        ScaleScorer(book, statistic="sum").fit_transform(imputations[0])["mood"][0],
    ]
    np.testing.assert_array_equal(sums, [expected] * 3)
