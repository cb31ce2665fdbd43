"""What the pooled analyses, the figures and the report need to know of some imputations."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sklearn_itemimpute._utils import BoolArray, IntArray, Table
from sklearn_itemimpute.codebook import Codebook, Formula, Layout, resolve_layout
from sklearn_itemimpute.design import Answer, StudyEncoder, read_design
from sklearn_itemimpute.multiple._flattening import separate_columns, warn_of_flattening
from sklearn_itemimpute.multiple._formula_values import NameReader, score_statistics, stated_waves
from sklearn_itemimpute.multiple._run import Run
from sklearn_itemimpute.multiple._store import Store
from sklearn_itemimpute.table import Design, ScoreMatrix, column_names


@dataclass(frozen=True, eq=False)
class ImputedStudy:
    """The stored tables behind an ``Imputations``, read as its codebook says.

    A filter only masks rows. "All rows" includes those that it has dropped, and ``original`` has
    those that some imputation keeps.
    """

    store: Store
    codebook: Codebook

    @property
    def n_rows(self) -> int:
        """The number of all rows."""
        return len(self.store.table)

    @property
    def rows_in_design(self) -> list[IntArray]:
        """For each imputation, its rows' positions among all rows."""
        return [np.flatnonzero(is_kept) for is_kept in self.store.kept]

    @property
    def kept_rows(self) -> list[BoolArray]:
        """For each imputation, which rows of ``original`` it has."""
        visible = self.store.visible
        return [is_kept[visible] for is_kept in self.store.kept]

    @property
    def runs(self) -> tuple[Run, ...]:
        """What made them. The runs have seeds only if those repeat these very imputations."""
        runs = self.store.runs
        seeds = [seed for run in runs for seed in run.clone_seeds]
        if seeds == list(self.store.seeds):
            return runs
        return tuple(replace(run, seed=None) for run in runs)

    @property
    def is_as_imputed(self) -> bool:
        """Whether one known imputer made them of one table, and nothing was done since."""
        run, *others = self.store.runs
        is_changed = self.store.added or run.shifts or not np.all(self.store.kept)
        return not others and run.codebook == self.codebook and not is_changed

    def reference_table(self) -> Table:
        """Return the observed answers of all rows, from which to learn ranges and keys."""
        return self.store.reference()

    def incomplete_table(self) -> Table:
        """Return ``original`` with a null in every imputed cell, even one that held a code."""
        return self.store.original(blank_codes=True)

    def tables_of_all_rows(self) -> Iterator[Table]:
        """Yield the completed tables before any filter."""
        unfiltered = self.store.unfiltered()
        for number in range(len(unfiltered)):
            yield unfiltered.completed(number)

    def observed_scores(self) -> tuple[StudyEncoder, ScoreMatrix]:
        """Return how the items are read, and the scores of ``original``."""
        encoder, _ = StudyEncoder.learn(self.reference_table(), self.codebook, for_analysis=True)
        return encoder, encoder.encode(self.incomplete_table())

    def whole_design(self) -> Design:
        """Return every design column, over all rows."""
        layout = self._layout()
        return read_design(self.reference_table(), layout.design, layout.design_codes)

    def stated_waves(self) -> list[Answer]:
        """Return the waves in the order of the codebook or of an ordered dtype, if it has one."""
        return stated_waves(self.store, self.codebook)

    def statistic_of(self, column: Hashable) -> str | None:
        """Return "mean" or "sum" if a column is known to hold a scale's score."""
        return score_statistics(self.store, self._layout()).get(str(column))

    def sampling_design(self) -> Design:
        """Return how all rows were sampled: the design without its groups and waves."""
        layout = self._layout()
        roles = {
            role: columns for role, columns in layout.design.items() if role not in ("by", "wave")
        }
        if not roles:
            return Design()
        return read_design(self.reference_table(), roles, layout.design_codes)

    def imputed_apart(self) -> list[list[str]]:
        """Return, for each run, the columns whose groups had their own parameters."""
        return [separate_columns(run, self.store, self.codebook) for run in self.store.runs]

    def name_reader(self, names: Iterable[str], statistic: str = "mean") -> NameReader:
        """Return the reader of a formula's names. A scale gives this statistic."""
        return NameReader(self.store, self.codebook, names, statistic)

    def warn_of_flattened_terms(self, formula: Formula) -> None:
        """Warn of the terms that these imputations were not made to keep."""
        warn_of_flattening(self.store, self.codebook, formula)

    def choose(self, numbers: Sequence[int]) -> "ImputedStudy":
        """Keep these imputations. One may be chosen twice."""
        return replace(self, store=self.store.choose(numbers))

    def without_additions(self) -> "ImputedStudy":
        """Drop the columns that were added afterwards, unless the codebook needs any of them."""
        original = column_names(self.store.table)
        layout = self._layout()
        design_columns = [position for columns in layout.design.values() for position in columns]
        is_needed = max([*layout.described, *design_columns]) >= len(original)
        if is_needed or self.store.added.keys() & set(original):
            return self
        return replace(self, store=replace(self.store, added={}))

    def _layout(self) -> Layout:
        return resolve_layout(self.codebook, self.store.names)
