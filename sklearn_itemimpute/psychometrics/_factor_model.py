"""A confirmatory factor model in one or more groups, fitted to their moments by maximum likelihood.

The means are intercepts + L @ factor_means, and the covariance matrix is L @ F @ L.T + E. A group's
entries are, in this order: the loadings in L, the upper triangle of F, the variances and
covariances in E, the intercepts, and the factor means.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy import linalg, sparse

from sklearn_itemimpute._utils import BoolArray, FloatArray, IntArray

Invariance = Literal["configural", "metric", "scalar"]

_MAX_STEPS, _MAX_HALVINGS = 500, 20
# Fisher scoring stops when a step would lower the chi-square by less than this.
_TOLERANCE = 1e-9
# Below this eigenvalue of the standardised information, the data cannot tell some entries apart.
_SINGULAR = 1e-9


class GroupMoments(NamedTuple):
    """A group's size, means, and covariance matrix with the divisor n."""

    n: float
    mean: FloatArray
    covariance: FloatArray


class ImpliedMoments(NamedTuple):
    """A group's moments under the model, and their derivatives, with a column per entry.

    The derivative of the covariance matrix is u v' + v u', and that of the means is ``of_mean``.
    """

    mean: FloatArray
    covariance: FloatArray
    u: FloatArray
    v: FloatArray
    of_mean: FloatArray

    def discrepancy(self, sample: GroupMoments) -> float:
        """Return twice the log likelihood ratio against the saturated model."""
        try:
            lower = np.linalg.cholesky(self.covariance)
        except np.linalg.LinAlgError:
            return np.inf
        ratio = linalg.cho_solve((lower, True), self._scatter(sample)).trace()
        logs = 2 * np.log(lower.diagonal()).sum() - np.linalg.slogdet(sample.covariance)[1]
        return float(sample.n * (ratio + logs - len(lower)))

    def gradient(self, sample: GroupMoments) -> FloatArray:
        """Return the derivative of the log likelihood by each entry."""
        residuals = self._scatter(sample) - self.covariance
        return sample.n * self.scores(sample.mean - self.mean, residuals)

    def scores(self, of_mean: FloatArray, of_covariance: FloatArray) -> FloatArray:
        """Return how these changes in the sample's moments move the gradient, per person."""
        u, v, slopes = self.weighted()
        return np.sum(u * (of_covariance @ v), axis=0) + of_mean @ slopes

    def information(self) -> FloatArray:
        """Return the expected information of one person."""
        u, v, slopes = self.weighted()
        mixed = self.u.T @ v
        return (self.u.T @ u) * (self.v.T @ v) + mixed * mixed.T + self.of_mean.T @ slopes

    def weighted(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the derivatives, multiplied by the precision matrix."""
        precision = np.linalg.inv(self.covariance)
        return precision @ self.u, precision @ self.v, precision @ self.of_mean

    def _scatter(self, sample: GroupMoments) -> FloatArray:
        return sample.covariance + np.outer(sample.mean - self.mean, sample.mean - self.mean)


@dataclass(frozen=True, eq=False)
class FactorModel:
    """Which items load on which factors, and which ``pairs`` of items have errors that covary."""

    items: Sequence[object]
    factors: Sequence[object]
    pattern: BoolArray
    pairs: Sequence[tuple[int, int]] = ()

    @cached_property
    def places(self) -> tuple[IntArray, IntArray, IntArray]:
        """The rows and columns of the entries in L, in F and in E."""
        errors = [*((item, item) for item in range(len(self.items))), *self.pairs]
        loadings = np.array(np.nonzero(self.pattern.T))[::-1]
        return loadings, np.array(np.triu_indices(len(self.factors))), np.array(errors).T

    @cached_property
    def parts(self) -> list[IntArray]:
        """The entries of L, of F, of E, of the intercepts and of the factor means."""
        sizes = np.cumsum([*(x.shape[1] for x in self.places), *self.pattern.shape])
        return np.split(np.arange(sizes[-1]), sizes[:-1])

    @property
    def entry_names(self) -> list[str]:
        """Each entry in words."""
        items, factors = (list(map(repr, each)) for each in (self.items, self.factors))
        names = [f"the loading of {items[x]} on {factors[y]}" for x, y in self.places[0].T]
        for at, labels, kind in [(self.places[1], factors, ""), (self.places[2], items, "error ")]:
            names += [
                f"the {kind}covariance of {labels[x]} and {labels[y]}"
                if x != y
                else f"the {kind}variance of {labels[x]}"
                for x, y in at.T
            ]
        return names + [f"the mean of {name}" for name in items + factors]

    def matrices(self, values: FloatArray) -> list[FloatArray]:
        """Return L, F and E."""
        n_items, n_factors = self.pattern.shape
        found = [np.zeros(self.pattern.shape), np.zeros((n_factors,) * 2), np.zeros((n_items,) * 2)]
        for number, (rows, columns) in enumerate(self.places):
            found[number][rows, columns] = values[self.parts[number]]
            if number:
                found[number][columns, rows] = values[self.parts[number]]
        return found

    def implied(self, values: FloatArray) -> ImpliedMoments:
        """Return what a group's entries imply."""
        (loadings, factors, errors), unit = self.matrices(values), np.eye(len(self.items))
        in_l, in_f, in_e = self.places
        intercepts, means = (values[part] for part in self.parts[3:])
        halves = [np.where(rows == columns, 0.5, 1.0) for rows, columns in (in_f, in_e)]
        u, v, of_mean = np.zeros((3, len(unit), len(values)))
        first = self.parts[3][0]
        u[:, :first] = np.hstack([unit[:, in_l[0]], loadings[:, in_f[0]], unit[:, in_e[0]]])
        v[:, self.parts[0]] = (loadings @ factors)[:, in_l[1]]
        v[:, self.parts[1]] = loadings[:, in_f[1]] * halves[0]
        v[:, self.parts[2]] = unit[:, in_e[1]] * halves[1]
        of_mean[:, self.parts[0]] = unit[:, in_l[0]] * means[in_l[1]]
        of_mean[:, first:] = np.hstack([unit, loadings])
        covariance = loadings @ factors @ loadings.T + errors
        return ImpliedMoments(intercepts + loadings @ means, covariance, u, v, of_mean)

    def parameters(self, n_groups: int, invariance: Invariance) -> sparse.csc_array:
        """Return which entries of the groups (rows) each free parameter (column) stands for.

        The first group's factors have mean 0 and variance 1. So have the others', until equal
        loadings, or equal intercepts, give them the same units or the same origin.
        """
        numbers = np.arange(n_groups * (self.parts[4][-1] + 1)).reshape(n_groups, -1)
        variances = self.parts[1][self.places[1][0] == self.places[1][1]]
        for shared, fixed, are_equal in [
            (self.parts[0], variances, invariance != "configural"),
            (self.parts[3], self.parts[4], invariance == "scalar"),
        ]:
            numbers[: 1 if are_equal else None, fixed] = -1
            if are_equal:
                numbers[:, shared] = numbers[0, shared]
        free = np.flatnonzero(numbers >= 0)
        columns = np.unique(numbers.ravel()[free], return_inverse=True)[1]
        shape = numbers.size, columns.max() + 1
        return sparse.csc_array((np.ones(len(free)), (free, columns)), shape)

    def start(self, samples: Sequence[GroupMoments]) -> FloatArray:
        """Return starting values that are the same in every group, from principal components."""
        covariance = np.mean([each.covariance for each in samples], axis=0)
        sds, loadings = np.sqrt(covariance.diagonal()), np.zeros(self.pattern.shape)
        correlation = covariance / sds / sds[:, None]
        for factor, items in enumerate(self.pattern.T):
            values, vectors = np.linalg.eigh(correlation[np.ix_(items, items)])
            sign = np.copysign(0.8, vectors[:, -1].sum())
            loadings[items, factor] = sign * np.sqrt(values[-1]) * vectors[:, -1]
        among = loadings.T @ correlation @ loadings
        among /= np.sqrt(np.outer(among.diagonal(), among.diagonal()))
        loadings *= (sds / self.pattern.sum(axis=1))[:, None]
        errors = np.diag(covariance.diagonal() - np.sum(loadings @ among * loadings, axis=1))
        entries = [
            x[tuple(at)] for x, at in zip([loadings, among, errors], self.places, strict=True)
        ]
        mean = np.mean([each.mean for each in samples], axis=0)
        return np.tile(np.hstack([*entries, mean, np.zeros(len(among))]), (len(samples), 1))


@dataclass(frozen=True, eq=False)
class FactorFit:
    """A model's ``values``, with a row per group. ``parameters`` says which are free."""

    model: FactorModel
    samples: Sequence[GroupMoments]
    parameters: sparse.csc_array
    values: FloatArray

    @classmethod
    def estimate(
        cls,
        model: FactorModel,
        samples: Sequence[GroupMoments],
        invariance: Invariance = "configural",
    ) -> "FactorFit":
        """Fit it by Fisher scoring. Refuse a model that is not identified, or does not converge."""
        parameters = model.parameters(len(samples), invariance)
        return cls(model, samples, parameters, model.start(samples)).refit()

    def refit(self) -> "FactorFit":
        """Fit it, starting from the present values."""
        fit = self
        for _ in range(_MAX_STEPS):
            gradient = fit.parameters.T @ fit.gradient
            information = fit.parameters.T @ fit.information @ fit.parameters
            # The ridge lets it pass through, or stop at, a point at which it is not identified.
            step = np.linalg.solve(
                information + 1e-10 * np.diag(information.diagonal() + 1), gradient
            )
            moves = (fit.parameters @ step).reshape(fit.values.shape)
            trials = (replace(fit, values=fit.values + moves / 2**x) for x in range(_MAX_HALVINGS))
            if step @ gradient < _TOLERANCE:
                break
            if not (better := next((x for x in trials if x.statistic < fit.statistic), None)):
                break
            fit = better
        sizes = np.sqrt(information.diagonal()).clip(1e-12)
        values, vectors = np.linalg.eigh(information / sizes / sizes[:, None])
        if values[0] < _SINGULAR:
            raise ValueError(
                "The factor model is not identified: the data cannot determine "
                f"{fit.largest(vectors[:, 0])}. Give each factor three items that correlate, or "
                "drop a cross-loading or an error covariance."
            )
        if step @ gradient > 1e-4:
            raise ValueError(
                f"The factor model did not converge, most of all for {fit.largest(step)}. Check "
                "that this factor's items correlate, or simplify the model."
            )
        return fit

    def with_residuals_times(self, factor: float) -> "FactorFit":
        """Return the fit to samples that lie so many times as far from the model."""
        samples = [
            GroupMoments(
                sample.n,
                implied.mean + factor * (sample.mean - implied.mean),
                implied.covariance + factor * (sample.covariance - implied.covariance),
            )
            for sample, implied in zip(self.samples, self.implied, strict=True)
        ]
        return replace(self, samples=samples).refit()

    @cached_property
    def implied(self) -> list[ImpliedMoments]:
        """Each group's moments under the model."""
        return list(map(self.model.implied, self.values))

    @cached_property
    def statistic(self) -> float:
        """The likelihood-ratio chi-square, before any scaling."""
        return sum(map(ImpliedMoments.discrepancy, self.implied, self.samples))

    @property
    def df(self) -> int:
        """The number of moments, less the number of free parameters."""
        n_items = len(self.model.items)
        return len(self.samples) * n_items * (n_items + 3) // 2 - self.parameters.shape[1]

    @property
    def gradient(self) -> FloatArray:
        """That of the log likelihood, by every entry of every group."""
        return np.hstack(list(map(ImpliedMoments.gradient, self.implied, self.samples)))

    @cached_property
    def information(self) -> FloatArray:
        """The expected information of every entry of every group."""
        pairs = zip(self.samples, self.implied, strict=True)
        return linalg.block_diag(*(sample.n * x.information() for sample, x in pairs))

    def sensitivity(self, parameters: sparse.csc_array | None = None) -> FloatArray:
        """Return how a change in the gradient moves the entries, if these parameters are free."""
        free = self.parameters if parameters is None else parameters
        return free @ np.linalg.inv(free.T @ self.information @ free) @ free.T

    def largest(self, change: FloatArray) -> str:
        """Name the entries that this change in the parameters moves most."""
        moves = np.abs(self.parameters @ change).reshape(self.values.shape).max(axis=0)
        names = self.model.entry_names
        return " and ".join(names[x] for x in np.argsort(-moves)[:2] if moves[x] > moves.max() / 3)
