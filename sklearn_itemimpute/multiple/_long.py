"""The long format: blocks 0 to m stacked in one frame."""

from collections.abc import Hashable, Sequence
from typing import Any, Literal, TypeAlias

import narwhals.stable.v2 as nw
import numpy as np
from narwhals.dependencies import get_pandas, get_polars, is_dask_dataframe, is_polars_dataframe

from sklearn_itemimpute._utils import IntArray, Table, check_choice, listing, require
from sklearn_itemimpute.multiple._store import Store
from sklearn_itemimpute.table import Cells, cell_values, is_frame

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
    if not all(np.array_equal(mask, store.kept[0]) for mask in store.kept):
        raise ValueError(
            "The filter keeps different rows in different imputations, and a long table needs the "
            "same rows in each. Store the condition with assign, and filter after from_long."
        )
    for name, added in store.added.items():
        null = np.array([cell_values(values)[1] for values in added.values])
        if (null.any(axis=0) != null.all(axis=0))[store.visible[added.rows]].any():
            raise ValueError(
                f"Column {name!r} has a cell that is empty in only some imputations, which a long "
                "table cannot hold. Give it a value there, or assign it after from_long."
            )


def stack_blocks(blocks: Sequence[Table], style: Style) -> Table:
    """Stack tables below each other, behind the style's index columns."""
    check_choice("style", style, tuple(INDEX_COLUMNS))
    n_rows = blocks[0].shape[0]
    numbers = np.repeat(np.arange(len(blocks)), n_rows), np.tile(np.arange(n_rows) + 1, len(blocks))
    index = dict(zip(INDEX_COLUMNS[style], numbers, strict=False))
    if not is_frame(blocks[0]):
        pandas = require("pandas", "pandas")
        blocks = [pandas.DataFrame(block).add_prefix("x") for block in blocks]
    if taken := [name for name in index if name in blocks[0].columns]:
        raise ValueError(
            f"The table already has a column {listing(taken)}, which the {style} style needs. "
            "Rename it, or choose another style."
        )
    if is_polars_dataframe(blocks[0]):
        polars = get_polars()
        return polars.DataFrame(index).hstack(polars.concat(blocks, how="vertical_relaxed"))
    pandas = get_pandas()
    long = pandas.concat(blocks)
    stacked = pandas.concat([pandas.DataFrame(index, index=long.index), long], axis=1)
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
    first = frame.get_column(frame.columns[0])
    has_row_names = first.name in _ROW_NAMES and first.n_unique() == len(first)
    frame = frame.drop(*index_columns, *[first.name] * has_row_names)
    imputed: list[list[Cells]] = [[] for _ in rows[1:]]
    for position, series in enumerate(frame.iter_columns()):
        null = series.is_null().to_numpy()
        if series.dtype.is_float():
            null = null | np.isnan(series.cast(nw.Float64).to_numpy())
        values = np.fromiter(series.to_list(), dtype=object, count=len(series))
        values[null] = None
        filled = np.flatnonzero((values[rows[1:]] != values[rows[0]]).any(axis=0))
        if not len(filled):
            continue
        is_skippable = any(
            x in skippable for x in (series.name, position, position - frame.shape[1])
        )
        _check_only_missing_changed(series.name, null[rows[:, filled]], is_skippable)
        drawn, blank = values[rows[1:, filled]], null[rows[1:, filled]]
        drawn[blank] = drawn[~blank][0]
        if series.dtype.is_numeric():
            drawn = drawn.astype(np.int64 if series.dtype.is_integer() else float)
        elif series.dtype == nw.Boolean:
            drawn = drawn.astype(bool)
        for cells, block_values, skipped in zip(imputed, drawn, blank, strict=True):
            cells.append(
                Cells(position, filled, block_values, blank=skipped if is_skippable else None)
            )
    return frame[rows[0]].to_native(), imputed


def _find_index_columns(columns: Sequence[Any]) -> list[str]:
    for names in INDEX_COLUMNS.values():
        if names[0] in columns:
            return [name for name in names if name in columns]
    raise ValueError(
        "The frame has no column that numbers the imputations. Name it "
        f"{listing(names[0] for names in INDEX_COLUMNS.values())}, with 0 for the original rows."
    )


def _rows_by_block(frame: Any, index_columns: Sequence[str]) -> IntArray:
    """Return the rows of the long frame as a matrix of blocks x people."""
    name = index_columns[0]
    numbers, places = _factorise(frame.get_column(name))
    texts = [str(each).removesuffix(".0") for each in numbers]
    if len(texts) < 2 or sorted(texts) != sorted(map(str, range(len(texts)))):
        raise ValueError(
            f"Column {name!r} must number the blocks from 0, the incomplete original, to m; "
            f"it holds {listing(numbers)}. In R, use complete(..., include = TRUE)."
        )
    block = np.array(texts, dtype=int)[places]
    sizes = np.bincount(block)
    if len(set(sizes)) > 1:
        raise ValueError(
            f"The blocks of column {name!r} have {listing(sizes.tolist())} rows, but each must "
            "hold the same people. Filter people from every block alike."
        )
    rows = np.argsort(block, kind="stable").reshape(len(numbers), -1)
    for name in index_columns[1:]:
        people = _factorise(frame.get_column(name))[1][rows]
        order = np.argsort(people, axis=1, kind="stable")
        if np.any(np.take_along_axis(people, order, axis=1) != people[0, order[0]]):
            raise ValueError(f"Column {name!r} must list the same people in every block.")
        rows = np.take_along_axis(rows, order, axis=1)[:, np.argsort(order[0])]
    return rows


def _factorise(series: Any) -> tuple[list[Any], IntArray]:
    """Return a column's distinct values, of any types, and each row's place among them."""
    seen: dict[Any, int] = {}
    values = zip(series.to_list(), series.is_null().to_list(), strict=True)
    places = [seen.setdefault(None if is_null else x, len(seen)) for x, is_null in values]
    return list(seen), np.array(places, dtype=np.intp)


def _check_only_missing_changed(name: object, null: np.ndarray, is_skippable: bool) -> None:
    if not null[0].all():
        raise ValueError(
            f"Column {name!r} differs between blocks where block 0 has a value. Block 0 must be "
            "the original with its missing cells empty, and the other blocks may only fill them."
        )
    if null[1:].any() and not is_skippable:
        raise ValueError(
            f"Column {name!r} has a cell that some imputations fill and others leave empty. "
            "Fill it in all of them or in none or, if a skip rule decides, pass the codebook that "
            "has applies_if=."
        )
