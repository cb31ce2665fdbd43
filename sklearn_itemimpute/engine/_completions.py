"""Let the imputer propose completions of some people, and read them as the analyses' rows.

A completion of a person fills in all their missing answers. It has a number, from which its random
numbers follow, so the same number gives the same completion again. This is step 3 of "Declared
analyses" on the manual's methods page.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from sklearn_itemimpute._numerics import ALL_LANES
from sklearn_itemimpute._utils import BoolArray, FloatArray, IntArray
from sklearn_itemimpute.design import FilterQuestion, People, blank_skipped
from sklearn_itemimpute.engine._analysis_model import AnalysisModel, Regression
from sklearn_itemimpute.engine._analysis_values import observed_values
from sklearn_itemimpute.formula import Cases, Source, Values

# Every incomplete person gets this many completions at first.
FIRST_ROUND = 16
# A log weight loses this for each value that a formula cannot take, such as 0 in a logarithm. It is
# finite, so that a choice can be made even if all of a person's completions have such a value.
_PENALTY = 1e3

# The imputer. It takes rows of ``people.data``, the numbers of the completions that are wanted as
# completions x rows, and perhaps observed cells to draw anew. It returns the completed scores, as
# completions x rows x columns.
Complete = Callable[[IntArray, IntArray, BoolArray | None], FloatArray]


@dataclass(frozen=True, eq=False)
class PeopleSubset:
    """Some of the people. ``units`` has their numbers in ``people.units``, in increasing order."""

    people: People
    units: IntArray

    def __len__(self) -> int:
        return len(self.units)

    @cached_property
    def rows(self) -> IntArray:
        """Their rows of the table, by person and then by wave."""
        in_order = self.people.in_order
        return in_order[np.isin(self.people.units[in_order], self.units)]

    @cached_property
    def person_of_row(self) -> IntArray:
        """For each of ``rows``, its person's position in ``units``."""
        return np.searchsorted(self.units, self.people.units[self.rows])

    @cached_property
    def starts(self) -> IntArray:
        """The position in ``rows`` at which each person begins."""
        return np.searchsorted(self.person_of_row, np.arange(len(self.units)))


@dataclass(eq=False)
class CompletionRound:
    """The same number of completions of each of some people.

    Attributes
    ----------
    numbers : ndarray of shape (n_completions,)
    cases : list of Cases
        For each analysis, the rows of the ``subset``, with a leading axis of completions.
    penalty : ndarray of shape (n_completions, n_people)
        What is taken off the log weight: 0, or very much if a formula cannot take the completion.
    log_denominator : ndarray or None
        The imputer's side of the log ratio plus the penalty, kept here once it is computed.
    """

    subset: PeopleSubset
    numbers: IntArray
    cases: list[Cases]
    penalty: FloatArray
    log_denominator: FloatArray | None = None

    def log_likelihood(self, regressions: Sequence[Regression]) -> FloatArray:
        """Return the sum over the analyses, as completions x people."""
        by_analysis = [
            regression.log_likelihood(cases, self.subset.starts)
            for regression, cases in zip(regressions, self.cases, strict=True)
        ]
        return reduce(np.add, by_analysis)


class Completions:
    """Draws completions of one table's people, from one imputation's imputer.

    Attributes
    ----------
    items : ndarray
        The items that the analyses' formulas name.
    everyone, incomplete : PeopleSubset
        All people, and those who lack one of these items in any of their rows. Someone who lacks
        only other items does not count as incomplete: all their completions have the same weight.
    """

    def __init__(
        self,
        models: Sequence[AnalysisModel],
        people: People,
        filters: Sequence[FilterQuestion],
        complete: Complete,
    ) -> None:
        self.models = models
        self.people = people
        self.filters = filters
        self.complete = complete
        self.items = np.unique(np.concatenate([model.items for model in models]))
        lacks_item = people.table.missing[:, self.items].any(axis=1)
        self.everyone = PeopleSubset(people, np.arange(people.units.max() + 1))
        self.incomplete = PeopleSubset(people, np.unique(people.units[lacks_item]))

        self._row_designs = [model.row_design(people) for model in models]
        sources: dict[str, Source] = {}
        self._logged_names: set[str] = set()
        for model in models:
            sources.update(model.sources)
            factors = model.formula.factors
            self._logged_names.update(factor.name for factor in factors if factor.is_logged)
        self._imputed_sources = [source for source in sources.values() if source.has_items]
        self._fixed_values = {
            name: observed_values(source, people)
            for name, source in sources.items()
            if not source.has_items
        }

    @cached_property
    def first_round(self) -> CompletionRound:
        """The first completions of the incomplete people."""
        return self.draw(self.incomplete, np.arange(FIRST_ROUND))

    def draw(
        self, subset: PeopleSubset, numbers: IntArray, hidden: BoolArray | None = None
    ) -> CompletionRound:
        """Return these completions of some people. Any ``hidden`` cells are drawn as if missing."""
        imputed = self._imputed_values(subset, numbers, hidden)
        fixed = {name: column[subset.rows] for name, column in self._fixed_values.items()}
        values = {**imputed, **fixed}
        cases = [
            model.cases(values, row_design.take(subset.rows))
            for model, row_design in zip(self.models, self._row_designs, strict=True)
        ]
        penalty = np.zeros((len(numbers), len(subset.rows)))
        for name in self._logged_names.intersection(imputed):
            penalty[imputed[name] <= 0] += _PENALTY
        return CompletionRound(
            subset=subset,
            numbers=numbers,
            cases=cases,
            penalty=np.add.reduceat(penalty, subset.starts, axis=1),
        )

    def imputed_scores(self, numbers: IntArray) -> list[FloatArray]:
        """Return each item's imputed scores, from the completion with each person's number."""
        people = self.people
        number_of_row = np.zeros(len(people.data), dtype=np.intp)
        number_of_row[people.positions] = numbers[people.units]
        (completed,) = self.complete(np.arange(len(people.data)), number_of_row[None], None)
        return [completed[cells] for cells in people.cells]

    def _imputed_values(
        self, subset: PeopleSubset, numbers: IntArray, hidden: BoolArray | None
    ) -> Values:
        """Return the values of the names that have items, as completions x rows of the subset.

        The analyses read ``people.table``, which has a row for each person and wave. The imputer
        completes ``people.data``, in which a person's waves may stand side by side in one row.
        """
        people = self.people
        data = people.data
        # Row i of the subset is in the data's row data_rows[position_of_row[i]].
        data_rows, position_of_row = np.unique(people.positions[subset.rows], return_inverse=True)
        is_drawn = data.missing[data_rows]
        if hidden is not None:
            is_drawn = is_drawn | hidden[data_rows]

        shape = (len(numbers), len(subset.rows))
        values = {source.name: np.empty(shape) for source in self._imputed_sources}
        for block in ALL_LANES.batches(len(numbers), len(data_rows) * len(data.variables)):
            by_row = numbers[block, None].repeat(len(data_rows), axis=1)
            scores = self.complete(data_rows, by_row, hidden)
            if self.filters:
                blank_skipped(self.filters, scores, is_drawn, data.take(data_rows))
            for source in self._imputed_sources:
                # Each row of the subset takes the items' columns at its own wave. That gives
                # completions x rows of the subset x items.
                columns = people.columns_of(subset.rows, source.items)
                item_scores = scores[:, position_of_row[:, None], columns]
                values[source.name][block] = source.from_scores(item_scores)
        return values
