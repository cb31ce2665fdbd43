"""Turn the cells of a text file or a sheet into typed columns."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import is_null, is_number, listing, require, warn
from sklearn_itemimpute.codebook import ColumnRules
from sklearn_itemimpute.io._grid import NO_ANSWER

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]\d+)?|[+-]?\d\.\d+[eE]\d+", re.ASCII)
_NUMERAL = re.compile(r"[+\-\u2212]?[\d.,]*\d", re.ASCII)
# Leading zeros, phone numbers and very long digits would not survive as numbers.
_IDENTIFIER = re.compile(r"0\d+|\+\d{6,}|\d{16,}")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+([.,]\d+)?") for mark in ".,"}
# The typographic minus, and the full-width forms of East Asian keyboards.
_TO_ASCII = {0x2212: "-"} | {code + 0xFEE0: chr(code) for code in b"+,-.0123456789"}
_MAX_LABELS = 50


def type_columns(
    columns: Mapping[str, Sequence[Any]],
    rules: Mapping[Any, ColumnRules],
    decimal: str | None,
    *,
    unify_case: bool,
    semicolons: bool,
    ticked: Collection[Any],
) -> dict[str, Any]:
    """Return a pandas Series per column. ``rules`` has the codebook's items and covariates.

    In the ``ticked`` columns, a comma separates ticked boxes.
    """
    pandas = require("pandas", "io")
    counts = {name: Counter(cells) for name, cells in columns.items()}
    others = {name: cells for name, cells in counts.items() if name not in ticked}
    marks = dict.fromkeys(columns, ".") | (
        _decimal_marks(others, semicolons) if decimal is None else dict.fromkeys(others, decimal)
    )
    meanings = {
        name: _meanings(
            counts[name],
            rules.get(name),
            marks[name],
            grouped=decimal is not None and name not in ticked,
        )
        for name in columns
    }
    if unify_case:
        _unify_case(meanings, counts, rules)
    if ambiguous := [
        name for name, each in meanings.items() if _holds_na_text(each, rules.get(name))
    ]:
        warn(
            f"Text column {listing(ambiguous)} holds NA or the like, which is kept as an answer. "
            "If it means no answer, list it in Codebook(missing=...)."
        )
    return {
        name: pandas.Series([meanings[name][cell] for cell in cells], dtype=_dtype(meanings[name]))
        for name, cells in columns.items()
    }


def parse_number(cell: Any, decimal: str = ".", *, grouped: bool = False) -> int | float | None:
    """Return the number in a cell, or None. With ``grouped``, thousands may be marked."""
    if not isinstance(cell, str):
        return cell if is_number(cell) and not isinstance(cell, bool) else None
    text, other = cell.translate(_TO_ASCII), "," if decimal == "." else "."
    if grouped and _GROUPED[other].fullmatch(text):
        text = text.replace(other, "")
    if other in text or not _PLAIN.fullmatch(text := text.replace(",", ".")) or len(text) > 300:
        return None
    return int(text) if text.lstrip("+-").isdigit() else float(text)


def _decimal_marks(counts: Mapping[str, Counter[Any]], semicolons: bool) -> dict[str, str]:
    """Return each column's decimal mark, refusing numbers such as 1,234 that may be either."""
    numerals = {}
    for name, cells in counts.items():
        texts = [
            cell for cell in cells if isinstance(cell, str) and cell.casefold() not in NO_ANSWER
        ]
        found = [text for text in texts if _NUMERAL.fullmatch(text)]
        # Dates such as 1.2.2020 and lists such as 1,2,3 are text whatever the mark.
        readable = all(
            any(parse_number(x, mark, grouped=True) is not None for mark in ".,") for x in found
        )
        numerals[name] = found if readable and len(found) > len(texts) / 2 else []

    def shows(mark: str, texts: list[str]) -> bool:
        other = "," if mark == "." else "."
        return any(
            mark in x
            and parse_number(x, mark) is not None
            and parse_number(x, other, grouped=True) is None
            for x in texts
        )

    commas, points = (any(shows(mark, texts) for texts in numerals.values()) for mark in ",.")
    commas = commas or (
        semicolons and not points and any("." in x for t in numerals.values() for x in t)
    )
    marks = {}
    for name, texts in numerals.items():
        marks[name] = "," if commas and not shows(".", texts) else "."
        if ambiguous := [text for text in texts if parse_number(text, marks[name]) is None]:
            raise ValueError(
                f"Column {name!r} holds {ambiguous[0]!r}, which could have a decimal point or a "
                "decimal comma. Give decimal='.' or decimal=','."
            )
    return marks


def _meanings(
    counts: Counter[Any], rules: ColumnRules | None, decimal: str, *, grouped: bool
) -> dict[Any, Any]:
    """Return the value of each distinct cell; NaN for no answer."""
    declared = [*(rules.categories or ()), *rules.not_applicable] if rules else []
    spelling = {
        _folded(label): label
        for label in [*declared, *(rules.missing if rules else ())]
        if isinstance(label, str)
    }
    known = {
        cell: cell if cell in declared else spelling[_folded(cell)]
        for cell in counts
        if isinstance(cell, str) and _folded(cell) in spelling
    }
    loose = [x for x, label in known.items() if x.casefold() != label.casefold()]
    if loose and rules and not rules.categories:
        warn(
            f"In column {rules.name!r}, {loose[0]!r} is read as the code {known[loose[0]]!r}. If "
            "it is an answer, list the column's answers in categories=."
        )
    blanks = {
        cell
        for cell in counts
        if str(cell).casefold() in NO_ANSWER and known.get(cell) not in declared
    }
    others = [cell for cell in counts if cell not in blanks and cell not in known]
    numbers = {
        cell: n
        for cell in others
        if (n := parse_number(cell, decimal, grouped=grouped)) is not None
    }
    flags = {
        cell: str(cell).casefold() == "true"
        for cell in others
        if str(cell).casefold() in ("true", "false")
    }

    is_item = rules is not None and rules.is_item
    # Where 1.1 and 1.10 both occur they are codes, unless the codebook has a use for numbers.
    fractions = [number for number in numbers.values() if number % 1]
    would_change = (
        len(set(fractions)) < len(fractions) and (rules is None or rules.nominal)
    ) or any(_IDENTIFIER.fullmatch(cell) for cell in numbers if isinstance(cell, str))
    mostly_numbers = (
        sum(counts[cell] for cell in numbers) >= sum(counts[cell] for cell in others) / 2
    )
    if flags and len(flags) == len(others):
        parsed: dict[Any, Any] = flags
    elif mostly_numbers and (is_item or not would_change):
        parsed = numbers
    else:
        parsed, blanks = {}, blanks if rules and rules.categories else blanks & {""}
    return {
        cell: np.nan if cell in blanks else parsed.get(cell, known.get(cell, cell))
        for cell in counts
    }


def _unify_case(
    meanings: dict[str, dict[Any, Any]],
    counts: Mapping[str, Counter[Any]],
    rules: Mapping[Any, ColumnRules],
) -> None:
    """Give labels that look alike the spelling that is commonest in the file."""
    spellings: dict[str, Counter[str]] = {}
    labelled = {}
    for name, meaning in meanings.items():
        labels = [
            cell for cell, value in meaning.items() if isinstance(value, str) and value == cell
        ]
        folded = {_folded(label) for label in labels}
        repeat = len(folded) <= min(_MAX_LABELS, 0.8 * sum(counts[name][label] for label in labels))
        if repeat and (not rules or (name in rules and not rules[name].categories)):
            labelled[name] = labels
            for label in labels:
                spellings.setdefault(_folded(label), Counter())[label] += counts[name][label]
    changed = {}
    for name, labels in labelled.items():
        if len({_folded(label) for label in labels}) < len(labels):
            for label in labels:
                meanings[name][label] = spellings[_folded(label)].most_common(1)[0][0]
                if meanings[name][label] != label:
                    changed[name] = f"{label!r} is read as {meanings[name][label]!r}"
    if changed:
        warn(
            f"Column {listing(changed)} spells a label in more than one way: "
            f"{next(iter(changed.values()))}. If they differ, list both in categories=."
        )


def _folded(label: str) -> str:
    """Return a label without its letter case, its Unicode form, and a word's final full stop."""
    return re.sub(r"(?<=[^\W\d])\.$", "", unicodedata.normalize("NFKC", label).casefold())


def _holds_na_text(meaning: dict[Any, Any], rules: ColumnRules | None) -> bool:
    explained = [*(rules.categories or ()), *rules.not_applicable, *rules.missing] if rules else []
    return len(meaning) <= _MAX_LABELS and any(
        isinstance(value, str) and value.casefold() in NO_ANSWER and value not in explained
        for value in meaning.values()
    )


def _dtype(meaning: dict[Any, Any]) -> Any:
    values = [value for value in meaning.values() if not is_null(value)]
    kinds, has_missing = set(map(type, values)), len(values) < len(meaning)
    if kinds == {bool}:
        return "boolean"
    if kinds == {int} and not has_missing and max(map(abs, values)) < 2**63:
        return np.int64
    if kinds <= {int, float}:
        return float
    return None if kinds in ({str}, {datetime}) else object
