"""Run a method on one score matrix: a block of people at a time, checking what it returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from sklearn_itemimpute._utils import Fill, FloatArray, IntArray, key_of
from sklearn_itemimpute.engine._checks import require_one_score_per_cell, require_valid
from sklearn_itemimpute.engine._copies import Copies
from sklearn_itemimpute.engine._generator import RowGenerator, first_row_keys
from sklearn_itemimpute.engine._method import Method, Model, PreparedMethod, Seed, SideBySideModel
from sklearn_itemimpute.engine._uninformed import FixedDistribution, fixed_distributions
from sklearn_itemimpute.table import ScoreMatrix


@dataclass(frozen=True, eq=False)
class MatrixModel:
    """A method's model, and the ``fixed`` distributions of the items that it cannot learn."""

    model: Model
    fixed: Mapping[int, FixedDistribution]
    name: str
    fill: Fill

    def goes_side_by_side(self, data: ScoreMatrix) -> bool:
        """Say whether it shares work with other models. Each draws its own clusters' effects."""
        return isinstance(self.model, SideBySideModel) and data.clusters is None

    @staticmethod
    def impute_all(
        models: Sequence["MatrixModel"], data: ScoreMatrix, seeds: Sequence[int]
    ) -> list[FloatArray]:
        """Return, for each item, each model's valid scores for its missing values.

        Several models must be ones that go side by side.
        """
        first = models[0]
        if first.fill != "draw":
            seeds = [0] * len(models)
        elif data.keys is None:
            data = data.cached("keyed", ScoreMatrix.with_keys)
        if first.goes_side_by_side(data):
            no_keys = np.zeros(0, dtype=np.uint64)
            keys = first_row_keys(no_keys if data.keys is None else data.keys, seeds)
            imputed = _impute_side_by_side(models, data, keys)
        else:
            (seed,) = seeds
            by_block = []
            for block in first.with_effects(data, seed).shared_blocks():
                rng = RowGenerator(block, seed)
                scores = first.model.impute(block, first.fill, rng)
                by_block += first.without_order_effects(scores, block, rng, seed)
            imputed = stack_by_item([_join_blocks(by_block)])
        for item in first.fixed:
            imputed[item] = np.array([first.fill_fixed(item, data, seed) for seed in seeds])
        require_valid(imputed, data, first.fill, first.name)
        return imputed

    def impute(self, data: ScoreMatrix, seed: int) -> list[FloatArray]:
        """Return, for each item, valid scores for its missing values."""
        return [scores[0] for scores in self.impute_all([self], data, [seed])]

    def impute_copies(self, copies: Copies, seed: int) -> list[FloatArray]:
        """Return, for each item, draws for the missing values of ``copies.stacked``."""
        if not self.goes_side_by_side(copies.data):
            return self.impute(copies.stacked, seed)
        keys = first_row_keys(copies.keys, [seed])
        by_copy = _impute_side_by_side([self] * len(keys), copies.data, keys)
        imputed = [scores.ravel() for scores in by_copy]
        for item in self.fixed:
            imputed[item] = self.fill_fixed(item, copies.stacked, seed)
        return imputed

    def fill_fixed(self, item: int, data: ScoreMatrix, seed: int) -> FloatArray:
        """Return the scores of an item that the method cannot learn."""
        rng = RowGenerator(data, key_of(seed, "fixed"))
        return self.fixed[item].fill(len(data.missing_rows[item]), self.fill, rng)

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

    def without_order_effects(
        self, scores: list[FloatArray], block: ScoreMatrix, rng: RowGenerator, seed: int
    ) -> list[list[FloatArray]]:
        """Return a block's scores or, if its draws depend on the rows' positions, each row's."""
        has_others = len(block) > 1 and block.missing.any()
        if not (self.fill == "draw" and has_others and rng.was_used_in_order):
            return [require_one_score_per_cell(scores, block, self.name)]
        by_row = []
        for row in np.flatnonzero(block.missing.any(axis=1)):
            person = block.take(slice(row, row + 1))
            scores = self.model.impute(person, self.fill, RowGenerator(person, seed))
            by_row.append(require_one_score_per_cell(scores, person, self.name))
        return by_row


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


def stack_by_item(by_model: Sequence[list[FloatArray]]) -> list[FloatArray]:
    """Return, for each item, each model's scores."""
    if len(by_model) == 1:  # A large table's scores are not copied.
        return [scores[None] for scores in by_model[0]]
    return [np.array(scores) for scores in zip(*by_model, strict=True)]


def _impute_side_by_side(
    models: Sequence[MatrixModel], data: ScoreMatrix, keys: IntArray
) -> list[FloatArray]:
    methods = [cast(SideBySideModel, model.model) for model in models]
    by_block = []
    start = 0
    for block in data.shared_blocks():
        block_keys = keys[:, start : start + len(block)]
        by_block.append(methods[0].impute_side_by_side(methods, block, models[0].fill, block_keys))
        start += len(block)
    return _join_blocks(by_block)


def _join_blocks(by_block: Sequence[list[FloatArray]]) -> list[FloatArray]:
    if len(by_block) == 1:
        return by_block[0]
    return [np.concatenate(parts, axis=-1) for parts in zip(*by_block, strict=True)]
