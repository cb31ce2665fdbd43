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

    propensity = 1.0 * ~np.isnan(read_columns(table, positions)[0])
    count = round(fraction * propensity.sum())
    if mechanism == "mar":
        cause = finder.positions("driver", [names[0] if driver is None else driver])
        propensity *= np.where(_is_high(_in_order(table, cause, book), threshold), ratio, 1.0)
        propensity[:, np.isin(positions, cause)] = 0
    elif mechanism == "mnar":
        propensity *= np.where(_is_high(_in_order(table, positions, book), threshold), ratio, 1.0)
    if weights is not None:
        if not np.all(np.isfinite(weights) & (np.asarray(weights) >= 0)):
            raise ValueError("weights must be finite and not negative.")
        propensity *= np.asarray(weights)

    removed = _sample_cells(propensity, count, make_generator(random_state))
    rows = map(np.flatnonzero, removed.T)
    return blank_cells(table, dict(zip(positions, rows, strict=True)))


def _in_order(table: Table, positions: list[int], book: Codebook) -> FloatArray:
    """Return the columns, with each label's place in the order."""
    (values, labels), names = read_columns(table, positions), column_names(table)
    rules = resolve_layout(book, names).rules
    for index, (position, coding) in enumerate(zip(positions, labels, strict=True)):
        declared = position in rules and rules[position].categories
        if coding is None or (coding.ordered and not declared):
            continue
        answers, codes = read_column(table, names[position], book)
        are_numbers = all(map(is_number, answers)) and not declared
        places = answers if are_numbers else [(declared or answers).index(x) for x in answers]
        values[:, index] = np.array([*places, np.nan], dtype=float)[codes]
        if len(answers) > 2 and not (declared or coding.typed or are_numbers):
            warn(
                f"The labels of {names[position]!r} have no order, so 'high' is late in the "
                "alphabet. Give their order, with codebook=Codebook(categories=...)."
            )
    return values


def _is_high(values: FloatArray, threshold: float | None) -> BoolArray:
    if threshold is not None:
        return values > threshold
    high = np.zeros(values.shape, dtype=bool)
    for index in np.flatnonzero(~np.isnan(values).all(axis=0)):
        column = values[:, index]
        median = np.nanmedian(column)
        high[:, index] = column > median if median < np.nanmax(column) else column == median
    return high


def _sample_cells(propensity: FloatArray, count: int, rng: np.random.Generator) -> BoolArray:
    """Choose exactly ``count`` cells, each with a probability proportional to its propensity.

    This is Pareto sampling. Drawing cells one after another would flatten the ratios.
    """
    if count > np.count_nonzero(propensity):
        raise ValueError(
            f"{count} cells must be removed, but only {np.count_nonzero(propensity)} can be. "
            "Lower the fraction, or give more columns or weights."
        )
    probability = np.zeros(propensity.shape)
    if count == 0:
        return probability > 0
    # A probability cannot exceed 1, so any excess is spread over the other cells.
    certain = np.zeros(propensity.shape, dtype=bool)
    while (free := np.where(certain, 0.0, propensity)).any():
        probability = np.where(certain, 1.0, free * (count - certain.sum()) / free.sum())
        if probability.max() <= 1:
            break
        certain = probability >= 1
    uniform = 1 - rng.random(propensity.shape)
    with np.errstate(divide="ignore", invalid="ignore"):
        rank = uniform / (1 - uniform) * (1 - probability.clip(max=1)) / probability
    removed = np.zeros(propensity.size, dtype=bool)
    removed[np.argpartition(rank.ravel(), count - 1)[:count]] = True
    return removed.reshape(propensity.shape)
