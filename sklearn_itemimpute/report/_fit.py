"""Whether the imputed answers go with their scales as the observed ones do."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import BoolArray, FloatArray, TabularResult
from sklearn_itemimpute.multiple import Imputations, study_of

_N_IMPUTATIONS = 5
_FEWEST_CELLS = 30
# The linear slope differs a little even under a correct model, as people who skip are not typical.
_RELATIVE_TOLERANCE = 0.25
_STANDARD_ERRORS = 3.0


@dataclass(frozen=True, repr=False, eq=False)
class Fit(TabularResult):
    """For each scale, the slope of an answer on the mean of the person's other answers.

    If answers are missing at random, it is about the same for imputed and observed ones.
    ``error`` is the standard error of their difference in one imputation.
    """

    scales: list[Hashable]
    observed: FloatArray
    imputed: FloatArray
    error: FloatArray

    @property
    def is_poor(self) -> BoolArray:
        """Where the slopes differ both substantially and significantly."""
        gap = np.abs(self.imputed - self.observed)
        return gap > np.maximum(
            _RELATIVE_TOLERANCE * np.abs(self.observed), _STANDARD_ERRORS * self.error
        )

    def _row_names(self) -> Sequence[object]:
        return self.scales

    def _columns(self) -> Mapping[str, Any]:
        verdicts = np.where(self.is_poor, "poor", "fine")
        return {"observed": self.observed, "imputed": self.imputed, "fit": verdicts}


def check_fit(imputations: Imputations) -> Fit | None:
    """Compare the slopes in each scale that has enough imputed and observed answers."""
    some = imputations[:: max(len(imputations) // _N_IMPUTATIONS, 1)]
    encoder, data = study_of(some).observed_scores()
    found: dict[Hashable, list[list[float]]] = {}
    for table, rows in zip(some, study_of(some).kept_rows, strict=True):
        scores, missing = encoder.lenient().encode(table).scores, data.missing[rows]
        for name, items in data.scales.items():
            usable = ~np.isnan(scores[:, items]).any(axis=1)
            scale, imputed = scores[usable][:, items], missing[usable][:, items]
            if min(imputed.sum(), np.sum(~imputed)) >= _FEWEST_CELLS:
                slopes = [*_slope(scale, ~imputed), *_slope(scale, imputed)]
                found.setdefault(name, []).append(slopes)
    if not found:
        return None
    observed, one, imputed, other = np.array([np.mean(x, axis=0) for x in found.values()]).T
    return Fit(list(found), observed, imputed, np.sqrt(one + other))


def _slope(scores: FloatArray, cells: BoolArray) -> tuple[float, float]:
    """Return the common slope in these cells, with an intercept per item, and its variance."""
    z = (scores - scores.mean(axis=0)) / scores.std(axis=0).clip(1e-9)
    rest = (z.sum(axis=1, keepdims=True) - z) / (z.shape[1] - 1)
    counts = cells.sum(axis=0).clip(1)
    x, y = (cells * (each - np.sum(each * cells, axis=0) / counts) for each in (rest, z))
    squares = max(np.sum(x**2), 1e-9)
    slope = np.sum(x * y) / squares
    # A person's cells are not independent.
    return slope, np.sum(np.sum(x * (y - slope * x), axis=1) ** 2) / squares**2
