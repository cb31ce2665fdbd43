"""Run an estimator's hooks as one of the engine's methods.

The hooks keep their state on ``self``. One fit runs them on the estimator itself. Where there are
many seeds, each gets a copy of the estimator, so that no fit can change another.
"""

import copy
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

from sklearn.base import clone

from sklearn_itemimpute._utils import Fill, FloatArray
from sklearn_itemimpute.engine import Diagnostics, Method, Model, PreparedMethod, RowGenerator, Seed
from sklearn_itemimpute.table import ScoreMatrix

if TYPE_CHECKING:
    from sklearn_itemimpute.imputers.base._imputer import BaseItemImputer


@dataclass(frozen=True, kw_only=True, eq=False)
class HookMethod(Method):
    """The method of an estimator that is not yet fitted."""

    estimator: "BaseItemImputer"
    has_one_seed: bool

    def prepare(self, data: ScoreMatrix) -> "_PreparedHooks":
        """Run ``_fit_shared``."""
        estimator = _with_fill(self.estimator, self.fill)
        estimator.fill_ = self.fill
        return _PreparedHooks(estimator, data, estimator._fit_shared(data), self.has_one_seed)

    def for_part(self) -> Self:
        """Return it with a clone, since a group's state must not replace everyone's."""
        return replace(self, estimator=clone(self.estimator))


@dataclass(frozen=True, eq=False)
class _PreparedHooks(PreparedMethod):
    estimator: "BaseItemImputer"
    data: ScoreMatrix
    shared: object
    has_one_seed: bool

    def draw(self, seeds: Sequence[Seed]) -> list[Model]:
        models: list[Model] = []
        for seed in seeds:
            estimator = self.estimator if self.has_one_seed else self._copy_for(seed)
            estimator._fit(self.data, self.shared, seed.rng)
            models.append(HookModel(estimator))
        return models

    def skewed_items(self) -> Collection[int]:
        return self.estimator._built_in_skewed_items

    def _copy_for(self, seed: Seed) -> "BaseItemImputer":
        """Return the estimator with state of its own, which ``_fit`` may change in place."""
        estimator = copy.copy(self.estimator)
        memo = {id(kept): kept for kept in (self.data, self.shared, estimator.codebook)}
        memo[id(self.estimator)] = estimator
        for name, value in vars(self.estimator).items():
            with suppress(TypeError):  # A lock or an open file cannot be copied, and is shared.
                estimator.__dict__[name] = copy.deepcopy(value, memo)
        estimator.random_state = seed.random_state
        return estimator


@dataclass(frozen=True, eq=False)
class HookModel(Model):
    """An estimator on which ``_fit`` has run. It may extend one of our methods."""

    estimator: "BaseItemImputer"

    def impute(self, block: ScoreMatrix, fill: Fill, rng: RowGenerator) -> list[FloatArray]:
        """Run ``_impute``."""
        return _with_fill(self.estimator, fill)._impute(block, rng)

    def with_effects(self, data: ScoreMatrix, fill: Fill, rng: RowGenerator) -> ScoreMatrix:
        """Run ``_before_impute``."""
        return _with_fill(self.estimator, fill)._before_impute(data, rng)

    def probabilities(self, data: ScoreMatrix) -> list[FloatArray]:
        """Return those of the method that it extends."""
        extended = self.estimator._built_in_model
        return extended.probabilities(data) if extended else super().probabilities(data)

    def diagnostics(self) -> Diagnostics:
        """Return what the estimator's attributes say, under scikit-learn's usual names."""
        extended = self.estimator._built_in_model
        return replace(
            extended.diagnostics() if extended else Diagnostics(),
            converged=getattr(self.estimator, "converged_", True),
            max_iter=getattr(self.estimator, "max_iter", None),
            trace=getattr(self.estimator, "trace_", None),
            trace_names=getattr(self.estimator, "trace_names_", None),
        )

    def attributes(self) -> Mapping[str, object]:
        """Return all of the estimator's state, but for ``fill``, which may stand for "auto"."""
        return {name: value for name, value in vars(self.estimator).items() if name != "fill"}


def _with_fill(estimator: "BaseItemImputer", fill: Fill) -> "BaseItemImputer":
    """Return it or, so that no hook meets ``fill="auto"``, a copy with what that came to."""
    if estimator.fill == fill:
        return estimator
    resolved = copy.copy(estimator)
    resolved.fill = fill
    return resolved
