"""Items and covariates as standardised numeric columns."""

from dataclasses import dataclass

import numpy as np

from sklearn_itemimpute._utils import FloatArray, IntArray
from sklearn_itemimpute.table import ScoreMatrix


@dataclass(frozen=True)
class Standardiser:
    """One column per ordered variable, and dummies for a nominal one; the items come first.

    A column that does not vary has ``sd`` 0, and is left out of the standardised matrix.
    """

    categories: list[FloatArray | None]
    centre: FloatArray
    sd: FloatArray

    @classmethod
    def learn(cls, data: ScoreMatrix) -> "Standardiser":
        """Learn the dummies, means and standard deviations."""
        categories: list[FloatArray | None] = []
        moments: list[tuple[float, float]] = []
        for variable, scores in zip(data.variables, data.columns, strict=True):
            known = scores[~np.isnan(scores)]
            if variable.kind == "nominal":
                labels, counts = np.unique(known, return_counts=True)
                proportions = counts[1:] / len(known)
                categories.append(labels[1:])
                moments += zip(proportions, np.sqrt(proportions * (1 - proportions)), strict=True)
            else:
                categories.append(None)
                varies = len(known) > 0 and known.min() < known.max()
                centre = known.mean() if len(known) else variable.levels.mean()
                moments.append((centre, known.std() if varies else 0.0))
        return cls(categories, *np.array(moments).T)

    @property
    def varying(self) -> IntArray:
        """The columns that vary."""
        return np.flatnonzero(self.sd > 0)

    @property
    def variable_of_column(self) -> IntArray:
        """The place in the score matrix of the variable of each column that varies."""
        widths = [1 if labels is None else len(labels) for labels in self.categories]
        return np.repeat(np.arange(len(widths)), widths)[self.varying]

    def transform(self, data: ScoreMatrix) -> FloatArray:
        """Return a row-major matrix of the columns that vary, with NaN for unknown values.

        Covariates that were added since are standard already, and come last as they are.
        """
        columns: list[FloatArray] = []
        for labels, scores in zip(self.categories, data.columns, strict=False):
            dummies = (
                (np.where(np.isnan(scores), np.nan, scores == x) for x in labels)
                if labels is not None
                else [scores]
            )
            columns.extend(dummies)
        varying = self.varying
        matrix = np.array([columns[each] for each in varying]).reshape(len(varying), len(data))
        matrix -= self.centre[varying, None]
        matrix /= self.sd[varying, None]
        added = data.columns[len(self.categories) :]
        return (np.vstack([matrix, *added]) if added else matrix).T.copy()

    def pad_constants(self, values: FloatArray) -> FloatArray:
        """Put a 0 for each column that does not vary, along the last axis."""
        if values.shape[-1] == len(self.sd):
            return values
        whole = np.zeros((*values.shape[:-1], len(self.sd)))
        whole[..., self.varying] = values
        return whole
