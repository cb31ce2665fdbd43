"""A scikit-learn scorer for imputers."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

from sklearn_itemimpute._utils import Table, check_choice
from sklearn_itemimpute.engine import N_DRAWS
from sklearn_itemimpute.imputers import BaseItemImputer, own_masked_loss
from sklearn_itemimpute.multiple import MultipleImputer, imputed_cells, masked_loss
from sklearn_itemimpute.table import as_table, write_cells


def masked_scorer(metric: Literal["rps", "accuracy", "rmse"] = "rps") -> Callable[..., float]:
    """Return a scorer that hides 15% of the answers and measures how well they are imputed.

    The scorer takes a fitted imputer, ours or scikit-learn's, and a table; it needs no ``y``.
    Every imputer gets the same hidden cells.

    Parameters
    ----------
    metric : {"rps", "accuracy", "rmse"}, default="rps"
        ``"rps"``, the ranked probability score, rewards draws that are near the truth and vary as
        much as they should: use it for inference. ``"accuracy"`` is the proportion of imputed
        values that round to the truth. ``"rmse"`` is that of the mean of the draws. The two losses
        are negated, so that higher is always better. In both, a continuous variable whose standard
        deviation is over twice or under half that of the Likert items is rescaled to match them, so
        that a salary counts as one item.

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
    >>> grid = {"fill": ["draw", "mode"]}
    >>> search = GridSearchCV(TwoWayImputer(book), grid, scoring=masked_scorer("accuracy"))
    >>> search.fit(answers).best_params_
    {'fill': 'mode'}
    """
    check_choice("metric", metric, ("rps", "accuracy", "rmse"))
    return _MaskedScorer(metric)


@dataclass(frozen=True)
class _MaskedScorer:
    metric: str

    def __call__(self, imputer: Any, X: Table, y: object = None) -> float:
        if isinstance(imputer, BaseItemImputer):
            value = own_masked_loss(imputer, self.metric, X)
        else:
            value = masked_loss(imputer, self.metric, as_table(X), partial(_completions, imputer))
        if np.isnan(value):
            raise ValueError(f"metric={self.metric!r} applies to none of these items. Use 'rps'.")
        return value if self.metric == "accuracy" else -value


def _completions(imputer: Any, table: Table) -> Iterator[Table]:
    if isinstance(imputer, MultipleImputer):
        yield from imputer.impute(table)
        return
    # An imputer with a live generator draws anew in each call; any other repeats itself.
    imputer = copy.deepcopy(imputer)
    draws = []
    for _ in range(N_DRAWS):
        cells = imputed_cells(imputer, table, imputer.transform(write_cells(table, [])))
        draws.append([column.values.tolist() for column in cells])
        if len(draws) == 2 and draws[0] == draws[1]:
            return
        yield write_cells(table, cells)
