"""Make imputations compatible with the declared analyses, by choosing among completions.

The imputer proposes several completions of each incomplete person. One is chosen, by the ratio of
two likelihoods of the analysis: under its parameters, and under those that it has in people whom
the imputer simulates. This is sampling importance resampling towards the model of Bartlett et al.
(2015). The manual's methods page gives the steps.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit

from sklearn_itemimpute._numerics import raise_eigenvalues
from sklearn_itemimpute._utils import (
    BoolArray,
    FloatArray,
    IntArray,
    combine,
    key_of,
    keyed_uniforms,
    row_blocks,
)
from sklearn_itemimpute.design import FilterQuestion, People, blank_skipped
from sklearn_itemimpute.engine._analyses import AnalysisModel, Rows
from sklearn_itemimpute.formula import Cases, Linear, Logistic, Mixed, Regression

# The completions of a person in each round. There is a further round for those whose weights are
# worth fewer than so many equal ones.
_ROUNDS, _ENOUGH = (16, 48, 192), 10
# After the last round, weights that are worth fewer than this have collapsed.
_COLLAPSED = 3
# The simulated people per real one. Their noise adds about 2% to a pooled variance.
_SIMULATED = 4
# Each sweep leaves the fraction of missing information of the bias: at .7, these leave under 1%.
_SWEEPS = 14
# The log weight of a completion that a formula cannot take, such as the logarithm of 0.
_IMPOSSIBLE = -1e3

# From rows of the people's matrix, a number for each, and any cells to hide: their completions.
Complete = Callable[[IntArray, IntArray, BoolArray | None], FloatArray]


@dataclass(frozen=True, eq=False)
class _Part:
    """Some people: their ``units``, their rows of the table, and those of the people's matrix."""

    people: People
    units: IntArray

    @cached_property
    def lines(self) -> IntArray:
        """Their rows of the table, person by person."""
        in_order = self.people.in_order
        return in_order[np.isin(self.people.units[in_order], self.units)]

    @cached_property
    def unit_of_line(self) -> IntArray:
        """Each line's place among the ``units``."""
        return np.searchsorted(self.units, self.people.units[self.lines])

    @cached_property
    def starts(self) -> IntArray:
        """Where each person's lines begin."""
        return np.searchsorted(self.unit_of_line, np.arange(len(self.units)))

    def select(self, rows: Rows) -> Rows:
        """Return the description of their lines alone."""
        previous = rows.previous
        if previous is not None:
            place = np.full(len(previous) + 1, -1)
            place[self.lines] = np.arange(len(self.lines))
            previous = place[previous[self.lines]]
        return Rows(previous, *(each[self.lines] for each in rows[1:]))


@dataclass(frozen=True, eq=False)
class _Round:
    """Numbered completions of some people, as each analysis's rows."""

    part: _Part
    numbers: IntArray
    cases: list[Cases]
    penalty: FloatArray
    _proposed: list[FloatArray] = field(default_factory=list)

    def log_weights(self, ratio: "LikelihoodRatio") -> FloatArray:
        """Return them as completions x people. The imputer's side of the ratio never changes."""
        if not self._proposed:
            self._proposed.append(self._log_likelihood(ratio.proposed) - self.penalty)
        return self._log_likelihood(ratio.fitted) - self._proposed[0]

    def errors(self, ratio: "LikelihoodRatio", wanted: Sequence[Regression]) -> list[Any]:
        """Return how far the ratio's slopes are too high to give these completions those wanted.

        The ratio moves a numeric outcome too far where its errors are large, and too little where
        they are small. A binary outcome or an event has no such freedom.
        """
        weights = self.log_weights(ratio)
        weights = np.exp(weights - weights.max())[:, self.part.unit_of_line]
        found: list[Any] = [0.0] * len(wanted)
        for number, (regression, cases) in enumerate(zip(wanted, self.cases, strict=True)):
            if isinstance(regression, Linear | Mixed):
                each = (weights * cases.known * cases.weights).ravel()
                residuals = regression.residuals(cases, self.part.starts).ravel()
                scores = cases.design.reshape(len(each), -1) * residuals[:, None]
                # How strongly the weighted slopes follow the ratio's. Where the errors are large,
                # a plain step would overshoot, and the sweeps would swing ever wider.
                response = (scores.T * each) @ scores / (each @ residuals**2 + 1e-300)
                excess = each @ scores / (each.sum() + 1e-300)
                found[number] = np.linalg.solve(raise_eigenvalues(response, 1.0), excess)
        return found

    def _log_likelihood(self, regressions: Sequence[Regression]) -> FloatArray:
        pairs = zip(regressions, self.cases, strict=True)
        return np.sum([each.log_likelihood(x, self.part.starts) for each, x in pairs], axis=0)


class Completions:
    """One imputation's completions of one table."""

    def __init__(
        self,
        models: Sequence[AnalysisModel],
        people: People,
        filters: Sequence[FilterQuestion],
        complete: Complete,
    ) -> None:
        self.models, self.people, self.filters, self.complete = models, people, filters, complete
        self.items = np.unique(np.concatenate([model.items for model in models]))
        self.rows = [model.rows(people) for model in models]
        self.sources = {name: x for model in models for name, x in model.sources.items()}
        self.fixed = {
            name: x.from_table(people) for name, x in self.sources.items() if not len(x.items)
        }
        lacking = people.table.missing[:, self.items].any(axis=1)
        self.everyone = _Part(people, np.arange(people.units.max() + 1))
        self.incomplete = _Part(people, np.unique(people.units[lacking]))

    @cached_property
    def first_round(self) -> _Round:
        """The first completions of everyone who needs them."""
        return self.draw(self.incomplete, np.arange(_ROUNDS[0]))

    def draw(self, part: _Part, numbers: IntArray, hidden: BoolArray | None = None) -> _Round:
        """Return these completions of some people, perhaps with more of their cells hidden."""
        people, lines, data = self.people, part.lines, self.people.data
        rows, place = np.unique(people.places[lines], return_inverse=True)
        imputed = {name: x for name, x in self.sources.items() if len(x.items)}
        values = {name: np.empty((len(numbers), len(lines))) for name in imputed}
        drawn = data.missing[rows] if hidden is None else (data.missing | hidden)[rows]
        for block in row_blocks(len(numbers), len(rows) * len(data.variables)):
            count = len(numbers[block])
            scores = self.complete(np.tile(rows, count), numbers[block].repeat(len(rows)), hidden)
            scores = scores.T.reshape(-1, count, len(rows)).transpose(1, 2, 0)
            blank_skipped(self.filters, scores, drawn, data.take(rows))
            for name, source in imputed.items():
                columns = people.columns_of(lines, source.items)
                values[name][block] = source.from_scores(scores[:, place[:, None], columns])
        penalty = np.zeros((len(numbers), len(lines)))
        for name in {x.name for each in self.models for x in each.formula.factors if x.is_logged}:
            penalty += _IMPOSSIBLE * (values.get(name, np.nan) <= 0)
        values |= {name: each[lines] for name, each in self.fixed.items()}
        pairs = zip(self.models, self.rows, strict=True)
        cases = [model.cases(values, part.select(each)) for model, each in pairs]
        return _Round(part, numbers, cases, np.add.reduceat(penalty, part.starts, axis=1))

    def like_the_incomplete(self, simulated: _Round, real: Sequence[Cases]) -> _Round:
        """Weight simulated people by how much is missing in real ones with the same predictors.

        The ratio's slopes must be right where they are used. That is often near the end of a
        scale, where a bounded outcome follows them less. A Cox model is left out: its times are
        not simulated, and its ratio compares one person's completions, not two people.
        """
        missing = self.people.table.missing[self.everyone.lines]
        weighted = []
        for model, of_real, cases in zip(self.models, real, simulated.cases, strict=True):
            if model.formula.event:
                weighted.append(cases._replace(known=np.zeros(cases.known.shape)))
                continue
            proportion = missing[:, model.items].mean(axis=1)
            slopes = Logistic().refit(of_real._replace(outcome=proportion), None).slopes
            weighted.append(cases._replace(weights=cases.weights * expit(cases.design @ slopes)))
        return replace(simulated, cases=weighted)

    def rounds(self, ratio: "LikelihoodRatio") -> tuple[list[_Round], float]:
        """Return enough completions for this ratio, and the proportion for whom none are enough."""
        if not len(self.incomplete.units):
            return [], 0.0
        found = [self.first_round]
        for count in [*_ROUNDS[1:], 0]:
            last, weights = found[-1], self._weights(found, ratio)
            totals, squares = (self._totals(found, [x**k for x in weights]) for k in (1, 2))
            worth = totals[last.part.units] ** 2 / squares[last.part.units]
            if not (count and np.any(worth < _ENOUGH)):
                break
            numbers = last.numbers[-1] + 1 + np.arange(count)
            found.append(self.draw(_Part(self.people, last.part.units[worth < _ENOUGH]), numbers))
        return found, np.sum(worth < _COLLAPSED) / len(self.incomplete.units)

    def race(
        self,
        rounds: Sequence[_Round],
        ratio: "LikelihoodRatio",
        delays: Callable[[_Round], FloatArray],
    ) -> Iterator[tuple[_Round, IntArray]]:
        """Yield each round's winning completions; -1 where an earlier round's winner stands.

        The largest ratio of a weight to an exponential delay wins, with a probability in proportion
        to the weight. A weight counts over the sum of the others, which removes most of the bias
        of having few completions (Skare, Bølviken & Holden, 2003).
        """
        weights, best = self._weights(rounds, ratio), np.zeros(len(self.everyone.units))
        totals = self._totals(rounds, weights)
        for each, own in zip(rounds, weights, strict=True):
            units = each.part.units
            scores = own / ((totals[units] - own + 1e-12) * delays(each))
            chosen, highest = scores.argmax(axis=0), scores.max(axis=0)
            chosen[highest <= best[units]] = -1
            best[units] = np.maximum(best[units], highest)
            yield each, chosen

    def _weights(self, rounds: Sequence[_Round], ratio: "LikelihoodRatio") -> list[FloatArray]:
        """Return each round's weights, of which a person's largest is 1."""
        logs, highest = (
            [x.log_weights(ratio) for x in rounds],
            np.full(len(self.everyone.units), -np.inf),
        )
        for each, own in zip(rounds, logs, strict=True):
            highest[each.part.units] = np.maximum(highest[each.part.units], own.max(axis=0))
        return [np.exp(y - highest[x.part.units]) for x, y in zip(rounds, logs, strict=True)]

    def _totals(self, rounds: Sequence[_Round], values: Sequence[FloatArray]) -> FloatArray:
        totals = np.zeros(len(self.everyone.units))
        for each, own in zip(rounds, values, strict=True):
            totals[each.part.units] += own.sum(axis=0)
        return totals


@dataclass(frozen=True, eq=False)
class LikelihoodRatio:
    """Each analysis's drawn parameters, and those that it has under the imputer alone."""

    fitted: Sequence[Regression]
    proposed: Sequence[Regression]

    @classmethod
    def fit(
        cls, completions: Completions, hideable: BoolArray, rng: np.random.Generator
    ) -> "LikelihoodRatio":
        """Draw the parameters by Gibbs sampling. ``hideable`` marks the cells to simulate anew."""
        everyone, models = completions.everyone, completions.models
        simulated = completions.draw(everyone, -1 - np.arange(_SIMULATED), hideable)
        proposed = [
            model.imputers_regression.refit(_stacked(cases, is_by_person=not model.clusters), None)
            for model, cases in zip(models, simulated.cases, strict=True)
        ]
        current = [_stacked(x, False) for x in completions.draw(everyone, np.arange(1)).cases]
        drawn = [x.regression.refit(y, None) for x, y in zip(models, current, strict=True)]
        simulated = completions.like_the_incomplete(simulated, current)
        ratio, offsets = cls(drawn, proposed), [np.zeros(len(each.slopes)) for each in drawn]
        rounds = [completions.first_round] if len(completions.incomplete.units) else []
        place = np.argsort(everyone.lines)

        def delays(each: _Round) -> FloatArray:
            return rng.standard_exponential(each.penalty.shape)

        for sweep in range(_SWEEPS):
            if sweep == _SWEEPS // 3:  # By now the weights are nearly as uneven as they will be.
                rounds = completions.rounds(ratio)[0]
            for each, chosen in completions.race(rounds, ratio, delays):
                lines = np.flatnonzero((of_lines := chosen[each.part.unit_of_line]) >= 0)
                places, picks = place[each.part.lines[lines]], (of_lines[lines], lines)
                for whole, cases in zip(current, each.cases, strict=True):
                    for target, source in zip(whole[:4], cases[:4], strict=True):
                        target[places] = source[picks]
            drawn = [each.refit(cases, rng) for each, cases in zip(drawn, current, strict=True)]
            errors = simulated.errors(cls(_moved(drawn, offsets), proposed), drawn)
            offsets = [offset - error for offset, error in zip(offsets, errors, strict=True)]
            ratio = cls(_moved(drawn, offsets), proposed)
        return ratio

    def choose(self, completions: Completions, seed: int) -> tuple[list[FloatArray], float]:
        """Return the imputed scores, and the proportion of people whose weights collapsed."""
        people, (rounds, collapsed) = completions.people, completions.rounds(self)
        numbers = np.zeros(len(completions.everyone.units), dtype=np.intp)

        def delays(each: _Round) -> FloatArray:
            keys = combine(people.unit_keys[each.part.units], each.numbers[:, None])
            return -np.log(keyed_uniforms(keys, key_of(seed, "choice")))

        for each, chosen in completions.race(rounds, self, delays):
            numbers[each.part.units[chosen >= 0]] = each.numbers[chosen[chosen >= 0]]
        # A completion's random numbers follow from its number, so it can be drawn again.
        of_rows = np.zeros(len(people.data), dtype=np.intp)
        of_rows[people.places] = numbers[people.units]
        completed = completions.complete(np.arange(len(of_rows)), of_rows, None)
        return [completed[cells] for cells in people.cells], collapsed


def _moved(regressions: Sequence[Regression], offsets: Sequence[FloatArray]) -> list[Regression]:
    return [replace(x, slopes=x.slopes + y) for x, y in zip(regressions, offsets, strict=True)]


def _stacked(cases: Cases, is_by_person: bool) -> Cases:
    """Return all completions as one table. A cluster's copies stay one group; a person's not."""
    count, n_rows = cases.known.shape
    groups = cases.groups + is_by_person * (cases.groups.max() + 1) * np.arange(count)[:, None]
    varying = (each.reshape(count * n_rows, *each.shape[2:]) for each in cases[:6])
    return Cases._make([*varying, np.tile(cases.weights, count), groups.ravel()])
