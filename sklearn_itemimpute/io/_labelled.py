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

from sklearn_itemimpute._utils import BoolArray, plain_number, require
from sklearn_itemimpute.codebook import ColumnRules
from sklearn_itemimpute.io._cells import parse_number
from sklearn_itemimpute.io._dates import from_numbers, is_date_format
from sklearn_itemimpute.io._limits import check_cells

_TAGS = re.compile(
    r"(.*?) ?(?:\{(ordered|unordered|mixed|zone: [^}]*)\})?(?:\{name: (.*)\})?", re.DOTALL
)
ATTRS = ("column_labels", "value_labels", "missing_ranges", "measures", "date_formats", "blanked")


class SharedLabels(dict[str, Any]):
    """Labels by column, for ``frame.attrs``, which pandas deep-copies in every operation."""

    def __deepcopy__(self, memo: Any) -> "SharedLabels":
        return self


def read_labelled(path: Path, encoding: str | None) -> Any:
    """Return the frame of codes, with its labels and missing ranges in ``attrs``."""
    pyreadstat, pandas = require("pyreadstat", "io"), require("pandas", "io")
    is_stata = path.suffix.lower() == ".dta"
    read = pyreadstat.read_dta if is_stata else pyreadstat.read_sav
    try:
        _, about = read(str(path), metadataonly=True, encoding=encoding)
        check_cells((about.number_rows or 0) * about.number_columns)
        raw, about = read(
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
    columns, attrs = {}, {key: SharedLabels() for key in ATTRS}
    suffix = ".dta" if is_stata else ".sav"
    for stored, column in raw.items():
        tags = _TAGS.fullmatch(about.column_names_to_labels.get(stored) or "")
        assert tags is not None  # Every part of the pattern is optional.
        label, kind, name = tags[1], tags[2], tags[3] or stored
        labels = about.variable_value_labels.get(stored, {})
        column = column.mask(column == "") if column.dtype.kind not in "iufM" else column
        if is_date_format(form := about.original_variable_types.get(stored) or "", suffix):
            column = column.mask(_in_ranges(column, about.missing_ranges.get(stored, [])))
            column, attrs["date_formats"][name] = from_numbers(name, column, form, suffix), form
            if kind and kind.startswith("zone: ") and column.dtype.kind == "M":
                column = column.dt.tz_localize("UTC").dt.tz_convert(kind.removeprefix("zone: "))
        elif kind in ("ordered", "unordered"):
            order = [labels[code] for code in sorted(labels)]
            column = column.map(labels).astype(pandas.CategoricalDtype(order, kind == "ordered"))
        elif kind == "mixed":
            column = _exact(pandas.Series(list(map(_number_or_text, column)), dtype=object))
        elif labels:
            attrs["value_labels"][name] = {
                code if isinstance(code, str) else plain_number(code): text
                for code, text in labels.items()
            }
        columns[name] = column.infer_objects()
        attrs["missing_ranges"][name] = about.missing_ranges.get(stored, [])
        if (measure := about.variable_measure.get(stored, "unknown")) != "unknown":
            attrs["measures"][name] = measure
        if label:
            attrs["column_labels"][name] = label
    frame = pandas.DataFrame(columns)
    frame.attrs.update(attrs, file_label=about.file_label or "", n_rows=len(frame))
    return frame


def _exact(column: Any) -> Any:
    """Return whole numbers beside blanks as integers, since floats would round the long ones."""
    known = column.dropna()
    is_whole = all(isinstance(x, int) and abs(x) < 2**63 for x in known)
    return (
        column.where(column.notna(), None).astype("Int64")
        if is_whole and len(known) < len(column)
        else column
    )


def _in_ranges(column: Any, ranges: list[dict[str, Any]]) -> BoolArray:
    inside = np.zeros(len(column), dtype=bool)
    for bounds in ranges:
        low, high = bounds["lo"], bounds["hi"]
        inside |= (column == low if isinstance(low, str) else column.between(low, high)).to_numpy(
            bool
        )
    return inside


def _number_or_text(cell: Any) -> Any:
    number = parse_number(cell)
    return cell if number is None else number


def blank_user_missing(frame: Any, rules: Mapping[Any, ColumnRules]) -> None:
    """Blank SPSS's user-missing codes, except those that the codebook calls not applicable.

    ``attrs["blanked"]`` keeps them, to be written back.
    """
    for name, ranges in frame.attrs["missing_ranges"].items():
        if not ranges or name in frame.attrs["date_formats"]:
            continue
        column, kept = frame[name], rules[name].not_applicable if name in rules else []
        inside = _in_ranges(column, ranges) & ~column.isin(kept).to_numpy(bool)
        if inside.any():
            frame.attrs["blanked"][name], frame[name] = column[inside], column.mask(inside)
