"""Run a method on one score matrix: a block of people at a time, checking what it returns."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sklearn_itemimpute._utils import Fill, FloatArray, key_of
from sklearn_itemimpute.engine._checks import require_one_score_per_cell, require_valid
from sklearn_itemimpute.engine._generator import RowGenerator
from sklearn_itemimpute.engine._method import Method, Model, PreparedMethod, Seed
from sklearn_itemimpute.engine._uninformed import FixedDistribution, fixed_distributions
from sklearn_itemimpute.table import ScoreMatrix


@dataclass(frozen=True, eq=False)
class MatrixModel:
    """A method's model, and the ``fixed`` distributions of the items that it cannot learn."""

    model: Model
    fixed: Mapping[int, FixedDistribution]
    name: str
    fill: Fill

    def impute(self, data: ScoreMatrix, seed: int) -> list[FloatArray]:
        """Return, for each item, valid scores for its missing values."""
        if self.fill != "draw":
            seed = 0
        elif data.keys is None:
            data = data.cached("keyed", ScoreMatrix.with_keys)
        by_block: list[list[FloatArray]] = []
        for block in self.with_effects(data, seed).shared_blocks():
            rng = RowGenerator(block, seed)
            scores = self.model.impute(block, self.fill, rng)
            if self._depends_on_order(block, rng):
                by_block.extend(self._impute_row_by_row(block, seed))
            else:
                by_block.append(require_one_score_per_cell(scores, block, self.name))
        imputed = _join_blocks(by_block)
        for item, distribution in self.fixed.items():
            rng = RowGenerator(data, key_of(seed, "fixed"))
            imputed[item] = distribution.fill(len(imputed[item]), self.fill, rng)
        require_valid(imputed, data, self.fill, self.name)
        return imputed

    def with_effects(self, data: ScoreMatrix, seed: int) -> ScoreMatrix:
        """Return the people with the effects of their clusters, if the model has any."""
        rng = RowGenerator(data, key_of(seed, "before"))
        return self.model.with_effects(data, self.fill, rng)

    def probabilities(self, data: ScoreMatrix) -> list[FloatArray]:
        """Return, for each item, the probability of each of its levels in its missing rows."""
        probabilities = self.model.probabilities(data)
        for item, distribution in self.fixed.items():
            is_level = distribution.scores[:, None] == data.items[item].levels
            n_missing = len(data.missing_rows[item])
            probabilities[item] = np.tile(distribution.probabilities @ is_level, (n_missing, 1))
        return probabilities

    def _depends_on_order(self, block: ScoreMatrix, rng: RowGenerator) -> bool:
        """Say whether a row's draws would depend on its position in the block."""
        if self.fill != "draw" or not rng.was_used_in_order:
            return False
        return len(block) > 1 and bool(block.missing.any())

    def _impute_row_by_row(self, block: ScoreMatrix, seed: int) -> Iterator[list[FloatArray]]:
        for row in np.flatnonzero(block.missing.any(axis=1)):
            person = block.take(slice(row, row + 1))
            scores = self.model.impute(person, self.fill, RowGenerator(person, seed))
            yield require_one_score_per_cell(scores, person, self.name)


@dataclass(frozen=True, eq=False)
class PreparedMatrix:
    """The work on a ``MatrixModel`` that no seed affects."""

    method: PreparedMethod
    fixed: Mapping[int, FixedDistribution]
    name: str
    fill: Fill

    @classmethod
    def prepare(cls, method: Method, data: ScoreMatrix) -> "PreparedMatrix":
        """Do that work."""
        prepared = method.prepare(data)
        fixed = fixed_distributions(data, constants=method.repeats_constant_items)
        return cls(prepared, fixed, method.name, method.fill)

    def draw(self, seeds: Sequence[Seed]) -> list[MatrixModel]:
        """Return a model per seed."""
        models = self.method.draw(seeds)
        return [MatrixModel(model, self.fixed, self.name, self.fill) for model in models]


def _join_blocks(by_block: Sequence[list[FloatArray]]) -> list[FloatArray]:
    if len(by_block) == 1:
        return by_block[0]
    return [np.concatenate(parts) for parts in zip(*by_block, strict=True)]
