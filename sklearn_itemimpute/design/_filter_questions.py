"""Impute a missing filter question so that it agrees with its follow-ups."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sklearn_itemimpute._utils import BoolArray, FloatArray, IntArray, keyed_uniforms
from sklearn_itemimpute.design._skip_rules import SAYS_NOTHING, SHOWS_SKIP, SkipRule, qualify
from sklearn_itemimpute.table import ScoreMatrix, Variable, nearest_choice

# A floor on the acceptance rate, so that the rejection of draws ends.
_MIN_BLANK_PROBABILITY = 0.02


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
        return data.follow_up_evidence[:, self.follow_ups] != SAYS_NOTHING

    def could_follow_up(self, data: ScoreMatrix) -> BoolArray:
        """Return the people who skipped it, but whose follow-ups might have settled it."""
        asked = data.missing[:, self.follow_ups] | ~np.isnan(data.scores[:, self.follow_ups])
        asked &= self.depend_on_it(data)
        rows = data.missing[:, self.item] & (asked.any(axis=1) | self.has_code(data))
        if len(self.same_wave):
            was_absent = np.isnan(data.scores[np.ix_(rows, self.same_wave)]).all(axis=1)
            rows[rows] = ~was_absent
        return rows

    def has_code(self, data: ScoreMatrix) -> BoolArray:
        """Return the people who skipped it, and have a follow-up marked as not applicable."""
        if data.follow_up_evidence is None or not len(self.others):
            return np.zeros(len(data), dtype=bool)
        is_coded = data.follow_up_evidence[:, self.follow_ups] == SHOWS_SKIP
        return data.missing[:, self.item] & is_coded.any(axis=1)

    def learn(self, data: ScoreMatrix, implied: Implied, drawn: FloatArray) -> "FilterQuestion":
        """Estimate ``blank_ratio``, by comparing the ``implied`` people with plain draws.

        For those who qualify, it takes the rate among the people who answered the filter question,
        unless that rate predicts clearly more implied people than there are.
        """
        rows = self.could_follow_up(data)
        n_rows = rows.sum()
        n_expected = max(self.qualify(drawn[rows]).sum(), 1)

        # How often the follow-ups are blank, among those whose own answer qualifies.
        qualifies = self.qualify(data.scores)
        n_blank = np.isnan(data.scores[:, self.follow_ups][qualifies]).all(axis=1).sum()
        usual_rate = n_blank / max(qualifies.sum(), 1)

        shortfall = max(n_expected * (1 - usual_rate) - implied.qualifies[rows].sum(), 1)
        # Shrink the shortfall towards 0: its sampling variance is up to the number of rows.
        shortfall *= max(1 - n_rows / shortfall**2, 0)
        blank_if_qualifying = usual_rate + shortfall / n_expected
        blank_if_not = 1 - implied.skips[rows].sum() / max(n_rows - n_expected, 1)

        blank_if_qualifying = np.clip(blank_if_qualifying, _MIN_BLANK_PROBABILITY, 1)
        blank_if_not = np.clip(blank_if_not, _MIN_BLANK_PROBABILITY, 1)
        return replace(self, blank_ratio=blank_if_qualifying / blank_if_not)

    def rejects(
        self, scores: FloatArray, data: ScoreMatrix, implied: Implied, seed: int
    ) -> BoolArray:
        """Return the people whose drawn answer the follow-ups contradict, or make unlikely."""
        assert data.keys is not None
        qualifies = self.qualify(scores)
        acceptance = np.where(qualifies, self.blank_ratio, 1 / self.blank_ratio)
        is_unlikely = self.could_follow_up(data) & (keyed_uniforms(data.keys, seed) > acceptance)
        return np.select([implied.qualifies, implied.skips], [~qualifies, qualifies], is_unlikely)

    def likelihoods(self, data: ScoreMatrix, implied: Implied) -> FloatArray:
        """Return, by row and level, 0 for the answers that the follow-ups rule out, and else 1."""
        qualifies = np.isin(data.items[self.item].levels, self.qualifying)
        wrongly_skips = implied.qualifies[:, None] & ~qualifies
        wrongly_qualifies = implied.skips[:, None] & qualifies
        return np.where(wrongly_skips | wrongly_qualifies, 0.0, 1.0)

    def enforce(
        self, scores: FloatArray, data: ScoreMatrix, implied: Implied, variable: Variable
    ) -> None:
        """Make its imputed values real answers, on the side that is ``implied``."""
        column = scores[:, self.item]
        rows = data.missing_rows[self.item]
        column[rows] = variable.nearest_answer(column[rows])
        qualifies = self.qualify(scores)
        wrongly_skips = implied.qualifies & ~qualifies
        if wrongly_skips.any():
            column[wrongly_skips] = nearest_choice(column[wrongly_skips], self.qualifying)
        wrongly_qualifies = implied.skips & qualifies
        if wrongly_qualifies.any():
            column[wrongly_qualifies] = nearest_choice(column[wrongly_qualifies], self.others)


def filter_questions(rules: Sequence[SkipRule], items: Sequence[Variable]) -> list[FilterQuestion]:
    """Gather the rules by filter question, in the order of asking."""
    follow_ups_of: dict[tuple[int, tuple[float, ...], tuple[float, ...]], list[int]] = {}
    for rule in rules:
        key = (rule.question, tuple(rule.qualifying), tuple(rule.others))
        follow_ups_of.setdefault(key, []).append(rule.follow_up)

    all_follow_ups = [rule.follow_up for rule in rules]
    waves = np.array([item.wave for item in items])
    questions = []
    for (item, qualifying, others), follow_ups in follow_ups_of.items():
        in_wave = np.flatnonzero(waves == waves[item])
        question = FilterQuestion(
            item=item,
            qualifying=np.array(qualifying),
            others=np.array(others),
            follow_ups=follow_ups,
            same_wave=np.setdiff1d(in_wave, [item, *all_follow_ups]),
        )
        questions.append(question)
    return questions


def find_implied(filters: Sequence[FilterQuestion], data: ScoreMatrix) -> list[Implied]:
    """Return what the follow-ups imply of each filter question. An answer outweighs a code."""
    if not filters:
        return []
    # The items that a person is known to have been asked. Going backwards, an answer passes that on
    # through a chain of blank filter questions.
    was_asked = ~np.isnan(data.scores)
    implied = []
    for question in reversed(filters):
        informative = was_asked[:, question.follow_ups] & question.depend_on_it(data)
        went_on = data.missing[:, question.item] & informative.any(axis=1)
        qualifies = went_on if len(question.qualifying) else np.zeros_like(went_on)
        implied.append(Implied(qualifies=qualifies, skips=question.has_code(data) & ~went_on))
        was_asked[:, question.item] |= went_on
    return implied[::-1]


def with_implied_answers(filters: Sequence[FilterQuestion], data: ScoreMatrix) -> ScoreMatrix:
    """Fill in the filter questions for which the follow-ups leave only one answer."""
    if not filters:
        return data
    scores = data.scores.copy(order="F")
    missing = data.missing.copy(order="F")
    for question, implied in zip(filters, find_implied(filters, data), strict=True):
        sides = [(implied.qualifies, question.qualifying), (implied.skips, question.others)]
        for rows, choices in sides:
            if len(choices) == 1 and data.items[question.item].is_categorical:
                scores[rows, question.item] = choices[0]
                missing[rows, question.item] = False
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
