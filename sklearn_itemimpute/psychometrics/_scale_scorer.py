"""Turn items into scale scores."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sklearn_itemimpute._utils import Table, is_number, listing, warn
from sklearn_itemimpute.codebook import Codebook, check_codebook, pin_columns, resolve_layout
from sklearn_itemimpute.design import Scoring
from sklearn_itemimpute.psychometrics._complete import require_complete
from sklearn_itemimpute.psychometrics._scales import learn_scales, warn_of_uncertain_reversal
from sklearn_itemimpute.table import (
    INDICATOR_PREFIX,
    ScoreMatrix,
    TableTransformer,
    check_rows,
    column_names,
    prepend_columns,
    read_answers,
    validate_table,
)


class ScaleScorer(TableTransformer):
    """Replace each scale's items by its score, after reverse-scoring.

    The output holds one column per scale, then the columns that are in no scale. Ordered labels
    score 1, 2, 3, ... Without ``min_answered``, the table must have no missing values; a mean is
    over the items that apply, and a sum with a not-applicable cell is NaN.

    Parameters
    ----------
    codebook : Codebook, default=None
        The scales and their keys. Without scales, all items form one, named "all items".
    statistic : {"mean", "sum"}, default="mean"
        How the items are combined.
    min_answered : int or float, default=None
        A count of a scale's items or, if a float, a proportion of those that apply; by default the
        codebook's. Someone who lacks items but has this many is prorated: their mean stands in
        for the rest. Anyone with fewer scores NaN.

    See Also
    --------
    sklearn_itemimpute.Imputations.with_scores : Add the scores to each completed table.
    sklearn_itemimpute.inference.pool_scores : Pool their means.

    Examples
    --------
    >>> from sklearn_itemimpute import Codebook, ScaleScorer
    >>> book = Codebook(scales={"calm": [0, 1]}, reverse=[1], categories=[1, 2, 3, 4, 5])
    >>> ScaleScorer(book, statistic="sum").fit_transform([[4, 1, 30], [2, 3, 41]])
    array([[ 9., 30.],
           [ 5., 41.]])
    """

    def __init__(
        self,
        codebook: Codebook | None = None,
        *,
        statistic: Literal["mean", "sum"] = "mean",
        min_answered: int | float | None = None,
    ) -> None:
        self.codebook = codebook
        self.statistic = statistic
        self.min_answered = min_answered

    def fit(self, X: Table, y: object = None) -> Self:
        """Learn the items' ranges, which reverse-scoring needs.

        Parameters
        ----------
        X : array or data frame of shape (n_people, n_columns)
            A table whose items are complete, unless there is a ``min_answered``.
        y : ignored

        Returns
        -------
        self
        """
        book = check_codebook(self.codebook)
        self._scoring = Scoring.from_options(self.statistic, self.min_answered, book)
        table = validate_table(self, self._in_memory(X), reset=True)
        encoder, data = learn_scales(table, _after_imputer(book, table), "ScaleScorer")
        self._check_complete(data)
        warn_of_uncertain_reversal(encoder)
        if not (book.items or book.scales):
            _warn_of_indicators(data)
        scored = {coding.rules.position for coding in encoder.items}
        self._kept = [position for position in range(table.shape[1]) if position not in scored]
        names = column_names(table)
        taken = [names[position] for position in self._kept if names[position] in data.scales]
        if taken:
            raise ValueError(
                f"Scale {listing(taken)} has the name of a column. Rename one of them."
            )
        self._encoder = encoder
        return self

    def transform(self, X: Table) -> Table:
        """Score the scales.

        Parameters
        ----------
        X : array or data frame of shape (n_people, n_columns)
            A table whose items are complete, unless there is a ``min_answered``.

        Returns
        -------
        array or data frame of shape (n_people, n_scales + n_other_columns)
            Of the same kind as ``X``.
        """
        check_is_fitted(self)
        if self._is_lazy(X):
            return self._lazily(X)
        table = check_rows(self, X)
        data = self._encoder.encode(table)
        self._check_complete(data)
        scores = {
            str(name): self._scoring.score(data.scores[:, items], data.missing[:, items])
            for name, items in data.scales.items()
        }
        return self._shape_output(prepend_columns(scores, table, self._kept), X)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return the names of the scales, then of the other columns.

        Parameters
        ----------
        input_features : array of str, default=None
            The input's column names, if :meth:`fit` saw none.

        Returns
        -------
        ndarray of str
        """
        check_is_fitted(self)
        names = super().get_feature_names_out(input_features)
        return np.array([*map(str, self._encoder.scales), *names[self._kept]], dtype=object)

    def _check_complete(self, data: ScoreMatrix) -> None:
        if self._scoring.min_answered is None:
            remedy = "Put an imputer before it in the Pipeline, or prorate with min_answered=."
            require_complete(data, "ScaleScorer", remedy)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.min_answered is not None
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_encoder")


def _after_imputer(book: Codebook, table: Table) -> Codebook:
    """Return the codebook for what an imputer may have made of its table.

    Indicators of missing values are no items, and ordered labels may have become their scores.
    """
    all_names = column_names(table)
    names = [name for name in all_names if not str(name).startswith(INDICATOR_PREFIX)]
    if len(names) < len(all_names):
        book = pin_columns(book, names)
    categories: dict[Hashable, Sequence[Any]] = {}
    has_scored_labels = False
    for rules in resolve_layout(book, all_names).items:
        if not rules.categories:
            continue
        categories[rules.name] = rules.categories
        if rules.nominal or all(map(is_number, rules.categories)):
            continue
        _, (answers,) = read_answers(table, [rules])
        if answers.labels is None:
            # The codebook gives ordered labels, but the column holds numbers.
            categories[rules.name] = list(range(1, len(rules.categories) + 1))
            has_scored_labels = True
    return replace(book, categories=categories) if has_scored_labels else book


def _warn_of_indicators(data: ScoreMatrix) -> None:
    """Name the items that may be an imputer's indicators, which an array cannot label."""
    names = [item.name for item in data.items if item.low >= 0 and item.high <= 1]
    if 0 < len(names) < len(data.items):
        warn(
            f"Column {listing(names)} holds only 0 and 1, but is scored with items of a wider "
            "range. If it is no item, as after add_indicator, list the items in scales=."
        )
