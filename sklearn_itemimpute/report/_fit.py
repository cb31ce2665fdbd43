"""Whether the imputed answers go with their scales as the observed ones do."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sklearn_itemimpute._utils import BoolArray, FloatArray, TabularResult
from sklearn_itemimpute.multiple import Imputations, study_of

_N_IMPUTATIONS = 5
_FEWEST_CELLS = 30
# The linear slope differs a little even under a correct model, as people who skip are not typical.
_RELATIVE_TOLERANCE = 0.25
_STANDARD_ERRORS = 3.0


@dataclass(frozen=True, repr=False, eq=False)
class ScaleFit(TabularResult):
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
        is_substantial = gap > _RELATIVE_TOLERANCE * np.abs(self.observed)
        is_significant = gap > _STANDARD_ERRORS * self.error
        return is_substantial & is_significant

    def _row_names(self) -> Sequence[object]:
        return self.scales

    def _columns(self) -> Mapping[str, Any]:
        verdicts = np.where(self.is_poor, "poor", "fine")
        return {"observed": self.observed, "imputed": self.imputed, "fit": verdicts}


class _RestSlopes(NamedTuple):
    """One scale's slope among its observed answers and among its imputed ones."""

    observed: float
    observed_variance: float
    imputed: float
    imputed_variance: float


def check_fit(imputations: Imputations) -> ScaleFit | None:
    """Compare the slopes in each scale that has enough imputed and observed answers."""
    step = max(len(imputations) // _N_IMPUTATIONS, 1)
    slopes = _slopes_by_scale(imputations[::step])
    if not slopes:
        return None
    means = [_RestSlopes(*np.mean(per_table, axis=0)) for per_table in slopes.values()]
    return ScaleFit(
        scales=list(slopes),
        observed=np.array([mean.observed for mean in means]),
        imputed=np.array([mean.imputed for mean in means]),
        error=np.sqrt([mean.observed_variance + mean.imputed_variance for mean in means]),
    )


def _slopes_by_scale(imputations: Imputations) -> dict[Hashable, list[_RestSlopes]]:
    """Return each scale's slopes in each completed table that has enough answers for them."""
    study = study_of(imputations)
    encoder, data = study.observed_scores()
    slopes: dict[Hashable, list[_RestSlopes]] = {}
    for table, rows in zip(imputations, study.kept_rows, strict=True):
        scores = encoder.lenient().encode(table).scores
        missing = data.missing[rows]
        for name, items in data.scales.items():
            is_complete = ~np.isnan(scores[:, items]).any(axis=1)
            answers = scores[is_complete][:, items]
            is_imputed = missing[is_complete][:, items]
            is_observed = ~is_imputed
            if min(is_imputed.sum(), is_observed.sum()) < _FEWEST_CELLS:
                continue
            observed, observed_variance = _slope(answers, is_observed)
            imputed, imputed_variance = _slope(answers, is_imputed)
            in_table = _RestSlopes(observed, observed_variance, imputed, imputed_variance)
            slopes.setdefault(name, []).append(in_table)
    return slopes


def _slope(scores: FloatArray, cells: BoolArray) -> tuple[float, float]:
    """Return the common slope in these cells, with an intercept per item, and its variance."""
    answers = (scores - scores.mean(axis=0)) / scores.std(axis=0).clip(1e-9)
    n_items = answers.shape[1]
    rest_scores = (answers.sum(axis=1, keepdims=True) - answers) / (n_items - 1)
    predictor = _centred_within(rest_scores, cells)
    outcome = _centred_within(answers, cells)
    sum_of_squares = max(np.sum(predictor**2), 1e-9)
    slope = np.sum(predictor * outcome) / sum_of_squares
    # A person's cells are not independent, so this is a sandwich variance, clustered by person.
    residuals = outcome - slope * predictor
    person_totals = np.sum(predictor * residuals, axis=1)
    return slope, np.sum(person_totals**2) / sum_of_squares**2


def _centred_within(values: FloatArray, cells: BoolArray) -> FloatArray:
    """Return the deviations from each column's mean over these cells, and 0 in the other cells."""
    means = np.sum(values * cells, axis=0) / cells.sum(axis=0).clip(1)
    return cells * (values - means)
