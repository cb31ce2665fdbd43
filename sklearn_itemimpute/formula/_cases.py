"""The rows that the families of regression are fitted to, and what all of them do with those."""

from typing import NamedTuple

import numpy as np

from sklearn_itemimpute._utils import FloatArray, IntArray

# Added to a variance or to a matrix's diagonal, so that a perfect fit does not divide by 0.
TINY = 1e-9


class Cases(NamedTuple):
    """A regression's rows. All but the last two arrays may have a leading axis of completions.

    Attributes
    ----------
    design, random_design : ndarray of shape (n_rows, n_columns)
        The columns of the fixed and of the random effects. They are whitened: see ``whitener``.
    outcome : ndarray of shape (n_rows,)
        In a Cox model, the time.
    known : ndarray of shape (n_rows,)
        1 for a row that counts. Any other has 0 here, in the designs, the outcome and the event.
    event : ndarray of shape (n_rows,)
        1 where a Cox model's event happened. Other models do not use it.
    events_at_time : ndarray of shape (n_rows, n_events)
        A column for each kind of event that can end a Cox model's time, for ``NormalSurvival``. Of
        several models of one time, only the last has any, so that the time counts once.
    weights : ndarray of shape (n_rows,)
        The sampling weights.
    groups : ndarray of shape (n_rows,)
        The group of the random effects, or -1 for one that was not there in the fit.
    """

    design: FloatArray
    random_design: FloatArray
    outcome: FloatArray
    known: FloatArray
    event: FloatArray
    events_at_time: FloatArray
    weights: FloatArray
    groups: IntArray

    def stacked(self, *, with_new_groups: bool) -> "Cases":
        """Return the completions below each other, as one table.

        With ``with_new_groups``, each completion's groups count as other groups.
        """
        n_completions, n_rows = self.known.shape

        def stack(array: FloatArray) -> FloatArray:
            return array.reshape(n_completions * n_rows, *array.shape[2:])

        groups = np.tile(self.groups, n_completions)
        if with_new_groups:
            n_groups = self.groups.max() + 1
            groups = groups + n_groups * np.arange(n_completions).repeat(n_rows)
        return Cases(
            design=stack(self.design),
            random_design=stack(self.random_design),
            outcome=stack(self.outcome),
            known=stack(self.known),
            event=stack(self.event),
            events_at_time=stack(self.events_at_time),
            weights=np.tile(self.weights, n_completions),
            groups=groups,
        )

    def fitting_weights(self, rng: np.random.Generator | None) -> FloatArray:
        """Return weights that sum to the number of known rows.

        Given a generator, they are a Bayesian bootstrap, so that a fit is a posterior draw. It
        takes the rows as independent, also those of one person or cluster.
        """
        weights = self.known * self.weights
        if rng is not None:
            weights = weights * rng.standard_exponential(len(weights))
        return weights * (self.known.sum() / max(weights.sum(), TINY))


def whitener(design: FloatArray) -> FloatArray:
    """Return the matrix that makes a design's columns orthogonal, each with a mean square of 1.

    It drops the columns that follow from the others. A column of zeros, such as the dummy of an
    empty cell, gets no weight, even in other rows where it is not 0.
    """
    root_mean_squares = np.sqrt(np.mean(design**2, axis=0))
    root_mean_squares[root_mean_squares == 0] = np.inf
    products = (design / root_mean_squares).T @ (design / root_mean_squares) / len(design)
    eigenvalues, eigenvectors = np.linalg.eigh(products)
    is_kept = eigenvalues > 1e-12
    return eigenvectors[:, is_kept] / np.sqrt(eigenvalues[is_kept]) / root_mean_squares[:, None]


def add_to_diagonal(matrix: FloatArray, value: float) -> FloatArray:
    """Return a copy of a square matrix, with this added to its diagonal."""
    return matrix + value * np.eye(len(matrix))


def sum_by_person(values: FloatArray, starts: IntArray) -> FloatArray:
    """Sum over the second axis, in which each person's rows begin at ``starts``."""
    has_one_row_each = len(starts) == values.shape[1]
    if has_one_row_each:
        return values
    return np.add.reduceat(values, starts, axis=1)
