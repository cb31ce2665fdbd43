"""Tell which kind of definition a file is, and read it."""

import io
import json
import zipfile
from os import PathLike
from pathlib import Path
from typing import Any

from sklearn_itemimpute._utils import require
from sklearn_itemimpute.guessing.definitions._fields import MAX_FIELDS, Definition, records
from sklearn_itemimpute.guessing.definitions._qualtrics import QUALTRICS_CODES, qualtrics_fields
from sklearn_itemimpute.guessing.definitions._redcap import (
    REDCAP_CODES,
    is_dictionary,
    redcap_fields,
)
from sklearn_itemimpute.guessing.definitions._xlsform import xlsform_fields
from sklearn_itemimpute.io import read_delimited, read_sheets

_MAX_MIB = 32
_KINDS = "a REDCap data dictionary (.csv), an XLSForm (.xlsx or .xls), or a Qualtrics .qsf"


def read_definition(path: str | PathLike[str]) -> Definition:
    """Return the fields that a survey tool's file defines."""
    if not isinstance(path, str | PathLike):
        raise TypeError(f"definition must be the path of {_KINDS}; got {type(path).__name__}.")
    path = Path(path)
    if not path.is_file():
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
            survey = json.loads(path.read_bytes())
            return Definition("Qualtrics survey", qualtrics_fields(survey), QUALTRICS_CODES)
        except (AttributeError, LookupError, OverflowError, RecursionError, TypeError) as error:
            raise ValueError("it is JSON, but not of the form of a .qsf file") from error
    sheets = _sheets_by_name(path)
    if "survey" in sheets:
        return Definition("XLSForm", xlsform_fields(sheets["survey"], sheets.get("choices", [])))
    for sheet in sheets.values():
        if is_dictionary(sheet):
            return Definition("data dictionary", redcap_fields(sheet), REDCAP_CODES)
    raise ValueError("it has neither a sheet called survey nor the headings of a data dictionary")


def _sheets_by_name(path: Path) -> dict[str, list[dict[str, str]]]:
    """Return each sheet's records. A text file is one sheet without a name."""
    if path.suffix.lower() not in (".xlsx", ".xlsm", ".xls"):
        rows, _ = read_delimited(path, encoding=None, separator=None)
        return {"": records([row.cells for row in rows])}
    sheets = read_sheets(path) if zipfile.is_zipfile(path) else _read_old_workbook(path)
    return {name.strip().lower(): records(cells) for name, cells in sheets.items()}


def _read_old_workbook(path: Path) -> dict[str, list[list[Any]]]:
    xlrd = require("xlrd", "io")
    try:
        book = xlrd.open_workbook(path, logfile=io.StringIO(), ragged_rows=True)
    except Exception as error:  # It raises errors of any kind on a damaged file.
        raise ValueError("it is no readable workbook") from error
    sheets = {}
    for sheet in book.sheets():
        sheets[sheet.name] = [sheet.row_values(row) for row in range(sheet.nrows)]
    return sheets
