"""How a person's items become a scale's score."""

from dataclasses import dataclass

import numpy as np

from sklearn_itemimpute._utils import BoolArray, FloatArray, IntArray, check_choice
from sklearn_itemimpute.codebook import Codebook, check_min_answered


@dataclass(frozen=True)
class Scoring:
    """The mean or the sum, and how many items it takes to prorate the rest."""

    statistic: str = "mean"
    min_answered: int | float | None = None
    # A codebook counts over the whole questionnaire, so it is capped at the items that apply.
    from_codebook: bool = False

    @classmethod
    def from_options(
        cls, statistic: str, min_answered: int | float | None, book: Codebook
    ) -> "Scoring":
        """Check the user's arguments."""
        check_choice("statistic", statistic, ("mean", "sum"))
        if min_answered is None:
            return cls(statistic, book.min_answered, from_codebook=True)
        return cls(statistic, check_min_answered("min_answered", min_answered))

    @property
    def prorates(self) -> bool:
        """Whether a sum of some of the items may stand for that of all."""
        return self.statistic == "sum" and self.min_answered is not None

    def score(self, scores: FloatArray, missing: BoolArray | None = None) -> FloatArray:
        """Return each person's score, or NaN, from the items along the last axis.

        A NaN outside ``missing`` means not applicable.
        """
        n_items = scores.shape[-1]
        total = scores.sum(axis=-1)
        n_answered = np.full(total.shape, n_items)
        if np.isnan(total).any():
            total = np.nansum(scores, axis=-1)
            n_answered = np.count_nonzero(~np.isnan(scores), axis=-1)
        n_applying = n_answered if missing is None else n_answered + missing.sum(axis=-1)
        n_needed = np.clip(self._n_needed(n_items, n_applying), 1, n_items)
        divisor = np.where(n_answered >= n_needed, n_answered, np.nan)
        if self.statistic == "mean":
            return total / divisor
        return total * (n_items / divisor)

    def _n_needed(self, n_items: int, n_applying: IntArray) -> FloatArray | int:
        if self.min_answered is None:
            return 1 if self.statistic == "mean" else n_items
        if isinstance(self.min_answered, float):
            return self.min_answered * n_applying - 1e-9
        if self.from_codebook:
            return np.minimum(self.min_answered, n_applying)
        return self.min_answered
