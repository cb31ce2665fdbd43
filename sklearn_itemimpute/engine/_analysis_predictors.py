"""Build the model of each planned formula: choose its auxiliary predictors, and scale its columns.

The imputer predicts an outcome from every other column. A model with only the formula's predictors
would ignore those, so it also gets the ones that matter. All is learnt from the observed values.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from sklearn_itemimpute._utils import FloatArray, IntArray
from sklearn_itemimpute.codebook import UNNAMED_SCALE, Factor, Formula, Term, distinct_terms
from sklearn_itemimpute.design import Answer, People, never_varies
from sklearn_itemimpute.engine._analysis_model import AnalysisModel, AnalysisScaling
from sklearn_itemimpute.engine._analysis_values import ObservedNames
from sklearn_itemimpute.formula import (
    EarlierRows,
    Regressors,
    Schedule,
    Source,
    Values,
    whitener,
)
from sklearn_itemimpute.table import Design

# Another column joins a regression if it correlates this much with the residuals, and so explains
# 1% of them.
_AUXILIARY_CORRELATION = 0.1
# Each such column needs this many rows.
_ROWS_PER_AUXILIARY = 20
# An outcome, such as a total, follows from the earlier ones if its partial R² on them is this high.
_DETERMINED = 0.98


def build_models(
    formulas: Sequence[Formula], observed: ObservedNames, people: People
) -> list[AnalysisModel]:
    """Return the models of formulas that are in order, except those that earlier ones determine."""
    outcomes = []
    for formula in formulas:
        outcomes.append(observed.sources[formula.outcome.name])
        if formula.event:
            outcomes.append(observed.sources[formula.event.name])
    models: list[AnalysisModel] = []
    for formula in formulas:
        model = _build_model(formula, models, outcomes, observed, people)
        if model is None:
            continue
        for position, earlier in enumerate(models):
            if _are_competing_risks(earlier.formula, formula):
                # The new model's denominator covers this time and all its events. Without events,
                # the earlier model has no denominator, so the time is not divided out twice.
                models[position] = replace(earlier, events_at_time=())
        models.append(model)
    return models


def _build_model(
    formula: Formula,
    earlier: Sequence[AnalysisModel],
    outcomes: Sequence[Source],
    observed: ObservedNames,
    people: People,
) -> AnalysisModel | None:
    """Return a formula's model, or None if the earlier models' outcomes determine its own.

    ``outcomes`` are those of all the formulas, also of the later ones.
    """
    values = observed.values
    regressions = [model for model in earlier if not model.formula.event]
    competing = [model for model in earlier if _are_competing_risks(model.formula, formula)]
    auxiliary = _inherited_terms(formula, regressions, competing)

    has_one_outcome_per_person = people.design.person is not None and never_varies(
        values[formula.outcome.name], people.units
    )
    regressors = _learn_regressors(formula, regressions + competing, observed)
    has_repeated_outcomes = people.design.person is not None and not has_one_outcome_per_person
    if has_repeated_outcomes and regressors.has_numeric_outcome and formula.group is None:
        # A person's rows are not independent, so they get a random intercept.
        regressors = replace(regressors, formula=replace(formula, random_terms=((),)))

    schedule = None
    earlier_rows = None
    if any(factor.is_earlier for factor in [*formula.predictors, *_factors_of(auxiliary)]):
        schedule = Schedule.read(people.design, observed.wave_order, regressors.formula)
        earlier_rows = schedule.earlier_rows(people.design)

    response = regressors.response(formula.event or formula.outcome, values)
    design = regressors.matrix(formula.terms + auxiliary, values, earlier_rows)
    if regressions and regressors.has_numeric_outcome:
        earlier_outcomes = [(model.formula.outcome,) for model in regressions]
        other_terms = tuple(term for term in auxiliary if term not in earlier_outcomes)
        without_outcomes = regressors.matrix(formula.terms + other_terms, values, earlier_rows)
        if _is_determined(response, design, without_outcomes):
            return None

    candidates = _auxiliary_candidates(formula, outcomes, observed.sources)
    columns = [values[name] for name in candidates]
    for position in _best_predictors(response, _mean_filled(design), columns):
        auxiliary += ((Factor(candidates[position]),),)

    events = [model.formula.event for model in competing] + [formula.event]
    events_at_time = tuple(event for event in events if event is not None)
    factors = [*formula.factors, *_factors_of(auxiliary), *events_at_time]
    return AnalysisModel(
        text=str(formula),
        regressors=regressors,
        auxiliary=auxiliary,
        sources={factor.name: observed.sources[factor.name] for factor in factors},
        scaling=_learn_scaling(regressors, auxiliary, values, earlier_rows),
        clusters=_clusters_with_effects(formula, people.design),
        schedule=schedule,
        has_one_outcome_per_person=has_one_outcome_per_person,
        events_at_time=events_at_time,
    )


def _are_competing_risks(first: Formula, second: Formula) -> bool:
    """Say whether two formulas are Cox models of the same time."""
    return bool(first.event and second.event) and first.outcome == second.outcome


def _factors_of(terms: Sequence[Term]) -> list[Factor]:
    factors: list[Factor] = []
    for term in terms:
        factors.extend(term)
    return factors


def _inherited_terms(
    formula: Formula, regressions: Sequence[AnalysisModel], competing: Sequence[AnalysisModel]
) -> tuple[Term, ...]:
    """Return the earlier regressions' outcomes and terms, and the competing Cox models' terms.

    Without them, two related outcomes would each pull the other along, and both would go too far.
    The formula's own terms and the intercept are left out.
    """
    terms: list[Term] = []
    for model in regressions:
        terms.append((model.formula.outcome,))
        terms.extend(term for term in model.formula.terms if term)
    for model in competing:
        terms.extend(model.formula.terms)
    declared = {frozenset(term) for term in formula.terms}
    return distinct_terms(term for term in terms if frozenset(term) not in declared)


def _learn_regressors(
    formula: Formula, earlier: Sequence[AnalysisModel], observed: ObservedNames
) -> Regressors:
    """Return the formula's regressors, with the levels of the terms that it inherits."""
    regressors = observed.regressors(formula)
    levels: dict[Factor, FloatArray] = {}
    for model in earlier:
        levels.update(model.regressors.levels)
    levels.update(regressors.levels)
    return replace(regressors, levels=levels)


def _learn_scaling(
    regressors: Regressors,
    auxiliary: tuple[Term, ...],
    values: Values,
    earlier_rows: EarlierRows | None,
) -> AnalysisScaling:
    matrices = regressors.matrices(values, earlier_rows, auxiliary)
    design = _mean_filled(matrices.design)
    design_means = design.mean(axis=0)
    if regressors.formula.event:  # A Cox model has no intercept to take up the means.
        design -= design_means
    is_numeric = regressors.has_numeric_outcome
    # Centring would change a model that has no intercept to take up the outcome's mean.
    has_intercept = () in regressors.formula.terms or _spans_intercept(design)
    is_centred = is_numeric and has_intercept
    return AnalysisScaling(
        design_means=design_means,
        design_whitener=whitener(design),
        random_whitener=whitener(_mean_filled(matrices.random_design)),
        outcome_mean=float(np.nanmean(matrices.outcome)) if is_centred else 0.0,
        outcome_sd=float(np.nanstd(matrices.outcome)) if is_numeric else 1.0,
    )


def _spans_intercept(design: FloatArray) -> bool:
    """Say whether a design has columns that add up to an intercept, as dummies may."""
    ones = np.ones(len(design))
    whitened = design @ whitener(design)
    slopes = whitened.mean(axis=0)  # This is least squares, since the columns are orthonormal.
    return np.allclose(whitened @ slopes, ones, atol=1e-3)


def _clusters_with_effects(formula: Formula, design: Design) -> list[tuple[Answer, ...]]:
    """Return the clusters' labels, if the formula's random terms are by cluster."""
    # The cluster's own column is the last. Any before it is the stratum that it is nested in.
    if design.cluster and formula.group == str(design.cluster.names[-1]):
        return design.cluster.present
    return []


def _auxiliary_candidates(
    formula: Formula, outcomes: Sequence[Source], sources: Mapping[str, Source]
) -> list[str]:
    """Return the numeric names outside the formula, except outcomes and the items of scales."""
    scales = [
        source
        for source in sources.values()
        if source.kind in ("scale", "total") and source.name != UNNAMED_SCALE
    ]
    excluded = {*formula.names, UNNAMED_SCALE}
    candidates = []
    for name, source in sources.items():
        if name in excluded or source.labels is not None:
            continue
        if any(source.overlaps(outcome) for outcome in outcomes):
            continue
        if source.kind == "item" and any(source.overlaps(scale) for scale in scales):
            continue
        candidates.append(name)
    return candidates


def _best_predictors(
    outcome: FloatArray, design: FloatArray, columns: Sequence[FloatArray]
) -> IntArray:
    """Return the columns whose partial correlation with the outcome is high, the highest first."""
    is_observed = ~np.isnan(outcome)
    n_rows = np.count_nonzero(is_observed)
    table = _mean_filled(np.column_stack([outcome, *columns])[is_observed])
    residuals = _residuals(table, design[is_observed])
    norms = np.linalg.norm(residuals, axis=0).clip(1e-9)
    correlations = np.abs(residuals[:, 0] @ residuals[:, 1:]) / (norms[0] * norms[1:])
    highest = np.argsort(-correlations, kind="stable")[: n_rows // _ROWS_PER_AUXILIARY]
    two_standard_errors = 2 / np.sqrt(n_rows)
    threshold = max(_AUXILIARY_CORRELATION, two_standard_errors)
    return highest[correlations[highest] > threshold]


def has_lower_aic(outcome: FloatArray, full: FloatArray, reduced: FloatArray) -> bool:
    """Say whether the full design has a lower AIC than the reduced one, in the complete rows."""
    rows = _complete_rows(outcome, full)
    if rows is None:
        return False
    full_variance = _residuals(outcome[rows], full[rows]).var()
    reduced_variance = _residuals(outcome[rows], reduced[rows]).var()
    n_added = full.shape[1] - reduced.shape[1]
    return full_variance * np.exp(2 * n_added / len(rows)) < reduced_variance


def _is_determined(outcome: FloatArray, full: FloatArray, reduced: FloatArray) -> bool:
    """Say whether the full design explains nearly all the variance that the reduced one leaves."""
    rows = _complete_rows(outcome, full)
    if rows is None:
        return False
    full_variance = _residuals(outcome[rows], full[rows]).var()
    reduced_variance = _residuals(outcome[rows], reduced[rows]).var()
    return full_variance < (1 - _DETERMINED) * reduced_variance


def _complete_rows(outcome: FloatArray, design: FloatArray) -> IntArray | None:
    """Return the rows without a blank, or None if there are fewer than two per column."""
    rows = np.flatnonzero(~np.isnan(outcome + design.sum(axis=1)))
    return rows if len(rows) >= 2 * design.shape[1] else None


def _residuals(outcomes: FloatArray, design: FloatArray) -> FloatArray:
    """Return the residuals of least squares on the design and an intercept."""
    design = np.column_stack([np.ones(len(design)), design])
    slopes, *_ = np.linalg.lstsq(design, outcomes, rcond=None)
    return outcomes - design @ slopes


def _mean_filled(matrix: FloatArray) -> FloatArray:
    """Return a copy with each column's mean in its blanks, or 0 if it has no value."""
    is_blank = np.isnan(matrix)
    counts = (~is_blank).sum(axis=0)
    means = np.nansum(matrix, axis=0) / counts.clip(1)
    return np.where(is_blank, means, matrix)
