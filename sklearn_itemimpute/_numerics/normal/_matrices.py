"""Operations on a square matrix, or on each of a stack. None depends on the others in the stack."""

import numpy as np
from scipy.linalg.lapack import dpotrf

from sklearn_itemimpute._utils import FloatArray, IntArray


def transposed(matrices: FloatArray) -> FloatArray:
    """Return a view with the rows as columns."""
    return matrices.swapaxes(-1, -2)


def diagonal(matrices: FloatArray) -> FloatArray:
    """Return a view of the diagonal, which may be written to."""
    return np.einsum("...ii->...i", matrices)


def among(matrices: FloatArray, positions: IntArray) -> FloatArray:
    """Return these rows and the same columns."""
    return matrices.take(positions, axis=-2).take(positions, axis=-1)


def raise_eigenvalues(matrices: FloatArray, floor: float) -> FloatArray:
    """Return the nearest symmetric matrix with no eigenvalue below the floor; or one for each."""
    raised = matrices.copy()
    if not matrices.size:
        return raised
    lowered = matrices - floor * np.eye(matrices.shape[-1])
    for number in np.ndindex(matrices.shape[:-2]):
        # A Cholesky factor is the quickest proof that every eigenvalue is above the floor.
        _, failed = dpotrf(lowered[number].T, overwrite_a=1)
        if failed:
            values, vectors = np.linalg.eigh(matrices[number])
            raised[number] = (vectors * values.clip(floor)) @ vectors.T
    return raised
