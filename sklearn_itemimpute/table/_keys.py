"""Columns that sort the rows into groups, such as an arm or a person."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import IntArray, Table, is_number, key_of, plain_number
from sklearn_itemimpute.table._coding import is_blank
from sklearn_itemimpute.table._columns import cell_values, get_column
from sklearn_itemimpute.table._reading import column_names


@dataclass(frozen=True, eq=False)
class Keys:
    """Each row's values in some columns, as an index into the distinct ``labels``, in order."""

    names: list[Hashable]
    codes: IntArray
    labels: list[tuple[Any, ...]]

    @classmethod
    def read(cls, table: Table, positions: Sequence[int], role: str) -> "Keys":
        """Read the columns, which must be complete. ``role`` is for messages."""
        codes = np.zeros(table.shape[0], dtype=np.intp)
        labels: list[tuple[Any, ...]] = [()]
        for position in positions:
            new_labels, new_codes = distinct_values(complete_column(table, position, role))
            pairs, codes = np.unique(codes * len(new_labels) + new_codes, return_inverse=True)
            earlier, latest = (each.tolist() for each in np.divmod(pairs, len(new_labels)))
            labels = [(*labels[x], new_labels[y]) for x, y in zip(earlier, latest, strict=True)]
        return cls([column_names(table)[position] for position in positions], codes, labels)

    def __getitem__(self, rows: slice | IntArray) -> "Keys":
        return Keys(self.names, self.codes[rows], self.labels)

    @property
    def present(self) -> list[tuple[Any, ...]]:
        """The labels that some row has."""
        return [self.labels[code] for code in np.unique(self.codes)]

    def among(self, known: Sequence[tuple[Any, ...]]) -> IntArray:
        """Return each row's place among the known labels. Others get places beyond them."""
        place = {label: number for number, label in enumerate(known)}
        places = [place.get(label, len(known) + code) for code, label in enumerate(self.labels)]
        return np.array(places)[self.codes]

    def hashes(self) -> IntArray:
        """Return a hash of each row's label, which does not depend on the other rows."""
        plain = ([plain_number(x) if isinstance(x, float) else x for x in y] for y in self.labels)
        return np.array([key_of(*map(str, label)) for label in plain], dtype=np.uint64)[self.codes]

    def describe(self, label: tuple[Any, ...]) -> str:
        """Return a label as in ``arm=1``."""
        return ", ".join(f"{name}={x!r}" for name, x in zip(self.names, label, strict=True))


def complete_column(table: Table, position: int, role: str) -> np.ndarray:
    """Return the values of a design column, refusing a missing one. ``role`` is for messages."""
    values, null = cell_values(get_column(table, position))
    if values.dtype == object:
        null = null | list(map(is_blank, values.tolist()))
    if null.any():
        raise ValueError(
            f"Column {column_names(table)[position]!r} is the {role}= column, and is empty in "
            f"{null.sum()} row(s), first in row {null.argmax()} (counting from 0). A design column "
            "is never imputed: fill it in, or drop those rows."
        )
    return values


def distinct_values(values: np.ndarray) -> tuple[list[Any], IntArray]:
    """Return the distinct cells in order, and each cell's place among them."""
    if values.dtype != object:
        labels, codes = np.unique(values, return_inverse=True)
        return labels.tolist(), codes
    cells = values.tolist()
    ordered = sorted(set(cells), key=lambda x: (0, x, "") if is_number(x) else (1, 0, str(x)))
    place = {label: number for number, label in enumerate(ordered)}
    return ordered, np.array([place[cell] for cell in cells], dtype=np.intp)
