"""The arrays with which the kernels take a person's missing values one after another.

A *term* is what gets imputed at once: a category, which may span several columns of the normal
model, or a continuous term. The categories of all terms are numbered consecutively.
"""

from typing import NamedTuple

import numpy as np

from sklearn_itemimpute._utils import FloatArray, IntArray

N_FEATURES = 9


class TermArrays(NamedTuple):
    """What the terms and their categories are.

    Attributes
    ----------
    first_column, first_category : ndarray of shape (n_terms + 1,)
        Where each term's columns and categories begin. A continuous term has no categories.
    scores : ndarray of shape (n_categories,)
        Each category's score.
    coding : ndarray of shape (n_categories, most_columns)
        Each category's values in its term's columns.
    extremity : ndarray of shape (n_categories,)
        Its standardised distance from the middle of the scale.
    answer_slot, mirror_slot : ndarray of shape (n_categories,)
        The position of the same answer, and of its mirror image, among the answers that items
        share; 0 if it is shared with none.
    neighbours, nearness : ndarray of shape (n_terms, n_neighbours)
        The terms most like each one, and how much, with the sign of their correlation.
    support : ndarray of shape (n_terms, n_terms)
        Each other term's part of the rest of this term's sum.
    marginal_distance : ndarray of shape (n_categories,)
        Each category's squared Mahalanobis distance from 0, knowing nothing of the person.
    log_counts : ndarray of shape (n_terms + 1,)
        The logarithm of 1, 2, 3, ...
    """

    first_column: IntArray
    first_category: IntArray
    scores: FloatArray
    coding: FloatArray
    extremity: FloatArray
    answer_slot: IntArray
    mirror_slot: IntArray
    neighbours: IntArray
    nearness: FloatArray
    support: FloatArray
    marginal_distance: FloatArray
    log_counts: FloatArray


class Conditional(NamedTuple):
    """A person's missing values under a normal model; see ``_numerics/compiled/_cholesky.py``.

    Attributes
    ----------
    deviations : ndarray of shape (n_columns,)
        The known values' deviations from the mean; 0 for the missing ones.
    columns : ndarray of shape (n_columns + 1,)
        The list of missing columns. In the model of extremity, a column is a term.
    factorised : ndarray of shape (n_columns + 1,)
        The list that ``cholesky`` stands for, then -1.
    offsets, variances : ndarray of shape (n_columns,)
        In the order of the list.
    """

    mean: FloatArray
    precision: FloatArray
    deviations: FloatArray
    columns: IntArray
    factorised: IntArray
    cholesky: FloatArray
    offsets: FloatArray
    variances: FloatArray

    @classmethod
    def under(cls, mean: FloatArray, precision: FloatArray) -> "Conditional":
        """Return empty working space."""
        size = len(mean)
        return cls(
            mean=mean,
            precision=precision,
            deviations=np.zeros(size),
            columns=np.zeros(size + 1, np.uint16),
            factorised=np.full(size + 1, -1),
            cholesky=np.empty((size, size)),
            offsets=np.zeros(size),
            variances=np.zeros(size),
        )


class Person(NamedTuple):
    """What is known so far of one person, term by term.

    Attributes
    ----------
    values : ndarray of shape (n_terms,)
        The value in the term's first column; NaN while it is unknown.
    answer_slots : ndarray of shape (n_terms,)
        The position of the answer among those that items share; 0 while it is unknown.
    answer_counts : ndarray of shape (n_shared_answers,)
    features : ndarray of shape (most_categories, N_FEATURES)
        Those of the categories of the missing value that is being imputed.
    probabilities : ndarray of shape (most_categories,)
    """

    values: FloatArray
    answer_slots: IntArray
    answer_counts: IntArray
    features: FloatArray
    probabilities: FloatArray

    @classmethod
    def for_terms(cls, terms: TermArrays) -> "Person":
        """Return empty working space."""
        n_terms = len(terms.neighbours)
        most_categories = np.diff(terms.first_category).max()
        n_slots = max(terms.answer_slot.max(initial=0), terms.mirror_slot.max(initial=0)) + 1
        return cls(
            values=np.zeros(n_terms),
            answer_slots=np.zeros(n_terms, np.intp),
            answer_counts=np.zeros(n_slots, np.intp),
            features=np.zeros((most_categories, N_FEATURES)),
            probabilities=np.zeros(most_categories),
        )
