"""Translate one column between the user's answers and scores."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import BoolArray, FloatArray, Table, is_number, listing, plain_number
from sklearn_itemimpute.codebook import ColumnRules, Condition, is_code
from sklearn_itemimpute.table._reading import Labels, read_columns
from sklearn_itemimpute.table._variable import Variable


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
        return np.fmin.reduce(self.values, initial=np.nan), np.fmax.reduce(
            self.values, initial=np.nan
        )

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
    matrix, labels = read_columns(table, [each.position for each in rules])
    missing, has_infinity = np.isnan(matrix), np.isinf(matrix).any()
    return matrix, [
        _remove_codes(values, labelled, is_null, each)
        if labelled or each.missing or each.not_applicable or has_infinity
        else Answers(values, None, is_null)
        for values, labelled, is_null, each in zip(matrix.T, labels, missing.T, rules, strict=True)
    ]


def find_values(answers: Answers, condition: Condition) -> BoolArray:
    """Return the rows of a column, not yet scored, whose answer meets a condition."""
    distinct = np.unique(answers.values[~np.isnan(answers.values)])
    meets = np.array(list(map(condition.admits, answers.used_labels())), dtype=bool)
    return np.isin(answers.values, distinct[meets])


def _remove_codes(
    values: FloatArray, labels: Labels | None, missing: BoolArray, rules: ColumnRules
) -> Answers:
    """Blank the missing and not-applicable codes, in place."""
    for codes, is_missing in [(rules.missing, True), (rules.not_applicable, False)]:
        if labels is None:
            found = [code for code in codes if is_number(code)]
        else:
            found = [
                index
                for index, label in enumerate(labels.values)
                if is_code(label, codes) or (is_missing and is_blank(label, rules))
            ]
        if found:
            coded = np.isin(values, found)
            values[coded] = np.nan
            missing |= coded & is_missing
    answers = Answers(values, labels, missing)
    if labels is not None and not labels.typed and all(map(is_number, answers.used_labels())):
        _look_up(values, [label if is_number(label) else np.nan for label in labels.values])
        answers = Answers(values, None, missing)
    if np.isinf(values).any():
        raise ValueError(f"{rules} contains infinity. Replace it with an answer or with NaN.")
    return answers


def is_blank(label: Any, rules: ColumnRules | None = None) -> bool:
    """Say whether it is blank text, to which the codebook gives no meaning."""
    if not isinstance(label, str) or label.strip():
        return False
    return not (rules and label in (*rules.not_applicable, *(rules.categories or ())))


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
    """

    rules: ColumnRules
    variable: Variable
    labels: list[Any] | None = None
    declared: bool = False
    is_reversed: bool = False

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
        is_ordered = self.variable.kind == "ordinal"
        return replace(self, variable=replace(self.variable, has_mean=True)) if is_ordered else self

    def split_scores(self, condition: Condition) -> tuple[FloatArray, FloatArray]:
        """Return the keyed scores that meet a condition, and the others.

        Of a continuous variable, they are those on both sides of each number in the condition. So
        any score meets it if the nearest of all these does.
        """
        variable, scores = self.variable, self.variable.levels
        if not variable.is_categorical:
            edges = np.array(condition.numbers, dtype=float)
            step = 1.0 if variable.kind == "whole" else 1e-9 * (1 + np.abs(edges))
            near = np.concatenate([edges - step, edges, edges + step])
            scores = np.union1d(scores, near.round() if variable.kind == "whole" else near)
        meets = np.array(list(map(condition.admits, self.labels or scores.tolist())))
        scores = variable.reverse_score(scores) if self.is_reversed else scores
        return np.sort(scores[meets]), np.sort(scores[~meets])

    def score(self, answers: Answers, *, for_analysis: bool) -> None:
        """Replace the answers by scores in the user's keying, in place.

        A label that was never seen becomes NaN without being missing: it is kept, and says
        nothing about the person. An analysis refuses such a label, and admits numbers between
        declared categories.
        """
        values = answers.values
        if self.labels is None and answers.labels is None:
            if self.declared:
                self._check_declared_numbers(values, allow_means=for_analysis)
            return
        used = answers.used_labels()
        if self.labels is None:
            if text := [label for label in used if not is_number(label)]:
                raise ValueError(
                    f"{self.rules} holds the text {listing(text)} where numbers are expected. "
                    "Convert it, or list it in Codebook(missing=...)."
                )
            score_of = {label: float(label) for label in used}
        else:
            score_of = dict(zip(self.labels, self.variable.levels, strict=True))
        if self.declared or (for_analysis and self.labels is not None):
            known = set(self.labels or self.variable.levels.tolist())
            self._refuse([label for label in used if label not in known])
        if answers.labels is None:
            answered = ~np.isnan(values)
            values[answered] = np.searchsorted(used, values[answered])
        source = used if answers.labels is None else answers.labels.values
        _look_up(values, [score_of.get(label, np.nan) for label in source])

    def answers(self, scores: FloatArray, *, between_levels: bool) -> np.ndarray:
        """Translate keyed scores back to answers, in the narrowest dtype that suits them."""
        variable = self.variable
        if (
            self.is_reversed
            and not (variable.has_unit_steps and variable.low.is_integer())
            and variable.kind == "ordinal"
        ):
            # Interpolating gives each level back exactly, where subtraction might not.
            scores = np.interp(scores, variable.reversed().levels, variable.levels[::-1])
        elif self.is_reversed:
            scores = variable.reverse_score(scores)
        if self.labels is not None and not variable.has_mean:
            dtype = None if all(map(is_number, self.labels)) else object
            return np.array(self.labels, dtype=dtype)[variable.nearest_level(scores)]
        if between_levels or variable.kind == "continuous" or not variable.has_whole_levels:
            return scores
        return scores.astype(np.min_scalar_type(-int(max(-variable.low, variable.high)) - 1))

    def _check_declared_numbers(self, values: FloatArray, allow_means: bool) -> None:
        variable = self.variable
        outside = (values < variable.low) | (values > variable.high)
        if not allow_means:
            if variable.has_unit_steps and variable.low.is_integer():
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
    answered = ~np.isnan(values)
    values[answered] = np.array(table, dtype=float)[values[answered].astype(np.intp)]
