"""Pooled reliability and scalability."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import FloatArray, listing
from sklearn_itemimpute.inference.pooling import (
    CompletedScores,
    NormalTheory,
    Variance,
    normal_theory_if,
)
from sklearn_itemimpute.inference.rules import PooledEstimate, transform_back
from sklearn_itemimpute.multiple import Imputations
from sklearn_itemimpute.psychometrics import (
    MIN_OMEGA_ITEMS,
    Influence,
    alpha_influence,
    omega_influence,
    scalability_influence,
)

# Takes the scores of one scale's items, and the people's weights.
_ScaleStatistic = Callable[[FloatArray, FloatArray], Influence]

# Alpha and H are about the pairs of a scale's items.
_MIN_ITEMS = 2
# A floor for 1 - reliability, about the spacing of floats near 1, which keeps z finite.
_MIN_UNRELIABILITY = 1e-16
# Up to this, 1 - reliability is only rounding error, and z gets no sampling variance.
_ROUNDING_ERROR = 1e-12


def pool_alpha(
    imputations: Imputations,
    *,
    by: Any = None,
    variance: Variance = "design",
    confidence: float = 0.95,
) -> PooledEstimate:
    r"""Pool Cronbach's alpha of each scale.

    Reversed items are reverse-scored. A person with a not-applicable cell is left out of that
    scale.

    Parameters
    ----------
    imputations : Imputations
        Without scales in its codebook, all items form one.
    by : column or list of columns, default=None
        Pool within each of its groups. The names are then (group, name).
    variance : {"design", "normal"}, default="design"
        ``"design"`` takes the variance from each person's influence, under the codebook's
        weights, strata and clusters. ``"normal"`` takes the papers' formula, which assumes
        normal scores.
    confidence : float, default=0.95
        The level of the intervals.

    Returns
    -------
    PooledEstimate
        One entry per scale.

    See Also
    --------
    sklearn_itemimpute.psychometrics.cronbach_alpha : For one complete table.
    pool_omega : Reliability with unequal loadings.

    Notes
    -----
    Alpha is pooled on :math:`z = -\frac12 \ln(1 - \alpha)`, and transformed back. Under normal
    theory its variance is :math:`J / (2 (J - 1)(N - 2))`.

    References
    ----------
    Cronbach, L. J. (1951). Coefficient alpha and the internal structure of tests. Psychometrika,
    16.

    Van Ginkel, J. R., van der Ark, L. A., & Sijtsma, K. (2007b). Multiple imputation for item
    scores when test data are factorially complex. British Journal of Mathematical and Statistical
    Psychology, 60.

    Examples
    --------
    >>> from sklearn_itemimpute import MultipleImputer, TwoWayImputer
    >>> from sklearn_itemimpute.datasets import ampute, make_questionnaire
    >>> from sklearn_itemimpute.inference import pool_alpha
    >>> answers, book = make_questionnaire(random_state=0)
    >>> survey = ampute(answers, 0.1, columns=book.items, random_state=0)
    >>> pooled = pool_alpha(MultipleImputer(TwoWayImputer(book), random_state=0).fit_impute(survey))
    >>> pooled.names
    ['A', 'B', 'C']
    """
    completed = CompletedScores.for_scales(imputations, by, "pool_alpha")
    scale_lengths = [len(items) for items in completed.scales.values()]

    def normal_variance(z: Influence, scale_number: int) -> FloatArray:
        n_items = scale_lengths[scale_number]
        return n_items / (2 * (n_items - 1) * (z.counts - 2))

    normal_theory = normal_theory_if(variance, normal_variance)
    return _pool_on_z(completed, alpha_influence, _MIN_ITEMS, confidence, normal_theory)


def pool_omega(
    imputations: Imputations, *, by: Any = None, confidence: float = 0.95
) -> PooledEstimate:
    """Pool McDonald's omega of each scale, in the same way as :func:`pool_alpha`.

    Parameters
    ----------
    imputations : Imputations
        Each scale needs three items. Without scales in its codebook, all items form one.
    by : column or list of columns, default=None
        Pool within each of its groups. The names are then (group, name).
    confidence : float, default=0.95
        The level of the intervals.

    Returns
    -------
    PooledEstimate
        One entry per scale.

    See Also
    --------
    sklearn_itemimpute.psychometrics.mcdonald_omega : For one complete table.
    pool_alpha : Cronbach's alpha.

    References
    ----------
    McDonald, R. P. (1999). Test theory: A unified treatment. Erlbaum.

    Examples
    --------
    >>> from sklearn_itemimpute import JointItemImputer, MultipleImputer
    >>> from sklearn_itemimpute.datasets import ampute, make_questionnaire
    >>> from sklearn_itemimpute.inference import pool_omega
    >>> answers, book = make_questionnaire(random_state=0)
    >>> survey = ampute(answers, 0.1, columns=book.items, random_state=0)
    >>> imputations = MultipleImputer(JointItemImputer(book), random_state=0).fit_impute(survey)
    >>> round(pool_omega(imputations)["A"].estimate, 1)
    0.8
    """
    completed = CompletedScores.for_scales(imputations, by, "pool_omega")
    completed.warn_of_even_correlations()
    return _pool_on_z(completed, omega_influence, MIN_OMEGA_ITEMS, confidence)


def pool_scalability(
    imputations: Imputations,
    *,
    by: Any = None,
    variance: Variance = "design",
    confidence: float = 0.95,
) -> PooledEstimate:
    """Pool Loevinger's H of each scale.

    Reversed items are reverse-scored. A person with a not-applicable cell is left out of that
    scale.

    Parameters
    ----------
    imputations : Imputations
        Without scales in its codebook, all items form one.
    by : column or list of columns, default=None
        Pool within each of its groups. The names are then (group, name).
    variance : {"design", "normal"}, default="design"
        ``"design"`` takes the variance from each person's influence, under the codebook's
        weights, strata and clusters. ``"normal"`` takes the large-sample one of a simple
        random sample.
    confidence : float, default=0.95
        The level of the intervals.

    Returns
    -------
    PooledEstimate
        One entry per scale.

    See Also
    --------
    sklearn_itemimpute.psychometrics.scalability : For one complete table, with each item's H.
    pool_mokken : Select the scales.

    References
    ----------
    Sijtsma, K., & Molenaar, I. W. (2002). Introduction to nonparametric item response theory. Sage.

    Examples
    --------
    >>> from sklearn_itemimpute import JointItemImputer, MultipleImputer
    >>> from sklearn_itemimpute.datasets import ampute, make_questionnaire
    >>> from sklearn_itemimpute.inference import pool_scalability
    >>> answers, book = make_questionnaire(random_state=0)
    >>> survey = ampute(answers, 0.1, columns=book.items, random_state=0)
    >>> imputations = MultipleImputer(JointItemImputer(book), random_state=0).fit_impute(survey)
    >>> round(pool_scalability(imputations)["A"].estimate, 1)
    0.4
    """
    completed = CompletedScores.for_scales(imputations, by, "pool_scalability")
    normal_theory = normal_theory_if(variance, _large_sample_variance)
    pooled = _pool_scales(completed, scalability_influence, _MIN_ITEMS, confidence, normal_theory)
    return replace(pooled, ci_high=np.minimum(pooled.ci_high, 1.0))


def _large_sample_variance(scalability: Influence, _scale_number: int) -> FloatArray:
    return np.sum(scalability.values**2, axis=0)


def _pool_on_z(
    completed: CompletedScores,
    reliability: _ScaleStatistic,
    min_items: int,
    confidence: float,
    normal_theory: NormalTheory | None = None,
) -> PooledEstimate:
    """Pool each scale's z = -ln(1 - reliability) / 2, and return 1 - exp(-2 z)."""

    def on_z(scores: FloatArray, weights: FloatArray) -> Influence:
        coefficient = reliability(scores, weights)
        unreliability = np.maximum(1 - coefficient.estimates, _MIN_UNRELIABILITY)
        z = -np.log(unreliability) / 2
        slope = np.where(unreliability <= _ROUNDING_ERROR, 0.0, 1 / unreliability / 2)
        return coefficient.transformed(z, slope)

    pooled_z = _pool_scales(completed, on_z, min_items, confidence, normal_theory)
    return transform_back(
        pooled_z, inverse=lambda z: -np.expm1(-2 * z), slope=lambda z: 2 * np.exp(-2 * z)
    )


def _pool_scales(
    completed: CompletedScores,
    scale_statistic: _ScaleStatistic,
    min_items: int,
    confidence: float,
    normal_theory: NormalTheory | None,
) -> PooledEstimate:
    """Pool one statistic of each scale."""
    analysis = completed.analysis
    scales = completed.scales
    too_short = [name for name, items in scales.items() if len(items) < min_items]
    if too_short:
        how_many = "one" if min_items == 2 else "fewer"
        raise ValueError(
            f"{analysis.function} needs at least {min_items} items per scale, but scale "
            f"{listing(too_short)} has {how_many}. "
            "Drop it from scales=; its items can stay in items=."
        )

    def statistic(scores: FloatArray, weights: FloatArray) -> Iterator[Influence]:
        for name, items in scales.items():
            scale_scores = scores.T[items].T  # Through the transpose, each column is contiguous.
            completed.require_people(scale_scores, weights, f"scale {name!r}")
            yield scale_statistic(scale_scores, weights)

    pooled = analysis.pool(
        completed.read, statistic, list(scales), confidence, normal_theory=normal_theory
    )
    return replace(pooled, tests_zero=False)
