"""Join the imputations of several runs on one table."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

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
        problem = _difference(first, other)
        if problem:
            raise ValueError(
                f"Runs 1 and {number} are not of one table: {problem}. concat joins imputations "
                "of the same rows and columns, not groups of people. Join the runs first, and "
                "then derive columns."
            )
    _refuse_repeats(stores)
    imputed = [cells for store in stores for cells in store.imputed]
    seeds = [seed for store in stores for seed in store.seeds]
    kept = [mask for store in stores for mask in store.kept]
    runs = tuple(run for store in stores for run in store.runs)
    joined = Store.from_table(first.table, imputed, seeds)
    # The first run's table is a private copy already, so the new copy need not be kept.
    joined = replace(joined, table=first.table, kept=kept, runs=runs)
    for name in first.added:
        depends = np.zeros(len(first.table), dtype=bool)
        columns: list[Column] = []
        for store in stores:
            added = store.added[name]
            depends[added.rows] = True
            for number, is_kept in enumerate(store.kept):
                columns.append(only_rows(added.column(number), is_kept))
        joined = joined.add(name, columns, depends)
    return joined


def _difference(first: Store, other: Store) -> str | None:
    """Return what shows that two runs are not of one table, or None if nothing does."""
    if type(first.table) is not type(other.table) or len(first.table) != len(other.table):
        return "their rows, or their kinds of table, differ"
    if first.names != other.names or list(first.added) != list(other.added):
        return "their columns differ, or only some were added after imputing"
    if not _filtered_alike(first, other):
        return "they are filtered differently"
    unequal = [name for name in first.added if _defined_differently(first, other, name)]
    unequal += _unequal_original_columns(first, other)
    if unequal:
        return f"they differ in the values or missing cells of {listing(unequal)}"
    return None


def _unequal_original_columns(first: Store, other: Store) -> list[Hashable]:
    """Return the columns, except added ones, that differ in an answer or in what is missing."""
    first_missing = first.is_missing()
    other_missing = other.is_missing()
    unequal = []
    for position, name in enumerate(first.names):
        if name in first.added:
            continue
        differs = cells_differ(get_column(first.table, position), get_column(other.table, position))
        is_missing = first_missing[:, position]
        answers_differ = np.any(differs & ~is_missing)
        missing_cells_differ = np.any(is_missing != other_missing[:, position])
        if answers_differ or missing_cells_differ:
            unequal.append(name)
    return unequal


def _defined_differently(first: Store, other: Store, name: Hashable) -> bool:
    """Say whether an added column differs in a complete row, where each run is certain."""
    if min(len(first), len(other)) <= 1:
        # A single imputation does not show which of the column's values depend on imputed cells.
        return False
    first_column = first.added[name]
    other_column = other.added[name]
    is_certain = first.visible & other.visible
    for cells in first.imputed[0]:
        is_certain[cells.rows] = False
    is_certain[first_column.rows] = False
    is_certain[other_column.rows] = False
    differs = cells_differ(first_column.common, other_column.common)
    return bool(np.any(differs & is_certain))


def _filtered_alike(first: Store, other: Store) -> bool:
    """Say whether the runs' rows differ no more than a condition on imputed answers explains."""
    always_in_first = np.logical_and.reduce(first.kept)
    always_in_other = np.logical_and.reduce(other.kept)
    is_contradicted = (always_in_first & ~other.visible) | (always_in_other & ~first.visible)
    is_complete = ~first.is_missing().any(axis=1)
    if np.any(is_contradicted & is_complete):
        return False
    return bool(np.any(first.visible & other.visible))


class _ImputationInRun(NamedTuple):
    """Which imputation of which run, both counted from 1, and its seed if that is known."""

    run: int
    number: int
    seed: int | None


def _refuse_repeats(stores: Sequence[Store]) -> None:
    """Refuse equal imputations, unless they have different seeds and may be equal by chance."""
    n_missing = sum(len(cells.rows) for cells in stores[0].imputed[0])
    if not n_missing:
        return
    for equal in _equal_imputations(stores):
        for earlier, later in combinations(equal, 2):
            seeds_differ = None not in (earlier.seed, later.seed) and earlier.seed != later.seed
            may_be_chance = seeds_differ and n_missing < _FEW_MISSING
            if earlier.run != later.run and not may_be_chance:
                raise ValueError(
                    f"Imputation {later.number} of run {later.run} repeats imputation "
                    f"{earlier.number} of run {earlier.run}, which would make pooled intervals too "
                    "narrow. Give each run its own random_state."
                )


def _equal_imputations(stores: Sequence[Store]) -> list[list[_ImputationInRun]]:
    """Sort all imputations into groups that have the same imputed values."""
    by_hash: dict[int, list[_ImputationInRun]] = {}
    for run, store in enumerate(stores):
        for number, imputed in enumerate(store.imputed):
            values = tuple(value for cells in imputed for value in cells.values.tolist())
            imputation = _ImputationInRun(run + 1, number + 1, store.seeds[number])
            by_hash.setdefault(hash(values), []).append(imputation)
    return list(by_hash.values())
