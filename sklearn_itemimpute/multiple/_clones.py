"""Draw and apply the m fits in parallel, and combine what they impute."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, pairwise
from typing import TypeVar

import numpy as np
from joblib import effective_n_jobs
from scipy.stats import mode

from sklearn_itemimpute._utils import Table, run_tasks, warn
from sklearn_itemimpute.engine import EncodedTable, Fit, Prepared
from sklearn_itemimpute.table import Cells, append_columns, write_cells

Argument = TypeVar("Argument")

# Fewer draws than this can agree by chance; a deterministic imputer's values always agree.
_FEW_DRAWS = 20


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
    """A table, and each fit's values for the same missing cells."""

    encoded: EncodedTable
    by_fit: list[list[Cells]]

    def tables(self, *, with_indicators: bool) -> Iterator[Table]:
        """Yield the completed tables."""
        table = self.encoded.table_to_fill()
        indicators = self.encoded.indicators() if with_indicators else {}
        for cells in self.by_fit:
            yield append_columns(write_cells(table, cells), indicators)

    def average(self) -> Table:
        """Return the table with the mean of each cell's draws, or their mode for labels."""
        averages = []
        for column in zip(*self.by_fit, strict=True):
            draws = np.array([cells.values for cells in column])
            averages.append(replace(column[0], values=_average(draws, column[0]), blank=None))
        completed = write_cells(self.encoded.table_to_fill(), self.encoded.with_rules(averages))
        return append_columns(completed, self.encoded.indicators())

    def warn_if_all_equal(self, *, draws: bool) -> None:
        """Warn of tables that do not differ. ``draws`` says that the values are surely random."""
        n_filled = sum(len(cells.rows) for cells in self.by_fit[0])
        could_be_chance = draws and n_filled < _FEW_DRAWS
        if len(self.by_fit) < 2 or not n_filled or could_be_chance:
            return
        for first, *others in zip(*self.by_fit, strict=True):
            if not all(np.array_equal(first.values, other.values) for other in others):
                return
        warn(
            f"All {len(self.by_fit)} completed tables are equal, so pooled standard errors will be "
            "too small. Use an imputer that draws: fill='draw', or "
            "IterativeImputer(sample_posterior=True)."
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
