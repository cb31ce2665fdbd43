"""Match a codebook to the columns of one table."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter
from numbers import Integral
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import IntArray, is_number, listing, suggestion
from sklearn_itemimpute.codebook._codebook import Codebook, map_columns
from sklearn_itemimpute.codebook._conditions import Condition, alternatives_of
from sklearn_itemimpute.codebook._fields import DESIGN_FIELDS
from sklearn_itemimpute.codebook._formula import Formula, parse_formula
from sklearn_itemimpute.codebook._patterns import expand_patterns

# These bound the memory, which grows with the square of the items or of the categories.
MAX_ITEMS = 2000
MAX_CATEGORIES = 200
# The longest answer format in common use is 0 to 10; one more leaves room for a stray answer.
MAX_LIKERT_CATEGORIES = 12
UNNAMED_SCALE = "all items"


class ColumnFinder:
    """Look up the columns that a user gave by name or position."""

    def __init__(self, names: Sequence[Hashable], source: str = "The codebook's ") -> None:
        self._names = names
        self._source = source
        self._by_name = {name: position for position, name in enumerate(names)}

    def positions(self, field: str, columns: Iterable[Hashable] | None) -> list[int]:
        """Return the position of each column."""
        return [self._position(field, column) for column in (() if columns is None else columns)]

    def per_column(self, field: str, values: Any, default_for: Iterable[int]) -> dict[int, Any]:
        """Return a field's list for each position, from one shared list or a mapping of lists."""
        if isinstance(values, Mapping):
            return dict(zip(self.positions(field, values), values.values(), strict=True))
        return {} if values is None else dict.fromkeys(default_for, values)

    def _position(self, field: str, column: Hashable) -> int:
        if isinstance(column, bool):
            raise TypeError(f"{self._source}{field} must hold names or positions, not a mask.")
        if column in self._by_name:
            return self._by_name[column]
        count = len(self._names)
        if isinstance(column, Integral):
            if -count <= int(column) < count:
                return int(column) % count
            remedy = f"The table has {count} columns, numbered from 0."
        elif list(self._names) == list(range(count)):
            remedy = "The table has no column names: give positions, or pass a data frame."
        elif "*" in str(column) or ".." in str(column):
            remedy = "Nor does any column match it as a pattern, or as a range from first to last."
        else:
            remedy = suggestion(column, self._names)
        raise ValueError(
            f"{self._source}{field} names column {column!r}, which is not in the table. {remedy}"
        )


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
        By position, the rules of the columns with a role, and of others that a field names.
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
        return [x for _, alternatives in self.skip_rules for each in alternatives for x, _ in each]

    @property
    def rules(self) -> dict[int, ColumnRules]:
        """The rules of the items, covariates, filter questions and totals, by position."""
        others = [*self.filters, *(total for total, _, _ in self.derived)]
        return {each.position: each for each in [*self.items, *self.covariates, *others]}

    @property
    def is_plain(self) -> bool:
        """Whether the rows are independent people who were all asked everything."""
        rules = self.skip_rules or self.derived or self.min_answered or self.analyses
        return not (self.design or rules or any(each.bounds for each in self.items))


def resolve_layout(codebook: Codebook, names: Sequence[Hashable]) -> Layout:
    """Find every column that the codebook names, and check that its roles agree."""
    codebook, finder = expand_patterns(codebook, names), ColumnFinder(names)
    design = _design_positions(codebook, finder)
    in_design = {position for columns in design.values() for position in columns}
    # As covariates, their dummies would conflict with the model of waves or clusters.
    units = [each for field in ("person", "wave", "cluster") for each in design.get(field, ())]
    covariates = [x for x in finder.positions("covariates", codebook.covariates) if x not in units]
    derived = finder.per_column("derived", codebook.derived, ())
    skip_rules = _skip_rules_in_order(codebook, finder, names)
    filters = {x for alternatives in skip_rules.values() for each in alternatives for x in each}
    scales = {
        scale: finder.positions(f"scales[{scale!r}]", members)
        for scale, members in (codebook.scales or {}).items()
    }
    in_scales = {position for members in scales.values() for position in members}
    if codebook.items is not None:
        items = set(finder.positions("items", codebook.items))
    else:
        items = in_scales or set(range(len(names))).difference(covariates, in_design, derived)
    _check_item_count(len(items))

    listed = () if codebook.reverse == "auto" else codebook.reverse
    reverse = set(finder.positions("reverse", listed))
    nominal = set(finder.positions("nominal", codebook.nominal))
    analyses = list(map(parse_formula, codebook.analyses or ()))
    for formula in analyses:
        _check_group(formula, design, names)
        columns = formula_columns(formula, codebook, names)
        for factor in formula.factors:
            position = columns.get(factor.name)
            if position is not None and position not in {*items, *covariates, *in_design, *derived}:
                covariates.append(position)
                nominal.update([position] * factor.is_categorical)
    continuous = set(finder.positions("continuous", codebook.continuous))
    for clash, problem in [
        (items.intersection(covariates), "is both an item and a covariate. Keep one role"),
        (items & in_design, "is both an item and a design column. Keep one role"),
        (
            derived.keys() & {*items, *covariates, *in_design, *filters},
            "is in derived=, and so cannot be an item, covariate, filter question or design "
            "column. Keep one role",
        ),
        (in_scales - items, "is in a scale but not in items=. Add it there, or its scale's name"),
        (reverse - items, "is in reverse= but is not an item. Add it to a scale or to items="),
        (nominal & continuous, "is both nominal and continuous. Keep one"),
    ]:
        if clash:
            raise ValueError(f"Column {listing(names[each] for each in sorted(clash))} {problem}.")

    used = [*sorted(items), *covariates]
    categories = finder.per_column("categories", codebook.categories, items - continuous)
    coded = set(range(len(names))).difference(in_design).union(used)
    missing = finder.per_column("missing", codebook.missing, coded)
    not_applicable = finder.per_column("not_applicable", codebook.not_applicable, coded)
    shared = () if isinstance(codebook.missing, Mapping) else codebook.missing or ()
    negative = [code for code in shared if is_number(code) and code < 0]
    bounds = finder.per_column("bounds", codebook.bounds, ())

    def rules_of(position: int) -> ColumnRules:
        codes = {*missing.get(position, ()), *not_applicable.get(position, ())}
        return ColumnRules(
            name=names[position],
            position=position,
            is_item=position in items,
            categories=[x for x in categories.get(position, ()) if x not in codes] or None,
            categories_are_shared=not isinstance(codebook.categories, Mapping),
            nominal=position in nominal,
            continuous=position in continuous,
            reverse=position in reverse,
            missing=missing.get(position, ()),
            not_applicable=not_applicable.get(position, ()),
            bounds=bounds.get(position),
        )

    rules = list(map(rules_of, used))
    for each in rules:
        _check_rules(each)
    named = {*categories, *derived, *filters}
    for given, codes in ((codebook.missing, missing), (codebook.not_applicable, not_applicable)):
        named.update(codes if isinstance(given, Mapping) else ())
    indices = {name: np.searchsorted(sorted(items), members) for name, members in scales.items()}
    return Layout(
        items=rules[: len(items)],
        covariates=rules[len(items) :],
        scales=indices or {UNNAMED_SCALE: np.arange(len(items))},
        design=design,
        design_codes={x: missing.get(x, negative) for x in in_design if x not in covariates},
        skip_rules=[
            (rules_of(item), [[(rules_of(x), y) for x, y in each.items()] for each in alternatives])
            for item, alternatives in skip_rules.items()
        ],
        derived=[(rules_of(x), kind, derived[x][kind]) for x in derived for kind in derived[x]],
        min_answered=codebook.min_answered,
        described={x: rules_of(x) for x in sorted(named)} | {x.position: x for x in rules},
        analyses=analyses,
    )


def formula_columns(
    formula: Formula, codebook: Codebook, names: Sequence[Hashable]
) -> dict[str, int]:
    """Return the positions of a formula's names that are no scales, and refuse unknown ones."""
    scales, positions = (
        list(map(str, codebook.scales or ())),
        {str(x): n for n, x in enumerate(names)},
    )
    for name in [*formula.names, *filter(None, [formula.group])]:
        if name not in positions and (name not in scales or name == formula.group):
            raise ValueError(
                f"The formula '{formula}' names {name!r}, which is neither a column nor a scale. "
                f"{suggestion(name, [*scales, *positions])}"
            )
    return {name: positions[name] for name in formula.names if name not in scales}


def _check_group(formula: Formula, design: dict[str, list[int]], names: Sequence[Hashable]) -> None:
    units = [str(names[x]) for field in ("cluster", "person") for x in design.get(field, ())]
    if formula.group in list(map(str, names)) and formula.group not in units:
        raise ValueError(
            f"The formula '{formula}' has random terms by {formula.group!r}, so the imputation "
            f"model needs that level too. Add cluster={formula.group!r} to the codebook, or name "
            "it in person= with wave=."
        )


def _design_positions(codebook: Codebook, finder: ColumnFinder) -> dict[str, list[int]]:
    given = {field: getattr(codebook, field) for field in DESIGN_FIELDS}
    return {
        field: finder.positions(field, value if isinstance(value, list) else [value])
        for field, value in given.items()
        if value not in (None, [])
    }


def _skip_rules_in_order(
    codebook: Codebook, finder: ColumnFinder, names: Sequence[Hashable]
) -> dict[int, list[dict[int, Condition]]]:
    def conditions(alternative: Any) -> dict[int, Condition]:
        found = finder.per_column("applies_if", alternative, ())
        return {question: Condition.from_field(given) for question, given in found.items()}

    rules = {
        item: list(map(conditions, alternatives_of(rule)))
        for item, rule in finder.per_column("applies_if", codebook.applies_if, ()).items()
        if rule != {}
    }
    filters = {item: [x for each in rule for x in each] for item, rule in rules.items()}
    try:
        order = list(TopologicalSorter(filters).static_order())
    except CycleError as error:
        raise ValueError(
            f"The rules in applies_if= form a cycle: {listing(names[x] for x in error.args[1])}. "
            "Keep only the rules that follow the order in which the questions were asked."
        ) from None
    return {item: rules[item] for item in order if item in rules}


def _check_item_count(count: int) -> None:
    if count == 0:
        raise ValueError("The codebook leaves no items. Name them with items= or scales=.")
    if count > MAX_ITEMS:
        raise ValueError(
            f"The table has {count} items, and the limit is {MAX_ITEMS}. "
            "Choose the items with Codebook(items=...), or impute groups of scales apart."
        )


def _check_rules(rules: ColumnRules) -> None:
    categories = rules.categories or ()
    if len(categories) > MAX_CATEGORIES:
        raise ValueError(
            f"{rules} has {len(categories)} categories, and the limit is {MAX_CATEGORIES}. "
            "Join categories, or list it in continuous=."
        )
    if categories and rules.continuous:
        raise ValueError(f"{rules} is continuous and has categories. Keep one of the two.")
    if twice := set(rules.missing).intersection(rules.not_applicable):
        raise ValueError(
            f"{rules} has {listing(twice)} in both missing= and not_applicable=. Give each code "
            "one meaning."
        )


def pin_columns(codebook: Codebook, names: Sequence[Hashable]) -> Codebook:
    """Return a codebook that means the same when further columns are added to the table.

    Otherwise a new column would be an item by default, and -1 would point at it.
    """
    codebook, finder = expand_patterns(codebook, names), ColumnFinder(names)
    if codebook.items is None and not codebook.scales:
        items = resolve_layout(codebook, names).items
        codebook = replace(codebook, items=[rules.name for rules in items])
    return map_columns(codebook, lambda field, column: names[finder.positions(field, [column])[0]])


def keep_skip_rules(new: Codebook, old: Codebook, names: Sequence[Hashable]) -> Codebook:
    """Check a new codebook, and copy from the old one the codes and skip rules that it lacks.

    The table still holds those codes and blanks, which would otherwise count as answers or as
    missing values.
    """
    for field in ("missing", "not_applicable"):
        if getattr(new, field) is None and getattr(old, field) is not None:
            columns = resolve_layout(old, names).described.values()
            codes: Any = {field: {x.name: getattr(x, field) for x in columns if getattr(x, field)}}
            new = replace(new, **codes)
    for field in ("applies_if", "min_answered"):
        if getattr(new, field) is None:
            new = replace(new, **{field: getattr(old, field)})
    resolve_layout(new, names)
    return new
