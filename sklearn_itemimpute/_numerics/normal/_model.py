"""What a fit hands to one imputation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sklearn_itemimpute._numerics.normal._effects import RowEffects
from sklearn_itemimpute._numerics.normal._normal import Normal
from sklearn_itemimpute._utils import FloatArray


@dataclass(frozen=True)
class NormalModel:
    """The normal distribution with which one imputation is made, and how it was reached.

    Attributes
    ----------
    trace : ndarray of shape (n_steps, 2, n_columns) or None
        Each step's means and variances.
    effects : ClusterEffects, Dynamics or None
        What gives each row the values of the distribution's last columns.
    not_converged : sequence of int
        The columns whose moments were still changing most, if the steps ran out.
    """

    normal: Normal
    trace: FloatArray | None = None
    effects: RowEffects | None = None
    not_converged: Sequence[int] = ()

    def last_steps(self, count: int, size: int) -> FloatArray:
        """Return the end of the trace. A shorter one stays at its last values."""
        if self.trace is None:
            means = self.normal.mean[:size]
            variances = self.normal.covariance.diagonal()[:size]
            trace = np.array([[means, variances]])
        else:
            trace = self.trace[-count:]
        steps = np.arange(count).clip(max=len(trace) - 1)
        return trace[steps]
