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
# The model fits the others directly, so any large sample shows a slight difference in them. They
# are tested against half of what is tolerated, and these against 0.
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
    found = [_compare("mean", (), observed, imputed, scores.units)]
    deviations = imputed - np.nanmean(imputed)
    found.append(
        _compare("spread", (), (observed - observed.mean()) ** 2, deviations**2, scores.units)
    )
    for point in _POINTS:
        heights = [np.exp(-(((z - point) / _BANDWIDTH) ** 2) / 2) for z in (observed, imputed)]
        found.append(_compare("shape", (), heights[0], heights[1], scores.units))
    for kind, predictors, term in _terms(_strongest(scores.predictors, observed)):
        found.append(_compare(kind, predictors, observed * term, imputed * term, scores.units))
    return found


def _standardised_by_wave(scores: Overimputed) -> tuple[FloatArray, FloatArray]:
    """Return both versions in the units of the observed one."""
    waves = np.unique(scores.waves, return_inverse=True)[1]
    means = (np.bincount(waves, scores.observed) / np.bincount(waves))[waves]
    sd = max(float(np.std(scores.observed - means)), 1e-12)
    observed = (scores.observed - means) / sd
    imputed = (scores.imputed - means) / sd
    return observed.clip(-_FARTHEST, _FARTHEST), imputed.clip(-_FARTHEST, _FARTHEST)


def _compare(
    kind: Kind,
    predictors: tuple[Predictor, ...],
    observed: FloatArray,
    imputed: FloatArray,
    units: IntArray,
) -> Discrepancy:
    """Compare the rows' values with their means over the rounds, by a paired t-test of units."""
    is_known = ~np.isnan(observed)
    observed = observed[is_known]
    differences = np.nanmean(imputed[:, is_known], axis=0) - observed
    units = np.unique(units[is_known], return_inverse=True)[1]
    totals = np.bincount(units, differences - differences.mean())
    df = max(len(totals) - 1, 1)
    std_error = np.sqrt(totals @ totals * len(totals) / df) / len(differences)
    excess = abs(differences.mean())
    if kind not in UNMODELLED:
        excess = max(excess - TOLERANCES[kind] / 2, 0.0)
    p_value = 2 * stdtr(df, -excess / max(std_error, 1e-12))
    mean = float(observed.mean())
    return Discrepancy(kind, predictors, mean, mean + float(differences.mean()), float(p_value))


def _strongest(predictors: Sequence[Predictor], score: FloatArray) -> list[Predictor]:
    """Return those that correlate most with the score, as they stand or squared."""
    strengths = []
    for predictor in predictors:
        line = _residual(predictor.values, [])
        curve = None if line is None else _residual(line**2, [line])
        terms = [term for term in (line, curve) if term is not None]
        strengths.append(max((abs(np.nanmean(term * score)) for term in terms), default=-1.0))
    order = np.argsort(-np.array(strengths), kind="stable")[:_MOST_PREDICTORS]
    return [predictors[number] for number in sorted(order) if strengths[number] >= 0]


def _terms(
    predictors: Sequence[Predictor],
) -> Iterator[tuple[Kind, tuple[Predictor, ...], FloatArray]]:
    """Yield each predictor, its square and the products, each without what its parts explain."""
    lines = []
    for predictor in predictors:
        line = _residual(predictor.values, [])
        assert line is not None
        lines.append((predictor, line))
        yield "line", (predictor,), line
        if (curve := _residual(line**2, [line])) is not None:
            yield "curve", (predictor,), curve
    for (first, one), (second, other) in combinations(lines, 2):
        if first.name == second.name:
            continue
        if (product := _residual(one * other, [one, other])) is not None:
            yield "product", (first, second), product


def _residual(values: FloatArray, parts: Sequence[FloatArray]) -> FloatArray | None:
    """Return the standardised residuals from the parts; None if too few are known, or none vary."""
    is_known = ~np.isnan(values)
    if is_known.sum() < _FEWEST_ROWS:
        return None
    design = np.column_stack([np.ones(len(values)), *parts])
    slopes = np.linalg.lstsq(design[is_known], values[is_known], rcond=None)[0]
    residuals = values - design @ slopes
    sd = residuals[is_known].std()
    if sd <= 1e-9 * np.abs(values[is_known]).max():
        return None
    return (residuals / sd).clip(-_FARTHEST, _FARTHEST)
