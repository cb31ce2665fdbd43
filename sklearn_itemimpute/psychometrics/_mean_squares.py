"""The analysis of variance of persons by items."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sklearn_itemimpute._utils import Table, TabularResult
from sklearn_itemimpute.psychometrics._complete import complete_scores


@dataclass(frozen=True, repr=False)
class MeanSquares(TabularResult):
    """The mean squares of a two-way table. It unpacks as ``persons, items, error``.

    Attributes
    ----------
    persons, items, error : float

    See Also
    --------
    mean_squares : Returns this.
    """

    persons: float
    items: float
    error: float

    def __iter__(self) -> Iterator[float]:
        return iter((self.persons, self.items, self.error))

    def _row_names(self) -> Sequence[object]:
        return ["persons", "items", "error"]

    def _columns(self) -> Mapping[str, Any]:
        return {"mean_square": list(self)}


def mean_squares(X: Table) -> MeanSquares:
    """Return the mean squares of persons, items and error.

    Parameters
    ----------
    X : array or data frame of shape (n_people, n_items)
        Complete scores, all keyed in one direction.

    Returns
    -------
    MeanSquares

    See Also
    --------
    cronbach_alpha : Equals ``1 - error / persons``.

    Examples
    --------
    >>> from sklearn_itemimpute.psychometrics import mean_squares
    >>> mean_squares([[1, 2], [2, 2], [3, 5]])
             mean_square
    persons        3.500
    items          1.500
    error          0.500
    """
    scores, _ = complete_scores(X, "mean_squares", "imputations.map(mean_squares)")
    n_people, n_items = scores.shape
    person_mean = scores.mean(axis=1)
    item_mean = scores.mean(axis=0)
    residual = scores - person_mean[:, None] - item_mean + scores.mean()
    return MeanSquares(
        persons=float(n_items * person_mean.var(ddof=1)),
        items=float(n_people * item_mean.var(ddof=1)),
        error=float((residual**2).sum() / ((n_people - 1) * (n_items - 1))),
    )
