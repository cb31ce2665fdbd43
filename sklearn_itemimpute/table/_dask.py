"""Dask frames: a sample to fit on, and work on each partition."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
from narwhals.dependencies import get_pandas

from sklearn_itemimpute._utils import IntArray, Table, combine, require
from sklearn_itemimpute.codebook import MAX_CATEGORIES, Codebook, resolve_layout

# The sample has at most so many rows and cells, and the few rows that it needs for rare answers.
SAMPLE_ROWS, SAMPLE_CELLS = 100_000, 5_000_000
_MERGED_AT_ONCE = 8

# The lowest keys of some rows, and by column each answer's lowest key.
_Summary = tuple[IntArray, dict[Hashable, Any]]


def unit_columns(codebook: Codebook, names: Sequence[Hashable]) -> list[Hashable]:
    """Return the columns that name the cluster, or else the person. Its rows stay together."""
    design = resolve_layout(codebook, names).design
    roles = ["stratum", "cluster"] if "cluster" in design else ["person"]
    return [names[x] for role in roles for x in design.get(role, ())]


def sample_of(frame: Any, codebook: Codebook) -> Table:
    """Return a random sample of whole units, in which every answer and each column's ends occur.

    Each row or unit gets a random key. One pass finds the keys to take, and a second their rows.
    """
    dask, names = require("dask", "dask"), list(frame.columns)
    layout, units = resolve_layout(codebook, names), unit_columns(codebook, names)
    groups = (x for role in ("by", "wave", "stratum") for x in layout.design.get(role, ()))
    columns = [names[x] for x in sorted({*layout.rules, *groups})]
    size, parts = min(SAMPLE_ROWS, SAMPLE_CELLS // len(names)), frame.to_delayed()
    found = [dask.delayed(_summarise)(x, n, units, columns, size) for n, x in enumerate(parts)]
    while len(found) > 1:
        starts = range(0, len(found), _MERGED_AT_ONCE)
        found = [dask.delayed(_merge)(found[x : x + _MERGED_AT_ONCE], size) for x in starts]
    lowest, by_answer = found[0].compute()
    # The unit with the highest of these keys may have more rows than there is room for.
    taken = lowest if len(lowest) <= size else lowest[lowest < lowest[-1]]
    taken = np.unique(np.concatenate([taken, *(x.to_numpy(np.uint64) for x in by_answer.values())]))
    chosen = dask.delayed(taken)
    rows = dask.compute(*(dask.delayed(_rows)(x, n, units, chosen) for n, x in enumerate(parts)))
    return _stacked(rows)


def _keys(part: Table, number: int, units: Sequence[Hashable]) -> IntArray:
    if units:
        return _unit_keys(part[units]).to_numpy()
    return combine(combine(np.zeros(1, np.uint64), number + 1), np.arange(len(part)))


def _unit_keys(labels: Table) -> Any:
    # Mixed once more, since pandas hashes the number 0 to 0, which would always be taken.
    hashes = get_pandas().util.hash_pandas_object(labels, index=False)
    return get_pandas().Series(combine(hashes.to_numpy(), 1), name="unit")


def _summarise(
    part: Table, number: int, units: Sequence[Hashable], columns: Sequence[Hashable], size: int
) -> _Summary:
    keys = get_pandas().Series(_keys(part, number, units))
    answers = part.reset_index(drop=True)
    by_answer = {x: keys.groupby(answers[x], observed=True, sort=False).min() for x in columns}
    return _merge([(keys.to_numpy(), by_answer)], size)


def _merge(summaries: Sequence[_Summary], size: int) -> _Summary:
    lowest, by_answer = np.sort(np.concatenate([keys for keys, _ in summaries]))[: size + 1], {}
    for name in summaries[0][1]:
        parts = [each[name] for _, each in summaries if len(each[name])] or [summaries[0][1][name]]
        keys = get_pandas().concat(parts).groupby(level=0, observed=True, sort=False).min()
        if len(keys) > MAX_CATEGORIES:  # Then it is no categorical column, or it will be refused.
            is_numeric = keys.index.dtype.kind in "iuf"
            keys = (
                keys.sort_index().iloc[[0, -1]] if is_numeric else keys.iloc[: MAX_CATEGORIES + 1]
            )
        by_answer[name] = keys
    return lowest.copy(), by_answer


def _rows(part: Table, number: int, units: Sequence[Hashable], taken: IntArray) -> Table:
    return part[np.isin(_keys(part, number, units), taken)]


def _stacked(parts: Sequence[Table]) -> Table:
    """Stack frames whose categoricals may each know only their own categories."""
    pandas, parts = get_pandas(), [each for each in parts if len(each)] or parts[:1]
    table = pandas.concat(parts)
    for name, dtype in parts[0].dtypes.items():
        if isinstance(dtype, pandas.CategoricalDtype) and table[name].dtype != dtype:
            table[name] = table[name].astype(object).astype("category")
    return table


def map_partitions(
    frame: Any, units: list[Hashable], work: Callable[[Any, Table, int], Table], fitted: Any
) -> Any:
    """Return a lazy frame of ``work(fitted, partition, its number)``.

    Computing it fails if a person or a cluster, by the ``units`` columns, lies in several parts.
    """
    dask, n_parts = require("dask", "dask"), 1
    if units and frame.npartitions > 1:
        keys = frame[units].map_partitions(_distinct_keys, meta=("unit", np.uint64))
        n_parts = (
            keys.value_counts(sort=False, split_out=-(-frame.npartitions // _MERGED_AT_ONCE))
            .max()
            .to_delayed()
        )
    shared = dask.delayed((work, fitted, units), traverse=False)
    # Dask's own map_partitions would number a partition differently when it is computed alone.
    run = dask.delayed(_on_partition)
    parts = [run(part, number, shared, n_parts) for number, part in enumerate(frame.to_delayed())]
    empty = work(fitted, frame._meta, 0)  # noqa: SLF001 (Dask documents this attribute.)
    divisions = frame.divisions if frame.known_divisions else None
    return require("dask.dataframe", "dask").from_delayed(
        parts, empty, divisions, verify_meta=False
    )


def _distinct_keys(labels: Table) -> Any:
    return _unit_keys(labels).drop_duplicates()


def _on_partition(part: Table, number: int, shared: Any, n_parts: int) -> Table:
    work, fitted, units = shared
    if n_parts > 1:
        raise ValueError(
            f"Rows with the same {units[-1]!r} lie in several partitions, but must be imputed "
            f"together. Call shuffle(on={units[-1]!r}) on the Dask frame first."
        )
    return work(fitted, part, number)
