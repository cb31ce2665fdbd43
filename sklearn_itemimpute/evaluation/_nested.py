"""Find the imputer in a Pipeline or another estimator, and measure it on hidden answers."""

import copy
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from sklearn.compose import ColumnTransformer
from sklearn.frozen import FrozenEstimator
from sklearn.impute import MissingIndicator
from sklearn.pipeline import Pipeline

from sklearn_itemimpute._utils import Table, warn
from sklearn_itemimpute.engine import N_DRAWS
from sklearn_itemimpute.imputers import BaseItemImputer, own_masked_loss, reseed
from sklearn_itemimpute.multiple import (
    MultipleImputer,
    branches_of,
    fitted_steps,
    imputed_cells,
    masked_loss,
    multiple_masked_loss,
    parts_of,
)
from sklearn_itemimpute.table import (
    as_table,
    cell_values,
    column_names,
    get_column,
    is_frame,
    write_cells,
)


def loss_of_imputer_in(estimator: Any, metric: str, X: Table) -> float:
    """Hide some of a table's answers, and measure how well an estimator's imputers fill them."""
    if isinstance(estimator, BaseItemImputer):
        return own_masked_loss(estimator, metric, X)
    if isinstance(estimator, MultipleImputer):
        return multiple_masked_loss(estimator, metric, X)
    wrapped = _wrapped_by(estimator)
    if wrapped is not None:
        return loss_of_imputer_in(wrapped, metric, X)
    table = as_table(X)
    if isinstance(estimator, Pipeline) and _holds_imputer(estimator):
        return _loss_of_pipeline(estimator, metric, table)
    if isinstance(estimator, ColumnTransformer) and _holds_imputer(estimator):
        return _loss_of_branches(estimator, metric, table)
    if not hasattr(estimator, "transform"):
        raise TypeError(
            f"masked_scorer finds no imputer in {type(estimator).__name__}. Give it an imputer, or "
            "a Pipeline that holds one."
        )
    return masked_loss(estimator, metric, table, partial(_completions, estimator))


def _wrapped_by(estimator: Any) -> Any:
    """Return what is fitted inside a frozen estimator, a search or a pooled predictor, or None."""
    if isinstance(estimator, FrozenEstimator):
        return estimator.estimator
    inner = getattr(estimator, "imputer_", None)
    return (
        inner if isinstance(inner, MultipleImputer) else getattr(estimator, "best_estimator_", None)
    )


def _loss_of_pipeline(pipeline: Pipeline, metric: str, table: Table) -> float:
    steps = [step for _, step in pipeline.steps]
    imputing = [number for number, step in enumerate(steps) if _holds_imputer(step)]
    first, last = imputing[0], imputing[-1]
    has_ours = any(map(_is_ours, parts_of(pipeline)))
    if not has_ours and _keeps_answers(pipeline, table, _transformed):
        # The other steps belong to the method, as when they round its values.
        return masked_loss(pipeline, metric, table, partial(_completions, pipeline))

    imputer = steps[first] if first == last else pipeline[first : last + 1]
    if first > 0:
        before = pipeline[:first]
        prepared = as_table(_transformed(before, table))
        if not _only_selects(table, prepared):
            if _keeps_answers(before, table, _there_and_back):
                complete = partial(_completions, imputer, before=before)
                return masked_loss(imputer, metric, table, complete)
            warn(
                "The steps before the imputer change the answers, and cannot be undone. So "
                "masked_scorer scores their output. Compare it only with Pipelines that have the "
                "same steps there."
            )
        table = prepared
    if first == last:
        return loss_of_imputer_in(imputer, metric, table)
    return masked_loss(imputer, metric, table, partial(_completions, imputer))


def _loss_of_branches(transformer: ColumnTransformer, metric: str, table: Table) -> float:
    """Score it whole if it only imputes. Otherwise average its imputers, by their columns."""
    if _keeps_answers(transformer, table, _transformed):
        return masked_loss(transformer, metric, table, partial(_completions, transformer))
    losses = []
    widths = []
    for step, names in branches_of(transformer, column_names(table)):
        if names and _holds_imputer(step):
            loss = loss_of_imputer_in(
                step, metric, table[names] if is_frame(table) else table[:, names]
            )
            if not np.isnan(loss):  # The metric may not apply to a branch's columns.
                losses.append(loss)
                widths.append(len(names))
    if not losses:
        return np.nan
    if metric == "rmse":
        return float(np.sqrt(np.average(np.square(losses), weights=widths)))
    return float(np.average(losses, weights=widths))


def _is_ours(part: Any) -> bool:
    return isinstance(part, BaseItemImputer | MultipleImputer)


def _holds_imputer(estimator: Any) -> bool:
    """Know another library's imputer by scikit-learn's parameter ``missing_values``."""
    if not hasattr(estimator, "get_params"):
        return False
    return any(
        _is_ours(part)
        or (hasattr(part, "missing_values") and not isinstance(part, MissingIndicator))
        for part in parts_of(estimator)
    )


def _transformed(transformer: Any, table: Table) -> Table:
    """Use copies: it may keep a live generator, or work in place."""
    return copy.deepcopy(transformer).transform(write_cells(table, []))


def _there_and_back(transformer: Any, table: Table) -> Table:
    return transformer.inverse_transform(_transformed(transformer, table))


def _keeps_answers(steps: Any, table: Table, apply: Callable[[Any, Table], Table]) -> bool:
    """Say whether the steps can be applied so, and then give back the columns and their answers."""
    try:
        imputed_cells(steps, table, apply(steps, table))
    except (AttributeError, ValueError):
        return False
    return True


def _only_selects(table: Table, prepared: Table) -> bool:
    """Say whether each prepared column is one of the table's."""

    def columns_of(whole: Table) -> set[tuple[Any, ...]]:
        columns = (cell_values(get_column(whole, position)) for position in range(whole.shape[1]))
        return {tuple(values[~is_null].tolist()) for values, is_null in columns}

    return columns_of(prepared) <= columns_of(table)


def _completions(imputer: Any, table: Table, before: Any = None) -> Iterator[Table]:
    """Yield the table with each of an imputer's draws. The steps ``before`` it are undone."""
    given = table if before is None else as_table(_transformed(before, table))
    draws = []
    for output in _outputs(imputer, given):
        completed = output if before is None else before.inverse_transform(output)
        cells = imputed_cells(imputer, table, completed)
        draws.append([column.values.tolist() for column in cells])
        if len(draws) == 2 and draws[0] == draws[1]:  # This imputer does not draw.
            return
        yield write_cells(table, cells)


def _outputs(imputer: Any, table: Table) -> Iterator[Table]:
    """Yield what an imputer makes of a table in several tries, without any indicators."""
    if isinstance(imputer, MultipleImputer):
        yield from imputer.impute(table)
        return
    # An imputer with a live generator draws anew in each call. Ours need another seed for that.
    imputer = copy.deepcopy(imputer)
    ours = [step for step in fitted_steps(imputer, table) if isinstance(step, BaseItemImputer)]
    for number in range(N_DRAWS):
        for step in ours:
            reseed(step, number)
        output = imputer.transform(write_cells(table, []))
        if getattr(imputer, "add_indicator", False):
            own = slice(table.shape[1])
            output = output[column_names(output)[own]] if is_frame(output) else output[:, own]
        yield output
