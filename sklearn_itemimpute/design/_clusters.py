"""Clusters: the columns that belong to them, such as the size of a class."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sklearn_itemimpute._utils import FloatArray, IntArray
from sklearn_itemimpute.design._design import may_be_background, never_varies, value_per_unit
from sklearn_itemimpute.design._skip_rules import FilterQuestion
from sklearn_itemimpute.table import ScoreMatrix, Variable


@dataclass(frozen=True, eq=False)
class ClusterColumns:
    """The variables that never vary within a cluster, and the values that ``fit`` saw.

    ``follow_ups`` are the people's items whose filter question belongs to the cluster.
    """

    columns: IntArray
    n_items: int
    known: FloatArray
    follow_ups: list[int]

    @classmethod
    def find(cls, data: ScoreMatrix, filters: Sequence[FilterQuestion]) -> "ClusterColumns | None":
        """Find them, if there are any."""
        clusters = data.clusters
        if clusters is None or np.bincount(clusters).max() < 2:
            return None
        columns = np.flatnonzero(
            [
                never_varies(scores, clusters, once_is_enough=once)
                for scores, once in zip(data.columns, _asked_once(data), strict=True)
            ]
        )
        if not len(columns):
            return None
        known = [value_per_unit(data.columns[x], clusters, clusters.max() + 1) for x in columns]
        dependent = {item for each in filters if each.item in columns for item in each.follow_ups}
        follow_ups = sorted(dependent.difference(columns.tolist()))
        return cls(columns, int(np.sum(columns < len(data.items))), np.array(known), follow_ups)

    @property
    def items(self) -> IntArray:
        """Those that are items."""
        return self.columns[: self.n_items]

    def filters(self, filters: Sequence[FilterQuestion]) -> list[FilterQuestion]:
        """Return the filter questions within the clusters' ``table``."""
        place = [*self.items, *self.follow_ups].index
        return [
            replace(
                x,
                item=place(x.item),
                follow_ups=[*map(place, x.follow_ups)],
                same_wave=np.arange(0),
            )
            for x in filters
            if x.item in self.items
        ]

    def share_known(self, data: ScoreMatrix) -> ScoreMatrix:
        """Give everyone the values that are known for their cluster."""
        assert data.clusters is not None
        values, n_seen = np.array(data.columns), self.known.shape[1]
        for column, from_fit in zip(self.columns, self.known, strict=True):
            observed = values[column]
            shared = value_per_unit(observed, data.clusters, max(data.clusters.max() + 1, n_seen))
            shared[:n_seen] = np.where(np.isnan(shared[:n_seen]), from_fit, shared[:n_seen])
            observed[np.isnan(observed)] = shared[data.clusters[np.isnan(observed)]]
        scores, covariates = values[: len(data.items)].T, values[len(data.items) :].T
        missing = data.missing & np.isnan(scores)
        return replace(data, scores=scores, missing=missing, covariate_scores=covariates)

    def table(self, data: ScoreMatrix, groups: IntArray, n_groups: int) -> ScoreMatrix:
        """Return a row per cluster. Its covariates include the group, and its people's means."""
        assert data.clusters is not None
        _, first, clusters = np.unique(data.clusters, return_index=True, return_inverse=True)
        items = [*self.items, *self.follow_ups]
        variables = [Variable("group", "nominal", np.arange(float(n_groups + 1)), has_mean=False)]
        scores = [groups[first].astype(float)]
        for index, (variable, column) in enumerate(zip(data.variables, data.columns, strict=True)):
            if index in self.columns[self.n_items :]:
                variables.append(variable)
                scores.append(column[first])
            elif index not in items and variable.kind != "nominal":
                counts = np.bincount(clusters, ~np.isnan(column))
                variables.append(Variable(variable.name, "continuous", variable.levels[[0, -1]]))
                sums = np.bincount(clusters, np.nan_to_num(column))
                scores.append(sums / np.where(counts > 0, counts, np.nan))
        item_scores = np.array(
            [value_per_unit(data.scores[:, x], clusters, len(first)) for x in items]
        ).T
        evidence = None
        if data.follow_up_evidence is not None:
            evidence = np.zeros(item_scores.shape, dtype=data.follow_up_evidence.dtype)
            np.maximum.at(evidence, clusters, data.follow_up_evidence[:, items])
        return ScoreMatrix(
            follow_up_evidence=evidence,
            scores=item_scores,
            missing=np.isnan(item_scores),
            covariate_scores=np.array(scores).T,
            items=tuple(data.items[item] for item in items),
            covariates=tuple(variables),
            keys=None if data.cluster_keys is None else data.cluster_keys[first],
            scales={"clusters": np.arange(len(items))},
        )

    def copy_to_people(self, data: ScoreMatrix, completed_table: FloatArray) -> ScoreMatrix:
        """Put the values of the clusters' completed table in their people's missing cells."""
        assert data.clusters is not None
        clusters = np.unique(data.clusters, return_inverse=True)[1]
        scores, missing = data.scores.copy(order="F"), data.missing.copy(order="F")
        for item, values in zip(self.items, completed_table.T, strict=False):
            rows = data.missing_rows[item]
            scores[rows, item], missing[:, item] = values[clusters[rows]], False
        return replace(data, scores=scores, missing=missing)


def _asked_once(data: ScoreMatrix) -> list[bool]:
    """Say which variables are background questions that only a person's first occasion has."""
    if data.times is None or data.clusters is None:
        return [False] * len(data.variables)
    first = -value_per_unit(-data.times, data.clusters, data.clusters.max() + 1)
    is_later = data.times > first[data.clusters]
    return [
        may_be_background(data, index) and bool(np.isnan(scores[is_later]).all())
        for index, scores in enumerate(data.columns)
    ]
