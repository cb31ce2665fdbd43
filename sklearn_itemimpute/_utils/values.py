"""Tell what kind of value a cell or a codebook entry is."""

import math
from decimal import Decimal
from numbers import Real
from typing import Any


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
