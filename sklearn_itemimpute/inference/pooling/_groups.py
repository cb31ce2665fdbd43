"""The groups in which a pooled function runs, and results per group."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import (
    IntArray,
    Table,
    TabularResult,
    columns_of,
    fixed_decimals_of,
    labels_of,
    listing,
    notes_of,
    warn,
)
from sklearn_itemimpute.codebook import ColumnFinder
from sklearn_itemimpute.design import Answer, describe_codes, read_column
from sklearn_itemimpute.multiple import Imputations
from sklearn_itemimpute.table import column_names

MAX_GROUPS = 1000

# A group: its answer in each column of by=.
Key = tuple[Answer, ...]


@dataclass(frozen=True)
class Grouping:
    """The columns of ``by=``. Without any, everyone forms one group."""

    imputations: Imputations
    columns: list[Hashable]

    @classmethod
    def from_columns(cls, imputations: Imputations, by: Any) -> "Grouping":
        """Find the columns."""
        if by is None:
            return cls(imputations, [])
        given = by if isinstance(by, list) else [by]
        names = column_names(imputations[0])
        positions = ColumnFinder(names, "").positions("by=", given)
        return cls(imputations, [names[position] for position in positions])

    def split(self, table: Table) -> dict[Key, IntArray]:
        """Return each group's rows in a completed table, in the order of the columns' answers."""
        groups: dict[Key, IntArray] = {(): np.arange(table.shape[0])}
        for name in self.columns:
            column = read_column(table, name, self.imputations.codebook)
            if len(groups) * len(column.answers) > MAX_GROUPS:
                raise ValueError(
                    f"Column {name!r} makes over {MAX_GROUPS} groups. Bin it first, with assign."
                )
            subgroups = {}
            for key, rows in groups.items():
                codes = column.codes[rows]
                for code in np.unique(codes[codes >= 0]):
                    subgroups[(*key, column.answers[code])] = rows[codes == code]
            groups = subgroups
        return groups

    def check(self, groups: Mapping[Key, IntArray], n_rows: int) -> list[Key]:
        """Refuse a single group, and warn of rows that are in none. Return the groups."""
        if self.columns and len(groups) < 2:
            raise ValueError(
                f"by= column {listing(self.columns)} has only one group among these rows, so "
                "there is nothing to compare. Choose another column, or widen the filter."
            )
        n_ungrouped = n_rows - sum(len(rows) for rows in groups.values())
        if n_ungrouped:
            warn(
                f"{n_ungrouped} row(s) have no answer in {listing(self.columns)}, and are in no "
                "group. If those are missing answers, make the column an item; if not, filter "
                "them out."
                + describe_codes(self.imputations[0], self.columns, self.imputations.codebook)
            )
        return list(groups)

    def require_same(self, first: list[Key], current: list[Key], number: int) -> None:
        """Refuse a group that only some imputations have."""
        unshared = set(current).symmetric_difference(first)
        if unshared:
            group = self.describe(unshared.pop())
            raise ValueError(
                f"Group {group} is in only one of imputations 1 and {number}. "
                "Join it with another group, with assign."
            )

    def describe(self, key: Key) -> str:
        """Return a group as in ``arm=1``."""
        pairs = zip(self.columns, key, strict=True)
        return ", ".join(f"{name}={answer}" for name, answer in pairs)

    def gather(self, results: Mapping[Key, Any]) -> Any:
        """Return the one result, or those of the groups together."""
        if not self.columns:
            return results[()]
        by_group: dict[Hashable, Any] = {}
        for key, result in results.items():
            # With one column, a group is indexed by its answer, and not by a tuple of one.
            group = key[0] if len(self.columns) == 1 else key
            by_group[group] = result
        descriptions = [self.describe(key) for key in results]
        decimals = fixed_decimals_of(next(iter(results.values())))
        return GroupedResults(by_group, descriptions, decimals)


@dataclass(frozen=True, repr=False, eq=False)
class GroupedResults(TabularResult, Mapping[Hashable, Any]):
    """One result per group of ``by=``. Index it by a group's value, or print them together.

    See Also
    --------
    pool_loadings, pool_mokken, pool_likelihood_ratio : Return this when given ``by``.
    """

    _results: Mapping[Hashable, TabularResult]
    _descriptions: Sequence[str]
    _fixed_decimals: int | None = None

    def __getitem__(self, group: Hashable) -> Any:
        return self._results[group]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def _row_names(self) -> Sequence[object]:
        names: list[object] = []
        for group, result in self.items():
            row_names, _ = columns_of(result)
            names.extend((group, name) for name in row_names)
        return names

    def _row_labels(self) -> Sequence[object]:
        labels: list[str] = []
        for description, result in zip(self._descriptions, self.values(), strict=True):
            labels.extend(f"{description}: {label}" for label in labels_of(result))
        return labels

    def _columns(self) -> Mapping[str, Any]:
        tables = []
        for result in self.values():
            _, columns = columns_of(result)
            tables.append(columns)
        # A group may have columns that another lacks, such as those of a further factor.
        n_rows = [len(labels_of(result)) for result in self.values()]
        stacked = {}
        for name in max(tables, key=len):
            parts = [
                np.ravel(table[name]) if name in table else np.full(count, np.nan)
                for table, count in zip(tables, n_rows, strict=True)
            ]
            stacked[name] = np.concatenate(parts)
        return stacked

    def _notes(self) -> list[str]:
        notes: list[str] = []
        for description, result in zip(self._descriptions, self.values(), strict=True):
            notes.extend(f"{description}: {note}" for note in notes_of(result))
        return notes
