"""Run a method on a study: with a model per group, and one for what belongs to the clusters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sklearn_itemimpute._utils import BoolArray, FloatArray, IntArray, key_of
from sklearn_itemimpute.design import Arrangement, People
from sklearn_itemimpute.engine._analysis_model import AnalysisModel
from sklearn_itemimpute.engine._completions import FIRST_ROUND, Completions
from sklearn_itemimpute.engine._copies import Copies
from sklearn_itemimpute.engine._likelihood_ratio import LikelihoodRatio
from sklearn_itemimpute.engine._matrix_model import stack_by_item
from sklearn_itemimpute.engine._submodel import Submodel
from sklearn_itemimpute.table import ScoreMatrix

# 4 MiB of floats. In a larger table, sharing would cost more memory than it saves time.
_MOST_CELLS_TO_SHARE = 2**19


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

    def goes_side_by_side(self, data: ScoreMatrix) -> bool:
        """Say whether it shares work with other models, which must then see the same people."""
        if self.ratio or self.arrangement.clusters or self.arrangement.cluster_columns:
            return False
        return self.everyone.model.goes_side_by_side(data)

    @staticmethod
    def impute_all(
        models: Sequence["StudyModel"], data: ScoreMatrix, seeds: Sequence[int]
    ) -> list[FloatArray]:
        """Return, for each of the table's items, each model's scores for its missing values.

        Several models must be ones that go side by side.
        """
        first = models[0]
        assert len(models) == 1 or first.goes_side_by_side(data)
        if not data.missing.any():
            return [np.empty((len(models), 0)) for _ in data.items]
        if first.ratio:
            resample = partial(first.resample, seed=seeds[0])
            return stack_by_item([data.cached((first.ratio, seeds[0]), resample, once=True)])
        people = data.cached(first.arrangement, first.arrangement.people)
        groups = first.split_groups(people, seeds[0])
        by_group = [
            Submodel.complete_all(
                [model.model_of(members.group).submodel for model in models], members.data, seeds
            )
            for members in groups
        ]
        completed = np.empty(people.data.scores.shape, order="F")
        by_model = []
        for model, seed in zip(models, seeds, strict=True):
            for members, scores_by_model in zip(groups, by_group, strict=True):
                scores = next(scores_by_model)
                unanswered = model.model_of(members.group).unanswered
                if len(unanswered):
                    scores = model.add_unanswered(unanswered, members.data, scores, seed)
                completed[members.rows] = scores
            by_model.append([completed[cells] for cells in people.cells])
        return stack_by_item(by_model)

    def impute(self, data: ScoreMatrix, seed: int) -> list[FloatArray]:
        """Return, for each of the table's items, the scores for its missing values."""
        return [scores[0] for scores in self.impute_all([self], data, [seed])]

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

    def model_of(self, group: int) -> GroupModel:
        """Return a group's model, or that of everyone if ``fit`` did not see the group."""
        if group < len(self.groups):
            return self.groups[group]
        return GroupModel(self.everyone, unanswered=np.arange(0))

    def split_groups(self, people: People, seed: int) -> list[_Members]:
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

    def add_unanswered(
        self, items: IntArray, members: ScoreMatrix, scores: FloatArray, seed: int
    ) -> FloatArray:
        """Impute again, from everyone's model, the items that only other groups answered."""
        cells = members.missing & np.isin(np.arange(len(members.items)), items)
        rest = replace(members, scores=scores).hide(cells)
        return self.everyone.complete(rest, key_of(seed, "unanswered"))

    def resample(self, data: ScoreMatrix, seed: int) -> list[FloatArray]:
        """Return each item's scores from the completions that the ratio chooses."""
        assert self.ratio is not None
        imputed, _ = self.ratio.choose(self._completions(data, seed), seed)
        return imputed

    def _completions(self, data: ScoreMatrix, seed: int) -> Completions:
        """Return what proposes any number of completions of each person."""
        people = data.cached(self.arrangement, self.arrangement.people)
        groups = self.split_groups(people, seed)
        with_effects = [self._with_cluster_effects(members, seed) for members in groups]

        def complete(chosen: IntArray, numbers: IntArray, hidden: BoolArray | None) -> FloatArray:
            n_items = len(people.data.items)
            completed = np.empty((n_items, *numbers.shape))
            for members, placed in zip(groups, with_effects, strict=True):
                in_group = np.flatnonzero(people.groups[chosen] == members.group)
                if not len(in_group):
                    continue
                copies_of = partial(
                    _copies,
                    rows=np.searchsorted(members.rows, chosen[in_group]),
                    numbers=numbers[:, in_group],
                    hidden=None if hidden is None else hidden[members.rows],
                )
                model = self.model_of(members.group)
                scores = model.submodel.complete_copies(copies_of(placed), seed)
                if len(model.unanswered):
                    stacked = copies_of(members.data).stacked
                    scores = self.add_unanswered(model.unanswered, stacked, scores, seed)
                completed[:, :, in_group] = scores.T.reshape(n_items, len(numbers), len(in_group))
            return completed.transpose(1, 2, 0)

        return Completions(self.analyses, people, self.arrangement.filters, complete)

    def _with_cluster_effects(self, members: _Members, seed: int) -> ScoreMatrix:
        """Draw the clusters' effects once, so that all completions of a person share them."""
        if members.data.clusters is None or members.data.times is not None:
            return members.data
        model = self.model_of(members.group).submodel.model
        return replace(model.with_effects(members.data, seed), clusters=None)

    def _probabilities_of_people(self, people: People) -> list[FloatArray]:
        """Return, for each column of the people's matrix, its probabilities by row and level."""
        data = people.data
        results = [np.zeros((len(data), len(item.levels))) for item in data.items]
        for group in np.unique(people.groups):
            rows = np.flatnonzero(people.groups == group)
            members = data.take(rows)
            model = self.model_of(group)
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
) -> Copies:
    """Return the numbered copies of these rows, perhaps with further cells to fill."""

    def select(data: ScoreMatrix) -> ScoreMatrix:
        if hidden is not None:
            data = data.hide(data.missing | hidden)
        return data.take(rows)

    # Every imputation starts with the same rows. Only who needs further completions differs.
    if data.scores.size > _MOST_CELLS_TO_SHARE or numbers.min() >= FIRST_ROUND:
        return Copies(select(data), numbers)
    key = ("copies", rows.tobytes(), None if hidden is None else hidden.tobytes())
    return Copies(data.cached(key, select), numbers)
