"""Plan the declared analyses: which need a model, which regressions support them, and their order.

This is step 1 of "Declared analyses" on the manual's methods page.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from itertools import product

import numpy as np

from sklearn_itemimpute.codebook import Factor, Formula, Term, distinct_terms
from sklearn_itemimpute.design import People, StudyEncoder
from sklearn_itemimpute.engine._analysis_model import AnalysisModel
from sklearn_itemimpute.engine._analysis_predictors import build_models, has_lower_aic
from sklearn_itemimpute.engine._analysis_values import ObservedNames
from sklearn_itemimpute.formula import (
    Regressors,
    Schedule,
    Source,
    survival_names,
    with_label_contrasts,
)


def plan_analyses(
    encoder: StudyEncoder, people: People, skewed_items: Collection[int]
) -> list[AnalysisModel]:
    """Return the models of the analyses that need them, each after those of its predictors.

    ``skewed_items`` are the columns of ``people.data`` that the imputer holds on another scale.
    """
    observed = ObservedNames.read(encoder, people)
    separate = _separate_columns(people)
    skewed_items = _items_of_table(skewed_items, people)
    formulas = []
    for written in encoder.layout.analyses:
        formula = with_label_contrasts(written, observed.sources)
        regressors = _checked_regressors(formula, observed, people)
        if _needs_model(regressors, observed.sources, separate, skewed_items):
            formulas.append(formula)
    declared = build_models(_joined_in_order(formulas, observed.sources), observed, people)

    supporting: list[Formula] = []
    for model in declared:
        for formula in _supporting_formulas(model, observed, people, separate):
            if not _has_cycle([*formulas, *supporting, formula], observed.sources):
                supporting.append(formula)
    if not supporting:
        return declared

    # A model takes predictors from those before it, so all of them are built again.
    in_order = _joined_in_order([*formulas, *supporting], observed.sources)
    texts = {_left_side(model.formula): model.text for model in declared}
    return [
        replace(model, text=texts.get(_left_side(model.formula), ""))
        for model in build_models(in_order, observed, people)
    ]


def _separate_columns(people: People) -> list[str]:
    """Return the columns for whose groups the imputer has separate parameters.

    They are those of ``by``, and the wave if each wave's items are columns of their own. The
    imputer's slopes already differ between these groups, so it keeps a product such as ``x:arm``.
    """
    design = people.design
    names: list[str] = []
    if design.by:
        names.extend(map(str, design.by.names))
    has_waves_side_by_side = people.columns is not None
    if design.wave and has_waves_side_by_side:
        names.extend(map(str, design.wave.names))
    return names


def _items_of_table(columns: Collection[int], people: People) -> Collection[int]:
    """Return the table's items that these columns of ``people.data`` hold, at any wave."""
    if people.columns is None:
        return columns
    columns_by_wave, _ = people.columns
    is_among = np.isin(columns_by_wave, list(columns))
    return np.flatnonzero(is_among.any(axis=0))


def _checked_regressors(formula: Formula, observed: ObservedNames, people: People) -> Regressors:
    """Return a formula's regressors, and refuse a formula that this table cannot support."""
    for name in survival_names(formula):
        if people.table.missing[:, observed.sources[name].items].any():
            raise ValueError(
                f"{name!r} is in Surv(), and has missing values. They cannot be imputed to suit "
                "a Cox model: make it a covariate, or drop those rows."
            )
    regressors = observed.regressors(formula)
    if formula.reads_earlier_waves:  # This refuses waves that have no order.
        Schedule.read(people.design, observed.wave_order, formula)
    return regressors


def _needs_model(
    regressors: Regressors,
    sources: Mapping[str, Source],
    separate: Collection[str],
    skewed_items: Collection[int],
) -> bool:
    """Say whether a formula has items, and relates them in a way that the imputer would lose.

    The imputer keeps straight lines within each group of the ``separate`` columns. It loses a
    product, a curve, a random slope and a hazard ratio. It also loses a straight line in a skewed
    item, because its own lines are straight on another scale, such as the item's normal scores.
    """
    formula = regressors.formula
    items: set[int] = set()
    for name in formula.names:
        items.update(sources[name].items)
    if not items:
        return False
    has_skewed_item = not items.isdisjoint(skewed_items)
    if has_skewed_item or not formula.is_linear(separate):
        return True
    # C() gives each level its own mean, where the imputer has one slope for ordered values.
    return any(
        len(levels) > 2 and _is_ordered(sources[factor.name])
        for factor, levels in regressors.levels.items()
    )


def _is_ordered(source: Source) -> bool:
    """Say whether the imputer takes a name's values as ordered scores."""
    if source.variable is None:
        return source.has_items
    return source.variable.kind != "nominal"


def _supporting_formulas(
    model: AnalysisModel, observed: ObservedNames, people: People, separate: Collection[str]
) -> Iterator[Formula]:
    """Yield a regression for each predictor that itself follows the model's products or curves.

    The imputer would keep that predictor linear in the others, and so attenuate the analysis
    through it. The predictors are put in order, and each is regressed on the terms of the earlier
    ones (Ibrahim, Lipsitz & Chen, 1999). That regression is kept if the products and curves among
    those terms lower its AIC.
    """
    terms = model.formula.terms + model.auxiliary
    nonlinear = model.formula.nonlinear_terms(separate)
    earlier_rows = model.row_design(people).earlier
    names = _predictors_in_order(terms, nonlinear, observed)
    for position, name in enumerate(names):
        earlier = set(names[:position])
        usable = [term for term in terms if earlier.issuperset(_unlagged_names([term]))]
        linear = [term for term in usable if term not in nonlinear]
        if not _can_be_outcome(observed.sources[name]) or len(linear) == len(usable):
            continue
        intercept: Term = ()
        formula = Formula(Factor(name), distinct_terms([intercept, *usable]))
        if not any(observed.sources[used].has_items for used in formula.names):
            continue
        linear_terms = distinct_terms([intercept, *linear])
        full_design = model.regressors.matrix(formula.terms, observed.values, earlier_rows)
        linear_design = model.regressors.matrix(linear_terms, observed.values, earlier_rows)
        if has_lower_aic(observed.values[name], full_design, linear_design):
            yield formula


def _predictors_in_order(
    terms: Sequence[Term], nonlinear: Sequence[Term], observed: ObservedNames
) -> list[str]:
    """Return the predictors' names in the order in which each is regressed on those before it.

    First come those that can have no regression, then those in a product or a curve, and then the
    rest. Within each part, those with fewer blanks come first.
    """
    in_nonlinear: set[str] = set()
    for term in nonlinear:
        in_nonlinear.update(factor.name for factor in term)

    def rank(name: str) -> tuple[bool, bool, int]:
        n_blank = np.isnan(observed.values[name]).sum()
        return _can_be_outcome(observed.sources[name]), name not in in_nonlinear, n_blank

    return sorted(_unlagged_names(terms), key=rank)


def _unlagged_names(terms: Sequence[Term]) -> list[str]:
    """Return the distinct names that these terms take from the same row, not from a wave before."""
    names: list[str] = []
    for term in terms:
        names.extend(factor.name for factor in term if not factor.is_earlier)
    return list(dict.fromkeys(names))


def _can_be_outcome(source: Source) -> bool:
    """Say whether a name can be the outcome of a linear or a logistic supporting regression.

    A covariate can, although it is never imputed. If it follows a product of items, then its value
    says something about those items, of which the imputer uses only the linear part. A design
    column, such as the wave, cannot: the imputer takes it as given.
    """
    if source.kind == "column":
        return False
    return source.labels is None or len(source.labels) == 2


def _left_side(formula: Formula) -> tuple[str, Factor | None]:
    """Return what a formula is a model of. That is the same for ``y`` and ``log(y)``."""
    return formula.outcome.name, formula.event


def _has_cycle(formulas: Sequence[Formula], sources: Mapping[str, Source]) -> bool:
    try:
        _joined_in_order(formulas, sources)
    except ValueError:
        return True
    return False


def _joined_in_order(formulas: Sequence[Formula], sources: Mapping[str, Source]) -> list[Formula]:
    """Join the formulas that have one outcome, and put each after those of its predictors."""
    by_outcome: dict[tuple[str, Factor | None], Formula] = {}
    for formula in formulas:
        so_far = by_outcome.get(_left_side(formula), formula)
        by_outcome[_left_side(formula)] = _joined(so_far, formula)
    joined = list(by_outcome.values())
    predecessors = {}
    for formula in joined:
        others = [other for other in joined if other is not formula]
        predecessors[formula] = [other for other in others if _predicts(other, formula, sources)]
    try:
        return list(TopologicalSorter(predecessors).static_order())
    except CycleError as error:
        _, cycle = error.args  # Its first formula is also its last.
        texts = " and ".join(f"'{formula}'" for formula in cycle[1:])
        raise ValueError(
            f"In the analyses {texts}, each outcome predicts another, so no one model holds them "
            "all. Impute once for each."
        ) from None


def _joined(first: Formula, second: Formula) -> Formula:
    """Return a formula with the terms of both. Of two groups for random terms, the first stays.

    Of ``y`` and ``log(y)`` the logarithm stays, since its model also keeps the slopes of ``y``.
    """
    outcome = first.outcome
    if second.outcome.is_logged and not first.outcome.is_logged:
        outcome = second.outcome
    random_terms = first.random_terms
    if first.group in (None, second.group):
        random_terms += second.random_terms
    return replace(
        first,
        outcome=outcome,
        terms=distinct_terms(first.terms + second.terms),
        random_terms=distinct_terms(random_terms),
        group=first.group or second.group,
    )


def _predicts(first: Formula, second: Formula, sources: Mapping[str, Source]) -> bool:
    """Say whether the first formula's outcome or event, or an item of it, predicts the second's.

    A Cox model also goes before a regression of its time or its event. It would otherwise inherit
    that regression's outcome, and so predict itself.
    """
    outcomes = survival_names(first) or [first.outcome.name]
    names = _unlagged_names(second.terms + second.random_terms)
    if first.event and not second.event:
        names.append(second.outcome.name)
    return any(
        sources[name].overlaps(sources[outcome]) for name, outcome in product(names, outcomes)
    )
