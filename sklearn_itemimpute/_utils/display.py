"""Results that print as a table in a terminal and a notebook."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from numbers import Integral, Real
from typing import Any

import numpy as np

from sklearn_itemimpute._utils.extras import require

# As in pandas.
_MAX_PRINTED_ROWS = 60
# The columns on the estimate's scale, which are printed with the same decimals.
_IN_UNITS = ("estimate", "std_error", "ci_low", "ci_high")


class TabularResult(ABC):
    """Base of the result classes. A subclass says what its rows and columns are."""

    # If it is not None, every printed fraction has so many decimals, as in a paper's table.
    _fixed_decimals: int | None = None

    @abstractmethod
    def _row_names(self) -> Sequence[object]: ...

    @abstractmethod
    def _columns(self) -> Mapping[str, Any]: ...

    def _row_labels(self) -> Sequence[object]:
        return self._row_names()

    def _printed_columns(self) -> Mapping[str, Any]:
        return self._columns()

    def _notes(self) -> list[str]:
        return []

    def to_frame(self) -> Any:
        """Return the result as a pandas frame."""
        pandas = require("pandas", "pandas")
        columns = {name: np.ravel(values) for name, values in self._columns().items()}
        return pandas.DataFrame(columns, index=list(self._row_names()))

    def _cells(self, most: int | None = _MAX_PRINTED_ROWS) -> list[list[str]]:
        columns = {name: np.ravel(values) for name, values in self._printed_columns().items()}
        rows = [["", *columns]]
        for row, name in enumerate(self._row_labels()[:most]):
            decimals = _decimals(columns["std_error"][row]) if "std_error" in columns else None
            cells = [
                _format(
                    column, values[row], decimals if column in _IN_UNITS else self._fixed_decimals
                )
                for column, values in columns.items()
            ]
            rows.append([label_of(name), *cells])
        return rows

    def _footer(self) -> list[str]:
        n_hidden = len(self._row_names()) - _MAX_PRINTED_ROWS
        if n_hidden > 0:
            return [f"... and {n_hidden} more rows; to_frame() has them all.", *self._notes()]
        return self._notes()

    def __repr__(self) -> str:
        rows = self._cells()
        name_width, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
        lines = []
        for name, *cells in rows:
            padded = [cell.rjust(width) for cell, width in zip(cells, widths, strict=True)]
            lines.append("  ".join([name.ljust(name_width), *padded]))
        return "\n".join(lines + self._footer())

    def _repr_html_(self) -> str:
        header, *rows = self._cells()
        head = _tagged("th", header)
        body = "".join(
            f"<tr>{_tagged('th', [name])}{_tagged('td', cells)}</tr>" for name, *cells in rows
        )
        notes = _tagged("p", self._footer())
        return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>{notes}"


@dataclass(frozen=True, repr=False, eq=False)
class PlainTable(TabularResult):
    """Named rows, and ``columns`` of values by name."""

    names: Sequence[object]
    columns: Mapping[str, Any]
    _fixed_decimals: int | None = None
    remarks: Sequence[str] = ()

    def _notes(self) -> list[str]:
        return list(self.remarks)

    def _row_names(self) -> Sequence[object]:
        return self.names

    def _columns(self) -> Mapping[str, Any]:
        return self.columns


def label_of(name: object) -> str:
    """Return a row's name as text."""
    return " ~ ".join(map(str, name)) if isinstance(name, tuple) else str(name)


def columns_of(result: TabularResult) -> tuple[Sequence[object], Mapping[str, Any]]:
    """Return the names of a result's rows, and its columns."""
    return result._row_names(), result._columns()


def labels_of(result: TabularResult) -> list[str]:
    """Return the names of a result's rows, as they are printed."""
    return list(map(label_of, result._row_labels()))


def fixed_decimals_of(result: TabularResult) -> int | None:
    """Return the decimals with which a result prints every fraction, if it has such a number."""
    return result._fixed_decimals


def cells_of(result: TabularResult) -> list[list[str]]:
    """Return a result's header and all its rows, as they are printed."""
    return result._cells(None)


def notes_of(result: TabularResult) -> list[str]:
    """Return the lines that a result prints below its table."""
    return result._notes()


def _tagged(tag: str, texts: Sequence[str]) -> str:
    """Return each text, escaped, in an HTML element of its own."""
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)


def _decimals(std_error: float) -> int | None:
    """Return the decimals that suit a standard error, or None if the usual three do.

    They show two of its digits, or three if it lies from 1 to 100.
    """
    if not (1e-8 < std_error < 0.003 or 1 <= std_error < 1e7):
        return None
    n_digits = 3 if 1 <= std_error < 100 else 2
    exponent = int(np.floor(np.log10(std_error)))
    return max(n_digits - 1 - exponent, 0)


def p_text(p_value: float) -> str:
    """Return a p-value as a sentence gives it."""
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"


def _format(column: str, value: Any, decimals: int | None) -> str:
    if isinstance(value, Integral) or not isinstance(value, Real):
        return str(value)
    number = float(value)
    if np.isnan(number):
        return "-"
    if decimals is not None and abs(number) < 1e15:
        return f"{number:z.{decimals}f}"
    if column == "p_value":
        return "<0.001" if number < 0.001 else f"{number:.3f}"
    if column.startswith("df") or column == "n_effective":
        return f"{number:.1f}" if number < 1e6 else f"{number:.0e}"
    return f"{number:.3f}" if number == 0 or 1e-3 <= abs(number) < 1e7 else f"{number:.1e}"
