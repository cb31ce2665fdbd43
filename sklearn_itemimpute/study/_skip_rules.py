"""Skip rules: a follow-up item applies only after certain answers to its filter question.

The observed answers settle most cells (``skipped_rows``). A missing filter question is imputed so
that it agrees with its follow-ups (``FilterQuestion``), and the follow-ups that its imputed answer
skips are then left blank (``apply_skip_rules``).
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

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
from sklearn_itemimpute.codebook import ColumnRules, Layout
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


class SkipRule(NamedTuple):
    """A filter question that is an item, its qualifying scores (keyed), and a follow-up item."""

    question: int
    qualifying: FloatArray
    follow_up: int


def skipped_rows(table: Table, layout: Layout, *, checked: bool) -> dict[int, BoolArray]:
    """Return, by a follow-up's position, the rows in which the observed answers skip it.

    If ``checked``, warn of answers that contradict a rule.
    """
    skipped: dict[int, BoolArray] = {}
    conflicts: dict[tuple[str, str], list[tuple[Hashable, BoolArray]]] = {}
    for follow_up, question, qualifying in layout.skip_rules:
        given, filtering = read_answers(table, [follow_up, question])[1]
        rows = ~find_values(filtering, qualifying) & ~(filtering.missing & question.is_item)
        rows |= skipped.get(question.position, False)
        skipped[follow_up.position] = rows | skipped.get(follow_up.position, False)
        if checked:
            for what, where, why in _conflicts(question, qualifying, given, filtering, rows):
                conflicts.setdefault((what, why), []).append((follow_up.name, where))
    for (what, why), found in conflicts.items():
        names, masks = zip(*found, strict=True)
        warn(f"Item {listing(names)} {what} in {np.any(masks, axis=0).sum()} row(s) {why}")
    return skipped


def _conflicts(
    question: ColumnRules,
    qualifying: Sequence[Any],
    follow_up: Answers,
    filtering: Answers,
    skipped: BoolArray,
) -> Iterator[tuple[str, BoolArray, str]]:
    """Yield what is odd about a follow-up, in which rows, and the rest of a warning."""
    unknown = filtering.missing & (not question.is_item)
    where = f"where its filter question {question.name!r}"
    if (rows := ~np.isnan(follow_up.values) & skipped & ~unknown).any():
        why = (
            f"{where} says that it does not apply. Those answers are kept. Check them, and that "
            f"applies_if= lists the right answers: it has {listing(qualifying)}, and the filter "
            f"question has {listing(filtering.used_labels())}."
        )
        yield "is answered", rows, why
    if (rows := follow_up.missing & unknown).any():
        why = f"{where} is empty. To impute both, add the filter question to items=."
        yield "stays blank", rows, why


def telling_codes(
    table: Table, layout: Layout, rules: Sequence[SkipRule], data: ScoreMatrix
) -> BoolArray | None:
    """Return the follow-ups whose not-applicable code only one missing filter question explains."""
    items = sorted({x.follow_up for x in rules if layout.items[x.follow_up].not_applicable})
    if not items:
        return None
    cells = np.zeros(data.missing.shape, dtype=bool, order="F")
    skipped, columns = skipped_rows(table, layout, checked=False), [layout.items[x] for x in items]
    for item, column, answers in zip(items, columns, read_answers(table, columns)[1], strict=True):
        questions = [rule.question for rule in rules if rule.follow_up == item]
        is_coded = np.isnan(answers.values) & ~answers.missing & ~skipped[column.position]
        cells[:, item] = is_coded & (data.missing[:, questions].sum(axis=1) == 1)
    return cells


def find_skip_rules(layout: Layout, items: Sequence[Coding]) -> list[SkipRule]:
    """Return the rules whose filter questions can be imputed, in the order of asking."""
    index = {coding.rules.position: number for number, coding in enumerate(items)}
    rules = []
    for follow_up, question, qualifying in layout.skip_rules:
        if follow_up.position not in index:
            raise ValueError(
                f"Column {follow_up.name!r} is in applies_if= but is not an item. Add it to items=."
            )
        if question.position in index:
            scores = items[index[question.position]].keyed_scores(qualifying)
            rules.append(SkipRule(index[question.position], scores, index[follow_up.position]))
    return rules


def apply_skip_rules(
    rules: Sequence[SkipRule], items: Sequence[Coding], cells: list[Cells], completed: FloatArray
) -> list[Cells]:
    """Blank the imputed answers that an imputed filter question skips, in ``completed`` too."""
    cells, skipped = list(cells), dict[int, BoolArray]()
    for question, qualifying, follow_up in rules:
        rows = ~np.isin(completed[:, question], qualifying) | skipped.get(question, False)
        skipped[follow_up] = rows | skipped.get(follow_up, False)
    for question in {rule.question for rule in rules}:
        # A filter question needs a real answer. With an order, its draws are averaged by the mode.
        coding, scores = items[question], completed[cells[question].rows, question]
        order = coding.labels or coding.variable.levels.tolist()
        values = coding.answers(scores, between_levels=False)
        cells[question] = replace(cells[question], values=values, order=order)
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

    def could_follow_up(self, data: ScoreMatrix) -> BoolArray:
        """Return the people who skipped it, but whose follow-ups might have settled it."""
        asked = data.missing[:, self.follow_ups] | ~np.isnan(data.scores[:, self.follow_ups])
        rows = data.missing[:, self.item] & (asked.any(axis=1) | self.has_code(data))
        if len(self.same_wave):
            rows[rows] = ~np.isnan(data.scores[np.ix_(rows, self.same_wave)]).all(axis=1)
        return rows

    def has_code(self, data: ScoreMatrix) -> BoolArray:
        """Return the people who skipped it, and have a follow-up marked as not applicable."""
        if data.telling_codes is None or not len(self.others):
            return np.zeros(len(data), dtype=bool)
        return data.missing[:, self.item] & data.telling_codes[:, self.follow_ups].any(axis=1)

    def learn(self, data: ScoreMatrix, implied: Implied, drawn: FloatArray) -> "FilterQuestion":
        """Estimate ``blank_ratio``, by comparing the ``implied`` people with plain draws.

        For those who qualify, it takes the rate among the people who answered the filter question,
        unless that rate predicts clearly more implied people than there are.
        """
        rows = self.could_follow_up(data)
        expected = max(np.isin(drawn[rows, self.item], self.qualifying).sum(), 1)
        qualifies = np.isin(data.scores[:, self.item], self.qualifying)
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
        qualifies = np.isin(scores[:, self.item], self.qualifying)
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
        qualifies = np.isin(column, self.qualifying)
        wrong = implied.qualifies & ~qualifies, implied.skips & qualifies
        for rows, choices in zip(wrong, (self.qualifying, self.others), strict=True):
            if rows.any():
                column[rows] = nearest_choice(column[rows], choices)


def filter_questions(rules: Sequence[SkipRule], items: Sequence[Variable]) -> list[FilterQuestion]:
    """Gather the rules by filter question, in the order of asking."""
    follow_ups: dict[tuple[int, tuple[float, ...]], list[int]] = {}
    for question, qualifying, follow_up in rules:
        follow_ups.setdefault((question, tuple(qualifying)), []).append(follow_up)
    conditional, waves = [rule.follow_up for rule in rules], np.array([x.wave for x in items])
    return [
        FilterQuestion(
            question,
            np.array(scores),
            np.setdiff1d(items[question].levels, scores),
            behind,
            np.setdiff1d(np.flatnonzero(waves == waves[question]), [question, *conditional]),
        )
        for (question, scores), behind in follow_ups.items()
    ]


def find_implied(filters: Sequence[FilterQuestion], data: ScoreMatrix) -> list[Implied]:
    """Return what the follow-ups imply of each filter question. An answer outweighs a code."""
    if not filters:
        return []
    reached, implied = ~np.isnan(data.scores), []
    for question in reversed(filters):
        rows = data.missing[:, question.item] & reached[:, question.follow_ups].any(axis=1)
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


def blank_skipped(filters: Sequence[FilterQuestion], scores: FloatArray, drawn: BoolArray) -> None:
    """Blank, in completions x rows x items, the ``drawn`` values that a filter question skips."""
    for question in filters:
        skips = ~np.isin(scores[..., question.item], question.qualifying)
        for item in question.follow_ups:
            scores[..., item][skips & drawn[:, item]] = np.nan
