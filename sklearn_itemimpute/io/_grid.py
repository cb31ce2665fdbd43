"""Find the header and the people in the rows of a text file or a sheet."""

import re
from collections import Counter
from itertools import zip_longest
from typing import Any, NamedTuple

from sklearn_itemimpute._utils import listing, warn

NO_ANSWER = frozenset(["", ".", "na", "n/a", "#n/a", "nan", "null", "#null!", "<na>"])
_WHOLE_QUESTION = frozenset(["Response", "Open-Ended Response"])
_IMPORT_ID = re.compile("[\"']ImportId[\"']")
_NUMBER = re.compile(r"[+-]?\d+([.,]\d+)?")
_SUMMARY = re.compile(r"((grand )?totals?|sum|mean|average|median|sd|count):?", re.IGNORECASE)


class Row(NamedTuple):
    """A line's number in the file, and its trimmed cells; an empty one is ""."""

    line: int
    cells: list[Any]

    @property
    def n_filled(self) -> int:
        """The number of cells that are not empty."""
        return len(self.cells) - self.cells.count("")


class Grid(NamedTuple):
    """The cells of each named column, and the question texts of a Qualtrics export."""

    columns: dict[str, tuple[Any, ...]]
    questions: dict[str, str]


def find_table(rows: list[Row], header_row: int | None) -> Grid:
    """Drop titles, extra header rows and blank rows, refusing whatever is ambiguous."""
    rows = [row for row in rows if row.n_filled or len(row.cells) > 1]
    last_lines = []
    while rows and not rows[-1].n_filled:
        last_lines.append(rows.pop().line)
    header, questions, body = _split_header(rows[_header_index(rows, header_row) :])
    body = _drop_spacers(body)
    if not body:
        raise ValueError(f"There are no rows below the header on line {header.line}.")
    _refuse_totals(body)
    if last_lines and not _has_ids(body):
        warn(
            f"The last {len(last_lines)} line(s), from line {last_lines[-1]}, are empty and are "
            "skipped. If they are people without answers, give every row an ID."
        )

    names = [str(cell) for cell in header.cells]
    last_named = max(number for number, name in enumerate(names, start=1) if name)
    width = max(last_named, _last_filled(body, names))
    names = _made_unique(_padded(names, width))
    _refuse_odd_rows(body, header, width)
    cells = zip(*(_padded(row.cells, width) for row in body), strict=True)
    columns = _name_columns(names, list(cells), header.line)
    _refuse_second_header(columns, body[0].line)
    texts = {name: str(text) for name, text in zip(names, questions, strict=False) if name}
    return Grid(columns, texts)


def _split_header(rows: list[Row]) -> tuple[Row, list[Any], list[Row]]:
    """Return the row of names, any question texts, and the rows below all header rows."""
    header, *body = rows
    # Qualtrics puts the question texts, and then a row of import IDs, below the names.
    if len(body) > 1 and _holds_import_ids(body[1]):
        return header, body[0].cells, body[2:]
    if body and _holds_import_ids(body[0]):
        return header, [], body[1:]
    if len(body) > 1 and _continues(header, body[0]):
        return _joined(header, body[0]), [], body[1:]
    if len(body) > 1 and _is_older_qualtrics(header, body[0]):
        return header, body[0].cells, body[1:]
    return header, [], body


def _holds_import_ids(row: Row) -> bool:
    return any(_IMPORT_ID.search(str(cell)) for cell in row.cells)


def _padded(cells: list[Any], width: int) -> list[Any]:
    """Return exactly ``width`` cells, adding empty ones or cutting the last."""
    return (cells + [""] * width)[:width]


def _refuse_odd_rows(body: list[Row], header: Row, width: int) -> None:
    for row in body:
        if row.n_filled and len(row.cells) < width:
            raise ValueError(
                f"Line {row.line} has {len(row.cells)} fields, but the header has {width}. "
                "Complete it, or delete it if it is a note. If many lines lack their last "
                "separators, a spreadsheet program adds them on saving."
            )
        if row.cells[:width] == header.cells[:width]:
            raise ValueError(f"Line {row.line} repeats the header. Delete it.")


def _is_older_qualtrics(header: Row, second: Row) -> bool:
    """Say whether the second line holds the labels of the first's names."""
    below = {re.sub(r"\W", "", str(cell)).casefold() for cell in second.cells}
    usual = {"responseid", "responseset", "startdate", "enddate", "finished", "ipaddress"}
    return len(below & usual) > 1 and second.cells != header.cells


def _continues(header: Row, second: Row) -> bool:
    """Say whether the second line names the parts of the first's questions (SurveyMonkey)."""
    pairs = list(zip(header.cells, second.cells, strict=False))
    under_blanks = [part for question, part in pairs if question == "" and part != ""]
    if not pairs:
        return False
    first_name, below_first = pairs[0]
    if first_name == "":
        return False
    # The first column is an ID with nothing or its own name below it, or else a question.
    expected_below = ("", first_name, *_WHOLE_QUESTION) if under_blanks else ("",)
    if below_first not in expected_below:
        return False
    if _WHOLE_QUESTION.intersection(second.cells):
        return True
    return len(under_blanks) > 1 and not all(map(_is_number, under_blanks))


def _joined(header: Row, second: Row) -> Row:
    """Return one header of both rows. A question holds for the blank cells to its right."""
    names = []
    question = ""
    for above, part in zip_longest(header.cells, second.cells, fillvalue=""):
        question = above or question
        names.append(above if part in ("", above, *_WHOLE_QUESTION) else f"{question} - {part}")
    return Row(header.line, names)


def _header_index(rows: list[Row], header_row: int | None) -> int:
    if not rows:
        raise ValueError("The file is empty.")
    if header_row is not None:
        for index, row in enumerate(rows):
            if row.line == header_row and row.n_filled:
                return index
        raise ValueError(f"header_row={header_row} is not a line with text. Lines count from 1.")
    width = max(row.n_filled for row in rows[:100])
    if rows[1:] and _continues(rows[0], rows[1]):
        return 0
    index = next(
        index for index, row in enumerate(rows) if row.n_filled > width / 2 or row.n_filled == width
    )
    header = rows[index]
    numbers = [str(cell) for cell in header.cells if _is_number(cell)]
    if len(numbers) > header.n_filled / 2 and not _count_up(numbers):
        raise ValueError(
            f"Line {header.line} should name the columns, but holds mostly numbers. Add a header, "
            "or give its line as header_row=."
        )
    titles = [row for row in rows[:index] if row.n_filled]
    if titles:
        warn(
            f"Line {titles[0].line} is taken for a title, and line {header.line} for the header. "
            "If that is wrong, give header_row=."
        )
    return index


def _count_up(numbers: list[str]) -> bool:
    """Say whether they are three or more numbers in a row from 0 or 1, as names may be."""
    sequence = [str(number) for number in range(len(numbers) + 1)]
    return len(numbers) > 2 and numbers in (sequence[:-1], sequence[1:])


def _last_filled(body: list[Row], names: list[str]) -> int:
    """Return how many columns hold data, refusing a row that runs past the header."""
    named = len(names)
    last = 0
    for row in body:
        if len(row.cells) > named and any(cell != "" for cell in row.cells[named:]):
            raise ValueError(
                f"Line {row.line} has {len(row.cells)} fields, but the header has {named}. Name "
                "every column, row names too, and quote any cell that holds the separator."
            )
        for position in range(last, len(row.cells)):
            if row.cells[position] != "":
                last = position + 1
    return last


def _has_ids(body: list[Row]) -> bool:
    """Say whether some column is filled in every row, and mostly differs between them."""
    columns = zip(*(row.cells for row in body), strict=False)
    return any("" not in column and len(set(column)) > len(column) / 2 for column in columns)


def _drop_spacers(body: list[Row]) -> list[Row]:
    """Drop rows of bare separators, unless they may be people who answered nothing."""
    people = [row for row in body if row.n_filled]
    blank = [row.line for row in body if not row.n_filled]
    if not blank:
        return body
    # Where everyone has, say, an ID, a row without one is not a person.
    columns = zip(*(row.cells for row in people), strict=False)
    if any("" not in column for column in columns):
        warn(f"Line {listing(blank, 5)} is empty and is skipped. Give it an ID if it is a person.")
        return people
    warn(
        f"Line {listing(blank, 5)} is empty and is read as a person without answers. "
        "Delete it if it is not."
    )
    return body


def _made_unique(names: list[str]) -> list[str]:
    taken = set(names)
    counts = Counter[str]()
    unique = []
    for name in names:
        counts[name] += 1
        if not name or counts[name] == 1:
            unique.append(name)
            continue
        while f"{name} ({counts[name]})" in taken:
            counts[name] += 1
        unique.append(f"{name} ({counts[name]})")
    renamed = [new for old, new in zip(names, unique, strict=True) if old != new]
    if renamed:
        warn(f"The header repeats a name, so a later column is read as {listing(renamed, 5)}.")
    return unique


def _name_columns(
    names: list[str], cells: list[tuple[Any, ...]], line: int
) -> dict[str, tuple[Any, ...]]:
    columns = {}
    for position, (name, column) in enumerate(zip(names, cells, strict=True)):
        has_data = any(cell != "" for cell in column)
        # R and pandas write the row names in a first column without a name.
        if has_data and not name and (position > 0 or "row" in names):
            raise ValueError(
                f"Column {position + 1} has values but no name on line {line}. Name it, or give "
                "the line of the header as header_row=."
            )
        if name or has_data:
            columns[name or "row"] = column
    return columns


def _refuse_second_header(columns: dict[str, tuple[Any, ...]], line: int) -> None:
    """Refuse a first row whose cells are unlike the numbers or the few labels below them."""
    n_compared = 0
    text = []
    for column in columns.values():
        first = column[0]
        below = [cell for cell in column[1:200] if cell != ""]
        if first == "" or not below:
            continue
        if all(map(_is_number, below)) or len(set(below)) <= len(below) / 3:
            n_compared += 1
            is_answer = first in below or _is_number(first) or str(first).casefold() in NO_ANSWER
            if not is_answer:
                text.append(first)
    if len(text) > max(n_compared / 2, 1):
        raise ValueError(
            f"Line {line} holds text ({listing(text, 2)}) unlike the answers below, like a second "
            "header. Delete one of the two, or give the line of the names as header_row=."
        )


def _refuse_totals(body: list[Row]) -> None:
    for row in body[-3:]:
        first = next((str(cell) for cell in row.cells if cell != ""), "")
        is_alone = sum(first in other.cells for other in body[-200:]) == 1
        if _SUMMARY.fullmatch(first) and is_alone and any(map(_is_number, row.cells)):
            raise ValueError(
                f"Line {row.line} begins {first!r}, like a summary and not a person. Delete it."
            )


def _is_number(cell: Any) -> bool:
    return isinstance(cell, int | float) or bool(_NUMBER.fullmatch(str(cell)))
