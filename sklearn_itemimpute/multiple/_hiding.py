"""Hide whole scales from people who answered them, and impute those again without refitting.

This is overimputation (Blackwell, Honaker & King, 2017). ``_model_check.py`` judges the result.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sklearn_itemimpute._numerics import IncompleteSample, find_sums, with_missing_blocks
from sklearn_itemimpute._utils import BoolArray, FloatArray, IntArray, evenly_spaced_rows
from sklearn_itemimpute.codebook import UNNAMED_SCALE
from sklearn_itemimpute.design import never_varies
from sklearn_itemimpute.table import Design, ScoreMatrix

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
# A round hides one of a person's scores. Of a person with more than this many, as in a diary, it
# hides one in this many.
_ONE_IN = 8
# A nominal predictor gets an indicator for at most this many categories.
_MOST_LEVELS = 6

# Takes a matrix and the number of a round, and returns the completed scores.
Complete = Callable[[ScoreMatrix, int], FloatArray]


@dataclass(frozen=True)
class Score:
    """A scale, a set of related items outside the scales, or one item that is no Likert item.

    Attributes
    ----------
    weights : ndarray of shape (n_members,)
        1 in a scale. In a set that the data suggest, they standardise and key the items.
    means : ndarray of shape (n_members,)
        The items' means.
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
        n_answers = np.count_nonzero(~np.isnan(answers), axis=1)
        has_enough = 2 * n_answers >= len(self.items)
        # As deviations, so that a score does not depend on how easy the answered items are.
        total_deviation = np.nansum((answers - self.means) * self.weights, axis=1)
        mean_deviation = total_deviation / np.where(has_enough, n_answers, np.nan)
        return mean_deviation + np.mean(self.means * self.weights)

    def is_lacking(self, data: ScoreMatrix) -> BoolArray:
        """Say in which rows most of the items are to be imputed."""
        n_missing = np.count_nonzero(data.missing[:, self.items], axis=1)
        return 2 * n_missing > len(self.items)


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
    """Which scores of a table to hide, and in which rows.

    Attributes
    ----------
    is_checked : ndarray of shape (n_rows, n_scores)
        Whether the row has the score, in a wave in which that score is often imputed.
    waves : ndarray of shape (n_rows,)
    filter_questions : list of int
        These items are never hidden: who answered a follow-up depends on them.
    """

    scores: Sequence[Score]
    is_checked: BoolArray
    waves: IntArray
    filter_questions: list[int]

    @classmethod
    def make(
        cls, data: ScoreMatrix, filter_questions: list[int], *, has_occasions: bool
    ) -> "Plan | None":
        """Return the plan, or None if no score is often imputed."""
        design = _design(data)
        # The fit remembers these units' own values, so those cannot be hidden from it.
        units = design.person if has_occasions else design.cluster
        if design.wave and not has_occasions:
            waves = design.wave.codes
        else:
            waves = np.zeros(len(data), dtype=np.intp)
        scores = _find_scores(data, filter_questions)
        is_checked = np.zeros((len(data), len(scores)), dtype=bool)
        for column, score in enumerate(scores):
            n_lacking = np.bincount(waves, score.is_lacking(data))
            if not n_lacking.any():
                continue
            values = score.of(data.scores)
            if units and never_varies(values, units.codes):
                continue
            is_answered = ~np.isnan(values)
            n_answered = np.bincount(waves, is_answered)
            is_often_lacking = n_lacking >= _OFTEN_LACKING * (n_lacking + n_answered)
            is_checked_wave = is_often_lacking & (n_answered >= _FEWEST_IN_A_WAVE)
            is_checked[:, column] = is_answered & is_checked_wave[waves]
        if not is_checked.any():
            return None
        return cls(scores, is_checked, waves, filter_questions)

    def choose_rows(self, data: ScoreMatrix) -> IntArray:
        """Return all rows of a bounded sample of the people who have something to hide."""
        people = _people(data)
        candidates = np.unique(people[self.is_checked.any(axis=1)])
        shuffled = np.random.default_rng(0).permutation(candidates)[:MOST_PEOPLE]
        rows_per_person = np.bincount(people)[shuffled]
        n_within_limit = np.searchsorted(np.cumsum(rows_per_person), _MOST_ROWS, side="right")
        chosen = shuffled[: max(n_within_limit, 2)]
        return np.flatnonzero(np.isin(people, chosen))

    def take(self, rows: IntArray) -> "Plan":
        """Return the plan for some rows."""
        return replace(self, is_checked=self.is_checked[rows], waves=self.waves[rows])

    def run(self, data: ScoreMatrix, complete: Complete) -> list[Overimputed]:
        """Hide the checked scores in a few rounds, and return what is imputed for them."""
        observed = np.column_stack([score.of(data.scores) for score in self.scores])
        imputed = self._impute_in_rounds(data, observed, complete)
        cluster = _design(data).cluster
        units = cluster.codes if cluster else _people(data)
        results = []
        for column, score in enumerate(self.scores):
            was_hidden = ~np.isnan(imputed[..., column]).all(axis=0)
            rows = np.flatnonzero(was_hidden)
            if len(rows) < _FEWEST_ANSWERS:
                continue
            predictors = [
                replace(predictor, values=predictor.values[rows])
                for predictor in self._predictors(data, observed, column)
            ]
            overimputed = Overimputed(
                score=score,
                observed=observed[rows, column],
                imputed=imputed[:, rows, column],
                waves=self.waves[rows],
                units=units[rows],
                predictors=predictors,
            )
            results.append(overimputed)
        return results

    def _impute_in_rounds(
        self, data: ScoreMatrix, observed: FloatArray, complete: Complete
    ) -> FloatArray:
        """Return the imputed scores as rounds x rows x scores, with NaN where none was hidden."""
        is_answered = ~np.isnan(data.scores)
        people = _people(data)
        # Such a score would be copied from the person's other rows, unless it is hidden in all.
        is_personal = [never_varies(values, people) for values in observed.T]
        rounds = self._rounds(people)
        imputed = np.full((len(rounds), *self.is_checked.shape), np.nan)
        for round_, is_hidden in enumerate(rounds):
            cells = np.zeros(data.scores.shape, dtype=bool)
            for column, score in enumerate(self.scores):
                rows = is_hidden[:, column]
                if is_personal[column]:
                    rows = np.isin(people, people[rows])
                cells[np.ix_(rows, score.items)] = True
            cells[:, self.filter_questions] = False
            masked = data.hide(data.missing | (cells & is_answered))
            completed = complete(masked, round_)
            completed[~is_answered] = np.nan  # Both versions of a score then have the same items.
            for column, score in enumerate(self.scores):
                rows = is_hidden[:, column]
                imputed[round_, rows, column] = score.of(completed[rows])
        return imputed

    def _rounds(self, people: IntArray) -> list[BoolArray]:
        """Return, for each round, which scores it hides in which rows.

        A person's checked scores are put in a random order, and are hidden in turn.
        """
        rows, columns = np.nonzero(self.is_checked)
        random_keys = np.random.default_rng(0).random(len(rows))
        order = np.lexsort((random_keys, people[rows]))
        rows = rows[order]
        columns = columns[order]
        _, starts, counts = np.unique(people[rows], return_index=True, return_counts=True)
        # A score is hidden in the round of its turn, and again after each period.
        turns = np.arange(len(rows)) - starts.repeat(counts)
        periods = counts.clip(max=_ONE_IN).repeat(counts)

        n_checked_scores = self.is_checked.any(axis=0).sum()
        hidden_per_round = np.sum(1 / periods) / n_checked_scores
        n_rounds = min(int(np.ceil(_ENOUGH_HIDDEN / hidden_per_round)), _MOST_ROUNDS)
        rounds = []
        for round_ in range(n_rounds):
            is_due = (turns - round_) % periods == 0
            is_hidden = np.zeros(self.is_checked.shape, dtype=bool)
            is_hidden[rows[is_due], columns[is_due]] = True
            rounds.append(is_hidden)
        return rounds

    def _predictors(self, data: ScoreMatrix, observed: FloatArray, column: int) -> list[Predictor]:
        """Return the other scores, this score in its fullest wave, other columns and the groups."""
        checked = self.scores[column]
        predictors = []
        for score, values in zip(self.scores, observed.T, strict=True):
            shares_items = np.isin(score.items, checked.items).any()
            if not shares_items:
                predictors.append(Predictor(score.name, values, is_named=score.is_named))
        predictors += self._in_fullest_wave(data, checked.name, observed[:, column])
        predictors += _column_predictors(data)
        predictors += _group_predictors(data)
        return predictors

    def _in_fullest_wave(
        self, data: ScoreMatrix, name: Hashable, values: FloatArray
    ) -> list[Predictor]:
        """Return the person's score in the wave with the most answers, if it varies over waves."""
        wave = _design(data).wave
        people = _people(data)
        if not wave or np.ptp(self.waves) == 0 or never_varies(values, people):
            return []
        n_answered = np.bincount(self.waves, ~np.isnan(values))
        fullest = n_answered.argmax()
        is_in_fullest = self.waves == fullest
        by_person = np.full(people.max() + 1, np.nan)
        by_person[people[is_in_fullest]] = values[is_in_fullest]
        # In that wave itself, the score would be its own predictor.
        by_row = np.where(is_in_fullest, np.nan, by_person[people])
        (label,) = wave.labels[fullest]
        return [Predictor(f"{name} at {label}", by_row, is_named=False)]


def lacks_whole_scores(data: ScoreMatrix) -> bool:
    """Say whether a table's missing values call for the check."""
    return Plan.make(data, [], has_occasions=False) is not None


def _design(data: ScoreMatrix) -> Design:
    return data.study.design if data.study else Design()


def _people(data: ScoreMatrix) -> IntArray:
    person = _design(data).person
    return person.codes if person else np.arange(len(data))


def _column_predictors(data: ScoreMatrix) -> list[Predictor]:
    """Return the covariates and the nominal items."""
    groups = _design(data).by
    by = groups.names if groups else []
    predictors = []
    for index, (variable, values) in enumerate(zip(data.variables, data.columns, strict=True)):
        is_covariate = index >= len(data.items)
        is_known = ~np.isnan(values)
        is_binary_covariate = is_covariate and len(np.unique(values[is_known])) == 2
        if variable.kind == "nominal" or is_binary_covariate:
            # Only a complete column can be added to by=.
            grouping = (*by, variable.name) if is_known.all() else ()
            predictors += _dummies(Predictor(variable.name, values, by=grouping))
        elif is_covariate:
            predictors.append(Predictor(variable.name, values))
    return predictors


def _group_predictors(data: ScoreMatrix) -> list[Predictor]:
    """Return indicators of the groups of ``by``."""
    groups = _design(data).by
    if not groups:
        return []
    name = ", ".join(map(str, groups.names))
    is_one_column = len(groups.names) == 1
    return _dummies(Predictor(name, groups.codes.astype(float), is_named=is_one_column))


def _dummies(labels: Predictor) -> list[Predictor]:
    """Return an indicator of each of the commonest categories; of two, one is enough."""
    values = labels.values
    is_unknown = np.isnan(values)
    levels, counts = np.unique(values[~is_unknown], return_counts=True)
    commonest_first = levels[np.argsort(-counts, kind="stable")]
    n_dummies = 1 if len(levels) <= 2 else _MOST_LEVELS
    return [
        replace(labels, values=np.where(is_unknown, np.nan, values == level))
        for level in commonest_first[:n_dummies]
    ]


def _find_scores(data: ScoreMatrix, filter_questions: list[int]) -> list[Score]:
    """Return the scales, then the other items that are no Likert items, then sets of the rest."""
    answers = data.scores[evenly_spaced_rows(len(data), MOST_PEOPLE)]
    varies = np.fmin.reduce(answers) < np.fmax.reduce(answers)
    is_ordered = [item.kind != "nominal" for item in data.items]
    is_usable = varies & is_ordered
    n_answers = np.count_nonzero(~np.isnan(answers), axis=0)
    means = np.nansum(answers, axis=0) / n_answers.clip(1)

    scores = []
    needs_score = is_usable.copy()
    needs_score[filter_questions] = False
    for name, members in data.scales.items():
        items = members[is_usable[members]]
        if name != UNNAMED_SCALE and len(items):
            scores.append(Score(name, items, weights=np.ones(len(items)), means=means[items]))
            needs_score[items] = False
    for index in np.flatnonzero(needs_score):
        item = data.items[index]
        if not item.is_likert:
            items = np.array([index])
            scores.append(Score(item.name, items, weights=np.ones(1), means=means[items]))
            needs_score[index] = False
    if needs_score.any():
        scores += _related_items(data, np.flatnonzero(needs_score), answers, means)
    return scores


def _related_items(
    data: ScoreMatrix, items: IntArray, answers: FloatArray, means: FloatArray
) -> list[Score]:
    """Sort Likert items that are in no scale into sets, as the joint imputer does."""
    sds = np.nanstd(answers[:, items], axis=0)
    standardised = np.ascontiguousarray((answers[:, items] - means[items]) / sds)
    sample = IncompleteSample([standardised], len(items))
    in_no_scale = np.full(len(items), -1)
    labels = with_missing_blocks(in_no_scale, sample.pair_counts, sample.n_rows)
    sums = find_sums(sample.pairwise_correlation, sample.n_answers, labels, np.ones(len(items)))
    scores = []
    for number in range(len(sums)):
        members = np.flatnonzero(sums.of_column == number)
        related = items[members]
        first_name = data.items[related[0]].name
        if len(related) == 1:
            scores.append(Score(first_name, related, weights=np.ones(1), means=means[related]))
            continue
        name = f"{first_name} with {len(related) - 1} related item(s)"
        # The score runs in the direction of its first item.
        signs = np.sign(sums.weights[members] * sums.weights[members[0]])
        weights = signs / sds[members]
        scores.append(Score(name, related, weights=weights, means=means[related], is_named=False))
    return scores
