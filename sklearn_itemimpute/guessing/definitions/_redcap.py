"""Read a REDCap data dictionary, as the Designer or the API exports it."""

import re
from collections.abc import Mapping, Sequence

from sklearn_itemimpute.guessing.definitions._expressions import Expression, parse_expression
from sklearn_itemimpute.guessing.definitions._fields import Choice, Field, FieldKind, limits

# Each column's heading in the Designer's file and in the API's, without punctuation.
_HEADINGS = {
    "name": "variablefieldname|fieldname",
    "form": "formname",
    "type": "fieldtype",
    "label": "fieldlabel",
    "choices": "choicescalculations.*|selectchoicesorcalculations",
    "validation": "textvalidationtype.*",
    "min": "textvalidationmin",
    "max": "textvalidationmax",
    "identifier": "identifier",
    "logic": "branchinglogic.*",
    "matrix": "matrixgroupname",
    "ranking": "matrixranking",
    "annotation": "fieldannotation",
}
_FIXED_CHOICES = {"yesno": "0, No | 1, Yes", "truefalse": "0, False | 1, True"}
_KINDS: dict[str, FieldKind] = {
    **dict.fromkeys(["radio", "dropdown", *_FIXED_CHOICES], "choice"),
    "checkbox": "ticks",
    "slider": "number",
    "calc": "calculated",
}
_SLIDER_LOW, _SLIDER_HIGH = 0, 100
_MAY_HIDE = re.compile(r"@HIDDEN(?![-\w])|@IF\b")
_COMMENT = re.compile(r"^\s*(//|#).*$", re.MULTILINE)


def is_dictionary(rows: Sequence[Mapping[str, str]]) -> bool:
    """Say whether a table has a data dictionary's headings."""
    return bool(rows) and {"name", "type"} <= _headings(rows[0]).keys()


def redcap_fields(rows: Sequence[Mapping[str, str]]) -> list[Field]:
    """Return the fields. The first is the record's ID."""
    headings = _headings(rows[0])
    fields = []
    for number, row in enumerate(rows):
        cells = {}
        for key in _HEADINGS:
            heading = headings.get(key, "")
            cells[key] = row.get(heading, "")
        if cells["name"]:
            fields.append(_field(cells, is_id=number == 0))
    return fields


def _headings(row: Mapping[str, str]) -> dict[str, str]:
    """Return this file's heading for each key of ``_HEADINGS`` that it has."""
    headings = {}
    for heading in row:
        letters = re.sub("[^a-z]", "", heading)
        for key, pattern in _HEADINGS.items():
            if re.fullmatch(pattern, letters):
                headings[key] = heading
    return headings


def _field(row: Mapping[str, str], is_id: bool) -> Field:
    kind = "other" if is_id else _kind(row)
    calculation = None
    if kind == "calculated":
        calculation = parse_expression(_COMMENT.sub("", row["choices"]))
    return Field(
        name=row["name"],
        kind=kind,
        headers=[row["name"], row["label"]],
        choices=_choices(row, kind),
        matrix=row["matrix"],
        form=row["form"],
        is_ordered=bool(row["matrix"]),
        bounds=_bounds(row),
        conditions=_conditions(row),
        calculation=calculation,
    )


def _kind(row: Mapping[str, str]) -> FieldKind:
    field_type = row["type"].lower()
    is_private = row["identifier"].lower() == "y" and field_type != "calc"
    if is_private or row["ranking"].lower() == "y" or "@CALC" in row["annotation"]:
        return "other"
    if field_type != "text":
        return _KINDS.get(field_type, "other")
    if row["validation"].startswith(("int", "number", "float")):
        return "number"
    if row["validation"]:  # Such as a date or an email address.
        return "other"
    return "text"


def _choices(row: Mapping[str, str], kind: FieldKind) -> list[Choice]:
    field_type = row["type"].lower()
    if field_type in _FIXED_CHOICES:
        listed = _FIXED_CHOICES[field_type]
    elif kind in ("choice", "ticks"):
        listed = row["choices"]
    else:
        return []
    choices = []
    for entry in re.split(r"\||\\n|\n", listed):
        if entry.strip():
            code, _, label = entry.partition(",")
            choices.append(Choice.plain(code.strip(), label.strip()))
    return choices


def _bounds(row: Mapping[str, str]) -> tuple[float, float]:
    if row["type"].lower() == "slider":
        return limits(row["min"] or _SLIDER_LOW, row["max"] or _SLIDER_HIGH)
    return limits(row["min"], row["max"])


def _conditions(row: Mapping[str, str]) -> list[Expression]:
    conditions = []
    logic = _COMMENT.sub("", row["logic"]).strip()
    if logic:
        conditions.append(parse_expression(logic))
    if _MAY_HIDE.search(row["annotation"]):
        conditions.append(Expression.unknown("an action tag may hide the field"))
    return conditions
