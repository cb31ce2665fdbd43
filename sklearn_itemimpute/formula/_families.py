"""The regressions that imputations can be made compatible with: their fits and likelihoods.

Each is its own parameters. ``refit`` starts from them, and returns an estimate or, given a random
generator, a draw from the posterior. The design matrices have uncorrelated columns of variance 1.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import expit, ndtr

from sklearn_itemimpute._utils import FloatArray, IntArray, summing_matrix

# A weak prior on the slopes, which keeps them finite under separation (Gelman et al., 2008).
_PRIOR_PRECISION = 2.5**-2
# Newton's steps for an estimate, and for a draw, which starts near its maximum.
_NEWTON_STEPS, _NEWTON_STEPS_PER_DRAW = 10, 2
# The same for EM's steps and Gibbs sweeps in a mixed model. Small variances converge slowly.
_EM_STEPS, _SWEEPS_PER_DRAW = 40, 3
# As a part of the error variance, this keeps the random effects' variances from sticking at 0.
_LEAST_SCATTER = 0.01
_TINY = 1e-9
_NORMAL_KNOTS = np.linspace(-3, 3, 61)


class Cases(NamedTuple):
    """A regression's rows. Leading axes, where an array has them, are completions of those rows.

    A row that is not ``known`` holds zeros. ``groups`` has -1 for a group without a fitted effect.
    ``events_at_time`` has a column for each kind of event that can end a Cox model's time. Of
    several models of one time, only the last has any.
    """

    design: FloatArray
    random_design: FloatArray
    outcome: FloatArray
    known: FloatArray
    event: FloatArray
    events_at_time: FloatArray
    weights: FloatArray
    groups: IntArray


@dataclass(frozen=True)
class Linear:
    """A regression with normal errors."""

    slopes: FloatArray = field(default_factory=lambda: np.zeros(0))
    variance: float = 1.0

    def refit(self, cases: Cases, rng: np.random.Generator | None) -> Self:
        """Fit by least squares; for a draw, under Bayesian-bootstrap weights."""
        design, weights = cases.design, _weights(cases, rng)
        weighted = design.T * weights
        slopes = np.linalg.solve(_plus(weighted @ design, _TINY), weighted @ cases.outcome)
        errors = weights @ (cases.outcome - design @ slopes) ** 2
        # The slopes use up their degrees of freedom twice if the rows are resampled.
        df = max(weights.sum() - len(slopes) * (1 + (rng is not None)), 1.0)
        return type(self)(slopes, errors / df + _TINY)

    def log_likelihood(self, cases: Cases, starts: IntArray) -> FloatArray:
        """Return that of each person, whose rows begin at ``starts``, up to a constant."""
        squares = self.residuals(cases, starts) ** 2 / self.variance
        return _by_person(squares + cases.known * np.log(self.variance), starts) / -2

    def residuals(self, cases: Cases, starts: IntArray) -> FloatArray:
        """Return what the slopes leave."""
        return cases.outcome - cases.design @ self.slopes


@dataclass(frozen=True)
class Logistic:
    """A logistic regression."""

    slopes: FloatArray = field(default_factory=lambda: np.zeros(0))

    def refit(self, cases: Cases, rng: np.random.Generator | None) -> Self:
        """Fit by Newton's method; for a draw, under Bayesian-bootstrap weights."""
        design, weights = cases.design, _weights(cases, rng)
        slopes = self.slopes if len(self.slopes) else np.zeros(design.shape[1])
        for _ in range(_NEWTON_STEPS if rng is None else _NEWTON_STEPS_PER_DRAW):
            fitted = expit(design @ slopes)
            information = (design.T * (weights * fitted * (1 - fitted))) @ design
            slopes = _newton_step(
                slopes, (weights * (cases.outcome - fitted)) @ design, information
            )
        return type(self)(slopes)

    def log_likelihood(self, cases: Cases, starts: IntArray) -> FloatArray:
        """Return that of each person, whose rows begin at ``starts``."""
        logits = cases.design @ self.slopes
        return _by_person(cases.outcome * logits - cases.known * np.logaddexp(0, logits), starts)


class RiskSets:
    """The people at risk at each event's time, under some slopes. Ties follow Breslow (1974).

    Attributes
    ----------
    times, steps : ndarray of shape (n_times,)
        The distinct times, and the baseline hazard at each.
    scores : ndarray of shape (n_rows, n_slopes)
        Each row's weighted part of the gradient (Lin & Wei, 1989).
    """

    def __init__(
        self,
        design: FloatArray,
        time: FloatArray,
        event: FloatArray,
        weights: FloatArray,
        slopes: FloatArray,
    ) -> None:
        self.times, place = np.unique(time, return_inverse=True)
        risk, by_time = weights * np.exp(design @ slopes), summing_matrix(place, len(self.times))
        at_risk = (by_time @ np.column_stack([risk, risk[:, None] * design]))[::-1].cumsum(0)[::-1]
        total, events = at_risk[:, 0].clip(1e-300), by_time @ (weights * event)
        means, self.steps = at_risk[:, 1:] / total[:, None], events / total
        expected = risk * self.steps.cumsum()[place]
        self.information = (design.T * expected) @ design - (means.T * events) @ means
        self.scores = (weights * event)[:, None] * (design - means[place])
        self.scores -= expected[:, None] * design
        self.scores += risk[:, None] * (self.steps[:, None] * means).cumsum(axis=0)[place]


@dataclass(frozen=True)
class Cox:
    """A proportional hazards model. ``hazard`` is cumulative: 0, then its value from each time."""

    slopes: FloatArray = field(default_factory=lambda: np.zeros(0))
    times: FloatArray = field(default_factory=lambda: np.zeros(0))
    hazard: FloatArray = field(default_factory=lambda: np.zeros(1))

    def refit(self, cases: Cases, rng: np.random.Generator | None) -> Self:
        """Fit by Newton's method; for a draw, under Bayesian-bootstrap weights."""
        rows = cases.design, cases.outcome, cases.event, _weights(cases, rng)
        slopes = self.slopes if len(self.slopes) else np.zeros(cases.design.shape[1])
        for _ in range(_NEWTON_STEPS if rng is None else _NEWTON_STEPS_PER_DRAW):
            sets = RiskSets(*rows, slopes)
            slopes = _newton_step(slopes, sets.scores.sum(axis=0), sets.information)
        sets = RiskSets(*rows, slopes)
        return type(self)(slopes, sets.times, np.append(0, sets.steps.cumsum()))

    def log_likelihood(self, cases: Cases, starts: IntArray) -> FloatArray:
        """Return that of each person, less what depends on the times alone."""
        scores = cases.design @ self.slopes
        hazard = self.hazard[np.searchsorted(self.times, cases.outcome, side="right")]
        return _by_person(cases.known * (cases.event * scores - hazard * np.exp(scores)), starts)


@dataclass(frozen=True)
class NormalSurvival:
    """How a normal imputer relates a time and an event to their predictors: by straight lines.

    That is no Cox model under any slopes. The outcomes are the events, the time, and the time's
    normal score, which the imputer takes for a skewed item. ``quantiles`` are those of the times.
    """

    slopes: FloatArray = field(default_factory=lambda: np.zeros(0))
    precision: FloatArray = field(default_factory=lambda: np.zeros(0))
    quantiles: FloatArray = field(default_factory=lambda: np.zeros(0))

    def refit(self, cases: Cases, rng: np.random.Generator | None) -> Self:
        """Fit by least squares."""
        weights = _weights(cases, rng)
        quantiles = np.quantile(cases.outcome[cases.known > 0], ndtr(_NORMAL_KNOTS))
        design, outcomes = self._columns(cases, quantiles)
        weighted = design.T * weights
        slopes = np.linalg.solve(_plus(weighted @ design, _TINY), weighted @ outcomes)
        residuals = outcomes - design @ slopes
        covariance = (residuals.T * weights) @ residuals / weights.sum()
        return type(self)(slopes, np.linalg.pinv(covariance, _TINY, hermitian=True), quantiles)

    def log_likelihood(self, cases: Cases, starts: IntArray) -> FloatArray:
        """Return that of each person, whose rows begin at ``starts``, up to a constant."""
        design, outcomes = self._columns(cases, self.quantiles)
        residuals = outcomes - design @ self.slopes
        squares = np.sum(residuals @ self.precision * residuals, axis=-1)
        return _by_person(cases.known * squares, starts) / -2

    @staticmethod
    def _columns(cases: Cases, quantiles: FloatArray) -> tuple[FloatArray, FloatArray]:
        design = np.concatenate([cases.design, cases.known[..., None]], axis=-1)
        if not cases.events_at_time.shape[-1]:
            return design, cases.events_at_time
        time = cases.outcome / max(np.ptp(quantiles), _TINY)
        normal_score = np.interp(cases.outcome, quantiles, _NORMAL_KNOTS)
        times = np.stack([time, normal_score], axis=-1)
        return design, np.concatenate([cases.events_at_time, times], axis=-1)


@dataclass(frozen=True)
class Mixed:
    """A linear mixed model, with the ``covariance`` matrix of the groups' ``effects``."""

    n_groups: int
    slopes: FloatArray = field(default_factory=lambda: np.zeros(0))
    variance: float = 1.0
    covariance: FloatArray | None = None
    effects: FloatArray | None = None

    def refit(self, cases: Cases, rng: np.random.Generator | None) -> Self:
        """Fit by EM (Laird & Ware, 1982); for a draw, by Gibbs sampling. Weights are not used."""
        rows = np.column_stack([cases.random_design, cases.design, cases.outcome])
        size, n_groups = cases.random_design.shape[1], max(cases.groups.max() + 1, self.n_groups)
        by_group, is_drawn = summing_matrix(cases.groups, n_groups), rng is not None
        with_random = np.stack([by_group @ (rows * rows[:, [x]]) for x in range(size)], axis=1)
        random, cross = with_random[..., :size], with_random[..., size:]
        products, n_rows = rows[:, size:].T @ rows[:, size:], cases.known.sum()
        variance = self.variance
        covariance = np.eye(size) / 4 if self.covariance is None else self.covariance
        for _ in range(_SWEEPS_PER_DRAW if is_drawn else _EM_STEPS):
            unsure = np.linalg.inv(random / variance + np.linalg.inv(covariance))
            regressions = unsure @ cross / variance
            left = products - np.tensordot(cross, regressions, axes=([0, 1], [0, 1]))
            of_slopes = np.linalg.inv(_plus(left[:-1, :-1], _TINY * n_rows))
            slopes = of_slopes @ left[:-1, -1]
            if rng is not None:
                slopes += np.linalg.cholesky(variance * of_slopes) @ rng.standard_normal(
                    len(slopes)
                )
            residual = np.append(-slopes, 1.0)
            effects = regressions @ residual
            if rng is not None:
                noise = rng.standard_normal((n_groups, size, 1))
                effects += (np.linalg.cholesky(unsure) @ noise)[..., 0]
            outer = effects[:, :, None] * effects[:, None] + unsure * (not is_drawn)
            errors = residual @ products @ residual - 2 * np.sum(effects * (cross @ residual))
            errors += np.sum(random * outer)
            scatter = _plus(outer.sum(axis=0), _LEAST_SCATTER * variance)
            if rng is None:
                variance, covariance = errors / n_rows + _TINY, scatter / n_groups
            else:
                # The inverse Wishart of a flat prior on one standard deviation (Gelman, 2006).
                normal = rng.standard_normal((size, max(n_groups - 1, size + 1)))
                factor = np.linalg.cholesky(scatter)
                covariance = factor @ np.linalg.solve(normal @ normal.T, factor.T)
                variance = errors / rng.chisquare(max(n_rows, 1)) + _TINY
        return type(self)(self.n_groups, slopes, variance, covariance, effects[: self.n_groups])

    def log_likelihood(self, cases: Cases, starts: IntArray) -> FloatArray:
        """Return that of each person: given the group's effects, or else integrated over them."""
        residuals, left, log_determinants = self._split(cases, starts)
        squares = residuals * left / self.variance + cases.known * np.log(self.variance)
        return (_by_person(squares, starts) + log_determinants) / -2

    def residuals(self, cases: Cases, starts: IntArray) -> FloatArray:
        """Return what the fixed and the random effects leave."""
        return self._split(cases, starts)[1]

    def _split(self, cases: Cases, starts: IntArray) -> tuple[FloatArray, FloatArray, Any]:
        """Return the residuals before and after a person's effects, and their log determinant."""
        assert self.effects is not None
        assert self.covariance is not None
        random, is_fitted = cases.random_design, (cases.groups >= 0) & (self.n_groups > 0)
        residuals = cases.outcome - cases.design @ self.slopes
        if is_fitted.any():
            effects = self.effects[cases.groups] * is_fitted[:, None]
            residuals -= np.einsum("knq,nq->kn", random, effects)
        if is_fitted.all():
            return residuals, residuals, 0.0
        scaled = random @ np.linalg.cholesky(self.covariance / self.variance) * ~is_fitted[:, None]
        inner = _by_person(scaled[..., None] * scaled[..., None, :], starts)
        inner += np.eye(len(self.covariance))
        sums = _by_person(scaled * residuals[..., None], starts)
        if len(self.covariance) == 1:  # The same, without the cost of a call per matrix.
            effects, log_determinants = sums / inner[..., 0], np.log(inner[..., 0, 0])
        else:
            effects = np.linalg.solve(inner, sums[..., None])[..., 0]
            log_determinants = np.linalg.slogdet(inner)[1]
        effects = effects.repeat(np.diff(starts, append=len(is_fitted)), axis=1)
        return residuals, residuals - np.sum(scaled * effects, axis=-1), log_determinants


Regression = Linear | Logistic | Cox | NormalSurvival | Mixed


def whitener(design: FloatArray) -> FloatArray:
    """Return the map to orthonormal columns, which drops those that follow from the others."""
    sizes = np.sqrt(np.mean(design**2, axis=0)).clip(1e-300)
    values, axes = np.linalg.eigh((design / sizes).T @ (design / sizes) / len(design))
    kept = values > 1e-12
    return axes[:, kept] / np.sqrt(values[kept]) / sizes[:, None]


def _weights(cases: Cases, rng: np.random.Generator | None) -> FloatArray:
    weights = cases.known * cases.weights
    if rng is not None:
        weights = weights * rng.standard_exponential(len(weights))
    return weights * (cases.known.sum() / max(weights.sum(), _TINY))


def _newton_step(slopes: FloatArray, gradient: FloatArray, information: FloatArray) -> FloatArray:
    """Take one step under the weak prior, of at most 1 in any slope."""
    step = np.linalg.solve(
        _plus(information, _PRIOR_PRECISION), gradient - _PRIOR_PRECISION * slopes
    )
    return slopes + step / max(1.0, np.abs(step).max())


def _plus(matrix: FloatArray, diagonal: float) -> FloatArray:
    return matrix + diagonal * np.eye(len(matrix))


def _by_person(values: FloatArray, starts: IntArray) -> FloatArray:
    """Sum over the second axis, from each start to the next."""
    return values if len(starts) == values.shape[1] else np.add.reduceat(values, starts, axis=1)
