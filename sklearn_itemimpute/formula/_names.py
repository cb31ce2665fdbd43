"""What each name in a formula means, for the imputer and for the pooled analyses alike."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from sklearn_itemimpute._utils import BoolArray, FloatArray, IntArray, is_number
from sklearn_itemimpute.codebook import Factor, Formula
from sklearn_itemimpute.design import Answer, ColumnMeaning, Scoring, StudyEncoder
from sklearn_itemimpute.table import Coding, Variable


@dataclass(frozen=True, eq=False)
class Source:
    """Where the values of a name come from.

    Attributes
    ----------
    kind : {"scale", "total", "item", "covariate", "column"}
        A "column" is any that the encoder does not score. It is read from the table.
    items : ndarray
        The positions of the items that it is computed from, if any.
    scoring : Scoring
        How the items of a scale or a total are combined.
    covariate : int or None
        Its position among the covariates.
    variable : Variable or None
        The scores of an item or a covariate.
    labels : list or None
        If it is categorical, its labels. Its values are then positions among them.
    numbers : ndarray or None
        For a numeric covariate that the encoder holds as labels, the number of each level.
    ordered_labels : dict
        For an item whose answers are ordered text, the label of each score.
    """

    name: str
    kind: Literal["scale", "total", "item", "covariate", "column"]
    items: IntArray = field(default_factory=lambda: np.arange(0))
    scoring: Scoring = field(default_factory=Scoring)
    covariate: int | None = None
    variable: Variable | None = None
    labels: Sequence[Answer] | None = None
    numbers: FloatArray | None = None
    ordered_labels: Mapping[float, Answer] = field(default_factory=dict)

    @property
    def has_items(self) -> bool:
        """Whether it is an item or is computed from items, so that imputing can change it."""
        return len(self.items) > 0

    def overlaps(self, other: "Source") -> bool:
        """Say whether the two are the same name, or share an item."""
        return self.name == other.name or bool(np.isin(self.items, other.items).any())

    def from_scores(self, scores: FloatArray, missing: BoolArray | None = None) -> FloatArray:
        """Return the values, from the scores of its items or its covariate along the last axis.

        The scores of reversed items arrive reverse-scored, as a scale needs them. An item named
        alone means the answer as it was given, so it is reversed once more, which undoes that.
        """
        if self.variable is None:
            return self.scoring.score(scores, missing)
        values = scores[..., 0]
        if self.variable.is_reversed:
            values = self.variable.reverse_score(values)
        if self.numbers is not None:
            return np.interp(values, self.variable.levels, self.numbers)
        if self.labels is not None:
            positions = np.searchsorted(self.variable.levels, values)
            return np.where(np.isnan(values), np.nan, positions)
        return values


def find_sources(
    encoder: StudyEncoder,
    names: Iterable[str],
    added: Collection[str] = (),
    statistic: str = "mean",
) -> dict[str, Source]:
    """Return the sources of these names, and then those of all else that the encoder scores.

    A scale gives its ``statistic``. It goes before a column of the same name, unless that column is
    a total, or is among those ``added`` after imputing.
    """
    sources = {name: Source(name, "column") for name in names}
    for position, coding in enumerate(encoder.items):
        sources[str(coding.rules.name)] = _item_source(coding, position)
    for position, coding in enumerate(encoder.covariates):
        sources[str(coding.rules.name)] = _covariate_source(coding, position)
    scoring = Scoring(statistic, encoder.layout.min_answered, from_codebook=True)
    for scale, items in encoder.scales.items():
        name = str(scale)
        if name not in added:
            sources[name] = Source(name, "scale", items=items, scoring=scoring)
    # A completed table holds its totals as columns. Only an imputer's encoder computes them.
    for rules, _, _ in encoder.layout.derived:
        name = str(rules.name)
        sources[name] = Source(name, "column")
    for total in encoder.totals:
        name = str(total.rules.name)
        sources[name] = Source(name, "total", items=total.items, scoring=total.scoring)
    return sources


def _item_source(coding: Coding, position: int) -> Source:
    """Return an item's source. Ordered labels give their scores, as they do in a scale."""
    is_nominal = coding.variable.kind == "nominal"
    ordered_labels = {}
    if coding.labels and not is_nominal and not all(map(is_number, coding.labels)):
        ordered_labels = dict(zip(coding.variable.levels.tolist(), coding.labels, strict=True))
    return Source(
        str(coding.rules.name),
        "item",
        items=np.array([position], dtype=np.intp),
        variable=coding.keyed_variable,
        labels=coding.labels if is_nominal else None,
        ordered_labels=ordered_labels,
    )


def _covariate_source(coding: Coding, position: int) -> Source:
    """Return a covariate's source, which holds labels wherever its column in a table would."""
    labels = coding.labels
    numbers = None
    if labels is not None:
        meaning = ColumnMeaning(coding.rules, dtype_categories=labels)
        if not meaning.are_labels(labels):
            numbers = np.array(labels, dtype=float)
            labels = None
    return Source(
        str(coding.rules.name),
        "covariate",
        covariate=position,
        variable=coding.variable,
        labels=labels,
        numbers=numbers,
    )


def with_label_contrasts(formula: Formula, sources: Mapping[str, Source]) -> Formula:
    """Mark the predictors whose ordered labels get a contrast each, as other text does.

    Two labels have one contrast, which is their scores' slope. A curve needs the scores. ``C(x)``
    is categorical already, and is by its labels only if its reference is given.
    """
    curved = {factor.variable for factor in formula.predictors if factor.is_curve}
    references = dict(formula.references)

    def marked(factor: Factor) -> Factor:
        n_labels = len(sources[factor.name].ordered_labels)
        if factor.is_categorical:
            is_by_label = n_labels > 0 and factor.variable in references
        else:
            is_by_label = n_labels > 2 and factor.variable not in curved
        return replace(factor, has_ordered_labels=is_by_label)

    return formula.with_predictors(marked)


def survival_names(formula: Formula) -> list[str]:
    """Return the names of the time and the event in ``Surv()``; none for another model."""
    if formula.event is None:
        return []
    return [formula.outcome.name, formula.event.name]
