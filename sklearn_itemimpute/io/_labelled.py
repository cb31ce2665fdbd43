"""Read SPSS and Stata files, with their labels.

What these formats cannot hold is noted at the end of the variable's label, and restored on
reading: ``{name: Q1 [a]}`` for a name that had to change, ``{ordered}`` or ``{unordered}`` for a
categorical stored as codes, ``{mixed}`` for numbers stored as text beside a text code, and
``{zone: Europe/Oslo}`` for times that are stored in UTC.
"""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import BoolArray, Table, plain_number, require
from sklearn_itemimpute.codebook import ColumnRules
from sklearn_itemimpute.io._cells import parse_number
from sklearn_itemimpute.io._dates import from_numbers, is_date_format
from sklearn_itemimpute.io._limits import check_cells
from sklearn_itemimpute.table import Column

_TAGS = re.compile(
    r"(?P<label>.*?) ?"
    r"(?:\{(?P<kind>ordered|unordered|mixed|zone: [^}]*)\})?"
    r"(?:\{name: (?P<name>.*)\})?",
    re.DOTALL,
)
_ATTRS = ("column_labels", "value_labels", "missing_ranges", "measures", "date_formats", "blanked")


class SharedLabels(dict[str, Any]):
    """Labels by column, for ``frame.attrs``, which pandas deep-copies in every operation."""

    def __deepcopy__(self, memo: Any) -> "SharedLabels":
        return self


def read_labelled(path: Path, encoding: str | None) -> Table:
    """Return the frame of codes, with its labels and missing ranges in ``attrs``."""
    is_stata = path.suffix.lower() == ".dta"
    suffix = ".dta" if is_stata else ".sav"
    raw, metadata = _read_raw(path, encoding, is_stata=is_stata)
    columns = {}
    attrs = {key: SharedLabels() for key in _ATTRS}
    for stored_name, column in raw.items():
        tags = _TAGS.fullmatch(metadata.column_names_to_labels.get(stored_name) or "")
        assert tags is not None  # Every part of the pattern is optional.
        name = tags["name"] or stored_name
        kind = tags["kind"] or ""
        value_labels = metadata.variable_value_labels.get(stored_name, {})
        missing_ranges = metadata.missing_ranges.get(stored_name, [])
        form = metadata.original_variable_types.get(stored_name) or ""
        measure = metadata.variable_measure.get(stored_name, "unknown")

        if column.dtype.kind not in "iufM":
            column = column.mask(column == "")
        if is_date_format(form, suffix):
            column = column.mask(_in_ranges(column, missing_ranges))
            column = from_numbers(name, column, form, suffix)
            if kind.startswith("zone: ") and column.dtype.kind == "M":
                column = column.dt.tz_localize("UTC").dt.tz_convert(kind.removeprefix("zone: "))
            attrs["date_formats"][name] = form
        elif kind in ("ordered", "unordered"):
            column = _as_categorical(column, value_labels, ordered=kind == "ordered")
        elif kind == "mixed":
            column = _as_numbers_and_text(column)
        elif value_labels:
            attrs["value_labels"][name] = {
                code if isinstance(code, str) else plain_number(code): text
                for code, text in value_labels.items()
            }
        columns[name] = column.infer_objects()
        attrs["missing_ranges"][name] = missing_ranges
        if measure != "unknown":
            attrs["measures"][name] = measure
        if tags["label"]:
            attrs["column_labels"][name] = tags["label"]
    frame = require("pandas", "io").DataFrame(columns)
    frame.attrs.update(attrs, file_label=metadata.file_label or "", n_rows=len(frame))
    return frame


def _read_raw(path: Path, encoding: str | None, *, is_stata: bool) -> tuple[Table, Any]:
    """Return the values as the file stores them, and pyreadstat's metadata."""
    pyreadstat = require("pyreadstat", "io")
    read = pyreadstat.read_dta if is_stata else pyreadstat.read_sav
    try:
        _, metadata = read(str(path), metadataonly=True, encoding=encoding)
        check_cells((metadata.number_rows or 0) * metadata.number_columns)
        return read(
            str(path),
            user_missing=not is_stata,
            encoding=encoding,
            disable_datetime_conversion=True,
        )
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
        program = "Stata" if is_stata else "SPSS"
        raise ValueError(
            f"This is not a readable {program} file ({error}). Save it again."
        ) from error


def _as_categorical(codes: Column, labels: Mapping[Any, str], *, ordered: bool) -> Column:
    categories = [labels[code] for code in sorted(labels)]
    dtype = require("pandas", "io").CategoricalDtype(categories, ordered)
    return codes.map(labels).astype(dtype)


def _as_numbers_and_text(texts: Column) -> Column:
    """Turn the texts that spell numbers back into numbers."""
    column = require("pandas", "io").Series(list(map(_number_or_text, texts)), dtype=object)
    known = column.dropna()
    are_whole = all(isinstance(cell, int) and abs(cell) < 2**63 for cell in known)
    if are_whole and len(known) < len(column):
        # Beside blanks they would become floats, which round the long ones.
        return column.where(column.notna(), None).astype("Int64")
    return column


def _in_ranges(column: Column, ranges: list[dict[str, Any]]) -> BoolArray:
    inside = np.zeros(len(column), dtype=bool)
    for bounds in ranges:
        low, high = bounds["lo"], bounds["hi"]
        matches = (column == low) if isinstance(low, str) else column.between(low, high)
        inside |= matches.to_numpy(bool)
    return inside


def _number_or_text(cell: Any) -> Any:
    number = parse_number(cell)
    return cell if number is None else number


def blank_user_missing(frame: Table, rules: Mapping[Any, ColumnRules]) -> None:
    """Blank SPSS's user-missing codes, except those that the codebook calls not applicable.

    ``attrs["blanked"]`` keeps them, to be written back.
    """
    for name, ranges in frame.attrs["missing_ranges"].items():
        if not ranges or name in frame.attrs["date_formats"]:
            continue
        column = frame[name]
        not_applicable = rules[name].not_applicable if name in rules else []
        is_missing = _in_ranges(column, ranges) & ~column.isin(not_applicable).to_numpy(bool)
        if is_missing.any():
            frame.attrs["blanked"][name] = column[is_missing]
            frame[name] = column.mask(is_missing)
