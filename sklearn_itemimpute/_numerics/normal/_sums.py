"""Sort the columns into sets of related items. The model keeps the relations of their sums."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr
from scipy.sparse.csgraph import connected_components

from sklearn_itemimpute._utils import FloatArray, IntArray

# The usual rule of thumb for a regression that is not shrunk: ten people per predictor.
PEOPLE_PER_SUM = 10
# A factor is identified by three items.
_ITEMS_PER_SUM = 3
# Columns are missing as a block if their missingness correlates at least this much, and nearly as
# much as with any other column. The second keeps successive waves of dropout apart.
_BLOCK_CORRELATION = 0.5
_NEARLY_AS_MUCH = 0.9
_REASSIGNMENTS = 3


@dataclass(frozen=True)
class Sums:
    """Each column's sum, and its signed weight there. A sum's squared weights add up to 1."""

    of_column: IntArray
    weights: FloatArray

    @classmethod
    def from_labels(cls, labels: IntArray, weights: FloatArray) -> "Sums":
        """Make a sum of the columns of each label."""
        _, of_column = np.unique(labels, return_inverse=True)
        lengths = np.sqrt(np.bincount(of_column, weights**2))
        return cls(of_column, weights / lengths[of_column])

    def __len__(self) -> int:
        return int(self.of_column.max()) + 1

    def averages(self, values: FloatArray) -> FloatArray:
        """Return, for each sum, the weighted mean of a value per column."""
        return np.bincount(self.of_column, values * self.weights**2)

    @property
    def matrix(self) -> FloatArray:
        """The weights, as columns x sums."""
        is_member = self.of_column[:, None] == np.arange(len(self))
        return is_member * self.weights[:, None]


def find_sums(
    correlation: FloatArray,
    n_people: float,
    labels: IntArray,
    weights: FloatArray,
    n_waves: float = 1.0,
) -> Sums:
    """Split each set of columns that share a label, where the data show several traits in it.

    Labels from 0 up are known scales. Their ``weights`` are kept, so that a scale's score follows
    from the sums of its parts. Columns with a negative label get their signs from the data. Each
    sum will be repeated in ``n_waves``, so that the people can support fewer.
    """
    supported_per_column = n_people / PEOPLE_PER_SUM / (n_waves * len(labels))
    sums_per_column = min(supported_per_column, 1 / _ITEMS_PER_SUM)
    sum_labels = np.zeros(len(labels), dtype=np.intp)
    weights = weights.copy()
    for label in np.unique(labels):
        columns = np.flatnonzero(labels == label)
        is_scale = label >= 0
        max_parts = int(len(columns) * sums_per_column)
        among_columns = correlation[np.ix_(columns, columns)]
        parts, signs = _cluster_items(among_columns, n_people, max_parts, is_scale=is_scale)
        if is_scale:
            # Items that go against their scale get their own sum.
            parts = np.where(signs < 0, 2 * parts + 1, 2 * parts)
        else:
            weights[columns] = signs
        sum_labels[columns] = sum_labels.max() + 1 + parts
    return Sums.from_labels(sum_labels, weights)


def with_missing_blocks(labels: IntArray, pair_counts: FloatArray, n_rows: int) -> IntArray:
    """Give columns that are in no scale, but are missing as a block, a label of their own.

    Such a block is imputed whole, so its sum matters even where its correlations are too weak to
    set it apart.
    """
    # The correlations of being answered.
    answered = pair_counts.diagonal() / n_rows
    sd = np.sqrt((answered * (1 - answered)).clip(1e-18))
    correlation = (pair_counts / n_rows - np.outer(answered, answered)) / np.outer(sd, sd)
    may_be_linked = (labels[:, None] == labels) & (labels < 0)
    correlation[~may_be_linked] = 0.0
    np.fill_diagonal(correlation, 0.0)

    needed = np.maximum(_NEARLY_AS_MUCH * correlation.max(axis=1), _BLOCK_CORRELATION)
    is_linked = correlation >= np.maximum(needed, needed[:, None])
    if not is_linked.any():
        return labels
    _, blocks = connected_components(is_linked, directed=False)
    is_large_enough = np.bincount(blocks)[blocks] >= _ITEMS_PER_SUM
    new_labels = labels.min() - 1 - blocks
    return np.where(is_large_enough, new_labels, labels)


def _cluster_items(
    correlation: FloatArray, n_people: float, max_clusters: int, *, is_scale: bool
) -> tuple[IntArray, FloatArray]:
    """Return each item's cluster, and its sign there.

    There is a cluster per eigenvalue above the limit for pure noise (Marchenko & Pastur, 1967)
    and clearly above 1. A pivoted QR decomposition of those eigenvectors gives the first clusters
    (Damle, Minden & Ying, 2019). Each item then moves to the cluster whose sum it correlates with
    most.
    """
    values, vectors = np.linalg.eigh(correlation)
    n_traits = _count_traits(values[::-1], n_people, is_scale=is_scale)
    n_clusters = max(min(n_traits, max_clusters), 1)
    vectors = vectors[:, ::-1][:, :n_clusters]

    _, pivots = qr(vectors.T, mode="r", pivoting=True, check_finite=False)
    left, _, right = np.linalg.svd(vectors[pivots[:n_clusters]].T)
    loadings = vectors @ left @ right
    items = np.arange(len(correlation))
    for _ in range(1 + _REASSIGNMENTS):
        clusters = np.abs(loadings).argmax(axis=1)
        signs = np.where(loadings[items, clusters] < 0, -1.0, 1.0)
        keys = (clusters[:, None] == np.arange(n_clusters)) * signs[:, None]
        with_sums = correlation @ keys
        sum_variances = np.sum(keys * with_sums, axis=0)
        loadings = with_sums / np.sqrt(sum_variances.clip(1e-9))
    return clusters, signs


def _count_traits(eigenvalues: FloatArray, n_people: float, *, is_scale: bool) -> int:
    """Return how many eigenvalues, from the largest down, stand out from noise."""
    size = len(eigenvalues)
    if is_scale:  # A known scale is split only on clear evidence.
        noise_variance = np.ones(size)
    else:  # The noise is what the larger eigenvalues leave.
        remaining = np.cumsum(eigenvalues[::-1])[::-1]
        noise_variance = remaining / np.arange(size, 0, -1)
    margin = 1 + np.sqrt(size / n_people)
    stands_out = eigenvalues > np.maximum(noise_variance * margin**2, margin)
    return int(np.logical_and.accumulate(stands_out).sum())
