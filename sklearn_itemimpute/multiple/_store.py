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
    statistic : {"mean", "sum"} or None
        What it holds, if it is a scale's score.
    """

    common: Column
    rows: IntArray
    values: Sequence[Column]
    is_computed: BoolArray
    statistic: str | None = None

    @classmethod
    def from_columns(
        cls, columns: Sequence[Column], kept: Sequence[BoolArray], depends: BoolArray
    ) -> "AddedColumn":
        """Store each imputation's column, which has a value for each of its ``kept`` rows.

        ``depends`` marks the rows that count as imputed even if all imputations agree on them.
        """
        stacked = stack_columns(columns)
        lengths = [len(column) for column in columns]
        starts = np.cumsum(lengths) - lengths

        # A row's common value is that of the first imputation that keeps it, so the first is
        # written last. A row that is never kept shows any value.
        common_positions = np.zeros(len(depends), dtype=np.intp)
        for start, is_kept in zip(starts[::-1], kept[::-1], strict=True):
            common_positions[is_kept] = start + np.arange(is_kept.sum())
        common = pick_rows(stacked, common_positions)

        differs = depends.copy()
        for column, is_kept in zip(columns, kept, strict=True):
            kept_common = pick_rows(common, np.flatnonzero(is_kept))
            differs[is_kept] |= cells_differ(column, kept_common)
        rows = np.flatnonzero(differs)

        values = []
        for start, is_kept in zip(starts, kept, strict=True):
            positions = common_positions.copy()
            positions[is_kept] = start + np.arange(is_kept.sum())
            values.append(pick_rows(stacked, positions[rows]))
        is_computed = reduce(np.logical_and, kept)
        return cls(common=common, rows=rows, values=values, is_computed=is_computed)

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
        sharing_rows = []
        for imputation in imputed:
            pairs = zip(imputation, imputed[0], strict=True)
            sharing_rows.append([_with_rows(cells, first.rows) for cells, first in pairs])
        copy = write_cells(table, [])
        everyone = np.ones(table.shape[0], dtype=bool)
        return cls(table=copy, imputed=sharing_rows, seeds=seeds, kept=[everyone] * len(imputed))

    def __len__(self) -> int:
        return len(self.imputed)

    @property
    def names(self) -> list[Hashable]:
        """The columns, added ones included."""
        return list(dict.fromkeys([*column_names(self.table), *self.added]))

    @property
    def visible(self) -> BoolArray:
        """The rows that some imputation keeps."""
        if not self.kept:  # An empty slice of the imputations.
            return np.ones(len(self.table), dtype=bool)
        return reduce(np.logical_or, self.kept)

    @property
    def keeps_same_rows(self) -> bool:
        """Whether all imputations keep the same rows. A filter on imputed cells may undo that."""
        return all(np.array_equal(is_kept, self.kept[0]) for is_kept in self.kept)

    def missing_rows(self) -> dict[int, IntArray]:
        """Return the imputed rows of each column that has any, by position."""
        # All imputations have the same cells, so the first stands for them.
        first = self.imputed[0] if self.imputed else []
        rows = {cells.position: cells.rows for cells in first}
        return rows | self._added_rows()

    def is_missing(self) -> BoolArray:
        """Return the imputed cells, as a mask of all rows and columns."""
        mask = np.zeros((len(self.table), len(self.names)), dtype=bool, order="F")
        for position, rows in self.missing_rows().items():
            mask[rows, position] = True
        return mask

    def is_filled(self) -> BoolArray:
        """Return a mask of the imputed cells, except those that every imputation leaves blank."""
        mask = self.is_missing()
        for versions in zip(*self.imputed, strict=True):  # One column's cells in each imputation.
            blanks = [cells.blank for cells in versions if cells.blank is not None]
            if blanks:
                first = versions[0]
                mask[first.rows, first.position] = ~np.all(blanks, axis=0)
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
        table = blank_cells(self._with_stand_ins(), rows)
        return only_rows(table, self.visible)

    def reference(self) -> Table:
        """Return every row's observed answers, from which to learn the items' ranges and keys.

        An added column may have no observed value at all, so it shows its stand-ins.
        """
        added = self._added_rows()
        missing = {
            position: rows
            for position, rows in self.missing_rows().items()
            if position not in added
        }
        return blank_cells(self._with_stand_ins(), missing)

    def choose(self, numbers: Sequence[int]) -> "Store":
        """Keep some of the imputations."""
        return replace(
            self,
            imputed=[self.imputed[number] for number in numbers],
            seeds=[self.seeds[number] for number in numbers],
            kept=[self.kept[number] for number in numbers],
            added={name: added.choose(numbers) for name, added in self.added.items()},
        )

    def unfiltered(self) -> "Store":
        """Keep every row again. In those that were dropped, an added column has no true value."""
        everyone = np.ones(len(self.table), dtype=bool)
        return replace(self, kept=[everyone] * len(self))

    def add(
        self,
        name: Hashable,
        columns: Sequence[Column],
        depends: BoolArray,
        statistic: str | None = None,
    ) -> "Store":
        """Add or replace a column, given each imputation's values for its kept rows."""
        added = AddedColumn.from_columns(columns, self.kept, depends)
        added = replace(added, statistic=statistic)
        return replace(self, added={**self.added, name: added})

    def _with_stand_ins(self) -> Table:
        table = self.table
        for name, added in self.added.items():
            table = set_column(table, name, added.common)
        return table

    def _added_rows(self) -> dict[int, IntArray]:
        names = self.names
        return {names.index(name): added.rows for name, added in self.added.items()}


def _with_rows(cells: Cells, rows: IntArray) -> Cells:
    return cells if cells.rows is rows else replace(cells, rows=rows)


def only_rows(table: Table, mask: BoolArray) -> Table:
    """Return the rows of a mask, without a copy if that is all of them."""
    return table if mask.all() else pick_rows(table, np.flatnonzero(mask))
