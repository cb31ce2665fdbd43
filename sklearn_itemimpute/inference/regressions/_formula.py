"""Fit a formula to each completed table, under the study's design, and pool the fits."""

import warnings
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sklearn_itemimpute._utils import FloatArray, IntArray, listing, require, warn
from sklearn_itemimpute.codebook import Formula, formula_columns, parse_formula
from sklearn_itemimpute.design import read_column
from sklearn_itemimpute.formula import (
    Regressors,
    RiskSets,
    Values,
    previous_rows,
    wave_times,
    whitener,
)
from sklearn_itemimpute.inference.pooling import Analysis, Domain, SurveyDomain
from sklearn_itemimpute.inference.regressions._mixed import (
    df_by_level,
    variance_components,
    with_variance_intervals,
)
from sklearn_itemimpute.inference.regressions._models import exponentiated
from sklearn_itemimpute.inference.rules import PooledEstimate, column_rank, rubin
from sklearn_itemimpute.multiple import Imputations, NameReader, study_of
from sklearn_itemimpute.psychometrics import Influence
from sklearn_itemimpute.table import column_names

_MAX_NEWTON_STEPS = 50


def pool_formula(
    imputations: Imputations, formula: str, *, exponentiate: bool = False, confidence: float = 0.95
) -> PooledEstimate:
    """Fit a regression to each completed table, and pool it. This needs the ``models`` extra.

    The formula decides the model: linear, logistic for an outcome with two values, Cox for
    ``Surv(time, event)``, or mixed for a term such as ``(1 + x | school)``. With the codebook's
    ``weight``, ``stratum``, ``cluster`` or ``person``, the fit is weighted and its standard errors
    follow that design. A mixed model has its own, and takes no weights.

    Parameters
    ----------
    imputations : Imputations
        For products, curves, random slopes and Cox models, make them with the formula in the
        codebook's ``analyses``. If not, those terms are weakened, and this warns.
    formula : str
        A name is a column, or a scale's mean score; backticks quote any other text. It may have
        ``+ - * :``, ``I(x**2)``, ``log(x)``, ``C(x)`` and ``lag(x)``. It is never run as code.
    exponentiate : bool, default=False
        Give odds ratios or hazard ratios.
    confidence : float, default=0.95
        The level of the intervals.

    Returns
    -------
    PooledEstimate
        One entry per coefficient, named as in statsmodels. Those of a mixed model are followed by
        its variance components, such as ``"var(x | school)"`` and ``"var(Residual)"``.

    See Also
    --------
    pool_models : Pool fits of your own.
    sklearn_itemimpute.plot.simple_slopes : Draw an interaction.
    sklearn_itemimpute.evaluation.check_analysis : Test whether imputing distorts the estimates.

    References
    ----------
    Binder, D. A. (1983). On the variances of asymptotically normal estimators from complex surveys.
    International Statistical Review, 51.

    Examples
    --------
    >>> from dataclasses import replace
    >>> from sklearn_itemimpute import JointItemImputer, MultipleImputer
    >>> from sklearn_itemimpute.datasets import ampute, make_questionnaire
    >>> from sklearn_itemimpute.inference import pool_formula
    >>> answers, book = make_questionnaire(200, random_state=0)
    >>> survey = ampute(answers, 0.1, columns=book.items, random_state=0)
    >>> imputer = JointItemImputer(replace(book, analyses=["A ~ B * group"]))
    >>> imputations = MultipleImputer(imputer, n_imputations=5, random_state=0).fit_impute(survey)
    >>> pool_formula(imputations, "A ~ B * group").names
    ['Intercept', 'B', 'group', 'B:group']
    """
    fitted = FittedFormula.fit(imputations, formula, "pool_formula")
    regressors, names = fitted.regressors, fitted.fits[0].names
    estimates, errors, df = (np.array([fit[x] for fit in fitted.fits]) for x in (1, 2, 3))
    pooled = rubin(estimates, errors**2, names, df.min(axis=0), confidence)
    n_fixed = len(fitted.fits[0].covariance)
    is_variance = [x >= n_fixed and str(name).startswith("var(") for x, name in enumerate(names)]
    pooled = replace(with_variance_intervals(pooled, is_variance), remarks=fitted.remarks)
    if exponentiate and not (regressors.is_logistic or regressors.formula.event):
        raise ValueError("exponentiate is for logistic and Cox models. Leave it out.")
    return exponentiated(pooled) if exponentiate else pooled


class TableFit(NamedTuple):
    """One table's estimates. ``covariance`` is that of the coefficients, which come first."""

    names: Sequence[Hashable]
    estimates: FloatArray
    errors: FloatArray
    df: FloatArray
    covariance: FloatArray
    is_converged: bool = True


class Sample(NamedTuple):
    """The rows that a fit can use, and their place in the study's design."""

    design: FloatArray
    random: FloatArray
    outcome: FloatArray
    event: FloatArray
    groups: IntArray
    domain: Domain


@dataclass(frozen=True)
class FormulaData:
    """The ``values`` of a formula's names in each completed table, over all rows.

    ``previous`` has each row's row at the wave before, if the formula has a lag. ``remarks`` are
    for the printed result.
    """

    analysis: Analysis
    values: list[Values]
    regressors: Regressors
    previous: IntArray | None
    remarks: list[str]

    @classmethod
    def read(cls, imputations: Imputations, formula: Formula, function: str) -> "FormulaData":
        """Check the formula against the imputations, and read its names."""
        analysis = Analysis.from_imputations(imputations, None, function)
        formula_columns(
            formula, imputations.codebook, column_names(study_of(imputations).reference_table())
        )
        return cls(analysis, *_read(imputations, formula, function))

    def samples(self) -> Iterator[Sample]:
        """Yield each table's rows that have all the formula's columns."""
        regressors, formula, sampling = (
            self.regressors,
            self.regressors.formula,
            self.analysis.sampling,
        )
        groups, kept = (
            _groups(self.analysis, formula),
            study_of(self.analysis.imputations).rows_in_design,
        )
        for number, (values, rows) in enumerate(zip(self.values, kept, strict=True), start=1):
            sides = formula.terms, formula.random_terms
            parts = [regressors.matrix(terms, values, self.previous) for terms in sides]
            parts += [
                regressors.response(x or formula.outcome, values) for x in (None, formula.event)
            ]
            is_used = ~np.isnan(np.column_stack(parts)).any(axis=1) & (groups >= 0)
            rows = rows[(is_used & (sampling.weights > 0))[rows]]
            _require_estimable(regressors, parts[0][rows], number)
            yield Sample._make([*(x[rows] for x in [*parts, groups]), sampling.domain(rows)])


@dataclass(frozen=True)
class FittedFormula:
    """A formula's fit to each completed table, and the ``values`` of its names in the first."""

    regressors: Regressors
    fits: list[TableFit]
    values: Values
    previous: IntArray | None
    weights: FloatArray
    remarks: list[str]

    @classmethod
    def fit(cls, imputations: Imputations, text: str, function: str) -> "FittedFormula":
        """Read the formula, and fit it."""
        formula = parse_formula(text)
        data, fits, sizes = FormulaData.read(imputations, formula, function), [], []
        for sample in data.samples():
            fits.append(_fit_table(data.regressors, sample))
            sizes.append(len(sample.design))
        if stopped := [number for number, fit in enumerate(fits, start=1) if not fit.is_converged]:
            warn(
                f"The fit of '{formula}' did not converge in imputation {listing(stopped)}, so the "
                "pooled result cannot be trusted. Simplify the model."
            )
        study_of(imputations).warn_of_flattened_terms(formula)
        remarks = [_describe(data.regressors, sample.domain, sizes), *data.remarks]
        weights = data.analysis.sampling.weights
        return cls(data.regressors, fits, data.values[0], data.previous, weights, remarks)


def _read(
    imputations: Imputations, formula: Formula, function: str
) -> tuple[list[Values], Regressors, IntArray | None, list[str]]:
    """Return the fields of ``FormulaData`` after the first."""
    reader, values = study_of(imputations).name_reader(formula.names), list[Values]()
    if twice := [
        x for x in column_names(study_of(imputations).reference_table()) if str(x) in reader.scales
    ]:
        warn(
            f"{listing(twice)} is both a scale and a column, and {function} takes the scale's mean "
            "score. If the column is its total, list it in derived=; if not, rename one of them."
        )
    lagged = {factor.name for factor in formula.predictors if factor.lag}
    for table, rows in zip(
        study_of(imputations).tables_of_all_rows(),
        study_of(imputations).rows_in_design,
        strict=True,
    ):
        values.append(found := reader.read(table))
        is_dropped = np.bincount(rows, minlength=len(table)) == 0
        if len(values) == 1:
            _warn_of_empty_cells(reader, formula, {x: y[rows] for x, y in found.items()}, function)
        # Only a lag may reach a row that a filter has dropped, and not in a column added since.
        for name in found:
            is_reachable = reader.added.get(name, np.True_) & (name in lagged)
            found[name] = np.where(is_dropped & ~is_reachable, np.nan, found[name])
    together = {name: np.hstack([each[name] for each in values]) for name in formula.names}
    regressors, previous = Regressors.learn(formula, together, reader.labels), None
    if lagged:
        design = study_of(imputations).whole_design()
        previous = previous_rows(design, wave_times(design, formula))
    return values, regressors, previous, reader.remarks


def _groups(analysis: Analysis, formula: Formula) -> IntArray:
    """Return each row's group of a random term, or else its sampling unit."""
    book, table = analysis.imputations.codebook, study_of(analysis.imputations).reference_table()
    if formula.group is None:
        return analysis.sampling.units
    if book.weight is not None:
        raise ValueError(
            f"The formula '{formula}' is a mixed model, which cannot take the weights in "
            f"{book.weight!r}. Drop the random term, for a weighted fit with cluster-robust "
            "errors; or take the weight out of the codebook, with with_codebook."
        )
    is_by_cluster, ignored = str(book.cluster) == formula.group, []
    if book.cluster is not None and not is_by_cluster:
        ignored.append(book.cluster)
    if book.person is not None and str(book.person) != formula.group:
        people = study_of(analysis.imputations).whole_design().person
        rows = next(iter(study_of(analysis.imputations).rows_in_design))
        if people and len(np.unique(people.codes[rows])) < len(rows):
            ignored.append(book.person)
    if ignored:
        warn(
            f"The standard errors of '{formula}' take no account of {listing(ignored)}, and may be "
            "too small. Drop the random term to get cluster-robust ones."
        )
    if is_by_cluster:
        return analysis.sampling.units
    return read_column(
        table, next(x for x in column_names(table) if str(x) == formula.group), book
    )[1]


def _require_estimable(regressors: Regressors, design: FloatArray, number: int) -> None:
    formula = regressors.formula
    if len(design) <= design.shape[1]:
        raise ValueError(
            f"The formula '{formula}' has {design.shape[1]} coefficients, but only {len(design)} "
            "rows have all its columns. Simplify it, or make its incomplete columns items."
        )
    design = np.column_stack([np.ones(len(design)), design]) if formula.event else design
    if column_rank(design) < design.shape[1]:
        first = next(x for x in range(design.shape[1]) if column_rank(design[:, : x + 1]) <= x)
        name = regressors.names(formula.terms)[first - bool(formula.event)]
        raise ValueError(
            f"In imputation {number}, {name!r} of the formula '{formula}' is always 0 or follows "
            "from the terms before it. Drop it, or join rare categories. Write a product of "
            "categorical columns with *."
        )


def _warn_of_empty_cells(
    reader: NameReader, formula: Formula, values: Values, function: str
) -> None:
    items = {str(coding.rules.name) for coding in reader.encoder.items}
    for name in reader.columns.keys() - items:
        if count := np.isnan(values[name]).sum():
            can_be_imputed = name not in formula.names[: 2 * bool(formula.event)]
            warn(
                f"Column {name!r} is empty in {count} row(s), which {function} leaves out."
                + " If those are missing answers, make it an item." * can_be_imputed
            )


def _describe(regressors: Regressors, domain: Domain, sizes: Sequence[int]) -> str:
    formula, kind = regressors.formula, "Linear regression"
    if formula.event or regressors.is_logistic:
        binary = formula.event or formula.outcome
        case = f"{binary.name}={regressors.label(binary, regressors.levels[binary][-1])}"
        kind = (
            f"Cox model of the event {case}" if formula.event else f"Logistic regression of {case}"
        )
    rows = " to ".join(f"{size:,}" for size in sorted({min(sizes), max(sizes)}))
    if formula.group is not None:
        return f"Linear mixed model (REML), on {rows} rows."
    robust = ", with the design's standard errors" * isinstance(domain, SurveyDomain)
    return f"{kind}, on {rows} rows{robust}."


def _fit_table(regressors: Regressors, sample: Sample) -> TableFit:
    formula, (n_rows, size) = regressors.formula, sample.design.shape
    names, domain = regressors.names(formula.terms), sample.domain
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # statsmodels would give each of them m times.
        if formula.group is not None:
            return _mixed(regressors, sample)
        solve = _cox if formula.event else _logistic if regressors.is_logistic else _linear
        slopes, inverse, scores, is_converged = solve(
            sample, domain.weights / domain.weights.mean()
        )
    df = np.full(size, max((sample.event.sum() if formula.event else n_rows) - size, 1.0))
    if isinstance(domain, SurveyDomain):
        influence = Influence(slopes, scores @ inverse, np.full(size, n_rows))
        by_level = df_by_level(sample.design, sample.groups)
        lost = len(np.unique(sample.groups)) - 1 - by_level
        inverse, df = domain.covariance(influence), np.minimum(domain.design_df - lost, df).clip(1)
    return TableFit(names, slopes, np.sqrt(inverse.diagonal()), df, inverse, is_converged)


# The slopes, the inverse of their information, each row's score, and whether the fit converged.
_Solution = tuple[FloatArray, FloatArray, FloatArray, bool]


def _linear(sample: Sample, weights: FloatArray) -> _Solution:
    model = require("statsmodels.regression.linear_model", "models")
    fit = model.WLS(sample.outcome, sample.design, weights).fit()
    scores = (weights * fit.resid / max(fit.scale, 1e-300))[:, None] * sample.design
    return fit.params, fit.cov_params(), scores, True


def _logistic(sample: Sample, weights: FloatArray) -> _Solution:
    glm = require("statsmodels.genmod.api", "models")
    fit = glm.GLM(sample.outcome, sample.design, glm.families.Binomial(), var_weights=weights).fit()
    scores = (weights * (sample.outcome - fit.mu))[:, None] * sample.design
    is_separated = np.any(np.minimum(fit.mu, 1 - fit.mu) < 1e-9)
    return fit.params, fit.cov_params(), scores, fit.converged and not is_separated


def _cox(sample: Sample, weights: FloatArray) -> _Solution:
    """Fit it by Newton's method, since statsmodels' Cox model takes no weights."""
    design = sample.design - sample.design.mean(axis=0)
    slopes, sds = np.zeros(design.shape[1]), design.std(axis=0)
    for _ in range(_MAX_NEWTON_STEPS):
        sets = RiskSets(design, sample.outcome, sample.event, weights, slopes)
        step = np.linalg.solve(sets.information, sets.scores.sum(axis=0))
        if is_converged := np.abs(step * sds).max() < 1e-9:
            break
        slopes += step / max(1.0, np.std(design @ step))
    return slopes, np.linalg.inv(sets.information), sets.scores, is_converged


def _mixed(regressors: Regressors, sample: Sample) -> TableFit:
    formula, random = regressors.formula, sample.random
    if (whiten := whitener(random)).shape[1] < random.shape[1]:
        raise ValueError(f"In the formula '{formula}', one random term follows from the others.")
    # The same model, but the optimiser often stops short on random effects that are not centred.
    model = require("statsmodels.regression.mixed_linear_model", "models").MixedLM(
        sample.outcome, sample.design, sample.groups, random @ whiten
    )
    fit = model.fit(method=["bfgs", "powell"])
    parts = variance_components(fit, regressors.names(formula.random_terms), formula.group, whiten)
    df = df_by_level(sample.design, sample.groups, random)
    return TableFit(
        [*regressors.names(formula.terms), *parts.names],
        np.append(fit.fe_params, parts.estimates),
        np.append(np.sqrt(parts.of_fixed.diagonal()), parts.errors),
        np.append(df, np.full(len(parts.names), np.inf)),
        parts.of_fixed,
        fit.converged,
    )
