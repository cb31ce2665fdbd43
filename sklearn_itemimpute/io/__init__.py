"""Survey files in and out. This needs the ``io`` extra."""

from sklearn_itemimpute.io._delimited import read_delimited
from sklearn_itemimpute.io._read import read_survey
from sklearn_itemimpute.io._workbook import read_sheets
from sklearn_itemimpute.io._write import check_format, write_imputations

__all__ = ["check_format", "read_delimited", "read_sheets", "read_survey", "write_imputations"]
