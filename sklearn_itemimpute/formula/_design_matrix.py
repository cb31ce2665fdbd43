"""From the values of a formula's names to its outcome and its design matrices."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import FloatArray, IntArray, is_number, listing, plain_number
from sklearn_itemimpute.codebook import MAX_CATEGORIES, Factor, Formula, Term
from sklearn_itemimpute.design import Design, read_times

# The design matrix is dense, and each completion of the table has its own.
MAX_REGRESSORS = 500

# By name, arrays whose last axis is the table's rows. Labels are their places among the labels.
Values = Mapping[str, FloatArray]


@dataclass(frozen=True)
class Regressors:
    """A formula, with the ``levels`` of its categorical factors and of a two-valued outcome.

    ``labels`` has those of the names whose values stand for labels.
    """

    formula: Formula
    labels: Mapping[str, Sequence[Any]]
    levels: Mapping[Factor, FloatArray]

    @classmethod
    def learn(
        cls, formula: Formula, values: Values, labels: Mapping[str, Sequence[Any]]
    ) -> "Regressors":
        """Find the levels, and refuse values that the formula cannot take."""
        levels, binary = {}, formula.event or formula.outcome
        for factor in formula.factors:
            known = values[factor.name][~np.isnan(values[factor.name])]
            problem, has_labels = "", factor.name in labels
            is_categorical = has_labels or factor.is_categorical
            distinct = np.unique(known) if is_categorical or factor == binary else known
            if factor == formula.event:
                problem, distinct = _event_levels(distinct, labels.get(factor.name))
            elif not len(known) or known.min() == known.max():
                problem = "does not vary. Leave it out"
            elif has_labels and factor.is_curve:
                problem = f"holds labels, so there is no {factor}. Convert it to numbers"
            elif factor.is_logged and known.min() <= 0:
                problem = f"holds {known.min():g}, which has no logarithm. Add a constant to it"
            elif factor == binary and len(distinct) > 2 and is_categorical:
                problem = "must have two values, or be a numeric outcome. Join its categories"
            elif is_categorical and len(distinct) > MAX_CATEGORIES:
                problem = f"has over {MAX_CATEGORIES} categories. Join some, or use it as a number"
            if problem:
                raise ValueError(f"In the formula '{formula}', {factor.name!r} {problem}.")
            if is_categorical or (factor == binary and len(distinct) <= 2):
                levels[factor] = distinct
        regressors = cls(formula, labels, levels)
        if regressors.is_logistic and formula.group is not None:
            raise ValueError(
                f"In the formula '{formula}', {formula.outcome.name!r} has two values, but random "
                "terms are supported only for a numeric outcome. Drop the random term: the "
                "codebook's cluster= or person= makes the standard errors cluster-robust."
            )
        if (width := regressors.width(formula.terms + formula.random_terms)) > MAX_REGRESSORS:
            raise ValueError(
                f"The formula '{formula}' has {width} coefficients, and the limit is "
                f"{MAX_REGRESSORS}. Use fewer products of categorical columns."
            )
        return regressors

    @property
    def is_logistic(self) -> bool:
        """Whether the outcome has two values."""
        return self.formula.event is None and self.formula.outcome in self.levels

    def width(self, terms: Sequence[Term]) -> int:
        """Return the number of columns of these terms."""
        return sum(int(np.prod([len(x) for x in term], dtype=float)) for term in self._plan(terms))

    def names(self, terms: Sequence[Term]) -> list[str]:
        """Return the columns' names, as statsmodels spells them."""
        return [
            ":".join(name for name, _, _ in parts) or "Intercept"
            for term in self._plan(terms)
            for parts in product(*term)
        ]

    def matrix(
        self, terms: Sequence[Term], values: Values, previous: IntArray | None
    ) -> FloatArray:
        """Return the columns along a new last axis, with NaN where a factor is unknown."""
        factors = {x: evaluate(x, values, previous) for term in terms for x in term}
        shape = np.broadcast_shapes(*(np.shape(each) for each in values.values()))
        columns = [parts for term in self._plan(terms) for parts in product(*term)]
        result = np.ones((len(columns), *shape))
        for column, parts in zip(result, columns, strict=True):
            for _, factor, level in parts:
                each = factors[factor]
                column *= each if level is None else self._is_level(factor, each, level)
        return np.moveaxis(result, 0, -1)

    def response(self, factor: Factor, values: Values) -> FloatArray:
        """Return the outcome or the event. Of two values, the second counts as 1."""
        found = evaluate(factor, values, None)
        is_binary = factor in self.levels
        return self._is_level(factor, found, self.levels[factor][-1]) if is_binary else found

    def label(self, factor: Factor, level: float) -> Any:
        """Return a level in the user's terms."""
        labels = self.labels.get(factor.name)
        return plain_number(level) if labels is None else labels[int(level)]

    def _is_level(self, factor: Factor, found: FloatArray, level: float) -> FloatArray:
        return np.where(np.isin(found, self.levels[factor]), found == level, np.nan)

    def _plan(self, terms: Sequence[Term]) -> list[list[list[tuple[str, Factor, Any]]]]:
        """Return, for each factor of each term, its columns: a name, itself, and any level.

        A categorical factor loses its first level if the model has the term without it.
        """
        present, plans = {frozenset(term) for term in terms}, []
        if self.formula.event:  # The baseline hazard stands for the intercept.
            present.add(frozenset())
        for term in terms:
            plans.append([[(str(x), x, None)] for x in term])
            for place, factor in enumerate(term):
                if factor in self.levels:
                    rest = frozenset(term) - {factor}
                    has_base = rest in present
                    present.add(rest)
                    plans[-1][place] = [
                        (f"{factor}[{'T.' * has_base}{self.label(factor, x)}]", factor, x)
                        for x in self.levels[factor][has_base:]
                    ]
        return plans


def _event_levels(distinct: FloatArray, labels: Sequence[Any] | None) -> tuple[str, FloatArray]:
    """Return what is wrong with a Cox model's event, if anything, and its levels."""
    cells = distinct.tolist() if labels is None else [labels[int(x)] for x in distinct]
    remedy = "Write Surv(time, event), with 1 for the event and 0 for a censored time"
    if not all(is_number(cell) or isinstance(cell, np.bool_) for cell in cells):
        return f"holds the labels {listing(cells, 3)}, so its event is unknown. {remedy}", distinct
    if len(cells) != 2 and cells != [1]:
        return f"is the event, but holds {listing(map(plain_number, cells), 3)}. {remedy}", distinct
    return "", distinct[np.argsort(cells)]


def evaluate(factor: Factor, values: Values, previous: IntArray | None) -> FloatArray:
    """Return a factor's values. ``previous`` has each row's row at the wave before, or -1."""
    found = values[factor.name]
    for _ in range(factor.lag):
        assert previous is not None
        found = np.where(previous < 0, np.nan, found[..., previous])
    if factor.is_categorical:
        return found
    if factor.is_logged:
        found = np.log(np.where(found > 0, found, np.nan))
    return found**factor.power if factor.power > 1 else found


def wave_times(design: Design, formula: Formula) -> FloatArray:
    """Return the distinct times of the waves, which ``lag()`` counts in."""
    if design.wave is None:
        raise ValueError(
            f"The formula '{formula}' has lag(), which needs person= and wave= in the codebook."
        )
    if np.isnan(times := read_times(design)).any():
        raise ValueError(
            f"The formula '{formula}' has lag(), but the waves "
            f"{listing(label[0] for label in design.wave.present)} have no known order. Make "
            f"{design.wave.names[0]!r} a number or a date."
        )
    return np.unique(times)


def previous_rows(design: Design, waves: FloatArray) -> IntArray:
    """Return each row's row at the wave before, or -1. ``waves`` has their times."""
    assert design.person is not None
    times = read_times(design)
    order, places = np.lexsort((times, design.person.codes)), np.searchsorted(waves, times)
    follows = (np.diff(design.person.codes[order]) == 0) & (np.diff(places[order]) == 1)
    previous = np.full(len(times), -1)
    previous[order[1:][follows]] = order[:-1][follows]
    return previous
