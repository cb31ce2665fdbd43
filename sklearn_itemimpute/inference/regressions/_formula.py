"""Fit a formula to each completed table, under the study's design, and pool the fits."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sklearn_itemimpute._utils import FloatArray, listing, warn
from sklearn_itemimpute.codebook import parse_formula, term_text
from sklearn_itemimpute.formula import Regressors
from sklearn_itemimpute.inference.pooling import Domain, SurveyDomain
from sklearn_itemimpute.inference.regressions._anova import PooledAnova, table_of_tests
from sklearn_itemimpute.inference.regressions._formula_checks import (
    warn_of_dominant_units,
    warn_of_groups_as_numbers,
)
from sklearn_itemimpute.inference.regressions._formula_data import FormulaData
from sklearn_itemimpute.inference.regressions._formula_fits import TableFit, fit_table, projection
from sklearn_itemimpute.inference.regressions._mixed import with_variance_intervals
from sklearn_itemimpute.inference.regressions._models import exponentiated
from sklearn_itemimpute.inference.rules import (
    PooledEstimate,
    PooledTest,
    fields_of,
    pool_wald,
    rubin,
)
from sklearn_itemimpute.multiple import Imputations, study_of

# A smaller variance of standardised contrasts is rounding error.
_SINGULAR = 1e-12


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class PooledRegression(PooledEstimate):
    """A formula's coefficients: a :class:`PooledEstimate`, with these attributes too.

    Attributes
    ----------
    covariance : ndarray of shape (n_coefficients, n_coefficients)
        The total covariance matrix, in the order of ``names``. It has no variance components, and
        is never exponentiated.
    tests : PooledAnova
        A joint test of each term (D1), given all the terms that do not contain it (type II). So no
        test depends on a reference level.

    See Also
    --------
    pool_formula : Returns this.
    """

    covariance: FloatArray
    tests: PooledAnova

    def __getitem__(self, name: Hashable) -> PooledEstimate:
        return PooledEstimate(**fields_of(self))[name]


def pool_formula(
    imputations: Imputations, formula: str, *, exponentiate: bool = False, confidence: float = 0.95
) -> PooledRegression:
    """Fit a regression to each completed table, and pool it.

    The formula decides the model: linear, logistic for an outcome with two values, Cox for
    ``Surv(time, event)``, or mixed for a term such as ``(1 + x | school)``. With the codebook's
    ``weight``, ``stratum``, ``cluster`` or ``person``, the fit is weighted and its standard errors
    follow that design. A mixed model has its own, and takes no weights. A logistic model needs the
    ``models`` extra.

    Parameters
    ----------
    imputations : Imputations
        For products, curves, random slopes and Cox models, make them with the formula in the
        codebook's ``analyses``. If not, those terms are weakened, and this warns.
    formula : str
        A name is a column, or a scale's mean score; backticks quote any other text. It may have
        ``+ - * :``, ``I(x**2)``, ``log(x)``, ``C(x)``, ``C(x, "reference")``, ``lag(x)`` and
        ``baseline(x)``. It is never run as code.
    exponentiate : bool, default=False
        Give odds ratios or hazard ratios.
    confidence : float, default=0.95
        The level of the intervals.

    Returns
    -------
    PooledRegression
        One entry per coefficient, named as in statsmodels. Those of a mixed model are followed by
        its variance components, such as ``"var(x | school)"`` and ``"var(Residual)"``.

    See Also
    --------
    pool_marginal_means : The same model's adjusted means.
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
    names = fitted.fits[0].names
    estimates = np.array([fit.estimates for fit in fitted.fits])
    errors = np.array([fit.errors for fit in fitted.fits])
    df = np.min([fit.df for fit in fitted.fits], axis=0)
    pooled = rubin(estimates, errors**2, names, df, confidence)

    n_coefficients = len(fitted.fits[0].coefficients)
    is_variance = [
        position >= n_coefficients and str(name).startswith("var(")
        for position, name in enumerate(names)
    ]
    pooled = with_variance_intervals(pooled, is_variance)
    pooled = replace(pooled, remarks=fitted.remarks)
    if exponentiate and fitted.regressors.has_numeric_outcome:
        raise ValueError("exponentiate is for logistic and Cox models. Leave it out.")
    if exponentiate:
        pooled = exponentiated(pooled)

    within = np.mean([fit.root @ fit.root.T for fit in fitted.fits], axis=0)
    between = np.cov(estimates[:, :n_coefficients].T)
    covariance = within + (1 + 1 / len(estimates)) * between
    tests = _test_terms(fitted, within)
    return PooledRegression(**fields_of(pooled), covariance=covariance, tests=tests)


def _test_terms(fitted: "FittedFormula", within: FloatArray) -> PooledAnova:
    """Test each term in the model without the terms that contain it, as Wald's test sees that."""
    columns_by_term = fitted.regressors.columns_by_term()
    errors = np.sqrt(within.diagonal()).clip(np.finfo(float).tiny)
    correlations = within / errors / errors[:, None]
    standardising = np.diag(1 / errors)
    tests = {}
    for term, columns in columns_by_term.items():
        if not term:
            continue
        containing = []
        for other, other_columns in columns_by_term.items():
            if set(term) < set(other):
                containing.extend(other_columns)
        # With those terms held at 0, the term's coefficients move by their regression on them.
        inverse = np.linalg.pinv(correlations[np.ix_(containing, containing)])
        slopes = correlations[np.ix_(columns, containing)] @ inverse
        contrasts = standardising[columns] - slopes @ standardising[containing]
        tests[term_text(term)] = _test_contrasts(fitted.fits, contrasts, columns)
    remarks = ["Each term is tested given all the terms that do not contain it."]
    if any(np.isnan(test.statistic) for test in tests.values()):
        remarks.append("A term without a test has too many coefficients for so few clusters.")
    return table_of_tests(tests, remarks)


def _test_contrasts(
    fits: Sequence[TableFit], contrasts: FloatArray, columns: Sequence[int]
) -> PooledTest:
    """Test that some contrasts are all 0, with the degrees of freedom of these columns."""
    estimates = np.array([contrasts @ fit.coefficients for fit in fits])
    roots = np.array([contrasts @ fit.root for fit in fits])
    covariances = roots @ roots.swapaxes(1, 2)
    if np.linalg.matrix_rank(covariances[0], tol=_SINGULAR) < len(contrasts):
        return PooledTest(statistic=np.nan, df1=len(contrasts), df2=np.nan, p_value=np.nan)
    df = min(fit.df[list(columns)].min() for fit in fits)
    return pool_wald(estimates, covariances, df_complete=df)


@dataclass(frozen=True)
class FittedFormula:
    """A formula's fit to each completed table. ``remarks`` are for the printed result."""

    data: FormulaData
    fits: list[TableFit]
    remarks: list[str]

    @property
    def regressors(self) -> Regressors:
        """The formula and its columns."""
        return self.data.regressors

    @classmethod
    def fit(cls, imputations: Imputations, text: str, function: str) -> "FittedFormula":
        """Read the formula, and fit it. ``function`` is for messages."""
        formula = parse_formula(text)
        data = FormulaData.read(imputations, formula, function)
        study = study_of(imputations)
        warn_of_groups_as_numbers(data.regressors, data.values[0], study.whole_design())
        fits = []
        for sample in data.samples():
            fits.append(fit_table(data.regressors, sample))
        if isinstance(sample.domain, SurveyDomain) and formula.group is None:
            names = data.regressors.names(data.regressors.formula.terms)
            means = sample.design.mean(axis=0) if formula.event else 0.0
            to_slopes = projection(sample.design - means, sample.domain.weights)
            warn_of_dominant_units(names, to_slopes, sample.groups, data.unit)
        not_converged = [number for number, fit in enumerate(fits, start=1) if not fit.is_converged]
        if not_converged:
            warn(
                f"The fit of '{formula}' did not converge in imputation {listing(not_converged)}, "
                "so the pooled result cannot be trusted. Simplify the model."
            )
        study.warn_of_flattened_terms(formula)
        sizes = [len(rows) for rows in data.rows]
        return cls(data, fits, [_describe(data.regressors, sample.domain, sizes), *data.remarks])


def _describe(regressors: Regressors, domain: Domain, sizes: Sequence[int]) -> str:
    """Return a sentence that names the model, and the number of rows in the imputations."""
    formula = regressors.formula
    rows = f"{min(sizes):,}"
    if max(sizes) > min(sizes):
        rows += f" to {max(sizes):,}"
    if formula.group is not None:
        return f"Linear mixed model (REML), on {rows} rows."
    if formula.event:
        case = regressors.case_label(formula.event)
        model = f"Cox model of the event {formula.event.name}={case}"
    elif regressors.is_logistic:
        case = regressors.case_label(formula.outcome)
        model = f"Logistic regression of {formula.outcome.name}={case}"
    else:
        model = "Linear regression"
    if isinstance(domain, SurveyDomain):
        return f"{model}, on {rows} rows, with the design's standard errors."
    return f"{model}, on {rows} rows."
