"""Columns whose names say that they were asked together."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence

from sklearn_itemimpute.guessing._column import Column

FEWEST_ITEMS = 3
REVERSED_SUFFIX = re.compile(r"(?<=\d)[\W_]?(r|rev|reversed?)$", re.IGNORECASE)
_WAVE_SUFFIX = re.compile(r"[\W_]((19|20)\d\d|[tw]\d|wave\d|pre|post)$", re.IGNORECASE)
_CATALOGUE_NUMBER = re.compile(r"[A-Za-z]{1,2}\d{6,}")
# The groups of each pattern are the stem. An earlier pattern is preferred.
_STEMS = [
    re.compile(r"(\w+)\[\w+\]\. .*", re.DOTALL),  # calm[a]. I feel rested
    re.compile(r"(.+?) ?\[.+\]", re.DOTALL),  # How often? [I feel rested]
    re.compile(r"(.+?) - .+", re.DOTALL),  # How often? - I feel rested
    re.compile(r"(.*\d)[\W_]?[A-Za-z]"),  # Q1a
]
# These come next, and see the name without a mark for reverse-scoring. In calm_3r, the r is such a
# mark. In F1R, which the last pattern above reads, the R is one of the letters A to T.
_STEMS_OF_UNMARKED_NAMES = [
    re.compile(r"(.*?[^\W\d_].*?)[\W_]*\d+([A-Za-z]?)\W*"),  # calm_3
    re.compile(r"([A-Za-z]+)\d+[A-Z][a-z]\w*"),  # calm3Rested
    re.compile(r"([A-Za-z_-]+?)_?\d+[Rr]?_(?:[^\W\d_]|-)\S+"),  # calm3_rested
    re.compile(r"([A-Za-z]+)[\W_]?\d+[.:) ].+", re.DOTALL),  # calm3. I feel rested
    re.compile(r"(\w+?)[_.][A-Za-z]\w*"),  # calm_rested
]


def find_batteries(columns: Sequence[Column]) -> dict[str, list[Column]]:
    """Group columns by the first stem of their names that enough of them share."""
    stems_of = {column: _stems_of(str(column.name)) for column in columns}
    n_columns_with: Counter[str] = Counter()
    for stems in stems_of.values():
        n_columns_with.update(set(stems))
    groups: dict[str, list[Column]] = defaultdict(list)
    for column, stems in stems_of.items():
        shared = [stem for stem in stems if n_columns_with[stem] >= FEWEST_ITEMS]
        if shared:
            groups[shared[0]].append(column)
    batteries = {stem: group for stem, group in groups.items() if len(group) >= FEWEST_ITEMS}

    # Beside Q2_1 to Q2_9, the names Q1, Q3 and Q4 only number the questions.
    numbering = {re.sub(r"[\W_]*\d+$", "", stem) for stem in batteries if stem[-1:].isdigit()}
    return {
        stem: battery
        for stem, battery in batteries.items()
        if stem not in numbering or len(neighbours(battery)) == 1
    }


def neighbours(columns: Sequence[Column], widest_step: int = 1) -> list[list[Column]]:
    """Split columns into runs that are adjacent in the file."""
    runs: list[list[Column]] = []
    last_position = 0
    for column in columns:
        if not runs or column.position - last_position > widest_step:
            runs.append([])
        runs[-1].append(column)
        last_position = column.position
    return runs


def _stems_of(name: str) -> list[str]:
    """Return the stems that a name may have, the most likely first."""
    if _CATALOGUE_NUMBER.fullmatch(name):
        return []
    # One item over several waves is no scale, so the wave stays with the stem.
    wave = _WAVE_SUFFIX.search(name)
    if wave:
        without_wave = name[: wave.start()]
        return [stem + wave.group() for stem in _stems_of(without_wave)]
    unmarked = REVERSED_SUFFIX.sub("", name)
    matches = [pattern.fullmatch(name) for pattern in _STEMS]
    matches += [pattern.fullmatch(unmarked) for pattern in _STEMS_OF_UNMARKED_NAMES]
    stems = []
    for match in matches:
        if match:
            parts = [part for part in match.groups() if part]
            stems.append(" ".join(parts))
    return stems
