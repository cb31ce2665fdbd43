"""Remove values from a table by a known missingness mechanism."""

from collections.abc import Hashable, Sequence
from numbers import Real
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_scalar

from sklearn_itemimpute._utils import (
    BoolArray,
    FloatArray,
    RandomState,
    Table,
    check_choice,
    is_number,
    make_generator,
    warn,
)
from sklearn_itemimpute.codebook import Codebook, ColumnFinder, check_codebook, resolve_layout
from sklearn_itemimpute.design import read_column
from sklearn_itemimpute.table import as_table, blank_cells, column_names, read_columns


def ampute(
    X: Table,
    fraction: float,
    *,
    mechanism: Literal["mcar", "mar", "mnar"] = "mcar",
    columns: Sequence[Hashable] | None = None,
    driver: Hashable | None = None,
    threshold: float | None = None,
    ratio: float = 2.0,
    weights: ArrayLike | None = None,
    codebook: Codebook | None = None,
    random_state: RandomState = None,
) -> Table:
    """Return a copy of a table with a fraction of its cells missing.

    Parameters
    ----------
    X : array or data frame of shape (n_people, n_columns)
        Cells that are already missing stay so, and do not count.
    fraction : float
        The proportion of the answers in ``columns`` to remove, rounded to the nearest cell.
    mechanism : {"mcar", "mar", "mnar"}, default="mcar"
        ``"mcar"``: all cells are equally likely to be removed. ``"mar"``: the cells of people who
        are high on ``driver`` are ``ratio`` times as likely to be removed. ``"mnar"``: high scores
        are.
    columns : list of names or positions, default=None
        The columns to remove values from; by default all. The driver counts towards the fraction if
        it is among them, but stays complete.
    driver : name or position, default=None
        The column on which ``"mar"`` depends; by default the first.
    threshold : float, default=None
        "High" is above this. By default above the column's median, or equal to the median where
        that is the highest score. Labels count 0, 1, 2, ... in their order.
    ratio : float, default=2.0
        How many times as likely a high cell is to be removed. Below 1, low cells are likelier.
    weights : array that broadcasts to (n_people, n_selected_columns), default=None
        Extra relative probabilities, for a custom design. A cell of weight 0 is never removed.
    codebook : Codebook, default=None
        Its ``categories`` give the order of labels. Otherwise a categorical keeps its order, and
        plain text is sorted alphabetically, with a warning.
    random_state : int, RandomState, Generator or None, default=None

    Returns
    -------
    array or data frame
        Of the same kind as ``X``. Integer columns with missing values become float in an array, and
        nullable in pandas.

    See Also
    --------
    sklearn_itemimpute.evaluation.missingness : Describe the missing values.
    make_questionnaire : Simulate a complete table.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_itemimpute.datasets import ampute
    >>> int(np.isnan(ampute(np.ones((50, 4)), 0.1, random_state=0)).sum())
    20
    """
    check_scalar(fraction, "fraction", Real, min_val=0, max_val=1)
    check_scalar(ratio, "ratio", Real, min_val=0, include_boundaries="neither")
    check_choice("mechanism", mechanism, ("mcar", "mar", "mnar"))
    if driver is not None and mechanism != "mar":
        raise ValueError(f"driver has no effect on {mechanism!r}. Pass mechanism='mar' with it.")
    table = as_table(X)
    names = column_names(table)
    finder = ColumnFinder(names, source="ampute's ")
    positions = finder.positions("columns", names if columns is None else columns)
    book = check_codebook(codebook)

    propensity = _has_answer(table, positions).astype(float)
    count = round(fraction * propensity.sum())
    if mechanism == "mar":
        if driver is None:
            driver = names[0]
        driver_positions = finder.positions("driver", [driver])
        is_high = _is_high(_ordered_values(table, driver_positions, book), threshold)
        propensity *= np.where(is_high, ratio, 1.0)
        is_driver = np.isin(positions, driver_positions)
        propensity[:, is_driver] = 0
    elif mechanism == "mnar":
        is_high = _is_high(_ordered_values(table, positions, book), threshold)
        propensity *= np.where(is_high, ratio, 1.0)
    if weights is not None:
        weights = np.asarray(weights)
        if not np.all(np.isfinite(weights) & (weights >= 0)):
            raise ValueError("weights must be finite and not negative.")
        propensity *= weights

    is_removed = _sample_cells(propensity, count, make_generator(random_state))
    removed_rows = {
        position: np.flatnonzero(column)
        for position, column in zip(positions, is_removed.T, strict=True)
    }
    return blank_cells(table, removed_rows)


def _has_answer(table: Table, positions: list[int]) -> BoolArray:
    values, _ = read_columns(table, positions)
    return ~np.isnan(values)


def _ordered_values(table: Table, positions: list[int], book: Codebook) -> FloatArray:
    """Return the columns as numbers. Labels count 0, 1, 2, ... in their order."""
    values, labels_by_column = read_columns(table, positions)
    names = column_names(table)
    rules = resolve_layout(book, names).rules
    for column, position, labels in zip(values.T, positions, labels_by_column, strict=True):
        declared_order = rules[position].categories if position in rules else None
        if labels is None or (labels.ordered and not declared_order):
            continue
        answers, codes = read_column(table, names[position], book)
        if declared_order:
            scores = np.array([declared_order.index(answer) for answer in answers])
        elif all(is_number(answer) for answer in answers):
            scores = np.array(answers, dtype=float)
        else:
            scores = np.arange(len(answers))
            if len(answers) > 2 and not labels.typed:
                warn(
                    f"The labels of {names[position]!r} have no order, so 'high' is late in the "
                    "alphabet. Give their order, with codebook=Codebook(categories=...)."
                )
        is_answer = codes >= 0
        column[is_answer] = scores[codes[is_answer]]
        column[~is_answer] = np.nan
    return values


def _is_high(values: FloatArray, threshold: float | None) -> BoolArray:
    """Mark the values above the threshold, or by default above their column's median."""
    if threshold is not None:
        return values > threshold
    is_high = np.zeros(values.shape, dtype=bool)
    has_answers = ~np.isnan(values).all(axis=0)
    for position in np.flatnonzero(has_answers):
        column = values[:, position]
        median = np.nanmedian(column)
        if median < np.nanmax(column):
            is_high[:, position] = column > median
        else:  # Nothing is above the median.
            is_high[:, position] = column == median
    return is_high


def _sample_cells(propensity: FloatArray, count: int, rng: np.random.Generator) -> BoolArray:
    """Choose exactly ``count`` cells, each with a probability proportional to its propensity.

    This is Pareto sampling: it takes the cells whose uniform number has the lowest odds, relative
    to the odds of their probability. Drawing cells one after another would attenuate the ratios.
    """
    n_removable = np.count_nonzero(propensity)
    if count > n_removable:
        raise ValueError(
            f"{count} cells must be removed, but only {n_removable} can be. "
            "Lower the fraction, or give more columns or weights."
        )
    if count == 0:
        return np.zeros(propensity.shape, dtype=bool)
    probability = _inclusion_probabilities(propensity, count)
    uniform = 1 - rng.random(propensity.shape)
    with np.errstate(divide="ignore", invalid="ignore"):
        odds_ratio = uniform / (1 - uniform) * (1 - probability) / probability
    lowest = np.argpartition(odds_ratio.ravel(), count - 1)[:count]
    is_chosen = np.zeros(propensity.size, dtype=bool)
    is_chosen[lowest] = True
    return is_chosen.reshape(propensity.shape)


def _inclusion_probabilities(propensity: FloatArray, count: int) -> FloatArray:
    """Return probabilities that are proportional to the propensities, and sum to ``count``.

    A probability cannot exceed 1, so any excess is spread over the other cells.
    """
    probability = np.zeros(propensity.shape)
    is_certain = np.zeros(propensity.shape, dtype=bool)
    while True:
        remaining = np.where(is_certain, 0.0, propensity)
        if not remaining.any():
            break
        n_left = count - is_certain.sum()
        probability = np.where(is_certain, 1.0, remaining * n_left / remaining.sum())
        if probability.max() <= 1:
            break
        is_certain = probability >= 1
    return probability.clip(max=1)
