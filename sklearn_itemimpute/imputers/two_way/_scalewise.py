"""Methods that fit one small model per scale and covariate class."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import BoolArray, FloatArray, IntArray, warn
from sklearn_itemimpute.engine import RowGenerator, methods_that
from sklearn_itemimpute.imputers.base import BaseItemImputer
from sklearn_itemimpute.imputers.two_way._classes import CovariateClasses
from sklearn_itemimpute.table import ScoreMatrix, item_names, warn_of_reversed_items


@dataclass(frozen=True)
class Scale:
    """The items that one model reads, which of them it imputes, and their signed weights."""

    items: IntArray
    imputes: BoolArray
    weights: FloatArray
    name: object = "other items"

    @classmethod
    def unweighted(cls, items: IntArray) -> "Scale":
        """Return the scale that weights its items equally and imputes them all."""
        return cls(items, np.ones(len(items), dtype=bool), np.ones(len(items)))


class ScalewiseImputer(BaseItemImputer):
    """Run a method within each scale and covariate class.

    A method implements :meth:`_fit_scale` and :meth:`_impute_scale`, each of which sees one
    scale's items and one class's people.
    """

    @abstractmethod
    def _fit_scale(self, data: ScoreMatrix, scale: Scale, rng: np.random.Generator) -> Any:
        """Return the fitted model."""

    @abstractmethod
    def _impute_scale(self, model: Any, block: ScoreMatrix, rng: RowGenerator) -> list[FloatArray]:
        """Return, for each item, the scores for its ``block.missing_rows``."""

    def _fit_shared(self, data: ScoreMatrix) -> Any:
        self._classes = CovariateClasses.learn(data)
        scales = _codebook_scales(data)
        warn_of_mixed_ranges(data, [scale.items for scale in scales])
        warn_of_reversed_items(data, [scale.items for scale in scales])
        return scales

    def _fit(self, data: ScoreMatrix, shared: Any, rng: np.random.Generator) -> None:
        self._scales: list[Scale] = shared
        self._models = []
        members = dict(_members(self._classes.assign(data)))
        for scale in shared:
            everyone = data.select(scale.items)
            models = [self._fit_scale(everyone, scale, rng)]
            for number in range(1, len(self._classes) + 1):
                people = everyone.take(members.get(number, slice(0)))
                # A class that says nothing about an item falls back on the whole sample.
                informed = np.array_equal(people.answer_counts > 0, everyone.answer_counts > 0)
                models.append(self._fit_scale(people, scale, rng) if informed else models[0])
            self._models.append(models)

    def _impute(self, block: ScoreMatrix, rng: RowGenerator) -> list[FloatArray]:
        classes = self._classes.assign(block)
        members = list(_members(classes))
        imputed = [np.empty(len(rows)) for rows in block.missing_rows]
        for tag, (scale, models) in enumerate(zip(self._scales, self._models, strict=True)):
            part = block.select(scale.items)
            if not scale.imputes.all():
                part = replace(part, missing=part.missing & scale.imputes)
            for number, rows in members:
                people = part.take(rows)
                values = self._impute_scale(models[number], people, rng.within(people, tag))
                for column, item in zip(
                    np.flatnonzero(scale.imputes), scale.items[scale.imputes], strict=True
                ):
                    cells = (
                        rows if len(members) == 1 else classes[block.missing_rows[item]] == number
                    )
                    imputed[item][cells] = values[column]
        return imputed


def _members(classes: IntArray) -> Iterator[tuple[int, slice | IntArray]]:
    """Yield each class that occurs, with its rows."""
    present = np.flatnonzero(np.bincount(classes))
    for number in present:
        yield int(number), slice(None) if len(present) == 1 else np.flatnonzero(classes == number)


def _codebook_scales(data: ScoreMatrix) -> list[Scale]:
    """Fill each item from the smallest scale that holds it; items in no scale form one more."""
    unclaimed = np.ones(len(data.items), dtype=bool)
    scales = []
    # A scale of one item has no other items to learn from, so it claims last.
    sizes = {name: len(items) for name, items in data.scales.items()}
    for name in sorted(sizes, key=lambda name: (sizes[name] == 1, sizes[name])):
        items = np.sort(data.scales[name])
        if unclaimed[items].any():
            scales.append(replace(Scale.unweighted(items), imputes=unclaimed[items], name=name))
            unclaimed[items] = False
    if unclaimed.any():
        scales.append(Scale.unweighted(np.flatnonzero(unclaimed)))
    return scales


def warn_of_mixed_ranges(data: ScoreMatrix, scales: Iterable[IntArray]) -> None:
    """Name the items whose range is under half that of the widest item of their scale."""
    # A stray code widens its item too, but has had its own warning.
    spans = np.array(
        [(item.high - item.low) * (item.name not in data.suspects) for item in data.items]
    )
    narrow, widest = set(), set()
    for members in scales:
        found = members[(spans[members] > 0) & (2 * spans[members] < spans[members].max())]
        if len(found):
            narrow.update(found)
            widest.add(members[spans[members].argmax()])
    if narrow:
        warn(
            f"A scale mixes ranges: {item_names(data, narrow)} against the wider "
            f"{item_names(data, widest)}. This method averages a person's items as if they were "
            "alike. Put them in separate scales=, or use "
            f"{methods_that(lambda info: not info.within_scales)}."
        )
