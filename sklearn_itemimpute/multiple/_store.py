"""How m completed tables are kept: the original once, plus what differs."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from sklearn_itemimpute._utils import BoolArray, IntArray, Table
from sklearn_itemimpute.multiple._run import Run
from sklearn_itemimpute.table import (
    Cells,
    Column,
    blank_cells,
    cells_differ,
    column_names,
    pick_rows,
    replace_rows,
    set_column,
    stack_columns,
    write_cells,
)


@dataclass(frozen=True)
class AddedColumn:
    """The values that all imputations share, once, and each one's values in the other rows.

    Attributes
    ----------
    common : column
        A value for every row. In ``rows`` it is only a stand-in, taken from some imputation.
    rows : ndarray
        The rows whose value depends on imputed cells.
    values : list of columns
        For each imputation, its values in ``rows``.
    is_computed : ndarray
        The rows that every imputation had when the column was added.
    """

    common: Column
    rows: IntArray
    values: Sequence[Column]
    is_computed: BoolArray

    @classmethod
    def from_columns(
        cls, columns: Sequence[Column], kept: Sequence[BoolArray], depends: BoolArray
    ) -> "AddedColumn":
        """Store each imputation's column, which has a value for each of its ``kept`` rows.

        ``depends`` marks the rows that count as imputed even if all imputations agree on them.
        """
        stacked = stack_columns(columns)
        # Where in the stack each row's value lies. A row that is never kept shows any value.
        starts = np.cumsum([0, *map(len, columns)])
        first = np.zeros(len(depends), dtype=np.intp)
        for start, mask in reversed(list(zip(starts, kept, strict=False))):
            first[mask] = start + np.arange(mask.sum())
        common, differs = pick_rows(stacked, first), depends.copy()
        for column, mask in zip(columns, kept, strict=True):
            differs[mask] |= cells_differ(column, pick_rows(common, np.flatnonzero(mask)))
        rows = np.flatnonzero(differs)
        values = [
            pick_rows(stacked, np.where(mask, start + mask.cumsum() - 1, first)[rows])
            for start, mask in zip(starts, kept, strict=False)
        ]
        return cls(common, rows, values, reduce(np.logical_and, kept))

    def column(self, number: int) -> Column:
        """Return the whole column of one imputation."""
        return replace_rows(self.common, self.rows, self.values[number])

    def choose(self, numbers: Sequence[int]) -> "AddedColumn":
        """Keep some of the imputations."""
        return replace(self, values=[self.values[number] for number in numbers])


@dataclass(frozen=True)
class Store:
    """A private copy of a table, and each imputation's values for it.

    A filter only masks rows, so that a subgroup's items keep the ranges and keys of the whole.

    Attributes
    ----------
    table : array or data frame
        The original, with its missing values.
    imputed : list of list of Cells
        For each imputation, its values for the same missing cells.
    seeds : list
        For each imputation, the seed that made it, or None if that is not known.
    kept : list of ndarray
        For each imputation, a mask of the rows that have passed its filters.
    added : dict
        The columns computed afterwards, by name. One may stand in for a column of ``table``.
    runs : tuple of Run
        What made the imputations: one run, unless several were joined.
    """

    table: Table
    imputed: Sequence[Sequence[Cells]]
    seeds: Sequence[int | None]
    kept: Sequence[BoolArray]
    added: Mapping[Hashable, AddedColumn] = field(default_factory=dict)
    runs: tuple[Run, ...] = (Run(),)

    @classmethod
    def from_table(
        cls, table: Table, imputed: Sequence[Sequence[Cells]], seeds: Sequence[int | None]
    ) -> "Store":
        """Copy the table, and keep one copy of the row indices that all imputations share."""
        shared = [
            [replace(each, rows=first.rows) for each, first in zip(cells, imputed[0], strict=True)]
            for cells in imputed
        ]
        everyone = np.ones(table.shape[0], dtype=bool)
        return cls(write_cells(table, []), shared, seeds, [everyone] * len(imputed))

    def __len__(self) -> int:
        return len(self.imputed)

    @property
    def names(self) -> list[Hashable]:
        """The columns, added ones included."""
        return list(dict.fromkeys([*column_names(self.table), *self.added]))

    @property
    def visible(self) -> BoolArray:
        """The rows that some imputation keeps."""
        return reduce(np.logical_or, self.kept or [np.ones(len(self.table), dtype=bool)])

    def missing_rows(self) -> dict[int, IntArray]:
        """Return the imputed rows of each column that has any, by position."""
        rows = {cells.position: cells.rows for first in self.imputed[:1] for cells in first}
        return rows | self._added_rows()

    def is_missing(self) -> BoolArray:
        """Return the same as a mask of all rows and columns."""
        mask = np.zeros((len(self.table), len(self.names)), dtype=bool, order="F")
        for position, rows in self.missing_rows().items():
            mask[rows, position] = True
        return mask

    def is_filled(self) -> BoolArray:
        """Return that mask without the cells that every imputation leaves blank."""
        mask = self.is_missing()
        for column in zip(*self.imputed, strict=True):
            if blanks := [cells.blank for cells in column if cells.blank is not None]:
                mask[column[0].rows, column[0].position] = ~np.all(blanks, axis=0)
        return mask

    def completed(self, number: int) -> Table:
        """Return one imputation's table."""
        table = write_cells(self.table, self.imputed[number])
        for name, added in self.added.items():
            table = set_column(table, name, added.column(number))
        return only_rows(table, self.kept[number])

    def original(self, *, blank_codes: bool = False) -> Table:
        """Return the visible rows before imputing. Missing codes stay unless ``blank_codes``."""
        rows = self.missing_rows() if blank_codes else self._added_rows()
        return only_rows(blank_cells(self._with_stand_ins(), rows), self.visible)

    def reference(self) -> Table:
        """Return every row's observed answers, from which to learn the items' ranges and keys.

        An added column may have no observed value at all, so it shows its stand-ins.
        """
        added = self._added_rows()
        missing = {x: rows for x, rows in self.missing_rows().items() if x not in added}
        return blank_cells(self._with_stand_ins(), missing)

    def choose(self, numbers: Sequence[int]) -> "Store":
        """Keep some of the imputations."""
        return Store(
            self.table,
            [self.imputed[number] for number in numbers],
            [self.seeds[number] for number in numbers],
            [self.kept[number] for number in numbers],
            {name: added.choose(numbers) for name, added in self.added.items()},
            self.runs,
        )

    def unfiltered(self) -> "Store":
        """Keep every row again. In those that were dropped, an added column has no true value."""
        return replace(self, kept=[np.ones(len(self.table), dtype=bool)] * len(self))

    def add(self, name: Hashable, columns: Sequence[Column], depends: BoolArray) -> "Store":
        """Add or replace a column, given each imputation's values for its kept rows."""
        return replace(
            self, added={**self.added, name: AddedColumn.from_columns(columns, self.kept, depends)}
        )

    def _with_stand_ins(self) -> Table:
        table = self.table
        for name, added in self.added.items():
            table = set_column(table, name, added.common)
        return table

    def _added_rows(self) -> dict[int, IntArray]:
        names = self.names
        return {names.index(name): added.rows for name, added in self.added.items()}


def only_rows(table: Table, mask: BoolArray) -> Table:
    """Return the rows of a mask, without a copy if that is all of them."""
    return table if mask.all() else pick_rows(table, np.flatnonzero(mask))
