"""Read a formula's names from each completed table, and find the rows that a fit can use."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sklearn_itemimpute._utils import FloatArray, IntArray, listing, warn
from sklearn_itemimpute.codebook import Formula, formula_columns
from sklearn_itemimpute.design import read_column
from sklearn_itemimpute.formula import Regressors, Values, previous_rows, survival_names, wave_times
from sklearn_itemimpute.inference.pooling import Analysis, Domain
from sklearn_itemimpute.inference.rules import column_rank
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

    ``previous`` has each row's row at the wave before, if the formula has a lag. ``remarks`` are
    for the printed result.
    """

    analysis: Analysis
    values: list[Values]
    regressors: Regressors
    previous: IntArray | None
    remarks: list[str]

    @classmethod
    def read(cls, imputations: Imputations, formula: Formula, function: str) -> "FormulaData":
        """Check the formula against the imputations, and read its names."""
        analysis = Analysis.from_imputations(imputations, None, function)
        study = study_of(imputations)
        columns = column_names(study.reference_table())
        formula_columns(formula, imputations.codebook, columns)  # This refuses unknown names.
        reader = study.name_reader(formula.names)
        ambiguous = [name for name in columns if str(name) in reader.scales]
        if ambiguous:
            warn(
                f"{listing(ambiguous)} is both a scale and a column, and {function} takes the "
                "scale's mean score. If the column is its total, list it in derived=; if not, "
                "rename one of them."
            )

        values = _read_tables(study, reader, formula, function)
        # The levels are learnt from all tables at once, so that each has the same coefficients.
        stacked = {}
        for name in formula.names:
            stacked[name] = np.hstack([table_values[name] for table_values in values])
        regressors = Regressors.learn(formula, stacked, reader.labels)

        previous = None
        if any(factor.lag for factor in formula.predictors):
            design = study.whole_design()
            previous = previous_rows(design, wave_times(design, formula))
        return cls(
            analysis=analysis,
            values=values,
            regressors=regressors,
            previous=previous,
            remarks=reader.remarks,
        )

    def samples(self) -> Iterator[Sample]:
        """Yield each table's rows that have a weight, a group, and all the formula's values."""
        sampling = self.analysis.sampling
        groups = _groups(self.analysis, self.regressors.formula)
        kept_rows = self.analysis.study.rows_in_design
        for number, (values, kept) in enumerate(zip(self.values, kept_rows, strict=True), start=1):
            matrices = self.regressors.matrices(values, self.previous)
            is_usable = matrices.is_complete & (groups >= 0) & (sampling.weights > 0)
            rows = kept[is_usable[kept]]
            design = matrices.design[rows]
            _require_estimable(self.regressors, design, number)
            yield Sample(
                design=design,
                random_design=matrices.random_design[rows],
                outcome=matrices.outcome[rows],
                event=None if matrices.event is None else matrices.event[rows],
                groups=groups[rows],
                domain=sampling.domain(rows),
            )


def _read_tables(
    study: ImputedStudy, reader: NameReader, formula: Formula, function: str
) -> list[Values]:
    """Return the names' values in each completed table, with NaN in the rows that a filter drops.

    A lag may still reach such a row, unless its column was added after the filter.
    """
    lagged = {factor.name for factor in formula.predictors if factor.lag}
    values_by_table: list[Values] = []
    for table, kept in zip(study.tables_of_all_rows(), study.rows_in_design, strict=True):
        values = reader.read(table)
        is_first_table = not values_by_table
        if is_first_table:
            _warn_of_empty_cells(reader, formula, values, kept, function)
        is_kept = np.zeros(len(table), dtype=bool)
        is_kept[kept] = True
        for name in values:
            if name not in lagged:
                values[name] = np.where(is_kept, values[name], np.nan)
            elif name in reader.added:
                values[name] = np.where(is_kept | reader.added[name], values[name], np.nan)
        values_by_table.append(values)
    return values_by_table


def _warn_of_empty_cells(
    reader: NameReader, formula: Formula, values: Values, rows: IntArray, function: str
) -> None:
    """Warn of blanks in these rows, in the columns that were not imputed."""
    for name, source in reader.sources.items():
        if source.has_items:
            continue
        n_empty = np.isnan(values[name][rows]).sum()
        if not n_empty:
            continue
        message = f"Column {name!r} is empty in {n_empty} row(s), which {function} leaves out."
        if name not in survival_names(formula):
            message += " If those are missing answers, make it an item."
        warn(message)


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


def _require_estimable(regressors: Regressors, design: FloatArray, number: int) -> None:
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
    for n_columns, name in enumerate(names, start=1):
        if column_rank(design[:, :n_columns]) < n_columns:
            raise ValueError(
                f"In imputation {number}, {name!r} of the formula '{formula}' is always 0 or "
                "follows from the terms before it. Drop it, or join rare categories. Write a "
                "product of categorical columns with *."
            )
