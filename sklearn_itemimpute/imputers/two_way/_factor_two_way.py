"""Two-way imputation for questionnaires with several factors: TW-SS and TW-FL."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_scalar

from sklearn_itemimpute._utils import (
    Fill,
    FillOption,
    FloatArray,
    RandomState,
    check_choice,
    draw_seed,
)
from sklearn_itemimpute.codebook import Codebook
from sklearn_itemimpute.engine import (
    MethodInfo,
    Model,
    PreparedMethod,
    RowGenerator,
    Seed,
    keying_signs,
)
from sklearn_itemimpute.imputers.base import BuiltInImputer
from sklearn_itemimpute.imputers.two_way._classes import CovariateClasses
from sklearn_itemimpute.imputers.two_way._person_level import RESIDUALS, Residuals
from sklearn_itemimpute.imputers.two_way._scalewise import (
    PreparedScales,
    Scale,
    ScalewiseModel,
    warn_of_mixed_ranges,
)
from sklearn_itemimpute.imputers.two_way._two_way import fit_two_way
from sklearn_itemimpute.psychometrics import (
    correlation_of_blocks,
    parallel_analysis,
    rotated_components,
)
from sklearn_itemimpute.table import ScoreMatrix, warn_of_reversed_items


class FactorTwoWayImputer(BuiltInImputer):
    """Two-way imputation that finds the questionnaire's scales from its factor loadings.

    Each item belongs to the factor on which its absolute loading is largest, and an item that
    loads negatively is reverse-scored. The factors are sought among all items, so they replace the
    codebook's scales. Covariates act as classes, which share one set of loadings.

    Parameters
    ----------
    codebook : Codebook, default=None
        The questionnaire. By default every column is an item.
    n_factors : int or "auto", default="auto"
        ``"auto"`` is parallel analysis, or the number of columns of given loadings.
    weighting : {"scales", "loadings"}, default="scales"
        ``"scales"`` (TW-SS) runs TW-E within each factor's items. ``"loadings"`` (TW-FL) takes
        the person mean over all items, weighted by their loadings on that factor.
    loadings : {"completed", "bootstrap"} or array of shape (n_items, n_factors), \
default="completed"
        Varimax-rotated principal components of the data after TW-E, the same of a bootstrap
        sample, or your own. Rows follow the table's item columns, in your own keying.
    residuals : {"left-out", "printed"}, default="left-out"
        What the error variance comes from. ``"left-out"`` takes each answer's residual from means
        without that answer, which reproduces the published results. ``"printed"`` follows the
        published equation, whose errors are too small and inflate reliability.
    fill : {"draw", "mode", "mean", "auto"}, default="draw"
        A random valid answer, the most probable one, or the unrounded expected score.
        ``"auto"`` is ``"mean"`` if ``fit`` is given a target, and else ``"draw"``.
    add_indicator : bool or "scales", default=False
        Add a column per item that had missing values in ``fit``: 1 where it was missing. With
        ``"scales"``, add each scale's proportion of missing answers instead.
    random_state : int, RandomState, Generator or None, default=None
        Fixes the draws.

    Attributes
    ----------
    loadings_ : ndarray of shape (n_items, n_factors)
    n_factors_ : int

    See Also
    --------
    TwoWayImputer : The same method within the codebook's scales.

    References
    ----------
    - Van Ginkel, J. R., van der Ark, L. A., & Sijtsma, K. (2007b). Multiple imputation for item
      scores when test data are factorially complex. British Journal of Mathematical and Statistical
      Psychology, 60, 315-337.

    Examples
    --------
    >>> from sklearn_itemimpute import FactorTwoWayImputer
    >>> from sklearn_itemimpute.datasets import ampute, make_questionnaire
    >>> answers, book = make_questionnaire(random_state=0)
    >>> survey = ampute(answers, 0.1, columns=book.items, random_state=0)
    >>> FactorTwoWayImputer(book).fit(survey).n_factors_
    3
    """

    info = MethodInfo(
        name="factor-two-way",
        description="two-way imputation within scales found by principal components (van "
        "Ginkel, van der Ark, & Sijtsma, 2007b)",
        references=[
            "Van Ginkel, J. R., van der Ark, L. A., & Sijtsma, K. (2007b). Multiple"
            " imputation for item scores when test data are factorially complex. "
            "British Journal of Mathematical and Statistical Psychology, 60, "
            "315-337.",
        ],
        use_when="You want two-way imputation but do not know the scales",
        covariates="classes",
        within_scales=True,
    )

    def __init__(
        self,
        codebook: Codebook | None = None,
        *,
        n_factors: int | Literal["auto"] = "auto",
        weighting: Literal["scales", "loadings"] = "scales",
        loadings: Literal["completed", "bootstrap"] | ArrayLike = "completed",
        residuals: Residuals = "left-out",
        fill: FillOption = "draw",
        add_indicator: bool | Literal["scales"] = False,
        random_state: RandomState = None,
    ) -> None:
        super().__init__(
            codebook, fill=fill, add_indicator=add_indicator, random_state=random_state
        )
        self.n_factors = n_factors
        self.weighting = weighting
        self.loadings = loadings
        self.residuals = residuals

    def _check_parameters(self) -> None:
        check_choice("weighting", self.weighting, ("scales", "loadings"))
        check_choice("residuals", self.residuals, RESIDUALS)
        if isinstance(self.n_factors, str):
            check_choice("n_factors", self.n_factors, ("auto",))
        else:
            check_scalar(self.n_factors, "n_factors", Integral, min_val=1)
        if isinstance(self.loadings, str):
            check_choice("loadings", self.loadings, ("completed", "bootstrap"))

    def _prepare_method(self, data: ScoreMatrix) -> "_PreparedFactors":
        all_items = Scale.unweighted(np.arange(len(data.items)))
        fit_scale = partial(fit_two_way, residuals=self.residuals)
        one_scale = PreparedScales(data, [all_items], CovariateClasses.learn(data), fit_scale)
        if isinstance(self.loadings, str):
            correlation = _completed_correlation(one_scale, np.random.default_rng(0))
            loadings = rotated_components(correlation, self._count_factors(correlation, len(data)))
        else:
            loadings = self._given_loadings(len(data.items)) * keying_signs(data.items)[:, None]
        factors = [scale.items[scale.imputes] for scale in _factor_scales(loadings, self.weighting)]
        warn_of_mixed_ranges(data, factors)
        # Reversing an item here does not reverse it in a scale score or in alpha.
        warn_of_reversed_items(data, data.scales.values() if len(data.scales) > 1 else factors)
        source = self.loadings if isinstance(self.loadings, str) else "given"
        return _PreparedFactors(one_scale, loadings, source, self.weighting, self.fill_)

    def _count_factors(self, correlation: FloatArray, n_people: int) -> int:
        if self.n_factors == "auto":
            return parallel_analysis(correlation, n_people)
        if self.n_factors > len(correlation):
            raise ValueError(
                f"n_factors={self.n_factors} is more than the {len(correlation)} items. Lower it."
            )
        return self.n_factors

    def _given_loadings(self, n_items: int) -> FloatArray:
        loadings = np.asarray(self.loadings, dtype=float)
        if loadings.ndim != 2 or len(loadings) != n_items or not np.isfinite(loadings).all():
            raise ValueError(
                f"loadings must be finite, with one row for each of the {n_items} items and one "
                f"column per factor; got shape {loadings.shape}."
            )
        if self.n_factors not in ("auto", loadings.shape[1]):
            raise ValueError(
                f"n_factors={self.n_factors}, but loadings has {loadings.shape[1]} columns. "
                "Leave n_factors at 'auto'."
            )
        return loadings


@dataclass(frozen=True, eq=False)
class _PreparedFactors(PreparedMethod):
    """TW-E on all items as ``one_scale``, and the ``loadings`` of point imputations.

    Their ``source`` is "completed", "bootstrap" or "given".
    """

    one_scale: PreparedScales
    loadings: FloatArray
    source: str
    weighting: str
    fill: Fill

    def draw(self, seeds: Sequence[Seed]) -> list[Model]:
        return [self._fit(seed.rng) for seed in seeds]

    def attributes(self) -> dict[str, object]:
        return {"n_factors_": self.loadings.shape[1]}

    def with_data(self, data: ScoreMatrix) -> "_PreparedFactors":
        return replace(self, one_scale=self.one_scale.with_data(data))

    def _fit(self, rng: np.random.Generator) -> "_FactorsModel":
        loadings = self.loadings
        if self.source != "given" and self.fill == "draw":
            loadings = self._draw_loadings(rng)
        scales = _factor_scales(loadings, self.weighting)
        models = replace(self.one_scale, scales=scales).fit_each_scale(rng)
        as_answered = loadings * keying_signs(self.one_scale.data.items)[:, None]
        return _FactorsModel(scales, self.one_scale.classes, models, as_answered)

    def _draw_loadings(self, rng: np.random.Generator) -> FloatArray:
        data = self.one_scale.data
        if self.source == "bootstrap":
            data = data.take(rng.integers(len(data), size=len(data)))
        correlation = _completed_correlation(replace(self.one_scale, data=data), rng)
        return rotated_components(correlation, self.loadings.shape[1])


@dataclass(frozen=True, eq=False)
class _FactorsModel(ScalewiseModel):
    """The factors' models, and their ``loadings`` in the user's keying."""

    loadings: FloatArray

    def attributes(self) -> dict[str, object]:
        return {"loadings_": self.loadings, "n_factors_": self.loadings.shape[1]}


def _completed_correlation(one_scale: PreparedScales, rng: np.random.Generator) -> FloatArray:
    """Return the items' correlations after TW-E has treated them all as one scale."""
    model = one_scale.fit(rng)
    seed = draw_seed(rng)

    def complete(block: ScoreMatrix) -> FloatArray:
        block = block.hide(np.isnan(block.scores))
        return block.completed(model.impute(block, "draw", RowGenerator(block, seed)))

    keyed = replace(one_scale.data, keys=None).with_keys()
    return correlation_of_blocks(map(complete, keyed.blocks()))


def _factor_scales(loadings: FloatArray, weighting: str) -> list[Scale]:
    """Return a scale per factor, which imputes the items that load most on it."""
    main_factor = np.abs(loadings).argmax(axis=1)
    scales = []
    for factor in np.unique(main_factor):
        weights = loadings[:, factor]
        is_member = main_factor == factor
        if weighting == "loadings":
            scales.append(Scale(np.arange(len(main_factor)), is_member, weights))
        else:
            signs = np.where(weights[is_member] < 0, -1.0, 1.0)
            scales.append(Scale(np.flatnonzero(is_member), is_member[is_member], signs))
    return scales
