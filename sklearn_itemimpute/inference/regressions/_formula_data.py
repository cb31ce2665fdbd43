"""Read a formula's names from each completed table, and find the rows that a fit can use."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sklearn_itemimpute._utils import FloatArray, IntArray, listing, warn
from sklearn_itemimpute.codebook import Factor, Formula, formula_columns
from sklearn_itemimpute.design import read_column
from sklearn_itemimpute.formula import (
    EarlierRows,
    Regressors,
    Schedule,
    Values,
    with_label_contrasts,
)
from sklearn_itemimpute.inference.pooling import Analysis, Domain
from sklearn_itemimpute.inference.regressions._formula_checks import (
    describe_absent_waves,
    describe_first_wave,
    levels_in_rows,
    require_estimable,
    warn_of_empty_cells,
)
from sklearn_itemimpute.multiple import Imputations, ImputedStudy, NameReader, study_of
from sklearn_itemimpute.table import column_names


class Sample(NamedTuple):
    """The rows of one completed table that a fit can use.

    ``groups`` are those of a random term, or else the sampling units. Only a Cox model has an
    ``event``. ``domain`` is the rows' part of the study's design.
    """

    design: FloatArray
    random_design: FloatArray
    outcome: FloatArray
    event: FloatArray | None
    groups: IntArray
    domain: Domain


@dataclass(frozen=True)
class FormulaData:
    """The ``values`` of a formula's names in each completed table, over all rows.

    ``rows`` has each table's rows with a weight, a group, and all the formula's values. There are
    ``earlier`` rows if it has a lag or a baseline. ``remarks`` are for the printed result.
    """

    analysis: Analysis
    values: list[Values]
    rows: list[IntArray]
    groups: IntArray
    regressors: Regressors
    earlier: EarlierRows | None
    remarks: list[str]

    @classmethod
    def read(
        cls,
        imputations: Imputations,
        formula: Formula,
        function: str,
        as_scores: Collection[str] = (),
    ) -> "FormulaData":
        """Check the formula against the imputations, and read its names.

        Ordered labels get contrasts, except those of the names ``as_scores``.
        """
        analysis = Analysis.from_imputations(imputations, None, function)
        study = study_of(imputations)
        columns = column_names(study.reference_table())
        formula_columns(formula, imputations.codebook, columns)  # This refuses unknown names.
        reader = study.name_reader(formula.names)
        reader.warn_of_scales_that_are_columns(function)
        sources = dict(reader.sources)
        for name in as_scores:
            sources[name] = replace(sources[name], ordered_labels={})
        formula = with_label_contrasts(formula, sources)

        values = _read_tables(study, reader, formula)
        kept_rows = study.rows_in_design
        warn_of_empty_cells(reader, formula, values[0], kept_rows[0], function)
        # The levels are learnt from all tables at once, so that each has the same coefficients.
        stacked = {}
        for name in formula.names:
            stacked[name] = np.hstack([table_values[name] for table_values in values])
        regressors = Regressors.learn(formula, stacked, reader.labels, sources)

        earlier = None
        absences = []
        if formula.reads_earlier_waves:
            design = study.whole_design()
            schedule = Schedule.read(design, study.stated_waves(), formula)
            earlier = schedule.earlier_rows(design)
            absences = describe_absent_waves(formula, design, schedule, values[0], kept_rows[0])

        groups = _groups(analysis, formula)
        is_sampled = (groups >= 0) & (analysis.sampling.weights > 0)
        rows = []
        for table_values, kept in zip(values, kept_rows, strict=True):
            is_usable = regressors.matrices(table_values, earlier).is_complete & is_sampled
            rows.append(kept[is_usable[kept]])
        if not len(rows[0]):
            cause = " ".join(absences) or "Simplify it, or make its incomplete columns items."
            raise ValueError(f"The formula '{formula}' has no row with all its columns. {cause}")
        for absence in absences:
            warn(absence)

        remarks = reader.remarks
        if earlier and any(factor.is_baseline for factor in formula.predictors):
            remarks += describe_first_wave(formula, reader, earlier, kept_rows[0])
        data = cls(analysis, values, rows, groups, regressors, earlier, remarks)
        return replace(data, regressors=regressors.with_levels_among(data._used_levels()))

    def _used_levels(self) -> dict[Factor, FloatArray]:
        """Return the levels that the rows of some table have."""
        used: dict[Factor, FloatArray] = {}
        for values, rows in zip(self.values, self.rows, strict=True):
            levels_by_row = levels_in_rows(self.regressors, values, self.earlier, rows)
            for factor, levels in levels_by_row.items():
                used[factor] = np.union1d(used.get(factor, levels), levels)
        return used

    def samples(self) -> Iterator[Sample]:
        """Yield each table's rows."""
        for number, (values, rows) in enumerate(zip(self.values, self.rows, strict=True), start=1):
            matrices = self.regressors.matrices(values, self.earlier)
            design = matrices.design[rows]
            levels_by_row = levels_in_rows(self.regressors, values, self.earlier, rows)
            require_estimable(self.regressors, design, levels_by_row, number)
            yield Sample(
                design=design,
                random_design=matrices.random_design[rows],
                outcome=matrices.outcome[rows],
                event=None if matrices.event is None else matrices.event[rows],
                groups=self.groups[rows],
                domain=self.analysis.sampling.domain(rows),
            )

    @property
    def unit(self) -> str:
        """A word for the sampling unit."""
        return "person" if self.analysis.imputations.codebook.cluster is None else "cluster"


def _read_tables(study: ImputedStudy, reader: NameReader, formula: Formula) -> list[Values]:
    """Return the names' values in each completed table, with NaN in the rows that a filter drops.

    A lag or a baseline may still reach such a row, unless its column was added after the filter.
    """
    of_earlier_waves = {factor.name for factor in formula.predictors if factor.is_earlier}
    values_by_table: list[Values] = []
    for table, kept in zip(study.tables_of_all_rows(), study.rows_in_design, strict=True):
        values = reader.read(table)
        is_kept = np.zeros(len(table), dtype=bool)
        is_kept[kept] = True
        for name in values:
            if name not in of_earlier_waves:
                values[name] = np.where(is_kept, values[name], np.nan)
            elif name in reader.added:
                values[name] = np.where(is_kept | reader.added[name], values[name], np.nan)
        values_by_table.append(values)
    return values_by_table


def _groups(analysis: Analysis, formula: Formula) -> IntArray:
    """Return each row's group of a random term, or else its sampling unit."""
    if formula.group is None:
        return analysis.sampling.units
    book = analysis.imputations.codebook
    if book.weight is not None:
        raise ValueError(
            f"The formula '{formula}' is a mixed model, which cannot take the weights in "
            f"{book.weight!r}. Drop the random term, for a weighted fit with cluster-robust "
            "errors; or take the weight out of the codebook, with with_codebook."
        )
    study = analysis.study
    is_by_cluster = str(book.cluster) == formula.group
    is_by_person = str(book.person) == formula.group
    ignored = []
    if book.cluster is not None and not is_by_cluster:
        ignored.append(book.cluster)
    if book.person is not None and not is_by_person and _has_repeated_people(study):
        ignored.append(book.person)
    if ignored:
        warn(
            f"The standard errors of '{formula}' take no account of {listing(ignored)}, and may be "
            "too small. Drop the random term to get cluster-robust ones."
        )
    if is_by_cluster:
        return analysis.sampling.units
    table = study.reference_table()
    column = next(name for name in column_names(table) if str(name) == formula.group)
    return read_column(table, column, book).codes


def _has_repeated_people(study: ImputedStudy) -> bool:
    """Say whether someone has several rows in the first imputation, after any filter."""
    people = study.whole_design().person
    if people is None:
        return False
    rows = study.rows_in_design[0]
    return len(np.unique(people.codes[rows])) < len(rows)
