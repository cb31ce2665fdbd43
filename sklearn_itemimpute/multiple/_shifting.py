"""Move the imputed answers, to see how much a result depends on missing at random."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
from scipy.optimize import brentq

from sklearn_itemimpute._utils import BoolArray, FloatArray, IntArray, listing, warn
from sklearn_itemimpute.codebook import Codebook, ColumnFinder
from sklearn_itemimpute.design import StudyEncoder, find_totals, never_varies, read_design
from sklearn_itemimpute.multiple._run import Shift
from sklearn_itemimpute.multiple._store import Store
from sklearn_itemimpute.table import Cells, ScoreMatrix, Variable, column_names, write_cells

_IS_CONSTANT = "it has one value per person or cluster"


@dataclass(frozen=True, eq=False)
class MovableAnswers:
    """The imputed answers of some ordered items. All arrays are all rows x those items.

    Attributes
    ----------
    items : list of int
        Their indices among the encoder's.
    observed : ndarray
        The scores that were not imputed.
    unordered : dict
        By name, the imputed rows of the nominal items and the filter questions, which never move.
    """

    store: Store
    encoder: StudyEncoder
    items: list[int]
    variables: list[Variable]
    observed: FloatArray
    is_imputed: BoolArray
    unordered: Mapping[Hashable, IntArray]

    @classmethod
    def find(
        cls, store: Store, codebook: Codebook, columns: Any, *, only_scales: bool
    ) -> "MovableAnswers":
        """Take the named items and scales; by default all that can move, or those of scales."""
        encoder, data = StudyEncoder.learn(store.reference(), codebook, for_analysis=True)
        missing_rows = store.missing_rows()
        _require_nothing_stale(store, set(missing_rows).difference(encoder.layout.rules))
        obstacles = _find_obstacles(store, encoder, data)
        if columns is None:
            in_scales = np.unique(np.concatenate(list(data.scales.values()))).tolist()
            candidates = in_scales if only_scales else range(len(data.items))
            items = [item for item in candidates if item not in obstacles]
        else:
            items = sorted(set(_named_items(store, encoder, data, columns)))
        for item in items:
            if item in obstacles:
                name = data.items[item].name
                raise ValueError(f"Item {name!r} cannot be shifted: {obstacles[item]}.")
        is_imputed = store.is_missing()[:, [coding.rules.position for coding in encoder.items]]
        unordered = {
            data.items[item].name: np.flatnonzero(is_imputed[:, item])
            for item, obstacle in obstacles.items()
            if obstacle != _IS_CONSTANT
        }
        return cls(
            store=store,
            encoder=encoder,
            items=items,
            variables=[data.items[item] for item in items],
            observed=data.scores[:, items],
            is_imputed=is_imputed[:, items],
            unordered=unordered,
        )

    @property
    def ends(self) -> FloatArray:
        """A row per item, with its lowest and its highest answer."""
        return np.array([_ends(variable) for variable in self.variables]).reshape(-1, 2)

    def scores(self, number: int) -> FloatArray:
        """Return one imputation's scores, the observed ones included."""
        scores = _completed_scores(self.store, self.encoder, self.store.imputed[number])
        return scores[:, self.items]

    def moved(
        self, number: int, scores: FloatArray, steps: FloatArray, rng: np.random.Generator
    ) -> list[Cells]:
        """Return one imputation's cells with these steps added, and its totals computed anew.

        An answer whose step is NaN stays.
        """
        cells = {column.position: column for column in self.store.imputed[number]}
        for column, (item, variable) in enumerate(zip(self.items, self.variables, strict=True)):
            coding = self.encoder.items[item]
            position = coding.rules.position
            if position not in cells:
                continue
            rows = cells[position].rows
            unrounded = scores[rows, column] + steps[rows, column]
            is_moved = ~np.isnan(unrounded)
            answers = coding.answers(
                _round(variable, unrounded[is_moved], rng), between_levels=False
            )
            cells[position] = _with_values(cells[position], is_moved, answers)
        return _derive_again(self.store, self.encoder, cells)


def shift_imputed(
    store: Store,
    codebook: Codebook,
    delta: float,
    columns: Any,
    where: Sequence[BoolArray],
    rng: np.random.Generator,
) -> Store:
    """Move each imputation's imputed values in the rows of ``where``, all by one step."""
    movable = MovableAnswers.find(store, codebook, columns, only_scales=True)
    # One step serves all imputations, so it is found from all of their values together.
    low, high = movable.ends.T
    unshifted = []
    room = []
    for number, is_chosen in enumerate(where):
        scores = movable.scores(number)
        moves = movable.is_imputed & is_chosen[:, None] & ~np.isnan(scores)
        unshifted.append((moves, scores[moves]))
        distances = high - scores if delta > 0 else scores - low
        room.append(np.abs(distances[moves]))
    step, mean_shift = _find_step(np.concatenate(room), delta)

    imputed = []
    for number, (moves, moving_scores) in enumerate(unshifted):
        scores = np.full(moves.shape, np.nan)
        scores[moves] = moving_scores
        imputed.append(movable.moved(number, scores, np.where(moves, step, np.nan), rng))

    runs = store.runs
    if mean_shift != 0:
        variables = compress(movable.variables, np.any(movable.is_imputed, axis=0))
        names = [variable.name for variable in variables]
        shift = Shift(delta=mean_shift, items=names, n_rows=_n_chosen_rows(store, where))
        runs = tuple(replace(run, shifts=(*run.shifts, shift)) for run in runs)
    return replace(store, imputed=imputed, runs=runs)


def _completed_scores(store: Store, encoder: StudyEncoder, imputed: Sequence[Cells]) -> FloatArray:
    table = write_cells(store.table, imputed)
    return encoder.encode(table).scores


def _n_chosen_rows(store: Store, where: Sequence[BoolArray]) -> int | None:
    """Return the mean number of rows that ``where`` chooses, or None if it chooses them all."""
    masks = zip(where, store.kept, strict=True)
    if all(np.array_equal(is_chosen, is_kept) for is_chosen, is_kept in masks):
        return None
    return int(np.mean([is_chosen.sum() for is_chosen in where]))


def _require_nothing_stale(store: Store, without_role: set[int]) -> None:
    """Refuse imputed columns that were added afterwards, here or before a long file was written."""
    names = store.names
    missing_rows = store.missing_rows()
    computed = without_role | {names.index(name) for name in store.added}
    stale = [names[position] for position in sorted(computed) if len(missing_rows[position])]
    if stale or not store.keeps_same_rows:
        what = f"Column {listing(stale)} was computed" if stale else "The rows were chosen"
        raise ValueError(
            f"{what} from the imputed answers, and would not follow a shift. Call shift first, "
            "and then with_scores, assign or filter, or list a total in derived=."
        )


def _find_obstacles(store: Store, encoder: StudyEncoder, data: ScoreMatrix) -> dict[int, str]:
    """Return the items that cannot be shifted, each with the reason."""
    design = read_design(store.reference(), encoder.layout.design)
    # The codes of the people and of the clusters, if any of them has several rows.
    groupings = [keys.codes for keys in (design.person, design.cluster) if keys]
    groupings = [codes for codes in groupings if np.bincount(codes).max() > 1]
    # If only one wave asked a question, only the imputed values show that it is constant.
    completed = _completed_scores(store, encoder, store.imputed[0])
    filters = {question.position for question in encoder.layout.filters}

    obstacles = {}
    for item, coding in enumerate(encoder.items):
        is_constant = any(
            never_varies(data.scores[:, item], codes) or never_varies(completed[:, item], codes)
            for codes in groupings
        )
        if is_constant:
            obstacles[item] = _IS_CONSTANT
        elif coding.variable.kind == "nominal":
            obstacles[item] = "its labels have no order"
        elif coding.rules.position in filters:
            obstacles[item] = "it is a filter question"
    return obstacles


def _named_items(store: Store, encoder: StudyEncoder, data: ScoreMatrix, columns: Any) -> list[int]:
    """Return the items that ``columns`` names, singly or by their scale."""
    finder = ColumnFinder(column_names(store.table), "shift's ")
    item_at = {coding.rules.position: item for item, coding in enumerate(encoder.items)}
    names = [columns] if np.ndim(columns) == 0 else columns
    items: list[int] = []
    for name in names:
        if name in data.scales:
            items += data.scales[name].tolist()
            continue
        position = finder.positions("columns", [name])[0]
        if position not in item_at:
            raise ValueError(f"Column {name!r} is not an item. Name items, or scales.")
        items.append(item_at[position])
    return items


def _ends(item: Variable) -> tuple[float, float]:
    """Return the lowest and the highest answer that the item can take within its bounds."""
    low, high = item.bounds or (-np.inf, np.inf)
    if item.kind == "continuous":
        return low, high
    answers = item.levels if item.is_categorical else np.array([np.ceil(low), np.floor(high)])
    is_within_bounds = (answers >= low) & (answers <= high)
    answers = answers[is_within_bounds].clip(item.low, item.high)
    return answers[0], answers[-1]


def _find_step(room: FloatArray, delta: float) -> tuple[float, float]:
    """Return the step to add to the imputed scores, and the mean shift that it gives.

    An answer has only so much ``room`` to the end of its scale, so the step may have to be longer
    than ``delta``.
    """
    n_answers = len(room)
    if n_answers == 0:
        warn("shift found no imputed answer to move. Check columns= and where=.")
    if n_answers == 0 or delta == 0:
        return 0.0, 0.0
    if room.mean() <= abs(delta):
        warn(
            f"The imputed answers can move by only {room.mean():.3g} points on average, not by "
            f"{abs(delta):g}. They are now all at the end of their scale."
        )
        return float(np.copysign(room.max(), delta)), float(np.copysign(room.mean(), delta))

    def overshoot(step: float) -> float:
        return np.minimum(room, step).mean() - abs(delta)

    # This is long enough even if a single answer has to make the whole shift.
    longest = abs(delta) * (n_answers + 1)
    length = brentq(overshoot, 0, longest)
    return float(np.copysign(length, delta)), delta


def _round(item: Variable, scores: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Return valid answers. They are rounded at random, so that the mean is kept."""
    low, high = _ends(item)
    moved = scores.clip(low, high)
    uniform = rng.random(len(scores))
    if item.kind == "continuous":
        return moved
    if item.kind == "whole":
        return np.floor(moved + uniform)
    # The levels may be unevenly spaced, so it is the position among them that is rounded.
    positions = np.interp(moved, item.levels, np.arange(len(item.levels)))
    rounded = np.floor(positions + uniform).astype(np.intp)
    return item.levels[rounded]


def _with_values(cells: Cells, chosen: BoolArray, new: np.ndarray) -> Cells:
    values = cells.values.astype(np.result_type(cells.values, new))
    values[chosen] = new
    return replace(cells, values=values)


def _derive_again(store: Store, encoder: StudyEncoder, cells: dict[int, Cells]) -> list[Cells]:
    """Return one imputation's cells, with the missing totals computed from the shifted items."""
    totals = find_totals(encoder.layout, encoder.items)
    incomplete_totals = [total for total in totals if total.rules.position in cells]
    if incomplete_totals:
        scores = _completed_scores(store, encoder, list(cells.values()))
        for total in incomplete_totals:
            old = cells[total.rules.position]
            holds_fractions = old.values.dtype.kind == "f"
            cells[old.position] = total.cells(scores, old.rows, means=holds_fractions)
    return list(cells.values())
