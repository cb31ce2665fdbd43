"""Move the imputed answers, to see how much a result depends on missing at random."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import brentq

from sklearn_itemimpute._utils import BoolArray, FloatArray, IntArray, listing, warn
from sklearn_itemimpute.codebook import Codebook, ColumnFinder
from sklearn_itemimpute.design import StudyEncoder, find_totals, never_varies, read_design
from sklearn_itemimpute.multiple._run import Shift
from sklearn_itemimpute.multiple._store import Store
from sklearn_itemimpute.table import Cells, ScoreMatrix, Variable, column_names, write_cells


def shift_imputed(
    store: Store,
    codebook: Codebook,
    delta: float,
    columns: Any,
    where: Sequence[BoolArray],
    rng: np.random.Generator,
) -> Store:
    """Move each imputation's imputed values in the rows of ``where``, and recompute the totals."""
    encoder, observed = StudyEncoder.learn(store.reference(), codebook, for_analysis=True)
    missing_rows = store.missing_rows()
    _require_nothing_stale(store, set(missing_rows).difference(encoder.layout.rules))
    rows_by_item = {}
    for item in _choose_items(store, encoder, observed, columns):
        position = encoder.items[item].rules.position
        if position in missing_rows:
            rows_by_item[item] = missing_rows[position]

    unshifted = [
        _scores_to_move(store, encoder, imputed, rows_by_item, is_chosen)
        for imputed, is_chosen in zip(store.imputed, where, strict=True)
    ]
    # One step serves all imputations, so it is found from all of their values together.
    pooled = []
    for item in rows_by_item:
        scores = np.concatenate([scores_by_item[item] for scores_by_item in unshifted])
        pooled.append((observed.items[item], scores[~np.isnan(scores)]))
    step, mean_shift = _find_step(pooled, delta)

    shifted = []
    for imputed, scores_by_item in zip(store.imputed, unshifted, strict=True):
        cells = {column.position: column for column in imputed}
        for item, scores in scores_by_item.items():
            coding = encoder.items[item]
            position = coding.rules.position
            is_moved = ~np.isnan(scores)
            moved = _move(observed.items[item], scores[is_moved], step, rng)
            answers = coding.answers(moved, between_levels=False)
            cells[position] = _with_values(cells[position], is_moved, answers)
        shifted.append(_derive_again(store, encoder, cells))

    runs = store.runs
    if mean_shift != 0:
        names = [observed.items[item].name for item in rows_by_item]
        shift = Shift(delta=mean_shift, items=names, n_rows=_n_chosen_rows(store, where))
        runs = tuple(replace(run, shifts=(*run.shifts, shift)) for run in runs)
    return replace(store, imputed=shifted, runs=runs)


def _scores_to_move(
    store: Store,
    encoder: StudyEncoder,
    imputed: Sequence[Cells],
    rows_by_item: Mapping[int, IntArray],
    is_chosen: BoolArray,
) -> dict[int, FloatArray]:
    """Return one imputation's scores in each item's imputed rows, with NaN where they stay."""
    scores = _completed_scores(store, encoder, imputed)
    return {
        item: np.where(is_chosen[rows], scores[rows, item], np.nan)
        for item, rows in rows_by_item.items()
    }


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


def _choose_items(
    store: Store, encoder: StudyEncoder, data: ScoreMatrix, columns: Any
) -> list[int]:
    """Return the named items and those of the named scales; by default all that can move."""
    design = read_design(store.reference(), encoder.layout.design)
    # The codes of the people and of the clusters, if any of them has several rows.
    groupings = [keys.codes for keys in (design.person, design.cluster) if keys]
    groupings = [codes for codes in groupings if np.bincount(codes).max() > 1]
    # If only one wave asked a question, only the imputed values show that it is constant.
    completed = _completed_scores(store, encoder, store.imputed[0])
    filters = {question.position for question in encoder.layout.filters}

    def obstacle(item: int) -> str | None:
        if data.items[item].kind == "nominal":
            return "its labels have no order"
        if encoder.items[item].rules.position in filters:
            return "it is a filter question"
        for codes in groupings:
            if never_varies(data.scores[:, item], codes) or never_varies(completed[:, item], codes):
                return "it has one value per person or cluster"
        return None

    if columns is None:
        in_scales = np.unique(np.concatenate(list(data.scales.values())))
        return [item for item in in_scales.tolist() if not obstacle(item)]
    named = _named_items(store, encoder, data, columns)
    for item in named:
        reason = obstacle(item)
        if reason:
            raise ValueError(f"Item {data.items[item].name!r} cannot be shifted: {reason}.")
    return sorted(set(named))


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


def _find_step(imputed: list[tuple[Variable, FloatArray]], delta: float) -> tuple[float, float]:
    """Return the step to add to each item's imputed scores, and the mean shift that it gives.

    Answers stop at the end of their scale, so the step may have to be longer than ``delta``.
    """
    n_answers = sum(len(scores) for _, scores in imputed)
    if n_answers == 0:
        warn("shift found no imputed answer to move. Check columns= and where=.")
    if n_answers == 0 or delta == 0:
        return 0.0, 0.0
    distances = []
    for item, scores in imputed:
        low, high = _ends(item)
        end = high if delta > 0 else low
        distances.append(end - scores)
    room = np.abs(np.concatenate(distances))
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


def _move(item: Variable, scores: FloatArray, step: float, rng: np.random.Generator) -> FloatArray:
    """Add the step, and round at random so that the mean is kept."""
    low, high = _ends(item)
    moved = (scores + step).clip(low, high)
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
