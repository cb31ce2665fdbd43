"""Join the imputations of several runs on one table."""

from collections.abc import Hashable, Sequence
from itertools import combinations

import numpy as np

from sklearn_itemimpute._utils import listing
from sklearn_itemimpute.multiple._store import Store, only_rows
from sklearn_itemimpute.table import Column, cells_differ, get_column

# With fewer missing values than this, two independent imputations may well agree on all of them.
_FEW_MISSING = 100


def join_stores(stores: Sequence[Store]) -> Store:
    """Return the imputations of all the stores, in order."""
    first = stores[0]
    for number, other in enumerate(stores[1:], start=2):
        if problem := _difference(first, other):
            raise ValueError(
                f"Runs 1 and {number} are not of one table: {problem}. concat joins imputations "
                "of the same rows and columns, not groups of people. Join the runs first, and "
                "then derive columns."
            )
    _refuse_repeats(stores)
    imputed = [cells for store in stores for cells in store.imputed]
    shared = Store.from_table(first.table, imputed, [x for store in stores for x in store.seeds])
    kept = [mask for store in stores for mask in store.kept]
    runs = tuple(run for store in stores for run in store.runs)
    joined = Store(first.table, shared.imputed, shared.seeds, kept, runs=runs)
    for name in first.added:
        depends = np.zeros(len(first.table), dtype=bool)
        columns: list[Column] = []
        for store in stores:
            depends[store.added[name].rows] = True
            whole = map(store.added[name].column, range(len(store)))
            columns += map(only_rows, whole, store.kept)
        joined = joined.add(name, columns, depends)
    return joined


def _difference(first: Store, other: Store) -> str | None:
    if type(first.table) is not type(other.table) or len(first.table) != len(other.table):
        return "their rows, or their kinds of table, differ"
    if first.names != other.names or list(first.added) != list(other.added):
        return "their columns differ, or only some were added after imputing"
    if not _filtered_alike(first, other):
        return "they are filtered differently"
    missing, other_missing = first.is_missing(), other.is_missing()
    unequal = [name for name in first.added if _defined_differently(first, other, name)]
    for position, name in enumerate(first.names):
        if name not in first.added:
            differs = cells_differ(*(get_column(each.table, position) for each in (first, other)))
            imputed = missing[:, position]
            if (differs & ~imputed).any() or (imputed != other_missing[:, position]).any():
                unequal.append(name)
    return f"they differ in the values or missing cells of {listing(unequal)}" if unequal else None


def _defined_differently(first: Store, other: Store, name: Hashable) -> bool:
    """Say whether an added column differs in a complete row, where each run is certain."""
    certain = first.visible & other.visible & (min(len(first), len(other)) > 1)
    for cells in first.imputed[0]:
        certain[cells.rows] = False
    one, another = first.added[name], other.added[name]
    certain[one.rows] = certain[another.rows] = False
    return bool((cells_differ(one.common, another.common) & certain).any())


def _filtered_alike(first: Store, other: Store) -> bool:
    """Say whether the runs' rows differ no more than a condition on imputed answers explains."""
    always, other_always = (np.logical_and.reduce(each.kept) for each in (first, other))
    contradicted = (always & ~other.visible) | (other_always & ~first.visible)
    is_incomplete = first.is_missing().any(axis=1)
    return not (contradicted & ~is_incomplete).any() and bool((first.visible & other.visible).any())


def _refuse_repeats(stores: Sequence[Store]) -> None:
    """Refuse equal imputations, unless they have different seeds and may be equal by chance."""
    n_missing = sum(len(cells.rows) for cells in stores[0].imputed[0])
    alike: dict[int, list[tuple[int, int]]] = {}
    for run, store in enumerate(stores):
        for number, imputed in enumerate(store.imputed):
            values = tuple(value for cells in imputed for value in cells.values.tolist())
            alike.setdefault(hash(values), []).append((run, number))
    for places in alike.values():
        for (run, number), (later, again) in combinations(places, 2):
            seeds = {stores[run].seeds[number], stores[later].seeds[again]}
            by_chance = n_missing < _FEW_MISSING and len(seeds - {None}) == 2
            if run != later and n_missing and not by_chance:
                raise ValueError(
                    f"Imputation {again + 1} of run {later + 1} repeats imputation {number + 1} of "
                    f"run {run + 1}, which would make pooled intervals too narrow. "
                    "Give each run its own random_state."
                )
