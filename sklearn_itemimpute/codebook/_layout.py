"""What a codebook says about each column of one table, and about the columns' roles."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

from sklearn_itemimpute._utils import IntArray, is_number
from sklearn_itemimpute.codebook._conditions import Condition
from sklearn_itemimpute.codebook._formula import Formula

# These bound the memory, which grows with the square of the items or of the categories.
MAX_ITEMS = 2000
MAX_CATEGORIES = 200
# The longest answer format in common use is 0 to 10; one more leaves room for a stray answer.
MAX_LIKERT_CATEGORIES = 12
UNNAMED_SCALE = "all items"


@dataclass(frozen=True)
class ColumnRules:
    """What the codebook says about one column."""

    name: Hashable
    position: int
    is_item: bool
    categories: Sequence[Any] | None
    categories_are_shared: bool
    nominal: bool
    continuous: bool
    reverse: bool
    missing: Sequence[Any]
    not_applicable: Sequence[Any]
    bounds: Sequence[float] | None = None

    def __str__(self) -> str:
        return f"{'Item' if self.is_item else 'Covariate'} {self.name!r}"

    @property
    def numeric_codes(self) -> list[float]:
        """The missing and not-applicable codes that are numbers."""
        return [float(code) for code in [*self.missing, *self.not_applicable] if is_number(code)]


# Filter questions, and the conditions that must all hold.
Alternative = list[tuple[ColumnRules, Condition]]


@dataclass(frozen=True)
class Layout:
    """The roles of a table's columns. Scales hold indices into ``items``.

    Attributes
    ----------
    design : dict
        The positions of the design columns, by field.
    design_codes : dict
        By position, a design column's missing codes: its own, or the shared negative ones.
    skip_rules : list of (follow-up item, its alternatives)
        In the order of asking. An item without alternatives applies only where it is answered.
    derived : list of (column, statistic, scale)
    described : dict
        By position, the rules of the columns with a role, and of others that a field covers.
    """

    items: list[ColumnRules]
    covariates: list[ColumnRules]
    scales: dict[Any, IntArray]
    design: dict[str, list[int]]
    design_codes: dict[int, Sequence[Any]]
    skip_rules: list[tuple[ColumnRules, list[Alternative]]]
    derived: list[tuple[ColumnRules, str, Any]]
    min_answered: int | float | None
    described: dict[int, ColumnRules]
    analyses: list[Formula]

    @property
    def filters(self) -> list[ColumnRules]:
        """The filter questions."""
        questions = []
        for _, alternatives in self.skip_rules:
            for alternative in alternatives:
                questions += [question for question, _ in alternative]
        return questions

    @property
    def rules(self) -> dict[int, ColumnRules]:
        """The rules of the items, covariates, filter questions and totals, by position."""
        totals = [total for total, _, _ in self.derived]
        columns = [*self.items, *self.covariates, *self.filters, *totals]
        return {column.position: column for column in columns}

    @property
    def is_plain(self) -> bool:
        """Whether the rows are independent people who were all asked everything."""
        has_rules = self.skip_rules or self.derived or self.min_answered or self.analyses
        return not (self.design or has_rules or any(item.bounds for item in self.items))
