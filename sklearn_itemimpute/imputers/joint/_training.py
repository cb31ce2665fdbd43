"""Fit the items' logits in the situations in which they will be used."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sklearn_itemimpute._numerics import Normal, ShrunkenFit, TwoLevelFit, pattern_order
from sklearn_itemimpute._utils import BoolArray, FloatArray, IntArray
from sklearn_itemimpute.imputers.joint._extremity import ExtremityFit
from sklearn_itemimpute.imputers.joint._kernels import (
    N_FEATURES,
    Conditional,
    Person,
    TermArrays,
    reveal_answers,
)
from sklearn_itemimpute.imputers.joint._layout import Encoded, TermLayout
from sklearn_itemimpute.imputers.joint._logit import Logit, pool_slopes
from sklearn_itemimpute.imputers.joint._tables import under
from sklearn_itemimpute.imputers.joint._terms import Categories
from sklearn_itemimpute.table import ScoreMatrix

# A masking of a person hides one fold of their answers or, past the last fold, what another lacks.
_N_FOLDS, _MAX_MASKINGS = 5, 7
_ENOUGH_MASKINGS = 6_000
_N_ORDERS = 16
_LINES_PER_BATCH, _FEWEST_PER_BATCH = 800_000, 400
# With fewer people per column, the normal models fit their own people visibly too well.
_FEW_PEOPLE_PER_COLUMN = 20
_N_HELD_OUT_GROUPS = 5
# Holding out shrinks the items' specific relations, and so flatters a factor model. Draws get it
# only along with at least this much shrinkage, which is automatic below about 10 people per column.
_SHRINKAGE_TO_HOLD_OUT_DRAWS = 0.1


class _Maskings(NamedTuple):
    """Some people, the one whom each masking is of, and the answers that it hides."""

    people: Encoded
    person: IntArray
    hidden: BoolArray


def should_hold_out(n_people: int, n_columns: int, shrinkage: float, *, for_draws: bool) -> bool:
    """Say whether the normal models should leave out the people whose features they give."""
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
) -> dict[int, Logit]:
    """Return the logit of each item term that has categories."""
    rng = np.random.default_rng(0)
    logits = {
        number: Logit.prior(term.proportions)
        for number, term in enumerate(layout.terms[: layout.n_item_terms])
        if isinstance(term, Categories)
    }
    n_categories, normals = np.diff(terms.first_category), (joint, extremity.normal())
    n_maskings = int(np.clip(np.ceil(_ENOUGH_MASKINGS / len(data)), 1, _MAX_MASKINGS))
    n_lines = len(data) * n_maskings * int(n_categories.sum()) / _N_FOLDS
    n_batches = int(np.ceil(min(n_lines / _LINES_PER_BATCH, len(data) / _FEWEST_PER_BATCH)))
    batches = np.array_split(rng.permutation(len(data)), n_batches) if logits else []
    for turn, batch in enumerate(batches):
        first_slopes: dict[int, list[FloatArray]] = {}
        part = data.take(np.sort(batch))
        people = layout.encode(part)
        n_groups = -(-_N_HELD_OUT_GROUPS // n_batches) if holds_out else 1
        groups = list(_plan_maskings(people, n_groups, n_maskings, layout.n_item_terms, rng))
        hidden = np.vstack([group.hidden for group in groups])
        chosen = np.vstack([group.people.codes[group.person] for group in groups])
        weights = np.ones(len(part)) if part.weights is None else part.weights
        weights = np.concatenate([weights[x::n_groups][y.person] for x, y in enumerate(groups)])
        lines = np.append(0, np.cumsum(np.count_nonzero(hidden, axis=0) * n_categories))
        features, next_line = np.empty((lines[-1], N_FEATURES), np.float32), lines.copy()
        for group in groups:
            if holds_out:
                normals = fit.without(group.people.rows), extremity.normal(group.people.codes)
            _reveal(under(terms, normals[0]), group, normals, rng, next_line, features)
        for number, logit in logits.items():
            cases = features[lines[number] : lines[number + 1]]
            cases = cases.reshape(-1, n_categories[number], N_FEATURES)
            earlier = first_slopes.setdefault(n_categories[number], [])
            guess = np.mean(earlier, axis=0) if earlier and turn == 0 else None
            rows = hidden[:, number]
            logits[number] = logit.learn(cases, chosen[rows, number], weights[rows], guess)
            earlier.append(logits[number].mean[:N_FEATURES])
    for is_binary in (True, False):
        if alike := [number for number in logits if (n_categories[number] == 2) == is_binary]:
            logits.update(zip(alike, pool_slopes([logits[each] for each in alike]), strict=True))
    return logits


def _plan_maskings(
    people: Encoded, n_groups: int, n_maskings: int, n_items: int, rng: np.random.Generator
) -> Iterator[_Maskings]:
    """Split the people into groups, and choose what each masking hides."""
    lacks = people.codes < 0
    donors = np.flatnonzero(lacks[:, :n_items].any(axis=1))
    for start in range(n_groups):
        group = Encoded(*(each[start::n_groups] for each in people))
        known = group.codes >= 0
        person = np.repeat(pattern_order(~known), n_maskings)
        turn = person + np.tile(np.arange(n_maskings), len(known))
        turn %= _MAX_MASKINGS if len(donors) else _N_FOLDS
        hidden = rng.integers(_N_FOLDS, size=known.shape, dtype=np.int8)[person] == turn[:, None]
        hidden[turn >= _N_FOLDS] = lacks[rng.choice(donors, np.count_nonzero(turn >= _N_FOLDS))]
        hidden &= known[person]
        hidden[:, n_items:] = False
        used = hidden.any(axis=1)
        yield _Maskings(group, person[used], hidden[used])


def _reveal(
    terms: TermArrays,
    maskings: _Maskings,
    normals: tuple[Normal, Normal],
    rng: np.random.Generator,
    next_line: IntArray,
    features: FloatArray,
) -> None:
    rows, codes = (each.take(maskings.person, axis=0) for each in maskings.people)
    orders = rng.permuted(np.tile(np.arange(codes.shape[1]), (_N_ORDERS, 1)), axis=1)
    person = Person.for_terms(terms)
    missing = [Conditional.under(each.mean, each.precision) for each in normals]
    reveal_answers(
        terms, rows, codes, maskings.hidden, orders, person, *missing, next_line, features
    )
