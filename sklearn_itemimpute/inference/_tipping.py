"""How far the missing answers must differ to overturn a conclusion."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sklearn_itemimpute._utils import FloatArray, RandomState, TabularResult, draw_seed
from sklearn_itemimpute.inference.pooling import require_imputations
from sklearn_itemimpute.inference.rules import PooledEstimate
from sklearn_itemimpute.multiple import Imputations

_STATISTICS = ("estimate", "std_error", "ci_low", "ci_high", "p_value")


@dataclass(frozen=True, repr=False, eq=False)
class TippingPoint(TabularResult):
    """One estimate under several delta adjustments (shifts) of the imputed answers.

    Attributes
    ----------
    deltas, estimate, std_error, ci_low, ci_high, p_value : ndarray of shape (n_deltas,)
        The p-value comes from the analysis, and does not depend on ``null``.
    tipping_point : float or None
        The shift nearest to 0 at which an end of the interval crosses ``null``, by linear
        interpolation. None if none does.
    tipping_points : list of float
        The nearest such shift below 0 and the nearest above, as far as there are any.
    null, confidence : float

    See Also
    --------
    tipping_point : Returns this.
    sklearn_itemimpute.plot.tipping_point : Draws it.
    """

    deltas: FloatArray
    estimate: FloatArray
    std_error: FloatArray
    ci_low: FloatArray
    ci_high: FloatArray
    p_value: FloatArray
    tipping_point: float | None
    null: float
    confidence: float
    tipping_points: Sequence[float] = ()

    def _row_names(self) -> Sequence[object]:
        return self.deltas.tolist()

    def _row_labels(self) -> Sequence[object]:
        return [f"delta={delta:g}" for delta in self.deltas]

    def _columns(self) -> Mapping[str, Any]:
        return {name: getattr(self, name) for name in _STATISTICS}

    def _printed_columns(self) -> Mapping[str, Any]:
        columns = dict(self._columns())
        if self.null != 0:  # The p-value need not test this null value.
            del columns["p_value"]
        return columns

    def _notes(self) -> list[str]:
        interval = f"The {100 * self.confidence:g}% interval"
        if self.tipping_points:
            shifts = " and at one of about ".join(f"{point:.2g}" for point in self.tipping_points)
            return [f"{interval} reaches {self.null:g} at a shift of about {shifts}."]
        verb = "includes" if self.ci_low[0] <= self.null <= self.ci_high[0] else "excludes"
        return [f"{interval} {verb} {self.null:g} at every one of these shifts."]


def tipping_point(
    imputations: Imputations,
    analysis: Callable[[Imputations], PooledEstimate],
    deltas: ArrayLike,
    *,
    columns: Any = None,
    where: Any = None,
    null: float | None = None,
    random_state: RandomState = 0,
) -> TippingPoint:
    """Repeat an analysis under delta adjustments, and find where its conclusion changes.

    Parameters
    ----------
    imputations : Imputations
        As they came from the imputer: derive scores and subgroups within ``analysis``.
    analysis : callable
        Takes ``Imputations``, and returns one pooled estimate.
    deltas : list of float
        The shifts to add to the imputed answers, in points per answer.
    columns, where
        As in :meth:`~sklearn_itemimpute.Imputations.shift`.
    null : float, default=None
        The value that the interval should exclude. By default 0, or 1 for exponentiated
        coefficients.
    random_state : int, RandomState, Generator or None, default=0
        Fixes the rounding, which is the same for every shift.

    Returns
    -------
    TippingPoint

    See Also
    --------
    sklearn_itemimpute.Imputations.shift : Apply one delta adjustment.
    sklearn_itemimpute.plot.tipping_point : Draw the result.

    Examples
    --------
    >>> from sklearn_itemimpute import JointItemImputer, MultipleImputer
    >>> from sklearn_itemimpute.datasets import ampute, make_questionnaire
    >>> from sklearn_itemimpute.inference import pool_difference, tipping_point
    >>> answers, book = make_questionnaire(random_state=0)
    >>> survey = ampute(answers, 0.3, columns=book.items, random_state=0)
    >>> imputations = MultipleImputer(JointItemImputer(book), random_state=0).fit_impute(survey)
    >>> def effect(imputations):
    ...     return pool_difference(imputations, "A", by="group")
    >>> result = tipping_point(imputations, effect, [-1.5, -1, 0], where=survey["group"] == 1)
    >>> -1.5 < result.tipping_point < 0
    True
    """
    require_imputations(imputations, "tipping_point")
    shifts = np.unique(np.asarray(deltas, dtype=float))
    seed = draw_seed(random_state)
    if len(shifts) < 2:
        raise ValueError("deltas must list at least two shifts, such as [0, 0.25, 0.5, 1].")
    results = []
    for delta in shifts:
        pooled = analysis(imputations.shift(delta, columns=columns, where=where, random_state=seed))
        if not isinstance(pooled, PooledEstimate) or np.size(pooled.estimate) != 1:
            raise TypeError(
                "analysis must return one pooled estimate, as pool_difference does. Pick one of "
                "several by its name: pool_models(fits)['arm']."
            )
        results.append(pooled)
    if null is None:
        null = results[-1].no_effect
    if np.isnan(null):
        raise ValueError("The contrasts had different hypotheses. Give this one's value in null=.")
    statistics = {name: _by_shift(results, name) for name in _STATISTICS}
    crossings = [
        *_zero_crossings(shifts, statistics["ci_low"] - null),
        *_zero_crossings(shifts, statistics["ci_high"] - null),
    ]
    below = [crossing for crossing in crossings if crossing < 0]
    above = [crossing for crossing in crossings if crossing >= 0]
    nearest = [min(side, key=abs) for side in (below, above) if side]
    return TippingPoint(
        deltas=shifts,
        **statistics,
        tipping_point=min(nearest, key=abs, default=None),
        tipping_points=nearest,
        null=null,
        confidence=results[-1].confidence,
    )


def _by_shift(results: Sequence[PooledEstimate], statistic: str) -> FloatArray:
    """Return one statistic of each result, which holds it as a number or as an array of one."""
    return np.concatenate([np.ravel(getattr(pooled, statistic)) for pooled in results])


def _zero_crossings(shifts: FloatArray, values: FloatArray) -> list[float]:
    """Return the shifts at which the values change their sign, by linear interpolation."""
    sign_changes = np.diff(np.sign(values))
    crossings = []
    for before in np.flatnonzero(sign_changes):
        run = shifts[before + 1] - shifts[before]
        rise = values[before + 1] - values[before]
        crossings.append(float(shifts[before] - values[before] * run / rise))
    return crossings
