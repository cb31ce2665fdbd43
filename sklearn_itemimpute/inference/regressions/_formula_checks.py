"""Say which rows a formula leaves out, and which of its terms the rows cannot support."""

from collections.abc import Mapping, Sequence
from itertools import compress, product

import numpy as np

from sklearn_itemimpute._utils import FloatArray, IntArray, listing, warn
from sklearn_itemimpute.codebook import Factor, Formula
from sklearn_itemimpute.formula import (
    EarlierRows,
    Regressors,
    Schedule,
    Values,
    evaluate,
    survival_names,
)
from sklearn_itemimpute.inference.rules import column_rank
from sklearn_itemimpute.multiple import NameReader
from sklearn_itemimpute.table import Design

# A robust variance sees a unit's error only in its residual, which lacks the part that the unit
# fits itself. A level that one or two units hold owes them a half or more of its variance, and one
# of three a third.
_DOMINANT_SHARE = 0.4


def warn_of_empty_cells(
    reader: NameReader, formula: Formula, values: Values, rows: IntArray, function: str
) -> None:
    """Warn of blanks in these rows, in the columns that were not imputed."""
    of_same_wave = {factor.name for factor in formula.factors if not factor.is_earlier}
    for name, source in reader.sources.items():
        if source.has_items or name not in of_same_wave:
            continue
        n_empty = np.isnan(values[name][rows]).sum()
        if not n_empty:
            continue
        message = f"Column {name!r} is empty in {n_empty} row(s), which {function} leaves out."
        if name not in survival_names(formula):
            message += " If those are missing answers, make it an item."
        warn(message + reader.describe_codes(name))


def describe_absent_waves(
    formula: Formula, design: Design, schedule: Schedule, values: Values, rows: IntArray
) -> list[str]:
    """Say who, in these rows, lacks a baseline or a lag that they could have had, and why."""
    assert design.person is not None
    assert design.wave is not None
    earlier = schedule.earlier_rows(design)
    times = schedule.order.times(design)
    wave_numbers = np.searchsorted(schedule.times, times)
    first_number = np.full(len(design.person.labels), len(schedule.times))
    np.minimum.at(first_number, design.person.codes, wave_numbers)
    n_waves_since_first = wave_numbers - first_number[design.person.codes]
    column = design.wave.names[0]

    messages = []
    for variable in dict.fromkeys(factor.variable for factor in formula.predictors):
        if not variable.is_earlier:
            continue
        # A person's first waves have no lag, and nobody expects them to.
        expected = rows[n_waves_since_first[rows] >= variable.lag]
        has_row = earlier.of(variable)[expected] >= 0
        is_blank = np.isnan(evaluate(variable, values, earlier)[expected])
        without_row = expected[~has_row]
        if len(without_row):
            row = without_row[0]
            wave_number = 0 if variable.is_baseline else wave_numbers[row] - 1
            example = np.argmax(wave_numbers == wave_number)
            wave = design.wave.describe(design.wave.labels[design.wave.codes[example]])
            gap = f"no row at {wave}" if variable.lag < 2 else "a gap in their waves"
            messages.append(
                f"{_who_lacks(variable, design, without_row)} The first of them has {gap}. Give a "
                "missed visit an empty row before you impute. If the visits were at uneven times, "
                f"number them in {column!r}."
            )
        with_blank = expected[has_row & is_blank]
        if len(with_blank):
            messages.append(
                f"{_who_lacks(variable, design, with_blank)} Their {variable.name!r} is empty at "
                "that wave. If it is a missing answer, make it an item. If you add it with assign, "
                "do so before filter."
            )
    return messages


def describe_first_wave(
    formula: Formula, reader: NameReader, earlier: EarlierRows, rows: IntArray
) -> list[str]:
    """Say whether the first wave's rows are outcomes, if a formula with a baseline has any.

    Warn if they are, and the outcome may have been computed from that very baseline.
    """
    if not np.any(earlier.first[rows] == rows):
        return []
    if formula.adjusts_for_baseline:
        return ["The first wave is the baseline, and is no outcome."]
    outcome = reader.sources[formula.outcome.name]
    baselines = [reader.sources[factor.name] for factor in formula.predictors if factor.is_baseline]
    is_assigned = outcome.kind == "column" and not reader.is_score(outcome.name)
    if is_assigned or any(map(outcome.overlaps, baselines)):
        warn(
            f"The formula '{formula}' has a baseline, but also takes the first wave's "
            f"{outcome.name!r} as an outcome. In a trial that dilutes the effect: keep only the "
            "follow-ups, with filter."
        )
    return ["The first wave is an outcome too."]


def _who_lacks(variable: Factor, design: Design, rows: IntArray) -> str:
    assert design.person is not None
    people = [design.person.labels[code][0] for code in dict.fromkeys(design.person.codes[rows])]
    return (
        f"{len(rows)} row(s) have no {variable}, and are left out. They are of "
        f"{design.person.names[0]!r} {listing(people, 5)}."
    )


def groups_taken_as_numbers(regressors: Regressors, values: Values, design: Design) -> list[Factor]:
    """Return the predictors that get one slope, although their numbers name over two groups."""
    names: set[str] = set()
    for keys in (design.by, design.stratum, design.cluster, design.person):
        if keys is not None:
            names.update(map(str, keys.names))
    variables = []
    for factor in regressors.formula.predictors:
        if factor.name in names and factor not in regressors.levels:
            column = values[factor.name]
            if len(np.unique(column[~np.isnan(column)])) > 2:
                variables.append(factor.variable)
    return list(dict.fromkeys(variables))


def warn_of_groups_as_numbers(regressors: Regressors, values: Values, design: Design) -> None:
    """Warn of each such predictor."""
    for variable in groups_taken_as_numbers(regressors, values, design):
        warn(
            f"In the formula '{regressors.formula}', {variable.name!r} is a number with one slope, "
            f"but the codebook has it for groups. Write C({variable}) to compare them. If you "
            "mean a trend, such as of a dose, copy the column with assign."
        )


def require_estimable(
    regressors: Regressors,
    design: FloatArray,
    levels_by_row: Mapping[Factor, FloatArray],
    number: int,
) -> None:
    """Refuse a design with too few rows, or with a column that follows from those before it."""
    formula = regressors.formula
    n_rows, n_coefficients = design.shape
    if n_rows <= n_coefficients:
        raise ValueError(
            f"The formula '{formula}' has {n_coefficients} coefficients, but only {n_rows} "
            "rows have all its columns. Simplify it, or make its incomplete columns items."
        )
    names = regressors.names(formula.terms)
    if formula.event:  # The baseline hazard acts as an intercept.
        design = np.column_stack([np.ones(n_rows), design])
        names = ["Intercept", *names]
    if column_rank(design) == len(names):
        return
    empty_cell = _first_empty_cell(regressors, levels_by_row)
    if empty_cell:
        raise ValueError(
            f"In imputation {number}, no row that '{formula}' can use has {empty_cell}, so that "
            "term cannot be estimated. Join rare categories, or leave them out with filter."
        )
    position = next(
        position
        for position in range(len(names))
        if column_rank(design[:, : position + 1]) <= position
    )
    raise ValueError(
        f"In imputation {number}, {names[position]!r} of the formula '{formula}' "
        f"{_dependence(design[:, : position + 1], names)}. Drop it, or centre a column before you "
        "take its powers. Write a product of categorical columns with *."
    )


def _first_empty_cell(regressors: Regressors, levels_by_row: Mapping[Factor, FloatArray]) -> str:
    """Describe a combination of a term's levels that no row has, if there is any."""
    for term in regressors.formula.terms:
        factors = [factor for factor in term if factor in levels_by_row]
        if not factors:
            continue
        occupied = set(zip(*(levels_by_row[factor].tolist() for factor in factors), strict=True))
        for cell in product(*(regressors.levels[factor].tolist() for factor in factors)):
            if cell not in occupied:
                return " and ".join(
                    f"{factor.variable}={regressors.label(factor, level)!r}"
                    for factor, level in zip(factors, cell, strict=True)
                )
    return ""


def _dependence(columns: FloatArray, names: Sequence[str]) -> str:
    """Say which of the other columns the last one follows from."""
    if not columns[:, -1].any():
        return "is always 0"
    scaled = columns / np.linalg.norm(columns, axis=0)
    slopes, *_ = np.linalg.lstsq(scaled[:, :-1], scaled[:, -1], rcond=None)
    involved = compress(names, np.abs(slopes) > 1e-6)
    return f"follows from the terms before it: {listing(involved, 5)}"


def warn_of_dominant_units(
    names: Sequence[str], projection: FloatArray, units: IntArray, unit: str
) -> None:
    """Warn of slopes whose robust standard errors are too small, since one unit decides them.

    ``projection`` turns the rows' outcomes into these slopes. ``unit`` is a word for a unit.
    """
    by_unit = np.array([np.bincount(units, row**2) for row in projection])
    shares = by_unit.max(axis=1) / by_unit.sum(axis=1)
    dominated = [name for name, share in zip(names, shares, strict=True) if share > _DOMINANT_SHARE]
    if dominated:
        warn(
            f"The estimate of {listing(dominated, 5)} rests mostly on one {unit} or two, so its "
            "robust standard error is far too small. Join a rare category with another, or look "
            "for an extreme value or weight."
        )


def levels_in_rows(
    regressors: Regressors, values: Values, earlier: EarlierRows | None, rows: IntArray
) -> dict[Factor, FloatArray]:
    """Return each categorical predictor's level in these rows."""
    categorical = [
        factor for factor in regressors.formula.predictors if factor in regressors.levels
    ]
    return {factor: evaluate(factor, values, earlier)[rows] for factor in categorical}
