"""Choose one of each person's completions by weighted resampling, and draw more where it is hard.

These are step 4, and the further completions of step 6, of "Declared analyses" on the manual's
methods page.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sklearn_itemimpute._utils import BoolArray, FloatArray, IntArray
from sklearn_itemimpute.engine._completions import CompletionRound, Completions, PeopleSubset

# The sizes of the rounds after the first.
_FURTHER_ROUNDS = (48, 192)
# A person takes part in the next round if their effective sample size is below this.
_ENOUGH = 10
# After the last round, weights whose effective sample size is below this have collapsed.
_COLLAPSED = 3

# A function that gives a value for each completion in a round, as completions x people.
PerCompletion = Callable[[CompletionRound], FloatArray]


class RoundChoice(NamedTuple):
    """The completion that each of a round's people takes from it, if they take any.

    Attributes
    ----------
    completions : ndarray of shape (n_people,)
        A position among the round's completions.
    is_taken : ndarray of shape (n_people,)
        False where the person keeps their completion from an earlier round.
    """

    round_: CompletionRound
    completions: IntArray
    is_taken: BoolArray


def draw_enough(
    completions: Completions, log_weights: PerCompletion
) -> tuple[list[CompletionRound], float]:
    """Return the first round, and further ones for the people whose weights are too uneven.

    Also return the proportion of the incomplete people whose weights have collapsed even so.
    """
    if not len(completions.incomplete):
        return [], 0.0
    rounds = [completions.first_round]
    effective_sizes = _effective_sizes(rounds, log_weights)
    for n_completions in _FURTHER_ROUNDS:
        needs_more = effective_sizes < _ENOUGH
        if not needs_more.any():
            break
        last = rounds[-1]
        subset = PeopleSubset(completions.people, last.subset.units[needs_more])
        numbers = last.numbers[-1] + 1 + np.arange(n_completions)
        rounds.append(completions.draw(subset, numbers))
        effective_sizes = _effective_sizes(rounds, log_weights)
    n_collapsed = np.sum(effective_sizes < _COLLAPSED)
    return rounds, n_collapsed / len(completions.incomplete)


def resample(
    rounds: Sequence[CompletionRound], log_weights: PerCompletion, exponentials: PerCompletion
) -> Iterator[RoundChoice]:
    """Choose one completion of each person from all their rounds, and yield it round by round.

    A completion's key is its weight over a standard exponential number. The largest key is chosen,
    which happens with a probability in proportion to the weight. Each weight is first divided by
    the sum of the person's other weights, which removes most of the bias of having few completions
    (Skare, Bølviken & Holden, 2003).
    """
    if not rounds:
        return
    weights_by_round = _relative_weights(rounds, log_weights)
    totals = _sum_over_rounds(rounds, weights_by_round)
    largest_so_far = np.zeros(len(totals))
    for round_, weights in zip(rounds, weights_by_round, strict=True):
        units = round_.subset.units
        other_weights = totals[units] - weights + 1e-12
        keys = weights / (other_weights * exponentials(round_))
        largest = keys.max(axis=0)
        keeps_earlier = largest <= largest_so_far[units]
        largest_so_far[units] = np.maximum(largest_so_far[units], largest)
        yield RoundChoice(round_, completions=keys.argmax(axis=0), is_taken=~keeps_earlier)


def _effective_sizes(rounds: Sequence[CompletionRound], log_weights: PerCompletion) -> FloatArray:
    """Return, for the last round's people, how many equal weights all of theirs are worth."""
    weights_by_round = _relative_weights(rounds, log_weights)
    totals = _sum_over_rounds(rounds, weights_by_round)
    squares = _sum_over_rounds(rounds, [weights**2 for weights in weights_by_round])
    units = rounds[-1].subset.units
    return totals[units] ** 2 / squares[units]


def _relative_weights(
    rounds: Sequence[CompletionRound], log_weights: PerCompletion
) -> list[FloatArray]:
    """Return each round's weights, scaled so that a person's largest in any round is 1."""
    logs_by_round = [log_weights(round_) for round_ in rounds]
    largest = np.full(_n_units(rounds), -np.inf)
    for round_, logs in zip(rounds, logs_by_round, strict=True):
        units = round_.subset.units
        largest[units] = np.maximum(largest[units], logs.max(axis=0))
    return [
        np.exp(logs - largest[round_.subset.units])
        for round_, logs in zip(rounds, logs_by_round, strict=True)
    ]


def _sum_over_rounds(
    rounds: Sequence[CompletionRound], values_by_round: Sequence[FloatArray]
) -> FloatArray:
    """Return each person's sum over all their completions, indexed by the person's unit."""
    totals = np.zeros(_n_units(rounds))
    for round_, values in zip(rounds, values_by_round, strict=True):
        totals[round_.subset.units] += values.sum(axis=0)
    return totals


def _n_units(rounds: Sequence[CompletionRound]) -> int:
    """Return the length of an array that any round's units can index. The first has them all."""
    return rounds[0].subset.units.max() + 1
