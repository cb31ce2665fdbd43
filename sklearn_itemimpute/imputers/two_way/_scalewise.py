"""Methods that fit one small model per scale and covariate class."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from sklearn_itemimpute._utils import BoolArray, Fill, FloatArray, IntArray, warn
from sklearn_itemimpute.engine import Model, PreparedMethod, RowGenerator, Seed, methods_that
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


class ScaleModel(Protocol):
    """The model of one scale's items, among one class's people."""

    def impute(self, block: ScoreMatrix, fill: Fill, rng: RowGenerator) -> list[FloatArray]:
        """Return, for each item, the scores for its ``block.missing_rows``."""


FitScale = Callable[[ScoreMatrix, Scale, np.random.Generator], ScaleModel]


@dataclass(frozen=True, eq=False)
class ScalewiseModel(Model):
    """For each scale, the ``models`` of everyone and then of each covariate class."""

    scales: Sequence[Scale]
    classes: CovariateClasses
    models: Sequence[Sequence[ScaleModel]]

    def impute(self, block: ScoreMatrix, fill: Fill, rng: RowGenerator) -> list[FloatArray]:
        """Return, for each item, the scores for its ``block.missing_rows``."""
        classes = self.classes.assign(block)
        members = list(_members(classes))
        imputed = [np.empty(len(rows)) for rows in block.missing_rows]
        for tag, (scale, models) in enumerate(zip(self.scales, self.models, strict=True)):
            part = block.select(scale.items)
            if not scale.imputes.all():
                part = replace(part, missing=part.missing & scale.imputes)
            for number, rows in members:
                people = part.take(rows)
                scores = models[number].impute(people, fill, rng.within(people, tag))
                for column in np.flatnonzero(scale.imputes):
                    item = scale.items[column]
                    if len(members) == 1:
                        imputed[item][:] = scores[column]
                    else:
                        is_member = classes[block.missing_rows[item]] == number
                        imputed[item][is_member] = scores[column]
        return imputed


@dataclass(frozen=True, eq=False)
class PreparedScales(PreparedMethod):
    """The scales and covariate classes, and the function that fits a model within them."""

    data: ScoreMatrix
    scales: Sequence[Scale]
    classes: CovariateClasses
    fit_scale: FitScale

    @classmethod
    def from_codebook(cls, data: ScoreMatrix, fit_scale: FitScale) -> Self:
        """Take the codebook's scales, and warn of those whose items cannot be averaged."""
        classes = CovariateClasses.learn(data)
        scales = _codebook_scales(data)
        warn_of_mixed_ranges(data, [scale.items for scale in scales])
        warn_of_reversed_items(data, [scale.items for scale in scales])
        return cls(data, scales, classes, fit_scale)

    def draw(self, seeds: Sequence[Seed]) -> list[Model]:
        """Return a model per seed."""
        return [self.fit(seed.rng) for seed in seeds]

    def with_data(self, data: ScoreMatrix) -> Self:
        """Return it with other people to fit the models on."""
        return replace(self, data=data)

    def fit(self, rng: np.random.Generator) -> ScalewiseModel:
        """Return one imputation's model."""
        return ScalewiseModel(self.scales, self.classes, self.fit_each_scale(rng))

    def fit_each_scale(self, rng: np.random.Generator) -> list[list[ScaleModel]]:
        """Return, for each scale, the models of everyone and then of each class."""
        members = dict(_members(self.classes.assign(self.data)))
        by_scale = []
        for scale in self.scales:
            everyone = self.data.select(scale.items)
            models = [self.fit_scale(everyone, scale, rng)]
            for number in range(1, len(self.classes) + 1):
                people = everyone.take(members.get(number, slice(0)))
                if np.array_equal(people.answer_counts > 0, everyone.answer_counts > 0):
                    models.append(self.fit_scale(people, scale, rng))
                else:  # A class that says nothing about an item falls back on the whole sample.
                    models.append(models[0])
            by_scale.append(models)
        return by_scale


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
        [0.0 if item.name in data.suspects else item.high - item.low for item in data.items]
    )
    narrow: set[int] = set()
    widest: set[int] = set()
    for members in scales:
        is_narrow = (spans[members] > 0) & (2 * spans[members] < spans[members].max())
        if is_narrow.any():
            narrow.update(members[is_narrow])
            widest.add(members[spans[members].argmax()])
    if narrow:
        warn(
            f"A scale mixes ranges: {item_names(data, narrow)} against the wider "
            f"{item_names(data, widest)}. This method averages a person's items as if they were "
            "alike. Put them in separate scales=, or use "
            f"{methods_that(lambda info: not info.within_scales)}."
        )
