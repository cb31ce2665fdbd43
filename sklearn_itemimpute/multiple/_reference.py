"""Jump to reference and copy increments (Carpenter, Roger & Kenward, 2013).

Each is imputation under missing at random, plus a shift. Let d(t) be the reference group's mean at
wave t less that of a person's own group, and L their last attended wave. For t > L, jump to
reference adds d(t), and copy increments adds d(t) - d(L).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import BoolArray, FloatArray, IntArray, listing, summing_matrix, warn
from sklearn_itemimpute.codebook import Codebook
from sklearn_itemimpute.design import WaveOrder
from sklearn_itemimpute.multiple._imputed_study import ImputedStudy
from sklearn_itemimpute.multiple._run import ReferenceShift
from sklearn_itemimpute.multiple._shifting import MovableAnswers
from sklearn_itemimpute.multiple._store import Store
from sklearn_itemimpute.table import Design, Keys

# Halving an interval so often finds a step to a millionth of its length.
_N_BISECTIONS = 20
# Answers that stop at the end of their scale may fall this far short of the shift, unremarked.
_TOLERATED_SHORTFALL = 0.1


@dataclass(frozen=True)
class _Visits:
    """Each row's group, and the numbers of its wave and of its person's last attended wave.

    Someone who never attended has -1 for the last. ``units`` are the people, or their clusters.
    """

    groups: IntArray
    waves: IntArray
    last: IntArray
    units: IntArray
    weights: FloatArray

    @property
    def cells(self) -> IntArray:
        """A number for each row's group and wave together."""
        return self.groups * (self.waves.max() + 1) + self.waves

    def draw_means(self, scores: FloatArray, rng: np.random.Generator) -> FloatArray:
        """Draw the means by a Bayesian bootstrap of the units, as groups x waves x items."""
        shape = (self.groups.max() + 1, self.waves.max() + 1)
        weights = self.weights * rng.standard_exponential(self.units.max() + 1)[self.units]
        cell_weights = weights[:, None] * ~np.isnan(scores)
        by_cell = summing_matrix(self.cells, shape[0] * shape[1])
        with np.errstate(invalid="ignore"):  # A group may not have been asked an item at a wave.
            means = (by_cell @ (cell_weights * np.nan_to_num(scores))) / (by_cell @ cell_weights)
        return means.reshape(*shape, -1)


def shift_to_reference(
    store: Store,
    codebook: Codebook,
    group: Any,
    method: str,
    where: Sequence[BoolArray],
    rng: np.random.Generator,
) -> Store:
    """Move the other groups' answers after their last attended wave, in the rows of ``where``."""
    study = ImputedStudy(store, codebook)
    design = study.whole_design()
    if not (design.by and design.person and design.wave):
        raise ValueError(
            "shift_to_reference needs the arms in the codebook's by=, and person= and wave=. Give "
            "the table a row per person and visit, and impute again."
        )
    reference = _find_group(design.by, group)
    movable = MovableAnswers.find(store, codebook, None, only_scales=False)
    if not movable.items:
        raise ValueError(
            "shift_to_reference needs an ordered item that can change between waves. For labels, "
            "list their order in the codebook's categories=, and impute again."
        )
    visits = _read_visits(study, design, movable)
    has_left = (visits.waves > visits.last) & (visits.groups != reference)
    _warn_of_unmoved_labels(movable, has_left)

    imputed = []
    has_moved = np.zeros(len(has_left), dtype=bool)
    wanted_sizes = 0.0
    shortfalls = 0.0
    for number, is_chosen in enumerate(where):
        scores = movable.scores(number)
        means = visits.draw_means(scores, rng)
        gaps = means[reference] - means  # d(t), for each group.
        shifts = gaps[visits.groups, visits.waves]
        if method == "increments":
            at_last = np.where(visits.last[:, None] >= 0, gaps[visits.groups, visits.last], 0.0)
            # An item that was not asked at the last attended wave has no gap there to keep.
            shifts -= np.nan_to_num(at_last)
        moves = (has_left & is_chosen)[:, None] & movable.is_imputed & ~np.isnan(scores)
        _require_reference_means(shifts, moves, design)

        steps = np.full(scores.shape, np.nan)
        rows = np.flatnonzero(moves.any(axis=1))
        cells = visits.cells[rows]
        for cell in np.unique(cells):
            members = rows[cells == cell]
            wanted = np.where(moves[members], shifts[members], np.nan)
            steps[members], shortfall = _steps_within_ends(scores[members], wanted, movable.ends)
            wanted_sizes += np.abs(np.nansum(wanted, axis=0)).sum()
            shortfalls += shortfall
        imputed.append(movable.moved(number, scores, steps, rng))
        has_moved[rows] = True

    _require_first_move(store, has_moved)
    if not has_moved.any():
        warn(
            "shift_to_reference found no visit to move. A visit after someone's last one needs an "
            "empty row in the table that you impute. Check that, and where=."
        )
        return store
    if shortfalls > _TOLERATED_SHORTFALL * wanted_sizes:
        warn(
            f"The imputed answers made only {1 - shortfalls / wanted_sizes:.0%} of their shift, "
            "since many are at the end of their scale."
        )
    description = design.by.describe(design.by.labels[reference])
    shift = ReferenceShift(
        method=method,
        group=group,
        description=description,
        rows=np.flatnonzero(has_moved),
        n_after_last=int(np.sum(has_left & np.any(movable.is_imputed, axis=1))),
    )
    runs = tuple(replace(run, shifts=(*run.shifts, shift)) for run in store.runs)
    return replace(store, imputed=imputed, runs=runs)


def _find_group(by: Keys, group: Any) -> int:
    label = tuple(group) if isinstance(group, tuple | list) else (group,)
    if label not in by.labels:
        known = [label[0] if len(label) == 1 else label for label in by.labels]
        raise ValueError(
            f"{listing(by.names)} has no group {group!r}. Choose from {listing(known)}."
        )
    return by.labels.index(label)


def _read_visits(study: ImputedStudy, design: Design, movable: MovableAnswers) -> _Visits:
    """Find who attended when. A person attended if they answered any of the movable items."""
    assert design.by is not None
    assert design.person is not None
    assert design.wave is not None
    order = WaveOrder.find(design, study.stated_waves())
    if order is None:
        raise ValueError(
            f"The waves of {design.wave.names[0]!r} have no known order, so nobody's last one is "
            "known. Make them numbers or dates, or list them in categories=."
        )
    _, waves = np.unique(order.times(design), return_inverse=True)
    people = design.person.codes
    attended = ~np.isnan(movable.observed).all(axis=1)
    last_of_person = np.full(people.max() + 1, -1)
    np.maximum.at(last_of_person, people[attended], waves[attended])
    return _Visits(
        groups=design.by.codes,
        waves=waves,
        last=last_of_person[people],
        units=(design.cluster or design.person).codes,
        weights=np.ones(len(people)) if design.weight is None else design.weight,
    )


def _warn_of_unmoved_labels(movable: MovableAnswers, has_left: BoolArray) -> None:
    names = [name for name, rows in movable.unordered.items() if has_left[rows].any()]
    if names:
        warn(
            f"{listing(names)} is nominal or a filter question, and cannot be shifted. Its imputed "
            "answers still assume missing at random. If its labels have an order, list it in "
            "categories=."
        )


def _require_first_move(store: Store, has_moved: BoolArray) -> None:
    for run in store.runs:
        for shift in run.shifts:
            if isinstance(shift, ReferenceShift) and has_moved[shift.rows].any():
                raise ValueError(
                    "Some of these visits have been moved to a reference already. Start from the "
                    "imputations as they were, or choose other people with where=."
                )


def _require_reference_means(shifts: FloatArray, moves: BoolArray, design: Design) -> None:
    assert design.wave is not None
    lacks_mean = np.any(moves & np.isnan(shifts), axis=1)
    if lacks_mean.any():
        wave = design.wave.describe(design.wave.labels[design.wave.codes[lacks_mean.argmax()]])
        raise ValueError(
            f"The reference group lacks an item or has no row at {wave}, so there is no mean to "
            "move to. Give all groups the same waves, or leave those rows out with where=."
        )


def _steps_within_ends(
    scores: FloatArray, wanted: FloatArray, ends: FloatArray
) -> tuple[FloatArray, float]:
    """Return the steps of one group's rows at one wave, and by how much they fall short in sum.

    Some answers stop at the end of their scale. So all of an item's answers move further, by as
    much as gives them the ``wanted`` shifts on average. Those are NaN for an answer that stays.
    """
    low, high = ends.T

    def excess(further: FloatArray) -> FloatArray:
        moved = (scores + wanted + further).clip(low, high)
        return np.nansum(moved - scores - wanted, axis=0)

    # An item without two ends always has an answer that can make up for all the others.
    lacking = np.abs(excess(np.zeros(len(ends))))
    longest = np.where(np.isfinite(high - low), high - low, lacking)
    lower = -longest
    upper = longest
    for _ in range(_N_BISECTIONS):
        middle = (lower + upper) / 2
        is_too_far = excess(middle) > 0
        lower = np.where(is_too_far, lower, middle)
        upper = np.where(is_too_far, middle, upper)
    further = (lower + upper) / 2
    return wanted + further, float(np.abs(excess(further)).sum())
