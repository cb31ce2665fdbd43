"""Dates and times as SPSS and Stata store them: numbers, with a format."""

import re
from datetime import date, datetime, time, timedelta
from typing import NamedTuple

import numpy as np

from sklearn_itemimpute._utils import require, warn
from sklearn_itemimpute.table import Column


class _Clock(NamedTuple):
    """The formats that hold one kind of value, the one that we write, and what a number means."""

    formats: str
    default: str
    kind: str
    # A number counts units of so many milliseconds from this day.
    origin: str
    milliseconds: int


_MS_PER_DAY = 86_400_000
_CLOCKS = {
    ".sav": [
        _Clock(r"DATETIME|YMDHMS", "DATETIME20", "datetime", "1582-10-14", 1000),
        _Clock(r"[AEJS]?DATE|QYR|MOYR|WKYR", "DATE11", "date", "1582-10-14", 1000),
        _Clock(r"[DM]?TIME", "TIME8", "time", "1582-10-14", 1000),
    ],
    ".dta": [
        _Clock(r"%-?t[cC]HH", "%tcHH:MM:SS", "time", "1960-01-01", 1),
        _Clock(r"%-?t[cC]", "%tc", "datetime", "1960-01-01", 1),
        _Clock(r"%-?t?d", "%td", "date", "1960-01-01", _MS_PER_DAY),
    ],
}
# Stata's weeks, months, quarters, half-years and years stay numbers, and keep their format.
_PERIODS = re.compile(r"%-?t[wmqhy]")
_YEARS = np.array(["0001-01-01", "9999-12-31"], dtype="datetime64[ms]")


def is_date_format(form: str, suffix: str) -> bool:
    """Say whether a variable's format is that of a date or a time."""
    return bool(_PERIODS.match(form) or _clock_of(form, suffix))


def from_numbers(name: str, numbers: Column, form: str, suffix: str) -> Column:
    """Return a column's dates or times. If one is impossible, they all stay numbers."""
    clock = _clock_of(form, suffix)
    if clock is None or numbers.dtype.kind not in "iuf":
        return numbers
    origin = np.datetime64(clock.origin, "ms")
    elapsed = numbers.to_numpy(float) * clock.milliseconds
    earliest, latest = (_YEARS - origin).astype(float)
    impossible = np.flatnonzero((elapsed < earliest) | (elapsed > latest))
    if len(impossible):
        warn(
            f"Column {name!r} has an impossible date in row {impossible[0] + 1}, so it is kept as "
            "the numbers that the file stores. Correct that cell to get dates."
        )
        return numbers
    spans = np.round(elapsed).astype("timedelta64[ms]")
    values = origin + spans
    if clock.kind == "date":
        values = values.astype("datetime64[D]").astype(object)
    elif clock.kind == "time":
        are_durations = np.any((elapsed < 0) | (elapsed >= _MS_PER_DAY))
        if are_durations:
            values = spans
        else:
            values = [None if moment is None else moment.time() for moment in values.astype(object)]
    return require("pandas", "io").Series(values, index=numbers.index)


def to_numbers(column: Column, form: str | None, suffix: str) -> tuple[Column, str]:
    """Return dates or times as numbers, with their format if it suits them, or the default."""
    pandas = require("pandas", "io")
    known = column.dropna()
    if not len(known) or isinstance(known.iloc[0], datetime):
        kind = "datetime"
    elif isinstance(known.iloc[0], time | timedelta):
        kind = "time"
    else:
        kind = "date"
    clock = next(clock for clock in _CLOCKS[suffix] if clock.kind == kind)
    if kind == "time":
        # pandas reads a time of day as a duration only from its text.
        readable = known.map(lambda value: str(value) if isinstance(value, time) else value)
        spans = pandas.to_timedelta(readable)
        elapsed = spans.to_numpy() / np.timedelta64(1, "ms")
    else:
        moments = known.to_numpy().astype("datetime64[us]")
        elapsed = (moments - np.datetime64(clock.origin)) / np.timedelta64(1, "ms")
    numbers = pandas.Series(elapsed / clock.milliseconds, known.index).reindex(column.index)
    if form and _clock_of(form, suffix) == clock:
        return numbers, form
    return numbers, clock.default


def holds_dates(column: Column) -> bool:
    """Say whether every value is a date, or every value a time."""
    if column.dtype != object:
        return column.dtype.kind in "mM"
    kinds = set(map(type, column.dropna()))
    return len(kinds) == 1 and issubclass(kinds.pop(), date | time | timedelta)


def _clock_of(form: str, suffix: str) -> _Clock | None:
    for clock in _CLOCKS[suffix]:
        if re.match(clock.formats, form):
            return clock
    return None
