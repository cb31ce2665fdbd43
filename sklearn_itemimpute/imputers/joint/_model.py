"""What the joint imputer learns once, and the parameters of one imputation."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.special import ndtri

from sklearn_itemimpute._numerics import (
    NO_ROWS,
    IncompleteSample,
    Normal,
    PlainNoise,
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
from sklearn_itemimpute.imputers.joint._tables import make_tables, under
from sklearn_itemimpute.imputers.joint._terms import Categories
from sklearn_itemimpute.imputers.joint._training import should_hold_out, train_logits
from sklearn_itemimpute.table import ScoreMatrix

# EM stops once no moment changes by more than about this many standard errors.
_TOLERANCE, _MAX_EM_STEPS = 0.02, 200
# About the work of a missing value's logit, counted in products of two numbers.
_STEPS_PER_CELL, _DECIMALS = 100, 10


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
        out, noise = np.zeros((2 if uniforms is None else 1, *wanted.shape)), NO_ROWS
        if uniforms is not None:
            noise, is_continuous = (
                np.full(wanted.shape, 0.5),
                np.diff(self.terms.first_category) == 0,
            )
            noise[wanted] = uniforms
            noise[:, is_continuous] = ndtri(noise[:, is_continuous])
        missing = [Conditional.under(x.mean, x.precision) for x in (self.joint, self.extremity)]
        space, logits = (Person.for_terms(self.terms), *missing), (self.slopes, self.intercepts)
        n_steps = int(np.count_nonzero(people.codes < 0)) * (len(self.order) + _STEPS_PER_CELL)
        arguments = (
            self.terms,
            *people,
            wanted,
            self.order,
            *space,
            *logits,
            noise,
            out,
            probabilities,
        )
        impute_rows.run_soonest(n_steps, *arguments)
        # Python and machine code differ in the last digits, and a result must not depend on that.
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
        variables = layout.variable_of_column
        parts = (moments.add(block, layout.encode(block).rows) for block in data.blocks())
        sample = IncompleteSample(parts, len(variables), data.weights)
        study_sums = StudySums.find(data, sample, variables, moments.slopes)
        sums = study_sums.sums
        if shrinkage is None:
            shrinkage = automatic_shrinkage(sample, for_draws=for_draws)
        tol = _TOLERANCE * sample.n_rows**-0.5
        prior = study_sums.prior(data, sample, shrinkage, encode_others)
        single = ShrunkenFit.estimate(sample, sums, shrinkage, _MAX_EM_STEPS, tol, prior)
        fit: Any = single
        if data.clusters is not None:
            fit = with_levels(single, sums, data, layout.encode(data).rows, variables)
        joint = fit.point().normal
        if isinstance(fit, TwoLevelFit):
            # Drawn effects go with the answers as the true ones do. Estimates would go too well.
            rng, encode = np.random.default_rng(0), layout.encode
            effects, noise = fit.point(rng).effects, PlainNoise(rng, len(data))
            data = with_effects(data, effects, lambda x: encode(x).rows, noise)
            layout = layout.with_last_covariates(data, len(joint.mean) - len(variables))
        terms = make_tables(layout, joint, sums, response_style=response_style)
        extremity = ExtremityFit.estimate(layout, data, is_used=response_style)
        holds_out = should_hold_out(
            len(data), len(layout.term_of_column), single.shrinkage.amount, for_draws=for_draws
        )
        logits = train_logits(layout, data, terms, fit, joint, extremity, holds_out=holds_out)
        factors = {
            number: _shape_factor(logits[number], term.coding)
            for number, term in enumerate(layout.terms[: layout.n_item_terms])
            if for_draws and isinstance(term, Categories)
        }
        return cls(layout, terms, single, fit, extremity.normal(), logits, factors, holds_out)

    @property
    def effective_shrinkage(self) -> float:
        """The shrinkage. Logits that learn on held-out people raise it to what predicts best."""
        amount = self.single.shrinkage.amount
        if not self.holds_out:
            return amount
        return max(amount, automatic_shrinkage(self.single.sample, for_draws=False))

    @cached_property
    def estimate_in_use(self) -> tuple["Parameters", Any]:
        """The parameters for point imputations, and the clusters' effects under them."""
        joint = self.fit.point()
        return self.model(joint.normal, None), joint.effects

    def model(self, joint: Normal, rng: np.random.Generator | None) -> Parameters:
        """Return a model with this normal distribution, and drawn or estimated logits."""
        starts, n_slopes = self.terms.first_category, N_FEATURES
        slopes, intercepts = np.zeros((len(starts) - 1, n_slopes)), np.zeros(starts[-1])
        for number, logit in self.logits.items():
            drawn = logit.mean
            if rng is not None:
                drawn = drawn + self.logit_factors[number] @ rng.standard_normal(len(drawn))
            slopes[number] = drawn[:n_slopes]
            intercepts[starts[number] : starts[number + 1]] = drawn[n_slopes:]
        order = np.arange(len(slopes)) if rng is None else rng.permutation(len(slopes))
        return Parameters(
            under(self.terms, joint), joint, self.extremity, slopes, intercepts, order
        )


def _shape_factor(logit: Logit, coding: FloatArray) -> FloatArray:
    """Return a factor of the logit's covariance, less what the normal model's draw already brings.

    That is the uncertainty about the item's mean, and about its slope on the predicted score.
    """
    cholesky, n_slopes = dpotrf(logit.precision, lower=1)[0], N_FEATURES
    drawn_elsewhere = np.zeros((len(cholesky), 1 + coding.shape[1]))
    drawn_elsewhere[0, 0], drawn_elsewhere[n_slopes:, 1:] = 1.0, coding
    basis = np.linalg.qr(cholesky.T @ drawn_elsewhere)[0]
    return dtrtri(cholesky, lower=1)[0].T @ (np.eye(len(cholesky)) - basis @ basis.T)
