"""Columns that sort the rows into groups, such as an arm or a person."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import IntArray, Table, as_number, is_number, key_of, plain_number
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
            # Number the combinations of an earlier label and a new one that occur.
            pairs, codes = np.unique(codes * len(new_labels) + new_codes, return_inverse=True)
            earlier_of_pair, new_of_pair = np.divmod(pairs, len(new_labels))
            labels = [
                (*labels[earlier], new_labels[new])
                for earlier, new in zip(earlier_of_pair.tolist(), new_of_pair.tolist(), strict=True)
            ]
        names = [column_names(table)[position] for position in positions]
        return cls(names, codes, labels)

    def __getitem__(self, rows: slice | IntArray) -> "Keys":
        return Keys(self.names, self.codes[rows], self.labels)

    @property
    def present(self) -> list[tuple[Any, ...]]:
        """The labels that some row has."""
        return [self.labels[code] for code in np.unique(self.codes)]

    def among(self, known: Sequence[tuple[Any, ...]]) -> IntArray:
        """Return each row's index among the known labels. Other labels get indices beyond them.

        A number and its digits as text are one label.
        """
        index_of = {label: index for index, label in enumerate(known)}
        by_value = {_as_numbers(label): index for label, index in index_of.items()}
        indices = []
        for code, label in enumerate(self.labels):
            index = index_of.get(label, by_value.get(_as_numbers(label)))
            is_known = index is not None and all(map(_are_alike, label, known[index]))
            indices.append(index if is_known else len(known) + code)
        return np.array(indices)[self.codes]

    def hashes(self) -> IntArray:
        """Return a hash of each row's label, which does not depend on the other rows."""
        hashes = [key_of(*map(_as_text, label)) for label in self.labels]
        return np.array(hashes, dtype=np.uint64)[self.codes]

    def describe(self, label: tuple[Any, ...]) -> str:
        """Return a label as in ``arm=1``."""
        return ", ".join(f"{name}={value!r}" for name, value in zip(self.names, label, strict=True))


def _as_numbers(label: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(value if as_number(value) is None else as_number(value) for value in label)


def _are_alike(first: Any, second: Any) -> bool:
    """Say whether two spellings of a number are one label. Two texts must be equal for that."""
    return first == second or isinstance(first, str) != isinstance(second, str)


def _as_text(value: Any) -> str:
    """Spell 1.0 as 1, so that a label's hash does not depend on its column's dtype."""
    return str(plain_number(value) if isinstance(value, float) else value)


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
    """Return the distinct cells in order, and each cell's index among them."""
    if values.dtype != object:
        labels, codes = np.unique(values, return_inverse=True)
        return labels.tolist(), codes
    cells = values.tolist()
    ordered = sorted(set(cells), key=numbers_then_text)
    index_of = {label: index for index, label in enumerate(ordered)}
    return ordered, np.array([index_of[cell] for cell in cells], dtype=np.intp)


def numbers_then_text(label: Any) -> tuple[int, Any]:
    """Return a sort key that puts numbers first, by value, and then the rest, as text."""
    return (0, label) if is_number(label) else (1, str(label))
