"""Read a survey file of any supported format."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Literal

from sklearn_itemimpute._utils import Table, check_choice, listing, require, warn
from sklearn_itemimpute.codebook import (
    Codebook,
    ColumnRules,
    alternatives_of,
    check_codebook,
    expand_patterns,
    resolve_layout,
)
from sklearn_itemimpute.io._cells import count_na_cells, type_columns
from sklearn_itemimpute.io._delimited import read_delimited
from sklearn_itemimpute.io._grid import Grid, find_table
from sklearn_itemimpute.io._labelled import SharedLabels, blank_user_missing, read_labelled
from sklearn_itemimpute.io._limits import check_bytes
from sklearn_itemimpute.io._workbook import read_workbook
from sklearn_itemimpute.multiple import INDEX_COLUMNS

_TEXT = (".csv", ".tsv", ".tab", ".txt", ".dat", "")
_WORKBOOKS = (".xlsx", ".xlsm")
_LABELLED = (".sav", ".zsav", ".dta")


def read_survey(
    path: str | PathLike[str],
    codebook: Codebook | str | PathLike[str] | None = None,
    *,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    header_row: int | None = None,
    sheet: str | None = None,
) -> Any:
    r"""Read a CSV or TSV file, a Qualtrics export, or an .xlsx, .sav or .dta file.

    Anything ambiguous in the file gets a warning or an error, which names the option that settles
    it. Files may have 256 MiB, and a workbook may unpack to that.

    Parameters
    ----------
    path : path
        Its extension gives the format.
    codebook : Codebook or path of a TOML file, default=None
        It is checked against the columns. Its labels match in any letter case, and its
        not-applicable codes are kept where they would otherwise be read as missing.
    encoding : str, default=None
        By default UTF-8, UTF-16 or Windows-1252.
    separator : str, default=None
        By default a comma, semicolon, tab or bar.
    decimal : {".", ","}, default=None
        If given, the other mark may group thousands.
    header_row : int, default=None
        The line with the column names, counted from 1.
    sheet : str, default=None
        By default the one with the largest table.

    Returns
    -------
    pandas.DataFrame
        SPSS and Stata files give their codes, with NaN for their missing codes. Its ``attrs``
        hold ``"column_labels"``, ``"value_labels"`` and ``"missing_ranges"``, where
        :func:`write_imputations` finds them.

    See Also
    --------
    write_imputations : Write the completed tables to one file.
    sklearn_itemimpute.guess_codebook : Work out a codebook from the table.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from sklearn_itemimpute.io import read_survey
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "survey.csv")
    ...     _ = path.write_text("id;q1;q2\n007;4;2,5\n008;NA;3\n")
    ...     read_survey(path)
        id   q1   q2
    0  007  4.0  2.5
    1  008  NaN  3.0
    """
    require("pandas", "io")
    path = Path(path)
    if isinstance(codebook, str | PathLike):
        book = Codebook.from_toml(codebook)
    else:
        book = check_codebook(codebook)
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}. Check the name and the folder.")
    check_bytes(path.stat().st_size, f"{path.name} has")
    suffix = path.suffix.lower()
    if sheet is not None and suffix not in _WORKBOOKS:
        raise ValueError(f"sheet= is for workbooks, and {path.name} is not one. Leave it out.")
    if suffix in _LABELLED:
        frame = read_labelled(path, encoding)
        blank_user_missing(frame, _rules(book, list(frame.columns)))
    elif suffix in _WORKBOOKS:
        frame = _build_frame(find_table(read_workbook(path, sheet), header_row), book, decimal)
    elif suffix in _TEXT:
        rows, separator = read_delimited(path, encoding, separator)
        frame = _build_frame(find_table(rows, header_row), book, decimal, separator)
    else:
        raise ValueError(f"Cannot read {suffix} files. Save it as .csv, .tsv, .xlsx, .sav or .dta.")
    frame.attrs["source"] = str(path.resolve())
    return frame


def _rules(codebook: Codebook, names: Sequence[str]) -> dict[Any, ColumnRules]:
    if codebook == Codebook():
        return {}
    layout = resolve_layout(codebook, names)
    # An ID is an item by default, which is no reason to read 007 as 7.
    named = codebook.items is not None or codebook.scales is not None
    return {
        rules.name: replace(rules, is_item=rules.is_item and named)
        for rules in layout.items + layout.covariates
    }


def _build_frame(grid: Grid, codebook: Codebook, decimal: str | None, separator: str = "") -> Table:
    columns = dict(grid.columns)
    # A long file of imputations has the index columns of one of the styles.
    index = next((names for names in INDEX_COLUMNS.values() if names[0] in columns), ())
    if index == INDEX_COLUMNS["mice"]:
        _blank_na_written_for_r(columns)
    names = [name for name in columns if name not in index]
    # Qualtrics writes decimal points, and "1,2" for two ticked boxes.
    mark = "." if decimal is None and grid.questions else decimal
    typed = type_columns(
        columns,
        _rules(codebook, names),
        mark,
        is_long=bool(index),
        semicolons=separator == ";",
        ticked=_ticked_columns(codebook, names),
    )
    frame = require("pandas", "io").DataFrame(typed)
    if grid.questions:
        frame.attrs["column_labels"] = SharedLabels(grid.questions)
    n_na_cells = count_na_cells(columns, frame)
    if n_na_cells:  # In a survey tool's export, NA may mean not applicable.
        frame.attrs["n_na_cells"] = SharedLabels(n_na_cells)
    if separator != ";" and decimal is None:
        _warn_of_decimal_commas(grid, frame)
    return frame


def _ticked_columns(codebook: Codebook, names: Sequence[str]) -> list[Any]:
    """Return the filter questions whose cells the skip rules read as lists of ticked boxes."""
    skip_rules = expand_patterns(codebook, names).applies_if or {}
    ticked = []
    for rule in skip_rules.values():
        for alternative in alternatives_of(rule):
            for question, tests in alternative.items():
                if isinstance(tests, Mapping) and ("ticked" in tests or "not_ticked" in tests):
                    ticked.append(question)
    return ticked


def _blank_na_written_for_r(columns: dict[str, tuple[Any, ...]]) -> None:
    """In a long file, NA means missing in a text column where an imputation has replaced it."""
    is_original = [str(block) == "0" for block in columns[".imp"]]
    people: Sequence[Any]
    if ".id" in columns:
        people = columns[".id"]
    else:
        n_people = max(sum(is_original), 1)
        people = [row % n_people for row in range(len(is_original))]
    for name, cells in columns.items():
        if "NA" not in cells:
            continue
        rows = list(zip(people, cells, is_original, strict=True))
        lacking = {person for person, cell, in_original in rows if in_original and cell == "NA"}
        if any(person in lacking and cell != "NA" for person, cell, _ in rows):
            columns[name] = tuple("" if cell == "NA" else cell for cell in cells)


def _warn_of_decimal_commas(grid: Grid, frame: Table) -> None:
    numeric = [name for name in grid.columns if frame[name].dtype.kind == "f"]
    names = [name for name in numeric if any("," in str(cell) for cell in set(grid.columns[name]))]
    if names:
        warn(
            f"Column {listing(names)} is read with decimal commas. "
            "If its cells are lists of ticked boxes, give decimal='.'."
        )
