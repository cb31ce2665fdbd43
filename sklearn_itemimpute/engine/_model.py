"""Run a method on a study: with a model per group, and one for what belongs to the clusters."""

import copy
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np
from sklearn.base import clone

from sklearn_itemimpute._utils import (
    BoolArray,
    Fill,
    FloatArray,
    IntArray,
    captured_warnings,
    combine,
    draw_seed,
    key_of,
    warn,
)
from sklearn_itemimpute.design import (
    Arrangement,
    Bounds,
    FilterQuestion,
    People,
    StudyEncoder,
    find_implied,
    unanswered_items,
    without_follow_ups,
)
from sklearn_itemimpute.engine._analysis_model import AnalysisModel
from sklearn_itemimpute.engine._analysis_plan import plan_analyses
from sklearn_itemimpute.engine._completions import Completions
from sklearn_itemimpute.engine._likelihood_ratio import LikelihoodRatio
from sklearn_itemimpute.table import ScoreMatrix

# Draws that break a bound or a skip rule are made again, at most this often.
_MAX_REDRAWS = 40
# Collapsed weights matter once they are those of this proportion of the incomplete people.
_TOLERATED_COLLAPSE = 0.02


class Method(Protocol):
    """What a study needs of an imputer. ``BaseItemImputer`` provides it."""

    fill: Fill

    def _prepare_matrix(self, data: ScoreMatrix) -> Any: ...

    def _fit(self, data: ScoreMatrix, shared: Any, rng: np.random.Generator) -> None: ...

    def _impute_matrix(self, data: ScoreMatrix, seed: int) -> list[FloatArray]: ...

    def _with_effects(self, data: ScoreMatrix, seed: int) -> ScoreMatrix: ...

    def _skewed_items(self) -> Collection[int]: ...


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

    def __init__(
        self, imputer: Method, encoder: StudyEncoder, arrangement: Arrangement, people: People
    ):
        self.arrangement, filters = arrangement, arrangement.filters
        self.everyone = PreparedSubmodel(imputer, people.data, filters)
        self.analyses: list[AnalysisModel] = []
        if encoder.layout.analyses and imputer.fill == "draw":
            self.analyses = plan_analyses(encoder, people, imputer._skewed_items())
        self.groups, self.unanswered, self.clusters = [], [], None
        for number, name in enumerate(arrangement.groups.names):
            members = people.data.take(np.flatnonzero(people.groups == number))
            if (weights := members.weights) is not None:
                members = replace(
                    members, weights=weights / weights.mean() if np.ptp(weights) else None
                )
            if len(arrangement.groups) > 1:
                members = replace(members, all_groups=(people.data, people.groups))
            self.unanswered.append(unanswered_items(members, people.data, name))
            with captured_warnings(quietly=True):  # The model of everyone has given these warnings.
                self.groups.append(PreparedSubmodel(clone(imputer), members, filters))
        if (columns := arrangement.cluster_columns) and columns.n_items:
            table = columns.table(people.data, people.groups, len(self.groups))
            with captured_warnings(quietly=True):
                self.clusters = PreparedSubmodel(clone(imputer), table, columns.filters(filters))

    def finish(
        self, imputer: Method, data: ScoreMatrix, seed: int, rng: np.random.Generator
    ) -> "StudyModel":
        """Do the rest, for one clone."""
        model = StudyModel(
            self.arrangement,
            self.everyone.finish(rng, imputer),
            [group.finish(rng) for group in self.groups],
            self.unanswered,
            self.clusters.finish(rng) if self.clusters else None,
            self.analyses,
        )
        return model.with_ratio(data, seed, rng) if self.analyses else model


@dataclass(frozen=True)
class StudyModel:
    """A study's fitted models.

    ``unanswered`` has, per group, the items that only others had. ``collapsed`` is the proportion
    of the incomplete people in ``fit`` for whom the ``ratio`` left hardly any choice.
    """

    arrangement: Arrangement
    everyone: Submodel
    groups: list[Submodel]
    unanswered: list[IntArray]
    clusters: Submodel | None
    analyses: Sequence[AnalysisModel]
    ratio: LikelihoodRatio | None = None
    collapsed: float = 0.0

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
        if self.ratio:
            return data.cached((self.ratio, seed), partial(self._choose, seed=seed), once=True)
        completed = np.empty(people.data.scores.shape, order="F")
        for number, rows, members in self._members(people, seed):
            scores = self._model(number).complete(members, seed)
            completed[rows] = self._add_unanswered(number, members, scores, seed)
        return [completed[cells] for cells in people.cells]

    def with_ratio(self, data: ScoreMatrix, seed: int, rng: np.random.Generator) -> "StudyModel":
        """Return the model that suits the analyses, fitted on this table."""
        completions = self._completions(data, seed)
        people, columns = completions.people, self.arrangement.cluster_columns
        hideable = np.zeros(people.data.scores.shape, dtype=bool)
        hideable[:, people.columns_of(np.arange(len(people.table)), completions.items)] = True
        hideable[:, columns.items if columns else []] = False
        ratio = LikelihoodRatio.fit(completions, hideable & ~np.isnan(people.data.scores), rng)
        imputed, collapsed = ratio.choose(completions, seed)
        data.cached((ratio, seed), lambda _: imputed)  # This table is usually imputed next.
        return replace(self, ratio=ratio, collapsed=collapsed)

    def _choose(self, data: ScoreMatrix, seed: int) -> list[FloatArray]:
        assert self.ratio is not None
        return self.ratio.choose(self._completions(data, seed), seed)[0]

    def _completions(self, data: ScoreMatrix, seed: int) -> Completions:
        people, groups = data.cached(self.arrangement, self.arrangement.people), []
        for number, rows, members in self._members(people, seed):
            # All completions of a person share the effects of their cluster.
            shares = members.clusters is not None and members.times is None
            placed = self._model(number).imputer._with_effects(members, seed) if shares else members
            groups.append(
                (number, rows, members, replace(placed, clusters=None) if shares else None)
            )

        def complete(chosen: IntArray, numbers: IntArray, hidden: BoolArray | None) -> FloatArray:
            completed = np.empty((len(chosen), len(people.data.items)), order="F")
            for number, rows, members, placed in groups:
                if len(among := np.flatnonzero(people.groups[chosen] == number)):
                    taken = np.searchsorted(rows, chosen[among]), numbers[among]
                    cells = None if hidden is None else hidden[rows]
                    part = _copies(placed or members, *taken, cells)
                    scores = self._model(number).complete(part, seed)
                    if self._unanswered(number).size:
                        part = _copies(members, *taken, cells)
                        scores = self._add_unanswered(number, part, scores, seed)
                    completed[among] = scores
            return completed

        return Completions(self.analyses, people, self.arrangement.filters, complete)

    def _members(self, people: People, seed: int) -> Iterator[tuple[int, IntArray, ScoreMatrix]]:
        """Yield each group's number, rows and people, once the clusters' own items are imputed."""
        known, columns = people.data, self.arrangement.cluster_columns
        if self.clusters and columns and known.missing[:, columns.items].any():
            table = columns.table(known, people.groups, len(self.groups))
            known = columns.copy_to_people(
                known, self.clusters.complete(table, key_of(seed, "clusters"))
            )
        for number in np.unique(people.groups):
            rows = np.flatnonzero(people.groups == number)
            yield (
                number,
                rows,
                known.cached(("group", number), partial(ScoreMatrix.take, rows=rows)),
            )

    def _model(self, group: int) -> Submodel:
        return [*self.groups, self.everyone][group]

    def _unanswered(self, group: int) -> IntArray:
        return [*self.unanswered, np.arange(0)][group]

    def _add_unanswered(
        self, group: int, members: ScoreMatrix, scores: FloatArray, seed: int
    ) -> FloatArray:
        """Impute again, from everyone's model, the items that only other groups answered."""
        if not len(items := self._unanswered(group)):
            return scores
        cells = members.missing & np.isin(np.arange(len(members.items)), items)
        rest = replace(members, scores=scores).hide(cells)
        return self.everyone.complete(rest, key_of(seed, "unanswered"))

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
            of_group = self._model(number).probabilities(members)
            if len(items := self._unanswered(number)):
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


def warn_of_collapsed_weights(models: Sequence[StudyModel]) -> None:
    """Warn if the clones often had hardly any completion that suits the analyses."""
    if (
        models
        and (proportion := np.mean([each.collapsed for each in models])) > _TOLERATED_COLLAPSE
    ):
        formulas = " and ".join(f"'{each.text}'" for each in models[0].analyses if each.text)
        warn(
            f"For {proportion:.0%} of the incomplete people, hardly any of the values that were "
            f"tried fit {formulas}, so its terms may still be too near 0. Compare its result with "
            "that of the complete cases. For a categorical moderator, use by= instead."
        )


def _copies(
    data: ScoreMatrix, rows: IntArray, numbers: IntArray, hidden: BoolArray | None
) -> ScoreMatrix:
    """Return these rows, each with the random numbers of its numbered copy."""
    part = (data if hidden is None else data.hide(data.missing | hidden)).take(rows)
    assert part.keys is not None
    part = replace(part, keys=combine(part.keys, numbers))
    if part.times is None or part.clusters is None or part.cluster_keys is None:
        return part
    people = part.clusters + (part.clusters.max() + 1) * (numbers - numbers.min())
    return replace(part, clusters=people, cluster_keys=combine(part.cluster_keys, numbers))
