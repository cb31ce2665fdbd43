"""Run a method on a study: with a model per group, and one for what belongs to the clusters."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np
from sklearn.base import clone

from sklearn_itemimpute._utils import Fill, FloatArray, IntArray, captured_warnings
from sklearn_itemimpute.study._arrangement import Arrangement, People
from sklearn_itemimpute.study._bounds import Bounds
from sklearn_itemimpute.study._groups import unanswered_items
from sklearn_itemimpute.study._skip_rules import (
    FilterQuestion,
    find_implied,
    without_follow_ups,
)
from sklearn_itemimpute.table import ScoreMatrix

# Draws that break a bound or a skip rule are made again, at most this often.
_MAX_REDRAWS = 40


class Method(Protocol):
    """What a study needs of an imputer. ``BaseItemImputer`` provides it."""

    fill: Fill

    def _prepare_matrix(self, data: ScoreMatrix) -> Any: ...

    def _fit(self, data: ScoreMatrix, shared: Any, rng: np.random.Generator) -> None: ...

    def _impute_matrix(self, data: ScoreMatrix, rng: np.random.Generator) -> list[FloatArray]: ...


@dataclass(frozen=True)
class Submodel:
    """An imputer that is fitted on one score matrix, and the rules that its values obey."""

    imputer: Method
    bounds: Bounds
    filters: Sequence[FilterQuestion]

    def complete(self, data: ScoreMatrix, rng: np.random.Generator) -> FloatArray:
        """Return the scores, with imputed values that keep the bounds and the skip rules."""
        data = self.bounds.relax(data)
        scores = data.completed(self.imputer._impute_matrix(data, rng))
        filters = list(zip(self.filters, find_implied(self.filters, data), strict=True))
        drawn = data.missing
        for _ in range(_MAX_REDRAWS if self.bounds.fill == "draw" else 0):
            # If a filter question is redrawn, so are the other values that were drawn with it.
            whole_rows = np.zeros(len(data), dtype=bool)
            for question, implied in filters:
                whole_rows |= drawn[:, question.item] & question.rejects(scores, data, implied, rng)
            drawn = drawn & (whole_rows[:, None] | self.bounds.rejects(scores))
            if not len(rows := np.flatnonzero(drawn.any(axis=1))):
                break
            if data.times is not None and data.clusters is not None:
                rows = np.flatnonzero(np.isin(data.clusters, data.clusters[rows]))  # Whole people.
            part = replace(data.take(rows), scores=scores[rows]).hide(drawn[rows])
            scores[rows] = part.completed(self.imputer._impute_matrix(part, rng))
        self.bounds.enforce(scores, data, rng)
        for question, implied in filters:
            question.enforce(scores, data, implied, self.bounds.items[question.item])
        return scores


class PreparedSubmodel:
    """The work on a submodel that no seed affects. It is done on the given imputer itself."""

    def __init__(self, imputer: Method, data: ScoreMatrix, filters: Sequence[FilterQuestion]):
        self.template, self.filters = imputer, filters
        self.bounds = Bounds(data.items, imputer.fill)
        self.data = self.bounds.relax(data)
        self.shared = imputer._prepare_matrix(self.data)

    def finish(self, rng: np.random.Generator, imputer: Method | None = None) -> Submodel:
        """Fit a copy of the template, or the given one."""
        imputer = copy.copy(self.template) if imputer is None else imputer
        imputer._fit(self.data, self.shared, rng)
        filters, implied = self.filters, find_implied(self.filters, self.data)
        if self.bounds.fill == "draw" and np.any(implied):
            plain = without_follow_ups(filters, self.data)
            drawn = plain.completed(imputer._impute_matrix(plain, rng))
            filters = [x.learn(self.data, y, drawn) for x, y in zip(filters, implied, strict=True)]
        return Submodel(copy.copy(imputer), self.bounds, filters)


class PreparedStudy:
    """The work on a study's models that no seed affects. The imputer is the model of everyone."""

    def __init__(self, imputer: Method, arrangement: Arrangement, people: People):
        self.arrangement, filters = arrangement, arrangement.filters
        self.everyone = PreparedSubmodel(imputer, people.data, filters)
        self.groups, self.unanswered, self.clusters = [], [], None
        for number, name in enumerate(arrangement.groups.names):
            members = people.data.take(np.flatnonzero(people.groups == number))
            self.unanswered.append(unanswered_items(members, people.data, name))
            with captured_warnings(quietly=True):  # The model of everyone has given these warnings.
                self.groups.append(PreparedSubmodel(clone(imputer), members, filters))
        if (columns := arrangement.cluster_columns) and columns.n_items:
            table = columns.table(people.data, people.groups, len(self.groups))
            with captured_warnings(quietly=True):
                self.clusters = PreparedSubmodel(clone(imputer), table, columns.filters(filters))

    def finish(self, imputer: Method, rng: np.random.Generator) -> "StudyModel":
        """Do the rest, for one clone."""
        return StudyModel(
            self.arrangement,
            self.everyone.finish(rng, imputer),
            [group.finish(rng) for group in self.groups],
            self.unanswered,
            self.clusters.finish(rng) if self.clusters else None,
        )


@dataclass(frozen=True)
class StudyModel:
    """A study's fitted models. ``unanswered`` has, per group, the items that only others had."""

    arrangement: Arrangement
    everyone: Submodel
    groups: list[Submodel]
    unanswered: list[IntArray]
    clusters: Submodel | None

    @property
    def imputers(self) -> dict[str, Any]:
        """The imputers of the rows seen in ``fit``, by name."""
        named = dict(zip(self.arrangement.groups.names, self.groups, strict=True))
        return {name: model.imputer for name, model in (named or {"": self.everyone}).items()}

    def impute(self, data: ScoreMatrix, rng: np.random.Generator) -> list[FloatArray]:
        """Return, for each of the table's items, the scores for its missing values."""
        if not data.missing.any():
            return [np.empty(0) for _ in data.items]
        people = data.cached(self.arrangement, self.arrangement.people)
        known, columns = people.data, self.arrangement.cluster_columns
        if self.clusters and columns and known.missing[:, columns.items].any():
            table = columns.table(known, people.groups, len(self.groups))
            known = columns.copy_to_people(known, self.clusters.complete(table, rng))
        completed = np.empty(known.scores.shape, order="F")
        for number in np.unique(people.groups):
            rows = np.flatnonzero(people.groups == number)
            members = known.cached(("group", number), partial(ScoreMatrix.take, rows=rows))
            scores = [*self.groups, self.everyone][number].complete(members, rng)
            if number < len(self.groups) and len(items := self.unanswered[number]):
                cells = members.missing & np.isin(np.arange(len(members.items)), items)
                scores = self.everyone.complete(replace(members, scores=scores).hide(cells), rng)
            completed[rows] = scores
        return [completed[cells] for cells in people.cells]
