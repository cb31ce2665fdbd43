"""The work on a study's models that no seed affects, and the draws that follow from it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sklearn_itemimpute._utils import IntArray, captured_warnings
from sklearn_itemimpute.design import Arrangement, People, StudyEncoder, unanswered_items
from sklearn_itemimpute.engine._analysis_model import AnalysisModel
from sklearn_itemimpute.engine._analysis_plan import plan_analyses
from sklearn_itemimpute.engine._method import Method, Seed
from sklearn_itemimpute.engine._study_model import GroupModel, StudyModel
from sklearn_itemimpute.engine._submodel import PreparedSubmodel
from sklearn_itemimpute.table import ScoreMatrix


@dataclass(frozen=True, eq=False)
class PreparedStudy:
    """The prepared parts of a ``StudyModel``. ``unanswered`` has each group's items."""

    arrangement: Arrangement
    everyone: PreparedSubmodel
    groups: Sequence[PreparedSubmodel]
    unanswered: Sequence[IntArray]
    clusters: PreparedSubmodel | None
    analyses: Sequence[AnalysisModel]

    @classmethod
    def prepare(cls, method: Method, encoder: StudyEncoder, data: ScoreMatrix) -> "PreparedStudy":
        """Arrange the table's rows as people, and prepare each of their models."""
        arrangement, people = Arrangement.learn(
            data,
            encoder.skip_rules,
            clusters=method.info.clusters,
            weights=method.info.weights,
            occasions=method.info.occasions,
        )
        filters = arrangement.filters
        everyone = PreparedSubmodel.prepare(method, people.data, filters)
        analyses: list[AnalysisModel] = []
        if encoder.layout.analyses and method.fill == "draw":
            analyses = plan_analyses(encoder, people, everyone.matrix.method.skewed_items())
        groups = []
        unanswered = []
        for group, name in enumerate(arrangement.groups.names):
            members = _members_of(people, group, len(arrangement.groups))
            unanswered.append(unanswered_items(members, people.data, name))
            with captured_warnings(quietly=True):  # The model of everyone has given these warnings.
                groups.append(PreparedSubmodel.prepare(method.for_part(), members, filters))
        clusters = None
        columns = arrangement.cluster_columns
        if columns and columns.n_items:
            table = columns.table(people.data, people.groups, len(groups))
            with captured_warnings(quietly=True):
                clusters = PreparedSubmodel.prepare(
                    method.for_part(), table, columns.filters(filters)
                )
        return cls(arrangement, everyone, groups, unanswered, clusters, analyses)

    def draw(self, seeds: Sequence[Seed]) -> list[StudyModel]:
        """Return a model per seed. It does not yet suit the analyses: see ``with_ratio``."""
        everyone = self.everyone.draw(seeds)
        by_group = [group.draw(seeds) for group in self.groups]
        clusters = self.clusters.draw(seeds) if self.clusters else None
        models = []
        for number in range(len(seeds)):
            groups = [
                GroupModel(submodels[number], items)
                for submodels, items in zip(by_group, self.unanswered, strict=True)
            ]
            model = StudyModel(
                arrangement=self.arrangement,
                everyone=everyone[number],
                groups=groups,
                clusters=clusters[number] if clusters else None,
                analyses=self.analyses,
            )
            models.append(model)
        return models


def _members_of(people: People, group: int, n_groups: int) -> ScoreMatrix:
    """Return a group's people, with weights of mean 1 and with the others to borrow from."""
    members = people.data.take(np.flatnonzero(people.groups == group))
    if members.weights is not None:
        weights = members.weights / members.weights.mean() if np.ptp(members.weights) else None
        members = replace(members, weights=weights)
    if n_groups > 1:
        members = replace(members, all_groups=(people.data, people.groups))
    return members
