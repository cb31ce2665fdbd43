"""Fit a formula to each completed table, under the study's design, and pool the fits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sklearn_itemimpute._utils import FloatArray, IntArray, listing, warn
from sklearn_itemimpute.codebook import parse_formula
from sklearn_itemimpute.formula import Regressors, Values
from sklearn_itemimpute.inference.pooling import Domain, SurveyDomain
from sklearn_itemimpute.inference.regressions._formula_data import FormulaData
from sklearn_itemimpute.inference.regressions._formula_fits import TableFit, fit_table
from sklearn_itemimpute.inference.regressions._mixed import with_variance_intervals
from sklearn_itemimpute.inference.regressions._models import exponentiated
from sklearn_itemimpute.inference.rules import PooledEstimate, rubin
from sklearn_itemimpute.multiple import Imputations, study_of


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
    names = fitted.fits[0].names
    estimates = np.array([fit.estimates for fit in fitted.fits])
    errors = np.array([fit.errors for fit in fitted.fits])
    df = np.min([fit.df for fit in fitted.fits], axis=0)
    pooled = rubin(estimates, errors**2, names, df, confidence)

    n_coefficients = len(fitted.fits[0].covariance)
    is_variance = [
        position >= n_coefficients and str(name).startswith("var(")
        for position, name in enumerate(names)
    ]
    pooled = with_variance_intervals(pooled, is_variance)
    pooled = replace(pooled, remarks=fitted.remarks)
    if not exponentiate:
        return pooled
    if fitted.regressors.has_numeric_outcome:
        raise ValueError("exponentiate is for logistic and Cox models. Leave it out.")
    return exponentiated(pooled)


@dataclass(frozen=True)
class FittedFormula:
    """A formula's fit to each completed table.

    Attributes
    ----------
    values : dict
        The values of its names in the first table, over all rows.
    previous : ndarray or None
        If the formula has a lag, each row's row at the wave before.
    weights : ndarray
        The sampling weights of all rows.
    remarks : list of str
        For the printed result.
    """

    regressors: Regressors
    fits: list[TableFit]
    values: Values
    previous: IntArray | None
    weights: FloatArray
    remarks: list[str]

    @classmethod
    def fit(cls, imputations: Imputations, text: str, function: str) -> "FittedFormula":
        """Read the formula, and fit it. ``function`` is for messages."""
        formula = parse_formula(text)
        data = FormulaData.read(imputations, formula, function)
        fits = []
        sizes = []
        for sample in data.samples():
            fits.append(fit_table(data.regressors, sample))
            sizes.append(len(sample.design))
        not_converged = [number for number, fit in enumerate(fits, start=1) if not fit.is_converged]
        if not_converged:
            warn(
                f"The fit of '{formula}' did not converge in imputation {listing(not_converged)}, "
                "so the pooled result cannot be trusted. Simplify the model."
            )
        study_of(imputations).warn_of_flattened_terms(formula)
        return cls(
            regressors=data.regressors,
            fits=fits,
            values=data.values[0],
            previous=data.previous,
            weights=data.analysis.sampling.weights,
            remarks=[_describe(data.regressors, sample.domain, sizes), *data.remarks],
        )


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
