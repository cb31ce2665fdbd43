"""Matrices over the entries of all groups, in time and memory that are linear in the groups.

Groups are linked only by the parameters that they share. So the inverse of the information is a
block per group, plus a product of two matrices with a column per shared parameter.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from sklearn_itemimpute._utils import BoolArray, FloatArray, IntArray

# Over the entries of all groups in a row: an array for one group, and a sparse array for several.
GroupMatrix: TypeAlias = Any


def block_diagonal(blocks: Sequence[FloatArray]) -> GroupMatrix:
    """Return the matrix with a block per group."""
    return blocks[0] if len(blocks) == 1 else sparse.csr_array(sparse.block_diag(blocks))


class FreeParameters(NamedTuple):
    """Which entries are free, as groups x entries, and which have one value in all groups."""

    is_free: BoolArray
    is_shared: BoolArray

    @property
    def is_own(self) -> BoolArray:
        """Which entries are free parameters of their group alone."""
        return self.is_free & ~self.is_shared

    @property
    def n_parameters(self) -> int:
        """The number of different parameters."""
        return int(self.is_own.sum() + self.is_shared.sum())

    def without(self, is_fixed: BoolArray) -> "FreeParameters":
        """Return the parameters that are left if these entries, which are not shared, are fixed."""
        return FreeParameters(self.is_free & ~is_fixed, self.is_shared)


@dataclass(frozen=True, eq=False)
class LinearMap:
    """The matrix ``blocks + left @ right.T``, whose last two parts have few columns."""

    blocks: GroupMatrix
    left: FloatArray
    right: FloatArray

    def apply(self, rows: FloatArray) -> FloatArray:
        """Return the image of each row."""
        return (self.blocks @ rows.T).T + (rows @ self.right) @ self.left.T

    def select(self, rows: IntArray) -> "LinearMap":
        """Return the map to some of the entries."""
        return LinearMap(self.blocks[rows], self.left[rows], self.right)

    def trace_with(self, covariance: GroupMatrix) -> float:
        """Return the trace of its product with a symmetric matrix."""
        of_blocks = (self.blocks * covariance).sum()
        return float(of_blocks + np.sum(self.left * (covariance @ self.right)))

    def covariance(self, covariance: GroupMatrix) -> FloatArray:
        """Return the covariance matrix of the image of a vector that has this one."""
        with_right = covariance @ self.right
        of_blocks = self.blocks @ covariance @ self.blocks.T
        mixed = (self.blocks @ with_right) @ self.left.T
        of_product = self.left @ (self.right.T @ with_right) @ self.left.T
        return np.asarray(of_blocks + (mixed + mixed.T + of_product))


class Information:
    """The information of some free parameters, given each group's of its entries.

    Attributes
    ----------
    following : ndarray of shape (n_groups, n_entries, n_shared)
        How a group's entries move with a shared parameter, if its own parameters follow.
    of_shared : ndarray of shape (n_shared, n_shared)
        The information that is then left for the shared parameters: the Schur complement.
    """

    def __init__(self, by_group: Sequence[FloatArray], parameters: FreeParameters) -> None:
        self._by_group = by_group
        self._own = [np.flatnonzero(is_own) for is_own in parameters.is_own]
        self._of_own = [block[own][:, own] for block, own in zip(by_group, self._own, strict=True)]
        self._shared = np.flatnonzero(parameters.is_shared)
        n_shared = len(self._shared)
        self.following = np.zeros((*parameters.is_free.shape, n_shared))
        self.of_shared = np.zeros((n_shared, n_shared))
        if not n_shared:
            return
        self.following[:, self._shared] = np.eye(n_shared)
        groups = zip(by_group, self._own, self._of_own, self.following, strict=True)
        for block, own, of_own, following in groups:
            following[own] = -np.linalg.solve(of_own, block[np.ix_(own, self._shared)])
            self.of_shared += block[self._shared] @ following

    def solve(self, gradient: FloatArray) -> FloatArray:
        """Return the change in the entries that a gradient asks for. Both are groups x entries."""
        change = np.zeros(gradient.shape)
        for group, (own, of_own) in enumerate(zip(self._own, self._of_own, strict=True)):
            change[group, own] = np.linalg.solve(of_own, gradient[group, own])
        if len(self._shared):
            shared_gradient = np.tensordot(gradient, self.following, axes=2)
            change += self.following @ np.linalg.solve(self.of_shared, shared_gradient)
        return change

    @cached_property
    def inverse(self) -> LinearMap:
        """How a change in the gradient moves the entries, of all groups in a row."""
        n_groups, n_entries, n_shared = self.following.shape
        following = self.following.reshape(n_groups * n_entries, n_shared)
        left = following @ np.linalg.inv(self.of_shared)
        return LinearMap(block_diagonal(self._own_inverses), left, following)

    @cached_property
    def remainder(self) -> LinearMap:
        """What remains of a change in the gradient, once the free parameters have followed it."""
        blocks = [
            np.eye(len(block)) - block @ inverse
            for block, inverse in zip(self._by_group, self._own_inverses, strict=True)
        ]
        left = -(block_diagonal(self._by_group) @ self.inverse.left)
        return LinearMap(block_diagonal(blocks), left, self.inverse.right)

    def least_known(self) -> tuple[float, FloatArray]:
        """Return the least eigenvalue of the standardised information, and its entries' weights."""
        shared_totals = np.sum([block.diagonal()[self._shared] for block in self._by_group], axis=0)
        parts = [
            (of_own, of_own.diagonal(), own)
            for of_own, own in zip(self._of_own, self._own, strict=True)
        ]
        if len(self._shared):
            parts.append((self.of_shared, shared_totals, self._shared))
        least = np.inf
        direction = np.zeros(self.following.shape[1])
        for information, diagonal, entries in parts:
            sizes = np.sqrt(diagonal).clip(1e-12)
            eigenvalues, eigenvectors = np.linalg.eigh(information / sizes / sizes[:, None])
            if eigenvalues[0] < least:
                least = eigenvalues[0]
                direction[:] = 0
                direction[entries] = eigenvectors[:, 0]
        return least, direction

    @cached_property
    def _own_inverses(self) -> list[FloatArray]:
        inverses = [np.zeros(block.shape) for block in self._by_group]
        for inverse, own, of_own in zip(inverses, self._own, self._of_own, strict=True):
            inverse[np.ix_(own, own)] = np.linalg.inv(of_own)
        return inverses
