"""Tell what kind of value a cell or a codebook entry is."""

import math
import re
from decimal import Decimal
from numbers import Real
from typing import Any

_DECIMAL = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?")


def is_number(value: object) -> bool:
    """Say whether a cell holds a number."""
    return isinstance(value, Real | Decimal)


def is_null(cell: Any) -> bool:
    """Say whether a cell is None, NaN, NaT or ``pd.NA``."""
    # pandas' markers are recognised by type name, since pandas may not be installed.
    is_marker = cell is None or type(cell).__name__ in ("NAType", "NaTType")
    return is_marker or (is_number(cell) and math.isnan(cell))


def plain_number(value: float) -> int | float:
    """Return a whole number as an int, for messages and labels."""
    return int(value) if float(value).is_integer() else float(value)


def as_number(cell: Any) -> float | None:
    """Return the number that a cell holds or spells, as "51" does, or else None."""
    if is_number(cell) or (isinstance(cell, str) and _DECIMAL.fullmatch(cell.strip())):
        return float(cell)
    return None
