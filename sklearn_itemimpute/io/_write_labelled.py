"""Write SPSS and Stata files, noting in the labels what ``_labelled.py`` restores."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import Table, listing, require, warn
from sklearn_itemimpute.io._dates import holds_dates, is_date_format, to_numbers
from sklearn_itemimpute.table import Column

_RESERVED = {
    ".sav": "all and by eq ge gt le lt ne not or to with",
    ".dta": "_all _b _coef _cons _n _N _pi _pred _rc _skip byte double float if in int long strL "
    "using with",
}
_VALID_NAME = {
    ".sav": re.compile(r"[^\W\d_][\w.@#$]*(?<!\.)"),
    ".dta": re.compile(r"(?!str\d+$)[A-Za-z_][A-Za-z0-9_]*"),
}
_MAX_NAME = {".sav": 64, ".dta": 32}
# In bytes. Stata counts 80 characters, but its own and other readers agree only on 80 bytes.
_MAX_LABEL = {".sav": 256, ".dta": 80}
_MAX_VALUE_LABEL = {".sav": 120, ".dta": 32_000}
# Stata labels only whole numbers, and its missing codes .a to .z.
_STATA_CODE = re.compile(r"-?\d{1,9}|[a-z]")
# Stata 15's format is only for tables that Stata/BE and SE cannot open anyway.
_MOST_COLUMNS_OF_STATA_14 = 32_767


@dataclass(frozen=True)
class _StoredColumn:
    """A column of numbers or text, and what the file says about it."""

    values: Column
    # What the format cannot hold, such as "{ordered}". It goes at the end of the label.
    tag: str = ""
    label: str = ""
    value_labels: Mapping[Any, str] = field(default_factory=dict)
    date_format: str | None = None
    # Whether some of its name or labels did not fit.
    is_cut: bool = False


def restore_user_missing(long: Table, n_blocks: int) -> None:
    """Restore SPSS's missing codes in cells that were not imputed, if the rows are unchanged."""
    if long.attrs.get("n_rows") != len(long) // n_blocks:
        return
    for name, codes in long.attrs.get("blanked", {}).items():
        if name in long:
            is_empty = long[name].isna().to_numpy().reshape(n_blocks, -1)
            never_filled = np.tile(is_empty.all(axis=0), n_blocks)
            long[name] = long[name].mask(never_filled, codes.reindex(long.index).to_numpy())


def write_labelled(frame: Table, path: Path, suffix: str) -> None:
    """Write a frame with the labels in its ``attrs``."""
    pyreadstat = require("pyreadstat", "io")
    pandas = require("pandas", "io")
    stored_names = _valid_names(list(frame.columns), suffix)
    renamed = [name for name, stored_name in stored_names.items() if name != stored_name]
    if renamed:
        warn(
            f"A {suffix} file cannot name a column {listing(renamed, 5)}, so it is stored as "
            f"{listing((stored_names[name] for name in renamed), 5)}, with the name in its label."
        )
    columns = {
        stored_name: _stored_column(frame, name, stored_name, suffix)
        for name, stored_name in stored_names.items()
    }
    cut = [name for name, stored_name in stored_names.items() if columns[stored_name].is_cut]
    if cut:
        warn(
            f"A {suffix} file cannot hold all of the name or labels of {listing(cut, 5)}, "
            "so they are cut."
        )

    value_labels = {}
    formats = {}
    for name, column in columns.items():
        if column.value_labels:
            value_labels[name] = column.value_labels
        if column.date_format:
            formats[name] = column.date_format
        elif suffix == ".sav" and _are_short_integers(column.values):
            formats[name] = "F8.0"
    if suffix == ".sav":
        write = partial(pyreadstat.write_sav, **_spss_options(frame.attrs, stored_names))
    else:
        write = partial(pyreadstat.write_dta, **_stata_options(columns))
    try:
        write(
            pandas.DataFrame({name: column.values for name, column in columns.items()}),
            str(path),
            column_labels={name: column.label or None for name, column in columns.items()},
            variable_value_labels=value_labels,
            variable_format=formats,
            file_label=_cut(frame.attrs.get("file_label", ""), 64),
        )
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
        if re.search("write|open", str(error), re.IGNORECASE):
            raise OSError(str(error)) from error
        raise ValueError(
            f"The table cannot be stored as {suffix} ({error}). Write .csv."
        ) from error


def _spss_options(attrs: Mapping[str, Any], stored_names: Mapping[Any, str]) -> dict[str, Any]:
    ranges = attrs.get("missing_ranges", {})
    measures = attrs.get("measures", {})
    missing_ranges = {}
    variable_measure = {}
    for name, stored_name in stored_names.items():
        if ranges.get(name):
            missing_ranges[stored_name] = _declared(ranges[name])
        if name in measures:
            variable_measure[stored_name] = measures[name]
    return {"missing_ranges": missing_ranges, "variable_measure": variable_measure}


def _stata_options(columns: Mapping[str, _StoredColumn]) -> dict[str, Any]:
    missing_codes = {}
    for name, column in columns.items():
        letters = [code for code in column.value_labels if isinstance(code, str)]
        if letters:
            missing_codes[name] = letters
    version = 14 if len(columns) <= _MOST_COLUMNS_OF_STATA_14 else 15
    return {"version": version, "missing_user_values": missing_codes}


def _stored_column(frame: Table, name: Any, stored_name: str, suffix: str) -> _StoredColumn:
    """Return a column as the file stores it, with its labels cut to the format's limits."""
    column = _converted(
        frame[name].reset_index(drop=True),
        frame.attrs.get("value_labels", {}).get(name),
        frame.attrs.get("date_formats", {}).get(name),
        suffix,
    )
    is_renamed = name != stored_name
    tags = column.tag
    if is_renamed:
        tags += f"{{name: {name}}}"
    if len(tags.encode()) > _MAX_LABEL[suffix]:
        tags = ""
    room = _MAX_LABEL[suffix]
    if tags:
        room -= len(f" {tags}".encode())
    text = frame.attrs.get("column_labels", {}).get(name, "")
    short_text = _cut(text, room)

    value_labels = column.value_labels
    is_numeric = column.values.dtype.kind == "f"
    if suffix == ".sav" and is_numeric:
        # SPSS has no .a to .z, so their labels are not missed.
        value_labels = {
            code: label for code, label in value_labels.items() if not isinstance(code, str)
        }
    kept = {}
    for code, label in value_labels.items():
        if suffix == ".sav" or (is_numeric and _STATA_CODE.fullmatch(str(code))):
            kept[code] = _cut(label, _MAX_VALUE_LABEL[suffix])

    return replace(
        column,
        label=f"{short_text} {tags}".strip(),
        value_labels=kept,
        is_cut=short_text != text or kept != value_labels or (is_renamed and not tags),
    )


def _converted(
    column: Column, labels: Mapping[Any, str] | None, form: str | None, suffix: str
) -> _StoredColumn:
    """Return a column as numbers or text, with its tag, its value labels and its format."""
    pandas = require("pandas", "io")
    if isinstance(column.dtype, pandas.CategoricalDtype):
        categories = column.cat.categories
        labels_fit = all(
            isinstance(label, str) and label == _cut(label, _MAX_VALUE_LABEL[suffix])
            for label in categories
        )
        if labels_fit:
            return _StoredColumn(
                values=column.cat.codes.where(column.notna()) + 1.0,
                tag="{ordered}" if column.cat.ordered else "{unordered}",
                value_labels=dict(enumerate(categories, start=1)),
            )
        column = column.astype(object)
    if holds_dates(column):
        tag = ""
        zone = getattr(column.dtype, "tz", None)
        if zone:
            column = column.dt.tz_convert(None)
            tag = f"{{zone: {zone}}}"
        numbers, form = to_numbers(column, form, suffix)
        return _StoredColumn(values=numbers, tag=tag, date_format=form)
    values, is_mixed = _storable(column)
    return _StoredColumn(
        values=values,
        tag="{mixed}" if is_mixed else "",
        value_labels=labels or {},
        date_format=form if form and is_date_format(form, suffix) else None,
    )


def _cut(text: str, n_bytes: int) -> str:
    return text.encode()[: max(n_bytes, 0)].decode(errors="ignore")


def _declared(ranges: list[dict[str, Any]]) -> list[Any]:
    """Return SPSS's missing ranges, with a single code in place of a range from it to itself."""
    return [bounds["lo"] if bounds["lo"] == bounds["hi"] else bounds for bounds in ranges]


def _are_short_integers(column: Column) -> bool:
    if column.dtype.kind != "f":
        return False
    is_fraction = column % 1 > 0
    is_long = column.abs() >= 1e7
    return not (is_fraction | is_long).any()


def _storable(column: Column) -> tuple[Column, bool]:
    """Return the column as numbers or text, and whether numbers became text."""
    pandas = require("pandas", "io")
    kind = pandas.api.types.infer_dtype(column)
    if kind == "integer" and column.abs().max() > 2**53:  # Floats would round them.
        kind = "mixed"
    if kind in ("integer", "floating", "mixed-integer-float", "boolean", "empty", "decimal"):
        return column.astype("Float64").astype(np.float64), False
    texts = pandas.Series([str(cell) for cell in column.astype(object)], dtype=object)
    return texts.where(column.notna(), ""), kind.startswith("mixed")


def _valid_names(names: list[Any], suffix: str) -> dict[Any, str]:
    """Return, for each name, a distinct one that the format allows."""
    pattern = _VALID_NAME[suffix]
    longest_stem = _MAX_NAME[suffix] - 6  # Leaves room for a "v" before it and a number after it.

    def compared(name: str) -> str:
        return name.casefold() if suffix == ".sav" else name  # SPSS ignores the letter case.

    valid: dict[Any, str] = {}
    taken = set(_RESERVED[suffix].split())
    # The names that are allowed already go first, so that no changed name takes one of them.
    for name in sorted(names, key=lambda name: not pattern.fullmatch(str(name))):
        stem = str(name)
        if not pattern.fullmatch(stem) or len(stem.encode()) > _MAX_NAME[suffix]:
            stem = re.sub(r"[^A-Za-z0-9]+", "_", stem).strip("_")[:longest_stem]
            if not pattern.fullmatch(stem):
                stem = f"v{stem}"
        stored_name = stem
        number = 1
        while compared(stored_name) in taken:
            number += 1
            stored_name = f"{stem[:longest_stem]}_{number}"
        taken.add(compared(stored_name))
        valid[name] = stored_name
    return {name: valid[name] for name in names}
