"""Few waves: turn a long table's scores into one row per person, and back."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import BoolArray, FloatArray, IntArray, is_number, listing, warn
from sklearn_itemimpute.design._design import may_be_background, never_varies, value_per_unit
from sklearn_itemimpute.design._skip_rules import SkipRule
from sklearn_itemimpute.table import Design, ScoreMatrix, Variable


@dataclass(frozen=True, eq=False)
class Waves:
    """The wide table's columns: first its items, then its covariates.

    Attributes
    ----------
    column : ndarray of shape (n_waves, n_variables)
        The wide column of each. One that belongs to the person has the same in every wave.
    is_personal : ndarray of shape (n_variables,)
        Whether it belongs to the person, and so never varies between waves.
    was_asked : ndarray of shape (n_waves, n_variables)
        Whether anyone answered it in that wave.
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
        labels = design.wave.present
        waves = design.wave.among(labels)
        n_items = len(data.items)
        n_variables = len(data.variables)

        was_asked = np.zeros((len(labels), n_variables), dtype=bool)
        is_personal = np.zeros(n_variables, dtype=bool)
        for index, scores in enumerate(data.columns):
            was_asked[:, index] = np.bincount(waves, ~np.isnan(scores), len(labels)) > 0
            is_background = was_asked[:, index].sum() == 1 and may_be_background(data, index)
            is_personal[index] = never_varies(
                scores, design.person.codes, once_is_enough=is_background
            )

        column = np.zeros((len(labels), n_variables), dtype=np.intp)
        variables: list[Variable] = []
        for indices in (range(n_items), range(n_items, n_variables)):
            for wave, label in enumerate(labels):
                for index in indices:
                    if wave > 0 and is_personal[index]:
                        column[wave, index] = column[0, index]
                        continue
                    column[wave, index] = len(variables)
                    variable = data.variables[index]
                    name = variable.name if is_personal[index] else f"{variable.name} at {label[0]}"
                    variables.append(replace(variable, name=name, wave=wave, source=index))
        return cls(
            labels=labels,
            column=column,
            is_personal=is_personal,
            was_asked=was_asked,
            variables=tuple(variables),
            n_items=int(column[:, :n_items].max()) + 1,
        )

    def widen_rules(self, rules: Sequence[SkipRule]) -> list[SkipRule]:
        """Return the skip rules between the wide items."""
        wide_rules = []
        for rule in rules:
            for column in self.column:
                question = int(column[rule.question])
                follow_up = int(column[rule.follow_up])
                wide_rules.append(rule._replace(question=question, follow_up=follow_up))
        return wide_rules

    def widen(
        self, data: ScoreMatrix, design: Design, people: IntArray, waves: IntArray
    ) -> tuple[ScoreMatrix, Design, list[tuple[IntArray, IntArray]]]:
        """Return the people's matrix and design, and where each item's missing values are in it.

        A wave without a row counts as unanswered.
        """
        values, missing = self._wide_scores(data, people, waves)
        scores = values[:, : self.n_items]
        evidence = None
        if data.follow_up_evidence is not None:
            evidence = np.zeros(missing.shape, dtype=data.follow_up_evidence.dtype)
            rows, items = data.follow_up_evidence.nonzero()
            columns = self.column[waves[rows], items]
            evidence[people[rows], columns] = data.follow_up_evidence[rows, items]
        wide = ScoreMatrix(
            scores=scores,
            missing=missing & np.isnan(scores),
            covariate_scores=values[:, self.n_items :],
            items=self.variables[: self.n_items],
            covariates=self.variables[self.n_items :],
            follow_up_evidence=evidence,
            weights=_mean_per_person(data.weights, people),
            scales={name: np.unique(self.column[:, items]) for name, items in data.scales.items()},
        )
        _, first_rows = np.unique(people, return_index=True)
        wide_design = replace(design[first_rows], weight=_mean_per_person(design.weight, people))
        cells = [
            (people[rows], self.column[waves[rows], item])
            for item, rows in enumerate(data.missing_rows)
        ]
        return wide, wide_design, cells

    def positions(self, design: Design) -> tuple[IntArray, IntArray]:
        """Return each row's person and wave. One of an unseen wave is a person of its own."""
        assert design.person is not None
        assert design.wave is not None
        people = design.person.codes.copy()
        waves = design.wave.among(self.labels)
        unseen = np.flatnonzero(waves >= len(self.labels))
        if len(unseen):
            new = design.wave[unseen]
            nearest = np.array([self._nearest(label) for label in new.labels])
            waves[unseen] = nearest[new.codes]
            warn(
                f"Column {new.names[0]!r} has the wave "
                f"{listing(label[0] for label in new.present)}, which fit did not see. Such "
                "a row is filled from its own answers alone, as if it were of wave "
                f"{listing(self.labels[wave][0] for wave in np.unique(waves[unseen]))}."
            )
            people[unseen] = people.max() + 1 + np.arange(len(unseen))
        _, people = np.unique(people, return_inverse=True)
        return people, waves

    def _wide_scores(
        self, data: ScoreMatrix, people: IntArray, waves: IntArray
    ) -> tuple[FloatArray, BoolArray]:
        """Return the wide columns, and the items' cells that some row lacks or that have no row."""
        n_people = people.max() + 1
        values = np.full((n_people, len(self.variables)), np.nan, order="F")
        missing = np.zeros((n_people, self.n_items), dtype=bool, order="F")
        for index, scores in enumerate(data.columns):
            columns = self.column[:, index]
            is_item = index < len(data.items)
            if self.is_personal[index]:
                values[:, columns[0]] = value_per_unit(scores, people, n_people)
                if is_item:
                    missing[people[data.missing[:, index]], columns[0]] = True
            else:
                values[people, columns[waves]] = scores
                if is_item:
                    missing[:, columns[self.was_asked[:, index]]] = True
                    missing[people, columns[waves]] = data.missing[:, index]
        return values, missing

    def _nearest(self, label: tuple[Any, ...]) -> int:
        """Return the nearest wave that ``fit`` saw, or the last if the labels are no numbers."""
        time = label[0]
        known_times = [known[0] for known in self.labels]
        if is_number(time) and all(is_number(known) for known in known_times):
            return int(np.argmin([abs(known - time) for known in known_times]))
        return len(self.labels) - 1


def _mean_per_person(weights: FloatArray | None, people: IntArray) -> FloatArray | None:
    if weights is None:
        return None
    return np.bincount(people, weights) / np.bincount(people)
