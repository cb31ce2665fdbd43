"""What the joint imputer learns once, and how the imputations' parameters follow from it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sklearn_itemimpute._numerics import (
    IncompleteSample,
    Normal,
    PlainNoise,
    RowEffects,
    ShrunkenFit,
    TwoLevelFit,
    automatic_shrinkage,
    lanes_for,
)
from sklearn_itemimpute._utils import FloatArray, IntArray
from sklearn_itemimpute.design import StudySums, with_effects, with_levels
from sklearn_itemimpute.imputers.joint._extremity import ExtremityFit
from sklearn_itemimpute.imputers.joint._kernels import N_FEATURES, TermArrays
from sklearn_itemimpute.imputers.joint._layout import TermLayout
from sklearn_itemimpute.imputers.joint._logit import Logits
from sklearn_itemimpute.imputers.joint._parameters import Parameters, SharedParameters
from sklearn_itemimpute.imputers.joint._score_moments import ScoreMoments
from sklearn_itemimpute.imputers.joint._tables import make_tables, marginal_distances, random_orders
from sklearn_itemimpute.imputers.joint._training import should_hold_out, train_logits
from sklearn_itemimpute.table import ScoreMatrix

# EM stops once no moment changes by more than about this many standard errors.
_TOLERANCE = 0.02
_MAX_EM_STEPS = 200


@dataclass(frozen=True)
class Posterior:
    """The estimate of the model, and its uncertainty. ``single`` ignores clusters and occasions."""

    layout: TermLayout
    shared: SharedParameters
    single: ShrunkenFit
    fit: ShrunkenFit | TwoLevelFit
    logits: Sequence[Logits]
    logit_factors: Sequence[FloatArray]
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
        holds_out = should_hold_out(layout, len(data), single.shrinkage.amount, for_draws=for_draws)
        logits = train_logits(layout, data, terms, fit, joint, extremity, holds_out=holds_out)
        logit_factors = []
        if for_draws:
            logit_factors = [_shape_factors(of_one_size, terms) for of_one_size in logits]
        shared = SharedParameters(
            terms=terms,
            extremity=extremity.normal(),
            orders=random_orders(len(layout.terms), np.random.default_rng(0)),
            lanes=lanes_for(joint.covariance, joint.precision),
        )
        return cls(
            layout=layout,
            shared=shared,
            single=single,
            fit=fit,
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
        means = [logits.means for logits in self.logits]
        return self._parameters(joint.normal, means), joint.effects

    def draw_logits(self, joint: Normal, rng: np.random.Generator) -> Parameters:
        """Return the parameters with this normal distribution, and with drawn logits."""
        drawn = []
        for logits, factors in zip(self.logits, self.logit_factors, strict=True):
            noise = rng.standard_normal((*logits.means.shape, 1))
            drawn.append(logits.means + (factors @ noise)[..., 0])
        return self._parameters(joint, drawn)

    def _parameters(self, joint: Normal, by_size: Sequence[FloatArray]) -> Parameters:
        """Take the slopes and intercepts of each of ``logits``."""
        terms = self.shared.terms
        slopes = np.zeros((len(terms.neighbours), N_FEATURES))
        intercepts = np.zeros(terms.first_category[-1])
        for logits, parameters in zip(self.logits, by_size, strict=True):
            slopes[logits.terms] = parameters[:, :N_FEATURES]
            intercepts[_categories_of(logits, terms)] = parameters[:, N_FEATURES:]
        return Parameters(
            shared=self.shared,
            mean=joint.mean.copy(),
            precision=joint.precision.copy(),
            slopes=slopes,
            intercepts=intercepts,
            marginal_distances=marginal_distances(terms, joint),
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


def _categories_of(logits: Logits, terms: TermArrays) -> IntArray:
    """Return the numbers of the logits' categories, with a row for each logit."""
    return terms.first_category[logits.terms, None] + np.arange(logits.n_categories)


def _shape_factors(logits: Logits, terms: TermArrays) -> FloatArray:
    """Return a factor of each logit's covariance, less what the normal model's draw already brings.

    That is the uncertainty about the item's mean, and about its slope on the predicted score.
    """
    n_logits, size = logits.means.shape
    widths = np.diff(terms.first_column)[logits.terms]
    coding = terms.coding[: widths.max(), _categories_of(logits, terms)].transpose(1, 2, 0)
    drawn_elsewhere = np.zeros((n_logits, size, 1 + widths.max()))
    drawn_elsewhere[:, 0, 0] = 1.0  # The slope on the normal model's feature.
    drawn_elsewhere[:, N_FEATURES:, 1:] = coding  # The change of intercepts that moves the mean.
    upper = np.linalg.cholesky(logits.precisions).swapaxes(1, 2)
    basis, _ = np.linalg.qr(upper @ drawn_elsewhere)
    basis *= drawn_elsewhere.any(axis=1, keepdims=True)  # A narrower term has columns of zeros.
    return np.linalg.solve(upper, np.eye(size) - basis @ basis.swapaxes(1, 2))
