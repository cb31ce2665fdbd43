"""The arrays with which the kernels take a person's missing values one after another.

A *term* is what gets imputed at once: a category, which may span several columns of the normal
model, or a continuous term. The categories of all terms are numbered consecutively, and are
followed by a spare one whose entries are all 0.
"""

from typing import NamedTuple

import numpy as np

from sklearn_itemimpute._numerics import LaneArray, Lanes
from sklearn_itemimpute._utils import BoolArray, FloatArray, IntArray

N_FEATURES = 9


class TermArrays(NamedTuple):
    """What the terms and their categories are.

    Attributes
    ----------
    first_column, first_category : ndarray of shape (n_terms + 1,)
        Where each term's columns and categories begin. A continuous term has no categories.
    scores : ndarray of shape (n_categories,)
        Each category's score.
    coding : ndarray of shape (most_columns, n_categories)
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
    log_counts: FloatArray


class LogitArrays(NamedTuple):
    """The logits of the model in each lane.

    Attributes
    ----------
    slopes : ndarray of shape (n_terms, N_FEATURES)
    intercepts, marginal_distances : ndarray of shape (n_categories,)
        The second has each category's squared Mahalanobis distance from 0, knowing nothing of the
        person.
    """

    slopes: LaneArray
    intercepts: LaneArray
    marginal_distances: LaneArray


class CodedRows(NamedTuple):
    """Some people, and which of their terms to take in what order.

    Attributes
    ----------
    rows : ndarray of shape (n_people, n_columns)
        The normal model's columns.
    codes, wanted : ndarray of shape (n_people, n_terms)
        Each term's category: 0 for a known continuous term, and -1 for an unknown term. And the
        terms to take.
    orders : ndarray of shape (n_orders, n_terms)
        A person's terms are taken in the reverse of their one of these, their ``order_of_row``.
    """

    rows: FloatArray
    codes: IntArray
    wanted: BoolArray
    orders: IntArray
    order_of_row: IntArray


class TrainingCases(NamedTuple):
    """What the logits learn from. Each lane holds another case: an answer that was hidden.

    Attributes
    ----------
    first_register, first_row : ndarray of shape (n_terms + 1,)
        Where each term's cases begin in the two kinds of array below.
    chosen, weights : ndarray of shape (n_registers,)
        The true category, and the weight. That of a spare lane is 0.
    features : ndarray of shape (n_rows, N_FEATURES)
        A register has a row for each of its term's categories.
    """

    first_register: IntArray
    first_row: IntArray
    chosen: LaneArray
    weights: LaneArray
    features: LaneArray


class Person(NamedTuple):
    """What is known so far of one person, term by term.

    Attributes
    ----------
    is_known, values, answer_slots : ndarray of shape (n_terms,)
        If a term is known: the value in its first column, and the position of the answer among
        those that items share.
    answer_counts, log_answer_counts : ndarray of shape (n_shared_answers,)
        The second has the logarithm of one more.
    features : ndarray of shape (most_categories, N_FEATURES)
        Those of the categories of the missing value that is being imputed.
    probabilities : ndarray of shape (most_categories,)
    """

    is_known: BoolArray
    values: LaneArray
    answer_slots: LaneArray
    answer_counts: LaneArray
    log_answer_counts: LaneArray
    features: LaneArray
    probabilities: LaneArray

    @classmethod
    def for_terms(cls, lanes: Lanes, terms: TermArrays) -> "Person":
        """Return empty working space."""
        n_terms = len(terms.neighbours)
        most_categories = np.diff(terms.first_category).max()
        n_slots = max(terms.answer_slot.max(), terms.mirror_slot.max()) + 1
        return cls(
            is_known=np.zeros(n_terms, dtype=bool),
            values=lanes.zeros(n_terms),
            answer_slots=lanes.zeros(n_terms),
            answer_counts=lanes.zeros(n_slots),
            log_answer_counts=lanes.zeros(n_slots),
            features=lanes.zeros(most_categories, N_FEATURES),
            probabilities=lanes.zeros(most_categories),
        )
