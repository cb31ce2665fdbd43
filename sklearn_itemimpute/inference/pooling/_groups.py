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
    labels_of,
    listing,
    notes_of,
    warn,
)
from sklearn_itemimpute.codebook import ColumnFinder
from sklearn_itemimpute.design import Answer, read_column
from sklearn_itemimpute.multiple import Imputations
from sklearn_itemimpute.table import column_names

MAX_GROUPS = 1000

Key = tuple[Answer, ...]


@dataclass(frozen=True)
class Grouping:
    """The columns of ``by=``. Without any, everyone forms one group."""

    imputations: Imputations
    columns: list[Hashable]

    @classmethod
    def from_columns(cls, imputations: Imputations, by: Any) -> "Grouping":
        """Find the columns."""
        given = [] if by is None else by if isinstance(by, list) else [by]
        names = column_names(imputations[0]) if given else []
        return cls(imputations, [names[x] for x in ColumnFinder(names, "").positions("by=", given)])

    def split(self, table: Table) -> dict[Key, IntArray]:
        """Return each group's rows in a completed table, in the order of the columns' answers."""
        groups: dict[Key, IntArray] = {(): np.arange(table.shape[0])}
        for name in self.columns:
            answers, codes = read_column(table, name, self.imputations.codebook)
            if len(groups) * len(answers) > MAX_GROUPS:
                raise ValueError(
                    f"Column {name!r} makes over {MAX_GROUPS} groups. Bin it first, with assign."
                )
            groups = {
                (*key, answers[code]): rows[codes[rows] == code]
                for key, rows in groups.items()
                for code in np.unique(codes[rows])
                if code >= 0
            }
        return groups

    def check(self, groups: Mapping[Key, IntArray], n_rows: int) -> list[Key]:
        """Refuse a single group, and warn of rows that are in none. Return the groups."""
        if self.columns and len(groups) < 2:
            raise ValueError(
                f"by= column {listing(self.columns)} has only one group among these rows, so "
                "there is nothing to compare. Choose another column, or widen the filter."
            )
        if n_ungrouped := n_rows - sum(map(len, groups.values())):
            warn(
                f"{n_ungrouped} row(s) have no answer in {listing(self.columns)}, and are in no "
                "group. If those are missing answers, make the column an item; if not, filter "
                "them out."
            )
        return list(groups)

    def require_same(self, first: list[Key], current: list[Key], number: int) -> None:
        """Refuse a group that only some imputations have."""
        if odd := set(current).symmetric_difference(first):
            raise ValueError(
                f"Group {self.describe(odd.pop())} is in only one of imputations 1 and {number}. "
                "Join it with another group, with assign."
            )

    def describe(self, key: Key) -> str:
        """Return a group as in ``arm=1``."""
        return ", ".join(f"{name}={x}" for name, x in zip(self.columns, key, strict=True))

    def gather(self, results: Mapping[Key, Any]) -> Any:
        """Return the one result, or those of the groups together."""
        if not self.columns:
            return results[()]
        by_name = {key if len(key) > 1 else key[0]: each for key, each in results.items()}
        return GroupedResults(by_name, list(map(self.describe, results)))


@dataclass(frozen=True, repr=False, eq=False)
class GroupedResults(TabularResult, Mapping[Hashable, Any]):
    """One result per group of ``by=``. Index it by a group's value, or print them together.

    See Also
    --------
    pool_loadings, pool_mokken, pool_likelihood_ratio : Return this when given ``by``.
    """

    _results: Mapping[Hashable, TabularResult]
    _descriptions: Sequence[str]

    def __getitem__(self, group: Hashable) -> Any:
        return self._results[group]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def _row_names(self) -> Sequence[object]:
        return [(group, name) for group, result in self.items() for name in columns_of(result)[0]]

    def _row_labels(self) -> Sequence[object]:
        pairs = zip(self._descriptions, self.values(), strict=True)
        return [f"{group}: {name}" for group, result in pairs for name in labels_of(result)]

    def _columns(self) -> Mapping[str, Any]:
        parts = [columns_of(result)[1] for result in self.values()]
        return {
            name: np.concatenate([np.ravel(result[name]) for result in parts]) for name in parts[0]
        }

    def _notes(self) -> list[str]:
        pairs = zip(self._descriptions, self.values(), strict=True)
        return [f"{group}: {note}" for group, result in pairs for note in notes_of(result)]
