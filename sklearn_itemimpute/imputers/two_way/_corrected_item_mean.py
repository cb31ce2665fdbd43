"""Corrected item-mean substitution with error: CIMS-E."""

from functools import partial
from typing import Literal

import numpy as np

from sklearn_itemimpute._utils import FillOption, RandomState, check_choice
from sklearn_itemimpute.codebook import Codebook
from sklearn_itemimpute.engine import VAN_GINKEL_2007A, MethodInfo
from sklearn_itemimpute.imputers.base import BuiltInImputer
from sklearn_itemimpute.imputers.two_way._person_level import (
    RESIDUALS,
    PersonLevelModel,
    Residuals,
    item_means,
)
from sklearn_itemimpute.imputers.two_way._scalewise import PreparedScales, Scale
from sklearn_itemimpute.table import ScoreMatrix


class CorrectedItemMeanImputer(BuiltInImputer):
    r"""Fill a cell with the item mean, scaled by how high the person answers, plus noise.

    Works within each scale and covariate class.

    Parameters
    ----------
    codebook : Codebook, default=None
        The questionnaire. By default every column is an item of one scale.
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
    TwoWayImputer : Adds the person effect to the item mean, instead of multiplying.

    Notes
    -----
    :math:`CIMS_{ij} = IM_j \, PM_i / \overline{IM}_i`, where :math:`\overline{IM}_i` is the mean
    of the item means of the items that person :math:`i` answered. A ratio needs a true zero, so a
    scale with negative scores is shifted to start at 0. Where the denominator is 0, the ratio
    is 1. The error variance is estimated as in :class:`TwoWayImputer`.

    References
    ----------
    - Van Ginkel, J. R., van der Ark, L. A., & Sijtsma, K. (2007a). Multiple imputation of item
      scores in test and questionnaire data, and influence on psychometric results. Multivariate
      Behavioral Research, 42, 387-414.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_itemimpute import CorrectedItemMeanImputer
    >>> X = [[1, 1], [3, np.nan], [2, 4]]
    >>> CorrectedItemMeanImputer(fill="mean").fit_transform(X)[1]
    array([3.  , 3.75])
    """

    info = MethodInfo(
        name="corrected-item-mean",
        description="corrected item-mean substitution with error (van Ginkel, van der Ark, "
        "& Sijtsma, 2007a)",
        references=[
            VAN_GINKEL_2007A,
        ],
        use_when="You replicate a study that used it",
        covariates="classes",
        within_scales=True,
    )

    def __init__(
        self,
        codebook: Codebook | None = None,
        *,
        residuals: Residuals = "left-out",
        fill: FillOption = "draw",
        add_indicator: bool | Literal["scales"] = False,
        random_state: RandomState = None,
    ) -> None:
        super().__init__(
            codebook, fill=fill, add_indicator=add_indicator, random_state=random_state
        )
        self.residuals = residuals

    def _check_parameters(self) -> None:
        check_choice("residuals", self.residuals, RESIDUALS)

    def _prepare_method(self, data: ScoreMatrix) -> PreparedScales:
        fit_scale = partial(_fit_corrected_means, residuals=self.residuals)
        return PreparedScales.from_codebook(data, fit_scale)


def _fit_corrected_means(
    data: ScoreMatrix, scale: Scale, rng: np.random.Generator, residuals: Residuals
) -> PersonLevelModel:
    """Fit the model whose level is a person's total over that expected on those items, minus 1."""
    item_mean = item_means(data)
    zero = min(0.0, *(item.low for item in data.items))
    return PersonLevelModel(
        data,
        scale,
        residuals,
        item_slope=item_mean - zero,
        offset=np.full(len(item_mean), -zero),
        divisor=item_mean - zero,
    )
