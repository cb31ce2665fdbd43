"""Fit factor models once, to the mean of the imputations' moments, and find their variances.

The moments' sampling variance follows Rubin's rules. It gives sandwich standard errors, and scales
the chi-square as in Satorra and Bentler (1994). See Lee and Cai (2012), and Chung and Cai (2019).
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import chdtr, chdtrc, chndtrinc

from sklearn_itemimpute._utils import (
    BoolArray,
    FloatArray,
    IntArray,
    Table,
    TabularResult,
    listing,
    p_text,
    warn,
)
from sklearn_itemimpute.inference.pooling import CompletedScores, Domain, SurveyDomain
from sklearn_itemimpute.multiple import Run, study_of
from sklearn_itemimpute.psychometrics import FactorFit, FactorModel, GroupMoments, Influence, centre

# The matrices over all entries of all groups are dense.
MAX_ENTRIES = 3000
# If imputing takes this much off the residual covariances, the chi-square's excess loses a tenth.
_TOLERATED_LOSS = 0.05
# With a fifth of the cells missing, a test of fit lacks about .39 of its information, and holds its
# size. With .54 missing it rejects twice too often if what is left is worth 10 people per item, and
# with .75 missing even if that is 30.
_TOLERATED_FMI_WITH_FEW = 0.45
_TOLERATED_FMI = 0.6
_FEW_PEOPLE_PER_ITEM = 15
# Residuals that are so much smaller give the least-squares statistic, and rounding does not show.
_SMALLEST_FACTOR = 0.02


@dataclass(frozen=True, repr=False, eq=False)
class ModelFit(TabularResult):
    """How well a factor model fits.

    Attributes
    ----------
    statistic, df, p_value : float
        The chi-square test of exact fit. The statistic is divided by ``scaling``.
    cfi, tli, rmsea : float
        The robust versions, of Brosseau-Liard, Savalei and Li (2012) and Brosseau-Liard and Savalei
        (2014).
    srmr : float
        It is not corrected for sampling error, so small samples and missing answers raise it.
    scaling : float
        The correction for scores that are not normal, for missing answers and for the design.
    rmsea_interval : (low, high)
        The 90% interval of the RMSEA.

    See Also
    --------
    pool_cfa, pool_invariance : Their results hold this.
    """

    statistic: float
    df: int
    p_value: float
    cfi: float
    tli: float
    rmsea: float
    srmr: float
    scaling: float
    rmsea_interval: tuple[float, float] = (np.nan, np.nan)

    def __str__(self) -> str:
        if not self.df:
            return "The model has no degrees of freedom, so its fit cannot be tested."
        return (
            f"Scaled chi-square({self.df}) = {self.statistic:.1f}, {p_text(self.p_value)}; "
            f"robust CFI {self.cfi:.3f}, TLI {self.tli:.3f} and RMSEA {self.rmsea:.3f} "
            f"(90% interval {self.rmsea_interval[0]:.3f} to {self.rmsea_interval[1]:.3f}); "
            f"SRMR {self.srmr:.3f}."
        )

    def _row_names(self) -> Sequence[object]:
        return ["fit"]

    def _columns(self) -> Mapping[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)[:-2]}


@dataclass(frozen=True, eq=False)
class FactorData:
    """The model's ``columns`` among the completed scores."""

    completed: CompletedScores
    model: FactorModel
    columns: IntArray

    def read(self, table: Table) -> FloatArray:
        """Return a completed table's scores on the model's items."""
        return self.completed.read(table)[:, self.columns]

    @cached_property
    def is_imputed(self) -> BoolArray:
        """Which of the original rows' answers to the model's items were imputed."""
        data = study_of(self.completed.analysis.imputations).observed_scores()[1]
        names = [item.name for item in data.items]
        return data.missing[:, [names.index(name) for name in self.model.items]]

    @cached_property
    def moments(self) -> dict[Any, list[GroupMoments]]:
        """By group, each imputation's moments."""
        return self.completed.analysis.each(self.read, self._moments)

    def _moments(self, scores: FloatArray, domain: Domain) -> GroupMoments:
        is_used = ~np.isnan(scores.sum(axis=1)) & (domain.weights > 0)
        if is_used.sum() <= len(self.columns):
            raise ValueError(
                f"A factor model of {len(self.columns)} items needs more people than that to whom "
                f"all of them apply; there are {is_used.sum()}. Fit fewer scales at once."
            )
        centred, weights = centre(scores, domain.weights)
        covariance = (centred.T * weights) @ centred
        varies = np.ptp(scores[is_used], axis=0) > 0
        sds = np.where(varies, np.sqrt(covariance.diagonal()), np.inf)
        values, vectors = np.linalg.eigh(covariance / sds / sds[:, None])
        if values[0] < 1e-10:
            items = np.flatnonzero(np.abs(vectors[:, 0]) > 0.01).tolist()
            raise ValueError(
                f"Item {listing(self.model.items[x] for x in items)} is constant, or follows from "
                "other items, so no factor model fits it. Leave it out."
            )
        return GroupMoments(is_used.sum(), weights[is_used] @ scores[is_used], covariance)

    def samples(self, groups: Sequence[Any]) -> list[GroupMoments]:
        """Return these groups' moments, averaged over the imputations."""
        if (size := len(groups) * len(self.model.entry_names)) > MAX_ENTRIES:
            raise ValueError(
                f"The factor model has {size} parameters over all groups, and the limit is "
                f"{MAX_ENTRIES}. Fit fewer scales or groups at once."
            )
        return [
            GroupMoments._make(
                np.mean(part, axis=0) for part in zip(*self.moments[key], strict=True)
            )
            for key in groups
        ]

    def pool(self, fits: Sequence[tuple[Sequence[Any], FactorFit]]) -> list["PooledFit"]:
        """Read the tables once more, for the variances of some fits, each to its groups."""
        analysis, within = self.completed.analysis, [_Within(fit) for _, fit in fits]
        is_complete = self.is_imputed.sum(axis=1) == 0
        proportions_complete: list[list[float]] = [[] for _ in fits]
        for kept, kept_of_original, (table, groups) in zip(
            study_of(analysis.imputations).rows_in_design,
            study_of(analysis.imputations).kept_rows,
            analysis.domains(),
            strict=True,
        ):
            scores = self.read(table)
            for (keys, _), each, proportions in zip(
                fits, within, proportions_complete, strict=True
            ):
                rows = [groups[key][0] for key in keys]
                together = analysis.sampling.domain(kept[np.hstack(rows)])
                each.add([scores[x] for x in rows], [groups[key][1] for key in keys], together)
                proportions.append(is_complete[kept_of_original][np.hstack(rows)].mean())
        return [
            PooledFit(fit, [self.moments[key] for key in keys], each, float(np.mean(proportions)))
            for (keys, fit), each, proportions in zip(
                fits, within, proportions_complete, strict=True
            )
        ]

    def warn_of_flattered_fit(self) -> None:
        """Warn if the imputer has drawn the items' relations towards a factor model."""
        imputations = self.completed.analysis.imputations
        observed = ~self.is_imputed
        # The proportion of the covariances' products that rest on an imputed answer.
        imputed = 1 - np.mean(observed.mean(axis=1) ** 2)
        for run in study_of(imputations).runs:
            is_simple = bool(run.method and run.method.within_scales)
            shrinkage = 1.0 if is_simple else run.effective_shrinkage
            # That is where EM settles, if each step shrinks the imputed part.
            loss = imputed * shrinkage / (1 - imputed + imputed * shrinkage + 1e-12)
            if loss >= _TOLERATED_LOSS and run.method:
                cause = (
                    f"The {run.method.name} method imputes as if each scale had one factor, and "
                    "the scales were unrelated. Impute with JointItemImputer."
                    if is_simple
                    else f"They were shrunk towards a factor model, by about {shrinkage:.2f}. "
                    "Impute fewer columns at once." + _advise_no_shrinkage(run)
                )
                warn(f"These imputations may flatter the model's fit. {cause}")
                return


def _advise_no_shrinkage(run: Run) -> str:
    """Return that advice, unless the imputer was given it already or has no such setting."""
    if getattr(run.imputer, "shrinkage", 0) == 0:
        return ""
    return " With shrinkage=0, they are shrunk no more than the number of people demands."


def warn_of_missing_information(fits: Sequence["PooledFit"]) -> None:
    """Warn once if the test of any of these fits rests too much on imputed answers."""
    for pooled in fits:
        if pooled.test_of_fit is None:
            continue
        fmi = pooled.test_of_fit.fmi
        n_people = (1 - fmi) * np.mean([sample.n for sample in pooled.fit.samples])
        are_few = n_people < _FEW_PEOPLE_PER_ITEM * len(pooled.fit.model.items)
        if fmi > (_TOLERATED_FMI_WITH_FEW if are_few else _TOLERATED_FMI):
            warn(
                f"{fmi:.0%} of the information for the test of fit is missing, so its p-value "
                "cannot be trusted: a true model may be rejected twice too often, or hardly ever. "
                "Report the loadings and the fit indices, or test the scales that have fewer "
                "missing answers."
            )
            return


class _Within:
    """Sums over the imputations of the variances within each.

    ``gradient`` is the covariance matrix of the gradient. ``traces`` has the total variance of the
    moments, in the metric of the model and in that of the model of unrelated items.
    """

    def __init__(self, fit: FactorFit) -> None:
        self.fit, self.gradient, self.traces = fit, np.zeros(fit.information.shape), np.zeros(2)
        self.weighted, self.df = [each.weighted() for each in fit.implied], np.inf
        self.whiteners = [np.linalg.inv(np.linalg.cholesky(x.covariance)).T for x in fit.implied]

    def add(self, scores: Sequence[FloatArray], domains: Sequence[Domain], whole: Domain) -> None:
        """Add one completed table, given group by group."""
        blocks = []
        for number, (sample, domain) in enumerate(zip(self.fit.samples, domains, strict=True)):
            centred, weights = centre(scores[number], domain.weights)
            u, v, of_mean = (centred @ each for each in self.weighted[number])
            blocks.append(sample.n * _influence(u * v + of_mean, weights).values)
            white = centred @ self.whiteners[number]
            of_model = _total_variance(np.hstack([white, white**2 / np.sqrt(2)]), weights, domain)
            of_model += _variance_of_products(white, weights, domain)
            standard = centred / np.sqrt(sample.covariance.diagonal())
            of_unrelated = _variance_of_products(standard, weights, domain)
            self.traces += sample.n * np.array([of_model, of_unrelated])
        values = blocks[0] if len(blocks) == 1 else sparse.csr_array(sparse.block_diag(blocks))
        influence = Influence(np.zeros(0), values, np.array([np.inf]))
        self.gradient += whole.covariance(influence)
        if isinstance(whole, SurveyDomain):
            self.df = min(self.df, max(whole.design_df, 1))


def _variance_of_products(values: FloatArray, weights: FloatArray, domain: Domain) -> float:
    """Return the total variance of the mean products of each two columns."""
    if isinstance(domain, SurveyDomain):
        products = (values[:, :x] * values[:, [x]] for x in range(1, values.shape[1]))
        return sum(_total_variance(each, weights, domain) for each in products)
    squares = values**2 * weights[:, None]  # The weights are equal, so this is the same.
    means = (values.T * weights) @ values
    return np.tril(squares.T @ squares - means**2 * (weights @ weights), -1).sum()


def _influence(values: FloatArray, weights: FloatArray) -> Influence:
    """Return that of the columns' means. As in maximum likelihood, their variances divide by n."""
    means = weights @ values
    return Influence(means, weights[:, None] * (values - means), np.array([np.inf]))


def _total_variance(values: FloatArray, weights: FloatArray, domain: Domain) -> float:
    return domain.variances(_influence(values, weights)).sum()


class Expectation(NamedTuple):
    """The mean of a chi-square under a true model, and what it would be with nothing missing."""

    total: float
    within: float


class ScaledTest(NamedTuple):
    """A likelihood-ratio test, and the fraction of its information that is missing."""

    unscaled: float
    df: int
    scaling: float
    fmi: float

    @property
    def statistic(self) -> float:
        """The chi-square, divided by its ``scaling``."""
        return self.unscaled / self.scaling

    @property
    def p_value(self) -> float:
        """That of the scaled chi-square."""
        return float(chdtrc(self.df, self.statistic))


@dataclass(frozen=True, eq=False)
class PooledFit:
    """A fit, each of its groups' moments in each imputation, and the variances within those.

    ``proportion_complete`` is that of the rows in which none of the model's items was imputed.
    """

    fit: FactorFit
    moments: Sequence[Sequence[GroupMoments]]
    within: _Within
    proportion_complete: float

    @property
    def n_imputations(self) -> int:
        """The number of completed tables."""
        return len(self.moments[0])

    @cached_property
    def gradients(self) -> FloatArray:
        """How far each imputation's gradient (a row) lies from their mean."""
        groups = zip(self.fit.implied, self.fit.samples, self.moments, strict=True)
        return np.hstack(
            [
                [
                    mean.n * implied.scores(x.mean - mean.mean, x.covariance - mean.covariance)
                    for x in each
                ]
                for implied, mean, each in groups
            ]
        )

    @cached_property
    def gradient_variance(self) -> FloatArray:
        """The total covariance matrix of the gradient."""
        return self._total(self.within.gradient, self.gradients.T @ self.gradients)

    @cached_property
    def _traces(self) -> FloatArray:
        between = np.zeros(2)
        for whitener, mean, each in zip(
            self.within.whiteners, self.fit.samples, self.moments, strict=True
        ):
            means = np.array([x.mean for x in each]) - mean.mean
            covariances = np.array([x.covariance for x in each]) - mean.covariance
            sds = np.sqrt(mean.covariance.diagonal())
            white = whitener.T @ covariances @ whitener
            between[0] += mean.n * (np.sum((means @ whitener) ** 2) + np.sum(white**2) / 2)
            between[1] += mean.n * np.sum(np.tril(covariances / sds / sds[:, None], -1) ** 2)
        return self._total(self.within.traces, between)

    def _total(self, within: FloatArray, squares: FloatArray) -> FloatArray:
        m = self.n_imputations
        return within / m + (1 + 1 / m) * squares / (m - 1)

    def expected_statistic(self, parameters: sparse.csc_array | None = None) -> "Expectation":
        """Return the mean of the chi-square, if the model with these free parameters is true."""
        sensitivity = self.fit.sensitivity(parameters)
        total = self._traces[0] - np.sum(sensitivity * self.gradient_variance)
        within = self.within.traces[0] - np.sum(sensitivity * self.within.gradient)
        return Expectation(total, within / self.n_imputations)

    @cached_property
    def test_of_fit(self) -> "ScaledTest | None":
        """The test against the saturated model, if the model has degrees of freedom."""
        return self.test() if self.fit.df else None

    def test(self, free: FactorFit | None = None) -> "ScaledTest":
        """Test the model against a freer one, or else against the saturated model.

        Missing answers make the residuals larger than the sample's size would, and the likelihood
        ratio then grows faster than their square. So it is taken at smaller residuals, and scaled
        up again. With every row complete that is the likelihood ratio itself. With none, it is the
        reweighted least-squares statistic of Browne (1974).
        """
        expected = self.expected_statistic()
        df = self.fit.df
        if free is not None:
            # Both at the same estimates. With each model's own, the scale would shrink as the
            # difference grows (Satorra & Bentler, 2010).
            of_free = self.expected_statistic(free.parameters)
            expected = Expectation(expected.total - of_free.total, expected.within - of_free.within)
            df -= free.df
        factor = max(self.proportion_complete, _SMALLEST_FACTOR)
        smaller = self.fit.with_residuals_times(factor)
        ratio = smaller.statistic
        if free is not None:
            ratio -= replace(smaller, parameters=free.parameters).refit().statistic
        fmi = 1 - expected.within / expected.total
        return ScaledTest(max(ratio, 0.0) / factor**2, df, expected.total / df, fmi)

    def summary(self, *, with_means: bool) -> ModelFit:
        """Return the test of fit, and the indices."""
        fit, df, samples = self.fit, self.fit.df, self.fit.samples
        counts, n_items = np.array([each.n for each in samples]), len(fit.model.items)
        srmr, unrelated = [], 0.0
        for sample, implied in zip(samples, fit.implied, strict=True):
            sds = np.sqrt(sample.covariance.diagonal())
            residuals = (sample.covariance - implied.covariance) / sds / sds[:, None]
            of_means = ((sample.mean - implied.mean) / sds)[: n_items * with_means]
            srmr.append(
                np.mean(np.append(residuals[np.tril_indices(n_items)], of_means) ** 2) ** 0.5
            )
            unrelated -= sample.n * np.linalg.slogdet(sample.covariance / sds / sds[:, None])[1]
        if (test := self.test_of_fit) is None:
            return ModelFit(0.0, 0, np.nan, np.nan, np.nan, np.nan, 0.0, np.nan)
        scaling = test.scaling
        excess = test.unscaled - scaling * df
        unrelated -= self._traces[1]
        # The noncentralities under which the statistic is at the 95th and the 5th percentile.
        levels = np.array([0.95, 0.05])
        is_above_zero = chdtr(df, test.statistic) > levels
        excesses = np.where(is_above_zero, chndtrinc(test.statistic, df, levels), 0.0)
        ends = np.sqrt(scaling * excesses / df / counts.mean())
        return ModelFit(
            float(test.statistic),
            df,
            test.p_value,
            float(1 - max(excess, 0) / max(unrelated, excess, 1e-300)),
            float(1 - excess / df / unrelated * len(samples) * n_items * (n_items - 1) / 2),
            float(np.sqrt(max(excess, 0) / df / counts.mean())),
            float(np.average(srmr, weights=counts)),
            float(scaling),
            (float(ends[0]), float(ends[1])),
        )


def warn_of_improper_solution(fit: FactorFit, groups: Sequence[Hashable]) -> None:
    """Warn of a negative variance, or of factors that correlate too well to be distinct."""
    model = fit.model
    for group, values in zip(groups, fit.values, strict=True):
        _, factors, errors = model.matrices(values)
        where = f"Where {group}, the" if group else "The"
        if items := np.flatnonzero(errors.diagonal() <= 0).tolist():
            warn(
                f"{where} error variance of {listing(model.items[x] for x in items)} is negative, "
                "so the model is wrong or the sample too small. Do not report it as it is: give "
                "its factor more items, or look for two items that nearly repeat each other."
            )
        eigenvalues, vectors = np.linalg.eigh(factors)
        if eigenvalues[0] <= 0:
            named = np.flatnonzero(np.abs(vectors[:, 0]) > np.abs(vectors[:, 0]).max() / 2).tolist()
            warn(
                f"{where} variances and correlations of {listing(model.factors[x] for x in named)} "
                "are impossible, such as a correlation over 1. Join factors that are so alike."
            )
