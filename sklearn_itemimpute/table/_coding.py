"""Translate one column between the user's answers and scores."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import (
    BoolArray,
    FloatArray,
    Table,
    as_number,
    is_number,
    listing,
    plain_number,
)
from sklearn_itemimpute.codebook import ColumnRules, Condition, is_code
from sklearn_itemimpute.table._reading import Labels, read_columns
from sklearn_itemimpute.table._variable import Variable

# As a part of an item's largest answer, this is still a step in single precision.
_FINE_STEP = 1e-6


@dataclass(frozen=True)
class Answers:
    """One column with its missing and not-applicable codes replaced by NaN.

    ``values`` is a view of the score matrix, so coding it in place fills that matrix.
    """

    values: FloatArray
    labels: Labels | None
    missing: BoolArray

    @cached_property
    def extremes(self) -> tuple[float, float]:
        """The lowest and highest value before scoring; NaN if there is none."""
        low = np.fmin.reduce(self.values, initial=np.nan)
        high = np.fmax.reduce(self.values, initial=np.nan)
        return low, high

    def used_labels(self) -> list[Any]:
        """Return the distinct answers that occur."""
        used = np.unique(self.values[~np.isnan(self.values)])
        if self.labels is None:
            return [plain_number(value) for value in used]
        return [self.labels.values[int(index)] for index in used]


def read_answers(table: Table, rules: Sequence[ColumnRules]) -> tuple[FloatArray, list[Answers]]:
    """Return a matrix of some columns without their codes, and each one's view of it."""
    if not rules:
        return np.empty((table.shape[0], 0)), []
    matrix, column_labels = read_columns(table, [column.position for column in rules])
    is_null = np.isnan(matrix)
    has_infinity = np.isinf(matrix).any()
    answers = []
    for values, labels, missing, column in zip(
        matrix.T, column_labels, is_null.T, rules, strict=True
    ):
        if labels or column.missing or column.not_applicable or has_infinity:
            answers.append(_remove_codes(values, labels, missing, column))
        else:
            answers.append(Answers(values, None, missing))
    return matrix, answers


def find_values(answers: Answers, condition: Condition) -> BoolArray:
    """Return the rows of a column, not yet scored, whose answer meets a condition."""
    distinct = np.unique(answers.values[~np.isnan(answers.values)])
    meets = np.array([condition.admits(label) for label in answers.used_labels()], dtype=bool)
    return np.isin(answers.values, distinct[meets])


def _remove_codes(
    values: FloatArray, labels: Labels | None, missing: BoolArray, rules: ColumnRules
) -> Answers:
    """Blank the missing and not-applicable codes, in place."""
    for codes, is_missing in [(rules.missing, True), (rules.not_applicable, False)]:
        if labels is None:
            stored_codes = [code for code in codes if is_number(code)]
        else:
            stored_codes = [
                index
                for index, label in enumerate(labels.values)
                if is_code(label, codes) or (is_missing and is_blank(label, rules))
            ]
        if stored_codes:
            is_coded = np.isin(values, stored_codes)
            values[is_coded] = np.nan
            if is_missing:
                missing |= is_coded
    answers = Answers(values, labels, missing)
    if labels is not None and not labels.typed and all(map(is_number, answers.used_labels())):
        # Only the codes were text, so what is left is a column of numbers.
        _look_up(values, [label if is_number(label) else np.nan for label in labels.values])
        answers = Answers(values, None, missing)
    if np.isinf(values).any():
        raise ValueError(f"{rules} contains infinity. Replace it with an answer or with NaN.")
    return answers


def is_blank(label: Any, rules: ColumnRules | None = None) -> bool:
    """Say whether it is blank text, to which the codebook gives no meaning."""
    if not isinstance(label, str) or label.strip():
        return False
    if rules is None:
        return True
    return label not in rules.not_applicable and label not in (rules.categories or ())


@dataclass(frozen=True)
class Coding:
    """How one column's answers map to scores.

    Attributes
    ----------
    variable : Variable
        The scores, in the user's keying.
    labels : list or None
        The answer for each level, where the answers are not the scores themselves.
    declared : bool
        Whether the codebook listed the answers, which makes any other answer an error.
    is_reversed : bool
        Whether the methods see it reverse-scored.
    is_borrowed : bool
        Whether it is other items' coding, because nobody answered this one.
    """

    rules: ColumnRules
    variable: Variable
    labels: list[Any] | None = None
    declared: bool = False
    is_reversed: bool = False
    is_borrowed: bool = False

    @cached_property
    def keyed_variable(self) -> Variable:
        """The variable as the methods see it."""
        return self.variable.reversed() if self.is_reversed else self.variable

    @property
    def gives_scores(self) -> bool:
        """Whether it reads labels, but writes their scores."""
        return self.labels is not None and self.variable.has_mean

    def as_scores(self) -> "Coding":
        """Return the coding that writes ordered labels as their scores."""
        if self.variable.kind != "ordinal":
            return self
        return replace(self, variable=replace(self.variable, has_mean=True))

    def split_scores(self, condition: Condition) -> tuple[FloatArray, FloatArray]:
        """Return the keyed scores that meet a condition, and the others.

        A whole or continuous variable has too many scores to list. It gets its two ends, each
        number in the condition, and a score just below and just above that number. Any other score
        then meets the condition if the nearest of these does.
        """
        variable = self.variable
        scores = variable.levels
        if not variable.is_categorical:
            limits = np.array(condition.numbers, dtype=float)
            step = 1.0 if variable.kind == "whole" else 1e-9 * (1 + np.abs(limits))
            near_limits = np.concatenate([limits - step, limits, limits + step])
            if variable.kind == "whole":
                near_limits = near_limits.round()
            scores = np.union1d(scores, near_limits)
        answers = self.labels or scores.tolist()
        meets = np.array([condition.admits(answer) for answer in answers])
        if self.is_reversed:
            scores = variable.reverse_score(scores)
        return np.sort(scores[meets]), np.sort(scores[~meets])

    def known_answer(self, cell: Any) -> Any:
        """Return the label or the number that a cell stands for, or None if it is unknown.

        A number and its digits as text are one answer, but two texts are equal only if they are
        spelled alike: "1.1" is not "1.10".
        """
        if self.labels is None:
            number = as_number(cell)
            return None if self.declared and number not in self._score_of else number
        if isinstance(cell, str) and isinstance(self.labels[0], bool):
            cell = {"false": False, "true": True}.get(cell.casefold(), cell)
        if cell in self._score_of:
            return cell
        if isinstance(cell, str):
            candidates = [label for label in self.labels if is_number(label)]
        else:
            candidates = [label for label in self.labels if isinstance(label, str)]
        number = as_number(cell)
        alike = [label for label in candidates if number is not None and as_number(label) == number]
        return alike[0] if len(alike) == 1 else None

    def score(self, answers: Answers, *, for_analysis: bool, is_new: bool = False) -> None:
        """Replace the answers by scores in the user's keying, in place.

        A label that was never seen becomes NaN without being missing: it is kept, and says
        nothing about the person. An analysis refuses such a label, and admits numbers between
        declared categories. Rows that are new may store a number as text.
        """
        values = answers.values
        if self.labels is None and answers.labels is None:
            if self.declared:
                self._check_declared_numbers(values, allow_means=for_analysis)
            return
        used = answers.used_labels()
        if self.labels is None:
            self._refuse_text(used, is_new=is_new)
        known = {cell: self.known_answer(cell) for cell in used}
        if self.declared or (for_analysis and self.labels is not None):
            self._refuse([cell for cell, answer in known.items() if answer is None])
        score_of = {
            cell: answer if self.labels is None else self._score_of[answer]
            for cell, answer in known.items()
            if answer is not None
        }
        if answers.labels is None:
            # The labels are stored as numbers, which become indices like those of any labels.
            answered = ~np.isnan(values)
            values[answered] = np.searchsorted(used, values[answered])
            indexed_labels = used
        else:
            indexed_labels = answers.labels.values
        _look_up(values, [score_of.get(label, np.nan) for label in indexed_labels])

    def answers(self, scores: FloatArray, *, between_levels: bool) -> np.ndarray:
        """Translate keyed scores back to answers, in the narrowest dtype that suits them."""
        variable = self.variable
        if self.is_reversed:
            if variable.kind == "ordinal" and not variable.has_consecutive_integers:
                # Interpolating gives each level back exactly, where subtraction might not.
                scores = np.interp(scores, variable.reversed().levels, variable.levels[::-1])
            else:
                scores = variable.reverse_score(scores)
        if self.labels is not None and not variable.has_mean:
            dtype = None if all(map(is_number, self.labels)) else object
            return np.array(self.labels, dtype=dtype)[variable.nearest_level(scores)]
        are_whole = (
            variable.kind != "continuous" and variable.has_whole_levels and not between_levels
        )
        if self.labels is None:
            scores = self._off_codes(scores, are_whole)
        if not are_whole:
            return scores
        largest = int(max(-variable.low, variable.high))
        # A signed type that holds -largest - 1 holds +largest too.
        return scores.astype(np.min_scalar_type(-largest - 1))

    def _off_codes(self, answers: FloatArray, are_whole: bool) -> FloatArray:
        """Move an answer that equals a code one step inwards, or it would count as no answer.

        Categories leave the codes out. So this is rare, and a step is small beside the range.
        """
        variable = self.variable
        codes = self.rules.numeric_codes
        if not (codes and np.isin(answers, codes).any()):
            return answers
        step = 1.0 if are_whole else _FINE_STEP * max(abs(variable.low), abs(variable.high), 1)
        steps = np.where(answers < (variable.low + variable.high) / 2, step, -step)
        for _ in codes:  # The next value may be a code too.
            answers = np.where(np.isin(answers, codes), answers + steps, answers)
        return answers

    @cached_property
    def _score_of(self) -> dict[Any, float]:
        """Each category's score."""
        levels = self.variable.levels.tolist()
        return dict(zip(self.labels or levels, levels, strict=True))

    def _refuse_text(self, used: list[Any], *, is_new: bool) -> None:
        text = [cell for cell in used if not is_number(cell)]
        if is_new and self.is_borrowed:  # Nothing has said that the item holds numbers.
            return
        if is_new:
            text = [cell for cell in text if as_number(cell) is None]
        if text:
            raise ValueError(
                f"{self.rules} holds the text {listing(text)} where numbers are expected. "
                "Convert it, or list it in Codebook(missing=...)."
            )

    def _check_declared_numbers(self, values: FloatArray, allow_means: bool) -> None:
        variable = self.variable
        outside = (values < variable.low) | (values > variable.high)
        if not allow_means:
            if variable.has_consecutive_integers:
                outside |= np.floor(values) < values
            else:
                outside |= ~np.isin(values, variable.levels) & ~np.isnan(values)
        if outside.any():
            self._refuse([plain_number(value) for value in np.unique(values[outside])])

    def _refuse(self, unknown: list[Any]) -> None:
        if unknown:
            raise ValueError(
                f"{self.rules} holds {listing(unknown)}, which is not among its categories "
                f"({listing(self.labels or self.rules.categories or ())}). Add it to categories=, "
                "or to missing= or not_applicable= if it is not an answer."
            )


def _look_up(values: FloatArray, table: list[Any]) -> None:
    """Replace each index by its entry in the table, in place. NaN stays."""
    answered = ~np.isnan(values)
    values[answered] = np.array(table, dtype=float)[values[answered].astype(np.intp)]
