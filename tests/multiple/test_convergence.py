import numpy as np
import pytest

from sklearn_itemimpute import BayesianTwoWayImputer, MultipleImputer, TwoWayImputer
from sklearn_itemimpute.multiple import rhat
from tests.helpers import likert


def test_worked_example():
    multiple = MultipleImputer(BayesianTwoWayImputer(), n_imputations=2).fit(likert())
    for imputer, kept in zip(multiple.imputers_, ([1, 2, 3], [4, 5, 6]), strict=True):
        imputer.trace_ = np.column_stack([[90, 80, 70, *kept], np.ones(6)])
    # W = 1, and the chains' means 2 and 5 have variance 4.5.
    assert rhat(multiple) == pytest.approx([np.sqrt(2 / 3 + 4.5), 1])


def test_a_method_without_a_sampler_is_named():
    with pytest.raises(ValueError, match=r"TwoWayImputer.*runs no sampler"):
        rhat(MultipleImputer(TwoWayImputer(), n_imputations=2).fit(likert()))
