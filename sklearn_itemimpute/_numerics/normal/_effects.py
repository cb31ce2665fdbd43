"""The effects of clusters, given their people's rows. They are a normal model's last columns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import ndtri

from sklearn_itemimpute._numerics.normal._kernels import add_evidence
from sklearn_itemimpute._numerics.normal._normal import Normal
from sklearn_itemimpute._utils import FloatArray, IntArray


class Noise(Protocol):
    """A source of uniform numbers for some rows."""

    def per_row(self, width: int) -> FloatArray:
        """Return so many for each row."""

    def per_cluster(self, width: int) -> FloatArray:
        """Return so many for each row, of which only a cluster's first row's need be used."""


@dataclass(frozen=True)
class PlainNoise:
    """A ``Noise`` whose numbers depend on the order of the rows."""

    rng: np.random.Generator
    n_rows: int

    def per_row(self, width: int) -> FloatArray:
        """Return so many uniform numbers for each row."""
        return self.rng.uniform(np.finfo(float).tiny, 1, (self.n_rows, width))

    per_cluster = per_row


class RowEffects(Protocol):
    """What gives each row its effects: ``ClusterEffects``, or ``Dynamics`` for occasions."""

    @property
    def normal(self) -> Normal:
        """The model of the columns and the effects."""

    def for_rows(
        self,
        clusters: IntArray,
        times: FloatArray | None,
        read_rows: Callable[[IntArray], FloatArray],
        noise: Noise | None,
    ) -> FloatArray:
        """Draw each row's effects or, without ``noise``, estimate them."""


@dataclass(frozen=True)
class ClusterEffects:
    """A model, and the effects of the clusters with these ``numbers``, which are in order."""

    normal: Normal
    numbers: IntArray
    values: FloatArray

    def for_rows(
        self,
        clusters: IntArray,
        times: FloatArray | None,
        read_rows: Callable[[IntArray], FloatArray],
        noise: Noise | None,
    ) -> FloatArray:
        """Return each row's effects. Any other cluster is judged from its people's rows."""
        n_effects = self.values.shape[1]
        effects = np.empty((len(clusters), n_effects))
        is_known = np.isin(clusters, self.numbers)
        effects[is_known] = self.values[np.searchsorted(self.numbers, clusters[is_known])]
        new_rows = np.flatnonzero(~is_known)
        if not len(new_rows):
            return effects

        _, first_rows, new_clusters = np.unique(
            clusters[new_rows], return_index=True, return_inverse=True
        )
        normal_noise = None
        if noise is not None:
            normal_noise = ndtri(noise.per_cluster(n_effects)[new_rows[first_rows]])
        precisions, weighted_means = evidence(self.normal, read_rows(new_rows), new_clusters)
        effects[new_rows] = draw_normal(precisions, weighted_means, normal_noise)[new_clusters]
        return effects


def evidence(normal: Normal, rows: FloatArray, units: IntArray) -> tuple[FloatArray, FloatArray]:
    """Return what each unit's rows say of its effects: a precision, and that times a mean.

    The rows lack the effects' columns, and their missing values are integrated out.
    """
    n_units = units.max() + 1
    n_effects = len(normal.mean) - rows.shape[1]
    with_effects = np.full((len(rows), len(normal.mean)), np.nan)
    with_effects[:, : rows.shape[1]] = rows
    weighted_means = np.zeros((n_units, n_effects))
    precisions = np.zeros((n_units, n_effects, n_effects))
    flat_precisions = precisions.reshape(n_units, -1)
    add_evidence(with_effects, normal.conditional(), units, weighted_means, flat_precisions)
    return precisions, weighted_means


def draw_normal(
    precisions: FloatArray, weighted_means: FloatArray, noise: FloatArray | None
) -> FloatArray:
    """Combine evidence with a standard normal prior, and return a draw.

    ``noise`` holds standard normal values, like the means. Without it, return the means.
    """
    precisions = precisions + np.eye(precisions.shape[1])
    right_side = weighted_means[..., None]
    if noise is not None:
        right_side = right_side + np.linalg.cholesky(precisions) @ noise[..., None]
    return np.linalg.solve(precisions, right_side)[..., 0]
