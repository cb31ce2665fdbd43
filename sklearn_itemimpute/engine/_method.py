"""What the engine needs of an imputation method.

A method sees one score matrix, with a row per person, and knows nothing of groups, waves, skip
rules or tables. It goes through the engine's three steps: a ``Method`` prepares, a
``PreparedMethod`` draws a ``Model`` per seed, and a ``Model`` imputes.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from sklearn_itemimpute._utils import Fill, FloatArray, IntArray, RandomState
from sklearn_itemimpute.engine._generator import RowGenerator
from sklearn_itemimpute.engine._info import MethodInfo
from sklearn_itemimpute.table import ScoreMatrix


class Seed(NamedTuple):
    """One imputation's ``random_state``, and the generator that its parameters are drawn from."""

    random_state: RandomState
    rng: np.random.Generator


@dataclass(frozen=True, kw_only=True, eq=False)
class Diagnostics:
    """How a model's fit went.

    Attributes
    ----------
    slowest_items : list
        If it has not ``converged``, the items whose parameters were still changing most.
    max_iter : int or None
        The limit on its steps, if the user can raise it.
    shrinkage : float
        How far it was drawn towards a factor model, from 0 to 1.
    effective_shrinkage : float
        The same, with what the method's other steps add to it in a small sample.
    trace : ndarray of shape (n_steps, n_parameters) or None
        What a sampler has monitored, under the ``trace_names``.
    is_bootstrapped : bool
        Whether each imputation's trace has its own weights, and so a limit of its own.
    """

    converged: bool = True
    slowest_items: Sequence[Hashable] = ()
    max_iter: int | None = None
    shrinkage: float = 0.0
    effective_shrinkage: float = 0.0
    trace: FloatArray | None = None
    trace_names: Sequence[str] | None = None
    is_bootstrapped: bool = False


class Model(ABC):
    """The parameters of one imputation. It never changes."""

    @abstractmethod
    def impute(self, block: ScoreMatrix, fill: Fill, rng: RowGenerator) -> list[FloatArray]:
        """Return, for each item, the scores for its ``block.missing_rows``."""

    def with_effects(self, data: ScoreMatrix, fill: Fill, rng: RowGenerator) -> ScoreMatrix:
        """See all people before they are cut into blocks, and add the effects of their clusters."""
        return data

    def probabilities(self, data: ScoreMatrix) -> list[FloatArray]:
        """Return, for each item, the probability of each of its levels in its missing rows."""
        raise TypeError("This method gives no probabilities. Use JointItemImputer.")

    def diagnostics(self) -> Diagnostics:
        """Return how the fit went."""
        return Diagnostics()

    def attributes(self) -> Mapping[str, object]:
        """Return what an estimator shows of it, by the attributes' names."""
        return {}


class SideBySideModel(Model):
    """A model that imputes faster together with others from the same ``PreparedMethod``."""

    @classmethod
    @abstractmethod
    def impute_side_by_side(
        cls, models: Sequence[Self], block: ScoreMatrix, fill: Fill, keys: IntArray
    ) -> list[FloatArray]:
        """Return, for each item, each model's scores for its ``block.missing_rows``.

        ``keys`` has each model's random bits for each row. No model's scores depend on another's.
        """

    def impute(self, block: ScoreMatrix, fill: Fill, rng: RowGenerator) -> list[FloatArray]:
        """Return, for each item, the scores for its ``block.missing_rows``."""
        by_item = self.impute_side_by_side([self], block, fill, rng.row_keys()[None])
        return [scores[0] for scores in by_item]


class PreparedMethod(ABC):
    """All of a method's work on one score matrix that no seed affects. It never changes."""

    @abstractmethod
    def draw(self, seeds: Sequence[Seed]) -> list[Model]:
        """Return a model per seed. Each depends on its own seed alone."""

    def attributes(self) -> Mapping[str, object]:
        """Return those of its models' attributes that no seed affects."""
        return {}

    def with_data(self, data: ScoreMatrix) -> "PreparedMethod":
        """Return it with other people to draw from, if its draws go back to the people."""
        return self

    def skewed_items(self) -> Collection[int]:
        """Return the continuous items that it transforms, which bends a linear relation."""
        return ()


@dataclass(frozen=True, kw_only=True, eq=False)
class Method(ABC):
    """A method with its settings.

    Attributes
    ----------
    name : str
        The estimator's, for messages.
    repeats_constant_items : bool
        Whether an item that never varied gets its one answer, whatever the model says.
    """

    name: str
    info: MethodInfo
    fill: Fill
    repeats_constant_items: bool

    @abstractmethod
    def prepare(self, data: ScoreMatrix) -> PreparedMethod:
        """Check the data, and do the work that needs no seed."""

    def for_part(self) -> Self:
        """Return the method for one group, or for the clusters' own items."""
        return self
