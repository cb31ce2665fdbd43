"""Read an XLSForm, the definition of a Kobo or an ODK form (xlsform.org)."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from sklearn_itemimpute.guessing.definitions._expressions import (
    MAX_DEPTH,
    Expression,
    parse_expression,
)
from sklearn_itemimpute.guessing.definitions._fields import (
    Choice,
    Field,
    FieldKind,
    as_code,
    limits,
)

Row = Mapping[str, str]

_KINDS: dict[str, FieldKind] = {
    **dict.fromkeys(["select_one", "score__row"], "choice"),
    **dict.fromkeys(["integer", "int", "decimal", "range"], "number"),
    "select_multiple": "ticks",
    "text": "text",
    "calculate": "calculated",
}
_DEFAULT_RANGE = {"start": "1", "end": "10"}

# What the reader follows, and what cannot hide a question. Anything else may.
_RELEVANT = ("relevant", "relevance", "bind::relevant")
_KNOWN_COLUMN = re.compile(
    "(type|name|label|hint|guidance.hint|required|required.message|constraint|constraint.message|"
    "calculation|trigger|default|appearance|parameters|disabled|repeat.count|media|image|audio|"
    "video|notes?|comments?|kobo--[^:]*|instance|save.to)(:.*)?"
    "|bind::(odk::length|required|constraint|calculate|type|jr:constraintmsg)"
    "|body::accuracythreshold"
)
# The tools ignore a column of their users' own. These cannot be one.
_ACTIVE_COLUMN = re.compile("(bind|body|control):.*|read.?only|choice.filter|relevan.*")
_KNOWN_APPEARANCE = re.compile(
    r"field-list|table-list|list|list-nolabel|label|likert|minimal|quick|autocomplete|search|"
    r"(quick)?compact(-\d+)?|columns(-\w+)?|horizontal(-compact)?|no-buttons|randomized.*|"
    r"numbers|thousands-sep|multiline|vertical|picker|rating|no-ticks|distress|analog-scale|w\d+"
)
_KNOWN_GROUPS = ("begin_group", "begin_repeat", "begin_score", "begin_rank", "begin_kobomatrix")


class _Group(NamedTuple):
    """A group of questions. ``shared_list`` names the list of choices of Kobo's rating matrix."""

    name: str
    labels: list[str]
    conditions: list[Expression]
    is_matrix: bool
    shared_list: str


def xlsform_fields(survey: Sequence[Row], choices: Sequence[Row]) -> list[Field]:
    """Return the fields of the survey sheet, each with its groups' conditions too."""
    lists = _choice_lists(choices)
    fields = []
    groups: list[_Group] = []  # Those that are open, the innermost last.
    for row in survey:
        # "begin group" and "select one" may be spelt with a space or an underscore.
        words = re.sub(r"^(begin|end|select) +", r"\1_", row.get("type", "")).split()
        if not words:
            continue
        row_type, *arguments = words
        if row_type.startswith("begin_"):
            groups.append(_group(row, row_type))
            if len(groups) > MAX_DEPTH:
                raise ValueError(f"its groups are nested over {MAX_DEPTH} deep")
        elif row_type.startswith("end_"):
            if groups:
                groups.pop()
        elif row.get("name") and row.get("disabled", "").lower() not in ("yes", "true"):
            offered = _offered_choices(arguments, groups, lists)
            fields.append(_field(row, row_type.lower(), offered, groups))
    return _with_distinct_names(fields)


def _with_distinct_names(fields: list[Field]) -> list[Field]:
    """Call fields that share a name by their paths. No expression can then refer to either."""
    counts = Counter(field.name for field in fields)
    distinct = []
    for field in fields:
        if counts[field.name] > 1:
            name, path, *others = field.headers
            field = replace(field, name=path, headers=[path, *others, name])
        distinct.append(field)
    return distinct


def _choice_lists(rows: Sequence[Row]) -> dict[str, list[Choice]]:
    lists = defaultdict(list)
    for row in rows:
        list_name = row.get("list_name") or row.get("list name")
        code = row.get("name") or row.get("value")
        if list_name and code:
            lists[list_name].append(Choice.plain(code, *_labels(row)))
    return lists


def _group(row: Row, row_type: str) -> _Group:
    conditions = _conditions(row)
    if row_type not in _KNOWN_GROUPS:
        conditions.append(Expression.unsupported("the kind of group", row_type))
    return _Group(
        name=row.get("name", ""),
        labels=_labels(row),
        conditions=conditions,
        is_matrix=row_type == "begin_score" or "table-list" in row.get("appearance", ""),
        shared_list=row.get("kobo--score-choices", ""),
    )


def _offered_choices(
    arguments: list[str], groups: list[_Group], lists: Mapping[str, list[Choice]]
) -> list[Choice]:
    """Return the choices for the words after a type, as in "select_one colours or_other"."""
    if arguments:
        list_name, *options = arguments
    elif groups:
        list_name = groups[-1].shared_list
        options = []
    else:
        return []
    choices = list(lists.get(list_name, []))
    if "other" in "".join(options):
        choices.append(Choice.plain("other", "Other"))
    return choices


def _field(row: Row, row_type: str, choices: list[Choice], groups: list[_Group]) -> Field:
    appearance = row.get("appearance", "").split()
    kind = _KINDS.get(row_type, "other")
    if row.get("calculation") and not row.get("trigger"):
        kind = "calculated"
    if (kind == "choice" and not choices) or "label" in appearance:
        kind = "other"  # Its list is in another file, or it is only a matrix's heading.

    is_matrix_row = False
    matrix = ""
    if groups:
        innermost = groups[-1]
        is_matrix_row = innermost.is_matrix or "list-nolabel" in appearance or "list" in appearance
        if is_matrix_row or len(choices) > 2:
            matrix = innermost.name

    conditions = []
    for group in groups:
        conditions += group.conditions
    conditions += _conditions(row)

    calculation = None
    if kind == "calculated":
        calculation = parse_expression(row.get("calculation", ""))
    return Field(
        name=row["name"],
        kind=kind,
        headers=_headers(row, groups),
        choices=choices,
        matrix=matrix,
        is_ordered="likert" in appearance,
        is_matrix_row=is_matrix_row,
        bounds=_range(row) if row_type == "range" else _bounds(row, row_type != "decimal"),
        conditions=conditions,
        calculation=calculation,
    )


def _headers(row: Row, groups: list[_Group]) -> list[str]:
    """Return what an export may call the column: its name or a label, alone or after its groups."""
    name = row["name"]
    labels = _labels(row)
    path = [group.name for group in groups] + [name]
    headers = [name]
    headers += [separator.join(path) for separator in "/-."]
    headers += labels
    for language, label in enumerate(labels):
        titles = [_title(group, language) for group in groups]
        headers.append("/".join([*titles, label]))
    return headers


def _title(group: _Group, language: int) -> str:
    return group.labels[language] if language < len(group.labels) else group.name


def _labels(row: Row) -> list[str]:
    """Return the label in each language, whose headings are such as "label::Deutsch"."""
    headings = [heading for heading in row if heading.split(":")[0].strip() == "label"]
    return [row[heading] for heading in headings if row[heading]]


def _conditions(row: Row) -> list[Expression]:
    """Return a row's relevance, and an unknown condition for whatever else may hide it."""
    conditions = []
    for heading, cell in row.items():
        is_off = cell.lower() in ("", "no", "false", "false()")
        may_be_logic = _ACTIVE_COLUMN.fullmatch(heading) or "${" in cell
        if heading in _RELEVANT and cell:
            conditions.append(parse_expression(cell))
        elif may_be_logic and not (is_off or _KNOWN_COLUMN.fullmatch(heading)):
            conditions.append(Expression.unsupported("the column", heading))
    for word in row.get("appearance", "").lower().split():
        if not _KNOWN_APPEARANCE.fullmatch(word):
            conditions.append(Expression.unsupported("the appearance", word))
    return conditions


def _range(row: Row) -> tuple[float, float]:
    """Return the ends of a slider, from parameters such as ``start=0 end=10``."""
    given = re.findall(r"(\w+) *= *([-\d.]+)", row.get("parameters", ""))
    parameters = _DEFAULT_RANGE | dict(given)
    low, high = sorted(limits(parameters["start"], parameters["end"]))
    return low, high


def _bounds(row: Row, is_whole: bool) -> tuple[float, float]:
    """Return the limits that a constraint such as ``. > 0 and . <= 24`` sets."""
    constraint = parse_expression(row.get("constraint", ""), own_name=row["name"])
    parts = constraint.operands if constraint.operator == "and" else (constraint,)
    low, high = -math.inf, math.inf
    for operator, operands in parts:
        if operator not in ("<", "<=", ">", ">="):
            continue
        left, right = operands
        if left != Expression.field(row["name"]) or right.operator != "value":
            continue
        limit = as_code(right.text)
        if isinstance(limit, str):
            continue
        # A whole number above 0 is at least 1.
        is_strict = operator in ("<", ">")
        step = 1 if is_strict and is_whole and limit % 1 == 0 else 0
        if operator in (">", ">="):
            low = max(low, limit + step)
        else:
            high = min(high, limit - step)
    return low, high
