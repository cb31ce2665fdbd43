"""Imputation by iterative multiple correspondence analysis: IMCA, RIMCA and MIMCA."""

from numbers import Integral, Real
from typing import Literal

import numpy as np
from sklearn.utils import check_scalar
from sklearn.utils.validation import check_is_fitted

from sklearn_itemimpute._utils import (
    BoolArray,
    FillOption,
    FloatArray,
    IntArray,
    RandomState,
    Table,
    check_choice,
    evenly_spaced_rows,
    listing,
    warn,
)
from sklearn_itemimpute.codebook import Codebook
from sklearn_itemimpute.engine import HIDDEN_FRACTION, Bins, MethodInfo, RowGenerator
from sklearn_itemimpute.imputers.base import BaseItemImputer
from sklearn_itemimpute.imputers.mca._axes import Indicators, Settings, fit_axes
from sklearn_itemimpute.table import ScoreMatrix, validate_table

# Bounds time and memory, and keeps the categories' numbers within 16 bits.
MAX_TOTAL_CATEGORIES = 4000
# An ordered column with more values is cut at its deciles, since its categories would be sparse.
_MAX_ORDERED_CATEGORIES = 20
_CANDIDATE_DIMENSIONS = (1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 25, 32, 40)
# These limit the time of n_components="auto". A small table is masked several times.
_ROWS_SEARCHED, _CELLS_SEARCHED, _MAX_MASKS = 3000, 30_000, 5


class MCAImputer(BaseItemImputer):
    """Impute categories from a low-rank reconstruction of the indicator matrix.

    It needs no order, so it takes text labels as they are; it also ignores any order there is.
    Covariates are extra variables, and ordered columns with over 20 values are cut at deciles.

    Parameters
    ----------
    codebook : Codebook, default=None
        The questionnaire. By default every column is an item.
    n_components : int, "auto" or "random", default="auto"
        The number of dimensions. ``"auto"`` takes the number that best predicts hidden cells;
        ``"random"`` draws it from all that are possible.
    regularize : bool, default=True
        Shrink each dimension by the mean of the discarded eigenvalues (RIMCA). Without it
        (IMCA), the method overfits.
    bootstrap : bool, default=True
        For ``fill="draw"``, weight the rows at random, which makes the imputations proper.
    init : {"proportions", "random"}, default="proportions"
        The starting memberships of the missing cells.
    max_iter : int, default=1000
    tol : float or "auto", default="auto"
        The iteration stops when the axes have settled, and no category's memberships change by
        more than this per person.
        ``"auto"`` is 1e-7, or 1e-5 under the bootstrap, whose own noise is far larger.
    fill : {"draw", "mode", "mean", "auto"}, default="draw"
        A draw from the memberships, the category with the largest, or the expected score.
        Negative memberships count as 0.
        ``"auto"`` is ``"mean"`` if ``fit`` is given a target, and else ``"draw"``.
    add_indicator : bool or "scales", default=False
        Add a column per item that had missing values in ``fit``: 1 where it was missing. With
        ``"scales"``, add each scale's proportion of missing answers instead.
    random_state : int, RandomState, Generator or None, default=None
        Fixes the draws.

    Attributes
    ----------
    n_components_ : int
    n_iter_ : int
    converged_ : bool

    See Also
    --------
    JointItemImputer : Also takes labels, and uses the order of ordinal items.

    Notes
    -----
    The thesis's single imputation is ``fill="mode"``. Its multiple imputation is
    ``n_components="random", init="random", bootstrap=False`` in a :class:`MultipleImputer`.

    References
    ----------
    - Nienkemper, J. (2013). Regularised iterative multiple correspondence analysis in multiple
      imputation. MSc thesis, University of the Free State.

    Examples
    --------
    >>> from sklearn_itemimpute import MCAImputer
    >>> X = [["cat", "fish"]] * 3 + [["dog", "bone"]] * 4 + [["cat", None]]
    >>> MCAImputer(n_components=1, fill="mode").fit_transform(X)[-1].tolist()
    ['cat', 'fish']
    """

    info = MethodInfo(
        name="mca",
        description="regularised iterative multiple correspondence analysis (Nienkemper, "
        "2013) with bootstrap weights",
        references=[
            "Nienkemper, J. (2013). Regularised iterative multiple correspondence "
            "analysis in multiple imputation. MSc thesis, University of the Free "
            "State.",
        ],
        use_when="You go on to a correspondence analysis",
        unordered_labels=True,
        covariates="any",
        proper=True,
        ignores_order=True,
    )

    def __init__(
        self,
        codebook: Codebook | None = None,
        *,
        n_components: int | Literal["auto", "random"] = "auto",
        regularize: bool = True,
        bootstrap: bool = True,
        init: Literal["proportions", "random"] = "proportions",
        max_iter: int = 1000,
        tol: float | Literal["auto"] = "auto",
        fill: FillOption = "draw",
        add_indicator: bool | Literal["scales"] = False,
        random_state: RandomState = None,
    ) -> None:
        super().__init__(
            codebook, fill=fill, add_indicator=add_indicator, random_state=random_state
        )
        self.n_components = n_components
        self.regularize = regularize
        self.bootstrap = bootstrap
        self.init = init
        self.max_iter = max_iter
        self.tol = tol

    def memberships(self, X: Table) -> FloatArray:
        """Return the fuzzy indicator matrix of any rows.

        Parameters
        ----------
        X : array or data frame of shape (n_people, n_columns)
            Any rows with the columns seen in :meth:`fit`.

        Returns
        -------
        ndarray of shape (n_people, n_categories)
            The categories of each item in turn: in their order, or sorted if they have none.
            An answer is 0s and a 1. A missing answer's memberships sum to 1, and can be negative.
            A not-applicable cell is NaN.
        """
        check_is_fitted(self)
        if self._encoder.layout.design.keys() & {"by", "wave"}:
            raise ValueError(
                "memberships describes one model of one row per person. Fit it on one group, or "
                "on the wide table, without by= and wave=."
            )
        data = self._encoder.encode(validate_table(self, X, reset=False))
        parts = []
        for block in data.blocks():
            per_item = []
            for item, fuzzy in enumerate(self._missing_memberships(block)):
                bins = self._bins[item]
                one_hot = np.vstack([np.eye(len(bins)), np.full(len(bins), np.nan)])
                memberships = one_hot[_codes(bins, block.scores[:, item])]
                memberships[block.missing_rows[item]] = fuzzy
                per_item.append(memberships[:, :: int(self._keying[item])])
            parts.append(np.hstack(per_item))
        return np.vstack(parts)

    def _check_parameters(self) -> None:
        if isinstance(self.n_components, str):
            check_choice("n_components", self.n_components, ("auto", "random"))
        else:
            check_scalar(self.n_components, "n_components", Integral, min_val=1)
        check_scalar(self.regularize, "regularize", (bool, np.bool_))
        check_scalar(self.bootstrap, "bootstrap", (bool, np.bool_))
        check_choice("init", self.init, ("proportions", "random"))
        check_scalar(self.max_iter, "max_iter", Integral, min_val=1)
        if self.tol != "auto":
            check_scalar(self.tol, "tol", Real, min_val=0)

    def _fit_shared(self, data: ScoreMatrix) -> Indicators:
        self._bins = [
            Bins.of(*pair, _MAX_ORDERED_CATEGORIES)
            for pair in zip(data.variables, data.columns, strict=True)
        ]
        self._used = list(map(_used_bins, self._bins, data.columns))
        sizes = np.array([used.sum() for used in self._used])
        if sizes.sum() > MAX_TOTAL_CATEGORIES:
            largest = listing(data.variables[index].name for index in np.argsort(-sizes)[:3])
            raise ValueError(
                f"The columns have {sizes.sum()} categories in all (most in {largest}), and MCA's "
                f"limit is {MAX_TOTAL_CATEGORIES}. Join rare categories, or use "
                "JointItemImputer."
            )
        indicators = self._indicators(data)
        # Regularising needs a discarded dimension from which to estimate the noise.
        self._most = max(indicators.rank - self.regularize, 0)
        if self.n_components == "auto":
            self.n_components_ = self._choose_dimensions(
                data.take(evenly_spaced_rows(len(data), _ROWS_SEARCHED))
            )
        elif self.n_components != "random":
            self.n_components_ = min(self.n_components, self._most)
            if self.n_components_ < self.n_components:
                warn(
                    f"n_components={self.n_components} is more than these data allow, so "
                    f"{self._most} are used. Lower it, or use 'auto'."
                )
        return indicators

    def _fit(self, data: ScoreMatrix, shared: Indicators, rng: np.random.Generator) -> None:
        if self.n_components == "random":
            self.n_components_ = int(rng.integers(min(1, self._most), self._most + 1))
        # Exponential weights are a bootstrap in which no category can vanish.
        resample = self.bootstrap and self.fill == "draw"
        weights = rng.exponential(size=len(data)) if resample else np.ones(len(data))
        tol = (1e-5 if resample else 1e-7) if self.tol == "auto" else self.tol
        settings = Settings(self.n_components_, self.regularize, self.max_iter, tol)
        self._axes, self.n_iter_, self.converged_ = fit_axes(
            shared, settings, weights, rng if self.init == "random" else None
        )

    def _impute(self, block: ScoreMatrix, rng: RowGenerator) -> list[FloatArray]:
        return [
            bins.choose(memberships.clip(0), self.fill, rng)
            for bins, memberships in zip(self._bins, self._missing_memberships(block), strict=False)
        ]

    def _indicators(self, data: ScoreMatrix) -> Indicators:
        """Code the categories seen in fit. Any other answer counts as missing."""
        starts = np.cumsum([0, *(used.sum() for used in self._used)])
        codes = np.empty((len(data), len(self._used)), dtype=np.int16)
        for index, (scores, used) in enumerate(zip(data.columns, self._used, strict=True)):
            number = np.append(np.where(used, starts[index] + used.cumsum() - 1, -1), -1)
            codes[:, index] = number[_codes(self._bins[index], scores)]
        return Indicators(codes, starts)

    def _missing_memberships(self, block: ScoreMatrix) -> list[FloatArray]:
        """Return, per item, the memberships of its ``missing_rows`` in all its bins."""
        block = block.incomplete()
        indicators, per_item = self._indicators(block), []
        fuzzy = self._axes.memberships(indicators)
        for index, rows in enumerate(block.missing_rows):
            used, is_unknown = self._used[index], indicators.codes[:, index] < 0
            memberships = np.full((len(rows), len(used)), 0.0 if used.any() else 1 / len(used))
            memberships[:, used] = fuzzy[index][block.missing[is_unknown, index]]
            per_item.append(memberships)
        return per_item

    def _choose_dimensions(self, data: ScoreMatrix) -> int:
        """Return the number of dimensions with the lowest Brier score on hidden answers."""
        truth, rng = self._indicators(data), np.random.default_rng(0)
        n_masks = int(np.clip(_CELLS_SEARCHED // data.scores.size, 1, _MAX_MASKS))
        masks = rng.random((n_masks, len(data), len(data.variables))) < HIDDEN_FRACTION
        best, lowest, n_worse = min(1, self._most), np.inf, 0
        for count in (each for each in _CANDIDATE_DIMENSIONS if each < truth.rank):
            settings = Settings(count, self.regularize, max_iter=30, tol=1e-3)
            error = sum(_brier_score(truth, mask, settings) for mask in masks)
            best, lowest, n_worse = (
                (count, error, 0) if error < lowest else (best, lowest, n_worse + 1)
            )
            if n_worse == 2:
                break
        return best


def _codes(bins: Bins, scores: FloatArray) -> IntArray:
    return np.where(np.isnan(scores), -1, bins.codes(np.nan_to_num(scores)))


def _used_bins(bins: Bins, scores: FloatArray) -> BoolArray:
    return np.bincount(bins.codes(scores[~np.isnan(scores)]), minlength=len(bins)) > 0


def _brier_score(truth: Indicators, hide: BoolArray, settings: Settings) -> float:
    masked = Indicators(np.where(hide, np.int16(-1), truth.codes), truth.starts)
    axes, _, _ = fit_axes(masked, settings, np.ones(len(hide)))
    total = 0.0
    for variable, memberships in enumerate(axes.memberships(masked)):
        codes = truth.codes[masked.codes[:, variable] < 0, variable]
        weights, answers = memberships[codes >= 0].clip(1e-12), codes[codes >= 0]
        errors = weights / weights.sum(axis=1, keepdims=True)
        errors[np.arange(len(answers)), answers - truth.starts[variable]] -= 1
        total += np.sum(errors**2)
    return total
