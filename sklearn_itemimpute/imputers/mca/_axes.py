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
# From this tolerance up, single precision is exact enough, and it takes half the time.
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
        return [slice(start, stop) for start, stop in pairwise(self.starts.tolist())]

    @property
    def n_categories(self) -> int:
        """The number of columns of the indicator matrix."""
        return int(self.starts[-1])

    @cached_property
    def n_variables(self) -> int:
        """The number of variables that have a category."""
        return int(np.count_nonzero(np.diff(self.starts)))

    @property
    def rank(self) -> int:
        """The number of dimensions: categories minus variables, if there are enough people."""
        return min(self.n_categories - self.n_variables, len(self.codes) - 1)

    def variable_sums(self, values: FloatArray) -> FloatArray:
        """Given a row for each category, return for each the sum of the rows of its variable."""
        sizes = np.diff(self.starts)
        has_categories = sizes > 0
        sums = np.add.reduceat(values, self.starts[:-1][has_categories])
        return sums.repeat(sizes[has_categories], axis=0)

    def chosen(self, rows: slice) -> sparse.csr_array:
        """Return some rows of the matrix, with 0 in the missing cells."""
        codes = self.codes[rows]
        is_observed = codes >= 0
        columns = codes[is_observed]
        row_starts = np.append(0, is_observed.sum(axis=1).cumsum())
        shape = (len(codes), self.n_categories)
        return sparse.csr_array((np.ones(len(columns)), columns, row_starts), shape=shape)

    def first_memberships(self, weights: FloatArray, rng: np.random.Generator | None) -> FloatArray:
        """Return the missing cells' first memberships, row by row: proportions, or random."""
        sizes = np.diff(self.starts)
        # Shifted by one, the missing cells are counted in a first bin, which is then dropped.
        n_bins = self.n_categories + 1
        counts = np.zeros(n_bins)
        for column in self.codes.T:
            counts += np.bincount(column + 1, weights, minlength=n_bins)
        counts = counts[1:]

        blocks = []
        for rows in row_blocks(len(self.codes), n_bins // 4):
            _, variable_of_cell = np.nonzero((self.codes[rows] < 0) & (sizes > 0))
            # A missing cell has one membership for each category of its variable.
            cell = np.repeat(np.arange(len(variable_of_cell)), sizes[variable_of_cell])
            if rng is None:
                position_in_cell = np.arange(len(cell)) - np.searchsorted(cell, cell)
                category = self.starts[variable_of_cell[cell]] + position_in_cell
                mass = counts[category] + 1e-12
            else:
                mass = rng.random(len(cell))
            cell_totals = np.bincount(cell, mass)
            blocks.append(mass / cell_totals[cell])
        return np.concatenate(blocks)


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
        weights = self.weights
        loadings = self.loadings
        spans = indicators.spans
        n_people = len(indicators.codes)
        n_axes = len(self.shrinkage)
        # By variable: what its proportions add to the coordinates, and the matrix by which its
        # reconstruction from the coordinates feeds back into them.
        centres = np.array([self.proportions[span] @ weights[span] for span in spans])
        feedback = np.array([(weights[span].T @ loadings[span]).ravel() for span in spans])
        # The slight ridge picks the shortest solution where unshrunken axes leave a choice.
        identity = np.eye(n_axes) * (1 + 1e-9)

        coordinates = np.empty((n_people, n_axes))
        for rows in row_blocks(n_people, max(n_axes**2, len(spans))):
            is_observed = indicators.codes[rows] >= 0
            from_observed = indicators.chosen(rows) @ weights - is_observed @ centres
            from_missing = (~is_observed @ feedback).reshape(len(is_observed), n_axes, n_axes)
            # The system is: coordinates = from_observed + from_missing @ coordinates.
            solution = np.linalg.solve(identity - from_missing, from_observed[..., None])
            coordinates[rows] = solution[..., 0]
        return [
            self.proportions[span] + coordinates[column < 0] @ loadings[span].T
            for span, column in zip(spans, indicators.codes.T, strict=True)
        ]


class CategorySums(NamedTuple):
    """By category, the weighted sums of the cells, of their squares and of their absolute changes.

    With weights that sum to 1, these are means.
    """

    totals: FloatArray
    squares: FloatArray
    changes: FloatArray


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
    weights = weights / weights.sum()
    is_single_enough = settings.tol >= _SINGLE_PRECISION_TOL and settings.regularize
    dtype = np.float32 if is_single_enough else np.float64
    memberships = indicators.first_memberships(weights, random_start)
    probe = _first_probe(indicators, settings.n_components)
    for _ in range(_WARM_UP_PASSES):
        product, sums = refill_and_probe(
            indicators, weights, memberships, None, probe.astype(dtype)
        )
        axes, probe = _analyse(product, probe, sums, indicators, settings)
    for iteration in range(1, settings.max_iter + 1):
        previous = axes
        maps = _reconstruction_maps(axes, indicators, dtype)
        product, sums = refill_and_probe(
            indicators, weights, memberships, maps, probe.astype(dtype)
        )
        axes, probe = _analyse(product, probe, sums, indicators, settings)
        largest_change = sums.changes.max(initial=0.0)
        if largest_change <= settings.tol and _movement(previous, axes) <= settings.tol:
            return axes, iteration, True
    return axes, settings.max_iter, False


def _first_probe(indicators: Indicators, n_components: int) -> FloatArray:
    """Return random sums of rows, so that no result depends on the order of the categories."""
    width = min(2 * n_components + _SPARE_AXES, indicators.n_categories)
    rng = np.random.default_rng(0)
    probe = np.zeros((indicators.n_categories, width))
    for rows in row_blocks(len(indicators.codes), max(width, len(indicators.spans))):
        multipliers = rng.standard_normal((rows.stop - rows.start, width))
        probe += indicators.chosen(rows).T @ multipliers
    return probe


def _reconstruction_maps(
    axes: Axes, indicators: Indicators, dtype: type[np.floating]
) -> tuple[FloatArray, FloatArray]:
    """Return the matrices that take a row to its coordinates, and those to its fitted values.

    Every row sums to the number of variables, so one more axis gives each row the coordinate 1.
    That serves to centre the other coordinates, and to add the proportions back.
    """
    mean_axis = np.full(indicators.n_categories, 1 / max(indicators.n_variables, 1))
    mean_coordinates = axes.proportions @ axes.weights
    centring_weights = axes.weights - mean_axis[:, None] * mean_coordinates
    to_axes = np.column_stack([centring_weights, mean_axis])
    from_axes = np.column_stack([axes.loadings, axes.proportions]).T
    return to_axes.astype(dtype), from_axes.astype(dtype)


def refill_and_probe(
    indicators: Indicators,
    weights: FloatArray,
    memberships: FloatArray,
    maps: tuple[FloatArray, FloatArray] | None,
    probe: FloatArray,
) -> tuple[FloatArray, CategorySums]:
    """Replace the memberships by each row times the two ``maps``, if there are any.

    Return the weighted cross-product of the new rows times ``probe``, and the new rows' sums.
    """
    n_categories = len(probe)
    starts = indicators.starts
    product = np.zeros(probe.shape)
    totals, squares, changes = np.zeros((3, n_categories))
    remaining = memberships
    # Blocks this short stay in the processor's cache.
    for block in row_blocks(len(weights), 4 * n_categories):
        codes = np.ascontiguousarray(indicators.codes[block])
        rows = np.zeros((len(codes), n_categories), dtype=probe.dtype)
        expand(codes, starts, remaining, rows)
        if maps is None:
            fitted = rows
        else:
            to_axes, from_axes = maps
            fitted = rows @ to_axes @ from_axes
        n_refilled = refill(
            codes, starts, weights[block], fitted, remaining, rows, totals, squares, changes
        )
        remaining = remaining[n_refilled:]
        probed = rows @ probe
        probed *= weights[block, None]
        product += (probed.T @ rows).T
    return product, CategorySums(totals, squares, changes)


def _analyse(
    product: FloatArray,
    probe: FloatArray,
    sums: CategorySums,
    indicators: Indicators,
    settings: Settings,
) -> tuple[Axes, FloatArray]:
    """Return the axes that the probe reveals (by Nyström's approximation), and the next probe."""
    n_axes = settings.n_components
    means = sums.totals
    # Memberships can be negative, and so can a very rare category's margin, by which we divide.
    proportions = means.clip(_LEAST_PEOPLE / len(indicators.codes))
    proportions /= indicators.variable_sums(proportions)
    sqrt_mass = np.sqrt(proportions)[:, None]
    if n_axes == 0:
        no_vectors = np.zeros((len(proportions), 0))
        return Axes(proportions, no_vectors, shrinkage=np.zeros(0)), probe

    # MCA decomposes the categories' covariance matrix, divided on both sides by sqrt_mass. The
    # image is that matrix times the scaled probe.
    covariance_product = product - means[:, None] * (means @ probe)
    # Centred by variable: where most cells are missing, rounding errors would otherwise grow.
    variable_sums = indicators.variable_sums(covariance_product)
    image = covariance_product / sqrt_mass - sqrt_mass * variable_sums
    vectors, eigenvalues = _nystrom(sqrt_mass * probe, image)

    kept = eigenvalues[:n_axes]
    noise = 0.0
    if settings.regularize:
        # The noise variance is the mean of the discarded eigenvalues.
        inertia = np.sum((sums.squares - means**2) / proportions)
        # Below 0, which rounding can give, it would stretch the axes and make the passes diverge.
        noise = max(inertia - kept.sum(), 0.0) / (indicators.rank - n_axes)
    shrinkage = (kept - noise).clip(0) / kept.clip(1e-10)
    next_probe = np.ascontiguousarray(vectors / sqrt_mass)
    return Axes(proportions, vectors[:, :n_axes], shrinkage), next_probe


def _nystrom(probe: FloatArray, image: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the leading eigenvectors and eigenvalues of a matrix, given it times the probe.

    The matrix is approximated by image @ pinv(probe.T @ image) @ image.T.
    """
    core_values, core_vectors = np.linalg.eigh(probe.T @ image)
    is_positive = core_values > 1e-12 * max(core_values[-1], 1)
    inverse_roots = np.where(is_positive, core_values.clip(1e-300) ** -0.5, 0.0)
    square_root = image @ (core_vectors * inverse_roots)
    vectors, singular_values, _ = np.linalg.svd(square_root, full_matrices=False)
    return vectors, singular_values**2


def _movement(before: Axes, after: Axes) -> float:
    """Return how far the shrunken axes moved, on the scale of proportions, whatever their signs."""
    rotation = before.vectors.T @ after.vectors
    shrunken_before = (before.vectors * before.shrinkage) @ rotation
    shrunken_after = after.vectors * after.shrinkage
    change = (shrunken_after - shrunken_before) * np.sqrt(after.proportions)[:, None]
    n_categories = max(len(change), 1)
    return float(np.abs(change).max(initial=0.0) / np.sqrt(n_categories))
