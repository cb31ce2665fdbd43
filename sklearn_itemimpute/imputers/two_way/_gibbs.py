"""The two-way model's Gibbs sampler (van Ginkel, van der Ark, Sijtsma & Vermunt, 2007)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from sklearn_itemimpute._utils import Fill, FloatArray
from sklearn_itemimpute.engine import RowGenerator, from_normal
from sklearn_itemimpute.imputers.two_way._person_level import item_means, person_totals
from sklearn_itemimpute.imputers.two_way._scalewise import Scale
from sklearn_itemimpute.table import ScoreMatrix

# Constant answers would otherwise give a variance of 0, by which the sampler divides.
_MIN_VARIANCE = 1e-12


@dataclass(frozen=True)
class TwoWayParameters:
    """The model of one scale. A row of the ``trace`` has the other fields, in their order."""

    mean: float
    person_variance: float
    error_variance: float
    item_effect: FloatArray
    trace: FloatArray

    @classmethod
    def sample(
        cls, data: ScoreMatrix, scale: Scale, rng: np.random.Generator, n_iter: int, fill: Fill
    ) -> "TwoWayParameters":
        """Return the sampler's last draw or, for point imputations, the mean of its second half."""
        trace = _sample_posterior(data, n_iter, rng)
        chosen = trace[-1] if fill == "draw" else trace[n_iter // 2 :].mean(axis=0)
        mean, person_variance, error_variance = chosen[:3]
        return cls(mean, person_variance, error_variance, item_effect=chosen[3:], trace=trace)

    def impute(self, block: ScoreMatrix, fill: Fill, rng: RowGenerator) -> list[FloatArray]:
        """Return, for each item, the scores for its ``block.missing_rows``."""
        total, count = person_totals(block.scores - self.item_effect)
        person_effect, variance = _person_posterior(
            total, count, self.mean, self.person_variance, self.error_variance
        )
        if fill == "draw":
            # One draw per person, shared by all their missing answers, keeps those correlated.
            person_effect += np.sqrt(variance) * ndtri(rng.per_row())
            variance[:] = 0.0
        sd = np.sqrt(variance + self.error_variance)
        return [
            from_normal(item, person_effect[rows] + effect, sd[rows], fill, rng)
            for item, effect, rows in zip(
                block.items, self.item_effect, block.missing_rows, strict=True
            )
        ]


def _person_posterior(
    total: FloatArray, count: FloatArray, mean: float, person_variance: float, error_variance: float
) -> tuple[FloatArray, FloatArray]:
    """Return each person effect's mean and variance, given their total net of item effects."""
    variance = 1 / (1 / person_variance + count / error_variance)
    return variance * (mean / person_variance + total / error_variance), variance


def _sample_posterior(data: ScoreMatrix, n_iter: int, rng: np.random.Generator) -> FloatArray:
    """Run the Gibbs sampler of the paper's section 2.2, and return its trace.

    Sums over the answered cells are sums over all cells minus those over the few missing ones, so a
    sweep never touches the score matrix.
    """
    item_mean = item_means(data)
    item_count = data.answer_counts
    answered_items = item_count > 0
    trace = np.zeros((n_iter, 3 + len(item_mean)))
    if not answered_items.any():
        trace[:, :3] = item_mean.mean(), _MIN_VARIANCE, _MIN_VARIANCE
        return trace
    # Working about the overall mean keeps the sums of squares accurate.
    origin = item_mean[answered_items].mean()
    person_total, person_count = person_totals(data.scores)
    people = person_count > 0
    person_total = (person_total - origin * person_count)[people]
    person_count = person_count[people]
    item_total = (item_mean - origin) * item_count
    squares = sum(np.nansum((column - origin) ** 2) for column in data.scores.T)
    missing_item, missing_person = np.nonzero(np.isnan(data.scores.T)[:, people])
    n_people = len(person_total)
    n_answers = item_count.sum()

    item_effect = (item_mean - origin) * answered_items
    pooled_variance = max((squares - item_total @ item_effect) / n_answers, _MIN_VARIANCE)
    # Chains start apart, so that R-hat can tell whether they have met.
    mean = np.sqrt(pooled_variance / n_people) * rng.standard_normal()
    person_variance, error_variance = pooled_variance * rng.uniform(0.2, 0.8, size=2)
    for sweep in range(n_iter):
        skipped = np.bincount(missing_person, item_effect[missing_item], n_people)
        net_total = person_total - (item_effect.sum() - skipped)
        person_effect, variance = _person_posterior(
            net_total, person_count, mean, person_variance, error_variance
        )
        person_effect += np.sqrt(variance) * rng.standard_normal(n_people)

        skippers = np.bincount(missing_item, person_effect[missing_person], len(item_mean))
        net_total = item_total - (person_effect.sum() - skippers)
        noise = np.sqrt(error_variance * item_count) * rng.standard_normal(len(item_mean))
        item_effect = (net_total + noise) / item_count.clip(1) * answered_items

        residual_squares = (
            squares
            + person_effect @ (person_count * person_effect - 2 * person_total)
            + item_effect @ (item_count * item_effect - 2 * net_total)
        )
        error_variance = max(residual_squares / rng.chisquare(n_answers), _MIN_VARIANCE)

        # Only the sum of the two effects is identified; without this the traces drift.
        drift = item_effect.sum() / answered_items.sum()
        item_effect -= drift * answered_items
        person_effect += drift

        mean = person_effect.mean() + np.sqrt(person_variance / n_people) * rng.standard_normal()
        deviation = person_effect - mean
        person_variance = deviation @ deviation / rng.chisquare(n_people)
        person_variance = np.clip(person_variance, _MIN_VARIANCE, 100 * pooled_variance)
        trace[sweep, :3] = origin + mean, person_variance, error_variance
        trace[sweep, 3:] = item_effect
    return trace
