"""Hide whole scales from people who answered them, and impute those again without refitting.

This is overimputation (Blackwell, Honaker & King, 2017). ``_model_check.py`` judges the result.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sklearn_itemimpute._numerics import IncompleteSample, find_sums, with_missing_blocks
from sklearn_itemimpute._utils import BoolArray, FloatArray, IntArray, evenly_spaced_rows
from sklearn_itemimpute.codebook import UNNAMED_SCALE
from sklearn_itemimpute.design import Design, never_varies
from sklearn_itemimpute.table import ScoreMatrix

# A scale is checked in the waves in which this proportion of the people lack most of it. With
# fewer, even a poor model moves no result by much.
_OFTEN_LACKING = 0.1
# Fewer answers show nothing: in all, and in one wave.
_FEWEST_ANSWERS = 30
_FEWEST_IN_A_WAVE = 10
# These bound the time. There is a further round until each score has been hidden often enough.
MOST_PEOPLE = 2000
_MOST_ROWS = 10_000
_MOST_ROUNDS = 3
_ENOUGH_HIDDEN = 500
# A round hides one of a person's scales in one wave or, in a diary, one in so many.
_ONE_IN = 8
_MOST_LEVELS = 6

# From a matrix and the number of a round: its completed scores.
Complete = Callable[[ScoreMatrix, int], FloatArray]


@dataclass(frozen=True)
class Score:
    """A scale, a set of related items outside the scales, or one item that is no Likert item.

    Attributes
    ----------
    weights : ndarray of shape (n_members,)
        1 in a scale. In a set that the data suggest, they standardise and key the items.
    is_named : bool
        Whether a formula can use the name.
    """

    name: Hashable
    items: IntArray
    weights: FloatArray
    means: FloatArray
    is_named: bool = True

    def of(self, scores: FloatArray) -> FloatArray:
        """Return each row's score, or NaN if it lacks most of the items."""
        answers = scores[:, self.items]
        counts = np.count_nonzero(~np.isnan(answers), axis=1)
        total = np.nansum((answers - self.means) * self.weights, axis=1)
        divisor = np.where(2 * counts >= len(self.items), counts, np.nan)
        return total / divisor + np.mean(self.means * self.weights)

    def is_lacking(self, data: ScoreMatrix) -> BoolArray:
        """Say in which rows most of the items are to be imputed."""
        return 2 * np.count_nonzero(data.missing[:, self.items], axis=1) > len(self.items)


@dataclass(frozen=True)
class Predictor:
    """Something that a score may go with: a number, or the indicator of one category.

    ``by`` has the columns that would give its categories their own models, if that can be done.
    """

    name: Hashable
    values: FloatArray
    is_named: bool = True
    by: tuple[Hashable, ...] = ()


@dataclass(frozen=True)
class Overimputed:
    """One score of some rows: as it was answered, and as it was imputed in each round.

    Attributes
    ----------
    imputed : ndarray of shape (n_rounds, n_rows)
        NaN where a round did not hide it.
    waves, units : ndarray of shape (n_rows,)
        Rows of different units, which are clusters or people, are independent.
    """

    score: Score
    observed: FloatArray
    imputed: FloatArray
    waves: IntArray
    units: IntArray
    predictors: Sequence[Predictor]


@dataclass(frozen=True)
class Plan:
    """All the scores of a table, and in which of its rows each is often imputed.

    The ``filter_questions`` are never hidden: who answered a follow-up depends on them.
    """

    scores: Sequence[Score]
    is_checked: BoolArray
    waves: IntArray
    filter_questions: list[int]

    @classmethod
    def make(
        cls, data: ScoreMatrix, filter_questions: list[int], *, has_occasions: bool
    ) -> "Plan | None":
        """Return it, unless no score is often imputed."""
        design = _design(data)
        wave = design.wave
        # The fit remembers these units' own values, so those cannot be hidden from it.
        units = design.person if has_occasions else design.cluster
        waves = np.zeros(len(data), dtype=np.intp) if has_occasions or not wave else wave.codes
        scores = _find_scores(data, filter_questions)
        is_checked = np.zeros((len(data), len(scores)), dtype=bool)
        for number, score in enumerate(scores):
            lacking = np.bincount(waves, score.is_lacking(data))
            if not lacking.any():
                continue
            values = score.of(data.scores)
            if units and never_varies(values, units.codes):
                continue
            is_answered = ~np.isnan(values)
            answered = np.bincount(waves, is_answered)
            is_often = lacking >= _OFTEN_LACKING * (lacking + answered)
            is_often &= answered >= _FEWEST_IN_A_WAVE
            is_checked[:, number] = is_answered & is_often[waves]
        return cls(scores, is_checked, waves, filter_questions) if is_checked.any() else None

    def choose_rows(self, data: ScoreMatrix) -> IntArray:
        """Return all rows of a bounded sample of the people who have something to hide."""
        people = _people(data)
        candidates = np.unique(people[self.is_checked.any(axis=1)])
        shuffled = np.random.default_rng(0).permutation(candidates)[:MOST_PEOPLE]
        n_rows = np.cumsum(np.bincount(people)[shuffled])
        chosen = shuffled[: max(np.searchsorted(n_rows, _MOST_ROWS, side="right"), 2)]
        return np.flatnonzero(np.isin(people, chosen))

    def take(self, rows: IntArray) -> "Plan":
        """Return the plan for some rows."""
        return replace(self, is_checked=self.is_checked[rows], waves=self.waves[rows])

    def run(self, data: ScoreMatrix, complete: Complete) -> list[Overimputed]:
        """Hide the checked scores in a few rounds, and return what is imputed for them."""
        is_answered = ~np.isnan(data.scores)
        people = _people(data)
        observed = np.column_stack([score.of(data.scores) for score in self.scores])
        # Such a score would be copied from the person's other rows, unless it is hidden in all.
        is_personal = [never_varies(values, people) for values in observed.T]
        rounds = self._rounds(people)
        imputed = np.full((len(rounds), *self.is_checked.shape), np.nan)
        for number, is_hidden in enumerate(rounds):
            cells = np.zeros(data.scores.shape, dtype=bool)
            for column, rows in enumerate(is_hidden.T):
                if is_personal[column]:
                    rows = np.isin(people, people[rows])
                cells[np.ix_(rows, self.scores[column].items)] = True
            cells[:, self.filter_questions] = False
            completed = complete(data.hide(data.missing | (cells & is_answered)), number)
            completed[~is_answered] = np.nan  # Both versions of a score then have the same items.
            for column, rows in enumerate(is_hidden.T):
                imputed[number, rows, column] = self.scores[column].of(completed[rows])
        cluster = _design(data).cluster
        units = cluster.codes if cluster else people
        results = []
        for column, score in enumerate(self.scores):
            rows = np.flatnonzero(~np.isnan(imputed[..., column]).all(axis=0))
            if len(rows) < _FEWEST_ANSWERS:
                continue
            predictors = [
                replace(each, values=each.values[rows])
                for each in self._predictors(data, observed, column)
            ]
            results.append(
                Overimputed(
                    score,
                    observed[rows, column],
                    imputed[:, rows, column],
                    self.waves[rows],
                    units[rows],
                    predictors,
                )
            )
        return results

    def _rounds(self, people: IntArray) -> list[BoolArray]:
        """Return, for each round, which scores it hides in which rows. People take turns."""
        rows, columns = np.nonzero(self.is_checked)
        order = np.lexsort((np.random.default_rng(0).random(len(rows)), people[rows]))
        rows = rows[order]
        columns = columns[order]
        _, starts, counts = np.unique(people[rows], return_index=True, return_counts=True)
        turns = np.arange(len(rows)) - starts.repeat(counts)
        periods = counts.clip(max=_ONE_IN).repeat(counts)
        per_round = np.sum(1 / periods) / self.is_checked.any(axis=0).sum()
        rounds = []
        for number in range(min(int(np.ceil(_ENOUGH_HIDDEN / per_round)), _MOST_ROUNDS)):
            is_due = (turns - number) % periods == 0
            is_hidden = np.zeros(self.is_checked.shape, dtype=bool)
            is_hidden[rows[is_due], columns[is_due]] = True
            rounds.append(is_hidden)
        return rounds

    def _predictors(self, data: ScoreMatrix, observed: FloatArray, column: int) -> list[Predictor]:
        """Return the other scores and columns, this score in its fullest wave, and the groups."""
        own = self.scores[column]
        predictors = [
            Predictor(score.name, values, score.is_named)
            for score, values in zip(self.scores, observed.T, strict=True)
            if not np.isin(score.items, own.items).any()
        ]
        design = _design(data)
        people = _people(data)
        if design.wave and np.ptp(self.waves) and not never_varies(observed[:, column], people):
            fullest = np.bincount(self.waves, ~np.isnan(observed[:, column])).argmax()
            is_then = self.waves == fullest
            of_people = np.full(people.max() + 1, np.nan)
            of_people[people[is_then]] = observed[is_then, column]
            name = f"{own.name} at {design.wave.labels[fullest][0]}"
            predictors.append(Predictor(name, np.where(is_then, np.nan, of_people[people]), False))
        by = tuple(design.by.names) if design.by else ()
        for index, (variable, values) in enumerate(zip(data.variables, data.columns, strict=True)):
            is_covariate = index >= len(data.items)
            is_known = ~np.isnan(values)
            if variable.kind == "nominal" or (
                is_covariate and len(np.unique(values[is_known])) == 2
            ):
                grouping = (*by, variable.name) if is_known.all() else ()
                predictors += _dummies(Predictor(variable.name, values, by=grouping))
            elif is_covariate:
                predictors.append(Predictor(variable.name, values))
        if design.by:
            name = ", ".join(map(str, by))
            predictors += _dummies(Predictor(name, 1.0 * design.by.codes, is_named=len(by) == 1))
        return predictors


def lacks_whole_scores(data: ScoreMatrix) -> bool:
    """Say whether a table's missing values call for the check."""
    return Plan.make(data, [], has_occasions=False) is not None


def _design(data: ScoreMatrix) -> Design:
    return data.study.design if data.study else Design()


def _people(data: ScoreMatrix) -> IntArray:
    person = _design(data).person
    return person.codes if person else np.arange(len(data))


def _dummies(labels: Predictor) -> list[Predictor]:
    """Return an indicator of each of the commonest categories; of two, one is enough."""
    values = labels.values
    levels, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    commonest = levels[np.argsort(-counts, kind="stable")][: 1 if len(levels) < 3 else _MOST_LEVELS]
    return [
        replace(labels, values=np.where(np.isnan(values), np.nan, values == level))
        for level in commonest
    ]


def _find_scores(data: ScoreMatrix, filter_questions: list[int]) -> list[Score]:
    some = data.scores[evenly_spaced_rows(len(data), MOST_PEOPLE)]
    varies = np.fmin.reduce(some) < np.fmax.reduce(some)
    is_ordered = varies & [item.kind != "nominal" for item in data.items]
    means = np.nansum(some, axis=0) / np.count_nonzero(~np.isnan(some), axis=0).clip(1)
    scores = []
    is_left = is_ordered.copy()
    is_left[filter_questions] = False
    for name, members in data.scales.items():
        items = members[is_ordered[members]]
        if name != UNNAMED_SCALE and len(items):
            scores.append(Score(name, items, np.ones(len(items)), means[items]))
            is_left[items] = False
    for index in np.flatnonzero(is_left):
        if not data.items[index].is_likert:
            items = np.array([index])
            scores.append(Score(data.items[index].name, items, np.ones(1), means[items]))
            is_left[index] = False
    if is_left.any():
        scores += _related_items(data, np.flatnonzero(is_left), some, means)
    return scores


def _related_items(
    data: ScoreMatrix, items: IntArray, some: FloatArray, means: FloatArray
) -> list[Score]:
    """Sort Likert items that are in no scale into sets, as the joint imputer does."""
    sds = np.nanstd(some[:, items], axis=0)
    rows = np.ascontiguousarray((some[:, items] - means[items]) / sds)
    sample = IncompleteSample([rows], len(items))
    labels = with_missing_blocks(np.full(len(items), -1), sample.pair_counts, sample.n_rows)
    sums = find_sums(sample.pairwise_correlation, sample.n_answers, labels, np.ones(len(items)))
    scores = []
    for number in range(len(sums)):
        members = np.flatnonzero(sums.of_column == number)
        first, *others = (data.items[index].name for index in items[members])
        name = f"{first} with {len(others)} related item(s)" if others else first
        signs = np.sign(sums.weights[members] * sums.weights[members[0]])
        weights = signs / sds[members] if others else np.ones(1)
        scores.append(Score(name, items[members], weights, means[items[members]], not others))
    return scores
