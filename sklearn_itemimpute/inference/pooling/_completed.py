"""The keyed scores of each completed table."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import BoolArray, FloatArray, IntArray, Table, listing, warn
from sklearn_itemimpute.codebook import MAX_LIKERT_CATEGORIES
from sklearn_itemimpute.design import StudyEncoder
from sklearn_itemimpute.engine import MethodInfo
from sklearn_itemimpute.inference.pooling._analysis import Analysis, Reader
from sklearn_itemimpute.multiple import Imputations
from sklearn_itemimpute.psychometrics import (
    learn_scales,
    require_complete,
    warn_of_uncertain_reversal,
)
from sklearn_itemimpute.table import warn_of_reversed_items

# With two people, every correlation is 1 or -1.
_MIN_PEOPLE = 3


@dataclass(frozen=True)
class CompletedScores:
    """Some items' scores in each imputation, with NaN in not-applicable cells.

    Ranges and keys are learnt once, from the observed answers, so all imputations share them.
    """

    analysis: Analysis
    encoder: StudyEncoder

    @classmethod
    def for_scales(cls, imputations: Imputations, by: Any, function: str) -> "CompletedScores":
        """Take the items that belong to a scale."""
        analysis = Analysis.from_imputations(imputations, by, function)
        observed = analysis.study.reference_table()
        encoder, data = learn_scales(observed, imputations.codebook, function)
        warn_of_reversed_items(data, data.scales.values())
        return cls(analysis, encoder)

    @classmethod
    def for_items(
        cls,
        imputations: Imputations,
        by: Any,
        function: str,
        at_least: int = 1,
        *,
        for_means: bool = False,
    ) -> "CompletedScores":
        """Take every ordered item."""
        analysis = Analysis.from_imputations(imputations, by, function)
        observed = analysis.study.reference_table()
        encoder, _ = StudyEncoder.learn(observed, imputations.codebook, for_analysis=True)
        ordered = [coding for coding in encoder.items if coding.variable.kind != "nominal"]
        if len(ordered) < at_least:
            raise ValueError(
                f"{function} needs at least {at_least} ordered items; there are {len(ordered)}. "
                "Give the order of labels in Codebook(categories=...)."
            )
        if for_means:
            warn_of_uncertain_reversal(encoder)
        return cls(analysis, replace(encoder, items=ordered, scales={}))

    def __post_init__(self) -> None:
        method = self._method_that(lambda info: info.ignores_order)
        variables = [coding.variable for coding in self.encoder.items]
        has_ordered_items = any(
            len(variable.levels) > 2 or not variable.is_categorical for variable in variables
        )
        if method and has_ordered_items:
            warn(
                f"The {method.name} method ignores the order of Likert answers, so it weakens "
                "reliabilities and correlations, and intervals cover far too seldom. It is for "
                "nominal items. Impute with JointItemImputer."
            )

    def warn_of_even_correlations(self) -> None:
        """Warn if the method cannot keep the differences between a scale's correlations."""
        method = self._method_that(lambda info: info.evens_correlations)
        if method:
            warn(
                f"The {method.name} method makes all items of a scale correlate alike, and those "
                f"of different scales not at all, which biases {self.analysis.function}. It is "
                "for a scale's score and its alpha. Impute with JointItemImputer."
            )

    def _method_that(self, does: Callable[[MethodInfo], bool]) -> MethodInfo | None:
        """Return the first such method among those that made the imputations."""
        for run in self.analysis.study.runs:
            if run.method and does(run.method):
                return run.method
        return None

    @property
    def names(self) -> list[Hashable]:
        """The items."""
        return [coding.rules.name for coding in self.encoder.items]

    @property
    def scales(self) -> dict[Any, IntArray]:
        """The columns of each scale."""
        return self.encoder.scales

    @property
    def labels(self) -> list[str]:
        """The items, with a mark on those that are reverse-scored."""
        return [
            f"{coding.rules.name} (reversed)" if coding.is_reversed else f"{coding.rules.name}"
            for coding in self.encoder.items
        ]

    def read(self, table: Table) -> FloatArray:
        """Return a completed table's scores."""
        data = self.encoder.encode(table)
        # In a subgroup, someone who was not imputed may seem to have answered enough.
        if self.analysis.imputations.codebook.min_answered is None:
            remedy = "Give from_long the codebook that the imputations were made with."
            require_complete(data, self.analysis.function, remedy)
        return data.scores

    def is_imputed(self) -> BoolArray:
        """Return which of the original rows' answers to the items were imputed."""
        _, observed = self.analysis.study.observed_scores()
        column_of = {item.name: column for column, item in enumerate(observed.items)}
        return observed.missing[:, [column_of[name] for name in self.names]]

    def reader_with_marks(self) -> Reader:
        """Return a reader for one pass over the tables. It adds a 0/1 column per item: imputed."""
        is_imputed = self.is_imputed()
        kept_rows = iter(self.analysis.study.kept_rows)
        return lambda table: np.hstack([self.read(table), is_imputed[next(kept_rows)]])

    def require_categories(self, columns: IntArray) -> None:
        """Refuse items that have too many values for an ordinal model."""
        variables = [self.encoder.items[column].variable for column in columns]
        names = [variable.name for variable in variables if not variable.is_likert]
        if names:
            raise ValueError(
                f"With ordinal=True, an item may have {MAX_LIKERT_CATEGORIES} categories, but "
                f"{listing(names)} is continuous or spans more. Leave it out, list its answers in "
                "Codebook(categories=...), or use ordinal=False."
            )

    def require_valid_answers(self, scores: FloatArray, columns: IntArray) -> None:
        """Refuse scores between these items' categories, which an ordinal model cannot place."""
        names = []
        for column, of_item in zip(columns, scores.T, strict=True):
            variable = self.encoder.items[column].keyed_variable
            answers = of_item[~np.isnan(of_item)]
            if not np.allclose(answers, variable.nearest_answer(answers)):
                names.append(variable.name)
        if names:
            raise ValueError(
                f"With ordinal=True, every score must be one of the categories, but the imputed "
                f"values of {listing(names)} lie between or beyond them. Impute with "
                "JointItemImputer and fill='draw', or use ordinal=False."
            )

    def require_people(self, scores: FloatArray, weights: FloatArray, what: str) -> None:
        """Refuse items that apply together to too few people."""
        all_apply = ~np.isnan(scores).any(axis=1)
        count = np.count_nonzero(weights[all_apply])
        if count < _MIN_PEOPLE:
            raise ValueError(
                f"{self.analysis.function} needs at least {_MIN_PEOPLE} people to whom every item "
                f"of {what} applies; there are {count}. Group items that apply to the same people "
                "in scales=."
            )
