"""Several completions of the same rows, each from random numbers of its own."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sklearn_itemimpute._utils import FloatArray, IntArray, combine
from sklearn_itemimpute.table import ScoreMatrix


@dataclass(frozen=True, eq=False)
class Copies:
    """Some rows, and the ``numbers`` of their copies, as copies x rows.

    A copy's random numbers follow from its row and its number.
    """

    data: ScoreMatrix
    numbers: IntArray

    @property
    def keys(self) -> IntArray:
        """What each copy's random numbers depend on, as copies x rows."""
        assert self.data.keys is not None
        return combine(self.data.keys, self.numbers)

    @cached_property
    def stacked(self) -> ScoreMatrix:
        """One matrix, with the first copy of all rows, then the second, and so on."""
        numbers = self.numbers.ravel()
        rows = np.tile(np.arange(len(self.data)), len(self.numbers))
        stacked = replace(self.data.take(rows), keys=self.keys.ravel())
        if stacked.times is None or stacked.clusters is None or stacked.cluster_keys is None:
            return stacked
        # Each copy of a person's occasions is a person of its own.
        people = stacked.clusters + (stacked.clusters.max() + 1) * (numbers - numbers.min())
        cluster_keys = combine(stacked.cluster_keys, numbers)
        return replace(stacked, clusters=people, cluster_keys=cluster_keys)

    def completed(self, imputed: list[FloatArray]) -> FloatArray:
        """Return ``stacked.completed(imputed)``, without making that matrix."""
        n_copies, n_rows = self.numbers.shape
        by_item = np.repeat(self.data.scores.T[:, None], n_copies, axis=1)
        for scores, rows, values in zip(by_item, self.data.missing_rows, imputed, strict=True):
            scores[:, rows] = values.reshape(n_copies, len(rows))
        return by_item.reshape(len(by_item), n_copies * n_rows).T
