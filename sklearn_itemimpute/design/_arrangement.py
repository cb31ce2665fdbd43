"""Arrange a study's rows as the people that a method sees."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import IntArray, combine
from sklearn_itemimpute.design._clusters import ClusterColumns
from sklearn_itemimpute.design._design import Design
from sklearn_itemimpute.design._groups import Groups
from sklearn_itemimpute.design._occasions import (
    Occasions,
    has_many_waves,
    is_too_wide,
    warn_of_many_waves,
)
from sklearn_itemimpute.design._skip_rules import (
    FilterQuestion,
    SkipRule,
    filter_questions,
    with_implied_answers,
)
from sklearn_itemimpute.design._waves import Waves
from sklearn_itemimpute.design._weights import MAX_STRATA, with_strata, with_weights
from sklearn_itemimpute.table import ScoreMatrix


@dataclass(frozen=True, eq=False)
class People:
    """A row per person or occasion, its group, and where the table's missing values are.

    Attributes
    ----------
    table, design
        The rows of the table that are used, and their design.
    places : ndarray of shape (n_table_rows,)
        Each one's row in ``data``.
    columns : (ndarray of shape (n_waves, n_variables), ndarray of shape (n_table_rows,)) or None
        If the waves stand side by side there: each wave's columns, and each row's wave.
    """

    data: ScoreMatrix
    groups: IntArray
    cells: list[tuple[IntArray, Any]]
    table: ScoreMatrix
    design: Design
    places: IntArray
    columns: tuple[IntArray, IntArray] | None

    def columns_of(self, rows: IntArray, items: IntArray) -> IntArray:
        """Return where in ``data`` these items of these rows of the table are."""
        return items if self.columns is None else self.columns[0][:, items][self.columns[1][rows]]

    @cached_property
    def units(self) -> IntArray:
        """The person of each of the table's rows, numbered from 0."""
        if self.data.times is None or self.design.person is None:
            return self.places
        return np.unique(self.design.person.codes, return_inverse=True)[1]

    @cached_property
    def in_order(self) -> IntArray:
        """The table's rows, by person and then by wave."""
        waves = self.design.wave.codes if self.design.wave else self.units
        return np.lexsort((waves, self.units))

    @cached_property
    def unit_keys(self) -> IntArray:
        """What each person's random numbers depend on."""
        keys = self.data.keys if self.data.times is None else self.data.cluster_keys
        assert keys is not None
        return keys[self.places[np.unique(self.units, return_index=True)[1]]]


@dataclass(frozen=True, eq=False)
class Arrangement:
    """The design that ``fit`` saw, as far as the method uses it. All clones share it."""

    waves: Waves | None
    occasions: Occasions | None
    groups: Groups
    clusters: list[tuple[Any, ...]]
    strata: list[tuple[Any, ...]]
    uses_weights: bool
    strata_are_clusters: bool
    filters: Sequence[FilterQuestion]
    cluster_columns: ClusterColumns | None = None

    @classmethod
    def learn(
        cls,
        table: ScoreMatrix,
        rules: Sequence[SkipRule],
        *,
        clusters: bool,
        weights: bool,
        occasions: bool,
    ) -> tuple["Arrangement", People]:
        """Return it, and the people to learn from. The flags say what the method can model."""
        data, design = _used_rows(table)
        if not len(data):
            raise ValueError(
                "Nobody has as many answers as min_answered= asks. Lower it: an int is a count of "
                "items, and a float a proportion."
            )
        strata = design.stratum.present if design.stratum and weights else []
        as_clusters = len(strata) > MAX_STRATA and design.cluster is None
        units = design.stratum if as_clusters else design.cluster
        waves = over_time = None
        if design.wave and has_many_waves(data, design):
            over_time = Occasions.learn(design) if occasions else None
            warn_of_many_waves(design, is_able=occasions, is_stationary=over_time is not None)
        if over_time:
            units = design.person
        elif design.wave and not is_too_wide(data, design):
            waves = Waves.learn(data, design)
        items = waves.variables[: waves.n_items] if waves else data.items
        filters = filter_questions(waves.widen_rules(rules) if waves else rules, items)
        arrangement = cls(
            waves,
            over_time,
            Groups.learn(design.by),
            units.present if units and (clusters or over_time) else [],
            strata if len(strata) <= MAX_STRATA else [],
            design.weight is not None and weights,
            as_clusters,
            filters,
        )
        people = arrangement._arrange(data, design)
        arrangement.groups.require_enough_people(people.data, people.groups)
        columns = ClusterColumns.find(people.data, filters)
        # Implied answers are not learnt from: often only one side can be implied.
        known = replace(people, data=columns.share_known(people.data)) if columns else people
        return replace(arrangement, cluster_columns=columns), known

    def people(self, table: ScoreMatrix) -> People:
        """Arrange a table's rows, and fill in the missing values that follow from the design."""
        people = self._arrange(*_used_rows(table))
        known = with_implied_answers(self.filters, people.data)
        if self.cluster_columns:
            known = self.cluster_columns.share_known(known)
        return replace(people, data=known)

    def _arrange(self, data: ScoreMatrix, design: Design) -> People:
        cells: list[tuple[IntArray, Any]] = [(x, item) for item, x in enumerate(data.missing_rows)]
        table, of_rows, places, columns = data, design, np.arange(len(data)), None
        if self.waves:
            places, waves = self.waves.places(design)
            data, design, cells = self.waves.widen(data, design, places, waves)
            columns = self.waves.column, waves
        units = design.stratum if self.strata_are_clusters else design.cluster
        if self.occasions:
            data, units = self.occasions.arrange(data, design), design.person
        if self.clusters and units:
            data = replace(data, clusters=units.among(self.clusters), cluster_keys=units.hashes())
        if self.strata and design.stratum:
            data = with_strata(data, design.stratum, self.strata)
        if self.uses_weights:
            data = with_weights(data, design.weight)
        labels = np.zeros(len(data), dtype=np.uint64)
        for keys in filter(
            None, [design.by, design.cluster, design.person, None if self.waves else design.wave]
        ):
            labels = combine(labels, keys.hashes())
        groups = self.groups.assign(design.by, len(data))
        return People(data.with_keys(labels), groups, cells, table, of_rows, places, columns)


def _used_rows(data: ScoreMatrix) -> tuple[ScoreMatrix, Design]:
    design, left_out = data.study.design, data.study.left_out
    if not left_out.any():
        return replace(data, study=None), design
    rows = np.flatnonzero(~left_out)
    return data.take(rows), design[rows]
