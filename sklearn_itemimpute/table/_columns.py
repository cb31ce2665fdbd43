"""Whole columns and rows of an array or a frame, whatever they hold.

A column is of its table's own kind: a pandas or polars Series, or a 1-d array.
"""

from collections.abc import Hashable, Sequence
from typing import Any, TypeAlias

import narwhals.stable.v2 as nw
import numpy as np
from narwhals.dependencies import (
    get_pandas,
    get_polars,
    is_pandas_dataframe,
    is_pandas_series,
    is_polars_dataframe,
    is_polars_series,
)

from sklearn_itemimpute._utils import BoolArray, IntArray, Table, is_null

Column: TypeAlias = Any


def get_column(table: Table, position: int) -> Column:
    """Return the column at a position."""
    if is_pandas_dataframe(table):
        return table.iloc[:, position]
    if is_polars_dataframe(table):
        return table.to_series(position)
    return table[:, position]


def set_column(table: Table, name: Hashable, column: Column) -> Table:
    """Return the table with this column replaced or added. An array's names are its positions."""
    if is_pandas_dataframe(table):
        table = table.copy(deep=False)
        table[name] = column.set_axis(table.index)
        return table
    if is_polars_dataframe(table):
        return table.with_columns(column.alias(name))
    position: Any = name
    parts = [table[:, :position], column[:, None], table[:, position + 1 :]]
    are_numbers = all(part.dtype.kind in "biuf" for part in parts)
    return np.hstack(parts, dtype=None if are_numbers else object)


def as_column(table: Table, values: Any, source: str) -> Column:
    """Turn one value, or one per row, into a column for this table. ``source`` is for messages."""
    if is_polars_dataframe(table) and is_expression(values):
        values = table.with_columns(values.alias("_")).get_column("_")
    if is_pandas_dataframe(table) and is_pandas_series(values):
        values = _aligned(values, table.index, source)
    n_rows = table.shape[0]
    shape = np.shape(values)
    if shape not in ((), (n_rows,)) or values is None:
        given = "None" if values is None else f"shape {shape}"
        raise ValueError(
            f"{source} must give one value for each of the {n_rows} rows; got {given}."
        )
    if shape == ():
        values = [values] * n_rows
    if is_pandas_dataframe(table):
        return get_pandas().Series(values, index=table.index, copy=True)
    if is_polars_dataframe(table):
        return get_polars().Series(values)
    return np.array(values)


def is_expression(values: Any) -> bool:
    """Say whether this is a polars expression."""
    return get_polars() is not None and isinstance(values, get_polars().Expr)


def _aligned(series: Any, index: Any, source: str) -> Any:
    if series.index.equals(index):
        return series
    if series.index.is_unique and index.isin(series.index).all():
        return series.reindex(index)
    raise ValueError(
        f"{source} gives a Series whose index does not match the table's. Give it the table's "
        "index, or pass its values with to_numpy() if they are in the table's order."
    )


def table_like(table: Table, matrix: np.ndarray, names: Sequence[Any]) -> Table:
    """Return a matrix as the same kind of table, with the same index and these column names."""
    if is_pandas_dataframe(table):
        return get_pandas().DataFrame(matrix, index=table.index, columns=names)
    if is_polars_dataframe(table):
        return get_polars().DataFrame(dict(zip(names, matrix.T, strict=True)))
    return matrix


def pick_rows(data: Table | Column, rows: IntArray | slice) -> Table | Column:
    """Return some rows of a table or a column."""
    if is_pandas_dataframe(data) or is_pandas_series(data):
        return data.iloc[rows] if isinstance(rows, slice) else data.take(rows)
    return data[rows]


def stack_columns(columns: Sequence[Column]) -> Column:
    """Put columns end to end, in a dtype that holds them all."""
    if is_pandas_series(columns[0]):
        not_empty = [column for column in columns if len(column)]
        return get_pandas().concat(not_empty, ignore_index=True)
    if is_polars_series(columns[0]):
        frames = [column.to_frame("_") for column in columns]
        return get_polars().concat(frames, how="vertical_relaxed").to_series()
    return np.concatenate(columns)


def stack_tables(tables: Sequence[Table]) -> Table:
    """Put tables of the same columns below each other, with a new index."""
    if is_pandas_dataframe(tables[0]):
        return get_pandas().concat(tables, ignore_index=True)
    if is_polars_dataframe(tables[0]):
        return get_polars().concat(tables, how="vertical_relaxed")
    return np.concatenate(tables)


def replace_rows(column: Column, rows: IntArray, values: Column) -> Column:
    """Return a copy of a column with other values in some rows."""
    stacked = stack_columns([column, values])
    source_rows = np.arange(len(column))
    source_rows[rows] = len(column) + np.arange(len(rows))
    return pick_rows(stacked, source_rows)


def cell_values(column: Column) -> tuple[np.ndarray, BoolArray]:
    """Return a column's cells as a NumPy array that can be compared, and which of them are null."""
    if not isinstance(column, np.ndarray):
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
            column = column.to_numpy()
        else:
            cells = nw.from_native(column, series_only=True).to_list()
            column = np.fromiter(cells, dtype=object, count=len(cells))
    if column.dtype.kind in "biuf":
        return column, np.isnan(column)
    null = np.fromiter(map(is_null, column.tolist()), dtype=bool, count=len(column))
    values = column.astype(object)
    values[null] = None
    return values, null


def cells_differ(first: Column, second: Column) -> BoolArray:
    """Say where two columns differ. Two nulls are equal."""
    first_values, first_null = cell_values(first)
    second_values, second_null = cell_values(second)
    return (first_values != second_values) & ~(first_null & second_null)
