"""Tell which kind of definition a file is, and read it."""

import io
import json
import zipfile
from os import PathLike
from pathlib import Path
from typing import Any

from sklearn_itemimpute._utils import require
from sklearn_itemimpute.guessing.definitions._fields import MAX_FIELDS, Definition, records
from sklearn_itemimpute.guessing.definitions._qualtrics import qualtrics_fields
from sklearn_itemimpute.guessing.definitions._redcap import is_dictionary, redcap_fields
from sklearn_itemimpute.guessing.definitions._xlsform import xlsform_fields
from sklearn_itemimpute.io import read_delimited, read_sheets

_MAX_MIB = 32
_KINDS = "a REDCap data dictionary (.csv), an XLSForm (.xlsx or .xls), or a Qualtrics .qsf"


def read_definition(path: str | PathLike[str]) -> Definition:
    """Return the fields that a survey tool's file defines."""
    if not isinstance(path, str | PathLike):
        raise TypeError(f"definition must be the path of {_KINDS}; got {type(path).__name__}.")
    if not (path := Path(path)).is_file():
        raise FileNotFoundError(f"There is no definition {path}. Check the name and the folder.")
    try:
        if path.stat().st_size > _MAX_MIB * 2**20:
            raise ValueError(f"it is over {_MAX_MIB} MiB, the limit")
        definition = _read(path)
        if not 0 < len(definition.fields) <= MAX_FIELDS:
            raise ValueError(f"it has {len(definition.fields):,} fields, not 1 to {MAX_FIELDS:,}")
    except ValueError as error:
        raise ValueError(
            f"{path.name} cannot be used as a definition: {str(error).rstrip('.')}. Give {_KINDS}, "
            "as the tool exported it."
        ) from error
    return definition


def _read(path: Path) -> Definition:
    if path.suffix.lower() in (".qsf", ".json"):
        try:
            return Definition("Qualtrics survey", qualtrics_fields(json.loads(path.read_bytes())))
        except (AttributeError, LookupError, OverflowError, RecursionError, TypeError) as error:
            raise ValueError("it is JSON, but not of the form of a .qsf file") from error
    if path.suffix.lower() in (".xlsx", ".xlsm", ".xls"):
        rows = read_sheets(path) if zipfile.is_zipfile(path) else _read_old_workbook(path)
        sheets = {name.strip().lower(): records(each) for name, each in rows.items()}
    else:
        sheets = {"": records([row.cells for row in read_delimited(path, None, None)[0]])}
    if "survey" in sheets:
        return Definition("XLSForm", xlsform_fields(sheets["survey"], sheets.get("choices", [])))
    for dictionary in filter(is_dictionary, sheets.values()):
        return Definition("data dictionary", redcap_fields(dictionary))
    raise ValueError("it has neither a sheet called survey nor the headings of a data dictionary")


def _read_old_workbook(path: Path) -> dict[str, list[list[Any]]]:
    xlrd = require("xlrd", "io")
    try:
        book = xlrd.open_workbook(path, logfile=io.StringIO(), ragged_rows=True)
    except Exception as error:  # It raises errors of any kind on a damaged file.
        raise ValueError("it is no readable workbook") from error
    return {x.name: list(map(x.row_values, range(x.nrows))) for x in book.sheets()}
