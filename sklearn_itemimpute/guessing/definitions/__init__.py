"""The questionnaire as a survey tool defines it: REDCap, XLSForm (Kobo, ODK) and Qualtrics."""

from sklearn_itemimpute.guessing.definitions._expressions import Expression
from sklearn_itemimpute.guessing.definitions._fields import (
    Choice,
    Definition,
    Field,
    FieldKind,
    ToolCode,
    as_code,
    plain_text,
)
from sklearn_itemimpute.guessing.definitions._read import read_definition
