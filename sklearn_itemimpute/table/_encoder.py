"""Turn a user's table into a score matrix, and imputed scores back into answers."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from sklearn_itemimpute._utils import FloatArray, IntArray, Table
from sklearn_itemimpute.codebook import Codebook, Layout, resolve_layout
from sklearn_itemimpute.table._coding import Answers, Coding, read_answers
from sklearn_itemimpute.table._columns import as_column, set_column
from sklearn_itemimpute.table._keying import set_keying
from sklearn_itemimpute.table._learning import (
    learn_coding,
    learn_items,
    restricted,
    uninformative_coding,
)
from sklearn_itemimpute.table._matrix import ScoreMatrix
from sklearn_itemimpute.table._reading import column_names
from sklearn_itemimpute.table._suspects import (
    warn_of_identifiers,
    warn_of_odd_fractions,
    warn_of_stray_codes,
)
from sklearn_itemimpute.table._writing import Cells, blank_cells

# Up to here, a call per column takes longer than the work on its rows.
_FEW_ROWS = 1000


@dataclass(frozen=True)
class TableEncoder:
    """The codings of a table's items and covariates. ``StudyEncoder`` adds the study's design.

    An encoder ``for_analysis`` reads completed tables: it ignores the covariates, accepts
    imputed means between declared categories, and does not repeat the imputer's warnings.
    """

    items: list[Coding]
    covariates: list[Coding]
    scales: dict[Any, IntArray]
    for_analysis: bool
    layout: Layout
    # The items' lowest and highest answers, if every whole number between them is a valid score.
    _whole_ranges: FloatArray | None = field(init=False)

    def __post_init__(self) -> None:
        ranges = None
        if all(map(_accepts_whole_range, self.items)):
            variables = [coding.variable for coding in self.items]
            ranges = np.array([(variable.low, variable.high) for variable in variables]).T
        object.__setattr__(self, "_whole_ranges", ranges)

    @classmethod
    def learn(
        cls,
        table: Table,
        codebook: Codebook,
        *,
        for_analysis: bool = False,
        as_scores: bool = False,
    ) -> tuple["TableEncoder", ScoreMatrix]:
        """Learn the codings from a table; return the encoder and that table's scores.

        With ``as_scores``, ordered labels are written back as their scores.
        """
        layout = resolve_layout(codebook, column_names(table))
        scores, answers = read_answers(table, layout.items)
        items = learn_items(answers, layout.items, layout.scales)
        covariate_rules = [] if for_analysis else layout.covariates
        covariate_scores, covariate_answers = read_answers(table, covariate_rules)
        covariates = [
            learn_coding(column, rules) or uninformative_coding(rules)
            for column, rules in zip(covariate_answers, covariate_rules, strict=True)
        ]
        for coding, column in zip(items + covariates, answers + covariate_answers, strict=True):
            coding.score(column, for_analysis=for_analysis)
        suspects = []
        if not for_analysis:
            columns = [*scores.T, *covariate_scores.T]
            suspects += warn_of_stray_codes(columns, items + covariates, fitted=False)
            suspects += warn_of_identifiers(scores, items)
            warn_of_odd_fractions(scores, items)
        items = set_keying(items, scores, layout.scales, auto=codebook.reverse == "auto")
        follow_ups = {item.position for item, _ in layout.skip_rules}
        items = [restricted(coding, coding.rules.position in follow_ups) for coding in items]
        if as_scores:
            items = [coding.as_scores() for coding in items]
        encoder = cls(items, covariates, layout.scales, for_analysis, layout)
        data = encoder._assemble(scores, answers, covariate_scores)
        return encoder, replace(data, suspects=tuple(suspects))

    def encode(self, table: Table) -> ScoreMatrix:
        """Return the scores of a table with the same columns as the one learnt from."""
        scores, answers = read_answers(table, [coding.rules for coding in self.items])
        covariate_rules = [coding.rules for coding in self.covariates]
        covariate_scores, covariate_answers = read_answers(table, covariate_rules)
        are_scores = self._are_valid_scores(scores, answers)
        if not are_scores:
            for coding, column in zip(self.items, answers, strict=True):
                coding.score(column, for_analysis=self.for_analysis, is_new=True)
        for coding, column in zip(self.covariates, covariate_answers, strict=True):
            coding.score(column, for_analysis=self.for_analysis, is_new=True)
        if not (self.for_analysis or are_scores):
            warn_of_stray_codes(list(scores.T), self.items, fitted=True)
        return self._assemble(scores, answers, covariate_scores)

    def decode(self, data: ScoreMatrix, imputed: list[FloatArray], *, means: bool) -> list[Cells]:
        """Translate each item's imputed scores to answers; ``means`` may lie between levels."""
        (cells,) = self.decode_all(data, [scores[None] for scores in imputed], means=means)
        return cells

    def decode_all(
        self, data: ScoreMatrix, imputed: list[FloatArray], *, means: bool
    ) -> list[list[Cells]]:
        """Return the same for each of several imputations, which are the scores' first axis."""
        by_item = []
        for coding, rows, scores in zip(self.items, data.missing_rows, imputed, strict=True):
            position = coding.rules.position
            order = coding.labels or ()
            answers = coding.answers(scores, between_levels=means)
            by_item.append([Cells(position, rows, values, order) for values in answers])
        return [list(cells) for cells in zip(*by_item, strict=True)]

    def with_scores(self, table: Table, data: ScoreMatrix) -> Table:
        """Return the table with scores in place of the labels that are written back as scores.

        A not-applicable code is no score, so its cell is left empty.
        """
        for coding, scores in zip(self.items, data.scores.T, strict=True):
            if coding.gives_scores:
                values = coding.variable.reverse_score(scores) if coding.is_reversed else scores
                name = column_names(table)[coding.rules.position]
                table = set_column(table, name, as_column(table, values, str(name)))
        return table

    def lenient(self) -> Self:
        """Return an encoder that reads any number in a completed table, valid answer or not."""
        items = [replace(coding, declared=False) for coding in self.items]
        return replace(self, items=items, covariates=[], for_analysis=True)

    def blank(self, table: Table, rows: Sequence[IntArray]) -> Table:
        """Return a copy of the table with nulls in these rows of each item."""
        positions = [coding.rules.position for coding in self.items]
        return blank_cells(table, dict(zip(positions, rows, strict=True)))

    def _are_valid_scores(self, scores: FloatArray, answers: list[Answers]) -> bool:
        """Say whether a few rows hold only valid scores, and so need no work column by column."""
        if len(scores) > _FEW_ROWS or self._whole_ranges is None:
            return False
        if any(column.labels for column in answers):
            return False
        low, high = self._whole_ranges
        return not np.any((scores < low) | (scores > high) | (np.floor(scores) < scores))

    def _assemble(
        self, scores: FloatArray, answers: list[Answers], covariate_scores: FloatArray
    ) -> ScoreMatrix:
        for coding, column in zip(self.items, scores.T, strict=True):
            if coding.is_reversed:
                column[:] = coding.variable.reverse_score(column)
        return ScoreMatrix(
            scores=scores,
            missing=np.array([column.missing for column in answers]).T,
            covariate_scores=covariate_scores,
            items=tuple(coding.keyed_variable for coding in self.items),
            covariates=tuple(coding.variable for coding in self.covariates),
            scales=self.scales,
        )


def _accepts_whole_range(coding: Coding) -> bool:
    """Say whether every whole number in an item's range is an answer, and is its own score."""
    if coding.labels is not None:
        return False
    variable = coding.variable
    return not coding.declared or (variable.has_unit_steps and variable.has_whole_levels)
