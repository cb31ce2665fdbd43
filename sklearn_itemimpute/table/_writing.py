"""Write values into a copy of an array or a frame, keeping its dtypes where they fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from narwhals.dependencies import get_pandas, get_polars, is_pandas_dataframe, is_polars_dataframe

from sklearn_itemimpute._utils import (
    BoolArray,
    FloatArray,
    IntArray,
    Table,
    as_number,
    plain_number,
)
from sklearn_itemimpute.table._columns import Column, replace_rows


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
    if is_pandas_dataframe(table):
        written = _write_pandas_frame(table, cells)
    elif is_polars_dataframe(table):
        columns = [_write_polars_column(table.to_series(new.position), new) for new in cells]
        written = table.with_columns(columns)
    else:
        written = _write_array(table, cells)
    skipped = {new.position: new.rows[new.blank] for new in cells if new.blank is not None}
    if any(len(rows) for rows in skipped.values()):
        return blank_cells(written, skipped)
    return written


def dtype_holding(frame: Table, cells: Cells) -> Any:
    """Return the dtype that a frame's column would have with these cells written into it."""
    if is_polars_dataframe(frame):
        series = frame.to_series(cells.position)
        return series.clear().cast(_polars_dtype_holding(series, cells)).dtype
    return _pandas_dtype_holding(frame.dtypes.iloc[cells.position], cells)


def _write_array(table: np.ndarray, cells: Sequence[Cells]) -> np.ndarray:
    dtypes = {
        _dtype_holding(table.dtype, new.values)
        for new in cells
        if table.dtype.kind != "f" or new.values.dtype == object  # Floats hold any number.
    }
    array = table.astype(np.result_type(table.dtype, *dtypes))
    for new in cells:
        if len(new.rows):
            array[new.rows, new.position] = new.values
    return array


def _write_pandas_frame(frame: Table, cells: Sequence[Cells]) -> Table:
    pandas = get_pandas()
    dtypes = frame.dtypes.tolist()
    is_float = [dtype == np.float64 for dtype in dtypes]
    floats = {
        new.position: new for new in cells if is_float[new.position] and new.values.dtype != object
    }
    if all(is_float) and len(floats) == len(cells) and type(frame) is pandas.DataFrame:
        values = _write_array(frame.to_numpy(), cells)  # Each access to a frame is slow.
        written = pandas.DataFrame(values, frame.index.copy(), frame.columns.copy(), copy=False)
        return written.__finalize__(frame)
    written = frame.copy()
    _write_pandas_floats(written, list(floats.values()))
    for new in cells:
        if new.position in floats:
            continue
        dtype = dtypes[new.position]
        if len(new.rows) or _pandas_dtype_holding(dtype, new) is not dtype:
            _write_pandas_column(written, new)
    return written


def blank_cells(table: Table, rows_by_position: Mapping[int, IntArray]) -> Table:
    """Return a copy of the table with nulls in the given rows of each column."""
    blanks = {position: rows for position, rows in rows_by_position.items() if len(rows)}
    if is_polars_dataframe(table):
        columns = [
            table.to_series(position).clone().scatter(rows, None)
            for position, rows in blanks.items()
        ]
        return table.with_columns(columns)
    if is_pandas_dataframe(table):
        return _blank_pandas_frame(table, blanks)
    array = table.astype(_dtype_holding_nan(table.dtype, float_kinds="iu"))
    for position, rows in blanks.items():
        array[rows, position] = np.nan
    return array


def _blank_pandas_frame(frame: Table, blanks: Mapping[int, IntArray]) -> Table:
    copy = frame.copy()
    is_float = [dtype == np.float64 for dtype in frame.dtypes]
    nan = np.array(np.nan)
    floats = [Cells(position, rows, nan) for position, rows in blanks.items() if is_float[position]]
    _write_pandas_floats(copy, floats)
    for position, rows in blanks.items():
        if is_float[position]:
            continue
        column = copy.iloc[:, position]
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biu":
            column = column.convert_dtypes()
        # Not mask(), which turns the other nulls of an Arrow dictionary into its first label.
        source_rows = np.arange(len(copy))
        source_rows[rows] = -1  # For pandas' take, this means a null.
        blanked = column.array.take(source_rows, allow_fill=True)
        copy.isetitem(position, get_pandas().Series(blanked, copy.index, column.dtype))
    return copy


def prepend_columns(new: Mapping[str, FloatArray], table: Table, kept: Sequence[int]) -> Table:
    """Return a table of the same kind: the new columns, then the kept ones."""
    if is_pandas_dataframe(table):
        first = get_pandas().DataFrame(new, index=table.index)
        return get_pandas().concat([first, table.iloc[:, kept]], axis=1)
    if is_polars_dataframe(table):
        first = get_polars().DataFrame(new).fill_nan(None)
        return first.hstack([table.to_series(position) for position in kept])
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
    dtype = _dtype_holding_nan(table.dtype, float_kinds="biu")
    added = np.column_stack(list(new.values()))
    return np.hstack([table, added], dtype=dtype, casting="unsafe")


def _dtype_holding_nan(dtype: np.dtype, *, float_kinds: str) -> np.dtype:
    """Return a float dtype itself, float64 for one of the ``float_kinds``, and else object."""
    if dtype.kind == "f":
        return dtype
    return np.dtype(float if dtype.kind in float_kinds else object)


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


def _write_pandas_floats(frame: Table, cells: Sequence[Cells]) -> None:
    """Write into float64 columns all at once, as each access to a frame is slow."""
    cells = [new for new in cells if len(new.rows)]
    if not cells:
        return
    positions = [new.position for new in cells]
    block = np.array(frame.iloc[:, positions], order="F")
    for column, new in zip(block.T, cells, strict=True):
        column[new.rows] = new.values
    frame.iloc[:, positions] = block


def _write_pandas_column(frame: Table, cells: Cells) -> None:
    pandas = get_pandas()
    column = frame.iloc[:, cells.position]
    cells = _spelled_like(column, cells)
    values = cells.values
    dtype = _pandas_dtype_holding(column.dtype, cells)
    if dtype == column.dtype and isinstance(dtype, np.dtype):
        del column  # A live view would make pandas copy the whole block on write.
        frame.iloc[cells.rows, cells.position] = values.astype(dtype)
        return
    column = column.astype(dtype)
    if len(values):
        new = pandas.Series(pandas.array(values, dtype=dtype), dtype=dtype)
        column = replace_rows(column, cells.rows, new)
    frame.isetitem(cells.position, column.set_axis(frame.index))


def _spelled_like(column: Column, cells: Cells) -> Cells:
    """Spell numbers as the column's answers do: 51 or "51". polars does that in its casts."""
    values = cells.values
    holds_numbers = column.dtype.kind in "iuf"
    if not len(values) or holds_numbers == (values.dtype.kind in "biuf"):
        return cells
    if holds_numbers:
        numbers = [as_number(value) for value in values]
        if None in numbers or column.isna().all():
            return cells
        return replace(cells, values=np.array([plain_number(float(value)) for value in values]))
    answers = column.dropna()
    are_digits = (isinstance(cell, str) and as_number(cell) is not None for cell in answers)
    if not (len(answers) and all(are_digits)):
        return cells
    return replace(
        cells, values=np.array([str(plain_number(value)) for value in values], dtype=object)
    )


def _pandas_dtype_holding(dtype: Any, cells: Cells) -> Any:
    """Return the column's dtype if it can hold the new values, or else a wider one."""
    pandas = get_pandas()
    values = cells.values
    if isinstance(dtype, pandas.SparseDtype):
        dtype = dtype.subtype
    if isinstance(dtype, pandas.CategoricalDtype):
        if set(values.tolist()) <= set(dtype.categories):
            return dtype
        if values.dtype.kind == "f" and np.any(values % 1):
            return np.dtype(float)
        categories = _merge_categories(dtype.categories.tolist(), cells)
        return pandas.CategoricalDtype(categories, dtype.ordered)
    if isinstance(dtype, np.dtype):
        return _dtype_holding(dtype, values)
    if dtype.kind in "iufb":  # A nullable or an Arrow dtype, which stays of its family.
        needed = _dtype_holding(dtype.numpy_dtype, values)
        if needed == dtype.numpy_dtype:
            return dtype
        if isinstance(dtype, pandas.ArrowDtype):
            name_of_kind = {"f": "float64[pyarrow]", "i": "int64[pyarrow]"}
        else:
            name_of_kind = {"f": "Float64", "i": "Int64"}
        return pandas.api.types.pandas_dtype(name_of_kind.get(needed.kind, "object"))
    if all(isinstance(value, str) for value in values):
        return dtype
    return np.dtype(object)


def _merge_categories(existing: list[Any], cells: Cells) -> list[Any]:
    """Add the new labels: by ``cells.order`` if that fits the existing ones, or else at the end."""
    merged = dict.fromkeys([*existing, *cells.values.tolist()])
    in_order = [label for label in cells.order if label in merged]
    agrees = [label for label in in_order if label in existing] == existing
    return in_order if agrees and len(in_order) == len(merged) else list(merged)


def _write_polars_column(series: Column, cells: Cells) -> Column:
    dtype = _polars_dtype_holding(series, cells)
    if not len(cells.values):
        return series.cast(dtype)
    new = _polars_series(cells.values).cast(dtype)
    return replace_rows(series.cast(dtype), cells.rows, new).alias(series.name)


def _polars_series(values: np.ndarray) -> Column:
    return get_polars().Series(values.tolist() if values.dtype == object else values)


def _polars_dtype_holding(series: Column, cells: Cells) -> Any:
    """Return the column's dtype if it can hold the new values, or else a wider one."""
    polars = get_polars()
    values = cells.values
    new = _polars_series(values)
    dtype = series.dtype
    if isinstance(dtype, polars.Enum):
        dtype = polars.Enum(_merge_categories(dtype.categories.to_list(), cells))
    elif dtype == polars.Boolean and values.dtype.kind in "if" and len(values):
        if not np.isin(values, (0, 1)).all():
            dtype = polars.Float64
    elif dtype.is_integer() or dtype.is_decimal():
        if values.dtype.kind == "f":
            dtype = polars.Float64
        elif values.dtype.kind == "i" and new.cast(dtype, strict=False).has_nulls():
            dtype = polars.Int64
    if len(values) and series.null_count() == len(series):
        # The dtype of an empty column is a guess, so the new values may overrule it.
        is_text = dtype in (polars.String, polars.Categorical, polars.Enum)
        if dtype == polars.Null or is_text != (values.dtype == object):
            dtype = new.dtype
    return dtype
