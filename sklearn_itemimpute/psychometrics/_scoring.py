"""How a person's items become a scale's score."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import BoolArray, FloatArray, check_choice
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

    def score(self, scores: FloatArray, missing: BoolArray | None = None) -> FloatArray:
        """Return each person's score, or NaN. A NaN outside ``missing`` means not applicable."""
        n_items, count = scores.shape[1], np.count_nonzero(~np.isnan(scores), axis=1)
        n_applying = count if missing is None else count + missing.sum(axis=1)
        needed: Any = self.min_answered
        if needed is None:
            needed = 1 if self.statistic == "mean" else n_items
        elif isinstance(needed, float):
            needed = needed * n_applying - 1e-9
        elif self.from_codebook:
            needed = np.minimum(needed, n_applying)
        divisor = np.where(count >= np.clip(needed, 1, n_items), count, np.nan)
        total = np.nansum(scores, axis=1)
        return total / divisor if self.statistic == "mean" else total * (n_items / divisor)
