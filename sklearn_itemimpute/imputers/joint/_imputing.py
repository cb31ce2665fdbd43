"""One imputation's joint model: from a block of scores to the kernel's terms, and back."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sklearn_itemimpute._numerics import RowEffects, pattern_order
from sklearn_itemimpute._utils import BoolArray, Fill, FloatArray, IntArray
from sklearn_itemimpute.design import with_effects
from sklearn_itemimpute.engine import Diagnostics, Model, RowGenerator, effective_fill
from sklearn_itemimpute.imputers.joint._continuous import expected_score
from sklearn_itemimpute.imputers.joint._layout import Encoded, TermLayout, with_skip_indicators
from sklearn_itemimpute.imputers.joint._model import Parameters
from sklearn_itemimpute.imputers.joint._terms import Categories, Term
from sklearn_itemimpute.table import ScoreMatrix

_NO_SCORES = np.empty(0)


class _Task(NamedTuple):
    """A block's incomplete people, in the order in which the kernel takes them.

    Attributes
    ----------
    rows : ndarray of shape (n_people,)
        Their rows of the block.
    wanted : ndarray of shape (n_people, n_terms)
        The terms to impute.
    positions : list of ndarray
        For each item, where its missing rows are among these people.
    """

    rows: IntArray
    people: Encoded
    wanted: BoolArray
    positions: list[IntArray]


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

    def lay_out(self, block: ScoreMatrix) -> _Task:
        """Encode a block's incomplete people, sorted by their missing-data patterns."""
        rows = np.flatnonzero(block.missing.any(axis=1))
        rows = rows[pattern_order(block.missing[rows])]
        people = with_skip_indicators(block.take(rows), self.skippable)
        items = [term.index for term in self.item_terms]
        wanted = np.zeros((len(rows), len(self.with_effects.terms)), dtype=bool)
        wanted[:, : len(items)] = people.missing[:, items]
        position = np.empty(len(block), dtype=np.intp)
        position[rows] = np.arange(len(rows))
        positions = [position[missing_rows] for missing_rows in block.missing_rows]
        return _Task(rows, self.with_effects.encode(people), wanted, positions)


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
class JointModel(Model):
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

    def impute(self, block: ScoreMatrix, fill: Fill, rng: RowGenerator) -> list[FloatArray]:
        """Return, for each item, the scores for its ``block.missing_rows``."""
        imputed = [
            np.full(len(rows), score) if len(rows) else _NO_SCORES
            for rows, score in zip(block.missing_rows, self.columns.only_scores, strict=True)
        ]
        if self.drawn is None or not block.missing.any():
            return imputed
        task = block.cached(self.columns, self.columns.lay_out)
        uniforms = rng.per_cell(task.wanted, task.rows) if fill == "draw" else None
        results = self.drawn.parameters.impute(task.people, task.wanted, uniforms)
        for number, term in enumerate(self.columns.item_terms):
            positions = task.positions[term.index]
            if len(positions):
                result = results[:, positions, number]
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
        task = self.columns.lay_out(block)
        starts = parameters.terms.first_category
        by_category = np.zeros((len(task.rows), starts[-1]))
        parameters.impute(task.people, task.wanted, None, by_category)
        for number, term in enumerate(self.columns.item_terms):
            if isinstance(term, Categories) and term.variable.has_few_categories:
                categories = slice(starts[number], starts[number + 1])
                is_level = term.answers[:, None] == term.variable.levels
                yield term.index, by_category[task.positions[term.index], categories] @ is_level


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
