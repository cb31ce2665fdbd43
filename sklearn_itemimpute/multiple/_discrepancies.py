"""The ways in which imputed scores can differ from the real ones of the same people."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Literal

import numpy as np
from scipy.special import stdtr

from sklearn_itemimpute._utils import FloatArray, IntArray
from sklearn_itemimpute.multiple._hiding import Overimputed, Predictor

Kind = Literal["mean", "spread", "shape", "line", "curve", "product"]

# In standard deviations of the real scores. With a third of the people imputed, each of these moves
# a result by about half a standard error in a sample of 300.
TOLERANCES: dict[Kind, float] = {
    "mean": 0.1,
    "spread": 0.2,
    "shape": 0.05,
    "line": 0.1,
    "curve": 0.1,
    "product": 0.1,
}
# The imputation model has no term for these kinds, and their differences are tested against 0. It
# fits the other kinds directly, and any large sample shows a slight difference in them, so those
# are tested against half of what is tolerated.
UNMODELLED: tuple[Kind, ...] = ("curve", "product")
# The shape is the height of a smoothed histogram at these points.
_POINTS = np.linspace(-1.5, 1.5, 7)
_BANDWIDTH = 0.4
# Standardised values are cut off here, so that no single person decides.
_FARTHEST = 3.0
# Products grow with the square of the predictors, so only the strongest of those are taken.
_MOST_PREDICTORS = 8
_FEWEST_ROWS = 20


@dataclass(frozen=True)
class Discrepancy:
    """The mean of some function of the score, among the observed and among the imputed ones.

    Attributes
    ----------
    predictors : tuple of Predictor
        Those of a line, a curve or a product.
    """

    kind: Kind
    predictors: tuple[Predictor, ...]
    observed: float
    imputed: float
    p_value: float

    @property
    def size(self) -> float:
        """The difference, in multiples of what is tolerated."""
        return abs(self.imputed - self.observed) / TOLERANCES[self.kind]


def find_discrepancies(scores: Overimputed) -> list[Discrepancy]:
    """Return every comparison of one score."""
    observed, imputed = _standardised_by_wave(scores)
    units = scores.units
    observed_squares = (observed - observed.mean()) ** 2
    imputed_squares = (imputed - np.nanmean(imputed)) ** 2
    discrepancies = [
        _compare("mean", observed, imputed, units),
        _compare("spread", observed_squares, imputed_squares, units),
    ]
    for point in _POINTS:
        shape = _compare("shape", _kernel(observed, point), _kernel(imputed, point), units)
        discrepancies.append(shape)
    for kind, predictors, term in _terms(_strongest(scores.predictors, observed)):
        discrepancies.append(_compare(kind, observed * term, imputed * term, units, predictors))
    return discrepancies


def _kernel(scores: FloatArray, point: float) -> FloatArray:
    """Return what each score adds to the smoothed histogram at a point: a Gaussian kernel."""
    distances = (scores - point) / _BANDWIDTH
    return np.exp(-(distances**2) / 2)


def _standardised_by_wave(scores: Overimputed) -> tuple[FloatArray, FloatArray]:
    """Return both versions in the units of the observed one."""
    _, waves = np.unique(scores.waves, return_inverse=True)
    wave_means = np.bincount(waves, scores.observed) / np.bincount(waves)
    means = wave_means[waves]
    sd = max(float(np.std(scores.observed - means)), 1e-12)
    observed = (scores.observed - means) / sd
    imputed = (scores.imputed - means) / sd
    return observed.clip(-_FARTHEST, _FARTHEST), imputed.clip(-_FARTHEST, _FARTHEST)


def _compare(
    kind: Kind,
    observed: FloatArray,
    imputed: FloatArray,
    units: IntArray,
    predictors: tuple[Predictor, ...] = (),
) -> Discrepancy:
    """Compare the rows' values with their means over the rounds, by a paired t-test of units."""
    is_known = ~np.isnan(observed)
    observed = observed[is_known]
    differences = np.nanmean(imputed[:, is_known], axis=0) - observed
    mean_difference = differences.mean()

    # The standard error of that mean, clustered by unit.
    _, units = np.unique(units[is_known], return_inverse=True)
    totals = np.bincount(units, differences - mean_difference)
    n_units = len(totals)
    df = max(n_units - 1, 1)
    std_error = np.sqrt((totals @ totals) * n_units / df) / len(differences)

    excess = abs(mean_difference)
    if kind not in UNMODELLED:
        excess = max(excess - TOLERANCES[kind] / 2, 0.0)
    t_statistic = excess / max(std_error, 1e-12)
    observed_mean = float(observed.mean())
    return Discrepancy(
        kind=kind,
        predictors=predictors,
        observed=observed_mean,
        imputed=observed_mean + float(mean_difference),
        p_value=float(2 * stdtr(df, -t_statistic)),
    )


def _strongest(predictors: Sequence[Predictor], score: FloatArray) -> list[Predictor]:
    """Return those that correlate most with the score, as they stand or squared."""
    strengths = {}
    for number, predictor in enumerate(predictors):
        linear = _residual(predictor.values, [])
        if linear is None:
            continue
        strength = abs(np.nanmean(linear * score))
        quadratic = _residual(linear**2, [linear])
        if quadratic is not None:
            strength = max(strength, abs(np.nanmean(quadratic * score)))
        strengths[number] = strength
    strongest_first = sorted(strengths, key=lambda number: -strengths[number])
    return [predictors[number] for number in sorted(strongest_first[:_MOST_PREDICTORS])]


def _terms(
    predictors: Sequence[Predictor],
) -> Iterator[tuple[Kind, tuple[Predictor, ...], FloatArray]]:
    """Yield each predictor, its square and the products, each without what its parts explain."""
    standardised = []
    for predictor in predictors:
        linear = _residual(predictor.values, [])
        assert linear is not None
        standardised.append((predictor, linear))
        yield "line", (predictor,), linear
        quadratic = _residual(linear**2, [linear])
        if quadratic is not None:
            yield "curve", (predictor,), quadratic
    for (first, first_values), (second, second_values) in combinations(standardised, 2):
        if first.name == second.name:  # They are two categories of one column.
            continue
        product = _residual(first_values * second_values, [first_values, second_values])
        if product is not None:
            yield "product", (first, second), product


def _residual(values: FloatArray, parts: Sequence[FloatArray]) -> FloatArray | None:
    """Return the standardised residuals from the parts; None if too few are known, or none vary."""
    is_known = ~np.isnan(values)
    if is_known.sum() < _FEWEST_ROWS:
        return None
    design = np.column_stack([np.ones(len(values)), *parts])
    slopes, *_ = np.linalg.lstsq(design[is_known], values[is_known], rcond=None)
    residuals = values - design @ slopes
    sd = residuals[is_known].std()
    if sd <= 1e-9 * np.abs(values[is_known]).max():
        return None
    return (residuals / sd).clip(-_FARTHEST, _FARTHEST)
