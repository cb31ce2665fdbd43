"""Run a method on a study: with a model per group, and one for what belongs to the clusters."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np
from sklearn.base import clone

from sklearn_itemimpute._utils import (
    Fill,
    FloatArray,
    IntArray,
    captured_warnings,
    draw_seed,
    key_of,
)
from sklearn_itemimpute.study._arrangement import Arrangement, People
from sklearn_itemimpute.study._bounds import Bounds
from sklearn_itemimpute.study._groups import unanswered_items
from sklearn_itemimpute.study._skip_rules import FilterQuestion, find_implied, without_follow_ups
from sklearn_itemimpute.table import ScoreMatrix

# Draws that break a bound or a skip rule are made again, at most this often.
_MAX_REDRAWS = 40


class Method(Protocol):
    """What a study needs of an imputer. ``BaseItemImputer`` provides it."""

    fill: Fill

    def _prepare_matrix(self, data: ScoreMatrix) -> Any: ...

    def _fit(self, data: ScoreMatrix, shared: Any, rng: np.random.Generator) -> None: ...

    def _impute_matrix(self, data: ScoreMatrix, seed: int) -> list[FloatArray]: ...


@dataclass(frozen=True)
class Submodel:
    """An imputer that is fitted on one score matrix, and the rules that its values obey."""

    imputer: Method
    bounds: Bounds
    filters: Sequence[FilterQuestion]

    def complete(self, data: ScoreMatrix, seed: int) -> FloatArray:
        """Return the scores, with imputed values that keep the bounds and the skip rules."""
        data = self.bounds.relax(data)
        scores = data.completed(self.imputer._impute_matrix(data, seed))
        filters = list(zip(self.filters, find_implied(self.filters, data), strict=True))
        drawn = data.missing
        for turn in range(_MAX_REDRAWS if self.bounds.fill == "draw" else 0):
            # If a filter question is redrawn, so are the other values that were drawn with it.
            whole_rows = np.zeros(len(data), dtype=bool)
            for number, (question, implied) in enumerate(filters):
                rejected = question.rejects(scores, data, implied, key_of(seed, turn, number))
                whole_rows |= drawn[:, question.item] & rejected
            drawn = drawn & (whole_rows[:, None] | self.bounds.rejects(scores))
            if not len(rows := np.flatnonzero(drawn.any(axis=1))):
                break
            if data.times is not None and data.clusters is not None:
                rows = np.flatnonzero(np.isin(data.clusters, data.clusters[rows]))  # Whole people.
            part = replace(data.take(rows), scores=scores[rows]).hide(drawn[rows])
            scores[rows] = part.completed(
                self.imputer._impute_matrix(part, key_of(seed, "again", turn))
            )
        self.bounds.enforce(scores, data, seed)
        for question, implied in filters:
            question.enforce(scores, data, implied, self.bounds.items[question.item])
        return scores

    def probabilities(self, data: ScoreMatrix) -> list[FloatArray]:
        """Return each item's probabilities by row and level, within the bounds and skip rules."""
        imputer: Any = self.imputer
        allowed = [np.tile(self.bounds.allows(x), (len(data), 1)) for x in data.items]
        for question, implied in zip(self.filters, find_implied(self.filters, data), strict=True):
            allowed[question.item] *= question.likelihoods(data, implied)
        results = []
        for item, found in enumerate(imputer._probabilities(data)):
            # A level that the model has never seen can still be the only one that is allowed.
            found = (found + 1e-12) * allowed[item][data.missing_rows[item]]
            results.append(1.0 * (data.scores[:, [item]] == data.items[item].levels))
            results[-1][data.missing_rows[item]] = found / found.sum(axis=1, keepdims=True).clip(
                1e-300
            )
        return results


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
            drawn = plain.completed(imputer._impute_matrix(plain, draw_seed(rng)))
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

    def impute(self, data: ScoreMatrix, seed: int) -> list[FloatArray]:
        """Return, for each of the table's items, the scores for its missing values."""
        if not data.missing.any():
            return [np.empty(0) for _ in data.items]
        people = data.cached(self.arrangement, self.arrangement.people)
        known, columns = people.data, self.arrangement.cluster_columns
        if self.clusters and columns and known.missing[:, columns.items].any():
            table = columns.table(known, people.groups, len(self.groups))
            known = columns.copy_to_people(
                known, self.clusters.complete(table, key_of(seed, "clusters"))
            )
        completed = np.empty(known.scores.shape, order="F")
        for number in np.unique(people.groups):
            rows = np.flatnonzero(people.groups == number)
            members = known.cached(("group", number), partial(ScoreMatrix.take, rows=rows))
            scores = [*self.groups, self.everyone][number].complete(members, seed)
            if number < len(self.groups) and len(items := self.unanswered[number]):
                cells = members.missing & np.isin(np.arange(len(members.items)), items)
                rest = replace(members, scores=scores).hide(cells)
                scores = self.everyone.complete(rest, key_of(seed, "unanswered"))
            completed[rows] = scores
        return [completed[cells] for cells in people.cells]

    def probabilities(self, data: ScoreMatrix) -> list[FloatArray]:
        """Return, for each of the table's items, its levels' probabilities in its missing rows."""
        results = [
            np.zeros((len(x), len(y.levels)))
            for x, y in zip(data.missing_rows, data.items, strict=True)
        ]
        if not data.missing.any():
            return results
        people = self.arrangement.people(data)
        found = [np.zeros((len(people.data), len(item.levels))) for item in people.data.items]
        for number in np.unique(people.groups):
            rows = np.flatnonzero(people.groups == number)
            members = people.data.take(rows)
            of_group = [*self.groups, self.everyone][number].probabilities(members)
            if number < len(self.groups) and len(items := self.unanswered[number]):
                of_everyone = self.everyone.probabilities(members)
                of_group = [of_everyone[x] if x in items else y for x, y in enumerate(of_group)]
            for whole, part in zip(found, of_group, strict=True):
                whole[rows] = part
        if self.clusters and (columns := self.arrangement.cluster_columns):
            table = columns.table(people.data, people.groups, len(self.groups))
            places = np.unique(np.asarray(people.data.clusters), return_inverse=True)[1]
            for item, part in zip(columns.items, self.clusters.probabilities(table), strict=False):
                found[item] = part[places]
        for result, (rows, items) in zip(results, people.cells, strict=True):
            for item in np.unique(items):
                chosen = np.broadcast_to(items == item, rows.shape)
                result[chosen] = found[item][rows[chosen]]
        return results
