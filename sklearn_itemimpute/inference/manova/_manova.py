"""The multivariate F test after imputation by EM."""

from dataclasses import dataclass
from numbers import Integral
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_scalar

from sklearn_itemimpute._utils import (
    BoolArray,
    FloatArray,
    RandomState,
    Table,
    check_choice,
    make_generator,
    row_blocks,
    warn,
)
from sklearn_itemimpute.inference.manova._arguments import (
    read_contrast,
    read_model,
    read_response_contrast,
)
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
    n_people, n_terms = terms.shape
    between_contrast = read_contrast(contrast, n_terms)
    within_contrast = read_response_contrast(response_contrast, responses.shape[1])
    is_f_distributed = len(between_contrast) == 1 or within_contrast.shape[1] == 1
    if not is_f_distributed and adjustment != "simulate":
        raise ValueError(
            "Both contrasts have a rank above one, so the statistic is not F-distributed. "
            "Use adjustment='simulate'."
        )

    basis, triangle = np.linalg.qr(terms)
    em = RegressionEM(basis, missing=np.isnan(responses))
    completed, covariance, scale = _impute_standardised(em, responses)
    test = _RoyTest(
        em,
        hypothesis_basis=_hypothesis_basis(basis, triangle, between_contrast),
        within_contrast=within_contrast * scale[:, None],
    )
    statistic = float(test.statistics(completed)[0])

    is_simulated = adjustment == "simulate" and (em.missing.any() or not is_f_distributed)
    if is_simulated:
        rng = make_generator(random_state)
        null_imputed, null_complete = test.simulate(covariance, n_simulations, rng)
        # Equation 11. The same draws with nothing missing cancel most of the noise in the mean F.
        fraction_lost = max(1 - null_complete.mean() / null_imputed.mean(), 0.0)
        n_lost = (test.df2 - 2) * fraction_lost
    else:
        n_lost = n_people - _effective_size(adjustment, em.missing, n_terms)
    adjusted_df2 = test.df2 - n_lost
    if adjusted_df2 <= 0:
        raise ValueError(
            f"adjustment={adjustment!r} leaves no degrees of freedom, since so few rows are "
            "complete. Use adjustment='simulate'."
        )
    adjusted_statistic = statistic * adjusted_df2 / test.df2
    if is_simulated:
        p_value = (1 + np.count_nonzero(null_imputed >= statistic)) / (1 + n_simulations)
    else:
        p_value = special.fdtrc(test.df1, adjusted_df2, adjusted_statistic)
    return ManovaTest(
        statistic=float(adjusted_statistic),
        df1=float(test.df1),
        df2=float(adjusted_df2),
        p_value=float(p_value),
        n_effective=float(n_people - n_lost),
    )


def _impute_standardised(
    em: RegressionEM, responses: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Impute the responses, each in units of the standard deviation of its residuals.

    Return them as a stack of one data set, their error covariance in those units, and the units.
    """
    # EM works on standardised residuals, so that its tolerance does not depend on the units.
    fitted = np.column_stack([_fitted_values(em.basis, response) for response in responses.T])
    residuals = responses - fitted
    scale = np.sqrt(np.nanmean(residuals**2, axis=0))
    residuals /= scale
    completed_residuals, covariances, converged = em.complete(
        residuals[None], tol=1e-9, max_iter=10_000
    )
    if not converged[0]:
        warn("EM did not converge: too few people have some of the responses.", ConvergenceWarning)
    return completed_residuals + fitted / scale, covariances[0], scale


def _fitted_values(basis: FloatArray, response: FloatArray) -> FloatArray:
    """Return everyone's prediction, by least squares on the people whose response is observed."""
    is_observed = ~np.isnan(response)
    coefficients, *_ = np.linalg.lstsq(basis[is_observed], response[is_observed], rcond=None)
    return basis @ coefficients


def _hypothesis_basis(basis: FloatArray, triangle: FloatArray, contrast: FloatArray) -> FloatArray:
    """Return an orthonormal basis of the part of the design that the contrast tests.

    With X = QR, the estimate of C B is (Q R'⁻¹ C')' Y. So that part is spanned by Q R'⁻¹ C'.
    """
    contrast_in_basis = np.linalg.solve(triangle.T, contrast.T)
    orthonormal, _ = np.linalg.qr(contrast_in_basis)
    return basis @ orthonormal


class _RoyTest:
    """Roy's largest root as an F statistic (equation 5), for many completed data sets at once."""

    def __init__(
        self, em: RegressionEM, hypothesis_basis: FloatArray, within_contrast: FloatArray
    ) -> None:
        self.em = em
        self.hypothesis_basis = hypothesis_basis
        self.within_contrast = within_contrast
        n_people, n_terms = em.basis.shape
        n_hypotheses = hypothesis_basis.shape[1]
        n_combinations = within_contrast.shape[1]
        self.df1 = abs(n_hypotheses - n_combinations) + 1
        self.df2 = n_people - n_terms - n_combinations + 1

    def statistics(self, completed: FloatArray) -> FloatArray:
        """Return the F of each data set, from an array of shape (sets, people, responses)."""
        combinations = completed @ self.within_contrast
        residuals = self.em.residuals(combinations)
        error_products = residuals.swapaxes(1, 2) @ residuals
        effects = self.hypothesis_basis.T @ combinations
        # With A the effects, the hypothesis' sums of products are H = A'A. The roots of H E⁻¹ that
        # are not 0 are those of A E⁻¹ A', which is symmetric.
        symmetric = effects @ np.linalg.solve(error_products, effects.swapaxes(1, 2))
        largest_root = np.linalg.eigvalsh(symmetric)[:, -1]
        return self.df2 / self.df1 * largest_root

    def simulate(
        self, covariance: FloatArray, n_simulations: int, rng: np.random.Generator
    ) -> tuple[FloatArray, FloatArray]:
        """Return null statistics after imputation, and with nothing missing.

        Any B that meets the hypothesis gives the same statistics, so B is 0.
        """
        eigenvalues, eigenvectors = np.linalg.eigh(covariance)
        covariance_root = eigenvectors * np.sqrt(eigenvalues.clip(0))
        n_people, n_responses = self.em.missing.shape
        after_imputation = np.empty(n_simulations)
        with_nothing_missing = np.empty(n_simulations)
        for sets in row_blocks(n_simulations, n_people * n_responses):
            shape = (sets.stop - sets.start, n_people, n_responses)
            responses = rng.standard_normal(shape) @ covariance_root.T
            completed, _, _ = self.em.complete(responses, tol=1e-3, max_iter=500)
            after_imputation[sets] = self.statistics(completed)
            with_nothing_missing[sets] = self.statistics(responses)
        return after_imputation, with_nothing_missing


def _effective_size(adjustment: str, missing: BoolArray, n_terms: int) -> float:
    """Return n' by one of the paper's rules."""
    n_people = len(missing)
    n_complete = np.count_nonzero(~missing.any(axis=1))
    if adjustment == "paper":
        adjustment = "geometric" if n_terms <= 2 else "complete"
    if adjustment == "arithmetic":
        return float((n_people + n_complete) / 2)
    if adjustment == "geometric":
        return float(np.sqrt(n_people * n_complete))
    if adjustment == "complete":
        return float(n_complete)
    return float(n_people)
