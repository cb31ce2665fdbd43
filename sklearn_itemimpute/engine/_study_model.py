"""Run a method on a study: with a model per group, and one for what belongs to the clusters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sklearn_itemimpute._utils import BoolArray, FloatArray, IntArray, combine, key_of
from sklearn_itemimpute.design import Arrangement, People
from sklearn_itemimpute.engine._analysis_model import AnalysisModel
from sklearn_itemimpute.engine._completions import Completions
from sklearn_itemimpute.engine._likelihood_ratio import LikelihoodRatio
from sklearn_itemimpute.engine._submodel import Submodel
from sklearn_itemimpute.table import ScoreMatrix


class GroupModel(NamedTuple):
    """A group's submodel, and the items that it leaves to the model of everyone."""

    submodel: Submodel
    unanswered: IntArray


class _Members(NamedTuple):
    """The people of one group in some table: their ``rows`` among all people, and their scores."""

    group: int
    rows: IntArray
    data: ScoreMatrix


@dataclass(frozen=True, eq=False)
class StudyModel:
    """One imputation's models of a study.

    Attributes
    ----------
    everyone : Submodel
        It serves a study without groups, and the groups that ``fit`` did not see.
    clusters : Submodel or None
        That of the items that belong to a whole cluster.
    ratio : LikelihoodRatio or None
        It chooses the completions that suit the declared ``analyses``.
    collapsed : float
        The proportion of the incomplete people in ``fit`` for whom that left hardly any choice.
    """

    arrangement: Arrangement
    everyone: Submodel
    groups: Sequence[GroupModel]
    clusters: Submodel | None
    analyses: Sequence[AnalysisModel]
    ratio: LikelihoodRatio | None = None
    collapsed: float = 0.0

    def impute(self, data: ScoreMatrix, seed: int) -> list[FloatArray]:
        """Return, for each of the table's items, the scores for its missing values."""
        if not data.missing.any():
            return [np.empty(0) for _ in data.items]
        if self.ratio:
            return data.cached((self.ratio, seed), partial(self._resample, seed=seed), once=True)
        people = data.cached(self.arrangement, self.arrangement.people)
        completed = np.empty(people.data.scores.shape, order="F")
        for members in self._split_groups(people, seed):
            model = self._model_of(members.group)
            scores = model.submodel.complete(members.data, seed)
            if len(model.unanswered):
                scores = self._add_unanswered(model.unanswered, members.data, scores, seed)
            completed[members.rows] = scores
        return [completed[cells] for cells in people.cells]

    def with_ratio(self, data: ScoreMatrix, seed: int, rng: np.random.Generator) -> "StudyModel":
        """Return the model that suits the analyses, fitted on this table."""
        completions = self._completions(data, seed)
        people = completions.people
        all_rows = np.arange(len(people.table))
        hideable = np.zeros(people.data.scores.shape, dtype=bool)
        hideable[:, people.columns_of(all_rows, completions.items)] = True
        if self.arrangement.cluster_columns:
            hideable[:, self.arrangement.cluster_columns.items] = False
        ratio = LikelihoodRatio.fit(completions, hideable & ~np.isnan(people.data.scores), rng)
        imputed, collapsed = ratio.choose(completions, seed)
        data.cached((ratio, seed), lambda _: imputed)  # This table is usually imputed next.
        return replace(self, ratio=ratio, collapsed=collapsed)

    def probabilities(self, data: ScoreMatrix) -> list[FloatArray]:
        """Return, for each of the table's items, its levels' probabilities in its missing rows."""
        results = [
            np.zeros((len(rows), len(item.levels)))
            for rows, item in zip(data.missing_rows, data.items, strict=True)
        ]
        if not data.missing.any():
            return results
        people = self.arrangement.people(data)
        by_column = self._probabilities_of_people(people)
        for result, (rows, columns) in zip(results, people.cells, strict=True):
            for column in np.unique(columns):
                is_chosen = np.broadcast_to(columns == column, rows.shape)
                result[is_chosen] = by_column[column][rows[is_chosen]]
        return results

    def _model_of(self, group: int) -> GroupModel:
        if group < len(self.groups):
            return self.groups[group]
        return GroupModel(self.everyone, unanswered=np.arange(0))

    def _split_groups(self, people: People, seed: int) -> list[_Members]:
        """Return each group's people, once the clusters' own items are imputed."""
        known = people.data
        columns = self.arrangement.cluster_columns
        if self.clusters and columns and known.missing[:, columns.items].any():
            table = columns.table(known, people.groups, len(self.groups))
            completed = self.clusters.complete(table, key_of(seed, "clusters"))
            known = columns.copy_to_people(known, completed)
        groups = []
        for group in np.unique(people.groups):
            rows = np.flatnonzero(people.groups == group)
            data = known.cached(("group", group), partial(ScoreMatrix.take, rows=rows))
            groups.append(_Members(group, rows, data))
        return groups

    def _add_unanswered(
        self, items: IntArray, members: ScoreMatrix, scores: FloatArray, seed: int
    ) -> FloatArray:
        """Impute again, from everyone's model, the items that only other groups answered."""
        cells = members.missing & np.isin(np.arange(len(members.items)), items)
        rest = replace(members, scores=scores).hide(cells)
        return self.everyone.complete(rest, key_of(seed, "unanswered"))

    def _resample(self, data: ScoreMatrix, seed: int) -> list[FloatArray]:
        assert self.ratio is not None
        imputed, _ = self.ratio.choose(self._completions(data, seed), seed)
        return imputed

    def _completions(self, data: ScoreMatrix, seed: int) -> Completions:
        """Return what proposes any number of completions of each person."""
        people = data.cached(self.arrangement, self.arrangement.people)
        groups = self._split_groups(people, seed)
        with_effects = [self._with_cluster_effects(members, seed) for members in groups]

        def complete(chosen: IntArray, numbers: IntArray, hidden: BoolArray | None) -> FloatArray:
            completed = np.empty((len(chosen), len(people.data.items)), order="F")
            for members, placed in zip(groups, with_effects, strict=True):
                in_group = np.flatnonzero(people.groups[chosen] == members.group)
                if not len(in_group):
                    continue
                copies_of = partial(
                    _copies,
                    rows=np.searchsorted(members.rows, chosen[in_group]),
                    numbers=numbers[in_group],
                    hidden=None if hidden is None else hidden[members.rows],
                )
                model = self._model_of(members.group)
                scores = model.submodel.complete(copies_of(placed), seed)
                if len(model.unanswered):
                    copies = copies_of(members.data)
                    scores = self._add_unanswered(model.unanswered, copies, scores, seed)
                completed[in_group] = scores
            return completed

        return Completions(self.analyses, people, self.arrangement.filters, complete)

    def _with_cluster_effects(self, members: _Members, seed: int) -> ScoreMatrix:
        """Draw the clusters' effects once, so that all completions of a person share them."""
        if members.data.clusters is None or members.data.times is not None:
            return members.data
        model = self._model_of(members.group).submodel.model
        return replace(model.with_effects(members.data, seed), clusters=None)

    def _probabilities_of_people(self, people: People) -> list[FloatArray]:
        """Return, for each column of the people's matrix, its probabilities by row and level."""
        data = people.data
        results = [np.zeros((len(data), len(item.levels))) for item in data.items]
        for group in np.unique(people.groups):
            rows = np.flatnonzero(people.groups == group)
            members = data.take(rows)
            model = self._model_of(group)
            by_item = model.submodel.probabilities(members)
            if len(model.unanswered):
                from_everyone = self.everyone.probabilities(members)
                for item in model.unanswered:
                    by_item[item] = from_everyone[item]
            for result, probabilities in zip(results, by_item, strict=True):
                result[rows] = probabilities
        columns = self.arrangement.cluster_columns
        if self.clusters and columns:
            table = columns.table(data, people.groups, len(self.groups))
            _, cluster_of_row = np.unique(np.asarray(data.clusters), return_inverse=True)
            by_item = self.clusters.probabilities(table)
            for item, probabilities in zip(columns.items, by_item, strict=False):
                results[item] = probabilities[cluster_of_row]
        return results


def _copies(
    data: ScoreMatrix, rows: IntArray, numbers: IntArray, hidden: BoolArray | None
) -> ScoreMatrix:
    """Return these rows, each with the random numbers of its numbered copy."""
    if hidden is not None:
        data = data.hide(data.missing | hidden)
    part = data.take(rows)
    assert part.keys is not None
    part = replace(part, keys=combine(part.keys, numbers))
    if part.times is None or part.clusters is None or part.cluster_keys is None:
        return part
    # Each copy of a person's occasions is a person of its own.
    people = part.clusters + (part.clusters.max() + 1) * (numbers - numbers.min())
    return replace(part, clusters=people, cluster_keys=combine(part.cluster_keys, numbers))
