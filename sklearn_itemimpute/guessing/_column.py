"""One column of a survey file, with what the file says about it."""

import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import (
    BoolArray,
    FloatArray,
    IntArray,
    is_number,
    listing,
    plain_number,
)

# A longer name is the question itself, and its words say nothing about the column.
_MOST_WORDS_IN_A_NAME = 3


@dataclass(eq=False)
class Column:
    """A column's distinct ``answers``, and each row's index in them; -1 if it has no answer.

    Attributes
    ----------
    order : list or None
        The possible answers in order, once a rule has found them.
    skipped : ndarray of shape (n_rows,)
        The rows to which it does not apply.
    """

    name: Any
    position: int
    answers: list[Any]
    codes: IntArray
    skipped: BoolArray
    label: str = ""
    value_labels: Mapping[Any, str] = field(default_factory=dict)
    measure: str = ""
    order: list[Any] | None = None

    @classmethod
    def read(cls, name: Hashable, position: int, series: Any, attrs: Mapping[str, Any]) -> "Column":
        """Read a pandas Series."""
        try:
            codes, distinct = series.factorize()
        except TypeError:  # Lists cannot be hashed.
            codes, distinct = series.astype(str).factorize()
        answers = [
            plain_number(each) if isinstance(each, float) and np.isfinite(each) else each
            for each in distinct.tolist()
        ]
        label, value_labels, measure = (
            attrs.get(key, {}).get(name) for key in ("column_labels", "value_labels", "measures")
        )
        skipped = np.zeros(len(codes), dtype=bool)
        column = cls(
            name, position, answers, codes, skipped, label or "", value_labels or {}, measure
        )
        column.remove(each for each in answers if isinstance(each, str) and not each.strip())
        if getattr(series.dtype, "ordered", False):
            column.order = series.dtype.categories.tolist()
        return column

    @property
    def words(self) -> set[str]:
        """The words of its name, unless that is a sentence."""
        name = re.sub(
            r"^(\w+)(\[\w+\])?\. .{9,}", r"\1", str(self.name), flags=re.DOTALL
        )  # LimeSurvey.
        spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", name)
        words = re.findall("[a-z]+", spaced.casefold())
        return set(words) if len(words) <= _MOST_WORDS_IN_A_NAME else set()

    @property
    def answered(self) -> BoolArray:
        """The rows that have an answer."""
        return self.codes >= 0

    @property
    def missing(self) -> BoolArray:
        """The rows that should have an answer, but have none."""
        return (self.codes < 0) & ~self.skipped

    @property
    def counts(self) -> IntArray:
        """How often each answer occurs."""
        return np.bincount(self.codes + 1, minlength=len(self.answers) + 1)[1:]

    @property
    def is_numeric(self) -> bool:
        """Whether every answer is a number."""
        return all(type(each) in (int, float) or is_number(each) for each in self.answers)

    @property
    def is_whole(self) -> bool:
        """Whether every answer is a whole number."""
        return all(isinstance(each, int) for each in self.answers)

    @property
    def is_in_order(self) -> bool:
        """Whether its numbers rise with its ``order``, and so are its scores."""
        order = self.order or []
        return not all(map(is_number, order)) or order == sorted(order)

    @property
    def scores(self) -> FloatArray:
        """Each row's number, or its answer's place in the order from 1; NaN without an answer."""
        values = self.answers
        if not (self.is_numeric and self.is_in_order):
            values = [1 + (self.order or self.answers).index(each) for each in self.answers]
        return np.array([*values, np.nan], dtype=float)[self.codes]

    def rows_with(self, answers: Iterable[Any]) -> BoolArray:
        """Return the rows that have one of these answers."""
        wanted = set(answers)
        return np.array([*(each in wanted for each in self.answers), False])[self.codes]

    def describe_cell(self, answer: Any) -> str:
        """Return an answer with the first row that has it, counted from 1."""
        return f"{listing([answer])} in row {self.rows_with([answer]).argmax() + 1}"

    def remove(self, codes: Iterable[Any]) -> None:
        """Stop treating these values as answers."""
        if gone := set(codes):
            kept = np.array([*(each not in gone for each in self.answers), False])
            self.codes = np.where(kept, kept.cumsum() - 1, -1)[self.codes]
            self.answers = [each for each in self.answers if each not in gone]
            self.order = self.order and [each for each in self.order if each not in gone]
