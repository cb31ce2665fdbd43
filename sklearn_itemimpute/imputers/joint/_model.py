"""What the joint imputer learns once, and the parameters of one imputation."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.special import ndtri

from sklearn_itemimpute._numerics import (
    NO_ROWS,
    IncompleteSample,
    Normal,
    PlainNoise,
    RowEffects,
    ShrunkenFit,
    TwoLevelFit,
    automatic_shrinkage,
)
from sklearn_itemimpute._utils import BoolArray, FloatArray, IntArray
from sklearn_itemimpute.design import StudySums, with_effects, with_levels
from sklearn_itemimpute.imputers.joint._extremity import ExtremityFit
from sklearn_itemimpute.imputers.joint._kernels import (
    N_FEATURES,
    Conditional,
    Person,
    TermArrays,
    impute_rows,
)
from sklearn_itemimpute.imputers.joint._layout import Encoded, TermLayout
from sklearn_itemimpute.imputers.joint._logit import Logit
from sklearn_itemimpute.imputers.joint._score_moments import ScoreMoments
from sklearn_itemimpute.imputers.joint._tables import make_tables, with_marginal_distances
from sklearn_itemimpute.imputers.joint._terms import Categories
from sklearn_itemimpute.imputers.joint._training import should_hold_out, train_logits
from sklearn_itemimpute.table import ScoreMatrix

# EM stops once no moment changes by more than about this many standard errors.
_TOLERANCE = 0.02
_MAX_EM_STEPS = 200
# About the work of a missing value's logit, counted in products of two numbers.
_STEPS_PER_CELL = 100
# Python and machine code differ in the last digits, and a result must not depend on that.
_DECIMALS = 10


@dataclass(frozen=True)
class Parameters:
    """The parameters with which one imputation is made."""

    terms: TermArrays
    joint: Normal
    extremity: Normal
    slopes: FloatArray
    intercepts: FloatArray
    order: IntArray

    def impute(
        self,
        people: Encoded,
        wanted: BoolArray,
        uniforms: FloatArray | None,
        probabilities: FloatArray = NO_ROWS,
    ) -> FloatArray:
        """Return what ``impute_rows`` gives: draws from a number per cell, or else predictions."""
        if uniforms is None:
            noise = NO_ROWS
            out = np.zeros((2, *wanted.shape))
        else:
            noise = np.full(wanted.shape, 0.5)
            noise[wanted] = uniforms
            is_continuous = np.diff(self.terms.first_category) == 0
            noise[:, is_continuous] = ndtri(noise[:, is_continuous])
            out = np.zeros((1, *wanted.shape))
        n_unknown = int(np.count_nonzero(people.codes < 0))
        n_steps = n_unknown * (len(self.order) + _STEPS_PER_CELL)
        impute_rows.run_soonest(
            n_steps,
            self.terms,
            people.rows,
            people.codes,
            wanted,
            self.order,
            Person.for_terms(self.terms),
            Conditional.under(self.joint.mean, self.joint.precision),
            Conditional.under(self.extremity.mean, self.extremity.precision),
            self.slopes,
            self.intercepts,
            noise,
            out,
            probabilities,
        )
        return out.round(_DECIMALS, out=out)


@dataclass(frozen=True)
class Posterior:
    """The estimate of the model, and its uncertainty. ``single`` ignores clusters and occasions."""

    layout: TermLayout
    terms: TermArrays
    single: ShrunkenFit
    fit: ShrunkenFit | TwoLevelFit
    extremity: Normal
    logits: dict[int, Logit]
    logit_factors: dict[int, FloatArray]
    holds_out: bool

    @classmethod
    def estimate(
        cls,
        layout: TermLayout,
        data: ScoreMatrix,
        moments: ScoreMoments,
        shrinkage: float | None,
        encode_others: Callable[[ScoreMatrix], FloatArray],
        *,
        for_draws: bool,
        response_style: bool,
    ) -> "Posterior":
        """Fit the normal models, then the logits. Also gather the scores' ``moments``.

        ``encode_others`` gives the model's columns for the people of other groups.
        """
        single = _fit_normal(layout, data, moments, shrinkage, encode_others, for_draws=for_draws)
        sums = single.shrinkage.sums
        fit: ShrunkenFit | TwoLevelFit = single
        if data.clusters is not None:
            fit = with_levels(
                single, sums, data, layout.encode(data).rows, layout.variable_of_column
            )
        joint = fit.point().normal
        if isinstance(fit, TwoLevelFit):
            data = _with_drawn_effects(layout, data, fit)
            n_effects = len(joint.mean) - len(layout.term_of_column)
            layout = layout.with_last_covariates(data, n_effects)

        terms = make_tables(layout, joint, sums, response_style=response_style)
        extremity = ExtremityFit.estimate(layout, data, is_used=response_style)
        holds_out = should_hold_out(
            len(data), len(layout.term_of_column), single.shrinkage.amount, for_draws=for_draws
        )
        logits = train_logits(layout, data, terms, fit, joint, extremity, holds_out=holds_out)
        logit_factors = {}
        if for_draws:
            for number, term in enumerate(layout.terms[: layout.n_item_terms]):
                if isinstance(term, Categories):
                    logit_factors[number] = _shape_factor(logits[number], term.coding)
        return cls(
            layout=layout,
            terms=terms,
            single=single,
            fit=fit,
            extremity=extremity.normal(),
            logits=logits,
            logit_factors=logit_factors,
            holds_out=holds_out,
        )

    @property
    def effective_shrinkage(self) -> float:
        """The shrinkage. Logits that learn on held-out people raise it to what predicts best."""
        amount = self.single.shrinkage.amount
        if not self.holds_out:
            return amount
        return max(amount, automatic_shrinkage(self.single.sample, for_draws=False))

    @cached_property
    def estimate_in_use(self) -> tuple[Parameters, RowEffects | None]:
        """The parameters for point imputations, and the clusters' effects under them."""
        joint = self.fit.point()
        return self.model(joint.normal, None), joint.effects

    def model(self, joint: Normal, rng: np.random.Generator | None) -> Parameters:
        """Return a model with this normal distribution, and drawn or estimated logits."""
        starts = self.terms.first_category
        n_terms = len(starts) - 1
        slopes = np.zeros((n_terms, N_FEATURES))
        intercepts = np.zeros(starts[-1])
        for number, logit in self.logits.items():
            parameters = logit.mean
            if rng is not None:
                noise = rng.standard_normal(len(parameters))
                parameters = parameters + self.logit_factors[number] @ noise
            slopes[number] = parameters[:N_FEATURES]
            intercepts[starts[number] : starts[number + 1]] = parameters[N_FEATURES:]
        return Parameters(
            terms=with_marginal_distances(self.terms, joint),
            joint=joint,
            extremity=self.extremity,
            slopes=slopes,
            intercepts=intercepts,
            order=np.arange(n_terms) if rng is None else rng.permutation(n_terms),
        )


def _fit_normal(
    layout: TermLayout,
    data: ScoreMatrix,
    moments: ScoreMoments,
    shrinkage: float | None,
    encode_others: Callable[[ScoreMatrix], FloatArray],
    *,
    for_draws: bool,
) -> ShrunkenFit:
    """Take steps 2 to 5 of the methods page: find the sums and the shrinkage, and run EM."""
    variables = layout.variable_of_column
    # The moments are gathered while the sample reads the blocks, so each is encoded only once.
    parts = (moments.add(block, layout.encode(block).rows) for block in data.blocks())
    sample = IncompleteSample(parts, len(variables), data.weights)
    study_sums = StudySums.find(data, sample, variables, moments.slopes)
    if shrinkage is None:
        shrinkage = automatic_shrinkage(sample, for_draws=for_draws)
    prior = study_sums.prior(data, sample, shrinkage, encode_others)
    tol = _TOLERANCE * sample.n_rows**-0.5
    return ShrunkenFit.estimate(sample, study_sums.sums, shrinkage, _MAX_EM_STEPS, tol, prior)


def _with_drawn_effects(layout: TermLayout, data: ScoreMatrix, fit: TwoLevelFit) -> ScoreMatrix:
    """Add the effects with which the logits learn.

    Drawn effects go with the answers as the true ones do. Estimates would go too well.
    """
    rng = np.random.default_rng(0)
    effects = fit.point(rng).effects
    noise = PlainNoise(rng, len(data))
    return with_effects(data, effects, lambda people: layout.encode(people).rows, noise)


def _shape_factor(logit: Logit, coding: FloatArray) -> FloatArray:
    """Return a factor of the logit's covariance, less what the normal model's draw already brings.

    That is the uncertainty about the item's mean, and about its slope on the predicted score.
    """
    size = len(logit.mean)
    drawn_elsewhere = np.zeros((size, 1 + coding.shape[1]))
    drawn_elsewhere[0, 0] = 1.0  # The slope on the normal model's feature.
    drawn_elsewhere[N_FEATURES:, 1:] = coding  # The change of intercepts that moves the mean.
    cholesky, _ = dpotrf(logit.precision, lower=1)
    basis, _ = np.linalg.qr(cholesky.T @ drawn_elsewhere)
    inverse_cholesky, _ = dtrtri(cholesky, lower=1)
    return inverse_cholesky.T @ (np.eye(size) - basis @ basis.T)
