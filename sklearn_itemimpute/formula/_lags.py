"""Find the rows that ``lag()`` and ``baseline()`` refer to: the same person's earlier ones."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sklearn_itemimpute._utils import FloatArray, IntArray, listing
from sklearn_itemimpute.codebook import Factor, Formula
from sklearn_itemimpute.design import Answer, WaveOrder
from sklearn_itemimpute.table import Design


class EarlierRows(NamedTuple):
    """Each row's row at the wave before, and at the first wave. It is -1 if there is none."""

    previous: IntArray
    first: IntArray

    def of(self, factor: Factor) -> IntArray:
        """Return, for each row, the row that holds a factor's value."""
        if factor.is_baseline:
            return self.first
        rows = np.arange(len(self.previous))
        for _ in range(factor.lag):
            rows = np.where(rows < 0, -1, self.previous[rows])
        return rows

    def take(self, rows: IntArray) -> "EarlierRows":
        """Keep these rows, which must be all the rows of some people."""
        new_positions = np.full(len(self.previous), -1)
        new_positions[rows] = np.arange(len(rows))

        def renumbered(earlier: IntArray) -> IntArray:
            return np.where(earlier < 0, -1, new_positions[earlier])

        return EarlierRows(renumbered(self.previous[rows]), renumbered(self.first[rows]))


@dataclass(frozen=True, eq=False)
class Schedule:
    """The distinct ``times`` of a table's waves, in which ``lag()`` counts."""

    order: WaveOrder
    times: FloatArray

    @classmethod
    def read(cls, design: Design, declared: Sequence[Answer], formula: Formula) -> "Schedule":
        """Read the waves, and refuse those without an order. ``declared`` is any that is given."""
        function = "lag()" if any(factor.lag for factor in formula.predictors) else "baseline()"
        if design.wave is None:
            raise ValueError(
                f"The formula '{formula}' has {function}, which needs person= and wave= in the "
                "codebook."
            )
        order = WaveOrder.find(design, declared)
        if order is None:
            raise ValueError(
                f"The formula '{formula}' has {function}, but the waves "
                f"{listing(label[0] for label in design.wave.present)} have no known order. Make "
                f"{design.wave.names[0]!r} a number or a date, or list its waves in order, as in "
                f"categories={{{design.wave.names[0]!r}: [...]}}."
            )
        return cls(order, np.unique(order.times(design)))

    def earlier_rows(self, design: Design) -> EarlierRows:
        """Link the rows of a table.

        A new row at another time may follow one of the waves, but is never the wave before.
        """
        assert design.person is not None
        people = design.person.codes
        times = self.order.times(design)
        n_waves_before = np.searchsorted(self.times, times)
        is_known_wave = np.isin(times, self.times)
        order = np.lexsort((times, people))
        previous = np.full(len(times), -1)
        # The second pass links the known waves that have a row at another time between them.
        for rows in (order, order[is_known_wave[order]]):
            earlier, later = rows[:-1], rows[1:]
            is_same_person = people[later] == people[earlier]
            is_next_wave = n_waves_before[later] == n_waves_before[earlier] + 1
            follows = is_same_person & is_next_wave & is_known_wave[earlier]
            previous[later[follows]] = earlier[follows]

        first_of_person = np.full(len(design.person.labels), -1)
        at_first_wave = np.flatnonzero(times == self.times[0])
        first_of_person[people[at_first_wave]] = at_first_wave
        return EarlierRows(previous, first_of_person[people])
