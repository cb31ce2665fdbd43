"""A codebook in the making, and the decisions behind it."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from sklearn_itemimpute._utils import listing
from sklearn_itemimpute.codebook import alternatives_of
from sklearn_itemimpute.guessing._column import Column

LEFT_ALONE = "Left alone"
MOST_NAMED = 12


@dataclass(frozen=True)
class Decision:
    """What was decided about some columns, and why. It prints as one line.

    Attributes
    ----------
    columns : tuple
    decision, reason : str
    advice : str
        What to check, or to write in the codebook. Empty unless the decision is uncertain.
    is_known : bool
        Whether the file or its definition states it, or an exact identity shows it. Otherwise it is
        a guess, from names or from the answers.

    See Also
    --------
    Guess : The codebook, with all of its decisions.
    """

    columns: tuple[Hashable, ...]
    decision: str
    reason: str
    advice: str = ""
    is_known: bool = False

    def __str__(self) -> str:
        return describe(self)


def describe(decision: Decision, most: int = MOST_NAMED) -> str:
    """Return a decision as one line that names at most so many columns."""
    names = f": {listing(decision.columns, most)}" if decision.columns else ""
    return f"{decision.decision}{names} ({decision.reason}). {decision.advice}".rstrip()


@dataclass
class Draft:
    """The codebook's ``fields`` so far, and the ``open`` columns, which rules may still examine.

    It ``is_defined`` if a survey tool's definition says what the columns are.
    """

    open: list[Column]
    n_rows: int
    attrs: dict[str, Any]
    fields: dict[str, Any] = field(default_factory=dict)
    scales: dict[str, list[Column]] = field(default_factory=dict)
    design: dict[str, Column] = field(default_factory=dict)
    decisions: list[Decision] = field(default_factory=list)
    is_defined: bool = False

    @property
    def in_scales(self) -> list[Column]:
        """The items of the scales."""
        return list(dict.fromkeys(x for members in self.scales.values() for x in members))

    @property
    def nominal(self) -> list[Hashable]:
        """The columns of numbers or labels that are marked as having no order."""
        return self.fields.setdefault("nominal", [])

    @property
    def unscaled(self) -> list[Column]:
        """The open columns that are in no scale."""
        taken = set(self.in_scales)
        return [column for column in self.open if column not in taken]

    def decide(
        self,
        columns: Iterable[Column],
        decision: str,
        reason: str,
        advice: str = "",
        *,
        known: bool = False,
    ) -> None:
        """Note a decision, unless it is about no column. One that is not ``known`` is a guess."""
        if names := tuple(column.name for column in columns):
            self.decisions.append(Decision(names, decision, reason, advice, known))

    def note(self, decision: str, reason: str, advice: str = "", *, known: bool = False) -> None:
        """Note a decision about the rows."""
        self.decisions.append(Decision((), decision, reason, advice, known))

    def close(
        self,
        columns: Iterable[Column],
        decision: str,
        reason: str,
        advice: str = "",
        *,
        known: bool = False,
    ) -> None:
        """Note a final decision: no later rule looks at these columns."""
        settled = dict.fromkeys(columns)
        self.open = [column for column in self.open if column not in settled]
        self.decide(settled, decision, reason, advice, known=known)

    def leave_alone(
        self, columns: Iterable[Column], reason: str, advice: str = "", *, known: bool = False
    ) -> None:
        """Keep these columns out of the imputation, unchanged."""
        self.close(columns, LEFT_ALONE, reason, advice, known=known)

    def add_scale(self, name: str, items: list[Column]) -> str:
        """Add a scale, and return the name that it gets, which no column has."""
        while name in self.scales or name in self.attrs["names"]:
            name += " scale"
        self.scales[name] = items
        return name

    def set(self, field: str, column: Column, value: Any) -> None:
        """Give a column its entry in a field that is a mapping."""
        self.fields.setdefault(field, {})[column.name] = value

    def codes_of(self, column: Column) -> list[Any]:
        """Return a column's ``missing`` and ``not_applicable`` codes."""
        fields = (self.fields.get(name, {}) for name in ("missing", "not_applicable"))
        return [code for codes in fields for code in codes.get(column.name, ())]

    def add_codes(self, field: str, column: Column, codes: Iterable[Any]) -> None:
        """Declare some of a column's values as ``missing`` or ``not_applicable`` codes."""
        codes = sorted(codes, key=str)
        if field == "not_applicable":
            column.skipped |= column.rows_with(codes)
        column.remove(codes)
        self.set(field, column, [*self.fields.get(field, {}).get(column.name, ()), *codes])


def filter_questions(applies_if: Mapping[Hashable, Any]) -> set[Hashable]:
    """Return the columns that some skip rules depend on."""
    return {x for rule in applies_if.values() for each in alternatives_of(rule) for x in each}
