"""The multivariate normal model of a score matrix: its estimate, its draws and its values."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.special import ndtri

from sklearn_itemimpute._numerics import (
    IncompleteSample,
    Normal,
    NormalModel,
    RowEffects,
    ShrunkenFit,
    TwoLevelFit,
    WishartFit,
    automatic_shrinkage,
    pattern_order,
)
from sklearn_itemimpute._utils import Fill, FloatArray, IntArray
from sklearn_itemimpute.design import StudySums, with_effects, with_levels
from sklearn_itemimpute.engine import (
    Diagnostics,
    Model,
    PreparedMethod,
    RowGenerator,
    Seed,
    from_normal,
    keying_signs,
)
from sklearn_itemimpute.imputers.normal._checks import warn_of_non_normal_items
from sklearn_itemimpute.imputers.normal._standardising import Standardiser
from sklearn_itemimpute.table import ScoreMatrix, Variable, to_user_keying

# With fewer people per column, prior_strength="auto" shrinks towards a factor model.
_PEOPLE_PER_COLUMN = 15


@dataclass(frozen=True, kw_only=True)
class NormalOptions:
    """The estimator's parameters, as the method uses them."""

    n_iter: int
    max_iter: int
    tol: float
    prior_strength: float | Literal["auto"]
    fill: Fill


@dataclass(frozen=True, eq=False)
class _ItemEstimate:
    """EM's estimate for the items, in the user's units and keying."""

    mean: FloatArray
    covariance: FloatArray
    n_steps: int

    def attributes(self) -> dict[str, object]:
        return {"mean_": self.mean, "covariance_": self.covariance, "n_iter_": self.n_steps}


@dataclass(frozen=True, kw_only=True, eq=False)
class MultivariateNormalModel(Model):
    """One imputation's distribution of the standardised columns, and its clusters' ``effects``."""

    standardiser: Standardiser
    normal: Normal
    effects: RowEffects | None
    estimate: _ItemEstimate
    fit_diagnostics: Diagnostics

    def with_effects(self, data: ScoreMatrix, fill: Fill, rng: RowGenerator) -> ScoreMatrix:
        """Add the effects of the people's clusters as covariates."""
        noise = rng if fill == "draw" else None
        return with_effects(data, self.effects, self.standardiser.transform, noise)

    def impute(self, block: ScoreMatrix, fill: Fill, rng: RowGenerator) -> list[FloatArray]:
        """Return, for each item, the scores for its ``block.missing_rows``."""
        incomplete = np.flatnonzero(block.missing.any(axis=1))
        block = block.take(incomplete)
        rows = self.standardiser.transform(block)
        order = pattern_order(np.isnan(rows))
        variances = np.zeros(rows.shape)
        if fill == "draw":
            noise = ndtri(rng.per_cell(np.isnan(rows[order]), incomplete[order]))
            rows[order] = self.normal.draw(rows[order], noise)
        else:
            rows[order], variances[order] = self.normal.expect(rows[order])
        means_by_item = self._at_missing(block, rows)
        variances_by_item = self._at_missing(block, variances)
        imputed = []
        for index, item in enumerate(block.items):
            unit = self.standardiser.sd[index]
            mean = self.standardiser.centre[index] + unit * means_by_item[index]
            sd = unit * np.sqrt(variances_by_item[index])
            imputed.append(from_normal(item, mean, sd, fill, rng))
        return imputed

    def diagnostics(self) -> Diagnostics:
        """Return how the fit went."""
        return self.fit_diagnostics

    def attributes(self) -> dict[str, object]:
        """Return what the estimator shows of it."""
        attributes = self.estimate.attributes()
        attributes["converged_"] = self.fit_diagnostics.converged
        if self.fit_diagnostics.trace is not None:
            attributes["trace_"] = self.fit_diagnostics.trace
            attributes["trace_names_"] = self.fit_diagnostics.trace_names
        return attributes

    def _at_missing(self, block: ScoreMatrix, by_column: FloatArray) -> list[FloatArray]:
        """Pick the missing cells' values from a matrix with the model's columns."""
        varying = by_column[:, : len(self.standardiser.varying)]
        return block.at_missing(self.standardiser.pad_constants(varying))


@dataclass(frozen=True, kw_only=True, eq=False)
class PreparedNormal(PreparedMethod):
    """EM's ``fit`` of the standardised columns. It is None if no column varies."""

    items: Sequence[Variable]
    standardiser: Standardiser
    fit: ShrunkenFit | WishartFit | TwoLevelFit | None
    options: NormalOptions
    estimate: _ItemEstimate
    em_diagnostics: Diagnostics

    @classmethod
    def prepare(cls, data: ScoreMatrix, options: NormalOptions) -> "PreparedNormal":
        """Standardise the columns, and run EM."""
        standardiser = Standardiser.learn(data)
        if options.fill == "draw":
            warn_of_non_normal_items(data, standardiser.centre, standardiser.sd)
        varying = standardiser.varying
        variables = standardiser.variable_of_column
        fit: ShrunkenFit | WishartFit | TwoLevelFit | None = None
        if len(varying):
            blocks = map(standardiser.transform, data.blocks())
            sample = IncompleteSample(blocks, len(varying), data.weights)
            sums = StudySums.find(data, sample, variables, standardiser.sd[varying])
            with _explaining_singularity(options):
                single = _run_em(data, sample, sums, standardiser, options)
                fit = single
                if data.clusters is not None:
                    rows = standardiser.transform(data)
                    fit = with_levels(single, sums.sums, data, rows, variables)
            n_steps = len(single.em.trace)
            estimate = _in_users_terms(data.items, standardiser, single.normal, n_steps)
            diagnostics = _diagnose_em(data, single, variables, options)
        else:
            estimate = _in_users_terms(data.items, standardiser, _no_columns(), n_steps=1)
            diagnostics = Diagnostics(max_iter=options.max_iter)
        return cls(
            items=data.items,
            standardiser=standardiser,
            fit=fit,
            options=options,
            estimate=estimate,
            em_diagnostics=diagnostics,
        )

    def draw(self, seeds: Sequence[Seed]) -> list[Model]:
        """Return a model per seed."""
        if self.fit is None:
            normals = [NormalModel(_no_columns())] * len(seeds)
        elif self.options.fill == "draw":
            with _explaining_singularity(self.options):
                normals = list(self.fit.draw(self.options.n_iter, [seed.rng for seed in seeds]))
        else:
            with _explaining_singularity(self.options):
                normals = [self.fit.point()] * len(seeds)
        return [self._with_diagnostics(normal) for normal in normals]

    def attributes(self) -> dict[str, object]:
        """Return those of its models' attributes that no seed affects."""
        return self.estimate.attributes() | {"converged_": self.em_diagnostics.converged}

    def _with_diagnostics(self, model: NormalModel) -> MultivariateNormalModel:
        diagnostics = self.em_diagnostics
        if model.not_converged:
            diagnostics = replace(diagnostics, converged=False)
        if self.options.fill == "draw":
            names = [
                f"{moment} of {item.name}" for moment in ("mean", "variance") for item in self.items
            ]
            diagnostics = replace(diagnostics, trace=self._trace(model), trace_names=names)
        return MultivariateNormalModel(
            standardiser=self.standardiser,
            normal=model.normal,
            effects=model.effects,
            estimate=self.estimate,
            fit_diagnostics=diagnostics,
        )

    def _trace(self, model: NormalModel) -> FloatArray:
        """Return the last steps' means, and then their variances, in the user's terms."""
        standardiser = self.standardiser
        steps = model.last_steps(self.options.n_iter, len(standardiser.varying))
        means = _item_means(self.items, standardiser, steps[:, 0])
        variances = standardiser.pad_constants(steps[:, 1]) * standardiser.sd**2
        return np.hstack([means, variances[:, : len(self.items)]])


def _no_columns() -> Normal:
    return Normal(np.zeros(0), np.eye(0), np.eye(0))


def _run_em(
    data: ScoreMatrix,
    sample: IncompleteSample,
    sums: StudySums,
    standardiser: Standardiser,
    options: NormalOptions,
) -> ShrunkenFit | WishartFit:
    """Fit under the user's prior, under a negligible one, or else with shrinkage."""
    max_iter = options.max_iter
    tol = options.tol
    if options.prior_strength != "auto":
        return WishartFit.estimate(sample, options.prior_strength, max_iter, tol)
    n_people = sample.pair_counts.min()
    if n_people >= _PEOPLE_PER_COLUMN * sample.size:
        # The floor keeps copied items invertible however tall the table is.
        strength = max(sample.size * (sample.size / n_people) ** 2, 1e-9 * n_people)
        return WishartFit.estimate(sample, strength, max_iter, tol)
    amount = automatic_shrinkage(sample, for_draws=options.fill == "draw")
    if not n_people:  # Some pair is never observed, and EM is slow where the data say nothing.
        tol = max(tol, sample.n_rows**-0.5 / 10)
    prior = sums.prior(data, sample, amount, standardiser.transform)
    return ShrunkenFit.estimate(sample, sums.sums, amount, max_iter, tol, prior)


def _diagnose_em(
    data: ScoreMatrix,
    fit: ShrunkenFit | WishartFit,
    variable_of_column: IntArray,
    options: NormalOptions,
) -> Diagnostics:
    slowest = []
    if len(fit.em.trace) == options.max_iter:
        columns = fit.em.not_converged(options.tol)
        slowest = [data.variables[index].name for index in variable_of_column[columns]]
    is_shrunken = isinstance(fit, ShrunkenFit)
    shrinkage = fit.shrinkage.amount if isinstance(fit, ShrunkenFit) else 0.0
    return Diagnostics(
        converged=not slowest,
        slowest_items=slowest,
        max_iter=options.max_iter,
        shrinkage=shrinkage,
        effective_shrinkage=shrinkage,
        is_bootstrapped=is_shrunken or fit.sample.is_weighted or data.clusters is not None,
    )


def _in_users_terms(
    items: Sequence[Variable], standardiser: Standardiser, normal: Normal, n_steps: int
) -> _ItemEstimate:
    n_items = len(items)
    units = standardiser.sd[:n_items] * keying_signs(items)
    covariance = standardiser.pad_constants(standardiser.pad_constants(normal.covariance).T)
    covariance = covariance[:n_items, :n_items] * np.outer(units, units)
    return _ItemEstimate(_item_means(items, standardiser, normal.mean), covariance, n_steps)


def _item_means(
    items: Sequence[Variable], standardiser: Standardiser, standardised: FloatArray
) -> FloatArray:
    n_items = len(items)
    means = standardiser.pad_constants(standardised)[..., :n_items]
    keyed = standardiser.centre[:n_items] + standardiser.sd[:n_items] * means
    return to_user_keying(items, keyed)


@contextmanager
def _explaining_singularity(options: NormalOptions) -> Iterator[None]:
    try:
        yield
    except np.linalg.LinAlgError as error:
        raise ValueError(
            f"With prior_strength={options.prior_strength!r} the covariance matrix is singular: "
            "some columns follow from others, or there are too few people. "
            "Use prior_strength='auto', or a larger number."
        ) from error
