"""Items on which no model can learn: those that nobody answered, and constant ones."""

from dataclasses import dataclass

import numpy as np

from sklearn_itemimpute._utils import Fill, FloatArray, evenly_spaced_rows, listing, warn
from sklearn_itemimpute.engine._answers import effective_fill
from sklearn_itemimpute.engine._generator import cell_uniforms
from sklearn_itemimpute.table import ScoreMatrix, Variable

# Limits the time: the answers of this many people are enough for a distribution.
_MAX_DONORS = 2000


@dataclass(frozen=True)
class FixedDistribution:
    """The same distribution of scores for every person."""

    item: Variable
    scores: FloatArray
    probabilities: FloatArray

    def fill(self, count: int, fill: Fill, rng: np.random.Generator) -> FloatArray:
        """Return scores for so many cells."""
        fill = effective_fill(self.item, fill)
        if fill == "draw":
            cuts = self.probabilities.cumsum()[:-1]
            return self.scores[np.searchsorted(cuts, cell_uniforms(rng, self.item, count))]
        if fill == "mean" or self.item.kind == "continuous":
            return np.full(count, self.scores @ self.probabilities)
        return np.full(count, self.scores[self.probabilities.argmax()])


def fixed_distributions(data: ScoreMatrix, *, constants: bool) -> dict[int, FixedDistribution]:
    """Return what to fill such items with, and warn of those that nobody answered."""
    fixed = {}
    if constants:
        for index, scores in enumerate(data.scores.T):
            # The first rows settle it for nearly every item.
            if data.answer_counts[index] > 1 and not (_varies(scores[:1000]) or _varies(scores)):
                only_score = np.fmin.reduce(scores, keepdims=True)
                fixed[index] = FixedDistribution(data.items[index], only_score, np.ones(1))
    empty = np.flatnonzero(data.answer_counts == 0).tolist()
    if len(empty) == len(data.items) and constants:
        raise ValueError(
            "No item has any answer, so there is nothing to learn from. "
            "Check the codebook's items= and missing=."
        )
    for index in empty:
        fixed[index] = _from_other_items(data, index)
    if named := [data.items[index].name for index in empty if data.missing[:, index].any()]:
        warn(
            f"Nobody answered item {listing(named)}, so its imputed values come from other items "
            "and hold no information about it. Leave it out with Codebook(items=...)."
        )
    return fixed


def _varies(scores: FloatArray) -> bool:
    return bool(np.fmin.reduce(scores) < np.fmax.reduce(scores))


def _from_other_items(data: ScoreMatrix, index: int) -> FixedDistribution:
    item = data.items[index]
    alike = [
        other
        for other in np.flatnonzero(data.answer_counts)
        if (data.items[other].kind == "nominal") == (item.kind == "nominal")
    ]
    mates = {mate for members in data.scales.values() if index in members for mate in members}
    donors = [other for other in alike if other in mates] or alike
    answers = data.scores[evenly_spaced_rows(len(data), _MAX_DONORS)][:, donors].ravel()
    answers = answers[(answers >= item.low) & (answers <= item.high)]
    possible = item.nearest_answer(answers) if len(answers) else item.levels
    scores, counts = np.unique(possible, return_counts=True)
    return FixedDistribution(item, scores, counts / counts.sum())
