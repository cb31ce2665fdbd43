"""Draw and apply the m fits in parallel, and combine what they impute."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, pairwise
from typing import TypeVar

import numpy as np
from joblib import effective_n_jobs
from scipy.stats import mode

from sklearn_itemimpute._utils import Table, run_tasks
from sklearn_itemimpute.engine import EncodedTable, Fit, FitSummary, Prepared
from sklearn_itemimpute.table import Cells, FixedColumns, append_columns, pick_rows, write_cells

Argument = TypeVar("Argument")

# Fewer draws than this can agree by chance; a deterministic imputer's values always agree.
_FEW_DRAWS = 20
# Up to here, each access to a frame's column takes longer than the work on its cells.
_CELLS_PER_STACK = 2**16


@dataclass(frozen=True)
class Workers:
    """How the clones' work is shared out. No result depends on it.

    A task takes ``n_side_by_side`` clones in the time of one.
    """

    n_jobs: int | None
    shows_progress: bool
    prefer_threads: bool
    n_side_by_side: int = 1

    def draw(self, prepared: Prepared, seeds: Sequence[int]) -> list[Fit]:
        """Return a fit per seed."""
        by_batch = run_tasks(
            prepared.draw,
            self._batches(seeds),
            n_jobs=self.n_jobs,
            progress="Imputing: fits" if self.shows_progress else None,
            prefer_threads=self.prefer_threads,
        )
        return list(chain.from_iterable(by_batch))

    def impute(self, fits: Sequence[Fit], encoded: EncodedTable) -> "ImputedCells":
        """Return each fit's values for a table."""
        by_batch = run_tasks(
            encoded.impute,
            self._batches(fits),
            n_jobs=self.n_jobs,
            progress="Imputing: values" if self.shows_progress else None,
            prefer_threads=self.prefer_threads,
        )
        by_fit = list(chain.from_iterable(by_batch))
        _require_same_cells(fits[0], by_fit)
        return ImputedCells(encoded, by_fit)

    def _batches(self, arguments: Sequence[Argument]) -> list[tuple[Sequence[Argument]]]:
        """Return a task's argument for each worker or, for a progress bar, as many as can be."""
        n_smallest = math.ceil(len(arguments) / self.n_side_by_side)
        n_batches = n_smallest
        if not self.shows_progress:
            n_batches = min(effective_n_jobs(self.n_jobs), n_smallest)
        ends = [
            number * n_smallest // n_batches * self.n_side_by_side
            for number in range(n_batches + 1)
        ]
        return [(arguments[start:stop],) for start, stop in pairwise(ends)]


@dataclass(frozen=True, eq=False)
class ImputedCells:
    """A table, each fit's values for the same missing cells, and any ``fixed`` dtypes."""

    encoded: EncodedTable
    by_fit: list[list[Cells]]
    fixed: FixedColumns | None = None

    @property
    def n_filled(self) -> int:
        """The number of cells that each fit has a value for."""
        return sum(len(cells.rows) for cells in self.by_fit[0])

    def tables(self, *, with_indicators: bool) -> Iterator[Table]:
        """Yield the completed tables. Small ones are written as one stack, and then cut apart."""
        indicators = self.encoded.indicators() if with_indicators else {}
        table = append_columns(self.encoded.table_to_fill(), indicators)
        n_rows, n_columns = table.shape
        n_at_once = max(_CELLS_PER_STACK // max(n_rows * n_columns, 1), 1)
        for start in range(0, len(self.by_fit), n_at_once):
            batch = self.by_fit[start : start + n_at_once]
            stack = table
            if len(batch) > 1:
                stack = pick_rows(table, np.tile(np.arange(n_rows), len(batch)))
            cells = [_stacked(column, n_rows) for column in zip(*batch, strict=True)]
            completed = self._cast(write_cells(stack, cells))
            for number in range(len(batch)):
                yield pick_rows(completed, slice(number * n_rows, (number + 1) * n_rows))

    def average(self) -> Table:
        """Return the table with the mean of each cell's draws, or their mode for labels."""
        averages = []
        for column in zip(*self.by_fit, strict=True):
            draws = np.array([cells.values for cells in column])
            averages.append(replace(column[0], values=_average(draws, column[0]), blank=None))
        completed = write_cells(self.encoded.table_to_fill(), self.encoded.with_rules(averages))
        return self._cast(append_columns(completed, self.encoded.indicators()))

    def lack_variation(self, summary: FitSummary) -> bool:
        """Say whether all fits gave the same values, and not by chance."""
        could_be_chance = summary.draws and self.n_filled < _FEW_DRAWS
        if len(self.by_fit) < 2 or not self.n_filled or could_be_chance:
            return False
        for first, *others in zip(*self.by_fit, strict=True):
            if not all(np.array_equal(first.values, other.values) for other in others):
                return False
        return True

    def _cast(self, completed: Table) -> Table:
        return self.fixed.cast(completed) if self.fixed else completed


def why_tables_are_equal(summary: FitSummary) -> str:
    """Return the cause and the remedy, for a warning."""
    if summary.is_frozen:
        return (
            "The imputer is frozen, so every clone has the same fit and the same seed. Freeze the "
            "fitted MultipleImputer instead of the imputer inside it, and do not wrap it again."
        )
    if summary.draws:
        return "The model leaves each missing answer only one value, as for a constant item."
    return "Use an imputer that draws: fill='draw', or IterativeImputer(sample_posterior=True)."


def _stacked(by_fit: Sequence[Cells], n_rows: int) -> Cells:
    """Return one column's cells for copies of a table that lie below each other."""
    first = by_fit[0]
    if len(by_fit) == 1:
        return first
    starts = n_rows * np.arange(len(by_fit))
    blanks = [cells.blank for cells in by_fit if cells.blank is not None]
    return replace(
        first,
        rows=(starts[:, None] + first.rows).ravel(),
        values=np.concatenate([cells.values for cells in by_fit]),
        blank=np.concatenate(blanks) if blanks else None,
    )


def _require_same_cells(fit: Fit, by_fit: list[list[Cells]]) -> None:
    first, *others = by_fit
    for other in others:
        if len(other) != len(first) or not all(map(_are_same_cells, first, other)):
            raise ValueError(
                f"{fit.summary().name} fills a cell in some imputations and leaves it empty in "
                "others. Use an imputer that fills the same cells every time."
            )


def _are_same_cells(one: Cells, other: Cells) -> bool:
    has_same_rows = one.rows is other.rows or np.array_equal(one.rows, other.rows)
    return one.position == other.position and has_same_rows


def _average(draws: np.ndarray, cells: Cells) -> np.ndarray:
    if not cells.order and draws.dtype != object:
        return draws.mean(axis=0)
    if not draws.size:
        return draws[0]
    # A tie goes to the lowest code, so the ordered labels come first.
    drawn = draws.ravel().tolist()
    labels = list(dict.fromkeys([*cells.order, *drawn]))
    code_of = {label: code for code, label in enumerate(labels)}
    codes = np.array([code_of[label] for label in drawn]).reshape(draws.shape)
    return np.array(labels, dtype=draws.dtype)[mode(codes, axis=0).mode]
