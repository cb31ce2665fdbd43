"""Read the factor model that the user asks for, and check it against the items."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from itertools import compress, permutations
from typing import Any, NamedTuple

import numpy as np

from sklearn_itemimpute._utils import BoolArray, IntArray, listing, suggestion, warn
from sklearn_itemimpute.inference.pooling import CompletedScores
from sklearn_itemimpute.multiple import Imputations
from sklearn_itemimpute.psychometrics import FactorModel
from sklearn_itemimpute.table import warn_of_reversed_items

Factors = Mapping[Any, Sequence[Hashable]] | Sequence[Hashable] | None
Pairs = Sequence[tuple[Hashable, Hashable]]


class Specification(NamedTuple):
    """A model, its items' ``columns`` among the completed scores, and the scales that it omits."""

    completed: CompletedScores
    columns: IntArray
    model: FactorModel
    omitted_totals: list[Hashable]

    @property
    def remarks(self) -> list[str]:
        """What a result should say of the model."""
        if not self.omitted_totals:
            return []
        return [f"Scale {listing(self.omitted_totals)} holds other scales, and so is no factor."]


def specify(
    imputations: Imputations,
    factors: Factors,
    cross_loadings: Pairs,
    error_covariances: Pairs,
    by: Any,
    function: str,
) -> Specification:
    """Return the user's model, with its items' completed scores. ``function`` is for messages."""
    totals: list[Hashable] = []
    is_given = isinstance(factors, Mapping)
    if isinstance(factors, Mapping):
        kind = "ordered item"
        completed = CompletedScores.for_items(imputations, by, function)
    else:
        kind = "item of a scale"
        completed = CompletedScores.for_scales(imputations, by, function)
        if factors is None:
            totals = _totals(completed.scales)
            factors = [scale for scale in completed.scales if scale not in totals]
        factors = _scales_as_factors(completed, factors)
    if not factors or any(isinstance(items, str) for items in factors.values()):
        raise ValueError("factors must give each factor a list of items: {'calm': ['q1', ...]}.")

    loadings: list[tuple[Hashable, Hashable]] = []
    for factor, factor_items in factors.items():
        loadings += [(factor, item) for item in factor_items]
    loadings += _checked_pairs(cross_loadings, "cross_loadings", "(factor, item)")
    items = list(dict.fromkeys(item for _, item in loadings))
    columns = np.array([_position(item, completed.names, kind) for item in items])
    if is_given:
        _warn_of_reversed_items(completed, factors)
    factor_names = list(factors)
    model = FactorModel(
        items=items,
        factors=factor_names,
        pattern=_loading_pattern(loadings, items, factor_names),
        pairs=_error_pairs(error_covariances, items),
    )
    return Specification(completed, columns, model, totals)


def _warn_of_reversed_items(
    completed: CompletedScores, factors: Mapping[Any, Sequence[Hashable]]
) -> None:
    """Warn of items that go against their factor, as of those that go against their scale."""
    data = completed.encoder.encode(completed.analysis.study.reference_table())
    names = completed.names
    members = [np.unique([names.index(item) for item in items]) for items in factors.values()]
    warn_of_reversed_items(data, members)


def chosen_columns(
    completed: CompletedScores, items: Sequence[Hashable] | None, at_least: int
) -> IntArray:
    """Return the columns of these items, or by default of all."""
    names = completed.names
    if items is None:
        return np.arange(len(names))
    if isinstance(items, str) or len(set(items)) < at_least:
        raise ValueError(f"items must be a list of at least {at_least} items; got {items!r}.")
    return np.array([_position(item, names, "ordered item") for item in dict.fromkeys(items)])


def with_free_items(model: FactorModel, free: Sequence[Hashable]) -> FactorModel:
    """Return the model in which these items may differ between groups."""
    items: Any = model.items
    names = [free] if isinstance(free, str) else free
    positions = [_position(item, items, "item in the model") for item in names]
    n_invariant = np.delete(model.pattern, positions, axis=0).sum(axis=0)
    if n_invariant.min() < 2:
        factors = listing(compress(model.factors, n_invariant < 2))
        problem = f"With free=, factor {factors} keeps under two items that the groups share"
        if n_invariant.min() == 0 or n_invariant.max() == 1:
            raise ValueError(
                f"{problem}, so the model is not identified or not tested. Free fewer."
            )
        warn(f"{problem}. Nothing tests that one item, yet the means rest on it. Free fewer items.")
    return replace(model, free_items=positions)


def _totals(scales: Mapping[Any, IntArray]) -> list[Hashable]:
    """Return the scales that hold several others. Refuse any other scale within a scale."""
    items = {name: set(members.tolist()) for name, members in scales.items()}
    totals = [name for name in items if sum(other < items[name] for other in items.values()) > 1]
    others = [name for name in items if name not in totals]
    for inner, outer in permutations(others, 2):
        if items[inner] <= items[outer]:
            raise ValueError(
                f"Scale {outer!r} holds all items of scale {inner!r}, so a model with both is not "
                "identified. Choose the scales with factors=."
            )
    return totals


def _scales_as_factors(
    completed: CompletedScores, scales: Sequence[Hashable]
) -> dict[Hashable, list[Hashable]]:
    """Return the items of these scales."""
    known = list(completed.scales)
    if isinstance(scales, str):
        scales = [scales]
    names = completed.names
    factors = {}
    for scale in scales:
        _require_known(scale, known, "scale")
        factors[scale] = [names[column] for column in completed.scales[scale]]
    return factors


def _loading_pattern(loadings: Pairs, items: list[Hashable], factors: list[Hashable]) -> BoolArray:
    """Return which items (rows) load on which factors (columns)."""
    pattern = np.zeros((len(items), len(factors)), dtype=bool)
    for factor, item in loadings:
        pattern[items.index(item), _position(factor, factors, "factor")] = True
    counts = pattern.sum(axis=0)
    too_short = [factor for factor, count in zip(factors, counts, strict=True) if count < 2]
    if too_short:
        raise ValueError(
            f"Factor {listing(too_short)} has under two items, so it is not identified. Leave it "
            "out, with factors=."
        )
    return pattern


def _error_pairs(error_covariances: Pairs, items: list[Hashable]) -> list[tuple[int, int]]:
    """Return the positions of the paired items. A pair that is given twice counts once."""
    pairs = {}
    for first, second in _checked_pairs(error_covariances, "error_covariances", "(item, item)"):
        row = _position(first, items, "item in the model")
        column = _position(second, items, "item in the model")
        if row == column:
            raise ValueError(f"error_covariances pairs {first!r} with itself. Give two items.")
        pairs[frozenset((first, second))] = (row, column)
    return list(pairs.values())


def _require_known(name: Hashable, known: list[Hashable], kind: str) -> None:
    if name not in known:
        raise ValueError(f"There is no {kind} called {name!r}. {suggestion(name, known)}")


def _position(name: Hashable, known: list[Hashable], kind: str) -> int:
    _require_known(name, known, kind)
    return known.index(name)


def _checked_pairs(given: Pairs, argument: str, form: str) -> Pairs:
    if not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in given):
        raise TypeError(f"{argument} must be a list of pairs, [{form}, ...]; got {given!r}.")
    return [(first, second) for first, second in given]
