"""A codebook worked out from a table."""

from sklearn_itemimpute.guessing._findings import Decision
from sklearn_itemimpute.guessing._guess import complete_codebook, guess_codebook, guess_for
from sklearn_itemimpute.guessing._result import Guess

__all__ = ["Decision", "Guess", "complete_codebook", "guess_codebook", "guess_for"]
