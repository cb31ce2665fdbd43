"""Warn when a model has columns or terms that the imputations were not made to keep.

Their estimates are attenuated: they come out too near 0.
"""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import FloatArray, captured_warnings, listing, warn
from sklearn_itemimpute.codebook import (
    Codebook,
    Factor,
    Formula,
    Term,
    distinct_terms,
    parse_formula,
    resolve_layout,
    term_text,
)
from sklearn_itemimpute.formula import Values
from sklearn_itemimpute.multiple._formula_values import NameReader
from sklearn_itemimpute.multiple._run import Run
from sklearn_itemimpute.multiple._store import Store
from sklearn_itemimpute.table import cell_values, column_names, get_column

# A term loses about the part of its columns' variance that was imputed. This much is about a fifth
# of a standard error, for a term that is four standard errors from 0.
_SUBSTANTIAL = 0.05
# A column that correlates this much with another is that one, centred or in other units.
_SAME = 0.9999
# In the name of a design matrix's column: a quoted text, or a word that is no function's name.
_WORDS = re.compile(r"""(?<=[`'"])[^`'"]+(?=[`'"])|[^\W\d][\w.]*(?![\w.]*\()""")
# A power, whose exponent is captured; or a square, a spline or a polynomial.
_CURVE = re.compile(r"(?:\*\*\s*|power\([^,]*,\s*)([234])\b|square\(|\b(?:bs|cr|cc|poly)\(")
# The level of a dummy, such as [T.1].
_LEVEL = re.compile(r"\[[^\[\]]*\]")


def warn_of_flattening(store: Store, book: Codebook, formula: Formula) -> None:
    """Warn once of columns that the imputer did not see, and once of terms that it did not keep."""
    added = [name for name in formula.names if name in map(str, store.added)]
    unseen = _unseen_columns(formula, store)
    has_undeclared_terms = any(_undeclared_terms(formula, run, store, book) for run in store.runs)
    if len(store) < 2 or not (added or unseen or has_undeclared_terms):
        return
    originals = _possible_originals(formula, store, book)
    try:
        first, second = _read_two_imputations([*formula.names, *originals], store, book)
    except ValueError:  # The model has read what we cannot, and its result must not be lost.
        return
    part_imputed = {name: _part_imputed(first[name], second[name]) for name in first}
    scales = list(map(str, book.scales or ()))
    if unseen and sum(part_imputed[name] for name in formula.names) >= _SUBSTANTIAL:
        _warn_of_unseen_columns(unseen, formula, scales, first)

    # An added column may be a declared name under another name, or a product that was made by hand.
    formula = _substituted(formula, _copies(added, originals, first))
    added_columns = [name for name in added if name not in scales]
    formula = _substituted(formula, _products(formula, added_columns, first))
    attenuated = []
    for run in store.runs:
        for description, term in _undeclared_terms(formula, run, store, book).items():
            factors = (formula.outcome, *term)
            if sum(part_imputed[factor.name] for factor in factors) >= _SUBSTANTIAL:
                attenuated.append(description)
    if attenuated:
        _warn_of_undeclared_terms(attenuated, formula, added_columns, store.runs)


def _warn_of_unseen_columns(
    unseen: Sequence[str], formula: Formula, scales: Sequence[str], values: Values
) -> None:
    columns = [name for name in unseen if name != formula.group]
    incomplete = [name for name in columns if np.isnan(values[name]).any()]
    complete = [name for name in columns if name not in incomplete]
    fields = []
    if formula.group in unseen:
        fields.append(f"cluster={formula.group!r}")
    if complete:
        fields.append(f"covariates={complete!r}")
    if incomplete:
        fields.append(f"items={[*scales, *incomplete]!r}")
    warn(
        f"Column {listing(unseen)} did not inform the imputation, so this model's estimates "
        f"that involve it will be too near 0. Add {' and '.join(fields)} to the codebook, and "
        "impute again."
    )


def _warn_of_undeclared_terms(
    descriptions: Sequence[str],
    formula: Formula,
    added_columns: Collection[str],
    runs: Sequence[Run],
) -> None:
    can_keep_analyses = all(run.method and run.method.analyses for run in runs)
    remedy = "impute again" if can_keep_analyses else "impute again with JointItemImputer"
    declared = [text for run in runs if run.codebook for text in run.codebook.analyses or ()]
    if can_keep_analyses or formula not in map(parse_formula, declared):
        remedy = f"add analyses=[{str(formula)!r}] to the codebook, and {remedy}"
    message = (
        f"The imputations were not made for {listing(dict.fromkeys(descriptions))}, so this "
        f"model's estimate of it will be too near 0. {remedy[0].upper()}{remedy[1:]}."
    )
    unknown_to_imputer = [name for name in formula.names if name in added_columns]
    if unknown_to_imputer:
        message += (
            f" For {listing(unknown_to_imputer)}, name the column or scale that it comes from."
        )
    warn(message)


def _unseen_columns(formula: Formula, store: Store) -> list[str]:
    """Return the formula's columns to which some run's codebook gave no role."""
    columns = column_names(store.table)
    unseen: set[str] = set()
    for run in store.runs:
        if not run.codebook:
            continue
        layout = resolve_layout(run.codebook, columns)
        seen = set(layout.rules)
        for positions in layout.design.values():
            seen.update(positions)
        without_role = {str(name) for position, name in enumerate(columns) if position not in seen}
        computed = [*(run.codebook.scales or ()), *store.added]
        unseen |= without_role.difference(map(str, computed))
    names = formula.names if formula.group is None else [*formula.names, formula.group]
    return [name for name in names if name in unseen]


def _possible_originals(formula: Formula, store: Store, book: Codebook) -> list[str]:
    """Return the scales and the declared analyses' columns that the formula does not name."""
    scales = list(map(str, book.scales or ()))
    names = list(scales)
    for run in store.runs:
        for analysis in _declared_analyses(run, book):
            names.extend(analysis.names)
    readable = {*map(str, store.names), *scales}
    return [name for name in names if name in readable and name not in formula.names]


def _read_two_imputations(names: Sequence[str], store: Store, book: Codebook) -> list[Values]:
    """Return the names' values in the first two imputations, in the rows that any filter keeps."""
    imputations: list[Values] = []
    with captured_warnings(quietly=True):
        reader = NameReader(store, book, names)
        for number in range(2):
            values = reader.read(store.unfiltered().completed(number))
            imputations.append({name: column[store.visible] for name, column in values.items()})
    return imputations


def _part_imputed(first: FloatArray, second: FloatArray) -> float:
    """Return the part of a column's variance that is between two imputations."""
    rows = ~np.isnan(first + second)
    if not rows.any():
        return 0.0
    variance = first[rows].var()
    if not variance:
        return 0.0
    between = np.mean((first - second)[rows] ** 2) / 2
    return float(between / variance)


def _declared_analyses(run: Run, book: Codebook) -> list[Formula]:
    """Return the analyses that a run kept. Of a long file, the codebook is taken at its word."""
    if run.imputer is not None and not (run.method and run.method.analyses):
        return []
    texts = (run.codebook or book).analyses or ()
    return [parse_formula(text) for text in texts]


def separate_columns(run: Run, store: Store, book: Codebook) -> list[str]:
    """Return the columns whose groups each had their own parameters in a run."""
    design = resolve_layout(run.codebook or book, store.names).design
    positions = list(design.get("by", ()))
    if not run.has_occasions:
        positions.extend(design.get("wave", ()))
    return [str(store.names[position]) for position in positions]


def _undeclared_terms(formula: Formula, run: Run, store: Store, book: Codebook) -> dict[str, Term]:
    """Return the terms that neither a run's groups nor its analyses keep, by their description."""
    if formula.is_linear(()):
        return {}
    separate = separate_columns(run, store, book)
    kept_fixed: set[frozenset[Factor]] = set()
    kept_random: set[frozenset[Factor]] = set()
    for analysis in _declared_analyses(run, book):
        if analysis.outcome.name == formula.outcome.name and analysis.event == formula.event:
            kept_fixed.update(map(_comparable, analysis.terms))
            kept_random.update(map(_comparable, analysis.random_terms))

    undeclared = {}
    if formula.event:  # No term of a Cox model is linear in the time.
        for term in formula.terms:
            if _comparable(term) not in kept_fixed:
                undeclared[f"the hazard ratio of {term_text(term)}"] = term
    else:
        for term in formula.nonlinear_terms(separate):
            if _comparable(term) not in kept_fixed:
                undeclared[term_text(term)] = term
    for term in formula.random_terms:
        is_slope = any(factor.name not in separate for factor in term)
        if is_slope and _comparable(term) not in kept_random:
            undeclared[f"the random slope of {term_text(term)}"] = term
    return undeclared


def _comparable(term: Term) -> frozenset[Factor]:
    """Return a term without the order of its factors, and without any ``C()`` around them."""
    return frozenset(
        replace(factor, is_categorical=False, has_ordered_labels=False) for factor in term
    )


def _copies(added: Iterable[str], originals: Sequence[str], values: Values) -> dict[str, Term]:
    """Return the added columns that are one of the originals, centred or in other units."""
    meanings: dict[str, Term] = {}
    for name in added:
        for original in originals:
            if _is_copy(values[name], values[original]):
                meanings[name] = (Factor(original),)
    return meanings


def _products(formula: Formula, added: Collection[str], values: Values) -> dict[str, Term]:
    """Return the added predictors that are a product of two others, or a square, centred or not."""
    names = list(dict.fromkeys(factor.name for factor in formula.predictors))
    meanings: dict[str, Term] = {}
    for name in names:
        if name not in added:
            continue
        others = [other for other in names if other != name]
        for first, second in combinations_with_replacement(others, 2):
            if not _is_product(values[name], values[first], values[second]):
                continue
            if first == second:
                meanings[name] = (Factor(first, power=2),)
            else:
                meanings[name] = (Factor(first), Factor(second))
            break
    return meanings


def _is_product(column: FloatArray, first: FloatArray, second: FloatArray) -> bool:
    """Say whether a column is the product of two others, apart from terms linear in those."""
    rows = ~np.isnan(column + first + second)
    if not rows.any():
        return False
    linear = np.column_stack([np.ones(len(column)), first, second])[rows]
    outcomes = np.column_stack([first * second, column])[rows]
    slopes, *_ = np.linalg.lstsq(linear, outcomes, rcond=None)
    product_residuals, column_residuals = (outcomes - linear @ slopes).T
    is_nonlinear = column_residuals.std() > 1e-6 * column[rows].std()
    return is_nonlinear and _is_copy(product_residuals, column_residuals)


def _is_copy(first: FloatArray, second: FloatArray) -> bool:
    """Say whether two columns vary, and correlate all but perfectly."""
    rows = ~np.isnan(first + second)
    if not rows.any() or np.ptp(first[rows]) == 0 or np.ptp(second[rows]) == 0:
        return False
    correlation = np.corrcoef(first[rows], second[rows])[0, 1]
    return bool(abs(correlation) > _SAME)


def _substituted(formula: Formula, meanings: Mapping[str, Term]) -> Formula:
    """Put what some names stand for in their place."""

    def substitute(term: Term) -> Term:
        factors = []
        for factor in term:
            for part in meanings.get(factor.name, (Factor(factor.name),)):
                factors.append(replace(factor, name=part.name, power=factor.power * part.power))
        return tuple(factors)

    return replace(
        formula,
        outcome=substitute((formula.outcome,))[0],
        terms=distinct_terms(map(substitute, formula.terms)),
        random_terms=distinct_terms(map(substitute, formula.random_terms)),
    )


def formula_of(fit: Any, store: Store, book: Codebook) -> Formula | None:
    """Return what a statsmodels fit's names show of its formula; None for anything else."""
    model = getattr(fit, "model", None)
    if model is None or not type(model).__module__.startswith("statsmodels."):
        return None
    columns = set(map(str, store.names))
    data = getattr(model, "data", None)
    outcome_names = np.ravel(getattr(data, "ynames", ""))
    outcome = _read_term(str(outcome_names[0]), columns)
    if len(outcome) != 1:
        return None
    design_names = getattr(data, "xnames", None) or ()
    terms = [_read_term(str(name), columns) for name in design_names]

    status = getattr(model, "status", None)
    if status is not None:
        event = Factor(_column_like(status, store) or "event")
        if event.name not in columns:
            return None
        return Formula(outcome[0], distinct_terms(term for term in terms if term), event=event)

    intercept: Term = ()
    formula = Formula(outcome[0], distinct_terms([intercept, *terms]))
    random_terms = []
    for position, name in enumerate(getattr(data, "exog_re_names", None) or ()):
        # statsmodels may name a random intercept after its groups, so the name does not show it.
        varies = np.ptp(model.exog_re[:, position]) != 0
        random_terms.append(_read_term(str(name), columns) if varies else intercept)
    if not random_terms:
        return formula
    group = _column_like(model.groups, store)
    has_random_slope = any(random_terms)
    if not (group or has_random_slope):
        return formula
    return replace(
        formula,
        random_terms=distinct_terms([intercept, *random_terms]),
        group=group or str(book.cluster or book.person or "cluster"),
    )


def _read_term(name: str, columns: Collection[str]) -> Term:
    """Read the name of a design matrix's column, as patsy or formulaic writes it."""
    parts = [name] if name in columns else _LEVEL.sub("", name).split(":")
    factors = []
    for part in parts:
        factors.extend(_read_factors(part, columns))
    return tuple(dict.fromkeys(factors))


def _read_factors(text: str, columns: Collection[str]) -> list[Factor]:
    """Read a column's name, or an expression such as ``np.log(x)`` or ``I(x * w)``."""
    power = 1
    if text in columns:
        names = [text]
    else:
        names = [word for word in _WORDS.findall(text) if word in columns]
        curve = _CURVE.search(text)
        if curve:
            power = int(curve[1] or 2)  # A spline or a polynomial counts as a square.
    if len(names) != 1 and "*" not in text:
        return []
    return [
        Factor(
            name,
            power=max(power, names.count(name)),
            is_logged="log(" in text,
            is_categorical=text.startswith("C("),
        )
        for name in names
    ]


def _column_like(values: Any, store: Store) -> str | None:
    """Return the column with these values or, if rows were dropped, with the same distinct ones."""
    values = np.asarray(values)
    table = store.completed(0)
    columns = {}
    for position, column_name in enumerate(store.names):
        cells, _ = cell_values(get_column(table, position))
        columns[str(column_name)] = cells
    for name, cells in columns.items():
        if np.array_equal(cells, values):
            return name
    distinct = set(values.tolist())
    for name, cells in columns.items():
        if set(cells.tolist()) == distinct:
            return name
    return None
