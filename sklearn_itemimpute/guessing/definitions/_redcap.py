"""Read a REDCap data dictionary, as the Designer or the API exports it."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence

from sklearn_itemimpute.guessing.definitions._expressions import Expression, parse_expression
from sklearn_itemimpute.guessing.definitions._fields import (
    Choice,
    Field,
    FieldKind,
    ToolCode,
    limits,
)

# Each column's heading in the Designer's file and in the API's, without punctuation.
_HEADINGS = {
    "name": "variablefieldname|fieldname",
    "form": "formname",
    "type": "fieldtype",
    "label": "fieldlabel",
    "section": "sectionheader",
    "note": "fieldnote",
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
# Tags are in capitals, and an email address has none.
_ACTION_TAG = re.compile(r"(?<![\w.])@[A-Z][A-Z0-9_-]+")
# The tags that leave a field open to everyone who reaches it. Any other may hide it.
_HARMLESS_TAG = re.compile(
    "@(CALCDATE|CALCTEXT|CHARLIMIT|WORDLIMIT|DEFAULT|SETVALUE|PREFILL|PLACEHOLDER|FORCE-MINMAX|"
    "HIDEBUTTON|HIDECHOICE|SHOWCHOICE|MAXCHECKED|NONEOFTHEABOVE|RANDOMORDER|NOMISSING|"
    "PASSWORDMASK|RICHTEXT|INLINE|INLINE-PREVIEW|HIDDEN-PDF|USERNAME|APPUSERNAME-APP|BARCODE-APP|"
    "LATITUDE|LONGITUDE|(NOW|TODAY)([-_](SERVER|UTC))?|LANGUAGE-(CURRENT|SET)(-FORM|-SURVEY)?)"
)
# A field that is named so in another's text is shown only there.
_EMBEDDED = re.compile(r"\{(\w+)(?::icons)?\}")
# The missing data codes that REDCap suggests, which are HL7's null flavors.
REDCAP_CODES = [
    ToolCode("NASK", "not asked", "not_applicable"),
    ToolCode("NA", "not applicable", "not_applicable"),
    ToolCode("NI", "no information"),
    ToolCode("UNK", "unknown"),
    ToolCode("ASKU", "asked but unknown"),
    ToolCode("NAV", "temporarily unavailable"),
    ToolCode("NAVU", "not available"),
    ToolCode("INV", "invalid"),
    ToolCode("MSK", "masked"),
]
_COMMENT = re.compile(r"^\s*(//|#).*$", re.MULTILINE)


def is_dictionary(rows: Sequence[Mapping[str, str]]) -> bool:
    """Say whether a table has a data dictionary's headings."""
    return bool(rows) and {"name", "type"} <= _headings(rows[0]).keys()


def redcap_fields(rows: Sequence[Mapping[str, str]]) -> list[Field]:
    """Return the fields. The first is the record's ID."""
    headings = _headings(rows[0])
    named_rows = []
    for row in rows:
        cells = {key: row.get(headings.get(key, ""), "") for key in _HEADINGS}
        if cells["name"]:
            named_rows.append(cells)
    of_hosts: dict[str, list[Expression]] = defaultdict(list)
    for cells in named_rows:
        texts = " ".join(cells[key] for key in ("label", "section", "note", "choices"))
        for name in set(_EMBEDDED.findall(texts)):
            of_hosts[name] += _conditions(cells)
    return [
        _field(cells, of_hosts[cells["name"]], is_id=number == 0)
        for number, cells in enumerate(named_rows)
    ]


def _headings(row: Mapping[str, str]) -> dict[str, str]:
    """Return this file's heading for each key of ``_HEADINGS`` that it has."""
    headings = {}
    for heading in row:
        letters = re.sub("[^a-z]", "", heading)
        for key, pattern in _HEADINGS.items():
            if re.fullmatch(pattern, letters):
                headings[key] = heading
    return headings


def _field(row: Mapping[str, str], of_host: list[Expression], is_id: bool) -> Field:
    """Return a field. If it is embedded, it also has the conditions ``of_host``."""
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
        is_matrix_row=bool(row["matrix"]),
        bounds=_bounds(row),
        conditions=_conditions(row) + of_host,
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
    for tag in _ACTION_TAG.findall(row["annotation"]):
        if not _HARMLESS_TAG.fullmatch(tag):
            conditions.append(Expression.unsupported("the action tag", tag))
    return conditions
