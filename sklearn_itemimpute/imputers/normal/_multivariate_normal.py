"""Imputation under the multivariate normal model: conditional means, and MNI."""

from numbers import Integral, Real
from typing import Literal

from sklearn.utils import check_scalar

from sklearn_itemimpute._utils import FillOption, RandomState, check_choice
from sklearn_itemimpute.codebook import Codebook
from sklearn_itemimpute.engine import VAN_GINKEL_2007A, MethodInfo
from sklearn_itemimpute.imputers.base import WeightedItemImputer
from sklearn_itemimpute.imputers.normal._method import NormalOptions, PreparedNormal
from sklearn_itemimpute.table import ScoreMatrix


class MultivariateNormalImputer(WeightedItemImputer):
    """Impute under the model Y = XB + E, with normal errors and the covariates as X.

    EM gives the estimate behind ``"mean"`` and ``"mode"``. For ``"draw"`` (MNI), data
    augmentation goes on from there, which makes the imputations proper. Covariates are modelled
    jointly with the items, so they may have missing values; if they are complete, the two models
    agree.

    Parameters
    ----------
    codebook : Codebook, default=None
        The questionnaire. By default every column is an item.
    n_iter : int, default=50
        The number of draws of the parameters by data augmentation; the last is used. Where much
        is missing, further steps are taken between them. Under the bootstrap, the fewest steps.
    max_iter : int, default=1000
        The most EM iterations.
    tol : float, default=1e-6
        EM stops when no standardised mean or covariance changes by more than this. If some
        items were never answered together, a tenth of a standard error is enough.
    prior_strength : float or "auto", default="auto"
        The prior counts as this many people with unrelated answers; 0 is plain maximum
        likelihood. ``"auto"`` is negligible if each pair of columns has 15 people per column.
        With fewer, it takes the shrinkage and the bootstrap of :class:`JointItemImputer` instead,
        since a prior of unrelated answers would weaken every effect.
    fill : {"draw", "mode", "mean", "auto"}, default="draw"
        A random valid answer, the most probable one, or the conditional mean.
        ``"auto"`` is ``"mean"`` if ``fit`` is given a target, and else ``"draw"``.
    add_indicator : bool or "scales", default=False
        Add a column per item that had missing values in ``fit``: 1 where it was missing. With
        ``"scales"``, add each scale's proportion of missing answers instead.
    random_state : int, RandomState, Generator or None, default=None
        Fixes the draws.

    Attributes
    ----------
    mean_ : ndarray of shape (n_items,)
        EM's estimate for the items, over all covariate values and in your own keying.
    covariance_ : ndarray of shape (n_items, n_items)
        Likewise.
    n_iter_ : int
        The number of EM iterations.
    converged_ : bool
    trace_ : ndarray of shape (n_iter, 2 * n_items)
        The drawn means, then the drawn variances. Only for ``fill="draw"``.
    trace_names_ : list of str
        One name per column of ``trace_``.

    See Also
    --------
    JointItemImputer : Also models skewed, ordinal and nominal items.
    sklearn_itemimpute.multiple.rhat : Checks that the sampler has converged.

    References
    ----------
    - Symons, M. J., & Yuan, Y. C. (1982). Approximate error degrees of freedom with randomly
      missing components of multivariate vectors. University of North Carolina at Chapel Hill.
    - Van Ginkel, J. R., van der Ark, L. A., & Sijtsma, K. (2007a). Multiple imputation of item
      scores in test and questionnaire data, and influence on psychometric results. Multivariate
      Behavioral Research, 42, 387-414.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_itemimpute import MultivariateNormalImputer
    >>> X = [[1, 1], [2, 3], [3, 2], [4, 4], [4, np.nan]]
    >>> MultivariateNormalImputer(prior_strength=0, fill="mean").fit_transform(X)[-1].round(3)
    array([4. , 3.7])
    """

    info = MethodInfo(
        name="normal",
        description="multivariate normal imputation by data augmentation, started from EM "
        "(Symons & Yuan, 1982) and rounded to valid answers (van Ginkel, van "
        "der Ark, & Sijtsma, 2007a)",
        references=[
            "Symons, M. J., & Yuan, Y. C. (1982). Approximate error degrees of "
            "freedom with randomly missing components of multivariate vectors. "
            "University of North Carolina at Chapel Hill.",
            VAN_GINKEL_2007A,
        ],
        use_when="Scores are continuous, or readers expect the standard model",
        covariates="any",
        proper=True,
        clusters=True,
        occasions=True,
        weights=True,
        analyses=True,
        releases_gil=True,
    )

    def __init__(
        self,
        codebook: Codebook | None = None,
        *,
        n_iter: int = 50,
        max_iter: int = 1000,
        tol: float = 1e-6,
        prior_strength: float | Literal["auto"] = "auto",
        fill: FillOption = "draw",
        add_indicator: bool | Literal["scales"] = False,
        random_state: RandomState = None,
    ) -> None:
        super().__init__(
            codebook, fill=fill, add_indicator=add_indicator, random_state=random_state
        )
        self.n_iter = n_iter
        self.max_iter = max_iter
        self.tol = tol
        self.prior_strength = prior_strength

    def _check_parameters(self) -> None:
        check_scalar(self.n_iter, "n_iter", Integral, min_val=1)
        check_scalar(self.max_iter, "max_iter", Integral, min_val=1)
        check_scalar(self.tol, "tol", Real, min_val=0)
        if isinstance(self.prior_strength, str):
            check_choice("prior_strength", self.prior_strength, ("auto",))
        else:
            check_scalar(self.prior_strength, "prior_strength", Real, min_val=0)

    def _prepare_method(self, data: ScoreMatrix) -> PreparedNormal:
        options = NormalOptions(
            n_iter=self.n_iter,
            max_iter=self.max_iter,
            tol=self.tol,
            prior_strength=self.prior_strength,
            fill=self.fill_,
        )
        return PreparedNormal.prepare(data, options)
