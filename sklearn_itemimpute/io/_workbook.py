"""Read and write .xlsx workbooks."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from itertools import islice, pairwise
from pathlib import Path
from typing import Any, NamedTuple

from sklearn_itemimpute._utils import Table, listing, require, suggestion, warn
from sklearn_itemimpute.io._grid import Row
from sklearn_itemimpute.io._limits import check_bytes, check_cells
from sklearn_itemimpute.table import Column

# The limits of the format.
_MAX_ROWS = 1_048_576
_MAX_COLUMNS = 16_384
_MAX_TEXT = 32_767
# A cell more than this many columns to the right of the others is no part of the table.
_WIDEST_GAP = 100
_ROWS_TO_JUDGE_BY = 300
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class _Sheet(NamedTuple):
    """A sheet's cells by line and column, and the line and column of each formula."""

    title: str
    cells: dict[int, dict[int, Any]]
    formulas: list[tuple[int, int]]


def read_workbook(path: Path, sheet: str | None) -> list[Row]:
    """Return the rows of one sheet, all of the same length."""
    with _checked(path):
        written = _read_sheet(path, sheet, results=False)
        cells = written.cells
        if written.formulas:
            results = _read_sheet(path, written.title, results=True).cells
            for line, column in written.formulas:
                # A formula that was never calculated has no result, and stays as its text.
                if column in results.get(line, {}):
                    cells[line][column] = results[line][column]
    used = sorted({column for row in cells.values() for column in row})
    for previous, column in pairwise(used):
        if column - previous > _WIDEST_GAP:
            letters = require("openpyxl.utils", "io").get_column_letter(column + 1)
            line = next(line for line, row in cells.items() if column in row)
            raise ValueError(f"Cell {letters}{line} lies far to the right of the table. Delete it.")
    width = used[-1] + 1 if used else 0
    # An empty row between others may be a person without answers.
    lines = range(min(cells, default=1), max(cells, default=0) + 1)
    check_cells(width * len(lines))
    rows = []
    for line in lines:
        filled = cells.get(line, {})
        rows.append(Row(line, [filled.get(column, "") for column in range(width)]))
    return rows


def read_sheets(path: Path) -> dict[str, list[list[Any]]]:
    """Return every sheet's rows, each up to its last cell."""
    sheets = {}
    n_cells = 0
    with _checked(path), closing(_open(path, results=True)) as book:
        for sheet in book.worksheets:
            sheet.reset_dimensions()
            rows = []
            for row in sheet.iter_rows(values_only=True):
                n_cells += len(row) + 1  # An empty row counts too.
                check_cells(n_cells)
                rows.append(["" if cell is None else cell for cell in row])
            sheets[sheet.title] = rows
    return sheets


@contextmanager
def _checked(path: Path) -> Iterator[None]:
    """Refuse a workbook that unpacks to too much, or that turns out to be damaged."""
    require("openpyxl", "io")
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        check_bytes(size, "The workbook unpacks to")
        yield
    except (zipfile.BadZipFile, KeyError, SyntaxError) as error:
        raise ValueError(
            "The file is not a readable .xlsx workbook. Save it again as one."
        ) from error


def _open(path: Path, *, results: bool) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # About styles and extensions.
        return require("openpyxl", "io").load_workbook(path, read_only=True, data_only=results)


def _read_sheet(path: Path, sheet: str | None, *, results: bool) -> _Sheet:
    """Read a sheet, with the formulas' stored ``results`` or else with their text."""
    with closing(_open(path, results=results)) as book:
        sheet = _choose_sheet(book, sheet)
        book[sheet].reset_dimensions()  # The stated size is often wrong.
        cells: dict[int, dict[int, Any]] = {}
        formulas = []
        n_cells = 0
        for line, row in enumerate(book[sheet].iter_rows(), start=1):
            n_cells += len(row) + 1  # An empty row counts too.
            check_cells(n_cells)
            for column, cell in enumerate(row):
                if cell.value is not None or cell.data_type == "str":
                    cells.setdefault(line, {})[column] = _value(cell)
                if cell.data_type == "f":
                    formulas.append((line, column))
    return _Sheet(sheet, cells, formulas)


def _choose_sheet(book: Any, sheet: str | None) -> str:
    if sheet is not None:
        if sheet not in [worksheet.title for worksheet in book.worksheets]:
            raise ValueError(f"There is no sheet {sheet!r}. {suggestion(sheet, book.sheetnames)}")
        return sheet
    sizes = {
        worksheet.title: _size_of_table(worksheet)
        for worksheet in book.worksheets
        if worksheet.sheet_state == "visible"
    }
    if not sizes:
        raise ValueError("The workbook has no visible sheet with cells. Give sheet=.")
    largest, *smaller = sorted(sizes, key=lambda title: -sizes[title])
    unread = [title for title in smaller if sizes[title] > 0]
    if unread:
        warn(f"Sheet {largest!r} is read, and {listing(unread)} is not. To choose, give sheet=.")
    return largest


def _size_of_table(sheet: Any) -> int:
    """Count the short cells in the first rows that have several. Notes have few, or long ones."""
    sheet.reset_dimensions()
    size = 0
    for row in islice(sheet.iter_rows(values_only=True), _ROWS_TO_JUDGE_BY):
        n_short = sum(len(str(cell)) < 40 for cell in row if cell is not None)
        if n_short > 1:
            size += n_short
    return size


def _value(cell: Any) -> Any:
    value = "" if cell.value is None else cell.value
    if isinstance(value, str | bool):
        return str(value).strip()
    if isinstance(value, int) and re.fullmatch("00+", cell.number_format):
        return str(value).zfill(len(cell.number_format))  # An ID such as 007.
    return value


def write_workbook(frame: Table, path: Path) -> None:
    """Write a frame to one sheet, with every text as text and never as a formula."""
    openpyxl = require("openpyxl", "io")
    if len(frame) >= _MAX_ROWS or frame.shape[1] > _MAX_COLUMNS:
        raise ValueError(
            f"The long table has {len(frame):,} rows and {frame.shape[1]:,} columns, more than a "
            "sheet holds. Write .csv, .sav or .dta."
        )
    columns = [[str(name), *_plain_values(name, column)] for name, column in frame.items()]
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("imputations")

    def as_text(value: str) -> Any:
        cell = openpyxl.cell.WriteOnlyCell(sheet, value)
        cell.data_type = "s"
        cell.quotePrefix = value.startswith(("=", "+", "-", "@"))
        return cell

    try:
        for row in zip(*columns, strict=True):
            sheet.append([as_text(value) if isinstance(value, str) else value for value in row])
        book.save(path)
    finally:  # Else its unfinished stream fails once more, when it is collected.
        for _ in range(2):
            with suppress(Exception):
                sheet.close()


def _plain_values(name: object, column: Column) -> list[Any]:
    values = column.astype(object).where(column.notna(), None).tolist()
    for text in {str(name), *(value for value in values if isinstance(value, str))}:
        if len(text) > _MAX_TEXT or _CONTROL_CHARACTERS.search(text):
            raise ValueError(
                f"Column {name!r} holds a control character or over {_MAX_TEXT:,} characters in "
                "one cell, which a workbook cannot store. Write .csv."
            )
    return [str(value) if _must_be_text(value) else value for value in values]


def _must_be_text(value: Any) -> bool:
    # A workbook has no time zones, intervals or periods, and keeps only 15 digits of a number.
    return (
        bool(getattr(value, "tzinfo", None))
        or (isinstance(value, int) and abs(value) >= 10**15)
        or type(value).__name__ in ("Interval", "Period")
    )
