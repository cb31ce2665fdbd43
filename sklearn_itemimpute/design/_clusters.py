"""Clusters: the columns that belong to them, such as the size of a class."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sklearn_itemimpute._utils import FloatArray, IntArray
from sklearn_itemimpute.design._design import may_be_background, never_varies, value_per_unit
from sklearn_itemimpute.design._filter_questions import FilterQuestion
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
        is_constant = [
            never_varies(scores, clusters, once_is_enough=is_asked_once)
            for scores, is_asked_once in zip(data.columns, _asked_once(data), strict=True)
        ]
        columns = np.flatnonzero(is_constant)
        if not len(columns):
            return None
        n_clusters = clusters.max() + 1
        known = [value_per_unit(data.columns[column], clusters, n_clusters) for column in columns]
        follow_ups: set[int] = set()
        for question in filters:
            if question.item in columns:
                follow_ups.update(question.follow_ups)
        return cls(
            columns=columns,
            n_items=int(np.sum(columns < len(data.items))),
            known=np.array(known),
            follow_ups=sorted(follow_ups.difference(columns.tolist())),
        )

    @property
    def items(self) -> IntArray:
        """Those that are items."""
        return self.columns[: self.n_items]

    def filters(self, filters: Sequence[FilterQuestion]) -> list[FilterQuestion]:
        """Return the filter questions within the clusters' ``table``."""
        table_items = [*self.items, *self.follow_ups]
        return [
            replace(
                question,
                item=table_items.index(question.item),
                follow_ups=[table_items.index(item) for item in question.follow_ups],
                same_wave=np.arange(0),
            )
            for question in filters
            if question.item in self.items
        ]

    def share_known(self, data: ScoreMatrix) -> ScoreMatrix:
        """Give everyone the values that are known for their cluster."""
        assert data.clusters is not None
        n_seen = self.known.shape[1]
        n_clusters = max(data.clusters.max() + 1, n_seen)
        values = np.array(data.columns)
        for column, from_fit in zip(self.columns, self.known, strict=True):
            shared = value_per_unit(values[column], data.clusters, n_clusters)
            shared[:n_seen] = np.where(np.isnan(shared[:n_seen]), from_fit, shared[:n_seen])
            is_unknown = np.isnan(values[column])
            values[column, is_unknown] = shared[data.clusters[is_unknown]]
        scores = values[: len(data.items)].T
        covariate_scores = values[len(data.items) :].T
        missing = data.missing & np.isnan(scores)
        return replace(data, scores=scores, missing=missing, covariate_scores=covariate_scores)

    def table(self, data: ScoreMatrix, groups: IntArray, n_groups: int) -> ScoreMatrix:
        """Return a row per cluster. Its covariates include the group, and its people's means."""
        assert data.clusters is not None
        _, first_rows, clusters = np.unique(data.clusters, return_index=True, return_inverse=True)
        items = [*self.items, *self.follow_ups]
        n_clusters = len(first_rows)

        covariates = [Variable("group", "nominal", np.arange(float(n_groups + 1)), has_mean=False)]
        covariate_scores = [groups[first_rows].astype(float)]
        cluster_covariates = self.columns[self.n_items :]
        for index, (variable, column) in enumerate(zip(data.variables, data.columns, strict=True)):
            if index in cluster_covariates:
                covariates.append(variable)
                covariate_scores.append(column[first_rows])
            elif index not in items and variable.kind != "nominal":
                counts = np.bincount(clusters, ~np.isnan(column))
                sums = np.bincount(clusters, np.nan_to_num(column))
                covariates.append(Variable(variable.name, "continuous", variable.levels[[0, -1]]))
                covariate_scores.append(sums / np.where(counts > 0, counts, np.nan))

        by_item = [value_per_unit(data.scores[:, item], clusters, n_clusters) for item in items]
        scores = np.array(by_item).T
        evidence = None
        if data.follow_up_evidence is not None:
            evidence = np.zeros(scores.shape, dtype=data.follow_up_evidence.dtype)
            np.maximum.at(evidence, clusters, data.follow_up_evidence[:, items])
        return ScoreMatrix(
            follow_up_evidence=evidence,
            scores=scores,
            missing=np.isnan(scores),
            covariate_scores=np.array(covariate_scores).T,
            items=tuple(data.items[item] for item in items),
            covariates=tuple(covariates),
            keys=None if data.cluster_keys is None else data.cluster_keys[first_rows],
            scales={"clusters": np.arange(len(items))},
        )

    def copy_to_people(self, data: ScoreMatrix, completed_table: FloatArray) -> ScoreMatrix:
        """Put the values of the clusters' completed table in their people's missing cells."""
        assert data.clusters is not None
        _, clusters = np.unique(data.clusters, return_inverse=True)
        scores = data.scores.copy(order="F")
        missing = data.missing.copy(order="F")
        # The table's last columns are the follow-ups, which each person answers for themselves.
        for item, values in zip(self.items, completed_table.T, strict=False):
            rows = data.missing_rows[item]
            scores[rows, item] = values[clusters[rows]]
            missing[:, item] = False
        return replace(data, scores=scores, missing=missing)


def _asked_once(data: ScoreMatrix) -> list[bool]:
    """Say which variables are background questions that only a person's first occasion has."""
    if data.times is None or data.clusters is None:
        return [False] * len(data.variables)
    first_times = np.full(data.clusters.max() + 1, np.nan)
    np.fmin.at(first_times, data.clusters, data.times)
    is_later = data.times > first_times[data.clusters]
    return [
        may_be_background(data, index) and bool(np.isnan(scores[is_later]).all())
        for index, scores in enumerate(data.columns)
    ]
