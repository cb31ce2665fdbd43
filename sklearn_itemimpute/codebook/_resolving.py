"""Match a codebook to the columns of one table."""

from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter
from numbers import Integral
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import is_number, listing, suggestion
from sklearn_itemimpute.codebook._codebook import Codebook, map_columns
from sklearn_itemimpute.codebook._conditions import Condition, alternatives_of
from sklearn_itemimpute.codebook._fields import DESIGN_FIELDS
from sklearn_itemimpute.codebook._formula import Formula, parse_formula
from sklearn_itemimpute.codebook._layout import (
    MAX_CATEGORIES,
    MAX_ITEMS,
    UNNAMED_SCALE,
    Alternative,
    ColumnRules,
    Layout,
)
from sklearn_itemimpute.codebook._patterns import expand_patterns

_CODE_FIELDS = ("missing", "not_applicable")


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
class _Roles:
    """The positions of the columns in each of a codebook's roles."""

    design: dict[str, list[int]]
    in_design: set[int]
    items: set[int]
    covariates: list[int]
    scales: dict[Any, list[int]]
    derived: dict[int, Mapping[str, Any]]
    # By follow-up item, its alternatives: each has a condition by filter question.
    skip_rules: dict[int, list[dict[int, Condition]]]
    filters: set[int]
    reverse: set[int]
    nominal: set[int]
    continuous: set[int]
    analyses: list[Formula]


def resolve_layout(codebook: Codebook, names: Sequence[Hashable]) -> Layout:
    """Find every column that the codebook names, and check that its roles agree."""
    codebook = expand_patterns(codebook, names)
    finder = ColumnFinder(names)
    roles = _find_roles(codebook, finder, names)
    _check_roles(roles, names)
    items = sorted(roles.items)

    # A list that all columns share applies to these columns.
    with_categories = roles.items - roles.continuous
    # A column that has a scale's name holds its score, unless it is declared as a total.
    scores = {position for position, name in enumerate(names) if name in roles.scales}
    with_codes = set(range(len(names))).difference(roles.in_design, scores)
    with_codes.update(items, roles.covariates, roles.derived, roles.filters - roles.in_design)
    categories = finder.per_column("categories", codebook.categories, with_categories)
    missing = finder.per_column("missing", codebook.missing, with_codes)
    not_applicable = finder.per_column("not_applicable", codebook.not_applicable, with_codes)
    bounds = finder.per_column("bounds", codebook.bounds, ())

    def rules_of(position: int) -> ColumnRules:
        codes = {*missing.get(position, ()), *not_applicable.get(position, ())}
        answers = [answer for answer in categories.get(position, ()) if answer not in codes]
        return ColumnRules(
            name=names[position],
            position=position,
            is_item=position in roles.items,
            categories=answers or None,
            categories_are_shared=not isinstance(codebook.categories, Mapping),
            nominal=position in roles.nominal,
            continuous=position in roles.continuous,
            reverse=position in roles.reverse,
            missing=missing.get(position, ()),
            not_applicable=not_applicable.get(position, ()),
            bounds=bounds.get(position),
        )

    item_rules = [rules_of(position) for position in items]
    covariate_rules = [rules_of(position) for position in roles.covariates]

    named = {*categories, *missing, *not_applicable, *roles.derived, *roles.filters}
    named.update(roles.nominal - roles.in_design)
    described = {position: rules_of(position) for position in sorted(named)}
    for rules in item_rules + covariate_rules:
        _check_rules(rules)
        described[rules.position] = rules

    scales = {name: np.searchsorted(items, members) for name, members in roles.scales.items()}
    return Layout(
        items=item_rules,
        covariates=covariate_rules,
        scales=scales or {UNNAMED_SCALE: np.arange(len(items))},
        design=roles.design,
        design_codes=_design_codes(codebook, roles, missing),
        skip_rules=_resolved_skip_rules(roles, rules_of),
        derived=_resolved_totals(roles, rules_of),
        min_answered=codebook.min_answered,
        described=described,
        analyses=roles.analyses,
    )


def _find_roles(codebook: Codebook, finder: ColumnFinder, names: Sequence[Hashable]) -> _Roles:
    design = _design_positions(codebook, finder)
    in_design = {position for columns in design.values() for position in columns}
    # As covariates, their dummies would conflict with the model of waves or clusters.
    units = [*design.get("person", ()), *design.get("wave", ()), *design.get("cluster", ())]
    listed_covariates = finder.positions("covariates", codebook.covariates)
    covariates = [position for position in listed_covariates if position not in units]
    derived = finder.per_column("derived", codebook.derived, ())
    skip_rules = _skip_rules_in_order(codebook, finder, names)
    filters: set[int] = set()
    for alternatives in skip_rules.values():
        filters.update(*alternatives)
    scales = {
        scale: finder.positions(f"scales[{scale!r}]", members)
        for scale, members in (codebook.scales or {}).items()
    }
    if codebook.items is not None:
        items = set(finder.positions("items", codebook.items))
    elif scales:
        items = {position for members in scales.values() for position in members}
    else:
        items = set(range(len(names))).difference(covariates, in_design, derived)
    _check_item_count(len(items))

    listed_reverse = () if codebook.reverse == "auto" else codebook.reverse
    reverse = set(finder.positions("reverse", listed_reverse))
    nominal = set(finder.positions("nominal", codebook.nominal))

    # A column that an analysis names, and that has no other role, becomes a covariate.
    analyses = [parse_formula(text) for text in codebook.analyses or ()]
    for formula in analyses:
        _check_group(formula, design, names)
        columns = formula_columns(formula, codebook, names)
        for factor in formula.factors:
            position = columns.get(factor.name)
            if position is not None and position not in {*items, *covariates, *in_design, *derived}:
                covariates.append(position)
                if factor.is_categorical:
                    nominal.add(position)
    return _Roles(
        design=design,
        in_design=in_design,
        items=items,
        covariates=covariates,
        scales=scales,
        derived=derived,
        skip_rules=skip_rules,
        filters=filters,
        reverse=reverse,
        nominal=nominal,
        continuous=set(finder.positions("continuous", codebook.continuous)),
        analyses=analyses,
    )


def _check_roles(roles: _Roles, names: Sequence[Hashable]) -> None:
    """Refuse a column whose roles contradict each other."""

    def refuse(positions: set[int], problem: str) -> None:
        if positions:
            columns = listing(names[position] for position in sorted(positions))
            raise ValueError(f"Column {columns} {problem}.")

    items = roles.items
    in_scales = {position for members in roles.scales.values() for position in members}
    refuse(items & set(roles.covariates), "is both an item and a covariate. Keep one role")
    refuse(items & roles.in_design, "is both an item and a design column. Keep one role")
    refuse(
        set(roles.derived) & {*items, *roles.covariates, *roles.in_design, *roles.filters},
        "is in derived=, and so cannot be an item, covariate, filter question or design "
        "column. Keep one role",
    )
    refuse(in_scales - items, "is in a scale but not in items=. Add it there, or its scale's name")
    refuse(
        roles.reverse - items, "is in reverse= but is not an item. Add it to a scale or to items="
    )
    refuse(roles.nominal & roles.continuous, "is both nominal and continuous. Keep one")


def _design_codes(
    codebook: Codebook, roles: _Roles, missing: Mapping[int, Sequence[Any]]
) -> dict[int, Sequence[Any]]:
    """Return each design column's own missing codes, or else the negative shared ones."""
    negative = []
    if codebook.missing and not isinstance(codebook.missing, Mapping):
        negative = [code for code in codebook.missing if is_number(code) and code < 0]
    return {
        position: missing.get(position, negative)
        for position in roles.in_design
        if position not in roles.covariates
    }


def _resolved_skip_rules(
    roles: _Roles, rules_of: Callable[[int], ColumnRules]
) -> list[tuple[ColumnRules, list[Alternative]]]:
    skip_rules = []
    for follow_up, alternatives in roles.skip_rules.items():
        resolved = [
            [(rules_of(question), condition) for question, condition in alternative.items()]
            for alternative in alternatives
        ]
        skip_rules.append((rules_of(follow_up), resolved))
    return skip_rules


def _resolved_totals(
    roles: _Roles, rules_of: Callable[[int], ColumnRules]
) -> list[tuple[ColumnRules, str, Any]]:
    totals = []
    for position, total in roles.derived.items():
        for statistic, scale in total.items():
            totals.append((rules_of(position), statistic, scale))
    return totals


def formula_columns(
    formula: Formula, codebook: Codebook, names: Sequence[Hashable]
) -> dict[str, int]:
    """Return the positions of a formula's names that are no scales, and refuse unknown ones."""
    scales = [str(scale) for scale in codebook.scales or ()]
    positions = {str(name): position for position, name in enumerate(names)}
    needed = formula.names
    if formula.group:
        needed = [*needed, formula.group]
    for name in needed:
        # The group of a random term must be a column.
        is_scale = name in scales and name != formula.group
        if name not in positions and not is_scale:
            raise ValueError(
                f"The formula '{formula}' names {name!r}, which is neither a column nor a scale. "
                f"{suggestion(name, [*scales, *positions])}"
            )
    return {name: positions[name] for name in formula.names if name not in scales}


def _check_group(formula: Formula, design: dict[str, list[int]], names: Sequence[Hashable]) -> None:
    unit_positions = [*design.get("cluster", ()), *design.get("person", ())]
    units = [str(names[position]) for position in unit_positions]
    if formula.group in list(map(str, names)) and formula.group not in units:
        raise ValueError(
            f"The formula '{formula}' has random terms by {formula.group!r}, so the imputation "
            f"model needs that level too. Add cluster={formula.group!r} to the codebook, or name "
            "it in person= with wave=."
        )


def _design_positions(codebook: Codebook, finder: ColumnFinder) -> dict[str, list[int]]:
    design = {}
    for field in DESIGN_FIELDS:
        value = getattr(codebook, field)
        if value not in (None, []):
            columns = value if isinstance(value, list) else [value]
            design[field] = finder.positions(field, columns)
    return design


def _skip_rules_in_order(
    codebook: Codebook, finder: ColumnFinder, names: Sequence[Hashable]
) -> dict[int, list[dict[int, Condition]]]:
    """Return the skip rules by position, each follow-up item after its filter questions."""

    def conditions(alternative: Mapping[Any, Any]) -> dict[int, Condition]:
        by_question = finder.per_column("applies_if", alternative, ())
        return {question: Condition.from_field(given) for question, given in by_question.items()}

    rules = {}
    filters = {}
    for item, rule in finder.per_column("applies_if", codebook.applies_if, ()).items():
        if rule != {}:
            rules[item] = [conditions(alternative) for alternative in alternatives_of(rule)]
            filters[item] = [question for alternative in rules[item] for question in alternative]
    try:
        order = list(TopologicalSorter(filters).static_order())
    except CycleError as error:
        cycle = listing(names[position] for position in error.args[1])
        raise ValueError(
            f"The rules in applies_if= form a cycle: {cycle}. "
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
    twice = set(rules.missing).intersection(rules.not_applicable)
    if twice:
        raise ValueError(
            f"{rules} has {listing(twice)} in both missing= and not_applicable=. Give each code "
            "one meaning."
        )


def pin_columns(codebook: Codebook, names: Sequence[Hashable]) -> Codebook:
    """Return a codebook that means the same when further columns are added to the table.

    Otherwise a new column would be an item by default, and -1 would point at it.
    """
    codebook = expand_patterns(codebook, names)
    finder = ColumnFinder(names)
    if codebook.items is None and not codebook.scales:
        items = resolve_layout(codebook, names).items
        codebook = replace(codebook, items=[rules.name for rules in items])

    def name_of(field: str, column: Hashable) -> Hashable:
        (position,) = finder.positions(field, [column])
        return names[position]

    return map_columns(codebook, name_of)


def keep_skip_rules(new: Codebook, old: Codebook, names: Sequence[Hashable]) -> Codebook:
    """Check a new codebook, and copy from the old one the codes and skip rules that it lacks.

    The table still holds those codes and blanks, which would otherwise count as answers or as
    missing values.
    """
    design = _design_positions(new, ColumnFinder(names))
    in_design = [names[position] for positions in design.values() for position in positions]
    for field in _CODE_FIELDS:
        if getattr(new, field) is None and getattr(old, field) is not None:
            codes = _codes_by_column(old, field, names, spared=in_design)
            new = replace(new, **{field: codes})
    for field in ("applies_if", "min_answered"):
        if getattr(new, field) is None:
            new = replace(new, **{field: getattr(old, field)})
    resolve_layout(new, names)
    return new


def spare_from_codes(
    codebook: Codebook, names: Sequence[Hashable], spared: Collection[Hashable]
) -> Codebook:
    """Return a codebook whose lists of codes for all columns do not cover these."""
    for field in _CODE_FIELDS:
        codes = getattr(codebook, field)
        if spared and codes and not isinstance(codes, Mapping):
            by_column = _codes_by_column(codebook, field, names, spared)
            codebook = replace(codebook, **{field: by_column})
    return codebook


def _codes_by_column(
    codebook: Codebook, field: str, names: Sequence[Hashable], spared: Collection[Hashable]
) -> Any:
    """Return a field of codes as a mapping. A ``spared`` column has none, unless it has a role."""
    layout = resolve_layout(codebook, names)
    with_role = layout.rules
    return {
        rules.name: getattr(rules, field)
        for position, rules in layout.described.items()
        if getattr(rules, field) and (position in with_role or rules.name not in spared)
    }
