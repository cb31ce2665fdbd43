"""The long format: blocks 0 to m stacked in one frame."""

from collections.abc import Hashable, Sequence
from typing import Any, Literal, TypeAlias

import narwhals.stable.v2 as nw
import numpy as np
from narwhals.dependencies import get_pandas, get_polars, is_dask_dataframe, is_polars_dataframe

from sklearn_itemimpute._utils import BoolArray, IntArray, Table, check_choice, listing, require
from sklearn_itemimpute.multiple._store import Store
from sklearn_itemimpute.table import Cells, Column, cell_values, is_frame

Style: TypeAlias = Literal["mice", "spss", "stata"]

# The column that numbers the blocks, then the one that numbers the people.
INDEX_COLUMNS: dict[str, tuple[str, ...]] = {
    "mice": (".imp", ".id"),
    "spss": ("Imputation_",),
    "stata": ("_mj", "_mi"),
}
# What readers call the row names that R's write.csv puts first.
_ROW_NAMES = ("row", "", "Unnamed: 0", "X", "...1")


def require_one_shape(store: Store) -> None:
    """Refuse imputations that a long table could not give back."""
    if not store.keeps_same_rows:
        raise ValueError(
            "The filter keeps different rows in different imputations, and a long table needs the "
            "same rows in each. Store the condition with assign, and filter after from_long."
        )
    for name, added in store.added.items():
        is_null = np.array([_is_null(values) for values in added.values])
        is_sometimes_null = is_null.any(axis=0) & ~is_null.all(axis=0)
        is_visible = store.visible[added.rows]
        if np.any(is_sometimes_null & is_visible):
            raise ValueError(
                f"Column {name!r} has a cell that is empty in only some imputations, which a long "
                "table cannot hold. Give it a value there, or assign it after from_long."
            )


def _is_null(column: Column) -> BoolArray:
    _, is_null = cell_values(column)
    return is_null


def stack_blocks(blocks: Sequence[Table], style: Style) -> Table:
    """Stack tables below each other, behind the style's index columns."""
    check_choice("style", style, tuple(INDEX_COLUMNS))
    n_rows = blocks[0].shape[0]
    block_numbers = np.repeat(np.arange(len(blocks)), n_rows)
    person_numbers = np.tile(np.arange(n_rows) + 1, len(blocks))
    # SPSS has no column for the people's numbers.
    index = dict(zip(INDEX_COLUMNS[style], [block_numbers, person_numbers], strict=False))
    if not is_frame(blocks[0]):
        pandas = require("pandas", "pandas")
        blocks = [pandas.DataFrame(block).add_prefix("x") for block in blocks]
    taken = [name for name in index if name in blocks[0].columns]
    if taken:
        raise ValueError(
            f"The table already has a column {listing(taken)}, which the {style} style needs. "
            "Rename it, or choose another style."
        )
    if is_polars_dataframe(blocks[0]):
        polars = get_polars()
        long = polars.concat(blocks, how="vertical_relaxed")
        return polars.DataFrame(index).hstack(long)
    pandas = get_pandas()
    long = pandas.concat(blocks)
    index_frame = pandas.DataFrame(index, index=long.index)
    stacked = pandas.concat([index_frame, long], axis=1)
    stacked.attrs = long.attrs
    return stacked


def unstack_blocks(long: Table, skippable: Sequence[Hashable]) -> tuple[Table, list[list[Cells]]]:
    """Return block 0, and each later block's imputed cells. Only ``skippable`` may be blank."""
    if is_dask_dataframe(long):
        raise TypeError(
            "from_long needs the table in memory. Call compute() on the Dask frame first."
        )
    if not is_frame(long):
        raise TypeError(
            f"from_long takes a pandas or polars frame; got {type(long).__name__}. "
            "Read a file first, with sklearn_itemimpute.io.read_survey."
        )
    frame = nw.from_native(long, eager_only=True)
    index_columns = _find_index_columns(frame.columns)
    rows = _rows_by_block(frame, index_columns)
    frame = frame.drop(*index_columns, *_row_name_columns(frame))

    n_imputations = len(rows) - 1
    imputed: list[list[Cells]] = [[] for _ in range(n_imputations)]
    for position, series in enumerate(frame.iter_columns()):
        # A codebook may give a column by name, by position, or by position from the end.
        references = (series.name, position, position - frame.shape[1])
        is_skippable = any(reference in skippable for reference in references)
        for number, cells in enumerate(_imputed_cells(series, position, rows, is_skippable)):
            imputed[number].append(cells)
    return frame[rows[0]].to_native(), imputed


def _row_name_columns(frame: nw.DataFrame[Any]) -> list[str]:
    """Return the first column's name if it holds R's row names, and otherwise no name."""
    first = frame.get_column(frame.columns[0])
    if first.name in _ROW_NAMES and first.n_unique() == len(first):
        return [first.name]
    return []


def _imputed_cells(
    series: nw.Series[Any], position: int, rows: IntArray, is_skippable: bool
) -> list[Cells]:
    """Return each imputation's cells of one column, or nothing if all blocks are the same in it.

    ``rows`` has the rows of the long frame as blocks x people.
    """
    is_null = series.is_null().to_numpy()
    if series.dtype.is_float():
        is_null = is_null | np.isnan(series.cast(nw.Float64).to_numpy())
    values = np.fromiter(series.to_list(), dtype=object, count=len(series))
    values[is_null] = None

    original_rows = rows[0]
    completed_rows = rows[1:]
    differs = values[completed_rows] != values[original_rows]
    filled = np.flatnonzero(differs.any(axis=0))
    if not len(filled):
        return []
    _check_only_missing_changed(series.name, is_null[rows[:, filled]], is_skippable)

    drawn = values[completed_rows[:, filled]]
    is_blank = is_null[completed_rows[:, filled]]
    # A blank cell gets a stand-in, so that the values can have the column's dtype.
    drawn[is_blank] = drawn[~is_blank][0]
    if series.dtype.is_integer():
        drawn = drawn.astype(np.int64)
    elif series.dtype.is_numeric():
        drawn = drawn.astype(float)
    elif series.dtype == nw.Boolean:
        drawn = drawn.astype(bool)
    return [
        Cells(position, filled, block_values, blank=block_blanks if is_skippable else None)
        for block_values, block_blanks in zip(drawn, is_blank, strict=True)
    ]


def _find_index_columns(columns: Sequence[Any]) -> list[str]:
    for names in INDEX_COLUMNS.values():
        if names[0] in columns:
            return [name for name in names if name in columns]
    raise ValueError(
        "The frame has no column that numbers the imputations. Name it "
        f"{listing(names[0] for names in INDEX_COLUMNS.values())}, with 0 for the original rows."
    )


def _rows_by_block(frame: nw.DataFrame[Any], index_columns: Sequence[str]) -> IntArray:
    """Return the rows of the long frame as a matrix of blocks x people."""
    block_column = index_columns[0]
    blocks = _block_numbers(frame.get_column(block_column))
    sizes = np.bincount(blocks)
    if len(set(sizes)) > 1:
        raise ValueError(
            f"The blocks of column {block_column!r} have {listing(sizes.tolist())} rows, but each "
            "must hold the same people. Filter people from every block alike."
        )
    rows = np.argsort(blocks, kind="stable").reshape(len(sizes), -1)
    if len(index_columns) == 1:
        return rows
    return _with_people_aligned(rows, frame.get_column(index_columns[1]))


def _block_numbers(series: nw.Series[Any]) -> IntArray:
    """Return each row's block, which a file may hold as a whole number, a float or a text."""
    distinct, codes = _factorise(series)
    texts = [str(number).removesuffix(".0") for number in distinct]
    expected = [str(number) for number in range(len(texts))]
    if len(texts) < 2 or sorted(texts) != sorted(expected):
        raise ValueError(
            f"Column {series.name!r} must number the blocks from 0, the incomplete original, to m; "
            f"it holds {listing(distinct)}. In R, use complete(..., include = TRUE)."
        )
    return np.array(texts, dtype=int)[codes]


def _with_people_aligned(rows: IntArray, person_column: nw.Series[Any]) -> IntArray:
    """Put each block's people in the order that block 0 has them in."""
    _, codes = _factorise(person_column)
    people = codes[rows]
    order = np.argsort(people, axis=1, kind="stable")
    sorted_people = np.take_along_axis(people, order, axis=1)
    if np.any(sorted_people != sorted_people[0]):
        raise ValueError(f"Column {person_column.name!r} must list the same people in every block.")
    sorted_rows = np.take_along_axis(rows, order, axis=1)
    original_order = np.argsort(order[0])
    return sorted_rows[:, original_order]


def _factorise(series: nw.Series[Any]) -> tuple[list[Any], IntArray]:
    """Return a column's distinct values, of any types, and each row's position among them."""
    code_of: dict[Any, int] = {}
    codes = []
    for value, is_null in zip(series.to_list(), series.is_null().to_list(), strict=True):
        key = None if is_null else value
        if key not in code_of:
            code_of[key] = len(code_of)
        codes.append(code_of[key])
    return list(code_of), np.array(codes, dtype=np.intp)


def _check_only_missing_changed(name: object, is_null: BoolArray, is_skippable: bool) -> None:
    """Check the cells that differ between blocks. ``is_null`` has a row for each block."""
    if not is_null[0].all():
        raise ValueError(
            f"Column {name!r} differs between blocks where block 0 has a value. Block 0 must be "
            "the original with its missing cells empty, and the other blocks may only fill them."
        )
    if is_null[1:].any() and not is_skippable:
        raise ValueError(
            f"Column {name!r} has a cell that some imputations fill and others leave empty. "
            "Fill it in all of them or in none or, if a skip rule decides, pass the codebook that "
            "has applies_if=."
        )
