"""The dtypes of an array's or a frame's columns, in the table's own library."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from narwhals.dependencies import get_pandas, get_polars, is_pandas_dataframe, is_polars_dataframe

from sklearn_itemimpute._utils import Table, is_number
from sklearn_itemimpute.table._columns import Column


def library_of(table: Table) -> Literal["numpy", "pandas", "polars"]:
    """Return the name of the library that a table belongs to."""
    if isinstance(table, np.ndarray):
        return "numpy"
    return "pandas" if is_pandas_dataframe(table) else "polars"


def column_dtypes(table: Table) -> list[Any]:
    """Return each column's dtype."""
    if isinstance(table, np.ndarray):
        return [table.dtype] * table.shape[1]
    return list(table.dtypes)


def number_columns(table: Table) -> list[bool]:
    """Say of each column whether its dtype holds only numbers. Booleans count as labels."""
    if is_polars_dataframe(table):
        return [dtype.is_numeric() for dtype in table.dtypes]
    return [dtype.kind in "iuf" for dtype in column_dtypes(table)]


def is_same_dtype(first: Any, second: Any) -> bool:
    """Say whether two dtypes are equal, down to the order of their categories."""
    if type(first) is not type(second) or first != second:
        return False
    return _categories_of(first) == _categories_of(second)


def float_dtype(frame: Table, dtype: Any) -> Any:
    """Return a float dtype itself, and else the 64-bit float of the dtype's family."""
    if is_polars_dataframe(frame):
        return dtype if dtype.is_float() else get_polars().Float64()
    pandas = get_pandas()
    if isinstance(dtype, pandas.SparseDtype):
        dtype = dtype.subtype
    if dtype.kind == "f":
        return dtype
    if isinstance(dtype, np.dtype) or dtype.kind not in "iu":
        return np.dtype(float)
    is_arrow = isinstance(dtype, pandas.ArrowDtype)
    return pandas.api.types.pandas_dtype("float64[pyarrow]" if is_arrow else "Float64")


def nullable(frame: Table, dtype: Any) -> Any:
    """Return the dtype if it can hold a null, and else the nearest that can."""
    if is_pandas_dataframe(frame) and isinstance(dtype, np.dtype) and dtype.kind in "biu":
        return get_pandas().Series([], dtype=dtype).convert_dtypes().dtype
    return dtype


def can_hold(dtype: Any, value: Any) -> bool:
    """Say whether a column of this dtype can hold a number or a text as it is."""
    categories = _categories_of(dtype)
    if categories is not None:
        return value in categories
    equivalent = _numpy_equivalent(dtype)
    if equivalent.kind in "biuf":
        with np.errstate(all="ignore"):
            return is_number(value) and bool(np.array(float(value)).astype(equivalent) == value)
    return isinstance(value, str) or is_same_dtype(dtype, np.dtype(object))


def loose_column(table: Table, cells: list[Any]) -> Column:
    """Return a column for this table that holds these numbers, texts and Nones."""
    if is_polars_dataframe(table):
        return get_polars().Series(cells, strict=False)
    present = [cell for cell in cells if cell is not None]
    are_floats = all(is_number(cell) and not isinstance(cell, bool) for cell in present)
    values = np.array(cells, dtype=float if are_floats else object)
    if is_pandas_dataframe(table):
        return get_pandas().Series(values, index=table.index, dtype=values.dtype)
    return values


def cast_columns(frame: Table, dtypes: Mapping[int, Any]) -> Table:
    """Return the frame with these dtypes by position. A cell that does not fit becomes null."""
    present = column_dtypes(frame)
    changes = {
        position: dtype
        for position, dtype in dtypes.items()
        if not is_same_dtype(present[position], dtype)
    }
    if not changes:
        return frame
    if is_polars_dataframe(frame):
        return frame.with_columns(
            frame.to_series(position).cast(dtype, strict=False)
            for position, dtype in changes.items()
        )
    cast = frame.copy(deep=False)
    for position, dtype in changes.items():
        cast.isetitem(position, _cast_pandas_column(frame.iloc[:, position], dtype))
    return cast


def _cast_pandas_column(column: Column, dtype: Any) -> Column:
    categories = _categories_of(dtype)
    if categories is not None:
        cells = column.astype(object)  # pandas would keep the order of equal categories.
        return cells.where(cells.isin(categories)).astype(dtype)
    if dtype.kind in "iuf" and column.dtype.kind not in "biuf":
        column = get_pandas().to_numeric(column.astype(object), errors="coerce")
    return column.astype(dtype)


def _categories_of(dtype: Any) -> list[Any] | None:
    """Return the labels of a pandas categorical or a polars Enum."""
    if type(dtype).__name__ in ("CategoricalDtype", "Enum"):
        return list(dtype.categories)
    return None


def _numpy_equivalent(dtype: Any) -> np.dtype:
    polars = get_polars()
    if polars is not None and isinstance(dtype, polars.DataType):
        return polars.Series([], dtype=dtype).to_numpy().dtype
    equivalent = getattr(dtype, "numpy_dtype", dtype)
    return equivalent if isinstance(equivalent, np.dtype) else np.dtype(object)
