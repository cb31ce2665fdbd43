"""A codebook in the making, and the findings behind it."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from sklearn_itemimpute.codebook import alternatives_of
from sklearn_itemimpute.guessing._column import Column
from sklearn_itemimpute.guessing._findings import Decision, Finding, Kind


@dataclass
class Draft:
    """What the rules have worked out so far.

    Attributes
    ----------
    open : list of Column
        The columns that rules may still examine.
    names : set
        The names of all the table's columns.
    index : pandas.Index
        The table's index.
    attrs : dict
        What the file says about the table, such as its labels.
    fields : dict
        The codebook's fields, apart from its scales.
    design : dict
        The column that has each role in the design, such as "wave".
    tick_boxes : list of Column
        Those that are left alone, but may still open other questions.
    is_defined : bool
        Whether a survey tool's definition says what the columns are.
    """

    open: list[Column]
    names: set[Hashable]
    index: Any
    attrs: dict[str, Any]
    fields: dict[str, Any] = field(default_factory=dict)
    scales: dict[str, list[Column]] = field(default_factory=dict)
    design: dict[str, Column] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    tick_boxes: list[Column] = field(default_factory=list)
    is_defined: bool = False

    @property
    def n_rows(self) -> int:
        """The number of rows in the table."""
        return len(self.index)

    @property
    def in_scales(self) -> list[Column]:
        """The items of the scales, each once."""
        items: list[Column] = []
        for members in self.scales.values():
            items += members
        return list(dict.fromkeys(items))

    @property
    def nominal(self) -> list[Hashable]:
        """The columns of numbers or labels that are marked as having no order."""
        return self.fields.setdefault("nominal", [])

    @property
    def unscaled(self) -> list[Column]:
        """The open columns that are in no scale."""
        in_scales = set(self.in_scales)
        return [column for column in self.open if column not in in_scales]

    def decide(
        self,
        columns: Iterable[Column],
        kind: Kind,
        reason: str,
        advice: str = "",
        *,
        known: bool = False,
        **details: object,
    ) -> None:
        """Note a finding, unless it is about no column. One that is not ``known`` is a guess.

        The ``details`` fill in the kind's message.
        """
        names = tuple(column.name for column in columns)
        if names:
            message = kind.value.format(**details)
            decision = Decision(names, message, reason, advice, is_known=known)
            self.findings.append(Finding(kind, decision))

    def decide_on_rows(
        self, n_rows: int, kind: Kind, reason: str, advice: str = "", *, known: bool = False
    ) -> None:
        """Note a finding about so many rows."""
        message = kind.value.format(n_rows=n_rows)
        decision = Decision((), message, reason, advice, is_known=known)
        self.findings.append(Finding(kind, decision))

    def close(self, columns: Iterable[Column]) -> None:
        """Let no later rule look at these columns."""
        closed = set(columns)
        self.open = [column for column in self.open if column not in closed]

    def leave_alone(
        self, columns: Iterable[Column], reason: str, advice: str = "", *, known: bool = False
    ) -> None:
        """Keep these columns out of the imputation, unchanged."""
        distinct = list(dict.fromkeys(columns))
        self.close(distinct)
        self.decide(distinct, Kind.LEFT_ALONE, reason, advice, known=known)

    def add_scale(self, name: str, items: list[Column]) -> str:
        """Add a scale, and return the name that it gets, which no column has."""
        while name in self.scales or name in self.names:
            name += " scale"
        self.scales[name] = items
        return name

    def add_total(self, column: Column, statistic: str, scale: str, reason: str) -> None:
        """Declare a column to be the sum or the mean of a scale."""
        self.set_entry("derived", column, {statistic: scale})
        self.close([column])
        self.decide([column], Kind.TOTAL, reason, known=True, statistic=statistic, scale=scale)

    def entries(self, field: str) -> Mapping[Hashable, Any]:
        """Return a field that is a mapping from the columns' names."""
        return self.fields.get(field, {})

    def set_entry(self, field: str, column: Column, value: object) -> None:
        """Give a column its entry in a field that is a mapping."""
        self.fields.setdefault(field, {})[column.name] = value

    def is_reversed(self, column: Column) -> bool:
        """Say whether an item is marked as reverse-scored."""
        return column.name in self.fields.get("reverse", ())

    def codes_of(self, column: Column) -> list[Any]:
        """Return a column's ``missing`` and ``not_applicable`` codes."""
        missing = self.entries("missing").get(column.name, [])
        not_applicable = self.entries("not_applicable").get(column.name, [])
        return missing + not_applicable

    def add_codes(self, field: str, column: Column, codes: Iterable[Any]) -> None:
        """Declare some of a column's values as ``missing`` or ``not_applicable`` codes."""
        codes = sorted(codes, key=str)
        if field == "not_applicable":
            column.skipped |= column.rows_with(codes)
        column.remove(codes)
        earlier = self.entries(field).get(column.name, [])
        self.set_entry(field, column, earlier + codes)


def filter_questions(applies_if: Mapping[Hashable, Any]) -> set[Hashable]:
    """Return the columns that some skip rules depend on."""
    names: set[Hashable] = set()
    for rule in applies_if.values():
        for alternative in alternatives_of(rule):
            names.update(alternative)
    return names
