"""The terms as the kernels take them, with their relations to each other."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from sklearn_itemimpute._numerics import Normal, Sums
from sklearn_itemimpute._utils import FloatArray, IntArray
from sklearn_itemimpute.imputers.joint._kernels import TermArrays
from sklearn_itemimpute.imputers.joint._layout import TermLayout
from sklearn_itemimpute.imputers.joint._terms import Categories

_N_NEIGHBOURS = 6
# People's missing values are taken in this many different random orders. With so few, people who
# lack the same items still share their work.
N_ORDERS = 16


class _ResponseFormat(NamedTuple):
    """The answers that an item offers."""

    kind: str
    levels: tuple[float, ...]

    def may_be(self, other: "_ResponseFormat") -> bool:
        """Say whether it is the other format, of which nobody may have used an end."""
        n_unused_ends = 2 if self.kind == "ordinal" and len(self.levels) > 2 else 0
        return (
            self.kind == other.kind
            and set(self.levels) <= set(other.levels)
            and len(other.levels) <= len(self.levels) + n_unused_ends
        )


def make_tables(
    layout: TermLayout, normal: Normal, sums: Sums, *, response_style: bool
) -> TermArrays:
    """Return the tables, with the relations that this normal model implies."""
    counts = [len(term.answers) if isinstance(term, Categories) else 0 for term in layout.terms]
    first_category = np.cumsum([0, *counts])
    n_categories = first_category[-1] + 1
    scores = np.zeros(n_categories)
    coding = np.zeros((max(term.width for term in layout.terms), n_categories))
    extremity = np.zeros(n_categories)
    answer_slot = np.zeros(n_categories, dtype=np.intp)
    mirror_slot = np.zeros(n_categories, dtype=np.intp)

    slots = _shared_answers(layout) if response_style else {}
    for number, term in enumerate(layout.terms):
        if not isinstance(term, Categories):
            continue
        categories = slice(first_category[number], first_category[number + 1])
        scores[categories] = term.answers
        coding[: term.width, categories] = term.coding.T
        if response_style:
            extremity[categories] = term.extremity
        if number in slots:
            answer_slot[categories], mirror_slot[categories] = slots[number]

    neighbours, nearness = _neighbours(layout, normal)
    if not response_style:
        nearness = np.zeros_like(nearness)
    return TermArrays(
        first_column=layout.first_column,
        first_category=first_category,
        scores=scores,
        coding=coding,
        extremity=extremity,
        answer_slot=answer_slot,
        mirror_slot=mirror_slot,
        neighbours=neighbours,
        nearness=nearness,
        support=_support(layout, sums),
        log_counts=np.log(np.arange(len(layout.terms) + 1) + 1.0),
    )


def random_orders(n_terms: int, rng: np.random.Generator) -> IntArray:
    """Return the orders in which to take the terms."""
    return rng.permuted(np.tile(np.arange(n_terms), (N_ORDERS, 1)), axis=1)


def marginal_distances(terms: TermArrays, normal: Normal) -> FloatArray:
    """Return the categories' marginal distances under the model that they will be used with.

    A rare category lies so far out that the least change in a variance would otherwise decide.
    """
    term_variances = normal.covariance.diagonal()[terms.first_column[:-1]]
    variances = np.repeat(term_variances, np.diff(terms.first_category))
    mahalanobis = terms.coding[0, :-1] ** 2 / variances
    widths = np.diff(terms.first_column)
    for term in np.flatnonzero(widths > 1):
        columns = slice(terms.first_column[term], terms.first_column[term + 1])
        categories = slice(terms.first_category[term], terms.first_category[term + 1])
        coding = terms.coding[: widths[term], categories]
        solved = np.linalg.solve(normal.covariance[columns, columns], coding)
        mahalanobis[categories] = np.sum(coding * solved, axis=0)
    return mahalanobis


def _neighbours(layout: TermLayout, normal: Normal) -> tuple[IntArray, FloatArray]:
    """Return each term's neighbours, and their signed shares of the squared correlations."""
    first = layout.first_column[:-1]
    sd = np.sqrt(normal.covariance.diagonal())
    correlation = (normal.covariance / sd / sd[:, None])[np.ix_(first, first)]
    variable = np.array([term.index for term in layout.terms])
    is_scalar = np.array([term.width == 1 for term in layout.terms])
    may_be_neighbour = (variable[:, None] != variable) & is_scalar & is_scalar[:, None]
    # That a follow-up item is known at all gives away its filter question, but only in training.
    is_follow_up = np.array([term.variable.is_routed for term in layout.terms])
    may_be_neighbour &= is_follow_up[:, None] | ~is_follow_up
    correlation[~may_be_neighbour] = 0.0

    by_similarity = np.argsort(-np.abs(correlation), axis=1, kind="stable")
    neighbours = by_similarity[:, :_N_NEIGHBOURS].copy()
    nearest = np.take_along_axis(correlation, neighbours, axis=1)
    total_squares = (nearest**2).sum(axis=1, keepdims=True).clip(1e-12)
    return neighbours, nearest * np.abs(nearest) / total_squares


def _support(layout: TermLayout, sums: Sums) -> FloatArray:
    """Return, for each term, equal shares for the other terms of its sum."""
    # A cluster's effects come after the sums' columns, and are never missing. They are in no sum.
    sum_of_column = np.append(sums.of_column, np.full(len(layout.terms), -1))
    sum_of_term = sum_of_column[layout.first_column[:-1]]
    in_same_sum = sum_of_term[:, None] == sum_of_term
    np.fill_diagonal(in_same_sum, False)
    return in_same_sum / in_same_sum.sum(axis=1, keepdims=True).clip(1)


def _shared_answers(layout: TermLayout) -> dict[int, tuple[IntArray, IntArray]]:
    """Return, for the terms that share a format, their categories' slots and their mirrors'."""
    items = {
        number: term
        for number, term in enumerate(layout.terms[: layout.n_item_terms])
        if isinstance(term, Categories) and term.point_mass is None
    }
    formats = _answer_formats(items)

    # A format of several items gets a slot per level. Slot 0 is for answers that are not shared.
    first_slot = {}
    n_slots = 1
    for answer_format, n_items in Counter(formats.values()).items():
        if n_items > 1:
            first_slot[answer_format] = n_slots
            n_slots += len(answer_format.levels)

    slots = {}
    for number, answer_format in formats.items():
        if answer_format in first_slot:
            positions = np.searchsorted(answer_format.levels, items[number].answers)
            mirrored = len(answer_format.levels) - 1 - positions
            start = first_slot[answer_format]
            slots[number] = (start + positions, start + mirrored)
    return slots


def _answer_formats(items: dict[int, Categories]) -> dict[int, _ResponseFormat]:
    """Return each term's format: the commonest one that its own levels may be."""
    observed = {
        number: _ResponseFormat(term.variable.kind, tuple(term.variable.levels))
        for number, term in items.items()
    }
    by_frequency = [answer_format for answer_format, _ in Counter(observed.values()).most_common()]
    widened = {}
    for answer_format in by_frequency:
        candidates = (other for other in by_frequency if answer_format.may_be(other))
        widened[answer_format] = next(candidates)
    return {number: widened[answer_format] for number, answer_format in observed.items()}
