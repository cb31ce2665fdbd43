"""The keyed scores of each completed table."""

from collections.abc import Iterator

import numpy as np

from sklearn_itemimpute._utils.messages import listing
from sklearn_itemimpute._utils.typing import FloatArray
from sklearn_itemimpute.inference._arguments import require_imputations
from sklearn_itemimpute.multiple import Imputations
from sklearn_itemimpute.psychometrics._complete import require_complete
from sklearn_itemimpute.psychometrics._scale_scorer import learn_scales


class CompletedScores:
    """The scales' items in each imputation, with NaN in not-applicable cells.

    Ranges and keys are learnt once, from the observed answers, so all imputations share them.
    """

    def __init__(self, imputations: Imputations, function: str) -> None:
        require_imputations(imputations, function)
        self._imputations = imputations
        self._function = function
        self.encoder, _ = learn_scales(imputations._table, imputations.codebook, function)
        self.names = [coding.rules.name for coding in self.encoder.items]
        self.scales = self.encoder.scales

    def __iter__(self) -> Iterator[FloatArray]:
        for table in self._imputations:
            data = self.encoder.encode(table)
            remedy = "Give from_long the codebook that the imputations were made with."
            require_complete(data, self._function, remedy)
            yield data.scores

    def by_scale(self) -> Iterator[list[FloatArray]]:
        """Yield, per imputation, each scale's scores for the people to whom all of it applies."""
        if single := [name for name, items in self.scales.items() if len(items) < 2]:
            raise ValueError(
                f"{self._function} needs at least 2 items per scale, but scale {listing(single)} "
                "has one. Drop it from scales=; its item can stay in items=."
            )
        for scores in self:
            yield [
                self.applicable(scores[:, items], f"scale {name!r}")
                for name, items in self.scales.items()
            ]

    def applicable(self, scores: FloatArray, what: str) -> FloatArray:
        """Drop the people with a not-applicable cell."""
        kept = scores[~np.isnan(scores).any(axis=1)]
        if len(kept) < 3:
            raise ValueError(
                f"{self._function} needs at least 3 people to whom every item of {what} applies; "
                f"there are {len(kept)}. Group items that apply to the same people in scales=."
            )
        return kept
