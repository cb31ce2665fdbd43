"""Dask frames: a sample to fit on, and work on each partition."""

import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from narwhals.dependencies import get_pandas

from sklearn_itemimpute._utils import IntArray, Table, combine, require
from sklearn_itemimpute.codebook import MAX_CATEGORIES, Codebook, resolve_layout

# The sample has at most so many rows and cells, and the few rows that it needs for rare answers.
SAMPLE_ROWS = 100_000
SAMPLE_CELLS = 5_000_000
_MERGED_AT_ONCE = 8


class _Summary(NamedTuple):
    """The random keys of some rows that may get into the sample."""

    # In increasing order, and at most one more than the sample has room for.
    lowest_keys: IntArray
    # By column, a pandas Series with each answer's lowest key.
    by_answer: dict[Hashable, Any]


def unit_columns(codebook: Codebook, names: Sequence[Hashable]) -> list[Hashable]:
    """Return the columns that name the cluster, or else the person. Its rows stay together."""
    design = resolve_layout(codebook, names).design
    roles = ["stratum", "cluster"] if "cluster" in design else ["person"]
    return [names[position] for role in roles for position in design.get(role, ())]


def sample_of(frame: Any, codebook: Codebook) -> Table:
    """Return a random sample of whole units, in which every answer and each column's ends occur.

    Each row or unit gets a random key. One pass finds the keys to take, and a second their rows.
    """
    dask = require("dask", "dask")
    names = list(frame.columns)
    layout = resolve_layout(codebook, names)
    units = unit_columns(codebook, names)
    positions = set(layout.rules)
    for role in ("by", "wave", "stratum"):
        positions.update(layout.design.get(role, ()))
    columns = [names[position] for position in sorted(positions)]
    size = min(SAMPLE_ROWS, SAMPLE_CELLS // len(names))
    parts = frame.to_delayed()

    summaries = [
        dask.delayed(_summarise)(part, number, units, columns, size)
        for number, part in enumerate(parts)
    ]
    while len(summaries) > 1:
        summaries = [
            dask.delayed(_merge)(summaries[start : start + _MERGED_AT_ONCE], size)
            for start in range(0, len(summaries), _MERGED_AT_ONCE)
        ]
    taken = dask.delayed(_keys_to_take(summaries[0].compute(), size))
    rows = [dask.delayed(_rows)(part, number, units, taken) for number, part in enumerate(parts)]
    return _stacked(dask.compute(*rows))


def _keys_to_take(summary: _Summary, size: int) -> IntArray:
    lowest = summary.lowest_keys
    if len(lowest) > size:
        # The unit with the highest of these keys may have more rows than there is room for.
        lowest = lowest[lowest < lowest[-1]]
    answer_keys = [keys.to_numpy(np.uint64) for keys in summary.by_answer.values()]
    return np.unique(np.concatenate([lowest, *answer_keys]))


def _keys(part: Table, number: int, units: Sequence[Hashable]) -> IntArray:
    if units:
        return _unit_keys(part[units]).to_numpy()
    partition_key = combine(np.zeros(1, np.uint64), number + 1)
    return combine(partition_key, np.arange(len(part)))


def _unit_keys(labels: Table) -> Any:
    # Mixed once more, since pandas hashes the number 0 to 0, which would always be taken.
    hashes = get_pandas().util.hash_pandas_object(labels, index=False)
    return get_pandas().Series(combine(hashes.to_numpy(), 1), name="unit")


def _summarise(
    part: Table, number: int, units: Sequence[Hashable], columns: Sequence[Hashable], size: int
) -> _Summary:
    keys = get_pandas().Series(_keys(part, number, units))
    answers = part.reset_index(drop=True)
    by_answer = {
        name: keys.groupby(answers[name], observed=True, sort=False).min() for name in columns
    }
    return _merge([_Summary(keys.to_numpy(), by_answer)], size)


def _merge(summaries: Sequence[_Summary], size: int) -> _Summary:
    all_keys = np.concatenate([summary.lowest_keys for summary in summaries])
    lowest_keys = np.sort(all_keys)[: size + 1].copy()
    by_answer = {
        name: _lowest_key_by_answer([summary.by_answer[name] for summary in summaries])
        for name in summaries[0].by_answer
    }
    return _Summary(lowest_keys, by_answer)


def _lowest_key_by_answer(parts: Sequence[Any]) -> Any:
    """Merge one column's Series of keys, which are indexed by the answers."""
    not_empty = [part for part in parts if len(part)] or parts[:1]
    keys = get_pandas().concat(not_empty).groupby(level=0, observed=True, sort=False).min()
    if len(keys) <= MAX_CATEGORIES:
        return keys
    # Of so many numbers only the ends matter. Of so many labels, keep enough to be refused.
    if keys.index.dtype.kind in "iuf":
        return keys.sort_index().iloc[[0, -1]]
    return keys.iloc[: MAX_CATEGORIES + 1]


def _rows(part: Table, number: int, units: Sequence[Hashable], taken: IntArray) -> Table:
    return part[np.isin(_keys(part, number, units), taken)]


def _stacked(parts: Sequence[Table]) -> Table:
    """Stack frames whose categoricals may each know only their own categories."""
    pandas = get_pandas()
    parts = [part for part in parts if len(part)] or parts[:1]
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
    dask = require("dask", "dask")
    most_parts_per_unit = 1
    if units and frame.npartitions > 1:
        keys = frame[units].map_partitions(_distinct_keys, meta=("unit", np.uint64))
        n_splits = math.ceil(frame.npartitions / _MERGED_AT_ONCE)
        parts_per_unit = keys.value_counts(sort=False, split_out=n_splits)
        most_parts_per_unit = parts_per_unit.max().to_delayed()
    shared = dask.delayed((work, fitted, units), traverse=False)
    # Dask's own map_partitions would number a partition differently when it is computed alone.
    run = dask.delayed(_on_partition)
    parts = [
        run(part, number, shared, most_parts_per_unit)
        for number, part in enumerate(frame.to_delayed())
    ]
    empty = work(fitted, frame._meta, 0)  # noqa: SLF001 (Dask documents this attribute.)
    divisions = frame.divisions if frame.known_divisions else None
    return require("dask.dataframe", "dask").from_delayed(
        parts, empty, divisions, verify_meta=False
    )


def _distinct_keys(labels: Table) -> Any:
    return _unit_keys(labels).drop_duplicates()


def _on_partition(part: Table, number: int, shared: Any, most_parts_per_unit: int) -> Table:
    work, fitted, units = shared
    if most_parts_per_unit > 1:
        raise ValueError(
            f"Rows with the same {units[-1]!r} lie in several partitions, but must be imputed "
            f"together. Call shuffle(on={units[-1]!r}, shuffle_method='tasks') on the Dask frame "
            "first. That method keeps the rows in one order, so that a seed repeats."
        )
    return work(fitted, part, number)
