"""Read a table as its study's design says, and make the imputed answers agree with it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sklearn_itemimpute._utils import BoolArray, FloatArray, IntArray, Table, captured_warnings
from sklearn_itemimpute.codebook import Codebook
from sklearn_itemimpute.design._bounds import warn_of_answers_out_of_bounds
from sklearn_itemimpute.design._design import read_design
from sklearn_itemimpute.design._min_answered import too_few_answers
from sklearn_itemimpute.design._redundant_items import warn_of_copies, warn_of_totals
from sklearn_itemimpute.design._skip_rules import (
    SkipRule,
    apply_skip_rules,
    find_skip_rules,
    follow_up_evidence,
    read_skip_rules,
)
from sklearn_itemimpute.design._totals import Total, find_totals
from sklearn_itemimpute.table import (
    Cells,
    Design,
    ScoreMatrix,
    Study,
    TableEncoder,
    blank_cells,
    cell_values,
    get_column,
)


@dataclass(frozen=True)
class StudyEncoder(TableEncoder):
    """A table's codings, with its skip rules and totals.

    Cells that are skipped by design, and those of people who answered too little, are not marked
    as missing. Unless ``for_analysis``, the matrix also carries the rows' design as ``study``.
    """

    skip_rules: Sequence[SkipRule] = ()
    totals: Sequence[Total] = ()

    @classmethod
    def learn(
        cls,
        table: Table,
        codebook: Codebook,
        *,
        for_analysis: bool = False,
        as_scores: bool = False,
    ) -> tuple["StudyEncoder", ScoreMatrix]:
        """Learn the codings from a table; return the encoder and that table's scores."""
        codings, data = TableEncoder.learn(
            table, codebook, for_analysis=for_analysis, as_scores=as_scores
        )
        encoder = cls(
            items=codings.items,
            covariates=codings.covariates,
            scales=codings.scales,
            for_analysis=for_analysis,
            layout=codings.layout,
        )
        if not for_analysis:
            warn_of_totals(data.scores, codings.items)
            warn_of_copies(data)
            rules = find_skip_rules(codings.layout, codings.items)
            totals = find_totals(codings.layout, codings.items)
            encoder = replace(encoder, skip_rules=rules, totals=totals)
        return encoder, encoder._follow_design(table, data)

    def encode(self, table: Table) -> ScoreMatrix:
        """Return the scores of a table with the same columns as the one learnt from."""
        return self._follow_design(table, super().encode(table), is_new=True)

    def decode_all(
        self, data: ScoreMatrix, imputed: list[FloatArray], *, means: bool
    ) -> list[list[Cells]]:
        """Translate imputed scores to answers, blank those that are skipped, and add the totals."""
        by_imputation = super().decode_all(data, imputed, means=means)
        if data.study is None or not (self.skip_rules or self.totals):
            return by_imputation
        with_rules = []
        for number, answers in enumerate(by_imputation):
            completed = data.completed([scores[number] for scores in imputed])
            cells = apply_skip_rules(self.layout, self.items, data, answers, completed)
            for total, rows in zip(self.totals, data.study.missing_totals, strict=True):
                cells.append(total.cells(completed, rows, means=means))
            with_rules.append(cells)
        return with_rules

    def without_unfilled_codes(self, table: Table, data: ScoreMatrix) -> Table:
        """Empty the missing codes that are not imputed. Other programs would count them."""
        if data.study is None:
            return table
        unfilled = data.study.unfilled_codes
        if not any(len(rows) for rows in unfilled.values()):
            return table
        return blank_cells(table, unfilled)

    def as_answered(self, table: Table, data: ScoreMatrix) -> ScoreMatrix:
        """Return the table's matrix with the people whom ``min_answered`` leaves out put back."""
        if not (data.study and data.study.left_out.any()):
            return data
        layout = replace(self.layout, min_answered=None)
        with captured_warnings(quietly=True):
            return replace(self, layout=layout).encode(table)

    def _follow_design(
        self, table: Table, data: ScoreMatrix, *, is_new: bool = False
    ) -> ScoreMatrix:
        layout = self.layout
        if not self.for_analysis:
            warn_of_answers_out_of_bounds(table, [*layout.items, *layout.covariates])
        if layout.is_plain or not len(data):
            return data

        skipped, possible = read_skip_rules(table, layout, checked=not self.for_analysis)
        left_out, left_out_and_incomplete = too_few_answers(table, layout, skipped)
        unanswered = data.missing
        missing = unanswered.copy(order="F")
        for item, coding in enumerate(self.items):
            missing[:, item] &= ~skipped.get(coding.rules.position, np.False_) & ~left_out
        # After Imputations.filter, someone who was imputed may have too few rows for the count.
        unused = left_out_and_incomplete if self.for_analysis else left_out
        scores = data.scores
        if unused.any():
            scores = scores.copy(order="F")
            scores[unused] = np.nan
        data = replace(data, scores=scores, missing=missing)
        if self.for_analysis:
            return data

        missing_totals = [
            np.flatnonzero(total.find_missing(table, data) & ~left_out) for total in self.totals
        ]
        study = Study(
            design=self._read_design(table, is_new=is_new),
            left_out=left_out,
            missing_totals=missing_totals,
            possible=possible,
            unfilled_codes=self._unfilled_codes(table, unanswered, missing),
        )
        evidence = follow_up_evidence(table, layout, data, skipped, possible)
        return replace(data, follow_up_evidence=evidence, study=study)

    def _read_design(self, table: Table, *, is_new: bool) -> Design:
        roles = dict(self.layout.design)
        if is_new and "weight" in roles:
            _, is_null = cell_values(get_column(table, roles["weight"][0]))
            if is_null.all():  # New rows need no weights.
                del roles["weight"]
        return read_design(table, roles, self.layout.design_codes)

    def _unfilled_codes(
        self, table: Table, unanswered: BoolArray, to_impute: BoolArray
    ) -> dict[int, IntArray]:
        """Return, by an item's position, the rows that hold a missing code but are not imputed."""
        unfilled = {}
        for item, rules in enumerate(self.layout.items):
            if not rules.missing:
                continue
            is_unfilled = unanswered[:, item] & ~to_impute[:, item]
            if is_unfilled.any():
                _, is_null = cell_values(get_column(table, rules.position))
                unfilled[rules.position] = np.flatnonzero(is_unfilled & ~is_null)
        return unfilled
