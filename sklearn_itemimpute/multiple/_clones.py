"""Fit and apply the m clones of an imputer, ours or a third party's."""

import copy
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.stats import mode
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.utils.validation import has_fit_parameter

from sklearn_itemimpute._utils import Table, captured_warnings, warn
from sklearn_itemimpute.codebook import Codebook, map_columns
from sklearn_itemimpute.design import StudyEncoder
from sklearn_itemimpute.engine import choose_hidden, measure
from sklearn_itemimpute.imputers import BaseItemImputer
from sklearn_itemimpute.multiple._third_party import third_party_cells
from sklearn_itemimpute.table import Cells, write_cells


def codebook_of(imputer: Any) -> Codebook:
    """Return the codebook of an imputer, or of the first of its steps that has one."""
    parts = [imputer, *imputer.get_params().values()]
    books = [part for part in parts if isinstance(part, Codebook)]
    if not books:
        return Codebook()
    sees_a_part = any(isinstance(part, ColumnTransformer) for part in parts)
    if sees_a_part and (any(book != books[0] for book in books) or not _is_by_name(books[0])):
        warn(
            "A codebook inside a ColumnTransformer describes only some columns, so it is not used "
            "for the whole table. Before pooling scales, give the imputations one that is, with "
            "with_codebook."
        )
        return Codebook()
    return books[0]


def _is_by_name(book: Codebook) -> bool:
    """Say whether a codebook means the same in any table that has its columns."""
    return bool(book.items or book.scales) and map_columns(book, lambda _, name: str(name)) == book


class SharedFit:
    """The part of a fit that no seed affects, so that m clones can share it.

    ``data`` is the table as the clones read it: the score matrix, if the imputer is one of ours.
    """

    def __init__(self, imputer: Any, table: Table, sample_weight: Any = None) -> None:
        self.template, self.data, self.fill = clone(imputer), table, getattr(imputer, "fill", None)
        self.fit_params = {} if sample_weight is None else {"sample_weight": sample_weight}
        if self.fit_params and not has_fit_parameter(imputer, "sample_weight"):
            raise TypeError(
                f"{type(imputer).__name__} takes no sample_weight. Leave it out, or use "
                "JointItemImputer or MultivariateNormalImputer."
            )
        if isinstance(imputer, BaseItemImputer):
            self.template._start(table)
            self.template = self.template._resolved()
            self.training, self.shared = self.template._prepare(table, sample_weight)
            # Rows of weight 0 are not learnt from, but they are imputed.
            is_all = len(self.training) == len(table)
            self.data = self.training if is_all else self.template._encoder.encode(table)

    def fit_clone(self, seed: int, impute: bool) -> tuple[Any, list[Cells]]:
        """Return a fitted clone and, if asked, its imputed values for the training table."""
        if not isinstance(self.template, BaseItemImputer):
            fitted = seeded(self.template, seed).fit(
                write_cells(self.data, []), None, **self.fit_params
            )
            return fitted, third_party_cells(fitted, self.data) if impute else []
        fitted = copy.copy(self.template).set_params(random_state=seed)
        fitted._finish(self.training, self.shared)
        fitted.fill = self.fill
        return fitted, fitted._impute_cells(self.data) if impute else []


def child_seeds(seed: int, count: int) -> list[int]:
    """Return one seed per clone. A larger count extends the same list."""
    return np.random.SeedSequence(seed).generate_state(count).tolist()


def seeded(estimator: Any, seed: int) -> Any:
    """Return a clone with a seed in every ``random_state``, nested ones included.

    They all differ: two steps with one seed would add the same noise to different columns.
    """
    names = [name for name in estimator.get_params() if name.split("__")[-1] == "random_state"]
    seeds = [seed, *child_seeds(seed, len(names))]
    fresh = clone(estimator)
    return fresh.set_params(**dict(zip(names, seeds, strict=False))) if names else fresh


def require_same_cells(imputer: Any, imputed: list[list[Cells]]) -> None:
    """Refuse clones that have filled different cells."""
    for other in imputed[1:]:
        if len(other) != len(imputed[0]) or not all(
            cells.position == first.position and np.array_equal(cells.rows, first.rows)
            for cells, first in zip(other, imputed[0], strict=True)
        ):
            raise ValueError(
                f"{type(imputer).__name__} fills a cell in some imputations and leaves it empty in "
                "others. Use an imputer that fills the same cells every time."
            )


def average_cells(imputer: Any, table: Table, imputed: list[list[Cells]]) -> list[Cells]:
    """Return the mean of each cell's draws, or their mode for labels.

    Under one of our imputers, the skip rules and the totals are then applied to the averages.
    """
    cells = [
        replace(
            draws[0], values=_average(np.array([x.values for x in draws]), draws[0]), blank=None
        )
        for draws in zip(*imputed, strict=True)
    ]
    encoder = imputer._encoder if isinstance(imputer, BaseItemImputer) else None
    if not (encoder and (encoder.skip_rules or encoder.totals)):
        return cells
    with captured_warnings(quietly=True):  # The table has been read before.
        data = encoder.encode(table)
    completed = encoder.lenient().encode(write_cells(table, cells)).scores
    return encoder.decode(data, data.at_missing(completed), means=True)


def _average(draws: np.ndarray, cells: Cells) -> np.ndarray:
    if not cells.order and draws.dtype != object:
        return draws.mean(axis=0)
    if not draws.size:
        return draws[0]
    labels = list(dict.fromkeys(draws.ravel().tolist()))
    index = {label: code for code, label in enumerate(dict.fromkeys([*cells.order, *labels]))}
    codes = np.array([index[label] for label in draws.ravel().tolist()]).reshape(draws.shape)
    return np.array(list(index), dtype=draws.dtype)[mode(codes, axis=0).mode]


def masked_loss(
    imputer: Any, metric: str, table: Table, complete: Callable[[Table], Iterable[Table]]
) -> float:
    """Hide some answers in the table itself, and measure how its completions recover them."""
    encoder, data = StudyEncoder.learn(table, codebook_of(imputer), for_analysis=True)
    masked, reader = data.hide(choose_hidden(data)), encoder.lenient()
    completions = complete(encoder.blank(table, masked.missing_rows))
    draws = [masked.at_missing(reader.encode(completed).scores) for completed in completions]
    return measure(metric, masked, masked.at_missing(data.scores), draws)
