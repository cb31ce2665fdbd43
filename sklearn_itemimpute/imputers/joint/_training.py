"""Fit the items' logits in the situations in which they will be used."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sklearn_itemimpute._numerics import (
    ALL_LANES,
    N_LANES,
    ONE_LANE,
    Normal,
    ShrunkenFit,
    TwoLevelFit,
)
from sklearn_itemimpute._utils import BoolArray, FloatArray, IntArray
from sklearn_itemimpute.imputers.joint._extremity import ExtremityFit
from sklearn_itemimpute.imputers.joint._kernels import (
    N_FEATURES,
    CodedRows,
    Person,
    TermArrays,
    TrainingCases,
    reveal_answers,
)
from sklearn_itemimpute.imputers.joint._layout import Encoded, TermLayout
from sklearn_itemimpute.imputers.joint._logit import Logits, pool_slopes
from sklearn_itemimpute.imputers.joint._tables import N_ORDERS, marginal_distances, random_orders
from sklearn_itemimpute.imputers.joint._terms import Categories
from sklearn_itemimpute.table import ScoreMatrix

# A masking of a person hides one fold of their answers or, past the last fold, what another lacks.
_N_FOLDS = 5
_MAX_MASKINGS = 7
_ENOUGH_MASKINGS = 6_000
# The people are taken in batches, which bounds the memory of their features.
_FEATURE_ROWS_PER_BATCH = 800_000
_FEWEST_PEOPLE_PER_BATCH = 400
# With fewer people per column, the normal models fit their own people visibly too well.
_FEW_PEOPLE_PER_COLUMN = 20
_N_HELD_OUT_GROUPS = 5
# Holding out shrinks the items' specific relations, and so flatters a factor model. Draws get it
# only along with at least this much shrinkage, which is automatic below about 10 people per column.
_SHRINKAGE_TO_HOLD_OUT_DRAWS = 0.1


class _Maskings(NamedTuple):
    """Some people, and for each masking its person, the answers that it hides, and its weight."""

    people: Encoded
    person: IntArray
    hidden: BoolArray
    weights: FloatArray


def _empty_cases(groups: list[_Maskings], n_categories: IntArray) -> TrainingCases:
    """Return the answers that a batch's maskings hide, and room for their features."""
    hidden = np.vstack([group.hidden for group in groups]) & (n_categories > 0)
    codes = np.vstack([group.people.codes.take(group.person, axis=0) for group in groups])
    weights = np.concatenate([group.weights for group in groups])
    n_cases = np.count_nonzero(hidden, axis=0)
    n_registers = -(-n_cases // N_LANES)
    first_register = np.append(0, np.cumsum(n_registers))
    first_row = np.append(0, np.cumsum(n_registers * n_categories))
    cases = TrainingCases(
        first_register=first_register,
        first_row=first_row,
        chosen=ALL_LANES.zeros(first_register[-1]),
        weights=ALL_LANES.zeros(first_register[-1]),
        features=ALL_LANES.zeros(first_row[-1], N_FEATURES),
    )
    terms, maskings = np.divmod(np.flatnonzero(hidden.T), len(hidden))
    n_earlier_spare_lanes = first_register[:-1] * N_LANES - (np.cumsum(n_cases) - n_cases)
    positions = np.arange(len(terms)) + n_earlier_spare_lanes[terms]
    cases.chosen.reshape(-1)[positions] = codes[maskings, terms]
    cases.weights.reshape(-1)[positions] = weights[maskings]
    return cases


def _add_features(
    cases: TrainingCases,
    n_cases: IntArray,
    maskings: _Maskings,
    terms: TermArrays,
    joint: Normal,
    extremity: Normal,
    rng: np.random.Generator,
) -> None:
    """Reveal the next group's hidden answers in random orders, under these normal models."""
    people = CodedRows(
        rows=maskings.people.rows.take(maskings.person, axis=0),
        codes=maskings.people.codes.take(maskings.person, axis=0),
        wanted=maskings.hidden,
        orders=random_orders(len(n_cases), rng),
        order_of_row=np.arange(len(maskings.person)) % N_ORDERS,
    )
    reveal_answers(
        terms,
        ONE_LANE.pack([marginal_distances(terms, joint)]),
        people,
        Person.for_terms(ONE_LANE, terms),
        joint.conditional(),
        extremity.conditional(),
        cases.first_row,
        n_cases,
        np.asarray(cases.features).reshape(-1, N_FEATURES * N_LANES),
    )


def should_hold_out(
    layout: TermLayout, n_people: int, shrinkage: float, *, for_draws: bool
) -> bool:
    """Say whether the normal models should leave out the people whose features they give."""
    n_columns = len(layout.term_of_column)
    # A rare symptom's relations rest on the few who have it, however many people there are.
    items = [term for term in layout.terms[: layout.n_item_terms] if isinstance(term, Categories)]
    n_unusual_answers = [n_people * (1 - item.proportions.max()) for item in items]
    if items and np.median(n_unusual_answers) < n_columns:
        return True
    if for_draws and shrinkage < _SHRINKAGE_TO_HOLD_OUT_DRAWS:
        return False
    return n_people < _FEW_PEOPLE_PER_COLUMN * n_columns


def train_logits(
    layout: TermLayout,
    data: ScoreMatrix,
    terms: TermArrays,
    fit: ShrunkenFit | TwoLevelFit,
    joint: Normal,
    extremity: ExtremityFit,
    *,
    holds_out: bool,
) -> list[Logits]:
    """Return the logits of the item terms that have categories."""
    logits = _priors(layout)
    if not logits:
        return logits

    n_categories = np.diff(terms.first_category)
    n_maskings = min(math.ceil(_ENOUGH_MASKINGS / len(data)), _MAX_MASKINGS)
    n_feature_rows = len(data) * n_maskings * int(n_categories.sum()) / _N_FOLDS
    n_batches = math.ceil(
        min(n_feature_rows / _FEATURE_ROWS_PER_BATCH, len(data) / _FEWEST_PEOPLE_PER_BATCH)
    )
    n_groups = math.ceil(_N_HELD_OUT_GROUPS / n_batches) if holds_out else 1

    rng = np.random.default_rng(0)
    extremity_normal = extremity.normal()
    batches = np.array_split(rng.permutation(len(data)), n_batches)
    for rows in batches:
        batch = data.take(np.sort(rows)) if n_batches > 1 else data
        groups = list(_plan_maskings(layout, batch, n_groups, n_maskings, rng))
        cases = _empty_cases(groups, n_categories)
        n_cases = np.zeros(len(n_categories), dtype=np.intp)
        for group in groups:
            if holds_out:
                joint = fit.without(group.people.rows)
                extremity_normal = extremity.normal(without=group.people.codes)
            _add_features(cases, n_cases, group, terms, joint, extremity_normal, rng)
        logits = [of_one_size.learn(cases) for of_one_size in logits]
    return _with_pooled_slopes(logits)


def _priors(layout: TermLayout) -> list[Logits]:
    """Return the logits before any case, for each number of categories."""
    by_size: dict[int, dict[int, FloatArray]] = {}
    for number, term in enumerate(layout.terms[: layout.n_item_terms]):
        if isinstance(term, Categories):
            by_size.setdefault(len(term.proportions), {})[number] = term.proportions
    return [
        Logits.prior(np.array(list(proportions)), np.array(list(proportions.values())))
        for proportions in by_size.values()
    ]


def _plan_maskings(
    layout: TermLayout, batch: ScoreMatrix, n_groups: int, n_maskings: int, rng: np.random.Generator
) -> Iterator[_Maskings]:
    """Split the people into groups, and choose what each masking hides."""
    people = layout.encode(batch)
    weights = np.ones(len(batch)) if batch.weights is None else batch.weights
    is_unknown = people.codes < 0
    donors = np.flatnonzero(is_unknown[:, : layout.n_item_terms].any(axis=1))
    n_turns = _MAX_MASKINGS if len(donors) else _N_FOLDS
    for start in range(n_groups):
        members = slice(start, None, n_groups)
        group = Encoded(people.rows[members], people.codes[members])
        is_known = group.codes >= 0
        person = np.repeat(np.arange(len(is_known)), n_maskings)
        # Each person starts at another turn, so all turns are used even with one masking each.
        turn = (person + np.tile(np.arange(n_maskings), len(is_known))) % n_turns

        folds = rng.integers(_N_FOLDS, size=is_known.shape, dtype=np.int8)
        hidden = folds[person] == turn[:, None]
        copies_a_donor = turn >= _N_FOLDS
        chosen_donors = rng.choice(donors, np.count_nonzero(copies_a_donor))
        hidden[copies_a_donor] = is_unknown[chosen_donors]
        hidden &= is_known[person]
        hidden[:, layout.n_item_terms :] = False

        # People with equally long lists of missing values follow each other, which saves time.
        n_hidden = hidden.sum(axis=1, dtype=np.uint16)
        n_unknown = (~is_known).sum(axis=1, dtype=np.uint16)
        in_order = np.lexsort([n_hidden, n_hidden + n_unknown[person]])
        in_order = in_order[n_hidden[in_order] > 0]
        person = person[in_order]
        yield _Maskings(group, person, hidden.take(in_order, axis=0), weights[members][person])


def _with_pooled_slopes(by_size: list[Logits]) -> list[Logits]:
    """Pool the slopes of the binary items, and apart from them those of the other items."""
    binary = [logits for logits in by_size if logits.n_categories == 2]
    others = [logits for logits in by_size if logits.n_categories != 2]
    pooled = []
    for alike in (binary, others):
        if alike:
            pooled += pool_slopes(alike)
    return pooled
