"""A scikit-learn scorer for imputers."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
from sklearn.frozen import FrozenEstimator
from sklearn.impute import MissingIndicator
from sklearn.pipeline import Pipeline

from sklearn_itemimpute._utils import Table, check_choice
from sklearn_itemimpute.engine import N_DRAWS
from sklearn_itemimpute.imputers import BaseItemImputer, own_masked_loss, reseed
from sklearn_itemimpute.multiple import (
    MultipleImputer,
    fitted_steps,
    imputed_cells,
    masked_loss,
    multiple_masked_loss,
    parts_of,
)
from sklearn_itemimpute.table import as_table, write_cells


def masked_scorer(metric: Literal["rps", "accuracy", "rmse"] = "rps") -> Callable[..., float]:
    """Return a scorer that hides 15% of the answers and measures how well they are imputed.

    The scorer takes a fitted imputer, ours or scikit-learn's, and a table; it needs no ``y``.
    Every imputer gets the same hidden cells. Of a Pipeline, it scores the imputer: the steps before
    that prepare the table, and those after it are left out.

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
        value = _loss(imputer, self.metric, X)
        if np.isnan(value):
            raise ValueError(f"metric={self.metric!r} applies to none of these items. Use 'rps'.")
        return value if self.metric == "accuracy" else -value


def _loss(imputer: Any, metric: str, X: Table) -> float:
    if isinstance(imputer, FrozenEstimator):
        return _loss(imputer.estimator, metric, X)
    if isinstance(imputer, BaseItemImputer):
        return own_masked_loss(imputer, metric, X)
    if isinstance(imputer, MultipleImputer):
        return multiple_masked_loss(imputer, metric, X)
    if isinstance(imputer, Pipeline):
        imputing, X = _imputing_steps(imputer, X)
        if len(imputing) == 1:
            return _loss(imputing[0], metric, X)
        imputer = imputing
    return masked_loss(imputer, metric, as_table(X), partial(_completions, imputer))


def _imputing_steps(pipeline: Pipeline, X: Table) -> tuple[Pipeline, Table]:
    """Return the part of a Pipeline that imputes, and the table that this part gets."""
    steps = [step for _, step in pipeline.steps]
    parts = [parts_of(step) if hasattr(step, "get_params") else [] for step in steps]
    imputing = [number for number in range(len(steps)) if any(map(_is_imputer, parts[number]))]
    has_ours = any(map(_is_ours, parts_of(pipeline)))
    if not imputing or (not has_ours and _only_imputes(pipeline, as_table(X))):
        return pipeline, X
    first, last = imputing[0], imputing[-1]
    if first > 0:
        X = pipeline[:first].transform(X)
    return pipeline[first : last + 1], X


def _is_ours(part: Any) -> bool:
    return isinstance(part, BaseItemImputer | MultipleImputer)


def _is_imputer(part: Any) -> bool:
    """Know another library's imputer by scikit-learn's parameter ``missing_values``."""
    is_like_sklearns = hasattr(part, "missing_values") and not isinstance(part, MissingIndicator)
    return _is_ours(part) or is_like_sklearns


def _only_imputes(pipeline: Pipeline, table: Table) -> bool:
    """Say whether all steps together just fill the missing values, as by scaling there and back."""
    if not hasattr(pipeline, "transform"):
        return False
    completed = copy.deepcopy(pipeline).transform(write_cells(table, []))
    try:
        imputed_cells(pipeline, table, completed)
    except ValueError:
        return False
    return True


def _completions(imputer: Any, table: Table) -> Iterator[Table]:
    # An imputer with a live generator draws anew in each call. Ours need another seed for that.
    imputer = copy.deepcopy(imputer)
    ours = [step for step in fitted_steps(imputer, table) if isinstance(step, BaseItemImputer)]
    draws = []
    for number in range(N_DRAWS):
        for step in ours:
            reseed(step, number)
        cells = imputed_cells(imputer, table, imputer.transform(write_cells(table, [])))
        draws.append([column.values.tolist() for column in cells])
        if len(draws) == 2 and draws[0] == draws[1]:
            return
        yield write_cells(table, cells)
