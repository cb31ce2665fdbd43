"""Arrange a study's rows as the people that a method sees."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import IntArray, combine
from sklearn_itemimpute.design._clusters import ClusterColumns
from sklearn_itemimpute.design._filter_questions import (
    FilterQuestion,
    filter_questions,
    with_implied_answers,
)
from sklearn_itemimpute.design._groups import Groups
from sklearn_itemimpute.design._occasions import (
    Occasions,
    has_many_waves,
    is_too_wide,
    warn_of_many_waves,
)
from sklearn_itemimpute.design._skip_rules import SkipRule
from sklearn_itemimpute.design._waves import Waves
from sklearn_itemimpute.design._weights import MAX_STRATA, with_strata, with_weights
from sklearn_itemimpute.table import Design, Keys, ScoreMatrix


@dataclass(frozen=True, eq=False)
class People:
    """A row per person or occasion, its group, and where the table's missing values are.

    Attributes
    ----------
    cells : list of (rows, columns)
        For each item of the table, where its missing values are in ``data``.
    table, design
        The rows of the table that are used, and their design.
    positions : ndarray of shape (n_table_rows,)
        Each one's row in ``data``.
    columns : (ndarray of shape (n_waves, n_variables), ndarray of shape (n_table_rows,)) or None
        If the waves stand side by side there: each wave's columns, and each row's wave.
    """

    data: ScoreMatrix
    groups: IntArray
    cells: list[tuple[IntArray, Any]]
    table: ScoreMatrix
    design: Design
    positions: IntArray
    columns: tuple[IntArray, IntArray] | None

    def columns_of(self, rows: IntArray, items: IntArray) -> IntArray:
        """Return where in ``data`` these items of these rows of the table are."""
        if self.columns is None:
            return items
        columns_by_wave, wave_of_row = self.columns
        return columns_by_wave[:, items][wave_of_row[rows]]

    @cached_property
    def units(self) -> IntArray:
        """The person of each of the table's rows, numbered from 0."""
        if self.data.times is None or self.design.person is None:
            return self.positions
        _, units = np.unique(self.design.person.codes, return_inverse=True)
        return units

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
        _, first_rows = np.unique(self.units, return_index=True)
        return keys[self.positions[first_rows]]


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
        waves, learnt_occasions = _learn_time(data, design, can_model_occasions=occasions)
        if waves:
            filters = filter_questions(waves.widen_rules(rules), waves.variables[: waves.n_items])
        else:
            filters = filter_questions(rules, data.items)

        strata = design.stratum.present if design.stratum and weights else []
        has_many_strata = len(strata) > MAX_STRATA
        strata_are_clusters = has_many_strata and design.cluster is None
        units = _cluster_keys(design, learnt_occasions, strata_are_clusters=strata_are_clusters)
        models_units = clusters or learnt_occasions is not None
        arrangement = cls(
            waves=waves,
            occasions=learnt_occasions,
            groups=Groups.learn(design.by),
            clusters=units.present if units and models_units else [],
            strata=[] if has_many_strata else strata,
            uses_weights=design.weight is not None and weights,
            strata_are_clusters=strata_are_clusters,
            filters=filters,
        )

        people = arrangement._arrange(data, design)
        arrangement.groups.require_enough_people(people.data, people.groups)
        cluster_columns = ClusterColumns.find(people.data, filters)
        # Implied answers are not learnt from: often only one side can be implied.
        if cluster_columns:
            people = replace(people, data=cluster_columns.share_known(people.data))
        return replace(arrangement, cluster_columns=cluster_columns), people

    def people(self, table: ScoreMatrix) -> People:
        """Arrange a table's rows, and fill in the missing values that follow from the design."""
        data, design = _used_rows(table)
        people = self._arrange(data, design)
        known = with_implied_answers(self.filters, people.data)
        if self.cluster_columns:
            known = self.cluster_columns.share_known(known)
        return replace(people, data=known)

    def _arrange(self, table: ScoreMatrix, table_design: Design) -> People:
        cells: list[tuple[IntArray, Any]]
        if self.waves:
            positions, waves = self.waves.positions(table_design)
            data, design, cells = self.waves.widen(table, table_design, positions, waves)
            columns = (self.waves.column, waves)
        else:
            positions = np.arange(len(table))
            data = table
            design = table_design
            cells = [(rows, item) for item, rows in enumerate(table.missing_rows)]
            columns = None
        data = self._with_design(data, design)
        groups = self.groups.assign(design.by, len(data))
        return People(
            data=data.with_keys(self._hash_design(design, len(data))),
            groups=groups,
            cells=cells,
            table=table,
            design=table_design,
            positions=positions,
            columns=columns,
        )

    def _with_design(self, data: ScoreMatrix, design: Design) -> ScoreMatrix:
        """Add the times, clusters, strata and weights that the method uses."""
        if self.occasions:
            data = self.occasions.arrange(data, design)
        units = _cluster_keys(design, self.occasions, strata_are_clusters=self.strata_are_clusters)
        if self.clusters and units:
            data = replace(data, clusters=units.among(self.clusters), cluster_keys=units.hashes())
        if self.strata and design.stratum:
            data = with_strata(data, design.stratum, self.strata)
        if self.uses_weights:
            data = with_weights(data, design.weight)
        return data

    def _hash_design(self, design: Design, n_rows: int) -> IntArray:
        """Return a hash of where each row stands in the study. Its random numbers depend on it."""
        identifiers = [design.by, design.cluster, design.person]
        if not self.waves:
            identifiers.append(design.wave)
        hashes = np.zeros(n_rows, dtype=np.uint64)
        for keys in identifiers:
            if keys is not None:
                hashes = combine(hashes, keys.hashes())
        return hashes


def _learn_time(
    data: ScoreMatrix, design: Design, *, can_model_occasions: bool
) -> tuple[Waves | None, Occasions | None]:
    """Return waves that stand side by side, or occasions that keep their rows, or neither."""
    if design.wave is None:
        return None, None
    if has_many_waves(data, design):
        occasions = Occasions.learn(design) if can_model_occasions else None
        warn_of_many_waves(design, is_able=can_model_occasions, is_stationary=occasions is not None)
        if occasions:
            return None, occasions
    if is_too_wide(data, design):
        return None, None
    return Waves.learn(data, design), None


def _cluster_keys(
    design: Design, occasions: Occasions | None, *, strata_are_clusters: bool
) -> Keys | None:
    """Return the design column that the method sees as its clusters."""
    if occasions:
        return design.person
    if strata_are_clusters:
        return design.stratum
    return design.cluster


def _used_rows(data: ScoreMatrix) -> tuple[ScoreMatrix, Design]:
    """Return the rows that ``min_answered`` does not leave out, and their design."""
    assert data.study is not None
    design = data.study.design
    left_out = data.study.left_out
    if not left_out.any():
        return replace(data, study=None), design
    rows = np.flatnonzero(~left_out)
    return data.take(rows), design[rows]
