"""One column of a survey file, with what the file says about it."""

import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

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
# LimeSurvey follows a question's code with its text, as in "Q1[a]. How often do you...".
_CODE_AND_QUESTION = re.compile(r"^(\w+)(\[\w+\])?\. .{9,}", re.DOTALL)
_CAMEL_CASE_BOUNDARY = re.compile("(?<=[a-z])(?=[A-Z])")


@dataclass(eq=False)
class Column:
    """A column, held as pandas holds a categorical one.

    Attributes
    ----------
    answers : list
        The distinct answers.
    codes : ndarray of shape (n_rows,)
        Each row's index in ``answers``; -1 if it has no answer.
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
        answers = []
        for answer in distinct.tolist():
            if isinstance(answer, float) and np.isfinite(answer):
                answer = plain_number(answer)
            answers.append(answer)
        column = cls(
            name=name,
            position=position,
            answers=answers,
            codes=codes,
            skipped=np.zeros(len(codes), dtype=bool),
            label=attrs.get("column_labels", {}).get(name) or "",
            value_labels=attrs.get("value_labels", {}).get(name) or {},
            measure=attrs.get("measures", {}).get(name) or "",
        )
        blank_texts = [text for text in answers if isinstance(text, str) and not text.strip()]
        column.remove(blank_texts)
        if getattr(series.dtype, "ordered", False):
            column.order = series.dtype.categories.tolist()
        return column

    @property
    def words(self) -> set[str]:
        """The words of its name, unless that is a sentence."""
        name = _CODE_AND_QUESTION.sub(r"\1", str(self.name))
        spaced = _CAMEL_CASE_BOUNDARY.sub(" ", name)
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
        with_blanks_first = np.bincount(self.codes + 1, minlength=len(self.answers) + 1)
        return with_blanks_first[1:]

    @property
    def is_numeric(self) -> bool:
        """Whether every answer is a number."""
        # The test of the type comes first because it is far quicker.
        return all(type(answer) in (int, float) or is_number(answer) for answer in self.answers)

    @property
    def is_whole(self) -> bool:
        """Whether every answer is a whole number."""
        return all(isinstance(answer, int) for answer in self.answers)

    @property
    def is_unordered_text(self) -> bool:
        """Whether it holds other things than numbers, and no order is known for them."""
        return not (self.is_numeric or self.order)

    @property
    def is_in_order(self) -> bool:
        """False only if its ``order`` is one of numbers that do not rise."""
        order = self.order or []
        return not all(map(is_number, order)) or order == sorted(order)

    @property
    def answers_are_scores(self) -> bool:
        """Whether its answers are numbers that can be used as they are."""
        return self.is_numeric and self.is_in_order

    @property
    def scores(self) -> FloatArray:
        """Each row's number, or its answer's rank in the order from 1; NaN without an answer."""
        if self.answers_are_scores:
            values = self.answers
        else:
            order = self.order or self.answers
            values = [1 + order.index(answer) for answer in self.answers]
        return self.per_row(values, if_blank=np.nan, dtype=float)

    def per_row(self, values: Iterable[object], if_blank: object, dtype: type) -> NDArray[Any]:
        """Turn a value for each of the ``answers`` into a value for each row."""
        # A row without an answer has the code -1, and so takes the last value.
        return np.array([*values, if_blank], dtype=dtype)[self.codes]

    def rows_with(self, answers: Iterable[Any]) -> BoolArray:
        """Return the rows that have one of these answers."""
        wanted = set(answers)
        is_wanted = [answer in wanted for answer in self.answers]
        return self.per_row(is_wanted, if_blank=False, dtype=bool)

    def describe_cell(self, answer: Any) -> str:
        """Return an answer with the first row that has it, counted from 1."""
        first_row = self.rows_with([answer]).argmax()
        return f"{listing([answer])} in row {first_row + 1}"

    def remove(self, values: Iterable[Any]) -> None:
        """Stop treating these values as answers."""
        removed = set(values)
        if not removed:
            return
        is_kept = np.array([answer not in removed for answer in self.answers], dtype=bool)
        new_codes = np.where(is_kept, is_kept.cumsum() - 1, -1)
        self.codes = self.per_row(new_codes.tolist(), if_blank=-1, dtype=np.intp)
        self.answers = [answer for answer in self.answers if answer not in removed]
        if self.order:
            self.order = [answer for answer in self.order if answer not in removed]


def in_file_order(columns: Iterable[Column]) -> list[Column]:
    """Sort columns by their position in the file."""
    return sorted(columns, key=lambda column: column.position)


def answers_in(columns: Iterable[Column]) -> set[Any]:
    """Return the answers that occur in any of these columns."""
    answers = set()
    for column in columns:
        answers.update(column.answers)
    return answers


def count_answers(columns: Iterable[Column]) -> int:
    """Return the number of cells in these columns that have an answer."""
    return sum(int(column.answered.sum()) for column in columns)
