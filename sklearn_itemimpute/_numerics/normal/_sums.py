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
_BLOCK_CORRELATION, _NEARLY_AS_MUCH = 0.5, 0.9
_REASSIGNMENTS = 3


@dataclass(frozen=True)
class Sums:
    """Each column's sum, and its signed weight there. A sum's squared weights add up to 1."""

    of_column: IntArray
    weights: FloatArray

    @classmethod
    def from_labels(cls, labels: IntArray, weights: FloatArray) -> "Sums":
        """Make a sum of the columns of each label."""
        of_column = np.unique(labels, return_inverse=True)[1]
        return cls(of_column, weights / np.sqrt(np.bincount(of_column, weights**2))[of_column])

    def __len__(self) -> int:
        return int(self.of_column.max()) + 1

    def averages(self, values: FloatArray) -> FloatArray:
        """Return, for each sum, the weighted mean of a value per column."""
        return np.bincount(self.of_column, values * self.weights**2)

    @property
    def matrix(self) -> FloatArray:
        """The weights, as columns x sums."""
        return (self.of_column[:, None] == np.arange(len(self))) * self.weights[:, None]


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
    sums_per_column = min(n_people / PEOPLE_PER_SUM / (n_waves * len(labels)), 1 / _ITEMS_PER_SUM)
    of_column, weights = np.zeros(len(labels), dtype=np.intp), weights.copy()
    for label in np.unique(labels):
        columns = np.flatnonzero(labels == label)
        most = len(columns) * sums_per_column
        among = correlation[np.ix_(columns, columns)]
        parts, signs = _cluster_items(among, n_people, int(most), is_scale=label >= 0)
        if label >= 0:
            parts = 2 * parts + (signs < 0)  # Items that go against their scale get their own sum.
        else:
            weights[columns] = signs
        of_column[columns] = of_column.max() + 1 + parts
    return Sums.from_labels(of_column, weights)


def with_missing_blocks(labels: IntArray, pair_counts: FloatArray, n_rows: int) -> IntArray:
    """Give columns that are in no scale, but are missing as a block, a label of their own.

    Such a block is imputed whole, so its sum matters even where its correlations are too weak to
    set it apart.
    """
    answered = pair_counts.diagonal() / n_rows
    sd = np.sqrt((answered * (1 - answered)).clip(1e-18))
    correlation = (pair_counts / n_rows - np.outer(answered, answered)) / np.outer(sd, sd)
    correlation *= (labels[:, None] == labels) & (labels < 0)
    np.fill_diagonal(correlation, 0.0)
    needed = np.maximum(_NEARLY_AS_MUCH * correlation.max(axis=1), _BLOCK_CORRELATION)
    is_linked = correlation >= np.maximum(needed, needed[:, None])
    if not is_linked.any():
        return labels
    blocks = connected_components(is_linked, directed=False)[1]
    return np.where(
        np.bincount(blocks)[blocks] >= _ITEMS_PER_SUM, labels.min() - 1 - blocks, labels
    )


def _cluster_items(
    correlation: FloatArray, n_people: float, most: int, *, is_scale: bool
) -> tuple[IntArray, FloatArray]:
    """Return each item's cluster, and its sign there.

    There is a cluster per eigenvalue above the limit for pure noise (Marchenko & Pastur, 1967)
    and clearly above 1. A pivoted QR decomposition of those eigenvectors gives the first clusters
    (Damle, Minden & Ying, 2019). Each item then moves to the cluster whose sum it correlates with
    most.
    """
    size = len(correlation)
    values, vectors = (each[..., ::-1] for each in np.linalg.eigh(correlation))
    # The noise is what the larger eigenvalues leave. A known scale is split only on clear evidence.
    noise = 1.0 if is_scale else np.cumsum(values[::-1])[::-1] / np.arange(size, 0, -1)
    margin = 1 + np.sqrt(size / n_people)
    is_trait = values > np.maximum(noise * margin**2, margin)
    vectors = vectors[:, : max(min(int(is_trait.cumprod().sum()), most), 1)]
    pivots = qr(vectors.T, mode="r", pivoting=True, check_finite=False)[1][: vectors.shape[1]]
    left, _, right = np.linalg.svd(vectors[pivots].T)
    nearness = vectors @ left @ right
    for _ in range(1 + _REASSIGNMENTS):
        clusters = np.abs(nearness).argmax(axis=1)
        signs = np.where(nearness[np.arange(size), clusters] < 0, -1.0, 1.0)
        keys = (clusters[:, None] == np.arange(vectors.shape[1])) * signs[:, None]
        nearness = correlation @ keys
        nearness /= np.sqrt(np.sum(keys * nearness, axis=0).clip(1e-9))
    return clusters, signs
