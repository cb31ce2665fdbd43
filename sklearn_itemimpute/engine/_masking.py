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
    rng, hidden = np.random.default_rng(key_of("hidden", seed)), np.zeros(data.scores.shape, bool)
    hidden.flat[rng.choice(answers, max(round(fraction * len(answers)), 1), replace=False)] = True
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
        drawn, nominal = np.array(values), item.kind == "nominal"
        # Hiding answers can trigger a skip rule, or leave a person short of min_answered.
        was_filled = ~np.isnan(drawn).any(axis=0) & ~np.isnan(true)
        drawn, true = drawn[:, was_filled], true[was_filled]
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
    ordered = np.array([item.kind != "nominal" for item in data.items]) & (data.answer_counts > 1)
    sds = np.array(
        [np.nanstd(x) if ok else 0.0 for x, ok in zip(data.scores.T, ordered, strict=True)]
    )
    is_likert = np.array(
        [x.is_categorical and len(x.levels) <= MAX_LIKERT_CATEGORIES for x in data.items]
    )
    usual = sds[(sds > 0) & is_likert] if np.any(sds[is_likert]) else sds[sds > 0]
    ratios = sds / np.median(usual) if len(usual) else sds
    rescale = (sds > 0) & ~is_likert & ((ratios > _MAX_SD_RATIO) | (ratios < 1 / _MAX_SD_RATIO))
    return np.where(rescale, ratios, 1.0)


def _ranked_probability_score(drawn: FloatArray, true: FloatArray, nominal: bool) -> FloatArray:
    def distance(first: FloatArray, second: FloatArray) -> FloatArray:
        return (first != second).astype(float) if nominal else np.abs(first - second)

    n_draws = len(drawn)
    between = sum(distance(drawn[:each], drawn[each]).sum(axis=0) for each in range(n_draws))
    return distance(drawn, true).mean(axis=0) - between / max(n_draws * (n_draws - 1), 1)
