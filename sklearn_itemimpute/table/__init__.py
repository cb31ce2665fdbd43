"""The codebook, and the trip from a user's table to a score matrix and back."""

from sklearn_itemimpute.table._codebook import Codebook

__all__ = ["Codebook"]
