"""From the values of a formula's names to its outcome and its design matrices."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from sklearn_itemimpute._utils import (
    BoolArray,
    FloatArray,
    as_number,
    is_number,
    listing,
    plain_number,
)
from sklearn_itemimpute.codebook import MAX_CATEGORIES, Factor, Formula, Term
from sklearn_itemimpute.design import Answer
from sklearn_itemimpute.formula._lags import EarlierRows
from sklearn_itemimpute.formula._names import Source

# The design matrix is dense, and each completion of the table has its own.
MAX_REGRESSORS = 500

# By name, arrays whose last axis is the table's rows. A label is its position among the labels.
Values = Mapping[str, FloatArray]


class ModelMatrices(NamedTuple):
    """Both sides of a formula, with NaN where a value is unknown.

    In a Cox model the ``outcome`` is the time. Any other model has no ``event``.
    """

    design: FloatArray
    random_design: FloatArray
    outcome: FloatArray
    event: FloatArray | None

    @property
    def is_complete(self) -> BoolArray:
        """Whether each row has all its values."""
        has_blank = np.isnan(self.design).any(axis=-1)
        has_blank |= np.isnan(self.random_design).any(axis=-1)
        has_blank |= np.isnan(self.outcome)
        if self.event is not None:
            has_blank |= np.isnan(self.event)
        return ~has_blank


class GridValues(NamedTuple):
    """Some values of a variable, and the weights with which to average over them."""

    values: FloatArray
    weights: FloatArray

    @classmethod
    def at(cls, value: float) -> "GridValues":
        """Hold the variable at one value."""
        return cls(np.array([value]), np.ones(1))


class _FactorColumn(NamedTuple):
    """A factor's own values or, if it has a ``level``, the dummy of that level."""

    name: str
    factor: Factor
    level: float | None


@dataclass(frozen=True)
class Regressors:
    """A formula, with what it takes to build the same columns from any table.

    Attributes
    ----------
    labels : dict
        By name, the labels of the names that are categorical by themselves, without ``C()``.
    ordered_labels : dict
        By name, the label of each score of an item whose answers are ordered text.
    levels : dict
        The values of each categorical factor, of a two-valued outcome, and of an event. The
        reference is the first.
    """

    formula: Formula
    labels: Mapping[str, Sequence[Answer]]
    ordered_labels: Mapping[str, Mapping[float, Answer]]
    levels: Mapping[Factor, FloatArray]

    @classmethod
    def learn(
        cls,
        formula: Formula,
        values: Values,
        labels: Mapping[str, Sequence[Answer]],
        sources: Mapping[str, Source],
    ) -> "Regressors":
        """Find the levels, and refuse values that the formula cannot take."""
        levels = {}
        for factor in formula.factors:
            column = values[factor.name]
            known = column[~np.isnan(column)]
            if factor == formula.event:
                levels[factor] = _event_levels(formula, factor, known, labels.get(factor.name))
                continue
            factor_levels = _factor_levels(formula, factor, known, factor.name in labels)
            if factor_levels is not None:
                levels[factor] = factor_levels
        ordered_labels = {name: source.ordered_labels for name, source in sources.items()}
        regressors = cls(formula, labels, ordered_labels, levels).with_references_first()
        if regressors.is_logistic and formula.group is not None:
            raise ValueError(
                f"In the formula '{formula}', {formula.outcome.name!r} has two values, but random "
                "terms are supported only for a numeric outcome. Drop the random term: the "
                "codebook's cluster= or person= makes the standard errors cluster-robust."
            )
        width = regressors.width(formula.terms + formula.random_terms)
        if width > MAX_REGRESSORS:
            raise ValueError(
                f"The formula '{formula}' has {width} coefficients, and the limit is "
                f"{MAX_REGRESSORS}. Use fewer products of categorical columns."
            )
        return regressors

    def with_levels_among(self, used: Mapping[Factor, FloatArray]) -> "Regressors":
        """Keep the predictors' levels that are ``used`` in some rows, such as those of a fit."""
        levels = dict(self.levels)
        for factor, values in used.items():
            levels[factor] = levels[factor][np.isin(levels[factor], values)]
            if len(levels[factor]) < 2:
                problem = "does not vary in the rows that have all its columns. Leave it out"
                raise _refusal(self.formula, factor, problem)
        return replace(self, levels=levels).with_references_first()

    def with_references_first(self) -> "Regressors":
        """Put each reference level that the formula gives before the factor's other levels."""
        references = dict(self.formula.references)
        reordered = dict(self.levels)
        for factor, levels in self.levels.items():
            if factor.is_categorical and factor.variable in references:
                reference = self.find_level(factor, references[factor.variable], levels)
                reordered[factor] = np.append(reference, levels[levels != reference])
        return replace(self, levels=reordered)

    def find_level(self, factor: Factor, answer: Answer, levels: FloatArray) -> float:
        """Return the level that an answer names. A number and its digits are the same."""
        labels = [self.label(factor, level) for level in levels]
        for level, label in zip(levels, labels, strict=True):
            is_same_number = is_number(label) and as_number(answer) == label
            if is_same_number or str(label) == str(answer):
                return float(level)
        problem = f"has no level {answer!r} in these rows. Choose from {listing(labels)}"
        raise _refusal(self.formula, factor, problem)

    @property
    def is_logistic(self) -> bool:
        """Whether the outcome has two values."""
        return self.formula.event is None and self.formula.outcome in self.levels

    @property
    def has_numeric_outcome(self) -> bool:
        """Whether it is a linear or a mixed model, and so neither a logistic nor a Cox model."""
        return self.formula.event is None and not self.is_logistic

    def width(self, terms: Sequence[Term]) -> int:
        """Return the number of columns of these terms."""
        return _n_columns(self._factor_columns(terms))

    def auxiliary_columns(self, auxiliary: tuple[Term, ...]) -> slice:
        """Return where these terms' columns are in the design matrix, after the formula's own."""
        # All terms are coded together: an auxiliary x takes a column away from C(group):x.
        by_term = self._factor_columns(self.formula.terms + auxiliary)
        declared = by_term[: len(self.formula.terms)]
        return slice(_n_columns(declared), None)

    def names(self, terms: Sequence[Term]) -> list[str]:
        """Return the columns' names, as statsmodels spells them."""
        names = []
        for parts in self._products(terms):
            names.append(":".join(part.name for part in parts) or "Intercept")
        return names

    def matrices(
        self, values: Values, earlier: EarlierRows | None, auxiliary: tuple[Term, ...] = ()
    ) -> ModelMatrices:
        """Return both sides of the formula. Any ``auxiliary`` terms follow its own."""
        formula = self.formula
        outcome = self.response(formula.outcome, values)
        if formula.adjusts_for_baseline:  # At the first wave, the outcome would predict itself.
            assert earlier is not None
            is_first_wave = earlier.first == np.arange(len(earlier.first))
            outcome = np.where(is_first_wave, np.nan, outcome)
        return ModelMatrices(
            design=self.matrix(formula.terms + auxiliary, values, earlier),
            random_design=self.matrix(formula.random_terms, values, earlier),
            outcome=outcome,
            event=self.response(formula.event, values) if formula.event else None,
        )

    def matrix(
        self, terms: Sequence[Term], values: Values, earlier: EarlierRows | None
    ) -> FloatArray:
        """Return the columns along a new last axis, with NaN where a factor is unknown."""
        factor_values = {}
        for term in terms:
            for factor in term:
                factor_values[factor] = evaluate(factor, values, earlier)
        shape = np.broadcast_shapes(*map(np.shape, values.values()))
        products = self._products(terms)
        columns = np.ones((len(products), *shape))
        for column, parts in zip(columns, products, strict=True):
            for part in parts:
                column *= self._part_values(part, factor_values[part.factor])
        return np.moveaxis(columns, 0, -1)

    def mean_row(self, grid: Mapping[Factor, GridValues]) -> FloatArray:
        """Return the design's mean row, over all combinations of some values of its variables."""
        products = self._products(self.formula.terms)
        row = np.ones(len(products))
        for column, parts in enumerate(products):
            # The variables are independent in a grid, so the mean of a product is that of means.
            by_variable: dict[Factor, FloatArray] = {}
            for part in parts:
                variable = part.factor.variable
                values = self._part_values(part, _transformed(part.factor, grid[variable].values))
                by_variable[variable] = by_variable.get(variable, 1.0) * values
            for variable, values in by_variable.items():
                row[column] *= np.average(values, weights=grid[variable].weights)
        return row

    def columns_by_term(self) -> dict[Term, list[int]]:
        """Return the positions of each term's columns in the design matrix."""
        terms = self.formula.terms
        columns = {}
        start = 0
        for term, factors in zip(terms, self._factor_columns(terms), strict=True):
            stop = start + _n_columns([factors])
            columns[term] = list(range(start, stop))
            start = stop
        return columns

    def _part_values(self, part: _FactorColumn, factor_values: FloatArray) -> FloatArray:
        if part.level is None:
            return factor_values
        return self._dummy(part.factor, factor_values, part.level)

    def response(self, factor: Factor, values: Values) -> FloatArray:
        """Return the outcome or the event. Of two values, the second counts as 1."""
        factor_values = evaluate(factor, values, None)
        if factor in self.levels:
            return self._dummy(factor, factor_values, self.levels[factor][-1])
        return factor_values

    def label(self, factor: Factor, level: float) -> Answer:
        """Return a level in the user's terms."""
        by_score = self.ordered_labels.get(factor.name)
        if by_score and (factor.has_ordered_labels or not factor.is_categorical):
            return by_score.get(level, level)
        labels = self.labels.get(factor.name)
        return plain_number(level) if labels is None else labels[int(level)]

    def case_label(self, factor: Factor) -> Answer:
        """Return the answer that counts as 1 in a two-valued outcome or an event."""
        return self.label(factor, self.levels[factor][-1])

    def _dummy(self, factor: Factor, factor_values: FloatArray, level: float) -> FloatArray:
        """Return 1 at this level, 0 at the factor's other levels, and NaN at any other value."""
        is_known = np.isin(factor_values, self.levels[factor])
        return np.where(is_known, factor_values == level, np.nan)

    def _products(self, terms: Sequence[Term]) -> list[tuple[_FactorColumn, ...]]:
        """Return, for each column of the design matrix, the factors' columns that it multiplies."""
        products: list[tuple[_FactorColumn, ...]] = []
        for factors in self._factor_columns(terms):
            products.extend(product(*factors))
        return products

    def _factor_columns(self, terms: Sequence[Term]) -> list[list[list[_FactorColumn]]]:
        """Return, for each term and each of its factors, that factor's columns.

        A categorical factor loses its first level if the model already spans the rest of the term.
        """
        spanned = {frozenset(term) for term in terms}
        if self.formula.event:  # The baseline hazard stands for the intercept.
            spanned.add(frozenset())
        by_term = []
        for term in terms:
            by_factor = []
            for factor in term:
                if factor in self.levels:
                    rest = frozenset(term) - {factor}
                    by_factor.append(self._dummy_columns(factor, has_reference=rest in spanned))
                    spanned.add(rest)
                else:
                    by_factor.append([_FactorColumn(str(factor), factor, None)])
            by_term.append(by_factor)
        return by_term

    def _dummy_columns(self, factor: Factor, *, has_reference: bool) -> list[_FactorColumn]:
        levels = self.levels[factor]
        prefix = ""
        if has_reference:
            levels = levels[1:]
            prefix = "T."  # statsmodels' mark of a treatment contrast.
        return [
            _FactorColumn(f"{factor}[{prefix}{self.label(factor, level)}]", factor, level)
            for level in levels
        ]


def evaluate(factor: Factor, values: Values, earlier: EarlierRows | None) -> FloatArray:
    """Return a factor's values."""
    result = values[factor.name]
    if factor.is_earlier:
        assert earlier is not None
        rows = earlier.of(factor)
        result = np.where(rows < 0, np.nan, result[..., rows])
    return _transformed(factor, result)


def _transformed(factor: Factor, result: FloatArray) -> FloatArray:
    """Return a factor's values, from those of its variable."""
    if factor.is_categorical:
        return result
    if factor.is_logged:
        result = np.log(np.where(result > 0, result, np.nan))
    if factor.power > 1:
        result = result**factor.power
    return result


def _n_columns(by_term: Sequence[list[list[_FactorColumn]]]) -> int:
    """Count the columns of some terms, given the columns of each of their factors."""
    return sum(math.prod(map(len, factors)) for factors in by_term)


def _factor_levels(
    formula: Formula, factor: Factor, known: FloatArray, has_labels: bool
) -> FloatArray | None:
    """Check a factor's known values. Return its levels, or None if it is a number."""
    if not len(known) or known.min() == known.max():
        raise _refusal(formula, factor, "does not vary. Leave it out")
    if np.isinf(known).any():
        raise _refusal(formula, factor, "holds infinity. Replace it with a number, or a blank")
    if has_labels and factor.is_curve:
        problem = f"holds labels, so there is no {factor}. Convert it to numbers"
        raise _refusal(formula, factor, problem)
    if factor.is_logged and known.min() <= 0:
        problem = f"holds {known.min():g}, which has no logarithm. Add a constant to it"
        raise _refusal(formula, factor, problem)

    is_categorical = has_labels or factor.is_categorical or factor.has_ordered_labels
    may_be_logistic = factor == formula.outcome and formula.event is None
    if not (is_categorical or may_be_logistic):
        return None
    levels = np.unique(known)
    # A power leaves 0 and 1 as they are.
    if factor.is_curve and len(levels) == 2 and levels.tolist() != [0, 1]:
        remedy = f"Write {Factor(factor.name)} in place of {factor}"
        problem = f"has two values, so its regression is logistic. {remedy}"
        raise _refusal(formula, factor, problem)
    if not is_categorical:
        return levels if len(levels) == 2 else None
    if may_be_logistic and len(levels) > 2:
        problem = "must have two values, or be a numeric outcome. Join its categories"
        raise _refusal(formula, factor, problem)
    if len(levels) > MAX_CATEGORIES:
        problem = f"has over {MAX_CATEGORIES} categories. Join some, or use it as a number"
        raise _refusal(formula, factor, problem)
    return levels


def _event_levels(
    formula: Formula, event: Factor, known: FloatArray, labels: Sequence[Answer] | None
) -> FloatArray:
    """Check a Cox model's event. Return its levels, of which the last means that it happened."""
    levels = np.unique(known)
    answers = levels.tolist() if labels is None else [labels[int(level)] for level in levels]
    remedy = "Write Surv(time, event), with 1 for the event and 0 for a censored time"
    if not all(is_number(answer) or isinstance(answer, np.bool_) for answer in answers):
        problem = f"holds the labels {listing(answers, 3)}, so its event is unknown. {remedy}"
        raise _refusal(formula, event, problem)
    is_never_censored = answers == [1]
    if len(answers) != 2 and not is_never_censored:
        problem = f"is the event, but holds {listing(map(plain_number, answers), 3)}. {remedy}"
        raise _refusal(formula, event, problem)
    return levels[np.argsort(answers)]


def _refusal(formula: Formula, factor: Factor, problem: str) -> ValueError:
    return ValueError(f"In the formula '{formula}', {factor.name!r} {problem}.")
