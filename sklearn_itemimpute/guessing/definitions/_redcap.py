"""Read a REDCap data dictionary, as the Designer or the API exports it."""

import re
from collections.abc import Mapping, Sequence

from sklearn_itemimpute.guessing.definitions._expressions import Expression, parse_expression
from sklearn_itemimpute.guessing.definitions._fields import Choice, Field, Kind, limits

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
_KINDS: dict[str, Kind] = {
    **dict.fromkeys(["radio", "dropdown", *_FIXED_CHOICES], "choice"),
    "checkbox": "ticks",
    "slider": "number",
    "calc": "calculated",
}
_SLIDER = (0, 100)
_COMMENT = re.compile(r"^\s*(//|#).*$", re.MULTILINE)


def is_dictionary(rows: Sequence[Mapping[str, str]]) -> bool:
    """Say whether a table has a data dictionary's headings."""
    return bool(rows) and {"name", "type"} <= _headings(rows[0]).keys()


def redcap_fields(rows: Sequence[Mapping[str, str]]) -> list[Field]:
    """Return the fields. The first is the record's ID."""
    headings = _headings(rows[0])
    cells = [{key: row.get(headings.get(key, ""), "") for key in _HEADINGS} for row in rows]
    return [_field(row, number == 0) for number, row in enumerate(cells) if row["name"]]


def _headings(row: Mapping[str, str]) -> dict[str, str]:
    return {
        key: heading
        for key, pattern in _HEADINGS.items()
        for heading in row
        if re.fullmatch(pattern, re.sub("[^a-z]", "", heading))
    }


def _field(row: Mapping[str, str], is_id: bool) -> Field:
    kind, bounds = _KINDS.get(row["type"].lower(), "other"), limits(row["min"], row["max"])
    if row["type"].lower() == "text":
        is_number = row["validation"].startswith(("int", "number", "float"))
        kind = "number" if is_number else "other" if row["validation"] else "text"
    elif row["type"].lower() == "slider":
        bounds = limits(row["min"] or _SLIDER[0], row["max"] or _SLIDER[1])
    is_private = row["identifier"].lower() == "y" and kind != "calculated"
    if is_id or is_private or row["ranking"].lower() == "y" or "@CALC" in row["annotation"]:
        kind = "other"
    logic = _COMMENT.sub("", row["logic"]).strip()
    conditions = [parse_expression(logic)] if logic else []
    if re.search(r"@HIDDEN(?![-\w])|@IF\b", row["annotation"]):
        conditions.append(Expression.unknown("an action tag may hide the field"))
    listed = _FIXED_CHOICES.get(row["type"].lower(), row["choices"] * (kind in ("choice", "ticks")))
    parts = (each.partition(",") for each in re.split(r"\||\\n|\n", listed) if each.strip())
    return Field(
        row["name"],
        kind,
        [row["name"], row["label"]],
        [Choice.plain(code.strip(), label.strip()) for code, _, label in parts],
        matrix=row["matrix"],
        form=row["form"],
        is_ordered=bool(row["matrix"]),
        bounds=bounds,
        conditions=conditions,
        calculation=parse_expression(_COMMENT.sub("", row["choices"]))
        if kind == "calculated"
        else None,
    )
