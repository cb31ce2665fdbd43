"""Make a model's values obey the bounds and the skip rules, by drawing them again."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sklearn_itemimpute._utils import FloatArray, IntArray, draw_seed, key_of
from sklearn_itemimpute.design import (
    Bounds,
    FilterQuestion,
    Implied,
    find_implied,
    without_follow_ups,
)
from sklearn_itemimpute.engine._copies import Copies
from sklearn_itemimpute.engine._matrix_model import MatrixModel, PreparedMatrix
from sklearn_itemimpute.engine._method import Method, Seed
from sklearn_itemimpute.table import ScoreMatrix

# Draws that break a bound or a skip rule are made again, at most this often.
_MAX_REDRAWS = 40
# A level that the model has never seen can still be the only one that is allowed.
_UNSEEN_PROBABILITY = 1e-12


@dataclass(frozen=True, eq=False)
class Submodel:
    """The model of everyone, of a group or of the clusters, and the rules that it obeys."""

    model: MatrixModel
    bounds: Bounds
    filters: Sequence[FilterQuestion]

    @property
    def has_rules(self) -> bool:
        """Whether any value of the model's could be rejected."""
        return bool(self.filters) or any(item.bounds for item in self.bounds.items)

    @staticmethod
    def complete_all(
        submodels: Sequence["Submodel"], data: ScoreMatrix, seeds: Sequence[int]
    ) -> Iterator[FloatArray]:
        """Yield each one's scores, with imputed values that keep the bounds and the skip rules."""
        data = submodels[0].bounds.relax(data)
        imputed = MatrixModel.impute_all([submodel.model for submodel in submodels], data, seeds)
        for number, (submodel, seed) in enumerate(zip(submodels, seeds, strict=True)):
            scores = data.completed([by_model[number] for by_model in imputed])
            if submodel.has_rules:
                submodel.obey_rules(scores, data, seed)
            yield scores

    def complete(self, data: ScoreMatrix, seed: int) -> FloatArray:
        """Return its own such scores."""
        return next(self.complete_all([self], data, [seed]))

    def complete_copies(self, copies: Copies, seed: int) -> FloatArray:
        """Return such scores for ``copies.stacked``."""
        copies = replace(copies, data=self.bounds.relax(copies.data))
        scores = copies.completed(self.model.impute_copies(copies, seed))
        if self.has_rules:
            self.obey_rules(scores, copies.stacked, seed)
        return scores

    def obey_rules(self, scores: FloatArray, data: ScoreMatrix, seed: int) -> None:
        """Change, in place, the imputed values that break a bound or a skip rule."""
        implied = find_implied(self.filters, data)
        if self.model.fill == "draw":
            self._redraw(scores, data, implied, seed)
        self.bounds.enforce(scores, data, seed)
        for question, evidence in zip(self.filters, implied, strict=True):
            question.enforce(scores, data, evidence, self.bounds.items[question.item])

    def probabilities(self, data: ScoreMatrix) -> list[FloatArray]:
        """Return each item's probabilities by row and level, within the bounds and skip rules."""
        likelihoods = [np.tile(self.bounds.allows(item), (len(data), 1)) for item in data.items]
        implied = find_implied(self.filters, data)
        for question, evidence in zip(self.filters, implied, strict=True):
            likelihoods[question.item] *= question.likelihoods(data, evidence)
        results = []
        for item, prior in enumerate(self.model.probabilities(data)):
            rows = data.missing_rows[item]
            posterior = (prior + _UNSEEN_PROBABILITY) * likelihoods[item][rows]
            is_answer = data.scores[:, [item]] == data.items[item].levels
            probabilities = is_answer.astype(float)
            probabilities[rows] = posterior / posterior.sum(axis=1, keepdims=True).clip(1e-300)
            results.append(probabilities)
        return results

    def _redraw(
        self, scores: FloatArray, data: ScoreMatrix, implied: Sequence[Implied], seed: int
    ) -> None:
        """Draw the rejected ``scores`` again, in place, until none is left."""
        is_drawn = data.missing
        for turn in range(_MAX_REDRAWS):
            # If a filter question is redrawn, so are the other values that were drawn with it.
            is_whole_row = np.zeros(len(data), dtype=bool)
            for number, question in enumerate(self.filters):
                key = key_of(seed, turn, number)
                is_rejected = question.rejects(scores, data, implied[number], key)
                is_whole_row |= is_drawn[:, question.item] & is_rejected
            is_drawn = is_drawn & (is_whole_row[:, None] | self.bounds.rejects(scores))
            if not is_drawn.any():
                return
            rows = _rows_of_people(data, np.flatnonzero(is_drawn.any(axis=1)))
            part = replace(data.take(rows), scores=scores[rows]).hide(is_drawn[rows])
            scores[rows] = part.completed(self.model.impute(part, key_of(seed, "again", turn)))


@dataclass(frozen=True, eq=False)
class PreparedSubmodel:
    """The work on a ``Submodel`` that no seed affects."""

    matrix: PreparedMatrix
    data: ScoreMatrix
    bounds: Bounds
    filters: Sequence[FilterQuestion]

    @classmethod
    def prepare(
        cls, method: Method, data: ScoreMatrix, filters: Sequence[FilterQuestion]
    ) -> "PreparedSubmodel":
        """Do that work."""
        bounds = Bounds(data.items, method.fill)
        data = bounds.relax(data)
        return cls(PreparedMatrix.prepare(method, data), data, bounds, filters)

    def draw(self, seeds: Sequence[Seed]) -> list[Submodel]:
        """Return a submodel per seed."""
        implied = find_implied(self.filters, self.data)
        submodels = []
        for model, seed in zip(self.matrix.draw(seeds), seeds, strict=True):
            filters = self.filters
            if model.fill == "draw" and np.any(implied):
                filters = self._learn_filters(model, implied, seed.rng)
            submodels.append(Submodel(model, self.bounds, filters))
        return submodels

    def _learn_filters(
        self, model: MatrixModel, implied: Sequence[Implied], rng: np.random.Generator
    ) -> list[FilterQuestion]:
        """Learn what a blank follow-up says of its filter question, from one completion."""
        data = without_follow_ups(self.filters, self.data)
        completed = data.completed(model.impute(data, draw_seed(rng)))
        return [
            question.learn(self.data, evidence, completed)
            for question, evidence in zip(self.filters, implied, strict=True)
        ]


def _rows_of_people(data: ScoreMatrix, rows: IntArray) -> IntArray:
    """Return these rows and, where a row is an occasion, all others of the same people."""
    if data.times is None or data.clusters is None:
        return rows
    return np.flatnonzero(np.isin(data.clusters, data.clusters[rows]))
