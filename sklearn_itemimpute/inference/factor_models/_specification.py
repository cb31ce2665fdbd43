"""Read the factor model that the user asks for, and check it against the items."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import BoolArray, listing, suggestion
from sklearn_itemimpute.inference.factor_models._factor_data import FactorData
from sklearn_itemimpute.inference.pooling import CompletedScores
from sklearn_itemimpute.multiple import Imputations
from sklearn_itemimpute.psychometrics import FactorModel

Factors = Mapping[Any, Sequence[Hashable]] | Sequence[Hashable] | None
Pairs = Sequence[tuple[Hashable, Hashable]]


def factor_data(
    imputations: Imputations,
    factors: Factors,
    cross_loadings: Pairs,
    error_covariances: Pairs,
    by: Any,
    function: str,
) -> FactorData:
    """Return the user's model, with its items' completed scores. ``function`` is for messages."""
    if isinstance(factors, Mapping):
        kind = "ordered item"
        completed = CompletedScores.for_items(imputations, by, function)
    else:
        kind = "item of a scale"
        completed = CompletedScores.for_scales(imputations, by, function)
        factors = _scales_as_factors(completed, factors)
    if not factors or any(isinstance(items, str) for items in factors.values()):
        raise ValueError("factors must give each factor a list of items: {'calm': ['q1', ...]}.")

    loadings: list[tuple[Hashable, Hashable]] = []
    for factor, factor_items in factors.items():
        loadings += [(factor, item) for item in factor_items]
    loadings += _checked_pairs(cross_loadings, "cross_loadings", "(factor, item)")
    items = list(dict.fromkeys(item for _, item in loadings))
    columns = np.array([_position(item, completed.names, kind) for item in items])
    factor_names = list(factors)
    model = FactorModel(
        items=items,
        factors=factor_names,
        pattern=_loading_pattern(loadings, items, factor_names),
        pairs=_error_pairs(error_covariances, items),
    )
    return FactorData(completed, model, columns)


def _scales_as_factors(
    completed: CompletedScores, scales: Sequence[Hashable] | None
) -> dict[Hashable, list[Hashable]]:
    """Return the items of these scales, or by default of all."""
    known = list(completed.scales)
    if scales is None:
        scales = known
    elif isinstance(scales, str):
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
