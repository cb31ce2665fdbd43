"""How some imputations were made, for whoever describes them later."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import FloatArray, IntArray
from sklearn_itemimpute.codebook import Codebook
from sklearn_itemimpute.engine import Diagnostics, MethodInfo
from sklearn_itemimpute.multiple._any_imputer import fit_of
from sklearn_itemimpute.multiple._model_check import ModelCheck


@dataclass(frozen=True, eq=False)
class Chains:
    """The ``values`` of some named parameters, as chains x sweeps x parameters.

    A chain that is ``bootstrapped`` has its own weights, and so converges to a point of its own.
    """

    names: list[str]
    values: FloatArray
    bootstrapped: bool = False

    @property
    def rhat(self) -> FloatArray:
        """The Gelman-Rubin statistic of each parameter, from the second half of the sweeps."""
        kept = self.values[:, self.values.shape[1] // 2 :]
        n_chains, n_sweeps, _ = kept.shape
        if n_chains < 2 or n_sweeps < 2:
            raise ValueError("R-hat needs n_imputations of at least 2, and n_iter of at least 3.")
        within = kept.var(axis=1, ddof=1).mean(axis=0)
        total = (1 - 1 / n_sweeps) * within + kept.mean(axis=1).var(axis=0, ddof=1)
        if self.bootstrapped:  # Then the differences between the chains must have stopped growing.
            halves = np.array_split(kept.var(axis=0), 2)
            within, total = (half.mean(axis=0) for half in halves)
        varies = np.ptp(kept, axis=(0, 1)) > 0
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(varies, np.sqrt(total / within), 1.0)


def chains_of_clones(imputers: Sequence[Any]) -> Chains | None:
    """Stack the traces of fitted clones, one group's after the other's, if they have any."""
    if not hasattr(imputers[0], "trace_"):
        return None
    by_clone = [_traced_models(imputer) for imputer in imputers]
    names = []
    for group, model in by_clone[0].items():
        numbers = range(np.shape(np.asarray(model.trace))[-1])
        for name in numbers if model.trace_names is None else model.trace_names:
            names.append(f"{name}, {group}" if group else str(name))
    traces = [
        np.hstack([np.asarray(model.trace) for model in models.values()]) for models in by_clone
    ]
    # Someone else's imputer may mean another thing by that name.
    if len({trace.shape for trace in traces}) > 1 or traces[0].ndim != 2:
        return None
    bootstrapped = any(model.is_bootstrapped for model in by_clone[0].values())
    return Chains(names, np.array(traces), bootstrapped)


def _traced_models(imputer: Any) -> Mapping[str, Diagnostics]:
    """Return each group's diagnostics. Without groups, the trace is the one that a clone shows."""
    by_group = fit_of(imputer).summary().diagnostics
    if "" not in by_group:
        return by_group
    names = getattr(imputer, "trace_names_", None)
    return {"": replace(by_group[""], trace=imputer.trace_, trace_names=names)}


@dataclass(frozen=True)
class Shift:
    """The mean move of these items' imputed answers, in all rows or else in ``n_rows``."""

    delta: float
    items: Sequence[Hashable]
    n_rows: int | None


@dataclass(frozen=True, eq=False)
class ReferenceShift:
    """The move of some ``rows`` to a reference ``group``, by "jump" or by "increments".

    ``n_after_last`` counts the other groups' visits after their last one, moved or not.
    """

    method: str
    group: Any
    description: str
    rows: IntArray
    n_after_last: int


@dataclass(frozen=True, kw_only=True, eq=False)
class Run:
    """One call of a ``MultipleImputer``. Of imputations from a long file, nothing is known.

    Attributes
    ----------
    method : MethodInfo or None
        None for an imputer that is not a ``BaseItemImputer``.
    imputer : estimator or None
        Unfitted, for its parameters.
    codebook : Codebook or None
        The one that the imputer followed.
    seed : int or None
        The ``random_state``, if that was a number.
    fitted_apart : bool
        Whether the clones may have been fitted on other rows.
    has_occasions : bool
        Whether many waves got the stationary model.
    shrinkage : float
        The most by which a group's model was shrunk towards a factor model.
    effective_shrinkage : float
        The same, with what the imputer's other steps add to it in a small sample.
    kept_analyses : list of str
        The formulas that the draws were resampled for.
    warnings : list of str
        Those given in the calling thread, even if a warning filter hid them.
    """

    method: MethodInfo | None = None
    imputer: Any = None
    codebook: Codebook | None = None
    seed: int | None = None
    clone_seeds: Sequence[int] = ()
    fitted_apart: bool = False
    has_occasions: bool = False
    shrinkage: float = 0.0
    effective_shrinkage: float = 0.0
    kept_analyses: Sequence[str] = ()
    warnings: Sequence[str] = ()
    model_check: ModelCheck | None = None
    chains: Chains | None = None
    shifts: Sequence[Shift | ReferenceShift] = ()
