"""What a score matrix carries of its rows' study. ``design/`` reads and uses it."""

from dataclasses import dataclass, fields, replace

from sklearn_itemimpute._utils import BoolArray, FloatArray, IntArray
from sklearn_itemimpute.table._keys import Keys


@dataclass(frozen=True, eq=False)
class Design:
    """Where each row stands in the study. What the codebook does not name is None."""

    by: Keys | None = None
    person: Keys | None = None
    wave: Keys | None = None
    cluster: Keys | None = None
    stratum: Keys | None = None
    weight: FloatArray | None = None

    def __getitem__(self, rows: slice | IntArray) -> "Design":
        selected = {}
        for field in fields(self):
            column = getattr(self, field.name)
            selected[field.name] = None if column is None else column[rows]
        return replace(self, **selected)


@dataclass(frozen=True, eq=False)
class Study:
    """The rows' design, and what the codebook's rules make of them.

    Attributes
    ----------
    left_out : ndarray
        The rows that fall short of ``min_answered``.
    missing_totals : list of ndarray
        Each total's empty rows.
    possible : dict
        By a follow-up's position: for each alternative, the rows where no answer rules it out.
    unfilled_codes : dict
        By an item's position, the rows that hold a missing code but are not imputed.
    """

    design: Design
    left_out: BoolArray
    missing_totals: list[IntArray]
    possible: dict[int, list[BoolArray]]
    unfilled_codes: dict[int, IntArray]
