"""Fit a factor model to the moments of one or more groups, by Fisher scoring."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sklearn_itemimpute._utils import FloatArray
from sklearn_itemimpute.psychometrics._factor_groups import FreeParameters, Information
from sklearn_itemimpute.psychometrics._factor_model import FactorModel, Invariance
from sklearn_itemimpute.psychometrics._factor_moments import (
    Derivatives,
    GroupMoments,
    ImpliedMoments,
)


class ScoringSettings(NamedTuple):
    """How Fisher scoring steps, and when it stops.

    It has converged when a step would lower the chi-square by less than ``tolerance``.

    The ``ridge`` is added to the diagonal of the information. It lets scoring pass through, or stop
    at, a point at which the model is not identified. If ``ridge_is_relative``, it grows with that
    diagonal, which suits items in any units.
    """

    max_steps: int
    max_halvings: int
    tolerance: float
    ridge: float
    ridge_is_relative: bool


_SETTINGS = ScoringSettings(
    max_steps=500, max_halvings=20, tolerance=1e-9, ridge=1e-10, ridge_is_relative=True
)
# A fit is refused if it stops where a step would still lower the chi-square by more than this.
_NOT_CONVERGED = 1e-4
# Below this eigenvalue of the standardised information, the data cannot tell some entries apart.
_SINGULAR = 1e-9


class ScoringStep(NamedTuple):
    """A ``change`` in the entries: the inverse of the parameters' information times the gradient.

    ``decrease`` is how far it would lower the chi-square, were the log likelihood quadratic.
    """

    information: Information
    change: FloatArray
    decrease: float


@dataclass(frozen=True, eq=False)
class FactorFit:
    """A model's ``values``, with a row per group. ``parameters`` says which are free."""

    model: FactorModel
    samples: Sequence[GroupMoments]
    parameters: FreeParameters
    values: FloatArray

    @classmethod
    def estimate(
        cls,
        model: FactorModel,
        samples: Sequence[GroupMoments],
        invariance: Invariance = "configural",
    ) -> "FactorFit":
        """Fit the model. Refuse one that is not identified, or does not converge."""
        parameters = model.parameters(len(samples), invariance)
        return cls(model, samples, parameters, model.start(samples)).refit()

    def refit(self) -> "FactorFit":
        """Do as :meth:`estimate`, starting from the present values."""
        fit, last_step = self.fisher_scoring(_SETTINGS)
        least_information, direction = last_step.information.least_known()
        if least_information < _SINGULAR and not self.model.is_exploratory:
            entries = self._most_changed(direction[None])
            raise ValueError(
                "The factor model is not identified: the data cannot determine "
                f"{entries}. Give each factor three items that correlate, or "
                "drop a cross-loading or an error covariance. The factors always correlate, so a "
                "bifactor model cannot be fitted."
            )
        if last_step.decrease > _NOT_CONVERGED:
            entries = self._most_changed(last_step.change)
            remedy = "Check that this factor's items correlate, or simplify the model."
            if self.model.is_exploratory:
                remedy = "Ask for fewer factors."
            raise ValueError(
                f"The factor model did not converge, most of all for {entries}. {remedy}"
            )
        return fit

    def fisher_scoring(self, settings: ScoringSettings) -> tuple["FactorFit", ScoringStep]:
        """Return the best fit reached from the present values, and the last step computed."""
        fit = self
        for _ in range(settings.max_steps):
            step = _scoring_step(fit, settings)
            if step.decrease < settings.tolerance:
                break
            better = _halve_until_better(fit, step, settings.max_halvings)
            if better is None:
                break
            fit = better
        return fit, step

    def with_residuals_times(self, multiplier: float) -> "FactorFit":
        """Return the fit to samples that lie so many times as far from the model."""
        samples = []
        for sample, implied in zip(self.samples, self.implied, strict=True):
            mean = implied.mean + multiplier * (sample.mean - implied.mean)
            covariance = implied.covariance + multiplier * (sample.covariance - implied.covariance)
            samples.append(replace(sample, mean=mean, covariance=covariance))
        return replace(self, samples=samples).refit()

    @cached_property
    def implied(self) -> list[ImpliedMoments]:
        """Each group's moments under the model."""
        return [self.model.implied(values) for values in self.values]

    @cached_property
    def derivatives(self) -> list[Derivatives]:
        """The derivatives of each group's log likelihood."""
        groups = zip(self.samples, self.values, self.implied, strict=True)
        return [
            sample.derivatives(self.model.jacobian(values), implied)
            for sample, values, implied in groups
        ]

    @cached_property
    def statistic(self) -> float:
        """The likelihood-ratio or least-squares chi-square, before any scaling."""
        groups = zip(self.samples, self.implied, strict=True)
        return sum(sample.discrepancy(implied) for sample, implied in groups)

    @property
    def df(self) -> int:
        """The number of means, variances and covariances, less the number of free parameters."""
        n_items = len(self.model.items)
        moments_per_group = n_items * (n_items + 1) // 2
        if self.model.has_means:
            moments_per_group += n_items
        return len(self.samples) * moments_per_group - self.parameters.n_parameters

    @property
    def gradient(self) -> FloatArray:
        """The derivative of the log likelihood by the entries, as groups x entries."""
        gradients = []
        groups = zip(self.samples, self.implied, self.derivatives, strict=True)
        for sample, implied, derivatives in groups:
            # It is 0 for a sample that has the implied moments, so only the residuals count.
            mean_residuals = sample.mean - implied.mean
            covariance_residuals = sample.scatter(implied) - implied.covariance
            per_person = derivatives.gradient_change(mean_residuals, covariance_residuals)
            gradients.append(sample.n * per_person)
        return np.array(gradients)

    def information(
        self, parameters: FreeParameters | None = None, settings: ScoringSettings | None = None
    ) -> Information:
        """Return the expected information of these free parameters, with the settings' ridge."""
        if settings is None and self.model.is_exploratory:
            settings = _SETTINGS  # It may not be identified.
        blocks = self._information_by_group
        if settings is not None:
            blocks = [_with_ridge(block, settings) for block in blocks]
        return Information(blocks, parameters or self.parameters)

    @cached_property
    def _information_by_group(self) -> list[FloatArray]:
        groups = zip(self.samples, self.derivatives, strict=True)
        return [sample.n * derivatives.information() for sample, derivatives in groups]

    def _most_changed(self, change: FloatArray) -> str:
        """Name the one or two entries that change most in any group."""
        sizes = np.abs(change).max(axis=0)
        largest = np.argsort(-sizes)[:2]
        names = self.model.entry_names
        return " and ".join(names[entry] for entry in largest if sizes[entry] > sizes.max() / 3)


def _scoring_step(fit: FactorFit, settings: ScoringSettings) -> ScoringStep:
    """Return the next step. An entry stays at its bound while the gradient pushes it there."""
    gradient = fit.gradient
    is_held = (fit.values <= fit.model.lower_bounds) & (gradient <= 0)
    information = fit.information(fit.parameters.without(is_held), settings)
    change = information.solve(gradient)
    return ScoringStep(information, change, decrease=float(np.sum(change * gradient)))


def _with_ridge(information: FloatArray, settings: ScoringSettings) -> FloatArray:
    diagonal = information.diagonal()
    scale = np.where(diagonal > 0, diagonal, 1.0) if settings.ridge_is_relative else 1.0
    ridged = information.copy()
    np.fill_diagonal(ridged, diagonal + settings.ridge * scale)
    return ridged


def _halve_until_better(fit: FactorFit, step: ScoringStep, max_halvings: int) -> FactorFit | None:
    """Take the step, or half of it, or a quarter, and so on: the first to lower the chi-square."""
    for n_halvings in range(max_halvings):
        values = np.maximum(fit.values + step.change / 2**n_halvings, fit.model.lower_bounds)
        trial = replace(fit, values=values)
        if trial.statistic < fit.statistic:
            return trial
    return None
