"""Turn a predictive distribution into a draw, a mode or a mean."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from sklearn_itemimpute._utils import (
    Fill,
    FloatArray,
    IntArray,
    draw_categories,
    evenly_spaced_rows,
)
from sklearn_itemimpute.codebook import MAX_LIKERT_CATEGORIES
from sklearn_itemimpute.engine._generator import cell_uniforms
from sklearn_itemimpute.table import Variable

_N_QUANTILE_BINS = 10
# The values kept per bin: a fixed number, so that a fitted imputer does not grow with the people.
_N_DONORS = 500
# Limits the time of sorting a column for its quantiles.
_MAX_SORTED = 100_000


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
        Scores that are valid for ``fill``.

    See Also
    --------
    Bins : Imputes from the probabilities of categories instead.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_itemimpute.imputers import Variable, from_normal
    >>> item = Variable("q1", "ordinal", np.arange(1.0, 6.0))
    >>> from_normal(item, np.array([2.2, 7.0]), 0.5, "mode", np.random.default_rng(0))
    array([2., 5.])
    """
    fill = effective_fill(item, fill)
    if fill == "draw":
        return item.nearest_answer(mean + sd * ndtri(cell_uniforms(rng, item, len(mean))))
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

    See Also
    --------
    from_normal : Imputes from a mean and a standard deviation instead.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_itemimpute.imputers import Bins, Variable
    >>> item = Variable("q1", "ordinal", np.arange(1.0, 6.0))
    >>> bins = Bins.of(item, np.array([1.0, 2.0, 5.0]))
    >>> bins.choose(np.array([[0, 1, 1, 6, 2]]), "mode", np.random.default_rng(0))
    array([4.])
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
        if len(answers):
            answers = answers[evenly_spaced_rows(len(answers), _MAX_SORTED)]
        else:
            answers = variable.levels
        probabilities = np.arange(_N_QUANTILE_BINS) / _N_QUANTILE_BINS
        starts = np.unique(np.quantile(answers, probabilities, method="lower"))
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
            codes = draw_categories(weights, cell_uniforms(rng, self.variable, len(weights)))
            if self.donors is None:
                return self.centres[codes]
            donors = _N_DONORS * cell_uniforms(rng, self.variable, len(codes))
            return self.donors[codes, donors.astype(np.intp)]
        if fill == "mode" and self.edges is None:
            return self.centres[weights.argmax(axis=1)]
        mean = self.variable.clip(weights @ self.centres / weights.sum(axis=1))
        return mean if fill == "mean" else self.variable.nearest_answer(mean)


def keying_signs(items: Sequence[Variable]) -> FloatArray:
    """Return -1 for each reverse-scored item and 1 for the others, for reported parameters."""
    return np.array([-1.0 if item.is_reversed else 1.0 for item in items])
