"""Run an estimator's hooks as one of the engine's methods.

The hooks keep their state on ``self``, but the engine's models never change. So the hooks run on
copies of the estimator: one per score matrix, and one of that per seed.
"""

import copy
from collections.abc import Collection, Mapping, Sequence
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

    def prepare(self, data: ScoreMatrix) -> "_PreparedHooks":
        """Run ``_fit_shared``."""
        estimator = _copy_with_fill(self.estimator, self.fill)
        return _PreparedHooks(estimator, data, estimator._fit_shared(data))

    def for_part(self) -> Self:
        """Return it with a clone, so that no two groups share what ``__init__`` has made."""
        return replace(self, estimator=clone(self.estimator))


@dataclass(frozen=True, eq=False)
class _PreparedHooks(PreparedMethod):
    estimator: "BaseItemImputer"
    data: ScoreMatrix
    shared: object

    def draw(self, seeds: Sequence[Seed]) -> list[Model]:
        models: list[Model] = []
        for seed in seeds:
            estimator = copy.copy(self.estimator)
            estimator.random_state = seed.random_state
            estimator._fit(self.data, self.shared, seed.rng)
            models.append(HookModel(estimator))
        return models

    def skewed_items(self) -> Collection[int]:
        return self.shared.skewed_items() if isinstance(self.shared, PreparedMethod) else ()


class HookModel(Model):
    """An estimator on which ``_fit`` has run. It may extend one of our methods."""

    def __init__(self, estimator: "BaseItemImputer") -> None:
        self.estimator = estimator

    @classmethod
    def of(cls, estimator: "BaseItemImputer", fill: Fill) -> "HookModel":
        """Return the model that a fitted estimator's attributes now describe."""
        return cls(estimator if estimator.fill == fill else _copy_with_fill(estimator, fill))

    def impute(self, block: ScoreMatrix, rng: RowGenerator) -> list[FloatArray]:
        """Run ``_impute``."""
        return self.estimator._impute(block, rng)

    def with_effects(self, data: ScoreMatrix, rng: RowGenerator) -> ScoreMatrix:
        """Run ``_before_impute``."""
        return self.estimator._before_impute(data, rng)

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
        """Return all of the estimator's state, but for the two parameters that were set here."""
        state = vars(self.estimator)
        return {name: state[name] for name in state if name not in ("fill", "random_state")}


def _copy_with_fill(estimator: "BaseItemImputer", fill: Fill) -> "BaseItemImputer":
    """Return a copy that never meets ``fill="auto"``. No parameter of the user's is changed."""
    resolved = copy.copy(estimator)
    resolved.fill = fill
    resolved.fill_ = fill
    return resolved
