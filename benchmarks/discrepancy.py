"""The three discrepancies that van Ginkel, van der Ark and Sijtsma study."""

import numpy as np

from sklearn_itemimpute.psychometrics import (
    cronbach_alpha,
    mokken_scales,
    partition_distance,
    scalability,
)

# The column of the records, its heading, its scale and its digits.
MEASURES = [("alpha", "Alpha", 1000, 1), ("H", "H", 1000, 1), ("moves", "Items to move", 1, 2)]


class Discrepancy:
    """Completed minus original, averaged over the imputations and the scales."""

    def __init__(self, original, scales):
        self.scales = [list(items) for items in scales]
        self.original = self.coefficients(original)
        self.partition = mokken_scales(original[:, np.concatenate(self.scales)])

    def coefficients(self, table):
        parts = [table[:, items] for items in self.scales]
        return np.mean([[cronbach_alpha(part), scalability(part).H] for part in parts], axis=0)

    def measure(self, tables, partition):
        alpha, H = np.mean([self.coefficients(table) for table in tables], axis=0) - self.original
        return {"alpha": alpha, "H": H, "moves": partition_distance(partition, self.partition)}
