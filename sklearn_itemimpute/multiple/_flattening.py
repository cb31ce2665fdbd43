"""Warn when a model has columns or terms that the imputations were not made to keep."""

import re
from collections.abc import Collection, Mapping, Sequence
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
from sklearn_itemimpute.multiple._formula_values import NameReader
from sklearn_itemimpute.multiple._run import Run
from sklearn_itemimpute.multiple._store import Store
from sklearn_itemimpute.table import cell_values, column_names, get_column

# A term loses about the part of its columns' variance that was imputed. This much is about a fifth
# of a standard error, for a term that is four standard errors from 0.
_SUBSTANTIAL = 0.05
# A column that correlates this much with another is that one, centred or in other units.
_SAME = 0.9999
_WORDS = re.compile(r"""(?<=[`'"])[^`'"]+(?=[`'"])|[^\W\d][\w.]*(?![\w.]*\()""")
_CURVE = re.compile(r"(?:\*\*\s*|power\([^,]*,\s*)([234])\b|square\(|\b(?:bs|cr|cc|poly)\(")


def warn_of_flattening(store: Store, book: Codebook, formula: Formula) -> None:
    """Warn once of columns that the imputer did not see, and once of terms that it did not keep."""
    added = [name for name in formula.names if name in map(str, store.added)]
    unseen = _unseen(formula, store)
    is_bent = any(_undeclared(formula, run, store, book) for run in store.runs)
    if len(store) < 2 or not (added or unseen or is_bent):
        return
    declared = [x for run in store.runs for each in _declared(run, book) for x in each.names]
    scales = list(map(str, book.scales or ()))
    sources = [x for x in [*scales, *declared] if x not in formula.names]
    sources = [x for x in sources if x in [*map(str, store.names), *scales]]
    with captured_warnings(quietly=True):
        try:
            reader = NameReader(store, book, [*formula.names, *sources])
            first, second = (
                reader.read(store.unfiltered().completed(number)) for number in range(2)
            )
        except ValueError:  # The model has read what we cannot, and its result must not be lost.
            return
    first, second = ({x: y[store.visible] for x, y in each.items()} for each in (first, second))
    imputed = {name: _part_imputed(first[name], second[name]) for name in first}
    if unseen and sum(imputed[name] for name in formula.names) >= _SUBSTANTIAL:
        fields = [f"cluster={formula.group!r}"] * (formula.group in unseen)
        columns = [name for name in unseen if name != formula.group]
        incomplete = [name for name in columns if np.isnan(first[name]).any()]
        if complete := [name for name in columns if name not in incomplete]:
            fields.append(f"covariates={complete!r}")
        if incomplete:
            fields.append(f"items={[*scales, *incomplete]!r}")
        warn(
            f"Column {listing(unseen)} did not inform the imputation, so this model's estimates "
            f"that involve it will be too near 0. Add {' and '.join(fields)} to the codebook, and "
            "impute again."
        )
    copies = {x: (Factor(y),) for x in added for y in sources if _is_copy(first[x], first[y])}
    formula = _substituted(formula, copies)
    formula = _substituted(formula, _products(formula, set(added) - set(scales), first))
    found = [
        text
        for run in store.runs
        for text, term in _undeclared(formula, run, store, book).items()
        if sum(imputed[x.name] for x in (formula.outcome, *term)) >= _SUBSTANTIAL
    ]
    if found:
        is_able = all(run.method and run.method.analyses for run in store.runs)
        later = [name for name in formula.names if name in added and name not in scales]
        warn(
            f"The imputations were not made for {listing(dict.fromkeys(found))}, so this model's "
            f"estimate of it will be too near 0. Add analyses=[{str(formula)!r}] to the codebook, "
            f"and impute again{'' if is_able else ' with JointItemImputer'}."
            + f" For {listing(later)}, name the column or scale that it comes from."
            * bool(later)
        )


def _unseen(formula: Formula, store: Store) -> list[str]:
    """Return the formula's columns to which some run's codebook gave no role."""
    columns, unseen = list(map(str, column_names(store.table))), set[str]()
    for book in filter(None, (run.codebook for run in store.runs)):
        layout = resolve_layout(book, column_names(store.table))
        seen = {*layout.rules, *(x for design in layout.design.values() for x in design)}
        others = {name for position, name in enumerate(columns) if position not in seen}
        unseen |= others.difference(map(str, [*(book.scales or ()), *store.added]))
    return [name for name in [*formula.names, formula.group or ""] if name in unseen]


def _products(
    formula: Formula, added: Collection[str], values: Mapping[str, FloatArray]
) -> dict[str, Term]:
    """Return the added predictors that are a product of two others, or a square, centred or not."""
    names, found = list(dict.fromkeys(x.name for x in formula.predictors)), dict[str, Term]()
    for name in filter(added.__contains__, names):
        for x, y in combinations_with_replacement([each for each in names if each != name], 2):
            table = np.column_stack([values[x], values[y], values[x] * values[y], values[name]])
            table = table[~np.isnan(table).any(axis=1)]
            linear = np.column_stack([np.ones(len(table)), table[:, :2]])
            rest = table[:, 2:] - linear @ np.linalg.lstsq(linear, table[:, 2:], rcond=None)[0]
            if rest.size and rest[:, 1].std() > 1e-6 * table[:, 3].std() and _is_copy(*rest.T):
                found[name] = (Factor(x, power=2),) if x == y else (Factor(x), Factor(y))
                break
    return found


def formula_of(fit: Any, store: Store, book: Codebook) -> Formula | None:
    """Return what a statsmodels fit's names show of its formula; None for anything else."""
    model = getattr(fit, "model", None)
    if model is None or not type(model).__module__.startswith("statsmodels."):
        return None
    columns, data = set(map(str, store.names)), getattr(model, "data", None)
    outcome = _term(str(np.ravel(getattr(data, "ynames", ""))[0]), columns)
    terms = [_term(str(name), columns) for name in getattr(data, "xnames", None) or ()]
    if len(outcome) != 1:
        return None
    formula = Formula(outcome[0], distinct_terms([(), *terms]))
    if (status := getattr(model, "status", None)) is not None:
        event = Factor(_column_like(status, store) or "event")
        formula = replace(formula, terms=formula.terms[1:], event=event)
        return formula if event.name in columns else None
    # statsmodels may name a random intercept after its groups.
    names = enumerate(getattr(data, "exog_re_names", None) or ())
    slopes = [_term(str(name), columns) if np.ptp(model.exog_re[:, x]) else () for x, name in names]
    group = _column_like(model.groups, store) if slopes else None
    if group or any(slopes):
        group = group or str(book.cluster or book.person or "cluster")
        formula = replace(formula, random_terms=distinct_terms([(), *slopes]), group=group)
    return formula


def _term(name: str, columns: Collection[str]) -> Term:
    """Read the name of a design matrix's column, as patsy or formulaic writes it."""
    factors = []
    for part in [name] if name in columns else re.sub(r"\[[^\[\]]*\]", "", name).split(":"):
        found = [part] if part in columns else [x for x in _WORDS.findall(part) if x in columns]
        curve = None if part in columns else _CURVE.search(part)
        if len(found) == 1 or "*" in part:
            power = int(curve[1] or 2) if curve else 1
            shape: Any = {"is_logged": "log(" in part, "is_categorical": part.startswith("C(")}
            factors += [Factor(x, power=max(power, found.count(x)), **shape) for x in found]
    return tuple(dict.fromkeys(factors))


def _column_like(values: Any, store: Store) -> str | None:
    """Return the column that holds these values or, if rows were dropped, just these two."""
    table, values = store.completed(0), np.asarray(values)
    cells = {str(x): cell_values(get_column(table, n))[0] for n, x in enumerate(store.names)}
    same = (name for name, x in cells.items() if np.array_equal(x, values))
    distinct = set(values.tolist())
    return next(same, None) or next(
        (n for n, x in cells.items() if set(x.tolist()) == distinct), None
    )


def _declared(run: Run, book: Codebook) -> list[Formula]:
    """Return the analyses that a run kept. Of a long file, the codebook is taken at its word."""
    if run.imputer is not None and not (run.method and run.method.analyses):
        return []
    return list(map(parse_formula, (run.codebook or book).analyses or ()))


def separate_columns(run: Run, store: Store, book: Codebook) -> list[str]:
    """Return the columns whose groups each had their own parameters in a run."""
    design = resolve_layout(run.codebook or book, store.names).design
    roles = ["by"] if run.has_occasions else ["by", "wave"]
    return [str(store.names[x]) for role in roles for x in design.get(role, ())]


def _undeclared(formula: Formula, run: Run, store: Store, book: Codebook) -> dict[str, Term]:
    """Return the terms that neither a run's groups nor its analyses keep, by their description."""
    if formula.is_linear(()):
        return {}
    separate = separate_columns(run, store, book)
    declared = [
        x
        for x in _declared(run, book)
        if x.outcome.name == formula.outcome.name and x.event == formula.event
    ]
    fixed = _shapes([term for each in declared for term in each.terms])
    random = _shapes([term for each in declared for term in each.random_terms])
    bent = formula.terms if formula.event else formula.nonlinear_terms(separate)
    slopes = [term for term in formula.random_terms if any(x.name not in separate for x in term)]
    what = "the hazard ratio of " * bool(formula.event)
    return {what + term_text(x): x for x in bent if _shapes([x])[0] not in fixed} | {
        f"the random slope of {term_text(x)}": x for x in slopes if _shapes([x])[0] not in random
    }


def _shapes(terms: Sequence[Term]) -> list[set[Factor]]:
    return [{replace(factor, is_categorical=False) for factor in term} for term in terms]


def _substituted(formula: Formula, meanings: Mapping[str, Term]) -> Formula:
    """Put what some names stand for in their place."""

    def term(factors: Term) -> Term:
        return tuple(
            replace(x, name=y.name, power=x.power * y.power)
            for x in factors
            for y in meanings.get(x.name, (Factor(x.name),))
        )

    return replace(
        formula,
        outcome=term((formula.outcome,))[0],
        terms=distinct_terms(map(term, formula.terms)),
        random_terms=distinct_terms(map(term, formula.random_terms)),
    )


def _is_copy(one: FloatArray, other: FloatArray) -> bool:
    both = np.array([one, other])[:, ~np.isnan(one + other)]
    return bool(both.size and np.ptp(both, axis=1).all() and abs(np.corrcoef(both)[0, 1]) > _SAME)


def _part_imputed(first: FloatArray, second: FloatArray) -> float:
    """Return the part of a column's variance that is between two imputations."""
    rows = ~np.isnan(first + second)
    if not rows.any() or not (variance := first[rows].var()):
        return 0.0
    return float(np.mean((first - second)[rows] ** 2) / 2 / variance)
