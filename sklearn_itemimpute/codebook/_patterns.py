"""Short names for several columns: patterns, ranges, and the names of scales."""

from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from functools import partial
from itertools import groupby
from typing import Any

from sklearn_itemimpute.codebook._codebook import Codebook, given_fields, map_filters
from sklearn_itemimpute.codebook._fields import DESIGN_FIELDS

_LISTS = ("items", "reverse", "nominal", "continuous", "covariates")
_CODES = ("missing", "not_applicable")
_MAPPINGS = ("categories", *_CODES, "bounds", "applies_if")
# A written codebook has a pattern, or a range, only for at least so many columns.
_FEWEST_JOINED = 3
_FEWEST_IN_RANGE = 5
# It shortens a name of more characters than this to some of its words.
_LONGEST_NAME = 40
_FEWEST_WORDS = 4
_MOST_WORDS = 12


class ShortNames:
    """Read and write the short names of a table's columns. They leave out ``reserved`` ones."""

    def __init__(self, names: Sequence[Hashable], reserved: Collection[Hashable] = ()) -> None:
        self.names = list(names)
        self.reserved = set(reserved)
        self.positions = {name: position for position, name in enumerate(names)}
        self.scales: Mapping[Any, Sequence[Hashable]] = {}

    def expand(self, entry: Hashable) -> list[Hashable]:
        """Return the columns that an entry stands for. An unknown one stands for itself."""
        if not isinstance(entry, str) or entry in self.positions:
            return [entry]
        if entry in self.scales:
            items: Sequence[Any] = self.scales[entry]
            return [self.names[item] if self._is_position(item) else item for item in items]
        columns = self._range(entry) or self._matches(entry)
        return [name for name in columns if name not in self.reserved] or [entry]

    def expand_all(self, entries: Sequence[Hashable]) -> list[Hashable]:
        """Return the columns of several entries, each once."""
        return list(dict.fromkeys(name for entry in entries for name in self.expand(entry)))

    def one(self, entry: Hashable) -> Hashable:
        """Return the column that a pattern stands for, if that is only one."""
        matches = self._matches(entry) if isinstance(entry, str) else []
        return matches[0] if len(matches) == 1 else entry

    def shorten(self, columns: Sequence[Hashable]) -> list[Hashable]:
        """Return few and short entries that stand for these columns, in this order."""
        if not all(isinstance(name, str) and name in self.positions for name in columns):
            return list(columns)
        entries: list[Hashable] = []
        rest = list(columns)
        while rest:
            best = max(self._candidates(rest), key=lambda entry: self._n_covered(entry, rest))
            entries.append(best)
            rest = rest[self._n_covered(best, rest) :]
        return entries

    def abbreviate(self, name: Hashable) -> Hashable:
        """Return a long name's first or last words, or both, as a pattern that only it matches."""
        if not isinstance(name, str) or len(name) <= _LONGEST_NAME:
            return name
        words = name.split(" ")
        for count in range(_FEWEST_WORDS, min(len(words) // 2 + 1, _MOST_WORDS)):
            start = " ".join(words[:count])
            end = " ".join(words[-count:])
            for pattern in (f"{start}*", f"*{end}", f"{start}*{end}"):
                if self._matches(pattern) == self.expand(pattern) == [name]:
                    return pattern
        return name

    def _is_position(self, entry: Hashable) -> bool:
        if not isinstance(entry, int) or entry in self.positions:
            return False
        return -len(self.names) <= entry < len(self.names)

    def _candidates(self, columns: list[Any]) -> Iterator[Hashable]:
        """Yield entries that may stand for the first columns, the most readable first."""
        first = columns[0]
        yield self.abbreviate(first)
        for scale, items in self.scales.items():
            if items[0] == first:
                yield scale
        stems = {_shared_start(first, other) for other in columns[1:]}
        for stem in sorted(filter(None, stems), key=len, reverse=True):
            yield f"{stem[:_LONGEST_NAME]}*"
            yield f"{stem}*"
        from_first = self.names[self.positions[first] :]
        run = _shared_start(columns, [name for name in from_first if name not in self.reserved])
        if len(run) >= _FEWEST_IN_RANGE:
            yield f"{self.abbreviate(run[0])}..{self.abbreviate(run[-1])}"

    def _n_covered(self, entry: Hashable, columns: list[Hashable]) -> int:
        """Return how many of the first columns an entry stands for, or 0 if it is of no use."""
        expanded = self.expand(entry)
        count = len(expanded)
        is_worth_it = count == 1 or count >= _FEWEST_JOINED or entry in self.scales
        return count if is_worth_it and expanded == columns[:count] else 0

    def _matches(self, pattern: str) -> list[Hashable]:
        if pattern in self.positions:
            return [pattern]
        if "*" not in pattern:
            return []
        parts = pattern.split("*")
        return [name for name in self.names if isinstance(name, str) and _fits(name, parts)]

    def _range(self, entry: str) -> list[Hashable]:
        # A column's name may hold the mark too, so every occurrence is tried.
        for mark in ("..", ":"):
            for split in range(len(entry)):
                if not entry.startswith(mark, split):
                    continue
                first = self.one(entry[:split])
                last = self.one(entry[split + len(mark) :])
                if first in self.positions and last in self.positions:
                    return self.names[self.positions[first] : self.positions[last] + 1]
        return []


def _shared_start(first: Any, second: Any) -> Any:
    """Return the longest start that two texts, or two lists, have in common."""
    for index, (in_first, in_second) in enumerate(zip(first, second, strict=False)):
        if in_first != in_second:
            return first[:index]
    return first[: len(second)]


def _fits(name: str, parts: Sequence[str]) -> bool:
    """Say whether a name is these parts, with anything between them."""
    position = len(parts[0])
    for part in parts[1:-1]:
        position = name.find(part, position)
        if position < 0:
            return False
        position += len(part)
    return name.startswith(parts[0]) and name[position:].endswith(parts[-1])


def expand_patterns(codebook: Codebook, names: Sequence[Hashable]) -> Codebook:
    """Return the codebook with every column by its own name or position."""
    given = given_fields(codebook)
    if not given:
        return codebook
    if given.get("scales"):
        given["scales"] = _with_subscales_expanded(given["scales"], names)
    changed = _converted(
        given,
        ShortNames(names),
        convert_column=ShortNames.one,
        convert_list=ShortNames.expand_all,
        convert_mapping=_expanded,
    )
    return codebook if changed == given_fields(codebook) else Codebook(**changed)


def with_patterns(codebook: Codebook, names: Sequence[Hashable]) -> Codebook:
    """Return a codebook that means the same for this table, in few and short lines."""
    given = given_fields(codebook)
    in_scales = {item for items in given.get("scales", {}).values() for item in items}
    if in_scales and in_scales == set(given.get("items", ())):
        del given["items"]
    short = _converted(
        given,
        ShortNames(names),
        convert_column=ShortNames.abbreviate,
        convert_list=ShortNames.shorten,
        convert_mapping=_joined,
    )
    is_same = expand_patterns(Codebook(**short), names) == Codebook(**given)
    return Codebook(**short) if is_same else codebook


def _with_subscales_expanded(
    scales: Mapping[Any, Sequence[Hashable]], names: Sequence[Hashable]
) -> dict[Any, list[Hashable]]:
    """Where a scale lists another scale, put in that one's items. A column of that name wins."""
    subscales = {name: items for name, items in scales.items() if name not in names}
    expanded: dict[Any, list[Hashable]] = {}
    for name, entries in scales.items():
        expanded[name] = []
        for entry in entries:
            expanded[name].extend(subscales.get(entry, [entry]))
    return expanded


def _converted(
    given: Mapping[str, Any],
    short: ShortNames,
    *,
    convert_column: Callable[[ShortNames, Any], Any],
    convert_list: Callable[[ShortNames, Any], Any],
    convert_mapping: Callable[[ShortNames, str, Mapping[Any, Any]], dict[Any, Any]],
) -> dict[str, Any]:
    """Apply the functions to single columns, to lists, and to mappings by column.

    The order matters: ``short`` first learns the reserved columns, and then the scales.
    """
    result = dict(given)
    scales = given.get("scales", {})
    convert = partial(convert_column, short)
    for field in DESIGN_FIELDS:
        if field not in given:
            continue
        if isinstance(given[field], list):
            short.reserved.update(map(short.one, given[field]))
            result[field] = [convert(column) for column in given[field]]
        else:
            short.reserved.add(short.one(given[field]))
            result[field] = convert(given[field])
    # Else "mood*" would take in the scale's total, or the score that with_scores adds.
    short.reserved.update(map(short.one, given.get("derived", ())))
    short.reserved.update(scales)
    if "derived" in given:
        result["derived"] = {convert(column): total for column, total in given["derived"].items()}
    if scales:
        result["scales"] = {name: convert_list(short, items) for name, items in scales.items()}
        short.scales = {name: short.expand_all(items) for name, items in scales.items()}
    for field in _LISTS:
        if isinstance(given.get(field), list):
            result[field] = convert_list(short, given[field])
    for field in _MAPPINGS:
        if isinstance(given.get(field), Mapping):
            result[field] = convert_mapping(short, field, given[field])
    if "applies_if" in result:
        rules = result["applies_if"]
        result["applies_if"] = {item: map_filters(rule, convert) for item, rule in rules.items()}
    return result


def _expanded(short: ShortNames, field: str, mapping: Mapping[Any, Any]) -> dict[Any, Any]:
    """Give each column its entry. Codes add up; otherwise the entry for the fewest columns wins."""
    columns_of = {key: short.expand(key) for key in mapping}
    by_column: dict[Any, Any] = {}
    for key in sorted(mapping, key=lambda key: -len(columns_of[key])):
        for name in columns_of[key]:
            if field in _CODES and name in by_column:
                by_column[name] = list(dict.fromkeys([*by_column[name], *mapping[key]]))
            else:
                by_column[name] = mapping[key]
    return by_column


def _joined(short: ShortNames, field: str, mapping: Mapping[Any, Any]) -> dict[Any, Any]:
    """Give the columns that have equal entries as few keys as possible, in the table's order."""

    def entry_text(name: Hashable) -> str:
        return repr(mapping[name])

    def position(name: Hashable) -> int:
        return short.positions.get(name, -1)  # What is no column's name comes first.

    columns = sorted(mapping, key=lambda name: (entry_text(name), position(name)))
    groups = [list(group) for _, group in groupby(columns, key=entry_text)]
    groups.sort(key=lambda group: position(group[0]))
    joined = {}
    for group in groups:
        for key in short.shorten(group):
            joined[key] = mapping[group[0]]
    return joined
