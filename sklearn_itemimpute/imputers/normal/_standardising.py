"""Items and covariates as standardised numeric columns."""

from dataclasses import dataclass

import numpy as np

from sklearn_itemimpute._utils import FloatArray, IntArray
from sklearn_itemimpute.table import ScoreMatrix


@dataclass(frozen=True)
class Standardiser:
    """One column per ordered variable, and dummies for a nominal one; the items come first.

    A column that does not vary has ``sd`` 0, and is left out of the standardised matrix.
    ``categories`` has, for each variable, the labels that have a dummy, or None if it is ordered.
    """

    categories: list[FloatArray | None]
    centre: FloatArray
    sd: FloatArray

    @classmethod
    def learn(cls, data: ScoreMatrix) -> "Standardiser":
        """Learn the dummies, means and standard deviations."""
        categories: list[FloatArray | None] = []
        centres: list[float] = []
        sds: list[float] = []
        for variable, scores in zip(data.variables, data.columns, strict=True):
            observed = scores[~np.isnan(scores)]
            if variable.kind == "nominal":
                # The first label is the reference, and gets no dummy.
                labels, counts = np.unique(observed, return_counts=True)
                proportions = counts[1:] / len(observed)
                categories.append(labels[1:])
                centres.extend(proportions)
                sds.extend(np.sqrt(proportions * (1 - proportions)))
            elif len(observed) == 0:
                categories.append(None)
                centres.append(variable.levels.mean())
                sds.append(0.0)
            else:
                varies = observed.min() < observed.max()
                categories.append(None)
                centres.append(observed.mean())
                sds.append(observed.std() if varies else 0.0)
        return cls(categories, centre=np.array(centres), sd=np.array(sds))

    @property
    def varying(self) -> IntArray:
        """The columns that vary."""
        return np.flatnonzero(self.sd > 0)

    @property
    def variable_of_column(self) -> IntArray:
        """The position in the score matrix of the variable of each column that varies."""
        widths = [1 if labels is None else len(labels) for labels in self.categories]
        return np.repeat(np.arange(len(widths)), widths)[self.varying]

    def transform(self, data: ScoreMatrix) -> FloatArray:
        """Return a row-major matrix of the columns that vary, with NaN for unknown values.

        Covariates that were added since are standard already, and come last as they are.
        """
        columns: list[FloatArray] = []
        for labels, scores in zip(self.categories, data.columns, strict=False):
            if labels is None:
                columns.append(scores)
            else:
                is_unknown = np.isnan(scores)
                columns += [np.where(is_unknown, np.nan, scores == label) for label in labels]
        varying = self.varying
        by_column = np.array([columns[column] for column in varying])
        # If no column varies, the array does not have this shape yet.
        by_column = by_column.reshape(len(varying), len(data))
        by_column -= self.centre[varying, None]
        by_column /= self.sd[varying, None]
        added = data.columns[len(self.categories) :]
        if added:
            by_column = np.vstack([by_column, *added])
        return by_column.T.copy()

    def pad_constants(self, values: FloatArray) -> FloatArray:
        """Put a 0 for each column that does not vary, along the last axis."""
        if values.shape[-1] == len(self.sd):
            return values
        padded = np.zeros((*values.shape[:-1], len(self.sd)))
        padded[..., self.varying] = values
        return padded
