"""Check the value of each field of a codebook, and copy it into plain lists and dicts."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Set
from numbers import Integral
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import is_null, is_number, listing, suggestion
from sklearn_itemimpute.codebook._conditions import ANSWERED, LIMIT_KEYS, LIST_KEYS
from sklearn_itemimpute.codebook._formula import parse_formula

DESIGN_FIELDS = ("by", "person", "wave", "cluster", "weight", "stratum")

# It takes a field's name, for messages, and its value, and returns a checked copy of the value.
_Normaliser = Callable[[str, Any], Any]


def normalise(field: str, value: Any) -> Any:
    """Return a copy of a field's value, or raise if it has the wrong form."""
    normaliser = _NORMALISERS.get(field, _column_list)
    return normaliser(field, value)


def check_min_answered(field: str, needed: Any) -> int | float:
    """Return a count as an int, or a proportion as a float."""
    if is_number(needed) and not isinstance(needed, bool):
        if isinstance(needed, Integral) and int(needed) >= 0:
            return int(needed)
        if 0 <= needed <= 1:
            return float(needed)
    raise ValueError(
        f"{field} must be a count of items, such as 3, or a proportion from 0.0 to 1.0; "
        f"got {needed!r}."
    )


def _plain_list(field: str, values: Any) -> list[Any]:
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
        raise TypeError(f"Codebook {field} must be a list; got {values!r}. Put it in brackets.")
    plain = [value.item() if isinstance(value, np.generic) else value for value in values]
    if not all(isinstance(value, Hashable) for value in plain):
        raise TypeError(
            f"Codebook {field} must be a flat list; got {values!r}. "
            "For one list per column, pass a mapping from column to list."
        )
    return plain


def _column_list(field: str, values: Any) -> list[Any]:
    plain = _plain_list(field, values)
    if len(set(plain)) < len(plain):
        twice = dict.fromkeys(value for value in plain if plain.count(value) > 1)
        raise ValueError(f"Codebook {field} lists {listing(twice)} twice. List each once.")
    return plain


def _scales(field: str, scales: Any) -> dict[Any, list[Any]]:
    if not isinstance(scales, Mapping):
        raise TypeError(f"Codebook scales must map each scale's name to its items; got {scales!r}.")
    copied = {name: _column_list(f"{field}[{name!r}]", items) for name, items in scales.items()}
    empty = [name for name, items in copied.items() if not items]
    if empty:
        raise ValueError(f"Scale {listing(empty)} has no items. List them, or drop the scale.")
    return copied


def _reverse(field: str, reverse: Any) -> Any:
    is_auto = isinstance(reverse, str) and reverse == "auto"
    return reverse if is_auto else _column_list(field, reverse)


def _answers(field: str, answers: Any) -> list[Any]:
    if isinstance(answers, Set):
        raise TypeError(f"Codebook {field} is a set, which has no order. Pass a list.")
    plain = _column_list(field, answers)
    if not plain or any(map(is_null, plain)):
        raise ValueError(f"Codebook {field} must list the answers, without None or NaN.")
    return plain


def _codes(field: str, codes: Any) -> list[Any]:
    is_single = isinstance(codes, str) or not isinstance(codes, Iterable)
    return _plain_list(field, [codes] if is_single else codes)


def _shared_or_per_column(normaliser: _Normaliser) -> _Normaliser:
    """Return a normaliser of one value for all columns, or of a mapping with one for each."""

    def apply(field: str, value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: normaliser(f"{field}[{key!r}]", entry) for key, entry in value.items()}
        return normaliser(field, value)

    return apply


def _one_column(field: str, column: Any) -> Hashable:
    if not isinstance(column, Hashable):
        raise TypeError(f"Codebook {field} must be one column; got {column!r}. Drop the brackets.")
    return column.item() if isinstance(column, np.generic) else column


def _one_or_more(field: str, columns: Any) -> Any:
    is_single = isinstance(columns, str) or not isinstance(columns, Iterable)
    return _one_column(field, columns) if is_single else _column_list(field, columns)


def _per_column(normaliser: _Normaliser, example: str) -> _Normaliser:
    """Return a normaliser of a mapping with a value for each column."""

    def apply(field: str, value: Any) -> Any:
        if not isinstance(value, Mapping):
            raise TypeError(f"Codebook {field} must be a mapping such as {example}; got {value!r}.")
        return _shared_or_per_column(normaliser)(field, value)

    return apply


def _skip_rule(field: str, rule: Any) -> Any:
    if isinstance(rule, str) and rule == ANSWERED:
        return rule
    normalise_alternative = _per_column(_condition, "{'smokes': ['yes']}")
    is_list = isinstance(rule, list | tuple) and len(rule) > 0
    if is_list and all(isinstance(alternative, Mapping) for alternative in rule):
        return [normalise_alternative(field, alternative) for alternative in rule]
    return normalise_alternative(field, rule)


def _condition(field: str, condition: Any) -> Any:
    if not isinstance(condition, Mapping):
        return _answers(field, _codes(field, condition))
    if not condition:
        raise ValueError(f"Codebook {field} is empty. List the answers, or a test such as 'min'.")
    return {key: _test(field, key, value) for key, value in condition.items()}


def _test(field: str, key: str, value: Any) -> Any:
    """Check one test of a condition, such as ``"min": 18``, and return its value."""
    if key in LIST_KEYS:
        return _codes(f"{field}[{key!r}]", value)
    if key in LIMIT_KEYS:
        is_valid = is_number(value) and value == value  # NaN differs from itself.
        expected = "a number"
    elif key == "blank":
        is_valid = isinstance(value, bool)
        expected = "true or false"
    else:
        known = [*LIST_KEYS, *LIMIT_KEYS, "blank"]
        raise ValueError(f"Codebook {field} has the unknown test {key!r}. {suggestion(key, known)}")
    if not is_valid:
        raise ValueError(f"Codebook {field}[{key!r}] must be {expected}; got {value!r}.")
    return value.item() if isinstance(value, np.generic) else value


def _bounds(field: str, bounds: Any) -> list[Any]:
    ends = _plain_list(field, bounds)
    if len(ends) == 2:
        low = -math.inf if ends[0] is None else ends[0]
        high = math.inf if ends[1] is None else ends[1]
        if is_number(low) and is_number(high) and low < high:
            return [low, high]
    raise ValueError(
        f"Codebook {field} must be [low, high], with low below high; got {bounds!r}. "
        "For an open end, give inf or None."
    )


def _total(field: str, formula: Any) -> dict[str, Any]:
    if isinstance(formula, Mapping) and list(formula) in (["sum"], ["mean"]):
        return {statistic: _one_column(field, scale) for statistic, scale in formula.items()}
    raise ValueError(
        f"Codebook {field} must be {{'sum': scale}} or {{'mean': scale}}; got {formula!r}."
    )


def _analyses(field: str, formulas: Any) -> list[str]:
    texts = _column_list(field, [formulas] if isinstance(formulas, str) else formulas)
    for text in texts:
        parse_formula(text)
    return texts


_NORMALISERS: dict[str, _Normaliser] = {
    "scales": _scales,
    "reverse": _reverse,
    "categories": _shared_or_per_column(_answers),
    "missing": _shared_or_per_column(_codes),
    "not_applicable": _shared_or_per_column(_codes),
    **dict.fromkeys(DESIGN_FIELDS, _one_column),
    "by": _one_or_more,
    "applies_if": _per_column(_skip_rule, "{'packs': {'smokes': ['yes']}}"),
    "bounds": _per_column(_bounds, "{'hours': [0, 168]}"),
    "derived": _per_column(_total, "{'total': {'sum': 'mood'}}"),
    "min_answered": check_min_answered,
    "analyses": _analyses,
}
