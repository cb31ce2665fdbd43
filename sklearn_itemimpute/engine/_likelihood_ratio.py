"""Make imputations compatible with the declared analyses, by choosing among completions.

The imputer proposes several completions of each incomplete person. One is chosen, by the ratio of
two likelihoods of the analysis: under its own parameters, and under those that it has in people
whom the imputer simulates. This is sampling importance resampling towards the model of Bartlett et
al. (2015). The steps' numbers are those of "Declared analyses" on the manual's methods page.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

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
)
from sklearn_itemimpute.engine._analysis_model import Regression
from sklearn_itemimpute.engine._completions import CompletionRound, Completions
from sklearn_itemimpute.engine._resampling import RoundChoice, draw_enough, resample
from sklearn_itemimpute.formula import Cases, Linear, Logistic, Mixed

# The simulated copies of each person. Their noise adds about 2% to a pooled variance.
_N_COPIES = 4
# Each sweep multiplies the bias by the fraction of missing information: at .7, under 1% is left.
_SWEEPS = 14
# After this many sweeps the weights are nearly as uneven as they will be.
_SWEEPS_BEFORE_FURTHER_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class LikelihoodRatio:
    """The weight of a completion: its likelihood under ``fitted``, over that under ``proposed``.

    Attributes
    ----------
    fitted : list of regressions
        For each analysis, its drawn parameters (theta), with the offsets of step 5 in the slopes.
    proposed : list of regressions
        For each analysis, the parameters that it has under the imputer alone (theta 0).
    """

    fitted: Sequence[Regression]
    proposed: Sequence[Regression]

    @classmethod
    def fit(
        cls, completions: Completions, hideable: BoolArray, rng: np.random.Generator
    ) -> "LikelihoodRatio":
        """Return the ratio after some sweeps of a Gibbs sampler.

        Each sweep chooses the completions given the parameters, and then draws the parameters given
        the completions. ``hideable`` marks the cells that are drawn anew in the simulated copies.
        """
        models = completions.models
        everyone = completions.everyone

        # Step 2. Negative numbers keep the copies apart from the completions that may be chosen.
        copies = completions.draw(everyone, -1 - np.arange(_N_COPIES), hideable)
        proposed = _fit_to_copies(completions, copies)

        # The sampler starts from everyone's first completion, and the estimates that it gives.
        current = _first_completion(completions)
        drawn = [
            model.regression.refit(cases, None)
            for model, cases in zip(models, current, strict=True)
        ]
        copies = _weighted_like_the_incomplete(completions, copies, current)
        offsets = [np.zeros(len(regression.slopes)) for regression in drawn]
        ratio = cls(drawn, proposed)

        # Step 3.
        rounds = [completions.first_round] if len(completions.incomplete) else []
        position_in_current = np.argsort(everyone.rows)

        def exponentials(round_: CompletionRound) -> FloatArray:
            return rng.standard_exponential((len(round_.numbers), len(round_.subset)))

        for sweep in range(_SWEEPS):
            if sweep == _SWEEPS_BEFORE_FURTHER_ROUNDS:
                rounds, _ = draw_enough(completions, ratio.log_weights)
            # Step 4.
            for choice in resample(rounds, ratio.log_weights, exponentials):
                _write_choice(choice, current, position_in_current)
            # Step 5.
            drawn = [
                regression.refit(cases, rng)
                for regression, cases in zip(drawn, current, strict=True)
            ]
            uncorrected = cls(_with_offsets(drawn, offsets), proposed)
            excesses = _excess_slopes(uncorrected, copies, drawn)
            offsets = [offset - excess for offset, excess in zip(offsets, excesses, strict=True)]
            ratio = cls(_with_offsets(drawn, offsets), proposed)
        return ratio

    def choose(self, completions: Completions, seed: int) -> tuple[list[FloatArray], float]:
        """Choose each person's completion under this ratio, by steps 3 and 4.

        Return each item's imputed scores, and the proportion of the incomplete people whose weights
        collapsed. Someone who lacks none of the analyses' items gets their first completion.
        """

        def exponentials(round_: CompletionRound) -> FloatArray:
            # They follow from the person and the completion, so no other row changes the choice.
            person_keys = completions.people.unit_keys[round_.subset.units]
            keys = combine(person_keys, round_.numbers[:, None])
            return -np.log(keyed_uniforms(keys, key_of(seed, "choice")))

        rounds, collapsed = draw_enough(completions, self.log_weights)
        numbers = np.zeros(len(completions.everyone), dtype=np.intp)
        for choice in resample(rounds, self.log_weights, exponentials):
            units = choice.round_.subset.units[choice.is_taken]
            numbers[units] = choice.round_.numbers[choice.completions[choice.is_taken]]
        return completions.imputed_scores(numbers), collapsed

    def log_weights(self, round_: CompletionRound) -> FloatArray:
        """Return the log of the ratio, as completions x people."""
        if round_.log_denominator is None:  # It is the same in every sweep.
            round_.log_denominator = round_.log_likelihood(self.proposed) - round_.log_penalty
        return round_.log_likelihood(self.fitted) - round_.log_denominator


def _fit_to_copies(completions: Completions, copies: CompletionRound) -> list[Regression]:
    """Return the parameters that each analysis has in people whom the imputer simulates."""
    regressions = []
    for model, cases in zip(completions.models, copies.cases, strict=True):
        # Copies of a cluster share its effects. Each copy of a person has effects of its own.
        table = cases.stacked(with_new_groups=not model.clusters)
        regressions.append(model.imputers_regression.refit(table, None))
    return regressions


def _first_completion(completions: Completions) -> list[Cases]:
    """Return each analysis's rows in completion 0 of everyone, without an axis of completions."""
    round_ = completions.draw(completions.everyone, np.arange(1))
    return [cases.stacked(with_new_groups=False) for cases in round_.cases]


def _write_choice(
    choice: RoundChoice, current: Sequence[Cases], position_in_current: IntArray
) -> None:
    """Overwrite the ``current`` rows of the people who take a completion from this round.

    ``position_in_current`` says where each row of the table is in ``current``.
    """
    subset = choice.round_.subset
    rows = np.flatnonzero(choice.is_taken[subset.person_of_row])
    completions = choice.completions[subset.person_of_row[rows]]
    positions = position_in_current[subset.rows[rows]]
    for target, source in zip(current, choice.round_.cases, strict=True):
        target.design[positions] = source.design[completions, rows]
        target.random_design[positions] = source.random_design[completions, rows]
        target.outcome[positions] = source.outcome[completions, rows]
        target.event[positions] = source.event[completions, rows]
        target.known[positions] = source.known[completions, rows]


def _weighted_like_the_incomplete(
    completions: Completions, copies: CompletionRound, real: Sequence[Cases]
) -> CompletionRound:
    """Weight the copies by the proportion of items that real people with their predictors lack.

    The ratio's slopes must be right where they are used. That is often near the end of a scale,
    where a bounded outcome follows them less. A Cox model is left out: its times are not simulated,
    and its ratio compares one person's completions, not two people.
    """
    missing = completions.people.table.missing[completions.everyone.rows]
    weighted = []
    for model, real_cases, cases in zip(completions.models, real, copies.cases, strict=True):
        if model.formula.event:
            weighted.append(cases._replace(known=np.zeros(cases.known.shape)))
            continue
        proportion_missing = missing[:, model.items].mean(axis=1)
        missingness = Logistic().refit(real_cases._replace(outcome=proportion_missing), None)
        predicted = expit(cases.design @ missingness.slopes)
        weighted.append(cases._replace(weights=cases.weights * predicted))
    return replace(copies, cases=weighted)


def _excess_slopes(
    ratio: LikelihoodRatio, copies: CompletionRound, drawn: Sequence[Regression]
) -> list[FloatArray]:
    """Return, for each analysis, by how much the ratio's slopes are too high.

    They are right if the copies, weighted by the ratio, have the ``drawn`` slopes. Unless the
    errors are normal with one variance, they do not: the ratio moves a numeric outcome too far
    where its errors are large, and too little where they are small. A binary outcome or an event
    has no such freedom, and needs no correction.
    """
    log_weights = ratio.log_weights(copies)
    ratio_weights = np.exp(log_weights - log_weights.max())[:, copies.subset.person_of_row]
    excesses = []
    for regression, cases in zip(drawn, copies.cases, strict=True):
        if not isinstance(regression, Linear | Mixed):
            excesses.append(np.zeros(len(regression.slopes)))
            continue
        weights = (ratio_weights * cases.known * cases.weights).ravel()
        residuals = regression.residuals(cases, copies.subset.starts).ravel()
        scores = cases.design.reshape(len(weights), -1) * residuals[:, None]
        # The design is whitened, so this is about the copies' slopes less the drawn ones.
        mean_score = weights @ scores / (weights.sum() + 1e-300)
        # Newton's step divides by how strongly the copies' slopes follow the ratio's. Where the
        # errors are large, a plain step would overshoot, and the sweeps would swing ever wider.
        derivative = (scores.T * weights) @ scores / (weights @ residuals**2 + 1e-300)
        excesses.append(np.linalg.solve(raise_eigenvalues(derivative, 1.0), mean_score))
    return excesses


def _with_offsets(
    regressions: Sequence[Regression], offsets: Sequence[FloatArray]
) -> list[Regression]:
    return [
        replace(regression, slopes=regression.slopes + offset)
        for regression, offset in zip(regressions, offsets, strict=True)
    ]
