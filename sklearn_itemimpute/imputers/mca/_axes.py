"""Iterative multiple correspondence analysis of an indicator matrix with missing values."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sklearn_itemimpute._utils import FloatArray, IntArray, row_blocks
from sklearn_itemimpute.imputers.mca._kernels import expand, refill

# The probe has more columns than there are axes to keep, so that those converge sooner.
_SPARE_AXES = 8
# Passes that only improve the probe, before any membership is refilled.
_WARM_UP_PASSES = 3
# The floor of a category's margin, in people.
_LEAST_PEOPLE = 0.1
_SINGLE_PRECISION_TOL = 1e-5


@dataclass(frozen=True)
class Indicators:
    """An indicator matrix, kept as its codes.

    Attributes
    ----------
    codes : ndarray of shape (n_people, n_variables)
        The chosen category, numbered across the variables; -1 if missing.
    starts : ndarray of shape (n_variables + 1,)
        Where each variable's categories begin. One that nobody answered has none.
    """

    codes: IntArray
    starts: IntArray

    @cached_property
    def spans(self) -> list[slice]:
        """Each variable's categories."""
        return [slice(*pair) for pair in pairwise(self.starts.tolist())]

    @cached_property
    def n_variables(self) -> int:
        """The number of variables that have a category."""
        return int(np.count_nonzero(np.diff(self.starts)))

    @property
    def rank(self) -> int:
        """The number of dimensions: categories minus variables, if there are enough people."""
        return min(int(self.starts[-1]) - self.n_variables, len(self.codes) - 1)

    def variable_sums(self, lines: FloatArray) -> FloatArray:
        """Return, for each category's line, the sum of the lines of its variable."""
        sizes = np.diff(self.starts)
        return np.add.reduceat(lines, self.starts[:-1][sizes > 0]).repeat(sizes[sizes > 0], axis=0)

    def chosen(self, rows: slice) -> sparse.csr_array:
        """Return some rows of the matrix, with 0 in the missing cells."""
        known = self.codes[rows] >= 0
        ones = (
            np.ones(known.sum()),
            self.codes[rows][known],
            np.append(0, known.sum(axis=1).cumsum()),
        )
        return sparse.csr_array(ones, shape=(len(known), self.starts[-1]))

    def first_memberships(self, weights: FloatArray, rng: np.random.Generator | None) -> FloatArray:
        """Return the missing cells' first memberships, row by row: proportions, or random."""
        sizes, counts = np.diff(self.starts), np.zeros(self.starts[-1] + 1)
        for column in self.codes.T:
            counts += np.bincount(column + 1, weights, len(counts))
        parts = []
        for rows in row_blocks(len(self.codes), len(counts) // 4):
            variables = np.nonzero((self.codes[rows] < 0) & (sizes > 0))[1]
            cell = np.repeat(np.arange(len(variables)), sizes[variables])
            within = np.arange(len(cell)) - np.searchsorted(cell, cell)
            mass = counts[1 + self.starts[variables[cell]] + within] + 1e-12
            mass = mass if rng is None else rng.random(len(cell))
            parts.append(mass / np.bincount(cell, mass)[cell])
        return np.concatenate(parts)


@dataclass(frozen=True)
class Axes:
    """Category proportions, principal axes, and the factor by which each axis is shrunk."""

    proportions: FloatArray
    vectors: FloatArray
    shrinkage: FloatArray

    @property
    def weights(self) -> FloatArray:
        """What turns a row's deviations from the proportions into its shrunken coordinates."""
        return self.vectors * self.shrinkage / np.sqrt(self.proportions)[:, None]

    @property
    def loadings(self) -> FloatArray:
        """What turns coordinates back into deviations."""
        return self.vectors * np.sqrt(self.proportions)[:, None]

    def memberships(self, indicators: Indicators) -> list[FloatArray]:
        """Return, per variable, the memberships of the rows in which it is missing.

        Projecting and reconstructing in turn converges to the solution of a small linear system
        per row, which is solved directly.
        """
        weights, loadings, size = self.weights, self.loadings, len(self.shrinkage)
        centres = np.array([self.proportions[span] @ weights[span] for span in indicators.spans])
        coordinates = np.empty((len(indicators.codes), size))
        # The slight ridge picks the shortest solution where unshrunken axes leave a choice.
        identity = np.eye(size) * (1 + 1e-9)
        feedback = np.array(
            [(weights[span].T @ loadings[span]).ravel() for span in indicators.spans]
        )
        for rows in row_blocks(len(coordinates), max(size**2, len(centres))):
            known = indicators.codes[rows] >= 0
            start = indicators.chosen(rows) @ weights - known @ centres
            system = identity - (~known @ feedback).reshape(len(known), size, size)
            coordinates[rows] = np.linalg.solve(system, start[..., None])[..., 0]
        return [
            self.proportions[span] + coordinates[column < 0] @ loadings[span].T
            for span, column in zip(indicators.spans, indicators.codes.T, strict=True)
        ]


class Settings(NamedTuple):
    """How to iterate."""

    n_components: int
    regularize: bool
    max_iter: int
    tol: float


def fit_axes(
    indicators: Indicators,
    settings: Settings,
    weights: FloatArray,
    random_start: np.random.Generator | None = None,
) -> tuple[Axes, int, bool]:
    """Alternate between MCA and refilling the missing cells from it.

    Return the axes, the number of iterations, and whether they converged. The category x category
    cross-product is never formed: each pass multiplies it by a few columns, the probe, which
    converge to the leading axes along with the memberships.
    """
    n_categories, weights = int(indicators.starts[-1]), weights / weights.sum()
    # Single precision takes half the time, and is exact enough for a loose tolerance.
    dtype = (
        np.float32 if settings.tol >= _SINGLE_PRECISION_TOL and settings.regularize else np.float64
    )
    memberships = indicators.first_memberships(weights, random_start)
    width = min(2 * settings.n_components + _SPARE_AXES, n_categories)
    # Random sums of rows, so that the result does not depend on the order of the categories.
    probe, rng = np.zeros((n_categories, width)), np.random.default_rng(0)
    for rows in row_blocks(len(weights), max(width, len(indicators.spans))):
        probe += indicators.chosen(rows).T @ rng.standard_normal((rows.stop - rows.start, width))
    for _ in range(_WARM_UP_PASSES):
        product, sums = refill_and_probe(
            indicators, weights, memberships, None, probe.astype(dtype)
        )
        axes, probe = _analyse(product, probe, sums, indicators, settings)
    for iteration in range(1, settings.max_iter + 1):
        # Every row sums to the number of variables, so one more axis gives the proportions.
        mean_axis = np.full(n_categories, 1 / max(indicators.n_variables, 1))
        to_axes = np.column_stack([axes.weights, mean_axis])
        to_axes[:, :-1] -= mean_axis[:, None] * (axes.proportions @ axes.weights)
        from_axes = np.column_stack([axes.loadings, axes.proportions])
        maps = to_axes.astype(dtype), from_axes.T.astype(dtype)
        product, sums = refill_and_probe(
            indicators, weights, memberships, maps, probe.astype(dtype)
        )
        previous, (axes, probe) = axes, _analyse(product, probe, sums, indicators, settings)
        if sums[2].max(initial=0.0) <= settings.tol and _movement(previous, axes) <= settings.tol:
            return axes, iteration, True
    return axes, settings.max_iter, False


def refill_and_probe(
    indicators: Indicators,
    weights: FloatArray,
    memberships: FloatArray,
    maps: tuple[FloatArray, FloatArray] | None,
    probe: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """Replace the memberships by each row times the two ``maps``, if there are any.

    Return the weighted cross-product of the new rows times ``probe``; and per category the weighted
    sums of the cells, of their squares, and of their absolute changes.
    """
    product, sums, rest = np.zeros(probe.shape), np.zeros((3, len(probe))), memberships
    # Blocks this short stay in the processor's cache.
    for block in row_blocks(len(weights), 4 * len(probe)):
        codes, starts = indicators.codes[block], indicators.starts
        rows = np.zeros((len(codes), len(probe)), dtype=probe.dtype)
        expand(codes, starts, rest, rows)
        fitted = rows @ maps[0] @ maps[1] if maps else rows
        rest = rest[refill(codes, starts, weights[block], fitted, rest, rows, sums) :]
        probed = rows @ probe
        probed *= weights[block, None]
        product += (probed.T @ rows).T
    return product, sums


def _analyse(
    product: FloatArray,
    probe: FloatArray,
    sums: FloatArray,
    indicators: Indicators,
    settings: Settings,
) -> tuple[Axes, FloatArray]:
    """Return the axes that the probe reveals (by Nyström's approximation), and the next probe."""
    kept = settings.n_components
    # Memberships can be negative, and so can a very rare category's margin, by which we divide.
    proportions = sums[0].clip(_LEAST_PEOPLE / len(indicators.codes))
    proportions /= indicators.variable_sums(proportions)
    sqrt_mass = np.sqrt(proportions)[:, None]
    if kept == 0:
        return Axes(proportions, np.zeros((len(sqrt_mass), 0)), np.zeros(0)), probe
    # Centred by variable: where most cells are missing, rounding errors would otherwise grow.
    image = product - sums[0, :, None] * (sums[0] @ probe)
    image = image / sqrt_mass - sqrt_mass * indicators.variable_sums(image)
    sizes, directions = np.linalg.eigh((sqrt_mass * probe).T @ image)
    inverse_sqrt = np.where(sizes > 1e-12 * max(sizes[-1], 1), sizes.clip(1e-300) ** -0.5, 0.0)
    vectors, singular, _ = np.linalg.svd(image @ (directions * inverse_sqrt), full_matrices=False)
    values, inertia = singular[:kept] ** 2, np.sum((sums[1] - sums[0] ** 2) / proportions)
    noise = (inertia - values.sum()) / (indicators.rank - kept) if settings.regularize else 0.0
    shrinkage = (values - noise).clip(0) / values.clip(1e-10)
    return Axes(proportions, vectors[:, :kept], shrinkage), np.ascontiguousarray(
        vectors / sqrt_mass
    )


def _movement(before: Axes, after: Axes) -> float:
    """Return how far the shrunken axes moved, on the scale of proportions, whatever their signs."""
    earlier = (before.vectors * before.shrinkage) @ (before.vectors.T @ after.vectors)
    change = (after.vectors * after.shrinkage - earlier) * np.sqrt(after.proportions)[:, None]
    return float(np.abs(change).max(initial=0.0) / np.sqrt(max(len(change), 1)))
