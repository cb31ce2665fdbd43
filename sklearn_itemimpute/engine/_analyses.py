"""The codebook's analyses: which of them a linear model would flatten, and how to read their rows.

``_completions.py`` uses them to choose among a person's completions.
"""

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

import numpy as np

from sklearn_itemimpute._utils import FloatArray, IntArray, is_number
from sklearn_itemimpute.codebook import UNNAMED_SCALE, Factor, Formula, Term, distinct_terms
from sklearn_itemimpute.design import Design, People, Scoring, StudyEncoder, never_varies
from sklearn_itemimpute.formula import (
    Cases,
    Cox,
    Linear,
    Logistic,
    Mixed,
    NormalSurvival,
    Regression,
    Regressors,
    Values,
    previous_rows,
    wave_times,
    whitener,
)
from sklearn_itemimpute.table import Keys, Variable

# Another column joins a regression if it correlates this much with the residuals, and so explains
# 1% of them. Each one needs this many rows.
_AUXILIARY_CORRELATION, _ROWS_PER_AUXILIARY = 0.1, 20
# An outcome, such as a total, follows from the earlier ones if its partial R² on them is this high.
_DETERMINED = 0.98


@dataclass(frozen=True, eq=False)
class Source:
    """Where a name's values come from: some items, a covariate, or else a design column."""

    name: str
    items: IntArray = field(default_factory=lambda: np.arange(0))
    covariate: int | None = None
    variable: Variable | None = None
    labels: Sequence[Any] | None = None
    scoring: Scoring = field(default_factory=Scoring)

    def from_scores(self, scores: FloatArray) -> FloatArray:
        """Return the values, from the scores of its items or its covariate along the last axis."""
        if self.variable is None:
            return self.scoring.score(scores)
        values = scores[..., 0]
        values = self.variable.reverse_score(values) if self.variable.is_reversed else values
        if self.labels is None:
            return values
        return np.where(np.isnan(values), np.nan, np.searchsorted(self.variable.levels, values))

    def from_table(self, people: People) -> FloatArray:
        """Return the values in the table's rows. A scale's score is that of its answers so far."""
        if len(self.items):
            prorated = replace(self, scoring=Scoring(self.scoring.statistic, min_answered=1))
            return prorated.from_scores(people.table.scores[:, self.items])
        if self.covariate is not None:
            return self.from_scores(people.table.covariate_scores[:, [self.covariate]])
        if (found := _design_column(people.design, self.name)) is None:
            weight = people.design.weight
            return np.full(len(people.table), np.nan) if weight is None else weight
        place = {label: number for number, label in enumerate(self.labels or ())}
        cells = [place.get(x, np.nan) for x in found[0]] if place else found[0]
        return np.array(cells, dtype=float)[found[1]]


class Rows(NamedTuple):
    """What no completion changes in some rows of the table."""

    previous: IntArray | None
    weights: FloatArray
    groups: IntArray
    counts: FloatArray


@dataclass(frozen=True, eq=False)
class AnalysisModel:
    """A declared analysis, as a regression whose likelihood weighs the completions.

    Attributes
    ----------
    text : str
        The declared formula, for messages. It is empty if the regression only supports one.
    auxiliary : tuple of terms
        Further predictors, which the imputation model uses too. A blank one counts as average.
    centres, whiteners : pairs of ndarray
        For the fixed and the random design: the columns' means, and the map that whitens them.
    outcome_scale : (mean, standard deviation)
    clusters : list
        The labels of the clusters with effects of their own; none if the groups are the people.
    waves : ndarray or None
        The waves' times, if the formula has a lag.
    is_personal : bool
        Whether the outcome holds for all of a person's rows. Only the first of them then counts.
    events_at_time : tuple of Factor
        If this is the last Cox model of its time, the events of all such models. The imputer
        relates that time to the predictors only once, however many risks compete for it.
    """

    text: str
    regressors: Regressors
    auxiliary: tuple[Term, ...]
    sources: dict[str, Source]
    centres: Sequence[FloatArray]
    whiteners: Sequence[FloatArray]
    outcome_scale: tuple[float, float]
    clusters: list[tuple[Any, ...]]
    waves: FloatArray | None
    is_personal: bool
    events_at_time: tuple[Factor, ...]

    @property
    def formula(self) -> Formula:
        """The analysis, with any others that have its outcome."""
        return self.regressors.formula

    @property
    def items(self) -> IntArray:
        """The items that the formula itself names."""
        names = self.formula.names[2 * bool(self.formula.event) :]
        return np.unique(np.concatenate([self.sources[name].items for name in names]))

    @property
    def regression(self) -> Regression:
        """Its kind of regression, not yet fitted."""
        if self.formula.event or self.regressors.is_logistic:
            return Cox() if self.formula.event else Logistic()
        return Mixed(len(self.clusters)) if self.formula.random_terms else Linear()

    @property
    def imputers_regression(self) -> Regression:
        """The kind of regression by which the imputer relates the outcome to the predictors."""
        return NormalSurvival() if self.formula.event else self.regression

    def rows(self, people: People) -> Rows:
        """Describe all the rows of a table."""
        design, n_rows = people.design, len(people.table)
        groups, counts = people.units, np.ones(n_rows)
        if self.clusters and design.cluster:
            groups = design.cluster.among(self.clusters)
            groups = np.where(groups < len(self.clusters), groups, -1)
        if self.is_personal:
            counts[people.in_order[1:]] = np.diff(people.units[people.in_order]) != 0
        weights = people.table.weights if design.weight is None else design.weight
        previous = None if self.waves is None else previous_rows(design, self.waves)
        return Rows(previous, np.ones(n_rows) if weights is None else weights, groups, counts)

    def cases(self, values: Values, rows: Rows) -> Cases:
        """Return the regression's rows, from values with a leading axis of completions."""
        formula, matrix = self.formula, self.regressors.matrix
        design = matrix(formula.terms + self.auxiliary, values, rows.previous)
        added = slice(self.regressors.width(formula.terms), None)
        np.copyto(design[..., added], self.centres[0][added], where=np.isnan(design[..., added]))
        design -= self.centres[0] * bool(formula.event)
        design = design @ self.whiteners[0]
        random = matrix(formula.random_terms, values, rows.previous) @ self.whiteners[1]
        outcome = self.regressors.response(formula.outcome, values)
        outcome = (outcome - self.outcome_scale[0]) / self.outcome_scale[1]
        event = self.regressors.response(formula.event, values) if formula.event else rows.counts
        is_known = ~np.isnan(design[..., 0] + random.sum(axis=-1) + outcome + event)
        is_known &= rows.counts > 0
        design[~is_known], random[~is_known] = 0.0, 0.0
        outcome, event = (np.where(is_known, each, 0.0) for each in (outcome, event))
        events = np.zeros((*is_known.shape, len(self.events_at_time)))
        for number, factor in enumerate(self.events_at_time):
            events[..., number] = np.nan_to_num(self.regressors.response(factor, values))
        known = 1.0 * is_known
        return Cases(design, random, outcome, known, event, events, rows.weights, rows.groups)


def plan_analyses(
    encoder: StudyEncoder, people: People, skewed_items: Collection[int]
) -> list[AnalysisModel]:
    """Return the models of the analyses that need them, each after those of its predictors."""
    sources, formulas = _sources(encoder, people.design), []
    labels = {name: x.labels for name, x in sources.items() if x.labels is not None}
    separate = [*(people.design.by.names if people.design.by else ())]
    separate += (
        people.design.wave.names if people.design.wave and people.columns is not None else []
    )
    if people.columns is not None:
        skewed_items = np.flatnonzero(np.isin(people.columns[0], list(skewed_items)).any(axis=0))
    for formula in encoder.layout.analyses:
        for name in formula.names[: 2 * bool(formula.event)]:
            _require_observed(sources[name], people)
        values = {name: sources[name].from_table(people) for name in formula.names}
        regressors = Regressors.learn(formula, values, labels)
        if any(factor.lag for factor in formula.predictors):
            wave_times(people.design, formula)
        items = {item for name in formula.names for item in sources[name].items}
        is_linear = formula.is_linear(list(map(str, separate))) and items.isdisjoint(skewed_items)
        for factor, levels in regressors.levels.items():
            variable = sources[factor.name].variable
            is_ordered = variable.kind != "nominal" if variable else len(sources[factor.name].items)
            is_linear &= not (is_ordered and len(levels) > 2)
        if items and not is_linear:
            formulas.append(formula)
    declared = _models(formulas, sources, people)
    n_declared = len(formulas)
    observed = {name: source.from_table(people) for name, source in sources.items()}
    for model in declared:
        for formula in _supporting_formulas(model, observed, people, list(map(str, separate))):
            with suppress(ValueError):  # It would close a cycle with another analysis.
                _in_order([*formulas, formula], sources)
                formulas.append(formula)
    if len(formulas) == n_declared:
        return declared
    texts = {(model.formula.outcome, model.formula.event): model.text for model in declared}
    return [
        replace(model, text=texts.get((model.formula.outcome, model.formula.event), ""))
        for model in _models(formulas, sources, people)
    ]


def _models(
    formulas: Sequence[Formula], sources: dict[str, Source], people: People
) -> list[AnalysisModel]:
    ordered = _in_order(formulas, sources)
    factors = [factor for each in ordered for factor in (each.outcome, each.event) if factor]
    outcomes = [sources[factor.name] for factor in factors]
    models: list[AnalysisModel] = []
    for formula in ordered:
        if model := _model(formula, models, outcomes, sources, people):
            models = [
                replace(each, events_at_time=()) if _competes(each.formula, formula) else each
                for each in models
            ]
            models.append(model)
    return models


def _competes(one: Formula, other: Formula) -> bool:
    """Say whether two formulas are Cox models of the same time."""
    return bool(one.event and other.event) and one.outcome == other.outcome


def _supporting_formulas(
    model: AnalysisModel, observed: Values, people: People, separate: Collection[str]
) -> Iterator[Formula]:
    """Yield a regression for each predictor that itself follows the model's products or curves.

    The imputer would keep that predictor linear in the others, and so flatten the analysis through
    it. The predictors are put in order, and each is regressed on the terms of the earlier ones
    (Ibrahim, Lipsitz & Chen, 1999).
    """
    formula = model.formula
    nonlinear = formula.nonlinear_terms(separate)
    in_nonlinear = {factor.name for term in nonlinear for factor in term}
    terms = formula.terms + model.auxiliary
    names = dict.fromkeys(factor.name for term in terms for factor in term if not factor.lag)

    def can_be_outcome(name: str) -> bool:
        source = model.sources[name]
        is_modelled = len(source.items) > 0 or source.covariate is not None
        return is_modelled and (source.labels is None or len(source.labels) == 2)

    def place(name: str) -> tuple[bool, bool, int]:
        return can_be_outcome(name), name not in in_nonlinear, np.isnan(observed[name]).sum()

    previous = model.rows(people).previous
    earlier: set[str] = set()
    for name in sorted(names, key=place):
        usable = [term for term in terms if all(x.lag or x.name in earlier for x in term)]
        earlier.add(name)
        linear = [term for term in usable if term not in nonlinear]
        if not can_be_outcome(name) or len(linear) == len(usable):
            continue
        supporting = Formula(Factor(name), distinct_terms([(), *usable]))
        if not any(len(model.sources[each].items) for each in supporting.names):
            continue
        whole = model.regressors.matrix(supporting.terms, observed, previous)
        part = model.regressors.matrix(distinct_terms([(), *linear]), observed, previous)
        if _predicts_better(observed[name], whole, part):
            yield supporting


def _predicts_better(outcome: FloatArray, design: FloatArray, part: FloatArray) -> bool:
    """Say whether a design has a lower AIC than a part of it, in the complete rows."""
    rows = ~np.isnan(outcome + design.sum(axis=1))
    if rows.sum() < 2 * design.shape[1]:
        return False
    left = _residuals(outcome[rows], design[rows]).var()
    left_by_part = _residuals(outcome[rows], part[rows]).var()
    n_added = design.shape[1] - part.shape[1]
    return left * np.exp(2 * n_added / rows.sum()) < left_by_part


def _sources(encoder: StudyEncoder, design: Design) -> dict[str, Source]:
    """Return every name that a formula can use."""
    found = {}
    for name in (name for formula in encoder.layout.analyses for name in formula.names):
        cells = (_design_column(design, name) or [()])[0]
        is_text = not all(map(is_number, cells))
        found[name] = Source(name, labels=list(dict.fromkeys(cells)) if is_text else None)
    for number, coding in enumerate([*encoder.items, *encoder.covariates]):
        name, variable, is_item = (
            str(coding.rules.name),
            coding.keyed_variable,
            coding.rules.is_item,
        )
        labels = None if is_item else coding.labels
        if variable.kind == "nominal":
            labels = coding.labels or variable.levels.tolist()
        covariate = None if is_item else number - len(encoder.items)
        found[name] = Source(
            name, np.array([number] * is_item, np.intp), covariate, variable, labels
        )
    for scale, items in encoder.scales.items():
        found[str(scale)] = Source(str(scale), items)
    for total in encoder.totals:
        name = str(total.rules.name)
        found[name] = Source(name, total.items, scoring=total.scoring)
    return found


def _require_observed(source: Source, people: People) -> None:
    """Refuse a survival time or an event that would have to be imputed."""
    if people.table.missing[:, source.items].any():
        raise ValueError(
            f"{source.name!r} is in Surv(), and has missing values. They cannot be imputed to suit "
            "a Cox model: make it a covariate, or drop those rows."
        )


def _design_column(design: Design, name: str) -> tuple[list[Any], IntArray] | None:
    """Return the cells that a design column holds, and each row's place among them."""
    every: list[Keys | None] = [
        design.by,
        design.wave,
        design.stratum,
        design.cluster,
        design.person,
    ]
    for keys in filter(None, every):
        if name in (names := list(map(str, keys.names))):
            return [label[names.index(name)] for label in keys.labels], keys.codes
    return None


def _in_order(formulas: Sequence[Formula], sources: dict[str, Source]) -> list[Formula]:
    """Join the formulas that have one outcome, and put each after those of its predictors."""
    joined: dict[tuple[Factor, Factor | None], Formula] = {}
    for formula in formulas:
        first = joined.setdefault(key := (formula.outcome, formula.event), formula)
        random = first.random_terms + formula.random_terms * (first.group in (None, formula.group))
        joined[key] = replace(
            first,
            terms=distinct_terms(first.terms + formula.terms),
            random_terms=distinct_terms(random),
            group=first.group or formula.group,
        )
    earlier = {
        formula: [
            other
            for other in joined.values()
            if other is not formula
            and any(
                _overlap(sources[x.name], sources[other.outcome.name]) and not x.lag
                for x in formula.predictors
            )
        ]
        for formula in joined.values()
    }
    try:
        return list(TopologicalSorter(earlier).static_order())
    except CycleError as error:
        cycle = " and ".join(f"'{each}'" for each in error.args[1][1:])
        raise ValueError(
            f"In the analyses {cycle}, each outcome predicts another, so no one model holds them "
            "all. Impute once for each."
        ) from None


def _overlap(one: Source, other: Source) -> bool:
    return one.name == other.name or bool(np.isin(one.items, other.items).any())


def _model(
    formula: Formula,
    earlier: Sequence[AnalysisModel],
    outcomes: Sequence[Source],
    sources: dict[str, Source],
    people: People,
) -> AnalysisModel | None:
    """Return a formula's model, given the earlier ones; None if they settle its outcome."""
    design, observed = people.design, {name: x.from_table(people) for name, x in sources.items()}
    labels = {name: x.labels for name, x in sources.items() if x.labels is not None}
    text = str(formula)
    before = [each for each in earlier if not each.formula.event]
    # Else two related outcomes would each pull the other along, and both would go too far.
    given = [x for each in before for x in [(each.formula.outcome,), *each.formula.terms] if x]
    competing = [each for each in earlier if _competes(each.formula, formula)]
    given += [term for each in competing for term in each.formula.terms]
    events = [each.formula.event for each in competing] + [formula.event]
    events_at_time = tuple(filter(None, events))
    auxiliary = distinct_terms(x for x in given if set(x) not in map(set, formula.terms))
    levels = {
        factor: x for each in before + competing for factor, x in each.regressors.levels.items()
    }
    regressors = Regressors.learn(formula, observed, labels)
    is_numeric = not (formula.event or regressors.is_logistic)
    is_personal = design.person is not None and never_varies(
        observed[formula.outcome.name], people.units
    )
    if design.person and is_numeric and not is_personal and formula.group is None:
        formula = replace(formula, random_terms=((),))  # A person's rows are not independent.
    regressors = Regressors(formula, labels, {**levels, **regressors.levels})
    has_lag = any(x.lag for term in [*auxiliary, formula.predictors] for x in term)
    waves = wave_times(design, formula) if has_lag else None
    previous = None if waves is None else previous_rows(design, waves)
    outcome = regressors.response(formula.event or formula.outcome, observed)
    plain = regressors.matrix(formula.terms + auxiliary, observed, previous)
    if before and is_numeric:
        added = [(each.formula.outcome,) for each in before]
        rest = formula.terms + tuple(term for term in auxiliary if term not in added)
        if _is_determined(outcome, plain, regressors.matrix(rest, observed, previous)):
            return None
    others = _other_columns(formula, outcomes, sources)
    chosen = _strongest(outcome, _filled(plain), [observed[name] for name in others])
    auxiliary += tuple((Factor(others[number]),) for number in chosen)
    designs = [
        _filled(regressors.matrix(terms, observed, previous))
        for terms in (formula.terms + auxiliary, formula.random_terms)
    ]
    centres = [each.mean(axis=0) for each in designs]
    designs[0] -= centres[0] * bool(formula.event)
    names = {
        *formula.names,
        *(factor.name for term in [*auxiliary, events_at_time] for factor in term),
    }
    is_by_cluster = design.cluster and formula.group == str(design.cluster.names[-1])
    return AnalysisModel(
        text,
        regressors,
        auxiliary,
        {name: sources[name] for name in names},
        centres,
        list(map(whitener, designs)),
        (float(np.nanmean(outcome)), float(np.nanstd(outcome))) if is_numeric else (0.0, 1.0),
        design.cluster.present if design.cluster and is_by_cluster else [],
        waves,
        is_personal,
        events_at_time,
    )


def _other_columns(
    formula: Formula, outcomes: Sequence[Source], sources: dict[str, Source]
) -> list[str]:
    """Return the numeric scales, lone items and covariates that no formula has as its outcome."""
    scales = [x for name, x in sources.items() if x.variable is None and name != UNNAMED_SCALE]
    return [
        name
        for name, source in sources.items()
        if name not in [*formula.names, UNNAMED_SCALE]
        and source.labels is None
        and not any(_overlap(source, outcome) for outcome in outcomes)
        and not (source.variable and any(np.isin(source.items, x.items).any() for x in scales))
    ]


def _strongest(outcome: FloatArray, design: FloatArray, columns: Sequence[FloatArray]) -> IntArray:
    """Return the columns that best predict what the design leaves of the outcome."""
    rows = ~np.isnan(outcome)
    table = _filled(np.column_stack([outcome, *columns])[rows])
    table = _residuals(table, design[rows])
    norms = np.linalg.norm(table, axis=0).clip(1e-9)
    strength = np.abs(table[:, 0] @ table[:, 1:]) / (norms[0] * norms[1:])
    best = np.argsort(-strength, kind="stable")[: len(table) // _ROWS_PER_AUXILIARY]
    return best[strength[best] > max(_AUXILIARY_CORRELATION, 2 / np.sqrt(len(table)))]


def _is_determined(outcome: FloatArray, design: FloatArray, part: FloatArray) -> bool:
    """Say whether a design explains nearly all that a part of it leaves of the outcome."""
    rows = ~np.isnan(outcome + design.sum(axis=1))
    if rows.sum() < 2 * design.shape[1]:
        return False
    left, left_by_part = (_residuals(outcome[rows], x[rows]).var() for x in (design, part))
    return left < (1 - _DETERMINED) * left_by_part


def _residuals(values: FloatArray, design: FloatArray) -> FloatArray:
    design = np.column_stack([np.ones(len(design)), design])
    return values - design @ np.linalg.lstsq(design, values, rcond=None)[0]


def _filled(matrix: FloatArray) -> FloatArray:
    """Put each column's mean in its blanks."""
    is_blank = np.isnan(matrix)
    return np.where(is_blank, np.nansum(matrix, axis=0) / (~is_blank).sum(axis=0).clip(1), matrix)
