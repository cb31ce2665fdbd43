"""Write SPSS and Stata files, noting in the labels what ``_labelled.py`` restores."""

import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import listing, require, warn
from sklearn_itemimpute.io._dates import holds_dates, is_date_format, to_numbers
from sklearn_itemimpute.io._labelled import ATTRS

_RESERVED = {
    ".sav": "all and by eq ge gt le lt ne not or to with",
    ".dta": "_all _b _coef _cons _n _N _pi _pred _rc _skip byte double float if in int long strL "
    "using with",
}
_MAX_NAME = {".sav": 64, ".dta": 32}
# In bytes. Stata counts 80 characters, but its own and other readers agree only on 80 bytes.
_MAX_LABEL, _MAX_VALUE_LABEL = {".sav": 256, ".dta": 80}, {".sav": 120, ".dta": 32_000}
# Stata 15's format is only for tables that Stata/BE and SE cannot open anyway.
_MOST_COLUMNS_OF_STATA_14 = 32_767


def restore_user_missing(long: Any, n_blocks: int) -> None:
    """Restore SPSS's missing codes in cells that were not imputed, if the rows are unchanged."""
    if long.attrs.get("n_rows") != len(long) // n_blocks:
        return
    for name, codes in long.attrs.get("blanked", {}).items():
        if name in long:
            unfilled = np.tile(
                long[name].isna().to_numpy().reshape(n_blocks, -1).all(axis=0), n_blocks
            )
            long[name] = long[name].mask(unfilled, codes.reindex(long.index).to_numpy())


def write_labelled(frame: Any, path: Path, suffix: str) -> None:
    """Write a frame with the labels in its ``attrs``."""
    pyreadstat, pandas = require("pyreadstat", "io"), require("pandas", "io")
    valid = _valid_names(list(frame.columns), suffix)
    if renamed := [name for name, stored in valid.items() if name != stored]:
        warn(
            f"A {suffix} file cannot name a column {listing(renamed, 5)}, so it is stored as "
            f"{listing((valid[name] for name in renamed), 5)}, with the name in its label."
        )
    columns, column_labels, cut = {}, {}, []
    value_labels: dict[str, dict[Any, str]] = {}
    formats: dict[str, str] = {}
    about = {key: frame.attrs.get(key, {}) for key in ATTRS}
    for name, stored in valid.items():
        given = about["value_labels"].get(name), about["date_formats"].get(name)
        columns[stored], tags, labels, form = _stored(
            frame[name].reset_index(drop=True), *given, suffix
        )
        tags += f"{{name: {name}}}" * (name != stored)
        tags *= len(tags.encode()) <= _MAX_LABEL[suffix]
        text = about["column_labels"].get(name, "")
        short = _cut(text, _MAX_LABEL[suffix] - len(tags.encode()) - bool(tags))
        column_labels[stored] = f"{short} {tags}".strip() or None
        kept = {code: _cut(each, _MAX_VALUE_LABEL[suffix]) for code, each in labels.items()}
        if suffix == ".dta":  # Stata labels only whole numbers, and .a to .z.
            is_numeric = columns[stored].dtype.kind == "f"
            kept = {
                x: y
                for x, y in kept.items()
                if is_numeric and re.fullmatch(r"-?\d{1,9}|[a-z]", str(x))
            }
        elif columns[stored].dtype.kind == "f":  # SPSS has no .a to .z.
            kept, labels = ({x: z[x] for x in z if not isinstance(x, str)} for z in (kept, labels))
        value_labels |= {stored: kept} if kept else {}
        formats |= {stored: form} if form else {}
        cut += [name] * (short != text or kept != labels or (name != stored and not tags))
    if cut:
        warn(
            f"A {suffix} file cannot hold all of the name or labels of {listing(cut, 5)}, "
            "so they are cut."
        )
    if suffix == ".sav":
        ranges = about["missing_ranges"]
        write = partial(
            pyreadstat.write_sav,
            missing_ranges={valid[x]: _declared(ranges[x]) for x in valid if ranges.get(x)},
            variable_measure={valid[x]: y for x, y in about["measures"].items() if x in valid},
        )
        formats = {x: "F8.0" for x, each in columns.items() if _are_short_integers(each)} | formats
    else:
        letters = {
            x: [code for code in y if isinstance(code, str)] for x, y in value_labels.items()
        }
        write = partial(
            pyreadstat.write_dta,
            version=14 if len(columns) <= _MOST_COLUMNS_OF_STATA_14 else 15,
            missing_user_values={name: codes for name, codes in letters.items() if codes},
        )
    try:
        write(
            pandas.DataFrame(columns),
            str(path),
            column_labels=column_labels,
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


def _stored(
    column: Any, labels: Mapping[Any, str] | None, form: str | None, suffix: str
) -> tuple[Any, str, Mapping[Any, str], str | None]:
    """Return a column as numbers or text, with its tag, its value labels and its format."""
    pandas = require("pandas", "io")
    if isinstance(column.dtype, pandas.CategoricalDtype):
        labels_fit = all(
            isinstance(each, str) and each == _cut(each, _MAX_VALUE_LABEL[suffix])
            for each in column.cat.categories
        )
        if labels_fit:
            codes = column.cat.codes.where(column.notna()) + 1.0
            tag = "{ordered}" if column.cat.ordered else "{unordered}"
            return codes, tag, dict(enumerate(column.cat.categories, start=1)), None
        column = column.astype(object)
    if holds_dates(column):
        zone = getattr(column.dtype, "tz", None)
        numbers, form = to_numbers(column.dt.tz_convert(None) if zone else column, form, suffix)
        return numbers, f"{{zone: {zone}}}" if zone else "", {}, form
    column, is_mixed = _storable(column)
    return (
        column,
        "{mixed}" * is_mixed,
        labels or {},
        form if form and is_date_format(form, suffix) else None,
    )


def _cut(text: str, n_bytes: int) -> str:
    return text.encode()[: max(n_bytes, 0)].decode(errors="ignore")


def _declared(ranges: list[dict[str, Any]]) -> list[Any]:
    return [bounds["lo"] if bounds["lo"] == bounds["hi"] else bounds for bounds in ranges]


def _are_short_integers(column: Any) -> bool:
    return column.dtype.kind == "f" and not ((column % 1 > 0) | (column.abs() >= 1e7)).any()


def _storable(column: Any) -> tuple[Any, bool]:
    """Return the column as numbers or text, and whether numbers became text."""
    kind = require("pandas", "io").api.types.infer_dtype(column)
    if kind == "integer" and column.abs().max() > 2**53:
        kind = "mixed"
    if kind in ("integer", "floating", "mixed-integer-float", "boolean", "empty", "decimal"):
        return column.astype("Float64").astype(np.float64), False
    texts = require("pandas", "io").Series(list(map(str, column.astype(object))), dtype=object)
    return texts.where(column.notna(), ""), kind.startswith("mixed")


def _valid_names(names: list[Any], suffix: str) -> dict[Any, str]:
    is_spss = suffix == ".sav"
    allowed = r"[^\W\d_][\w.@#$]*(?<!\.)" if is_spss else r"(?!str\d+$)[A-Za-z_][A-Za-z0-9_]*"
    valid: dict[Any, str] = {}
    taken = set(_RESERVED[suffix].split())
    for name in sorted(names, key=lambda name: not re.fullmatch(allowed, str(name))):
        stem = stored = str(name)
        if not re.fullmatch(allowed, stem) or len(stem.encode()) > _MAX_NAME[suffix]:
            stem = re.sub(r"[^A-Za-z0-9]+", "_", stem).strip("_")[: _MAX_NAME[suffix] - 6]
            stem = stored = stem if re.fullmatch(allowed, stem) and stem[0] != "_" else f"v{stem}"
        number = 1
        while (stored.casefold() if is_spss else stored) in taken:
            number += 1
            stored = f"{stem[: _MAX_NAME[suffix] - 6]}_{number}"
        taken.add(stored.casefold() if is_spss else stored)
        valid[name] = stored
    return {name: valid[name] for name in names}
