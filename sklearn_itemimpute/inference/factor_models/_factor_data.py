"""The completed scores of a factor model's items, and their moments by group."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sklearn_itemimpute._utils import BoolArray, FloatArray, IntArray, Table, listing
from sklearn_itemimpute.inference.factor_models._pooled_fit import PooledFit
from sklearn_itemimpute.inference.factor_models._within import WithinVariances
from sklearn_itemimpute.inference.pooling import CompletedScores, Domain
from sklearn_itemimpute.psychometrics import FactorFit, FactorModel, GroupMoments, centre

# A group's values in the columns of ``by``.
GroupKey = tuple[Hashable, ...]

# The matrices over all entries of all groups are dense.
MAX_ENTRIES = 3000


class FitToGroups(NamedTuple):
    """A fit, and the groups whose samples it was fitted to."""

    keys: Sequence[GroupKey]
    fit: FactorFit


@dataclass(frozen=True, eq=False)
class FactorData:
    """The model's ``columns`` among the completed scores."""

    completed: CompletedScores
    model: FactorModel
    columns: IntArray

    def read(self, table: Table) -> FloatArray:
        """Return a completed table's scores on the model's items."""
        return self.completed.read(table)[:, self.columns]

    @cached_property
    def is_imputed(self) -> BoolArray:
        """Which of the original rows' answers to the model's items were imputed."""
        _, observed = self.completed.analysis.study.observed_scores()
        names = [item.name for item in observed.items]
        columns = [names.index(name) for name in self.model.items]
        return observed.missing[:, columns]

    @cached_property
    def moments(self) -> dict[GroupKey, list[GroupMoments]]:
        """By group, each imputation's moments."""
        return self.completed.analysis.each(self.read, self._moments)

    def _moments(self, scores: FloatArray, domain: Domain) -> GroupMoments:
        is_used = ~np.isnan(scores.sum(axis=1)) & (domain.weights > 0)
        if is_used.sum() <= len(self.columns):
            raise ValueError(
                f"A factor model of {len(self.columns)} items needs more people than that to whom "
                f"all of them apply; there are {is_used.sum()}. Fit fewer scales at once."
            )
        centred, weights = centre(scores, domain.weights)
        covariance = (centred.T * weights) @ centred
        self._require_full_rank(covariance, varies=np.ptp(scores[is_used], axis=0) > 0)
        mean = weights[is_used] @ scores[is_used]
        return GroupMoments(n=is_used.sum(), mean=mean, covariance=covariance)

    def _require_full_rank(self, covariance: FloatArray, varies: BoolArray) -> None:
        # An infinite standard deviation gives a constant item a row of zeros.
        sds = np.where(varies, np.sqrt(covariance.diagonal()), np.inf)
        eigenvalues, eigenvectors = np.linalg.eigh(covariance / sds / sds[:, None])
        if eigenvalues[0] < 1e-10:
            involved = np.flatnonzero(np.abs(eigenvectors[:, 0]) > 0.01).tolist()
            names = listing(self.model.items[item] for item in involved)
            raise ValueError(
                f"Item {names} is constant, or follows from "
                "other items, so no factor model fits it. Leave it out."
            )

    def samples(self, keys: Sequence[GroupKey]) -> list[GroupMoments]:
        """Return these groups' moments, averaged over the imputations."""
        n_entries = len(keys) * self.model.entries.size
        if n_entries > MAX_ENTRIES:
            raise ValueError(
                f"The factor model has {n_entries} parameters over all groups, and the limit is "
                f"{MAX_ENTRIES}. Fit fewer scales or groups at once."
            )
        return [_average(self.moments[key]) for key in keys]

    def pool(self, fits: Sequence[FitToGroups]) -> list[PooledFit]:
        """Read the completed tables once more, for the variances of all these fits."""
        analysis = self.completed.analysis
        study = analysis.study
        is_complete = self.is_imputed.sum(axis=1) == 0
        within = [WithinVariances(fit) for _, fit in fits]
        proportions_complete: list[list[float]] = [[] for _ in fits]

        tables = zip(study.rows_in_design, study.kept_rows, analysis.domains(), strict=True)
        for rows_in_design, is_kept, (table, groups) in tables:
            scores = self.read(table)
            for number, (keys, _) in enumerate(fits):
                group_rows, group_domains = zip(*[groups[key] for key in keys], strict=True)
                all_rows = np.hstack(group_rows)
                whole = analysis.sampling.domain(rows_in_design[all_rows])
                within[number].add([scores[rows] for rows in group_rows], group_domains, whole)
                proportions_complete[number].append(is_complete[is_kept][all_rows].mean())

        return [
            PooledFit(
                fit=fit,
                moments=[self.moments[key] for key in keys],
                within=within[number],
                proportion_complete=float(np.mean(proportions_complete[number])),
            )
            for number, (keys, fit) in enumerate(fits)
        ]


def _average(imputations: Sequence[GroupMoments]) -> GroupMoments:
    return GroupMoments(
        n=float(np.mean([imputed.n for imputed in imputations])),
        mean=np.mean([imputed.mean for imputed in imputations], axis=0),
        covariance=np.mean([imputed.covariance for imputed in imputations], axis=0),
    )
