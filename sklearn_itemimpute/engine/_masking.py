"""Hide known answers, and measure how well they are filled."""

from collections.abc import Sequence

import numpy as np

from sklearn_itemimpute._utils import BoolArray, FloatArray, key_of
from sklearn_itemimpute.table import ScoreMatrix

# The draws per hidden answer. The ranked probability score is unbiased for any number from 2.
N_DRAWS = 10
HIDDEN_FRACTION = 0.15


def choose_hidden(data: ScoreMatrix, fraction: float = HIDDEN_FRACTION, seed: int = 0) -> BoolArray:
    """Choose this fraction of the answers at random, and at least one."""
    answers = np.flatnonzero(~np.isnan(data.scores))
    if not len(answers):
        raise ValueError("These rows have no answers to hide. Score rows that have some.")
    # Not the plain stream of this seed, from which the table's missing values may have been made.
    rng = np.random.default_rng(key_of("hidden", seed))
    n_hidden = max(round(fraction * len(answers)), 1)
    hidden = np.zeros(data.scores.shape, dtype=bool)
    hidden.flat[rng.choice(answers, n_hidden, replace=False)] = True
    return hidden


def measure(
    metric: str,
    masked: ScoreMatrix,
    truth: Sequence[FloatArray],
    draws: Sequence[Sequence[FloatArray]],
) -> float:
    """Compare draws with the truth, both given item by item, over the cells that have one.

    ``"rps"`` is mean ``|x - y|`` minus half the mean ``|x - x'|`` over distinct pairs of draws,
    where two nominal answers are 0 or 1 apart. ``"accuracy"`` is the proportion of draws that round
    to the truth. ``"rmse"`` is that of the mean of the draws, and leaves out nominal items.
    """
    # How often a wide range's value is hit depends on its units, so it counts only if it must.
    has_categories = any(item.has_few_categories for item in masked.items)
    losses = []
    for item, unit, true, *values in zip(masked.items, _units(masked), truth, *draws, strict=True):
        drawn = np.array(values)
        nominal = item.kind == "nominal"
        can_be_hit = item.has_few_categories if has_categories else item.kind != "continuous"
        # Hiding answers can trigger a skip rule, or leave a person short of min_answered.
        was_filled = ~np.isnan(drawn).any(axis=0) & ~np.isnan(true)
        drawn = drawn[:, was_filled]
        true = true[was_filled]
        if metric == "rps":
            losses.append(_ranked_probability_score(drawn, true, nominal) / unit)
        elif metric == "accuracy" and can_be_hit:
            losses.append(np.mean(item.nearest_answer(drawn) == true, axis=0))
        elif metric == "rmse" and not nominal:
            losses.append(((drawn.mean(axis=0) - true) / unit) ** 2)
    if not sum(map(len, losses)):
        return np.nan
    average = np.concatenate(losses).mean()
    return float(np.sqrt(average) if metric == "rmse" else average)


def _units(data: ScoreMatrix) -> FloatArray:
    """Return the size of an error that counts as 1, for each item.

    Likert and nominal items count in categories. Any other has units of its own, such as dollars.
    An error of its standard deviation counts as much as one of a typical Likert item's, or as 1.
    """
    sds = np.ones(len(data.items))
    for index, item in enumerate(data.items):
        sd = np.nanstd(data.scores[:, index]) if data.answer_counts[index] else 0.0
        sds[index] = sd or item.high - item.low or 1.0
    is_likert = np.array([item.is_likert for item in data.items])
    typical_sd = np.median(sds[is_likert]) if is_likert.any() else 1.0
    has_few_categories = [item.has_few_categories for item in data.items]
    return np.where(has_few_categories, 1.0, sds / typical_sd)


def _ranked_probability_score(drawn: FloatArray, true: FloatArray, nominal: bool) -> FloatArray:
    def distance(first: FloatArray, second: FloatArray) -> FloatArray:
        return (first != second).astype(float) if nominal else np.abs(first - second)

    n_draws = len(drawn)
    to_truth = distance(drawn, true).mean(axis=0)
    between = sum(distance(drawn[:draw], drawn[draw]).sum(axis=0) for draw in range(n_draws))
    return to_truth - between / max(n_draws * (n_draws - 1), 1)
