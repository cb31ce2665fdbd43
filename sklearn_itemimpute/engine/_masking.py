"""Hide known answers, and measure how well they are filled."""

from collections.abc import Sequence

import numpy as np

from sklearn_itemimpute._utils import BoolArray, FloatArray, key_of
from sklearn_itemimpute.codebook import MAX_LIKERT_CATEGORIES
from sklearn_itemimpute.table import ScoreMatrix

# The draws per hidden answer. The ranked probability score is unbiased for any number from 2.
N_DRAWS = 10
HIDDEN_FRACTION = 0.15
# Past this ratio of standard deviations, an item's errors are rescaled: else they would dominate.
_MAX_SD_RATIO = 2.0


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
    losses = []
    for item, unit, true, *values in zip(masked.items, _units(masked), truth, *draws, strict=True):
        drawn = np.array(values)
        nominal = item.kind == "nominal"
        # Hiding answers can trigger a skip rule, or leave a person short of min_answered.
        was_filled = ~np.isnan(drawn).any(axis=0) & ~np.isnan(true)
        drawn = drawn[:, was_filled]
        true = true[was_filled]
        if metric == "rps":
            losses.append(_ranked_probability_score(drawn, true, nominal) / unit)
        elif metric == "accuracy" and item.kind != "continuous":
            losses.append(np.mean(item.nearest_answer(drawn) == true, axis=0))
        elif metric == "rmse" and not nominal:
            losses.append(((drawn.mean(axis=0) - true) / unit) ** 2)
    if not sum(map(len, losses)):
        return np.nan
    average = np.concatenate(losses).mean()
    return float(np.sqrt(average) if metric == "rmse" else average)


def _units(data: ScoreMatrix) -> FloatArray:
    """Return 1 for each item, or its relative standard deviation if its scale is very different."""
    sds = np.zeros(len(data.items))
    is_likert = np.zeros(len(data.items), dtype=bool)
    for index, item in enumerate(data.items):
        if item.kind != "nominal" and data.answer_counts[index] > 1:
            sds[index] = np.nanstd(data.scores[:, index])
        is_likert[index] = item.is_categorical and len(item.levels) <= MAX_LIKERT_CATEGORIES
    usual = sds[(sds > 0) & is_likert] if np.any(sds[is_likert]) else sds[sds > 0]
    ratios = sds / np.median(usual) if len(usual) else sds
    rescale = (sds > 0) & ~is_likert & ((ratios > _MAX_SD_RATIO) | (ratios < 1 / _MAX_SD_RATIO))
    return np.where(rescale, ratios, 1.0)


def _ranked_probability_score(drawn: FloatArray, true: FloatArray, nominal: bool) -> FloatArray:
    def distance(first: FloatArray, second: FloatArray) -> FloatArray:
        return (first != second).astype(float) if nominal else np.abs(first - second)

    n_draws = len(drawn)
    to_truth = distance(drawn, true).mean(axis=0)
    between = sum(distance(drawn[:draw], drawn[draw]).sum(axis=0) for draw in range(n_draws))
    return to_truth - between / max(n_draws * (n_draws - 1), 1)
