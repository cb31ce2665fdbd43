"""Imputation under the multivariate normal model: conditional means, and MNI."""

from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Integral, Real
from typing import Literal

import numpy as np
from scipy.special import ndtri
from sklearn.utils import check_scalar

from sklearn_itemimpute._numerics import (
    IncompleteSample,
    Normal,
    NormalModel,
    ShrunkenFit,
    TwoLevelFit,
    WishartFit,
    automatic_shrinkage,
    pattern_order,
)
from sklearn_itemimpute._utils import FillOption, FloatArray, RandomState, check_choice
from sklearn_itemimpute.codebook import Codebook
from sklearn_itemimpute.design import StudySums, with_effects, with_levels
from sklearn_itemimpute.engine import VAN_GINKEL_2007A, MethodInfo, RowGenerator, from_normal
from sklearn_itemimpute.imputers.base import WeightedItemImputer
from sklearn_itemimpute.imputers.normal._checks import warn_of_non_normal_items
from sklearn_itemimpute.imputers.normal._standardising import Standardiser
from sklearn_itemimpute.table import ScoreMatrix, to_user_keying

# With fewer people per column, prior_strength="auto" shrinks towards a factor model.
_PEOPLE_PER_COLUMN = 15

_Fit = ShrunkenFit | WishartFit | TwoLevelFit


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

    def _fit_shared(self, data: ScoreMatrix) -> _Fit | None:
        self._standardiser = standardiser = Standardiser.learn(data)
        n_items, varying = len(data.items), standardiser.varying
        if self.fill == "draw":
            warn_of_non_normal_items(data, standardiser.centre, standardiser.sd)
        self.n_iter_, self.converged_, fit = 1, True, None
        self._normal, variables = (
            Normal(np.zeros(0), np.eye(0), np.eye(0)),
            standardiser.variable_of_column,
        )
        if len(varying):
            sample = IncompleteSample(
                map(standardiser.transform, data.blocks()), len(varying), data.weights
            )
            sums = StudySums.find(data, sample, variables, standardiser.sd[varying])
            with self._explaining_singularity():
                fit = self._estimate(data, sample, sums)
            self._normal, self.n_iter_ = fit.normal, len(fit.em.trace)
            not_converged = fit.em.not_converged(self.tol) if self.n_iter_ == self.max_iter else []
            self._unsettled = [data.variables[x].name for x in variables[not_converged]]
            self.converged_ = not self._unsettled
            self._shrinkage = fit.shrinkage.amount if isinstance(fit, ShrunkenFit) else 0.0
            self._effective_shrinkage = self._shrinkage
            self._bootstraps = (
                isinstance(fit, ShrunkenFit) or sample.is_weighted or data.clusters is not None
            )
        scale = standardiser.sd[:n_items] * self._keying
        self.mean_ = self._item_means(self._normal.mean)
        covariance = standardiser.pad_constants(
            standardiser.pad_constants(self._normal.covariance).T
        )
        self.covariance_ = covariance[:n_items, :n_items] * np.outer(scale, scale)
        if fit is None or data.clusters is None:
            return fit
        with self._explaining_singularity():
            return with_levels(fit, sums.sums, data, standardiser.transform(data), variables)

    def _estimate(
        self, data: ScoreMatrix, sample: IncompleteSample, sums: StudySums
    ) -> ShrunkenFit | WishartFit:
        if self.prior_strength != "auto":
            return WishartFit.estimate(sample, self.prior_strength, self.max_iter, self.tol)
        size, n_people = sample.size, sample.pair_counts.min()
        if n_people >= _PEOPLE_PER_COLUMN * size:
            # The floor keeps copied items invertible however tall the table is.
            strength = max(size * (size / n_people) ** 2, 1e-9 * n_people)
            return WishartFit.estimate(sample, strength, self.max_iter, self.tol)
        amount = automatic_shrinkage(sample, for_draws=self.fill == "draw")
        # If some pairs are never observed together, EM is slow where the data say nothing.
        tol = self.tol if n_people else max(self.tol, sample.n_rows**-0.5 / 10)
        prior = sums.prior(data, sample, amount, self._standardiser.transform)
        return ShrunkenFit.estimate(sample, sums.sums, amount, self.max_iter, tol, prior)

    def _fit(self, data: ScoreMatrix, shared: _Fit | None, rng: np.random.Generator) -> None:
        draws, model = self.fill == "draw", NormalModel(self._normal)
        if shared:
            with self._explaining_singularity():
                model = shared.draw(self.n_iter, rng) if draws else shared.point()
        self._normal, self._effects, standardiser = model.normal, model.effects, self._standardiser
        self.converged_ = self.converged_ and not model.not_converged
        if draws:
            means, variances = model.last_steps(self.n_iter, len(standardiser.varying)).swapaxes(
                0, 1
            )
            variances = standardiser.pad_constants(variances) * standardiser.sd**2
            self.trace_ = np.hstack([self._item_means(means), variances[:, : len(data.items)]])
            self.trace_names_ = [
                f"{moment} of {item.name}" for moment in ("mean", "variance") for item in data.items
            ]

    def _before_impute(self, data: ScoreMatrix, rng: RowGenerator) -> ScoreMatrix:
        draws = rng if self.fill == "draw" else None
        return with_effects(data, self._effects, self._standardiser.transform, draws)

    def _impute(self, block: ScoreMatrix, rng: RowGenerator) -> list[FloatArray]:
        chosen, standardiser = np.flatnonzero(block.missing.any(axis=1)), self._standardiser
        block = block.take(chosen)
        rows = standardiser.transform(block)
        order, variances = pattern_order(np.isnan(rows)), np.zeros(rows.shape)
        if self.fill == "draw":
            noise = ndtri(rng.per_cell(np.isnan(rows[order]), chosen[order]))
            rows[order] = self._normal.draw(rows[order], noise)
        else:
            rows[order], variances[order] = self._normal.expect(rows[order])
        varying = (each[:, : len(standardiser.varying)] for each in (rows, variances))
        moments = (block.at_missing(standardiser.pad_constants(each)) for each in varying)
        return [
            from_normal(item, centre + sd * mean, sd * np.sqrt(variance), self.fill, rng)
            for item, centre, sd, mean, variance in zip(
                block.items, standardiser.centre, standardiser.sd, *moments, strict=False
            )
        ]

    def _item_means(self, standardised: FloatArray) -> FloatArray:
        items = slice(len(self._keying))
        keyed = (
            self._standardiser.centre[items]
            + self._standardiser.sd[items]
            * self._standardiser.pad_constants(standardised)[..., items]
        )
        return to_user_keying(self._items, keyed)

    @contextmanager
    def _explaining_singularity(self) -> Iterator[None]:
        try:
            yield
        except np.linalg.LinAlgError as error:
            raise ValueError(
                f"With prior_strength={self.prior_strength!r} the covariance matrix is singular: "
                "some columns follow from others, or there are too few people. "
                "Use prior_strength='auto', or a larger number."
            ) from error
