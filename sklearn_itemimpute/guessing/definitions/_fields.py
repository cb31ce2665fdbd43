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

Kind = Literal["choice", "ticks", "number", "text", "calculated", "other"]


class Choice(NamedTuple):
    """An answer: its code in expressions, its code in an export, and its label in each language."""

    key: str
    code: str
    labels: tuple[str, ...] = ()
    is_excluded: bool = False

    @classmethod
    def plain(cls, code: object, *labels: str) -> "Choice":
        """Return a choice that is exported under its own code."""
        return cls(str(code), str(code), tuple(filter(None, labels)))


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
    conditions : list of Expression
        It was shown only if they all held.
    """

    name: str
    kind: Kind
    headers: Sequence[str]
    choices: Sequence[Choice] = ()
    matrix: str = ""
    form: str = ""
    is_ordered: bool = False
    bounds: tuple[float, float] = (-math.inf, math.inf)
    conditions: Sequence[Expression] = ()
    calculation: Expression | None = None


class Definition(NamedTuple):
    """The kind of definition, as a message names it, and its fields in the order of asking."""

    kind: str
    fields: list[Field]


def plain_text(text: object) -> str:
    """Return a label without markup, letter case or spacing, to compare it with another."""
    bare = html.unescape(re.sub(r"<[A-Za-z/][^<>]*>", " ", str(text)))
    bare = unicodedata.normalize("NFKC", bare).replace("\u2019", "'").replace("**", "")
    return "".join(bare.casefold().split())


def as_code(cell: object) -> Any:
    """Return a code in one spelling: as a number if it is one, and else as plain text."""
    is_numeral = re.fullmatch(r"[+-]?(\d{1,15}\.?\d*|\.\d+)", str(cell).strip(), re.ASCII)
    return plain_number(float(str(cell))) if is_numeral else plain_text(cell)


def limits(low: object, high: object) -> tuple[float, float]:
    """Return two cells as bounds. One that is no number leaves its end open."""
    first, last = as_code(low), as_code(high)
    return first if is_number(first) else -math.inf, last if is_number(last) else math.inf


def records(rows: Sequence[Sequence[Any]]) -> list[dict[str, str]]:
    """Return a sheet's rows by the lower-case names in its header, below any title."""
    texts = [
        [str(int(x) if isinstance(x, float) and x.is_integer() else x).strip() for x in row]
        for row in rows
    ]
    header, *body = list(dropwhile(lambda row: len(row) - row.count("") < 2, texts)) or [[]]
    return [dict(zip(map(str.lower, header), row, strict=False)) for row in body]
