"""Run another library's imputer in the engine's three steps, and take only its imputed values."""

import copy
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import FeatureUnion, Pipeline

from sklearn_itemimpute._utils import BoolArray, RandomState, Table, is_null, is_number, listing
from sklearn_itemimpute.codebook import check_codebook, expand_patterns, is_code
from sklearn_itemimpute.engine import Diagnostics, EncodedTable, Fit, FitSummary, Prepared
from sklearn_itemimpute.imputers import BaseItemImputer, fit_of_imputer
from sklearn_itemimpute.table import (
    Cells,
    Column,
    cell_values,
    column_names,
    get_column,
    is_blank,
    is_frame,
    write_cells,
)


@dataclass(frozen=True, eq=False)
class PreparedThirdParty(Prepared):
    """An unfitted transformer and its table. Nothing of its fit can be shared."""

    template: Any
    table: Table
    fit_params: Mapping[str, Any]

    def draw(self, random_states: Sequence[RandomState]) -> list["ThirdPartyFit"]:
        """Fit a clone per seed, each on its own copy of the table."""
        fits = []
        for seed in random_states:
            assert isinstance(seed, int)
            imputer = seeded(self.template, seed)
            fitted = imputer.fit(write_cells(self.table, []), None, **self.fit_params)
            fits.append(ThirdPartyFit(fitted))
        return fits

    def encode_training(self, table: Table) -> EncodedTable:
        """Return the table as it is."""
        return _ThirdPartyTable(table)


@dataclass(frozen=True, eq=False)
class ThirdPartyFit(Fit):
    """A fitted transformer."""

    imputer: Any

    def encode(self, table: Table) -> EncodedTable:
        """Return the table as it is."""
        return _ThirdPartyTable(table)

    def summary(self) -> FitSummary:
        """Return the little that is known of it."""
        return FitSummary(
            name=type(self.imputer).__name__,
            diagnostics={"": Diagnostics()},
            is_frozen=any(isinstance(part, FrozenEstimator) for part in parts_of(self.imputer)),
        )


class _ThirdPartyTable(EncodedTable):
    def impute(self, fits: Sequence[Fit]) -> list[list[Cells]]:
        imputed = []
        for fit in fits:
            assert isinstance(fit, ThirdPartyFit)
            # It may keep a live generator, which transform would advance, or work in place.
            completed = copy.deepcopy(fit.imputer).transform(write_cells(self.table, []))
            imputed.append(imputed_cells(fit.imputer, self.table, completed))
        return imputed


def parts_of(estimator: Any) -> list[Any]:
    """Return an estimator and every parameter in it, nested estimators included."""
    return [estimator, *estimator.get_params().values()]


def fitted_steps(estimator: Any, table: Table) -> list[Any]:
    """Return an estimator that was fitted on such a table, and the fitted ones inside it."""
    return [step for step, _ in _steps_of(estimator, column_names(table))]


def child_seeds(seed: int, count: int) -> list[int]:
    """Return one seed per clone. A larger count extends the same list."""
    return np.random.SeedSequence(seed).generate_state(count).tolist()


def seeded(estimator: Any, seed: int) -> Any:
    """Return a clone with a seed in every ``random_state``, nested ones included.

    They all differ: two steps with one seed would add the same noise to different columns.
    """
    names = [name for name in estimator.get_params() if name.split("__")[-1] == "random_state"]
    seeds = [seed, *child_seeds(seed, len(names))]
    fresh = clone(estimator)
    return fresh.set_params(**dict(zip(names, seeds, strict=False))) if names else fresh


def imputed_cells(imputer: Any, table: Table, completed: Table) -> list[Cells]:
    """Return the cells that a transformer has imputed, having checked that it did nothing else."""
    names = column_names(table)
    columns = _matching_columns(imputer, table, completed)
    steps = _steps_of(imputer, names)
    cells = []
    changed = []
    for position, (name, column) in enumerate(zip(names, columns, strict=True)):
        before, was_null = _values(get_column(table, position))
        after, is_null_now = _values(column)
        differs = ~is_null_now & (was_null | ~_are_equal(before, after))
        its_steps = [(step, seen) for step, seen in steps if name in seen]
        codes = [code for step, seen in its_steps for code in _missing_codes(step, seen, name)]
        replaced = set(before[differs & ~was_null].tolist())
        if not all(_means_missing(value, codes) for value in replaced):
            changed.append(name)
        elif differs.any():
            labels = (_ordered_labels(step, seen, name) for step, seen in its_steps)
            order = next(filter(None, labels), ())
            cells.append(Cells(position, np.flatnonzero(differs), after[differs], order))
    if changed:
        raise ValueError(
            f"{type(imputer).__name__} changed observed cells of column {listing(changed)}. It "
            "may only fill missing values: scale or encode after imputing, keep the order of the "
            "rows and columns, and give a code for 'no answer' as missing_values= or as NaN. "
            "Convert digits that are stored as text to numbers first."
        )
    return cells


def _matching_columns(imputer: Any, table: Table, completed: Table) -> list[Column]:
    """Return the output's columns in the input's order: by name, if it has the input's names."""
    who = type(imputer).__name__
    if sparse.issparse(completed):
        raise ValueError(f"{who} returned a sparse matrix. It may only impute, not encode.")
    completed = completed if is_frame(completed) else np.asarray(completed)
    if completed.shape != table.shape:
        raise ValueError(
            f"{who} turned a table of shape {table.shape} into one of shape {completed.shape}. It "
            "must return each column once: use keep_empty_features=True and add_indicator=False, "
            "and remainder='passthrough' in a ColumnTransformer."
        )
    sources = _sources(_output_names(imputer, completed), column_names(table))
    order = range(table.shape[1]) if sources is None else np.argsort(sources).tolist()
    return [get_column(completed, position) for position in order]


def _output_names(imputer: Any, completed: Table) -> list[Hashable]:
    if is_frame(completed):
        return column_names(completed)
    try:
        return list(imputer.get_feature_names_out())
    except (AttributeError, ValueError):  # Some step cannot say.
        return []


def _sources(output: list[Hashable], names: list[Hashable]) -> list[int] | None:
    """Return each output column's position in the input, or None if the names do not tell."""
    # scikit-learn calls columns x0, x1, ... unless all their names are text.
    all_text = all(isinstance(name, str) for name in names)
    known = {} if all_text else {f"x{position}": position for position in range(len(names))}
    position_of: dict[Any, int] = known | {name: number for number, name in enumerate(names)}
    sources = []
    for name in output:
        while name not in position_of and "__" in str(name):  # A step's prefix.
            name = str(name).partition("__")[2]
        sources.append(position_of.get(name, -1))
    return sources if sorted(sources) == list(range(len(names))) else None


def _values(column: Column) -> tuple[np.ndarray, BoolArray]:
    """Return the cells, as floats if they are all numbers, and which are null."""
    values, null = cell_values(column)
    if values.dtype == object and all(map(is_number, values[~null])):
        values = np.where(null, np.nan, values).astype(float)
    return values, null


def _are_equal(before: np.ndarray, after: np.ndarray) -> BoolArray:
    if object in (before.dtype, after.dtype):
        return before == after
    # Single precision, or scaling there and back, blurs an answer without changing it.
    return np.isclose(before, after, rtol=1e-6, atol=1e-6)


def _means_missing(value: Any, codes: list[Any]) -> bool:
    return is_code(value, codes) or is_blank(value)


def _steps_of(estimator: Any, names: list[Hashable]) -> list[tuple[Any, list[Hashable]]]:
    """Return a fitted estimator and those inside it, each with the columns that it is given."""
    steps = [(estimator, names)]
    if isinstance(estimator, ColumnTransformer):
        for step, given in branches_of(estimator, names):
            steps += _steps_of(step, given)
    elif isinstance(estimator, Pipeline | FeatureUnion):
        is_pipeline = isinstance(estimator, Pipeline)
        for _, step in estimator.steps if is_pipeline else estimator.transformer_list:
            steps += _steps_of(step, names)
    elif isinstance(estimator, FrozenEstimator):
        steps += _steps_of(estimator.estimator, names)
    return steps


def branches_of(
    transformer: ColumnTransformer, names: list[Hashable]
) -> list[tuple[Any, list[Hashable]]]:
    """Return a fitted ColumnTransformer's steps, each with the columns that it is given."""
    branches = []
    left = names
    for label, step, chosen in transformer.transformers_:
        # The remainder comes last, and scikit-learn 1.6 warns when its columns are read.
        given = left if label == "remainder" else _selected(chosen, names)
        taken = set(given)
        left = [name for name in left if name not in taken]
        branches.append((step, given))
    return branches


def _selected(chosen: Any, names: list[Hashable]) -> list[Hashable]:
    """Return the columns that a ColumnTransformer's selection means."""
    if isinstance(chosen, slice):
        start, stop = chosen.start, chosen.stop
        if isinstance(start, str):
            start = names.index(start)
        if isinstance(stop, str):  # A slice of names includes its end.
            stop = names.index(stop) + 1
        return names[start : stop : chosen.step]
    keys = np.atleast_1d(chosen)
    if keys.dtype.kind in "OU":
        return keys.tolist()
    if keys.dtype != bool:
        keys = keys.astype(int)
    return [names[position] for position in np.arange(len(names))[keys]]


def _missing_codes(step: Any, seen: list[Hashable], name: Hashable) -> list[Any]:
    """Return the codes that a step is told to treat as missing in this column."""
    if not isinstance(step, BaseItemImputer):
        code = vars(step).get("missing_values") if hasattr(step, "get_params") else None
        return [] if is_null(code) else [code]
    codes = expand_patterns(check_codebook(step.codebook), seen).missing or []
    if isinstance(codes, Mapping):
        position = seen.index(name)
        keys = (name, position, position - len(seen))
        return list(next((codes[key] for key in keys if key in codes), ()))
    return list(codes)


def _ordered_labels(step: Any, seen: list[Hashable], name: Hashable) -> list[Any] | None:
    """Return an item's labels in order, if the step is ours and was given these very columns."""
    if not (isinstance(step, BaseItemImputer) and step.n_features_in_ == len(seen)):
        return None
    for coding in fit_of_imputer(step).coding.encoder.items:
        if coding.rules.position == seen.index(name):
            return coding.labels
    return None
