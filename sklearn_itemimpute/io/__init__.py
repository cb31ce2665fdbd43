"""Survey files in and out. This needs the ``io`` extra."""

from sklearn_itemimpute.io._read import read_survey
from sklearn_itemimpute.io._read_definition import read_definition
from sklearn_itemimpute.io._write import check_format, write_imputations
from sklearn_itemimpute.io.definitions import (
    Choice,
    Definition,
    Expression,
    Field,
    as_code,
    plain_text,
)

__all__ = [
    "Choice",
    "Definition",
    "Expression",
    "Field",
    "as_code",
    "check_format",
    "plain_text",
    "read_definition",
    "read_survey",
    "write_imputations",
]
