"""The completed scores of a factor model's items, and their moments by group."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sklearn_itemimpute._utils import BoolArray, FloatArray, IntArray, Table, listing
from sklearn_itemimpute.inference.factor_models._likelihood_fit import PooledLikelihoodFit
from sklearn_itemimpute.inference.factor_models._pooled_fit import PooledFit
from sklearn_itemimpute.inference.factor_models._within import WithinVariances
from sklearn_itemimpute.inference.pooling import CompletedScores, Domain
from sklearn_itemimpute.psychometrics import Correlations, FactorFit, GroupMoments, centre, pairs_of

# A group's values in the columns of ``by``.
GroupKey = tuple[Hashable, ...]

# Each group has several dense matrices over its entries. One of 5,000 takes 200 MB.
MAX_ENTRIES = 5000


class FitToGroups(NamedTuple):
    """A fit, and the groups whose samples it was fitted to."""

    keys: Sequence[GroupKey]
    fit: FactorFit


@dataclass(frozen=True, eq=False)
class FactorData(ABC):
    """The model's ``columns`` among the completed scores. A subclass says which moments count."""

    completed: CompletedScores
    columns: IntArray

    @property
    def items(self) -> list[Hashable]:
        """The items' names."""
        names = self.completed.names
        return [names[column] for column in self.columns]

    @property
    def labels(self) -> list[str]:
        """The items, as they are printed."""
        labels = self.completed.labels
        return [labels[column] for column in self.columns]

    @cached_property
    def is_imputed(self) -> BoolArray:
        """Which of the original rows' answers to the model's items were imputed."""
        return self.completed.is_imputed()[:, self.columns]

    def read(self, table: Table) -> FloatArray:
        """Return a completed table's scores. Someone who lacks one of the items lacks all."""
        scores = self.completed.read(table)[:, self.columns]
        scores[np.isnan(scores.sum(axis=1))] = np.nan
        return scores

    def describe_left_out(self) -> list[str]:
        """Say how many rows of the first imputation are left out, and for which items."""
        is_blank = np.isnan(self.completed.read(self.completed.analysis.imputations[0]))
        is_blank = is_blank[:, self.columns]
        n_left_out = np.any(is_blank, axis=1).sum()
        if not n_left_out:
            return []
        counts = is_blank.sum(axis=0)
        most_first = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
        items = listing((self.items[item] for item in most_first), 3)
        return [f"{n_left_out:,} row(s) are left out, since {items} does not apply to them."]

    def where(self, key: GroupKey) -> str:
        """Return how a message about a group begins."""
        return f"Where {self.completed.analysis.grouping.describe(key)}: " if key else ""

    def require_size(self, n_entries: int, n_groups: int = 1) -> None:
        """Refuse a model whose matrices would be too large."""
        if n_groups * n_entries**2 > MAX_ENTRIES**2:
            raise ValueError(
                f"The factor model has {n_entries} parameters per group, and the limit for "
                f"{n_groups} group(s) is {int(MAX_ENTRIES / n_groups**0.5)}. Fit fewer items, "
                "factors or groups at once."
            )

    @property
    @abstractmethod
    def moments(self) -> Mapping[GroupKey, Sequence[GroupMoments]]:
        """By group, each imputation's moments."""

    def sample(self, key: GroupKey) -> GroupMoments:
        """Return what a model is fitted to: a group's moments, averaged over the imputations."""
        imputations = self.moments[key]
        return GroupMoments(
            n=float(np.mean([imputed.n for imputed in imputations])),
            mean=np.mean([imputed.mean for imputed in imputations], axis=0),
            covariance=np.mean([imputed.covariance for imputed in imputations], axis=0),
        )

    @abstractmethod
    def pool(self, fits: Sequence[FitToGroups]) -> Sequence[PooledFit]:
        """Return the fits with their variances."""

    def variances_of_z(self, key: GroupKey) -> FloatArray:
        """Return the total variance of each pair's correlation, as Fisher's z."""
        estimates = []
        for imputed in self.moments[key]:
            sds = np.sqrt(imputed.covariance.diagonal())
            estimates.append(np.arctanh(pairs_of(imputed.covariance / sds / sds[:, None])))
        between = np.var(estimates, axis=0, ddof=1)
        return self._within_variances_of_z(key) + (1 + 1 / len(estimates)) * between

    @abstractmethod
    def _within_variances_of_z(self, key: GroupKey) -> FloatArray: ...

    def _used_rows(self, scores: FloatArray, domain: Domain) -> BoolArray:
        """Return the people who count. Refuse too few, and items that do not vary among them."""
        is_used = ~np.isnan(scores[:, 0]) & (domain.weights > 0)
        if is_used.sum() <= len(self.columns):
            problem = (
                f"A factor model of {len(self.columns)} items needs more people than that to whom "
                f"all of them apply; there are {is_used.sum()}."
            )
            raise ValueError(" ".join([problem, *self.describe_left_out(), "Fit fewer items."]))
        self._refuse_redundant(np.ptp(scores[is_used], axis=0) == 0)
        return is_used

    def _refuse_redundant(self, is_redundant: BoolArray) -> None:
        if is_redundant.any():
            names = listing(self.items[item] for item in np.flatnonzero(is_redundant))
            raise ValueError(
                f"Item {names} is constant, or follows from other items, so no factor model fits "
                "it. Leave it out."
            )


class CovarianceData(FactorData):
    """Items that count as numbers. Their means and covariances are fitted by likelihood."""

    @cached_property
    def moments(self) -> dict[GroupKey, list[GroupMoments]]:
        """By group, each imputation's moments."""
        return self.completed.analysis.each(self.read, self._moments)

    def pool(self, fits: Sequence[FitToGroups]) -> list[PooledLikelihoodFit]:
        """Read the completed tables once more, for the variances of all these fits."""
        analysis = self.completed.analysis
        study = analysis.study
        is_complete = self.is_imputed.sum(axis=1) == 0
        within = [WithinVariances(fit) for _, fit in fits]
        proportions_complete: list[list[float]] = [[] for _ in fits]

        tables = zip(study.rows_in_design, study.kept_rows, analysis.domains(), strict=True)
        for rows_in_design, is_kept, (table, groups) in tables:
            scores = self.read(table)
            is_complete_row = is_complete[is_kept]
            for number, (keys, _) in enumerate(fits):
                group_rows, group_domains = zip(*[groups[key] for key in keys], strict=True)
                all_rows = np.hstack(group_rows)
                whole = analysis.sampling.domain(rows_in_design[all_rows])
                within[number].add([scores[rows] for rows in group_rows], group_domains, whole)
                proportions_complete[number].append(is_complete_row[all_rows].mean())

        m = len(analysis.imputations)
        return [
            PooledLikelihoodFit(
                fit=fit,
                moments=[self.moments[key] for key in keys],
                within_gradient=sums.gradient / m,
                design_df=sums.df,
                within_model_trace=sums.model_trace / m,
                within_baseline_trace=sums.baseline_trace / m,
                proportion_complete=float(np.mean(proportions)),
            )
            for (keys, fit), sums, proportions in zip(
                fits, within, proportions_complete, strict=True
            )
        ]

    def _moments(self, scores: FloatArray, domain: Domain) -> GroupMoments:
        is_used = self._used_rows(scores, domain)
        centred, weights = centre(scores, domain.weights)
        covariance = (centred.T * weights) @ centred
        sds = np.sqrt(covariance.diagonal())
        eigenvalues, eigenvectors = np.linalg.eigh(covariance / sds / sds[:, None])
        if eigenvalues[0] < 1e-10:
            self._refuse_redundant(np.abs(eigenvectors[:, 0]) > 0.01)
        mean = weights[is_used] @ scores[is_used]
        return GroupMoments(n=is_used.sum(), mean=mean, covariance=covariance)

    def _within_variances_of_z(self, key: GroupKey) -> FloatArray:
        return np.mean(self._variances_of_z_by_table[key], axis=0)

    @cached_property
    def _variances_of_z_by_table(self) -> dict[GroupKey, list[FloatArray]]:
        def variances(scores: FloatArray, domain: Domain) -> FloatArray:
            by_item = Correlations(scores, domain.weights).influences()
            return np.concatenate([domain.variances(influence) for influence in by_item])

        return self.completed.analysis.each(self.read, variances)
