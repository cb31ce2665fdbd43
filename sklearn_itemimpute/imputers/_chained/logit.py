"""A conditional logit: an intercept per category, and a slope per feature of the categories."""

from dataclasses import dataclass, replace

import numpy as np

from sklearn_itemimpute._utils.typing import FloatArray

_INTERCEPT_PRECISION = 0.25
_SLOPE_PRECISION = 4.0
_MAX_SLOPE_STEP = 0.5
_MAX_INTERCEPT_STEP = 2.0


@dataclass(frozen=True)
class Logit:
    """Parameters, slopes first, with a weak normal prior about where they started."""

    parameters: FloatArray
    prior_mean: FloatArray
    n_slopes: int

    @classmethod
    def start(cls, shares: FloatArray, n_slopes: int) -> "Logit":
        """Return the logit that trusts its first feature fully and ignores the others."""
        parameters = np.concatenate([np.eye(n_slopes)[0], np.log(shares)])
        return cls(parameters, parameters, n_slopes)

    def probabilities(self, features: FloatArray) -> FloatArray:
        """Map features (slopes x categories x people) to probabilities (categories x people)."""
        parameters = self.parameters.astype(features.dtype)
        logits = parameters[: self.n_slopes] @ features.reshape(self.n_slopes, -1)
        logits = logits.reshape(features.shape[1:]) + parameters[self.n_slopes :, None]
        logits -= logits.max(axis=0)
        # The floor keeps denormal numbers, which are slow, out of what follows.
        odds = np.exp(logits.clip(-30, out=logits), out=logits)
        return np.divide(odds, odds.sum(axis=0), out=odds)

    def derivatives(
        self, features: FloatArray, chosen: FloatArray, weights: FloatArray
    ) -> FloatArray:
        """Return the information matrix, with the gradient as one more row.

        ``chosen`` marks each person's answer, and is all 0 for someone who gave none. The
        weights act on the gradient alone, so that one step from the estimate is a bootstrap draw.
        """
        expected = self.probabilities(features) * chosen.sum(axis=0)
        residual, weighted = (chosen - expected) * weights, features * expected
        flat = features.reshape(self.n_slopes, -1)
        means = np.concatenate([weighted.sum(axis=1), expected])
        slopes, intercepts = slice(self.n_slopes), slice(self.n_slopes, len(means))
        result = np.zeros((len(means) + 1, len(means)))
        result[slopes, slopes] = weighted.reshape(flat.shape) @ flat.T
        result[slopes, intercepts] = weighted.sum(axis=2)
        result[intercepts, slopes] = result[slopes, intercepts].T
        result[intercepts, intercepts] = np.diag(expected.sum(axis=1))
        result[:-1] -= means @ means.T
        result[-1, slopes], result[-1, intercepts] = flat @ residual.ravel(), residual.sum(axis=1)
        return result

    def step(self, derivatives: FloatArray) -> "Logit":
        """Return the logit after one Newton step, shortened if it is large."""
        is_slope = np.arange(len(self.parameters)) < self.n_slopes
        prior = np.where(is_slope, _SLOPE_PRECISION, _INTERCEPT_PRECISION)
        gradient = derivatives[-1] - prior * (self.parameters - self.prior_mean)
        # The sums are single precision, so a direction without information can come out negative.
        values, vectors = np.linalg.eigh(derivatives[:-1] + np.diag(prior))
        step = vectors @ (gradient @ vectors / values.clip(max(prior.min(), 1e-6 * values[-1])))
        longest = np.max(np.abs(step) / np.where(is_slope, _MAX_SLOPE_STEP, _MAX_INTERCEPT_STEP))
        return replace(self, parameters=self.parameters + step / max(1.0, longest))
