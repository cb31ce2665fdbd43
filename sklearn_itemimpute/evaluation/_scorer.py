"""A scikit-learn scorer for imputers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from sklearn_itemimpute._utils import Table, check_choice
from sklearn_itemimpute.evaluation._nested import loss_of_imputer_in


def masked_scorer(metric: Literal["rps", "accuracy", "rmse"] = "rps") -> Callable[..., float]:
    """Return a scorer that hides 15% of the answers and measures how well they are imputed.

    The scorer takes a fitted imputer, ours or scikit-learn's, and a table; it needs no ``y``.
    Every imputer gets the same hidden cells. Of a Pipeline or a ColumnTransformer, it scores the
    imputers in it. A scaler before one is undone, and the steps after it are left out.

    Parameters
    ----------
    metric : {"rps", "accuracy", "rmse"}, default="rps"
        ``"rps"``, the ranked probability score, rewards draws that are near the truth and vary as
        much as they should: use it for inference. ``"accuracy"`` is the proportion of imputed
        values that round to the truth. ``"rmse"`` is that of the mean of the draws. The two losses
        are negated, so that higher is always better. They do not depend on units: an error of one
        standard deviation in a salary counts as much as one in a typical Likert item.

    Returns
    -------
    callable
        For the ``scoring`` of ``GridSearchCV`` or ``cross_val_score``.

    See Also
    --------
    compare_imputers : Compare several imputers in one table.

    Examples
    --------
    >>> from sklearn.model_selection import GridSearchCV
    >>> from sklearn_itemimpute import TwoWayImputer
    >>> from sklearn_itemimpute.datasets import make_questionnaire
    >>> from sklearn_itemimpute.evaluation import masked_scorer
    >>> answers, book = make_questionnaire(random_state=0)
    >>> imputer = TwoWayImputer(book, random_state=0)
    >>> grid = {"fill": ["draw", "mode"]}
    >>> search = GridSearchCV(imputer, grid, scoring=masked_scorer("accuracy"))
    >>> search.fit(answers).best_params_
    {'fill': 'mode'}
    """
    check_choice("metric", metric, ("rps", "accuracy", "rmse"))
    return _MaskedScorer(metric)


@dataclass(frozen=True)
class _MaskedScorer:
    metric: str

    def __call__(self, imputer: Any, X: Table, y: object = None) -> float:
        value = loss_of_imputer_in(imputer, self.metric, X)
        if np.isnan(value):
            raise ValueError(f"metric={self.metric!r} applies to none of these items. Use 'rps'.")
        return value if self.metric == "accuracy" else -value
