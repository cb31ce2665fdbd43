"""The answer format of a column, and the columns that share one."""

from bisect import insort
from collections import Counter, defaultdict
from typing import Literal, NamedTuple

from sklearn_itemimpute.codebook import MAX_LIKERT_CATEGORIES
from sklearn_itemimpute.guessing._batteries import FEWEST_ITEMS
from sklearn_itemimpute.guessing._column import Column, answers_in


class AnswerFormat(NamedTuple):
    """Ordered ``labels``, a few whole numbers from ``low`` to ``high``, or a slider."""

    kind: Literal["labels", "numbers", "slider"]
    low: int = 0
    high: int = 0
    labels: tuple[str, ...] = ()

    @property
    def is_one_number(self) -> bool:
        """Whether everyone gave the same number."""
        return self.kind == "numbers" and self.low == self.high


SLIDER = AnswerFormat("slider", low=0, high=100)


class _LabelledFormat(NamedTuple):
    answer_format: AnswerFormat
    value_labels: frozenset[str]


def format_of(column: Column) -> AnswerFormat | None:
    """Return the column's answer format, or None if no rating scale has such answers."""
    if column.order:
        return AnswerFormat("labels", labels=tuple(map(str, column.order)))
    if not (column.answers and column.is_whole):
        return None
    low, high = min(column.answers), max(column.answers)
    if high - low < MAX_LIKERT_CATEGORIES and max(-low, high) <= MAX_LIKERT_CATEGORIES:
        return AnswerFormat("numbers", low=low, high=high)
    if low >= SLIDER.low and high <= SLIDER.high:
        return SLIDER
    return None


def is_likert(column: Column) -> bool:
    """Say whether a column has ordered labels, or a few small whole numbers."""
    return format_of(column) not in (None, SLIDER)


def is_slider(column: Column) -> bool:
    """Say whether a column has whole numbers up to 100, beyond those of a Likert item."""
    return format_of(column) == SLIDER


def group_by_format(columns: list[Column], *, nested: bool) -> list[list[Column]]:
    """Return the groups with one format and value labels that are large enough for a scale.

    If ``nested``, an item may use only a part of its group's range.
    """
    formats = {}
    for column in columns:
        answer_format = format_of(column)
        if answer_format:
            formats[column] = _LabelledFormat(
                answer_format, frozenset(column.value_labels.values())
            )
    # A column joins the most common format that it fits. That of a constant column comes last.
    counts = Counter(formats.values())
    preferred = sorted(counts, key=lambda form: (form.answer_format.is_one_number, -counts[form]))
    groups = defaultdict(list)
    for column, form in formats.items():
        best = next(usual for usual in preferred if _fits(form, usual, nested))
        groups[best].append(column)

    large_groups = []
    left_over = []
    for members in groups.values():
        if len(members) >= FEWEST_ITEMS:
            large_groups.append(members)
        else:
            left_over += members
    if nested:
        for column in left_over:
            _join_first_that_covers(column, large_groups)
    return large_groups


def _fits(form: _LabelledFormat, usual: _LabelledFormat, nested: bool) -> bool:
    """Say whether a column with this format may have been asked in the usual one."""
    if form.value_labels and form.value_labels.isdisjoint(usual.value_labels):
        return False
    used = form.answer_format
    offered = usual.answer_format
    if used == offered:
        return True
    if used.kind != "numbers" or offered.kind != "numbers":
        return False
    if nested and offered.low <= used.low and used.high <= offered.high:
        return True
    # An end of the scale may have gone unused.
    narrower_range = min(used.high - used.low, offered.high - offered.low)
    ends_are_close = abs(used.low - offered.low) <= 1 and abs(used.high - offered.high) <= 1
    return narrower_range >= 2 and ends_are_close


def _join_first_that_covers(column: Column, groups: list[list[Column]]) -> None:
    """Add a column of unlabelled numbers to the first group in which all of them occur."""
    if column.order or column.value_labels:
        return
    for members in groups:
        if not members[0].order and answers_in(members).issuperset(column.answers):
            insort(members, column, key=lambda member: member.position)
            return
