"""Skip rules: a follow-up item applies only after certain answers to its filter question.

The observed answers settle most cells (``read_skip_rules``). A missing filter question is imputed
so that it agrees with its follow-ups (``FilterQuestion``), and the follow-ups that its imputed
answer skips are then left blank (``apply_skip_rules``).
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sklearn_itemimpute._utils import (
    BoolArray,
    FloatArray,
    IntArray,
    Table,
    keyed_uniforms,
    listing,
    warn,
)
from sklearn_itemimpute.codebook import Alternative, Layout
from sklearn_itemimpute.table import (
    Answers,
    Cells,
    Coding,
    ScoreMatrix,
    Variable,
    find_values,
    nearest_choice,
    read_answers,
)

# A floor on the acceptance rate, so that the rejection of draws ends.
_MIN_BLANK_PROBABILITY = 0.02
# In ``follow_up_evidence``: a not-applicable code shows that the filter question skipped the item;
# or the item says nothing about that question, since another alternative may have held.
_SHOWS_SKIP, _SAYS_NOTHING = 1, 2

RowsByPosition = dict[int, BoolArray]


class SkipRule(NamedTuple):
    """A filter question that is an item, its keyed scores on both sides, and a follow-up item."""

    question: int
    qualifying: FloatArray
    others: FloatArray
    follow_up: int


def read_skip_rules(
    table: Table, layout: Layout, *, checked: bool
) -> tuple[RowsByPosition, dict[int, list[BoolArray]]]:
    """Return the rows in which the observed answers skip each follow-up, by its position.

    Also return, for each of its alternatives, the rows in which that may hold. If ``checked``, warn
    of answers that contradict a rule.
    """
    skipped, possible = RowsByPosition(), dict[int, list[BoolArray]]()
    conflicts: dict[tuple[str, str], list[tuple[Hashable, BoolArray]]] = {}
    columns = {x.position: x for x in [*layout.filters, *(item for item, _ in layout.skip_rules)]}
    answers = dict(zip(columns, read_answers(table, list(columns.values()))[1], strict=True))
    for follow_up, alternatives in layout.skip_rules:
        given, position = answers[follow_up.position], follow_up.position
        possible[position] = [np.ones(len(given.values), dtype=bool) for _ in alternatives]
        for rows, alternative in zip(possible[position], alternatives, strict=True):
            for question, condition in alternative:
                filtering = answers[question.position]
                may_meet = find_values(filtering, condition) | filtering.missing & question.is_item
                may_meet &= ~skipped.get(question.position, np.False_)
                rows &= may_meet | np.isnan(filtering.values) & condition.admits_blank
        skipped[position] = ~np.any(possible[position] or [~np.isnan(given.values)], axis=0)
        if checked and alternatives:
            for what, where, why in _conflicts(alternatives, given, answers, skipped[position]):
                conflicts.setdefault((what, why), []).append((follow_up.name, where))
    for (what, why), found in conflicts.items():
        names, masks = zip(*found, strict=True)
        warn(f"Item {listing(names)} {what} in {np.any(masks, axis=0).sum()} row(s) {why}")
    return skipped, possible


def _conflicts(
    alternatives: Sequence[Alternative],
    follow_up: Answers,
    answers: dict[int, Answers],
    skipped: BoolArray,
) -> Iterator[tuple[str, BoolArray, str]]:
    """Yield what is odd about a follow-up, in which rows, and the rest of a warning."""
    tests, unknown = [test for each in alternatives for test in each], np.zeros_like(skipped)
    for question, condition in tests:
        if not (question.is_item or condition.admits_blank):
            unknown |= (is_empty := answers[question.position].missing & skipped)
            asks_for_any = condition.tests == {"not": []}  # Then an empty cell is the very reason.
            if (rows := follow_up.missing & is_empty).any() and not asks_for_any:
                why = "is empty. To impute both, add the filter question to items=."
                yield "stays blank", rows, f"where its filter question {question.name!r} {why}"
    if (rows := ~np.isnan(follow_up.values) & skipped & ~unknown).any():
        names = listing(dict.fromkeys(question.name for question, _ in tests))
        question, condition = tests[0]
        used = listing(answers[question.position].used_labels())
        why = (
            f"where its filter question {names} says that it does not apply. Those answers are "
            f"kept. Check them, and that applies_if= has the right answers: it has {condition} for "
            f"{question.name!r}, which holds {used}."
        )
        yield "is answered", rows, why


def follow_up_evidence(
    table: Table,
    layout: Layout,
    data: ScoreMatrix,
    skipped: RowsByPosition,
    possible: dict[int, list[BoolArray]],
) -> IntArray | None:
    """Mark the cells that say more about a missing filter question than usual, or less."""
    index = {rules.position: number for number, rules in enumerate(layout.items)}
    rules = [(x, each) for x, each in layout.skip_rules if x.not_applicable or len(each) > 1]
    if not rules:
        return None
    evidence = np.zeros(data.missing.shape, dtype=np.int8, order="F")
    for follow_up, alternatives in rules:
        column, may_hold = evidence[:, index[follow_up.position]], possible[follow_up.position]
        n_missing = [
            data.missing[:, [index[x.position] for x, _ in _imputable(each)]].sum(axis=1)
            for each in alternatives
        ]
        answers = read_answers(table, [follow_up])[1][0]
        is_coded = np.isnan(answers.values) & ~answers.missing & ~skipped[follow_up.position]
        column[is_coded & (sum(n_missing) == 1)] = _SHOWS_SKIP
        for count, rows in zip(n_missing, may_hold, strict=True):
            column[(count > 0) & (sum(may_hold) > rows)] = _SAYS_NOTHING
    return evidence


def _imputable(alternative: Alternative) -> Alternative:
    """Return the tests that an imputed answer can fail."""
    return [
        (x, condition) for x, condition in alternative if x.is_item and not condition.admits_blank
    ]


def find_skip_rules(layout: Layout, items: Sequence[Coding]) -> list[SkipRule]:
    """Return the rules whose filter questions can be imputed, in the order of asking."""
    index = {coding.rules.position: number for number, coding in enumerate(items)}
    rules = []
    for follow_up, alternatives in layout.skip_rules:
        if follow_up.position not in index:
            raise ValueError(
                f"Column {follow_up.name!r} is in applies_if= but is not an item. Add it to items=."
            )
        for question, condition in (test for each in alternatives for test in _imputable(each)):
            number = index[question.position]
            sides = items[number].split_scores(condition)
            rules.append(SkipRule(number, *sides, index[follow_up.position]))
    return rules


def qualify(scores: FloatArray, qualifying: FloatArray, others: FloatArray) -> BoolArray:
    """Return which scores lie nearer to a qualifying one than to any other. NaN does not."""
    if not (len(qualifying) and len(others)):
        return ~np.isnan(scores) & bool(len(qualifying))
    levels = np.union1d(qualifying, others)
    nearest = np.searchsorted((levels[1:] + levels[:-1]) / 2, scores)
    return np.isin(levels, qualifying)[nearest] & ~np.isnan(scores)


def apply_skip_rules(
    layout: Layout,
    items: Sequence[Coding],
    data: ScoreMatrix,
    cells: list[Cells],
    completed: FloatArray,
) -> list[Cells]:
    """Blank the imputed answers that an imputed filter question skips, in ``completed`` too."""
    cells, skipped = list(cells), dict[int, BoolArray]()
    index = {coding.rules.position: number for number, coding in enumerate(items)}
    for follow_up, alternatives in layout.skip_rules:
        holds = [rows.copy() for rows in data.study.possible[follow_up.position]]
        for rows, alternative in zip(holds, alternatives, strict=True):
            for question, condition in _imputable(alternative):
                item = index[question.position]
                coding, drawn = items[item], cells[item].rows
                rows[drawn] &= qualify(completed[drawn, item], *coding.split_scores(condition))
                rows &= ~skipped.get(item, np.False_)
                # It needs a real answer. With an order, its draws are averaged by the mode.
                values = coding.answers(completed[drawn, item], between_levels=False)
                order = coding.labels or coding.variable.levels.tolist()
                cells[item] = replace(cells[item], values=values, order=order)
        if any(map(_imputable, alternatives)):
            skipped[index[follow_up.position]] = ~np.any(holds, axis=0)
    for item, rows in skipped.items():
        cells[item] = replace(cells[item], blank=rows[cells[item].rows])
        completed[cells[item].rows[cells[item].blank], item] = np.nan
    return cells


class Implied(NamedTuple):
    """Of the people who left a filter question blank, those whose follow-ups settle it."""

    qualifies: BoolArray
    skips: BoolArray


@dataclass(frozen=True, eq=False)
class FilterQuestion:
    """An item, its qualifying scores and its others, and the follow-ups that then apply.

    An answered follow-up shows that the person qualified, and a not-applicable code that they did
    not. So follow-ups with neither speak for the side on which they are more often blank.

    Attributes
    ----------
    same_wave : ndarray
        The other items of its wave. Someone who answered none of them was simply absent.
    blank_ratio : float
        Among those who leave the filter question blank: the probability of blank follow-ups for
        someone who qualifies, over that for someone who does not.
    """

    item: int
    qualifying: FloatArray
    others: FloatArray
    follow_ups: list[int]
    same_wave: IntArray
    blank_ratio: float = 1.0

    def qualify(self, scores: FloatArray) -> BoolArray:
        """Return where its score qualifies, of scores with the items along the last axis."""
        return qualify(scores[..., self.item], self.qualifying, self.others)

    def depend_on_it(self, data: ScoreMatrix) -> BoolArray:
        """Return, by row and follow-up, whether that applies only if this question qualifies."""
        if data.follow_up_evidence is None:
            return np.ones((len(data), len(self.follow_ups)), dtype=bool)
        return data.follow_up_evidence[:, self.follow_ups] != _SAYS_NOTHING

    def could_follow_up(self, data: ScoreMatrix) -> BoolArray:
        """Return the people who skipped it, but whose follow-ups might have settled it."""
        asked = data.missing[:, self.follow_ups] | ~np.isnan(data.scores[:, self.follow_ups])
        asked &= self.depend_on_it(data)
        rows = data.missing[:, self.item] & (asked.any(axis=1) | self.has_code(data))
        if len(self.same_wave):
            rows[rows] = ~np.isnan(data.scores[np.ix_(rows, self.same_wave)]).all(axis=1)
        return rows

    def has_code(self, data: ScoreMatrix) -> BoolArray:
        """Return the people who skipped it, and have a follow-up marked as not applicable."""
        if data.follow_up_evidence is None or not len(self.others):
            return np.zeros(len(data), dtype=bool)
        is_coded = data.follow_up_evidence[:, self.follow_ups] == _SHOWS_SKIP
        return data.missing[:, self.item] & is_coded.any(axis=1)

    def learn(self, data: ScoreMatrix, implied: Implied, drawn: FloatArray) -> "FilterQuestion":
        """Estimate ``blank_ratio``, by comparing the ``implied`` people with plain draws.

        For those who qualify, it takes the rate among the people who answered the filter question,
        unless that rate predicts clearly more implied people than there are.
        """
        rows = self.could_follow_up(data)
        expected = max(self.qualify(drawn[rows]).sum(), 1)
        qualifies = self.qualify(data.scores)
        n_blank = np.isnan(data.scores[:, self.follow_ups][qualifies]).all(axis=1).sum()
        usual = n_blank / max(qualifies.sum(), 1)
        lacking = max(expected * (1 - usual) - implied.qualifies[rows].sum(), 1)
        # Shrink the shortfall towards 0: its sampling variance is up to the number of rows.
        lacking *= max(1 - rows.sum() / lacking**2, 0)
        if_not = 1 - implied.skips[rows].sum() / max(rows.sum() - expected, 1)
        if_so, if_not = np.clip([usual + lacking / expected, if_not], _MIN_BLANK_PROBABILITY, 1)
        return replace(self, blank_ratio=if_so / if_not)

    def rejects(
        self, scores: FloatArray, data: ScoreMatrix, implied: Implied, seed: int
    ) -> BoolArray:
        """Return the people whose drawn answer the follow-ups contradict, or make unlikely."""
        qualifies = self.qualify(scores)
        accepted = np.where(qualifies, self.blank_ratio, 1 / self.blank_ratio)
        assert data.keys is not None
        unlikely = self.could_follow_up(data) & (keyed_uniforms(data.keys, seed) > accepted)
        return np.select(implied, [~qualifies, qualifies], unlikely)

    def likelihoods(self, data: ScoreMatrix, implied: Implied) -> FloatArray:
        """Return, by row and level, 0 for the answers that the follow-ups rule out, and else 1."""
        qualifies = np.isin(data.items[self.item].levels, self.qualifying)
        return 1.0 - (implied.qualifies[:, None] & ~qualifies | implied.skips[:, None] & qualifies)

    def enforce(
        self, scores: FloatArray, data: ScoreMatrix, implied: Implied, variable: Variable
    ) -> None:
        """Make its imputed values real answers, on the side that is ``implied``."""
        column, rows = scores[:, self.item], data.missing_rows[self.item]
        column[rows] = variable.nearest_answer(column[rows])
        qualifies = self.qualify(scores)
        wrong = implied.qualifies & ~qualifies, implied.skips & qualifies
        for rows, choices in zip(wrong, (self.qualifying, self.others), strict=True):
            if rows.any():
                column[rows] = nearest_choice(column[rows], choices)


def filter_questions(rules: Sequence[SkipRule], items: Sequence[Variable]) -> list[FilterQuestion]:
    """Gather the rules by filter question, in the order of asking."""
    follow_ups: dict[tuple[int, tuple[float, ...], tuple[float, ...]], list[int]] = {}
    for question, qualifying, others, follow_up in rules:
        follow_ups.setdefault((question, tuple(qualifying), tuple(others)), []).append(follow_up)
    conditional, waves = [rule.follow_up for rule in rules], np.array([x.wave for x in items])
    return [
        FilterQuestion(
            question,
            np.array(scores),
            np.array(others),
            behind,
            np.setdiff1d(np.flatnonzero(waves == waves[question]), [question, *conditional]),
        )
        for (question, scores, others), behind in follow_ups.items()
    ]


def find_implied(filters: Sequence[FilterQuestion], data: ScoreMatrix) -> list[Implied]:
    """Return what the follow-ups imply of each filter question. An answer outweighs a code."""
    if not filters:
        return []
    reached, implied = ~np.isnan(data.scores), []
    for question in reversed(filters):
        shown = reached[:, question.follow_ups] & question.depend_on_it(data)
        rows = data.missing[:, question.item] & shown.any(axis=1)
        qualifies = rows & bool(len(question.qualifying))
        implied.append(Implied(qualifies, question.has_code(data) & ~rows))
        reached[:, question.item] |= rows
    return implied[::-1]


def with_implied_answers(filters: Sequence[FilterQuestion], data: ScoreMatrix) -> ScoreMatrix:
    """Fill in the filter questions for which the follow-ups leave only one answer."""
    if not filters:
        return data
    scores, missing = data.scores.copy(order="F"), data.missing.copy(order="F")
    for question, implied in zip(filters, find_implied(filters, data), strict=True):
        for rows, choices in zip(implied, (question.qualifying, question.others), strict=True):
            if len(choices) == 1 and data.items[question.item].is_categorical:
                scores[rows, question.item], missing[rows, question.item] = choices[0], False
    return replace(data, scores=scores, missing=missing)


def without_follow_ups(filters: Sequence[FilterQuestion], data: ScoreMatrix) -> ScoreMatrix:
    """Hide the follow-ups of missing filter questions: only qualifying people have any."""
    hidden = data.missing.copy()
    for question in filters:
        hidden[:, question.follow_ups] |= data.missing[:, [question.item]]
    return data.hide(hidden)


def blank_skipped(
    filters: Sequence[FilterQuestion], scores: FloatArray, drawn: BoolArray, data: ScoreMatrix
) -> None:
    """Blank, in completions x rows x items, the ``drawn`` values that a drawn filter skips."""
    for question in filters:
        skips = ~question.qualify(scores) & drawn[:, question.item]
        for item, depends in zip(question.follow_ups, question.depend_on_it(data).T, strict=True):
            scores[..., item][skips & depends & drawn[:, item]] = np.nan
