"""The values that the declared analyses' names have in a table, before anything is imputed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sklearn_itemimpute._utils import FloatArray
from sklearn_itemimpute.codebook import Formula
from sklearn_itemimpute.design import (
    Answer,
    ColumnAnswers,
    ColumnMeaning,
    People,
    Scoring,
    StudyEncoder,
)
from sklearn_itemimpute.formula import Regressors, Source, Values, find_sources
from sklearn_itemimpute.table import Design


@dataclass(frozen=True, eq=False)
class ObservedNames:
    """Every name that an analysis can use: its source, and its values in the table's rows.

    ``wave_order`` is the codebook's, if it lists the waves.
    """

    sources: dict[str, Source]
    values: Values
    wave_order: Sequence[Answer]

    @classmethod
    def read(cls, encoder: StudyEncoder, people: People) -> "ObservedNames":
        """Read the formulas' names, and all scales, totals, items and covariates."""
        names = []
        for formula in encoder.layout.analyses:
            names.extend(formula.names)
        sources = find_sources(encoder, names)
        rules = {str(column.name): column for column in encoder.layout.described.values()}
        for name in names:
            if sources[name].kind != "column":
                continue
            column = _design_column(people.design, name)
            if column is not None and ColumnMeaning(rules.get(name)).are_labels(column.answers):
                # Which label is the reference does not change a likelihood, so any order will do.
                sources[name] = replace(sources[name], labels=column.answers)
        values = {name: observed_values(source, people) for name, source in sources.items()}
        wave = people.design.wave
        wave_rules = rules.get(str(wave.names[0])) if wave else None
        return cls(sources, values, ColumnMeaning(wave_rules).order)

    def regressors(self, formula: Formula) -> Regressors:
        """Return a formula's regressors, and refuse values that it cannot take."""
        return Regressors.learn(formula, self.values, self.labels, self.sources)

    @property
    def labels(self) -> dict[str, Sequence[Answer]]:
        """The labels of the categorical names."""
        sources = self.sources.values()
        return {source.name: source.labels for source in sources if source.labels is not None}


def observed_values(source: Source, people: People) -> FloatArray:
    """Return a name's values in the table's rows. A scale is scored from the answers it has."""
    table = people.table
    if source.has_items:
        prorated = replace(source, scoring=Scoring(source.scoring.statistic, min_answered=1))
        return prorated.from_scores(table.scores[:, source.items])
    if source.covariate is not None:
        return source.from_scores(table.covariate_scores[:, [source.covariate]])
    column = _design_column(people.design, source.name)
    if column is not None:
        return column.numbers() if source.labels is None else column.positions_among(source.labels)
    # A formula's name is an item, a score, a covariate or a design column: the codebook refuses
    # any other. The one design column that is not found above is the sampling weight, so the name
    # must be that. New rows need not have it.
    if people.design.weight is None:
        return np.full(len(table), np.nan)
    return people.design.weight


def _design_column(design: Design, name: str) -> ColumnAnswers | None:
    """Return the design column of this name, unless it is the weight."""
    for keys in (design.by, design.wave, design.stratum, design.cluster, design.person):
        if keys is None:
            continue
        names = list(map(str, keys.names))
        if name not in names:
            continue
        # A key combines several columns, so different keys may have the same cell in this one.
        cells = [label[names.index(name)] for label in keys.labels]
        answers = list(dict.fromkeys(cells))
        position_of = {answer: position for position, answer in enumerate(answers)}
        position_by_key = np.array([position_of[cell] for cell in cells])
        return ColumnAnswers(answers, position_by_key[keys.codes])
    return None
