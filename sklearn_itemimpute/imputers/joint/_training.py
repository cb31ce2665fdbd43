"""Fit the items' logits in the situations in which they will be used."""

import math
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
from sklearn_itemimpute.imputers.joint._tables import with_marginal_distances
from sklearn_itemimpute.imputers.joint._terms import Categories
from sklearn_itemimpute.table import ScoreMatrix

# A masking of a person hides one fold of their answers or, past the last fold, what another lacks.
_N_FOLDS = 5
_MAX_MASKINGS = 7
_ENOUGH_MASKINGS = 6_000
_N_ORDERS = 16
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


class _TrainingCases:
    """The answers that a batch's maskings hide, and room for their features.

    The features have a row per category of each hidden answer, and one term's rows are together.
    """

    def __init__(self, groups: list[_Maskings], n_categories: IntArray) -> None:
        self.n_categories = n_categories
        self.hidden = np.vstack([group.hidden for group in groups])
        self.chosen = np.vstack([group.people.codes[group.person] for group in groups])
        self.weights = np.concatenate([group.weights for group in groups])
        n_rows = np.count_nonzero(self.hidden, axis=0) * n_categories
        self.first_row = np.append(0, np.cumsum(n_rows))
        self.next_row = self.first_row.copy()
        self.features = np.empty((self.first_row[-1], N_FEATURES), np.float32)

    def add_features(
        self,
        maskings: _Maskings,
        terms: TermArrays,
        joint: Normal,
        extremity: Normal,
        rng: np.random.Generator,
    ) -> None:
        """Reveal the next group's hidden answers in random orders, under these normal models."""
        terms = with_marginal_distances(terms, joint)
        in_order = np.tile(np.arange(len(self.n_categories)), (_N_ORDERS, 1))
        reveal_answers(
            terms,
            maskings.people.rows.take(maskings.person, axis=0),
            maskings.people.codes.take(maskings.person, axis=0),
            maskings.hidden,
            rng.permuted(in_order, axis=1),
            Person.for_terms(terms),
            Conditional.under(joint.mean, joint.precision),
            Conditional.under(extremity.mean, extremity.precision),
            self.next_row,
            self.features,
        )

    def of_term(self, term: int) -> tuple[FloatArray, IntArray, FloatArray]:
        """Return a term's cases x categories x features, their true categories and weights."""
        features = self.features[self.first_row[term] : self.first_row[term + 1]]
        features = features.reshape(-1, self.n_categories[term], N_FEATURES)
        is_hidden = self.hidden[:, term]
        return features, self.chosen[is_hidden, term], self.weights[is_hidden]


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
    logits = {
        number: Logit.prior(term.proportions)
        for number, term in enumerate(layout.terms[: layout.n_item_terms])
        if isinstance(term, Categories)
    }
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
    for batch_number, rows in enumerate(batches):
        batch = data.take(np.sort(rows))
        groups = list(_plan_maskings(layout, batch, n_groups, n_maskings, rng))
        cases = _TrainingCases(groups, n_categories)
        for group in groups:
            if holds_out:
                joint = fit.without(group.people.rows)
                extremity_normal = extremity.normal(without=group.people.codes)
            cases.add_features(group, terms, joint, extremity_normal, rng)
        logits = _learn(logits, cases, is_first_batch=batch_number == 0)
    return _with_pooled_slopes(logits, n_categories)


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
        person = np.repeat(pattern_order(~is_known), n_maskings)
        # Each person starts at another turn, so all turns are used even with one masking each.
        turn = (person + np.tile(np.arange(n_maskings), len(is_known))) % n_turns

        folds = rng.integers(_N_FOLDS, size=is_known.shape, dtype=np.int8)
        hidden = folds[person] == turn[:, None]
        copies_a_donor = turn >= _N_FOLDS
        chosen_donors = rng.choice(donors, np.count_nonzero(copies_a_donor))
        hidden[copies_a_donor] = is_unknown[chosen_donors]
        hidden &= is_known[person]
        hidden[:, layout.n_item_terms :] = False

        hides_any = hidden.any(axis=1)
        person = person[hides_any]
        yield _Maskings(group, person, hidden[hides_any], weights[members][person])


def _learn(
    logits: dict[int, Logit], cases: _TrainingCases, *, is_first_batch: bool
) -> dict[int, Logit]:
    """Add a batch's cases to each logit.

    In the first batch, a logit starts from the slopes of the earlier ones with as many categories.
    """
    learnt = {}
    slopes_by_size: dict[int, list[FloatArray]] = {}
    for number, logit in logits.items():
        earlier = slopes_by_size.setdefault(cases.n_categories[number], [])
        guess = np.mean(earlier, axis=0) if earlier and is_first_batch else None
        features, chosen, weights = cases.of_term(number)
        learnt[number] = logit.learn(features, chosen, weights, guess)
        earlier.append(learnt[number].mean[:N_FEATURES])
    return learnt


def _with_pooled_slopes(logits: dict[int, Logit], n_categories: IntArray) -> dict[int, Logit]:
    """Pool the slopes of the binary items, and apart from them those of the other items."""
    binary = [number for number in logits if n_categories[number] == 2]
    others = [number for number in logits if n_categories[number] != 2]
    pooled = dict(logits)  # This keeps their order, in which their parameters are drawn.
    for numbers in (binary, others):
        if numbers:
            alike = [logits[number] for number in numbers]
            pooled.update(zip(numbers, pool_slopes(alike), strict=True))
    return pooled
