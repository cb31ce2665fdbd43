"""Move the imputed answers, to see how much a result depends on missing at random."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import brentq

from sklearn_itemimpute._utils import BoolArray, FloatArray, IntArray, listing, warn
from sklearn_itemimpute.codebook import Codebook, ColumnFinder
from sklearn_itemimpute.design import Design, StudyEncoder, find_totals, never_varies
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
    missing = store.missing_rows()
    _require_nothing_stale(store, set(missing).difference(encoder.layout.rules))
    items = [
        item
        for item in _choose_items(store, encoder, observed, columns)
        if encoder.items[item].rules.position in missing
    ]
    rows = {item: missing[encoder.items[item].rules.position] for item in items}
    before = []
    for imputed, mask in zip(store.imputed, where, strict=True):
        scores = encoder.encode(write_cells(store.table, imputed)).scores
        before.append({x: np.where(mask[at], scores[at, x], np.nan) for x, at in rows.items()})
    pooled = [(observed.items[x], np.concatenate([each[x] for each in before])) for x in items]
    step, reached = _find_step([(item, x[~np.isnan(x)]) for item, x in pooled], delta)

    shifted = []
    for imputed, values in zip(store.imputed, before, strict=True):
        cells = {each.position: each for each in imputed}
        for item, old in values.items():
            coding, chosen = encoder.items[item], ~np.isnan(old)
            moved = _move(observed.items[item], old[chosen], step, rng)
            answers = coding.answers(moved, between_levels=False)
            cells[coding.rules.position] = _with_values(
                cells[coding.rules.position], chosen, answers
            )
        shifted.append(_derive_again(store, encoder, cells))
    n_rows = int(np.mean([mask.sum() for mask in where]))
    for_all = all(np.array_equal(*masks) for masks in zip(where, store.kept, strict=True))
    shift = Shift(reached, [observed.items[x].name for x in items], None if for_all else n_rows)
    runs = tuple(replace(run, shifts=(*run.shifts, shift)) for run in store.runs)
    return replace(store, imputed=shifted, runs=runs if reached else store.runs)


def _require_nothing_stale(store: Store, without_role: set[int]) -> None:
    """Refuse imputed columns that were added afterwards, here or before a long file was written."""
    names, missing = store.names, store.missing_rows()
    computed = without_role.union(map(names.index, store.added))
    stale = [names[position] for position in sorted(computed) if len(missing[position])]
    if stale or not all(np.array_equal(mask, store.kept[0]) for mask in store.kept):
        what = f"Column {listing(stale)} was computed" if stale else "The rows were chosen"
        raise ValueError(
            f"{what} from the imputed answers, and would not follow a shift. Call shift first, "
            "and then with_scores, assign or filter, or list a total in derived=."
        )


def _choose_items(
    store: Store, encoder: StudyEncoder, data: ScoreMatrix, columns: Any
) -> list[int]:
    """Return the named items and those of the named scales; by default all that can move."""
    design = Design.read(store.reference(), encoder.layout.design)
    units = [keys.codes for keys in (design.person, design.cluster) if keys]
    units = [codes for codes in units if np.bincount(codes).max() > 1]
    # If only one wave asked a question, only the imputed values show that it is constant.
    completed = encoder.encode(write_cells(store.table, store.imputed[0])).scores
    filters = {question.position for question in encoder.layout.filters}

    def obstacle(item: int) -> str | None:
        if data.items[item].kind == "nominal":
            return "its labels have no order"
        if encoder.items[item].rules.position in filters:
            return "it is a filter question"
        if any(
            never_varies(x[:, item], codes) for codes in units for x in (data.scores, completed)
        ):
            return "it has one value per person or cluster"
        return None

    if columns is None:
        in_scales = np.unique(np.concatenate(list(data.scales.values())))
        return [item for item in in_scales.tolist() if not obstacle(item)]
    chosen: list[int] = []
    finder = ColumnFinder(column_names(store.table), "shift's ")
    index = {coding.rules.position: item for item, coding in enumerate(encoder.items)}
    for name in [columns] if np.ndim(columns) == 0 else columns:
        if name in data.scales:
            chosen += data.scales[name].tolist()
        elif (position := finder.positions("columns", [name])[0]) in index:
            chosen.append(index[position])
        else:
            raise ValueError(f"Column {name!r} is not an item. Name items, or scales.")
    for item in chosen:
        if reason := obstacle(item):
            raise ValueError(f"Item {data.items[item].name!r} cannot be shifted: {reason}.")
    return sorted(set(chosen))


def _ends(item: Variable) -> tuple[float, float]:
    low, high = item.bounds or (-np.inf, np.inf)
    if item.kind == "continuous":
        return low, high
    inside = item.levels if item.is_categorical else np.array([np.ceil(low), np.floor(high)])
    inside = inside[(inside >= low) & (inside <= high)].clip(item.low, item.high)
    return inside[0], inside[-1]


def _find_step(values: list[tuple[Variable, FloatArray]], delta: float) -> tuple[float, float]:
    """Return the step whose mean is ``delta`` once answers stop at the ends, and that mean."""
    count = sum(len(x) for _, x in values)
    if not count:
        warn("shift found no imputed answer to move. Check columns= and where=.")
    if not (count and delta):
        return 0.0, 0.0
    ends = [_ends(item)[int(delta > 0)] for item, _ in values]
    room = np.abs(np.concatenate([end - x for end, (_, x) in zip(ends, values, strict=True)]))
    if room.mean() <= abs(delta):
        warn(
            f"The imputed answers can move by only {room.mean():.3g} points on average, not by "
            f"{abs(delta):g}. They are now all at the end of their scale."
        )
        return float(np.copysign(room.max(), delta)), float(np.copysign(room.mean(), delta))
    longest = abs(delta) * (count + 1)
    size = brentq(lambda step: np.minimum(room, step).mean() - abs(delta), 0, longest)
    return float(np.copysign(size, delta)), delta


def _move(item: Variable, scores: FloatArray, step: float, rng: np.random.Generator) -> FloatArray:
    """Add the step, and round at random so that the mean is kept."""
    moved, uniform = (scores + step).clip(*_ends(item)), rng.random(len(scores))
    if item.kind == "continuous":
        return moved
    if item.kind == "whole":
        return np.floor(moved + uniform)
    places: IntArray = np.arange(len(item.levels))
    return item.levels[np.floor(np.interp(moved, item.levels, places) + uniform).astype(np.intp)]


def _with_values(cells: Cells, chosen: BoolArray, new: np.ndarray) -> Cells:
    values = cells.values.astype(np.result_type(cells.values, new))
    values[chosen] = new
    return replace(cells, values=values)


def _derive_again(store: Store, encoder: StudyEncoder, cells: dict[int, Cells]) -> list[Cells]:
    derived = [x for x in find_totals(encoder.layout, encoder.items) if x.rules.position in cells]
    if derived:
        scores = encoder.encode(write_cells(store.table, list(cells.values()))).scores
        for column in derived:
            old = cells[column.rules.position]
            cells[old.position] = column.cells(scores, old.rows, means=old.values.dtype.kind == "f")
    return list(cells.values())
