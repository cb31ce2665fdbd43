"""Anderson's extrapolation (Walker & Ni, 2011), of several fixed-point iterations at once.

Each row of an array belongs to one iteration, and no row affects another.
"""

import numpy as np

from sklearn_itemimpute._utils import BoolArray, FloatArray, IntArray

_N_STEPS_KEPT = 6
# An extrapolation overshot if the next change is this many times as long as the shortest so far.
_OVERSHOOT = 3
# Keeps the products of nearly equal changes invertible.
_RIDGE = 1e-10


class History:
    """The last few steps' results, and how each differed from the state that it started from.

    Attributes
    ----------
    n_usable : ndarray of shape (n_iterations,)
        How many of the last steps an iteration may extrapolate from.
    rates : ndarray of shape (n_iterations,)
        The largest part of an error that a step was seen to keep.
    """

    def __init__(self, n_iterations: int, dtype: type[np.floating]) -> None:
        self._dtype = dtype
        self._results: list[FloatArray] = []
        self._changes: list[FloatArray] = []
        self._change_products = np.zeros((n_iterations, 0, 0))
        self._shortest_change = np.full(n_iterations, np.inf)
        self.n_usable = np.zeros(n_iterations, dtype=np.intp)
        self.rates = np.zeros(n_iterations)

    def keep(self, iterations: IntArray) -> None:
        """Forget the other iterations."""
        self._results = [results[iterations] for results in self._results]
        self._changes = [changes[iterations] for changes in self._changes]
        self._change_products = self._change_products[iterations]
        self._shortest_change = self._shortest_change[iterations]
        self.n_usable = self.n_usable[iterations]
        self.rates = self.rates[iterations]

    def go_back(self, states: FloatArray, is_chosen: BoolArray) -> FloatArray:
        """Return the states with the chosen ones at their last plain result, to start anew."""
        self.n_usable[is_chosen] = 0
        return np.where(is_chosen[:, None], self._results[-1], states)

    def next_states(
        self, results: FloatArray, changes: FloatArray, *, extrapolates: bool
    ) -> FloatArray:
        """Take in a step, and return where the next one starts."""
        lengths = _lengths(changes)
        has_overshot = (self.n_usable > 1) & (lengths > _OVERSHOOT * self._shortest_change)
        self._shortest_change = np.minimum(self._shortest_change, lengths)
        self._shortest_change[has_overshot] = np.inf
        if self._results:
            self._update_rates(results, changes, (self.n_usable > 0) & ~has_overshot)
        self.n_usable = np.minimum(self.n_usable + 1, _N_STEPS_KEPT)
        if has_overshot.any():
            # Their entries of this step do not belong together, but are marked as not usable.
            results = self.go_back(results, has_overshot)
        self._add(results.astype(self._dtype), changes.astype(self._dtype))
        if not extrapolates or len(self._results) == 1:
            return results
        return np.where(self.n_usable[:, None] > 1, self._extrapolate(), results)

    def _update_rates(self, results: FloatArray, changes: FloatArray, is_seen: BoolArray) -> None:
        change_of_change = changes - self._changes[-1]
        change_of_state = results - self._results[-1] - change_of_change
        error_removed = _lengths(change_of_change) / (_lengths(change_of_state) + 1e-300)
        self.rates = np.where(is_seen, np.maximum(self.rates, 1 - error_removed), self.rates)

    def _add(self, results: FloatArray, changes: FloatArray) -> None:
        first_kept = max(len(self._results) + 1 - _N_STEPS_KEPT, 0)
        self._results = [*self._results[first_kept:], results]
        self._changes = [*self._changes[first_kept:], changes]
        n_steps = len(self._results)
        products = np.empty((len(results), n_steps, n_steps))
        products[:, :-1, :-1] = self._change_products[:, first_kept:, first_kept:]
        for step, earlier in enumerate(self._changes):
            products[:, step, -1] = _products(earlier, changes)
        products[:, -1] = products[:, :, -1]
        self._change_products = products

    def _extrapolate(self) -> FloatArray:
        """Return the weighted mean of the usable results whose weighted mean change is shortest."""
        n_steps = len(self._results)
        is_usable = np.arange(n_steps, 0, -1) <= self.n_usable.clip(1)[:, None]
        identity = np.eye(n_steps)
        products = self._change_products * (1 + _RIDGE * identity)
        # A step that is not usable gets an equation of its own, whose solution is 0.
        products = np.where(is_usable[:, :, None] & is_usable[:, None], products, identity)
        weights = np.linalg.solve(products, is_usable[:, :, None].astype(float))
        weights /= weights.sum(axis=1, keepdims=True)
        states = np.zeros(self._results[0].shape)
        for step, results in enumerate(self._results):
            states += weights[:, step] * results
        return states


def _products(a: FloatArray, b: FloatArray) -> FloatArray:
    """Return the inner product of each row, in double precision."""
    return np.matmul(a[:, None], b[:, :, None], dtype=float)[:, 0, 0]


def _lengths(rows: FloatArray) -> FloatArray:
    return np.sqrt(_products(rows, rows))
