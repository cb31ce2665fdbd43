"""Random imputation: RI."""

from collections.abc import Sequence

import numpy as np

from sklearn_itemimpute._utils import Fill, FloatArray
from sklearn_itemimpute.engine import (
    VAN_GINKEL_2007A,
    MethodInfo,
    Model,
    PreparedMethod,
    RowGenerator,
    Seed,
    cell_uniforms,
    effective_fill,
)
from sklearn_itemimpute.imputers.base import BuiltInImputer
from sklearn_itemimpute.table import ScoreMatrix, Variable


class RandomImputer(BuiltInImputer):
    """Draw uniformly from the item's categories.

    This is the lower benchmark of the literature, not a method to analyse data with.

    Parameters
    ----------
    codebook : Codebook, default=None
        The questionnaire. By default every column is an item.
    fill : {"draw", "mode", "mean", "auto"}, default="draw"
        A random valid answer, the middle category (all are equally probable), or the mean of
        the categories.
        ``"auto"`` is ``"mean"`` if ``fit`` is given a target, and else ``"draw"``.
    add_indicator : bool or "scales", default=False
        Add a column per item that had missing values in ``fit``: 1 where it was missing. With
        ``"scales"``, add each scale's proportion of missing answers instead.
    random_state : int, RandomState, Generator or None, default=None
        Fixes the draws.

    See Also
    --------
    sklearn_itemimpute.evaluation.compare_imputers : Compares methods on your own data.

    References
    ----------
    - Van Ginkel, J. R., van der Ark, L. A., & Sijtsma, K. (2007a). Multiple imputation of item
      scores in test and questionnaire data, and influence on psychometric results. Multivariate
      Behavioral Research, 42, 387-414.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_itemimpute import RandomImputer
    >>> RandomImputer(fill="mean").fit_transform([[1], [4], [np.nan]]).ravel()
    array([1. , 4. , 2.5])
    """

    info = MethodInfo(
        name="random",
        description="random imputation (van Ginkel, van der Ark, & Sijtsma, 2007a)",
        references=[
            VAN_GINKEL_2007A,
        ],
        use_when="You need a lower benchmark",
        unordered_labels=True,
    )

    _repeats_constant_items = False

    def _prepare_method(self, data: ScoreMatrix) -> "_UniformModel":
        return _UniformModel()


class _UniformModel(PreparedMethod, Model):
    """It learns nothing, since the items know their categories. So it serves every seed."""

    def draw(self, seeds: Sequence[Seed]) -> list[Model]:
        return [self] * len(seeds)

    def impute(self, block: ScoreMatrix, fill: Fill, rng: RowGenerator) -> list[FloatArray]:
        return [
            self._fill_item(item, len(rows), fill, rng)
            for item, rows in zip(block.items, block.missing_rows, strict=True)
        ]

    def _fill_item(
        self, item: Variable, count: int, fill: Fill, rng: np.random.Generator
    ) -> FloatArray:
        fill = effective_fill(item, fill)
        if fill != "draw":
            middle = np.full(count, item.levels.mean())
            return middle if fill == "mean" else item.nearest_answer(middle)
        uniforms = cell_uniforms(rng, item, count)
        if item.is_categorical:
            return item.levels[(len(item.levels) * uniforms).astype(np.intp)]
        margin = 0.5 if item.kind == "whole" else 0.0
        width = item.high - item.low + 2 * margin
        return item.nearest_answer(item.low - margin + width * uniforms)
