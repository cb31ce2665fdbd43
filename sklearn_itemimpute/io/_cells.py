"""Turn the cells of a text file or a sheet into typed columns."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import Table, is_null, is_number, listing, require, warn
from sklearn_itemimpute.codebook import ColumnRules
from sklearn_itemimpute.io._grid import NO_ANSWER

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]\d+)?|[+-]?\d\.\d+[eE]\d+", re.ASCII)
_NUMERAL = re.compile(r"[+\-\u2212]?[\d.,]*\d", re.ASCII)
# Leading zeros, phone numbers and very long digits would not survive as numbers.
_IDENTIFIER = re.compile(r"0\d+|\+\d{6,}|\d{16,}")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+([.,]\d+)?") for mark in ".,"}
# The typographic minus, and the full-width forms of East Asian keyboards.
_TO_ASCII = {0x2212: "-"} | {code + 0xFEE0: chr(code) for code in b"+,-.0123456789"}
_SPACED = re.compile(r"[+-]?[1-9]\d{0,2}([\u00a0\u2009\u202f]\d{3})+([.,]\d+)?", re.ASCII)
_OTHER_MARK = {".": ",", ",": "."}
# In characters. A longer number may overflow a float.
_LONGEST_NUMBER = 300
_MAX_LABELS = 50
# Up to so many cells with the other decimal mark, for each with a column's own, are slips.
_SLIPS = 0.25


def type_columns(
    columns: Mapping[str, Sequence[Any]],
    rules: Mapping[Any, ColumnRules],
    decimal: str | None,
    *,
    is_long: bool,
    semicolons: bool,
    ticked: Collection[Any],
) -> dict[str, Any]:
    """Return a pandas Series per column. ``rules`` has the codebook's items and covariates.

    In the ``ticked`` columns, a comma separates ticked boxes. A file that ``is_long`` was written
    by a program, so whatever it spells differently is different.
    """
    pandas = require("pandas", "io")
    counts = {name: Counter(cells) for name, cells in columns.items()}
    not_ticked = {name: cells for name, cells in counts.items() if name not in ticked}
    if decimal is None:
        marks = _decimal_marks(not_ticked, semicolons)
    else:
        marks = dict.fromkeys(not_ticked, decimal)
    meanings = {}
    for name in columns:
        mark = "." if name in ticked else marks[name]
        grouped = decimal is not None and name not in ticked
        meanings[name] = _meanings(counts[name], rules.get(name), mark, grouped=grouped)
        is_nominal = name in rules and rules[name].nominal and not rules[name].categories
        if is_long or is_nominal:
            meanings[name] = _with_labels_apart(meanings[name])
    if not is_long:
        _unify_case(meanings, counts, rules)
    ambiguous = [name for name in columns if _holds_na_text(meanings[name], rules.get(name))]
    if ambiguous:
        warn(
            f"Text column {listing(ambiguous)} holds NA or the like, which is kept as an answer. "
            "If it means no answer, list it in Codebook(missing=...)."
        )
    typed = {}
    for name, cells in columns.items():
        meaning = meanings[name]
        typed[name] = pandas.Series([meaning[cell] for cell in cells], dtype=_dtype(meaning))
    return typed


def count_na_cells(columns: Mapping[str, Sequence[Any]], frame: Table) -> dict[str, int]:
    """Return, for each column in which NA was read as a blank, the number of those cells."""
    counts = {name: cells.count("NA") for name, cells in columns.items()}
    return {name: n for name, n in counts.items() if n and "NA" not in frame[name].tolist()}


def parse_number(cell: Any, decimal: str = ".", *, grouped: bool = False) -> int | float | None:
    """Return the number in a cell, or None. With ``grouped``, thousands may be marked."""
    if not isinstance(cell, str):
        return cell if is_number(cell) and not isinstance(cell, bool) else None
    text = _plain_numeral(cell)
    thousands = _OTHER_MARK[decimal]
    if grouped and _GROUPED[thousands].fullmatch(text):
        text = text.replace(thousands, "")
    if thousands in text:
        return None
    text = text.replace(",", ".")
    if not _PLAIN.fullmatch(text) or len(text) > _LONGEST_NUMBER:
        return None
    return int(text) if text.lstrip("+-").isdigit() else float(text)


def _plain_numeral(text: str) -> str:
    """Return a text in ASCII's digits and signs, without any no-break spaces between thousands."""
    text = text.translate(_TO_ASCII)
    return "".join(text.split()) if _SPACED.fullmatch(text) else text


def _decimal_marks(counts: Mapping[str, Counter[Any]], semicolons: bool) -> dict[str, str]:
    """Return each column's decimal mark, refusing numbers such as 1,234 that may be either."""
    numerals = {name: _numerals(cells) for name, cells in counts.items()}
    in_file = [text for texts in numerals.values() for text in texts]
    uses_commas = _proves_mark(",", in_file)
    if not uses_commas and semicolons and not _proves_mark(".", in_file):
        # Semicolons go with decimal commas, so the point in 1.234 may group thousands.
        uses_commas = any("." in text for text in in_file)
    marks = {}
    for name, texts in numerals.items():
        marks[name] = "," if uses_commas else "."
        # How many cells are numbers only with each mark.
        n_proofs = {
            mark: sum(counts[name][text] for text in texts if _proves_mark(mark, [text]))
            for mark in ".,"
        }
        if n_proofs["."]:
            marks[name] = max(".,", key=n_proofs.__getitem__)
        odd = [text for text in texts if parse_number(text, marks[name]) is None]
        if not odd:
            continue
        are_slips = 0 < n_proofs[_OTHER_MARK[marks[name]]] <= _SLIPS * n_proofs[marks[name]]
        if not are_slips:
            raise ValueError(
                f"Column {name!r} holds {odd[0]!r}, which could have a decimal point or a "
                "decimal comma. Give decimal='.' or decimal=','."
            )
        warn(
            f"Column {name!r} holds {listing(odd, 3)}, with another decimal mark than the rest. It "
            "is kept as text. Correct it, or list it in Codebook(missing=...)."
        )
    return marks


def _numerals(cells: Iterable[Any]) -> list[str]:
    """Return a column's texts that are written like numbers, or none if it is a text column."""
    texts = [cell for cell in cells if isinstance(cell, str) and cell.casefold() not in NO_ANSWER]
    numerals = [text for text in texts if _NUMERAL.fullmatch(_plain_numeral(text))]
    if len(numerals) <= len(texts) / 2:
        return []
    for text in numerals:
        # Dates such as 1.2.2020 and lists such as 1,2,3 are text whatever the mark.
        if all(parse_number(text, mark, grouped=True) is None for mark in ".,"):
            return []
    return numerals


def _proves_mark(mark: str, texts: list[str]) -> bool:
    """Say whether some text is a number only with this decimal mark, as 1,5 is with a comma."""
    return any(
        mark in text
        and parse_number(text, mark) is not None
        and parse_number(text, _OTHER_MARK[mark], grouped=True) is None
        for text in texts
    )


def _meanings(
    counts: Counter[Any], rules: ColumnRules | None, decimal: str, *, grouped: bool
) -> dict[Any, Any]:
    """Return the value of each distinct cell; NaN for no answer."""
    declared = [*(rules.categories or ()), *rules.not_applicable] if rules else []
    labels = _codebook_labels(counts, rules, declared) if rules else {}
    blanks = {
        cell
        for cell in counts
        if str(cell).casefold() in NO_ANSWER and labels.get(cell) not in declared
    }
    others = {cell: n for cell, n in counts.items() if cell not in blanks and cell not in labels}
    parsed = _parsed_cells(others, rules, decimal, grouped=grouped)
    if parsed is None and not (rules and rules.categories):
        # In a text column, NA and the like may be answers.
        blanks &= {""}
    values = labels | (parsed or {})
    return {cell: np.nan if cell in blanks else values.get(cell, cell) for cell in counts}


def _with_labels_apart(meaning: dict[Any, Any]) -> dict[Any, Any]:
    """Keep a column's texts as they are if two of them, such as 1.1 and 1.10, are one number."""
    numerals = [
        cell
        for cell, value in meaning.items()
        if isinstance(cell, str) and is_number(value) and not is_null(value)
    ]
    # A spreadsheet may write one whole number as 1 and as 1.0, and True as TRUE.
    spellings = {re.sub(r"\.0$", "", cell.casefold()) for cell in numerals}
    if len({meaning[cell] for cell in numerals}) == len(spellings):
        return meaning
    return meaning | {cell: cell for cell in numerals}


def _codebook_labels(
    cells: Iterable[Any], rules: ColumnRules, declared: list[Any]
) -> dict[str, str]:
    """Return the codebook's spelling of each cell that looks like one of its labels or codes."""
    spelling = {
        _folded(label): label for label in [*declared, *rules.missing] if isinstance(label, str)
    }
    labels = {}
    for cell in cells:
        if isinstance(cell, str) and _folded(cell) in spelling:
            labels[cell] = cell if cell in declared else spelling[_folded(cell)]
    inexact = [cell for cell, label in labels.items() if cell.casefold() != label.casefold()]
    if inexact and not rules.categories:
        cell = inexact[0]
        warn(
            f"In column {rules.name!r}, {cell!r} is read as the code {labels[cell]!r}. If "
            "it is an answer, list the column's answers in categories=."
        )
    return labels


def _parsed_cells(
    counts: Mapping[Any, int], rules: ColumnRules | None, decimal: str, *, grouped: bool
) -> dict[Any, Any] | None:
    """Return the truth values or the numbers that cells hold, or None if they are to stay text."""
    if counts and all(str(cell).casefold() in ("true", "false") for cell in counts):
        return {cell: str(cell).casefold() == "true" for cell in counts}
    numbers = {}
    for cell in counts:
        number = parse_number(cell, decimal, grouped=grouped)
        if number is not None:
            numbers[cell] = number
    n_numbers = sum(counts[cell] for cell in numbers)
    if n_numbers < sum(counts.values()) / 2:
        return None
    if rules is not None and rules.is_item:
        return numbers
    # Where 1.1 and 1.10 both occur they are codes, unless the codebook has a use for numbers.
    fractions = [number for number in numbers.values() if number % 1]
    if len(set(fractions)) < len(fractions) and (rules is None or rules.nominal):
        return None
    if any(_IDENTIFIER.fullmatch(cell) for cell in numbers if isinstance(cell, str)):
        return None
    return numbers


def _unify_case(
    meanings: dict[str, dict[Any, Any]],
    counts: Mapping[str, Counter[Any]],
    rules: Mapping[Any, ColumnRules],
) -> None:
    """Give labels that look alike the spelling that is commonest in the file."""
    spellings: dict[str, Counter[str]] = {}
    inconsistent = {}
    for name, meaning in meanings.items():
        labels = [
            cell for cell, value in meaning.items() if isinstance(value, str) and value == cell
        ]
        n_distinct = len({_folded(label) for label in labels})
        n_cells = sum(counts[name][label] for label in labels)
        # Labels are few and recur, unlike free text.
        are_labels = n_distinct <= min(_MAX_LABELS, 0.8 * n_cells)
        needs_spelling = not rules or (name in rules and not rules[name].categories)
        if are_labels and needs_spelling:
            for label in labels:
                spellings.setdefault(_folded(label), Counter())[label] += counts[name][label]
            if n_distinct < len(labels):
                inconsistent[name] = labels
    changed = {}
    for name, labels in inconsistent.items():
        for label in labels:
            commonest, _ = spellings[_folded(label)].most_common(1)[0]
            meanings[name][label] = commonest
            if commonest != label:
                changed[name] = f"{label!r} is read as {commonest!r}"
    if changed:
        warn(
            f"Column {listing(changed)} spells a label in more than one way: "
            f"{next(iter(changed.values()))}. If they differ, list both in categories=."
        )


def _folded(label: str) -> str:
    """Return a label without its letter case, its Unicode form, and a word's final full stop."""
    folded = unicodedata.normalize("NFKC", label).casefold()
    return re.sub(r"(?<=[^\W\d])\.$", "", folded)


def _holds_na_text(meaning: dict[Any, Any], rules: ColumnRules | None) -> bool:
    explained = [*(rules.categories or ()), *rules.not_applicable, *rules.missing] if rules else []
    return len(meaning) <= _MAX_LABELS and any(
        isinstance(value, str) and value.casefold() in NO_ANSWER and value not in explained
        for value in meaning.values()
    )


def _dtype(meaning: dict[Any, Any]) -> Any:
    """Return the dtype for a column's values, or None to let pandas choose."""
    values = [value for value in meaning.values() if not is_null(value)]
    kinds = set(map(type, values))
    has_missing = len(values) < len(meaning)
    if kinds == {bool}:
        return "boolean"
    if kinds == {int} and not has_missing and max(map(abs, values)) < 2**63:
        return np.int64
    if kinds <= {int, float}:
        return float
    return None if kinds in ({str}, {datetime}) else object
