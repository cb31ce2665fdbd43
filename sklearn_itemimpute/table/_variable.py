"""What a method knows about one column of a score matrix."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Literal

import numpy as np

from sklearn_itemimpute._utils import FloatArray, IntArray
from sklearn_itemimpute.codebook import MAX_LIKERT_CATEGORIES


@dataclass(frozen=True, eq=False)
class Variable:
    """The scores that an item or covariate can take.

    Attributes
    ----------
    name : hashable
        For messages only.
    kind : {"ordinal", "nominal", "whole", "continuous"}
        A "whole" variable takes any integer of a range too wide to tabulate.
    levels : ndarray
        The scores in increasing order. For the last two kinds, the lowest and the highest.
    has_mean : bool
        Whether a value between two levels can be written back.
    is_reversed : bool
        Whether the scores are the reverse of the user's coding.
    is_routed : bool
        Whether it is a follow-up item, which applies only after some answers to a filter question.
    bounds : (low, high) or None
        The codebook's. A method can ignore them: a value beyond them is drawn again.
    low, high : float
        The lowest and the highest score.

    See Also
    --------
    ScoreMatrix : Holds one for each item and covariate.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_itemimpute.imputers import Variable
    >>> item = Variable("q1", "ordinal", np.arange(1.0, 6.0))
    >>> item.nearest_answer(np.array([0.2, 3.6]))
    array([1., 4.])
    """

    name: Hashable
    kind: Literal["ordinal", "nominal", "whole", "continuous"]
    levels: FloatArray
    has_mean: bool = True
    is_reversed: bool = False
    is_routed: bool = False
    bounds: tuple[float, float] | None = None
    # Which wave of a long table the column stands for, and whether it is a function of time.
    wave: int = 0
    is_trend: bool = False
    # Its index among the long table's variables, which its columns in the other waves share.
    source: int | None = None
    low: float = field(init=False, repr=False)
    high: float = field(init=False, repr=False)
    has_unit_steps: bool = field(init=False)
    has_whole_levels: bool = field(init=False, repr=False)

    def __post_init__(self) -> None:
        levels = self.levels.tolist()
        vars(self).update(
            low=float(levels[0]),
            high=float(levels[-1]),
            has_unit_steps=all(upper - lower == 1 for lower, upper in pairwise(levels)),
            has_whole_levels=all(float(level).is_integer() for level in levels),
        )

    @property
    def has_consecutive_integers(self) -> bool:
        """Whether ``levels`` is every integer from ``low`` to ``high``."""
        return self.has_unit_steps and self.low.is_integer()

    @property
    def is_categorical(self) -> bool:
        """Whether ``levels`` lists every possible score."""
        return self.kind in ("ordinal", "nominal")

    @property
    def is_likert(self) -> bool:
        """Whether it has only a few ordered categories."""
        return self.kind == "ordinal" and len(self.levels) <= MAX_LIKERT_CATEGORIES

    @property
    def has_few_categories(self) -> bool:
        """Whether it is a Likert item, or nominal."""
        return self.is_likert or self.kind == "nominal"

    @property
    def cuts(self) -> FloatArray:
        """The points halfway between neighbouring levels."""
        return (self.levels[:-1] + self.levels[1:]) / 2

    def nearest_level(self, scores: FloatArray) -> IntArray:
        """Return the index of the level nearest to each score."""
        if self.has_unit_steps:
            shifted = scores - (self.low - 0.5)
            return shifted.clip(0, len(self.levels) - 1).astype(np.intp)
        return np.searchsorted(self.cuts, scores, side="right")

    def nearest_answer(self, scores: FloatArray) -> FloatArray:
        """Round and clip scores to valid answers."""
        if self.kind == "continuous":
            return scores
        if self.kind == "whole" or self.has_consecutive_integers:
            return self.clip(np.floor(scores + 0.5))
        return self.levels[self.nearest_level(scores)]

    def clip(self, scores: FloatArray) -> FloatArray:
        """Keep scores within the range, unless the variable is continuous."""
        return scores if self.kind == "continuous" else scores.clip(self.low, self.high)

    def reverse_score(self, scores: FloatArray) -> FloatArray:
        """Mirror scores about the middle of the range."""
        return (self.low + self.high) - scores

    def reversed(self) -> "Variable":
        """Return the variable keyed the other way."""
        bounds = None
        if self.bounds:
            high, low = self.reverse_score(np.array(self.bounds))
            bounds = (low, high)
        levels = self.reverse_score(self.levels)[::-1].copy()
        return replace(self, levels=levels, is_reversed=not self.is_reversed, bounds=bounds)


def to_user_keying(items: Sequence[Variable], keyed: FloatArray) -> FloatArray:
    """Return scores, with the items along the last axis, in the user's keying."""
    columns = [
        item.reverse_score(scores) if item.is_reversed else scores
        for item, scores in zip(items, keyed.T, strict=True)
    ]
    return np.array(columns).T


def nearest_choice(values: FloatArray, choices: FloatArray) -> FloatArray:
    """Return, for each value, the nearest of the choices."""
    distances = np.abs(values[:, None] - choices)
    return choices[distances.argmin(axis=1)]
