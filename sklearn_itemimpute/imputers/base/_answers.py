"""Turn a predictive distribution into a draw, a mode or a mean."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from sklearn_itemimpute._utils import (
    Fill,
    FloatArray,
    IntArray,
    draw_categories,
    evenly_spaced_rows,
)
from sklearn_itemimpute.codebook import MAX_LIKERT_CATEGORIES
from sklearn_itemimpute.table import Variable

_N_QUANTILE_BINS = 10
_N_DONORS = 500


def effective_fill(item: Variable, fill: Fill) -> Fill:
    """Return "mode" where a mean was asked of labels."""
    return "mode" if fill == "mean" and not item.has_mean else fill


def from_normal(
    item: Variable, mean: FloatArray, sd: FloatArray | float, fill: Fill, rng: np.random.Generator
) -> FloatArray:
    """Fill cells whose answer is a normal variable, rounded and clipped.

    Parameters
    ----------
    item : Variable
        An ordered item.
    mean : ndarray of shape (n_cells,)
    sd : float or ndarray of shape (n_cells,)
    fill : {"draw", "mode", "mean"}
    rng : Generator

    Returns
    -------
    ndarray of shape (n_cells,)
        Scores that are legal for ``fill``.
    """
    fill = effective_fill(item, fill)
    if fill == "draw":
        return item.nearest_answer(mean + sd * rng.standard_normal(len(mean)))
    if fill == "mean":
        return item.clip(mean)
    # On a fine scale the clipped tail outweighs any one inner score, which is only an artefact.
    if not item.is_categorical or len(item.levels) > MAX_LIKERT_CATEGORIES:
        return item.nearest_answer(mean)
    below = ndtr((item.cuts[:, None] - mean) / np.maximum(sd, 1e-12))
    return item.levels[np.diff(below, axis=0, prepend=0.0, append=1.0).argmax(axis=0)]


@dataclass(frozen=True)
class Bins:
    """A variable as categories: its own, or deciles if it has too many values to tabulate.

    Make one with :meth:`of`. Its length is the number of bins.
    """

    variable: Variable
    centres: FloatArray
    edges: FloatArray | None = None
    # For each decile, its answers at evenly spaced quantiles.
    donors: FloatArray | None = None

    @classmethod
    def of(cls, variable: Variable, scores: FloatArray, max_ordered: float = np.inf) -> "Bins":
        """Find the bins of a column. An ordinal one with over ``max_ordered`` levels is cut too."""
        if variable.kind == "nominal" or (
            variable.kind == "ordinal" and len(variable.levels) <= max_ordered
        ):
            return cls(variable, variable.levels)
        answers = scores[~np.isnan(scores)]
        answers = (
            answers[evenly_spaced_rows(len(answers), 100_000)] if len(answers) else variable.levels
        )
        shares = np.arange(_N_QUANTILE_BINS) / _N_QUANTILE_BINS
        starts = np.unique(np.quantile(answers, shares, method="lower"))
        codes = np.searchsorted(starts[1:], answers, side="right")
        centres = np.bincount(codes, answers) / np.bincount(codes)
        middles = (np.arange(_N_DONORS) + 0.5) / _N_DONORS
        donors = [
            np.quantile(answers[codes == code], middles, method="inverted_cdf")
            for code in range(len(starts))
        ]
        return cls(variable, centres, np.append(starts, answers.max()), np.array(donors))

    def __len__(self) -> int:
        return len(self.centres)

    def codes(self, scores: FloatArray) -> IntArray:
        """Return the bin of each score, none of which may be NaN."""
        if self.edges is None:
            return self.variable.nearest_level(scores)
        return np.searchsorted(self.edges[1:-1], scores, side="right")

    def choose(self, weights: FloatArray, fill: Fill, rng: np.random.Generator) -> FloatArray:
        """Fill cells from non-negative weights of shape (cells, bins)."""
        fill = effective_fill(self.variable, fill)
        if fill == "draw":
            codes = draw_categories(weights, rng)
            if self.donors is None:
                return self.centres[codes]
            return self.donors[codes, rng.integers(_N_DONORS, size=len(codes))]
        if fill == "mode" and self.edges is None:
            return self.centres[weights.argmax(axis=1)]
        mean = self.variable.clip(weights @ self.centres / weights.sum(axis=1))
        return mean if fill == "mean" else self.variable.nearest_answer(mean)
