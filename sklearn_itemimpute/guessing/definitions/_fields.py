"""What the three tools' definitions have in common."""

import html
import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import dropwhile
from typing import Any, Literal, NamedTuple

from sklearn_itemimpute._utils import is_number, plain_number
from sklearn_itemimpute.guessing.definitions._expressions import Expression

MAX_FIELDS = 20_000
_HTML_TAG = re.compile(r"<[A-Za-z/][^<>]*>")
_NUMERAL = re.compile(r"[+-]?(\d{1,15}\.?\d*|\.\d+)", re.ASCII)

FieldKind = Literal["choice", "ticks", "number", "text", "calculated", "other"]


class Choice(NamedTuple):
    """An answer: its code in expressions, its code in an export, and its label in each language."""

    key: str
    code: str
    labels: tuple[str, ...] = ()
    is_excluded: bool = False

    @classmethod
    def plain(cls, code: object, *labels: str) -> "Choice":
        """Return a choice that is exported under its own code."""
        given_labels = tuple(label for label in labels if label)
        return cls(key=str(code), code=str(code), labels=given_labels)

    def label_in(self, language: int) -> str:
        """Return the label in a language. Failing that, return its last label, or its code."""
        if language < len(self.labels):
            return self.labels[language]
        if self.labels:
            return self.labels[-1]
        return self.code


@dataclass(frozen=True)
class Field:
    """One question, or one row of a matrix.

    Attributes
    ----------
    name : str
        How expressions refer to it.
    headers : list of str
        What an export may call its column: names first, then labels.
    matrix : str
        The matrix, or the group of ratings, that it belongs to.
    form : str
        REDCap's instrument.
    is_ordered : bool
        Whether the kind of field says that its choices are a rating scale.
    is_matrix_row : bool
        Whether it is shown in a grid, as ratings usually are, but so are a quiz's options.
    conditions : list of Expression
        It was shown only if they all held. Whatever the reader does not understand, and may hide
        the field, is an unknown one.
    """

    name: str
    kind: FieldKind
    headers: Sequence[str]
    choices: Sequence[Choice] = ()
    matrix: str = ""
    form: str = ""
    is_ordered: bool = False
    is_matrix_row: bool = False
    bounds: tuple[float, float] = (-math.inf, math.inf)
    conditions: Sequence[Expression] = ()
    calculation: Expression | None = None


class ToolCode(NamedTuple):
    """A tool's own code, what it means, and the codebook's field that it belongs in."""

    code: int | str
    meaning: str
    field: Literal["missing", "not_applicable"] = "missing"

    def matches(self, cell: object) -> bool:
        """Say whether a cell is the code or, as in an export of labels, ends in it in brackets."""
        return as_code(cell) == as_code(self.code) or str(cell).endswith(f" ({self.code})")


class Definition(NamedTuple):
    """The kind of definition, as a message names it, and its fields in the order of asking.

    ``codes`` are those that the tool itself writes for no answer.
    """

    kind: str
    fields: list[Field]
    codes: Sequence[ToolCode] = ()


def plain_text(text: object) -> str:
    """Return a label without markup, letter case or spacing, to compare it with another."""
    bare = _HTML_TAG.sub(" ", str(text))
    bare = html.unescape(bare)
    bare = unicodedata.normalize("NFKC", bare)
    bare = bare.replace("\u2019", "'").replace("**", "")
    return "".join(bare.casefold().split())


def as_code(cell: object) -> Any:
    """Return a code in one spelling: as a number if it is one, and else as plain text."""
    text = str(cell)
    if _NUMERAL.fullmatch(text.strip()):
        return plain_number(float(text))
    return plain_text(text)


def limits(low_cell: object, high_cell: object) -> tuple[float, float]:
    """Return two cells as bounds. One that is no number leaves its end open."""
    low, high = as_code(low_cell), as_code(high_cell)
    if not is_number(low):
        low = -math.inf
    if not is_number(high):
        high = math.inf
    return low, high


def records(rows: Sequence[Sequence[object]]) -> list[dict[str, str]]:
    """Return a sheet's rows by the lower-case names in its header, below any title."""
    texts = []
    for row in rows:
        texts.append([_cell_text(cell) for cell in row])
    table = list(dropwhile(_is_title, texts))
    if not table:
        return []
    header, *body = table
    names = [name.lower() for name in header]
    return [dict(zip(names, row, strict=False)) for row in body]


def _cell_text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return str(cell).strip()


def _is_title(row: list[str]) -> bool:
    n_filled = len(row) - row.count("")
    return n_filled < 2
