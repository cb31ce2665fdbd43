"""The design columns of a table: groups, people, waves, clusters, strata and weights."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import FloatArray, IntArray, Table, listing
from sklearn_itemimpute.codebook import UNNAMED_SCALE
from sklearn_itemimpute.design._weights import read_weights
from sklearn_itemimpute.table import (
    Design,
    Keys,
    ScoreMatrix,
    cell_values,
    column_names,
    get_column,
)

# A column counts as constant within units only if it has this many values per unit, on average.
_REPEATED = 1.1


def read_design(
    table: Table,
    positions: dict[str, list[int]],
    codes: Mapping[int, Sequence[Any]] | None = None,
) -> Design:
    """Read and check the columns that have these roles, and perhaps these missing codes."""
    for position, missing_codes in (codes or {}).items():
        _refuse_codes(table, position, missing_codes)
    if "cluster" in positions:
        # Surveys often number their sampling units from 1 in each stratum.
        nested = dict.fromkeys([*positions.get("stratum", ()), *positions["cluster"]])
        positions = dict(positions, cluster=list(nested))
    weight = None
    if "weight" in positions:
        weight = read_weights(table, positions["weight"][0])
    # The stratum is read before the cluster that includes it, so that an error names its role.
    roles = sorted(positions.keys() - {"weight"}, reverse=True)
    keys = {role: Keys.read(table, positions[role], role) for role in roles}
    design = Design(**keys, weight=weight)
    if design.person and design.wave:
        _require_one_row_per_wave(design.person, design.wave)
        _require_fixed_for_people(design.person, design.by, "by")
        _require_fixed_for_people(design.person, design.cluster, "cluster")
    return design


def value_per_unit(scores: FloatArray, units: IntArray, n_units: int) -> FloatArray:
    """Return each unit's highest known score, or NaN."""
    values = np.full(n_units, np.nan)
    np.fmax.at(values, units, scores)
    return values


def never_varies(scores: FloatArray, units: IntArray, *, once_is_enough: bool = False) -> bool:
    """Say whether a column differs between units, but never within one.

    To show that, it must be repeated within enough of the units, unless ``once_is_enough``.
    """
    known = ~np.isnan(scores)
    values = value_per_unit(scores, units, units.max() + 1)
    if not known.any() or np.any(scores[known] != values[units[known]]):
        return False
    n_with_value = np.count_nonzero(~np.isnan(values))
    is_repeated = known.sum() >= _REPEATED * n_with_value
    if not (is_repeated or once_is_enough):
        return False
    return bool(scores[known].min() < scores[known].max())


def may_be_background(data: ScoreMatrix, index: int) -> bool:
    """Say whether a variable that is asked only once may hold for all of a person's waves."""
    in_scale = any(index in items for name, items in data.scales.items() if name != UNNAMED_SCALE)
    return not (in_scale or data.variables[index].is_routed)


def _refuse_codes(table: Table, position: int, codes: Sequence[Any]) -> None:
    if not codes:
        return
    values, _ = cell_values(get_column(table, position))
    used_codes = set(codes).intersection(values.tolist())
    if used_codes:
        raise ValueError(
            f"Design column {column_names(table)[position]!r} holds the missing code "
            f"{listing(used_codes)}. It is never imputed: fill it in, or drop those rows."
        )


def _require_one_row_per_wave(person: Keys, wave: Keys) -> None:
    pairs = person.codes * len(wave.labels) + wave.codes
    _, first_rows, counts = np.unique(pairs, return_index=True, return_counts=True)
    if (counts > 1).any():
        row = first_rows[counts > 1][0]
        where = f"{_describe_row(person, row)}, {_describe_row(wave, row)}"
        raise ValueError(
            f"{np.sum(counts > 1)} pair(s) of person and wave are repeated, such as {where}. Keep "
            f"one row of each, or give different people different values in {person.names[0]!r}."
        )


def _require_fixed_for_people(person: Keys, keys: Keys | None, role: str) -> None:
    if keys is None:
        return
    last = np.empty(len(person.labels), dtype=np.intp)
    last[person.codes] = keys.codes
    differs = last[person.codes] != keys.codes
    if differs.any():
        who = _describe_row(person, int(differs.argmax()))
        raise ValueError(
            f"The {role}= column {listing(keys.names)} changes between the waves of {who}. A "
            "person's waves are imputed together: use its first value, or make it a covariate."
        )


def _describe_row(keys: Keys, row: int) -> str:
    return keys.describe(keys.labels[keys.codes[row]])
