"""Two-way imputation: TW and TW-E."""

from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from sklearn_itemimpute._utils import Fill, FillOption, FloatArray, RandomState, check_choice
from sklearn_itemimpute.codebook import Codebook
from sklearn_itemimpute.engine import (
    VAN_GINKEL_2007A,
    MethodInfo,
    RowGenerator,
    cell_uniforms,
    from_normal,
)
from sklearn_itemimpute.imputers.base import BuiltInImputer
from sklearn_itemimpute.imputers.two_way._person_level import RESIDUALS, PersonLevelModel, Residuals
from sklearn_itemimpute.imputers.two_way._scalewise import PreparedScales, Scale
from sklearn_itemimpute.table import ScoreMatrix, Variable


class TwoWayImputer(BuiltInImputer):
    r"""Fill a cell with person mean + item mean - overall mean, plus noise.

    Works within each scale and covariate class. It is the fastest method, and good for scales
    that measure one trait. It does not draw its parameters, so with many missing values its pooled
    intervals are too narrow.

    Parameters
    ----------
    codebook : Codebook, default=None
        The questionnaire. By default every column is an item of one scale.
    noise : {"normal", "rounding"}, default="normal"
        ``"normal"`` (TW-E) adds a normal error before rounding. ``"rounding"`` (TW) rounds up
        with a probability equal to the fraction, which inflates reliability.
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

    See Also
    --------
    BayesianTwoWayImputer : Also draws the parameters, and so gives proper imputations.
    FactorTwoWayImputer : For when the scales are not known.

    Notes
    -----
    The error variance is :math:`\sum (X_{ij} - TW_{ij})^2 / (\#\text{observed} - 1)`, with
    :math:`TW_{ij} = PM_i + IM_j - OM`, whose three means by default leave :math:`X_{ij}` out.

    References
    ----------
    - Van Ginkel, J. R., van der Ark, L. A., & Sijtsma, K. (2007a). Multiple imputation of item
      scores in test and questionnaire data, and influence on psychometric results. Multivariate
      Behavioral Research, 42, 387-414.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_itemimpute import TwoWayImputer
    >>> X = [[1, 2, 2], [3, np.nan, 3], [4, 4, 5]]
    >>> TwoWayImputer(fill="mean").fit_transform(X)[1]
    array([3., 3., 3.])
    """

    info = MethodInfo(
        name="two-way",
        description="two-way imputation with error (van Ginkel, van der Ark, & Sijtsma, 2007a)",
        references=[
            VAN_GINKEL_2007A,
        ],
        use_when="Each scale measures one trait, with up to 5% missing or millions of rows",
        covariates="classes",
        within_scales=True,
    )

    def __init__(
        self,
        codebook: Codebook | None = None,
        *,
        noise: Literal["normal", "rounding"] = "normal",
        residuals: Residuals = "left-out",
        fill: FillOption = "draw",
        add_indicator: bool | Literal["scales"] = False,
        random_state: RandomState = None,
    ) -> None:
        super().__init__(
            codebook, fill=fill, add_indicator=add_indicator, random_state=random_state
        )
        self.noise = noise
        self.residuals = residuals

    def _check_parameters(self) -> None:
        check_choice("noise", self.noise, ("normal", "rounding"))
        check_choice("residuals", self.residuals, RESIDUALS)

    def _prepare_method(self, data: ScoreMatrix) -> PreparedScales:
        fit_scale = fit_two_way if self.noise == "normal" else _RoundedTwoWay.fit
        return PreparedScales.from_codebook(data, partial(fit_scale, residuals=self.residuals))


def fit_two_way(
    data: ScoreMatrix, scale: Scale, rng: np.random.Generator, residuals: Residuals
) -> PersonLevelModel:
    """Fit the model whose level is the person mean minus the overall mean, both weighted.

    An item with a negative weight is reverse-scored before it is averaged, and reversed back after.
    """
    pivots = np.array([item.low + item.high for item in data.items])
    return PersonLevelModel(
        data,
        scale,
        residuals,
        item_slope=np.where(scale.weights < 0, -1.0, 1.0),
        offset=np.maximum(-scale.weights, 0.0) * pivots,
        divisor=np.abs(scale.weights),
    )


@dataclass(frozen=True)
class _RoundedTwoWay:
    """TW: the expected scores, rounded at random and without an error."""

    model: PersonLevelModel

    @classmethod
    def fit(
        cls, data: ScoreMatrix, scale: Scale, rng: np.random.Generator, residuals: Residuals
    ) -> "_RoundedTwoWay":
        return cls(fit_two_way(data, scale, rng, residuals))

    def impute(self, block: ScoreMatrix, fill: Fill, rng: RowGenerator) -> list[FloatArray]:
        pairs = zip(block.items, self.model.expected(block, fill, rng), strict=True)
        if fill == "draw":
            return [_round_at_random(item, expected, rng) for item, expected in pairs]
        return [from_normal(item, expected, 0.0, fill, rng) for item, expected in pairs]


def _round_at_random(item: Variable, expected: FloatArray, rng: np.random.Generator) -> FloatArray:
    uniform = cell_uniforms(rng, item, len(expected))
    if item.kind == "continuous":
        return expected
    if item.kind == "whole":
        return item.clip(np.floor(expected + uniform))
    position = np.interp(expected, item.levels, np.arange(len(item.levels)))
    lower = position.astype(np.intp)
    return item.levels[lower + (uniform < position - lower)]
