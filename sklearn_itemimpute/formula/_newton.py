"""Newton's method under a normal prior, which the logistic and the Cox model share."""

import numpy as np

from sklearn_itemimpute._utils import FloatArray
from sklearn_itemimpute.formula._cases import add_to_diagonal

# A normal prior with a standard deviation of 2.5 on each slope of the whitened columns. It is weak,
# but keeps the slopes finite under separation.
WEAK_PRIOR_PRECISION = 2.5**-2
_STEPS_PER_ESTIMATE = 10
# A draw starts from the last one, which is near its maximum.
_STEPS_PER_DRAW = 2


def n_newton_steps(rng: np.random.Generator | None) -> int:
    """Return the number of steps for an estimate or, given a generator, for a draw."""
    return _STEPS_PER_ESTIMATE if rng is None else _STEPS_PER_DRAW


def newton_step(
    slopes: FloatArray, gradient: FloatArray, information: FloatArray, prior_precision: float
) -> FloatArray:
    """Return the step towards the posterior mode, from the log likelihood's derivatives."""
    posterior_precision = add_to_diagonal(information, prior_precision)
    posterior_gradient = gradient - prior_precision * slopes
    return np.linalg.solve(posterior_precision, posterior_gradient)


def largest_change(step: FloatArray) -> float:
    """Return the size of a step in the slopes of whitened columns."""
    return np.abs(step).max()
