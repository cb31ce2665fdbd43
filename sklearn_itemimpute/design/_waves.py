"""Few waves: turn a long table's scores into one row per person, and back."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import BoolArray, IntArray, is_number, listing, warn
from sklearn_itemimpute.design._design import (
    Design,
    may_be_background,
    never_varies,
    value_per_unit,
)
from sklearn_itemimpute.design._skip_rules import SkipRule
from sklearn_itemimpute.table import ScoreMatrix, Variable


@dataclass(frozen=True, eq=False)
class Waves:
    """The wide table's columns: first its items, then its covariates.

    Attributes
    ----------
    column : ndarray of shape (n_waves, n_variables)
        The wide column of each. One that belongs to the person has the same in every wave.
    is_personal : ndarray of shape (n_variables,)
    was_asked : ndarray of shape (n_waves, n_variables)
    """

    labels: list[tuple[Any, ...]]
    column: IntArray
    is_personal: BoolArray
    was_asked: BoolArray
    variables: tuple[Variable, ...]
    n_items: int

    @classmethod
    def learn(cls, data: ScoreMatrix, design: Design) -> "Waves":
        """Find the waves, and the columns that never vary within a person."""
        assert design.person is not None
        assert design.wave is not None
        labels, n_items = design.wave.present, len(data.items)
        waves = design.wave.among(labels)
        asked = [np.bincount(waves, ~np.isnan(each), len(labels)) > 0 for each in data.columns]
        personal = np.zeros(len(asked), dtype=bool)
        for index, scores in enumerate(data.columns):
            once = asked[index].sum() == 1 and may_be_background(data, index)
            personal[index] = never_varies(scores, design.person.codes, once_is_enough=once)
        column = np.zeros((len(labels), len(personal)), dtype=np.intp)
        variables: list[Variable] = []
        for part in (range(n_items), range(n_items, len(personal))):
            for wave, label in enumerate(labels):
                for index in part:
                    if wave and personal[index]:
                        column[wave, index] = column[0, index]
                        continue
                    variable, column[wave, index] = data.variables[index], len(variables)
                    name = variable.name if personal[index] else f"{variable.name} at {label[0]}"
                    variables.append(replace(variable, name=name, wave=wave, source=index))
        n_wide = int(column[:, :n_items].max()) + 1
        return cls(labels, column, personal, np.array(asked).T, tuple(variables), n_wide)

    def widen_rules(self, rules: Sequence[SkipRule]) -> list[SkipRule]:
        """Return the skip rules between the wide items."""
        return [
            rule._replace(
                question=int(column[rule.question]), follow_up=int(column[rule.follow_up])
            )
            for rule in rules
            for column in self.column
        ]

    def widen(
        self, data: ScoreMatrix, design: Design, people: IntArray, waves: IntArray
    ) -> tuple[ScoreMatrix, Design, list[tuple[IntArray, IntArray]]]:
        """Return the people's matrix and design, and where each item's missing values are in it.

        A wave without a row counts as unanswered.
        """
        n_people, n_items = people.max() + 1, len(data.items)
        values = np.full((n_people, len(self.variables)), np.nan, order="F")
        missing = np.zeros((n_people, self.n_items), dtype=bool, order="F")
        for index, scores in enumerate(data.columns):
            columns = self.column[:, index]
            if self.is_personal[index]:
                values[:, columns[0]] = value_per_unit(scores, people, n_people)
                if index < n_items:
                    missing[people[data.missing[:, index]], columns[0]] = True
                continue
            values[people, columns[waves]] = scores
            if index < n_items:
                missing[:, columns[self.was_asked[:, index]]] = True
                missing[people, columns[waves]] = data.missing[:, index]
        evidence = None
        if (given := data.follow_up_evidence) is not None:
            evidence, (rows, items) = np.zeros(missing.shape, dtype=given.dtype), given.nonzero()
            evidence[people[rows], self.column[waves[rows], items]] = given[rows, items]
        wide = ScoreMatrix(
            scores=values[:, : self.n_items],
            missing=missing & np.isnan(values[:, : self.n_items]),
            covariate_scores=values[:, self.n_items :],
            items=self.variables[: self.n_items],
            covariates=self.variables[self.n_items :],
            follow_up_evidence=evidence,
            weights=None
            if data.weights is None
            else np.bincount(people, data.weights) / np.bincount(people),
            scales={name: np.unique(self.column[:, items]) for name, items in data.scales.items()},
        )
        of_people = design[np.unique(people, return_index=True)[1]]
        if design.weight is not None:
            weight = np.bincount(people, design.weight) / np.bincount(people)
            of_people = replace(of_people, weight=weight)
        cells = [
            (people[rows], self.column[waves[rows], item])
            for item, rows in enumerate(data.missing_rows)
        ]
        return wide, of_people, cells

    def places(self, design: Design) -> tuple[IntArray, IntArray]:
        """Return each row's person and wave. One of an unseen wave is a person of its own."""
        assert design.person is not None
        assert design.wave is not None
        people, waves = design.person.codes.copy(), design.wave.among(self.labels)
        unseen = np.flatnonzero(waves >= len(self.labels))
        if len(unseen):
            new = design.wave[unseen]
            waves[unseen] = np.array(list(map(self._nearest, new.labels)))[new.codes]
            warn(
                f"Column {new.names[0]!r} has the wave "
                f"{listing(label[0] for label in new.present)}, which fit did not see. Such "
                "a row is filled from its own answers alone, as if it were of wave "
                f"{listing(self.labels[wave][0] for wave in np.unique(waves[unseen]))}."
            )
            people[unseen] = people.max() + 1 + np.arange(len(unseen))
        return np.unique(people, return_inverse=True)[1], waves

    def _nearest(self, label: tuple[Any, ...]) -> int:
        if all(is_number(each[0]) for each in [label, *self.labels]):
            return int(np.argmin([abs(each[0] - label[0]) for each in self.labels]))
        return len(self.labels) - 1
