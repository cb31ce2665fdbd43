"""Make imputations compatible with the declared analyses, by choosing among completions.

The imputer draws from p(x) p0(y | x), where y is the outcome and x is all else. We want draws from
p(x) p(y | x; theta), in which y follows the analysis (Bartlett et al., 2015). So the imputer
proposes several completions of each incomplete person, and one is chosen by the ratio
p(y | x; theta) / p0(y | x). In place of p0 stands the analysis at theta 0: the parameters that it
has in people whom the imputer simulates.

The steps' numbers are those of "Declared analyses" on the manual's methods page.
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
# Ideally, as in EM, each sweep multiplies the starting bias by the fraction of missing information.
# At .7, that would leave under 1% of it.
_SWEEPS = 14
# After this many sweeps the weights are nearly as uneven as they will be.
_SWEEPS_BEFORE_FURTHER_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class LikelihoodRatio:
    """A completion's weight: its likelihood under ``target``, over that ``under_imputer``.

    Attributes
    ----------
    target : list of regressions
        For each analysis, its drawn parameters (theta), with the offsets of step 5 in the slopes.
    under_imputer : list of regressions
        For each analysis, the parameters that it has under the imputer alone (theta 0).
    """

    target: Sequence[Regression]
    under_imputer: Sequence[Regression]

    @classmethod
    def fit(
        cls, completions: Completions, hideable: BoolArray, rng: np.random.Generator
    ) -> "LikelihoodRatio":
        """Return the ratio after some sweeps of a Gibbs sampler.

        Each sweep chooses the completions given the parameters, and then draws the parameters given
        the completions.

        ``hideable`` marks the cells of ``people.data`` that are hidden and drawn anew in the
        simulated copies: those of the formulas' items, unless an item belongs to a whole cluster.
        """
        models = completions.models
        everyone = completions.everyone

        # Step 2. Negative numbers keep the copies apart from the completions that may be chosen.
        copies = completions.draw(everyone, -1 - np.arange(_N_COPIES), hideable)
        under_imputer = _fit_to_copies(completions, copies)

        # The sampler starts from everyone's first completion, and the estimates that it gives.
        current = _first_completion(completions)
        drawn = [
            model.regression.refit(cases, None)
            for model, cases in zip(models, current, strict=True)
        ]
        copies = _weighted_like_the_incomplete(completions, copies, current)
        offsets = [np.zeros(len(regression.slopes)) for regression in drawn]
        ratio = cls(drawn, under_imputer)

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
            # The offsets take one step per sweep, from where the last sweep left them.
            with_previous_offsets = cls(_with_offsets(drawn, offsets), under_imputer)
            excesses = _excess_slopes(with_previous_offsets, copies, drawn)
            offsets = [offset - excess for offset, excess in zip(offsets, excesses, strict=True)]
            ratio = cls(_with_offsets(drawn, offsets), under_imputer)
        return ratio

    def choose(self, completions: Completions, seed: int) -> tuple[list[FloatArray], float]:
        """Choose each person's completion under this ratio, by steps 3 and 4.

        A completion follows from its number, so in the fitted table the choice is among the same
        completions as in ``fit``. Only who needs the further rounds is decided again.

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
            round_.log_denominator = round_.log_likelihood(self.under_imputer) + round_.penalty
        return round_.log_likelihood(self.target) - round_.log_denominator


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
    for cases, offered in zip(current, choice.round_.cases, strict=True):
        cases.design[positions] = offered.design[completions, rows]
        cases.random_design[positions] = offered.random_design[completions, rows]
        cases.outcome[positions] = offered.outcome[completions, rows]
        cases.event[positions] = offered.event[completions, rows]
        cases.known[positions] = offered.known[completions, rows]


def _weighted_like_the_incomplete(
    completions: Completions, copies: CompletionRound, real: Sequence[Cases]
) -> CompletionRound:
    """Weight the copies by the proportion of items that real people with their predictors lack.

    The ratio's slopes must be right where they are used. That is often near the end of a scale,
    where a bounded outcome follows them less.

    A Cox model is switched off in the copies. Its ratio is right only up to a factor that depends
    on the person's time, which cancels among one person's completions. Across simulated people it
    would give a few of them all the weight, and so spoil the other models' offsets.
    """
    missing = completions.people.table.missing[completions.everyone.rows]
    weighted = []
    for model, real_cases, cases in zip(completions.models, real, copies.cases, strict=True):
        if model.formula.event:
            # With no row known, both its log likelihoods are 0, and its ratio is 1.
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

    So the offsets should solve sum(weight * design row * residual) = 0 over the copies' rows, with
    the residuals from the drawn slopes. A weight is the product of three: the ratio, the sampling
    weight, and the predicted proportion missing. The last two are in ``cases.weights``. The result
    is one damped Newton step for that equation.
    """
    if not any(isinstance(regression, Linear | Mixed) for regression in drawn):
        return [np.zeros(len(regression.slopes)) for regression in drawn]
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
        # With normal errors of one variance, the derivative is about the identity. Raising its
        # eigenvalues to 1 can only shorten the step, which is thus never longer than a plain one.
        damped = raise_eigenvalues(derivative, 1.0)
        excesses.append(np.linalg.solve(damped, mean_score))
    return excesses


def _with_offsets(
    regressions: Sequence[Regression], offsets: Sequence[FloatArray]
) -> list[Regression]:
    return [
        replace(regression, slopes=regression.slopes + offset)
        for regression, offset in zip(regressions, offsets, strict=True)
    ]
