"""What several test modules share."""

import inspect

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.impute import SimpleImputer

import sklearn_itemimpute
from sklearn_itemimpute import BaseItemImputer
from sklearn_itemimpute._utils import is_old_name

ESTIMATORS = [
    cls
    for _, cls in inspect.getmembers(sklearn_itemimpute, inspect.isclass)
    if issubclass(cls, BaseEstimator) and not (inspect.isabstract(cls) or is_old_name(cls))
]
IMPUTERS = [cls for cls in ESTIMATORS if issubclass(cls, BaseItemImputer)]
SCALEWISE = [cls for cls in IMPUTERS if cls.info.covariates == "classes"]
NEED_ORDER = [cls for cls in IMPUTERS if not cls.info.unordered_labels]

BFI_SCALES = {trait: [f"{trait}{number}" for number in range(1, 6)] for trait in "ACENO"}
BFI_ITEMS = [item for items in BFI_SCALES.values() for item in items]
BFI_REVERSED = ["A1", "C4", "C5", "E1", "E2", "O2", "O5"]


def likert(n_people=80, n_items=4, *, missing=0.15, seed=0, low=1, high=5):
    """Answers to one scale, with missing values."""
    rng = np.random.default_rng(seed)
    latent = rng.normal(size=(n_people, 1)) + 0.7 * rng.normal(size=(n_people, n_items))
    scores = np.rint((low + high) / 2 + latent * (high - low) / 4).clip(low, high)
    scores[rng.random(scores.shape) < missing] = np.nan
    return scores


def assert_completed(original, completed, valid=None):
    """The shape and the answers are kept, and every missing cell has a valid answer."""
    original, completed = np.asarray(original, dtype=float), np.asarray(completed, dtype=float)
    answered = ~np.isnan(original)
    assert completed.shape == original.shape
    np.testing.assert_array_equal(completed[answered], original[answered])
    assert np.isfinite(completed).all()
    if valid is not None:
        assert set(completed[~answered]) <= set(valid)


def hidden_by(measure, X):
    """Return the answers that ``measure(imputer, X)`` hides from the imputer."""
    seen = []

    class Spy(SimpleImputer):
        def transform(self, X):
            seen.append(np.isnan(X))
            return super().transform(X)

    measure(Spy().fit(X), X)
    return seen[-1] & ~np.isnan(X)
