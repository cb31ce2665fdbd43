"""Columns whose names say that they were asked together."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from sklearn_itemimpute.guessing._column import Column

FEWEST_ITEMS = 3
REVERSED_SUFFIX = re.compile(r"(?<=\d)[\W_]?(r|rev|reversed?)$", re.IGNORECASE)
_WAVE_SUFFIX = re.compile(r"[\W_]((19|20)\d\d|[tw]\d|wave\d|pre|post)$", re.IGNORECASE)
_CATALOGUE_NUMBER = re.compile(r"[A-Za-z]{1,2}\d{6,}")
_STEMS = [
    re.compile(r"(\w+)\[\w+\]\. .*", re.DOTALL),
    re.compile(r"(.+?) ?\[.+\]", re.DOTALL),
    re.compile(r"(.+?) - .+", re.DOTALL),
    re.compile(r"(.*\d)[\W_]?[A-Za-z]"),
    re.compile(r"(.*?[^\W\d_].*?)[\W_]*\d+([A-Za-z]?)\W*"),
    re.compile(r"([A-Za-z]+)\d+[A-Z][a-z]\w*"),
    re.compile(r"([A-Za-z_-]+?)_?\d+[Rr]?_(?:[^\W\d_]|-)\S+"),
    re.compile(r"([A-Za-z]+)[\W_]?\d+[.:) ].+", re.DOTALL),
    re.compile(r"(\w+?)[_.][A-Za-z]\w*"),
]


def find_batteries(columns: Sequence[Column]) -> dict[str, list[Column]]:
    """Group columns by the first stem of their names that enough of them share."""
    stems = {column: list(_stems_of(str(column.name))) for column in columns}
    sizes = Counter(stem for candidates in stems.values() for stem in set(candidates))
    batteries: dict[str, list[Column]] = defaultdict(list)
    for column, candidates in stems.items():
        if stem := next((stem for stem in candidates if sizes[stem] >= FEWEST_ITEMS), None):
            batteries[stem].append(column)
    found = {stem: group for stem, group in batteries.items() if len(group) >= FEWEST_ITEMS}
    # Beside Q2_1 to Q2_9, the names Q1, Q3 and Q4 only number the questions.
    numbering = {re.sub(r"[\W_]*\d+$", "", stem) for stem in found if stem[-1:].isdigit()}
    return {
        stem: x for stem, x in found.items() if stem not in numbering or len(neighbours(x)) == 1
    }


def neighbours(columns: Sequence[Column], widest_step: int = 1) -> list[list[Column]]:
    """Split columns into runs that are adjacent in the file."""
    runs: list[list[Column]] = []
    for column in columns:
        if not runs or column.position - runs[-1][-1].position > widest_step:
            runs.append([])
        runs[-1].append(column)
    return runs


def _stems_of(name: str) -> Iterator[str]:
    if _CATALOGUE_NUMBER.fullmatch(name):
        return
    # One item over several waves is no scale, so the wave stays with the stem.
    if (wave := _WAVE_SUFFIX.search(name)) is not None:
        yield from (stem + wave[0] for stem in _stems_of(name[: wave.start()]))
        return
    for number, pattern in enumerate(_STEMS):
        # In F1R, the R is one of the letters A to T. In calm_3r, it means reverse-scored.
        if found := pattern.fullmatch(REVERSED_SUFFIX.sub("", name) if number > 3 else name):
            yield " ".join(filter(None, found.groups()))
