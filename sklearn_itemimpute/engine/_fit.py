"""The fit of one of our methods: from a user's table to scores, and from imputed scores back."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import Any, cast

import numpy as np

from sklearn_itemimpute._numerics import ALL_LANES
from sklearn_itemimpute._utils import Fill, FloatArray, Table, key_of
from sklearn_itemimpute.codebook import Codebook
from sklearn_itemimpute.design import StudyEncoder
from sklearn_itemimpute.engine._indicator import Indicator
from sklearn_itemimpute.engine._masking import choose_hidden, measure
from sklearn_itemimpute.engine._matrix_model import MatrixModel
from sklearn_itemimpute.engine._method import Model
from sklearn_itemimpute.engine._steps import EncodedTable, Fit, FitSummary
from sklearn_itemimpute.engine._study_model import StudyModel
from sklearn_itemimpute.table import Cells, FixedColumns, ScoreMatrix, pin_ranges, write_cells


@dataclass(frozen=True, eq=False)
class TableCoding:
    """How a table is read, and what is added to it. All the fits of one table share it."""

    encoder: StudyEncoder
    indicator: Indicator
    weight_column: Hashable | None
    passed_through: dict[Hashable, str]

    def encode(self, table: Table) -> "ScoredTable":
        """Read a table with the columns that were fitted."""
        return ScoredTable(table, self.encoder.encode(table), self)


@dataclass(frozen=True, eq=False)
class ScoredTable(EncodedTable):
    """A table with its score matrix."""

    data: ScoreMatrix
    coding: TableCoding

    def impute(self, fits: Sequence[Fit]) -> list[list[Cells]]:
        """Return, for each fit, the answers for the missing values, in the user's coding."""
        imputed = []
        for batch in _batches(cast(Sequence[MethodFit], fits), self.data):
            scores = [np.empty((len(batch), 0))] * len(self.data.items)
            if len(self.data):
                scores = batch[0].model.impute_all(_models_of(batch), self.data, _seeds_of(batch))
            means = batch[0].fill == "mean"
            imputed += self.coding.encoder.decode_all(self.data, scores, means=means)
        return imputed

    def masked_loss(self, fits: Sequence["MethodFit"], metric: str) -> float:
        """Hide some of the answers, and measure how well the fits' values recover them."""
        masked = self.data.hide(choose_hidden(self.data) | self.data.missing)
        draws: list[Sequence[FloatArray]] = []
        for batch in _batches(fits, masked):
            scores = batch[0].model.impute_all(_models_of(batch), masked, _seeds_of(batch))
            draws += zip(*scores, strict=True)
        return measure(metric, masked, masked.at_missing(self.data.scores), draws)

    def for_prediction(self) -> "ScoredTable":
        """Return it so that a row gets the values that it would get alone."""
        return replace(self, data=replace(self.data, tells_identical_rows_apart=False))

    @property
    def checksum(self) -> int:
        """A quick hash of the answers."""
        return self.data.checksum

    def table_to_fill(self) -> Table:
        """Return it without the codes that are not imputed, and with scores if those are due."""
        encoder = self.coding.encoder
        table = encoder.without_unfilled_codes(self.table, self.data)
        return encoder.with_scores(table, self._as_answered)

    def indicators(self) -> dict[str, FloatArray]:
        """Return the columns to append, which say what was missing."""
        return self.coding.indicator.columns(self.table, self._as_answered)

    def with_rules(self, cells: list[Cells]) -> list[Cells]:
        """Return values that no one fit has made, with the skip rules and the totals applied."""
        encoder = self.coding.encoder
        if not (encoder.skip_rules or encoder.totals):
            return cells
        completed = encoder.lenient().encode(write_cells(self.table, cells)).scores
        return encoder.decode(self.data, self.data.at_missing(completed), means=True)

    def pin_codebook(self, codebook: Codebook) -> Codebook:
        """Return a codebook that gives these rows the keying and the ranges of the fitted ones."""
        return pin_ranges(codebook, self.coding.encoder, self.data)

    @cached_property
    def _as_answered(self) -> ScoreMatrix:
        return self.coding.encoder.as_answered(self.table, self.data)


@dataclass(frozen=True, eq=False)
class MethodFit(Fit):
    """One imputation's models.

    Attributes
    ----------
    everyone : MatrixModel
        The model of all people. It is the only one unless the codebook describes a ``study``.
    seed : int
        A row's random numbers follow from this and from the row.
    """

    coding: TableCoding
    everyone: MatrixModel
    study: StudyModel | None
    seed: int

    @property
    def model(self) -> StudyModel | MatrixModel:
        """The model that takes a whole table's scores."""
        return self.study or self.everyone

    @property
    def fill(self) -> Fill:
        """The kind of values that it gives."""
        return self.everyone.fill

    @property
    def optional_column(self) -> Hashable | None:
        """The sampling weight's name: new rows need none."""
        return self.coding.weight_column

    @property
    def passed_through(self) -> dict[Hashable, str]:
        """The columns that it could not use, each with the reason."""
        return dict(self.coding.passed_through)

    def fix_columns(self, table: Table) -> FixedColumns:
        """Return what makes later rows look like this table."""
        return FixedColumns.learn(table, self.coding.encoder)

    def encode(self, table: Table) -> ScoredTable:
        """Read a table with the columns that were fitted."""
        return self.coding.encode(table)

    def impute_again(self, data: ScoreMatrix, *purpose: Hashable) -> list[FloatArray]:
        """Return imputed scores, from random numbers that no imputation of the user's has."""
        return self.model.impute(data, key_of(self.seed, *purpose))

    def probabilities(self, data: ScoreMatrix) -> list[FloatArray]:
        """Return, for each item, the probability of each of its levels in its missing rows."""
        return self.model.probabilities(data)

    def reseeded(self, *purpose: Hashable) -> "MethodFit":
        """Return the fit with other random numbers, such as those of a Dask frame's partition."""
        return replace(self, seed=key_of(self.seed, *purpose))

    def indicator_names(self, columns: Sequence[Hashable]) -> list[str]:
        """Return the names of the columns that it appends, given those of the table."""
        return self.coding.indicator.names(columns)

    def summary(self) -> FitSummary:
        """Return what it says of itself."""
        summary = FitSummary(
            name=self.everyone.name,
            diagnostics={name: model.diagnostics() for name, model in self._by_group().items()},
            draws=self.fill == "draw",
        )
        if self.study is None:
            return summary
        return replace(
            summary,
            has_occasions=self.study.arrangement.occasions is not None,
            kept_analyses=[analysis.text for analysis in self.study.analyses if analysis.text],
            collapsed=self.study.collapsed,
        )

    def _by_group(self) -> dict[str, Model]:
        """Return the models of the rows that were fitted, by the names of their groups."""
        if self.study is None or not self.study.groups:
            return {"": self.everyone.model}
        named = zip(self.study.arrangement.groups.names, self.study.groups, strict=True)
        return {name: group.submodel.model.model for name, group in named}


def _batches(fits: Sequence[MethodFit], data: ScoreMatrix) -> Iterator[Sequence[MethodFit]]:
    """Yield the fits that go side by side, and each of the others alone.

    Only fits of one ``Prepared`` can. A user may have refitted a clone, or changed its fill.
    """
    for _, run in groupby(fits, key=lambda fit: (id(fit.coding), fit.fill)):
        alike = list(run)
        if len(alike) > 1 and alike[0].model.goes_side_by_side(data):
            n_cells = len(data) + int(np.count_nonzero(data.missing))
            yield from (alike[batch] for batch in ALL_LANES.batches(len(alike), n_cells))
        else:
            yield from ([fit] for fit in alike)


def _models_of(fits: Sequence[MethodFit]) -> list[Any]:
    """Return their models, which are all of one class."""
    return [fit.model for fit in fits]


def _seeds_of(fits: Sequence[MethodFit]) -> list[int]:
    return [fit.seed for fit in fits]
