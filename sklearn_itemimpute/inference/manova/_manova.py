"""The multivariate F test after imputation by EM."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_scalar

from sklearn_itemimpute._utils import (
    FloatArray,
    RandomState,
    Table,
    check_choice,
    make_generator,
    row_blocks,
    warn,
)
from sklearn_itemimpute.inference.manova._arguments import read_contrast, read_model
from sklearn_itemimpute.inference.manova._regression_em import RegressionEM
from sklearn_itemimpute.inference.rules import PooledTest

_ADJUSTMENTS = ("simulate", "none", "arithmetic", "geometric", "complete", "paper")
# With fewer, no p-value can reach .05.
_MIN_SIMULATIONS = 19


@dataclass(frozen=True, repr=False)
class ManovaTest(PooledTest):
    """A multivariate F test, adjusted for imputation.

    Attributes
    ----------
    statistic, df1, df2, p_value : float
    n_effective : float
        The number of complete rows that the data are worth.

    See Also
    --------
    imputed_manova : Returns this.
    """

    n_effective: float


def imputed_manova(
    Y: Table,
    design: Table,
    contrast: ArrayLike,
    *,
    response_contrast: ArrayLike | None = None,
    adjustment: Literal[
        "simulate", "none", "arithmetic", "geometric", "complete", "paper"
    ] = "simulate",
    n_simulations: int = 999,
    random_state: RandomState = None,
) -> ManovaTest:
    """Test C B U = 0 in the model Y = X B + E, when Y has missing values.

    They are imputed by EM under the design. Roy's largest root gives an F that is too large,
    and it is scaled down to an effective sample size n'.

    Parameters
    ----------
    Y : array or data frame of shape (n_people, n_responses)
        NaN where missing.
    design : array or data frame of shape (n_people, n_terms)
        X: complete, of full rank, and with a column of ones if there is to be an intercept.
    contrast : array of shape (n_hypotheses, n_terms)
        C.
    response_contrast : array of shape (n_responses, n_combinations), default=None
        U; by default all responses.
    adjustment : str, default="simulate"
        ``"simulate"`` takes the p-value from null data sets with the same missing cells, and n'
        from their mean F. The others are the paper's rules, which reject too often: n' is n
        (``"none"``), the number of complete rows (``"complete"``), or the ``"arithmetic"`` or
        ``"geometric"`` mean of the two. ``"paper"`` is geometric for up to two design columns
        and complete for more.
    n_simulations : int, default=999
        The smallest simulated p-value is ``1 / (n_simulations + 1)``.
    random_state : int, RandomState, Generator or None, default=None
        Fixes the simulation.

    Returns
    -------
    ManovaTest
        Its ``statistic`` and ``df2`` are the adjusted ones. If both contrasts have a rank above
        one, the statistic is not F-distributed, and only ``"simulate"`` is allowed.

    See Also
    --------
    pool_wald : Test several parameters after multiple imputation.

    References
    ----------
    Symons, M. J., & Yuan, Y. C. (1982). Approximate error degrees of freedom with randomly
    missing components of multivariate vectors.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_itemimpute.inference import imputed_manova
    >>> treated = np.repeat([0, 1], 35)
    >>> Y = np.random.default_rng(0).normal(size=(70, 2)) + 2 * treated[:, None]
    >>> Y[::5, 1] = np.nan
    >>> imputed_manova(Y, np.column_stack([np.ones(70), treated]), [0, 1], random_state=0).p_value
    0.001
    """
    check_choice("adjustment", adjustment, _ADJUSTMENTS)
    check_scalar(n_simulations, "n_simulations", Integral, min_val=_MIN_SIMULATIONS)
    responses, terms = read_model(Y, design)
    (n_people, n_responses), n_terms = responses.shape, terms.shape[1]
    between = read_contrast(contrast, n_terms, "contrast", "design")
    within: Any = np.eye(n_responses) if response_contrast is None else response_contrast
    within = read_contrast(within, n_responses, "response_contrast", "Y").T
    is_exact = min(len(between), within.shape[1]) == 1
    if not is_exact and adjustment != "simulate":
        raise ValueError(
            "Both contrasts have a rank above one, so the statistic is not F-distributed. "
            "Use adjustment='simulate'."
        )

    basis, triangle = np.linalg.qr(terms)
    em = RegressionEM(basis, np.isnan(responses))
    # EM works on standardised residuals, so that its tolerance does not depend on the units.
    fitted = np.column_stack([_least_squares(basis, column) for column in responses.T])
    scale = np.sqrt(np.nanmean((responses - fitted) ** 2, axis=0))
    completed, covariance, converged = em.complete(
        ((responses - fitted) / scale)[None], tol=1e-9, max_iter=10_000
    )
    if not converged[0]:
        warn("EM did not converge: too few people have some of the responses.", ConvergenceWarning)
    hypothesis = basis @ np.linalg.qr(np.linalg.solve(triangle.T, between.T))[0]
    test = _RoyTest(em, hypothesis, within * scale[:, None])
    statistic = float(test.statistics(completed + fitted / scale)[0])

    if adjustment == "simulate" and (em.missing.any() or not is_exact):
        imputed, complete = test.simulate(
            covariance[0], n_simulations, make_generator(random_state)
        )
        # Equation 11. The same draws with nothing missing cancel most of the noise in the mean F.
        lost = (test.df2 - 2) * max(1 - complete.mean() / imputed.mean(), 0.0)
        p_value = (1 + np.count_nonzero(imputed >= statistic)) / (1 + n_simulations)
    else:
        lost = n_people - _effective_size(adjustment, em.missing, n_terms)
        p_value = None
    df2 = test.df2 - lost
    if df2 <= 0:
        raise ValueError(
            f"adjustment={adjustment!r} leaves no degrees of freedom, since so few rows are "
            "complete. Use adjustment='simulate'."
        )
    adjusted = statistic * df2 / test.df2
    p_value = special.fdtrc(test.df1, df2, adjusted) if p_value is None else p_value
    return ManovaTest(*map(float, (adjusted, test.df1, df2, p_value, n_people - lost)))


class _RoyTest:
    """Equation 5, for many completed data sets at once."""

    def __init__(self, em: RegressionEM, hypothesis: FloatArray, within: FloatArray) -> None:
        self.em, self.hypothesis, self.within = em, hypothesis, within
        n_people, n_terms = em.basis.shape
        self.df1 = abs(hypothesis.shape[1] - within.shape[1]) + 1
        self.df2 = n_people - n_terms - within.shape[1] + 1

    def statistics(self, completed: FloatArray) -> FloatArray:
        combined = completed @ self.within
        residuals, effects = self.em.residuals(combined), self.hypothesis.T @ combined
        error = residuals.swapaxes(1, 2) @ residuals
        roots = np.linalg.eigvalsh(effects @ np.linalg.solve(error, effects.swapaxes(1, 2)))
        return self.df2 / self.df1 * roots[:, -1]

    def simulate(self, covariance: FloatArray, count: int, rng: np.random.Generator) -> FloatArray:
        """Return null statistics after imputation, and with nothing missing.

        Any B that meets the hypothesis gives the same statistics, so B is 0.
        """
        values, vectors = np.linalg.eigh(covariance)
        factor, parts = (vectors * np.sqrt(values.clip(0))).T, []
        for sets in row_blocks(count, self.em.missing.size):
            responses = (
                rng.standard_normal((sets.stop - sets.start, *self.em.missing.shape)) @ factor
            )
            completed, _, _ = self.em.complete(responses, tol=1e-3, max_iter=500)
            parts.append([self.statistics(completed), self.statistics(responses)])
        return np.concatenate(parts, axis=1)


def _least_squares(basis: FloatArray, column: FloatArray) -> FloatArray:
    known = ~np.isnan(column)
    return basis @ np.linalg.lstsq(basis[known], column[known], rcond=None)[0]


def _effective_size(adjustment: str, missing: FloatArray, n_terms: int) -> float:
    n_people, n_complete = len(missing), np.count_nonzero(~missing.any(axis=1))
    if adjustment == "paper":
        adjustment = "geometric" if n_terms <= 2 else "complete"
    sizes = {
        "arithmetic": (n_people + n_complete) / 2,
        "geometric": np.sqrt(n_people * n_complete),
        "complete": n_complete,
    }
    return float(sizes.get(adjustment, n_people))
