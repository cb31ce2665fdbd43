"""Check arrays and pandas and polars frames, and read their columns."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from narwhals.dependencies import (
    is_dask_dataframe,
    is_pandas_dataframe,
    is_pandas_series,
    is_polars_dataframe,
    is_polars_lazyframe,
)
from scipy import sparse
from sklearn.utils import check_array

from sklearn_itemimpute._utils import (
    BoolArray,
    FloatArray,
    Table,
    is_null,
    is_number,
    listing,
    row_blocks,
    warn,
)

# Up to here, a column of labels is quickest to read cell by cell.
_FEW_ROWS = 500
# A frame up to this size may be copied once more.
_FEW_CELLS = 2**19


class UnusableColumnError(ValueError, TypeError):
    """A column holds something other than answers. The ``reason`` follows its name."""

    def __init__(self, message: str, reason: str = "") -> None:
        super().__init__(message)
        self.reason = reason


@dataclass(frozen=True)
class Labels:
    """The distinct values of a column that is not stored as plain numbers.

    ``typed`` says that the dtype fixes them (categorical or boolean), so that the column
    holds labels even where they look like numbers.
    """

    values: list[Any]
    ordered: bool = False
    typed: bool = False


def is_frame(table: Table) -> bool:
    """Say whether the table is a pandas or polars frame."""
    return type(table) is not np.ndarray and (
        is_pandas_dataframe(table) or is_polars_dataframe(table)
    )


def as_table(X: Any, *, allow_empty: bool = False) -> Table:
    """Return a frame as it is and anything else as a 2-d array, refusing what is no table."""
    if sparse.issparse(X):
        raise TypeError(
            "A sparse matrix cannot tell a score of 0 from no answer. "
            "Pass dense data (X.toarray()) with NaN in the missing cells."
        )
    if is_polars_lazyframe(X):
        raise TypeError("A LazyFrame holds no rows yet. Call collect() first.")
    if is_dask_dataframe(X):
        warn(
            "The Dask frame is loaded whole, since this step cannot work on parts. If it is large, "
            "pass a sample. Our imputers, MultipleImputer and ScaleScorer work on parts."
        )
        X = X.compute()
    table = X if is_frame(X) else _as_array(X)
    if table.shape[0] == 0 and not allow_empty:
        raise ValueError("The table has no rows (0 samples). Pass at least one person.")
    twice = [name for name, count in Counter(column_names(table)).items() if count > 1]
    if twice:
        raise ValueError(f"Column {listing(twice)} occurs twice. Give each column its own name.")
    return table


def _as_array(X: Any) -> np.ndarray:
    if type(X) is np.ndarray and X.ndim == 2 and X.shape[1] and X.dtype.kind in "iuf":
        return X  # For one row, check_array would take longer than imputing.
    if isinstance(X, np.ma.MaskedArray):
        dtype = float if X.dtype.kind in "biuf" else object
        X = np.ma.filled(X.astype(dtype), np.nan)
    elif isinstance(X, list | tuple) and np.asarray(X).dtype.kind in "SU":
        X = np.array(X, dtype=object)  # NumPy would turn NaN beside text into "nan".
    return check_array(X, dtype=None, ensure_all_finite=False, ensure_min_samples=0)


def column_names(table: Table) -> list[Hashable]:
    """Return a frame's column names, or an array's positions."""
    if is_pandas_dataframe(table):
        return table.columns.tolist()
    return list(table.columns) if is_frame(table) else list(range(table.shape[1]))


def read_columns(table: Table, positions: Sequence[int]) -> tuple[FloatArray, list[Labels | None]]:
    """Copy columns into a new column-major matrix, with NaN for null cells.

    A column that comes with :class:`Labels` holds indices into them.
    """
    matrix = np.empty((table.shape[0], len(positions)), order="F")
    labels: list[Labels | None] = [None] * len(positions)
    if not is_frame(table) and table.dtype.kind in "iuf":
        takes_all = list(positions) == list(range(table.shape[1]))
        # Transposing block by block stays in the cache; column by column would not.
        for rows in row_blocks(len(table), 16 * table.shape[1]):
            matrix[rows] = table[rows] if takes_all else table[rows, positions]
        return matrix, labels
    if is_pandas_dataframe(table) and table.size <= _FEW_CELLS:
        dtypes = table.dtypes.tolist()
        if all(_is_numpy_number(dtypes[position]) for position in positions):
            # All columns at once, since each access to a frame is slow.
            takes_all = list(positions) == list(range(len(dtypes)))
            chosen = table if takes_all else table.take(positions, axis=1)
            matrix[:] = chosen.to_numpy()
            return matrix, labels
    names = column_names(table)
    for index, position in enumerate(positions):
        name = names[position]
        if is_frame(table):
            matrix[:, index], labels[index] = _read_series(table[name], name)
        else:
            matrix[:, index], labels[index] = _read_objects(table[:, position], name)
    return matrix, labels


def _is_numpy_number(dtype: object) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "iuf"


def _read_series(native: Any, name: Hashable) -> tuple[FloatArray, Labels | None]:
    if _is_numpy_number(native.dtype):
        return native.to_numpy(), None
    if is_pandas_series(native) and native.dtype.kind in "iuf":
        return native.to_numpy(dtype=float, na_value=np.nan), None
    if hasattr(native, "sparse"):
        native = native.sparse.to_dense()
    arrow_dtype = getattr(native.dtype, "pyarrow_dtype", None)
    if getattr(arrow_dtype, "ordered", False):
        native = native.array.__arrow_array__().to_pandas()  # narwhals would drop the order.
    series = nw.from_native(native, series_only=True)
    dtype = series.dtype
    if dtype.is_numeric():
        return np.asarray(series.cast(nw.Float64).to_numpy(), dtype=float), None
    if dtype.is_temporal():
        raise _date_error(name)
    if is_pandas_series(native) and native.dtype != object and len(native) > _FEW_ROWS:
        # Text and categories repeat a few labels, so each is read only once.
        codes, _ = native.factorize(use_na_sentinel=False)
        _, first_rows = np.unique(codes, return_index=True)
        if len(first_rows) <= _FEW_ROWS:
            values, distinct = _read_series(native.take(first_rows), name)
            return values[codes], distinct
    cells = np.fromiter(series.to_list(), dtype=object, count=len(series))
    null = series.is_null().to_numpy()
    if isinstance(dtype, nw.Enum):
        declared = Labels(list(dtype.categories), ordered=True, typed=True)
        return _index_cells(cells, null, declared.values), declared
    values, labels = _read_objects(cells, name, null)
    typed = labels.typed or dtype == nw.Categorical
    return values, Labels(labels.values, labels.ordered, typed)


def _read_objects(
    cells: np.ndarray, name: Hashable, null: BoolArray | None = None
) -> tuple[FloatArray, Labels]:
    if cells.dtype.kind in "mM":
        raise _date_error(name)
    if null is None:
        null = np.fromiter(map(is_null, cells.tolist()), dtype=bool, count=len(cells))
    try:
        distinct = list(dict.fromkeys(cells[~null].tolist()))
    except TypeError as error:
        raise _cell_type_error(name, cells[~null], "a list or other collection") from error
    for value in distinct:
        if hasattr(value, "isoformat") or hasattr(value, "total_seconds"):
            raise _date_error(name)
        if not (isinstance(value, str | np.bool_) or is_number(value)):
            raise _cell_type_error(name, cells[~null], f"a {type(value).__name__}")
    if distinct and all(isinstance(value, bool | np.bool_) for value in distinct):
        labels = Labels([False, True], ordered=True, typed=True)
    else:
        plain = [value.item() if isinstance(value, np.generic) else value for value in distinct]
        labels = Labels(plain)
    return _index_cells(cells, null, labels.values), labels


def _index_cells(cells: np.ndarray, null: BoolArray, labels: list[Any]) -> FloatArray:
    index = {label: position for position, label in enumerate(labels)}
    values = np.full(len(cells), np.nan)
    values[~null] = [index[cell] for cell in cells[~null].tolist()]
    return values


def _date_error(name: Hashable) -> UnusableColumnError:
    reason = "holds dates or times"
    return UnusableColumnError(
        f"Column {name!r} {reason}, which are not answers. Choose the items with "
        "Codebook(items=...); to use it as a covariate, convert it to a number.",
        reason,
    )


def _cell_type_error(name: Hashable, cells: np.ndarray, content: str) -> TypeError:
    message = (
        f"Column {name!r} holds {content}, but each cell of the argument must be a string or a "
        "number. Choose the items with Codebook(items=...)."
    )
    if any(map(is_number, cells)):  # Then these are answers, with a slip among them.
        return TypeError(message)
    return UnusableColumnError(message, f"holds {content}")
