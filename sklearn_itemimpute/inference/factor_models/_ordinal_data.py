"""The thresholds and polychoric correlations of a factor model's items, with their covariances."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce

import numpy as np

from sklearn_itemimpute._utils import FloatArray, listing, plain_number, warn
from sklearn_itemimpute.inference.factor_models._factor_data import (
    FactorData,
    FitToGroups,
    GroupKey,
)
from sklearn_itemimpute.inference.factor_models._least_squares_fit import PooledLeastSquaresFit
from sklearn_itemimpute.inference.pooling import Domain
from sklearn_itemimpute.psychometrics import (
    MAX_POLYCHORIC,
    GroupMoments,
    Influence,
    Polychorics,
    WeightedCorrelations,
    pairs_of,
    threshold_influence,
)
from sklearn_itemimpute.table import nearest_choice

# The covariance matrix of the correlations has a row and a column for each pair. For so many items
# it takes 1 GB.
MAX_ORDINAL_ITEMS = 150
_MAX_NAMED = 8


@dataclass(eq=False)
class OrdinalMoments:
    """One group's estimates in each imputation.

    Attributes
    ----------
    categories : list of ndarray
        Each item's scores that occur in every imputation.
    within : ndarray
        The mean covariance matrix of the pairs' correlations, and then of the items' thresholds.
    """

    categories: list[FloatArray]
    correlations: list[GroupMoments] = field(default_factory=list)
    thresholds: list[FloatArray] = field(default_factory=list)
    within: FloatArray = field(default_factory=lambda: np.zeros(0))
    design_df: float = np.inf

    @property
    def within_of_pairs(self) -> FloatArray:
        """The part of ``within`` that belongs to the correlations."""
        n_items = len(self.categories)
        pairs = slice(n_items * (n_items - 1) // 2)
        return self.within[pairs, pairs]


@dataclass(frozen=True, eq=False)
class OrdinalData(FactorData):
    """Items whose answers only have an order. Their correlations are fitted by least squares.

    If that ``is_weighted``, a pair's weight is one over its variance within the imputations. The
    variance between them is left out of the weights, since m tables estimate it poorly.
    """

    is_weighted: bool = True

    @property
    def moments(self) -> dict[GroupKey, list[GroupMoments]]:
        """By group, each imputation's polychoric correlations."""
        return {key: group.correlations for key, group in self.groups.items()}

    @cached_property
    def groups(self) -> dict[GroupKey, OrdinalMoments]:
        """Each group's estimates."""
        self.completed.require_categories(self.columns)
        self._require_few_items(n_groups=1)
        analysis = self.completed.analysis
        groups = {
            key: OrdinalMoments(self._shared_categories(key, by_table))
            for key, by_table in analysis.each(self.read, self._categories).items()
        }
        self._require_few_items(len(groups))
        for table, domains in analysis.domains():
            scores = self.read(table)
            for key, (rows, domain) in domains.items():
                _add_table(groups[key], scores[rows], domain)
        for key, group in groups.items():
            group.within /= len(analysis.imputations)
            self._check_correlations(key, group)
        return groups

    def sample(self, key: GroupKey) -> WeightedCorrelations:
        """Return a group's mean correlations, with their weights."""
        average = super().sample(key)
        variances = self.groups[key].within_of_pairs.diagonal()
        weights = 1 / (average.n * variances) if self.is_weighted else np.ones(len(variances))
        return WeightedCorrelations(average.n, average.mean, average.covariance, weights)

    def pool(self, fits: Sequence[FitToGroups]) -> list[PooledLeastSquaresFit]:
        """Return the fits, each of which is to one group, with their variances."""
        pooled = []
        for (key,), fit in fits:
            group = self.groups[key]
            pooled.append(
                PooledLeastSquaresFit.from_fit(
                    fit, group.correlations, group.within_of_pairs, group.design_df
                )
            )
        return pooled

    def _within_variances_of_z(self, key: GroupKey) -> FloatArray:
        correlations = pairs_of(self.sample(key).covariance)
        return self.groups[key].within_of_pairs.diagonal() / (1 - correlations**2) ** 2

    def _categories(self, scores: FloatArray, domain: Domain) -> list[FloatArray]:
        used = scores[self._used_rows(scores, domain)]
        self.completed.require_valid_answers(used, self.columns)
        return [np.unique(column) for column in used.T]

    def _shared_categories(
        self, key: GroupKey, by_table: Sequence[list[FloatArray]]
    ) -> list[FloatArray]:
        """Return each item's categories that all imputations hold, and warn of the others."""
        shared = [reduce(np.intersect1d, of_item) for of_item in zip(*by_table, strict=True)]
        self._refuse_redundant(np.array([len(categories) < 2 for categories in shared]))
        problems = []
        for column, categories in zip(self.columns, shared, strict=True):
            coding = self.completed.encoder.items[column]
            empty = np.setdiff1d(coding.keyed_variable.levels, categories)
            if len(empty):
                answers = coding.answers(empty, between_levels=False).tolist()
                problems.append(f"{listing(map(_plain, answers))} of {coding.rules.name!r}")
        if problems:
            more = f", and {len(problems) - _MAX_NAMED} more" * (len(problems) > _MAX_NAMED)
            warn(
                f"{self.where(key)}Some categories are empty, in all imputations or in some: "
                f"{'; '.join(problems[:_MAX_NAMED])}{more}. Each is joined with the nearest one, "
                "so its item has a threshold fewer. Report that, or join the categories yourself "
                "before you impute."
            )
        return shared

    def _check_correlations(self, key: GroupKey, group: OrdinalMoments) -> None:
        """Refuse a perfect correlation, and warn of correlations that no variables can have."""
        items = self.items
        matrices = np.array([imputed.covariance for imputed in group.correlations])
        is_perfect = np.triu(np.abs(matrices) >= MAX_POLYCHORIC, 1).any(axis=0)
        if is_perfect.any():
            pairs = listing(
                (items[first], items[second]) for first, second in np.argwhere(is_perfect)
            )
            raise ValueError(
                f"{self.where(key)}The polychoric correlation of {pairs} is 1 or -1, because too "
                "many cells of their table are empty. Leave out one item of each pair, join its "
                "rare categories, or use ordinal=False."
            )
        eigenvalues, eigenvectors = np.linalg.eigh(matrices.mean(axis=0))
        if eigenvalues[0] <= 0:
            sizes = np.abs(eigenvectors[:, 0])
            involved = np.flatnonzero(sizes > sizes.max() / 2)
            warn(
                f"{self.where(key)}The matrix of polychoric correlations is not positive "
                f"definite, most of all for {listing(items[item] for item in involved)}. Least "
                "squares can still fit it, but the people are few for these items. Join their rare "
                "categories, or fit fewer items."
            )

    def _require_few_items(self, n_groups: int) -> None:
        limit = int(MAX_ORDINAL_ITEMS / n_groups**0.25)
        if len(self.columns) > limit:
            raise ValueError(
                f"An ordinal factor model of {n_groups} group(s) can have {limit} items, and this "
                f"one has {len(self.columns)}. Fit fewer at once, or use ordinal=False."
            )


def _add_table(group: OrdinalMoments, scores: FloatArray, domain: Domain) -> None:
    """Add one imputation's estimates to a group, and their covariance matrix to its sum."""
    is_used = ~np.isnan(scores[:, 0]) & (domain.weights > 0)
    for column, categories in zip(scores.T, group.categories, strict=True):
        is_rare = is_used & ~np.isin(column, categories)
        column[is_rare] = nearest_choice(column[is_rare], categories)
    polychorics = Polychorics(scores, domain.weights)
    thresholds = [threshold_influence(column, domain.weights) for column in scores.T]
    n_people = int(is_used.sum())
    group.correlations.append(GroupMoments(n_people, np.zeros(len(thresholds)), polychorics.matrix))
    group.thresholds.append(np.concatenate([of_item.estimates for of_item in thresholds]))

    values = np.hstack(
        [part.values for part in [*polychorics.influences_on_correlations(), *thresholds]]
    )
    covariance = domain.covariance(Influence(np.zeros(0), values, np.array([n_people])))
    if group.within.size:
        group.within += covariance
    else:
        group.within = covariance
    group.design_df = min(group.design_df, domain.df_of_design)


def _plain(answer: Hashable) -> Hashable:
    return plain_number(answer) if isinstance(answer, float) else answer
