"""Response-function imputation: RF."""

from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Literal, NamedTuple

import numpy as np
from sklearn.utils import check_scalar

from sklearn_itemimpute._utils import Fill, FillOption, FloatArray, IntArray, RandomState
from sklearn_itemimpute.codebook import Codebook
from sklearn_itemimpute.engine import VAN_GINKEL_2007A, Bins, MethodInfo, RowGenerator
from sklearn_itemimpute.imputers.base import BuiltInImputer
from sklearn_itemimpute.imputers.two_way._person_level import person_totals
from sklearn_itemimpute.imputers.two_way._scalewise import PreparedScales, Scale
from sklearn_itemimpute.table import ScoreMatrix

# Whole rest scores get a grid point each, up to this many. Other scales get a fixed number.
_MAX_GRID_STEPS = 10_000
_STEPS_WITHOUT_INTEGERS = 200


class ResponseFunctionImputer(BuiltInImputer):
    """Draw from the answers of people with the same score on the rest of the scale.

    Works within each scale and covariate class, and assumes no shape for the relation between
    an item and its scale.

    Parameters
    ----------
    codebook : Codebook, default=None
        The questionnaire. By default every column is an item of one scale.
    min_group_size : int, default=10
        Neighbouring rest scores are joined until a group has this many answers.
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
    TwoWayImputer : Also works within scales, but assumes additive effects.
    sklearn_itemimpute.inference.pool_mokken : Mokken scale analysis of the completed tables.

    Notes
    -----
    The rest score is the person's mean on the other answered items, times J - 1. One that lies
    between two integers counts towards both, and draws from both, in proportion to nearness.
    Continuous items are cut at their deciles.

    References
    ----------
    - Van Ginkel, J. R., van der Ark, L. A., & Sijtsma, K. (2007a). Multiple imputation of item
      scores in test and questionnaire data, and influence on psychometric results. Multivariate
      Behavioral Research, 42, 387-414.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_itemimpute import ResponseFunctionImputer
    >>> X = [[1, 1], [1, 2], [2, 3], [2, 2], [2, np.nan]]
    >>> ResponseFunctionImputer(min_group_size=2, fill="mean").fit_transform(X)[-1]
    array([2. , 2.5])
    """

    info = MethodInfo(
        name="response-function",
        description="response-function imputation (van Ginkel, van der Ark, & Sijtsma, 2007a)",
        references=[
            VAN_GINKEL_2007A,
        ],
        use_when="You go on to a Mokken analysis of one scale",
        covariates="classes",
        within_scales=True,
    )

    def __init__(
        self,
        codebook: Codebook | None = None,
        *,
        min_group_size: int = 10,
        fill: FillOption = "draw",
        add_indicator: bool | Literal["scales"] = False,
        random_state: RandomState = None,
    ) -> None:
        super().__init__(
            codebook, fill=fill, add_indicator=add_indicator, random_state=random_state
        )
        self.min_group_size = min_group_size

    def _check_parameters(self) -> None:
        check_scalar(self.min_group_size, "min_group_size", Integral, min_val=1)

    def _prepare_method(self, data: ScoreMatrix) -> PreparedScales:
        fit_scale = partial(_ResponseFunctions.fit, min_group_size=self.min_group_size)
        return PreparedScales.from_codebook(data, fit_scale)


@dataclass(frozen=True)
class _RestScoreGrid:
    """The rest scores at which the response functions are estimated.

    Two more points follow the last, for people with no other answer and so no rest score.
    """

    n_other_items: int
    start: float
    step: float
    n_steps: int

    @classmethod
    def spanning(cls, data: ScoreMatrix) -> "_RestScoreGrid":
        others = len(data.items) - 1
        start = others * min(item.low for item in data.items)
        span = others * max(item.high for item in data.items) - start
        integers = all(
            item.kind == "ordinal" and not np.any(item.levels % 1) for item in data.items
        )
        if span == 0 or (integers and span <= _MAX_GRID_STEPS):
            return cls(others, start, 1.0, int(span))
        return cls(others, start, span / _STEPS_WITHOUT_INTEGERS, _STEPS_WITHOUT_INTEGERS)

    @property
    def size(self) -> int:
        return self.n_steps + 4

    def locate(self, total: FloatArray, count: FloatArray) -> tuple[IntArray, FloatArray]:
        """Return the grid point below each rest score, and its nearness to the next."""
        rest_score = total * self.n_other_items / np.maximum(count, 1)
        position = ((rest_score - self.start) / self.step).clip(0, self.n_steps)
        position[count == 0] = self.n_steps + 2
        lower = position.astype(np.intp)
        return lower, position - lower


class _ResponseFunction(NamedTuple):
    """The group of each grid point, and each group's proportions of one item's answers."""

    group: IntArray
    proportions: FloatArray

    def at(self, points: IntArray) -> FloatArray:
        return self.proportions.take(self.group[points], axis=0)


@dataclass(frozen=True)
class _ResponseFunctions:
    grid: _RestScoreGrid
    bins: list[Bins]
    functions: list[_ResponseFunction]

    @classmethod
    def fit(
        cls, data: ScoreMatrix, scale: Scale, rng: np.random.Generator, min_group_size: int
    ) -> "_ResponseFunctions":
        grid = _RestScoreGrid.spanning(data)
        bins = list(map(Bins.of, data.items, data.scores.T))
        counts = [np.zeros((grid.size, len(item_bins))) for item_bins in bins]
        for block in data.blocks():
            total, count = person_totals(block.scores)
            for item_counts, item_bins, scores in zip(counts, bins, block.scores.T, strict=True):
                rows = np.flatnonzero(~np.isnan(scores))
                answers = scores[rows]
                lower, nearness = grid.locate(total[rows] - answers, count[rows] - 1)
                _tally(item_counts, lower, nearness, item_bins.codes(answers))
        functions = [_join_groups(item_counts, min_group_size) for item_counts in counts]
        return cls(grid, bins, functions)

    def impute(self, block: ScoreMatrix, fill: Fill, rng: RowGenerator) -> list[FloatArray]:
        total, count = person_totals(block.scores)
        imputed = []
        for bins, function, rows in zip(self.bins, self.functions, block.missing_rows, strict=True):
            lower, nearness = self.grid.locate(total[rows], count[rows])
            below = function.at(lower)
            above = function.at(lower + 1)
            imputed.append(bins.choose(below + nearness[:, None] * (above - below), fill, rng))
        return imputed


def _tally(counts: FloatArray, lower: IntArray, nearness: FloatArray, codes: IntArray) -> None:
    cells = lower * counts.shape[1] + codes
    passed_up = np.bincount(cells, nearness, minlength=counts.size).reshape(counts.shape)
    counts += np.bincount(cells, minlength=counts.size).reshape(counts.shape) - passed_up
    counts[1:] += passed_up[:-1]


def _join_groups(counts: FloatArray, min_size: int) -> _ResponseFunction:
    """Return an item's response function, from its counts by grid point and answer.

    Groups are joined from the lowest rest score up, and a short last one joins its neighbour.
    The points for people without a rest score get everyone's answers.
    """
    with_rest_score = counts[:-2]
    cumulative = with_rest_score.sum(axis=1).cumsum()
    starts = [0]
    counted = 0.0
    while True:
        end = int(np.searchsorted(cumulative, counted + min_size - 1e-9))
        if end >= len(cumulative) or cumulative[-1] - cumulative[end] < min_size - 1e-9:
            break
        starts.append(end + 1)
        counted = cumulative[end]
    everyone = counts.sum(axis=0) if counts.any() else np.ones(counts.shape[1])
    groups = np.vstack([np.add.reduceat(with_rest_score, starts), everyone]).clip(0)
    groups[groups.sum(axis=1) == 0] = everyone
    group = np.searchsorted([*starts[1:], len(with_rest_score)], np.arange(len(counts)), "right")
    return _ResponseFunction(group.astype(np.int16), groups / groups.sum(axis=1, keepdims=True))
