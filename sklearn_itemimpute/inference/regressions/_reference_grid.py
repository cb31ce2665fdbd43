"""The values at which a fitted formula predicts (Searle, Speed & Milliken, 1980; Lenth, 2016)."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from sklearn_itemimpute._utils import FloatArray, is_number, listing, plain_number, suggestion, warn
from sklearn_itemimpute.codebook import Factor
from sklearn_itemimpute.design import Answer
from sklearn_itemimpute.formula import GridValues, evaluate
from sklearn_itemimpute.inference.regressions._formula import FittedFormula
from sklearn_itemimpute.inference.rules import PooledEstimate, rubin, transform_back

# Up to so many waves or groups each get a point, although the formula takes them as numbers.
_MOST_DESIGN_POINTS = 24


class Point(NamedTuple):
    """A variable's value, as the user knows it and as the design matrix does."""

    answer: Answer
    value: float
    remark: str = ""

    def __str__(self) -> str:
        return f"{self.value:.4g} ({self.remark})" if self.remark else str(self.answer)


class ReferenceGrid:
    """Predictions in which a number is at its mean, and categories are averaged over.

    A number with two values counts as categories. With ``is_balanced`` each category has the same
    weight, and otherwise that of its rows. Each imputation has its own means and proportions.
    """

    def __init__(self, fitted: FittedFormula, *, is_balanced: bool) -> None:
        self.fitted = fitted
        self.regressors = fitted.regressors
        data = fitted.data
        self._weights = [data.analysis.sampling.weights[rows] for rows in data.rows]
        # For each variable of the fixed terms, its values in each imputation's rows.
        self._values: dict[Factor, list[FloatArray]] = {}
        for term in self.regressors.formula.terms:
            for factor in term:
                self._values[factor.variable] = [
                    evaluate(factor.variable, values, data.earlier)[rows]
                    for values, rows in zip(data.values, data.rows, strict=True)
                ]
        self._distinct = {
            variable: np.unique(np.concatenate(by_table))
            for variable, by_table in self._values.items()
        }
        self._margins = [
            {variable: self._margin(variable, number, is_balanced) for variable in self._values}
            for number in range(len(fitted.fits))
        ]

    @property
    def variables(self) -> list[Factor]:
        """The variables of the fixed terms. A lag or a baseline is one of its own."""
        return list(self._values)

    def find(self, name: Hashable, argument: str) -> Factor:
        """Return the variable that the user named, such as "arm", "C(arm)" or "lag(x)"."""
        spellings = {}
        for variable in self.variables:
            spellings[f"C({variable})"] = variable
            spellings[str(variable)] = variable
            spellings[name_of(variable)] = variable
        if str(name) not in spellings:
            raise ValueError(
                f"{name!r} is no predictor in '{self.regressors.formula}', so it cannot be "
                f"{argument}. {suggestion(name, map(name_of, self.variables))}"
            )
        return spellings[str(name)]

    def is_categorical(self, variable: Factor) -> bool:
        """Say whether a variable is categorical, or has two values."""
        return self._as_factor(variable) in self.regressors.levels or self._has_two(variable)

    def is_curved(self, variable: Factor) -> bool:
        """Say whether the formula has a power or the logarithm of a variable."""
        predictors = self.regressors.formula.predictors
        return any(factor.is_curve and factor.variable == variable for factor in predictors)

    def points(self, variable: Factor, given: Any = None) -> list[Point]:
        """Return the given values; or else all categories, or the mean and an SD to either side."""
        factor = self._as_factor(variable)
        distinct = self._distinct[variable]
        if given is not None:
            answers = list(given) if np.ndim(given) else [given]
            if not answers:
                raise ValueError(f"at= has no value for {name_of(variable)!r}. Give one or more.")
            return [self._point(factor, answer) for answer in dict.fromkeys(answers)]
        book = self.fitted.data.analysis.imputations.codebook
        groups = book.by if isinstance(book.by, list) else [book.by]
        is_in_design = variable.name in [str(name) for name in [book.wave, *groups]]
        if self.is_categorical(variable) or (is_in_design and len(distinct) <= _MOST_DESIGN_POINTS):
            return [Point(self.regressors.label(factor, value), value) for value in distinct]
        mean, sd = self.mean_and_sd(variable)
        usual = {"mean - 1 SD": mean - sd, "mean": mean, "mean + 1 SD": mean + sd}
        return [Point(value, value, remark) for remark, value in usual.items()]

    def stated_reference(self, variable: Factor) -> float | None:
        """Return the level that the formula gives as a variable's reference, if any."""
        factor = self._as_factor(variable)
        if variable not in dict(self.regressors.formula.references) or not factor.is_categorical:
            return None
        return float(self.regressors.levels[factor][0])

    def mean_and_sd(self, variable: Factor) -> tuple[float, float]:
        """Return those of a variable, over all imputations."""
        values = np.concatenate(self._values[variable])
        weights = np.concatenate(self._weights)
        mean = np.average(values, weights=weights)
        return float(mean), float(np.average((values - mean) ** 2, weights=weights) ** 0.5)

    def quantiles(self, variable: Factor, probabilities: Sequence[float]) -> FloatArray:
        """Return those of a variable, over all imputations."""
        return np.quantile(np.concatenate(self._values[variable]), probabilities)

    def rows(self, held: Mapping[Factor, float]) -> FloatArray:
        """Return each imputation's row of the design matrix, with some variables held at values."""
        fixed = {variable: GridValues.at(value) for variable, value in held.items()}
        rows = np.array([self.regressors.mean_row(margins | fixed) for margins in self._margins])
        if np.isnan(rows).any():
            values = {name_of(variable): value for variable, value in held.items()}
            raise ValueError(f"The formula cannot take the values {values}. Give others in at=.")
        return rows

    def predict(self, rows: FloatArray) -> FloatArray:
        """Return the linear predictions of imputations x points x columns."""
        coefficients = np.array([fit.coefficients for fit in self.fitted.fits])
        return np.einsum("mkp,mp->mk", rows, coefficients)

    def pool(
        self,
        estimates: FloatArray,
        gradients: FloatArray,
        names: Sequence[Hashable],
        confidence: float,
    ) -> PooledEstimate:
        """Pool functions of the coefficients, given their derivatives in each imputation.

        Each has the fewest degrees of freedom among the coefficients that it depends on.
        """
        fits = self.fitted.fits
        roots = gradients @ np.array([fit.root for fit in fits])
        variances = np.sum(roots**2, axis=2)
        n_coefficients = gradients.shape[-1]
        df_by_coefficient = np.min([fit.df[:n_coefficients] for fit in fits], axis=0)
        is_involved = np.any(gradients != 0, axis=0)
        df = np.where(is_involved, df_by_coefficient, df_by_coefficient.max()).min(axis=1)
        return rubin(estimates, variances, names, df, confidence)

    def pool_predictions(
        self, rows: FloatArray, names: Sequence[Hashable], confidence: float
    ) -> PooledEstimate:
        """Pool the predictions of these rows. A probability is pooled on the logit."""
        pooled = self.pool(self.predict(rows), rows, names, confidence)
        if self.regressors.is_logistic:
            return transform_back(pooled, expit, lambda logit: expit(logit) * expit(-logit))
        return pooled

    def describe_others(self, held: Sequence[Factor], how: str) -> list[str]:
        """Say where the other variables are held. Categories are averaged ``how``."""
        numbers = []
        categorical = []
        for variable in self.variables:
            if variable in held:
                continue
            if self.is_categorical(variable):
                categorical.append(name_of(variable))
            else:
                mean, _ = self.mean_and_sd(variable)
                numbers.append(f"{name_of(variable)} ({mean:.4g})")
        remarks = []
        if numbers:
            remarks.append(f"At the mean of {', '.join(numbers)}.")
        if categorical:
            remarks.append(f"Averaged over the levels of {', '.join(categorical)}, {how}.")
        return remarks

    def _has_two(self, variable: Factor) -> bool:
        return len(self._distinct[variable]) == 2

    def _as_factor(self, variable: Factor) -> Factor:
        """Return the categorical factor of a variable, if the formula has one."""
        for factor in self.regressors.formula.predictors:
            if factor.variable == variable and factor in self.regressors.levels:
                return factor
        return variable

    def _point(self, factor: Factor, answer: Answer) -> Point:
        is_label = isinstance(answer, str) and self.regressors.ordered_labels.get(factor.name)
        if is_label or factor in self.regressors.levels:
            value = self.regressors.find_level(factor, answer, self._distinct[factor.variable])
            return Point(self.regressors.label(factor, value), value)
        if not (is_number(answer) and np.isfinite(float(answer))):
            raise ValueError(
                f"{name_of(factor)!r} is a number in the formula, so it cannot be at "
                f"{listing([answer])}. Give numbers in at=."
            )
        low, high = self._distinct[factor.variable][[0, -1]]
        if not low <= answer <= high:
            warn(
                f"{name_of(factor)!r} runs from {low:.4g} to {high:.4g} in these rows, so the "
                f"result at {answer:g} is an extrapolation. Check its unit."
            )
        return Point(plain_number(answer), float(answer))

    def _margin(self, variable: Factor, number: int, is_balanced: bool) -> GridValues:
        values = self._values[variable][number]
        weights = self._weights[number]
        if not self.is_categorical(variable):
            return GridValues.at(float(np.average(values, weights=weights)))
        levels = self._distinct[variable]
        if is_balanced:
            return GridValues(levels, np.ones(len(levels)))
        positions = np.searchsorted(levels, values)
        return GridValues(levels, np.bincount(positions, weights, minlength=len(levels)))


def name_of(variable: Factor) -> str:
    """Return a variable's name, without the backticks of a formula."""
    return str(variable) if variable.is_earlier else variable.name
