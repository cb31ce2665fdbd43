"""Write values into a copy of an array or a frame, keeping its dtypes where they fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from narwhals.dependencies import get_pandas, get_polars, is_pandas_dataframe, is_polars_dataframe

from sklearn_itemimpute._utils import BoolArray, FloatArray, IntArray, Table
from sklearn_itemimpute.table._columns import replace_rows


@dataclass(frozen=True)
class Cells:
    """New values for some rows of one column.

    The dtype of ``values`` says what the column must be able to hold, even when there are no
    rows: floats widen an integer column, so that dtypes do not depend on which cells are missing.
    ``order`` places the labels that a categorical column does not have yet. ``blank`` marks
    those of the rows that a skip rule skips in this imputation: they are emptied instead.
    """

    position: int
    rows: IntArray
    values: np.ndarray
    order: Sequence[Any] = ()
    blank: BoolArray | None = None


def write_cells(table: Table, cells: Sequence[Cells]) -> Table:
    """Return a copy of the table with the cells replaced."""
    blank = {each.position: each.rows[each.blank] for each in cells if each.blank is not None}
    written = _write_values(table, cells)
    return blank_cells(written, blank) if any(map(len, blank.values())) else written


def _write_values(table: Table, cells: Sequence[Cells]) -> Table:
    if is_pandas_dataframe(table):
        is_float, pandas = [dtype == np.float64 for dtype in table.dtypes.tolist()], get_pandas()
        floats = {x.position: x for x in cells if is_float[x.position] and x.values.dtype != object}
        if all(is_float) and len(floats) == len(cells) and type(table) is pandas.DataFrame:
            values = _write_values(table.to_numpy(), cells)  # Each access to a frame is slow.
            return pandas.DataFrame(
                values, table.index.copy(), table.columns.copy(), copy=False
            ).__finalize__(table)
        copy = table.copy()
        _write_pandas_floats(copy, list(floats.values()))
        for each in cells:
            if each.position not in floats:
                _write_pandas(copy, each)
        return copy
    if is_polars_dataframe(table):
        return table.with_columns(
            [_write_polars(table.to_series(each.position), each) for each in cells]
        )
    wider = (x for x in cells if table.dtype.kind != "f" or x.values.dtype == object)
    dtypes = {_dtype_holding(table.dtype, each.values) for each in wider}
    array = table.astype(np.result_type(table.dtype, *dtypes))
    for each in (x for x in cells if len(x.rows)):
        array[each.rows, each.position] = each.values
    return array


def blank_cells(table: Table, rows_by_position: Mapping[int, IntArray]) -> Table:
    """Return a copy of the table with nulls in the given rows of each column."""
    blanks = [(position, rows) for position, rows in rows_by_position.items() if len(rows)]
    if is_polars_dataframe(table):
        return table.with_columns(
            [table.to_series(position).clone().scatter(rows, None) for position, rows in blanks]
        )
    if is_pandas_dataframe(table):
        copy, is_float = table.copy(), [dtype == np.float64 for dtype in table.dtypes]
        nan = np.array(np.nan)
        _write_pandas_floats(copy, [Cells(x, rows, nan) for x, rows in blanks if is_float[x]])
        for position, rows in blanks:
            if is_float[position]:
                continue
            column = copy.iloc[:, position]
            if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biu":
                column = column.convert_dtypes()
            # Not mask(), which turns the other nulls of an Arrow dictionary into its first label.
            take = np.arange(len(copy))
            take[rows] = -1
            blanked = column.array.take(take, allow_fill=True)
            copy.isetitem(position, get_pandas().Series(blanked, copy.index, column.dtype))
        return copy
    array = table.astype({"f": table.dtype, "i": float, "u": float}.get(table.dtype.kind, object))
    for position, rows in blanks:
        array[rows, position] = np.nan
    return array


def prepend_columns(new: Mapping[str, FloatArray], table: Table, kept: Sequence[int]) -> Table:
    """Return a table of the same kind: the new columns, then the kept ones."""
    if is_pandas_dataframe(table):
        first = get_pandas().DataFrame(new, index=table.index)
        return get_pandas().concat([first, table.iloc[:, kept]], axis=1)
    if is_polars_dataframe(table):
        return get_polars().DataFrame(new).fill_nan(None).hstack(list(map(table.to_series, kept)))
    others = table[:, kept]
    if others.dtype.kind not in "biuf":
        others = others.astype(object if kept else float)
    return np.column_stack([*new.values(), others])


def append_columns(table: Table, new: Mapping[str, FloatArray]) -> Table:
    """Return a table of the same kind, with these columns after its own."""
    if not new:
        return table
    if is_pandas_dataframe(table):
        added = get_pandas().DataFrame(new, index=table.index)
        if table.columns.dtype.kind == "i":  # scikit-learn refuses a mix of numbers and names.
            added.columns = table.columns.max() + 1 + np.arange(len(new))
        return get_pandas().concat([table, added], axis=1)
    if is_polars_dataframe(table):
        return table.hstack(get_polars().DataFrame(new))
    dtype = (
        table.dtype if table.dtype.kind == "f" else float if table.dtype.kind in "biu" else object
    )
    return np.hstack([table, np.column_stack(list(new.values()))], dtype=dtype, casting="unsafe")


def _dtype_holding(dtype: np.dtype, values: np.ndarray) -> np.dtype:
    """Return the NumPy dtype itself if it can hold the values, or else a wider one."""
    if values.dtype == object:
        if dtype.kind == "U":
            return np.result_type(dtype, values.astype(str).dtype)
        return np.dtype(object) if len(values) else dtype
    if dtype.kind in "iub" and values.dtype.kind == "f":
        return np.dtype(float)
    if dtype.kind in "iub" and not np.array_equal(values.astype(dtype), values):
        return np.dtype(np.int64)
    return dtype


def _write_pandas_floats(frame: Any, cells: Sequence[Cells]) -> None:
    """Write the usual columns all at once, as each access to a frame is slow."""
    cells = [each for each in cells if len(each.rows)]
    if positions := [each.position for each in cells]:
        block = np.array(frame.iloc[:, positions], order="F")
        for column, each in zip(block.T, cells, strict=True):
            column[each.rows] = each.values
        frame.iloc[:, positions] = block


def _write_pandas(frame: Any, cells: Cells) -> None:
    pandas = get_pandas()
    column, values = frame.iloc[:, cells.position], cells.values
    dtype = column.dtype
    if isinstance(dtype, pandas.SparseDtype):
        dtype = dtype.subtype
    if isinstance(dtype, pandas.CategoricalDtype):
        if values.dtype.kind == "f" and np.any(values % 1) and not _are_among(values, dtype):
            dtype = np.dtype(float)
        elif not _are_among(values, dtype):
            categories = _merge_categories(dtype.categories.tolist(), cells)
            dtype = pandas.CategoricalDtype(categories, dtype.ordered)
    elif isinstance(dtype, np.dtype):
        dtype = _dtype_holding(dtype, values)
    elif dtype.kind in "iufb":
        needed = _dtype_holding(dtype.numpy_dtype, values)
        if needed != dtype.numpy_dtype:
            suffix = "[pyarrow]" if isinstance(dtype, pandas.ArrowDtype) else ""
            wider = {"f": f"Float64{suffix}", "i": f"Int64{suffix}"}.get(needed.kind, "object")
            dtype = pandas.api.types.pandas_dtype(wider.lower() if suffix else wider)
    elif not all(isinstance(value, str) for value in values):
        dtype = np.dtype(object)

    if dtype == column.dtype and isinstance(dtype, np.dtype):
        del column  # A live view would make pandas copy the whole block on write.
        frame.iloc[cells.rows, cells.position] = values.astype(dtype)
        return
    column = column.astype(dtype)
    if len(values):
        new = pandas.Series(pandas.array(values, dtype=dtype), dtype=dtype)
        column = replace_rows(column, cells.rows, new)
    frame.isetitem(cells.position, column.set_axis(frame.index))


def _are_among(values: np.ndarray, dtype: Any) -> bool:
    return set(values.tolist()) <= set(dtype.categories)


def _merge_categories(existing: list[Any], cells: Cells) -> list[Any]:
    merged = dict.fromkeys([*existing, *cells.values.tolist()])
    in_order = [label for label in cells.order if label in merged]
    agrees = [label for label in in_order if label in existing] == existing
    return in_order if agrees and len(in_order) == len(merged) else list(merged)


def _write_polars(series: Any, cells: Cells) -> Any:
    polars = get_polars()
    values = cells.values
    new = polars.Series(values.tolist() if values.dtype == object else values)
    dtype = series.dtype
    if isinstance(dtype, polars.Enum):
        dtype = polars.Enum(_merge_categories(dtype.categories.to_list(), cells))
    elif dtype == polars.Boolean and values.dtype.kind in "if" and len(values):
        dtype = dtype if np.isin(values, (0, 1)).all() else polars.Float64
    elif dtype.is_integer() or dtype.is_decimal():
        if values.dtype.kind == "f":
            dtype = polars.Float64
        elif values.dtype.kind == "i" and new.cast(dtype, strict=False).has_nulls():
            dtype = polars.Int64
    if len(values) and series.null_count() == len(series):
        is_text = dtype in (polars.String, polars.Categorical, polars.Enum)
        if dtype == polars.Null or is_text != (values.dtype == object):
            dtype = new.dtype
    if not len(values):
        return series.cast(dtype)
    return replace_rows(series.cast(dtype), cells.rows, new.cast(dtype)).alias(series.name)
