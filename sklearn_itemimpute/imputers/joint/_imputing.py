"""One imputation's joint model: from a block of scores to the kernel's terms, and back."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from sklearn_itemimpute._numerics import RowEffects, pattern_order
from sklearn_itemimpute._utils import Fill, FloatArray, IntArray
from sklearn_itemimpute.design import with_effects
from sklearn_itemimpute.engine import Diagnostics, RowGenerator, SideBySideModel, effective_fill
from sklearn_itemimpute.imputers.joint._continuous import expected_score
from sklearn_itemimpute.imputers.joint._kernels import CodedRows
from sklearn_itemimpute.imputers.joint._layout import TermLayout, with_skip_indicators
from sklearn_itemimpute.imputers.joint._parameters import Parameters, Task, draw_side_by_side
from sklearn_itemimpute.imputers.joint._terms import Categories, Term
from sklearn_itemimpute.table import ScoreMatrix

# In standard deviations. The square of anything further off would overflow in single precision.
_FURTHEST = 1e15


@dataclass(frozen=True, eq=False)
class ModelColumns:
    """How a score matrix becomes the model's columns. All imputations share it.

    Attributes
    ----------
    observed, with_effects : TermLayout
        That of the items and covariates; and the same, followed by any effects of the clusters.
    skippable : list of int
        The items whose being skipped by design is a covariate.
    only_scores : ndarray of shape (n_items,)
        What an item gets if it does not vary, and so has no term.
    """

    observed: TermLayout
    with_effects: TermLayout
    skippable: list[int]
    only_scores: FloatArray

    @property
    def item_terms(self) -> Sequence[Term]:
        """The terms that are imputed."""
        return self.with_effects.terms[: self.with_effects.n_item_terms]

    def encode(self, people: ScoreMatrix) -> FloatArray:
        """Return the columns of their items and covariates."""
        return self.observed.encode(with_skip_indicators(people, self.skippable)).rows

    def lay_out(self, block: ScoreMatrix, orders: IntArray | None) -> Task:
        """Encode a block's incomplete people, sorted by their missing-data patterns.

        For draws, each takes one of the ``orders``. All imputations must agree on which, so that
        follows from the row and from no seed.
        """
        n_terms = len(self.with_effects.terms)
        rows = np.flatnonzero(block.missing.any(axis=1))
        if orders is None:
            orders = np.arange(n_terms)[None]
            order_of_row = np.zeros(len(rows), dtype=np.intp)
        else:
            keys = block.with_keys().keys
            assert keys is not None
            order_of_row = (keys[rows] % np.uint64(len(orders))).astype(np.intp)
        by_pattern = pattern_order(block.missing[rows], then_by=order_of_row.astype(np.uint8))
        rows = rows[by_pattern]
        encoded = self.with_effects.encode(with_skip_indicators(block.take(rows), self.skippable))

        values = encoded.rows.clip(-_FURTHEST, _FURTHEST)

        items = [term.index for term in self.item_terms]
        term_of_cell, row_of_cell = np.divmod(np.flatnonzero(block.missing.T[items]), len(block))
        person_of_row = np.empty(len(block), dtype=np.intp)
        person_of_row[rows] = np.arange(len(rows))
        person_of_cell = person_of_row[row_of_cell]
        cells = np.full((len(rows), n_terms), -1, dtype=np.int32)
        cells[person_of_cell, term_of_cell] = np.arange(len(term_of_cell))
        return Task(
            people=CodedRows(values, encoded.codes, cells >= 0, orders, order_of_row[by_pattern]),
            cells=cells,
            first_cell=np.searchsorted(term_of_cell, np.arange(n_terms + 1)),
            term_of_cell=term_of_cell,
            row_of_cell=row_of_cell,
            person_of_cell=person_of_cell,
        )


class ParametersAndEffects(NamedTuple):
    """The kernel's parameters, and what gives each row the effects of its cluster."""

    parameters: Parameters
    effects: RowEffects | None


@dataclass(frozen=True, kw_only=True, eq=False)
class JointDescription:
    """The estimate in the user's terms. The estimator's docstring explains each field."""

    item_names: list[Hashable]
    scales: dict[Hashable, list[Hashable]]
    mean: FloatArray
    covariance: FloatArray
    shrinkage: float
    trace_names: list[str]

    def attributes(self) -> dict[str, object]:
        """Return the fields under the estimator's names."""
        return {f"{name}_": value for name, value in vars(self).items()}


@dataclass(frozen=True, eq=False)
class JointModel(SideBySideModel):
    """It imputes under the ``drawn`` parameters, and gives probabilities under the ``estimated``.

    For point imputations the two are the same. Both are None if no item varies.
    """

    columns: ModelColumns
    drawn: ParametersAndEffects | None
    estimated: ParametersAndEffects | None
    description: JointDescription
    fit_diagnostics: Diagnostics

    def with_effects(self, data: ScoreMatrix, fill: Fill, rng: RowGenerator) -> ScoreMatrix:
        """Add the effects of the people's clusters as covariates."""
        if self.drawn is None:
            return data
        noise = rng if fill == "draw" else None
        return with_effects(data, self.drawn.effects, self.columns.encode, noise)

    @classmethod
    def impute_side_by_side(
        cls, models: Sequence[Self], block: ScoreMatrix, fill: Fill, keys: IntArray
    ) -> list[FloatArray]:
        """Return, for each item, each model's scores for its ``block.missing_rows``."""
        columns = models[0].columns
        imputed = [
            np.full((len(models), len(rows)), score)
            for rows, score in zip(block.missing_rows, columns.only_scores, strict=True)
        ]
        parameters = [model.drawn.parameters for model in models if model.drawn]
        if not parameters or not block.missing.any():
            return imputed
        orders = parameters[0].shared.orders if fill == "draw" else None
        task = block.cached((columns, fill == "draw"), partial(columns.lay_out, orders=orders))
        if fill == "draw":
            results = draw_side_by_side(parameters, task, keys)[None]
        else:
            results = np.stack([model.predict(task) for model in parameters], axis=1)
        first_cell = task.first_cell.tolist()
        for number, term in enumerate(columns.item_terms):
            start, stop = first_cell[number : number + 2]
            if start < stop:
                result = results[..., start:stop]
                imputed[term.index] = _to_scores(term, result, fill, imputed[term.index])
        return imputed

    def probabilities(self, data: ScoreMatrix) -> list[FloatArray]:
        """Return, for each item, the probability of each of its levels in its missing rows."""
        by_block: list[list[FloatArray]] = [[] for _ in data.items]
        if self.estimated is not None and data.missing.any():
            people = with_effects(data, self.estimated.effects, self.columns.encode, None)
            for block in people.blocks():
                for index, part in self._block_probabilities(self.estimated.parameters, block):
                    by_block[index].append(part)
        results = []
        for index, item in enumerate(data.items):
            if by_block[index]:
                results.append(np.vstack(by_block[index]))
            else:  # It has one answer in all, or too many values to have probabilities.
                is_only_score = item.levels == self.columns.only_scores[index]
                n_missing = len(data.missing_rows[index])
                results.append(np.tile(is_only_score.astype(float), (n_missing, 1)))
        return results

    def diagnostics(self) -> Diagnostics:
        """Return how the fit went."""
        return self.fit_diagnostics

    def attributes(self) -> dict[str, object]:
        """Return what the estimator shows of it."""
        return self.description.attributes() | {
            "converged_": self.fit_diagnostics.converged,
            "trace_": self.fit_diagnostics.trace,
        }

    def _block_probabilities(
        self, parameters: Parameters, block: ScoreMatrix
    ) -> Iterator[tuple[int, FloatArray]]:
        """Yield each item that has few categories, with its levels' probabilities."""
        task = self.columns.lay_out(block, orders=None)
        starts = parameters.shared.terms.first_category
        by_category = np.zeros((len(task.cells), starts[-1]))
        parameters.predict(task, by_category)
        for number, term in enumerate(self.columns.item_terms):
            if isinstance(term, Categories) and term.variable.has_few_categories:
                categories = slice(starts[number], starts[number + 1])
                is_level = term.answers[:, None] == term.variable.levels
                people = task.person_of_cell[task.first_cell[number] : task.first_cell[number + 1]]
                yield term.index, by_category[people, categories] @ is_level


def _to_scores(
    term: Term, results: FloatArray, fill: Fill, off_point_mass: FloatArray
) -> FloatArray:
    """Return the scores. A term with a point mass needs those of the term before it.

    The kernel's ``results`` are the chosen category or normal value, and then a summary: the
    expected score of a term with categories, or the spread of a continuous one.
    """
    item = term.variable
    chosen = results[0]
    summary = results[-1]
    is_mean = effective_fill(item, fill) == "mean"
    if isinstance(term, Categories):
        if is_mean:
            return summary.clip(term.answers[0], term.answers[-1])
        return term.answers[chosen.astype(np.intp)]
    if is_mean:
        scores = expected_score(term.shape, chosen, summary)
    else:
        scores = term.shape.from_normal(chosen)
    if term.point_mass is not None:
        scores = off_point_mass * scores + (1 - off_point_mass) * term.point_mass
    return item.clip(scores) if is_mean else item.nearest_answer(scores)
