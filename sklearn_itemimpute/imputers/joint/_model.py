"""What the joint imputer learns once, and the parameters of one imputation."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from sklearn_itemimpute._numerics import IncompleteSample, Normal, ShrunkenFit, TwoLevelFit
from sklearn_itemimpute._utils import BoolArray, FloatArray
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
from sklearn_itemimpute.imputers.joint._tables import make_tables, under
from sklearn_itemimpute.imputers.joint._terms import Categories
from sklearn_itemimpute.imputers.joint._training import train_logits
from sklearn_itemimpute.study import with_cluster_effects
from sklearn_itemimpute.table import ScoreMatrix

_MAX_EM_STEPS = 100


@dataclass(frozen=True)
class Parameters:
    """The parameters with which one imputation is made."""

    terms: TermArrays
    joint: Normal
    extremity: Normal
    slopes: FloatArray
    intercepts: FloatArray

    def impute(
        self, people: Encoded, wanted: BoolArray, rng: np.random.Generator | None
    ) -> FloatArray:
        """Return what ``impute_rows`` gives: draws or, without ``rng``, point imputations."""
        n_terms = wanted.shape[1]
        order = np.arange(n_terms) if rng is None else rng.permutation(n_terms)
        noise = np.empty(0) if rng is None else rng.standard_normal(np.count_nonzero(wanted))
        missing = [Conditional.under(x.mean, x.precision) for x in (self.joint, self.extremity)]
        space = Person.for_terms(self.terms), *missing
        out = np.empty((2 if rng is None else 1, *wanted.shape))
        impute_rows(
            self.terms, *people, wanted, order, *space, self.slopes, self.intercepts, noise, out
        )
        return out


@dataclass(frozen=True)
class Posterior:
    """The estimate of the model, and its uncertainty."""

    layout: TermLayout
    terms: TermArrays
    joint: ShrunkenFit | TwoLevelFit
    extremity: Normal
    logits: dict[int, Logit]
    logit_factors: dict[int, FloatArray]

    @classmethod
    def estimate(cls, layout: TermLayout, data: ScoreMatrix, *, for_draws: bool) -> "Posterior":
        """Fit the normal models, then the logits. Cluster effects join the layout."""
        parts = (layout.encode(block).rows for block in data.blocks())
        sample = IncompleteSample(parts, len(layout.term_of_column))
        # Draws go on from the estimate, so it need only be well within a standard error.
        tol = sample.n_rows**-0.5 / (10 if for_draws else 50)
        single = ShrunkenFit.estimate(
            sample, layout.term_of_column[: layout.n_shrunk], _MAX_EM_STEPS, tol
        )
        joint: ShrunkenFit | TwoLevelFit = single
        if data.clusters is not None:
            rows = layout.encode(data).rows
            joint = TwoLevelFit.estimate(single, rows, data.clusters) or single
        if isinstance(joint, TwoLevelFit) and data.clusters is not None:
            # Drawn effects go with the answers as the true ones do. Estimates would go too well.
            rng = np.random.default_rng(0)
            drawn = joint.effects(joint.normal, rng)
            effects = drawn.for_people(data.clusters, rows.__getitem__, rng)
            data = with_cluster_effects(data, effects)
            layout = layout.with_last_covariates(data, effects.shape[1])
        terms, extremity = make_tables(layout, joint.normal), ExtremityFit.estimate(layout, data)
        logits = train_logits(layout, data, terms, joint, extremity)
        factors = {
            number: _shape_factor(logits[number], term.coding)
            for number, term in enumerate(layout.terms[: layout.n_item_terms])
            if for_draws and isinstance(term, Categories)
        }
        return cls(layout, terms, joint, extremity.normal(), logits, factors)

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
        return Parameters(under(self.terms, joint), joint, self.extremity, slopes, intercepts)


def _shape_factor(logit: Logit, joint: FloatArray) -> FloatArray:
    """Return a factor of the logit's covariance, less what the normal model's draw already brings.

    That is the uncertainty about the item's mean, and about its slope on the predicted score.
    """
    cholesky, n_slopes = dpotrf(logit.precision, lower=1)[0], N_FEATURES
    drawn_elsewhere = np.zeros((len(cholesky), 1 + joint.shape[1]))
    drawn_elsewhere[0, 0], drawn_elsewhere[n_slopes:, 1:] = 1.0, joint
    basis = np.linalg.qr(cholesky.T @ drawn_elsewhere)[0]
    return dtrtri(cholesky, lower=1)[0].T @ (np.eye(len(cholesky)) - basis @ basis.T)
