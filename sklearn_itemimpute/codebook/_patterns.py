"""Short names for several columns: patterns, ranges, and the names of scales."""

from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

from sklearn_itemimpute.codebook._codebook import Codebook, given_fields, map_filters
from sklearn_itemimpute.codebook._fields import DESIGN_FIELDS

_LISTS = ("items", "reverse", "nominal", "continuous", "covariates")
_CODES = ("missing", "not_applicable")
_MAPPINGS = ("categories", *_CODES, "bounds", "applies_if")
# A written codebook spells out fewer columns than these, and shortens a longer name.
_FEWEST_JOINED, _FEWEST_IN_RANGE, _LONGEST_NAME = 3, 5, 40
_FEWEST_WORDS, _MOST_WORDS = 4, 12


class ShortNames:
    """Read and write the short names of a table's columns. They leave out ``reserved`` ones."""

    def __init__(self, names: Sequence[Hashable], reserved: Collection[Hashable] = ()) -> None:
        self.names, self.reserved = list(names), set(reserved)
        self.places = {name: place for place, name in enumerate(names)}
        self.scales: Mapping[Any, Sequence[Hashable]] = {}

    def expand(self, entry: Hashable) -> list[Hashable]:
        """Return the columns that an entry stands for. An unknown one stands for itself."""
        if not isinstance(entry, str) or entry in self.places:
            return [entry]
        if entry in self.scales:
            items: Sequence[Any] = self.scales[entry]
            return [self.names[x] if self._is_position(x) else x for x in items]
        found = self._range(entry) or self._matches(entry)
        return [name for name in found if name not in self.reserved] or [entry]

    def expand_all(self, entries: Sequence[Hashable]) -> list[Hashable]:
        """Return the columns of several entries, each once."""
        return list(dict.fromkeys(name for entry in entries for name in self.expand(entry)))

    def one(self, entry: Hashable) -> Hashable:
        """Return the column that a pattern stands for, if that is only one."""
        found = self._matches(entry) if isinstance(entry, str) else []
        return found[0] if len(found) == 1 else entry

    def shorten(self, columns: Sequence[Hashable]) -> list[Hashable]:
        """Return few and short entries that stand for these columns, in this order."""
        if not all(isinstance(name, str) and name in self.places for name in columns):
            return list(columns)
        entries, rest = [], list(columns)
        while rest:
            entry = max(self._candidates(rest), key=lambda x: self._n_covered(x, rest))
            entries.append(entry)
            rest = rest[self._n_covered(entry, rest) :]
        return list(entries)

    def abbreviate(self, name: Hashable) -> Hashable:
        """Return a long name's first or last words, or both, as a pattern that only it matches."""
        words = name.split(" ") if isinstance(name, str) and len(name) > _LONGEST_NAME else []
        for count in range(_FEWEST_WORDS, min(len(words) // 2 + 1, _MOST_WORDS)):
            start, end = " ".join(words[:count]), " ".join(words[-count:])
            for pattern in (f"{start}*", f"*{end}", f"{start}*{end}"):
                if self._matches(pattern) == self.expand(pattern) == [name]:
                    return pattern
        return name

    def _is_position(self, entry: Hashable) -> bool:
        is_name = entry in self.places
        return (
            isinstance(entry, int) and not is_name and -len(self.names) <= entry < len(self.names)
        )

    def _candidates(self, columns: list[Any]) -> Iterator[Hashable]:
        """Yield entries that may stand for the first columns, the most readable first."""
        yield self.abbreviate(columns[0])
        yield from (x for x, items in self.scales.items() if items[0] == columns[0])
        stems = {_shared_start(columns[0], other) for other in columns[1:]}
        for stem in sorted(filter(None, stems), key=len, reverse=True):
            yield from (f"{text}*" for text in (stem[:_LONGEST_NAME], stem))
        following = (x for x in self.names[self.places[columns[0]] :] if x not in self.reserved)
        run = _shared_start(columns, list(following))
        if len(run) >= _FEWEST_IN_RANGE:
            yield f"{self.abbreviate(run[0])}..{self.abbreviate(run[-1])}"

    def _n_covered(self, entry: Hashable, columns: list[Hashable]) -> int:
        found = self.expand(entry)
        is_worth_it = len(found) == 1 or len(found) >= _FEWEST_JOINED or entry in self.scales
        return len(found) * (is_worth_it and found == columns[: len(found)])

    def _matches(self, pattern: str) -> list[Hashable]:
        if pattern in self.places or "*" not in pattern:
            return [pattern] * (pattern in self.places)
        parts = pattern.split("*")
        return [name for name in self.names if isinstance(name, str) and _fits(name, parts)]

    def _range(self, entry: str) -> list[Hashable]:
        for mark in ("..", ":"):
            for at in (x for x in range(len(entry)) if entry.startswith(mark, x)):
                first, last = self.one(entry[:at]), self.one(entry[at + len(mark) :])
                if first in self.places and last in self.places:
                    return self.names[self.places[first] : self.places[last] + 1]
        return []


def _shared_start(one: Any, other: Any) -> Any:
    differ = (n for n, (x, y) in enumerate(zip(one, other, strict=False)) if x != y)
    return one[: next(differ, len(other))]


def _fits(name: str, parts: Sequence[str]) -> bool:
    """Say whether a name is these parts, with anything between them."""
    at = len(parts[0])
    for part in parts[1:-1]:
        if (at := name.find(part, at)) < 0:
            return False
        at += len(part)
    return name.startswith(parts[0]) and name[at:].endswith(parts[-1])


def expand_patterns(codebook: Codebook, names: Sequence[Hashable]) -> Codebook:
    """Return the codebook with every column by its own name or position."""
    if not (given := given_fields(codebook)):
        return codebook
    if scales := given.get("scales"):  # A scale may be made of others.
        parts = {name: items for name, items in scales.items() if name not in names}
        given["scales"] = {
            name: [item for entry in items for item in parts.get(entry, [entry])]
            for name, items in scales.items()
        }
    changed = _converted(given, ShortNames(names), ShortNames.one, ShortNames.expand_all, _expanded)
    return codebook if changed == given_fields(codebook) else Codebook(**changed)


def with_patterns(codebook: Codebook, names: Sequence[Hashable]) -> Codebook:
    """Return a codebook that means the same for this table, in few and short lines."""
    given = given_fields(codebook)
    in_scales = {item for items in given.get("scales", {}).values() for item in items}
    if in_scales and in_scales == set(given.get("items", ())):
        del given["items"]
    short = _converted(given, ShortNames(names), ShortNames.abbreviate, ShortNames.shorten, _joined)
    is_same = expand_patterns(Codebook(**short), names) == Codebook(**given)
    return Codebook(**short) if is_same else codebook


def _converted(
    given: Mapping[str, Any],
    short: ShortNames,
    one: Callable[[ShortNames, Any], Any],
    several: Callable[[ShortNames, Any], Any],
    keys: Callable[[ShortNames, str, Mapping[Any, Any]], dict[Any, Any]],
) -> dict[str, Any]:
    """Apply the functions to single columns, to lists, and to mappings by column."""
    result, scales = dict(given), given.get("scales", {})
    for field in filter(given.__contains__, DESIGN_FIELDS):
        is_list = isinstance(given[field], list)
        columns = given[field] if is_list else [given[field]]
        short.reserved.update(map(short.one, columns))
        result[field] = [one(short, x) for x in columns] if is_list else one(short, columns[0])
    # Else "mood*" would take in the scale's total, or the score that with_scores adds.
    short.reserved.update(map(short.one, given.get("derived", ())), scales)
    if "derived" in given:
        result["derived"] = {one(short, x): total for x, total in given["derived"].items()}
    if scales:
        result["scales"] = {name: several(short, items) for name, items in scales.items()}
        short.scales = {name: short.expand_all(items) for name, items in scales.items()}
    for field in _LISTS:
        if isinstance(given.get(field), list):
            result[field] = several(short, given[field])
    for field in _MAPPINGS:
        if isinstance(given.get(field), Mapping):
            result[field] = keys(short, field, given[field])
    if "applies_if" in result:
        rules = result["applies_if"].items()
        result["applies_if"] = {x: map_filters(y, lambda name: one(short, name)) for x, y in rules}
    return result


def _expanded(short: ShortNames, field: str, mapping: Mapping[Any, Any]) -> dict[Any, Any]:
    """Give each column its entry. Codes add up; otherwise the entry for the fewest columns wins."""
    found = dict[Any, Any]()
    entries = [(short.expand(key), value) for key, value in mapping.items()]
    for columns, value in sorted(entries, key=lambda each: -len(each[0])):
        for name in columns:
            is_added = field in _CODES and name in found
            found[name] = list(dict.fromkeys([*found[name], *value])) if is_added else value
    return found


def _joined(short: ShortNames, field: str, mapping: Mapping[Any, Any]) -> dict[Any, Any]:
    columns = sorted(mapping, key=lambda name: (repr(mapping[name]), short.places.get(name, -1)))
    groups = [list(group) for _, group in groupby(columns, key=lambda name: repr(mapping[name]))]
    groups.sort(key=lambda group: short.places.get(group[0], -1))
    return {key: mapping[group[0]] for group in groups for key in short.shorten(group)}
