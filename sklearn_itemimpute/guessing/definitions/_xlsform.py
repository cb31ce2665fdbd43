"""Read an XLSForm, the definition of a Kobo or an ODK form (xlsform.org)."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from sklearn_itemimpute.guessing.definitions._expressions import (
    MAX_DEPTH,
    Expression,
    parse_expression,
)
from sklearn_itemimpute.guessing.definitions._fields import Choice, Field, Kind, as_code, limits

Rows = Sequence[Mapping[str, str]]

_KINDS: dict[str, Kind] = {
    **dict.fromkeys(["select_one", "score__row"], "choice"),
    **dict.fromkeys(["integer", "int", "decimal", "range"], "number"),
    "select_multiple": "ticks",
    "text": "text",
    "calculate": "calculated",
}
_RANGE = {"start": "1", "end": "10"}


class _Group(NamedTuple):
    """``shared_list`` is the list of Kobo's rating matrix."""

    name: str
    labels: list[str]
    conditions: list[Expression]
    is_matrix: bool
    shared_list: str


def xlsform_fields(survey: Rows, choices: Rows) -> list[Field]:
    """Return the fields of the survey sheet, each with its groups' conditions too."""
    lists = defaultdict(list)
    for row in choices:
        code = row.get("name") or row.get("value")
        if (name := row.get("list_name") or row.get("list name")) and code:
            lists[name].append(Choice.plain(code, *_labels(row)))
    fields, groups = [], list[_Group]()
    for row in survey:
        kind, *rest = re.sub(r"^(begin|end|select) +", r"\1_", row.get("type", "")).split() or [""]
        if kind.startswith("begin_"):
            is_matrix = kind == "begin_score" or "table-list" in row.get("appearance", "")
            shared_list = row.get("kobo--score-choices", "")
            groups.append(
                _Group(row.get("name", ""), _labels(row), _relevant(row), is_matrix, shared_list)
            )
            if len(groups) > MAX_DEPTH:
                raise ValueError(f"its groups are nested over {MAX_DEPTH} deep")
        elif kind.startswith("end_"):
            del groups[-1:]
        elif kind and row.get("name") and row.get("disabled", "").lower() not in ("yes", "true"):
            listed = lists[rest[0] if rest else groups[-1].shared_list if groups else ""]
            other = [Choice.plain("other", "Other")] * ("other" in "".join(rest[1:]))
            fields.append(_field(row, kind.lower(), listed + other, groups))
    return fields


def _field(
    row: Mapping[str, str], type_: str, choices: list[Choice], groups: list[_Group]
) -> Field:
    name, kind, appearance = (
        row["name"],
        _KINDS.get(type_, "other"),
        row.get("appearance", "").split(),
    )
    if row.get("calculation") and not row.get("trigger"):
        kind = "calculated"
    if (kind == "choice" and not choices) or "label" in appearance:
        kind = "other"  # Its list is in another file, or it is only a matrix's heading.
    is_row = bool(groups) and (
        groups[-1].is_matrix or bool({"list-nolabel", "list"} & {*appearance})
    )
    path, labels = [*(group.name for group in groups), name], _labels(row)
    titled = [
        "/".join([*(x.labels[n] if n < len(x.labels) else x.name for x in groups), label])
        for n, label in enumerate(labels)
    ]
    bounds = _bounds(parse_expression(row.get("constraint", ""), name), name, type_ != "decimal")
    if type_ == "range":
        given = _RANGE | dict(re.findall(r"(\w+) *= *([-\d.]+)", row.get("parameters", "")))
        low, high = sorted(limits(given["start"], given["end"]))
        bounds = low, high
    return Field(
        name,
        kind,
        [name, *(mark.join(path) for mark in "/-."), *labels, *titled],
        choices,
        matrix=groups[-1].name * (is_row or len(choices) > 2) if groups else "",
        is_ordered=is_row or "likert" in appearance,
        bounds=bounds,
        conditions=[*(x for group in groups for x in group.conditions), *_relevant(row)],
        calculation=parse_expression(row.get("calculation", "")) if kind == "calculated" else None,
    )


def _labels(row: Mapping[str, str]) -> list[str]:
    return [text for key, text in row.items() if key.split(":")[0].strip() == "label" and text]


def _relevant(row: Mapping[str, str]) -> list[Expression]:
    text = row.get("relevant") or row.get("relevance") or row.get("bind::relevant")
    return [parse_expression(text)] if text else []


def _bounds(constraint: Expression, name: str, is_whole: bool) -> tuple[float, float]:
    """Return the limits that a constraint such as ``. > 0 and . <= 24`` sets."""
    low, high = -math.inf, math.inf
    for operator, operands in constraint.operands if constraint.operator == "and" else [constraint]:
        is_plain = len(operands) == 2 and operands[0] == Expression("field", (name,))
        if is_plain and operator[0] in "<>" and operands[1].operator == "value":
            if isinstance(number := as_code(operands[1].operands[0]), str):
                continue
            step = is_whole and "=" not in operator and not number % 1
            low = max(low, number + step) if ">" in operator else low
            high = min(high, number - step) if "<" in operator else high
    return low, high
