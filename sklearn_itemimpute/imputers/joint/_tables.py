"""The terms as the kernels take them, with their relations to each other."""

from collections import Counter

import numpy as np

from sklearn_itemimpute._numerics import Normal, Sums
from sklearn_itemimpute._utils import FloatArray, IntArray
from sklearn_itemimpute.imputers.joint._kernels import TermArrays
from sklearn_itemimpute.imputers.joint._layout import TermLayout
from sklearn_itemimpute.imputers.joint._terms import Categories

_N_NEIGHBOURS = 6


def make_tables(
    layout: TermLayout, normal: Normal, sums: Sums, *, response_style: bool
) -> TermArrays:
    """Return the tables, with the relations that this normal model implies; see also ``under``."""
    logits = [term for term in layout.terms if isinstance(term, Categories)]
    counts = [len(term.answers) if isinstance(term, Categories) else 0 for term in layout.terms]
    coding, start = np.zeros((sum(counts), max(term.width for term in layout.terms))), 0
    for term in logits:
        coding[start : start + len(term.coding), : term.width] = term.coding
        start += len(term.coding)
    neighbours, nearness = _neighbours(layout, normal)
    items = {term.index for term in layout.terms[: layout.n_item_terms] if response_style}
    return TermArrays(
        layout.first_column,
        np.cumsum([0, *counts]),
        np.concatenate([np.empty(0), *(term.answers for term in logits)]),
        coding,
        np.concatenate([np.empty(0), *(term.extremity for term in logits)]) * response_style,
        *_shared_answers(logits, items),
        neighbours,
        nearness * response_style,
        _support(layout, sums),
        np.empty(0),
        np.log(np.arange(len(layout.terms) + 1) + 1.0),
    )


def under(terms: TermArrays, normal: Normal) -> TermArrays:
    """Return the tables with the marginal distances under the model that they will be used with.

    A rare category lies so far out that the least change in a variance would otherwise decide.
    """
    columns, categories = terms.first_column, terms.first_category
    variances = np.repeat(normal.covariance.diagonal()[columns[:-1]], np.diff(categories))
    mahalanobis = terms.coding[:, 0] ** 2 / variances
    for term in np.flatnonzero(np.diff(columns) > 1):
        own, lines = slice(*columns[term : term + 2]), slice(*categories[term : term + 2])
        coding = terms.coding[lines, : own.stop - own.start].T
        mahalanobis[lines] = np.sum(
            coding * np.linalg.solve(normal.covariance[own, own], coding), axis=0
        )
    return terms._replace(marginal_distance=mahalanobis)


def _neighbours(layout: TermLayout, normal: Normal) -> tuple[IntArray, FloatArray]:
    first, sd = layout.first_column[:-1], np.sqrt(normal.covariance.diagonal())
    correlation = (normal.covariance / sd / sd[:, None])[np.ix_(first, first)]
    variable = np.array([term.index for term in layout.terms])
    is_scalar = np.array([term.width == 1 for term in layout.terms])
    correlation *= (variable[:, None] != variable) & is_scalar & is_scalar[:, None]
    # That a follow-up item is known at all gives away its filter question, but only in training.
    is_follow_up = np.array([term.variable.is_routed for term in layout.terms])
    correlation *= is_follow_up[:, None] | ~is_follow_up
    neighbours = np.argsort(-np.abs(correlation), axis=1, kind="stable")[:, :_N_NEIGHBOURS].copy()
    nearest = np.take_along_axis(correlation, neighbours, axis=1)
    return neighbours, nearest * np.abs(nearest) / (nearest**2).sum(axis=1, keepdims=True).clip(
        1e-12
    )


def _support(layout: TermLayout, sums: Sums) -> FloatArray:
    # A cluster's effects come after the sums' columns, and are never missing.
    own = np.append(sums.of_column, np.full(len(layout.terms), -1))[layout.first_column[:-1]]
    mates = (own[:, None] == own) & ~np.eye(len(own), dtype=bool)
    return mates / mates.sum(axis=1, keepdims=True).clip(1)


def _shared_answers(terms: list[Categories], items: set[int]) -> tuple[IntArray, IntArray]:
    """Return each category's place among the answers that items share, and its mirror's."""
    own_formats = [
        (term.variable.kind, tuple(term.variable.levels))
        if term.index in items and term.point_mass is None
        else None
        for term in terms
    ]
    usual = Counter(filter(None, own_formats)).most_common()
    widened = {own: next(other for other, _ in usual if _fits(own, other)) for own, _ in usual}
    formats = [own and widened[own] for own in own_formats]
    starts, count = {}, 1
    for shared, n_items in Counter(filter(None, formats)).items():
        if n_items > 1:
            starts[shared], count = count, count + len(shared[1])
    places = [np.empty((2, 0), dtype=np.intp)]
    for term, each in zip(terms, formats, strict=True):
        if each is not None and each in starts:
            position = np.searchsorted(each[1], term.answers)
            places.append(starts[each] + np.array([position, len(each[1]) - 1 - position]))
        else:
            places.append(np.zeros((2, len(term.answers)), dtype=np.intp))
    answer_slot, mirror_slot = np.hstack(places)
    return answer_slot, mirror_slot


def _fits(own: tuple[str, tuple[float, ...]], other: tuple[str, tuple[float, ...]]) -> bool:
    """Say whether a format is another, of which nobody may have used an end."""
    (kind, levels), (other_kind, other_levels) = own, other
    slack = 2 if kind == "ordinal" and len(levels) > 2 else 0
    return (
        kind == other_kind
        and set(levels) <= set(other_levels)
        and len(other_levels) <= len(levels) + slack
    )
